"""The named columns of a curve file, and their extraction from rows of cells."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from symber.io.keywords import SNRS, ParsedName, parse_name, split_words
from symber.io.table import RawRow, RawTable, has_numeric_prefix, is_number
from symber.io.tables import headers
from symber.io.tables.layout import find_table, may_have_pandas_header, transpose_rows

NO_DATA_MESSAGE = "found no row with an SNR and an error rate, such as 6,2.4e-3"
MAX_POINTS = 2000
_FRAME_SIZE = re.compile(r"Info\. bits \(K(?:_info)?\)\W*=\W*(\d+)|Info\. bits\W*=\W*(\d+)")
_UNIT = re.compile(r"[(\[]?(dBm?|%|lin\w*|ratio|[x×]?10[-^*]+\w|1e-\d)[)\]]?")


class CurveColumn(NamedTuple):
    #: None if the table has no header.
    base_name: str | None
    cells: list[str]
    #: The location of each cell, as in "line 3".
    locations: list[str]
    #: The dotted path of the enclosing structs or JSON objects.
    parent: str = ""
    #: Whether this is an array that was not read, because of its size or shape.
    is_skipped: bool = False

    @property
    def is_numeric(self) -> bool:
        return any(map(has_numeric_prefix, self.cells))

    @property
    def name(self) -> str:
        return f"{self.parent}.{self.base_name}" if self.parent else self.base_name or ""

    @property
    def parsed_name(self) -> ParsedName:
        """The parsed base name or, if that is unknown, the parsed full path."""
        base, full = parse_name(self.base_name or ""), parse_name(self.name)
        if self.base_name is None or (self.base_name == "keys" and full.role not in SNRS):
            return ParsedName("")
        return base._replace(is_theory=full.is_theory) if base.role else full

    @property
    def role(self) -> str:
        return self.parsed_name.role


class CurveTable(NamedTuple):
    columns: list[CurveColumn]
    #: The information bits per frame, from the preamble of an AFF3CT table.
    frame_bits: int | None = None
    #: {"snr" or "rate": the role that the file's metadata give such a column}
    declared_roles: Mapping[str, str] = MappingProxyType({})

    @property
    def numeric_columns(self) -> list[CurveColumn]:
        return [column for column in self.columns if column.is_numeric]


def get_curve_role(name: str) -> str:
    role = parse_name(name).role
    return "" if role == "other" else role


def _orient_rows(rows: list[RawRow]) -> list[RawRow]:
    """Transpose a table that has one row per quantity, with or without row names."""
    long_rows = [row for row in rows if row.number_count >= 2]
    if len(long_rows) < 2 or len({len(row.filled_cells) for row in long_rows}) > 1:
        return rows
    cells = long_rows[0].filled_cells
    starts_with_snr = get_curve_role(cells[0]) in SNRS
    return transpose_rows(long_rows) if (len(rows) == 2 and len(cells) > 3) or starts_with_snr else rows


def has_only_numbers(row: RawRow) -> bool:
    """Return whether a line is a data row, allowing for another delimiter or a bound, as in "12 dB; <1e-6"."""
    tokens = re.findall(r"[^\s,;|<>≤≥~≈*()]+", re.sub(r"(?i)db\b", "", " ".join(row.cells)))
    return len(tokens) >= 2 and all(map(is_number, tokens))


def _is_data_row(row: RawRow, typical: RawRow) -> bool:
    """Distinguish a data row, even one with a missing number, from the text that programs print around a table."""
    # A delimited row may hold more text cells than numbers.
    count = row.number_count
    is_full = count >= 2 and (row.words is None or 2 * count >= sum(bool(cell.strip("|")) for cell in row.cells))
    has_same_width = len(row.cells) == len(typical.cells) and count > 0 and get_curve_role(row.cell(0)) not in SNRS
    starts_with_number = is_number(row.cell(0)) and len(row.cells) <= len(typical.cells)
    return not row.is_comment and (is_full or has_same_width or starts_with_number or has_only_numbers(row))


def is_curve_header(row: RawRow) -> bool:
    return not row.number_count and len(row.cells) > 1 and bool({*map(get_curve_role, row.cells)} & {*SNRS})


def _find_curve_rows(rows: list[RawRow]) -> RawTable:
    """Find the table below the first line that names an SNR and another column."""
    last_index = max((n for n, row in enumerate(rows) if row.number_count >= 2), default=None)
    if last_index is None:
        raise ValueError(NO_DATA_MESSAGE)
    header_indices = [n for n, row in enumerate(rows[:last_index]) if is_curve_header(row)]
    preamble, data_rows = find_table(rows, min(header_indices, default=0))
    for n in header_indices:
        if n > len(preamble) and not rows[n].is_comment and rows[n].cells != rows[header_indices[0]].cells:
            raise ValueError(f"{rows[n].location} starts a second table: keep one in a file")
    typical = max(data_rows, key=lambda row: row.number_count)
    while preamble and _is_data_row(preamble[-1], typical) and preamble[-1].number_count < 2:
        data_rows.insert(0, preamble.pop())
    return RawTable(preamble, [row for row in data_rows if _is_data_row(row, typical)])


def _is_unit(cell: str) -> bool:
    return bool(
        _UNIT.fullmatch(cell) or (len(cell.split()) <= 2 and parse_name(cell).unit and not get_curve_role(cell))
    )


def _find_column_names(table: RawTable) -> dict[int, str] | None:
    """Return the column names from the line with the most roles. On a tie, prefer a non-comment, then the nearest."""
    candidates = []
    for row in reversed(table.preamble):
        is_title = {"vs", "versus", "against"} & {*split_words(" ".join(row.cells))}
        for names in [] if is_title else headers.align_names(row, table):
            roles = {parse_name(name).role for name in names.values() if name.strip()} - {""}
            candidates.append(((len(roles - {"other"}), len(roles), not row.is_comment), row, names))
    if not any(rank[1] or not row.is_comment for rank, row, _ in candidates):
        for row in table.preamble[-1:]:
            if row.is_delimited and is_curve_header(row):
                raise ValueError(
                    f"{row.location}: the header does not fit the {len(table.numeric_columns)} numeric columns"
                )
        return None
    _, row, names = max(candidates, key=lambda candidate: candidate[0])
    # A line of units may follow the header.
    for unit_row in table.preamble[table.preamble.index(row) + 1 :]:
        if len(unit_row.cells) == len(row.cells):
            units = {n: unit_row.cell(n) for n in names if _is_unit(unit_row.cell(n))}
            names |= {n: f"{names[n]} {unit}" for n, unit in units.items()}
    return names


def _check_shifted_cells(table: RawTable, names: dict[int, str]) -> None:
    """Reject a short space-separated row: an empty cell there shifts the later ones into its column."""
    column_count = 1 + max((n for n in table.numeric_columns if n in names), default=-1)
    for row in table.rows:
        if row.words is not None and len(row.cells) < column_count:
            raise ValueError(
                f"{row.location} has {len(row.cells)} cells for {column_count} columns: write nan for a missing value, "
                "or delete the line"
            )


def parse_rows(rows: list[RawRow]) -> CurveTable:
    table = _find_curve_rows(_orient_rows(rows))
    first = table.rows[0]
    if len(table.rows) > 1 and may_have_pandas_header(table) and not any(map(is_curve_header, table.preamble)):
        table = RawTable([], [row._replace(cells=row.cells[not first.cell(0) :]) for row in table.rows[1:]])
    names, locations = _find_column_names(table), [row.location for row in table.rows]
    _check_shifted_cells(table, names or {})
    columns = [
        CurveColumn(None if names is None else names.get(n, ""), [row.cell(n) for row in table.rows], locations)
        for n in range(table.width)
    ]
    match = next(filter(None, (_FRAME_SIZE.search(" ".join(row.cells)) for row in table.preamble)), None)
    return CurveTable(columns, int(match[1] or match[2]) if match else None)
