"""The ``fit`` command."""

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


def _add_capture_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """Take the last positional argument as the file of the samples."""

    @wraps(command)
    def run(named: tuple[str, ...], **params: Any) -> Any:
        if len(named) + has_modulation_options(params) < 2:
            raise ValueError("give a modulation and the file of the samples, as in: symber fit 16qam capture.c64")
        return command(named=named[:-1], file=Path(named[-1]), **params)

    return run


def _try_plot_samples(output: Path, file: Path, sent: Path | None, sample_format: str | None) -> bool:
    """Plot the samples of a rejected capture, which often shows the cause. Return False if a file is unreadable."""
    from symber.estimation.input_files import read_inputs
    from symber.plot.captures import draw_samples

    try:
        samples, _ = read_inputs(None, file, sent, sample_format)
    except ValueError:
        return False
    save_figure(output, lambda figure: draw_samples(figure.subplots(), samples), (4.0, 3.6))
    return True


@click.command(cls=Command)
@_add_capture_argument
@modulation_options
@click.option("--sent", type=click.Path(path_type=Path), help="A file of the sent symbols, to count the errors too.")
@options.sample_format
@options.formats("text", "json")
@options.figure_output
def fit(x: Modulation, format: str, output: Path | None, **settings: Any) -> None:
    """Estimate the SNR, the impairments and the BER of a capture.

    The last argument is the file of the samples: raw, SigMF, WAV, .npy, .mat or CSV. It holds one sample for each
    symbol, after synchronisation and on any scale.

    \b
    Examples:
      symber fit 16qam capture.c64 -o capture.png
      symber fit 4pam samples.csv --sent symbols.csv
    """
    try:
        result = sb.fit(x, **settings)
    except ValueError as error:
        if output and _try_plot_samples(output, **settings):
            raise ValueError(f"{str(error).removesuffix('.')}. The samples are drawn in {output}") from None
        raise
    if output:
        save_figure(output, lambda figure: sb.plot.fit(result, ax=figure.subplots()), (7.2, 3.6))
    echo(json.dumps(result._as_json(), indent=2, allow_nan=False) if format == "json" else str(result))
