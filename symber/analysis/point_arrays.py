"""A constellation that is given as an array of points, in the order of their labels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.model.labeling import Labeling
from symber.model.limits import MAX_POINTS
from symber.model.modulation import Modulation
from symber.model.scalar_validation import validate_point_count, validate_power_of_two


def validate_point_shape(shape: tuple[int, ...], is_complex: bool) -> int:
    """Return the number of points."""
    if len(shape) != 1:
        raise ValueError(f"the points must have one axis, in the order of their labels, got the shape {shape}")
    if is_complex:
        return validate_power_of_two(shape[0], "the number of complex points", MAX_POINTS)
    return validate_point_count(shape[0], "the number of real points")


def build_point_modulation(points: NDArray[Any], priors: Any) -> Modulation:
    return Modulation(Labeling(range(validate_point_shape(points.shape, np.iscomplexobj(points)))), points, priors)


def compute_rms(modulation: Modulation) -> float:
    """Return the RMS value of the points in the unit in which they were given."""
    return math.hypot(*np.abs(modulation.points) * np.sqrt(modulation.priors))
