"""BER and thresholds of one bit of an axis, from a generated kernel if one exists, otherwise from the solver."""

from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import erfc

from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.pattern import Pattern
from symber.numeric.line import generated
from symber.numeric.line.bit_batch import MAX_POINT_COUNT, BitBatch
from symber.numeric.line.envelope import build_envelopes
from symber.numeric.line.midpoint_sum import MidpointSum, build_midpoint_sum
from symber.numeric.line.mixture import MAX_GAIN, MIN_GAIN, build_mixtures, find_crossing
from symber.numeric.line.regions import MAX_SHARPNESS, Regions, find_exact_regions
from symber.numeric.line.tails import error_probability
from symber.numeric.line.threshold_curves import ThresholdCurves
from symber.numeric.line.tracker import get_tracker
from symber.utils.progress import track_progress

_BATCH_ELEMENTS = 1 << 20
_KERNEL_BLOCK = 4096


@lru_cache(maxsize=1024)
def get_kernel_key(pattern: Pattern) -> str:
    """Return the kernel name of a pattern. Its negation has the same thresholds and the same name."""
    return f"{pattern.M}pam_{min(pattern.index, pattern.negated().index)}"


def _find_kernel(kind: str, axis: Axis, bit: int) -> Callable[[FloatArray], FloatArray] | None:
    name = f"{kind}_{get_kernel_key(axis.columns[bit])}"
    return getattr(generated, name, None) if axis.is_uniform else None


def has_kernel(axis: Axis, bit: int) -> bool:
    return _find_kernel("ber", axis, bit) is not None


def get_threshold_curves(axis: Axis, bit: int, exact: bool) -> ThresholdCurves:
    return get_tracker(build_mixtures(axis)[bit]) if exact else build_envelopes(axis)[bit]


def compute_thresholds(axis: Axis, bit: int, g: FloatArray, exact: bool) -> FloatArray:
    kernel = _find_kernel("thresholds", axis, bit) if exact else None
    values = kernel(g) if kernel else get_threshold_curves(axis, bit, exact).evaluate(g)
    values[np.isnan(g)] = np.nan
    return values


def track_regions(axis: Axis, bit: int, g: FloatArray, exact: bool) -> Regions:
    boundaries = np.sort(np.nan_to_num(compute_thresholds(axis, bit, g, exact), nan=np.inf), axis=1)
    return Regions(boundaries, np.full(len(g), get_threshold_curves(axis, bit, exact).first_sign))


def find_regions(axis: Axis, bit: int, g: FloatArray, exact: bool) -> Regions:
    if not exact:
        return track_regions(axis, bit, g, exact)
    mixture = build_mixtures(axis)[bit]
    # Only points that nearly coincide leave thresholds unresolved at such a gain.
    sharp = (g < mixture.resolved_gain) & (g * (2 * axis.M) ** 2 > MAX_SHARPNESS)
    regions = find_exact_regions(mixture, np.where(sharp, MAX_GAIN, g))
    if sharp.any():
        regions.boundaries[sharp] = track_regions(axis, bit, g[sharp], exact).boundaries
    return regions


def decides_at_midpoints(axis: Axis, bit: int, exact: bool) -> bool:
    """Return whether the thresholds are the midpoints of uniform PAM. An exact threshold is so only by symmetry."""
    return axis.is_uniform and (not exact or axis.columns[bit].threshold_indices == (axis.M / 2,))


@lru_cache(maxsize=256)
def find_midpoint_sum(axis: Axis, exact: bool, per_bit: bool) -> MidpointSum | None:
    """Return the closed form of the BER, or None unless every bit decides at midpoints."""
    has_closed_form = all(decides_at_midpoints(axis, bit, exact) for bit in range(len(axis.columns)))
    return build_midpoint_sum(axis.columns, per_bit) if has_closed_form else None


@lru_cache(maxsize=256)
def _find_bit_midpoint_sum(axis: Axis, bit: int, exact: bool) -> MidpointSum | None:
    return build_midpoint_sum([axis.columns[bit]], True) if decides_at_midpoints(axis, bit, exact) else None


def bit_ber(axis: Axis, bit: int, g: FloatArray, exact: bool) -> FloatArray:
    if midpoint_sum := _find_bit_midpoint_sum(axis, bit, exact):
        return midpoint_sum.evaluate(g)[:, 0]
    total = np.empty(len(g))
    if kernel := _find_kernel("ber", axis, bit):
        for start in range(0, len(g), _KERNEL_BLOCK):
            total[start : start + _KERNEL_BLOCK] = kernel(g[start : start + _KERNEL_BLOCK])
        return total
    mixture = build_mixtures(axis)[bit]
    batch = _BATCH_ELEMENTS // (4 * axis.M)
    for start in range(0, len(g), batch):
        gains = np.clip(np.nan_to_num(g[start : start + batch], nan=MAX_GAIN), MIN_GAIN, MAX_GAIN)
        regions = find_regions(axis, bit, gains, exact)
        total[start : start + batch] = error_probability(mixture.points, mixture.weights, regions, gains)
    return np.where(np.isnan(g), np.nan, total + float(mixture.floor))


@lru_cache(maxsize=256)
def _find_bit_batch(axis: Axis) -> BitBatch | None:
    """Return the batch of the bits without a closed form, or None if they must be solved one by one."""
    if axis.M > MAX_POINT_COUNT or not all(axis.priors) or len(set(axis.positions)) < axis.M:
        return None
    bits = [
        bit for bit in range(len(axis.columns)) if not (decides_at_midpoints(axis, bit, True) or has_kernel(axis, bit))
    ]
    if len(bits) < 2:
        return None
    batch = BitBatch(axis, bits)
    return batch if batch.is_resolvable else None


def compute_bit_bers(axis: Axis, g: FloatArray, exact: bool) -> FloatArray:
    """Return the BER with one row per bit and one column per gain."""
    rates, bits = np.empty((len(axis.columns), len(g))), list(range(len(axis.columns)))
    if exact and (batch := _find_bit_batch(axis)) and len(g) <= batch.max_gain_count:
        rates[batch.bits] = batch.compute_bers(g)
        bits = sorted({*bits} - {*batch.bits})
    for bit in track_progress(bits):
        rates[bit] = bit_ber(axis, bit, g, exact)
    return rates


def axis_ser(axis: Axis, g: FloatArray) -> FloatArray:
    """Return the SER of one axis: the priors of the hidden points, plus the two tails of each visible point."""
    envelope, gains = build_envelopes(axis)[0], np.clip(g, MIN_GAIN, MAX_GAIN)
    intervals, total = envelope.find_intervals(gains), np.empty(len(g))
    for interval in np.unique(intervals):
        visible, rows = envelope.visible[interval], intervals == interval
        root = np.sqrt(gains[rows])
        ser = np.full(len(root), float(1 - sum(axis.priors[i] for i in visible)))
        # Equally spaced, equiprobable points have one kind of boundary, which is then computed once.
        pairs = ((axis.positions[b] - axis.positions[a], axis.priors[a], axis.priors[b]) for a, b in pairwise(visible))
        for (gap, left, right), count in Counter(pairs).items():
            middle, shift = find_crossing(Fraction(0), left, gap, right)
            tails = float(left) * erfc(middle * root + shift / root) + float(right) * erfc(middle * root - shift / root)
            ser += count * tails / 2
        total[rows] = ser
    return total
