"""Reads the levels and standard deviations of a measured eye from a table with named columns."""

import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from symber.io import constellation
from symber.io.keywords import get_allowed_roles, has_keyword, has_only_keywords
from symber.io.table import RawRow, RawTable, SizeLimitError, quote
from symber.io.tables import column_inference, columns, headers, pandas_header, units

_MAX_LEVELS = 256
_SAMPLES_HINT = 'An eye has a row for each level. For samples, see "What does my capture give?" in the guide'
_ROLES = ("point", "sigma", "label", "prior", "bit", "skip")
_MEAN = re.compile(r"^(means?|mu|μ)(?![a-z])", re.IGNORECASE)


class MeasuredEye(NamedTuple):
    """An eye in row order, in the ``unit`` of its levels. Fields that the file lacks are None."""

    levels: list[float]
    sigma: list[float]
    labels: tuple[int, ...] | None
    priors: list[float] | None
    unit: str


def _get_sigma_scale(column_name: str, unit: str) -> Fraction:
    """Return the factor that converts the standard deviations to ``unit``, that of the levels."""
    quantity, sigma_unit = units.split_unit(column_name)
    units.check_linear(column_name)
    # Any other word, as in "3 sigma" or "rms jitter", makes it another quantity.
    if not has_only_keywords(quantity, "deviation", extra_words=("noise", "standard")):
        raise ValueError(f"the column {quote(column_name)} may not be the standard deviation: if it is, name it sigma")
    if "%" in sigma_unit:
        raise ValueError(f"the column {quote(column_name)} must be in a linear unit, such as mV or mW")
    scale = units.get_conversion_factor(re.sub(r"(?i)[ _]?rms$", "", sigma_unit), unit)
    if scale is None:
        raise ValueError(
            f"the levels are in {unit or 'no unit'} and sigma in {sigma_unit or 'none'}: give both the same unit"
        )
    return scale


def _find_sigma_columns(header: headers.Header | None) -> list[int]:
    column_names = header.names if header else {}
    # A name with a role, such as "level (V rms)", is not a standard deviation.
    return [n for n, name in column_names.items() if has_keyword(name, "deviation") and not get_allowed_roles(name)]


def is_eye_file(path: Path) -> bool:
    """Return whether the file is a table with a column of standard deviations."""
    try:
        return path.is_file() and bool(_find_sigma_columns(headers.find_header(constellation.read_table(path))))
    except ValueError:
        return False


def _normalize_names(table: RawTable, header: headers.Header | None) -> dict[int, str]:
    """Return the column names as for a constellation. Next to a column of means, "Level" is a row index."""
    names = units.append_units(table, header) if header else {}
    means = {n: _MEAN.sub("level", name) for n, name in names.items() if _MEAN.match(name)}
    counters = [n for n in names if means and n not in means and column_inference.is_row_index(table, n)]
    return names | means | {n: "index" for n in counters if get_allowed_roles(names[n]) in headers.LEVELS}


def _get_level_unit(column_names: dict[int, str]) -> str:
    # If no column is named as the levels, they are in the one with an unknown name, such as "Power (mW)".
    levels = [name for name in column_names.values() if get_allowed_roles(name) in headers.LEVELS]
    levels += [name for name in column_names.values() if get_allowed_roles(name) is None]
    return units.split_unit(levels[0])[1] if levels else ""


def _has_labels(table: RawTable, column_names: list[str]) -> bool:
    """Return whether a column holds labels, which are optional for an eye."""
    allowed = [get_allowed_roles(name) or frozenset() for name in column_names]
    if any("bit" in roles for roles in allowed):
        return True
    for column, roles in enumerate(allowed):
        if roles >= {"label", "counter"} and column_inference.is_row_index(table, column) and len(table.rows) > 2:
            if table.rows[0].cell(column) == "0" and column_inference.infer_roles(table, with_labels=True):
                raise ValueError(
                    f"the column {quote(column_names[column])} may hold natural labels, or only count the levels: "
                    "name it label, or give --row-labels gray"
                )
            return False
    has_label_name = any(roles & {"label", "shuffled label"} for roles in allowed)
    return has_label_name and bool(column_inference.infer_roles(table, with_labels=True))


def read_eye(path: Path, names: Sequence[str] | None, may_have_labels: bool) -> MeasuredEye:
    """Read an eye. ``names`` are the roles of the columns, if the user gave them."""
    try:
        table = constellation.read_table(path, max_rows=_MAX_LEVELS)
    except SizeLimitError as error:
        raise ValueError(f"{error}. {_SAMPLES_HINT}") from None
    return pandas_header.parse_table(
        table, lambda body: _parse_eye(body, names, may_have_labels), lambda eye: eye.levels
    )


def _parse_eye(table: RawTable, names: Sequence[str] | None, may_have_labels: bool) -> MeasuredEye:
    """Parse the standard deviations, and the remaining columns as a constellation."""
    if len(table.rows) > _MAX_LEVELS:
        raise ValueError(f"the number of levels is limited to {_MAX_LEVELS}, got {len(table.rows)}. {_SAMPLES_HINT}")
    header = headers.find_header(table)
    column_names, sigma_columns = _normalize_names(table, header), _find_sigma_columns(header)
    if names is not None:
        roles = dict(zip(table.numeric_columns, constellation.parse_roles_option(table, names, _ROLES), strict=True))
        sigma_columns = [column for column, role in roles.items() if role == "sigma"]
        names = [role for role in roles.values() if role != "sigma"]
    if len(sigma_columns) != 1:
        raise ValueError(
            "an eye needs one column named sigma, as in the header: bits,level (mV),sigma (mV); "
            f"or named so, as in --columns label,point,sigma. {_SAMPLES_HINT}"
        )
    constellation.check_row_count(table)
    (column,) = sigma_columns
    sigma, sigma_name = columns.parse_reals(table.rows, column, "sigma"), column_names.pop(column, "")
    other_columns = sorted(column_names) if names is None else [n for n in table.numeric_columns if n != column]
    rows = [row._replace(cells=[row.cell(n) for n in other_columns]) for row in table.rows]
    if names is None and header:
        unit = _get_level_unit(column_names)
        scale, other_names = _get_sigma_scale(sigma_name, unit), [column_names[n] for n in other_columns]
        rest = RawTable([RawRow(header.row.location, other_names)], rows)
    else:
        unit = _get_level_unit({n: name for n, name in column_names.items() if roles.get(n) == "point"})
        # --columns overrides the column's name, but its unit still applies.
        sigma_unit = units.split_unit(sigma_name)[1]
        scale = _get_sigma_scale(f"sigma ({sigma_unit})", unit) if unit and sigma_unit else Fraction(1)
        rest = RawTable([], rows)
    if not rest.numeric_columns:
        raise ValueError("an eye needs a column of levels beside its sigma, as in the header: level (mV),sigma (mV)")
    if may_have_labels:
        may_have_labels = _has_labels(rest, other_names) if names is None else "label" in names or "bit" in names
    option = constellation.ColumnsOption(_ROLES, table.numeric_columns.index(column))
    points, labels, priors = constellation.parse_constellation(rest, names, may_have_labels, option)
    if scale == 1:
        for other_column in rest.numeric_columns:
            columns.check_common_scale(rest.rows, other_column, sigma)
    if any(point.imag for point in points):
        raise ValueError("the levels of an eye must be real")
    levels, sigmas = [float(point.real) for point in points], [float(value * scale) for value in sigma]
    return MeasuredEye(levels, sigmas, labels, list(map(float, priors)) if priors else None, unit)
