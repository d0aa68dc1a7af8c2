"""The subcommand that checks a user's formula or curve."""

import json
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

import symber as sb
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.figures import save_figure
from symber.cli.modulation_options import has_modulation_options, modulation_options
from symber.cli.output import echo
from symber.model.modulation import Modulation


def _split_curve_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """Take the last argument for the file of the curve, and note whether the type of the SNR was given."""

    @wraps(command)
    def run_command(named: tuple[str, ...], **arguments: Any) -> Any:
        file = curve_columns = None
        if arguments["expression"] is None:
            if len(named) + has_modulation_options(arguments) < 2:
                raise ValueError(
                    "give a modulation and the file of a curve or --expression, as in: symber check qpsk curve.csv"
                )
            named, file = named[:-1], Path(named[-1])
            if not any(Path(text).is_file() for text in named) or "=" in (arguments["columns"] or ""):
                curve_columns, arguments["columns"] = arguments["columns"], None
        has_snr_type = any(arguments[name] for name in ("esn0", "ebn0", "snr_type"))
        return command(named=named, file=file, curve_columns=curve_columns, has_snr_type=has_snr_type, **arguments)

    return run_command


@click.command(cls=Command)
@_split_curve_argument
@modulation_options
@click.option("--expression", help="A formula as it stands in your program, such as '3/8*erfc(sqrt(2*g/5))'.")
@click.option("--rows", help="The rows of one run in the file, as in scheme=QPSK or 1:10.")
@click.option(
    "--quantity",
    type=options.Choice(["ber", "ser", "thresholds"]),
    help="What the formula or the errors give. With thresholds, the formula is one threshold at unit energy.  "
    "[default: ber]",
)
@options.snr_type
@options.channel
@options.impairments
@options.formats("text", "json")
@options.figure_output
def check(
    x: Modulation,
    expression: str | None,
    curve_columns: str | None,
    snr_type: str,
    has_snr_type: bool,
    format: str,
    output: Path | None,
    **settings: Any,
) -> int:
    """Check a formula or a curve of your own, and name the mistake.

    The last argument is the file of the curve, under headings such as: Eb/N0, errors, bits. --columns chooses one by
    its heading, as in ber=BER_sim, or names each in turn: snr, esn0, ebn0, ber, ser, errors, bits, symbols or skip.
    The exit code is 0 if the result agrees with the theory or approximates it, and else 1.

    \b
    Examples:
      symber check qpsk curve.csv -o check.png
      symber check 16qam --ebn0 --expression '3/8*erfc(sqrt(2*g/5))'
      symber check 16qam --quantity thresholds --expression '2/sqrt(10)'
    """
    result = sb.check(x, expression, columns=curve_columns, snr_type=snr_type if has_snr_type else None, **settings)
    if output:
        save_figure(output, lambda figure: sb.plot.check(result, ax=figure.subplots()), (4.5, 3.3))
    echo(json.dumps(result._as_json(), indent=2) if format == "json" else str(result))
    return int(result.verdict not in ("agrees", "approximates"))
