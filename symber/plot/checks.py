"""A user's result beside the theory and its best explanation."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from symber.diagnostics.report import Check
from symber.diagnostics.threshold_report import format_threshold_name
from symber.model.array_types import FloatArray
from symber.plot.common import SNR_LABELS, add_legend, get_or_create_axes
from symber.plot.ranges import format_error_rate_axis

_MARKER_STYLE: dict[str, Any] = {"marker": "o", "ms": 4, "mfc": "white", "ls": ""}


def _format_explanation_label(result: Check) -> str:
    """Several causes that fit alike are labeled by their offset and factor, since none is preferred."""
    if len(result.causes) == 1 and result.offset_db != result.shift_db:
        return textwrap.fill(textwrap.shorten(result.causes[0], 90, placeholder=" …"), 28)
    amounts = [f"{result.offset_db:+.2f} dB"] if result.offset_db else []
    if result.factor != 1:
        amounts.append(f"× {result.factor:.3g}")
    return " ".join(["best explanation", *amounts]).replace("-", "−")


def _compute_upper_bounds(result: Check, has_no_errors: NDArray[np.bool_]) -> FloatArray:
    """Return the rates at which these points would have had no error in 5% of the runs, if their trials are known."""
    trials = np.array(result._trials)[has_no_errors] if result._trials else np.zeros(0)
    return np.asarray(-np.expm1(np.log(0.05) / trials)) if trials.all() else np.zeros(0)


def _draw_error_rates(ax: Axes, result: Check) -> None:
    (kind, quantity, _, _), (grid, theory, _, formula_values) = result._subject, result._curves
    snr_db, values = np.transpose(result._points)[:2] if formula_values is None else (grid, formula_values)
    nonzero = values > 0
    style: dict[str, Any] = _MARKER_STYLE if kind == "curve" else {"ls": ":", "lw": 2}
    ax.plot(snr_db[nonzero], values[nonzero], color="black", label=f"your {kind}", **style)
    bounds = _compute_upper_bounds(result, ~nonzero) if kind == "curve" else np.zeros(0)
    format_error_rate_axis(ax, [rates for rates in (theory, values[nonzero], bounds) if rates.size], quantity)
    if bounds.size:
        ax.plot(snr_db[~nonzero], bounds, "kv", ms=4, label="no errors (95% bound)")
    elif kind == "curve" and not nonzero.all():
        transform = ax.get_xaxis_transform()
        ax.plot(snr_db[~nonzero], 0.03 + values[~nonzero], "kv", ms=4, transform=transform, label="no errors")


def check(found: Check, *, ax: Axes | None = None) -> Axes:
    """Plot a checked formula or curve with the theory and the best explanation.

    Args:
        found: the result of ``symber.check``.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.

    Returns:
        The axes that were drawn on.

    Raises:
        TypeError: if ``found`` is not the result of a check.

    >>> sb.plot.check(sb.check("bpsk", "2*Q(sqrt(2*g))")).get_ylabel()
    'BER'
    """
    if not isinstance(found, Check):
        raise TypeError(f"found must be the result of symber.check, got {type(found).__name__}")
    ax, (_, _, snr_type, link) = get_or_create_axes(ax), found._subject
    grid, theory, explained, formula_values = found._curves
    ax.plot(grid, theory, label=format_threshold_name(found.thresholds[0]) if found.thresholds else "theory")
    if found.verdict == "explained":
        ax.plot(grid, explained, "--", label=_format_explanation_label(found))
    if found.thresholds:
        ax.plot(grid, formula_values, color="black", label="your formula", **_MARKER_STYLE)
        ax.set_ylabel("threshold")
    else:
        _draw_error_rates(ax, found)
    ax.set(xlabel=SNR_LABELS[snr_type], title=f"{link.partition(', over')[0]}: {found.verdict}")
    ax.grid(which="both", linewidth=0.3, color="0.85")
    add_legend(ax, None)
    return ax
