import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support import GRAY4, GRAY8, SYMMETRIC, approx, assert_ber_close, assert_close, is_far_from_merges, to_float_array

import symber as sb
from symber.numeric.line import solver

patterns = st.sampled_from([2, 4, 8, 16, 32]).flatmap(lambda M: st.permutations([0, 1] * (M // 2))).map(sb.Pattern)
snrs = st.lists(st.floats(-40, 40), min_size=2, max_size=20).map(np.sort)


@given(patterns, snrs)
def test_exact_ber_does_not_exceed_maxlog_ber(pattern, snr):
    assert (sb.ber(pattern, snr) <= sb.ber(pattern, snr, demodulator="maxlog") * (1 + 1e-12) + 1e-300).all()


@given(patterns, snrs)
def test_ber_decreases_with_snr(pattern, snr):
    rates = sb.ber(pattern, snr)
    assert (rates[1:] <= rates[:-1] * (1 + 1e-12) + 1e-300).all()


@pytest.mark.exhaustive
@given(patterns, snrs)
def test_pber_is_invariant_within_pattern_class(pattern, snr):
    for other in (pattern.reflected(), pattern.negated()):
        assert_ber_close(sb.ber(other, snr), sb.ber(pattern, snr))


@given(st.sampled_from(SYMMETRIC), snrs)
def test_solver_matches_closed_forms(pattern, snr):
    rates, thresholds, usable = sb.ber(pattern, snr), sb.thresholds(pattern, snr), is_far_from_merges(pattern, snr)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "generated", None)
        assert_ber_close(sb.ber(pattern, snr), rates)
        assert_close(sb.thresholds(pattern, snr)[usable], thresholds[usable], 1e-10)


@pytest.mark.exhaustive
@given(patterns, st.floats(-20, 12), st.sampled_from([None, 15]))
def test_virtual_thresholds_satisfy_theorem_1(pattern, snr_db, dps):
    thresholds = sb.thresholds(pattern, snr_db, virtual=True, dps=dps).astype(float)
    bits, levels = np.array(pattern.bits), np.arange(1 - pattern.M, pattern.M, 2)
    tails = norm.sf(np.subtract.outer(thresholds, levels / levels.std()) * np.sqrt(2 * 10 ** (snr_db / 10)))
    total = 0.5 + np.diff(bits)[np.diff(bits) != 0] @ tails @ (1 - 2 * bits) / pattern.M
    assert total == approx(sb.ber(pattern, snr_db), abs=1e-13)


FUNCTIONS = {
    "closed form": (lambda s: sb.ber(GRAY8, s), ()),
    "solved": (lambda s: sb.ber(sb.Pattern(46, M=8), s), ()),
    "max-log": (lambda s: sb.ber(sb.Modulation(GRAY4, priors=[1, 2, 3, 4]), s, demodulator="maxlog"), ()),
    "per bit": (lambda s: sb.ber(sb.Modulation(GRAY4, qam=True), s, per_bit=True), (4,)),
    "digits": (lambda s: to_float_array(sb.ber(GRAY4, s, dps=15))[()], ()),
    "thresholds": (lambda s: sb.thresholds(sb.Pattern(15, M=8), s), (1,)),
    "tracked": (lambda s: sb.thresholds(sb.Pattern(46, M=8), s, virtual=True), (4,)),
    "llr": (lambda s: sb.llr(GRAY8, 0.3, s), (3,)),
    "llr of y": (lambda y: sb.llr(sb.Modulation(GRAY4, [0, 1, 3, 4]), y, 3, demodulator="maxlog"), (2,)),
    "required": (lambda s: sb.required_snr(GRAY4, np.multiply(s, 0.01)), ()),
    "soft": (lambda s: sb.information_rate(GRAY4, s), ()),
    "best-hard": (lambda s: sb.information_rate(GRAY4, s, decisions="best-hard"), ()),
    "simulate": (lambda s: sb.simulate(GRAY4, s, symbols=10, seed=0).ber, ()),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_preserve_shape_and_propagate_nan(name):
    function, trailing_shape = FUNCTIONS[name]
    values = np.array([[1.0, np.nan, 3], [4, 5, 6]])
    values.flags.writeable = False
    with np.errstate(all="raise"):
        result = function(values)
    assert result.shape == (2, 3, *trailing_shape)
    assert np.array_equal(np.isnan(result).reshape(6, -1).all(axis=1), np.isnan(values).ravel())
    assert function(np.empty((0, 2))).shape == (0, 2, *trailing_shape)
    assert np.shape(function(2)) == trailing_shape
    assert trailing_shape or isinstance(function(2), float)


def test_dps_neither_reads_nor_changes_global_precision():
    with mpmath.workdps(5):
        value = sb.ber(sb.Labeling("gray", M=2), "0.1", dps=80)
        assert mpmath.mp.dps == 5
    with mpmath.workdps(100):
        assert abs(value / (mpmath.erfc(mpmath.power(10, mpmath.mpf("0.005"))) / 2) - 1) < 1e-80


@pytest.mark.quick("-2")
@pytest.mark.parametrize("snr_db", [-2, 8])
def test_reference_ber_matches_density_quadrature(snr_db):
    pattern = sb.Pattern(46, M=8)
    with mpmath.workdps(30):
        gamma, points = mpmath.power(10, mpmath.mpf(snr_db) / 10), [n / mpmath.sqrt(21) for n in range(-7, 8, 2)]

        def smaller_density(y):
            terms = [mpmath.npdf(y, s, mpmath.sqrt(0.5 / gamma)) / 8 for s in points]
            return min(sum(t for t, b in zip(terms, pattern.bits, strict=True) if b == bit) for bit in (0, 1))

        kinks = [y for y in sb.thresholds(pattern, snr_db, dps=30) if y == y]
        assert abs(mpmath.quad(smaller_density, [-30, -6, *kinks, 6, 30]) - sb.ber(pattern, snr_db, dps=30)) < 1e-25


def test_tiny_threshold_has_full_relative_accuracy():
    # u = 1 − 2A + …, and A is about 1e-1655.
    with mpmath.workdps(40):
        expected = -2 * mpmath.exp(-mpmath.mpf(80000) / 21) * mpmath.sqrt(21) / 40000
        assert abs(sb.thresholds(sb.Pattern(46, M=8), 40, dps=30)[2] / expected - 1) < 1e-30
