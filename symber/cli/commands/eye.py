"""The ``eye`` command."""

import textwrap
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.figures import save_figure
from symber.cli.modulation_options import parse_labeling
from symber.cli.output import echo, format_search_results, format_text_cell, print_table
from symber.cli.ranges import split_list

if TYPE_CHECKING:
    from symber.analysis.eye import Eye

_THRESHOLDS_WIDTH = 42


def _parse_reals(text: str | None, option: str) -> Any:
    return None if text is None else [options.parse_real(entry, option) for entry in split_list(text)]


def _load_eye(file: Path | None, columns: str | None, row_labels: str | None, **texts: str | None) -> tuple["Eye", str]:
    """Return the eye and its unit. ``texts`` are --levels, --sigma, --labeling and --priors."""
    from symber.analysis.eye import Eye, load_eye

    if file and not any(texts.values()):
        return load_eye(file, columns, row_labels)
    if (columns or row_labels) and not file:
        raise ValueError("--columns and --row-labels describe a file, as in: symber eye eye.csv --columns point,sigma")
    if file or not (texts["levels"] and texts["sigma"]):
        raise ValueError(
            "give a file, or --levels and --sigma, as in: symber eye --levels 0,1,2,3 --sigma 0.1,0.12,0.15,0.2"
        )
    means, labeling = _parse_reals(texts["levels"], "--levels"), texts["labeling"] or "gray"
    labels = parse_labeling(labeling, len(means)) if len(split_list(labeling)) > 1 else labeling
    return Eye(means, _parse_reals(texts["sigma"], "--sigma"), labels, _parse_reals(texts["priors"], "--priors")), ""


def _collect_slicers(eye: "Eye", user_thresholds: Any) -> dict[str, Any]:
    """Return the thresholds of the eye's own slicer and of the user's, where they exist."""
    slicers = {"given": user_thresholds} if user_thresholds else {}
    with suppress(ValueError):
        return {"slicer": eye.slicer().tolist()} | slicers
    return slicers


def _tabulate_error_rates(eye: "Eye", user_thresholds: Any) -> tuple[list[str], list[list[Any]]]:
    """Return a row for each receiver, and one for each bit of the best receiver."""
    rows: list[list[Any]] = [["best", None, eye.ber(), eye.ser(), []]]
    bit_results = enumerate(zip(np.asarray(eye.ber(per_bit=True)), eye.thresholds(), strict=True))
    rows += [["best", bit, ber, None, zeros.tolist()] for bit, (ber, zeros) in bit_results]
    for name, thresholds in _collect_slicers(eye, user_thresholds).items():
        rows.append([name, None, eye.ber(thresholds=thresholds), eye.ser(thresholds), thresholds])
    return ["decisions", "bit", "ber", "ser", "thresholds"], rows


def _wrap_thresholds(rows: list[list[Any]]) -> list[list[Any]]:
    """Continue a long list of thresholds on further rows, so that the table fits 100 columns."""
    wrapped = []
    for *start, thresholds in rows:
        first, *rest = textwrap.wrap(format_text_cell(thresholds), _THRESHOLDS_WIDTH, break_on_hyphens=False) or [""]
        wrapped += [[*start, first], *([*[""] * len(start), line] for line in rest)]
    return wrapped


def _describe_outer_thresholds(eye: "Eye") -> str:
    outer = [value for values in eye.thresholds() for value in values if not eye.levels[0] <= value <= eye.levels[-1]]
    if not outer:
        return ""
    return textwrap.fill(
        f"The threshold {outer[0]:.4g} lies outside the levels. Beyond it, another level is the most probable, since "
        "it has more noise or a higher prior. A slicer has no such threshold.",
        100,
    )


def _tabulate_margins(eye: "Eye", max_ber: float, user_thresholds: Any) -> tuple[list[str], list[list[Any]]]:
    receivers = {"best": None} | _collect_slicers(eye, user_thresholds)
    rows = [[name, eye.ber(thresholds=edges), eye.margin_db(max_ber, edges)] for name, edges in receivers.items()]
    return ["decisions", "ber", "margin_db"], rows


def _tabulate_cells(eye: "Eye", reads: list[float], bit: int | None) -> tuple[list[str], list[list[Any]]]:
    table, rate = eye.llr_table(reads).tolist(), eye.information_rate(reads, bit)
    rows = [[*edges, *values, rate] for edges, values in zip(pairwise([-np.inf, *reads, np.inf]), table, strict=True)]
    return ["low", "high", *(f"bit_{n}" for n in range(len(table[0]))), "rate"], rows


