"""The ``classes`` command."""

import click

from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.modulation_options import pam_size_options, resolve_pam_size
from symber.cli.output import print_table
from symber.model.pattern_classes import pattern_classes


@click.command(cls=Command)
@pam_size_options
@options.formats("table", "csv", "json")
def classes(name: str | None, size_option: int | None, format: str) -> None:
    """List the classes of patterns that share a BER.

    A pattern is the values of one bit on the points of PAM. Read backwards, it is the same (RE, reflected), has every
    bit inverted (ARE, anti-reflected), or neither (ASY, asymmetric).
    """
    size, rows = resolve_pam_size(name, size_option), []
    for c in pattern_classes(size):
        pattern, indices = c.representative, [p.index for p in c.patterns]
        rows.append([c.index, str(pattern), c.symmetry, indices, c.maxlog_coefficients, pattern.threshold_indices])
    header = ["class", "bits", "symmetry", "patterns", "maxlog_coefficients", "threshold_indices"]
    print_table(header, rows, format, f"The {len(rows)} classes of {size}-PAM")
