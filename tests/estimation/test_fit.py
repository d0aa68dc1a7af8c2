import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit
from support import approx
from support.references.captures import MODULATIONS, simulate_capture
from support.statistical_bounds import widened_interval_contains

import symber as sb
from symber.estimation import likelihood, point_set
from symber.model.modulation import get_geometry

I = sb.Impairments


def generate_capture(name, snr_db, count=10_000, seed=0, **options):
    return simulate_capture(
        MODULATIONS.get(name) or sb.Modulation(name), snr_db, np.random.default_rng(seed), count, **options
    )


def test_scores_match_finite_differences_of_log_likelihood():
    rng, samples = np.random.default_rng(0), generate_capture("16qam", 14, 50).samples
    data = likelihood.Observations(
        point_set.get_point_set(get_geometry("16qam")), samples, None, rng.permutation(samples)
    )
    vector = np.r_[0.01, -3, 0.03 * rng.standard_normal(likelihood.PARAM_COUNT - 2)]

    def evaluate(vector):
        return likelihood.Posterior(likelihood.CaptureModel.from_vector(vector), data, np.arange(16)[:, None])

    differences = [
        evaluate(vector + step).log_likelihoods - evaluate(vector - step).log_likelihoods for step in 1e-6 * np.eye(18)
    ]
    assert np.allclose(evaluate(vector).scores, np.array(differences) / 2e-6, atol=1e-5, rtol=1e-6)


@pytest.mark.quick("True")
@pytest.mark.parametrize("knows_symbols", [False, True])
def test_fit_recovers_simultaneous_impairments(knows_symbols):
    expected = I(phase_noise_deg=3, iq_gain_db=0.6, iq_phase_deg=-3, offset=0.03 - 0.02j, isi=(0.05 + 0.02j, -0.03))
    sent, signal, noise = generate_capture("16qam", 21, impairments=expected)
    result = sb.fit("16qam", (signal + noise) * 300 * np.exp(0.3j), sent if knows_symbols else None)
    actual = result.impairments
    assert abs(result.gain / (300 * np.exp(0.3j)) - 1) < 0.004
    assert np.allclose([actual.phase_noise_deg, actual.iq_gain_db * 5, actual.iq_phase_deg], [3, 3, -3], atol=0.25)
    assert np.allclose([actual.offset, *actual.isi], [expected.offset, *expected.isi[::-1]], atol=0.004)
    assert result.ber == approx(sb.ber("16qam", result.snr_db, demodulator="maxlog", impairments=actual), rel=1e-9)
    assert widened_interval_contains(result.interval, sb.ber("16qam", 21, demodulator="maxlog", impairments=expected))
    assert result.evm == approx(np.sqrt(np.mean(np.abs(signal + noise - sent) ** 2)), rel=0.01)
    assert result.warnings == ()


@pytest.mark.quick("bpsk--1", "4pam-4")
@pytest.mark.parametrize(("name", "snr_db"), [("16qam", 8), ("bpsk", -1), ("8psk", 7), ("4pam", 4)])
def test_snr_interval_covers_true_snr_at_high_ber(name, snr_db):
    """The BER is about 0.1."""
    result = sb.fit(name, generate_capture(name, snr_db, 30_000).samples)
    assert widened_interval_contains(result.snr_interval, snr_db)
    assert np.ptp(result.snr_interval) < 0.8
    assert result.mer_db == approx(snr_db + 3.01 * np.isrealobj(result.samples), abs=0.5)


def test_fit_counts_errors_and_gives_calibrated_llrs():
    x = sb.Modulation("16qam:3gpp")
    bits = np.random.default_rng(0).integers(2, size=(30_000, 4))
    sent = x.modulate(bits).ravel()
    samples = (sent + generate_capture("16qam", 11, 30_000).noise) * -7j
    result = sb.fit(x, samples, np.round(sent * 10**0.5))
    assert result.bits == bits.size
    assert result.errors == np.sum((sb.llr(x, result.samples, 11, demodulator="maxlog") > 0) != bits) > 1000
    values = sb.llr(x, result.samples, result.snr_db)
    in_range = (values > 1) & (values < 2)
    assert bits[in_range].mean() == approx(expit(values[in_range]).mean(), abs=0.01)