@click.command(cls=Command)
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--levels", help="The mean of each level, in any unit, as in --levels=-3,-1,1,3.")
@click.option("--sigma", help="The standard deviation of the noise in that unit: one, or one for each level.")
@click.option(
    "--labeling", help="A name, which runs from the lowest level up, or labels such as 0,1,3,2.  [default: gray]"
)
@click.option("--priors", help="The prior of each level, in any scale.")
@click.option("--columns", help="What the columns of FILE hold, as in label,point,sigma. Also: prior, bit, skip.")
@click.option("--row-labels", help="For a FILE without labels: natural (row n has the label n), gray, or a file.")
@click.option("--thresholds", help="Also evaluate a slicer with these thresholds.")
@options.number("--ber", help="Print the margin in dB to this limit of the BER, as in --ber 2.4e-4.")
@click.option("--reads", help="Print the LLRs of the cells between these read thresholds.")
@click.option("--best-reads", type=int, metavar="N", help="The same for the N reads that maximise the rate.")
@click.option("--bit", type=int, help="With --reads or --best-reads: the bit, or page, whose rate is computed.")
@click.option("--formula", type=options.Choice(["ber", "thresholds"]), help="Print this formula of the slicer instead.")
@options.formats("table", "csv", "json", "latex", "markdown")
@options.output_file(help="Draw the densities into this .png, .svg or .pdf.")
def eye(
    thresholds: str | None,
    ber: float | None,
    reads: str | None,
    best_reads: int | None,
    bit: int | None,
    formula: str | None,
    format: str,
    output: Path | None,
    **eye_options: Any,
) -> None:
    """Evaluate measured levels that each have their own noise.

    FILE has a row for each level, under column names such as: bits, level (mV), sigma (mV). The best decisions take
    the sign of each bit's LLR. The slicer has a threshold where neighbouring levels are equally probable.

    \b
    Examples:
      symber eye --levels 100,160,220,280 --sigma 4.6,6.3,8.2,10.2 --thresholds 130,190,250
      symber eye eye.csv --ber 2.4e-4
      symber eye cells.csv --best-reads 3 --bit 0 -o page.pdf
    """
    measured_eye, unit = _load_eye(**eye_options)
    user_thresholds = _parse_reals(thresholds, "--thresholds")
    if sum(option is not None for option in (thresholds, reads, best_reads, formula)) > 1:
        raise ValueError("give one of --thresholds, --reads, --best-reads and --formula")
    if ber is not None and any(option is not None for option in (reads, best_reads, formula)):
        raise ValueError("--ber is for hard decisions, and cannot be combined with --reads, --best-reads or --formula")
    if bit is not None and best_reads is None and reads is None:
        raise ValueError("--bit requires --best-reads or --reads")
    if format != "table" and (formula is None) == (format in ("latex", "markdown")):
        raise ValueError(f"--format is latex or markdown with --formula, and csv or json without it, got {format}")
    read_thresholds, note = _parse_reals(reads, "--reads"), ""
    if best_reads is not None:
        read_thresholds = measured_eye.best_reads(best_reads, bit).tolist()
        if format == "table":
            read_thresholds = list(map(float, format_search_results(read_thresholds, min(measured_eye.sigma))))
    if read_thresholds:
        header, rows = _tabulate_cells(measured_eye, read_thresholds, bit)
        subtitle = "the LLRs of each cell"
        if format == "table":
            note = f"These reads keep {rows[0][-1]:.9f} of {measured_eye.information_rate(bit=bit):.9f} bit/symbol"
            note += "." if bit is None else f" in bit {bit}."
            header, rows = header[:-1], [row[:-1] for row in rows]
    elif ber is not None:
        header, rows = _tabulate_margins(measured_eye, ber, user_thresholds)
        subtitle = f"by how much the noise may grow until the BER is {ber:g}"
    else:
        header, rows = _tabulate_error_rates(measured_eye, user_thresholds)
        rows = _wrap_thresholds(rows) if format == "table" else rows
        subtitle, note = "error rates and thresholds", _describe_outer_thresholds(measured_eye)
    if output:
        from symber import plot

        def draw_eye(figure: Any) -> None:
            ax = plot.eye(measured_eye, thresholds=user_thresholds, reads=read_thresholds, ax=figure.subplots())
            ax.set_xlabel(ax.get_xlabel() + (f" ({unit})" if unit else ""), parse_math=False)

        save_figure(output, draw_eye, (4.5, 2.8))
    if formula:
        from symber.derivation.exporting import export

        echo(export(measured_eye, "text" if format == "table" else format, formula=formula))
    else:
        title = f"An eye of {len(measured_eye.levels)} levels" + (f", in {unit}" if unit else "")
        print_table(header, rows, format, f"{title}: {subtitle}", note)
