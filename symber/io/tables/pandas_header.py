"""Decides whether a first row 0, 1, … is a point, or the header that pandas writes for unnamed columns."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

from symber.io.table import RawRow, RawTable, quote
from symber.io.tables.column_inference import is_row_index
from symber.io.tables.layout import is_valid_point_count, may_have_pandas_header

Result = TypeVar("Result")


def _is_regular(levels: Sequence[Any]) -> bool:
    """Return whether the levels are distinct, and either monotonic or equally spaced."""
    ascending = sorted(set(levels))
    is_monotonic = list(levels) in (ascending, ascending[::-1])
    return is_monotonic or (len(ascending) == len(levels) and len({b - a for a, b in pairwise(ascending)}) == 1)


def _starts_with_outlier(levels: Sequence[Any]) -> bool:
    """Return whether the first level duplicates another, or is the only one that breaks their order or spacing."""
    first, *rest = levels
    return first in rest or (len(rest) > 2 and _is_regular(rest) and not _is_regular(levels))


def _has_pandas_floats(table: RawTable) -> bool:
    """Return whether a column is written as 0.5 and 1.0, so that a first value of 0 would have been 0.0."""
    cells = ([row.cell(column) for row in table.rows] for column in table.numeric_columns)
    return any(all("." in cell for cell in column) and any(cell.endswith(".0") for cell in column) for column in cells)


def create_ambiguity_error(row: RawRow, item: str, example: str) -> ValueError:
    return ValueError(
        f"{row.location}: {quote(','.join(row.cells))} is either the first {item} or the header that pandas gives "
        f"to columns without names: put a header such as {example} above it or in its place"
    )


def parse_table(
    table: RawTable, parse: Callable[[RawTable], Result], get_points: Callable[[Result], Sequence[Any]]
) -> Result:
    """Apply ``parse`` to the table with or without its first row, or raise if both are plausible.

    The number of points must come out as a power of two, and the content must support that choice.
    """
    if len(table.rows) <= 2 or not may_have_pandas_header(table):
        return parse(table)
    first, *rows = table.rows
    body = table._replace(rows=rows)
    if not first.cell(0) and is_row_index(body, 0):
        return parse(body)
    if len(rows).bit_count() == 1:
        try:
            points = get_points(parse(table))
        except ValueError:
            try:
                return parse(body)
            except ValueError as error:
                raise ValueError(f"{error} ({first.location} was read as a pandas header)") from None
        if any(point.imag for point in points) or _starts_with_outlier([point.real for point in points]):
            return parse(body)
    elif len(table.rows).bit_count() == 1 or not is_valid_point_count(len(table.rows)):
        result = parse(table)
        points = get_points(result)
        has_outlier = _starts_with_outlier([point.real for point in points])
        if any(point.imag for point in points) or not (has_outlier or _has_pandas_floats(body)):
            return result
    raise create_ambiguity_error(first, "point", "point, or point,label,")
