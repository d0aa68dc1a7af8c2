"""Curves over the SNR, for several modulations and channels."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from symber.analysis import error_rates
from symber.analysis.evaluators.factory import create_evaluator
from symber.analysis.information import information_rate
from symber.analysis.simulation import Simulation, simulate
from symber.model.array_types import FloatArray
from symber.model.fading import Channel, as_fading
from symber.model.formatting import format_value
from symber.model.impairments import Impairments, validate_impairments
from symber.model.legends import format_curve_names, format_modulation_names, get_common_impairments
from symber.model.limits import DEMODULATORS
from symber.model.modulation import ModulationLike
from symber.model.scalar_validation import validate_choice
from symber.plot.common import SNR_LABELS, add_legend, escape_label, get_line_style, get_or_create_axes, validate_grid
from symber.plot.ranges import choose_default_snrs, choose_gap_snrs, format_error_rate_axis
from symber.utils.progress import track_progress

_Modulations = ModulationLike | Sequence[ModulationLike] | Mapping[str, ModulationLike]
_Channels = Channel | Sequence[Channel]
_ImpairmentSets = Impairments | Sequence[Impairments | None] | None
# A simulation runs at every SNR of a plot up to this count, and otherwise at about half this many SNRs.
_MAX_SIMULATED_SNRS = 41
_SIMULATION_STYLE: dict[str, Any] = {"ms": 3, "mfc": "white"}

#: A second curve in the colour of each case: its label, its line style, and the keyword arguments that differ.
_Overlay = tuple[str, str, dict[str, Any]]


class _CurveCase(NamedTuple):
    label: str
    modulation: ModulationLike
    #: The keyword arguments of this curve: the channel, and the impairments of an error rate.
    options: dict[str, Any]


class _CurveSet(NamedTuple):
    cases: list[_CurveCase]
    #: What all cases share: the title of the legend, and the impairments for the title of the plot.
    title: str | None
    impairments: Impairments

    @property
    def is_expensive(self) -> bool:
        return any(create_evaluator(case.modulation).is_expensive for case in self.cases)


def _build_curve_set(x: _Modulations, channel: _Channels, impairments: _ImpairmentSets = None) -> _CurveSet:
    modulations = list(x.values()) if isinstance(x, Mapping) else _to_list(x)
    names = list(map(escape_label, x)) if isinstance(x, Mapping) else format_modulation_names(modulations)
    channels, settings = _to_list(channel), _to_list(impairments)
    for name, values in ("x", modulations), ("channel", channels), ("impairments", settings):
        if not values:
            raise ValueError(f"{name} must not be empty")
    labels, cases = format_curve_names(names, channels, settings), []
    for label, (modulation, fading, setting) in zip(labels, product(modulations, channels, settings), strict=True):
        options = {"channel": fading} | ({"impairments": setting} if validate_impairments(setting, modulation) else {})
        cases.append(_CurveCase(label, modulation, options))
    only_name = names[0] if len(names) == 1 and len(cases) > 1 else None
    only_fading = as_fading(channels[0]) if len(channels) == 1 else None
    title = ", ".join(map(str, filter(None, [only_name, only_fading])))
    return _CurveSet(cases, title or None, get_common_impairments(settings))


def _to_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def _finish_axes(ax: Axes, title: str | None, snr: FloatArray, snr_type: str) -> Axes:
    ax.set(xlim=(snr[0], snr[-1]), xlabel=SNR_LABELS[snr_type])
    ax.grid(which="both", linewidth=0.3, color="0.85")
    add_legend(ax, title)
    return ax


def _draw_curves(
    ax: Axes | None, curves: _CurveSet, snr: FloatArray, function: Callable[..., Any], is_solid: bool = False
) -> tuple[Axes, list[Line2D]]:
    values = [function(case.modulation, snr, **case.options) for case in track_progress(curves.cases)]
    ax, lines = get_or_create_axes(ax), []
    for index, case in enumerate(curves.cases):
        lines += ax.plot(snr, values[index], label=case.label, **get_line_style(0 if is_solid else index))
    return ax, lines


def _choose_snrs(snr_db: ArrayLike | None, curves: _CurveSet, function: Callable[..., Any]) -> FloatArray:
    if snr_db is not None:
        return validate_grid(snr_db, "snr_db")
    functions = (partial(function, modulation, **options) for _, modulation, options in curves.cases)
    return choose_default_snrs(functions, curves.is_expensive)


def _draw_error_rates(
    ax: Axes | None, curves: _CurveSet, snr: FloatArray, name: str, function: Any, overlays: list[_Overlay]
) -> tuple[Axes, list[Line2D]]:
    ax, lines = _draw_curves(ax, curves, snr, function, is_solid=bool(overlays))
    rates = [np.asarray(line.get_ydata()) for line in lines]
    for label, style, overrides in overlays:
        for case, line in zip(curves.cases, lines, strict=True):
            rates.append(function(case.modulation, snr, **case.options | overrides))
            ax.plot(snr, rates[-1], style, color=line.get_color())
        ax.plot([], [], style, color="0.3", label=label)
    format_error_rate_axis(ax, rates, name)
    if curves.impairments:
        ax.set_title(textwrap.fill(f"With {curves.impairments}", 60), fontsize="medium")
    return ax, lines


def _select_ideal_overlay(impairments: _ImpairmentSets) -> list[_Overlay]:
    """Compare a single set of impairments with the ideal receiver. Several are compared with each other."""
    first, *others = _to_list(impairments)
    return [("ideal receiver", ":", {"impairments": None})] if first and not others else []


def _draw_simulation(ax: Axes, snr: FloatArray, color: Any, run: Callable[[FloatArray], Simulation]) -> None:
    snrs = snr if len(snr) <= _MAX_SIMULATED_SNRS else snr[:: math.ceil(2 * len(snr) / _MAX_SIMULATED_SNRS)]
    result = run(snrs)
    visible, spread = result.errors > 0, np.abs(np.array(result.interval) - result.ber)
    rates = np.asarray(result.ber)[visible]
    ax.errorbar(snrs[visible], rates, spread[:, visible], fmt="o", color=color, capsize=2, **_SIMULATION_STYLE)


def ser(
    x: _Modulations,
    snr_db: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: _Channels = "awgn",
    impairments: _ImpairmentSets = None,
) -> Axes:
    """Plot the symbol-error rate, with one curve for each modulation on each channel.

    Args:
        x: a modulation, a list of them, or a mapping from legend labels, in plain text, to modulations.
        snr_db: two or more SNRs in dB. By default, those at which the curves fall from about 0.2 to 1e-7.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: a channel as in ``symber.ber``, or a list of them.
        impairments: an Impairments, for which the ideal curve is added as a dotted line; or a list of them to compare.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if the modulation or an option is unknown or out of range, or the options cannot be combined.

    >>> sb.plot.ser("8psk", range(30), channel=["awgn", "rayleigh"]).get_ylabel()
    'SER'
    """
    curves = _build_curve_set(x, channel, impairments)
    function = partial(error_rates.ser, snr_type=snr_type, code_rate=code_rate)
    snr = _choose_snrs(snr_db, curves, function)
    ax, _ = _draw_error_rates(ax, curves, snr, "SER", function, _select_ideal_overlay(impairments))
    return _finish_axes(ax, curves.title, snr, snr_type)


def rate(
    x: _Modulations,
    snr_db: ArrayLike,
    *,
    ax: Axes | None = None,
    decisions: str = "soft",
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: _Channels = "awgn",
) -> Axes:
    """Plot the information rate, with one curve for each modulation on each channel.

    Args:
        x: a modulation, a list of them, or a mapping from legend labels, in plain text, to modulations.
        snr_db: two or more SNRs in dB.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
        decisions: the output of the demapper: ``"soft"``, ``"hard"``, ``"best-hard"`` or ``"symbol"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: a channel as in ``symber.ber``, or a list of them.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if the modulation or an option is unknown or out of range, or the options cannot be combined.

    >>> sb.plot.rate(["4pam", "8pam"], range(20)).get_ylabel()
    'Information rate (bit/symbol)'
    """
    snr, curves = validate_grid(snr_db, "snr_db"), _build_curve_set(x, channel)
    function = partial(information_rate, decisions=decisions, snr_type=snr_type, code_rate=code_rate)
    ax, _ = _draw_curves(ax, curves, snr, function)
    ax.set(ylabel="Information rate (bit/symbol)", ylim=(0, None))
    return _finish_axes(ax, curves.title, snr, snr_type)


def ber(
    x: _Modulations,
    snr_db: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: _Channels = "awgn",
    impairments: _ImpairmentSets = None,
    symbols: float | None = None,
    seed: int = 0,
) -> Axes:
    """Plot the BER, with one curve for each modulation on each channel.

    Args:
        x: a modulation, a list of them, or a mapping from legend labels, in plain text, to modulations.
        snr_db: two or more SNRs in dB. By default, those at which the curves fall from about 0.2 to 1e-7.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
        demodulator: ``"exact"``, ``"maxlog"``, or ``"both"``, which draws max-log dashed.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: a channel as in ``symber.ber``, or a list of them.
        impairments: an Impairments, for which the ideal curve is added as a dotted line; or a list of them to compare.
        symbols: overlay a simulation of this many symbols, with its 95% intervals, on each curve. It runs at the given
            SNRs, or at about 20 of them if there are more than 41.
        seed: makes the simulation repeatable.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if the modulation or an option is unknown or out of range, or the options cannot be combined.

    >>> sb.plot.ber(["qpsk", "16qam"], range(20), demodulator="both").get_ylabel()
    'BER'
    """
    compares = validate_choice(demodulator, "demodulator", (*DEMODULATORS, "both")) == "both"
    if seed and symbols is None:
        raise ValueError(f"seed={format_value(seed)} has no effect without symbols (--simulate)")
    curves, overlays = _build_curve_set(x, channel, impairments), _select_ideal_overlay(impairments)
    common = dict[str, Any](snr_type=snr_type, code_rate=code_rate, demodulator="exact" if compares else demodulator)
    function = partial(error_rates.ber, **common)
    if compares and snr_db is None and not overlays:
        exact: list[Callable[..., Any]] = [partial(function, case.modulation, **case.options) for case in curves.cases]
        pairs = [(curve, partial(curve, demodulator="maxlog")) for curve in exact]
        snr_db = choose_gap_snrs(pairs, curves.is_expensive)
    # Max-log is faster, and falls over the same SNRs.
    snr = _choose_snrs(snr_db, curves, partial(function, demodulator="maxlog"))
    if compares:
        overlays.insert(0, ("max-log", "--", {"demodulator": "maxlog"}))
    ax, lines = _draw_error_rates(ax, curves, snr, "BER", function, overlays)
    if symbols is not None:
        for case, line in zip(curves.cases, lines, strict=True):
            run = partial(simulate, case.modulation, symbols=symbols, seed=seed, **case.options, **common)
            _draw_simulation(ax, snr, line.get_color(), run)
        ax.plot([], [], "o", color="0.3", label="simulated", **_SIMULATION_STYLE)
    return _finish_axes(ax, curves.title, snr, snr_type)
