"""Text tables, CSV and JSON, and progress bars."""

import csv
import io
import json
import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from itertools import repeat
from typing import Any

import click
import numpy as np
import orjson
from numpy.typing import NDArray
from rich import box
from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from symber.utils import progress

#: A table is built in memory before it is printed.
MAX_CELLS = 10_000_000
_MAX_STYLED_ROWS = 5000
_CHUNK_ROWS = 4096
#: The formats of the floats in a column of a text table.
_PLAIN, _EXPONENT, _DECIBELS = "#.12g", ".11e", "z.4f"

#: Cells of any type, or a vector of floats or signed integers.
Column = Sequence[Any] | NDArray[Any]


class _ProgressBar:
    """Shows the progress of slow work on a terminal. It is removed before any output."""

    _DISPLAY_DELAY_SECONDS = 2.0

    def __init__(self) -> None:
        self.label = "Working"
        self._done, self._thread = threading.Event(), threading.Thread(target=self._show, daemon=True)

    def _show(self) -> None:
        if self._done.wait(self._DISPLAY_DELAY_SECONDS):
            return
        columns = SpinnerColumn(), self.label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task, done = bar.add_task("", total=None), 0.0
            while not self._done.wait(0.1):
                # The bar pulses while no step has been reported.
                if done := max(done, progress.get_progress()):
                    bar.update(task, total=1, completed=done)

    def start(self) -> None:
        if sys.stderr.isatty():
            self._thread.start()

    def stop(self) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()


_bars: list[_ProgressBar] = []


@contextmanager
def show_progress() -> Iterator[None]:
    _bars.append(_ProgressBar())
    _bars[-1].start()
    try:
        yield
    finally:
        _bars.pop().stop()


def set_progress_label(label: str) -> None:
    """Set the label of the running command's progress bar."""
    for bar in _bars:
        bar.label = escape(label)


def _stop_progress() -> None:
    for bar in _bars:
        bar.stop()


def echo(text: str) -> None:
    _stop_progress()
    click.echo(text, nl=not text.endswith("\n"))


def warn(message: str) -> None:
    click.echo(f"symber: warning: {message}", err=True)


def get_snr_column(snr_type: str) -> str:
    """Return the name of a column of SNRs. It states Eb/N0, which a reader would otherwise take for Es/N0."""
    return "ebn0_db" if snr_type == "ebn0" else "snr_db"


def validate_cell_count(snr_count: int, cells_per_snr: int) -> None:
    """Reject a table of more than MAX_CELLS cells. Call this before any value is computed."""
    if snr_count * cells_per_snr > MAX_CELLS:
        raise ValueError(
            f"a table or plot is limited to {MAX_CELLS:,} cells, got {snr_count * cells_per_snr:,}: "
            f"{cells_per_snr:,} for each of {snr_count:,} SNRs"
        )


class FormattedNumber(str):
    """A number that is already formatted, with the digits of ``--dps``."""


def _needs_exponent(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_needs_exponent, value))
    if not isinstance(value, float | FormattedNumber):
        return False
    size = abs(Decimal(value))
    return size.is_finite() and size != 0 and not Decimal("0.1") <= size < 10**12


def format_text_cell(value: Any, notation: str | None = None) -> str:
    """Format a cell of a text table. ``notation`` is the format of the floats in its column."""
    notation = notation or _choose_notation([value])
    if isinstance(value, list | tuple):
        return " ".join(format_text_cell(entry, notation) for entry in value)
    if value in ("nan", None) or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, FormattedNumber) and notation == _EXPONENT and Decimal(value).is_normal():
        return f"{Decimal(value):e}"
    return format(value, notation) if isinstance(value, float) else str(value)


def _choose_notation(values: Iterable[Any], name: str = "") -> str:
    if name.endswith("_db"):
        return _DECIBELS
    return _EXPONENT if any(map(_needs_exponent, values)) else _PLAIN


def _format_text_column(column: Column, notation: str) -> list[str]:
    values = _to_list(column)
    if set(map(type, values)) == {float} and not np.isnan(column).any():
        return list(map(float.__format__, values, repeat(notation)))
    return list(map(format_text_cell, values, repeat(notation)))


def _format_csv_cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_format_csv_cell, value))
    if isinstance(value, float | Fraction):
        return repr(float(value))
    return "" if value is None else str(value)


def format_search_results(values: Sequence[float], unit: float) -> list[str]:
    """Format the results of a numerical search to a millionth of ``unit``, which is all that it determines."""
    decimals = max(6 - math.floor(math.log10(unit)), 0)
    return [f"{value:z.{decimals}f}" for value in values]


def _format_json_cell(value: Any) -> str:
    """JSON has no NaN and no infinity."""
    value = float(value) if isinstance(value, Decimal | Fraction) else value
    if isinstance(value, float):
        if math.isfinite(value):
            return float.__repr__(value)
        value = "nan" if math.isnan(value) else str(value)
    return json.dumps(None if value == "nan" else value, indent=2).replace("\n", "\n    ")


