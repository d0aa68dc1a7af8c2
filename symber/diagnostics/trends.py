"""Describes a result that differs from the theory: its floor, its rise, its bend, or its ratio at high SNR."""

import numpy as np

from symber.diagnostics.evidence import Evidence
from symber.diagnostics.predictor import Predictor
from symber.diagnostics.report import format_ratio
from symber.model.array_types import FloatArray

_IMPAIRMENT_HINT = (
    "Phase noise, ISI or fading can do that: try --phase-noise-deg, --isi or --channel "
    "(impairments= and channel= in Python)."
)
# Error rates differ clearly if their ratio exceeds this.
_MIN_RATIO = 2
# A floor spans at least this many dB and points.
_MIN_FLOOR_DB, _MIN_FLOOR_POINTS = 4, 3
# Its slope in nepers per dB is below the maximum, which is a fifth of that under Rayleigh fading. It also falls by less
# than this fraction of the slope before it, or by less than the negligible slope.
_MAX_FLOOR_SLOPE, _FLOOR_SLOPE_FRACTION, _NEGLIGIBLE_SLOPE = 0.046, 0.25, 0.002
# A curve bends if its loss against the theory grows by more than this many dB, and by more than this factor.
_BEND_DB, _BEND_FACTOR = 0.3, 1.5
# The log-ratio of a formula has converged where it stays within this fraction of its limit, over this many dB.
_LIMIT_TOLERANCE, _MIN_LIMIT_DB = 0.02, 10


def find_floor(evidence: Evidence, theory: FloatArray) -> float | None:
    """Return the lowest of the final points, if those level off above the theory."""
    snr_db, logarithms = evidence.snr_db, np.log(evidence.values)
    if not _MIN_RATIO * theory[-1] < evidence.values[-1] <= min(_MIN_RATIO * evidence.values[0], 1):
        return None
    starts = np.flatnonzero(snr_db[: 1 - _MIN_FLOOR_POINTS] <= snr_db[-1] - _MIN_FLOOR_DB)[::-1]
    # Scatter can hide a floor in the shortest window, so longer ones are tried, up to half of the points.
    for start in starts[: max(np.count_nonzero(starts >= len(snr_db) // 2), 1)]:
        if not np.isfinite(logarithms[start:]).all():
            return None
        slope = -np.polyfit(snr_db[start:], logarithms[start:], 1)[0]
        earlier_slope = (logarithms[0] - logarithms[start]) / (snr_db[start] - snr_db[0] or np.inf)
        if abs(slope) < _MAX_FLOOR_SLOPE and slope < max(_NEGLIGIBLE_SLOPE, _FLOOR_SLOPE_FRACTION * earlier_slope):
            return float(evidence.values[start:].min())
    return None


def _describe_limit(evidence: Evidence, theory: FloatArray) -> str:
    ratios = evidence.values / theory
    has_converged = np.isclose(np.log(ratios), np.log(ratios[-1]), rtol=_LIMIT_TOLERANCE, atol=0)
    start_db = evidence.snr_db[np.flatnonzero(~has_converged[:-1]).max(initial=-1) + 1]
    if evidence.snr_db[-1] - start_db < _MIN_LIMIT_DB or not 0 < ratios[-1] < np.inf:
        return ""
    return f"It {format_ratio(ratios[-1])} from {start_db:g} dB on."


def describe_trend(predictor: Predictor, has_floor: bool) -> str:
    """Return sentences with what to try, or nothing. The loss of a point is the SNR that the theory would save."""
    evidence, values = predictor.evidence, predictor.evidence.values
    if evidence.is_formula:
        return _describe_limit(evidence, predictor.theory_values[0])
    if _MIN_RATIO * values[0] < values[-1]:
        return "It rises with the SNR, so its first column may be a noise, such as a variance: convert that to dB."
    if has_floor:
        return _IMPAIRMENT_HINT
    grid = np.arange(evidence.snr_db[0] - 30, evidence.snr_db[-1] + 1, 0.25)
    theory = predictor.interpolate_for_plot(predictor.theories[0], grid)
    if np.count_nonzero(mask := (values > theory[-1]) & (values < 0.9 * theory[0])) < 3:
        return ""
    losses_db = evidence.snr_db[mask] - np.interp(-np.log(values[mask]), -np.log(theory), grid)
    first, _, last = map(np.median, np.array_split(losses_db, 3))
    if last <= max(first + _BEND_DB, _BEND_FACTOR * first, _BEND_DB):
        return ""
    return f"It bends away from the theory: its loss grows from {first:.1f} to {last:.1f} dB. {_IMPAIRMENT_HINT}"
