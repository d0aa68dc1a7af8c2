"""The plot of a capture and its fitted model."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from symber.estimation.distribution_tests import TAIL_GRID
from symber.estimation.point_set import SampleArray
from symber.estimation.result import Fit
from symber.plot.common import format_snr, get_or_create_axes

_MAX_PLOTTED_SAMPLES = 10_000


def draw_samples(ax: Axes, samples: SampleArray) -> None:
    """Plot complex samples as Q over I, and real samples over time."""
    # A constant stride would show only some symbols of a periodic pattern.
    count = min(len(samples), _MAX_PLOTTED_SAMPLES)
    times = np.sort(np.random.default_rng(0).choice(len(samples), count, replace=False))
    label = "samples" if len(times) == len(samples) else f"{100 * len(times) / len(samples):.3g}% of samples"
    dots = samples[times]
    x, y = (dots.real, dots.imag) if np.iscomplexobj(dots) else (times, dots)
    ax.plot(x, y, ls="", marker=".", ms=1.5, mew=0, color="C0", rasterized=True, label=label)
    if np.iscomplexobj(dots):
        ax.set(xlabel="I", ylabel="Q")
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.set(xlabel="symbol", ylabel="sample", xlim=(0, max(times[-1], 1)))
        ax.locator_params(axis="x", nbins=4)


def _draw_constellation(ax: Axes, result: Fit) -> None:
    draw_samples(ax, result.samples)
    ideal, fitted = result._details.ideal_points, result._details.fitted_points
    if np.iscomplexobj(result.samples):
        size = float(np.clip(32 / len(ideal) ** 0.5, 1, 7))
        ax.plot(ideal.real, ideal.imag, "ko", ms=size, mew=size / 8, mfc="none", label="ideal")
        ax.plot(fitted.real, fitted.imag, "+", ms=size, mew=size / 6, color="C1", label="fitted")
    else:
        ax.hlines(ideal, *ax.get_xlim(), colors="black", lw=0.8, label="ideal")
        ax.hlines(fitted.real, *ax.get_xlim(), colors="C1", lw=0.8, linestyles="--", label="fitted")
        ax.set_ylabel("normalised sample")


def _draw_tails(ax: Axes, result: Fit) -> None:
    counts, margin = result._details.tail_counts, result._details.margin
    is_nonzero = counts > 0
    ax.semilogy(TAIL_GRID, 2 * ndtr(-TAIL_GRID), color="C1", label="Gaussian")
    ax.semilogy(TAIL_GRID[is_nonzero], counts[is_nonzero] / counts[0], ".", ms=4, color="C0", label="residuals")
    if margin < TAIL_GRID[-1]:
        ax.axvline(margin, color="black", ls=":", lw=0.8, label="boundary")
    right = min(max(TAIL_GRID[is_nonzero][-1], min(margin, TAIL_GRID[-1]), 4) + 0.5, TAIL_GRID[-1] + 0.2)
    ax.set(xlabel="standard deviations", ylabel="tail probability", xlim=(0, right), ylim=(0.1 / counts[0], 1.5))
    ax.grid(linewidth=0.3, color="0.85")


def fit(found: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the samples of a capture with the ideal and the fitted points, and the tails of the residuals.

    The BER depends on the tail at the boundary. Where the residuals end before it, the BER is an extrapolation.

    Args:
        found: the return value of ``symber.fit``.
        ax: the Matplotlib axes that the two panels replace. By default, a new figure is created.

    Returns:
        Those axes. The panels are their ``child_axes``.

    Raises:
        TypeError: if ``found`` is not the result of a fit.

    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> result = sb.fit("bpsk", rng.normal(rng.choice([-3, 3], 1000), 1))
    >>> [panel.get_xlabel() for panel in sb.plot.fit(result).child_axes]
    ['symbol', 'standard deviations']
    """
    if not isinstance(found, Fit):
        raise TypeError("found must be the result of a fit, as in plot.fit(fit('16qam', samples))")
    is_new, ax = ax is None, get_or_create_axes(ax)
    if is_new:
        ax.figure.figure.set_size_inches(9, 4.5)
    ax.set_axis_off()
    for left, draw in ((0.0, _draw_constellation), (0.56, _draw_tails)):
        panel = ax.inset_axes((left, 0, 0.44, 0.92))
        draw(panel, found)
        spacing = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.4, "handletextpad": 0.4}
        legend = panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, **spacing)
        legend.get_lines()[0].set_markersize(6)
    ax.set_title(f"{found._details.title}: {format_snr(found.snr_db, 'esn0')}, BER {found._format_ber()}")
    return ax
