"""The ``simulate`` command."""

from decimal import Decimal
from typing import Any

import click
import numpy as np

import symber as sb
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.modulation_options import modulation_options
from symber.cli.output import get_snr_column, print_table
from symber.model.modulation import Modulation, format_title


@click.command(cls=Command)
@modulation_options
@options.snr("0:20:2")
@options.number("--symbols", default=1e6, show_default=True, help="The number of symbols at each SNR.")
@click.option("--seed", type=int, help="Makes the run repeatable.")
@options.channel
@options.impairments
@options.demodulator
@options.formats("table", "csv", "json")
def simulate(x: Modulation, snrs: list[Decimal], format: str, **settings: Any) -> None:
    """Count bit errors in a Monte Carlo run.

    It prints the BER with its 95% confidence interval.
    """
    result = sb.simulate(x, np.array(snrs, dtype=float), **settings)
    columns = [column.tolist() for column in (result.ber, *result.interval, result.errors)]
    rows = [[*row, result.bits] for row in zip(snrs, *columns, strict=True)]
    caption = f"{format_title(x)}: simulated {settings['demodulator']} BER against {options.describe_link(settings)}"
    print_table([get_snr_column(settings["snr_type"]), "ber", "low", "high", "errors", "bits"], rows, format, caption)
