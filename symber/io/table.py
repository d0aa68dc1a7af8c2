"""Raw tables of text cells, and the errors that their readers raise."""

import re
import reprlib
from typing import Any, NamedTuple

import numpy as np

from symber.utils import numerals

_BINARY = re.compile(r"0[bB][01]+")
#: Placeholders for a missing or non-finite number.
MISSING_VALUE = r"(?i:nan|inf(?:inity)?|n/?a|null|none)"
#: The error values of spreadsheets, such as #N/A and #DIV/0!.
ERROR_VALUE = r"#N/A|#[A-Z/0]+[!?]"
NON_FINITE = re.compile(rf"(?i)\(?[+-]?{MISSING_VALUE}([+-].*[ij])?\)?|{ERROR_VALUE}")
#: Quotes user text for an error message, shortened if it is long.
quote = reprlib.repr


class InputFormatError(ValueError):
    """A reader's own error, as opposed to one raised by a library."""


class SizeLimitError(InputFormatError):
    """A file exceeds a size limit."""


class RepeatedLabelError(ValueError):
    """Two rows have the same label."""


class ColumnRoleError(ValueError):
    """The columns do not fit their presumed roles, which a header or ``--columns`` could correct."""


class UnknownColumnError(ColumnRoleError):
    """The name of a numeric column implies no role."""

    def __init__(self, location: str, column_name: str) -> None:
        super().__init__(f"{location}: unknown column {quote(column_name)}")
        self.column_name = column_name


def format_cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        # The shortest round-trip text, with an integral value written as an integer.
        return str(value).removesuffix(".0")
    value = value.decode("latin-1") if isinstance(value, bytes) else value
    return "" if value is None else str(int(value) if isinstance(value, bool | np.bool_) else value).strip()


class RawRow(NamedTuple):
    #: For error messages, as in "line 3".
    location: str
    cells: list[str]
    is_comment: bool = False
    #: For a comment or a space-separated line: its split at runs of spaces, for column names that contain a space.
    words: list[str] | None = None
    #: The row's number in a text file or a workbook, from 1. It is 0 for a row from any other source.
    line_number: int = 0
    #: An entry of a list or an array, or a transposed column, cannot be a header.
    is_array_entry: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_delimited(self) -> bool:
        """Whether the row was split at a delimiter other than space, and so is neither a comment nor prose."""
        return not self.is_comment and self.words is None

    @property
    def filled_cells(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def number_count(self) -> int:
        return 0 if self.is_comment else sum(map(is_number, self.cells))


class RawTable(NamedTuple):
    preamble: list[RawRow]
    rows: list[RawRow]

    @property
    def filled_columns(self) -> set[int]:
        return {n for row in self.rows for n, cell in enumerate(row.cells) if cell}

    @property
    def width(self) -> int:
        return max(self.filled_columns) + 1

    @property
    def numeric_columns(self) -> list[int]:
        """Columns with a cell that starts like a number, so that a corrupt one is not skipped as text."""
        cells = ((n, cell) for row in self.rows for n, cell in enumerate(row.cells))
        return sorted({n for n, cell in cells if has_numeric_prefix(cell)})


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (numerals.REAL, numerals.COMPLEX, _BINARY))


def has_numeric_prefix(cell: str) -> bool:
    """Spreadsheet error values, such as #N/A, count as numbers."""
    return re.match(r"[-+.,(]*[0-9]|#", cell) is not None