def _to_list(column: Column) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray) else list(column)


def _format_exact_column(column: Column, format_cell: Callable[[Any], str]) -> list[str]:
    """Apply ``format_cell``, which must give the ``repr`` of a finite number.

    orjson finds the same digits twenty times as fast. It writes exponents differently, so those cells are replaced.
    """
    if not isinstance(column, np.ndarray) and set(map(type, column)) != {float}:
        return list(map(format_cell, column))
    values = np.ascontiguousarray(column, dtype=int if np.asarray(column[0]).dtype.kind == "i" else float)
    cells = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1].split(",")
    is_positional = (values == 0) | ((abs(values) >= 1e-4) & (abs(values) < 1e16))
    for index, value in zip(np.flatnonzero(~is_positional).tolist(), values[~is_positional].tolist(), strict=True):
        cells[index] = format_cell(value)
    return cells


def _iter_chunks(columns: Sequence[Column]) -> Iterator[list[Column]]:
    for start in range(0, len(columns[0]), _CHUNK_ROWS):
        yield [column[start : start + _CHUNK_ROWS] for column in columns]


def _join_cells(columns: list[list[str]], delimiter: str) -> str:
    """Return the lines of a CSV file. ``csv`` is slow, so it runs only if a cell needs quotes."""
    text = "".join(map("".join, columns))
    if len(columns) > 1 and not any(character in text for character in delimiter + '"\r\n'):
        return "\n".join(map(delimiter.join, zip(*columns, strict=True))) + "\n"
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n").writerows(zip(*columns, strict=True))
    return buffer.getvalue()


def _iter_delimited(header: list[str], chunks: Iterable[list[list[str]]], delimiter: str) -> Iterator[str]:
    yield _join_cells([[name] for name in header], delimiter)
    for first, *others in chunks:
        if header[0] == "modulation":
            # A spreadsheet would evaluate such a file name as a formula.
            first = [f"'{name}" if name.startswith(tuple("=+-@\t\r")) else name for name in first]
        yield _join_cells([first, *others], delimiter)


def iter_csv(header: list[str], columns: Sequence[Column]) -> Iterator[str]:
    """Yield the text of a CSV file in chunks."""
    chunks = ([_format_exact_column(column, _format_csv_cell) for column in chunk] for chunk in _iter_chunks(columns))
    return _iter_delimited(header, chunks, ",")


def iter_json(header: list[str], columns: Sequence[Column]) -> Iterator[str]:
    """Yield a JSON array with an object for each row in chunks, in the layout of ``json.dumps(indent=2)``."""
    fields = dict(zip(header, columns, strict=True))
    template = "  {\n" + ",\n".join(f"    {json.dumps(name).replace('%', '%%')}: %s" for name in fields) + "\n  }"
    for index, chunk in enumerate(_iter_chunks(list(fields.values()))):
        rows = zip(*(_format_exact_column(column, _format_json_cell) for column in chunk), strict=True)
        yield (",\n" if index else "[\n") + ",\n".join(map(template.__mod__, rows))
    yield "\n]\n" if len(columns[0]) else "[]\n"


def print_table(
    header: list[str],
    rows: Iterable[list[Any]],
    format: str,
    title: str = "",
    note: str = "",
    quantities: Sequence[str] | None = None,
) -> None:
    """Print a table. If ``header`` names curves, ``quantities`` has the quantity in each column."""
    print_columns(header, list(zip(*rows, strict=True)) or [()] * len(header), format, title, note, quantities)


def print_columns(
    header: list[str],
    columns: Sequence[Column],
    format: str,
    title: str = "",
    note: str = "",
    quantities: Sequence[str] | None = None,
) -> None:
    """Print a table that is given by its columns, as ``print_table`` does."""
    _stop_progress()
    if format != "table":
        sys.stdout.writelines((iter_json if format == "json" else iter_csv)(header, columns))
        return
    heads = (_to_list(column[: _MAX_STYLED_ROWS + 1]) for column in columns)
    notations = list(map(_choose_notation, heads, quantities or header))
    chunks = (list(map(_format_text_column, chunk, notations)) for chunk in _iter_chunks(columns))
    if len(columns[0]) > _MAX_STYLED_ROWS:
        sys.stdout.writelines(_iter_delimited(header, chunks, "\t"))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(Text(name), justify="right", no_wrap=True)
    for chunk in chunks:
        for row in zip(*chunk, strict=True):
            table.add_row(*map(Text, row))
    click.echo(title)
    # A digit must never be cut off to fit the terminal.
    Console(width=1 << 24).print(table)
    if note:
        click.echo(note)


def build_snr_rows(snrs: list[Decimal], columns: list[Any], dps: int | None) -> list[list[Any]]:
    values = np.column_stack(columns).tolist()
    if dps is not None:
        from mpmath import nstr

        values = [
            [FormattedNumber(nstr(value, dps, strip_zeros=False, min_fixed=-2)) for value in row] for row in values
        ]
    return [[snr, *row] for snr, row in zip(snrs, values, strict=True)]
