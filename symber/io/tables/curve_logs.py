"""Extracts the columns of a curve from log lines such as "Eb/N0 = 4 dB: BER = 0.0125"."""

import re
from collections import Counter

from symber.io.keywords import ERRORS, RATES, SNRS, has_keyword, parse_name
from symber.io.table import MISSING_VALUE, RawRow
from symber.io.tables.curve_tables import CurveColumn, CurveTable, get_curve_role, has_only_numbers, is_curve_header

# A number in a sentence, with its unit. Digits within a name, as in N0 and 16-QAM, do not match. Separators within a
# number are included, so that 786,496 and 0,078 are never read in part.
_NUMBER = r"[-+]?(?:\d+(?:[.,']\d+| \d{3}\b(?!\.\d))*\.?|\.\d+)(?:[eE][-+]?\d+)?"
# A bound keeps its "<", so that it is rejected instead of being read as a result.
_INLINE_NUMBER = re.compile(rf"((?:[<≤]=? ?)?(?<![\w.^]){_NUMBER}) ?(dBm?\b|db\b|%)?(?!\.?\d|-?[^\W\d])")
_MISSING_RESULT = re.compile(rf"\b(\w+)(?: ?\(\w+\))?[\s:=]+-?({MISSING_VALUE})\b")
# A word after a number, in brackets or else not followed by a number.
_QUALIFIER = re.compile(r"\s*[(\[]([^\W\d]+)[)\]]|\s+([^\W\d]+)(?=\s*(?:[,;|]|$))")
_SEPARATOR = re.compile(r"\s*([,;/|]|vs\.?|or|and)?\s*")


def _find_named_numbers(line: str) -> list[tuple[str, str]]:
    """Return (name, number) for each number in a line. The name is the text before it, or else the next word."""
    parts = _INLINE_NUMBER.split(line)
    before, pairs, last_name = parts[0], list[tuple[str, str]](), ""
    for number, unit, after in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        name = re.split(r"[,;|:=]\s*(?=.*\w)", before)[-1].strip(" \t,;|:=@>-")
        next_word = re.match(r"\s+((?:bit |symbol )?[A-Za-z]+)(?!\w|\s*[:=])", after)
        # As in "120 errors".
        if next_word and get_curve_role(next_word[1]) and not get_curve_role(name) and "=" not in before[-3:]:
            name, after = next_word[1], after[next_word.end() :]
        elif _SEPARATOR.fullmatch(before) and get_curve_role(last_name) in RATES and re.search("[.eE]", number):
            # In "BER 0.078 / 0.157", either may be the user's result.
            name = f"{last_name} no. {len(pairs) + 1}"
        words = [name, unit or ""]
        qualifier = _QUALIFIER.match(after)
        if qualifier and has_keyword(qualifier[0], "theory", "reference", "simulation", "linear"):
            words, after = [*words, qualifier[1] or qualifier[2]], after[qualifier.end() :]
        pairs.append((" ".join(filter(None, words)), number))
        before, last_name = after, name
    return pairs


def _count_table_rows(lines: list[str]) -> int:
    """Count the lines of numbers below the first header that names an SNR and an error rate."""
    row_count, is_below_header = 0, False
    for line in lines:
        row = RawRow("", [cell for cell in re.split(r"[\s,;|]+", line) if cell])
        if is_below_header:
            row_count += has_only_numbers(row)
        else:
            is_below_header = is_curve_header(row) and any(get_curve_role(cell) in RATES for cell in row.cells)
    return row_count


def _check_constant_unit(labels: list[str], locations: list[str]) -> None:
    """A column of a log takes the unit of its first line."""
    units = {label: parse_name(label).unit.replace("dB", "") for label in {*labels}}
    for label, location in zip(labels, locations, strict=True):
        if units[label] != units[labels[0]] and get_curve_role(label):
            raise ValueError(f"{location} has {label!r}, but {locations[0]} has {labels[0]!r}: use one unit")


def parse_log(content: str) -> CurveTable | None:
    """Parse the lines that name an SNR and an error rate or count. Return None if ``content`` is not such a log."""
    entries, incomplete_lines = [], []
    for number, line in enumerate(content.splitlines(), 1):
        pairs = _find_named_numbers(line)
        roles = tuple(parse_name(label).role if re.search(r"[^\W\d]", label) else "" for label, _ in pairs)
        if not {*roles} & {*SNRS} or line.lstrip().startswith(("#", "%")):
            continue
        if len([*filter(None, roles)]) > 1:
            entries.append((f"line {number}", roles, pairs, _INLINE_NUMBER.sub("", line).split()))
        incomplete_lines += [(number, get_curve_role(name), value) for name, value in _MISSING_RESULT.findall(line)]
    common_roles, count = Counter(roles for _, roles, *_ in entries).most_common(1)[0] if entries else ((), 0)
    # A few summary lines do not override a longer table.
    if count < 2 or _count_table_rows(content.splitlines()) > count:
        return None
    result_roles = {*RATES} if {*common_roles} & {*RATES} else {*RATES, *ERRORS}
    if outliers := [location for location, roles, *_ in entries if roles != common_roles and {*roles} & result_roles]:
        raise ValueError(f"{outliers[0]} names its error rate differently from the other lines: use one format")
    for number, role, value in incomplete_lines:
        if role in result_roles & {*common_roles}:
            raise ValueError(f"line {number}: the {role} {value!r} is not a finite number")
    entries = [entry for entry in entries if entry[1] == common_roles]
    locations = [location for location, *_ in entries]
    columns = []
    for cells in zip(*(pairs for _, _, pairs, _ in entries), strict=True):
        _check_constant_unit([label for label, _ in cells], locations)
        columns.append(CurveColumn(cells[0][0], [number for _, number in cells], locations))
    # Words that differ between lines can identify runs.
    common_words = set.intersection(*({*words} for *_, words in entries))
    notes = [" ".join(word.strip(",;:[]()") for word in words if word not in common_words) for *_, words in entries]
    return CurveTable([*columns, CurveColumn("text", notes, locations)] if any(notes) else columns)
