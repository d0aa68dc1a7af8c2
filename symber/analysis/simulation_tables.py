"""Lookup tables that speed up a simulation without changing its result.

Each table answers only where the answer is certain. Elsewhere it holds ``UNRESOLVED``, and the direct method is used.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray

#: All its bits are set, so it survives a bitwise or with a label.
UNRESOLVED = -1
# A power of two, so that the interval of a uniform variable is found without rounding.
_SAMPLER_TABLE_SIZE = 4096
_GRID_MARGIN_SIGMAS = 4


class IndexSampler:
    """Draws the same indices as ``rng.choice(len(priors), count, p=priors)``, mostly without its binary search.

    A table has the inverse distribution function for each interval of the uniform variable on which it is constant.
    """

    def __init__(self, priors: FloatArray) -> None:
        self.cdf = np.cumsum(priors) / np.cumsum(priors)[-1]
        edges = np.arange(_SAMPLER_TABLE_SIZE + 1) / _SAMPLER_TABLE_SIZE
        first, last = self.cdf.searchsorted(edges[:-1], "right"), self.cdf.searchsorted(edges[1:], "left")
        self.table = np.where(first == last, first, UNRESOLVED)

    def draw_indices(self, rng: np.random.Generator, count: int) -> NDArray[np.intp]:
        uniform = rng.random(count)
        indices = self.table.take((uniform * _SAMPLER_TABLE_SIZE).astype(np.intp))
        unresolved = np.flatnonzero(indices == UNRESOLVED)
        indices[unresolved] = self.cdf.searchsorted(uniform[unresolved], "right")
        return indices


class DecisionTable:
    """The decided labels on a grid over one axis, for the cells in which no LLR can change its sign.

    The slope of an LLR is a difference of two means of points over σ², so it is at most their span over σ². A cell
    is resolved if the LLRs at its centre are too large to reach zero at that slope. This needs no threshold.

    ``demap`` returns the LLRs of coordinates. ``weights`` has each bit's value in a label, or 0 on another axis.
    """

    def __init__(
        self,
        points: FloatArray,
        sigma: float,
        cell_count: int,
        demap: Callable[[FloatArray], FloatArray],
        weights: NDArray[np.intp],
    ) -> None:
        span = float(np.ptp(points))
        margin = _GRID_MARGIN_SIGMAS * sigma + span / 16
        self.step = (span + 2 * margin) / cell_count
        # The first and the last cell are unbounded, and stay unresolved.
        self.origin = points.min() - margin - self.step
        llrs = demap(self.origin + self.step * (np.arange(cell_count) + 1.5))[:, weights > 0]
        # Half a step, and a margin for rounding errors.
        is_resolved = (np.abs(llrs) > 0.51 * self.step * span / sigma**2 + 1e-9).all(axis=1)
        labels = np.where(is_resolved, (llrs >= 0) @ weights[weights > 0], UNRESOLVED)
        self.labels = np.pad(labels, 1, constant_values=UNRESOLVED)

    def get_labels(self, y: FloatArray) -> NDArray[np.intp]:
        cells = np.clip((y - self.origin) * (1 / self.step), 0, len(self.labels) - 1)
        return np.asarray(self.labels.take(cells.astype(np.intp)))
