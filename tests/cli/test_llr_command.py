"""The llr command: the types of its samples, and the scale of a file."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile
from support import approx
from support.references.llr import compute_reference_llrs

import symber as sb

QAM = sb.Modulation("16qam")
N0 = 10**-1.8
COUNT = 1000


def create_samples(modulation=QAM, n0=N0, count=COUNT, h=1):
    rng = np.random.default_rng(0)
    noise = np.sqrt(n0 / 2) * rng.standard_normal(2 * count).view(complex)
    samples = h * rng.choice(modulation.symbols, count) + noise
    return samples if np.iscomplexobj(modulation.symbols) else samples.real


def convert_to_counts(samples, gain=3000):
    return (gain * samples).view(float).round().astype("<i2").reshape(len(samples), -1)


def parse_csv(output):
    return np.loadtxt(io.StringIO(output), delimiter=",", skiprows=1, ndmin=2)


def format_list(values):
    return ",".join(str(value).strip("()") for value in values.tolist())


def assert_calibrated(output, expected):
    actual = parse_csv(output)[:, -expected.shape[1] :]
    assert np.linalg.norm(actual - expected) < 0.05 * np.linalg.norm(expected)


def write_sigmf(path, counts):
    (counts.astype(int) + 2**15).astype("<u2").tofile(path)
    Path(path).with_suffix(".sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "cu16_le"}}))


INTEGER_WRITERS = {
    "rx.cs16": lambda path, counts: counts.tofile(path),
    "rx.cu8": lambda path, counts: (counts / 75 + 127.5).round().astype("u1").tofile(path),
    "rx.wav": lambda path, counts: wavfile.write(path, 8000, counts),
    "rx.sigmf-data": write_sigmf,
    "rx.npy": np.save,
    "rx.mat": lambda path, counts: savemat(path, {"rx": counts @ [1, 1j]}),
    "rx.csv": lambda path, counts: np.savetxt(path, counts, "%d", ",", header="I,Q", comments=""),
}


@pytest.mark.parametrize("name", INTEGER_WRITERS)
def test_integer_samples_are_scaled_to_implied_power(run, name):
    samples = create_samples()
    INTEGER_WRITERS[name](name, convert_to_counts(samples))
    assert_calibrated(
        run(f"llr 16qam --samples {name} --esn0 18 --format csv"), compute_reference_llrs(QAM, samples, N0)
    )


def test_heading_states_scale(run):
    counts = convert_to_counts(create_samples(count=100))
    counts.tofile("rx.cs16")
    divisor = np.sqrt(np.mean(np.abs(counts @ [1, 1j]) ** 2) / (1 + N0))
    assert f"divided by {divisor:.6g}" in run("llr 16qam --samples rx.cs16 --esn0 18").splitlines()[0]


@pytest.mark.parametrize("option", ["--esn0 0", "--noise-var 0.5", "--ebn0 3.0103 --code-rate 1/4"])
def test_scale_of_real_samples_counts_half_of_n0(run, option):
    modulation = sb.Modulation("4pam")
    samples = create_samples(modulation, n0=1, count=4000)
    convert_to_counts(samples).tofile("rx.s16")
    assert_calibrated(
        run(f"llr 4pam --samples rx.s16 {option} --format csv"), compute_reference_llrs(modulation, samples, 1)
    )


def test_scale_accounts_for_gain_and_snr_of_each_sample(run):
    rng = np.random.default_rng(1)
    h, snr_db = 0.4 * rng.standard_normal(2 * COUNT).view(complex), rng.uniform(0, 25, COUNT)
    samples = create_samples(n0=10 ** (-snr_db / 10), h=h)
    convert_to_counts(samples).tofile("rx.cs16")
    output = run(f"llr 16qam --samples rx.cs16 --esn0 {format_list(snr_db)} --h={format_list(h)} --format csv")
    assert_calibrated(output, compute_reference_llrs(QAM, samples, 10 ** (-snr_db / 10), h))


def test_gain_and_variance_in_counts_are_taken_as_given(run):
    (counts := convert_to_counts(create_samples())).tofile("rx.cs16")
    output = run("llr 16qam --samples rx.cs16 --h 3000 --noise-var 140000 --format csv")
    assert parse_csv(output)[:, 2:] == approx(
        compute_reference_llrs(QAM, counts @ [1, 1j], 140000, 3000).astype(float), abs=1e-9
    )


@pytest.mark.parametrize(
    ("count", "offset", "options", "message"),
    [
        (COUNT, 0, "16qam --noise-var 140000", "give the gain in counts with --h"),
        (COUNT, 0, "16qam --noise-var 5e6", "give the gain in counts with --h"),
        (COUNT, 0, "16qam --esn0 18 --h 3000", "give --noise-var in counts squared"),
        (COUNT, 8192, "16qam --esn0 18", "DC offset"),
        (20, 0, "16qam --esn0 18", "at least 100 samples, got 20"),
        (COUNT, 0, "4096qam --esn0 45", r"samples, got 1,000"),
    ],
)
def test_integer_samples_of_doubtful_scale_are_rejected(run, count, offset, options, message):
    (convert_to_counts(create_samples(count=count)) + np.int16(offset)).tofile("rx.cs16")
    assert message in " ".join(run(f"llr {options} --samples rx.cs16", 2).split())


@pytest.mark.parametrize("gain", [1e-200, 0.01, 0.7, 1.4, 3000, 1e200])
def test_float_samples_of_other_power_need_option(run, gain):
    samples = create_samples()
    (gain * samples).tofile("rx.c128")
    command = "llr 16qam --samples rx.c128 --esn0 18 --format csv"
    assert "--normalize" in run(command, 2)
    assert_calibrated(run(f"{command} --normalize"), compute_reference_llrs(QAM, samples, N0))
    assert np.array_equal(parse_csv(run(f"{command} --no-normalize"))[:, :2] @ [1, 1j], gain * samples)


def test_samples_at_unit_energy_are_not_changed(run):
    (samples := create_samples()).tofile("rx.c128")
    output = run("llr 16qam --samples rx.c128 --esn0 18 --format csv")
    assert np.array_equal(parse_csv(output)[:, :2] @ [1, 1j], samples)
    Path("symbols.csv").write_text("1\n-1\n-1\n")
    assert parse_csv(run("llr bpsk --samples symbols.csv --esn0 0 --format csv"))[:, 1] == approx([4, -4, -4])


def test_normalize_requires_file_with_signal(run):
    assert "require --samples" in run("llr bpsk --y 1 --esn0 0 --normalize", 2)
    np.zeros(200).tofile("rx.f64")
    assert "not all zero" in run("llr bpsk --samples rx.f64 --esn0 0 --normalize", 2)


def test_real_samples_of_qam_are_rejected(run):
    wavfile.write("mono.wav", 8000, convert_to_counts(create_samples())[:, 0])
    for samples in "--samples mono.wav", "--y 0.3":
        assert "y must be complex" in run(f"llr 16qam {samples} --esn0 18", 2)


@pytest.mark.parametrize("gain", ["", "--h 1", "--h 1+0j"])
@pytest.mark.parametrize(("y", "expected"), [("0.5", 10), ("0.5+0j", 20)])
def test_literal_type_of_y_sets_meaning_of_noise_var(run, y, expected, gain):
    assert parse_csv(run(f"llr bpsk --y={y} {gain} --noise-var 0.1 --format csv"))[0, -1] == approx(expected)


@pytest.mark.parametrize("format", ["csv", "json"])
@pytest.mark.parametrize(("name", "unit"), [("bpsk", 1), ("bpsk", 1 + 1j), ("4pam", 1), ("qpsk", 1 + 1j)])
def test_output_of_llr_is_not_misread_as_samples(run, name, unit, format):
    y = format_list(unit * np.linspace(-1.5, 1.5, 120))
    Path(f"llrs.{format}").write_text(run(f"llr {name} --y={y} --esn0 3 --format {format}"))
    assert f"llrs.{format}: " in run(f"llr {name} --samples llrs.{format} --esn0 3 --no-normalize", 2)


FILE_COMMAND = "llr 16qam --samples rx.c128 --esn0 18"


@pytest.mark.parametrize(
    ("name", "options", "dtype"),
    [
        ("out.npy", "", "<f8"),
        ("out.NPY", "--dtype int8 --scale -2 --limit 7", "i1"),
        ("out.f64", "--demodulator maxlog --apriori 1,2,3,4", "<f8"),
        ("out.f32", "--h 1+0.01j", "<f4"),
        ("out.s8", "--scale 2", "i1"),
        ("out.i16", "--dtype int16 --format raw", "<i2"),
        ("out.bin", "--dtype float32 --format raw --normalize", "<f4"),
    ],
)
def test_binary_output_holds_printed_llrs(run, name, options, dtype):
    create_samples().tofile("rx.c128")
    assert run(f"{FILE_COMMAND} {options} -o {name}") == ""
    actual = np.load(name) if name.lower().endswith(".npy") else np.fromfile(name, dtype).reshape(-1, 4)
    options = options.replace("--format raw", "") + ("" if "--dtype" in options else f" --dtype {np.dtype(dtype)}")
    assert actual.dtype == dtype
    assert np.array_equal(actual, parse_csv(run(f"{FILE_COMMAND} {options} --format csv"))[:, 2:])


@pytest.mark.parametrize("format", ["csv", "json"])
def test_text_output_equals_standard_output(run, format):
    create_samples(count=5000).tofile("rx.c128")
    run(f"{FILE_COMMAND} -o out.{format}")
    assert Path(f"out.{format}").read_text() == run(f"{FILE_COMMAND} --format {format}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--format npy", "requires --output"),
        ("-o out.txt", "cannot infer the format"),
        ("-o out.txt --format table", "got --format table"),
        ("-o out.npy --format csv", "contradicts the suffix"),
        ("-o out.f32 --format npy", "contradicts the suffix"),
        ("-o out.f32 --dtype int8", "means float32, but the LLRs are --dtype int8"),
        ("-o out.c64 --format raw", "means complex64"),
        ("-o out.f32 --limit 7", "requires an integer dtype"),
        ("-o rx.c128 --format raw", "it is the input file"),
    ],
)
def test_invalid_output_is_rejected_and_writes_nothing(run, options, message):
    (samples := create_samples()).tofile("rx.c128")
    assert message in run(f"{FILE_COMMAND} {options}", 2)
    assert not list(Path().glob("out.*"))
    assert np.array_equal(np.fromfile("rx.c128", complex), samples)
