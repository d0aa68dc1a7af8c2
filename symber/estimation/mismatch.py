"""The effect of a model mismatch on the BER, estimated by a union bound over the nearest neighbours."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri

from symber.estimation.point_set import PointSet, power
from symber.estimation.residuals import Residuals
from symber.model.snr import NEPERS_PER_DB

#: BERs below this are not printed, so changes below it are ignored.
MIN_BER = 1e-15
#: A mismatch is relevant from this BER ratio, this equivalent SNR loss, or this fraction of the noise power on.
_MIN_BER_RATIO, _MIN_LOSS_DB, _MIN_POWER_FRACTION = 1.25, 0.1, 0.2
#: The false alarm probability of each of the eight kinds of test, before the relevance is considered.
WARNING_LEVEL = 0.0015
#: A mismatch can refute the predicted BER only if its p-value is below this level.
REFUTATION_LEVEL = 1e-4
_NEIGHBOUR_COUNT = 4


class ModelMismatch(NamedTuple):
    message: str
    #: The magnitude of the logarithm of the factor by which it changes the BER.
    log_ber_ratio: float
    #: Its fraction of the residual power.
    power_fraction: float = 0.0
    #: Whether it is a drift of the carrier phase, including a frequency offset.
    is_phase_drift: bool = False
    #: The logarithm of the BER with this mismatch, over the BER with Gaussian noise of the same total power.
    log_bias: float = 0.0
    #: The p-value of its test, with the Bonferroni correction for the variants of that test.
    p_value: float = 0.0

    def is_relevant(self, ber: float | None = None) -> bool:
        """If ``ber`` is None, only the BER ratio and the power fraction are considered."""
        threshold = math.log(_MIN_BER_RATIO)
        if ber is not None:
            # The logarithm of Q(x) falls by about (x² + 1) / 2 for each neper of the SNR.
            threshold = min(threshold, _MIN_LOSS_DB * NEPERS_PER_DB * (ndtri(ber) ** 2 + 1) / 2)
            threshold = max(threshold, math.log(MIN_BER / max(ber, 1e-300)))
        return bool(self.power_fraction > _MIN_POWER_FRACTION or self.log_ber_ratio > threshold)


class UnionBound:
    """The sum of the Gaussian tails beyond the boundaries between each point and its nearest neighbours."""

    def __init__(self, residuals: Residuals, extra_power: float = 0.0) -> None:
        """``extra_power`` is that of interference which the residuals exclude, and which counts as noise."""
        self.points: PointSet = residuals.points
        self.power = float(power(residuals.errors).mean(dtype=float)) + extra_power
        self._std = math.sqrt(self.power / residuals.dimensions)
        coords = self.points.coords
        distances, indices = (result[:, 1:] for result in self.points.query_nearest(coords, 1 + _NEIGHBOUR_COUNT))
        self._half_distances, self._normals = distances / 2, (coords[indices] - coords[:, None]) / distances
        #: The typical distance to a decision boundary, in standard deviations.
        self.margin = self.points.half_spacing / self._std

    def _compute_log_bound(self, shifts: Any, variances: Any, pseudo_variances: Any = 0.0) -> float:
        normal_shifts = (np.asarray(shifts)[..., None] * self._normals.conj()).real
        anisotropy = (np.asarray(pseudo_variances)[..., None] * self._normals.conj() ** 2).real
        stds = self._std * np.sqrt(np.maximum(np.asarray(variances)[..., None] + anisotropy, 1e-3))
        logs = log_ndtr((normal_shifts - self._half_distances) / stds) + np.log(self.points.priors)[:, None]
        return float(logsumexp(logs) - math.log(logs.size))

    def compute_log_ratio(self, shifts: Any = 0.0, variances: Any = 1.0) -> float:
        """Return |ln| of the bound with shifted points and scaled noise variances, relative to the ideal bound.

        The last axis of both arguments runs over the points, and an optional first axis over equiprobable cases.
        """
        return abs(self._compute_log_bound(shifts, variances) - self._compute_log_bound(0.0, 1.0))

    def estimate_noise_bias(self, variances: Any = 1.0, pseudo_variances: Any = 0.0) -> float:
        """Return ``log_bias`` for noise whose relative variance along a unit vector u is v + Re(p u*²).

        v is ``variances`` and p is ``pseudo_variances``, with the axes of ``compute_log_ratio``.
        """
        return self._compute_log_bound(0.0, variances, pseudo_variances) - self._compute_log_bound(0.0, 1.0)

    def estimate_shift_bias(self, shifts: Any) -> float:
        """Return ``log_bias`` for shifts of the points, whose power is part of that of the residuals."""
        shift_power = (power(np.asarray(shifts)) * self.points.priors).sum(axis=-1).mean()
        return self._compute_log_bound(shifts, 1 - shift_power / self.power) - self._compute_log_bound(0.0, 1.0)

    def compute_isotropic_log_ratio(self, size: float) -> float:
        """Return the log ratio if every point moves by the RMS distance ``size`` in a uniform direction."""
        directions = np.array([1, -1] if self.points.is_collinear else np.exp(2j * math.pi * np.arange(8) / 8))
        return self.compute_log_ratio(size * directions[:, None])
