"""Finds the header among the lines above a table, and the roles that it allows each column."""

import re
from itertools import groupby
from typing import NamedTuple

from symber.io.keywords import Roles, get_allowed_roles
from symber.io.table import RawRow, RawTable, quote

#: The roles allowed under an unknown name. Such a column is never dropped or taken as the priors without evidence.
UNKNOWN: Roles = frozenset({"point", "label", "bit", "counter"})
#: The role sets of a name for real levels.
LEVELS = frozenset({"point"}), frozenset({"point", "radius"})
#: Dropping a column with one of these roles would change the constellation.
ESSENTIAL: Roles = frozenset({"point", "label", "bit", "prior", "q", "degrees", "radians"})
_BRACKETED_UNIT = re.compile(r"\(.*?\)|\[.*?\]")
_ROW_NAME = re.compile(r"0|[1-9]\d*|[A-Za-z].*")


class Header(NamedTuple):
    """A candidate header row, with the name and the allowed roles of each column, text columns included."""

    row: RawRow
    names: dict[int, str]
    roles: dict[int, Roles]

    @property
    def known_count(self) -> int:
        return sum(bool(name.strip("# ")) and get_allowed_roles(name) is not None for name in self.names.values())


def list_named_roles(row: RawRow) -> list[Roles]:
    """Return the role sets of the known words in ``row``, in order, without consecutive repeats."""
    words = [word for cell in row.cells for word in re.split(r"[\s,;]+", cell) if word]
    return [roles for roles, _ in groupby(roles for roles in map(get_allowed_roles, words) if roles is not None)]


def align_names(row: RawRow, table: RawTable) -> list[dict[int, str]]:
    """Return each {column: name} with which ``row`` covers all numeric columns. R and pandas omit the index's name."""
    result = []
    first_cells = [data_row.cell(0) for data_row in table.rows]
    has_index = len(set(first_cells)) == len(first_cells) and all(map(_ROW_NAME.fullmatch, first_cells))
    for cells in (row.cells, row.words or []):
        count = max((n + 1 for n, cell in enumerate(cells) if cell), default=0)
        if table.numeric_columns[-1] < count <= max(len(data_row.cells) for data_row in table.rows):
            result.append(dict(enumerate(cells[:count])))
        if 0 < count == table.width - 1 and has_index:
            result.append(dict(enumerate(["", *cells[:count]])))
    return result


def _create_header(row: RawRow, names: dict[int, str]) -> Header:
    roles = {column: UNKNOWN if (known := get_allowed_roles(name)) is None else known for column, name in names.items()}
    if not any("q" in allowed for allowed in roles.values()):
        roles = {column: allowed - {"i"} or allowed for column, allowed in roles.items()}
    return Header(row, names, roles)


def find_headers(table: RawTable) -> list[Header]:
    """Return the best alignments of the line with the most known column names. On a tie, the nearest line wins."""
    lines = [[_create_header(row, names) for names in align_names(row, table)] for row in reversed(table.preamble)]
    best = max(lines, key=lambda line: max((header.known_count for header in line), default=-1), default=[])
    best_count = max((header.known_count for header in best), default=0)
    unaligned = [row for row, line in zip(reversed(table.preamble), lines, strict=True) if not line]
    if best_count < 2 and any(len(list_named_roles(row)) >= 2 for row in unaligned):
        return []
    for line in filter(None, lines):
        if line[0].roles != best[0].roles and all(header.known_count >= 2 for header in line):
            raise ValueError(f"{line[0].row.location} and {best[0].row.location} are two different headers: delete one")
    return [header for header in best if header.known_count == best_count]


def find_header(table: RawTable) -> Header | None:
    return next(iter(find_headers(table)), None)


def sort_bit_columns(table: RawTable) -> RawTable:
    """Sort the columns named b0, b1, … or MSB and LSB, so that bit 0 comes first."""
    names = header.names if (header := find_header(table)) else {}
    bits = [column for column, name in names.items() if get_allowed_roles(name) == frozenset({"bit"})]
    numbers = {n: int(re.sub(r"\D", "", names[n]) or ("l" in names[n].lower())) for n in bits}
    source = dict(zip(bits, sorted(bits, key=numbers.__getitem__), strict=True))
    rows = [row._replace(cells=[row.cell(source.get(n, n)) for n in range(len(row.cells))]) for row in table.rows]
    return table._replace(rows=rows)


def check_empty_columns(table: RawTable) -> None:
    """Require values in each column that the header names. Missing priors would otherwise go unnoticed."""
    filled = table.filled_columns
    if header := find_header(table):
        for n, roles in header.roles.items():
            if n not in filled and roles & ESSENTIAL and "counter" not in roles:
                raise ValueError(
                    f"{header.row.location}: the column {quote(header.names[n])} is empty: fill or delete it"
                )
    for row in table.preamble:
        line = _BRACKETED_UNIT.sub("", " ".join(row.cells))
        words = [get_allowed_roles(word) for word in re.findall(r"[^\s,;]+", line)]
        named_count = len(list_named_roles(row)) + max(words.count(frozenset({"bit"})) - 1, 0)
        if all(words) and named_count > len(filled) and not row.is_delimited:
            raise ValueError(
                f"{row.location}: the header {quote(' '.join(row.cells))} has {len(words)} names, but the table has "
                f"{len(filled)} columns: add the missing column, or delete its name"
            )


def check_unaligned_header(table: RawTable) -> None:
    """Raise if the last preamble row is a delimited header. Call this only if no header aligns with the table."""
    for row in table.preamble[-1:]:
        if row.is_delimited and len(row.filled_cells) >= 2 and list_named_roles(row):
            raise ValueError(
                f"{row.location}: the header {quote(','.join(row.cells))} has {len(row.filled_cells)} names for "
                f"{len(table.numeric_columns)} numeric columns (decimal commas need semicolons, tabs or quotes)"
            )
