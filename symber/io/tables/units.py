"""Units in column names. Only its name shows that a column holds decibels or a variance."""

import re
from collections.abc import Sequence
from fractions import Fraction

from symber.io.keywords import split_words
from symber.io.table import RawTable, quote
from symber.io.tables.headers import Header, find_header

_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3}
_PHYSICAL = re.compile(r"[pnuμmk]?[VAW]", re.IGNORECASE)
# As in "level (mV)", "level [mV]", "level in mV", "level_mV" and "level/mV".
_UNIT_SUFFIX = re.compile(
    rf"\s*(?:[(\[]\s*([^()\[\]]*?)\s*[)\]]|(?:\s+in\s+|[\s_/]+)({_PHYSICAL.pattern}))$", re.IGNORECASE
)
_NONLINEAR = re.compile(
    r"(?<![a-z])(db[a-zμ]{0,2}|log|ln|squared|cumulative|cdf)(?![a-z])|(?<=[a-zσ])(²|\^2|\*\*2)(?!\w)", re.IGNORECASE
)
_PI = re.compile(r"(?<![a-z])pi(?![a-z])|π", re.IGNORECASE)


def append_units(table: RawTable, header: Header) -> dict[int, str]:
    """Return the column names, with the units from any line below the header appended in brackets."""
    names = dict(header.names)
    for row in table.preamble[table.preamble.index(header.row) + 1 :]:
        # A comment is prose, unless it holds nothing but units.
        has_only_units = all(_PHYSICAL.fullmatch(cell.strip("()[] ")) for cell in row.cells if cell.strip("()[] -"))
        if len(row.cells) > 1 and (has_only_units or not row.is_comment):
            units = {n: row.cell(n).strip("()[] ") for n in names}
            names |= {n: f"{names[n]} ({unit})" for n, unit in units.items() if re.search(r"[^\W\d_]", unit)}
    return names


def split_unit(name: str) -> tuple[str, str]:
    """Split a column name into the quantity and its unit, which may be empty."""
    name = name.replace("µ", "μ")
    match = _UNIT_SUFFIX.search(name)
    if not match:
        return name, ""
    unit = match[1] or match[2] or ""
    return name[: match.start()], unit[:-1] + unit[-1].upper() if _PHYSICAL.fullmatch(unit) else unit


def get_conversion_factor(unit: str, target: str) -> Fraction | None:
    """Return the factor that converts ``unit`` to ``target``, or None unless they differ only by an SI prefix."""
    if unit == target:
        return Fraction(1)
    (prefix, base), (target_prefix, target_base) = ((text[:-1], text[-1:]) for text in (unit, target))
    if not base or base != target_base or not {prefix, target_prefix} <= _PREFIXES.keys():
        return None
    return Fraction(10) ** (_PREFIXES[prefix] - _PREFIXES[target_prefix])


def check_linear(name: str) -> None:
    if _NONLINEAR.search(name) or {"db", "dbm"} & {*split_words(name)}:
        raise ValueError(f"the column {quote(name)} must hold the values themselves, in a linear unit: convert it")


def check_constellation(table: RawTable, roles: Sequence[str]) -> None:
    """Reject coordinates or priors in a nonlinear unit, angles in units of pi, and I and Q in different units."""
    header = find_header(table)
    # A space-separated line may be a title that happens to align, so it needs two known names.
    if header is None or header.known_count < (1 if header.row.words is None else 2):
        return
    names = append_units(table, header)
    name_by_role = {role: names[column] for column, role in zip(table.numeric_columns, roles, strict=True)}
    for role, name in name_by_role.items():
        if role not in ("label", "bit", "skip"):
            check_linear(name)
    if _PI.search(name_by_role.get("radians", "")):
        raise ValueError(
            f"the column {quote(name_by_role['radians'])} must be in degrees or radians: multiply it by pi"
        )
    check_samples([name_by_role[role] for role in ("i", "q") if role in name_by_role])


def check_samples(names: list[str]) -> None:
    """Reject sample columns in a unit such as dBm, and I and Q in different units."""
    units = [split_unit(name)[1] for name in names]
    for name, unit in zip(names, units, strict=True):
        if unit or re.search("(?i)_db[a-z]?$", name):
            check_linear(name)
    if len(units) == 2 and all(map(_PHYSICAL.fullmatch, units)) and get_conversion_factor(*units) != 1:
        raise ValueError(f"I and Q are in {' and '.join(units)}: give both the same unit")
