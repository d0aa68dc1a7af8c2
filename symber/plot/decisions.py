"""Plots of a demodulator's decisions: thresholds, LLRs and decision regions."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from symber.analysis import demapping
from symber.analysis.thresholds import compute_axis_thresholds
from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.formatting import format_value
from symber.model.limits import DEMODULATORS
from symber.model.link_config import LinkConfig, create_link_config
from symber.model.modulation import ModulationLike, as_modulation, get_separable_geometry, get_symbol_labels
from symber.model.planar_geometry import ComplexArray
from symber.model.scalar_validation import is_exact_demodulator, validate_choice, validate_integer
from symber.numeric.line.solver import get_threshold_curves
from symber.plot import common
from symber.plot.common import SHADE_COLOR, SNR_LABELS, draw_points, format_bit_name, format_demodulator

_MAX_LABELS = 256


def _refine_near_merges(axis: Axis, snr: FloatArray, exact: bool, ratio: float) -> FloatArray:
    """Return ``snr`` with more SNRs just above each merge, where the thresholds behave like a square root."""
    unit = float(axis.energy) / ratio
    with np.errstate(all="ignore"):
        merge_events = get_threshold_curves(axis, 0, exact).find_merges(10 ** (snr[0] / 10) / unit)
    offsets = (snr[-1] - snr[0]) / 20 * np.append(np.linspace(1e-3, 1, 16) ** 2, -1e-6)
    extra = np.add.outer([10 * np.log10(merge.gain * unit) for merge in merge_events], offsets).ravel()
    return np.union1d(snr, extra[(extra > snr[0]) & (extra < snr[-1])])


def thresholds(
    x: ModulationLike,
    snr_db: ArrayLike,
    *,
    ax: Axes | None = None,
    bit: int = 0,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
) -> Axes:
    """Plot the thresholds of one bit against the SNR. Grey regions decide for zero, and virtual thresholds are dashed.

    Squares mark the points, filled for a one. Dotted lines are the midpoints that the thresholds tend to.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        snr_db: two or more SNRs in dB.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
        bit: the bit, counted from 0. For square QAM it is one of an axis.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: for a two-dimensional constellation such as PSK, or a bit that does not exist.

    >>> sb.plot.thresholds("8pam", range(-8, 15), bit=2).get_title()
    '8-PAM, bit 2, exact'
    """
    separable, exact = get_separable_geometry(x, "a plot of thresholds"), is_exact_demodulator(demodulator)
    axis, column = separable.distinct_bits[validate_integer(bit, "bit", 0, len(separable.distinct_bits) - 1)]
    single, config = axis.select_column(column), create_link_config(x, snr_type, code_rate)
    snr = _refine_near_merges(single, common.validate_grid(snr_db, "snr_db"), exact, config.compute_energy_ratio(x))
    esn0_db = config.convert_to_esn0(x, snr)
    real, with_virtual = (compute_axis_thresholds(single, 0, esn0_db, exact, virtual) for virtual in (False, True))
    limits = compute_axis_thresholds(single, 0, np.array(np.inf), exact, False)
    threshold_curves = get_threshold_curves(single, 0, exact)
    (points, _, bits), ax = single.alphabet, common.get_or_create_axes(ax)
    margin = 0.16 * np.ptp(points)
    low, high = points[0] - margin, points[-1] + margin
    edges = np.column_stack([np.full(len(snr), low), np.sort(with_virtual).clip(low, high), np.full(len(snr), high)])
    for n in range(int(threshold_curves.first_sign > 0), edges.shape[1] - 1, 2):
        ax.fill_between(snr, edges[:, n], edges[:, n + 1], color=SHADE_COLOR, linewidth=0)
    ax.plot([], [], color="C0", label="threshold")
    ax.plot([], [], "--", color="C3", linewidth=1, label="merged (virtual)")
    ax.hlines(limits, snr[0], snr[-1], colors="0.45", linestyles=":", linewidth=0.7, label="high-SNR limit")
    ax.fill_between([], [], color=SHADE_COLOR, linewidth=0, label="decides 0")
    # A virtual pair lies on one line. Drawing it twice would fill in the dashes.
    for virtual in np.unique(np.where(np.isnan(real), with_virtual, np.inf).round(12), axis=1).T:
        ax.plot(snr, np.where(np.isfinite(virtual), virtual, np.nan), "--", color="C3", linewidth=1)
    ax.plot(snr, real, color="C0")
    size, marker_snr = min(4, 90 / len(points)), snr[-1] - 0.03 * np.ptp(snr)
    for value in False, True:
        selected = points[bits[:, 0] == value]
        draw_points(ax, np.full(len(selected), marker_snr), selected, "s", size, value, label=f"point of a {value:d}")
    ax.set(xlim=(snr[0], snr[-1]), ylim=(low, high), xlabel=SNR_LABELS[snr_type], ylabel="Received value $y$")
    bit_name = format_bit_name(separable, separable.distinct_order[bit])
    common.add_header(ax, x, *bit_name, format_demodulator(demodulator))
    if len(limits) <= common.MAX_ANNOTATIONS:
        ax.secondary_yaxis("right").set_yticks(limits, [rf"$\beta_{{{k}}}$" for k in threshold_curves.indices])
    return ax


def llr(
    x: ModulationLike,
    snr_db: float,
    *,
    ax: Axes | None = None,
    y: ArrayLike | None = None,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
) -> Axes:
    """Plot the LLRs of one axis against y at one SNR, with squares at the points.

    For a single pattern, crosses mark the thresholds and grey regions decide for zero.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        snr_db: one SNR in dB.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
        y: the samples at which the curves are drawn. By default they span the points.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: for a two-dimensional constellation such as PSK, or a bit that does not exist.

    >>> sb.plot.llr("16qam", 10).get_ylabel()
    'LLR'
    """
    separable, snr = get_separable_geometry(x, "a plot of LLRs"), common.validate_scalar_snr(snr_db)
    points = np.concatenate([axis.alphabet.points for axis in separable.distinct_axes])
    low, high = points.min() - 0.08 * np.ptp(points), points.max() + 0.08 * np.ptp(points)
    grid = np.linspace(low, high, 2001) if y is None else common.validate_grid(y, "y")
    samples = grid * (1 + 1j) if separable.is_complex else grid
    values = demapping.llr(x, samples, snr, demodulator=demodulator, snr_type=snr_type, code_rate=code_rate)
    ax, columns = common.get_or_create_axes(ax), list(map(separable.order.index, separable.distinct_order))
    ax.axhline(0, color="0.4", linewidth=0.5)
    for n, column in enumerate(columns):
        label = "".join(format_bit_name(separable, separable.order[column])) or "LLR"
        ax.plot(grid, values[:, column], label=label, **common.get_line_style(n))
    size = min(4, 90 / len(points))
    draw_points(ax, points, 0 * points, "s", size, False, label="point" if len(columns) > 1 else "point of a 0")
    if len(columns) == 1:
        ones = points[separable.components[0].alphabet.bits[:, 0]]
        ax.plot(ones, 0 * ones, "s", ms=size, color="black", label="point of a 1")
        is_zero, transform = (values[:, 0] < 0).tolist(), ax.get_xaxis_transform()
        ax.fill_between(grid, 0, 1, is_zero, color=SHADE_COLOR, lw=0, transform=transform, label="decides 0")
        esn0_db = create_link_config(x, snr_type, code_rate).convert_to_esn0(x, snr)
        zeros = compute_axis_thresholds(separable.components[0], 0, esn0_db, is_exact_demodulator(demodulator), False)
        ax.plot(zeros, 0 * zeros, "x", color="C3", ms=5, label="threshold")
    ax.set(xlim=(grid[0], grid[-1]), xlabel="Received value $y$", ylabel="LLR")
    common.add_header(ax, x, format_demodulator(demodulator), common.format_snr(snr, snr_type))
    return ax


def constellation(
    x: ModulationLike,
    snr_db: float | None = None,
    *,
    ax: Axes | None = None,
    bit: int | None = None,
    demodulator: str = "both",
    snr_type: str = "esn0",
    code_rate: float = 1,
) -> Axes:
    """Plot the points with their labels. With a bit and an SNR, also draw the decision regions of that bit.

    Points are then filled for a one, and grey regions decide for zero.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        snr_db: one SNR in dB.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
        bit: the bit, counted from 0.
        demodulator: ``"exact"``, ``"maxlog"``, or ``"both"``, which draws the boundaries of max-log dashed.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if the modulation or an option is unknown, or the bit does not exist.

    >>> sb.plot.constellation("16apsk:3/4").get_title()
    '16-APSK, DVB-S2 rate 3/4'
    """
    modulation, kind = as_modulation(x), validate_choice(demodulator, "demodulator", (*DEMODULATORS, "both"))
    if (bit is None) != (snr_db is None):
        raise ValueError(f"decision regions need both bit and snr_db, got bit={bit}, snr_db={format_value(snr_db)}")
    if bit is None and (kind != "both" or create_link_config(x, snr_type, code_rate) != LinkConfig()):
        raise ValueError(f"{demodulator=}, {snr_type=} and {code_rate=} have no effect without bit and snr_db")
    points, width, ax = modulation.symbols.astype(complex), modulation.bits_per_symbol, common.get_or_create_axes(ax)
    labels, conditions = get_symbol_labels(modulation), []
    edge, ones = 1.3 * np.abs([points.real, points.imag]).max(), np.ones(len(points), dtype=bool)
    if bit is not None:
        ones = (labels >> (width - 1 - validate_integer(bit, "bit", 0, width - 1)) & 1) > 0
        grid, snr = np.linspace(-edge, edge, 501), common.validate_scalar_snr(snr_db)
        y = grid + 1j * grid[:, None] if np.iscomplexobj(modulation.symbols) else np.tile(grid, (len(grid), 1))
        for index, name in enumerate(DEMODULATORS if kind == "both" else [kind]):
            llrs = demapping.llr(x, y, snr, demodulator=name, snr_type=snr_type, code_rate=code_rate)[..., bit]
            llrs, (color, style) = llrs.clip(-1e300, 1e300), (("C0", "solid"), ("C3", "dashed"))[index]
            if index == 0:
                ax.contourf(grid, grid, llrs, [-np.inf, 0], colors=[SHADE_COLOR])
            if llrs.min() < 0 < llrs.max():
                ax.contour(grid, grid, llrs, [0], colors=color, linestyles=style, linewidths=1)
            ax.plot([], [], color=color, linestyle=style, linewidth=1, label=format_demodulator(name))
        ax.fill_between([], [], color=SHADE_COLOR, linewidth=0, label="decides 0")
        conditions = [f"bit {bit}", common.format_snr(snr, snr_type)]
    size = min(5, 40 / np.sqrt(len(points)))
    for value in True, False:
        draw_points(ax, points[ones == value].real, points[ones == value].imag, "o", size, value)
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge), xlabel="I", ylabel="Q", aspect="equal")
    common.add_header(ax, x, *conditions)
    if len(points) <= _MAX_LABELS:
        _label_points(ax, points, [f"{n:0{width}b}" if len(points) <= 64 else str(n) for n in labels], size)
    return ax


def _label_points(ax: Axes, points: ComplexArray, labels: list[str], marker_size: float) -> None:
    """Draw the labels above the points, in the largest font without overlaps. Coinciding points share one text."""
    distinct = np.array(list(dict.fromkeys(points)))
    texts = [" ".join(label for label, point in zip(labels, points, strict=True) if point == z) for z in distinct]
    # The layout is computed only when the figure is drawn, and may shrink the axes to 80% of their present size.
    scale = 0.8 * min(ax.bbox.size) * 72 / ax.figure.dpi / np.ptp(ax.get_xlim())
    offsets = scale * (distinct[:, None] - distinct)[~np.eye(len(distinct), dtype=bool)]
    # A digit is about 0.65 of the font size wide, and a line 1.2 high.
    max_sizes = np.maximum(np.abs(offsets.real) / (0.65 * max(map(len, texts))), np.abs(offsets.imag) / 1.2)
    size = float(np.clip(max_sizes.min(), 2.5, 8))
    for text, z in zip(texts, distinct, strict=True):
        ax.annotate(text, (z.real, z.imag), (0, 0.7 * marker_size), fontsize=size, **common.ANNOTATION_STYLE)
