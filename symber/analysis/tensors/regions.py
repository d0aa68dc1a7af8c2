"""Decision regions for the BER of tensors. The solver branches on its data, so it runs on the host."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.model.axis import Axis
from symber.model.exact_values import ExactValues
from symber.model.pattern import Pattern
from symber.numeric.line.mixture import MAX_GAIN, MIN_GAIN
from symber.numeric.line.solver import find_regions


def solve_regions(
    points: NDArray[Any], priors: NDArray[Any], gains: NDArray[Any], labels: Sequence[int], bit_count: int, exact: bool
) -> NDArray[Any]:
    """Return the regions for the likelihood exp(−gain (y − point)²), in the shape (gain, bit, point).

    The last axis holds the decision left of all thresholds (±1), then the sorted thresholds, padded with +inf. Invalid
    points or priors give NaN, since a traced call cannot raise.
    """
    points, priors = np.asarray(points), np.asarray(priors)
    result = np.full((len(gains), bit_count, len(points)), np.inf)
    if not (np.isfinite(points).all() and (priors >= 0).all()):
        return np.full_like(result, np.nan, points.dtype)
    order = np.argsort(points)
    positions, weights = (tuple(map(Fraction, values[order].tolist())) for values in (points, priors))
    columns = tuple(Pattern([labels[i] >> shift & 1 for i in order]) for shift in reversed(range(bit_count)))
    # An optimiser may move points arbitrarily close together, so the minimum gap of a Modulation is not applied.
    inputs = ExactValues(positions, True), ExactValues(weights, True)
    axis = Axis(positions, weights, columns, Fraction(0), Fraction(1), Fraction(1), inputs)
    gains = np.clip(np.nan_to_num(np.asarray(gains, float), nan=MAX_GAIN), MIN_GAIN, MAX_GAIN)
    with np.errstate(all="ignore"):
        for bit in range(bit_count):
            boundaries, result[:, bit, 0] = find_regions(axis, bit, gains, exact)
            result[:, bit, 1 : 1 + boundaries.shape[1]] = boundaries[:, : len(points) - 1]
        return result.astype(points.dtype)
