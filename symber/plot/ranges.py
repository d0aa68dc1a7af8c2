"""The default ranges of the SNR and of the error rate in a plot."""

from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.axes import Axes

from symber.model.array_types import FloatArray
from symber.model.errors import QuadratureLimitError

_TOP_RATE, _BOTTOM_RATE = 0.2, 1e-7
# The lower limit of the vertical axis is at least this fraction of its upper limit.
_MIN_AXIS_RATIO = 1e-12
# A curve has reached its floor within this factor.
_FLOOR_FACTOR = 1.1
_STEP_DB, _CHUNK_DB, _MIN_DB, _MAX_DB = 1.0, 20, -40, 160
# The two demodulators nearly coincide below this BER, and a smaller relative gap is not visible.
_MIN_GAP_BER, _MIN_GAP = 0.1, 1e-3
_MAX_GAP_DB, _GAP_MARGIN_DB = 60, 10

Curve = Callable[[FloatArray], FloatArray]


def _find_snr_range(curve: Curve) -> tuple[float, float]:
    """Return the SNR range of a curve. Scan upwards in chunks, until it is low enough or has stopped falling."""
    snr, values = np.empty(0), np.empty(0)
    for start in range(_MIN_DB, _MAX_DB, _CHUNK_DB):
        chunk = start + np.arange(0, _CHUNK_DB, _STEP_DB)
        try:
            snr, values = np.append(snr, chunk), np.append(values, curve(chunk))
        except QuadratureLimitError:
            break
        if values[-1] < _BOTTOM_RATE or (snr[-1] > 50 and values[-len(chunk)] < _FLOOR_FACTOR * values[-1]):
            break
    end = np.argmax(values <= max(_BOTTOM_RATE, _FLOOR_FACTOR * values.min()))
    # A curve that ends high, or starts low, is still shown falling.
    top = min(max(_TOP_RATE, (values[0] + values[end]) / 2 if values[end] > 0.1 else 0), 0.9 * values[0])
    start = max(int(np.argmax(values < top)) - 1, 0)
    return snr[start], max(snr[end], snr[start] + 5)


def choose_default_snrs(curves: Iterable[Curve], is_expensive: bool) -> FloatArray:
    """Return SNRs over which each of these error rates falls from about 0.2 to 1e-7, or to its floor."""
    lows, highs = zip(*map(_find_snr_range, curves), strict=True)
    return _build_grid(min(lows), max(highs), is_expensive)


def _build_grid(low: float, high: float, is_expensive: bool) -> FloatArray:
    return np.linspace(low, high, round((high - low) * (2 if is_expensive else 5)) + 1)


def choose_gap_snrs(pairs: Iterable[tuple[Curve, Curve]], is_expensive: bool) -> FloatArray | None:
    """Return SNRs over which the exact and the max-log BERs differ visibly, or None if they never do.

    The gap is a few percent at most for Gray labels, so it shows only on an axis of about one decade.
    """
    lows, highs, snr = [], [], np.arange(_MIN_DB, _MAX_GAP_DB, 2.5 * _STEP_DB if is_expensive else _STEP_DB)
    for exact, maxlog in pairs:
        upper = maxlog(snr)
        visible = snr[: max(np.count_nonzero(upper > _MIN_GAP_BER), 1)]
        gap = 1 - exact(visible) / upper[: len(visible)]
        if gap.max() > _MIN_GAP:
            lows.append(visible[gap >= 0.9 * gap.max()][-1] - _GAP_MARGIN_DB)
            highs.append(max(visible[-1], lows[-1] + 2 * _GAP_MARGIN_DB))
    return _build_grid(min(lows), max(highs), is_expensive) if lows else None


def format_error_rate_axis(ax: Axes, rates: list[FloatArray], name: str) -> None:
    """Make the vertical axis logarithmic, with all of the highest curve and the others down to 1e-7 in view."""
    highest, minima = max(np.max(np.concatenate(rates)), 1e-300), [curve.min() for curve in rates]
    lowest = max(min(minima), min(_BOTTOM_RATE, max(minima)))
    ax.set_ylim(max(0.9 * lowest, _MIN_AXIS_RATIO * highest), min(1, 1.5 * highest))
    ax.set(yscale="log", ylabel=name)
    if lowest > highest / 100:
        for set_formatter in (ax.yaxis.set_major_formatter, ax.yaxis.set_minor_formatter):
            set_formatter(lambda value, _: f"{value:.1g}" if f"{value:.0e}"[0] in "1235" else "")
