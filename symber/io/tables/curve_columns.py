"""Selects the columns that hold the SNR and the error rates or counts of a curve."""

import shlex
from collections.abc import Sequence

from symber.io.keywords import ERRORS, RATES, SNRS, has_keyword, split_words
from symber.io.table import quote
from symber.io.tables.columns import is_padded
from symber.io.tables.curve_tables import MAX_POINTS, CurveColumn, CurveTable
from symber.utils import numerals

_TRIALS = "bits", "symbols"
#: "snr" is either kind of SNR, "rate" either error rate, and "errors" counts what the rate does.
ROLES = (*SNRS, *RATES, *ERRORS, *_TRIALS, "skip")
_MAX_LISTED = 12

#: {role: its column}
Selection = dict[str, CurveColumn]


def format_names(names: Sequence[str]) -> str:
    suffix = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(repr(name[:40]) for name in names[:_MAX_LISTED]) + suffix


def format_hint(option: str, value: str) -> str:
    return f"Choose one, as in --{option} {shlex.quote(value)} ({option}= in Python)"


def create_column_error(table: CurveTable, cause: str, role: str, example: CurveColumn | None = None) -> ValueError:
    numeric = table.numeric_columns
    if all(column.base_name is None for column in numeric):
        roles = ",".join(["ebn0", "ber", *["skip"] * (len(numeric) - 2)])
        return ValueError(f"{cause}: name each column of numbers, as in --columns {roles} (columns= in Python)")
    option = f"{role}={example.name if example and example.name else 'NAME'}"
    names = format_names([column.name for column in numeric])
    return ValueError(f"{cause}. The columns are {names}. {format_hint('columns', option)}")


def find_column(table: CurveTable, name: str, option: str) -> CurveColumn:
    for normalize in str, lambda text: "".join(text.lower().split()):
        if len(matches := [column for column in table.columns if normalize(column.name) == normalize(name)]) == 1:
            return matches[0]
    names = format_names([column.name for column in table.columns])
    raise ValueError(f"{option} must name exactly one of the columns {names}, got {quote(name)}")


def _select_by_option(table: CurveTable, names: Sequence[str]) -> Selection:
    """Parse ``--columns``. Each entry is role=name, or else the role of the next numeric column."""
    pairs = [[part.strip() for part in name.partition("=")[::2]] for name in names]
    if unknown := [role for role, _ in pairs if role.lower() not in ROLES]:
        raise ValueError(f"unknown column {quote(unknown[0])} in --columns: expected {', '.join(ROLES)}")
    roles = [role.lower() for role, _ in pairs]
    if repeated := [role for role in ROLES[:-1] if roles.count(role) > 1]:
        raise ValueError(f"--columns names more than one column for the {repeated[0]}")
    numeric = table.numeric_columns
    if all(column_name for _, column_name in pairs):
        columns = [find_column(table, column_name, "--columns") for _, column_name in pairs]
    elif any(column_name for _, column_name in pairs):
        raise ValueError("--columns takes either roles in the order of the columns, or each as in ber=NAME")
    elif len(roles) in (len(numeric), len(table.columns)):
        columns = numeric if len(roles) == len(numeric) else table.columns
    else:
        raise ValueError(f"--columns names {len(roles)} columns, but the table has {len(numeric)} columns of numbers")
    return {role: column for role, column in zip(roles, columns, strict=True) if role != "skip"}


def _parse_reals(column: CurveColumn) -> list[float]:
    return [float(value) for value in map(numerals.parse_real, column.cells) if value is not None]


def _could_be_rate(column: CurveColumn) -> bool:
    values = _parse_reals(column)
    return not column.role and bool(values) and min(values) >= 0 and max(values) <= 1 and len({*values}) > 1


def _select_by_position(table: CurveTable) -> Selection:
    """Assign the SNR to the first column, and the rate or the error and bit counts to the others."""
    numeric = table.numeric_columns
    if len(numeric) == 2:
        return dict(zip(("snr", "rate"), numeric, strict=True))
    counts = zip(*map(_parse_reals, numeric[1:]), strict=False)
    # Leading zeros show that a decimal comma has been taken for a delimiter, as in 0,0,078.
    has_padding = len(numeric) == 3 and any(map(is_padded, numeric[2].cells))
    if len(numeric) == 3 and not has_padding and all(e % 1 == bits % 1 == 0 <= e <= bits for e, bits in counts):
        return dict(zip(("snr", "errors", "bits"), numeric, strict=True))
    cause = f"the table has {len(numeric)} columns of numbers and no header such as Eb/N0,BER"
    raise create_column_error(table, cause, "ber")


def _select_unique(table: CurveTable, candidates: list[CurveColumn], role: str) -> Selection:
    if len(candidates) > 1:
        names = format_names([column.name for column in candidates])
        raise create_column_error(table, f"more than one column holds the {role}: {names}", role, candidates[0])
    return {role: candidates[0]} if candidates else {}


