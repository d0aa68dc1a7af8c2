"""Sample files, below and above the size from which ``np.loadtxt`` reads tables."""

import json
import wave

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from symber.io.samples import RAW_FORMATS, read_samples

_RNG = np.random.default_rng(0)
INTEGERS = _RNG.integers(-100, 100, 600).astype(float)
SAMPLES = _RNG.standard_normal(40_000).round(6).view(complex)


@pytest.mark.parametrize("name", RAW_FORMATS)
def test_raw_format_is_selected_by_suffix_or_option(name, tmp_path):
    is_complex = name.startswith("c")
    dtype = {"complex64": "float32", "complex128": "float64"}.get(name, name.lstrip("c"))
    stored, expected = (INTEGERS + 128 * ("uint" in name)).astype(dtype), INTEGERS + 0.5 * ("uint" in name)
    for suffix in [*RAW_FORMATS[name][2].split(), ".bin"]:
        stored.tofile(path := tmp_path / f"rx{suffix.upper()}")
        actual = read_samples(path, name if suffix == ".bin" else None)
        assert np.array_equal(actual, expected.view(complex) if is_complex else expected)


def to_iq_matrix(values):
    return values.view(float).reshape(-1, 2)


def create_writer(row, head="", encoding="utf-8", end="\n"):
    return lambda path, values: path.write_bytes(
        (head + "".join(row(v) + end for v in values.tolist())).encode(encoding)
    )


def create_indexed_writer(row, head=""):
    return lambda path, values: path.write_text(head + "".join(row(n, v) + "\n" for n, v in enumerate(values.tolist())))


WRITERS = {
    "vector.npy": np.save,
    "column.npy": lambda path, values: np.save(path, values[:, None].astype(">c16")),
    "pairs.npy": lambda path, values: np.save(path, to_iq_matrix(values)),
    "rows.npy": lambda path, values: np.save(path, to_iq_matrix(values).T),
    "workspace.mat": lambda path, values: savemat(path, {"rx": values, "M": 16, "note": "run"}, do_compression=True),
    "iq.mat": lambda path, values: savemat(path, {"Q": values.imag, "I": values.real}),
    "savetxt.txt": np.savetxt,
    "pairs.txt": lambda path, values: np.savetxt(path, to_iq_matrix(values), header="capture of today"),
    "headed.csv": create_writer(lambda v: f"{v.real},{v.imag}", "I,Q\n"),
    "q-first.csv": create_writer(lambda v: f"{v.imag},{v.real}", "Q,I\n"),
    "excel.csv": create_writer(
        lambda v: f"{v.real};{v.imag}".replace(".", ","), "\ufeffRun A\r\nre;im\r\n", end="\r\n"
    ),
    "powershell.txt": create_writer(lambda v: f"{v.real}\t{v.imag}", "I\tQ\r\n", "utf-16", "\r\n"),
    "matlab.csv": create_writer(lambda v: f"{v.real}{v.imag:+}i"),
    "struct.mat": lambda path, values: savemat(path, {"cap": {"rx": values, "taps": [1, 0.1]}, "M": 16}),
    "pandas.csv": create_indexed_writer(lambda n, v: f"{n},{v.real},{v.imag}", ",0,1\n"),
    "scope.csv": create_indexed_writer(lambda n, v: f"{n * 1e-9:.6e},{v.real},{v.imag}", "Time (s),I (V),Q (V)\n"),
    "quoted.dat": create_writer(lambda v: f'"{v.real}","{v.imag}"', '"I","Q"\n', end="\n\n"),
}


@pytest.mark.parametrize("count", [150, len(SAMPLES)])
@pytest.mark.parametrize("name", WRITERS)
def test_read_samples_reads_complex_formats(name, count, tmp_path):
    WRITERS[name](tmp_path / name, SAMPLES[:count])
    assert np.array_equal(read_samples(tmp_path / name), SAMPLES[:count])


def write_sparse_file(path, size):
    with path.open("wb") as stream:
        stream.truncate(size)


