"""Reads a curve of error rates over the SNR: selects the rows of one run, and parses their values."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from symber.io.formats import binary, text, unsupported_formats
from symber.io.keywords import RATES, SNRS, has_keyword, split_words
from symber.io.table import RawRow, SizeLimitError, quote
from symber.io.tables import curve_arrays, curve_columns, curve_logs, curve_tables
from symber.io.tables.columns import check_decimal_marks
from symber.io.tables.curve_columns import Selection, find_column, format_hint, format_names, reject_osnr
from symber.io.tables.curve_tables import MAX_POINTS, NO_DATA_MESSAGE, CurveColumn, CurveTable
from symber.utils import numerals

_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")


class Curve(NamedTuple):
    #: {role: its numbers}
    values: dict[str, list[float]]
    #: {role: the name or the position of its column}
    columns: dict[str, str]
    #: The roles that neither a column name nor an option specified.
    assumed: list[str]
    #: The row selection, or "" for all rows.
    rows: str
    #: Whether the name of the error rate column marks it as theory.
    is_theory: bool


def _normalize_setting(cell: str) -> object:
    """Return a key that is equal for two spellings of a setting, such as awgn and AWGN, or 4 and 4.0."""
    number = numerals.parse_real(cell)
    return cell.lower() if number is None else number


def _select_rows(table: CurveTable, count: int, rows: str) -> list[int]:
    """``rows`` is a range such as 1:10, or conditions such as scheme=QPSK,M=4."""
    indices = list(range(count))
    # A comma that starts no other condition is part of a value, as in "channel=Rayleigh, 2 branches".
    for condition in re.split(r",(?=[^,=]+=|\s*\d+:\d+\s*(?:,|$))", rows):
        name, equals_sign, target = (part.strip() for part in condition.partition("="))
        if span := re.fullmatch(r"(\d+):(\d+)", name):
            if not 1 <= int(span[1]) <= int(span[2]) <= count:
                raise ValueError(f"--rows {name} must lie within 1:{count}")
            indices = [n for n in indices if int(span[1]) <= n + 1 <= int(span[2])]
            continue
        if not equals_sign:
            raise ValueError(f"--rows takes NAME=VALUE, as in scheme=QPSK, or a range such as 1:10, got {rows!r}")
        cells = find_column(table, name, "--rows").cells
        matches = [_normalize_setting(cell) == _normalize_setting(target) for cell in cells]
        if len(cells) != count or not any(matches[n] for n in indices):
            raise ValueError(f"no row has {name}={target}: its values are {format_names([*dict.fromkeys(cells)])}")
        indices = [n for n in indices if matches[n]]
    return indices


def _find_run_column(table: CurveTable, used: Selection, snr: CurveColumn, indices: list[int]) -> CurveColumn | None:
    """Find an unused column that distinguishes runs within these rows."""
    snrs = [numerals.parse_real(snr.cells[n]) for n in indices]
    for column in table.columns:
        is_unused = column.role in ("", "other") and column not in used.values()
        if not (is_unused and column.name and len(column.cells) == len(snr.cells)):
            continue
        cells = [_normalize_setting(column.cells[n]) for n in indices]
        splits_repeats = len({*zip(cells, snrs, strict=True)}) > len({*snrs})
        is_parameter = 2 * len({*cells}) <= len(cells) or has_keyword(column.name, "parameter")
        # A setting distinguishes runs even if no SNR is repeated.
        if len({*cells}) > 1 and (has_keyword(column.name, "setting") or (splits_repeats and is_parameter)):
            return column
    return None


def _tokenize(value: str) -> set[str]:
    return set(re.findall(r"[a-z]+|\d+", value.lower()))


def _check_single_run(table: CurveTable, selection: Selection, indices: list[int], rows: str | None, link: str) -> None:
    """Raise if the rows hold several runs. Within a run, equal SNRs are consecutive.

    The error suggests a ``--rows`` option for the run whose settings occur in ``link``, or else for the first.
    """
    role, snr = next((role, selection[role]) for role in SNRS if role in selection)
    _parse_column(snr, role, indices)  # Invalid SNRs would all compare equal below.
    settings, conditions = [], []
    while column := _find_run_column(table, selection, snr, indices):
        values = [*dict.fromkeys(column.cells[n] for n in indices)]
        settings.append(f"{quote(column.name)} being {format_names(values)}")
        matching = [value for value in values if value and _tokenize(value) <= _tokenize(link)]
        target = (matching or values)[0]
        conditions.append(f"{column.name}={target}")
        indices = [n for n in indices if _normalize_setting(column.cells[n]) == _normalize_setting(target)]
    causes = [f"the rows are of several runs, with {', and '.join(settings)}"] if settings else []
    snrs = [numerals.parse_real(snr.cells[n]) for n in indices]
    changes = [(n, after) for n, (before, after) in enumerate(pairwise(snrs), 1) if before != after]
    if restart := next((n for n, value in changes if value in snrs[:n]), None):
        causes.append(f"{snr.locations[indices[restart]]} returns to an earlier SNR, and so starts a second run")
        conditions.append(f"{indices[0] + 1}:{indices[restart - 1] + 1}")
    if causes:
        option = ",".join([rows, *conditions] if rows else conditions)
        raise ValueError(f"{'; '.join(causes)}. {format_hint('rows', option)}")


def _parse_cell(cell: str, location: str, role: str, unit: str) -> float:
    if role not in (*SNRS, *RATES) and (grouped := _GROUPED.fullmatch(cell)):
        if re.fullmatch(r"\d+[.,]000", cell):
            raise ValueError(f"{location}: write {quote(cell)} without its mark, which may group thousands or not")
        cell = cell.replace(grouped[1], "")
    numerals.reject_percentage(cell, f"{location}: the SNR", "dB" if role in SNRS else "")
    value = numerals.parse_real(re.sub(r"(?i)\s*db$", "", cell) if role in SNRS else cell)
    if not cell:
        raise ValueError(f"{location}: the {role} is missing")
    if value is None:
        raise ValueError(f"{location}: the {role} {quote(cell)} is not a finite number")
    return float(value / 100 if role in RATES and unit == "percent" and "%" not in cell else value)


def _parse_column(column: CurveColumn, role: str, indices: list[int]) -> list[float]:
    parsed = column.parsed_name
    if role in SNRS:
        reject_osnr(column)
        # ``parse_name`` reports dB as "converted" unless the name is that of an SNR.
        is_in_db = "db" in split_words(column.name) and not has_keyword(column.name, "linear", "percent")
        if parsed.unit not in ("", "dB") and not is_in_db:
            raise ValueError(f"the column {quote(column.name)} must be in dB: convert it")
    elif parsed.unit == "converted":
        quantity = "error rate" if role in RATES else "count"
        raise ValueError(f"the column {quote(column.name)} must be the {quantity} itself: convert it")
    return [_parse_cell(column.cells[n], column.locations[n], role, parsed.unit) for n in indices]


def _check_decimal_marks(selection: Selection, indices: list[int]) -> None:
    """Require one decimal mark in the SNRs and rates, and reject a count such as 12.500 that has this mark."""
    reals = [column for role, column in selection.items() if role in (*SNRS, *RATES)]
    rows = [RawRow(reals[0].locations[n], [column.cells[n] for column in reals]) for n in indices if reals]
    check_decimal_marks(rows, list(range(len(reals))))
    decimal_marks = {mark for mark in ".," if any(mark in cell for row in rows for cell in row.cells)}
    for role in selection.keys() - {*SNRS, *RATES}:
        for n in indices:
            cell = selection[role].cells[n]
            if re.fullmatch(r"[1-9]\d{0,2}[.,](?!000)\d{3}", cell) and cell[-4] in decimal_marks:
                raise ValueError(f"{selection[role].locations[n]}: the {role} {quote(cell)} must be an integer")


def _check_assumed_rate(table: CurveTable, column: CurveColumn, snrs: list[float], rates: list[float]) -> None:
    """Reject a column with an unknown name whose values increase with the SNR, as an information rate does."""
    ordered = [rate for _, rate in sorted(zip(snrs, rates, strict=True))]
    if column.base_name and not column.role and ordered == sorted(ordered) and ordered[0] < ordered[-1]:
        cause = f"the column {quote(column.name)} rises with the SNR, unlike an error rate"
        raise curve_columns.create_column_error(table, cause, "ber", column)


def _read_table(path: Path) -> CurveTable:
    data, suffix = binary.read_bytes(path), path.suffix.lower()
    unsupported_formats.check_format(data, suffix, unsupported_formats.CURVE_HINTS)
    if (arrays := binary.load_arrays(data, suffix)) is not None:
        table = curve_arrays.parse_arrays(arrays)
    elif (rows := binary.read_rows(data, suffix, MAX_POINTS)) is not None:
        table = curve_tables.parse_rows(rows)
    else:
        content = text.decode_text(data)
        parsed = curve_arrays.parse_json(content) or curve_logs.parse_log(content)
        table = parsed or curve_tables.parse_rows(text.read_rows(data, False, MAX_POINTS))
    if table.columns and not any(column.cells for column in table.columns):
        raise SizeLimitError(f"the file has no array of 1 to {MAX_POINTS:,} numbers")
    return table._replace(columns=[column for column in table.columns if any(column.cells) or column.base_name])


def read_curve(path: Path, names: Sequence[str] | None, rows: str | None, link: str) -> Curve:
    """``names`` and ``rows`` are the options --columns and --rows. ``link`` names what is being checked."""
    table = _read_table(path)
    if not table.numeric_columns:
        raise ValueError(NO_DATA_MESSAGE)
    selection, explicit = curve_columns.select_columns(table, names)
    if len(lengths := {len(column.cells) for column in selection.values()}) > 1:
        raise ValueError(f"the columns {format_names([c.name for c in selection.values()])} differ in their lengths")
    count = max(lengths, default=0)
    indices = list(range(count)) if rows is None else _select_rows(table, count, rows)
    if selection.keys() & {*SNRS}:
        _check_single_run(table, selection, indices, rows, link)
    _check_decimal_marks(selection, indices)
    values = {role: _parse_column(column, role, indices) for role, column in selection.items()}
    snrs = next((values[role] for role in SNRS if role in values), [])
    if len({*snrs}) > 1 and "rate" in selection and "rate" not in explicit:
        _check_assumed_rate(table, selection["rate"], snrs, values["rate"])
    assumed = [role for role, column in selection.items() if role not in explicit and column.role != role]
    renamed = {old: new for old, new in table.declared_roles.items() if old not in explicit and new not in selection}
    selection = {renamed.get(role, role): column for role, column in selection.items()}
    values = {renamed.get(role, role): numbers for role, numbers in values.items()}
    frames = values.pop("frames", None)
    if frames and table.frame_bits:
        values["bits"] = [number * table.frame_bits for number in frames]
    elif frames:
        del selection["frames"]
    positions = {id(column): f"column {n}" for n, column in enumerate(table.columns, 1)}
    return Curve(
        values,
        {role: column.name or positions[id(column)] for role, column in selection.items()},
        [renamed.get(role, role) for role in assumed if renamed.get(role, role) in selection],
        rows or "",
        any(selection[role].parsed_name.is_theory for role in RATES if role in selection),
    )
