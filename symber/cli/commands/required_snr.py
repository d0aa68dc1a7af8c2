"""The ``required-snr`` command."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

import click
import numpy as np

import symber as sb
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.comparison import print_comparison
from symber.cli.modulation_options import ModulationList, modulation_list_options
from symber.cli.output import get_snr_column, warn
from symber.cli.ranges import split_list
from symber.model.errors import UnreachableTargetError
from symber.model.fading import Channel
from symber.model.link_config import create_link_config
from symber.model.modulation import Modulation, get_geometry
from symber.utils import numerals


def _parse_targets(texts: tuple[str, ...], option: str) -> list[Decimal | Fraction]:
    return [numerals.parse_argument(entry, option) for text in texts for entry in split_list(text)]


@click.command("required-snr", cls=Command)
@modulation_list_options
@click.option("--ber", multiple=True, help="The target BER, or a list such as 1e-2,1e-6.")
@click.option("--ser", multiple=True, help="The target SER.")
@click.option("--rate", multiple=True, help="The target rate, in bit/symbol.")
@options.bit
@options.snr_type
@options.demodulator
@options.decisions
@options.channels
@options.impairment_lists
@options.formats("table", "csv", "json")
def required_snr(modulations: ModulationList, channels: list[Channel], format: str, **settings: Any) -> None:
    """Print the SNR that reaches a target BER, SER or rate.

    Several modulations, channels, numbers of branches or values of an impairment are compared, and a target that one of
    them cannot reach gives a dash. With impairments, it also prints their penalty in dB.
    """
    targets_by_name = {
        name: _parse_targets(texts, f"--{name}") for name in ("ber", "ser", "rate") if (texts := settings.pop(name))
    }
    if len(targets_by_name) != 1:
        raise ValueError("give one of --ber, --ser and --rate, as in: symber required-snr 16qam --ber 1e-3")
    ((name, targets),) = targets_by_name.items()
    impairments, notes = settings.pop("impairments"), list[str]()
    snr_column = get_snr_column(settings["snr_type"])
    is_comparison = len(modulations) * len(channels) * len(impairments) > 1

    def solve_snr(x: Modulation, link: dict[str, Any], target_values: Any, case: str | None) -> Any:
        """In a comparison, an unreachable target gives NaN, and a note with the name ``case`` and the reason."""
        try:
            target: dict[str, Any] = {name: np.array(target_values, dtype=float)}
            return sb.required_snr(x, **link, **settings, **target)
        except UnreachableTargetError as error:
            if not is_comparison:
                raise
            if len(target_values) > 1:
                return np.concatenate([solve_snr(x, link, [value], case) for value in target_values])
            if case:
                (notes.append if format == "table" else warn)(f"{case}: {error}.")
            return np.array([np.nan])

    def tabulate(x: Modulation, case: str, link: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
        columns = {snr_column: solve_snr(x, link, targets, case)}
        if not get_geometry(x).is_complex and not np.isnan(columns[snr_column]).all():
            # The variance of real noise is N0/2.
            shift = 10 * np.log10(
                2 * create_link_config(x, settings["snr_type"], settings["code_rate"]).compute_energy_ratio(x)
            )
            values_text = ", ".join(f"{ratio:.2f}".replace("nan", "-") for ratio in columns[snr_column] + shift)
            qualifier = f" of {case}" if is_comparison else ""
            notes.append(f"Es/σ²{qualifier}, which SerDes engineers call the SNR, is {values_text} dB.")
        if "impairments" in link:
            columns["penalty_db"] = columns[snr_column] - solve_snr(x, {"channel": link["channel"]}, targets, None)
        return [name, *columns], list(map(list, zip(targets, *(c.tolist() for c in columns.values()), strict=True)))

    target = {"ber": f"{settings['demodulator']} BER", "ser": "SER", "rate": f"{settings['decisions']} rate"}[name]
    target += "" if settings["bit"] is None else f" of bit {settings['bit']}"
    print_comparison(
        modulations, channels, tabulate, f"for each {target}, the required", settings, format, impairments, notes
    )
