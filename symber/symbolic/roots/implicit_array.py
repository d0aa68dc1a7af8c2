"""The implicit thresholds, the exact BER and their derivatives for NumPy arrays, from the float64 solver."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import numpy as np

from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.numeric.line import solver
from symber.numeric.line.mixture import MAX_GAIN, MIN_GAIN, build_mixtures
from symber.numeric.line.regions import Regions
from symber.numeric.line.tails import error_probability
from symber.reference.channel import get_context
from symber.symbolic.roots import implicit_axis
from symber.symbolic.roots.implicit_derivatives import Constellation, Densities, Target, Variable, compile_crossing
from symber.symbolic.roots.implicit_mpmath import compute_threshold, differentiate_merge

_BATCH_ELEMENTS = 1 << 21
# A derivative of a threshold is recomputed in mpmath, to _PRECISE_DIGITS, if its estimated relative error is larger.
_TOLERANCE, _PRECISE_DIGITS = 5e-11, 20
# Below this fraction of its natural scale, the error of a derivative is absolute.
_ZERO_FRACTION = 1e-3
# The solver's zeros are refined by a Newton step, unless it exceeds this many noise widths. f is then only rounding.
_MAX_NEWTON_STEP = 1e-4


def _make_densities(constellation: Constellation, g: FloatArray, x: FloatArray) -> Densities:
    bits, *columns = constellation
    return Densities(Constellation(bits, *(list(map(float, column)) for column in columns)), g, x)


def _refine_zeros(constellation: Constellation, g: FloatArray, x: FloatArray) -> FloatArray:
    densities = _make_densities(constellation, g, x)
    step = densities.evaluate(0) / densities.evaluate(1)
    return np.where(np.abs(step) * np.sqrt(g) < _MAX_NEWTON_STEP, x - step, x)


def _to_levels(axis: Axis, positions: FloatArray | float) -> FloatArray:
    return np.asarray((positions + float(axis.offset)) * float(axis.unit))


def _differentiate_ber(
    constellation: Constellation, axis: Axis, variables: tuple[Variable, ...], g: FloatArray
) -> FloatArray:
    gains = np.clip(g * float(axis.unit**2), MIN_GAIN, MAX_GAIN)
    regions, g = solver.find_regions(axis, 0, gains, True), gains / float(axis.unit**2)
    rows, columns = np.nonzero(np.isfinite(regions.boundaries))
    (kind, point), boundaries = variables[0], _to_levels(axis, regions.boundaries)
    if rows.size:
        boundaries[rows, columns] = _refine_zeros(constellation, g[rows], boundaries[rows, columns])
    if kind == "p" and len(variables) == 1:
        level, sign = np.array([float(constellation.levels[point])]), 2.0 * int(constellation.bits[point]) - 1
        return error_probability(level, np.array([sign]), Regions(boundaries, regions.first_sign), g)
    if not rows.size:
        return np.zeros(len(g))
    densities = _make_densities(constellation, g[rows], boundaries[rows, columns])
    scale = np.exp(densities.log_scale) * regions.first_sign[rows] * (2 * (columns % 2) - 1)
    terms = densities.evaluate_derivative(Target.INTEGRAL, variables) * scale
    is_negligible = scale == 0
    if len(variables) > 1:
        # A higher derivative divides by f′. Where that is only rounding, so are the other derivatives of f.
        is_negligible |= np.abs(densities.evaluate(1)) <= 4 * densities.bound_rounding(1)
    return np.asarray(np.bincount(rows, np.where(is_negligible, 0, terms), len(g)) * np.sqrt(g / np.pi))


def _compute_ber(variables: tuple[Variable, ...], constellation: Constellation, g: FloatArray) -> FloatArray:
    if (axis := implicit_axis.build_axis(constellation)) is None:
        is_constant = not variables and implicit_axis.has_one_position(constellation)
        return np.full(len(g), float(implicit_axis.compute_guessing_error(constellation)) if is_constant else np.nan)
    if not variables:
        return float(sum(constellation.priors)) * solver.bit_ber(axis, 0, g * float(axis.unit**2), True)
    batches = np.array_split(g, len(g) * axis.M**2 // _BATCH_ELEMENTS + 1)
    values = np.concatenate([_differentiate_ber(constellation, axis, variables, batch) for batch in batches])
    # The limit of a derivative at the gain 0 is left to the enclosing formula.
    return np.where(g > 0, values, np.nan)


def _differentiate_zero(
    constellation: Constellation, axis: Axis, variables: tuple[Variable, ...], k: int, g: FloatArray, x: FloatArray
) -> FloatArray:
    """Return the derivative of the real threshold ``k``, whose values at the gains ``g`` are ``x``."""
    densities = _make_densities(constellation, g, _refine_zeros(constellation, g, x))
    values: FloatArray = densities.evaluate_derivative(Target.ZERO, variables)
    unit = float(axis.unit)
    scales = {"g": unit**-2, "s": unit, "p": float(sum(constellation.priors))}
    size = np.abs(values) + _ZERO_FRACTION * unit / math.prod(scales[kind] for kind, _ in variables)
    is_accurate = densities.estimate_error(Target.ZERO, variables) < _TOLERANCE * size
    if len(set(constellation.levels)) == axis.M:
        # At high gain only two points matter, and rounding x would upset their balance.
        pair = implicit_axis.find_neighbours(axis, k)
        resolved = g * unit**2 > build_mixtures(axis)[0].resolved_gain
        numbers = (float(column[point]) for column in constellation[1:] for point in pair)
        values[resolved] = compile_crossing(variables, *pair)(g[resolved], *numbers)
        is_accurate |= resolved
    for row in np.flatnonzero(~is_accurate & (g > 0) & (g < np.inf)):
        digits = _PRECISE_DIGITS + len(variables) * abs(round(math.log10(g[row] * unit**2)))
        values[row] = compute_threshold(constellation, variables, k, get_context(digits).mpf(g[row]), digits)
    return np.where(g > 0, values, np.nan)


def _compute_threshold(
    variables: tuple[Variable, ...], k: int, constellation: Constellation, g: FloatArray
) -> FloatArray:
    if (axis := implicit_axis.build_axis(constellation)) is None:
        return np.full(len(g), np.nan)
    if (threshold_id := implicit_axis.find_threshold_id(axis, k)) is None:
        return np.full(len(g), float(compute_threshold(constellation, variables, k, 1, _PRECISE_DIGITS)))
    tracker, gains = solver.get_threshold_curves(axis, 0, True), g * float(axis.unit**2)
    values = _to_levels(axis, tracker.evaluate(gains, np.array([threshold_id]))[:, 0])
    virtual = np.isnan(values)
    if variables and not virtual.all():
        values[~virtual] = _differentiate_zero(constellation, axis, variables, k, g[~virtual], values[~virtual])
    if not virtual.any():
        return values
    merge = next(merge for merge in tracker.find_merges(gains.min()) if threshold_id in merge.vanishing)
    if merge.survivor is not None:
        values[virtual] = _compute_threshold(variables, tracker.indices[merge.survivor], constellation, g[virtual])
    elif variables:
        values[virtual] = float(differentiate_merge(constellation, axis, merge, variables, _PRECISE_DIGITS))
    else:
        values[virtual] = _to_levels(axis, merge.position)
    return values


def _evaluate_groups(
    function: Callable[[Constellation, FloatArray], FloatArray], bits: str, g: Any, values: Sequence[Any]
) -> Any:
    """Call ``function`` once for each distinct row of levels and priors, with its valid gains."""
    varying = [index for index, value in enumerate(values) if np.ndim(value)]
    g, *columns = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in (g, *(values[i] for i in varying))))
    out, gains, valid = np.full(g.size, np.nan), g.ravel(), np.flatnonzero(g >= 0)
    groups = [valid]
    if varying:
        table = np.stack([column.ravel()[valid] for column in columns], axis=1)
        labels = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        groups = np.split(valid[np.argsort(labels)], np.cumsum(np.bincount(labels))[:-1])
    for rows in (rows for rows in groups if rows.size):
        numbers = list(values)
        for index, column in zip(varying, columns, strict=True):
            numbers[index] = column.flat[rows[0]]
        if np.isfinite(numbers).all():
            with np.errstate(all="ignore"):
                out[rows] = function(_convert_constellation(bits, tuple(map(float, numbers))), gains[rows])
    return out.reshape(g.shape)[()]


@lru_cache(maxsize=256)
def _convert_constellation(bits: str, numbers: tuple[float, ...]) -> Constellation:
    fractions = tuple(map(Fraction, numbers))
    return Constellation(bits, fractions[: len(bits)], fractions[len(bits) :])


def evaluate_ber_array(bits: str, variables: tuple[Variable, ...], g: Any, *values: Any) -> Any:
    """Evaluate ``ExactBer``. ``values`` are the levels, and then the priors."""
    return _evaluate_groups(partial(_compute_ber, variables), bits, g, values)


def evaluate_threshold_array(bits: str, variables: tuple[Variable, ...], k: int, g: Any, *values: Any) -> Any:
    """Evaluate ``Threshold``. ``values`` are the levels, and then the priors."""
    if all(isinstance(value, float) for value in (g, *values)):
        return _evaluate_scalar_threshold(bits, variables, k, g, values)
    return _evaluate_groups(partial(_compute_threshold, variables, k), bits, g, values)


@lru_cache(maxsize=1024)
def _evaluate_scalar_threshold(
    bits: str, variables: tuple[Variable, ...], k: int, g: float, values: tuple[float, ...]
) -> Any:
    # Cached, because a mean over phase noise evaluates each tail of a BER separately.
    return _evaluate_groups(partial(_compute_threshold, variables, k), bits, g, values)
