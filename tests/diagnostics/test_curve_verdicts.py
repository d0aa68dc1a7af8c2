"""The verdicts on curves that are given as arrays."""

import io

import numpy as np
import pytest
from scipy.special import erfc
from support import approx

import symber as sb

SNR_DB = np.arange(11.0)


def compute_bpsk_ber(snr_db):
    return erfc(10 ** (snr_db / 20)) / 2


def draw_counts(rates, bits, seed=0):
    return {"errors": np.random.default_rng(seed).binomial(bits, rates), "bits": bits}


def format_report(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("style", [".17g", ".2e", ".4f"])
def test_computed_curve_agrees_within_rounding(style):
    correct, shifted = ([float(f"{p:{style}}") for p in compute_bpsk_ber(SNR_DB + shift)] for shift in (0, 0.05))
    assert sb.check("bpsk", snr_db=SNR_DB, ber=correct).verdict == "agrees"
    assert sb.check("bpsk", snr_db=SNR_DB, ber=shifted).offset_db == approx(0.05, abs=0.005)


def test_resolution_predicts_detectable_shift():
    short_run, long_run = (
        sb.check("bpsk", snr_db=SNR_DB, **draw_counts(compute_bpsk_ber(SNR_DB), bits)) for bits in (10**4, 10**8)
    )
    assert short_run.verdict == long_run.verdict == "agrees"
    assert short_run.resolution_db / long_run.resolution_db == approx(100, rel=0.5)
    for size, verdict in (3, "explained"), (1 / 20, "agrees"):
        shifted = draw_counts(compute_bpsk_ber(SNR_DB + size * short_run.resolution_db), 10**4)
        assert sb.check("bpsk", snr_db=SNR_DB, **shifted).verdict == verdict


def test_causes_list_all_matching_conventions():
    result = sb.check(
        "qpsk", snr_db=SNR_DB, snr_type="ebn0", **draw_counts(compute_bpsk_ber(SNR_DB - 10 * np.log10(2)), 2 * 10**6)
    )
    assert (result.verdict, result.offset_db, result.factor) == ("explained", approx(-3.01, abs=0.02), 1)
    assert result.offset_db == result.shift_db != approx(-10 * np.log10(2), abs=1e-6)
    for cause_text in "Es stands for Eb", "noise is doubled", "code rate of 1/2", "Oversampling by 2":
        assert any(cause_text in cause for cause in result.causes)


def test_zero_error_counts_affect_verdict():
    assert sb.check("bpsk", snr_db=[0, 2, 4], errors=[0, 0, 0], bits=10**4).verdict == "differs"
    assert sb.check("bpsk", snr_db=[0, 2, 4], errors=[780, 380, 0], bits=10**4).verdict == "differs"
    weak = sb.check("bpsk", snr_db=[15, 20], errors=[0, 0], bits=1000)
    assert (weak.verdict, weak.resolution_db) == ("agrees", np.inf)
    assert "too weak to show any offset" in format_report(weak)


def test_zero_rate_is_reported_as_worst_point():
    result = sb.check("bpsk", snr_db=[0, 2, 4, 6, 8], ber=[0, 0.0375, 0.0125, 0.0024, 0.00019])
    assert result.verdict == "differs"
    assert "It is off only at 0 dB" in format_report(result)


def test_single_snr_is_not_explained_by_shift():
    assert (
        sb.check("bpsk", snr_db=[4] * 6, **draw_counts(compute_bpsk_ber(np.full(6, 4.2)), 10**8)).verdict == "differs"
    )
    assert sb.check("bpsk", snr_db=[4] * 6, ber=[0.3] * 6).verdict == "differs"


@pytest.mark.parametrize("first", [0, 1e-6])
def test_increasing_curve_has_no_floor(first):
    result = sb.check("bpsk", snr_db=[0, 2, 4, 8, 16], ber=[first, 4e-5, 0.02, 0.16, 0.31])
    assert (result.verdict, result.floor) == ("differs", None)


def test_check_detects_error_floor():
    snr_db = np.arange(21.0)
    result = sb.check("bpsk", snr_db=snr_db, **draw_counts(compute_bpsk_ber(snr_db) + 1e-4, 10**7))
    assert (result.verdict, result.floor) == ("differs", approx(1e-4, rel=0.1))
    assert "from 5 dB on" in format_report(result)


@pytest.mark.exhaustive
def test_phase_error_is_listed_as_possible_unless_specified():
    rotated = sum(compute_bpsk_ber(SNR_DB + 20 * np.log10(np.cos(np.radians(45 + angle)))) for angle in (10, -10)) / 2
    curve = {"snr_db": SNR_DB, **draw_counts(rotated, 10**7)}
    result = sb.check("qpsk", **curve)
    assert (result.verdict, result.causes) == ("differs", ())
    assert "phase is off by a constant 10°" in format_report(result)
    assert sb.check("qpsk", **curve, impairments=sb.Impairments(phase_deg=10)).verdict == "agrees"


@pytest.mark.exhaustive
def test_computed_approximation_reports_valid_range():
    approximation = 3 / 8 * erfc(np.sqrt(0.4 * 10 ** (SNR_DB / 10)))
    result = sb.check("16qam", snr_db=SNR_DB, ber=approximation, snr_type="ebn0")
    assert (result.verdict, result.valid_from_db) == ("approximates", 1)
    shifted = sb.check("16qam", snr_db=SNR_DB + 10 * np.log10(16), ber=approximation)
    assert (shifted.verdict, round(shifted.offset_db, 2)) == ("explained", -6.02)


@pytest.mark.exhaustive
def test_noisy_fading_curve_agrees_despite_shared_asymptote():
    faded = (1 - np.sqrt(1 / (1 + 10 ** (-3 * SNR_DB / 10)))) / 2
    for seed in range(8):
        rates = draw_counts(faded, 10**8, seed)["errors"] / 10**8
        assert sb.check("bpsk", snr_db=3 * SNR_DB[:7], ber=rates[:7], channel="rayleigh").verdict == "agrees"


def test_check_accepts_ser_rates_and_counts():
    ser = 1 - (1 - compute_bpsk_ber(SNR_DB - 10 * np.log10(2))) ** 2
    assert sb.check("qpsk", snr_db=SNR_DB, ser=ser).verdict == "agrees"
    errors = draw_counts(ser, 10**5)["errors"]
    assert sb.check("qpsk", snr_db=SNR_DB, errors=errors, symbols=10**5, quantity="ser").verdict == "agrees"
    assert sb.check("qpsk", snr_db=SNR_DB, ber=ser).causes == ("This is the SER, not the BER.",)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("x", "demodulator"), [("4096qam", "exact"), ("256pam", "maxlog")])
