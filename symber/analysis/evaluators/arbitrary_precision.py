"""Arbitrary precision (``dps=``): the mpmath reference, with the array shapes of the float64 functions."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray

from symber import reference
from symber.model.array_validation import as_float_array
from symber.model.axis import Axis
from symber.model.geometry import SeparableGeometry
from symber.model.link_config import LinkConfig
from symber.numeric.line.solver import get_threshold_curves
from symber.reference.channel import MAX_DECIBELS, Decibels, Real, get_context, round_to_digits, to_mpf
from symber.utils import numerals
from symber.utils.progress import track_progress


def _parse_decibels(value: Any) -> Decibels:
    """Return the exact value of an SNR. A string is parsed as a decimal, which a float cannot always represent."""
    value = numerals.parse_argument(value, "snr_db", "dB") if isinstance(value, str) else value
    approximate = float(as_float_array(value, "snr_db"))
    if not math.isfinite(approximate) or not approximate:
        return approximate
    if abs(approximate) > MAX_DECIBELS:
        raise ValueError(f"with dps, snr_db is limited to ±{MAX_DECIBELS} dB, got {approximate:g}")
    if hasattr(value, "_mpf_"):
        return Fraction(*map(int, mpmath.libmp.to_rational(value._mpf_)))
    return Fraction(value) if isinstance(value, Decimal | Fraction) else Fraction(approximate)


def convert_to_exact_esn0(separable: SeparableGeometry, snr_db: Any, config: LinkConfig, dps: int) -> NDArray[Any]:
    """Return Es/N0 in dB, as rational numbers with guard digits."""
    snrs = np.where(np.ma.getmaskarray(snr_db), np.nan, np.asarray(snr_db, dtype=object))
    values = [_parse_decibels(value) for value in snrs.flat]
    if config.snr_type == "ebn0":
        # An error in the SNR is amplified by γ, which has up to MAX_DECIBELS / 10 digits.
        ctx = get_context(dps + MAX_DECIBELS // 10 + 110)
        priors = [to_mpf(ctx, prior) for axis in separable.components for prior in axis.priors if prior]
        ratio = -to_mpf(ctx, config.code_rate) * ctx.fsum(p * ctx.log(p, 2) for p in priors)
        shift = Fraction(*map(int, mpmath.libmp.to_rational((10 * ctx.log10(ratio))._mpf_)))
        values = [Fraction(value) + shift if math.isfinite(value) else value for value in values]
    return np.array(values, dtype=object).reshape(snrs.shape)


def _compute_axis_ber(axis: Axis, snr: Decibels, dps: int, is_exact: bool) -> list[Real]:
    return [reference.ber(axis, bit, snr, dps, is_exact) for bit in track_progress(range(len(axis.columns)))]


def compute_ber(
    separable: SeparableGeometry, snrs: NDArray[Any], dps: int, is_exact: bool, per_bit: bool
) -> NDArray[Any]:
    """Return the BER with a last axis over the bits if ``per_bit``, and of length one otherwise."""
    order = separable.order
    out = np.empty((*snrs.shape, len(order) if per_bit else 1), dtype=object)
    for index, snr in track_progress(list(np.ndenumerate(snrs))):
        axis_rates = separable.map_axes(partial(_compute_axis_ber, snr=snr, dps=dps + 3, is_exact=is_exact))
        values = [axis_rates[axis_index][column] for axis_index, column in order]
        out[index] = [
            round_to_digits(v, dps) for v in (values if per_bit else [get_context(dps + 10).fsum(values) / len(order)])
        ]
    return out


def compute_thresholds(
    axis: Axis, bit: int, snrs: NDArray[Any], dps: int, is_exact: bool, virtual: bool
) -> NDArray[Any]:
    """Return the thresholds of one bit. The reference finds the real ones, and the merge order gives their indices."""
    threshold_curves = get_threshold_curves(axis, bit, is_exact)
    count, ctx = len(threshold_curves.indices), get_context(dps + 10)
    out = np.full((*snrs.shape, count), mpmath.nan, dtype=object)
    for index, snr in track_progress(list(np.ndenumerate(snrs))):
        if math.isnan(snr):
            continue
        real = reference.thresholds(axis, bit, snr, dps, is_exact)
        real_indices, past_merges, row = list(range(count)), [], out[index]
        for merge in threshold_curves.find_merges() if len(real) < count else []:
            if len(real_indices) > len(real):
                real_indices = [k for k in real_indices if k not in merge.vanishing]
                past_merges.append(merge)
        row[real_indices] = np.array(real, dtype=object)
        for merge in reversed(past_merges if virtual else []):
            position: Real = (merge.position + to_mpf(ctx, axis.offset)) / ctx.sqrt(to_mpf(ctx, axis.energy))
            row[merge.vanishing] = round_to_digits(position, dps) if merge.survivor is None else row[merge.survivor]
    return out
