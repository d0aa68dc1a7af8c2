"""No reader of samples truncates, drops or invents data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat, wavfile

from symber.io.formats import text
from symber.io.samples import read_capture, read_samples

_RNG = np.random.default_rng(0)
SAMPLES = _RNG.standard_normal(400).round(5)
OTHER_SAMPLES = _RNG.standard_normal(400).round(5)
TIMES = np.arange(-200, 200) / 1000
COUNTS = (1000 * SAMPLES).astype("<i2")
QPSK = _RNG.choice([-(0.5**0.5), 0.5**0.5], 4000)
NOISE = _RNG.standard_normal(4000)


@pytest.fixture(params=["small", "large"])
def read_table(request, monkeypatch):
    """Reads rows as a small table, or with the reader of large tables."""

    def read(rows, header=""):
        lines = [row if isinstance(row, str) else ",".join(map(str, np.atleast_1d(row))) for row in rows]
        # Comments take the file past the size limit of a small table at little cost.
        padding = ("#" + 1023 * "-" + "\n") * (text.MAX_BYTES // 1024) if request.param == "large" else ""
        Path("rx.csv").write_text(header + "\n".join(lines) + "\n" + padding)
        return read_samples(Path("rx.csv"))

    return read


def test_settings_left_of_samples_are_skipped(read_table):
    settings = ["Source,CH1,", "Record Length,4.0e+02,Points", "Sample Interval,1e-3,s", ",,", "Vertical Units,V,"]
    settings += [",,"] * (len(SAMPLES) - len(settings))
    rows = [f"{setting},{time},{sample}," for setting, time, sample in zip(settings, TIMES, SAMPLES, strict=True)]
    assert np.array_equal(read_table(rows), SAMPLES)


@pytest.mark.parametrize("header", ["", "Time,CH1\n"])
@pytest.mark.parametrize("period", [10, 100, 300])
def test_restarting_time_column_is_rejected(read_table, header, period):
    with pytest.raises(ValueError, match=f"starts as a time, and then falls at sample {period + 1}"):
        read_table(zip(np.resize(TIMES[:period], 400), SAMPLES, strict=True), header)


def test_restarting_time_column_of_array_is_rejected():
    np.save("rx.npy", np.column_stack([np.resize(TIMES[:300], 400), SAMPLES]))
    with pytest.raises(ValueError, match="starts as a time"):
        read_samples(Path("rx.npy"))


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("", (SAMPLES, TIMES), "column 2 rises 399 times"),
        ("", (TIMES[::-1], SAMPLES), "column 1 rises 0 times and falls 399"),
        ("", (range(400), TIMES, SAMPLES), "column 2 rises 399 times"),
        ("", (np.full(400, 2), SAMPLES), "column 1 rises 0 times and falls 0"),
        ("x,y\n", (TIMES, SAMPLES), "column 1 rises 399 times"),
        ("", (np.sort(OTHER_SAMPLES), SAMPLES), "sorted, with uneven steps"),
        ("I,Q\n", (SAMPLES, np.full(400, np.nan)), "NaN"),
        ("", (abs(COUNTS) // 1000, abs(COUNTS) % 10), "decimal comma or I and Q"),
    ],
)
def test_ambiguous_columns_are_rejected(read_table, header, columns, message):
    with pytest.raises(ValueError, match=message):
        read_table(zip(*columns, strict=True), header)


def test_column_of_notes_may_start_with_missing_value():
    Path("rx.csv").write_text("I,Q,note\n0.5,0.25,none\n-0.5,0.75,clipped\n")
    assert read_samples(Path("rx.csv")).tolist() == [0.5 + 0.25j, -0.5 + 0.75j]


def test_named_iq_columns_may_be_sorted(read_table):
    assert np.array_equal(read_table(zip(TIMES, SAMPLES, strict=True), "I,Q\n"), TIMES + 1j * SAMPLES)


def test_time_column_may_be_constant_in_first_rows(read_table):
    assert np.array_equal(read_table(zip(np.arange(400) // 250 + 5, SAMPLES, strict=True)), SAMPLES)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["nan", *SAMPLES], "line 1: 'nan' is NaN"),
        (["sample", "n/a", *SAMPLES], "line 2: 'n/a' is NaN"),
        (["sample", "about 0.5", *SAMPLES], "line 2: 'about 0.5' is not a number"),
        (["sample", '""', *SAMPLES], "line 2: a number is missing"),
        ([*SAMPLES, '""', *SAMPLES], "line 401: a number is missing|has no number"),
        (["#N/A", *SAMPLES], "line 1: '#N/A' is NaN"),
        ([*SAMPLES, "#N/A", *SAMPLES], "#N/A"),
        ([*SAMPLES, "0.5,0.25"], "a number is missing|not like the first ones"),
        ([*SAMPLES, "End", "0.5,0.25"], "a number is missing|End"),
        (["0.5", *zip(SAMPLES, OTHER_SAMPLES, strict=True)], "line 1: a number is missing"),
        (["0", *COUNTS[COUNTS != 0]], "header that pandas gives"),
        (["0,1", *zip(COUNTS, COUNTS[::-1], strict=True)], "header that pandas gives"),
    ],
)
def test_row_is_neither_dropped_nor_invented(read_table, rows, message):
    with pytest.raises(ValueError, match=message):
        read_table(rows)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("index", [0, 5, 300])
def test_delimiter_only_row_is_rejected_with_line_number(read_table, delimiter, index):
    frame = pd.DataFrame({"I": SAMPLES, "Q": OTHER_SAMPLES})
    frame.iloc[index : index + 2] = np.nan
    with pytest.raises(ValueError, match=f"line {index + 2}: a number is missing"):
        read_table(frame.to_csv(index=False, sep=delimiter).splitlines())


def test_empty_rows_around_table_are_ignored(read_table):
    rows = ["Run A,", ",", "I,Q", *zip(SAMPLES, OTHER_SAMPLES, strict=True), ",", ","]
    assert np.array_equal(read_table(rows), SAMPLES + 1j * OTHER_SAMPLES)


def test_empty_workbook_row_between_samples_is_rejected():
    pd.DataFrame({"I": [0.5, np.nan, 1.5], "Q": [0.25, np.nan, 0.75]}).to_excel("rx.xlsx", index=False)
    with pytest.raises(ValueError, match="row 3: a number is missing"):
        read_samples(Path("rx.xlsx"))


def test_leading_zero_is_sample_among_symbols_or_row_numbers(read_table):
    symbols = [0, *np.sign(COUNTS // 500)]
    assert np.array_equal(read_table(symbols), symbols)
    assert np.array_equal(read_table(enumerate([1, *COUNTS])), [1, *COUNTS])


def test_single_row_of_text_is_not_read_as_raw_bytes():
    Path("rx.csv").write_text(",".join(map(str, SAMPLES)))
    with pytest.raises(ValueError, match="not a raw file"):
        read_samples(Path("rx.csv"), "int8")


def test_appended_npy_arrays_are_rejected():
    with Path("rx.npy").open("wb") as stream:
        np.save(stream, SAMPLES)
        np.save(stream, OTHER_SAMPLES)
    with pytest.raises(ValueError, match="follow the first array"):
        read_samples(Path("rx.npy"))


def test_complex_i_and_q_variables_are_rejected():
    savemat("rx.mat", {"I": SAMPLES + 1j * OTHER_SAMPLES, "Q": SAMPLES})
    with pytest.raises(ValueError, match="must be real vectors"):
        read_samples(Path("rx.mat"))


def test_wav_longer_than_header_length_is_rejected():
    wavfile.write(path := Path("rx.wav"), 8000, COUNTS)
    content = path.read_bytes()
    path.write_bytes(content + b"TAG" + bytes(125))
    assert np.array_equal(read_samples(path), COUNTS)
    path.write_bytes(content + COUNTS.tobytes())
    with pytest.raises(ValueError, match="header gives a length of 844 bytes"):
        read_samples(path)


def read_sigmf(captures, **settings):
    COUNTS.tofile("rx.sigmf-data")
    metadata = {"global": {"core:datatype": "ci16_le", **settings}, "captures": captures}
    Path("rx.sigmf-meta").write_text(json.dumps(metadata))
    return read_samples(Path("rx.sigmf-meta"))


@pytest.mark.parametrize(
    ("captures", "settings", "message"),
    [
        (
            [{"core:frequency": 1e9}, {"core:frequency": 1e9 + 1}],
            {},
            "one core:frequency, got 1000000000 to 1000000001",
        ),
        ([{"core:global_index": 5}, {"core:sample_start": 50, "core:global_index": 75}], {}, "20 samples are missing"),
        ([{"core:header_bytes": 1e30}], {}, "must fit into the 800 bytes"),
        ([{"core:header_bytes": 4.5}], {}, "core:header_bytes must be a non-negative integer"),
        ([{"core:header_bytes": -4}], {}, "core:header_bytes must be a non-negative integer"),
        ([], {"core:trailing_bytes": 1e30}, "must fit into the 800 bytes"),
        ([], {"core:num_channels": 1.5}, "core:num_channels must be a non-negative integer"),
    ],
)
def test_sigmf_with_inconsistent_metadata_is_rejected(captures, settings, message):
    with pytest.raises(ValueError, match=message):
        read_sigmf(captures, **settings)


def test_contiguous_sigmf_captures_are_joined():
    captures = [
        {"core:sample_start": start, "core:global_index": start + 5, "core:frequency": 1e9} for start in (0, 50)
    ]
    assert np.array_equal(read_sigmf(captures), COUNTS.astype(float).view(complex))


@pytest.mark.parametrize("noise_std", [0.18, 0.36])
@pytest.mark.parametrize(
    ("name", "raw_format", "zero", "message"),
    [
        ("rx.bin", "cint8", 127.5, "as unsigned bytes do: give --sample-format cuint8"),
        ("rx.cu8", "cint8", 127.5, "as unsigned bytes do"),
        ("rx.cs8", None, 127.5, "as unsigned bytes do"),
        ("rx.bin", "int8", 127.5, "give --sample-format uint8"),
        ("rx.sigmf-data", "cint8", 128, "as unsigned bytes do"),
        ("rx.cu8", None, 0, "as signed bytes do: give --sample-format cint8"),
    ],
)
def test_bytes_of_other_signedness_are_rejected(name, raw_format, zero, message, noise_std):
    (20 * (QPSK + noise_std * NOISE) + zero).round().astype(int).astype("u1").tofile(name)
    with pytest.raises(ValueError, match=message):
        read_samples(Path(name), raw_format)


def test_wrapped_bytes_are_rejected_despite_confirmation():
    (20 * (QPSK + 0.36 * NOISE) + 127.5).round().astype("u1").tofile("rx.cs8")
    with pytest.raises(ValueError, match="as unsigned bytes do"):
        read_samples(Path("rx.cs8"), "cint8")


@pytest.mark.parametrize(("noise_std", "raw_format"), [(0, None), (0.05, "int8"), (0.3, "int8")])
def test_signed_bytes_near_full_scale_are_read_if_noiseless_or_confirmed(noise_std, raw_format):
    counts = np.clip(140 * (QPSK + noise_std * NOISE), -128, 127).astype("i1")
    counts.tofile("rx.s8")
    assert np.array_equal(read_samples(Path("rx.s8"), raw_format), counts)


def test_read_capture_distinguishes_integer_and_float_formats():
    for dtype, suffix in ("<i2", ".s16"), ("<f4", ".f32"):
        counts = COUNTS.astype(dtype)
        counts.tofile(f"rx{suffix}")
        np.save("rx.npy", counts)
        wavfile.write("rx.wav", 8000, counts)
        for name in f"rx{suffix}", "rx.npy", "rx.wav":
            assert read_capture(Path(name)).is_integer == (dtype == "<i2")
