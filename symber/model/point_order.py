"""Validation that points are in the order which the name of their labeling assumes."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.model.errors import PointOrderError
from symber.model.formatting import format_value
from symber.model.labeling import Labeling
from symber.model.named_labelings import LABELING_NAMES, STANDARDS, format_labeling_name, get_canonical_name

# Distances within this relative tolerance are equal. It covers points in single precision.
_DISTANCE_TOLERANCE = 1e-6


def _find_neighbour_pairs(points: NDArray[np.complex128]) -> NDArray[np.intp]:
    """Return the edges of the relative neighbourhood graph: the pairs to both of which no third point is closer.

    Those are the consecutive points of a ring, and the horizontal and vertical neighbours of a grid.
    """
    scaled = points / np.abs(points).max()
    distances = np.abs(scaled[:, None] - scaled)
    detours = np.array([np.maximum(row, distances).min(axis=1) for row in distances])
    return np.argwhere(np.triu(detours >= distances * (1 - _DISTANCE_TOLERANCE), 1))


def _validate_real_order(name: str, levels: list[float]) -> None:
    # Mirroring keeps the structure of a labeling, but a standard also fixes the sign of each label's level.
    is_ascending = all(left <= right for left, right in pairwise(levels))
    is_mirrored = all(left >= right for left, right in pairwise(levels))
    if not is_ascending and (name in STANDARDS or not is_mirrored):
        raise PointOrderError(
            f"{format_labeling_name(name)} labeling requires points in ascending order, got {format_value(levels)}: "
            "sort them, or give the label of each point, as in Labeling([0, 1, 3, 2]) or --labeling 0,1,3,2"
        )


def _validate_complex_order(name: str, labels: tuple[int, ...], points: NDArray[np.complex128]) -> None:
    hint = "with the labeling 'natural', points[n] has the label n"
    if name in STANDARDS:
        raise PointOrderError(
            f"the labeling {name!r} cannot be combined with complex points: write 16qam:{name}; or {hint}"
        )
    for first, second in _find_neighbour_pairs(points):
        pair = f"points[{first}] = {points[first]:g} and points[{second}] = {points[second]:g} are neighbours"
        if name == "brgc" and (bit_count := (labels[first] ^ labels[second]).bit_count()) > 1:
            raise PointOrderError(
                f"Gray labeling requires neighbours to differ in one bit, but {pair} and would differ in {bit_count}: "
                f"reorder the points; or {hint}"
            )
        if name != "brgc" and second - first not in (1, len(points) - 1):
            raise PointOrderError(
                f"{format_labeling_name(name)} labeling requires complex points in their order around a ring, "
                f"but {pair}: reorder the points; or {hint}"
            )


def validate_point_order(labeling: Labeling, points: Sequence[complex]) -> None:
    """Raise PointOrderError if giving ``points[n]`` the n-th label would contradict ``labeling.name``."""
    if labeling.name is None:
        return
    if not any(point.imag for point in points):
        _validate_real_order(labeling.name, [point.real for point in points])
    elif labeling.name != "nbc":
        # Complex points have no order of their own, so natural labels are their indices by definition.
        _validate_complex_order(labeling.name, labeling.labels, np.array(points, dtype=complex))


def validate_row_order(row_labels: object, points: Iterable[Any]) -> None:
    """Validate the rows of a file against ``row_labels``, if that is the name of a labeling.

    ``"natural"`` is defined as the row index, so it fits any order.
    """
    name = row_labels.strip().lower() if isinstance(row_labels, str) else ""
    if name in LABELING_NAMES and get_canonical_name(name) != "nbc":
        values = list(map(complex, points))
        validate_point_order(Labeling(name, len(values)), values)
