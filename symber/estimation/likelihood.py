"""The model of a capture, and its likelihood.

A sample is G (e^(jθ) T(s) + T(Σ cₜ sₜ) + offset + noise), in the terms of ``Impairments``. The symbol s is unknown, so
the likelihood is a mixture over the points near the sample. Its neighbours sₜ enter by their posterior means.

The phase θ has a von Mises distribution with the concentration 1/v, which is nearly Gaussian. Let u be the sample over
G, minus the offset and the ISI. With m = T(s), q = 2 m* u / N0 and w = 1 + v q, the mean over θ is a ratio of two
Bessel functions I₀. For large arguments, its logarithm is

    F − ½ ln |w| + v (1/|w| − 1) / 8 − (|u|² + |m|²) / N0 − ln N0,   with F = (2 Re q + v |q|²) / (|w| + 1),

which is exact at v = 0. Given the symbol, θ has the mean arg w and the variance v / |w|.
"""

import cmath
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symber.estimation.point_set import PointSet, SampleArray, power
from symber.model.array_types import FloatArray
from symber.numeric.line.mixture import IndexArray

#: The delays of the symbols that may interfere: two precursors and three postcursors.
DELAYS = -2, -1, 1, 2, 3
#: The index of each parameter in ``CaptureModel.vector``. A complex one takes two entries: real, then imaginary.
PHASE_NOISE, NOISE, GAIN, SKEW, OFFSET = 0, 1, 2, 4, 6
TAPS = tuple(range(8, 8 + 2 * len(DELAYS), 2))
PARAM_COUNT = TAPS[-1] + 2
# Points further from a sample than this many standard deviations are omitted from its mixture.
_CUTOFF = 4.2


class CaptureModel(NamedTuple):
    phase_variance: float
    #: ln N0, at unit energy.
    log_noise: float
    log_gain: complex
    #: The imbalance is T(u) = u cosh(skew) + u* sinh(skew).
    skew: complex
    offset: complex
    taps: tuple[complex, ...] = (0j,) * len(DELAYS)

    @property
    def vector(self) -> FloatArray:
        rest = np.array([self.log_gain, self.skew, self.offset, *self.taps], dtype=complex)
        return np.concatenate([[self.phase_variance, self.log_noise], rest.view(float)])

    @classmethod
    def from_vector(cls, vector: FloatArray) -> "CaptureModel":
        log_gain, skew, offset, *taps = np.array(vector[GAIN:]).view(complex).tolist()
        return cls(float(vector[PHASE_NOISE]), float(vector[NOISE]), log_gain, skew, offset, tuple(taps))

    @property
    def noise(self) -> float:
        return math.exp(self.log_noise)

    def compute_max_std(self, points: PointSet) -> float:
        """Return the largest standard deviation of a sample about its point, along any direction."""
        return math.sqrt(self.noise / 2 + self.phase_variance * points.peak**2)

    def apply_imbalance(self, u: SampleArray, sign: int = 1) -> SampleArray:
        """Apply T, or with the sign −1 its inverse."""
        if not self.skew:
            return u
        cosh, sinh = cmath.cosh(self.skew), cmath.sinh(self.skew)
        if sign < 0:
            return (cosh.conjugate() * u - sinh * u.conj()) / (abs(cosh) ** 2 - abs(sinh) ** 2)
        return cosh * u + sinh * u.conj()


def _cast_like(value: Any, samples: SampleArray) -> Any:
    """Keep the arithmetic of real samples real."""
    return value if np.iscomplexobj(samples) else np.real(value)


class Observations(NamedTuple):
    """The samples, with the available information on their symbols."""

    points: PointSet
    samples: SampleArray
    #: The indices of the sent points, if they are known.
    sent: IndexArray | None
    #: The posterior means of the symbols.
    means: SampleArray
    #: Whether the taps are fitted. They are not identifiable if the symbols repeat with a short period.
    fits_isi: bool = True

    @property
    def dimensions(self) -> int:
        return 1 + np.iscomplexobj(self.samples)

    def list_parameters(self) -> tuple[list[int], list[list[int]]]:
        """Return the indices of the parameters that are always fitted, and those of each impairment."""
        linear = (OFFSET, *TAPS) if self.fits_isi else (OFFSET,)
        if self.dimensions == 1:
            return [NOISE, GAIN], [[index] for index in linear]
        imbalance = [] if self.points.is_collinear else [[SKEW], [SKEW + 1]]
        return [NOISE, GAIN, GAIN + 1], [[PHASE_NOISE], *imbalance, *([index, index + 1] for index in linear)]

    def compute_isi(self, model: CaptureModel) -> Any:
        """Return Σ cₜ sₜ."""
        taps = [(delay, _cast_like(tap, self.samples)) for delay, tap in zip(DELAYS, model.taps, strict=True) if tap]
        return sum((tap * np.roll(self.means, delay) for delay, tap in taps), np.zeros(1))

    def remove_gain(self, model: CaptureModel) -> SampleArray:
        return np.asarray(self.samples * _cast_like(cmath.exp(-model.log_gain), self.samples))

    def equalize(self, model: CaptureModel) -> SampleArray:
        """Return u: the samples without the gain, the offset and the ISI."""
        isi = model.apply_imbalance(self.compute_isi(model))
        return np.asarray(self.remove_gain(model) - _cast_like(model.offset, self.samples) - isi)

    def find_candidates(self, model: CaptureModel) -> IndexArray:
        """Return the indices of the points that may have been sent, along a new first axis."""
        if self.sent is not None:
            return self.sent[None]
        count = self.points.count_candidates(_CUTOFF * model.compute_max_std(self.points))
        if count >= len(self.points.coords):
            return np.arange(len(self.points.coords))[:, None]
        return self.points.lookup_nearest(model.apply_imbalance(self.equalize(model), -1), count)


