"""Finds every plausible assignment of roles to the numeric columns of a constellation table."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from operator import contains
from typing import NamedTuple

from symber.io.keywords import Roles, get_allowed_roles, has_keyword
from symber.io.table import ColumnRoleError, RawTable, UnknownColumnError, quote
from symber.io.tables import columns, headers
from symber.io.tables.headers import Header
from symber.utils.numerals import ExactComplex, label_width

ROLES = ("point", "label", "prior", "i", "q", "radius", "degrees", "radians", "bit", "skip")
#: The role of each numeric column, as in ``--columns``.
Assignment = tuple[str, ...]

_DEFAULT_ORDER = ("point", "label", "prior")
_ROLE_PRIORITY = ("label", "point", "i", "q", "radius", "degrees", "radians", "bit", "prior", "counter")
_COORDINATES = (["point"], ["i", "q"], ["degrees", "radius"], ["radians", "radius"])
# The most columns that a valid table can have, excluding bits.
_MAX_NON_BIT_COLUMNS = 7
# How far the sum of rounded probabilities may be from 1.
_SUM_TOLERANCE = 0.01


class ParsedConstellation(NamedTuple):
    """A constellation in row order. Fields that the file lacks are None."""

    points: tuple[Fraction | ExactComplex, ...]
    labels: tuple[int, ...] | None
    priors: tuple[Fraction, ...] | None


def _parse_labels(table: RawTable, assignment: Assignment) -> tuple[int, ...] | None:
    roles = dict(zip(table.numeric_columns, assignment, strict=True))
    if bits := [column for column, role in roles.items() if role == "bit"]:
        return tuple(columns.parse_bit_labels(table.rows, bits))
    return next((tuple(columns.parse_labels(table.rows, n)) for n, role in roles.items() if role == "label"), None)


def parse_columns(table: RawTable, assignment: Assignment) -> ParsedConstellation:
    column, rows = dict(zip(assignment, table.numeric_columns, strict=True)), table.rows
    points: tuple[Fraction | ExactComplex, ...]
    if "point" in column:
        points = tuple(columns.parse_levels(rows, column["point"]))
    elif "radius" in column:
        unit = "degrees" if "degrees" in column else "radians"
        points = columns.parse_polar(rows, column["radius"], column[unit], unit == "degrees")
    else:
        in_phase, quadrature = (columns.parse_reals(rows, column[axis], axis.upper()) for axis in "iq")
        columns.check_common_scale(rows, column["i"], quadrature)
        columns.check_common_scale(rows, column["q"], in_phase)
        points = tuple(map(ExactComplex, in_phase, quadrature))
    priors = tuple(columns.parse_priors(rows, column["prior"])) if "prior" in column else None
    return ParsedConstellation(points, _parse_labels(table, assignment), priors)


def is_complete(assignment: Assignment, row_count: int, with_labels: bool) -> bool:
    """Return whether the roles give the points once, the labels once if ``with_labels``, and at most one prior."""
    counts = Counter(assignment)
    has_points = sorted(role for role in assignment if role not in ("label", "bit", "prior", "skip")) in _COORDINATES
    label_counts = ((1, 0), (0, label_width(row_count))) if with_labels else ((0, 0),)
    return has_points and (counts["label"], counts["bit"]) in label_counts and counts["prior"] <= 1


def is_row_index(table: RawTable, column: int) -> bool:
    try:
        values = columns.parse_counter(table.rows, column)
    except ValueError:
        return False
    return values == sorted(values) and not any(columns.is_padded(row.cell(column)) for row in table.rows)


def _sums_to_one(table: RawTable, column: int) -> bool:
    try:
        return abs(float(sum(columns.parse_priors(table.rows, column))) - 1) <= _SUM_TOLERANCE
    except ValueError:
        return False


def _is_valid_role(table: RawTable, column: int, role: str) -> bool:
    """Return whether the values of ``column`` are valid for ``role``."""
    rows = table.rows
    try:
        if role == "counter":
            columns.parse_counter(rows, column)
        elif role.endswith("label"):
            columns.parse_labels(rows, column)
        elif role == "bit":
            columns.parse_bits(rows, column)
        elif role == "prior":
            return any(columns.parse_priors(rows, column))
        elif role != "skip":
            values = columns.parse_points(rows, column, role)
            return role != "point" or len(set(values)) > 1
    except ValueError:
        return False
    if role == "padded label":
        return any(columns.is_padded(row.cell(column)) for row in rows)
    return role != "shuffled label" or not is_row_index(table, column)


def _to_public_role(role: str) -> str:
    return "skip" if role == "counter" else role.rpartition(" ")[2]


def _iter_assignments(table: RawTable, allowed: list[Roles], with_labels: bool) -> Iterator[Assignment]:
    valid = []
    for column, roles in zip(table.numeric_columns, allowed, strict=True):
        # The numbers 1 to 6 are valid labels of three bits, but only a column name can declare them as such.
        if "point" in roles and is_row_index(table, column) and columns.parse_counter(table.rows, column)[0] == 1:
            roles -= {"label"}
        valid.append({role for role in roles if _is_valid_role(table, column, role)})
    # Bit columns are adjacent. Trying each run of them keeps the search small.
    width = label_width(len(table.rows))
    runs = [range(n, n + width) for n in range(len(valid) - width + 1) if width > 1 or "label" not in valid[n]]
    for run in [range(0), *(run for run in runs if all("bit" in valid[n] for n in run))]:
        choices = [{"bit"} if n in run else roles - {"bit"} for n, roles in enumerate(valid)]
        if len(choices) - len(run) > _MAX_NON_BIT_COLUMNS:
            continue
        for choice in product(*map(sorted, choices)):
            assignment = tuple(map(_to_public_role, choice))
            if is_complete(assignment, len(table.rows), with_labels) and assignment.count("skip") <= 2:
                try:
                    _parse_labels(table, assignment)
                except ValueError:
                    continue
                yield assignment


def _infer_from_header(table: RawTable, header: Header, with_labels: bool) -> set[Assignment]:
    numeric = table.numeric_columns
    if _find_text_columns(table, header):
        return set()
    allowed = [header.roles[column] for column in numeric]
    for n, column in enumerate(numeric):
        is_index = n == 0 and is_row_index(table, column)
        if allowed[n] == headers.UNKNOWN:
            if not header.known_count and _sums_to_one(table, column):
                allowed[n] |= {"prior"}
            # Consecutive integers could also be the levels, unless another column is named as those.
            has_points = any(header.roles[c] != headers.UNKNOWN and header.roles[c] & {"point", "q"} for c in numeric)
            if not (is_index and has_points):
                allowed[n] -= {"counter"}
        elif allowed[n] == {"counter", "prior"} and is_index:
            allowed[n] = frozenset({"counter"})
    return set(_iter_assignments(table, allowed, with_labels))


def _find_text_columns(table: RawTable, header: Header) -> list[tuple[int, str]]:
    """Return (column, role) for each text column that is named as points, labels or priors."""
    text_columns = table.filled_columns - set(table.numeric_columns)
    # A column that may be a counter, as under an unknown name, may hold row names.
    named = {n: roles for n, roles in header.roles.items() if n in text_columns and "counter" not in roles}
    return [(n, role) for n, roles in named.items() for role in _DEFAULT_ORDER if role in roles]


def _infer_from_values(table: RawTable, with_labels: bool) -> set[Assignment]:
    """Return the assignments that the values allow. Q must directly follow I."""
    allowed = [frozenset({"point", "label", "bit", "prior", "i", "q"})] * len(table.numeric_columns)
    if is_row_index(table, table.numeric_columns[0]):
        allowed[0] |= {"counter"}
    candidates = _iter_assignments(table, allowed, with_labels)
    return {roles for roles in candidates if "i" not in roles or roles.index("q") == roles.index("i") + 1}


def _filter_by_names(candidates: set[Assignment], named_roles: list[Roles]) -> set[Assignment]:
    """Keep the candidates that match an unaligned header. If none does, keep only a sole candidate without priors."""
    allowed = [set(map(_to_public_role, roles)) for roles in named_roles]
    matching = {roles for roles in candidates if len(roles) == len(allowed) and all(map(contains, allowed, roles))}
    return matching or {roles for roles in candidates if "prior" not in roles and len(candidates) == 1}


def _prefer_default_order(table: RawTable, candidates: set[Assignment]) -> set[Assignment]:
    """Keep point,label,prior, and those other candidates that are as likely."""
    # Levels that are also valid labels leave the first two columns ambiguous.
    likely = candidates & {_DEFAULT_ORDER, ("label", "point", "prior")}
    first, _, last = table.numeric_columns
    if _sums_to_one(table, last):
        return likely
    # The last column holds weights at best, so it may be a coordinate or the labels, after an index or the priors.
    likely |= {roles for roles in candidates if roles[0] == "skip"}
    if (reversed_order := _DEFAULT_ORDER[::-1]) in candidates:
        # Levels tend to be sorted, and priors do not.
        is_sorted = {n: columns.is_monotonic(columns.parse_priors(table.rows, n)) for n in (first, last)}
        if is_sorted[last] or not is_sorted[first] or _sums_to_one(table, first):
            likely.add(reversed_order)
    return likely


def _infer_without_header(table: RawTable, with_labels: bool) -> set[Assignment]:
    candidates = _infer_from_values(table, with_labels)
    for named_roles in map(headers.list_named_roles, table.preamble):
        # An empty role set is an unrelated quantity, such as sigma.
        if len(named_roles) >= 2 or frozenset() in named_roles:
            candidates = _filter_by_names(candidates, named_roles)
    return _prefer_default_order(table, candidates) if _DEFAULT_ORDER in candidates else candidates


def _may_be_title(header: Header) -> bool:
    """A comment or a space-separated line may be a title that happens to align with the columns."""
    return header.row.words is not None and header.known_count < 2


def infer_roles(table: RawTable, with_labels: bool) -> set[Assignment]:
    alignments = headers.find_headers(table)
    if not alignments:
        headers.check_unaligned_header(table)
        return _infer_without_header(table, with_labels)
    candidates = set().union(*(_infer_from_header(table, header, with_labels) for header in alignments))
    if not _may_be_title(alignments[0]):
        return candidates
    as_title = _infer_without_header(table, with_labels)
    if not alignments[0].known_count and not any(header.names[0] for header in alignments):
        return candidates | as_title
    # A column that this line may describe is not taken as the priors, nor as Q just because priors are excluded.
    excluded = {"prior", "q"} if any("prior" in assignment for assignment in as_title) else set()
    return candidates or {assignment for assignment in as_title if excluded.isdisjoint(assignment)}


def infer_with_skips(table: RawTable, with_labels: bool) -> set[Assignment]:
    """Return the assignments that skip the columns whose name has no role. They serve only as hints for the user."""
    if not (header := headers.find_header(table)):
        return set()
    named = [header.roles[column] for column in table.numeric_columns]
    allowed = [roles | {"skip"} if roles in (headers.UNKNOWN, frozenset()) else roles for roles in named]
    return set(_iter_assignments(table, allowed, with_labels))


def _check_named_columns(table: RawTable, header: Header) -> None:
    """Raise for a column whose values contradict its name, and for an angle without a unit."""
    if invalid := _find_text_columns(table, header):
        column, role = invalid[0]
        row = next(row for row in table.rows if row.cell(column))
        raise ValueError(f"{row.location}: the {role} {quote(row.cell(column))} is not a number")
    has_radius = any("radius" in header.roles[column] for column in table.numeric_columns)
    for name in (header.names[column] for column in table.numeric_columns):
        if has_radius and has_keyword(name, "angle") and not get_allowed_roles(name):
            raise ValueError(f"{header.row.location}: the column {quote(name)} needs a unit: add (deg) or (rad)")


def _guess_assignment(table: RawTable, with_labels: bool) -> Assignment:
    """Give each column the likeliest role that its name allows. An unknown name gets a role that is still missing."""
    header = headers.find_header(table)
    if header is None or _may_be_title(header):
        return (_DEFAULT_ORDER if with_labels else ("point", "prior"))[: len(table.numeric_columns)]
    _check_named_columns(table, header)
    named = [header.roles[column] for column in table.numeric_columns]
    named_roles = {role for roles in named if roles != headers.UNKNOWN for role in roles}
    missing = [] if named_roles & {"point", "q", "radius"} else ["point"]
    if with_labels and "label" not in named_roles:
        missing.append("label")
    assignment = []
    for column, roles in zip(table.numeric_columns, named, strict=True):
        if roles == headers.UNKNOWN and missing:
            assignment.append(missing.pop(0))
        elif roles and roles != headers.UNKNOWN:
            assignment.append(_to_public_role(next(role for role in _ROLE_PRIORITY if role in roles)))
        else:
            raise UnknownColumnError(header.row.location, header.names[column])
    return tuple(assignment)


def diagnose_table(table: RawTable, with_labels: bool) -> ValueError:
    """Return the error that explains why no assignment is valid: the first one of the likeliest assignment."""
    numeric = table.numeric_columns
    signed = [n for n in numeric if any(row.cell(n).startswith("-") for row in table.rows)]
    if len(signed) >= 4:
        return ValueError(f"{len(signed)} columns hold coordinates: four-dimensional constellations are not supported")
    try:
        assignment = _guess_assignment(table, with_labels)
        roles = ",".join(assignment)
        if len(assignment) != len(numeric):
            hint = "decimal commas need semicolons, tabs or quotes"
            return ColumnRoleError(f"{len(numeric)} columns of numbers are too many ({hint})")
        if not is_complete(assignment, len(table.rows), with_labels):
            return ColumnRoleError(f"the columns seem to be {roles}, which is not one point and one label for each row")
        parse_columns(table, assignment)
    except ValueError as error:
        return error
    return ColumnRoleError(f"the lines above the table do not agree with the columns {roles}")
