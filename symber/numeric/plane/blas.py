"""Matrix products in blocks that BLAS computes on the calling thread.

At these sizes, more threads only busy-wait. The thread count is a process-wide setting, so it is not changed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray

# OpenBLAS starts threads for a product with more multiplications than this.
_MAX_MULTIPLICATIONS = 1 << 18


def matmul(left: NDArray[Any], right: NDArray[Any]) -> FloatArray:
    """Return ``left @ right``, computed in blocks of rows. The leading axes are those of ``left``."""
    rows = max(_MAX_MULTIPLICATIONS // max(right.shape[-2] * right.shape[-1], 1), 1)
    out = np.empty((*left.shape[:-1], right.shape[-1]))
    for start in range(0, left.shape[-2], rows):
        np.matmul(left[..., start : start + rows, :], right, out=out[..., start : start + rows, :])
    return out
