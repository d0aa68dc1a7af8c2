"""A user's result, and the criteria by which a predicted curve fits it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np

from symber.analysis.evaluators.approximation import TOLERANCE
from symber.diagnostics.deviance import BoolArray, Trials, compute_deviances, compute_fit_p_values, estimate_trials
from symber.diagnostics.rate_models import TINY
from symber.model.array_types import FloatArray

#: The scatter of a curve without counts is estimated from at least this many points. Fewer get an assumed error count.
MIN_SCATTER_POINTS, ASSUMED_ERRORS = 5, 100
#: An approximation may be within 1% down to this error rate only, as one with rounded constants is.
MIN_PRACTICAL_RATE = 1e-15
# An approximation must stay within 1% at this many final points.
_TAIL_POINTS = 4
# A value such as 1e-3 is a round number, and has not been rounded to one digit.
_MIN_DIGITS = 2

#: Within rounding; within 1% at high SNR; within binomial noise, with known or with estimated trials.
Criterion = Literal["digits", "tail", "counts", "scatter"]


class Predictions(NamedTuple):
    """Each array has a row for each hypothesis, and a column for each point."""

    values: FloatArray
    #: The variance of an error count over the binomial variance.
    dispersion: FloatArray
    #: The bound on the relative error of ``values``.
    tolerance: FloatArray


def estimate_rounding(values: FloatArray) -> FloatArray:
    """Return half a unit of the last digit of each value, as if all had the same number of digits or decimals."""
    decimals = [Decimal(f"{value:.15g}").normalize().as_tuple() for value in values.tolist() if value]
    digits = max((len(number.digits) for number in decimals), default=1)
    units = 10.0 ** (np.floor(np.log10(np.maximum(values, TINY))) + 1 - max(digits, _MIN_DIGITS))
    exponents = [int(number.exponent) for number in decimals]
    has_fixed_decimals = digits >= _MIN_DIGITS and exponents.count(min(exponents)) > 1
    return np.asarray(0.5 * np.maximum(units, 10.0 ** min(exponents) if has_fixed_decimals else 0))


class CumulativeCounters(NamedTuple):
    """The counters that a simulation accumulates over ascending SNRs, though it should reset them at each."""

    errors: bool
    bits: bool

    def get_trials(self, evidence: "Evidence") -> tuple[FloatArray, FloatArray]:
        """Return the trials of each SNR, and the divisors of its errors. Unknown trials are taken as equal."""
        ones = np.ones(len(evidence.values))
        divisors = evidence.trials
        if divisors is None:
            divisors = ones.cumsum() if self.bits else ones
        return np.diff(divisors, prepend=0) if self.bits else divisors, divisors

    def accumulate_rates(self, rates: FloatArray, evidence: "Evidence") -> FloatArray:
        trials, divisors = self.get_trials(evidence)
        return np.asarray(((rates * trials).cumsum() if self.errors else rates * trials) / divisors)


@dataclass(frozen=True)
class Evidence:
    """A user's result at ascending SNRs. Only a curve with counts has ``trials``."""

    snr_db: FloatArray
    values: FloatArray
    rounding: FloatArray
    trials: FloatArray | None = None
    is_formula: bool = False
    #: Whether trials were given that are inconsistent with the rates.
    has_unused_trials: bool = False

    @property
    def criteria(self) -> list[list[Criterion]]:
        """In tiers, the strictest first. A curve without counts may have been computed or simulated."""
        if self.trials is not None:
            return [["counts"]]
        return [["digits"], ["tail"] if self.is_formula else ["tail", "scatter"]]

    @property
    def nonzero_snr_count(self) -> int:
        return len({*self.snr_db[self.values > 0]})

    @property
    def has_assumed_trials(self) -> bool:
        return self.trials is None and int(np.count_nonzero(self.values)) < MIN_SCATTER_POINTS

    def undo_counters(self) -> Iterator[tuple[CumulativeCounters, "Evidence"]]:
        """Yield the increments at each SNR, for each set of counters whose accumulation could give these values."""
        for counter in CumulativeCounters(True, False), CumulativeCounters(True, True), CumulativeCounters(False, True):
            trials, total = counter.get_trials(self)
            errors, rounding = self.values * total, self.rounding * total
            if counter.errors:
                errors, rounding = np.diff(errors, prepend=0), rounding + np.append(0, rounding[:-1])
            rounding = rounding + 1e-14 * self.values * total
            if errors[0] > 0 and ((trials > 0) & (errors >= -rounding) & (errors <= trials)).all():
                rates = np.where(errors > rounding / 2, errors, 0) / trials
                yield counter, Evidence(self.snr_db, rates, rounding / trials, None if self.trials is None else trials)

    def _clip_to_rounding(self, predicted: FloatArray) -> FloatArray:
        """Return the values nearest to ``predicted`` that round to the user's."""
        return np.asarray(np.clip(predicted, self.values - self.rounding, self.values + self.rounding))

    def compute_relative_errors(self, predicted: FloatArray) -> FloatArray:
        """Return the relative errors that rounding does not account for."""
        return np.asarray(self._clip_to_rounding(predicted) / np.maximum(predicted, TINY) - 1)

    @property
    def _trials_per_error(self) -> FloatArray:
        return np.asarray(1 / np.maximum(self.values, self.values.min(where=self.values > 0, initial=1)))

    def compute_losses(self, predicted: FloatArray) -> FloatArray:
        """Return a loss for each row that needs no estimate of the trials. That of a formula is at its highest SNRs."""
        if self.is_formula:
            errors = self.compute_relative_errors(predicted)[:, -_TAIL_POINTS:]
            return np.asarray((np.log1p(errors.clip(-1 + 1e-16)) ** 2).sum(axis=1))
        trials = self._trials_per_error if self.trials is None else self.trials
        return np.asarray(compute_deviances(self._clip_to_rounding(predicted), predicted) @ trials)

    def get_trials(self, predicted: Predictions, basis: FloatArray | None = None) -> Trials:
        """Return the trials. Without counts, they are estimated from the scatter about the best prediction."""
        if self.trials is not None:
            return Trials(self.trials[None], np.ones(1))
        if self.has_assumed_trials:
            # Beside a point without errors, the last one with errors has few.
            max_trials = np.inf if self.values.all() else self._trials_per_error.max()
            return Trials(np.minimum(ASSUMED_ERRORS * self._trials_per_error, max_trials)[None], np.ones(1))
        best = self.compute_losses(predicted.values).argmin()
        rounding = self.rounding + predicted.tolerance[best] * self.values
        rates, dispersion = predicted.values[best], predicted.dispersion[best]
        return estimate_trials(self.snr_db, self.values, rates, dispersion, rounding, basis)

    def get_observed(self, predicted: FloatArray, trials: Trials) -> FloatArray:
        """Return the values from which deviances are computed. Estimated trials allow for the rounding already."""
        return self._clip_to_rounding(predicted) if len(trials.weights) == 1 else self.values

    def fits(self, criterion: Criterion, predicted: Predictions, min_p_value: float = 0) -> BoolArray:
        """Return for each row of ``predicted`` whether it meets ``criterion``."""
        values, dispersion, tolerance = predicted
        if criterion in ("counts", "scatter"):
            trials = self.get_trials(predicted)
            observed = self.get_observed(values, trials)
            p_values = compute_fit_p_values(self.snr_db, self.values, observed, values, dispersion, trials)
            return p_values >= max(trials.level, min_p_value)
        errors = self.compute_relative_errors(values)
        if criterion == "digits":
            return np.asarray((np.abs(errors) <= tolerance).all(axis=1))
        is_close = np.abs(errors) <= TOLERANCE
        if self.is_formula:
            practical = is_close[:, self.values >= MIN_PRACTICAL_RATE][:, -_TAIL_POINTS:]
            return np.asarray(is_close[:, -_TAIL_POINTS:].all(axis=1) | (practical.sum(axis=1) == _TAIL_POINTS))
        # Over the last half of a computed curve, the error keeps its sign and shrinks to below 1%. Scatter would not.
        tail_length = max(_TAIL_POINTS, math.ceil(len(self.values) / 2))
        tail = np.where(np.abs(errors) > tolerance, errors, 0)[:, -tail_length:]
        shrinks = (np.diff(np.abs(tail), axis=1) <= 0).all(axis=1) & is_close[:, -1]
        keeps_sign = (tail >= 0).all(axis=1) | (tail <= 0).all(axis=1)
        return np.asarray(shrinks & keeps_sign & (len(self.values) >= MIN_SCATTER_POINTS) & self.values.all())
