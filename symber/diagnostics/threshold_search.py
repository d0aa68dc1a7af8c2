"""Finds the threshold that a user's formula gives, by comparing it with each one of both demodulators."""

import math
from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from symber.analysis.evaluators.approximation import TOLERANCE
from symber.analysis.thresholds import compute_axis_thresholds
from symber.diagnostics.deviance import BoolArray
from symber.diagnostics.evaluation.compiled_formula import Estimates
from symber.diagnostics.evaluation.steps import AmbiguousBranchError
from symber.diagnostics.mistakes import NOISE_VARIANCE_MISTAKES, SNR_TYPE_MISTAKES
from symber.diagnostics.report import ThresholdId
from symber.diagnostics.threshold_report import ThresholdCheck
from symber.diagnostics.user_formula import MIN_VERIFIED_COUNT, THRESHOLD_SCALE, UserFormula, find_snr_ranges
from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.geometry import SeparableGeometry
from symber.model.link_config import LinkConfig
from symber.model.modulation import Modulation, format_title, get_separable_geometry
from symber.model.snr import SNR_NAMES, compute_energy_ratio
from symber.numeric.line.solver import get_threshold_curves

# The solver has nine digits from this Es/N0 on, at this distance from a merge.
_MIN_ESN0_DB, _MERGE_MARGIN_DB = -30, 0.01
_MAX_SNR_DB = 100
_EXACT_TOLERANCE = 1e-8
# The plot covers this range around the SNR at which the noise amplitude is half the point spacing.
_PLOT_RANGE_DB, _TABLE_STEP_DB = (-20, 15), 5


class _Threshold(NamedTuple):
    identifier: ThresholdId
    axis: Axis
    esn0_db: FloatArray
    #: NaN where the threshold is virtual.
    values: FloatArray
    #: The limit at infinite SNR.
    midpoint: float


class _Comparison(NamedTuple):
    """A formula against one threshold, with the scale and the SNR that ``cause`` implies."""

    threshold: _Threshold
    cause: str
    offset_db: float
    factor: float | FloatArray
    is_compared: BoolArray
    #: At unit energy, infinite where the formula has no real value, and 0 where it is not compared.
    differences: FloatArray
    tolerances: FloatArray

    @property
    def departs(self) -> BoolArray:
        return np.asarray(self.differences > self.tolerances)

    @property
    def shifts(self) -> FloatArray:
        return np.nan_to_num(np.abs(self.threshold.values - self.threshold.midpoint))

    @property
    def relative_differences(self) -> FloatArray:
        """The differences relative to the shift plus half the spacing of the points, which is never zero."""
        distances = np.abs(self.threshold.axis.alphabet.points - self.threshold.midpoint)
        return np.asarray(self.differences / (self.shifts + distances[distances > _EXACT_TOLERANCE].min()))


def _compute_thresholds(geometry: SeparableGeometry, esn0_db: FloatArray, offset_db: float) -> list[_Threshold]:
    thresholds, esn0_db = [], esn0_db + offset_db
    for (axis_index, column), demodulator in product(geometry.distinct_order, ("exact", "maxlog")):
        axis, is_exact = geometry.components[axis_index], demodulator == "exact"
        compute = partial(compute_axis_thresholds, axis, column, exact=is_exact, virtual=False)
        values = np.where(np.isnan(compute(esn0_db - _MERGE_MARGIN_DB)), np.nan, compute(esn0_db))
        bit = geometry.order.index((axis_index, column))
        axis_name = "IQ"[axis_index] if len(geometry.distinct_axes) == 2 else None
        indices, midpoints = get_threshold_curves(axis, column, is_exact).indices, compute(np.array(math.inf))
        for k, curve, midpoint in zip(indices, values.T, midpoints, strict=True):
            identifier = ThresholdId(bit, int(k), axis_name, demodulator)
            thresholds.append(_Threshold(identifier, axis, esn0_db, curve, midpoint))
    return thresholds


def _list_scale_mistakes(threshold: _Threshold) -> Iterator[tuple[str, float | FloatArray]]:
    """Yield each description with the factor that it applies to a threshold at unit energy."""
    axis, root_energy = threshold.axis, math.sqrt(threshold.axis.energy)
    if axis.is_lattice:
        yield "The points are not scaled to unit energy: they lie 2 apart, as ±1, ±3 do.", root_energy
    if not (axis.is_lattice and axis.unit == 1):
        yield "The points are not scaled to unit energy: they are used as given.", root_energy * float(axis.unit)
    yield "One axis has unit energy, in place of the symbol.", math.sqrt(axis.energy_factor)
    yield (
        "The threshold is divided by the standard deviation of the noise.",
        np.sqrt(2 * 10 ** (threshold.esn0_db / 10)),
    )
    yield "The sign is reversed, as if the points were in the opposite order.", -1.0