def test_check_supports_large_constellations(x, demodulator):
    correct = sb.ber(x, 3 * SNR_DB + 15, demodulator="exact")
    assert sb.check(x, snr_db=3 * SNR_DB + 15, ber=correct).demodulator == "exact"
    doubled = sb.ber(x, 3 * SNR_DB + 15 - 10 * np.log10(2), demodulator=demodulator)
    assert any("noise is doubled" in cause for cause in sb.check(x, snr_db=3 * SNR_DB + 15, ber=doubled).causes)


def test_check_accepts_single_point_and_unsorted_snrs():
    assert sb.check("bpsk", snr_db=4, ber=0.0125).verdict == "agrees"
    assert sb.check("bpsk", snr_db=SNR_DB[::-1], ber=compute_bpsk_ber(SNR_DB[::-1])).verdict == "agrees"


@pytest.mark.quick("8psk:natural", "ook")
@pytest.mark.parametrize("x", ["16apsk:3/4", "32cross", "8psk:natural", "ook"])
def test_simulate_output_agrees(x):
    snr_db = np.arange(4.0, 15, 2)
    errors = np.rint(
        sb.simulate(x, snr_db, symbols=20_000, seed=1, demodulator="maxlog").ber
        * 20_000
        * (m := sb.Modulation(x).bits_per_symbol)
    )
    assert sb.check(x, snr_db=snr_db, errors=errors, bits=20_000 * m).verdict == "agrees"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of"),
        ({"formula": "Q(g)", "ber": [0.1]}, "exactly one of"),
        ({"ber": [0.1]}, "requires snr_db"),
        ({"snr_db": [0], "errors": [5]}, "errors with bits"),
        ({"snr_db": [0], "ber": [0.1], "ser": [0.1]}, "cannot be combined"),
        ({"snr_db": [0], "ser": [0.1], "quantity": "ber"}, "contains the SER"),
        ({"snr_db": [0], "errors": [5], "symbols": 100}, "is ambiguous"),
        ({"snr_db": [0, 1], "ber": [0.1]}, "each of the 2 SNRs"),
        ({"snr_db": [0], "ber": [np.nan]}, "not finite"),
        ({"snr_db": [0], "ber": [7.8]}, "from 0 to 1"),
        ({"snr_db": [0], "ber": [0]}, "requires bits or symbols"),
        ({"snr_db": [0], "errors": [0.5], "bits": 10}, "must be integers"),
        ({"snr_db": [0], "errors": [11], "bits": 10}, "more errors than bits"),
        ({"snr_db": [0], "ber": [0.078], "errors": [50], "bits": 1000}, "differs from errors / bits"),
        ({"snr_db": np.zeros(2001), "ber": np.zeros(2001)}, "2,000 points"),
    ],
)
def test_check_rejects_invalid_curve(arguments, message):
    with pytest.raises(ValueError, match=message):
        sb.check("bpsk", **arguments)


