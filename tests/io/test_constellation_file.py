import zipfile
from fractions import Fraction
from itertools import count
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat
from support import GRAY4, approx

import symber as sb

POINTS, PRIORS = [-1, -0.36, 0.3, 1], [0.1, 0.4, 0.3, 0.2]
CLEAN = "point,label,prior\n-1,0,0.1\n-0.36,1,0.4\n0.3,3,0.3\n1,2,0.2\n"
BODY = CLEAN.split("\n", 1)[1]


def read_modulation(content, **options):
    Path("c.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return sb.Modulation.from_file("c.csv", **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        BODY,
        "Transmitter 2, measured 2026\n\n" + CLEAN.upper(),
        "PAM4 levels\n" + BODY,
        "# point label prior\n" + BODY.replace(",", " "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   ").replace(".", ","),
        CLEAN.replace(",", ", ").replace("\n", ",,\r\n,,,\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace("-", "\u2013").encode("cp1252"),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        "-1,00,.1\n-0.36,01,.4\n0.3,11,.3\n1,10,.2",
        "-1,0,10%\n-0.36,1,40%\n0.3,11,30%\n+1,10,20%",
        "-1 0b00 1/10\n-0.36 0b01 2/5\n0.3 0b11 3/10\n1 0b10 1/5  # top",
        '"-1","\'00","0,1"\n"-0,36","\'01","0,4"\n"0,3","11","0,3"\n"1","10","0,2"',
        ",Probability,Bits,Level (V),Note\n0,0.2,10,1,top\n1,0.1,00,-1,\n2,0.4,01,-0.36,x\n3,0.3,11,0.3,\n",
        "| label | point | prior |\n|---|---|---|\n| 0 | -1 | 1 |\n| 1 | -0.36 | 4 |\n| 3 | 0.3 | 3 |\n| 2 | 1 | 2 |",
    ],
    ids=count(),
)
def test_from_file_ignores_text_formatting(content):
    assert read_modulation(content) == sb.Modulation(GRAY4, POINTS, PRIORS)


def test_from_file_reads_savetxt_output():
    labeling = sb.Labeling("gray", M=256)
    np.savetxt("c.txt", [[n, int(f"{label:b}")] for n, label in enumerate(labeling.labels)], header="point label")
    assert sb.Modulation.from_file("c.txt", qam=True) == sb.Modulation(labeling, range(256), qam=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row"),
        (CLEAN.replace("-1,", "#DIV/0!,"), "line 2: the point '#DIV/0!'"),
        ("point,label,prior\n-1,0,low\n1,1,high", "line 2: the prior 'low'"),
        ("-1,0,1 in 4\n1,1,3 in 4", "line 1: the prior"),
        (CLEAN.replace("-0.36", "abc"), "line 3: the point 'abc'"),
        (BODY.replace("-1,0,0.1", "x1,0,0.1"), "line 1: the point 'x1'"),
        (CLEAN.replace("0.3,3", "0.3+1k,3"), "line 4: the point"),
        (CLEAN.replace("0.3,3", "nan,3"), "line 4: the point 'nan'"),
        (CLEAN.replace("0.3,3", "1e999,3"), "line 4: the point"),
        (CLEAN.replace("3,0.3", "1,0.3"), "line 4: the label '1' is repeated from line 3"),
        (CLEAN.replace("3,0.3", "4,0.3"), "line 4: the label '4' is not one of 0 to 3"),
        (CLEAN.replace(",0.2", ""), "line 5: the prior is missing"),
        (CLEAN.replace("0.4", "-0.4"), "line 3: the prior -0.4 is negative"),
        (CLEAN + "2,4,0.1\n" * 9, r"line 2 to line 14\) must be from 2 to 12 or a power of two"),
        (CLEAN.replace("prior", "phase"), "line 1: unknown column 'phase'"),
        (CLEAN + "total,,1\n", "line 6"),
        (BODY.replace(".", ","), "decimal commas"),
        (CLEAN.replace(",", ";").replace("-1;", "-1,000;"), "line 2.*decimal marks"),
        (b"PK\x03\x04abc", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "line 5: the prior"),
        (BODY * 20_000, "larger than the limit"),
    ],
    ids=count(),
)
def test_from_file_error_names_line_and_cause(content, message):
    with pytest.raises(ValueError, match=r"c\.csv: .*" + message):
        read_modulation(content)


