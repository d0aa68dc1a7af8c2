"""The labeled points of a constellation file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symber.io import constellation
from symber.model.definition import create_named_labeling
from symber.model.labeling import Labeling
from symber.model.named_labelings import LABELING_NAMES
from symber.model.point_order import validate_row_order

Columns = str | Sequence[str] | None
RowLabels = str | os.PathLike[str] | None


def split_column_roles(columns: Columns) -> Sequence[str] | None:
    return columns.split(",") if isinstance(columns, str) else columns


def resolve_row_labels(row_labels: str | os.PathLike[str], count: int) -> tuple[int, ...]:
    """Return the label of each of ``count`` rows, from a labeling name or a file."""
    if isinstance(row_labels, str) and row_labels.strip().lower() in LABELING_NAMES:
        return create_named_labeling(row_labels, count).labels
    if not os.path.exists(row_labels):
        raise ValueError(f"row_labels must be a file or one of {', '.join(LABELING_NAMES)}, got {str(row_labels)!r}")
    return Labeling(constellation.read_labels(Path(row_labels), count), count).labels


def read_labeled_points(path: Path, columns: Columns, row_labels: RowLabels) -> tuple[Labeling, Any, Any]:
    """Return the labeling, the points and the priors. Real points are sorted in ascending order."""
    points, labels, priors = constellation.read_constellation(path, split_column_roles(columns), row_labels is None)
    labels = labels if row_labels is None else resolve_row_labels(row_labels, len(points))
    validate_row_order(row_labels, points)
    rows = list(zip(points, labels or (), priors or [1] * len(points), strict=True))
    if not any(point.imag for point in points):
        rows.sort(key=lambda row: (row[0].real, row[1]))
    points, labels, priors = zip(*rows, strict=True)
    return Labeling(labels), np.array(points, dtype=object), np.array(priors, dtype=object)
