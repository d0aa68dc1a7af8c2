"""The ``rank`` command."""

from decimal import Decimal
from typing import Any

import click
import numpy as np

from symber.analysis import error_rates
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.modulation_options import pam_size_options, resolve_pam_size
from symber.cli.output import get_snr_column, print_table, validate_cell_count
from symber.model.pattern_classes import list_distinct_labelings, pattern_classes


@click.command(cls=Command)
@pam_size_options
@click.option("--labelings", is_flag=True, help="Rank the distinct labelings (M up to 8), not the classes.")
@options.snr("10")
@options.demodulator
@options.channel
@click.option("--top", type=click.IntRange(min=1), help="Print only this number of the best entries at each SNR.")
@options.formats("table", "csv", "json")
def rank(
    name: str | None,
    size_option: int | None,
    labelings: bool,
    snrs: list[Decimal],
    demodulator: str,
    top: int | None,
    format: str,
    **link: Any,
) -> None:
    """Order the classes of patterns, or the labelings, by BER.

    Equal BERs keep the order that holds at high SNR.
    """
    size = resolve_pam_size(name, size_option)
    all_classes = pattern_classes(size)
    entries: list[tuple[tuple[int, ...], tuple[int, ...], list[Any]]]
    if labelings:
        header = ["classes", "labels"]
        entries = [
            (c.maxlog_coefficients, c.class_indices, [c.class_indices, c.labels]) for c in list_distinct_labelings(size)
        ]
    else:
        header = ["class", "pattern", "symmetry"]
        entries = [
            (c.maxlog_coefficients, (c.index,), [c.index, c.representative.index, c.symmetry]) for c in all_classes
        ]
    # Every entry has a BER, and each that is printed has its rank and the columns of the header too.
    validate_cell_count(len(snrs), len(entries) + len(entries[:top]) * (1 + len(header)))
    entries.sort(key=lambda entry: entry[0])
    snr_db = np.array(snrs, dtype=float)
    rates = error_rates.compute_pattern_bers([c.representative for c in all_classes], snr_db, demodulator, **link)
    means = rates[np.array([indices for _, indices, _ in entries]) - 1].mean(axis=1)
    rows = [
        [value, position, *entries[n][2], float(column[n])]
        for value, column in zip(snrs, means.T, strict=True)
        # Rounding noise must not decide between BERs that are equal.
        for position, n in enumerate(np.argsort([float(f"{rate:.12e}") for rate in column], kind="stable")[:top], 1)
    ]
    caption = f"{size}-PAM by {demodulator} BER against {options.describe_link(link)}"
    print_table([get_snr_column(link["snr_type"]), "rank", *header, "ber"], rows, format, caption)