MEASURED_BER, OPTICAL_BER, EQUIDISTANT_BER = 6.107420911e-4, 3.866495678e-2, 2.181897183e-2


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("   label  point\n0      0   0.10\n1      1   0.40\n2      3   0.72\n3      2   1.00\n", {}, OPTICAL_BER),
        ("   label  point\n3      2   1.00\n0      0   0.10\n1      1   0.40\n2      3   0.72\n", {}, OPTICAL_BER),
        ('"label" "point"\n"1" 0 0.1\n"2" 1 0.4\n"3" 3 0.72\n"4" 2 1\n', {}, OPTICAL_BER),
        ("Index,Gray,Power\n0,00,0.1\n1,01,0.4\n2,11,0.72\n3,10,1.0\n", {}, OPTICAL_BER),
        ("Bit label  Optical level\n00 0\n01 1\n11 2\n10 3\n", {}, EQUIDISTANT_BER),
        ("00,0\n01,1\n11,2\n10,3\n", {}, EQUIDISTANT_BER),
        ("0,0,00\n1,1,01\n2,2,11\n3,3,10\n", {"columns": "skip,point,label"}, EQUIDISTANT_BER),
        ("level,bits,N\n-3,00,100\n-1,01,400\n1,11,400\n3,10,100\n", {}, 4.391584043e-6),
        ("level,bits,count\n-3,00,100\n-1,01,400\n1,11,400\n3,10,100\n", {}, 4.391584043e-6),
        ("level\tbits\n-1,000\t00\n-360\t01\n300\t11\n1,000\t10\n", {}, MEASURED_BER),
        ("level,b0,b1\n-1,0,0\n-0.36,0,1\n0.3,1,1\n1,1,0\n", {}, MEASURED_BER),
        (
            "mean,gray,sigma\n-1,00,.05\n-0.36,01,.06\n0.3,11,.07\n1,10,.09",
            {"columns": ["point", "label", "skip"]},
            MEASURED_BER,
        ),
        ("level,bits,note\n-1,00,\n-0.36,01,\n0.3,11,\n1,10,\n", {}, MEASURED_BER),
        ("[-1.5, -0.5, 1.5, 0.5]\n", {"row_labels": "natural"}, 5.720664128e-4),
        ("levels = [-1 -0.36 0.3 1];", {"row_labels": "gray"}, MEASURED_BER),
        ("array([-1.  , -0.36,\n  0.3 ,  1.  ])", {"row_labels": "gray"}, MEASURED_BER),
        ("-1, -0.36, 0.3, 1", {"row_labels": "gray"}, MEASURED_BER),
        ("Level\n-1\n-0.36\n0.3\n1", {"row_labels": "gray"}, MEASURED_BER),
        ("-1\n-0,36\n0,3\n1", {"row_labels": "gray", "columns": "point"}, MEASURED_BER),
        ("[(-1, 0), (-0.36, 1), (0.3, 3), (1, 2)]", {}, MEASURED_BER),
        (",0,1\n0,-1,0\n1,-0.36,1\n2,0.3,3\n3,1,2", {"columns": "skip,point,label"}, MEASURED_BER),
    ],
    ids=count(),
)
def test_from_file_matches_known_ber(content, options, expected):
    assert sb.ber(read_modulation(content, **options), 14) == approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("0,0,00\n1,1,01\n2,2,11\n3,3,10\n", {}, "--columns skip,point,label .* or --columns prior,point,label"),
        ("0,0\n1,2\n2,3\n3,1\n", {}, "--columns label,point .* or --columns point,label"),
        ("0,0,0.1\n1,1,0.4\n2,3,0.72\n3,2,1\n", {}, "roles are ambiguous"),
        ("mean,gray,sigma\n-1,00,0.05\n-0.36,01,0.06\n0.3,11,0.07\n1,10,0.09\n", {}, "column 'sigma'.*--columns"),
        ("level bits noise sigma\n-1 00 0.05\n-0.36 01 0.06\n0.3 11 0.07\n1 10 0.09\n", {}, "--columns"),
        ("[-1.5, -0.5, 1.5, 0.5]\n", {}, "--row-labels natural"),
        (",point\n0,-3\n1,-1\n2,1\n3,3", {}, "--row-labels"),
        ("level;bits;count\n-3;00;1,200\n-1;01;400\n1;11;1,400\n3;10;100", {}, "either 1.2 or 1200"),
        (CLEAN, {"row_labels": "gray"}, "has a label column"),
        (CLEAN, {"columns": "point,label"}, "names 2 columns, but the table has 3"),
        (CLEAN, {"columns": "point,label,sigma"}, "unknown column 'sigma'"),
        ("-1\n1", {"row_labels": "grey"}, "must be a file or one of"),
        ("label,point\npoint,label\n0,0\n1,1", {}, "two different headers"),
        ("-1 -1 -1 -1\n1 1 1 1", {"row_labels": "natural"}, "two distinct points"),
        ("-1 -1 -1 -1\n1 1 1 1\n-1 1 -1 1\n1 -1 1 -1", {"row_labels": "natural"}, "four-dimensional"),
    ],
    ids=count(),
)
def test_from_file_rejects_ambiguous_table_with_hint(content, options, message):
    with pytest.raises(ValueError, match=message):
        read_modulation(content, **options)


def test_bit_order_follows_column_names():
    assert read_modulation("b1,b0,level\n0,0,-1\n1,0,-0.36\n1,1,0.3\n0,1,1\n") == sb.Modulation(GRAY4, POINTS)


def test_from_file_parses_numbers_exactly():
    exact = sb.Modulation(GRAY4, [-1, Fraction(-9, 25), "0.3", 1], [1, 4, 3, 2])
    assert sb.ber(read_modulation(CLEAN), 14, dps=40) == sb.ber(exact, 14, dps=40)


