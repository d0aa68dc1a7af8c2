"""The tests by which error counts fit a prediction, with known or with estimated numbers of trials.

The binomial deviance of a point is twice a log-likelihood ratio, and has about a χ² distribution. A prediction fits if
it passes four tests: of the sum of the deviances, of their smooth part, of an outlier, and of the excess of the sum
over that of the best prediction.

Without counts, the trials are those of a stopping rule "stop at E errors or N bits, but send at least B". Each rule is
weighted by the restricted likelihood of the scatter about a parabola, and by the probability of the points without
errors. The p-value of a test is the mean over the rules.

References:
    H. D. Patterson and R. Thompson, "Recovery of inter-block information when block sizes are unequal", Biometrika
        58(3), 545–554, 1971.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, softmax, xlogy

from symber.diagnostics.rate_models import TINY
from symber.model.array_types import FloatArray

BoolArray = NDArray[np.bool_]

# The significance level of each test, with counts and without. With few errors the true level is somewhat larger.
_LEVEL_WITH_COUNTS, _LEVEL_WITHOUT_COUNTS = 3e-4, 1.5e-3
# A point without errors is no degree of freedom if fewer errors than this are expected.
_MIN_EXPECTED_ERRORS = 0.05
# The smooth part of the residuals is a polynomial with this many terms.
_SMOOTH_TERMS = 3
# The rules: N over the minimum that the values allow, E, and B over the bits that E errors take at the first point.
_BIT_FACTORS, _ERROR_LIMITS, _BLOCK_FACTORS = np.logspace(0, 6, 25), np.geomspace(20, 2e6, 21), (5, 25, 125)
# The prior weights of a fixed number of bits, of stopping at errors, and of doing so only after a block.
_RULE_PRIORS = 0.4, 0.4, 0.2
_MAX_RULES = 60


class Trials(NamedTuple):
    """The numbers of trials at the points, in a row for each stopping rule, and the probabilities of the rules."""

    counts: FloatArray
    weights: FloatArray
    #: The index of a point that is tested separately.
    outlier: int | None = None

    @property
    def geometric_mean(self) -> FloatArray:
        return np.asarray(np.exp(self.weights @ np.log(np.maximum(self.counts, TINY))))

    @property
    def level(self) -> float:
        return _LEVEL_WITH_COUNTS if len(self.weights) == 1 else _LEVEL_WITHOUT_COUNTS

    def compute_p_values(self, degrees_of_freedom: NDArray[np.intp] | int, statistics: FloatArray) -> FloatArray:
        """Return the mean p-values of χ² statistics whose last axis runs over the rules."""
        return np.asarray(chdtrc(degrees_of_freedom, statistics.clip(0)) @ self.weights)


def compute_deviances(observed: FloatArray, predicted: FloatArray) -> FloatArray:
    """Return the deviance of each point for one trial."""
    expected, observed = np.clip(predicted, TINY, 1 - 1e-12), np.clip(observed, 0, 1)
    complement = (1 - observed) * (np.log1p(-np.minimum(observed, 1 - 1e-16)) - np.log1p(-expected))
    return np.asarray(2 * np.maximum(xlogy(observed, observed / expected) + complement, 0))


def _build_smooth_basis(values: FloatArray, snr_db: FloatArray) -> FloatArray:
    """Return powers of the amplitude for a steep curve, and else powers of the SNR in dB."""
    nonzero = values > 0
    is_steep = nonzero.any() and np.ptp(np.log10(values[nonzero])) > 0.15 * np.ptp(snr_db[nonzero])
    x = 10 ** ((snr_db - snr_db.max()) / 20) if is_steep else snr_db
    return np.vander((x - x.mean()) / (np.ptp(x) or 1), min(_SMOOTH_TERMS, len({*snr_db})))


def _list_stopping_rules(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the trials under each stopping rule, and its log-prior."""
    max_bits = _BIT_FACTORS[:, None] / values[values > 0].min()
    needed = _ERROR_LIMITS[:, None, None] / np.maximum(values, TINY)
    in_blocks = np.array([np.maximum(needed, size * needed.min(axis=2, keepdims=True)) for size in _BLOCK_FACTORS])
    limited = np.minimum(needed, max_bits), np.minimum(in_blocks, max_bits)
    # A rule that never reaches its error limit is one with a fixed number of bits.
    kinds = [max_bits * np.ones(len(values)), *(rules[np.ptp(rules, axis=-1) > 0] for rules in limited)]
    sizes = np.array([len(rules) for rules in kinds])
    return np.concatenate(kinds), np.repeat(np.log(_RULE_PRIORS / sizes.clip(1)), sizes)


