"""The options that ``symber derive`` and ``symber export`` share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from symber.cli import options
from symber.model.quantities import QUANTITIES

_FORMULA = click.option("--formula", type=options.Choice(tuple(QUANTITIES)), help="Give this result alone.")
_FREE = click.option(
    "--free",
    multiple=True,
    metavar="NAME",
    help="Leave M, m, K, branches, points, priors, phase, gain or iq as symbols. A list such as m,phase works too.",
    callback=lambda context, option, names: ",".join(names) or None,
)
_LABEL = click.option("--label", help="Label the result's equation, as in eq:ber.")


def add_options(command: Callable[..., Any]) -> Callable[..., Any]:
    link_options = options.demodulator, options.snr_type, options.symbolic_channel, options.impairments
    return options.apply_options(command, [_FORMULA, options.bit, _LABEL, *link_options, _FREE])


def infer_format(output: Path | None, formats_by_suffix: dict[str, str], default: str) -> str:
    if output and output.suffix.lower() not in formats_by_suffix:
        raise ValueError(f"cannot infer the format of {output.name!r}: use --format, or {', '.join(formats_by_suffix)}")
    return formats_by_suffix[output.suffix.lower()] if output else default


def get_explicit_demodulator(demodulator: str) -> str | None:
    """Return None unless --demodulator was passed, so that each result takes its own default."""
    source = click.get_current_context().get_parameter_source("demodulator")
    return None if source == ParameterSource.DEFAULT else demodulator