ROWS = "".join(f"{v.real},{v.imag}\n" for v in SAMPLES.tolist())


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("rx.bin", SAMPLES.astype("c8").tofile, "suffix names no raw format"),
        ("rx.iq", INTEGERS.astype("i2").tofile, "suffix names no raw format"),
        ("rx.raw", INTEGERS.astype("i1").tofile, "suffix names no raw format"),
        ("rx.c64", INTEGERS[:-1].astype("f4").tofile, "cut off"),
        ("rx.f32", np.r_[INTEGERS, np.nan].astype("f4").tofile, "sample 601 is NaN"),
        ("rx.f32", INTEGERS[:0].tofile, "no"),
        ("rx.c64", lambda path: write_sparse_file(path, 8 * 10**7 + 8), "10,000,001 samples, past the limit"),
        ("rx.npy", lambda path: np.lib.format.open_memmap(path, "w+", "f4", (10**7 + 1,)), "past the limit"),
        ("rx.csv", lambda path: path.write_text("1\n" * (10**7 + 1000)), "past the limit"),
        ("rx.npy", lambda path: np.save(path, np.array([1, None])), "never unpickled"),
        ("rx.mat", lambda path: savemat(path, {"rx": SAMPLES, "tx": SAMPLES}), "rx and tx"),
        ("rx.mat", lambda path: savemat(path, {"cap": {"rx": SAMPLES}, "tx": SAMPLES}), "cap.rx and tx"),
        ("rx.npy", lambda path: np.save(path, SAMPLES.reshape(-1, 2)), "two polarisations"),
        ("rx.sigmf-data", SAMPLES.tofile, "rx.sigmf-meta, which is missing"),
        ("rx.wav", lambda path: wavfile.write(path, 8000, INTEGERS.reshape(-1, 3)), "3 channels"),
        ("rx.csv", lambda path: path.write_text(ROWS + "0.5"), "cut off"),
        ("rx.csv", lambda path: path.write_text("I,Q\n1.5,\n-0.5,\n"), "'Q' is empty"),
        ("rx.csv", lambda path: path.write_text("time,CH1\n0.1,\n0.2,\n"), "none of samples"),
        ("rx.csv", lambda path: path.write_text(ROWS + "0.5,nan"), "20,001 is NaN"),
        ("rx.csv", lambda path: path.write_text(ROWS.replace("\n", ",")), "one sample on each line"),
    ],
)
def test_read_samples_error_names_cause(name, write, message, tmp_path):
    write(tmp_path / name)
    with pytest.raises(ValueError, match=message):
        read_samples(tmp_path / name)


def test_sample_format_requires_raw_file(tmp_path):
    np.save(tmp_path / "rx.npy", SAMPLES)
    with pytest.raises(ValueError, match="not a raw file"):
        read_samples(tmp_path / "rx.npy", "int8")


def test_llr_command_reads_raw_file(run):
    SAMPLES.astype("c8").tofile("rx.bin")
    lines = run("llr qpsk --samples rx.bin --sample-format complex64 --noise-var 1 --format csv").splitlines()
    assert np.allclose(np.loadtxt(lines[1:], delimiter=",")[:, 2:], 8**0.5 * to_iq_matrix(SAMPLES), atol=1e-5)


@pytest.mark.parametrize("row", [",0.5", "0.5,"])
def test_first_row_with_empty_cell_is_not_skipped(row, tmp_path):
    (tmp_path / "gap.csv").write_text(f"I,Q\n{row}\n{ROWS}")
    with pytest.raises(ValueError, match="line 2: a number is missing"):
        read_samples(tmp_path / "gap.csv")


