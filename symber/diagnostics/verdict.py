"""Builds the verdict and its figures from the hypotheses that fit."""

import math
from functools import partial

import numpy as np

from symber.analysis.evaluators.approximation import TOLERANCE, SnrFunction, find_valid_from_db
from symber.diagnostics.deviance import BoolArray, compute_deviances
from symber.diagnostics.evidence import MIN_PRACTICAL_RATE, Evidence
from symber.diagnostics.predictor import Hypothesis, Predictor
from symber.diagnostics.report import Check, CheckSubject
from symber.diagnostics.search import SearchResult
from symber.diagnostics.trends import describe_trend, find_floor
from symber.model.array_types import FloatArray

_LOST_SIGNAL = "The signal is lost: an equaliser is missing, or the carrier or the timing has not been recovered."
# The table of a formula has about this many rows, between these error rates.
_TABLE_ROWS, _MAX_TABLE_RATE, _MIN_TABLE_RATE = 10, 0.8, 1e-9
# A formula with a smaller relative error has all its digits.
_EXACT_TOLERANCE = 1e-8
# A count deviates if it lies this many standard deviations from the theory.
_MIN_Z_SCORE = 4


def _find_worst_point(evidence: Evidence, predicted: FloatArray, mask: BoolArray) -> tuple[float, float]:
    """Return the SNR and the ratio of the point in ``mask`` whose ratio is farthest from 1."""
    ratios = evidence.values / predicted
    distances = np.nan_to_num(np.abs(np.log(np.abs(ratios))), nan=np.inf)
    index = np.argmax(np.where(mask | ~mask.any(), distances, -1))
    return float(evidence.snr_db[index]), float(ratios[index])


def _find_valid_range(
    predictor: Predictor, hypothesis: Hypothesis, formula: SnrFunction | None
) -> tuple[float, float | None]:
    """Return the SNR from which an approximation is within 1%, and the last one if it does not stay so."""
    predict, snr_db = partial(predictor.evaluate, hypothesis), predictor.evidence.snr_db
    errors = predictor.evidence.compute_relative_errors(predict(snr_db))
    is_close = np.abs(errors) <= TOLERANCE
    last = np.flatnonzero(is_close).max(initial=0)
    first = np.flatnonzero(~is_close[:last]).max(initial=-1) + 1
    end_db = None if is_close[-1] else float(snr_db[last])
    # A formula is refined between two neighbouring SNRs, but not in a gap where it has no verified value.
    if formula is None or (first and snr_db[first] - snr_db[first - 1] > 1):
        return float(snr_db[first]), end_db
    start_db = find_valid_from_db(
        errors[: last + 1], snr_db, lambda db: formula(db) / predict(db) - 1, steps_per_db=100
    )
    return math.inf if start_db is None else start_db, end_db


def _select_table_rows(evidence: Evidence, theory: FloatArray) -> np.ndarray:
    """Return all points of a curve, and of a formula some of those at which the theory falls."""
    if not evidence.is_formula:
        return np.arange(len(theory))
    rows = np.flatnonzero((theory < _MAX_TABLE_RATE * theory[0]) & (theory > max(_MIN_TABLE_RATE, 1.01 * theory[-1])))
    rows = rows if len(rows) > 1 else np.arange(len(theory))
    step = next((step for step in (1, 2, 5) if len(rows) <= 1.5 * _TABLE_ROWS * step), 10)
    return rows[is_round] if (is_round := evidence.snr_db[rows] % step == 0).any() else rows


def _find_deviations(predictor: Predictor) -> BoolArray:
    """Mark the points that differ from the theory by more than 1%, and for a curve by more than chance."""
    evidence, theory = predictor.evidence, predictor.theory_values[0]
    deviates = ~(np.abs(evidence.compute_relative_errors(theory)) <= TOLERANCE)
    if evidence.is_formula:
        return np.asarray(deviates & (theory > MIN_PRACTICAL_RATE))
    trials = evidence.get_trials(predictor.predict(predictor.theories[:1])).geometric_mean
    return np.asarray(deviates & (compute_deviances(evidence.values, theory) * trials > _MIN_Z_SCORE**2))


