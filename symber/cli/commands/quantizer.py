"""The ``quantizer`` command."""

from decimal import Decimal
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import symber as sb
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.modulation_options import modulation_options
from symber.cli.output import format_search_results, get_snr_column, print_table, validate_cell_count
from symber.cli.ranges import split_list
from symber.model.modulation import Modulation, format_title
from symber.model.scalar_validation import validate_integer
from symber.utils.progress import track_progress

if TYPE_CHECKING:
    from symber.analysis.quantization import Quantizer


def _tabulate_cells(result: "Quantizer", is_rounded: bool) -> list[list[Any]]:
    """Return a row for each cell of each bit: the bit, the two edges, and the LLR of the cell."""
    rows = []
    for bit, (edges, values) in enumerate(zip(result.edges.tolist(), result.values.tolist(), strict=True)):
        # The best scale has fewer digits than the best edges.
        unit = float(np.ptp(edges)) * (1 if result.scale is None else 100)
        for (low, high), value in zip(pairwise([-np.inf, *edges, np.inf]), values, strict=True):
            numbers = [low, high, value]
            rows.append([bit, *(format_search_results(numbers, unit) if is_rounded else numbers)])
    return rows


@click.command(cls=Command)
@modulation_options
@options.snr(None)
@click.option("--bits", default="4", show_default=True, help="The bits of an LLR, 2 to 8, or a list such as 3,4,5.")
@options.number("--scale", help="Evaluate this scale, in place of finding the best.")
@click.option("--uniform/--non-uniform", default=True, help="The integers of llr, or the best edges for each bit.")
@click.option("--cells", is_flag=True, help="List each cell with its edges and its LLR.")
@options.demodulator
@options.formats("table", "csv", "json")
def quantizer(x: Modulation, snrs: list[Decimal] | None, bits: str, cells: bool, format: str, **settings: Any) -> None:
    """Find the best scale for LLRs of few bits.

    It prints the information rate that remains, and the SNR that the rounding costs.
    """
    if not snrs:
        raise ValueError("give the SNR, as in: symber quantizer 64qam --esn0 16 --bits 4")
    sizes, rows = [validate_integer(click.INT(entry), "bits", 2, 8) for entry in split_list(bits)], []
    validate_cell_count(len(snrs), sum(4 * (x.bits_per_symbol * 2**size if cells else 1) for size in sizes))
    for snr, size in track_progress(list(product(snrs, sizes))):
        result = sb.quantizer(x, float(snr), size, **settings)
        if cells:
            result_rows = _tabulate_cells(result, is_rounded=format == "table" and settings["scale"] is None)
        elif result.scale is None:
            result_rows = [[result.rate, result.loss_db]]
        else:
            # The rate is flat around the best scale, so the search determines only its first digits.
            scale = f"{result.scale:#.4g}" if format == "table" and settings["scale"] is None else result.scale
            result_rows = [[scale, result.limit, result.rate, result.loss_db]]
        rows += [[snr, size, *row] for row in result_rows]
    if cells:
        header, note = ["bit", "low", "high", "llr"], ""
    elif settings["uniform"]:
        header, note = ["scale", "limit", "rate", "loss_db"], ""
    else:
        header, note = ["rate", "loss_db"], "--cells lists the edges."
    caption = f"{format_title(x)}: quantised {settings['demodulator']} LLRs against {options.describe_link(settings)}"
    print_table([get_snr_column(settings["snr_type"]), "bits", *header], rows, format, caption, note)
