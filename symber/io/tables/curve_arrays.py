"""Extracts the columns of a curve from nested arrays and from JSON."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.io.table import format_cell, is_number
from symber.io.tables.curve_tables import MAX_POINTS, CurveColumn, CurveTable

# A matrix with more rows and more columns than this is not a table of curves.
_MAX_COLUMNS = 32


def _create_column(name: str, parent: str, values: Any) -> CurveColumn:
    if len(values) > MAX_POINTS:
        return CurveColumn(name, [], [], parent, is_skipped=True)
    cells = [format_cell(value) for value in values]
    return CurveColumn(name, cells, [f"entry {n}" for n in range(1, len(cells) + 1)], parent)


def _flatten_array(name: str, array: NDArray[Any], parent: str = "") -> Iterator[CurveColumn]:
    """Yield the vectors in an array, recursing into structs and cell arrays. Other values are skipped."""
    path = ".".join(filter(None, [parent, name]))
    if type(array) is not np.ndarray:
        return
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _flatten_array(field, array[field], path)
    elif array.dtype.hasobject:
        yield from _flatten_cell_array(name, array, parent)
    elif array.dtype.kind in "iuf":
        yield from _flatten_matrix(name, np.squeeze(array), parent)


def _flatten_cell_array(name: str, cells: NDArray[Any], parent: str) -> Iterator[CurveColumn]:
    if cells.size > 1 and all(np.size(entry) == 1 for entry in cells.flat):
        yield _create_column(name, parent, [np.asarray(entry).item() for entry in cells.flat])
    elif cells.size > _MAX_COLUMNS:
        yield CurveColumn(name, [], [], parent, is_skipped=True)
    else:
        for n, entry in enumerate(cells.flat, 1):
            yield from _flatten_array(f"{name}({n})" if cells.size > 1 else name, entry, parent)


def _flatten_matrix(name: str, matrix: NDArray[Any], parent: str) -> Iterator[CurveColumn]:
    """Yield the vectors along the longer axis: the columns, for a square matrix."""
    if matrix.ndim < 2:
        yield _create_column(name, parent, np.atleast_1d(matrix))
    elif matrix.ndim == 2 and min(matrix.shape) <= _MAX_COLUMNS:
        rows, columns = matrix.shape
        for n, vector in enumerate(matrix.T if rows >= columns else matrix, 1):
            yield _create_column(f"{name}({n})", parent, vector)
    else:
        yield CurveColumn(name, [], [], parent, is_skipped=True)


def _are_records(entries: list[Any]) -> bool:
    """Return whether the entries are the rows of one table. Objects that each hold a list are separate tables."""
    if not entries or not all(isinstance(entry, dict) for entry in entries):
        return False
    return not all(any(isinstance(field, list) for field in entry.values()) for entry in entries)


def _flatten_json(name: str, value: Any, parent: str = "") -> Iterator[CurveColumn]:
    """Yield the vectors in a JSON value, at any depth."""
    if not isinstance(value, dict | list):
        return
    path = ".".join(filter(None, [parent, name]))
    is_object = isinstance(value, dict)
    keys, entries = (list(value), list(value.values())) if isinstance(value, dict) else ([], value)
    # Such keys are SNRs or row numbers. Only the object's name shows which.
    has_numeric_keys = len(keys) > 1 and all(map(is_number, keys))
    are_records = _are_records(entries)
    if has_numeric_keys or (is_object and are_records):
        yield _create_column("keys", path, keys)
    if are_records:
        for field in dict.fromkeys(field for entry in entries for field in entry):
            yield from _flatten_json(field, [entry.get(field) for entry in entries], path)
    elif (has_numeric_keys or not is_object) and not any(isinstance(entry, dict | list) for entry in entries):
        yield _create_column(name, parent, entries)
    elif not is_object and all(isinstance(entry, list) for entry in entries) and len({*map(len, entries)}) == 1:
        vectors = zip(*entries, strict=True) if len(entries) >= len(entries[0]) else entries
        for n, vector in enumerate(vectors, 1):
            yield from _flatten_json(f"{name}({n})", list(vector), parent)
    else:
        for n, entry in enumerate(entries):
            yield from _flatten_json(keys[n] if is_object else str(n + 1), entry, path)


def parse_arrays(arrays: Mapping[str, NDArray[Any]]) -> CurveTable:
    columns = [column for name, array in arrays.items() for column in _flatten_array(name, array)]
    vectors = [column for column in columns if len(column.cells) > 1]
    if len({re.sub(r"\(\d+\)$", "", column.name) for column in vectors}) == 1:
        # The name of a single matrix does not describe its columns.
        skipped = [column for column in columns if column.is_skipped]
        return CurveTable([column._replace(base_name=None, parent="") for column in vectors] + skipped)
    return CurveTable(columns)


def _build_json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Reject a repeated key, of which ``json`` would keep only the last value."""
    if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"the JSON has the key {repeated[0]!r} twice in one object")
    return dict(pairs)


def _get_declared_roles(document: Any) -> dict[str, str]:
    """Read the keys with which the JSON of ``symber check`` states its type of SNR and its error rate."""
    keys = ("snr", "snr_type", ("esn0", "ebn0")), ("rate", "quantity", ("ber", "ser"))
    metadata = document if isinstance(document, dict) else {}
    return {role: metadata[key] for role, key, values in keys if metadata.get(key) in values}


def parse_json(content: str) -> CurveTable | None:
    if not re.match(r'\s*(\[\s*)*\{\s*"', content):
        return None
    decode = json.JSONDecoder(object_pairs_hook=_build_json_object).decode
    try:
        lines = [line for line in content.splitlines() if line.strip()]
        is_json_lines = len(lines) > 1 and all(line.startswith("{") and line.rstrip().endswith("}") for line in lines)
        document = [*map(decode, lines)] if is_json_lines else decode(content)
        return CurveTable(list(_flatten_json("", document)), declared_roles=_get_declared_roles(document))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"the JSON is damaged: {error}") from None
