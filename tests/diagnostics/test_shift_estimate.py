"""The best shift of a curve with its interval, and the rules by which causes and floors are named."""

import json
import pickle

import numpy as np
import pytest
from scipy.special import erfc
from scipy.stats import binom
from support import approx

import symber as sb

SNR_DB = np.arange(11.0)
CONVENTION_DB = 10 * np.log10(2)


def compute_bpsk_ber(snr_db):
    return erfc(10 ** (snr_db / 20)) / 2


def draw_errors(rates, bits):
    return np.random.default_rng(0).binomial(bits, rates)


def format_report(result):
    return " ".join(str(result).split())


def test_shift_and_interval_match_binomial_likelihood():
    errors = draw_errors(compute_bpsk_ber(SNR_DB - 1.4), 10**4)
    result = sb.check("bpsk", snr_db=SNR_DB, errors=errors, bits=10**4)
    shifts_db = np.arange(-2, -1, 1e-4)
    log_likelihoods = binom.logpmf(errors, 10**4, compute_bpsk_ber(SNR_DB + shifts_db[:, None])).sum(axis=1)
    inside = shifts_db[log_likelihoods > log_likelihoods.max() - 1.96**2 / 2]
    assert result.shift_db == approx(shifts_db[log_likelihoods.argmax()], abs=1e-3)
    assert result.shift_interval_db == approx((inside[0], inside[-1]), abs=3e-3)
    assert (result.verdict, result.shift_fits, result.offset_db) == ("explained", True, result.shift_db)


@pytest.mark.parametrize(
    ("factor", "floor", "verdict", "fits"),
    [(1, 0, "agrees", True), (2, 0, "explained", False), (1, 1e-3, "differs", False)],
)
def test_all_verdicts_report_shift(factor, floor, verdict, fits):
    errors = draw_errors(factor * compute_bpsk_ber(SNR_DB) + floor, 10**6)
    result = sb.check("bpsk", snr_db=SNR_DB, errors=errors, bits=10**6)
    low, high = result.shift_interval_db
    assert (result.verdict, result.shift_fits) == (verdict, fits)
    assert low < result.shift_db < high
    assert "95% interval" in format_report(result)
    assert ("does not fit" in format_report(result)) != fits
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_formula_has_no_shift_estimate():
    result = sb.check("bpsk", "Q(sqrt(g))")
    assert (result.offset_db, result.shift_db, result.shift_interval_db) == (-CONVENTION_DB, None, None)


def test_error_free_curve_has_unbounded_interval():
    result = sb.check("bpsk", snr_db=[0, 2, 4], errors=[0, 0, 0], bits=10**4)
    assert (result.verdict, result.shift_interval_db[1]) == ("differs", np.inf)
    assert "undetermined" in format_report(result)
    assert json.loads(json.dumps(result._as_json(), allow_nan=False))["shift_interval_db"][1] == "inf"


@pytest.mark.parametrize(("shift_db", "is_named"), [(-CONVENTION_DB, True), (-3.0, False)])
def test_convention_is_named_only_inside_interval(shift_db, is_named):
    result = sb.check("bpsk", snr_db=SNR_DB, ber=compute_bpsk_ber(SNR_DB + shift_db))
    low, high = result.shift_interval_db
    assert low < shift_db < high < low + 0.01
    assert (result.verdict, any("noise is doubled" in cause for cause in result.causes)) == ("explained", is_named)


def test_pure_shift_is_explained_without_counts():
    result = sb.check("8psk", snr_db=range(0, 13, 2), ber=[0.1615, 0.1117, 0.0715, 0.03805, 0.01605, 0.0049, 0.00065])
    assert (result.verdict, round(result.offset_db, 1)) == ("explained", 3.2)
    assert not any("noise is halved" in cause for cause in result.causes)


def test_significant_shift_is_explained_without_counts():
    # A simulation that is shifted by −1.45 dB, and passes every goodness-of-fit test for the theory.
    ber = np.divide([50, 50, 50, 50, 50, 50, 38], [377, 540, 968, 1525, 2897, 4333, 10_000])
    result = sb.check("bpsk", snr_db=range(1, 20, 3), ber=ber, channel="rayleigh")
    assert result.verdict == "explained"
    assert result.shift_interval_db[0] < -1.45 < result.shift_interval_db[1] < 0


