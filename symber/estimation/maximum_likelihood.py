"""Maximum-likelihood estimation of the model of a capture, and selection of its significant impairments.

The outer product of the scores estimates the information (Berndt et al., 1974). It scales the search, and its inverse
is the covariance of the estimate.

References:
    E. R. Berndt, B. H. Hall, R. E. Hall and J. A. Hausman, "Estimation and inference in nonlinear structural models",
        Annals of Economic and Social Measurement 3(4), 653–665, 1974.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import chdtrc

from symber.estimation.initialization import MIN_NOISE, fit_least_squares, initialize_blind, is_isi_identifiable
from symber.estimation.likelihood import DELAYS, GAIN, NOISE, PHASE_NOISE, SKEW, CaptureModel, Observations, Posterior
from symber.estimation.point_set import PointSet, SampleArray, power
from symber.model.array_types import FloatArray
from symber.numeric.line.mixture import IndexArray

#: The parameters of a longer capture are estimated from this many segments of this length.
_SEGMENT_COUNT, _SEGMENT_LENGTH = 100, 1000
#: The probability that an impairment is reported for an ideal capture.
_SELECTION_LEVEL = 0.005
# The search has converged if an iteration moves no parameter by more than this many standard deviations.
_STEP_TOLERANCE = 0.2
_MAX_ITERATIONS, _MAX_EVALUATIONS = 20, 12
#: The likelihood is valid for phase noise up to about half a radian.
MAX_PHASE_VARIANCE = 0.25
# A sample is an outlier if its distance from the median exceeds the 99% quantile by this factor.
_OUTLIER_FACTOR = 3
_MIN_RARE_COUNT, _MAX_RARE_POINTS = 3, 16


class SampleSubset(NamedTuple):
    """The samples from which the parameters are estimated."""

    samples: SampleArray
    sent: IndexArray | None
    #: False for outliers, and for samples whose neighbours are missing.
    is_valid: NDArray[np.bool_]


def select_subset(samples: SampleArray, sent: IndexArray | None, segment_count: int = _SEGMENT_COUNT) -> SampleSubset:
    rows = np.arange(min(len(samples), segment_count * _SEGMENT_LENGTH))[None]
    if len(samples) > segment_count * _SEGMENT_LENGTH:
        starts = np.linspace(0, len(samples) - _SEGMENT_LENGTH, segment_count).astype(int)
        rows = starts[:, None] + np.arange(_SEGMENT_LENGTH)
    is_valid = np.zeros(rows.shape, dtype=bool)
    is_valid[:, max(DELAYS) : min(DELAYS)] = True
    values = samples[rows.ravel()].astype(np.result_type(samples, float))
    radii = np.abs(values - np.median(values.real) - (1j * np.median(values.imag) if np.iscomplexobj(values) else 0))
    indices, typical_radius = None if sent is None else sent[rows.ravel()], np.quantile(radii, 0.99)
    if indices is not None:
        # A point that is sent rarely, such as the pulse of OOK, is not an outlier.
        totals = np.bincount(indices)
        rare = np.flatnonzero((totals >= _MIN_RARE_COUNT) & (totals < len(indices) / 50))[:_MAX_RARE_POINTS]
        typical_radius = max([typical_radius, *(np.median(radii[indices == index]) for index in rare)])
    return SampleSubset(values, indices, is_valid.ravel() & (radii <= _OUTLIER_FACTOR * typical_radius))


class ModelEstimate(NamedTuple):
    model: CaptureModel
    #: The indices of the fitted parameters in the model's vector.
    free: list[int]
    #: Its rows and columns are zero for the parameters that were not fitted.
    covariance: FloatArray
    data: Observations
    #: The mean over the samples.
    log_likelihood: float
    #: The mean posterior variance of a symbol.
    symbol_variance: float
    #: Which of the samples of ``data`` were fitted.
    is_valid: NDArray[np.bool_]

    @property
    def sample_count(self) -> int:
        return int(np.count_nonzero(self.is_valid))

    @property
    def noise(self) -> float:
        """N0, corrected for the fitted degrees of freedom and for the residual ISI of uncertain symbols."""
        dimensions = self.data.dimensions
        unbiased = self.model.noise / (1 - len(self.free) / (dimensions * self.sample_count))
        residual_isi = float(power(np.array(self.model.taps)).sum()) * self.symbol_variance * 2 / dimensions
        return max(unbiased - residual_isi, unbiased / 2)


def _estimate_covariance(scores: FloatArray) -> FloatArray:
    # BLAS would start threads for this product, which only busy-wait.
    information = np.einsum("pn,qn->pq", scores, scores)
    norms = np.sqrt(np.diag(information)) + 1e-100
    scales = np.outer(norms, norms)
    # The regularisation keeps the inverse finite if two parameters are not identifiable.
    return np.asarray(np.linalg.inv(information / scales + 1e-9 * np.eye(len(norms))) / scales)


def _run_iteration(
    posterior: Posterior, is_valid: NDArray[np.bool_], free: list[int], covariance: FloatArray
) -> tuple[CaptureModel, float]:
    """Maximise the likelihood by L-BFGS-B for fixed candidates and neighbours. Return the model and the step size.

    The search runs over z, in units of standard deviations. Its matrix is triangular, so v depends only on z[0].
    """
    initial, cholesky = posterior.model.vector, np.linalg.cholesky(covariance)

    def build_model(z: FloatArray) -> CaptureModel:
        vector = initial.copy()
        vector[free] += cholesky @ z
        vector[PHASE_NOISE] = max(vector[PHASE_NOISE], 0)
        vector[NOISE] = np.clip(vector[NOISE], math.log(MIN_NOISE), 20)
        vector[[GAIN, SKEW]] = np.clip(vector[[GAIN, SKEW]], initial[[GAIN, SKEW]] - 2, initial[[GAIN, SKEW]] + 2)
        return CaptureModel.from_vector(vector)

    def compute_loss(z: FloatArray) -> tuple[float, FloatArray]:
        trial = Posterior(build_model(z), posterior.data, posterior.candidates) if z.any() else posterior
        gain = (trial.log_likelihoods - posterior.log_likelihoods)[is_valid].sum()
        return -gain, -np.einsum("pn,n->p", trial.scores, is_valid * 1.0)[free] @ cholesky

    # The trust region is one standard deviation of an estimate from a single sample.
    radius = math.sqrt(np.count_nonzero(is_valid))
    bounds = [(-radius, radius)] * len(free)
    if free[0] == PHASE_NOISE:
        low, high = (np.array([0, MAX_PHASE_VARIANCE]) - initial[PHASE_NOISE]) / cholesky[0, 0]
        bounds[0] = max(low, -radius), min(high, radius)
    options = {"gtol": _STEP_TOLERANCE / 2, "maxfun": _MAX_EVALUATIONS}
    z = minimize(compute_loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return build_model(z), float(np.abs(z).max())


def _maximize_likelihood(
    model: CaptureModel, data: Observations, is_valid: NDArray[np.bool_], free: list[int], max_iterations: int
) -> ModelEstimate:
    step_size = math.inf
    for iteration in range(max_iterations + 1):
        posterior = Posterior(model, data, data.find_candidates(model))
        covariance = _estimate_covariance(posterior.scores[free] * is_valid)
        if step_size < _STEP_TOLERANCE or iteration == max_iterations or model.noise < 2 * MIN_NOISE:
            break
        model, step_size = _run_iteration(posterior, is_valid, free, covariance)
        data = data._replace(means=posterior.means)
    padded = np.zeros((model.vector.size, model.vector.size))
    padded[np.ix_(free, free)] = covariance
    log_likelihood, symbol_variance = posterior.log_likelihoods[is_valid].mean(), posterior.variances[is_valid].mean()
    return ModelEstimate(model, free, padded, data, log_likelihood, symbol_variance, is_valid)


def fit_full_model(points: PointSet, subset: SampleSubset, max_iterations: int = _MAX_ITERATIONS) -> ModelEstimate:
    """Fit every impairment."""
    if subset.sent is None:
        model = initialize_blind(points, subset.samples, subset.is_valid)
    else:
        model = fit_least_squares(points, subset.samples, subset.sent, subset.is_valid)
    data = Observations(points, subset.samples, subset.sent, np.zeros_like(subset.samples))
    for _ in range(2):
        data = data._replace(means=Posterior(model, data, data.find_candidates(model)).means)
    if not is_isi_identifiable(points, data.means):
        model, data = model._replace(taps=(0j,) * len(DELAYS)), data._replace(fits_isi=False)
    required, impairments = data.list_parameters()
    free = sorted([*required, *(index for group in impairments for index in group)])
    return _maximize_likelihood(model, data, subset.is_valid, free, max_iterations)


def fit_reduced_model(full: ModelEstimate) -> ModelEstimate:
    """Keep the impairments that are significant in a Wald test, and fit again."""
    free, impairments = full.data.list_parameters()
    vector = full.model.vector
    for group in impairments:
        statistic = vector[group] @ np.linalg.solve(full.covariance[np.ix_(group, group)], vector[group])
        if chdtrc(len(group), statistic) < _SELECTION_LEVEL / len(impairments):
            free += group
    vector[[index for index in full.free if index not in free]] = 0
    model = CaptureModel.from_vector(vector)
    return _maximize_likelihood(model, full.data, full.is_valid, sorted(free), _MAX_ITERATIONS)
