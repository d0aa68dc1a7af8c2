"""The probabilities and LLRs of an eye, in a normalized unit."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from symber.model.array_types import FloatArray
from symber.model.labeling import Labeling
from symber.numeric import unequal_noise
from symber.numeric.line.tails import normal_mass
from symber.numeric.unequal_noise import Levels
from symber.utils.progress import track_progress

_BLOCK_SIZE = 8192


class EyeModel:
    """The levels of an eye, centered on zero and scaled by a power of two. Samples and edges are in that unit."""

    def __init__(self, means: Sequence[float], sigmas: Sequence[float], labeling: Labeling, priors: Sequence[float]):
        self._center, self._scale = means[0] / 2 + means[-1] / 2, 2.0 ** math.frexp(max(sigmas))[1]
        self.levels = levels = Levels(self.normalize(means), np.array(sigmas) / self._scale, np.array(priors))
        #: The bits of the labels, with a row for each level.
        self.bits = np.transpose([pattern.bits for pattern in labeling.patterns]).astype(bool)
        is_sent = levels.priors > 0
        self._classes = [(levels.select(is_sent & ~bits), levels.select(is_sent & bits)) for bits in self.bits.T]

    def normalize(self, y: ArrayLike) -> FloatArray:
        return np.asarray((np.asarray(y) - self._center) / self._scale)

    def denormalize(self, y: FloatArray) -> FloatArray:
        return y * self._scale + self._center

    @cached_property
    def thresholds(self) -> list[FloatArray]:
        """The zeros of the LLR of each bit."""
        with np.errstate(all="ignore"):
            return [unequal_noise.find_thresholds(*pair) for pair in track_progress(self._classes)]

    def standardize_edges(self, edges: FloatArray) -> FloatArray:
        """Return −inf, ``edges`` and inf in standard deviations from the mean, with a row for each level."""
        ends = np.concatenate([[-np.inf], edges, [np.inf]])
        return np.asarray((ends - self.levels.means[:, None]) / self.levels.sigmas[:, None])

    def compute_masses(self, edges: FloatArray) -> FloatArray:
        """Return the joint probability of each level and each cell between ``edges``."""
        return np.asarray(self.levels.priors[:, None] * normal_mass(self.standardize_edges(edges)))

    def compute_densities(self, y: FloatArray) -> FloatArray:
        """Return the joint density of each level and each y."""
        means, sigmas, priors = (column[:, None] for column in self.levels)
        return np.asarray(priors / sigmas / math.sqrt(2 * math.pi) * np.exp(-(((y - means) / sigmas) ** 2) / 2))

    def sum_by_bit(self, by_level: FloatArray) -> FloatArray:
        """Sum the levels that share a value of a bit. The result has the axes cell, bit and value."""
        return np.stack([by_level.T @ ~self.bits, by_level.T @ self.bits], axis=-1)

    def compute_llrs(self, y: FloatArray) -> FloatArray:
        llrs = np.empty((len(y), len(self._classes)))
        with np.errstate(all="ignore"):
            for start in track_progress(range(0, len(y), _BLOCK_SIZE)):
                block = slice(start, start + _BLOCK_SIZE)
                for bit, pair in enumerate(self._classes):
                    llrs[block, bit] = unequal_noise.compute_llrs(*pair, y[block])
        return llrs
