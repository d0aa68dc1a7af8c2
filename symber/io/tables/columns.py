"""Parsers of a column in a given role. Each raises a ValueError with the location of an invalid cell."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise, product

from symber.io.table import RawRow, RepeatedLabelError, quote
from symber.utils import numerals
from symber.utils.numerals import ExactComplex

_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_padded(cell: str) -> bool:
    """Zero-padded digits are a label, never a level or a prior."""
    return re.fullmatch(r"0[0-9]+|0[bB][01]+", cell) is not None


def _require_cell(row: RawRow, column: int, role: str) -> str:
    if not row.cell(column):
        raise ValueError(f"{row.location}: the {role} is missing")
    return row.cell(column)


def is_monotonic(values: list[Fraction]) -> bool:
    return all(a <= b for a, b in pairwise(values)) or all(a >= b for a, b in pairwise(values))


def _resolve_thousands(rows: list[RawRow], column: int, values: list[Fraction]) -> list[Fraction]:
    """Resolve or reject a column such as -1,000 and 300, whose mark may be a thousands or a decimal separator."""
    cells = [row.cell(column) for row in rows]
    marked = [bool(re.search("[.,]", cell)) for cell in cells]
    max_unmarked = max((abs(value) for value, mark in zip(values, marked, strict=True) if not mark), default=0)
    marked_cells = [cell for cell, mark in zip(cells, marked, strict=True) if mark]
    # If every entry has the mark, the two interpretations differ only in scale.
    if not (marked_cells and max_unmarked and all(map(_GROUPED.fullmatch, marked_cells))):
        return values
    grouped = [1000 * value if mark else value for value, mark in zip(values, marked, strict=True)]
    if is_monotonic(grouped) and not is_monotonic(values) and max_unmarked >= 100:
        return grouped
    looks_decimal = "." in marked_cells[0] and not any(cell.endswith("0") for cell in marked_cells)
    if (looks_decimal and max_unmarked < 10) or (is_monotonic(values) and not is_monotonic(grouped)):
        return values
    n = marked.index(True)
    raise _create_thousands_error(rows[n], column, values[n])


def _create_thousands_error(row: RawRow, column: int, value: Fraction) -> ValueError:
    return ValueError(
        f"{row.location}: {quote(row.cell(column))} is either {float(value):g} or {1000 * value}: write the numbers "
        "without a thousands separator, or all with their decimals"
    )


def check_common_scale(rows: list[RawRow], column: int, other_values: Sequence[Fraction]) -> None:
    """Reject a column such as 1,000 and 2,000 if ``other_values``, in the same unit, are larger integers such as 50."""
    if all(_GROUPED.fullmatch(row.cell(column)) for row in rows) and all(v.denominator == 1 for v in other_values):
        values = parse_reals(rows, column, "point")
        if max(abs(v) for v in other_values) > max(Fraction(10), *(abs(v) for v in values)):
            raise _create_thousands_error(rows[0], column, values[0])


def parse_points(rows: list[RawRow], column: int, role: str = "point") -> list[Fraction | ExactComplex]:
    values = []
    for row in rows:
        cell = _require_cell(row, column, role)
        if is_padded(cell):
            raise ValueError(f"{row.location}: the {role} {quote(cell)} has leading zeros, as only labels do")
        if role == "angle":
            numerals.reject_percentage(cell, f"{row.location}: the angle", "degrees or radians")
        value = numerals.parse_point(cell) if role == "point" else numerals.parse_real(cell)
        if value is None:
            kind = "number" if role == "point" else "real number"
            raise ValueError(f"{row.location}: the {role} {quote(cell)} is not a finite {kind}")
        values.append(value)
    return values


def parse_reals(rows: list[RawRow], column: int, role: str) -> list[Fraction]:
    return _resolve_thousands(rows, column, [v for v in parse_points(rows, column, role) if isinstance(v, Fraction)])


def parse_levels(rows: list[RawRow], column: int) -> Sequence[Fraction | ExactComplex]:
    values = parse_points(rows, column)
    return values if ExactComplex in map(type, values) else parse_reals(rows, column, "point")


def parse_polar(
    rows: list[RawRow], radius_column: int, angle_column: int, in_degrees: bool
) -> tuple[ExactComplex, ...]:
    """Convert radii and angles to points. Sines and cosines are rounded to 15 decimals, which preserves symmetry."""
    angles = [math.radians(a % 360) if in_degrees else float(a) for a in parse_reals(rows, angle_column, "angle")]
    unit_vectors = [[Fraction(f"{f(a):.15f}") for f in (math.cos, math.sin)] for a in angles]
    radii = parse_reals(rows, radius_column, "radius")
    return tuple(ExactComplex(r * cos, r * sin) for r, (cos, sin) in zip(radii, unit_vectors, strict=True))


def parse_priors(rows: list[RawRow], column: int) -> list[Fraction]:
    values = parse_reals(rows, column, "prior")
    for row, prior in zip(rows, values, strict=True):
        if prior < 0:
            raise ValueError(f"{row.location}: the prior {float(prior):g} is negative")
    return values


def _parse_integer(row: RawRow, column: int, role: str) -> int:
    cell = _require_cell(row, column, role)
    value = numerals.parse_real(re.sub("^0[bB]", "", cell))
    if value is None or value.denominator != 1:
        raise ValueError(f"{row.location}: the {role} {quote(cell)} is not an integer")
    return int(value)


def _validate_labels(rows: list[RawRow], values: list[int], texts: list[str]) -> list[int]:
    # Check the range first: such a column may not hold labels at all, and the caller then adds a hint.
    max_label = 2 ** numerals.label_width(len(rows)) - 1
    for row, label, text in zip(rows, values, texts, strict=True):
        if not 0 <= label <= max_label:
            constraint = f"one of 0 to {max_label}, all in decimal or all in binary"
            raise ValueError(f"{row.location}: the label {quote(text)} is not {constraint}")
    locations: dict[int, str] = {}
    for row, label, text in zip(rows, values, texts, strict=True):
        if label in locations:
            raise RepeatedLabelError(f"{row.location}: the label {quote(text)} is repeated from {locations[label]}")
        locations[label] = row.location
    return values


def parse_labels(rows: list[RawRow], column: int) -> list[int]:
    """Parse decimal or binary labels. With more than two points, decimal labels include a digit 2, unlike binary."""
    values = [_parse_integer(row, column, "label") for row in rows]
    looks_binary = [set(str(value)) <= {"0", "1"} for value in values]
    # A mostly binary column counts as binary, so that the error names the invalid cell.
    if all(looks_binary) or 4 * sum(looks_binary) >= 3 * len(rows) > 12:
        values = [int(str(value), 2) if binary else -1 for value, binary in zip(values, looks_binary, strict=True)]
    return _validate_labels(rows, values, [row.cell(column) for row in rows])


def parse_bits(rows: list[RawRow], column: int) -> list[int]:
    values = [_parse_integer(row, column, "bit") for row in rows]
    for row, value in zip(rows, values, strict=True):
        if value not in (0, 1) or is_padded(row.cell(column)):
            raise ValueError(f"{row.location}: the bit {quote(row.cell(column))} is neither 0 nor 1")
    return values


def parse_bit_labels(rows: list[RawRow], columns: list[int]) -> list[int]:
    """The leftmost column is the most significant."""
    texts = ["".join(map(str, row)) for row in zip(*(parse_bits(rows, column) for column in columns), strict=True)]
    return _validate_labels(rows, [int(text, 2) for text in texts], texts)


def parse_counter(rows: list[RawRow], column: int) -> list[int]:
    """Parse row numbers, from 0 or 1, in any order: the table may have been sorted."""
    values = [_parse_integer(row, column, "row number") for row in rows]
    if min(values) not in (0, 1) or sorted(values) != list(range(min(values), min(values) + len(rows))):
        raise ValueError(f"{rows[0].location}: column {column + 1} does not count the rows")
    return values


def check_decimal_marks(rows: list[RawRow], columns: list[int]) -> None:
    """Reject a table with both decimal marks, since one of them might be a thousands separator."""
    first_cells: dict[str, tuple[str, str]] = {}
    for row, column, mark in product(rows, columns, ".,"):
        if mark not in first_cells and mark in (cell := row.cell(column)) and numerals.REAL.fullmatch(cell):
            first_cells[mark] = row.location, cell
    if len(first_cells) == 2:
        earlier, later = first_cells.values()
        raise ValueError(f"{later[0]}: {later[1]!r} and {earlier[1]!r} use different decimal marks")