def _compare(
    estimates: Estimates, threshold: _Threshold, cause: str, offset_db: float, factor: float | FloatArray
) -> _Comparison:
    is_compared = np.isfinite(estimates.errors) & ~np.isnan(threshold.values)
    differences = np.where(is_compared, np.abs(estimates.values / factor - threshold.values), 0)
    differences[np.isnan(differences)] = math.inf
    scales = np.fmax(THRESHOLD_SCALE, np.abs(threshold.values))
    tolerances = _EXACT_TOLERANCE * scales + estimates.errors / np.abs(factor)
    return _Comparison(threshold, cause, offset_db, factor, is_compared, differences, tolerances)


def _select_matches(comparisons: Iterable[_Comparison]) -> list[_Comparison]:
    return [c for c in comparisons if c.is_compared.sum() >= MIN_VERIFIED_COUNT and not c.departs.any()]


def _compute_distance(comparison: _Comparison) -> float:
    """The mean is of logarithms, so that the large values at low SNR do not decide alone."""
    differences = comparison.relative_differences[comparison.is_compared]
    return float(np.log1p(np.minimum(differences, 1 / _EXACT_TOLERANCE)).mean())


def _find_valid_from_db(comparison: _Comparison, snr_db: FloatArray) -> float | None:
    """Return the SNR from which the formula approximates the threshold, or None.

    Wrong formulas tend to the midpoint too. So unless the formula is close at every SNR, its shift from the midpoint
    must be right within ``TOLERANCE``, at SNRs where that shift is still resolved.
    """
    if (comparison.relative_differences <= TOLERANCE).all():
        return -math.inf
    bounds = TOLERANCE * comparison.shifts
    start = np.flatnonzero(comparison.differences > bounds + comparison.tolerances).max(initial=-1) + 1
    is_resolved = (comparison.is_compared & (bounds > comparison.tolerances))[start:]
    return float(snr_db[start:][is_resolved][0]) if is_resolved.sum() > 1 else None


def _merge_demodulators(matches: list[_Comparison]) -> tuple[ThresholdId, ...]:
    merged: dict[ThresholdId, ThresholdId] = {}
    for match in matches:
        both = match.threshold.identifier._replace(demodulator="both")
        merged[both] = both if both in merged else match.threshold.identifier
    return tuple(merged.values())


def _estimate_formula(formula: UserFormula, snr_db: FloatArray) -> tuple[Estimates, int, AmbiguousBranchError | None]:
    """Skip the lowest SNRs until no step is ambiguous, since the threshold may be virtual there.

    Return the estimates, the number of skipped SNRs, and the error at the last of them.
    """
    values, errors = np.full(len(snr_db), math.nan), np.full(len(snr_db), math.inf)
    skipped_count, ambiguity = 0, None
    while True:
        try:
            values[skipped_count:], errors[skipped_count:] = formula.estimate(snr_db[skipped_count:])
            break
        except AmbiguousBranchError as error:
            skipped_count, ambiguity = skipped_count + 1, error
    # Arithmetic on Python's floats overflows without an exception.
    errors[np.isinf(values) & formula.is_python_function] = math.inf
    return Estimates(values, errors), skipped_count, ambiguity


def _search_thresholds(
    geometry: SeparableGeometry, estimates: Estimates, esn0_db: FloatArray, snr_mistakes: dict[str, float]
) -> tuple[list[_Comparison], list[_Comparison]]:
    """Return the comparisons without a mistake, and the matches with the fewest mistakes: at most one of each kind."""
    get_thresholds, compare = cache(partial(_compute_thresholds, geometry, esn0_db)), partial(_compare, estimates)
    direct = [compare(threshold, "", 0.0, 1.0) for threshold in get_thresholds(0.0)]

    def compare_scales(snr_cause: str, offset_db: float) -> Iterator[_Comparison]:
        for threshold in get_thresholds(offset_db):
            for cause, factor in _list_scale_mistakes(threshold):
                yield compare(threshold, f"{cause} {snr_cause}".strip(), offset_db, factor)

    def compare_snrs() -> Iterator[_Comparison]:
        for cause, offset_db in snr_mistakes.items():
            yield from (compare(threshold, cause, offset_db, 1.0) for threshold in get_thresholds(offset_db))

    return direct, (
        _select_matches(direct)
        or _select_matches([*compare_snrs(), *compare_scales("", 0.0)])
        or _select_matches(c for mistake in snr_mistakes.items() for c in compare_scales(*mistake))
    )


