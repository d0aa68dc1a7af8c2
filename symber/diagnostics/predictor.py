"""Evaluates hypotheses at the SNRs of a user's result, at the lowest precision that decides them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from symber.analysis.evaluators.factory import create_evaluator
from symber.diagnostics.evidence import Evidence, Predictions
from symber.diagnostics.mistakes import Mistake, MistakeFamily
from symber.diagnostics.rate_models import TINY, ErrorRateModel, SplineTables, bound_spline_error, is_on_circle
from symber.model.array_types import FloatArray
from symber.model.geometry import SeparableGeometry
from symber.model.modulation import get_geometry

# The relative error of the theory, for separable and for two-dimensional constellations.
_SEPARABLE_TOLERANCE, _PLANAR_TOLERANCE = 2e-9, 1e-7
# A candidate is within this factor at half of the points, or at the last. A coarse table adds this fraction of the
# logarithm of the error rate.
_MAX_CANDIDATE_RATIO, _COARSE_ERROR = 1.6, 0.02
# The exact demodulator is tried for up to this many levels on an axis: of the user's link, and of any other.
_MAX_LEVELS, _MAX_OTHER_LEVELS = 64, 16
# A parameter is fitted on at most this many points, and to this fraction of the grid step in which it lies.
_MAX_FITTED_POINTS, _FIT_TOLERANCE = 24, 1e-5
# Under fading, the errors come from below the highest mean SNR plus this.
_FADING_HEADROOM_DB = 9


class Hypothesis(NamedTuple):
    mistake: Mistake
    shape: ErrorRateModel


class Predictor:
    """``theories`` has the correct hypothesis for each demodulator, and ``theory_values`` their error rates."""

    def __init__(self, evidence: Evidence, theory: ErrorRateModel, esn0_offset_db: float) -> None:
        self.evidence = evidence
        self.theory = theory
        self.esn0_offset_db = esn0_offset_db
        self.tables = SplineTables()
        exact = replace(theory, kind="exact")
        shapes = [theory, exact] if theory.kind != "ser" and exact.is_supported else [theory]
        self.theories = [Hypothesis(Mistake(), shape) for shape in shapes]
        self.theory_values = np.array([self.evaluate(hypothesis, evidence.snr_db) for hypothesis in self.theories])

    def _get_esn0_db(self, mistake: Mistake, snr_db: FloatArray) -> FloatArray:
        return mistake.transform_snr(snr_db) + self.esn0_offset_db

    def evaluate(self, hypothesis: Hypothesis, snr_db: FloatArray) -> FloatArray:
        """Return the prediction of ``hypothesis`` without interpolation."""
        mistake, shape = hypothesis
        esn0_db = np.minimum(self._get_esn0_db(mistake, snr_db), shape.max_db if mistake.description else np.inf)
        return np.maximum(mistake.transform_rate(shape.build_curve(esn0_db)(esn0_db)), TINY)

    def interpolate_for_plot(self, hypothesis: Hypothesis, snr_db: FloatArray) -> FloatArray:
        mistake, shape = hypothesis
        shape = shape if self.has_table(shape) else replace(shape, kind="maxlog")
        # With impairments a fine table takes seconds, and a plot does not show the difference.
        interpolate = self.tables.interpolate_coarse if self.theory.impairments else self.tables.interpolate_fine
        return mistake.transform_rate(interpolate(shape, self._get_esn0_db(mistake, snr_db)))

    def has_table(self, shape: ErrorRateModel) -> bool:
        """A table of the exact demodulator takes too long for many levels, and in two dimensions except for PSK."""
        if shape.kind != "exact":
            return True
        if isinstance(axes := get_geometry(shape.modulation), SeparableGeometry):
            limit = _MAX_LEVELS if replace(shape, kind="maxlog") == self.theory else _MAX_OTHER_LEVELS
            return max(axis.M for axis in axes.components) <= limit
        return not create_evaluator(shape.modulation).is_expensive or is_on_circle(shape.modulation)

    def _is_candidate(self, mistake: Mistake, shape: ErrorRateModel) -> bool:
        evidence, nonzero = self.evidence, self.evidence.values > 0
        coarse = self.tables.interpolate_coarse(shape, self._get_esn0_db(mistake, evidence.snr_db[nonzero]))
        logarithms = np.log(evidence.values[nonzero])
        distances = np.abs(np.log(mistake.transform_rate(coarse)) - logarithms) - _COARSE_ERROR * np.abs(logarithms)
        is_close = distances < math.log(_MAX_CANDIDATE_RATIO)
        # A computed approximation need only be close at its end.
        return bool(is_close.mean() >= 0.5 or (is_close[-1] and evidence.trials is None))

    def select_candidates(self, mistakes: Sequence[Mistake]) -> list[Hypothesis]:
        """Return the mistakes that come close to the result, each for both demodulators."""
        hypotheses = [Hypothesis(mistake, mistake.transform_shape(self.theory)) for mistake in mistakes]
        candidates = [hypothesis for hypothesis in hypotheses if self._is_candidate(*hypothesis)]
        exact = [Hypothesis(m, replace(s, kind="exact")) for m, s in candidates if s.kind == "maxlog" and not s.bug]
        return candidates + [h for h in exact if h.shape.is_supported and self.has_table(h.shape)]

    def predict(self, hypotheses: Sequence[Hypothesis]) -> Predictions:
        """The values of the theory itself are computed, and all others interpolated."""
        esn0_db = np.array([self._get_esn0_db(mistake, self.evidence.snr_db) for mistake, _ in hypotheses])
        rates, dispersion = np.empty(esn0_db.shape), np.ones(esn0_db.shape)
        is_theory = np.array([hypothesis in self.theories for hypothesis in hypotheses])
        for shape in dict.fromkeys(shape for _, shape in hypotheses):
            has_shape = np.array([hypothesis.shape == shape for hypothesis in hypotheses])
            if (rows := has_shape & ~is_theory).any():
                rates[rows] = self.tables.interpolate_fine(shape, esn0_db[rows])
            if not self.evidence.is_formula:
                dispersion[has_shape] = self.tables.bound_dispersion(shape, esn0_db[has_shape])
        rates[is_theory] = self.theory_values[[self.theories.index(h) for h in hypotheses if h in self.theories]]
        tolerance = bound_spline_error(rates)
        is_planar = create_evaluator(self.theory.modulation).is_expensive
        tolerance[is_theory] = _PLANAR_TOLERANCE if is_planar else _SEPARABLE_TOLERANCE
        values = np.array([h.mistake.transform_rate(row) for h, row in zip(hypotheses, rates, strict=True)])
        multiplicities = np.array([[mistake.error_multiplicity] for mistake, _ in hypotheses])
        return Predictions(np.maximum(values, TINY), dispersion * multiplicities, tolerance)

    def fit_family(self, family: MistakeFamily) -> list[Hypothesis]:
        """Return the member of ``family`` that fits best, if it is a candidate."""
        full = self.evidence
        indices = np.unique(np.linspace(0, len(full.values) - 1, _MAX_FITTED_POINTS).round().astype(int))
        trials = None if full.trials is None else full.trials[indices]
        subset = Evidence(full.snr_db[indices], full.values[indices], full.rounding[indices], trials)

        def predict_rates(parameter: float) -> FloatArray:
            mistake = family.create_mistake(parameter)
            shape, esn0_db = mistake.transform_shape(self.theory), self._get_esn0_db(mistake, subset.snr_db)
            if shape.fading:
                return self.tables.interpolate_coarse(shape, esn0_db, esn0_db.max() + _FADING_HEADROOM_DB)
            return self.evaluate(Hypothesis(mistake, shape), subset.snr_db)

        def fit_parameter(correction: FloatArray | float) -> float:
            def compute_loss(parameter: float) -> float:
                return float(subset.compute_losses(correction * predict_rates(parameter)[None])[0])

            return float(minimize_scalar(compute_loss, bounds=bounds, options={"xatol": tolerance}).x)

        index = 1 + int(subset.compute_losses(np.array([*map(predict_rates, family.grid[1:])])).argmin())
        bounds = sorted(family.grid[[index - 1, min(index + 1, len(family.grid) - 1)]])
        tolerance = _FIT_TOLERANCE * (bounds[1] - bounds[0])
        parameter = fit_parameter(1)
        candidates = self.select_candidates([family.create_mistake(parameter)])
        if not (candidates and self.theory.fading):
            return candidates
        # The error of the coarse tables hardly changes with the parameter, and can be divided out.
        parameter = fit_parameter(self.evaluate(candidates[0], subset.snr_db) / predict_rates(parameter))
        return self.select_candidates([family.create_mistake(parameter)])[:1]
