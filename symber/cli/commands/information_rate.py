"""The ``information-rate`` command."""

from decimal import Decimal
from typing import Any

import click
import numpy as np

import symber as sb
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.comparison import count_cells_per_snr, print_comparison
from symber.cli.modulation_options import ModulationList, modulation_list_options
from symber.cli.output import get_snr_column, validate_cell_count
from symber.model.fading import Channel
from symber.model.modulation import Modulation


@click.command("information-rate", cls=Command)
@modulation_list_options
@options.snr("0:20:2")
@options.decisions
@options.channels
@options.formats("table", "csv", "json")
def information_rate(
    modulations: ModulationList, channels: list[Channel], snrs: list[Decimal], format: str, **settings: Any
) -> None:
    """Print the information rate at each SNR.

    By default it is the rate of bit-metric decoding, which is the GMI if the bits of a label are independent. Several
    modulations, channels or numbers of branches give a column each.
    """
    validate_cell_count(len(snrs), count_cells_per_snr(modulations, channels, [None]))

    def tabulate(x: Modulation, case: str, link: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
        rates = sb.information_rate(x, np.array(snrs, dtype=float), **link, **settings)
        return [get_snr_column(settings["snr_type"]), "rate"], list(map(list, zip(snrs, rates.tolist(), strict=True)))

    description = f"{settings['decisions']} rate in bit/symbol against"
    print_comparison(modulations, channels, tabulate, description, settings, format)
