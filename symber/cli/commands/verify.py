"""``symber verify``. SymPy is imported only when it runs."""

from dataclasses import astuple, fields

import click

from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.modulation_options import get_single, modulation_list_options
from symber.cli.output import echo, print_table
from symber.model.modulation import Modulation


@click.command(cls=Command)
@modulation_list_options
@click.option("--dps", type=int, default=50, show_default=True, help="Digits of the numerical checks, at least 50.")
@click.option("--all", "show_all", is_flag=True, help="Also list the claims that hold. CSV and JSON always do.")
@options.formats("text", "csv", "json")
def verify(modulations: list[Modulation], dps: int, show_all: bool, format: str) -> int:
    """Audit the paper, or check one derivation against the reference.

    An erratum is a finding, and the exit code stays 0. It is 1 if one of symber's own results fails.
    """
    from symber.paper import audit
    from symber.printing.render import to_text

    findings = audit.run_audit(get_single(modulations) if modulations else None, dps, parallel=True)
    if format == "text":
        echo(to_text(audit.build_report(findings, show_all)))
    else:
        print_table([field.name for field in fields(audit.Finding)], [list(astuple(f)) for f in findings], format)
    return int(not findings.ok)
