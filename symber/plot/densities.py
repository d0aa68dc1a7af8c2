"""Plots of the densities of LLRs, and of the levels of an eye."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from symber.analysis import demapping, distributions
from symber.analysis.evaluators.noise import compute_noise_level
from symber.analysis.eye import Eye
from symber.analysis.quantization import quantizer
from symber.model.array_validation import as_float_array
from symber.model.formatting import format_value
from symber.model.link_config import create_link_config
from symber.model.modulation import ModulationLike, get_separable_geometry
from symber.model.scalar_validation import validate_integer
from symber.plot import common
from symber.plot.common import format_bit_name, format_demodulator, get_or_create_axes


def llr_pdf(
    x: ModulationLike,
    snr_db: float,
    *,
    ax: Axes | None = None,
    bit: int = 0,
    bits: int | None = None,
    scale: float | None = None,
    uniform: bool = True,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
) -> Axes:
    """Plot the densities of the LLR of one bit, for a sent zero and for a sent one.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        snr_db: one SNR in dB.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
        bit: the bit, counted from 0. For square QAM it is one of an axis.
        bits: mark the edges of the quantiser that ``quantizer`` returns for this many bits.
        scale: the scale of that quantiser. By default it is the best.
        uniform: whether its cells are the integers of ``llr``.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: for a two-dimensional constellation such as PSK, or a bit that does not exist.

    >>> sb.plot.llr_pdf("16qam", 8, bit=1, bits=3).get_ylabel()
    'Density'
    """
    separable, snr = get_separable_geometry(x, "the distribution of LLRs"), common.validate_scalar_snr(snr_db)
    position = separable.distinct_order[validate_integer(bit, "bit", 0, len(separable.distinct_order) - 1)]
    column, edges = separable.order.index(position), np.empty(0)
    options = dict[str, Any](demodulator=demodulator, snr_type=snr_type, code_rate=code_rate)
    if bits is not None:
        edges = quantizer(x, snr, bits, scale=scale, uniform=uniform, **options).edges[column]
    elif scale is not None or not uniform:
        raise ValueError(f"scale={scale} and uniform={uniform} describe a quantiser, and require bits")
    sigma = compute_noise_level(float(create_link_config(x, snr_type, code_rate).convert_to_esn0(x, snr)))[1]
    # ±3.3 standard deviations cover 99.9% of the samples.
    y = np.add.outer(separable.components[position[0]].alphabet.points, np.linspace(-3.3, 3.3, 41) * sigma).ravel()
    llrs = demapping.llr(x, y * (1 + 1j) if separable.is_complex else y, snr, **options)[:, column]
    llrs = np.append(llrs[np.isfinite(llrs)], [*edges, 0])
    margin, ax = 0.04 * np.ptp(llrs), get_or_create_axes(ax)
    grid = np.linspace(llrs.min() - margin, llrs.max() + margin, 800)
    densities = [distributions.llr_pdf(x, grid, snr, sent=sent, **options)[:, column] for sent in (0, 1)]
    for sent, style in enumerate(("--", "-")):
        ax.plot(grid, densities[sent], style, label=f"{sent} sent")
    if len(edges):
        ax.vlines(edges, 0, 1, "0.6", transform=ax.get_xaxis_transform(), lw=0.4, zorder=1, label=f"{bits}-bit edges")
    # The exact density is infinite at an extremum of L, which must not flatten the rest.
    top = min(np.nanmax(densities), 2.5 * np.nanquantile(np.fmax(*densities), 0.97))
    ax.set(xlim=(grid[0], grid[-1]), ylim=(0, 1.05 * top or 1), xlabel="LLR", ylabel="Density")
    bit_name = format_bit_name(separable, position)
    common.add_header(ax, x, *bit_name, format_demodulator(demodulator), common.format_snr(snr, snr_type))
    return ax


def eye(x: Eye, *, ax: Axes | None = None, thresholds: ArrayLike | None = None, reads: ArrayLike | None = None) -> Axes:
    """Plot the density of each level of an eye times its prior, on a logarithmic scale, with the best thresholds.

    Args:
        x: an Eye.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
        thresholds: those of a slicer, to draw beside the best.
        reads: the read thresholds of a memory, to draw beside the best.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if the thresholds or the reads do not fit the eye.

    >>> sb.plot.eye(sb.Eye([0, 1], [0.1, 0.2]), thresholds=[0.5]).get_yscale()
    'log'
    """
    if not isinstance(x, Eye):
        raise TypeError(f"x must be an Eye, got {format_value(x)}")
    means, sigmas, ax = np.array(x.levels), np.array(x.sigma), get_or_create_axes(ax)
    peaks, transform = np.array(x.priors) / sigmas / np.sqrt(2 * np.pi), ax.get_xaxis_transform()
    # In standard deviations: slightly beyond the lowest crossing of two adjacent densities.
    cutoff = min(max(np.max(np.diff(means) / (sigmas[1:] + sigmas[:-1])), 3) + 1, 9)
    z, width = np.linspace(-cutoff - 1, cutoff + 1, 201), len(x.labeling.patterns)
    for mean, sigma, peak, label in zip(means, sigmas, peaks, x.labeling.labels, strict=True):
        ax.plot(mean + sigma * z, peak * np.exp(-z * z / 2), color="C0", linewidth=1)
        if len(means) <= common.MAX_ANNOTATIONS and peak:
            size = min(8, 260 / len(means) / width)
            ax.annotate(f"{label:0{width}b}", (mean, peak), (0, 2), fontsize=size, **common.ANNOTATION_STYLE)
    ax.plot([], [], color="C0", linewidth=1, label="level")
    ax.vlines(np.concatenate(x.thresholds()), 0, 1, "0.3", ":", label="best threshold", transform=transform, lw=0.8)
    ends = [*(means - cutoff * sigmas), *(means + cutoff * sigmas)]
    for name, positions, color, style in ("slicer", thresholds, "C3", "--"), ("read", reads, "C2", "-"):
        if positions is not None:
            row = as_float_array(positions, name).ravel()
            ax.vlines(row, 0, 1, color=color, ls=style, label=name, transform=transform, lw=0.8)
            ends += [*row]
    ax.set(yscale="log", xlim=(min(ends), max(ends)), xlabel="Received value", ylabel="Density")
    ax.set_ylim(peaks[peaks > 0].min() * np.exp(-(cutoff**2) / 2), peaks.max() * np.exp(cutoff**2 / 18))
    ax.legend(ncols=4, **common.LEGEND_ABOVE)
    return ax