REAL_WRITERS = {
    "commas": create_writer(lambda v: f"{v:.6f}".replace(".", ",")),
    "commas with a title": create_writer(lambda v: f"{v:.6e}".replace(".", ","), "Spannung\n"),
    "time last": create_indexed_writer(lambda n, v: f"{v},{n / 4}", "CH1,Time (ns)\n"),
    "index": create_indexed_writer(lambda n, v: f"{n},{v}"),
    "pandas": create_indexed_writer(lambda n, v: f"{n},{v}", ",0\n"),
    "settings": create_indexed_writer(
        lambda n, v: f"{n * 4e-10:.5e},{v}", "Model,S1\nRecord Length,1000\n\nTIME,CH1\n"
    ),
    "units": create_indexed_writer(lambda n, v: f"{(n - 50) * 1e-6:+.4E},{v}", "x-axis,1\nsecond,Volt\n"),
    "sequence": create_indexed_writer(lambda n, v: f"{n},{v},", "X,CH1,Start,Increment,\nSequence,Volt,-6e-3,1e-5\n"),
    "semicolons": create_indexed_writer(lambda n, v: f"{n / 8};{v}".replace(".", ","), "t;U\n"),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("count", [150, 2 * len(SAMPLES)])
@pytest.mark.parametrize("name", REAL_WRITERS)
def test_read_samples_reads_instrument_tables(name, count, tmp_path):
    REAL_WRITERS[name](tmp_path / "rx.csv", SAMPLES.view(float)[:count])
    assert np.array_equal(read_samples(tmp_path / "rx.csv"), SAMPLES.view(float)[:count])


@pytest.mark.parametrize("count", [150, len(SAMPLES)])
@pytest.mark.parametrize(
    ("head", "tail", "message"),
    [
        ("0,1\n", "", "header that pandas gives"),
        ("I (V),Q (mV)\n", "", "same unit"),
        ("I (dBm),Q (dBm)\n", "", "linear unit"),
        ("CH1,CH2\n", "", "named I and Q"),
        ("", "0.5,0.5,0.5\n", "more cells|named I and Q"),
    ],
)
def test_large_and_small_tables_raise_same_errors(head, tail, message, count, tmp_path):
    (tmp_path / "rx.csv").write_text(head + "".join(ROWS.splitlines(keepends=True)[:count]) + tail)
    with pytest.raises(ValueError, match=message):
        read_samples(tmp_path / "rx.csv")


def test_comma_separated_integers_are_read_as_iq(tmp_path):
    for pairs in INTEGERS.reshape(-1, 2), INTEGERS.reshape(-1, 2) + 2048:
        np.savetxt(tmp_path / "rx.csv", pairs, "%d", ",")
        assert np.array_equal(read_samples(tmp_path / "rx.csv"), pairs @ [1, 1j])


@pytest.mark.parametrize("raw_format", [None, "int8"])
def test_printable_raw_bytes_are_not_read_as_text(raw_format, tmp_path):
    levels = _RNG.choice([50, 90], 600) + _RNG.integers(-4, 5, 600)
    levels.astype("i1").tofile(tmp_path / "rx.s8")
    assert np.array_equal(read_samples(tmp_path / "rx.s8", raw_format), levels)


@pytest.mark.parametrize("raw_format", [None, "cint16"])
def test_wav_left_channel_is_in_phase(raw_format, tmp_path):
    with wave.open(str(path := tmp_path / "rx.wav"), "wb") as stream:
        stream.setparams((2, 2, 48_000, 0, "NONE", ""))
        stream.writeframes(INTEGERS.astype("<i2").tobytes())
    assert np.array_equal(read_samples(path, raw_format), INTEGERS.view(complex))
    with pytest.raises(ValueError, match="WAV file with I and Q of the type int16, not float32"):
        read_samples(path, "float32")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut off"):
        read_samples(path)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data"])
@pytest.mark.parametrize(
    ("datatype", "dtype", "zero"),
    [
        ("cf32_le", "<f4", 0),
        ("ri16_be", ">i2", 0),
        ("cf64_be", ">f8", 0),
        ("cu8", "u1", 128),
        ("ru16_be", ">u2", 2**15),
        ("cu32_le", "<u4", 2**31),
        ("ci32_le", "<i4", 0),
    ],
)
def test_sigmf_dtype_follows_metadata(suffix, datatype, dtype, zero, tmp_path):
    stored = (INTEGERS + zero).astype(dtype)
    (tmp_path / "rx.sigmf-data").write_bytes(b"head" + stored.tobytes())
    metadata = {"global": {"core:datatype": datatype}, "captures": [{"core:header_bytes": 4}]}
    (tmp_path / "rx.sigmf-meta").write_text(json.dumps(metadata))
    expected = stored.astype(float) - zero
    assert np.array_equal(read_samples(tmp_path / f"rx{suffix}"), expected.view(complex if "c" in datatype else float))
