"""Constellation, eye and sample files must be read completely or refused: no value is dropped, cut or invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import GRAY4, approx

import symber as sb
from symber.io.formats.text import read_rows
from symber.io.samples import read_samples


def write_file(content):
    path = Path("table.csv")
    path.write_text(content, encoding="utf-8")
    return path


def read_levels(content, **options):
    return sb.Modulation.from_file(write_file(content), row_labels="gray", **options)


def format_column(values):
    return "".join(f"{value}\n" for value in values)


@pytest.mark.exhaustive
def test_read_samples_reads_all_values_of_one_long_line():
    assert read_samples(write_file(",".join(["-0.4472"] * 20_000))).tolist() == [-0.4472] * 20_000


@pytest.mark.parametrize("quote", ["", '"'])
def test_read_rows_does_not_truncate_long_line(quote):
    (row,) = read_rows(",".join([f"{quote}0.{'1' * 998}{quote}"] * 200).encode(), False, 10)
    assert list(map(len, row.cells)) == [1000] * 200


@pytest.mark.parametrize(
    "levels",
    [
        [0, 1, 2],
        [0, -1, 1],
        [0, 0.4, 1],
        [0, 1, 2, 3, 4],
        [0, -2, -1, 1, 2],
        range(9),
        [0, -3, -2, -1, 0, 1, 2, 3],
        [0, -3.1, -2, -1, 0.1, 1, 2, 3],
        [0, *np.arange(1.0, 8.0)],
        [0, *range(-7, 8)],
    ],
    ids=str,
)
def test_from_file_rejects_ambiguous_leading_zero(levels):
    with pytest.raises(ValueError, match="either the first point or the header that pandas gives"):
        read_levels(format_column(levels))


@pytest.mark.parametrize("levels", [[0, 1, 2], range(-3, 4)], ids=str)
def test_from_file_reads_ambiguous_column_under_header(levels):
    assert read_levels("point\n" + format_column(levels)) == sb.Modulation("gray", list(levels))


@pytest.mark.parametrize("levels", [[0, 1], [0, 1, 2, 3], [0, 0.3, 0.7, 1], range(8), range(16)], ids=str)
def test_from_file_reads_unipolar_levels_without_header(levels):
    assert read_levels(format_column(levels)) == sb.Modulation("gray", list(levels))


@pytest.mark.parametrize("levels", [[0, 1], [-1, -0.36, 0.3, 1], [0, 1, 2, 3], range(-7, 8, 2), range(1, 17)], ids=str)
@pytest.mark.parametrize("index", [False, True])
def test_from_file_skips_unambiguous_pandas_header(levels, index):
    content = pd.DataFrame(list(levels)).to_csv(index=index)
    actual = read_levels(content, columns="skip,point" if index else None)
    assert actual == sb.Modulation("gray", list(levels))


def test_from_file_skips_pandas_header_with_duplicate_label():
    assert sb.Modulation.from_file(write_file("0,1\n-3,0\n-1,1\n1,3\n3,2\n")) == sb.Modulation(GRAY4, [-3, -1, 1, 3])


def test_from_file_finds_no_header_in_list_or_array():
    np.save("levels.npy", [0, 1, 2])
    actual = sb.Modulation.from_file("levels.npy", row_labels="gray")
    assert actual == read_levels("[0, 1, 2]") == read_levels("0, 1, 2")
    assert sb.ber(actual, 12) == approx(9.74e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "levels", "expected"),
    [("0\n1\n3\n", [-1, 0, 1], (0, 1, 3)), ("0\n0\n1\n3\n", [-1, 0, 1], (0, 1, 3)), ("0\n1\n0\n", [-1, 1], (1, 0))],
)
def test_row_labels_pandas_header_requires_extra_row(content, levels, expected):
    Path("labels.csv").write_text(content)
    actual = sb.Modulation.from_file(write_file("point\n" + format_column(levels)), row_labels="labels.csv")
    assert actual.labeling.labels == expected


def test_eye_rejects_ambiguous_pandas_header():
    with pytest.raises(ValueError, match="header that pandas gives"):
        sb.Eye.from_file(write_file("0,1\n10,1.2\n20,1.5\n"), columns="point,sigma")


@pytest.mark.parametrize("cell", ["NaN", "n/a", "#DIV/0!", "-inf", "(1.25)", "1.25-", "-3V", "âˆ’3"])
def test_from_file_rejects_invalid_first_level(cell):
    with pytest.raises(ValueError, match="line 1"):
        read_levels(f"{cell}\n-1\n1.2\n3\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("4 PAM\n-3\n-1\n1\n3\n", "line 1: '4 PAM' is either a title or the first point"),
        ("-3\n-1\n1,2\n3,5\n", "line 1 has fewer numbers than line 3"),
        ("-3,,1.2,3\n", "line 1: the value in column 2 is missing"),
        ("[-3 0\n-1 1\n1 3\n3 2]", "has a label column|roles are ambiguous"),
        ("I\tQ\n1,000\t300\n-1,000\t300\n1,000\t-300\n-1,000\t-300\n", "either 1 or 1000"),
        ("LeveldBm\n-3\n-1\n1\n3\n", "linear unit"),
    ],
)
def test_from_file_rejects_ambiguous_levels(content, message):
    with pytest.raises(ValueError, match=message):
        read_levels(content)


def test_from_file_rejects_unlabeled_first_row():
    with pytest.raises(ValueError, match="line 1 has fewer numbers"):
        sb.Modulation.from_file(write_file("-3\n-1,1\n1.2,3\n3,2\n"))


@pytest.mark.parametrize(
    "content",
    [
        "A,-3,0,outer\nB,-1,1\nC,1.2,3\nD,3,2\n",
        "level #1,-3,0\nB,-1,1\nlevel #3,1.2,3\nD,3,2\n",
        "c = [-3 0\n-1 1\n1.2 3\n3 2];",
        "4\n-3 0\n-1 1\n1.2 3\n3 2\n",
        "level (V) label\n-3 0 (outer)\n-1 1\n1.2 3\n3 2\n",
    ],
)
def test_from_file_reads_every_row(content):
    assert sb.Modulation.from_file(write_file(content)) == sb.Modulation(GRAY4, [-3, -1, 1.2, 3])


def test_from_file_reads_wrapped_numpy_vector():
    levels = np.arange(16) + 0.125125
    assert read_levels(np.array2string(levels, max_line_width=85)) == sb.Modulation("gray", levels.round(6))
    assert read_levels(str(levels)) == sb.Modulation("gray", levels.round(6))


@pytest.mark.parametrize(
    "header",
    [
        "level(V) sigma(mV)",
        "level [V] sigma [mV]",
        "# level in V sigma in mV",
        "level sigma\n(V) (mV)",
        "# level sigma\n# V mV",
    ],
)
def test_eye_converts_units_in_space_separated_header(header):
    assert sb.Eye.from_file(write_file(f"{header}\n-1 100\n1 200\n")) == sb.Eye([-1, 1], [0.1, 0.2])


def test_eye_rejects_ambiguous_thousands_separators():
    with pytest.raises(ValueError, match="either 1 or 1000"):
        sb.Eye.from_file(write_file("level\tsigma\n1,000\t50\n2,000\t60\n"))


def test_eye_error_suggests_valid_columns_option():
    path = write_file("level,sigma,label,temperature\n-1,0.1,1,20.5\n1,0.2,0,21.5\n")
    with pytest.raises(ValueError, match=r"unknown column 'temperature'.* --columns point,sigma,label,skip$"):
        sb.Eye.from_file(path)
    assert sb.Eye.from_file(path, columns="point,sigma,label,skip") == sb.Eye([-1, 1], [0.1, 0.2], [1, 0])