class Posterior:
    """The posterior probability of each candidate point. Arrays are indexed by (candidate, sample)."""

    def __init__(self, model: CaptureModel, data: Observations, candidates: IndexArray) -> None:
        self.model, self.data, self.candidates = model, data, candidates
        self.u = data.equalize(model)
        self.m = model.apply_imbalance(data.points.coords)[candidates]
        self._distances = power(self.u - self.m) / model.noise
        logs = np.log(data.points.priors)[candidates] - self._distances
        if model.phase_variance:
            abs_w = self._abs_w
            logs += self._f - self._q.real - np.log(abs_w) / 2 + model.phase_variance / 8 * (1 / abs_w - 1)
        largest = logs.max(axis=0)
        weights = np.exp(logs - largest)
        total = weights.sum(axis=0)
        self.weights = weights / total
        log_area = data.dimensions * (model.log_gain.real + (model.log_noise + math.log(math.pi)) / 2)
        self.log_likelihoods = largest + np.log(total) - log_area

    @cached_property
    def _q(self) -> SampleArray:
        return np.asarray(self.m.conj() * (2 / self.model.noise * self.u))

    @cached_property
    def _w(self) -> SampleArray:
        return 1 + self.model.phase_variance * self._q

    @cached_property
    def _abs_w(self) -> FloatArray:
        # Opposite a point, w can vanish. The Bessel function does not grow there as its asymptote would.
        return np.asarray(np.maximum(np.sqrt(power(self._w)), self.model.phase_variance / 2))

    @cached_property
    def _f(self) -> FloatArray:
        return np.asarray((2 * self._q.real + self.model.phase_variance * power(self._q)) / (self._abs_w + 1))

    def _average(self, values: Any) -> SampleArray:
        return np.asarray((self.weights * values).sum(axis=0))

    @cached_property
    def means(self) -> SampleArray:
        return self._average(self.data.points.coords[self.candidates])

    @property
    def variances(self) -> FloatArray:
        """The posterior variances of the symbols."""
        return self._average(power(self.data.points.coords)[self.candidates]) - power(self.means)

    @cached_property
    def scores(self) -> FloatArray:
        """The derivatives of each sample's log-likelihood, with a row for each entry of the model's vector.

        The derivative by a complex parameter is that by its real part, plus j times that by its imaginary part.
        """
        model, data, u, m = self.model, self.data, self.u, self.m
        scores = np.zeros((PARAM_COUNT, len(u)))
        # The mean of e^(jθ), which is the derivative of the log-likelihood by q.
        rotation: Any = 1.0
        scores[NOISE] = self._average(self._distances) - data.dimensions / 2
        if data.dimensions == 2:
            v, q, abs_w = model.phase_variance, self._q, self._abs_w
            # The derivatives of |w| by v, and of the terms after F by |w|.
            dw_dv, slope = (q.real + v * power(q)) / abs_w, -(1 + v / (4 * abs_w)) / (2 * abs_w)
            rotation = self._w * ((1 + v * slope) / abs_w)
            df_dv = (power(q) - self._f * dw_dv) / (abs_w + 1)
            scores[PHASE_NOISE] = self._average(df_dv + slope * dw_dv + (1 / abs_w - 1) / 8)
            scores[NOISE] += self._average(q.real - (rotation.conj() * q).real)
        grad_u = 2 / model.noise * (self._average(rotation * m) - u)
        gradients = {GAIN: -grad_u * data.remove_gain(model).conj() - data.dimensions, OFFSET: -grad_u}
        cosh, sinh = cmath.cosh(model.skew), cmath.sinh(model.skew)
        if not data.points.is_collinear:
            coords, isi = data.points.coords, data.compute_isi(model)
            # T changes with the skew by sinh · u + cosh · u*.
            dm_dskew = (sinh * coords + cosh * coords.conj()).conj()[self.candidates]
            gradients[SKEW] = 2 / model.noise * self._average((rotation.conj() * u - m) * dm_dskew)
            gradients[SKEW] -= grad_u * (sinh * isi + cosh * isi.conj()).conj()
            grad_u = cosh.conjugate() * grad_u + sinh * grad_u.conj()
        for index, delay in zip(TAPS, DELAYS, strict=True):
            gradients[index] = -grad_u * np.roll(data.means, delay).conj()
        for index, score in gradients.items():
            scores[index] = score.real
            scores[index + 1] = score.imag
        return scores

    def draw(self, rng: np.random.Generator) -> tuple[IndexArray, SampleArray, SampleArray]:
        """Draw the symbol and θ of each sample. Return the point index, u − m, and the noise u − m e^(jθ)."""
        count = len(self.u)
        selection = (self.weights[:-1].cumsum(axis=0) < rng.random(count)).sum(axis=0), np.arange(count)
        indices = np.broadcast_to(self.candidates, self.weights.shape)[selection]
        m = self.model.apply_imbalance(self.data.points.coords)[indices]
        errors = self.u - m
        if not self.model.phase_variance:
            return indices, errors, errors
        std = np.sqrt(self.model.phase_variance / self._abs_w[selection])
        theta = np.angle(self._w[selection]) + std * rng.standard_normal(count)
        return indices, errors, self.u - m * np.exp(1j * theta)
