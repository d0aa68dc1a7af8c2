"""The ``symber`` command."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from symber._version import __version__
from symber.cli.command_classes import COMMAND_GROUPS, CommandGroup
from symber.cli.output import set_progress_label, show_progress
from symber.model.errors import CompilerError, ConvergenceError


@click.group(cls=CommandGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="symber")
@click.pass_context
def symber(context: click.Context) -> None:
    """Exact bit-error rates (BER), decision thresholds and log-likelihood ratios (LLRs) of PAM, QAM and PSK.

    \b
    Examples:
      symber ber 16qam --ebn0 0:12
      symber derive 16qam --formula ber
      symber plot 16qam 64qam -o ber.pdf
      symber ber levels.csv --esn0 14
      symber export 256qam:3gpp -o qam256.c
    """
    set_progress_label(f"symber {context.invoked_subcommand}")


for name in (command.replace("-", "_") for group in COMMAND_GROUPS.values() for command in group):
    symber.add_command(getattr(import_module(f"symber.cli.commands.{name}"), name))


def _exit_with_error(message: str, code: int = 2) -> NoReturn:
    click.echo(f"symber: error: {' '.join(message.split())}", err=True)
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Formulas contain characters that legacy code pages lack.
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with show_progress():
            code = symber.main(arguments, "symber", standalone_mode=False)
        sys.exit(code or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(0)
    except click.ClickException as error:
        _exit_with_error(error.format_message())
    except click.Abort:
        _exit_with_error("interrupted", 130)
    except (ValueError, TypeError, CompilerError, ConvergenceError) as error:
        _exit_with_error(str(error))
    except OSError as error:
        _exit_with_error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
