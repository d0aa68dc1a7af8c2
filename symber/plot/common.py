"""Helpers for all figures: axes, grids, line styles, titles and legends."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from numpy.typing import ArrayLike

from symber.model import geometry as geometries
from symber.model.array_types import FloatArray
from symber.model.array_validation import as_float_array
from symber.model.formatting import format_value
from symber.model.legends import format_modulation_names
from symber.model.modulation import ModulationLike
from symber.model.scalar_validation import is_exact_demodulator

SHADE_COLOR = "0.87"
SNR_LABELS = {"esn0": r"$E_\mathrm{s}/N_0$ (dB)", "ebn0": r"$E_\mathrm{b}/N_0$ (dB)"}
MAX_ANNOTATIONS = 16
ANNOTATION_STYLE: dict[str, Any] = {"textcoords": "offset points", "ha": "center"}
LEGEND_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False, "borderaxespad": 0}
_LEGEND_COLUMNS = 3
_DASHES = ("-", (0, (6, 1.5)), (0, (5, 1, 1, 1)), (0, (2, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (10, 2, 3, 2)))
_LEGEND_LOCATIONS: Any = ("lower left", "upper right", "upper left", "lower right", "lower center", "center right")


def get_or_create_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def escape_label(label: object) -> str:
    """Return a legend label that Matplotlib shows as plain text.

    It would parse text between dollar signs as mathtext, and omit a label that is empty or starts with an underscore.
    """
    text = str(label).replace("$", r"\$")
    return f" {text}" if text[:1] in ("", "_") else text


def get_line_style(n: int) -> dict[str, Any]:
    """Return a dash pattern that distinguishes curve ``n`` in greyscale. Markers are reserved for data."""
    return {"linestyle": _DASHES[n % len(_DASHES)]}


def add_legend(ax: Axes, title: str | None) -> None:
    """Add the legend where it covers no curve and no point, or above the axes if there is no such location."""
    style = dict[str, Any](title=title, title_fontsize="small")
    ax.legend(**style).set_in_layout(False)
    ax.figure.figure.draw_without_rendering()
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines if np.size(line.get_xydata())]
    for location in _LEGEND_LOCATIONS:
        box = ax.legend(loc=location, **style).get_window_extent().padded(2)
        fits = ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)
        if fits and not any(path.intersects_bbox(box, filled=False) for path in paths):
            return
    # The legend replaces the title, and includes its text.
    style["title"] = "\n".join(filter(None, [ax.get_title(), title])) or None
    ax.set_title("")
    ax.legend(ncols=2, **LEGEND_ABOVE, **style)


def validate_grid(values: ArrayLike, name: str) -> FloatArray:
    grid = np.unique(as_float_array(values, name))
    if len(grid) < 2 or not np.isfinite(grid).all():
        raise ValueError(f"a plot needs two or more finite values of {name}, got {format_value(values)}")
    return grid


def validate_scalar_snr(snr_db: object) -> float:
    snr = as_float_array(snr_db, "snr_db")
    if snr.size != 1 or not np.isfinite(snr).all():
        raise ValueError(f"snr_db must be one finite SNR for this plot, got {format_value(snr_db)}")
    return float(snr.item())


def add_header(ax: Axes, x: ModulationLike, *conditions: str) -> None:
    """Set the title, and add below it a legend of all artists that have a label."""
    count = len(ax.get_legend_handles_labels()[1])
    row_count, font_size = -(-count // _LEGEND_COLUMNS), FontProperties(size="small").get_size_in_points()
    ax.set_title(", ".join([*format_modulation_names([x]), *conditions]), pad=5 + 1.45 * font_size * row_count)
    if count:
        spacing: dict[str, Any] = {"columnspacing": 1, "labelspacing": 0.3, "handlelength": 1.6}
        ax.legend(ncols=_LEGEND_COLUMNS, fontsize=font_size, **LEGEND_ABOVE, **spacing)


def format_bit_name(separable: geometries.SeparableGeometry, position: tuple[int, int]) -> list[str]:
    """Return a list with the name of a bit for a title, or an empty list if there is only one bit."""
    suffix = f" ({'IQ'[position[0]]})" if len(separable.distinct_axes) == 2 else ""
    return [f"bit {separable.order.index(position)}{suffix}"] if len(separable.order) > 1 else []


def draw_points(ax: Axes, x: ArrayLike, y: ArrayLike, marker: str, size: float, filled: bool, **style: Any) -> None:
    ax.plot(x, y, marker, ms=size, mfc="black" if filled else "white", mec="black", mew=size / 6, **style)


def format_snr(snr_db: float, snr_type: str) -> str:
    return SNR_LABELS[snr_type].replace("(dB)", f"= {snr_db:.3g} dB")


def format_demodulator(demodulator: str) -> str:
    return "exact" if is_exact_demodulator(demodulator) else "max-log"
