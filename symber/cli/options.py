"""The options that the commands share, and their conversion to arguments."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from symber.cli import evm
from symber.cli.ranges import parse_values, split_list
from symber.model.fading import Channel, as_fading, split_free_parameters
from symber.model.formatting import format_value
from symber.model.impairments import Impairments, ImpairmentSpec, get_impairment_specs
from symber.model.limits import BACKENDS, DECISIONS, DEMODULATORS
from symber.model.scalar_validation import validate_choice
from symber.model.snr import SNR_NAMES, SNR_TYPES
from symber.utils import numerals

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_IMPAIRMENT_SETS = 1000


class Choice(click.Choice[str]):
    """Accepts the same spellings as the Python functions, and suggests the closest choice for a mistyped value."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return validate_choice(value, param.opts[-1] if param else "value", tuple(self.choices))


demodulator = click.option(
    "--demodulator",
    type=Choice(DEMODULATORS),
    default="exact",
    show_default=True,
    help="exact sums over all points for each bit; maxlog takes the most probable point.",
)
_SNR_TYPE = click.option("--snr-type", type=Choice(SNR_TYPES), help="Es/N0 or Eb/N0.  [default: esn0]")
_CODE_RATE = click.option("--code-rate", default="1", help="Makes Eb the energy of an information bit, as in 3/4.")
decisions = click.option(
    "--decisions",
    type=Choice(DECISIONS),
    default="soft",
    show_default=True,
    help="The decoder's input: LLRs, their signs, their best comparison with a level, or symbol likelihoods.",
)
bit = click.option("--bit", type=int, help="One bit of a symbol alone, numbered from 0 as by ber --per-bit.")
dps = click.option("--dps", type=int, help="Compute this many correct digits in mpmath.")
backend = click.option(
    "--backend", type=Choice(BACKENDS), default="numpy", show_default=True, help="c compiles a kernel."
)
threads = click.option("--threads", type=int, help="Threads for --backend c.  [default: all cores]")
sample_format = click.option(
    "--sample-format",
    metavar="FORMAT",
    help="The numbers of a raw file: float32, float64, int16, int8 or uint8. With I and Q in turn: complex64, "
    "complex128, cint16, cint8 or cuint8.  [default: by its suffix]",
)
output_file = partial(click.option, "-o", "--output", type=click.Path(dir_okay=False, path_type=Path))
figure_output = output_file(help="Draw it into this .png, .svg or .pdf.")
output = output_file(help="Write to this file.")


def formats(*names: str) -> Callable[[Function], Function]:
    """Return the option --format, whose default is the first of ``names``."""
    text = "The format of the output."
    return click.option("--format", type=Choice(names), default=names[0], show_default=True, help=text)


def apply_options(command: Callable[..., Any], options: list[Any]) -> Callable[..., Any]:
    for option in reversed(options):
        command = option(command)
    return command


def parse_real(text: str, option: str = "the value", unit: str = "") -> float:
    return float(numerals.parse_argument(str(text), option, unit))


number = partial(click.option, type=parse_real, metavar="NUMBER")


def _pop_snr_type(arguments: dict[str, Any]) -> str:
    """Remove --snr-type, --esn0 and --ebn0 from ``arguments``, and return the type that they select."""
    kinds = {kind for kind in SNR_TYPES if arguments.pop(kind)} | ({arguments.pop("snr_type")} - {None})
    if len(kinds) > 1:
        raise ValueError("the SNR is either Es/N0 or Eb/N0: give one of --esn0, --ebn0 and --snr-type")
    return kinds.pop() if kinds else "esn0"


def snr_type(command: Callable[..., Any]) -> Callable[..., Any]:
    """Pass ``snr_type`` to a command that takes no SNRs."""

    @wraps(command)
    def run(**arguments: Any) -> Any:
        kind = _pop_snr_type(arguments)
        return command(snr_type=kind, **arguments)

    flags = [click.option(f"--{kind}", is_flag=True, help=f"The SNR is {name}.") for kind, name in SNR_NAMES.items()]
    return apply_options(run, [*flags, _SNR_TYPE, _CODE_RATE])