def _list_causes(result: SearchResult) -> tuple[str, ...]:
    if result.counter:
        names = " and of ".join(name for name, accumulates in result.counter._asdict().items() if accumulates)
        return (f"A counter is never reset: the number of {names} runs on from one SNR to the next.",)
    causes = [mistake.description for mistake, _ in result.hypotheses if mistake.description]
    if result.shift_db and causes and result.hypotheses[0].mistake.is_shift:
        # A curve shows a shift, and not whether a convention, the scale of the points or the receiver has caused it.
        causes.append(f"The points are not scaled to unit energy: theirs would be {10 ** (result.shift_db / 10):.3g}.")
        if (loss_db := -result.shift_db) > 0:
            causes.append(f"The receiver loses {loss_db:.2f} dB, as with a noisy channel estimate or a phase error.")
    if any(shape.bug == "unaligned" for _, shape in result.hypotheses):
        causes.append(_LOST_SIGNAL)
    return tuple(dict.fromkeys(causes))


def build_check(
    predictor: Predictor, result: SearchResult, formula: SnrFunction | None, subject: CheckSubject
) -> Check:
    evidence, hypotheses, criterion = predictor.evidence, result.hypotheses, result.criterion
    start_db = end_db = None
    tied = hypotheses
    if hypotheses and criterion == "tail":
        # The best keeps the link as it was given, and then holds from the lowest SNR on.
        ranked = [(_find_valid_range(predictor, hypothesis, formula), hypothesis) for hypothesis in hypotheses]
        ranked.sort(key=lambda pair: (bool(pair[1].mistake.changes), pair[0][0]))
        (start_db, end_db), hypotheses = ranked[0][0], [hypothesis for _, hypothesis in ranked]
        tied = [hypothesis for valid_range, hypothesis in ranked if valid_range[0] == start_db]
        # A spline table may fall short of the digits that the hypothesis itself has.
        errors = (evidence.compute_relative_errors(predictor.evaluate(h, evidence.snr_db)) for h in tied)
        if exact := [h for h, error in zip(tied, errors, strict=True) if (np.abs(error) < _EXACT_TOLERANCE).all()]:
            criterion, start_db, end_db, hypotheses, tied = "digits", None, None, exact, exact
    causes = _list_causes(result._replace(hypotheses=hypotheses))
    best = hypotheses[0] if hypotheses else predictor.theories[0]
    demodulators = {shape.kind for mistake, shape in tied if mistake == best.mistake} - {"ser"}
    # The table shows the demodulator that fits, and else max-log.
    index = predictor.theories.index(best) if best in predictor.theories else 0
    theory = predictor.theory_values[index]
    predicted = theory if best in predictor.theories else predictor.evaluate(best, evidence.snr_db)
    rows = _select_table_rows(evidence, theory)
    first_db, last_db = evidence.snr_db[rows][[0, -1]]
    grid = np.linspace(first_db - (first_db == last_db), last_db + (first_db == last_db), 101)
    theory_line, best_line = (predictor.interpolate_for_plot(h, grid) for h in (predictor.theories[index], best))
    if result.counter:
        predicted = result.counter.accumulate_rates(theory, evidence)
        best_line = np.exp(np.interp(grid, evidence.snr_db, np.log(predicted)))
    is_relevant = theory > (MIN_PRACTICAL_RATE if formula and (end_db is not None or not hypotheses) else 0)
    mask, floor, trend, off_db = is_relevant & (evidence.values > 0), None, "", (math.nan, math.nan)
    if hypotheses:
        verdict = "explained" if causes else "agrees" if start_db is None else "approximates"
    else:
        verdict, floor = "differs", find_floor(evidence, theory)
        trend = describe_trend(predictor, floor is not None)
        if (deviates := _find_deviations(predictor)).any():
            mask, (low_db, high_db) = deviates, evidence.snr_db[deviates][[0, -1]].tolist()
            off_db = low_db, math.inf if low_db < high_db == evidence.snr_db[is_relevant][-1] else high_db
    table = np.column_stack([evidence.snr_db, evidence.values, theory, predicted])
    return Check(
        verdict=verdict,
        offset_db=best.mistake.offset_db,
        factor=float(best.mistake.factor),
        causes=causes,
        valid_from_db=start_db,
        resolution_db=result.resolution_db,
        demodulator="both" if len(demodulators) == 2 else next(iter(demodulators), None),
        floor=floor,
        shift_db=result.shift_db,
        shift_interval_db=result.shift_interval_db,
        shift_fits=result.shift_fits,
        _subject=subject,
        _criterion=criterion,
        _points=tuple(map(tuple, table[rows].tolist())),
        _worst=_find_worst_point(evidence, predicted, mask),
        _valid_to_db=end_db,
        _off_db=off_db,
        _curves=(grid, theory_line, best_line, formula and formula(grid)),
        _possible_causes=result.possible_causes,
        _shape=trend,
        _trials=None if evidence.trials is None else tuple(evidence.trials.tolist()),
        _has_unused_trials=evidence.has_unused_trials,
    )
