"""Samples in a table: one column, or I and Q, with an optional column of times or row numbers.

A small table is parsed by the general text reader. For a large one, that reader parses the first lines, and
``np.loadtxt`` reads the file with the delimiter that reproduces them. All later lines must have the same form.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.io.formats import text
from symber.io.formats.recordings import MAX_SAMPLES, check_sample_count
from symber.io.keywords import Roles, has_keyword
from symber.io.table import NON_FINITE, RawRow, RawTable, SizeLimitError, has_numeric_prefix, is_number, quote
from symber.io.tables import columns, headers, pandas_header, units
from symber.io.tables.layout import find_table, may_have_pandas_header, transpose_rows
from symber.io.tables.time_columns import check_iq_columns, is_time_column

#: Without a header, inferring the columns from their values needs this many rows.
MIN_UNNAMED_ROWS = 100
_HEAD_LINES = 200
# A few settings may precede the header as bare numbers.
_MAX_NUMERIC_TITLES = 10
_TITLE_HINT = "If it is a title, start it with #"
_COLUMNS_MESSAGE = (
    "expected one column of samples, or two that are named I and Q, with an optional time column before them. "
    "Two channels or polarisations need a file each"
)
_COMMENT = re.compile(rf"^\s*%.*|(?:^\s*|\s){text.HASH}.*")
# pandas writes NaN as "" in a table of one column.
_EMPTY_SAMPLE = re.compile(r'(?m)^""\r?\n(?="?[-+.(]*\d)')
_BLANK = " \t\r\n,;\x1a"
_DELIMITER = re.compile("[,;\t]")


class _SampleLayout(NamedTuple):
    table: RawTable
    #: The name of each column, with its unit. Empty without a header.
    names: dict[int, str]
    roles: dict[int, Roles]


def _has_row_numbers(table: RawTable) -> bool:
    cells = [row.cell(0) for row in table.rows]
    return table.width > 1 and any(cells == [str(start + n) for n in range(len(cells))] for start in (0, 1))


def _has_decimal_commas(table: RawTable) -> bool:
    """Return whether the rows that were split at a comma, as in 0,0123 or -1,5, are single numbers.

    A second column of integers would have no leading zeros, and it would have signs if the first has.
    """
    rows = [",".join(row.cells) for row in table.rows]
    if table.width != 2 or not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", row) for row in rows):
        return False
    if any(len(row.cells) == 2 and not row.is_comment for row in table.preamble):
        return False
    if any(re.search(r",0\d|^-\d+,\d*[1-9]", row) for row in rows):
        return True
    has_one_decimal = all(re.fullmatch(r"\d+,\d", row) for row in rows)
    if has_one_decimal and len(rows) >= MIN_UNNAMED_ROWS and not _has_row_numbers(table):
        raise ValueError(
            f"{table.rows[0].location}: {quote(rows[0])} is either one sample with a decimal comma or I and Q: "
            "write decimal points, or add the header I,Q"
        )
    return False


def find_sample_table(rows: list[RawRow]) -> RawTable:
    """Find the table, without the settings that oscilloscopes write left of it, as in "Source,CH1,,0.1,0.5"."""
    numeric_rows = [row for row in rows if row.number_count]
    width = next((index for row in numeric_rows[-1:] for index, cell in enumerate(row.cells) if cell), 0)
    settings = [row for row in numeric_rows if any(row.cells[:width])]
    if width < 2 or 2 * len(settings) > len(numeric_rows) or any(has_numeric_prefix(row.cell(0)) for row in settings):
        return find_table(rows)
    cleared = [
        row._replace(cells=[""] * width + row.cells[width:]) if row.number_count and any(row.cells[width:]) else row
        for row in rows
    ]
    return find_table(cleared)


def parse_text_table(data: bytes, max_rows: int) -> RawTable:
    content = text.decode_text(data)
    if match := _EMPTY_SAMPLE.search(content):
        line_number = content.count("\n", 0, match.start()) + 1
        raise ValueError(f"line {line_number}: a number is missing")
    table = find_sample_table(text.read_rows(data, False, max_rows))
    lines = text.split_lines(content)[: table.rows[-1].line_number]
    list(_strip_comments(lines, table))  # Raises for an empty row.
    if b"," in data and _has_decimal_commas(table):
        single = find_table(text.read_rows(data, True, max_rows))
        return single if single.width == 1 else table
    return table


def _drop_pandas_header(table: RawTable) -> RawTable:
    """Remove a first row 0 or 0,1 if it has an empty index name. Raise if it could be a header or a sample."""
    first, *rest = table.rows
    if not rest or not may_have_pandas_header(table) or headers.find_headers(table):
        return table
    if not first.cell(0):
        return table._replace(rows=rest)
    is_frequent_symbol = 20 * sum(row.cells == first.cells for row in rest) >= len(rest)
    if is_frequent_symbol or _has_row_numbers(table):
        return table
    raise pandas_header.create_ambiguity_error(first, "sample", "I,Q or sample")


def _parse_columns(table: RawTable) -> dict[int, NDArray[Any]]:
    return {n: np.array(columns.parse_levels(table.rows, n), object).astype(complex) for n in table.numeric_columns}


def _is_numeric(cell: str) -> bool:
    return bool(NON_FINITE.fullmatch(cell)) or is_number(cell)


def _check_finite(row: RawRow, cells: list[str]) -> None:
    for cell in filter(NON_FINITE.fullmatch, cells):
        raise ValueError(f"{row.location}: {quote(cell)} is NaN or infinite")


def _check_skipped_samples(table: RawTable) -> None:
    """Reject a corrupt row that would be skipped as a title, and a column of NaN that would be skipped as text."""
    titles = [row for row in table.preamble if not row.is_comment]
    numeric_titles = [row for row in titles if all(map(_is_numeric, row.filled_cells))]
    first = table.rows[0]
    for row in numeric_titles[-1:]:
        is_pandas_series_header = row.cells == ["", "0"] and first.cell(0) == "0"
        if (row is titles[-1] and not is_pandas_series_header) or len(numeric_titles) > _MAX_NUMERIC_TITLES:
            _check_finite(row, row.cells)
            raise ValueError(f"{row.location}: a number is missing, compared with {first.location}. {_TITLE_HINT}")
    for header, row in pairwise(titles[-2:]):
        has_decimal = re.search(r"\d[.,]\d", line := " ".join(row.cells))
        if table.width == 1 and has_decimal and re.fullmatch(r"\D+", "".join(header.cells)):
            raise ValueError(f"{row.location}: {quote(line)} is not a number. {_TITLE_HINT}")
    for index, cell in enumerate(first.cells):
        # A column of notes may start with "n/a" or "none".
        if not is_number(cell) and all(_is_numeric(row.cell(index)) for row in table.rows):
            _check_finite(first, [cell])


def _find_layout(table: RawTable) -> _SampleLayout:
    _check_skipped_samples(table)
    row_count = len(table.rows)
    if row_count <= 2 and len(table.numeric_columns) > 3 * (row_count - 1) and not headers.find_headers(table):
        table = table._replace(rows=transpose_rows(table.rows))
    table = _drop_pandas_header(table)
    header = headers.find_header(table)
    headers.check_empty_columns(table)
    columns.check_decimal_marks(table.rows, table.numeric_columns)
    first = table.rows[0]
    for row in table.rows:
        if row.number_count > len(first.filled_cells):
            raise ValueError(f"{row.location} has more cells than {first.location}")
    roles = {index: header.roles[index] if header else frozenset() for index in table.numeric_columns}
    return _SampleLayout(table, units.append_units(table, header) if header else {}, roles)


def _find_time_column(layout: _SampleLayout, values: dict[int, NDArray[Any]]) -> int | None:
    """Find the column of times or row numbers: one named as a time, or a non-decreasing first column."""
    _, names, roles = layout
    for index, column in values.items():
        if has_keyword(names.get(index, ""), "time") and is_time_column(column, index, is_named=True):
            return index
    first, *others = values
    if not others or "q" in roles[first] or (len(others) == 1 and "i" in roles[first] and "q" in roles[others[0]]):
        return None
    is_named = "counter" in roles[first] and roles[first] != headers.UNKNOWN
    is_testable = is_named or len(values[first]) >= MIN_UNNAMED_ROWS
    return first if is_testable and is_time_column(values[first], first, is_named) else None


def _select_samples(layout: _SampleLayout, values: dict[int, NDArray[Any]]) -> NDArray[Any]:
    """``values`` has each numeric column in full, so that the choice does not depend on the size of the table."""
    _, names, roles = layout
    time_index = _find_time_column(layout, values)
    indices = sorted((index for index in values if index != time_index), key=lambda index: "q" in roles[index])
    if not indices:
        raise ValueError("the table has a column of times, and none of samples")
    first, *others = (values[index] for index in indices)
    if others:
        is_iq = "i" in roles[indices[0]] and "q" in roles[indices[1]] if names else len(first) >= MIN_UNNAMED_ROWS
        if len(others) > 1 or not is_iq or first.imag.any() or others[0].imag.any():
            raise ValueError(_COLUMNS_MESSAGE)
        # The names x and y are also those of a time and a signal.
        if roles[indices[1]] != {"q"}:
            check_iq_columns({index: values[index] for index in indices})
    units.check_samples([names[index] for index in indices if names])
    return np.column_stack([first.real, others[0].real]).view(complex)[:, 0] if others else np.array(first)


def read_small_table(table: RawTable) -> NDArray[Any]:
    layout = _find_layout(table)
    return _select_samples(layout, _parse_columns(layout.table))


def _strip_comments(lines: Iterable[str], table: RawTable) -> Iterator[str]:
    """Yield the lines that have content, without their comments.

    pandas writes NaN as a row of only delimiters. Raise for one between the start of ``table`` and a later row.
    """
    start = (table.preamble[-1] if headers.find_headers(table) else table.rows[0]).line_number
    empty_line_number = 0
    for line_number, line in enumerate(lines, 1):
        content = _COMMENT.sub("", line) if "#" in line or "%" in line else line
        if content.strip(_BLANK):
            if empty_line_number:
                raise ValueError(f"line {empty_line_number}: a number is missing")
            yield content
        elif line_number > start and not empty_line_number and _DELIMITER.search(content):
            empty_line_number = line_number


def _normalize_lines(lines: Iterable[str], delimiter: str | None, table: RawTable, is_complex: bool) -> Iterator[str]:
    """Normalize the lines for ``np.loadtxt``. All must have the width and the decimal mark of ``table``."""
    replacements = {"\u2212": "-", '"': ""}
    if is_complex:
        replacements |= {"i": "j", " ": "" if delimiter else " "}
    if any(re.search(r"\d,\d", cell) for row in table.rows for cell in row.cells):
        # With decimal commas, a point might be a thousands separator.
        replacements |= {",": ".", ".": "?"}
    translation, max_cells = str.maketrans(replacements), table.width
    for line in lines:
        if len(line.rstrip(_BLANK).split(delimiter)) > max_cells:
            raise ValueError(f"{quote(line.strip())} has more cells")
        if not (normalized := line.translate(translation)).strip():
            raise ValueError(f"{quote(line.strip())} has no number")
        yield normalized


def _load_columns(lines: Iterable[str], delimiter: str | None, table: RawTable) -> dict[int, NDArray[Any]]:
    indices = table.numeric_columns
    is_complex = any(re.search("[ij]", row.cell(index)) for row in table.rows for index in indices)
    lines, dtype = _normalize_lines(lines, delimiter, table, is_complex), complex if is_complex else float
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        numbers = np.loadtxt(lines, dtype, comments=None, delimiter=delimiter, usecols=indices, ndmin=2)
    return dict(zip(indices, numbers.T, strict=True))


def _find_delimiter(lines: list[str], table: RawTable) -> str | None:
    """Find the delimiter with which ``np.loadtxt`` reproduces the values of ``table``."""
    expected = list(_parse_columns(table).values())
    for delimiter in (";", "\t", ",", None):
        with suppress(ValueError):
            if np.array_equal(list(_load_columns(lines, delimiter, table).values()), expected):
                return delimiter
    raise ValueError("a table as large as this must be plain CSV, with decimal numbers")


def read_large_table(path: Path, head: bytes) -> NDArray[Any]:
    with path.open(encoding=text.detect_encoding(head) or "utf-8", errors="replace") as stream:
        line_count = sum(block.count("\n") for block in iter(lambda: stream.read(1 << 20), ""))
        if line_count > MAX_SAMPLES + _HEAD_LINES:
            raise SizeLimitError(f"the file has {line_count:,} lines, past the limit of {MAX_SAMPLES:,}: give a part")
        stream.seek(0)
        head_lines = [stream.readline(text.MAX_BYTES // _HEAD_LINES // 2) for _ in range(_HEAD_LINES)]
        if not all(line.endswith("\n") for line in head_lines):
            raise ValueError("a table as large as this must have one sample on each line")
        layout = _find_layout(parse_text_table("".join(head_lines).encode(), _HEAD_LINES))
        # The table extends to the last of these lines, so all others are its preamble.
        content = list(_strip_comments(head_lines, layout.table))
        preamble_count = len(content) - len(layout.table.rows)
        delimiter = _find_delimiter(content[preamble_count:], layout.table)
        stream.seek(0)
        try:
            lines = islice(_strip_comments(stream, layout.table), preamble_count, None)
            values = _load_columns(lines, delimiter, layout.table)
        except ValueError as error:
            raise ValueError(f"a row is cut off, or is not like the first ones: {str(error)[:200]}") from None
    samples = _select_samples(layout, values)
    check_sample_count(len(samples))
    return samples
