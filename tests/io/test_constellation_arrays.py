"""Constellations in array formats. A file with a missing column must never be read as another constellation."""

import json
import pickle
import shlex
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook
from scipy import sparse
from scipy.io import savemat
from support import assert_close, assert_relative

import symber as sb

LEVELS, LABELS, BITS = [-3, -1, 1.2, 3], [0, 1, 3, 2], ["00", "01", "11", "10"]
RINGS = np.outer([1, 2], np.exp(1j * np.radians([45, 135, -45, -135]))).ravel()
POLAR = "bits,radius,angle{}\n" + "".join(f"{n:03b},{1 + n // 4},{(45, 135, -45, -135)[n % 4]}\n" for n in range(8))


def save_file(name, content):
    path = Path(name)
    if isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    elif path.suffix == ".xlsx":
        book = Workbook()
        for row in content:
            book.active.append(row)
        book.save(path)
    elif path.suffix == ".mat":
        savemat(path, content, format="4" if "v4" in name else "5")
    else:
        np.savez(path, **content) if path.suffix == ".npz" else np.save(path, content)
    return path


def build_records(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


@pytest.mark.parametrize(
    ("name", "content", "options", "ber"),
    [
        ("c.mat", {"points": LEVELS, "labels": LABELS, "shaping": {"priors": [1, 3, 3, 1]}}, {}, 7.281275119e-4),
        ("c.mat", {"c": {"points": LEVELS, "labels": LABELS, "M": 4, "name": "tx 1"}}, {}, 5.486722992e-3),
        ("c.mat", {"c": build_records(point=LEVELS, label=BITS)}, {}, 5.486722992e-3),
        ("c.mat", {"points": LEVELS, "bits": BITS}, {}, 5.486722992e-3),
        ("c.mat", {"points": LEVELS, "bits": np.array(BITS, dtype=object)}, {}, 5.486722992e-3),
        ("v4.mat", {"points": LEVELS, "labels": np.array(LABELS, float)}, {}, 5.486722992e-3),
        ("c.mat", {"levels": [0, 1, 2, 3], "bits": [[0, 0], [0, 1], [1, 0], [1, 1]]}, {}, 6.619934481e-2),
        ("c.npz", {"points": RINGS, "labels": np.arange(8)}, {}, 1.44700248e-2),
        ("c.npy", np.column_stack([RINGS, np.arange(8)]), {}, 1.44700248e-2),
        ("c.npy", np.array([RINGS.real, RINGS.imag]), {"row_labels": "natural"}, 1.44700248e-2),
        (
            "c.txt",
            "\n".join(" ".join(map(str, r)) for r in (RINGS.real, RINGS.imag)),
            {"row_labels": "natural"},
            1.44700248e-2,
        ),
        ("c.csv", "测量值,label\n-3,0\n-1,1\n1.2,3\n3,2\n".encode("gbk"), {}, 5.486722992e-3),
        ("c.csv", "-3,-1,1.2,3\n0,1,3,2\n", {}, 5.486722992e-3),
        ("c.csv", "0,1,3,2\n-3,-1,1.2,3\n", {"columns": "label,point"}, 5.486722992e-3),
        ("c.csv", "label,0,1,3,2\npoint,-3,-1,1.2,3\nprior,1,3,3,1\n", {}, 7.281275119e-4),
        ("c.txt", "1 -1 -1 1\n1 1 -1 -1\n", {"row_labels": "gray"}, 3.43026238e-5),
        ("c.csv", "1,1,0,0.5\n-1,-1,1,0.5\n", {}, 9.00601035e-9),
        ("c.mat", {"points": LEVELS, "labels": LABELS, "priors": "uniform"}, {}, 5.486722992e-3),
        ("c.csv", POLAR.format(" (deg)"), {}, 1.44700248e-2),
        ("c.csv", POLAR.format(""), {"columns": "label,radius,degrees"}, 1.44700248e-2),
    ],
)
def test_from_file_reads_array_layouts(name, content, options, ber):
    assert_relative(sb.ber(sb.Modulation.from_file(save_file(name, content), **options), 12), ber, 1e-8)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("c.xlsx", [["point", "label", "prior"], [-1, 0, "=EXP(A2)"], [1, 1, "=EXP(A3)"]], "C2 .* spreadsheet program"),
        ("c.csv", "point,label,probability\n-1,0,\n1,1,\n", "'probability' is empty"),
        ("c.txt", "# point label prior\n-3 0\n-1 1\n1 3\n3 2\n", "3 names"),
        ("c.mat", {"points": LEVELS, "labels": LABELS, "priors": "1 3 3 1"}, "priors is text"),
        ("c.mat", {"points": LEVELS, "labels": LABELS, "priors": "Maxwell"}, "priors is text"),
        ("c.npz", {"polar": [[1, 0], [1, 2], [2, 1], [2, 3]], "labels": LABELS}, "radius and angle_deg"),
        ("c.txt", "1 -1 -1 1\n1 1 -1 -1\n", "--row-labels"),
        ("c.mat", {"points": LEVELS, "labels": LABELS, "priors": []}, "priors is empty"),
        ("c.npy", np.column_stack([LEVELS, LABELS, np.full(4, np.nan)]), "row 1 of the array is not a finite"),
        ("c.npy", np.zeros((2**17, 3)), r"shape \(131072, 3\), past the limit"),
        ("c.npz", {"points": np.array([None, 1])}, "never unpickled"),
        ("c.csv", POLAR.format(""), r"add \(deg\) or \(rad\)"),
        ("c.csv", POLAR.format(" (pi rad)"), "multiply it by pi"),
        ("c.csv", "Power (dBm),label\n-3,0\n2,1\n", "linear unit"),
        ("c.csv", "level,label\ndBm,\n-3,0\n2,1\n", "linear unit"),
        ("c.csv", "point,label,log prior\n-3,0,1\n2,1,2\n", "linear unit"),
        ("c.csv", "I (V),Q (mV),label\n-1,500,0\n2,300,1\n", "same unit"),
        ("c.json", json.dumps({"points": LEVELS, "labels": LABELS}), "JSON object: .*CSV.*savez"),
        ("c.txt", "points:\n  - -3\n  - 3\n", "YAML"),
        ("c.h", "const float points[] = {-3, -1, 1.2, 3};", "C array"),
        ("c.bin", pickle.dumps(LEVELS), "checkpoint or a pickle"),
    ],
)
def test_from_file_rejects_invalid_content(name, content, message):
    with pytest.raises(ValueError, match=message):
        sb.Modulation.from_file(save_file(name, content))


