"""``evalf`` returns correct digits where the terms of a formula cancel."""

import mpmath
import pytest
import sympy as sp

import symber as sb
from symber.symbols import gamma

CUBIC = sb.Pattern(102, M=8)


def compute_threshold_and_slope(pattern, k, snr):
    """Solve Σ ±exp(−γ (x − s)²) = 0 by Newton's method from the midpoint, and differentiate it implicitly."""
    with mpmath.workdps(100 + min(2 * snr, 700)):
        d = mpmath.sqrt(mpmath.mpf(3) / (pattern.M**2 - 1))
        x = (2 * k - pattern.M) * d
        for _ in range(12):
            distances = [x - (2 * point + 1 - pattern.M) * d for point in range(pattern.M)]
            terms = [
                ((2 * bit - 1) * mpmath.exp(-snr * u**2), u) for bit, u in zip(pattern.bits, distances, strict=True)
            ]
            by_x = -2 * snr * sum(weight * u for weight, u in terms)
            x -= sum(weight for weight, _ in terms) / by_x
        return x, sum(weight * u**2 for weight, u in terms) / by_x


def assert_digits(actual, expected, digits):
    assert actual.is_Float
    with mpmath.workdps(2 * digits):
        assert abs(mpmath.mpf(actual) / expected - 1) < mpmath.mpf(10) ** (2 - digits)


@pytest.mark.parametrize(
    ("pattern", "k", "snr"),
    [
        pytest.param(CUBIC, 7, 300, marks=pytest.mark.exhaustive),
        (sb.Pattern("0110"), 3, 200),
        pytest.param(CUBIC, 5, 200, marks=pytest.mark.exhaustive),
        pytest.param(sb.Pattern("00111100"), 6, 120, marks=pytest.mark.exhaustive),
        pytest.param(sb.Pattern("011110"), 5, 200, marks=pytest.mark.exhaustive),
        pytest.param(sb.Pattern("001"), 2, 200, marks=pytest.mark.exhaustive),
        pytest.param(sb.Pattern(46, M=8), 3, 300, marks=pytest.mark.exhaustive),
        pytest.param(sb.Pattern(46, M=8), 2, 1500, marks=pytest.mark.exhaustive),
    ],
    ids=str,
)
def test_threshold_slope_has_requested_digits_at_high_snr(pattern, k, snr):
    slope, (_, expected) = sb.derive(pattern).thresholds[k].diff(gamma), compute_threshold_and_slope(pattern, k, snr)
    assert_digits(slope.evalf(40, subs={gamma: snr}), expected, 40)
    assert_digits(slope.evalf(40, subs={gamma: float(snr)}), expected, 40)
    assert_digits(slope.subs(gamma, snr).evalf(40), expected, 40)
    assert_digits(slope.subs(gamma, float(snr)), expected, 15)
    assert_digits((gamma * slope).evalf(15, subs={gamma: snr}), snr * expected, 15)


@pytest.mark.exhaustive
def test_sixth_order_threshold_shift_has_requested_digits():
    pattern, snr = sb.Pattern("00111100"), 700
    shift = sb.derive(pattern).thresholds[6] - 4 / sp.sqrt(21)
    with mpmath.workdps(1000):
        expected = compute_threshold_and_slope(pattern, 6, snr)[0] - 4 / mpmath.sqrt(21)
    assert_digits(shift.subs(gamma, snr).evalf(15), expected, 15)


@pytest.mark.exhaustive
@pytest.mark.parametrize("snr_db", [-60, 30])
def test_ber_and_slope_have_requested_digits(snr_db):
    ber, snr = sb.derive(CUBIC).ber, sp.Integer(10) ** (snr_db // 10)
    with mpmath.workdps(90):
        step = mpmath.mpf(10) ** -25
        low, expected, high = (sb.ber(CUBIC, snr_db + offset, dps=80) for offset in (-step, 0, step))
        expected_slope = (high - low) / (2 * step) * 10 / mpmath.log(10) / mpmath.mpf(10) ** (snr_db // 10)
    assert_digits(ber.evalf(30, subs={gamma: snr}), expected, 30)
    assert_digits(ber.diff(gamma).evalf(30, subs={gamma: snr}), expected_slope, 30)


@pytest.mark.exhaustive
def test_virtual_implicit_threshold_has_zero_slope():
    assert sb.derive(sb.Pattern(46, M=8)).thresholds[3].diff(gamma).evalf(subs={gamma: sp.Rational(1, 2)}) == 0


def test_virtual_threshold_evaluates_to_zero():
    assert sb.derive(sb.Pattern("0101")).thresholds[3].evalf(subs={gamma: sp.Rational(1, 10)}) == 0


@pytest.mark.exhaustive
@pytest.mark.parametrize(("bits", "k"), [("0110", 3), ("00101110", 2)])
def test_evalf_rejects_cancellation_beyond_limit(bits, k):
    slope = sb.derive(sb.Pattern(bits)).thresholds[k].diff(gamma)
    with pytest.raises(ValueError, match=r"cancels? more than \d+ digits"):
        slope.evalf(subs={gamma: 10**5})


@pytest.mark.exhaustive
def test_central_implicit_threshold_has_zero_slope_at_high_snr():
    modulation = sb.Modulation(sb.Pattern("010101"), [-1, -0.55, -0.2, 0.2, 0.55, 1])
    assert sb.derive(modulation).thresholds[3].diff(gamma).evalf(subs={gamma: 1000}) == 0
