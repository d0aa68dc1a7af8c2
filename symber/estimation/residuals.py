"""The residuals of a capture against its model.

The symbols are drawn from their posterior. If the model holds, the residuals are then white, Gaussian and independent
of the symbols. Residuals against decisions are none of these.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symber.estimation.likelihood import DELAYS, CaptureModel, Observations, Posterior
from symber.estimation.point_set import PointSet, SampleArray, power
from symber.numeric.line.mixture import IndexArray
from symber.utils.progress import track_progress

# A block fits into the cache. The overlap covers the symbols that interfere with it, and their interferers.
_BLOCK_SIZE, _OVERLAP = 1 << 14, 16
# Each pass cancels the ISI of the previous pass's symbols, until it changes by less than this fraction of the noise.
_MAX_PASSES, _ISI_TOLERANCE = 5, 2e-3
# A fixed seed makes a fit repeatable. A small one could equal that of the user's simulation, and repeat its noise.
_SEED = 0x5E1D_93A7_C40F_286B
# Residuals are clipped at this many standard deviations, so that one outlier does not dominate their power.
_CLIP_LEVEL = 12
#: The number of values that represent the distribution of an interference.
INTERFERENCE_SAMPLE_COUNT = 1024


class Residuals(NamedTuple):
    """The arrays are at unit energy, and in single precision to halve the memory."""

    points: PointSet
    #: The indices of the drawn points.
    symbols: NDArray[np.int32]
    #: The differences from the fitted points, without the ISI.
    errors: SampleArray
    #: ``errors`` without the phase noise.
    noise: SampleArray
    #: The mean squared distance from the ideal points.
    error_power: float
    #: The fraction of a small shift of the samples that appears in the residuals. The rest changes the drawn symbols.
    sensitivity: float

    @property
    def dimensions(self) -> int:
        return 1 + np.iscomplexobj(self.errors)

    @property
    def has_phase_noise(self) -> bool:
        return self.noise is not self.errors

    def sample_isi(self, taps: ArrayLike, delays: ArrayLike) -> SampleArray:
        """Return a column of values of the zero-mean ISI that these taps cause, at random positions of the capture."""
        indices = np.random.default_rng(_SEED).integers(len(self.symbols), size=(INTERFERENCE_SAMPLE_COUNT, 1))
        neighbours = self.points.coords[self.symbols.take(indices - np.asarray(delays), mode="wrap")]
        return np.asarray(((neighbours - self.points.mean) * np.asarray(taps)).sum(axis=1, keepdims=True))


def compute_residuals(
    points: PointSet, model: CaptureModel, samples: SampleArray, sent: IndexArray | None, symbol_variance: float
) -> Residuals:
    rng, count = np.random.default_rng(_SEED), len(samples)
    symbols = np.empty(count, np.int32)
    errors = np.empty(count, np.complex64 if np.iscomplexobj(samples) else np.float32)
    noise = np.empty_like(errors) if model.phase_variance else errors
    total, tap_power = 0.0, power(np.array(model.taps)).sum()
    for start in track_progress(range(0, count, _BLOCK_SIZE)):
        padded = slice(max(start - _OVERLAP, 0), start + _BLOCK_SIZE + _OVERLAP)
        core = slice(start - padded.start, start - padded.start + _BLOCK_SIZE)
        known = None if sent is None else sent[padded]
        block = samples[padded].astype(np.result_type(samples, float))
        data = Observations(points, block, known, np.zeros(len(block)) if known is None else points.coords[known])
        posterior = Posterior(model, data, data.find_candidates(model))
        for _ in range(_MAX_PASSES if known is None and tap_power else 0):
            if tap_power * power(posterior.means - data.means).mean() < _ISI_TOLERANCE * model.noise:
                break
            data = data._replace(means=posterior.means)
            posterior = Posterior(model, data, data.find_candidates(model))
        rows = slice(start, start + _BLOCK_SIZE)
        symbols[rows], errors[rows], noise[rows] = (values[core] for values in posterior.draw(rng))
        total += power(data.remove_gain(model)[core] - points.coords[symbols[rows]]).sum()
    limit = np.float32(_CLIP_LEVEL * model.compute_max_std(points))
    for residual in errors.view(np.float32), noise.view(np.float32):
        residual.clip(-limit, limit, out=residual)
    # The ISI of the first and the last samples comes from symbols that were not captured.
    inner = slice(max(DELAYS), min(DELAYS)) if tap_power else slice(None)
    noise_power = model.noise * (1 + np.iscomplexobj(samples)) / 2 + model.phase_variance
    sensitivity = max(1 - symbol_variance / noise_power, 0.2)
    errors = errors[inner]
    noise = noise[inner] if model.phase_variance else errors
    return Residuals(points, symbols[inner], errors, noise, total / count, sensitivity)