def test_checkpoint_is_detected_by_content():
    with zipfile.ZipFile("weights", "w") as archive:
        archive.writestr("model/data.pkl", pickle.dumps(LEVELS))
    with pytest.raises(ValueError, match="checkpoint"):
        sb.Modulation.from_file("weights")


def test_unknown_column_hint_is_valid_option(run):
    save_file("c.csv", "Bits,Level (mV),Jitter\n00,-3,4.6\n01,-1,6.3\n11,1.2,8.2\n10,3,10.2\n")
    hint = run("ber c.csv", 2).partition("give ")[2]
    assert "5.48672299" in run(shlex.join(["ber", "c.csv", "--esn0", "12", *hint.split()]))


def test_mod_file_has_least_significant_bit_first():
    path = save_file("c.mod", "#Symbol\tI\tQ\n" + "".join(f"{p.real}\t{p.imag}\n" for p in RINGS))
    actual, natural = (sb.llr(sb.Modulation.from_file(path, row_labels=r), 0.3 - 0.8j, 10) for r in (None, "natural"))
    assert_close(natural, sb.llr(sb.Modulation("natural", RINGS), 0.3 - 0.8j, 10), 1e-12)
    assert_close(actual, natural[::-1], 1e-12)


def generate_columns(rng):
    """Return a constellation, and {name: column} in one of the documented layouts."""
    width = int(rng.integers(1, 5))
    labels, priors = rng.permutation(2**width), rng.integers(1, 50, 2**width) / 64
    radius, angle = rng.uniform(0.5, 3, 2**width).round(3), rng.uniform(-180, 180, 2**width).round(1)
    points = radius * np.exp(1j * np.radians(angle))
    coordinates = [
        {"point": points.real},
        {"point": points},
        {"I": points.real, "Q": points.imag},
        {"radius": radius, "angle_deg": angle},
        {"amplitude": radius, "phase_rad": np.radians(angle)},
    ][kind := rng.integers(5)]
    bits = {f"b{n}": labels >> (width - 1 - n) & 1 for n in range(width)}
    label_columns = [{"label": labels}, {"bits": np.array([f"{n:0{width}b}" for n in labels])}, bits][rng.integers(3)]
    groups = [coordinates, label_columns, {"prior": priors}][: 2 + (is_shaped := bool(rng.integers(2)))]
    columns = {name: values for n in rng.permutation(len(groups)) for name, values in groups[n].items()}
    return sb.Modulation(sb.Labeling(labels), points if kind else points.real, priors if is_shaped else None), columns


