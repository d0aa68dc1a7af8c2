"""Reads a constellation file. If it is ambiguous, the error names the option that resolves it."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from symber.io.formats import binary, text, unsupported_formats
from symber.io.keywords import has_keyword
from symber.io.table import ColumnRoleError, RawTable, RepeatedLabelError, UnknownColumnError, quote
from symber.io.tables import column_inference, columns, headers, layout, pandas_header, units
from symber.io.tables.column_inference import ROLES, Assignment, ParsedConstellation, infer_roles, infer_with_skips
from symber.utils.numerals import label_width

_MAX_LISTED = 3
# 256 levels on each of two axes.
_MAX_POINTS = 256**2
_LABELS_HINT = "give --row-labels natural (row n has the label n), gray, or a file of labels (row_labels= in Python)"


class ColumnsOption(NamedTuple):
    """How error messages spell ``--columns``. An eye is parsed without its column of standard deviations."""

    roles: Sequence[str] = ROLES
    #: The index of that column among the columns of numbers.
    sigma_index: int | None = None

    def format_roles(self, assignment: Assignment) -> str:
        roles = list(assignment)
        if self.sigma_index is not None:
            roles.insert(self.sigma_index, "sigma")
        return f"--columns {','.join(roles)}"


def _check_preamble(table: RawTable) -> None:
    """Reject a line of numbers above the table. One integer may be the point count, or a title such as a year."""
    rows = [row for row in table.preamble if 0 < row.number_count == len(row.filled_cells) and row.cells != ["", "0"]]
    point_count = len(table.rows)
    is_integer_line = len(rows) == 1 and all(map(str.isdecimal, rows[0].filled_cells))
    if rows and not (is_integer_line and (point_count.bit_count() == 1 or str(point_count) in rows[0].cells)):
        raise ValueError(
            f"{rows[0].location} has fewer numbers than {table.rows[0].location}: complete it, or start it with # if "
            "it is a title (decimal commas need semicolons, tabs, quotes or --columns point)"
        )


def _check_first_row(table: RawTable) -> None:
    """Reject a line such as "4 PAM" above a single column, which would add the level 4."""
    first, *rows = table.rows
    is_above_single_column = rows and len(first.cells) > 1 and all(len(row.cells) <= 1 for row in rows)
    if is_above_single_column and first.words is not None and first.cell(0).isdecimal() and first.number_count == 1:
        raise ValueError(
            f"{first.location}: {quote(' '.join(first.cells))} is either a title or the first point: start it with #, "
            "or delete its text"
        )


def read_table(path: Path, single_column: bool = False, max_rows: int = _MAX_POINTS) -> RawTable:
    data, suffix = binary.read_bytes(path), path.suffix.lower()
    unsupported_formats.check_format(data, suffix)
    if (rows := binary.read_rows(data, suffix, max_rows)) is None:
        rows = text.read_rows(data, single_column, max_rows)
    table = layout.orient_table(layout.find_table(rows))
    _check_preamble(table)
    _check_first_row(table)
    columns.check_decimal_marks(table.rows, table.numeric_columns)
    return table


def check_row_count(table: RawTable) -> None:
    if not layout.is_valid_point_count(len(table.rows)):
        max_count = max(row.number_count for row in table.rows)
        hint = next((f"; see {row.location}" for row in table.rows if row.number_count < max_count), "")
        raise ValueError(
            f"the number of points ({table.rows[0].location} to {table.rows[-1].location}) must be from 2 to "
            f"{layout.MAX_ARBITRARY_ROWS} or a power of two, got {len(table.rows)}{hint}"
        )


def _check_missing_level(points: Sequence[Fraction]) -> None:
    """Reject the levels of 4-PAM or 8-PAM with one missing, which is more likely a corrupt file than a design."""
    M = len(points) + 1
    step = min((high - low for low, high in pairwise(sorted(set(points)))), default=0)
    if M < 4 or M.bit_count() != 1 or not step:
        return
    missing = {step * level / 2 for level in range(1 - M, M, 2)} - set(points)
    if len(missing) == 1:
        raise ValueError(
            f"these are the levels of {M}-PAM without {float(*missing):g}: add that row, "
            f"or give the {M - 1} levels with --points if they are meant"
        )


def parse_roles_option(table: RawTable, names: Sequence[str], roles: Sequence[str] = ROLES) -> Assignment:
    """Return the role of each numeric column, from the entries of ``--columns``."""
    assignment, numeric = tuple(name.strip().lower() for name in names), table.numeric_columns
    if unknown := [name for name in assignment if name not in roles]:
        raise ValueError(f"unknown column {quote(unknown[0])} in --columns: expected {', '.join(roles)}")
    if len(assignment) == table.width and all(role == "skip" for n, role in enumerate(assignment) if n not in numeric):
        assignment = tuple(assignment[n] for n in numeric)
    if len(assignment) != len(numeric):
        raise ValueError(f"--columns names {len(assignment)} columns, but the table has {len(numeric)} numeric ones")
    return assignment


def _validate_assignment(table: RawTable, names: Sequence[str], with_labels: bool) -> Assignment:
    assignment = parse_roles_option(table, names)
    if column_inference.is_complete(assignment, len(table.rows), not with_labels):
        conflict = "--row-labels cannot be combined with a label column in --columns"
        raise ValueError(f"--columns has no label: {_LABELS_HINT}" if with_labels else conflict)
    if not column_inference.is_complete(assignment, len(table.rows), with_labels):
        raise ValueError(
            "--columns needs one point (or i and q, or radius and degrees), "
            "one label (or a bit for each), and at most one prior"
        )
    return assignment


def _build_key(constellation: ParsedConstellation) -> object:
    """Return a key that is equal for constellations that differ only in row order."""
    points, labels, priors = constellation
    return frozenset(zip(points, labels or range(len(points)), priors or [1] * len(points), strict=True))


def _format_candidate(assignment: Assignment, constellation: ParsedConstellation, option: ColumnsOption) -> str:
    points = ", ".join(f"{complex(p) if p.imag else float(p.real):g}" for p in constellation.points[:3])
    ellipsis = ", ..." if len(constellation.points) > 3 else ""
    return f"{option.format_roles(assignment)} (the points {points}{ellipsis})"


def _infer_constellation(table: RawTable, with_labels: bool, option: ColumnsOption) -> ParsedConstellation:
    headers.check_empty_columns(table)
    parsed = {roles: column_inference.parse_columns(table, roles) for roles in sorted(infer_roles(table, with_labels))}
    distinct = list({_build_key(constellation): assignment for assignment, constellation in parsed.items()}.values())
    if len(distinct) == 1:
        units.check_constellation(table, distinct[0])
        return parsed[distinct[0]]
    if distinct:
        distinct.sort(key=lambda assignment: ("i" in assignment, "prior" in assignment))
        options = " or ".join(_format_candidate(r, parsed[r], option) for r in distinct[:_MAX_LISTED])
        raise ValueError(f"the column roles are ambiguous: choose {options} (columns= in Python)")
    cause = column_inference.diagnose_table(table, with_labels)
    if infer_roles(table, not with_labels) and not isinstance(cause, RepeatedLabelError):
        if with_labels:
            raise ValueError(f"the table has no labels: {_LABELS_HINT}. If it should have: {cause}")
        raise ValueError("the table has a label column: omit --row-labels, or skip that column with --columns")
    if isinstance(cause, UnknownColumnError) and len(hints := infer_with_skips(table, with_labels)) == 1:
        is_eye = has_keyword(cause.column_name, "deviation") and option.sigma_index is None
        hint = ". For a noise of each level, use symber eye (Eye.from_file)" if is_eye else ""
        raise ValueError(f"{cause}{hint}. To leave it out, give {option.format_roles(*hints)}")
    if isinstance(cause, ColumnRoleError):
        raise ValueError(f"{cause}. A header or --columns names each column, as one of {', '.join(option.roles)}")
    raise cause


def _detect_orientation(table: RawTable, with_labels: bool) -> RawTable:
    """Return the table or its transpose, by content: a shape as small as 2 × 4 does not show the orientation."""
    other = layout.try_transpose(table)
    if other is None or any(header.known_count for header in headers.find_headers(table)):
        return table
    # If both orientations are valid, prefer the one whose point count is a power of two.
    is_preferred = len(table.rows).bit_count() == 1 or len(other.rows).bit_count() != 1
    if is_preferred and infer_roles(table, with_labels):
        return table
    return other if infer_roles(other, with_labels=True) or infer_roles(other, with_labels=False) else table


def parse_constellation(
    table: RawTable, names: Sequence[str] | None, with_labels: bool, option: ColumnsOption
) -> ParsedConstellation:
    if names is None:
        return _infer_constellation(headers.sort_bit_columns(table), with_labels, option)
    return column_inference.parse_columns(table, _validate_assignment(table, names, with_labels))


def _parse_mod_table(table: RawTable) -> ParsedConstellation:
    """AFF3CT's format: row n holds I and Q, and the least significant bit of n is sent first."""
    constellation = column_inference.parse_columns(table, ("i", "q") if len(table.numeric_columns) == 2 else ("point",))
    width = label_width(len(table.rows))
    if 2**width != len(table.rows):
        raise ValueError(f"a .mod file needs a row for every label, so a power of two of them, got {len(table.rows)}")
    return constellation._replace(labels=tuple(int(f"{n:0{width}b}"[::-1], 2) for n in range(len(table.rows))))