def test_shift_is_no_cause_if_interval_contains_zero():
    # A correct simulation whose residuals happen to lie on a parabola, so that the scatter is underestimated.
    errors = [1414, 1333, 1087, 1028, 1050, 1012, 1000, 1006, 801, 385, 183]
    ber = errors / (1000 * np.array([12, 18, 24, 42, 84, 150, 312, 618, 1000.002, 1000.002, 1000.002]))
    result = sb.check("8psk", snr_db=range(3, 34, 3), ber=ber, snr_type="ebn0", channel="rayleigh")
    assert result.verdict == "agrees"
    assert result.shift_interval_db[0] < 0 < result.shift_interval_db[1] < result.resolution_db


def test_zero_rates_bound_estimated_trials():
    # A correct simulation that stops at 50 errors or 10,000 bits.
    ber = np.divide([50, 50, 50, 40, 8, 0, 0, 0, 0], [947, 1729, 3952] + [10_000] * 6)
    assert sb.check("bpsk", snr_db=1 + 1.5 * np.arange(9), ber=ber).verdict == "agrees"


def test_noisy_shift_is_not_rounded_to_convention():
    result = sb.check("8psk", snr_db=range(0, 13, 2), ber=[0.129, 0.1126, 0.0626, 0.0346, 0.0166, 0.0032, 0.0008])
    low, high = result.shift_interval_db
    # The likelihood peaks at 3.26 dB for equal error counts and at 3.59 dB for equal bits. Least squares give 3.83 dB.
    assert result.verdict == "explained"
    assert CONVENTION_DB < low < 3.26 < result.offset_db < 3.59 < 3.83 < high
    assert not any("noise is halved" in cause for cause in result.causes)
    assert f"{low:+.2f} to {high:+.2f} dB" in format_report(result)


@pytest.mark.exhaustive
def test_isi_curve_reports_floor_and_no_phase_error():
    ber = [0.3822, 0.3262, 0.3004, 0.3103, 0.2718, 0.282, 0.2775]
    result = sb.check("16qam", snr_db=range(0, 31, 5), ber=ber)
    assert (result.verdict, result.causes, result.floor) == ("differs", (), 0.2718)


@pytest.mark.exhaustive
def test_fitted_impairment_requires_counts_or_exact_match():
    rates = sum(compute_bpsk_ber(SNR_DB + 20 * np.log10(np.cos(np.radians(45 + angle)))) for angle in (10, -10)) / 2
    assert "phase is off by a constant 10°" in sb.check("qpsk", snr_db=SNR_DB, ber=rates).causes[0]
    assert sb.check("qpsk", snr_db=SNR_DB, ber=draw_errors(rates, 10**7) / 10**7).verdict == "differs"


def test_decreasing_curve_has_no_floor():
    result = sb.check("bpsk", snr_db=range(0, 15, 2), errors=range(30_000, 12_499, -2_500), bits=100_000)
    assert (result.verdict, result.floor) == ("differs", None)


def test_check_rejects_underdetermined_curve():
    with pytest.raises(ValueError, match="too little data"):
        sb.check("256qam", snr_db=[8, 24, 40], ser=[0.9512, 0.1904, 0])


def test_differential_decoding_is_named():
    p = compute_bpsk_ber(SNR_DB - CONVENTION_DB)
    result = sb.check("qpsk", snr_db=SNR_DB, errors=draw_errors(2 * p * (1 - p), 10**6), bits=10**6)
    assert result.causes == ("Differential decoding turns the error rate p into 2p(1 − p).",)


@pytest.mark.exhaustive
def test_differing_formula_reports_asymptotic_ratio():
    formula = "3/8*(1-sqrt(g/(g+2.5))) + (1-sqrt(g/(g+5/18)))/4"
    report = format_report(sb.check("16qam", formula, snr_type="ebn0", channel="rayleigh"))
    assert "24% too high" in report
    assert "1.3% too high from 20 dB on" in report


@pytest.mark.parametrize(("snr_type", "column"), [("ebn0", "ebn0_db"), ("esn0", "snr_db")])
def test_snr_column_name_matches_snr_type(snr_type, column):
    result = sb.check("bpsk", snr_db=SNR_DB, ber=compute_bpsk_ber(SNR_DB), snr_type=snr_type)
    assert [point[column] for point in result._as_json()["points"]] == list(SNR_DB)
    assert str(result).partition("\n\n")[2].split()[0] == column


@pytest.mark.exhaustive
def test_curve_that_crosses_mistake_at_its_last_point_gets_no_cause():
    # QPSK with an echo. At 11 dB, it is within 1% of the theory with decibels used as the linear SNR.
    errors = np.array([57039, 44829, 33722, 24504, 16672, 10986, 6571, 3404, 1573, 633, 198, 55])
    result = sb.check("qpsk", snr_db=range(12), ber=errors / 600_000, snr_type="ebn0")
    assert (result.verdict, result.causes) == ("differs", ())