def _fit_basis(basis: FloatArray, residuals: FloatArray, precisions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fit ``basis`` under each rule. Return its restricted log-likelihood and its coefficients."""
    information = np.einsum("ri,ia,ib->rab", precisions, basis, basis, optimize=True)
    information += 1e-13 * information * np.eye(basis.shape[1])
    coefficients = np.linalg.solve(information, ((precisions * residuals) @ basis)[..., None])[..., 0]
    terms = np.log(precisions) - precisions * (residuals - coefficients @ basis.T) ** 2
    return (terms.sum(axis=1) - np.linalg.slogdet(information)[1]) / 2, coefficients


def estimate_trials(
    snr_db: FloatArray,
    values: FloatArray,
    predicted: FloatArray,
    dispersion: FloatArray,
    rounding: FloatArray,
    basis: FloatArray | None,
) -> Trials:
    """Weight the stopping rules by the scatter about ``predicted``, less its projection on ``basis`` or a parabola."""
    counts, log_priors = _list_stopping_rules(values)
    variances = np.maximum(np.where(values > 0, values, predicted) * (1 - values), TINY) * dispersion
    # Rounding adds the variance of a uniform error, as fewer trials would.
    counts = 1 / (1 / counts + rounding**2 / (3 * variances))
    basis = _build_smooth_basis(values, snr_db) if basis is None else basis
    residuals = np.log(np.maximum(values, TINY) / predicted)
    # The inverse variances of the logarithms.
    precisions = np.maximum(counts * values**2 / variances, 1e-3)

    def weigh_rules(indices: NDArray[np.intp]) -> tuple[FloatArray, FloatArray]:
        log_likelihoods, coefficients = _fit_basis(basis[indices], residuals[indices], precisions[:, indices])
        fit = coefficients @ basis.T
        # A point without errors has the probability exp(−expected errors), and so bounds the trials from above.
        expected = (counts * predicted / dispersion * np.exp(fit.clip(max=0)))[:, values == 0].sum(axis=1)
        return softmax(log_priors + log_likelihoods - expected), ((residuals - fit) * np.sqrt(precisions))[:, indices]

    nonzero = np.flatnonzero(values > 0)
    weights, scores = weigh_rules(nonzero)
    # An outlier would inflate the scatter, so a point that fails by the scatter of the others is excluded from it.
    outlier, min_p_value = None, _LEVEL_WITHOUT_COUNTS / len(nonzero)
    deviances = compute_deviances(values, predicted) / dispersion
    for index in np.unique(nonzero[np.abs(scores).argmax(axis=1)]):
        other_weights = weigh_rules(nonzero[nonzero != index])[0]
        if (p_value := other_weights @ chdtrc(1, counts[:, index] * deviances[index])) < min_p_value:
            outlier, min_p_value, weights = int(index), p_value, other_weights
    # Rules of similar noise are merged into their likeliest. The rare noisy ones decide a test, and get small groups.
    order = np.argsort(np.log(counts).sum(axis=1))
    edges = np.searchsorted(np.cumsum(weights[order]), np.geomspace(1e-5, 1, _MAX_RULES)[:-1])
    groups = [group for group in np.split(order, np.unique(edges)) if weights[group].sum() > 0]
    selected = [group[weights[group].argmax()] for group in groups]
    return Trials(counts[selected], np.array([weights[group].sum() for group in groups]), outlier)


def compute_fit_p_values(
    snr_db: FloatArray,
    values: FloatArray,
    observed: FloatArray,
    predicted: FloatArray,
    dispersion: FloatArray,
    trials: Trials,
) -> FloatArray:
    """Return the smallest p-value of each row of ``predicted``. ``observed`` is ``values`` within its rounding."""
    unscaled = compute_deviances(observed, predicted)
    deviances = unscaled / dispersion
    excess = ((unscaled - unscaled[(unscaled @ trials.geometric_mean).argmin()]) / dispersion) @ trials.counts.T
    point_counts = ((values > 0) | (predicted * trials.geometric_mean > _MIN_EXPECTED_ERRORS)).sum(axis=1).clip(1)
    # The smooth part is the projection of the signed residuals on the basis, scaled by each point's precision.
    basis = _build_smooth_basis(values, snr_db)
    bases = np.linalg.qr(np.sqrt(trials.counts * values)[..., None] * basis)[0] * np.sqrt(trials.counts)[..., None]
    smooth = (np.tensordot(np.sign(observed - predicted) * np.sqrt(deviances), bases, (1, 1)) ** 2).sum(axis=2)
    tests = [(point_counts[:, None], deviances @ trials.counts.T), (1, excess), (basis.shape[1], smooth)]
    p_values = [trials.compute_p_values(*test) for test in tests]
    if (index := trials.outlier) is not None:
        p_values.append(len(values) * trials.compute_p_values(1, deviances[:, [index]] * trials.counts[:, index]))
    return np.asarray(np.min(p_values, axis=0))
