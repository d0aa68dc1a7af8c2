"""Features of real captures: a DC level, unsigned bytes, coloured noise, cycle slips and periodic patterns."""

from pathlib import Path

import numpy as np
import pytest
from support import approx
from support.references.captures import simulate_capture
from support.statistical_bounds import widened_interval_contains

import symber as sb


def generate_capture(name, snr_db, count=10_000, seed=0):
    return simulate_capture(sb.Modulation(name), snr_db, np.random.default_rng(seed), count)


def join_warnings(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("knows_symbols", [False, True])
def test_dc_level_is_removed_with_warning(knows_symbols):
    rng = np.random.default_rng(0)
    sent = rng.choice([-3, -1, 1, 3], 20_000)
    result = sb.fit("4pam", rng.normal(190 + 30 * sent, 8), sent if knows_symbols else None)
    assert widened_interval_contains(result.interval, 6.6e-5)
    assert (result.impairments, result.gain) == (sb.Impairments(), approx(30 * 5**0.5, rel=0.01))
    assert "The mean was removed with the gain: an offset of 1" in join_warnings(result)
    assert abs(result.samples.mean()) < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_interval_covers_ber_of_ac_coupled_ook(seed):
    samples = generate_capture("ook", 12, seed=seed).samples
    assert widened_interval_contains(sb.fit("ook", samples - samples.mean()).interval, sb.ber("ook", 12))


def test_small_offset_is_impairment_and_report_gives_ber_without_it():
    result = sb.fit("bpsk", generate_capture("bpsk", 8).samples + 0.3)
    assert (result.impairments.offset, result.warnings) == (approx(0.3, abs=0.02), ())
    assert f"or {sb.ber('bpsk', result.snr_db):.2e} without the offset" in " ".join(str(result).split())
    assert "without the offset" not in str(sb.fit("bpsk", generate_capture("bpsk", 8).samples + 0.04))


def test_fit_reads_unsigned_bytes():
    (50 * generate_capture("qpsk", 12).samples.view(float) + 127.5).round().astype("u1").tofile("rx.cu8")
    result = sb.fit("qpsk", file="rx.cu8")
    assert (result.snr_db, result.warnings) == (approx(12, abs=0.2), ())


@pytest.mark.parametrize("knows_symbols", [False, True])
@pytest.mark.parametrize(
    ("name", "pattern"), [("4pam", [-3, -1, 3, 1]), ("bpsk", [-1, 1]), ("qpsk", [1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])]
)
def test_periodic_pattern_gives_snr_without_isi(name, pattern, knows_symbols):
    sent = np.resize(pattern, 10_000) / np.sqrt(np.mean(np.abs(pattern) ** 2))
    result = sb.fit(name, sent + generate_capture(name, 18).noise, sent if knows_symbols else None)
    assert widened_interval_contains(result.snr_interval, 18) and np.ptp(result.snr_interval) < 0.5
    assert "cannot show ISI" in join_warnings(result)


@pytest.mark.parametrize("size", [1e-310, 1e308])
@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_fit_accepts_extreme_float_scales(name, size):
    sent, signal, noise = generate_capture(name, 20, 1000)
    result = sb.fit(name, (signal + noise) * size, sent * size)
    assert (abs(result.gain) / size, result.errors) == (approx(1, abs=0.02), 0)


def test_rare_point_is_not_treated_as_outlier():
    rng = np.random.default_rng(0)
    sent = rng.random(20_000) < 0.005
    assert sb.fit("ook", rng.normal(sent, 0.05), 1 * sent).gain == approx(0.5**0.5, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tap", [-0.5, 0.5])
def test_coloured_noise_is_not_reported_as_drift(tap, seed):
    _, signal, noise = generate_capture("4pam", 17, 50_000, seed)
    text = join_warnings(sb.fit("4pam", signal + noise + tap * np.roll(noise, 1)))
    assert "The noise is coloured" in text and "drifts" not in text


@pytest.mark.parametrize(
    ("name", "rotation", "degrees"), [("16qam", 1j, 90), ("8psk", (-1j) ** 0.5, -45), ("bpsk", -1, 180)]
)
def test_cycle_slip_warning_states_angle_and_position(name, rotation, degrees):
    sent, signal, noise = generate_capture(name, 20)
    result = sb.fit(name, (signal + noise) * np.where(np.arange(10_000) < 7500, 1, rotation), sent)
    expected = f"a cycle slip: relative to its start, the points are rotated by {degrees}° from sample 7,501 on"
    assert expected in join_warnings(result)
    assert (result.snr_db, result.impairments) == (approx(20, abs=0.2), sb.Impairments())
    assert result.errors > 2000


def test_phase_noise_at_search_bound_is_rejected():
    sent, signal, noise = generate_capture("16qam", 25)
    with pytest.raises(ValueError, match="varies by more than the 30°"):
        sb.fit("16qam", signal * np.exp(0.8j * np.random.default_rng(0).standard_normal(10_000)) + noise, sent)


@pytest.mark.parametrize(("name", "degrees"), [("qpsk", 45), ("8psk", 22.5), ("16qam", -17), ("bpsk", 90)])
def test_fit_accepts_rotated_sent_symbols(name, degrees):
    sent, signal, noise = generate_capture(name, 22)
    rotation = np.exp(1j * np.radians(degrees))
    result = sb.fit(name, (signal + noise) * rotation, 3 * sent * rotation)
    assert result.errors == 0
    assert f"rotated by {degrees:g}°" in join_warnings(result)


def test_labels_and_bits_are_rejected_with_working_hint():
    x, labels = sb.Modulation("16qam"), np.random.default_rng(0).integers(16, size=2000)
    bits, samples = (
        labels[:, None] >> np.arange(4)[::-1] & 1,
        x.symbols[labels] + generate_capture("16qam", 25, 2000).noise,
    )
    for sent in labels, bits, bits.ravel():
        with pytest.raises(ValueError, match=r"x.modulate\(bits\).*x.symbols\[labels\]"):
            sb.fit(x, samples, sent)
    assert sb.fit(x, samples, x.modulate(bits)).errors == sb.fit(x, samples, x.symbols[labels]).errors == 0


def test_fit_rejects_two_polarisations():
    with pytest.raises(ValueError, match="fit each column"):
        sb.fit("qpsk", generate_capture("qpsk", 12).samples.reshape(-1, 2))


@pytest.mark.exhaustive
def test_clean_256qam_is_rejected_as_64qam():
    with pytest.raises(ValueError, match="look like 256qam"):
        sb.fit("64qam", generate_capture("256qam", 40, 8192).samples)


@pytest.mark.exhaustive
def test_blind_fit_of_dense_qam_at_high_ber_warns():
    sent, signal, noise = generate_capture("256qam", 21, 4000)
    result = sb.fit("256qam", signal + noise)
    assert "Give the sent symbols" in join_warnings(result)
    assert result.interval[1] >= 1.25 * result.ber
    assert sb.fit("256qam", signal + noise, sent).warnings == ()


def test_fit_command_plots_rejected_samples(run):
    np.save("rx.npy", generate_capture("qpsk", 25, 2000).samples * np.exp(0.01j * np.arange(2000)))
    assert "drawn in rx.png" in " ".join(run("fit qpsk rx.npy -o rx.png", 2).split())
    assert Path("rx.png").stat().st_size > 5000


def test_isi_on_points_with_nonzero_mean_prints_note(run):
    for points, has_note in ("100,160,220,280", True), ("-3,-1,1,3", False):
        assert ("shift the mean" in run(f"required-snr --points={points} --ber 2.4e-4 --isi 0.05,0.02")) == has_note
