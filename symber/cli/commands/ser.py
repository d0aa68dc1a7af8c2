"""The ``ser`` command."""

from decimal import Decimal
from typing import Any

import click
import numpy as np

from symber.analysis import error_rates
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.comparison import count_cells_per_snr, print_comparison
from symber.cli.modulation_options import ModulationList, modulation_list_options
from symber.cli.output import build_snr_rows, get_snr_column, validate_cell_count
from symber.model.fading import Channel
from symber.model.modulation import Modulation


@click.command(cls=Command)
@modulation_list_options
@options.snr("0:20:2")
@options.channels
@options.impairment_lists
@options.formats("table", "csv", "json")
def ser(
    modulations: ModulationList, channels: list[Channel], snrs: list[Decimal], format: str, **settings: Any
) -> None:
    """Print the symbol-error rate at each SNR.

    Several modulations, channels, numbers of branches or values of an impairment give a column each.
    """
    impairments = settings.pop("impairments")
    validate_cell_count(len(snrs), count_cells_per_snr(modulations, channels, impairments))

    def tabulate(x: Modulation, case: str, link: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
        rates = error_rates.ser(x, np.array(snrs, dtype=float), **link, **settings)
        return [get_snr_column(settings["snr_type"]), "ser"], build_snr_rows(snrs, [rates], None)

    print_comparison(modulations, channels, tabulate, "SER against", settings, format, impairments)
