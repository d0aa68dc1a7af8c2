"""The formats of the two files of a fit, and samples that were decoded wrongly."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from support import approx
from support.references.captures import simulate_capture

import symber as sb

CAPTURE = simulate_capture(sb.Modulation("16qam"), 14, np.random.default_rng(0), 1000)
SAMPLES, SENT = (np.round(1000 * values) for values in (CAPTURE.samples, CAPTURE.sent))


def write_samples(name, values):
    """A suffix that names no format gets cint16."""
    suffix = Path(name).suffix
    if suffix == ".npy":
        np.save(name, values)
    elif suffix == ".c64":
        values.astype("<c8").tofile(name)
    elif name.startswith("text"):
        np.savetxt(name, values.view(float).reshape(-1, 2), delimiter=",", header="I,Q", comments="")
    else:
        values.view(float).astype("<i2").tofile(name)


@pytest.mark.parametrize(
    ("samples_file", "sent_file"),
    [
        ("rx.dat", "tx.dat"),
        ("rx.npy", "tx.dat"),
        ("rx.c64", "tx.dat"),
        ("rx.dat", "tx.c64"),
        ("rx.dat", "text.dat"),
        ("rx.f32", "tx.npy"),
    ],
)
def test_sample_format_applies_to_files_without_format(run, samples_file, sent_file):
    write_samples(samples_file, SAMPLES)
    write_samples(sent_file, SENT)
    actual = json.loads(run(f"fit 16qam {samples_file} --sample-format cint16 --sent {sent_file} --format json"))
    expected = sb.fit("16qam", SAMPLES, SENT)
    assert actual["errors"] == expected.errors > 0
    assert actual["snr_db"] == approx(expected.snr_db, abs=1e-4)


def test_sample_format_applies_to_sent_file_beside_array():
    write_samples("tx.dat", SENT)
    assert sb.fit("16qam", SAMPLES, "tx.dat", sample_format="cint16").errors == sb.fit("16qam", SAMPLES, SENT).errors


@pytest.mark.parametrize("sent", [None, SENT, "tx.npy"], ids=["none", "array", "npy"])
def test_unused_sample_format_is_rejected(sent):
    write_samples("tx.npy", SENT)
    with pytest.raises(ValueError, match="sample_format='cint16' requires a raw file"):
        sb.fit("16qam", SAMPLES, sent, sample_format="cint16")


def test_truncated_sent_file_is_rejected():
    Path("tx.dat").write_bytes(SENT.view(float).astype("<i2").tobytes()[:-1])
    with pytest.raises(ValueError, match=r"tx\.dat: the last sample is cut off"):
        sb.fit("16qam", SAMPLES, "tx.dat", sample_format="cint16")


def test_real_samples_are_rejected_for_qam(run):
    wavfile.write("mono.wav", 8000, SAMPLES.real.astype(np.int16))
    assert "samples are real" in " ".join(run("fit 16qam mono.wav", 2).split())
    with pytest.raises(ValueError, match="samples are real"):
        sb.fit("16qam", SAMPLES.real + 0j)


def test_array_of_unsigned_bytes_decoded_as_signed_is_rejected():
    samples = simulate_capture(sb.Modulation("bpsk"), 3, np.random.default_rng(0), 2000).samples
    unsigned = np.round(20 * samples + 128).astype(np.uint8)
    with pytest.raises(ValueError, match="decode them as uint8"):
        sb.fit("bpsk", unsigned.view(np.int8))
    assert sb.fit("bpsk", unsigned - 128.0).snr_db == approx(3, abs=0.6)


def test_array_of_large_signed_bytes_is_fitted_after_scaling():
    signed = np.round(90 * simulate_capture(sb.Modulation("bpsk"), 20, np.random.default_rng(0), 2000).samples).astype(
        np.int8
    )
    with pytest.raises(ValueError, match="pass samples / 128"):
        sb.fit("bpsk", signed)
    assert sb.fit("bpsk", signed / 128).snr_db == approx(20, abs=0.6)
