"""The paper's five figures, redrawn from their captions at the width of an IEEE column."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from symber import plot
from symber.model.pattern import Pattern
from symber.model.pattern_classes import pattern_classes
from symber.model.scalar_validation import validate_choice
from symber.paper.evaluation import get_pattern_merges
from symber.paper.transcription import list_paper_labelings

IMAGE_FORMATS = ("png", "svg", "pdf")
#: In inches. A column of IEEEtran is 252 pt or 3.487 in wide, and its page 516 pt or 7.140 in.
COLUMN_SIZE = (3.48, 2.7)
_PAGE_WIDTH = 7.13

_STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "legend.fontsize": 8,
    "axes.titlesize": 9,
    "lines.linewidth": 1.1,
    "axes.linewidth": 0.6,
    "savefig.dpi": 300,
    # Publishers reject Type 3 fonts. A fixed salt and no date make the files reproducible.
    "pdf.fonttype": 42,
    "svg.hashsalt": "symber",
}
_METADATA: dict[str, Any] = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def render_image(draw: Callable[[Figure], object], format: str, size: tuple[float, float] = COLUMN_SIZE) -> bytes:
    with matplotlib.rc_context(_STYLE):
        figure, stream = Figure(figsize=size, layout="constrained"), io.BytesIO()
        metadata = _METADATA[validate_choice(format, "image format", IMAGE_FORMATS)]
        draw(figure)
        figure.savefig(stream, format=format, metadata=metadata)
    return stream.getvalue()


def _plot_llrs(figure: Figure) -> None:
    pattern = Pattern(85, 8)
    first, second = (merge.snr_db + 1e-6 for merge in get_pattern_merges(pattern))
    axes = figure.subplots(2, 2, sharex=True, sharey=True).flat
    for ax, letter, snr_db in zip(axes, "abcd", (5.5, first, 4, second), strict=True):
        plot.llr(pattern, snr_db, ax=ax).set(ylim=(-0.35, 0.35), xlabel="$y$", ylabel="LLR")
        ax.set_title(f"({letter}) {snr_db:.3g} dB")
        ax.get_legend().remove()
        ax.label_outer()


def _plot_16pam_thresholds(figure: Figure) -> None:
    plot.thresholds(Pattern(45745, 16), np.linspace(-5, 20, 251), ax=figure.subplots())


def _plot_8pam_thresholds(figure: Figure) -> None:
    plot.thresholds(Pattern(165, 8), np.linspace(0, 15, 151), ax=figure.subplots())


def _plot_pattern_bers(figure: Figure) -> None:
    patterns = {f"q = {q}": pattern_classes(8)[q - 1].representative for q in (3, 10, 16, 22)}
    plot.ber(patterns, np.linspace(-15, 15, 151), ax=figure.subplots(), demodulator="both").set_ylabel("PBER")


def _plot_labeling_bers(figure: Figure) -> None:
    labelings = {str(c.name).upper(): c for c in list_paper_labelings() if c.M == 8}
    plot.ber(labelings, np.linspace(-15, 15, 151), ax=figure.subplots(), demodulator="both")


class PaperFigure(NamedTuple):
    draw: Callable[[Figure], None]
    caption: str
    size: tuple[float, float] = COLUMN_SIZE


FIGURES = {
    1: PaperFigure(
        _plot_llrs,
        "The LLR of 8-PAM pattern 85 above, at and between its two merges. Crosses are thresholds, squares "
        "are points (filled for a one), and grey decides for zero.",
        (_PAGE_WIDTH, 4.0),
    ),
    2: PaperFigure(
        _plot_16pam_thresholds,
        "The thresholds of 16-PAM pattern 45745. Grey decides for zero; dashed thresholds are virtual.",
        (COLUMN_SIZE[0], 3.3),
    ),
    3: PaperFigure(
        _plot_8pam_thresholds,
        "The thresholds of 8-PAM pattern 165. Dashed ones are virtual, and the dotted lines are those of max-log.",
    ),
    4: PaperFigure(_plot_pattern_bers, "The PBER of four classes of 8-PAM, exact (solid) and max-log (dashed)."),
    5: PaperFigure(_plot_labeling_bers, "The BER of five labelings of 8-PAM, exact (solid) and max-log (dashed)."),
}