@pytest.mark.parametrize(
    "x",
    [
        "ook",
        "32cross",
        "8x4qam",
        "1024qam",
        "32psk",
        "16pam:natural",
        sb.Modulation(points=[-1, -0.36, 0.3, 1.2]),
        sb.Modulation("natural", [1, 1j, -1j, -1, 2, 2j, -2j, -2]),
        sb.Modulation("natural", [1 + 1j, -1 - 1j]),
        sb.Modulation(sb.Labeling("natural", M=8), qam=True),
    ],
    ids=str,
)
def test_fit_recovers_snr_for_any_modulation_and_scale(x):
    x = x if isinstance(x, sb.Modulation) else sb.Modulation(x)
    snr_db = sb.required_snr(x, 1e-3, demodulator="maxlog")
    samples = simulate_capture(x, snr_db, np.random.default_rng(0)).samples
    for scale in -1e-200, 3e200:
        result = sb.fit(x, samples * scale)
        assert (result.snr_db, result.impairments, result.warnings) == (approx(snr_db, abs=0.2), I(), ())


def test_fit_recovers_gain_with_unequal_and_zero_priors():
    x, rng = sb.Modulation("4pam", priors=[5, 0, 2, 1]), np.random.default_rng(0)
    sent = rng.choice(np.sort(x.symbols), 10_000, p=x.priors)
    assert sb.fit(x, -5 * (sent + rng.normal(0, 0.1, 10_000))).gain == approx(-5, rel=0.01)


@pytest.mark.parametrize(("name", "snr_db"), [("bpsk", 8), ("16qam", 20), ("256qam", 36)])
def test_fit_accepts_minimum_sample_count(name, snr_db):
    result = sb.fit(name, generate_capture(name, snr_db, 100).samples)
    assert widened_interval_contains(result.snr_interval, snr_db)


def test_fit_accepts_complex_samples_of_real_points():
    samples = generate_capture("bpsk", 8, impairments=I(phase_noise_deg=12), is_complex=True).samples
    result = sb.fit("bpsk", samples * 1j**0.4)
    assert (result.snr_db, result.impairments.phase_noise_deg) == (approx(8, abs=0.2), approx(12, abs=1.5))
    without_q = sb.fit("bpsk", generate_capture("bpsk", 8).samples * 1j**0.4)
    assert without_q.snr_db == approx(8, abs=0.15)
    assert "I alone" in without_q.warnings[0]
    assert np.abs(without_q.samples.imag).max() < 0.01


def test_isi_of_psk_counts_as_noise():
    result = sb.fit("8psk", generate_capture("8psk", 20, impairments=I(isi=(0.1,))).samples)
    assert (result.impairments, result.snr_db) == (I(), approx(17, abs=0.15))
    assert "counts as noise" in result.warnings[0]


def test_report_prints_no_ber_below_1e_15():
    result = sb.fit("qpsk", generate_capture("qpsk", 60).samples)
    assert (result.ber, result.snr_db) == (0, approx(60, abs=0.15))
    assert "BER          below 1e-15\n" in str(result)
    assert "holds if the noise stays Gaussian. These 20,000 bits could count no BER below 5.0e-05" in str(result)
    assert result._as_json()["interval"] == [0, 1e-15]


@pytest.mark.exhaustive
def test_tail_test_covers_all_of_long_capture():
    samples = generate_capture("qpsk", 14, 400_000).samples.astype(np.complex64)
    assert sb.fit("qpsk", samples).warnings == ()
    samples[2000:3000:50] *= 3
    result = sb.fit("qpsk", samples)
    assert "heavy tails" in result.warnings[-1]
    assert "come from 100,000 samples" in str(result)
    assert result.samples.dtype == np.complex64


@pytest.mark.exhaustive
def test_significant_but_small_mismatch_gives_no_warning():
    _, signal, noise = generate_capture("qpsk", 8, 1_000_000)
    assert sb.fit("qpsk", signal * np.linspace(0.98, 1.02, len(signal)) + noise).warnings == ()


@pytest.mark.exhaustive
def test_snr_is_robust_to_single_outlier():
    samples = generate_capture("16qam", 20).samples
    samples[77] = 1e4
    result = sb.fit("16qam", samples)
    assert (result.snr_db, result.ber_source) == (approx(20, abs=0.15), "none")
    assert any("heavy tails" in warning for warning in result.warnings)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("distort", "message"),
    [
        (lambda s, n, t: s * np.exp(2j * np.pi * 4e-6 * t) + n, r"frequency offset of (3.9|4|4.1)e-06"),
        (
            lambda s, n, t: s + 0.1 * np.exp(-2j * np.pi * 0.123 * t) + n,
            r"tone at -0.123 cycles per symbol is (19|20)\.",
        ),
        (lambda s, n, t: s * (1 + 0.1 * np.sin(t / 300)) + n, r"gain drifts by 0.(5[6-9]|6) dB"),
        (lambda s, n, t: s * (1 - 0.05 * np.abs(s) ** 2) + n, r"compression: .* -0.[89]\d dB"),
        (lambda s, n, t: s + n.real + 1.4j * n.imag, r"differs by (2.[6-9]|3|3.[12]) dB between I and Q"),
        (lambda s, n, t: s + 0.08 * np.roll(s, 30) + n, r"ISI of (7\.|8).* delay of 30"),
    ],
)
def test_warning_states_size_of_distortion(distort, message):
    _, signal, noise = generate_capture("16qam", 20)
    assert re.search(message, " ".join(sb.fit("16qam", distort(signal, noise, np.arange(len(signal)))).warnings))