def _parse_table(table: RawTable, names: Sequence[str] | None, with_labels: bool, suffix: str) -> ParsedConstellation:
    if names is None:
        table = _detect_orientation(table, with_labels)
    elif len(names) == len(table.rows) != len(table.numeric_columns):
        table = layout.try_transpose(table) or table
    check_row_count(table)
    if names is None and suffix == ".mod" and len(table.numeric_columns) <= 2:
        return _parse_mod_table(table)
    return parse_constellation(table, names, with_labels, ColumnsOption())


def read_constellation(path: Path, names: Sequence[str] | None, with_labels: bool) -> ParsedConstellation:
    """``names`` are the roles of the columns, if the user gave them."""
    try:
        table = read_table(path, single_column=names is not None and len(names) == 1)
        parse_body = partial(_parse_table, names=names, with_labels=with_labels, suffix=path.suffix.lower())
        result = pandas_header.parse_table(table, parse_body, lambda parsed: parsed.points)
        if len(result.points) < layout.MAX_ARBITRARY_ROWS and not any(point.imag for point in result.points):
            _check_missing_level([point.real for point in result.points])
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return result


def read_labels(path: Path, point_count: int) -> list[int]:
    """Read a file that holds only labels: one column of them, or one column for each bit."""
    try:
        table = read_table(path)
        first, *rest = table.rows
        # Without a repeated label, the first row could also be the label of one more point.
        is_header_likely = point_count.bit_count() == 1 or first.cells in (row.cells for row in rest)
        if len(rest) == point_count and layout.may_have_pandas_header(table) and is_header_likely:
            table = table._replace(rows=rest)
        check_row_count(table)
        if (width := len(table.numeric_columns)) <= 1:
            return columns.parse_labels(table.rows, table.numeric_columns[0])
        if width != label_width(len(table.rows)):
            raise ValueError(f"expected one column of labels, or one for each bit, and found {width}")
        return columns.parse_bit_labels(table.rows, table.numeric_columns)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
