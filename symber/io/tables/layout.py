"""Locates the table among the rows of a file, and detects its orientation."""

import re

from symber.io.keywords import has_keyword
from symber.io.table import ERROR_VALUE, MISSING_VALUE, RawRow, RawTable, is_number

#: Longer tables need a power of two of rows, so that one with a missing row is not read as another constellation.
MAX_ARBITRARY_ROWS = 12
# A placeholder, or a number with stray punctuation, mojibake or a unit.
_INVALID_NUMBER = re.compile(
    rf"[+-]?{MISSING_VALUE}|{ERROR_VALUE}|[\Wâïˆ]*?[0-9]+(?:[.,][0-9]+)?(?:[^\w\s]*| ?[mμ]?[VW])"
)


def _starts_table(row: RawRow, min_count: int) -> bool:
    cells = row.filled_cells
    return row.number_count >= min_count and (is_number(cells[0]) or 2 * row.number_count > len(cells))


def _get_number_columns(row: RawRow) -> list[int]:
    return [n for n, cell in enumerate(row.cells) if is_number(cell)]


def _belongs_to_table(row: RawRow, first: RawRow) -> bool:
    """Return whether ``row``, above ``first``, is a data row with extra text cells or an invalid number."""
    if row.is_comment:
        return False
    if first.number_count >= 2 and _get_number_columns(row) == _get_number_columns(first):
        return True
    if len(row.filled_cells) != len(first.filled_cells):
        return False
    return not _has_column_name(row) if row.number_count else all(map(_INVALID_NUMBER.fullmatch, row.filled_cells))


def is_valid_point_count(count: int) -> bool:
    return count >= 2 and (count <= MAX_ARBITRARY_ROWS or count.bit_count() == 1)


def _find_missing_entry(rows: list[RawRow]) -> tuple[RawRow, int] | None:
    """Find the row and the column of an empty cell that would shift the later entries, or drop one."""
    columns = sorted(RawTable([], rows).filled_columns)
    if len(rows) == 1 and (numbers := _get_number_columns(rows[0])):
        columns = list(range(numbers[0], numbers[-1]))
    return next(((row, n) for n in columns for row in rows if not row.cell(n)), None)


def transpose_rows(rows: list[RawRow]) -> list[RawRow]:
    if missing := _find_missing_entry(rows):
        raise ValueError(f"{missing[0].location}: the value in column {missing[1] + 1} is missing")
    return [
        RawRow(f"{rows[0].location}, entry {n}", list(cells), line_number=rows[0].line_number, is_array_entry=True)
        for n, cells in enumerate(zip(*(row.filled_cells for row in rows), strict=True), 1)
    ]


def try_transpose(table: RawTable) -> RawTable | None:
    """Transpose a table that could have a column for each point, with optional row names. Otherwise return None."""
    count, widths = len(table.numeric_columns), {len(row.filled_cells) for row in table.rows}
    if count <= len(table.rows) or not is_valid_point_count(count) or _find_missing_entry(table.rows):
        return None
    rows = transpose_rows(table.rows) if widths in ({count}, {count + 1}) else []
    if widths == {count}:
        return RawTable(table.preamble, rows)
    return RawTable(rows[:1], rows[1:]) if rows and not rows[0].number_count else None


def find_table(rows: list[RawRow], first: int = 0) -> RawTable:
    """Split ``rows`` into preamble and data. The data start at the first numeric row from index ``first`` on."""
    candidates = list(enumerate(rows))[first:]
    min_count = 2 if any(row.number_count >= 2 for _, row in candidates) else 1
    starts = [n for n, row in candidates if _starts_table(row, min_count)]
    starts = starts or [n for n, row in candidates if row.number_count]
    if not starts:
        raise ValueError("found no row with numbers")
    start = starts[0]
    # A data row must not be mistaken for a title.
    while start > first and _belongs_to_table(rows[start - 1], rows[starts[0]]):
        start -= 1
    return RawTable(rows[:start], [row for row in rows[start:] if not row.is_comment])


def orient_table(table: RawTable) -> RawTable:
    """Transpose a table whose shape shows that it has a column for each point."""
    widths = {len(row.filled_cells) for row in table.rows}
    width, row_count = max(widths), len(table.rows)
    if row_count == 1 or (len(widths) == 1 and width > 2 * row_count and width.bit_count() == 1):
        return table._replace(rows=transpose_rows(table.rows))
    return table


def _has_column_name(row: RawRow) -> bool:
    return any(has_keyword(cell, "point", "label", "prior") for cell in row.cells)


def may_have_pandas_header(table: RawTable) -> bool:
    """Return whether the first row is 0, 1, …, as pandas names unnamed columns, and has no header above it."""
    cells = table.rows[0].filled_cells
    above = table.preamble[-1] if table.preamble else None
    has_header = above and not above.is_comment and _has_column_name(above) and len(above.cells) >= len(cells)
    return cells == [str(n) for n in range(len(cells))] and not has_header and not table.rows[0].is_array_entry