ERROR_LIMITED_BER = np.array([100] * 9 + [30, 2]) / [
    1315,
    1880,
    2370,
    4024,
    7672,
    16762,
    44761,
    149047,
    495485,
    1e6,
    1e6,
]


def test_error_limited_simulation_agrees_without_counts():
    assert sb.check("bpsk", snr_db=SNR_DB, ber=ERROR_LIMITED_BER).verdict == "agrees"


def test_single_outlier_is_detected_without_counts():
    result = sb.check(
        "bpsk", snr_db=SNR_DB, ber=draw_counts(compute_bpsk_ber(SNR_DB), 10**6)["errors"] / 1e6 * (1 + (SNR_DB == 5))
    )
    assert result.verdict == "differs"
    assert "only at 5 dB" in format_report(result)


@pytest.mark.exhaustive
def test_noisy_fading_curve_has_no_cause_or_floor():
    ber = [0.31, 0.24, 0.22, 0.20, 0.22, 0.19, 0.14]
    result = sb.check("qpsk", snr_db=np.arange(0, 31, 5), ber=ber, channel="rayleigh")
    assert (result.verdict, result.floor) == ("differs", None)


def test_decade_rates_keep_two_significant_digits():
    result = sb.check("bpsk", snr_db=[4.02, 6.49, 8.10, 9.29, 10.23], ber=[1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
    assert (result.verdict, result.factor, result.offset_db) == ("explained", 1, approx(0.3, abs=0.02))


def test_constant_half_ber_reports_misalignment():
    assert "not aligned" in sb.check("16qam", snr_db=SNR_DB, ber=[0.5] * 11).causes[0]


def test_large_shift_reports_unscaled_points():
    result = sb.check("bpsk", snr_db=SNR_DB - 53.3, **draw_counts(compute_bpsk_ber(SNR_DB), 10**6))
    assert result.offset_db == approx(53.3, abs=0.05)
    assert any("unit energy" in cause for cause in result.causes)


def test_noisy_flat_curve_reports_no_phase_error():
    ber = [0.31, 0.24, 0.22, 0.20, 0.22, 0.19, 0.15]
    result = sb.check("qpsk", snr_db=np.arange(0, 31, 5), ber=ber, snr_type="ebn0")
    assert (result.verdict, result.causes, result.floor) == ("differs", (), None)


@pytest.mark.exhaustive
def test_negative_shift_reports_receiver_loss():
    ber = [0.353, 0.259, 0.156, 0.069, 0.0126, 0.00035]
    result = sb.check("16qam", snr_db=np.arange(0, 21, 4), ber=ber)
    assert result.shift_db == approx(-2.55, abs=0.05)
    assert any(f"The receiver loses {-result.shift_db:.2f} dB" in cause for cause in result.causes)


def test_constant_half_ber_reports_signal_loss():
    assert "an equaliser is missing" in sb.check("qpsk", snr_db=SNR_DB, ber=[0.5] * 11).causes[-1]


def test_increasing_curve_suggests_noise_column():
    result = sb.check("qpsk", snr_db=[0.1, 0.2, 0.4, 0.8], ber=[0.0127, 0.0569, 0.132, 0.215])
    assert result.verdict == "differs"
    assert "rises with the SNR, so its first column may be a noise" in format_report(result)


@pytest.mark.exhaustive
def test_growing_loss_suggests_matching_impairment_option():
    snr_db, jitter = np.arange(6.0, 23, 2), sb.Impairments(phase_noise_deg=5)
    curve = draw_counts(sb.ber("16qam", snr_db, demodulator="maxlog", impairments=jitter), 4 * 10**6)
    text = format_report(sb.check("16qam", snr_db=snr_db, **curve))
    assert "It bends away" in text and "--phase-noise-deg" in text and "no floor" not in text
    assert sb.check("16qam", snr_db=snr_db, impairments=jitter, **curve).verdict == "agrees"


def test_report_prints_in_cp1252(monkeypatch):
    monkeypatch.setattr("sys.stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(sb.check("bpsk", "erfc(sqrt(2*g))"), flush=True)
    assert b"sqrt(2)" in console.buffer.getvalue()