def test_from_file_reads_binary_formats():
    labels, expected = [0, 1, 3, 2], sb.Modulation(GRAY4, POINTS, PRIORS)
    frame = pd.DataFrame({"label": labels, "prior": PRIORS, "level": POINTS})
    frame.to_excel("a.xlsx")
    np.save("a.npy", np.transpose([POINTS, labels, PRIORS]))
    np.save("b.npy", frame.to_records(index=False))
    savemat("a.mat", {"points": POINTS, "labels": labels, "priors": PRIORS, "M": 4, "note": "x"}, do_compression=True)
    savemat("b.mat", {"X": POINTS, "Lbin": [[0, 0], [0, 1], [1, 1], [1, 0]], "P": PRIORS})
    for name in ("a.xlsx", "a.npy", "b.npy", "a.mat", "b.mat"):
        assert sb.Modulation.from_file(name) == expected
    np.save("levels.npy", np.float32(POINTS))
    savemat("labels.mat", {"L": labels, "Lbin": [[0, 0], [0, 1], [1, 1], [1, 0]]})
    assert sb.Modulation.from_file("levels.npy", row_labels="labels.mat") == sb.Modulation(GRAY4, POINTS)


def test_binary_files_are_size_limited_and_not_unpickled():
    np.save("objects.npy", np.array([{}, {}], dtype=object))
    savemat("bomb.mat", {"x": np.zeros(3_000_000)}, do_compression=True)
    with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 20_000_000)
    with Path("promise.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet()):
        sheet.append([-1, 0])
    book.save("two.xlsx")
    Path("cut.mat").write_bytes(Path("bomb.mat").read_bytes()[:150])
    messages = {"objects.npy": "never unpickled", "two.xlsx": "all hold numbers", "cut.mat": "damaged"}
    for name in ("bomb.mat", "bomb.xlsx", "promise.npy", *messages):
        with pytest.raises(ValueError, match=messages.get(name, "limit")):
            sb.Modulation.from_file(name)


COLUMN_NAMES = {
    "point": ["point", "Level (V)", "amplitude", "Optical level", "Pegel", "mW"],
    "label": ["label", "bits", "Bit label", "Gray", "Muster"],
    "prior": ["prior", "Probability", "count", "N", "share"],
    "counter": ["", "index", "#", "No.", "Zeile"],
    "sigma": ["sigma", "noise", "spread"],
}


def generate_table(rng):
    """Return a table in a random layout, its constellation, and its --columns option."""
    M = 2 ** int(rng.integers(2, 5))
    labels, kind = rng.permutation(M), rng.integers(4)
    integer_levels = [np.arange(M), np.arange(1 - M, M, 2), np.sort(rng.choice(3000, M, replace=False)) - 1000]
    points = (
        integer_levels[kind] if kind < 3 else np.sort(rng.choice(2000, M, replace=False) - rng.choice([0, 1000])) / 100
    )
    separator = str(rng.choice([",", ";", "\t", " ", "  ", " | "]))
    style = str(rng.choice(["{:g}", "{:.2f}", "{:+.3f}", "{:.6e}", "{:,g}" if separator in ";\t" else "{:g}"]))
    decimal_mark = "," if separator in ";\t" and "," not in style and rng.random() < 0.3 else "."
    label_style = str(rng.choice(["{}", f"{{:0{M.bit_length() - 1}b}}", "{:b}"]))
    weights, has_header = rng.integers(1, 500, M), rng.random() < 0.7
    cells = {
        "point": [style.format(p).replace(".", decimal_mark) for p in points],
        "label": list(map(label_style.format, labels)),
    }
    if rng.random() < 0.4:
        cells["prior"] = [str(w) if kind % 2 else f"{w}/{weights.sum()}" for w in weights]
    # Without a header, a third column of positive numbers is the priors by definition.
    if has_header and rng.random() < 0.2:
        cells["sigma"] = [f"0{decimal_mark}0{n}" for n in rng.integers(1, 9, M)]
    order, rows = list(rng.permutation(list(cells))), rng.permutation(M) if rng.random() < 0.3 else np.arange(M)
    table = [[cells[role][n] for role in order] for n in rows]
    if rng.random() < 0.4:
        first = int(rng.integers(2))
        order, table = ["counter", *order], [[str(n), *row] for n, row in enumerate(table, first)]
    if has_header:
        table.insert(0, [str(rng.choice(COLUMN_NAMES[role])) for role in order])
    text = str(rng.choice(["", "", "Transmitter A\n", "# measured\n"])) + "\n".join(map(separator.join, table))
    expected = sb.Modulation(sb.Labeling(labels), points, weights if "prior" in cells else None)
    return text, expected, ",".join(role if role in ("point", "label", "prior") else "skip" for role in order)


@pytest.mark.exhaustive
def test_random_layout_is_read_correctly_or_rejected():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(600):
        text, expected, columns = generate_table(rng)
        for options in ({}, {"columns": columns}):
            try:
                actual = read_modulation(text, **options)
            except ValueError:
                actual = None
            assert actual in (expected, None), text
            outcomes.append(actual is not None)
    assert np.mean(outcomes[::2]) > 0.5
    assert np.mean(outcomes[1::2]) > 0.95
