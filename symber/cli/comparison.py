"""One table for several modulations, channels and impairments."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import product
from typing import Any

from symber.cli import options
from symber.cli.modulation_options import ModulationList, get_single
from symber.cli.output import print_table
from symber.model.fading import Channel
from symber.model.impairments import Impairments
from symber.model.legends import find_varying_fields, format_channel_name, format_curve_names, get_common_impairments
from symber.model.modulation import Modulation, format_title, get_geometry
from symber.utils.progress import track_progress

#: Returns the header and the rows of one curve, from its modulation, its name, and the keyword arguments for its
#: channel and impairments. All curves share the first column.
Tabulate = Callable[[Modulation, str, dict[str, Any]], tuple[list[str], list[list[Any]]]]

_ISI_MEAN_NOTE = "These points have a mean, so the taps shift the mean too. If your receiver removes it, centre them."


def _format_impairment(value: Any) -> Any:
    """Format the value of an impairment in the syntax of its option."""
    if isinstance(value, tuple):
        return " ".join(str(_format_impairment(tap)) for tap in value)
    return str(value).strip("()") if isinstance(value, complex) else Decimal(repr(value))


def _has_isi_mean_shift(x: Modulation, impairments: Impairments | None) -> bool:
    has_mean = any(abs(priors @ points) > 1e-9 for points, priors, _ in get_geometry(x).alphabets)
    return has_mean and impairments is not None and sum(impairments.isi) != 0


def count_cells_per_snr(
    modulations: ModulationList,
    channels: Sequence[Channel],
    impairments: Sequence[Impairments | None],
    per_bit: bool = False,
) -> int:
    """Return the number of values that a comparison computes at each SNR."""
    return sum(1 + per_bit * x.bits_per_symbol for x in modulations) * len(channels) * len(impairments)


def print_comparison(
    modulations: ModulationList,
    channels: Sequence[Channel],
    tabulate: Tabulate,
    description: str,
    settings: dict[str, Any],
    format: str,
    impairments: Sequence[Impairments | None] = (None,),
    notes: Sequence[str] = (),
) -> None:
    """Print one table for all cases.

    A text table has a column for each curve. In CSV and JSON, each row names its curve. ``tabulate`` may append to
    ``notes``, which are printed below the title of a text table.
    """
    cases = list(product(modulations or [get_single(modulations)], channels, impairments))
    names = format_curve_names(modulations.names, channels, impairments)
    tables = []
    for (x, channel, case_impairments), name in zip(track_progress(cases), names, strict=True):
        link = {"channel": channel} | ({} if case_impairments is None else {"impairments": case_impairments})
        try:
            tables.append(tabulate(x, name, link))
        except ValueError as error:
            raise ValueError(f"{name}: {error}" if len(cases) > 1 else error) from None
    common_channel = channels[0] if len(channels) == 1 else "awgn"
    common_link = {"channel": common_channel, "impairments": get_common_impairments(impairments)}
    caption = f"{description} {options.describe_link(settings | common_link)}"
    if len(modulations) == 1:
        caption = f"{format_title(modulations[0])}: {caption}"
    if any(_has_isi_mean_shift(x, case_impairments) for x, _, case_impairments in cases):
        notes = [*notes, _ISI_MEAN_NOTE]
    caption = "\n".join([caption, *notes])
    if len(cases) == 1:
        print_table(*tables[0], format, caption)
        return
    widest_header = max((header for header, _ in tables), key=len)
    if format == "table" and len(widest_header) == 2:
        rows = [[group[0][0], *(row[1] for row in group)] for group in zip(*(rows for _, rows in tables), strict=True)]
        key, quantity = widest_header
        print_table([key, *names], rows, format, caption, quantities=[key, *[quantity] * len(names)])
        return
    fields, rows = find_varying_fields(impairments), []
    keys = product(modulations.names, map(format_channel_name, channels), impairments)
    for (name, channel_name, case_impairments), (_, case_rows) in zip(keys, tables, strict=True):
        key_cells = [name, channel_name, *(_format_impairment(getattr(case_impairments, field)) for field in fields)]
        rows += [[*key_cells, *row, *[None] * (len(widest_header) - len(row))] for row in case_rows]
    print_table(["modulation", "channel", *fields, *widest_header], rows, format, caption)
