"""Estimates the shift in dB between a user's result and the theory, with its interval.

The estimate minimises the deviance. The 95% interval is that of the profile likelihood: it holds the shifts whose
deviance exceeds the minimum by no more than chance. The demodulator is a nuisance parameter. The same likelihood
ratio tests the shift zero, with more power against a shift than the goodness-of-fit tests have.
"""

import math
from collections.abc import Callable

import numpy as np

from symber.diagnostics.deviance import BoolArray, compute_deviances
from symber.diagnostics.mistakes import create_shift
from symber.diagnostics.predictor import Hypothesis, Predictor
from symber.diagnostics.rate_models import ErrorRateModel
from symber.model.array_types import FloatArray

# The significance levels of the interval, and of the test that rejects the shift zero.
_INTERVAL_LEVEL, _DETECTION_LEVEL = 0.05, 0.003
# The shifts from which the search starts.
_COARSE_SHIFTS_DB = np.arange(-60, 60.1, 0.25)
# The distances from the estimate, each 2% above the last, at which the ends of the interval are sought.
_DISTANCES_DB = np.geomspace(1e-5, 25, 745)


class ShiftFit:
    """``hypotheses`` has the theory of each demodulator at its best shift. For a curve, the likeliest comes first."""

    def __init__(self, predictor: Predictor) -> None:
        self._tables, self._evidence = predictor.tables, (evidence := predictor.evidence)
        self._esn0_db = evidence.snr_db + predictor.esn0_offset_db
        coarse = self._tables.interpolate_coarse(predictor.theory, _COARSE_SHIFTS_DB[:, None] + self._esn0_db)
        start = create_shift(_COARSE_SHIFTS_DB[evidence.compute_losses(coarse).argmin()])
        self.hypotheses = [Hypothesis(start, shape) for _, shape in predictor.theories if predictor.has_table(shape)]
        self._minimize(evidence.compute_losses)
        if evidence.is_formula:
            return
        # The trials depend on the scatter about a first estimate, and give the weights for the final one. A shift takes
        # one degree of freedom from that scatter, along the slope of the log-rate, where a parabola would take three.
        predicted, (mistake, shape) = predictor.predict(self.hypotheses), self.hypotheses[0]
        slopes = np.diff(np.log(self._interpolate(shape, mistake.offset_db + np.array([-0.05, 0.05]))), axis=0).T
        self._trials, self._dispersion = evidence.get_trials(predicted, slopes.clip(max=-1e-9)), predicted.dispersion[0]
        if evidence.trials is not None or not evidence.fits("digits", predicted).any():
            self._minimize(lambda rates: self._compute_deviances(rates) @ self._trials.geometric_mean)
        deviances = self._compute_deviances(predictor.predict(self.hypotheses).values)
        self._minimum = (deviances @ self._trials.counts.T).min(axis=0)

    def _interpolate(self, shape: ErrorRateModel, shifts_db: FloatArray) -> FloatArray:
        return self._tables.interpolate_fine(shape, shifts_db[:, None] + self._esn0_db)

    def _compute_deviances(self, rates: FloatArray) -> FloatArray:
        return np.asarray(compute_deviances(self._evidence.get_observed(rates, self._trials), rates) / self._dispersion)

    def _minimize(self, compute_losses: Callable[[FloatArray], FloatArray]) -> None:
        """Narrow a grid about its best shift. Of several with the same loss, the middle one is taken."""
        results = []
        for mistake, shape in self.hypotheses:
            shift_db = mistake.offset_db
            for radius_db in 2 * 0.1 ** np.arange(7):
                shifts_db = shift_db + np.linspace(-radius_db, radius_db, 41)
                losses = np.nan_to_num(compute_losses(self._interpolate(shape, shifts_db)), nan=np.inf)
                shift_db = float(np.quantile(shifts_db[losses == losses.min()], 0.5, method="lower"))
            results.append((losses.min(), Hypothesis(create_shift(shift_db), shape)))
        self.hypotheses = [hypothesis for _, hypothesis in sorted(results, key=lambda result: result[0])]

    def is_likely(self, rates: FloatArray, fits: bool = True, level: float = _INTERVAL_LEVEL) -> BoolArray:
        """Return which rows of ``rates`` pass the likelihood-ratio test against the best shift at ``level``.

        Unless that shift ``fits``, the deviances are divided by their mean over the points (quasi-likelihood).
        """
        scale = 1 if fits else np.maximum(self._minimum / max(len(self._esn0_db) - 1, 1), 1)
        excess = (self._compute_deviances(rates) @ self._trials.counts.T - self._minimum) / scale
        return self._trials.compute_p_values(1, excess) >= level

    def passes_detection(self, rates: FloatArray) -> BoolArray:
        """Assumed trials may be too many, and keep the lower level of the goodness-of-fit tests."""
        level = self._trials.level if self._evidence.has_assumed_trials else _DETECTION_LEVEL
        return self.is_likely(rates, level=level)

    def find_interval(self, center_db: float, accepts: Callable[[FloatArray], BoolArray]) -> tuple[float, float]:
        """Return the range of shifts about ``center_db`` whose rows of error rates ``accepts`` passes."""

        def find_end(sign: int) -> float:
            largest = 0.0
            # Large distances need wide tables, and are tried only if the smaller ones are accepted.
            for batch in np.split(_DISTANCES_DB, np.searchsorted(_DISTANCES_DB, [1, 5])):
                masks = [accepts(self._interpolate(shape, center_db + sign * batch)) for _, shape in self.hypotheses]
                if (largest := batch.max(where=np.any(masks, axis=0), initial=largest)) < batch[-1]:
                    return center_db + sign * float(_DISTANCES_DB[largest < _DISTANCES_DB][0])
            return sign * math.inf

        return find_end(-1), find_end(1)
