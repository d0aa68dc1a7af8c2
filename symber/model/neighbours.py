"""The nearest neighbours of a constellation, which dominate its errors at high SNR."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from symber.model.geometry import SeparableGeometry
from symber.model.modulation import Modulation, get_definition, get_geometry, rationalize_modulation

# The relative tolerances within which distances are equal, for points in double and in single precision.
_TOLERANCE, _FLOAT32_TOLERANCE = 1e-12, 1e-6


class Neighbours(NamedTuple):
    #: The minimum squared distance at unit energy between two points whose bits differ, with rationalized floats.
    squared_distance: Fraction
    #: The mean over the points of the fraction of differing bits, summed over the neighbours at that distance.
    weight: Fraction


def find_nearest_neighbours(modulation: Modulation, bit: int | None) -> Neighbours:
    """Find the nearest neighbours for one bit or for all. The sent points must be distinct and equiprobable."""
    rationalized = rationalize_modulation(modulation)
    definition, geometry = get_definition(rationalized), get_geometry(rationalized)
    order, candidates = geometry.order if bit is None else [geometry.order[bit]], []
    is_single = get_definition(modulation).real.is_single_precision
    for index in {index for index, _ in order}:
        points, priors, bits = geometry.alphabets[index]
        sent = np.flatnonzero(priors)
        selected_bits = bits[sent][:, [column for axis_index, column in order if axis_index == index]]
        differing = (selected_bits[:, None] != selected_bits).sum(axis=2)
        distances = np.where(differing > 0, np.abs(points[sent, None] - points[sent]), np.inf)
        if not differing.any():
            continue
        first, second = sent[list(np.unravel_index(distances.argmin(), distances.shape))]
        if isinstance(geometry, SeparableGeometry):
            axis = geometry.components[index]
            squared = (axis.positions[first] - axis.positions[second]) ** 2 / axis.energy
        else:
            coordinates = [column.values for column in (definition.real, definition.imag) if column]
            energy = sum((values[n] ** 2 for values in coordinates for n in sent), Fraction(0)) / len(sent)
            squared = sum((values[first] - values[second]) ** 2 for values in coordinates) / energy
        is_nearest = distances <= distances.min() * (1 + (_FLOAT32_TOLERANCE if is_single else _TOLERANCE))
        candidates.append(Neighbours(squared, Fraction(int(differing[is_nearest].sum()), len(sent) * len(order))))
    minimum = min((candidate.squared_distance for candidate in candidates), default=Fraction(0))
    weights = (weight for squared, weight in candidates if squared <= minimum * (1 + _TOLERANCE))
    return Neighbours(minimum, sum(weights, Fraction(0)))