def save_columns(format, columns):
    if format in ("csv", "txt", "xlsx"):
        count = max(map(len, columns.values()))
        cells = [
            [str(v) if isinstance(v, complex) else v for v in c.tolist()] or [None] * count for c in columns.values()
        ]
        rows, delimiter = [list(columns), *zip(*cells, strict=True)], "," if format == "csv" else " "
        text = "".join(delimiter.join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
        return save_file(f"c.{format}", rows if format == "xlsx" else text)
    if format == "npy":
        count = max(map(len, columns.values()))
        return save_file(
            "c.npy",
            np.rec.fromarrays([c if len(c) else np.full(count, np.nan) for c in columns.values()], names=list(columns)),
        )
    if format == "struct":
        return save_file("c.mat", {"c": columns})
    return save_file({"v4": "v4.mat"}.get(format, f"c.{format}"), columns)


def check_round_trip(x, path):
    """Return False if the file is rejected. Reading another constellation fails the test."""
    try:
        actual = sb.Modulation.from_file(path)
    except ValueError:
        return False
    assert_close(actual.symbols, x.symbols, 1e-12)
    assert_close(*(np.array(m.priors)[np.argsort(m.labeling.labels)] for m in (actual, x)), 1e-12)
    return True


@pytest.mark.sample(one_in=7)
@pytest.mark.exhaustive
@pytest.mark.parametrize("format", ["csv", "txt", "xlsx", "npy", "npz", "mat", "v4", "struct"])
def test_constellation_round_trips_and_missing_column_is_not_ignored(format):
    rng, read_count = np.random.default_rng(list(format.encode())), 0
    for _ in range(25):
        x, columns = generate_columns(rng)
        read_count += check_round_trip(x, save_columns(format, columns))
        for name in columns:
            check_round_trip(x, save_columns(format, columns | {name: np.empty(0)}))
            # Without one of these columns, the file is a valid one of uniform priors or of real amplitudes.
            if name not in ("prior", "phase_rad") and len(columns) > 1:
                check_round_trip(x, save_columns(format, {other: columns[other] for other in columns if other != name}))
    assert read_count >= 20


def pack_mat_element(tag, content):
    return struct.pack("<II", tag, len(content)) + content + bytes(-len(content) % 8)


def test_unsupported_mat_file_is_not_reported_as_damaged():
    points, bits = np.array([-3.0, -1, 1, 3]), sparse.csc_matrix(np.array([[0, 0], [0, 1], [1, 1], [1, 0]], dtype=bool))
    savemat("sparse.mat", {"points": points, "labels": bits})
    savemat("struct.mat", {"c": {"points": points, "labels": bits}})
    savemat("string.mat", {"points": points})
    # An object has the class 17, its name, its type system and its type, and then a matrix that points to its data.
    flags, names = struct.pack("<II", 17, 0), b"".join(pack_mat_element(1, n) for n in (b"labels", b"MCOS", b"string"))
    with Path("string.mat").open("ab") as stream:
        stream.write(pack_mat_element(14, pack_mat_element(6, flags) + names + pack_mat_element(14, b"")))
    Path("octave.mat").write_bytes(b"Octave-1-L\0\x06\0\0\0points" + bytes(80))
    for name, cause in {"sparse": "is sparse", "struct": "is sparse", "string": "a string", "octave": "-v7"}.items():
        with pytest.raises(ValueError, match=cause) as error:
            sb.Modulation.from_file(f"{name}.mat")
        assert "damaged" not in str(error.value)
