"""Reads the sheet of numbers in an Excel workbook as rows of text cells."""

import io
import re
import zipfile
from decimal import Decimal
from typing import Any

from symber.io.table import InputFormatError, RawRow, SizeLimitError, format_cell

_MAX_TITLE_ROWS = 100
# The parts of a number format that cannot scale the value: quoted or escaped text, padding, colours and conditions.
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')
_FORMAT_DIRECTIVE = re.compile(r"[_*].|\[[^\]]*\]")


def _format_excel_cell(cell: Any) -> str:
    """Return the cell's value as text. A displayed percentage keeps its sign, so that it is converted only once."""
    text = format_cell(cell.value).replace("\u2212", "-")
    if type(cell.value) not in (int, float) or "%" not in cell.number_format:
        return text
    if "%" in _FORMAT_DIRECTIVE.sub("", _FORMAT_LITERAL.sub("", cell.number_format)):
        return f"{Decimal(text).scaleb(2):f}%"
    return f"{text}%" if "%" in "".join(_FORMAT_LITERAL.findall(cell.number_format)) else text


def _requests_recalculation(data: bytes) -> bool:
    """Return whether the writer left the formulas uncalculated. openpyxl reports True if this attribute is absent."""
    workbook_xml = zipfile.ZipFile(io.BytesIO(data)).read("xl/workbook.xml")
    return re.search(rb"""\bfullCalcOnLoad\s*=\s*["'](?:1|true)["']""", workbook_xml) is not None


def read_workbook(data: bytes, max_rows: int, max_cells: int) -> list[RawRow]:
    from openpyxl import load_workbook

    # XlsxWriter stores 0 as the result of a formula that it has not calculated.
    placeholders = (None, 0) if _requests_recalculation(data) else (None,)
    sheets, cell_count = {}, 0
    books = (load_workbook(io.BytesIO(data), read_only=True, data_only=stored).worksheets for stored in (True, False))
    for sheet, formula_sheet in zip(*books, strict=True):
        sheet.reset_dimensions()
        formula_sheet.reset_dimensions()
        rows = []
        for number, (cells, sources) in enumerate(zip(sheet.iter_rows(), formula_sheet.iter_rows(), strict=True), 1):
            cell_count += 1 + len(cells)
            if cell_count > max_cells:
                raise SizeLimitError(f"the workbook holds more than the limit of {max_cells:,} cells")
            for cell, source in zip(cells, sources, strict=True):
                if source.data_type == "f" and cell.data_type == "n" and cell.value in placeholders:
                    raise InputFormatError(
                        f"the formula in {source.coordinate} has no calculated value: "
                        "open the workbook in a spreadsheet program, recalculate it and save it"
                    )
            if any(row := list(map(_format_excel_cell, cells))):
                rows.append(RawRow(f"row {number}", row, line_number=number))
            if len(rows) > max_rows + _MAX_TITLE_ROWS:
                raise SizeLimitError(f"the sheet {sheet.title!r} is past the limit of {max_rows:,} rows")
        if any(row.number_count for row in rows):
            sheets[sheet.title] = rows
    if len(sheets) > 1:
        raise InputFormatError(
            f"the sheets {', '.join(map(repr, sheets))} all hold numbers: keep one, or save it as CSV"
        )
    return next(iter(sheets.values()), [])
