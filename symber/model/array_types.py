"""Type aliases for arrays."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
#: The result of a function that returns a scalar for a scalar and an array for an array.
FloatOrArray = np.float64 | FloatArray
