"""The implicit thresholds, the exact BER and their derivatives in arbitrary precision.

The real zeros are isolated by Rolle's theorem in that precision, which is exact at any distance from a merge. The
float64 tracker only tells which index k each zero has.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from mpmath.libmp import to_rational

from symber.model.axis import Axis
from symber.numeric.line.mixture import build_mixtures
from symber.numeric.line.solver import get_threshold_curves
from symber.numeric.line.threshold_curves import MergeEvent
from symber.reference import definitions
from symber.reference.channel import BitChannel, Real, get_context, to_mpf
from symber.reference.zeros import find_exact_zeros
from symber.symbolic.functions.locking import synchronized
from symber.symbolic.roots import implicit_axis
from symber.symbolic.roots.implicit_derivatives import GAIN, Constellation, Densities, Target, Variable
from symber.symbolic.roots.merges import refine_merge

_GUARD_DIGITS = 10
# Within this relative distance of the float64 gain of a merge, the zeros decide whether it has happened. The merging
# zeros are then within _MERGE_RADIUS / √g of its position.
_MERGE_MARGIN, _MERGE_RADIUS = 1e-7, 1e-2


def to_fraction(value: Real) -> Fraction:
    return Fraction(*map(int, to_rational(value._mpf_)))


def _count_decades(g: Real) -> int:
    return abs(int(g.context.log10(g)))


@lru_cache(maxsize=64)
def _convert_to_decibels(axis: Axis, g: Real, digits: int) -> Fraction:
    ctx = get_context(digits + _count_decades(g) + _GUARD_DIGITS)
    return to_fraction(10 * ctx.log10(ctx.convert(g) * to_mpf(ctx, axis.energy * axis.unit**2)))


@lru_cache(maxsize=64)
def _find_zeros(axis: Axis, g: Real, digits: int) -> tuple[BitChannel, list[Real]]:
    """Return the channel, whose precision covers the cancellation in f, and the real zeros as levels."""
    channel, zeros = find_exact_zeros(axis, 0, _convert_to_decibels(axis, g, digits), digits)
    return channel, [y * to_mpf(channel.ctx, axis.unit) / channel.scale for y in zeros]


def _make_densities(ctx: Any, constellation: Constellation, g: Real, zeros: Sequence[Real]) -> Densities:
    bits, *columns = constellation
    converted = Constellation(bits, *([to_mpf(ctx, value) for value in column] for column in columns))
    gains, positions = (np.array([ctx.convert(v) for v in values]) for values in ([g] * len(zeros), zeros))
    return Densities(converted, gains, positions, np.frompyfunc(ctx.exp, 1, 1))


@synchronized
def compute_ber(constellation: Constellation, variables: tuple[Variable, ...], g: Real, digits: int) -> Real:
    """Return the BER, or its derivative by ``variables``, for exact levels and priors."""
    ctx, axis = get_context(digits + _GUARD_DIGITS), implicit_axis.build_axis(constellation)
    if not variables and g >= 0 and (implicit_axis.has_one_position(constellation) or (axis and g == 0)):
        return to_mpf(ctx, implicit_axis.compute_guessing_error(constellation))
    if axis is None or not g > 0:
        return ctx.nan
    if not variables:
        snr_db = math.inf if g == math.inf else _convert_to_decibels(axis, g, digits)
        return to_mpf(ctx, Fraction(sum(constellation.priors))) * definitions.ber(axis, 0, snr_db, digits)
    if g == math.inf:
        return compute_ber(constellation, variables, ctx.mpf(10) ** 100, digits) if GAIN not in variables else ctx.zero
    (channel, zeros), first_bit = _find_zeros(axis, g, digits), int(build_mixtures(axis)[0].first_sign > 0)
    ctx, (kind, point) = channel.ctx, variables[0]
    if kind == "p" and len(variables) == 1:
        edges = [-ctx.inf, *(channel.to_amplitude(1 / axis.unit) * x for x in zeros), ctx.inf]
        regions = list(pairwise(edges))[int(int(constellation.bits[point]) == first_bit) :: 2]
        return ctx.fsum(channel.probability(axis.positions[point] + axis.offset, *region) for region in regions)
    if not zeros:
        return ctx.zero
    densities = _make_densities(ctx, constellation, g, zeros)
    terms = zip(densities.evaluate_derivative(Target.INTEGRAL, variables), densities.log_scale, strict=True)
    total = ctx.fsum((-1) ** (first_bit + n) * term * ctx.exp(log_scale) for n, (term, log_scale) in enumerate(terms))
    return total * ctx.sqrt(g / ctx.pi)


@lru_cache(maxsize=256)
@synchronized
def differentiate_merge(
    constellation: Constellation, axis: Axis, merge: MergeEvent, variables: tuple[Variable, ...], digits: int
) -> Real:
    """Return the level at which thresholds merge, or its derivative by ``variables``."""
    ctx, mixture = get_context(digits + _GUARD_DIGITS), build_mixtures(axis)[0]
    if GAIN in variables:
        return ctx.zero
    if not variables and mixture.is_symmetric and merge.position == float(mixture.centre):
        return to_mpf(ctx, (mixture.centre + axis.offset) * axis.unit)
    position, gain = refine_merge(axis, 0, merge, digits)
    ctx = gain.context
    x, g = (position + to_mpf(ctx, axis.offset)) * to_mpf(ctx, axis.unit), gain / to_mpf(ctx, axis.unit**2)
    return _make_densities(ctx, constellation, g, [x]).evaluate_derivative(Target.MERGE, variables)[0]


@synchronized
def compute_threshold(
    constellation: Constellation, variables: tuple[Variable, ...], k: int, g: Real, digits: int
) -> Real:
    """Return threshold ``k``, or its derivative by ``variables``, for exact levels and priors."""
    ctx, axis = get_context(digits + _GUARD_DIGITS), implicit_axis.build_axis(constellation)
    if axis is None or not g >= 0 or (variables and g in (0, math.inf)):
        return ctx.nan
    if (threshold_id := implicit_axis.find_threshold_id(axis, k)) is None:
        position = implicit_axis.locate_removed_threshold(axis, k)
        if variables:
            return ctx.zero if set(variables) == {GAIN} else ctx.nan
        return to_mpf(ctx, position) if isinstance(position, Fraction) else ctx.mpf(position)
    if g == math.inf:
        return to_mpf(ctx, Fraction(sum(constellation.levels[i] for i in implicit_axis.find_neighbours(axis, k)), 2))
    tracker, unit = get_threshold_curves(axis, 0, True), to_mpf(ctx, axis.unit)
    if g == 0:
        limit = tracker.evaluate(np.zeros(1), np.array([threshold_id]))[0, 0]
        # A finite limit is approached at least like √g.
        g = ctx.mpf(10) ** (-2 * ctx.dps) / unit**2
        if np.isinf(limit):
            return ctx.mpf(limit)
    channel, zeros = _find_zeros(axis, g, digits)
    gain = float(g * unit**2)

    def has_merged(merge: MergeEvent) -> bool:
        if abs(gain / merge.gain - 1) > _MERGE_MARGIN:
            return gain < merge.gain
        distances = (float(x / unit) - float(axis.offset) - merge.position for x in zeros)
        return sum(abs(distance) * math.sqrt(gain) < _MERGE_RADIUS for distance in distances) < len(merge.threshold_ids)

    merges = tracker.find_merges(gain * (1 - 2 * _MERGE_MARGIN))
    for merge in (merge for merge in merges if threshold_id in merge.vanishing and has_merged(merge)):
        if merge.survivor is None:
            return differentiate_merge(constellation, axis, merge, variables, digits)
        threshold_id = merge.survivor
    virtual = {i for merge in merges if has_merged(merge) for i in merge.vanishing}
    x = dict(zip((i for i in range(len(tracker.indices)) if i not in virtual), zeros, strict=True))[threshold_id]
    if not variables:
        return x
    return _make_densities(channel.ctx, constellation, g, [x]).evaluate_derivative(Target.ZERO, variables)[0]


def _evaluate_in_context(function: Any, bits: str, settings: tuple[Any, ...], g: Real, values: Sequence[Any]) -> Real:
    """Call ``function`` at the precision of the context of ``g``, and round the result to it."""
    ctx = g.context
    numbers = [ctx.convert(value) for value in values]
    if not all(map(ctx.isfinite, numbers)):
        return ctx.nan
    fractions = tuple(map(to_fraction, numbers))
    constellation = Constellation(bits, fractions[: len(bits)], fractions[len(bits) :])
    with np.errstate(all="ignore"):
        return +ctx.convert(function(constellation, *settings, g, ctx.dps + 2))


def evaluate_ber_mpmath(bits: str, variables: tuple[Variable, ...], g: Real, *values: Any) -> Real:
    """Evaluate ``ExactBer``. ``values`` are the levels, and then the priors."""
    return _evaluate_in_context(compute_ber, bits, (variables,), g, values)


def evaluate_threshold_mpmath(bits: str, variables: tuple[Variable, ...], k: int, g: Real, *values: Any) -> Real:
    """Evaluate ``Threshold``. ``values`` are the levels, and then the priors."""
    return _evaluate_in_context(compute_threshold, bits, (variables, k), g, values)