def _select_results(table: CurveTable, unused: list[CurveColumn]) -> Selection:
    """Select the user's error rates or counts. A theory column is selected only if no other could be the result."""
    simulations = [column for column in unused if has_keyword(column.name, "simulation")]

    def is_theory(column: CurveColumn) -> bool:
        is_reference = bool(simulations) and column not in simulations and has_keyword(column.name, "reference")
        return column.parsed_name.is_theory or is_reference

    measured = [column for column in unused if not is_theory(column)]
    simulated = [column for column in simulations if not is_theory(column) and _could_be_rate(column)]
    has_trials = any(column.role in (*_TRIALS, "trials", "frames") for column in measured)
    unscaled = [column for column in measured if column.parsed_name.unit != "converted"]
    for columns in unscaled, measured:
        selected: Selection = {}
        for role in (*RATES, *ERRORS):
            named = [column for column in columns if column.role == role]
            # Next to a BER or an SER, an "error ratio" is another quantity.
            if role != "rate" or not selected:
                selected |= _select_unique(table, named + simulated if named and role in RATES else named, role)
        if selected.keys() & {*RATES} or (selected and has_trials):
            return selected
    theory = [column for column in unused if is_theory(column) and column.role in ("", *RATES)]
    role = next((column.role for column in theory if column.role), "rate")
    unnamed = [column for column in measured if not column.role]
    if theory:
        return _select_unique(table, [*filter(_could_be_rate, unnamed)] or theory, role)
    if len(unnamed) == 1 and len(table.numeric_columns) == 2:
        return {"rate": unnamed[0]}
    raise create_column_error(table, "no column is named as a BER, an SER, or errors with their bits", "ber")


def reject_osnr(column: CurveColumn) -> None:
    if "osnr" in split_words(column.name):
        raise ValueError(
            f"the column {quote(column.name)} holds an OSNR: convert it to Es/N0 = OSNR + 10 log10(2 B / (p Rs)) in "
            "dB, with the reference bandwidth B (12.5 GHz for 0.1 nm), the symbol rate Rs and p = 1 or 2 modulated "
            "polarisations, and name the column Es/N0"
        )


def _select_snrs(table: CurveTable, unused: list[CurveColumn]) -> Selection:
    named = [column for column in unused if column.role in SNRS]
    usable = [column for column in named if column.parsed_name.unit != "linear"]
    selected: Selection = {}
    for role in SNRS:
        candidates = [column for column in usable if column.role == role]
        in_db = [column for column in candidates if column.parsed_name.unit == "dB"]
        # An SNR of unknown type is ignored next to an Es/N0 or an Eb/N0.
        if role != "snr" or len(candidates) == len(usable):
            selected |= _select_unique(table, in_db or candidates, role)
    if selected:
        return selected
    if named:
        raise ValueError(f"the column {quote(named[0].name)} must be in dB: convert it")
    for column in unused:
        reject_osnr(column)
    # A name in dB that is not an SNR's is another quantity, such as an attenuation.
    if len(unused) == 1 and not unused[0].role and "db" not in split_words(unused[0].name):
        return {"snr": unused[0]}
    cause = "no column is named as an SNR in dB, such as Eb/N0, Es/N0 or SNR"
    raise create_column_error(table, f"{cause}. A level of noise must be converted to an SNR first", "ebn0")


def _check_skipped_results(table: CurveTable) -> None:
    """Reject a file whose error rates were not read, since other arrays or settings would be checked instead."""
    for column in table.columns:
        if column.is_skipped and column.role in RATES and not column.parsed_name.is_theory:
            raise ValueError(
                f"the array {quote(column.name)} is not a vector of at most {MAX_POINTS:,} values: save the curve as "
                "one, or choose another array with --columns ber=NAME (columns= in Python)"
            )


def _select_by_names(table: CurveTable, selection: Selection) -> Selection:
    """Complete ``selection`` by column names. Arrays must be as long as the result, and its siblings are preferred."""
    unused = [column for column in table.numeric_columns if id(column) not in map(id, selection.values())]
    has_result = bool(selection.keys() & {*RATES, *ERRORS})
    if not has_result:
        # A scalar among arrays is a setting, such as a target.
        min_length = min(2, max(len(column.cells) for column in table.columns))
        selection = selection | _select_results(table, [c for c in unused if len(c.cells) >= min_length])
    result = next(selection[role] for role in (*RATES, *ERRORS) if role in selection)
    unused = [c for c in unused if len(c.cells) == len(result.cells) and id(c) not in map(id, selection.values())]
    siblings = [column for column in unused if column.parent == result.parent]
    if not selection.keys() & {*SNRS}:
        selection |= _select_snrs(table, siblings if any(column.role in SNRS for column in siblings) else unused)
    # If the option selected one of several rates, the counts may belong to another.
    if not has_result or selection.keys() & {*ERRORS}:
        for role in (*_TRIALS, "frames"):
            candidates = [column for column in siblings if column.role == role]
            selection |= {role: candidates[0]} if len(candidates) == 1 and not selection.keys() & {role, "bits"} else {}
        trials = [column for column in siblings if column.role == "trials"]
        if trials and not selection.keys() & {*RATES, *_TRIALS}:
            selection["symbols" if "symbol_errors" in selection else "bits"] = trials[0]
    return selection


def select_columns(table: CurveTable, names: Sequence[str] | None) -> tuple[Selection, Selection]:
    """Return the selected columns, and those of them that ``names``, the option --columns, specifies."""
    explicit = selection = _select_by_option(table, names) if names is not None else {}
    if not explicit.keys() & {*RATES, *ERRORS}:
        _check_skipped_results(table)
    if names is None and not any(column.role for column in table.numeric_columns):
        selection = _select_by_position(table)
    elif names is None or "=" in names[0]:
        selection = _select_by_names(table, explicit)
    return selection, explicit
