"""Adaptive piecewise polynomial approximation.

Each panel is sampled at Chebyshev points that include its endpoints, so that a kink near an endpoint is detected. The
last Chebyshev coefficients estimate the error. Panels that fail are split, and each iteration samples in one call.

References:
    C. W. Clenshaw and A. R. Curtis, "A method for numerical integration on an automatic computer", Numer. Math. 2,
        197–205, 1960.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.errors import ConvergenceError
from symber.utils.progress import track_progress

NODES = chebyshev.chebpts2(17)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
#: Clenshaw–Curtis weights for the interval [−1, 1].
WEIGHTS = np.array([0 if n % 2 else 2 / (1 - n * n) for n in range(len(NODES))]) @ _TO_COEFFICIENTS
_MAX_ITERATIONS = 20
# A kink adds a few panels per iteration. A noisy function multiplies them, and this limit stops it.
_MAX_ADDED_PANELS = 3000


class Panels(NamedTuple):
    """``values`` has the axes panel, node and column."""

    low: FloatArray
    width: FloatArray
    values: FloatArray

    @property
    def nodes(self) -> FloatArray:
        return self.low[:, None] + self.width[:, None] * (NODES + 1) / 2

    @property
    def coefficients(self) -> FloatArray:
        return np.asarray(_TO_COEFFICIENTS @ self.values)

    @property
    def error(self) -> FloatArray:
        """The estimated error of the fit, for each panel and column."""
        return np.asarray(np.abs(_TO_COEFFICIENTS[-3:] @ self.values).sum(axis=1))

    @property
    def integral(self) -> FloatArray:
        return np.asarray(self.width / 2 @ (WEIGHTS @ self.values))

    def evaluate(self, x: FloatArray) -> FloatArray:
        """Evaluate the fit, with one row per x. The panels must be sorted and cover every x."""
        panel = np.clip(np.searchsorted(self.low, x, side="right") - 1, 0, None)
        basis = chebyshev.chebvander(2 * (x - self.low[panel]) / self.width[panel] - 1, len(NODES) - 1)
        return np.asarray(np.einsum("xn,xnc->xc", basis, self.coefficients[panel]))


def fit_piecewise(
    function: Callable[[FloatArray], FloatArray],
    low: FloatArray,
    width: FloatArray,
    needs_split: Callable[[Panels], NDArray[np.bool_]],
    parts: int,
) -> Panels:
    """Fit ``function``, which returns one row per x. Panels that ``needs_split`` marks are split into ``parts``."""
    accepted: Panels | None = None
    max_panels = len(low) + _MAX_ADDED_PANELS
    # Each iteration takes about half as long as the previous one.
    for _ in track_progress(range(_MAX_ITERATIONS), weights=0.5 ** np.arange(_MAX_ITERATIONS)):
        nodes = Panels(low, width, np.empty(0)).nodes
        panels = Panels(low, width, function(nodes.ravel()).reshape(*nodes.shape, -1))
        if accepted is not None:
            panels = Panels(*map(np.concatenate, zip(accepted, panels, strict=True)))
        split = needs_split(panels)
        if not split.any():
            return Panels(*(field[np.argsort(panels.low)] for field in panels))
        if len(split) + (parts - 1) * split.sum() > max_panels:
            break
        accepted, width = Panels(*(field[~split] for field in panels)), np.repeat(panels.width[split] / parts, parts)
        low = np.repeat(panels.low[split], parts) + width * np.tile(np.arange(parts), split.sum())
    raise ConvergenceError("the quadrature did not converge")
