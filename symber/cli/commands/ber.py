"""The ``ber`` command."""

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
from symber.utils.progress import track_progress


@click.command(cls=Command)
@modulation_list_options
@options.snr("0:20:2")
@options.demodulator
@options.channels
@options.impairment_lists
@click.option("--per-bit", is_flag=True, help="Add a column for each bit.")
@options.dps
@options.backend
@options.threads
@options.formats("table", "csv", "json")
def ber(
    modulations: ModulationList,
    channels: list[Channel],
    snrs: list[Decimal],
    per_bit: bool,
    format: str,
    **settings: Any,
) -> None:
    """Print the bit-error rate at each SNR.

    Several modulations, channels, numbers of branches or values of an impairment give a column each.
    """
    impairments = settings.pop("impairments")
    validate_cell_count(len(snrs), count_cells_per_snr(modulations, channels, impairments, per_bit))
    snr_db = np.array(snrs, dtype=float if settings["dps"] is None else object)

    def tabulate(x: Modulation, case: str, link: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
        variants = track_progress((False, True)[: 1 + per_bit])
        columns = [error_rates.ber(x, snr_db, per_bit=is_per_bit, **link, **settings) for is_per_bit in variants]
        bit_columns = [f"bit_{n}" for n in range(x.bits_per_symbol * per_bit)]
        return [get_snr_column(settings["snr_type"]), "ber", *bit_columns], build_snr_rows(
            snrs, columns, settings["dps"]
        )

    print_comparison(
        modulations, channels, tabulate, f"{settings['demodulator']} BER against", settings, format, impairments
    )
