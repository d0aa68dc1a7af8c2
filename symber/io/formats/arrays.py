"""Joins named arrays, from any format, as the columns of one table."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.io.keywords import get_allowed_roles
from symber.io.table import InputFormatError, RawRow, SizeLimitError, format_cell
from symber.io.tables.headers import ESSENTIAL
from symber.utils.numerals import label_width

# The 16 bits of the largest constellation, its coordinates, its priors and a few more.
_MAX_COLUMNS = 32
_POLAR = re.compile("(?<![a-z])(polar|angles?)(?![a-z])", re.IGNORECASE)


def _iter_leaves(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the leaf arrays of a struct, a record or a cell array, each with its innermost name."""
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _iter_leaves(field, array[field])
    elif array.dtype.hasobject and array.size:
        entries = [np.asarray(entry) for entry in array.flat]
        has_nested_cells = any(entry.dtype.hasobject and not entry.dtype.names for entry in entries)
        if has_nested_cells or len({entry.shape for entry in entries}) > 1:
            raise InputFormatError(
                f"{name} is nested or ragged: save matrices, as in save('c.mat', 'points', 'labels')"
            )
        yield from _iter_leaves(name, np.array(entries).reshape(*array.shape, *entries[0].shape))
    else:
        yield name, array


def _orient_matrix(name: str, array: NDArray[Any], max_rows: int) -> NDArray[Any]:
    """Return ``array`` as a matrix with one row per point. The orientation follows from its shape."""
    squeezed, name = np.squeeze(array), name or "the array"
    if squeezed.ndim not in (1, 2):
        raise InputFormatError(f"{name} has the shape {array.shape}: expected a list of points, or a row for each")
    matrix = squeezed.reshape(len(squeezed), -1)
    rows, columns = matrix.shape
    if columns > rows and (columns.bit_count() == 1 or columns > _MAX_COLUMNS):
        matrix = matrix.T
    if len(matrix) > max_rows or matrix.shape[1] > _MAX_COLUMNS:
        raise SizeLimitError(f"{name} has the shape {array.shape}, past the limit of {max_rows:,} × {_MAX_COLUMNS}")
    if matrix.dtype.kind in "fc" and not np.isfinite(matrix).all():
        raise InputFormatError(f"row {np.argwhere(~np.isfinite(matrix))[0, 0] + 1} of {name} is not a finite number")
    return matrix


def _is_metadata(name: str, array: NDArray[Any]) -> bool:
    """Return whether this is a named scalar, such as M or a title. Raise if it takes the place of a column."""
    roles = get_allowed_roles(name) or frozenset()
    text = str(array.item()) if array.size == 1 and array.dtype.kind in "US" else ""
    is_list = len(re.findall("[0-9]+", text)) > 1
    # Dropping the name of a distribution would leave uniform priors.
    is_distribution_name = roles == {"prior"} and text and not re.match("(?i)uniform|equ", text)
    if (is_list or is_distribution_name or not array.size) and roles & ESSENTIAL:
        raise InputFormatError(f"{name} is {'text' if array.size else 'empty'}: save one number per point, or omit it")
    return array.size <= 1 and bool(name)


def _duplicates_bits(name: str, matrix: NDArray[Any], bits: list[NDArray[Any]]) -> bool:
    """Return whether ``matrix`` repeats one of ``bits`` in decimal, under a name such as ``labels`` or ``Ldec``."""
    has_label_name = "label" in roles if (roles := get_allowed_roles(name)) else "l" in name.lower()
    return has_label_name and any(np.array_equal(matrix.ravel(), m @ 2 ** np.arange(m.shape[1])[::-1]) for m in bits)


def join_arrays(arrays: Mapping[str, NDArray[Any]], max_rows: int) -> list[RawRow]:
    """Join the arrays into rows. A matrix of bits holds the labels, and any other with two columns holds I and Q."""
    leaves = [leaf for name, array in arrays.items() for leaf in _iter_leaves(name, array) if not _is_metadata(*leaf)]
    matrices = [(name, _orient_matrix(name, array, max_rows)) for name, array in leaves]
    if len({len(matrix) for _, matrix in matrices}) > 1:
        lengths = ", ".join(f"{name} has {len(matrix)}" for name, matrix in matrices)
        raise InputFormatError(f"the variables differ in length ({lengths}): save only points, labels and priors")
    if polar := [name for name, matrix in matrices if matrix.shape[1] == 2 and _POLAR.search(name)]:
        raise InputFormatError(f"{polar[0]} has no angle unit: save two variables, radius and angle_deg or angle_rad")
    bit_flags = [1 < m.shape[1] == label_width(len(m)) and np.isin(m, (0, 1)).all() for _, m in matrices]
    bits = [matrix for (_, matrix), is_bits in zip(matrices, bit_flags, strict=True) if is_bits]
    columns, column_names = list[NDArray[Any]](), list[str]()
    for (name, matrix), is_bits in zip(matrices, bit_flags, strict=True):
        if is_bits or not _duplicates_bits(name, matrix, bits):
            columns += [c.real if c.dtype.kind == "c" and not c.imag.any() else c for c in matrix.T]
            width = matrix.shape[1]
            column_names += ["I", "Q"] if width == 2 and not is_bits else ["bit" if is_bits else name] * width
    rows = enumerate(zip(*columns, strict=True), 1)
    body = [RawRow(f"row {n}", list(map(format_cell, row)), is_array_entry=True) for n, row in rows]
    is_bare_table = len(matrices) == 1 and (len(columns) > 1 or not any(column_names))
    return body if is_bare_table else [RawRow("the names", column_names), *body]
