"""Tables that are formatted by columns have the text that the standard library gives cell by cell."""

import csv
import io
import json
import math
from decimal import Decimal

import numpy as np
import pytest

from symber.cli.output import print_columns, print_table


def create_floats():
    rng = np.random.default_rng(0)
    powers = np.concatenate([10.0 ** np.arange(-30, 30), 2.0 ** np.arange(-20, 60)])
    parts = [
        rng.integers(0, 2**64, 2000, dtype=np.uint64).view(float),
        rng.standard_normal(4000) * 10.0 ** rng.integers(-6, 18, 4000),
        rng.standard_normal(2000).astype(np.float32),
        *(powers, np.nextafter(powers, 0), -np.nextafter(powers, np.inf)),
        [0.0, -0.0, 5e-324, math.inf, -math.inf, math.nan],
    ]
    return np.concatenate(parts)


@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist])
def test_csv_has_repr_of_each_number(capsys, convert):
    floats = create_floats()
    integers = np.arange(len(floats)).astype(np.int8)
    print_columns(["a", "b"], [convert(floats), convert(integers)], "csv")
    expected = [f"{a!r},{b}" for a, b in zip(floats.tolist(), integers.tolist(), strict=True)]
    assert capsys.readouterr().out.split("\n") == ["a,b", *expected, ""]


def test_json_equals_that_of_standard_library(capsys):
    floats = create_floats().tolist()
    print_table(['"%s"', "snr", "cell"], [[value, Decimal("1.50"), [1, "é\n"]] for value in floats], "json")
    values = [value if math.isfinite(value) else None if math.isnan(value) else str(value) for value in floats]
    expected = json.dumps([{'"%s"': value, "snr": 1.5, "cell": [1, "é\n"]} for value in values], indent=2)
    assert capsys.readouterr().out.split("\n") == [*expected.split("\n"), ""]


@pytest.mark.parametrize("name", ["a,b", 'a"b', "a\nb", ""])
@pytest.mark.parametrize("width", [1, 2])
def test_csv_quotes_text(capsys, name, width):
    print_table([name] * width, [[name] * width], "csv")
    assert list(csv.reader(io.StringIO(capsys.readouterr().out))) == [[name] * width] * 2


def test_long_text_table_has_one_notation_per_column(capsys):
    print_columns(["snr_db", "ber"], [np.full(6000, -0.0), np.append(np.full(5999, 0.01), np.nan)], "table")
    expected = ["snr_db\tber", *["0.0000\t1.00000000000e-02"] * 5999, "0.0000\t-"]
    assert capsys.readouterr().out.splitlines() == expected


@pytest.mark.parametrize(("format", "expected"), [("csv", "a,b\n"), ("json", "[]\n")])
def test_table_may_have_no_rows(capsys, format, expected):
    print_table(["a", "b"], [], format)
    assert capsys.readouterr().out == expected
