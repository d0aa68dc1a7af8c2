"""Excel workbooks whose stored values differ from the displayed ones."""

import zipfile
from pathlib import Path

import pytest
from openpyxl import Workbook
from scipy.special import erfc
from support import assert_relative

import symber as sb
from symber.io.curve import read_curve

EBN0_DB = [0, 2, 4, 6, 8]
QPSK_BER = [float(erfc(10 ** (snr_db / 20))) / 2 for snr_db in EBN0_DB]


def write_workbook(rows, number_format="General"):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for cell in book.active["B"]:
        cell.number_format = number_format
    book.save("table.xlsx")
    return Path("table.xlsx")


def write_formula_workbook(stored_value, requests_recalculation):
    """Write 4-PAM whose second level is a formula with this stored value."""
    path = write_workbook([["point", "label"], [-3, 0], ["=A2/3", 1], [1, 3], [3, 2]])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    head, _, tail = members["xl/worksheets/sheet1.xml"].partition("</f>")
    members["xl/worksheets/sheet1.xml"] = f"{head}</f><v>{stored_value}</v>{tail[tail.index('</c>') :]}"
    if not requests_recalculation:
        members["xl/workbook.xml"] = members["xl/workbook.xml"].replace('fullCalcOnLoad="1"', "")
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("column_name", "number_format", "scale"),
    [
        ("BER (%)", "0.0000%", 1),
        ("BER", "0.00%", 1),
        ("BER (%)", "0.0000", 100),
        ("BER (%)", '0.0000"%"', 100),
        ("BER", r"0.0000\%", 100),
        ("BER", "0.0000_%", 1),
    ],
)
def test_read_curve_converts_percentage_once(column_name, number_format, scale):
    rows = [[snr_db, scale * ber] for snr_db, ber in zip(EBN0_DB, QPSK_BER, strict=True)]
    path = write_workbook([["Eb/N0 (dB)", column_name], *rows], number_format)
    assert_relative(read_curve(path, None, None, "").values["ber"], QPSK_BER, 1e-14)


def test_check_agrees_with_percent_cells():
    path = write_workbook([["Eb/N0 (dB)", "BER (%)"], *zip(EBN0_DB, QPSK_BER, strict=True)], "0.0000%")
    assert sb.check("qpsk", file=path).verdict == "agrees"


def test_from_file_rejects_uncalculated_formula():
    with pytest.raises(ValueError, match="the formula in A3 has no calculated value"):
        sb.Modulation.from_file(write_formula_workbook(0, requests_recalculation=True))


@pytest.mark.parametrize(("value", "requests_recalculation"), [(-1, True), (-1, False), (0, False)])
def test_from_file_reads_calculated_formula(value, requests_recalculation):
    assert sb.Modulation.from_file(write_formula_workbook(value, requests_recalculation)).points == (-3, value, 1, 3)
