"""Finds the simplest hypotheses that fit: the theory, one or two known mistakes, a shift, or a fitted impairment."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np

from symber.analysis.evaluators.approximation import TOLERANCE
from symber.diagnostics.deviance import BoolArray
from symber.diagnostics.evidence import MIN_SCATTER_POINTS, Criterion, CumulativeCounters, Evidence
from symber.diagnostics.mistakes import Mistake, create_shift, list_families
from symber.diagnostics.predictor import Hypothesis, Predictor
from symber.diagnostics.rate_models import bound_spline_error
from symber.diagnostics.shift import ShiftFit
from symber.model.array_types import FloatArray

#: With errors at fewer SNRs, some pair of mistakes or fitted impairment would match any curve.
MIN_SNRS_FOR_SEARCH = 4
# A curve whose trials are assumed must confine the shift to an interval of this width, which is a factor of 2.
_MAX_ASSUMED_WIDTH_DB = 3.0
# The stricter significance level of a mistake other than a shift without counts: a smooth misfit can pass for scatter.
_SCATTER_LEVEL = 0.01
# A mistake that resembles an impairment gets this level, unless it matches the higher rates to this RMS relative error.
_IMPAIRMENT_LEVEL, _MAX_RMS_ERROR = 0.15, 0.05


class SearchResult(NamedTuple):
    """The hypotheses that fit, the best first, and by which criterion."""

    hypotheses: list[Hypothesis]
    criterion: Criterion
    #: The counters that are never reset, if that is the mistake.
    counter: CumulativeCounters | None = None
    #: Fitted impairments that the counts allow, but do not identify.
    possible_causes: tuple[str, ...] = ()
    #: The fields of ``Check`` with the same names.
    resolution_db: float | None = None
    shift_db: float | None = None
    shift_interval_db: tuple[float, float] | None = None
    shift_fits: bool | None = None

    @property
    def is_statistical(self) -> bool:
        return self.criterion in ("counts", "scatter")


class HypothesisSearch:
    def __init__(self, predictor: Predictor, mistakes: list[Mistake]) -> None:
        self._predictor, self._predict, self._mistakes = predictor, predictor.predict, mistakes
        self._evidence, self._theories = predictor.evidence, predictor.theories
        self._common = [mistake for mistake in mistakes if mistake.is_common]

    def _select(
        self, group: list[Hypothesis], alternatives: Sequence[Hypothesis] = (), evidence: Evidence | None = None
    ) -> SearchResult:
        """Take the strictest tier by which any fits, and there the theory before ``group``."""
        evidence = evidence or self._evidence
        hypotheses = [*self._theories, *group, *alternatives]
        predicted = self._predict(hypotheses)
        # Equal misfits keep the order of the list, in which the common mistakes come first.
        losses = np.round(evidence.compute_losses(predicted.values), 6)
        for tier in evidence.criteria:
            fits = np.array([evidence.fits(criterion, predicted) for criterion in tier])
            for rows in np.split(np.arange(len(self._theories) + len(group)), [len(self._theories)]):
                if ranked := sorted(rows[fits[:, rows].any(axis=0)], key=losses.__getitem__):
                    # The best fit decides which criterion of the tier applies. The stricter ones count too.
                    index = fits[:, ranked[0]].argmax()
                    return SearchResult(
                        [hypotheses[row] for row in ranked if fits[: index + 1, row].any()], tier[index]
                    )
        return SearchResult([], tier[-1])

    def _filter(self, criterion: Criterion, group: list[Hypothesis], others: list[Hypothesis]) -> list[Hypothesis]:
        """Return the members of ``group`` that meet ``criterion`` in competition with ``others``, the best first."""
        predicted = self._predict([*group, *self._theories, *others])
        order = np.argsort(self._evidence.compute_losses(predicted.values[: len(group)]).round(6), kind="stable")
        return [group[row] for row in order[self._evidence.fits(criterion, predicted)[order]]]

    def _is_theory(self, result: SearchResult) -> bool:
        return bool(result.hypotheses) and result.hypotheses[0] in self._theories

    def _list_pairs(self) -> list[Hypothesis]:
        pairs = [first.combine(second) for first, second in combinations(self._common, 2)]
        return self._predictor.select_candidates([pair for pair in pairs if pair])

    def _drop_arbitrary_tails(self, result: SearchResult) -> SearchResult:
        """Under fading every curve ends as a power of the SNR, so some rare mistake matches the tail of any."""
        if result.criterion != "tail":
            return result
        hypotheses = [h for h in result.hypotheses if h.mistake in (Mistake(), *self._common) or not h.shape.fading]
        if hypotheses and not self._evidence.is_formula:
            # A curve that matches a mistake at its last point alone may merely cross it there.
            errors = self._evidence.compute_relative_errors(self._predict(hypotheses).values)[:, -2]
            is_supported = (np.abs(errors) <= TOLERANCE) | [
                h in self._theories or h.mistake.is_shift for h in hypotheses
            ]
            hypotheses = [*compress(hypotheses, is_supported)]
        return SearchResult(hypotheses, "tail" if hypotheses else self._evidence.criteria[-1][-1])

    def explain_formula(self) -> SearchResult:
        if (result := self._select([])).criterion == "digits":
            return result
        result = self._select(self._predictor.select_candidates(self._mistakes))
        if not (result := self._drop_arbitrary_tails(result)).hypotheses:
            result = self._select([*ShiftFit(self._predictor).hypotheses, *self._list_pairs()])
        return self._drop_arbitrary_tails(result)

    def explain_curve(self) -> SearchResult:
        evidence, fit = self._evidence, ShiftFit(self._predictor)
        # Any mistake that removes enough noise would explain a curve without errors.
        singles = self._predictor.select_candidates(self._mistakes) if evidence.values.any() else []
        result = self._drop_arbitrary_tails(self._select(singles, fit.hypotheses))
        shifts = self._filter(evidence.criteria[-1][-1], fit.hypotheses, singles)
        if shifts and result.is_statistical and all(mistake.is_shift for mistake, _ in result.hypotheses):
            # Given that a shift fits, its significance decides: zero is rejected, or accepted inside the interval.
            if not fit.passes_detection(self._predictor.theory_values).any():
                result = result._replace(hypotheses=self._filter(result.criterion, singles, fit.hypotheses))
            elif not self._is_theory(result) and (inside := fit.is_likely(self._predictor.theory_values)).any():
                result = result._replace(hypotheses=[*compress(self._theories, inside)])
        can_search = evidence.nonzero_snr_count >= MIN_SNRS_FOR_SEARCH
        if can_search and not self._is_theory(result) and result.criterion != "digits":
            if evidence.trials is None and (exact := self._filter("digits", fit.hypotheses, [])):
                result = SearchResult(exact, "digits")
            else:
                result = self._find_counter([*result.hypotheses, *shifts]) or result
        result = self._measure_shift(result, fit, bool(shifts))
        if result.counter or self._is_theory(result):
            return result
        result = self._apply_shift(result, fit, shifts)
        if result.hypotheses or not can_search:
            return result
        return self._find_pair_or_impairment(result, [*singles, *fit.hypotheses])

    def _find_pair_or_impairment(self, result: SearchResult, others: list[Hypothesis]) -> SearchResult:
        """Some of these would pass any test that estimates the scatter, so they need counts or all digits."""
        criterion = self._evidence.criteria[0][0]
        if not (matches := self._filter(criterion, self._list_pairs(), others)):
            impairments = [
                h for family in list_families(self._predictor.theory) for h in self._predictor.fit_family(family)
            ]
            matches = self._filter(criterion, impairments, others)
            causes = tuple(dict.fromkeys(mistake.description for mistake, _ in matches))
            # A tone, an echo or an IQ imbalance can give the same counts as a fitted impairment.
            if len(causes) != 1 or criterion != "digits":
                return result._replace(possible_causes=causes)
        return result._replace(hypotheses=matches, criterion=criterion)

    def _find_counter(self, alternatives: list[Hypothesis]) -> SearchResult | None:
        """The increments of a curve scatter widely, so a counter must also fit better than ``alternatives``."""
        if self._evidence.nonzero_snr_count < MIN_SCATTER_POINTS or not np.diff(self._evidence.snr_db).all():
            return None
        for counter, increments in self._evidence.undo_counters():
            if (result := self._select([], evidence=increments)).hypotheses and result.criterion != "tail":
                rates = self._predict([result.hypotheses[0], *alternatives]).values
                rates[0] = counter.accumulate_rates(rates[0], self._evidence)
                is_best = self._evidence.compute_losses(rates).argmin() == 0
                return result._replace(counter=counter) if is_best else None
        return None

    def _measure_shift(self, result: SearchResult, fit: ShiftFit, fits: bool) -> SearchResult:
        """For a computed curve, the interval holds the shifts that match its digits, or its last point to 1%."""

        def matches(rates: FloatArray) -> BoolArray:
            errors = np.abs(self._evidence.compute_relative_errors(rates))
            if result.criterion == "tail":
                return np.asarray(errors[:, -1] <= TOLERANCE)
            return np.asarray((errors <= bound_spline_error(rates)).all(axis=1))

        shifts = [mistake.offset_db for mistake, _ in result.hypotheses if mistake.is_shift and not result.counter]
        if shifts and not result.is_statistical:
            low, high = fit.find_interval(shifts[0], matches)
            shift_db, fits = (low + high) / 2 if math.isfinite(high - low) else shifts[0], True
        else:
            shift_db, fits = fit.hypotheses[0].mistake.offset_db, fits or bool(shifts)
            low, high = fit.find_interval(shift_db, partial(fit.is_likely, fits=fits))
            if fits and self._evidence.has_assumed_trials and high - low > _MAX_ASSUMED_WIDTH_DB:
                raise ValueError(
                    f"too little data: the curve has no counts, and errors at only {self._evidence.nonzero_snr_count} "
                    f"of its SNRs, so any shift from {low:+.2g} to {high:+.2g} dB fits. Give its bits, or more points"
                )
        if self._is_theory(result) and not result.counter and result.criterion != "tail":
            limits_db = fit.find_interval(shift_db, fit.passes_detection) if result.is_statistical else (low, high)
            result = result._replace(resolution_db=max(map(abs, limits_db)))
        return result._replace(shift_db=shift_db, shift_interval_db=(low, high), shift_fits=fits)

    def _apply_shift(self, result: SearchResult, fit: ShiftFit, shifts: list[Hypothesis]) -> SearchResult:
        """Keep a convention only inside the interval, at the estimate. Other mistakes must be as likely as a shift."""
        assert result.shift_db is not None and result.shift_interval_db is not None
        low, high = result.shift_interval_db

        def is_supported(hypothesis: Hypothesis) -> bool:
            predicted, values = self._predict([hypothesis, *fit.hypotheses]), self._evidence.values
            errors = self._evidence.compute_relative_errors(predicted.values[0])[values >= np.median(values)]
            is_doubtful = hypothesis.mistake.resembles_impairment and np.mean(errors**2) > _MAX_RMS_ERROR**2
            level = _IMPAIRMENT_LEVEL if is_doubtful else _SCATTER_LEVEL
            if result.criterion == "scatter" and not self._evidence.fits("scatter", predicted, level)[0]:
                return False
            return not result.is_statistical or fit.is_likely(predicted.values)[0]

        selected = [
            Hypothesis(replace(mistake, offset_db=result.shift_db) if mistake.is_shift else mistake, shape)
            for mistake, shape in result.hypotheses
            if (low <= mistake.offset_db <= high if mistake.is_shift else is_supported(Hypothesis(mistake, shape)))
        ]
        # One SNR shows no shape, and an unbounded interval no shift.
        is_determined = result.shift_fits and self._evidence.nonzero_snr_count > 1 and math.isfinite(high - low)
        if result.is_statistical and is_determined and not any(m.is_shift for m, _ in selected):
            selected += [Hypothesis(create_shift(result.shift_db), shape) for _, shape in shifts or fit.hypotheses]
        return result._replace(hypotheses=selected)