def _select_closest(comparisons: list[_Comparison], snr_db: FloatArray) -> list[_Comparison]:
    """Return the closest threshold, followed by those that equal it. One that is approximated takes precedence."""
    candidates = [comparison for comparison in comparisons if comparison.is_compared.sum() >= MIN_VERIFIED_COUNT]
    if not candidates:
        return []
    closest = min(candidates, key=lambda c: (_find_valid_from_db(c, snr_db) is None, _compute_distance(c)))
    is_equal = partial(np.allclose, closest.threshold.values, atol=_EXACT_TOLERANCE, rtol=0, equal_nan=True)
    return [closest, *(c for c in candidates if c is not closest and is_equal(c.threshold.values))]


def check_threshold(modulation: Modulation, formula: UserFormula, config: LinkConfig) -> ThresholdCheck:
    geometry = get_separable_geometry(modulation, "quantity='thresholds'")
    ebn0_offset_db = 10 * math.log10(compute_energy_ratio(geometry, "ebn0", config.code_rate))
    snr_db = np.arange(math.ceil(_MIN_ESN0_DB - min(0, ebn0_offset_db)), _MAX_SNR_DB + 1.0)
    esn0_db = config.convert_to_esn0(modulation, snr_db)
    snr_mistakes = {SNR_TYPE_MISTAKES[config.snr_type]: ebn0_offset_db * (1 if config.snr_type == "esn0" else -1)}
    estimates, skipped_count, ambiguity = _estimate_formula(formula, snr_db)
    direct, matches = _search_thresholds(geometry, estimates, esn0_db, snr_mistakes | NOISE_VARIANCE_MISTAKES)
    if not (matches := matches or _select_closest(direct, snr_db)):
        raise ambiguity or ValueError(
            f"the formula can be evaluated accurately at fewer than {MIN_VERIFIED_COUNT} SNRs from {snr_db[0]:g} to "
            f"{_MAX_SNR_DB} dB at which a threshold exists: it may divide by zero, overflow, or lie on a branch cut"
        )
    best, (values, errors) = matches[0], estimates
    identifier, is_real = best.threshold.identifier, ~np.isnan(best.threshold.values)
    if ambiguity and is_real[:skipped_count].any():
        raise ambiguity
    if best.departs.any():
        valid_from_db = _find_valid_from_db(best, snr_db)
        verdict = "differs" if valid_from_db is None else "approximates"
    else:
        verdict, valid_from_db = "explained" if best.cause else "agrees", None
    thresholds = _merge_demodulators([match for match in matches if match.cause == best.cause])
    theory = next(c.threshold.values for c in direct if c.threshold.identifier == identifier)
    table = np.column_stack([snr_db, values, theory, best.factor * best.threshold.values])
    relative_db = esn0_db - 10 * math.log10(geometry.characteristic_snr)
    is_plotted = (relative_db >= _PLOT_RANGE_DB[0]) & (relative_db <= _PLOT_RANGE_DB[1])
    is_listed = best.is_compared & (snr_db % _TABLE_STEP_DB == 0)
    if (is_listed & is_plotted).any():
        is_listed &= is_plotted
    else:
        is_plotted = best.is_compared
    worst = np.argmax(best.differences)
    is_listed[worst] |= best.departs.any()
    precision = formula.assess_estimates(snr_db[is_real], values[is_real], errors[is_real], THRESHOLD_SCALE)
    return ThresholdCheck(
        verdict=verdict,
        offset_db=best.offset_db,
        factor=best.factor if isinstance(best.factor, float) else 1.0,
        causes=tuple(match.cause for match in matches if match.cause and match.threshold.identifier == identifier),
        valid_from_db=valid_from_db,
        resolution_db=None,
        demodulator=thresholds[0].demodulator,
        floor=None,
        thresholds=thresholds,
        _subject=(
            "formula",
            "thresholds",
            config.snr_type,
            f"{format_title(modulation)}, over {SNR_NAMES[config.snr_type]}",
        ),
        _criterion="digits",
        _points=tuple(map(tuple, table[is_listed].tolist())),
        _worst=(float(snr_db[worst]), math.nan),
        _valid_to_db=None,
        _off_db=(math.nan, math.nan),
        _curves=tuple(table[is_plotted][:, [0, 2, 3, 1]].T),
        _departure_db=find_snr_ranges(snr_db, best.departs),
        _virtual_db=find_snr_ranges(snr_db, ~is_real),
        **precision._asdict(),
    )