@pytest.mark.quick("4pam-bpsk")
@pytest.mark.parametrize(
    ("named", "sent"),
    [
        *(("16qam", other) for other in ("qpsk", "8psk", "64qam", "256qam", "32cross")),
        *(("qpsk", other) for other in ("bpsk", "8psk", "16qam")),
        *(("64qam", other) for other in ("qpsk", "16qam", "256qam")),
        *(("8psk", "qpsk"), ("bpsk", "qpsk"), ("bpsk", "4pam"), ("4pam", "bpsk"), ("4pam", "8pam")),
    ],
)
def test_wrong_modulation_error_names_actual_modulation(named, sent):
    samples = generate_capture(sent, sb.required_snr(sent, 1e-4), is_complex="pam" not in named + sent).samples
    with pytest.raises(ValueError, match=f"look like {sent}"):
        sb.fit(named, samples)


@pytest.mark.quick("qpsk")
@pytest.mark.parametrize("name", ["qpsk", "8psk", "64qam", "16apsk"])
def test_rotating_constellation_error_states_frequency(name):
    with pytest.raises(ValueError, match=r"rotate by about -0.0013 cycles"):
        sb.fit(MODULATIONS[name], generate_capture(name, 25).samples * np.exp(-2j * np.pi * 0.0013 * np.arange(10_000)))


SENT, SIGNAL, NOISE = generate_capture("16qam", 20, 2000)
SAMPLES = SIGNAL + NOISE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.convolve(np.repeat(SAMPLES, 2), [1, 1]),), "several samples per symbol"),
        ((np.repeat(SAMPLES, 4), SENT), "several samples per symbol"),
        ((NOISE,), "look like noise"),
        ((SIGNAL,), "no noise"),
        ((SAMPLES.real,), "samples are real"),
        ((SAMPLES[:99],), "at least 100"),
        ((np.full(200, 1 + 1j),), "constant"),
        ((np.zeros(200),), "constant"),
        ((np.r_[SAMPLES, np.nan],), "2,001 of the samples is NaN"),
        ((SAMPLES.reshape(-1, 2),), "one row"),
        ((np.broadcast_to(1j, 10**7 + 1),), "limited to 10,000,000"),
        ((np.ma.masked_greater(SAMPLES.real, 1),), "masked"),
        (("rx.c64",), "file="),
        ((), "give the samples"),
        ((SAMPLES, SENT[1:]), "one for each"),
        ((SAMPLES, np.arange(2000) % 16), "not points of this modulation"),
        ((SAMPLES, np.roll(SENT, -7)), "7 symbols after"),
        ((SAMPLES, SENT[::-1]), "do not correlate"),
        ((SAMPLES.conj(), SENT), "mirror image"),
    ],
)
def test_fit_rejects_invalid_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sb.fit("16qam", *arguments)


def test_fit_is_deterministic_picklable_and_keeps_input_unchanged():
    samples = SAMPLES.copy()
    result = sb.fit("16qam", samples)
    assert str(pickle.loads(pickle.dumps(result))) == str(sb.fit("16qam", samples.tolist()))
    assert np.array_equal(samples, SAMPLES)


def test_fit_command_writes_json_and_plot(run):
    (SAMPLES.view(float) * 1000).round().astype("<i2").tofile("rx.bin")
    np.save("tx.npy", SENT)
    result = json.loads(run("fit 16qam rx.bin --sample-format cint16 --sent tx.npy --format json -o rx.png"))
    assert (result["snr_db"], result["gain"][0] / 50, result["errors"]) == approx((20, 20, 0), abs=0.2)
    assert Path("rx.png").stat().st_size > 10_000


def test_plot_shows_samples_points_and_tails():
    result = sb.fit("16qam", SAMPLES + 0.1)
    scatter, tails = sb.plot.fit(result).child_axes
    samples, ideal, fitted = (line.get_xydata() for line in scatter.lines)
    assert len(samples) == 2000
    assert np.allclose(fitted - ideal, [0.1, 0], atol=0.01)
    gaussian, observed = (line.get_ydata()[:20] for line in tails.lines[:2])
    assert np.allclose(observed, gaussian, rtol=0.2)
