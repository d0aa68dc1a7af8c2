"""``symber regenerate``. SymPy and Matplotlib are imported only when it runs."""

from pathlib import Path

import click

from symber.cli.command_classes import Command
from symber.cli.output import echo
from symber.utils.files import validate_output_directory, write_directory


@click.command(cls=Command)
@click.argument("directory", type=click.Path(file_okay=False, path_type=Path))
def regenerate(directory: Path) -> int:
    """Write the catalogue of formulas, tables, figures and the audit into DIRECTORY.

    It never deletes a file, and never overwrites one that it did not write.
    """
    validate_output_directory(directory)
    from symber.paper.catalogue import build_catalogue

    findings, files = build_catalogue()
    if not findings.ok:
        click.echo("symber: error: symber's own results fail their check: run symber verify", err=True)
        return 1
    echo(f"Wrote {write_directory(directory, files)} of {len(files)} files. Start at {directory / 'README.md'}.")
    return 0
