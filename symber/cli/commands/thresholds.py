"""The ``thresholds`` command."""

from decimal import Decimal
from typing import Any

import click
import numpy as np

from symber.analysis.thresholds import thresholds as find_thresholds
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.modulation_options import modulation_options
from symber.cli.output import build_snr_rows, get_snr_column, print_table, validate_cell_count
from symber.model.modulation import Modulation, format_title, get_separable_geometry
from symber.numeric.line.solver import get_threshold_curves


def count_thresholds(x: Modulation) -> int:
    """Return the number of thresholds of all bits, from their patterns alone."""
    bits = get_separable_geometry(x, "finding thresholds").distinct_bits
    return sum(len(axis.columns[column].threshold_indices) for axis, column in bits)


@click.command(cls=Command)
@modulation_options
@options.snr("0:20:2")
@options.demodulator
@click.option("--virtual", is_flag=True, help="Give a virtual threshold the value at which it merged.")
@options.dps
@options.formats("table", "csv", "json")
def thresholds(
    x: Modulation, snrs: list[Decimal], demodulator: str, virtual: bool, dps: int | None, format: str, **link: Any
) -> None:
    """Print the decision thresholds at each SNR."""
    validate_cell_count(len(snrs), count_thresholds(x))
    snr_db = np.array(snrs, dtype=float if dps is None else object)
    result = find_thresholds(x, snr_db, demodulator=demodulator, virtual=virtual, dps=dps, **link)
    columns, header = list(result) if isinstance(result, tuple) else [result], [get_snr_column(link["snr_type"])]
    for bit, (axis, column) in enumerate(get_separable_geometry(x, "finding thresholds").distinct_bits):
        prefix = f"bit_{bit}_" if isinstance(result, tuple) else ""
        header += [f"{prefix}beta_{k}" for k in get_threshold_curves(axis, column, demodulator == "exact").indices]
    caption = f"{format_title(x)}: {demodulator} thresholds against {options.describe_link(link)}, at unit energy"
    note = "A dash marks a virtual threshold." if any((values != values).any() for values in columns) else ""
    print_table(header, build_snr_rows(snrs, columns, dps), format, caption, note)
