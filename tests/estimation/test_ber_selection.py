"""A predicted BER that the capture refutes is replaced by the counted BER, or by NaN."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy.stats import binomtest
from support import approx
from support.references.captures import MODULATIONS, draw_noise, find_snr, simulate_capture
from support.statistical_bounds import compute_max_events, widened_interval_contains

import symber as sb

SYMBOL_COUNT = 10_000
TIME = np.linspace(0, 1, SYMBOL_COUNT)


def generate_capture(name, snr_db, count=SYMBOL_COUNT, seed=0, **options):
    return simulate_capture(sb.Modulation(name), snr_db, np.random.default_rng(seed), count, **options)


def count_qpsk_errors(samples, sent):
    """Gray QPSK has its points on the axes or on the diagonals. On the diagonals, each sign is one bit."""
    rotation = np.exp(1j * (np.pi / 4 - np.angle(sent[0])))
    return np.count_nonzero(np.sign((samples * rotation).view(float)) != np.sign((sent * rotation).view(float)))


def generate_impulsive_capture():
    sent, signal, noise = generate_capture("qpsk", 14, 20_000)
    rng = np.random.default_rng(1)
    return signal + noise + 3 * (rng.random(len(sent)) < 2e-3) * draw_noise(signal, rng), sent


def generate_zero_forcing_capture():
    rng = np.random.default_rng(0)
    sent = generate_capture("qpsk", 20).sent
    return sent + 0.1 * draw_noise(sent, rng) / draw_noise(sent, rng), sent


def assert_ber_is_nan(result, reason):
    assert np.isnan([result.ber, *result.interval]).all()
    assert (result.ber_source, result.warnings[-1]) == ("none", result.ber_reason)
    assert reason in " ".join(result.warnings)


def test_fit_reports_counted_ber_for_rare_impulses():
    samples, sent = generate_impulsive_capture()
    result, errors = sb.fit("qpsk", samples, sent), count_qpsk_errors(samples, sent)
    assert (result.ber_source, result.ber) == ("count", errors / 40_000)
    # Errors that share a symbol or a batch can only widen the binomial interval.
    low, high = binomtest(errors, 40_000).proportion_ci()
    assert low / 1.5 < result.interval[0] <= low < high <= result.interval[1] < 1.5 * high
    assert f"{errors} wrong bits" in result.ber_reason
    assert f"BER          {errors / 40_000:.2e}, counted (95%" in str(result)
    assert "stays Gaussian" not in str(result)


def test_blind_fit_reports_nan_behind_zero_forcing_equaliser():
    samples, sent = generate_zero_forcing_capture()
    assert count_qpsk_errors(samples, sent) / 20_000 == approx(4.9e-3, rel=0.4)
    result = sb.fit("qpsk", samples)
    assert_ber_is_nan(result, "heavy tails")
    assert "BER          NaN (model refuted)\n" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


#: For each case: the modulation, the Es/N0, the samples from the signal and the noise, and a part of the warning.
MISMATCHES = {
    "outlier": ("16qam", 24, lambda s, n: s + n + 50 * (np.arange(len(s)) == 77), "heavy tails"),
    "laplace": ("16qam", 19, lambda s, n: s + n * np.random.default_rng(1).exponential(1, len(s)) ** 0.5, "heavy"),
    "mixture": ("4pam", 14, lambda s, n: s + n * np.resize([2.4, *[1] * 10], len(s)), "heavy tails"),
    "burst": ("qpsk", 13, lambda s, n: s + n * np.where(TIME < 0.1, 2, 1), "noise drifts"),
    "fade": ("4pam", 14, lambda s, n: s * np.where(abs(TIME - 0.5) < 0.01, 0.5, 1) + n, "noise drifts"),
    "gain": ("16qam", 28, lambda s, n: s * (0.88 + 0.24 * TIME) + n, "gain drifts"),
    "frequency": ("qpsk", 20, lambda s, n: s * np.exp(0.7j * TIME) + n, "frequency offset"),
    "tone": ("qpsk", 16, lambda s, n: s + n + 0.3 * np.exp(7000j * TIME), "tone"),
    "echo": ("bpsk", 13, lambda s, n: s + n + 0.3 * np.roll(s, 20), "delay of 20"),
    "isi": ("8psk", 22, lambda s, n: s + n + 0.15 * np.roll(s, 1), "counts as noise"),
    "anisotropy": ("16qam", 22, lambda s, n: s + 1.3 * n.real + 0.7j * n.imag, "between I and Q"),
    "levels": ("16qam", 25, lambda s, n: s + n + 0.12 * (s == s[0]), "are displaced"),
}


@pytest.mark.quick("echo", "fade")
@pytest.mark.parametrize("case", MISMATCHES)
def test_fit_withholds_prediction_for_model_mismatch(case):
    name, snr_db, distort, warning = MISMATCHES[case]
    sent, signal, noise = generate_capture(name, snr_db)
    assert_ber_is_nan(sb.fit(name, distort(signal, noise)), warning)
    result = sb.fit(name, distort(signal, noise), sent)
    assert (result.ber_source, result.ber) == ("count", result.errors / result.bits)


def test_counted_interval_of_cycle_slip_allows_for_correlated_errors():
    sent, signal, noise = generate_capture("qpsk", 15)
    result = sb.fit("qpsk", (signal + noise) * np.where(TIME < 0.75, 1, 1j), sent)
    assert (result.ber_source, result.ber) == ("count", approx(0.125, rel=0.01))
    low, high = binomtest(result.errors, result.bits).proportion_ci()
    assert np.ptp(result.interval) > 10 * (high - low)


def test_count_refutes_prediction_that_is_off_by_less_than_factor_two():
    sent, signal, noise = generate_capture("bpsk", 3, 40_000)
    samples = signal + noise * np.resize([0.1, 1.4], 40_000)
    result = sb.fit("bpsk", samples, sent)
    assert 1.1 < result.ber / sb.ber("bpsk", result.snr_db) < 2
    assert result.ber_source == "count"


def test_blind_fit_reports_nan_for_wrong_priors_at_low_snr():
    rng = np.random.default_rng(0)
    signal = rng.choice(np.sort(sb.Modulation("4pam").symbols), SYMBOL_COUNT, p=[0.15, 0.35, 0.35, 0.15])
    noise = rng.standard_normal(SYMBOL_COUNT)
    assert_ber_is_nan(sb.fit("4pam", signal + 0.22 * noise), "priors")
    assert sb.fit("4pam", signal + 0.1 * noise).ber_source == "model"


@pytest.mark.parametrize(("snr_db", "drift"), [(3, 0.2), (55, 0.01)])
def test_fit_keeps_prediction_if_drift_does_not_bias_it(snr_db, drift):
    _, signal, noise = generate_capture("bpsk", snr_db)
    result = sb.fit("bpsk", signal * (1 + drift * np.sign(TIME - 0.5)) + noise)
    assert "gain drifts" in " ".join(result.warnings)
    assert (result.ber_source, result.ber_reason) == ("model", None)
    assert result.ber == approx(sb.ber("bpsk", result.snr_db), rel=1e-9)


def test_refuted_fit_omits_ber_without_offset():
    samples, _ = generate_impulsive_capture()
    result = sb.fit("qpsk", samples + 0.2)
    assert result.impairments.offset == approx(0.2, abs=0.01)
    assert "without the offset" not in " ".join(str(result).split())


def test_snr_interval_is_widened_for_coloured_noise():
    """For the autocorrelation ρ at one lag, the variance of the mean power grows by 1 + 2ρ²."""
    _, signal, noise = generate_capture("qpsk", 14)
    white, coloured = (sb.fit("qpsk", signal + n) for n in (noise, (noise + np.roll(noise, 1)) / math.sqrt(2)))
    assert np.ptp(coloured.snr_interval) / np.ptp(white.snr_interval) == approx(math.sqrt(1.5), rel=0.05)
    assert widened_interval_contains(coloured.snr_interval, 14)


def generate_gaussian_capture(snr_db):
    capture = generate_capture("qpsk", snr_db, 2000)
    return capture.samples, capture.sent


def generate_error_free_capture_with_outlier():
    samples, sent = generate_gaussian_capture(15)
    samples[100] *= 10
    return samples, sent


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("generate", "options", "source"),
    [
        (generate_zero_forcing_capture, "", "none"),
        (generate_impulsive_capture, "--sent tx.npy", "count"),
        (generate_error_free_capture_with_outlier, "--sent tx.npy", "count"),
        (lambda: generate_gaussian_capture(8), "--sent tx.npy", "model"),
    ],
)
def test_json_is_standard_and_matches_fit_attributes(run, generate, options, source):
    samples, sent = generate()
    np.save("rx.npy", samples)
    np.save("tx.npy", sent)
    actual = json.loads(run(f"fit qpsk rx.npy {options} --format json"), parse_constant=pytest.fail)
    expected = sb.fit("qpsk", samples, sent if options else None)
    assert (actual["ber_source"], actual["ber_is_upper_bound"]) == (source, False)
    for key in "ber", "interval", "snr_db", "snr_interval", "evm", "mer_db":
        np.testing.assert_array_equal(np.array(actual[key], float), getattr(expected, key), key)
    for key in "ber_source", "ber_reason", "errors", "bits":
        assert actual[key] == getattr(expected, key)
    assert (complex(*actual["gain"]), tuple(actual["warnings"])) == (expected.gain, expected.warnings)


@pytest.mark.exhaustive
def test_plot_names_ber_source_and_fraction_of_samples():
    samples, sent = generate_impulsive_capture()
    assert sb.plot.fit(sb.fit("qpsk", samples)).get_title().endswith("BER NaN (model refuted)")
    axes = sb.plot.fit(sb.fit("qpsk", samples, sent))
    assert axes.get_title().endswith(", counted")
    assert axes.child_axes[0].lines[0].get_label() == "50% of samples"


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["4pam", "16qam"])
def test_gaussian_captures_keep_predicted_ber(name):
    x, rng = MODULATIONS[name], np.random.default_rng([5, *name.encode()])
    captures = [
        simulate_capture(x, snr_db, rng, 2000) for snr_db in [find_snr(x, ber) for ber in (1e-2, 1e-4, 1e-9)] * 8
    ]
    blind_sources = [sb.fit(x, capture.samples).ber_source for capture in captures]
    aided_sources = [sb.fit(x, capture.samples, capture.sent).ber_source for capture in captures]
    assert blind_sources.count("none") <= compute_max_events(len(captures), 1e-3)
    assert aided_sources.count("count") <= compute_max_events(len(captures), 4e-3)


def test_drift_test_covers_last_samples():
    """The length is no multiple of the number of blocks, and the noise rises in the remainder."""
    _, signal, noise = generate_capture("bpsk", 12, 192 * 25 + 190)
    noise[-190:] *= 2
    assert "noise drifts" in " ".join(sb.fit("bpsk", signal + noise).warnings)
