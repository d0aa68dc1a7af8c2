"""The ``plot`` command. It imports Matplotlib only when it runs."""

import inspect
import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from symber.analysis.evaluators.factory import create_evaluator
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.commands.thresholds import count_thresholds
from symber.cli.comparison import count_cells_per_snr
from symber.cli.figures import save_figure
from symber.cli.modulation_options import ModulationList, get_single, modulation_list_options
from symber.cli.output import validate_cell_count
from symber.model.limits import DEMODULATORS
from symber.model.link_config import create_link_config
from symber.model.modulation import Modulation, get_geometry, get_separable_geometry

_KINDS = ("ber", "ser", "rate", "thresholds", "llr", "llr-pdf", "constellation")


def _choose_default_snrs(kind: str, modulations: list[Modulation], settings: dict[str, Any]) -> Any:
    """Return SNRs around that at which the noise spans the gap between points. Error-rate plots choose their own."""
    if kind in ("ber", "ser"):
        return None
    centres_db = []
    for x in modulations:
        ratio = create_link_config(x, settings["snr_type"], settings["code_rate"]).compute_energy_ratio(x)
        centres_db.append(10 * math.log10(get_geometry(x).characteristic_snr / ratio))
    if kind == "constellation":
        return None if settings["bit"] is None else centres_db[0] - 3
    if kind in ("llr", "llr-pdf"):
        return centres_db[0]
    if kind == "thresholds":
        margin_db = 2
    elif settings["channel"] == ["awgn"]:
        margin_db = 11
    else:
        margin_db = 35
    point_count = 61 if any(create_evaluator(x).is_expensive for x in modulations) else 301
    return np.linspace(min(centres_db) - 20, max(centres_db) + margin_db, point_count)


def _draw_bit_panels(draw_plot: Callable[..., Any], bit_count: int, figure: Any) -> None:
    """Draw a panel for each bit, with one legend."""
    for bit, ax in enumerate(figure.subplots(bit_count, squeeze=False).flat):
        draw_plot(ax=ax, bit=bit)
        if bit:
            ax.get_legend().remove()
            ax.set_title(ax.get_title())


@click.command(cls=Command)
@partial(modulation_list_options, kinds=_KINDS)
@click.option("--figure", type=click.IntRange(1, 5), help="Draw this figure of the paper, in place of a modulation.")
@options.snr(None)
@click.option(
    "--demodulator",
    type=options.Choice([*DEMODULATORS, "both"]),
    help="both is for BER curves and constellations.  [default: exact; both for a constellation]",
)
@options.decisions
@options.channels
@options.impairment_lists
@click.option("--bit", type=int, help="The bit whose thresholds, densities or regions are drawn.  [default: every bit]")
@click.option("--bits", type=int, help="For llr-pdf: mark the edges of the best quantiser with so many bits.")
@options.number("--scale", help="The scale of that quantiser, in place of the best.")
@click.option("--uniform/--non-uniform", default=True, help="Its cells: the integers of llr, or the best for each bit.")
@click.option(
    "--simulate", "symbols", type=options.parse_real, metavar="SYMBOLS", help="Add a Monte Carlo run to the BER."
)
@click.option("--seed", type=int, default=0, show_default=True, help="The seed of that run.")
@options.output_file(required=True, help="A .png, .svg or .pdf file.")
def plot(
    kind: str,
    figure: int | None,
    modulations: ModulationList,
    snrs: list[Decimal] | None,
    output: Path,
    **settings: Any,
) -> None:
    """Draw a BER curve for each modulation.

    A first argument ser, rate, thresholds, llr, llr-pdf or constellation draws that instead.

    \b
    Examples:
      symber plot 16qam 64qam 256qam -o ber.pdf
      symber plot bpsk --channel awgn,rayleigh --branches 1,2,4 -o diversity.pdf
      symber plot thresholds 8pam --bit 2 -o thresholds.svg
      symber plot llr-pdf 64qam --esn0 14 --bits 4 -o densities.pdf
      symber plot constellation 32cross --bit 4 --esn0 10 -o regions.png
    """
    from symber import plot as plots
    from symber.paper.figures import COLUMN_SIZE, FIGURES

    settings["channel"] = settings.pop("channels")
    if any(settings["impairments"]) and (figure is not None or kind not in ("ber", "ser")):
        raise ValueError("impairments require a plot of ber or ser")
    if figure is not None:
        if modulations:
            raise ValueError("--figure cannot be combined with a modulation")
        options.reject_options("on a figure of the paper", "snr", "esn0", "ebn0", "evm", "branches", *settings)
        save_figure(output, FIGURES[figure].draw, FIGURES[figure].size)
        return
    if settings["symbols"] is not None and kind != "ber":
        raise ValueError(f"--simulate requires a plot of ber, got {kind}")
    function = getattr(plots, kind.replace("-", "_"))
    unused = [name for name in settings if name not in inspect.signature(function).parameters]
    if "channel" in unused and settings["channel"] != ["awgn"]:
        raise ValueError(f"--channel requires a plot of ber, ser or rate, got {kind}")
    options.reject_options("on this plot", *unused)
    is_comparison = modulations and kind in ("ber", "ser", "rate")
    x = dict(zip(modulations.names, modulations, strict=True)) if is_comparison else get_single(modulations)
    if snrs and kind == "thresholds":
        validate_cell_count(len(snrs), count_thresholds(modulations[0]))
    elif snrs:
        validate_cell_count(len(snrs), count_cells_per_snr(modulations, settings["channel"], settings["impairments"]))
    grid = _choose_default_snrs(kind, modulations, settings) if snrs is None else np.array(snrs, dtype=float)
    arguments = {name: value for name, value in settings.items() if name not in unused and value is not None}
    draw_plot = partial(function, x, grid, **arguments)
    if kind in ("thresholds", "llr-pdf") and settings["bit"] is None:
        bit_count = len(get_separable_geometry(modulations[0], f"a plot of {kind}").distinct_bits)
        save_figure(output, partial(_draw_bit_panels, draw_plot, bit_count), (COLUMN_SIZE[0], 0.5 + 2.1 * bit_count))
    else:
        size = (4.5, 4.7) if kind == "constellation" else COLUMN_SIZE
        save_figure(output, lambda canvas: draw_plot(ax=canvas.subplots()), size)