def snr(default: str | None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Pass ``snr_type`` and ``snrs`` to a command. ``snrs`` is None if there is neither an option nor a default."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(command)
        def run(**arguments: Any) -> Any:
            untyped, typed, evms = arguments.pop("snr"), arguments["esn0"] + arguments["ebn0"], arguments.pop("evm")
            if sum(map(bool, (untyped, typed, evms))) > 1:
                raise ValueError("give the SNRs once: with --snr, --esn0, --ebn0 or --evm")
            text, kind = ",".join(untyped + typed) or default, _pop_snr_type(arguments)
            if evms:
                snrs = evm.convert_evm_to_esn0(parse_values(",".join(evms), "--evm", ""), kind, arguments)
                return command(snrs=snrs, snr_type=kind, **arguments)
            return command(snrs=None if text is None else parse_values(text, "--snr", "dB"), snr_type=kind, **arguments)

        text = "In dB: START:STOP, START:STOP:STEP (STOP included), or a list such as 0,5,10."
        options = [
            click.option(f"--{kind}", multiple=True, metavar="SNRS", help=f"{name}. {text}")
            for kind, name in SNR_NAMES.items()
        ]
        untyped = "SNRs of the kind --snr-type." + (f"  [default: {default}]" if default else "")
        options.append(click.option("--snr", multiple=True, metavar="SNRS", help=untyped))
        options.append(click.option("--evm", multiple=True, metavar="EVMS", help=evm.HELP))
        return apply_options(run, [*options, _SNR_TYPE, _CODE_RATE])

    return decorate


def channels(command: Callable[..., Any], is_single: bool = False, allows_free: bool = False) -> Callable[..., Any]:
    """Pass ``channels`` to a command, each "awgn" or a Fading; or one ``channel`` if ``is_single``."""

    @wraps(command)
    def run(channel: tuple[str, ...], branches: tuple[str, ...], **arguments: Any) -> Any:
        names: list[Channel] = [name for text in channel for name in split_list(text)]
        if allows_free:
            names[0], implied = split_free_parameters(names[0])
            arguments["free"] = ",".join(filter(None, [arguments["free"], *implied])) or None
        fadings = list(map(as_fading, names))
        counts = [click.INT(count) for text in branches for count in split_list(text)]
        if not any(fadings) and counts != [1]:
            raise ValueError("--branches needs fading, as in --channel rayleigh --branches 2")
        combinations = (replace(fading, branches=count) if fading else "awgn" for fading in fadings for count in counts)
        channel_list = list(dict.fromkeys(combinations))
        if is_single and len(channel_list) > 1:
            raise ValueError(f"this command takes one --channel with one number of --branches, got {len(channel_list)}")
        return command(**({"channel": channel_list[0]} if is_single else {"channels": channel_list}), **arguments)

    channel_help = (
        "awgn, rayleigh, rice:K (linear) or nakagami:M. Under fading, the SNR is the mean, summed over the branches."
    )
    branches_help = "Branches with maximal-ratio combining."
    if not is_single:
        channel_help += " A list such as awgn,rayleigh compares them."
        branches_help += " A list such as 1,2,4 compares them."
    options = [
        click.option("--channel", multiple=True, default=["awgn"], help=f"{channel_help}  [default: awgn]"),
        click.option("--branches", multiple=True, default=["1"], metavar="N", help=branches_help),
    ]
    return apply_options(run, options)


channel = partial(channels, is_single=True)
#: For a command with the option --free: "nakagami" or "rice" without a number adds its parameter to that option.
symbolic_channel = partial(channel, allows_free=True)


def parse_complex_list(text: str, option: str) -> list[complex]:
    values = []
    for entry in split_list(text):
        value = numerals.parse_point(numerals.normalize_argument(entry))
        if value is None:
            raise ValueError(f"{option} must be numbers such as 0.3 or 0.3-0.8j, got {format_value(entry)}")
        values.append(complex(value))
    return values


def _format_option_name(field: str) -> str:
    return f"--{field.replace('_', '-')}"


def _parse_impairment(field: str, spec: ImpairmentSpec, text: str) -> list[Any]:
    """Parse the values of an impairment: one list of taps, or else a list or a range of numbers."""
    option = _format_option_name(field)
    if spec.has_taps:
        return [parse_complex_list(text, option)]
    if spec.is_complex and ":" not in text:
        return parse_complex_list(text, option)
    return list(map(float, parse_values(text, option, spec.unit)))


def impairments(command: Callable[..., Any], allows_lists: bool = False) -> Callable[..., Any]:
    """Pass ``impairments`` to a command, or None without such an option. If ``allows_lists``, pass a list of them."""

    @wraps(command)
    def run(**arguments: Any) -> Any:
        lists = {
            field: [value for text in texts for value in _parse_impairment(field, spec, text)]
            for field, spec in get_impairment_specs().items()
            if (texts := arguments.pop(field))
        }
        if not allows_lists and (repeated := [field for field, values in lists.items() if len(values) > 1]):
            raise ValueError(
                f"{_format_option_name(repeated[0])} takes one value here: ber, ser, required-snr and plot compare"
            )
        if (count := math.prod(map(len, lists.values()))) > MAX_IMPAIRMENT_SETS:
            raise ValueError(f"a comparison is limited to {MAX_IMPAIRMENT_SETS:,} sets of impairments, got {count:,}")
        sets = (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))
        impairment_list = list(dict.fromkeys(Impairments(**values) if values else None for values in sets))
        return command(impairments=impairment_list if allows_lists else impairment_list[0], **arguments)

    options = []
    for field, spec in get_impairment_specs().items():
        list_help = " Give it again to compare." if spec.has_taps else " A list or a range compares."
        metavar, text = "TAPS" if spec.has_taps else "NUMBER", spec.help + list_help * allows_lists
        options.append(click.option(_format_option_name(field), multiple=True, metavar=metavar, help=text))
    return apply_options(run, options)


impairment_lists = partial(impairments, allows_lists=True)


def describe_link(settings: dict[str, Any]) -> str:
    """Return the type of the SNR, the channel and the impairments, for a title."""
    rate, channel = settings["code_rate"], settings.get("channel", "awgn")
    return (
        SNR_NAMES[settings["snr_type"]]
        + (f" at code rate {rate}" if rate != "1" else "")
        + (f", {channel}" if channel != "awgn" else "")
        + (f", with {settings['impairments']}" if settings.get("impairments") else "")
    )


def reject_options(reason: str, *names: str) -> None:
    """Raise ValueError if the command line gives one of these options, which would have no effect."""
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) == ParameterSource.COMMANDLINE:
            raise ValueError(f"{'/'.join([option.opts[-1], *option.secondary_opts])} has no effect {reason}")
