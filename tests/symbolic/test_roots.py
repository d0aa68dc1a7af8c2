import dataclasses
from fractions import Fraction
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import (
    GRAY8,
    REPRESENTATIVES,
    SYMMETRIC,
    approx,
    create_random_pattern,
    create_shaped_modulation,
    create_thue_morse_pattern,
    get_merge_snrs,
)

import symber as sb
from symber import reference
from symber.model.modulation import get_first_axis
from symber.symbolic.roots import galois
from symber.symbolic.roots.series import PROVED_RADIUS
from symber.symbols import A, gamma, t, z

ASYMMETRIC = [p for p in REPRESENTATIVES if p.symmetry == "ASY"]


@pytest.fixture(autouse=True)
def high_precision():
    with mpmath.workdps(100):
        yield


def evaluate_at(expression, snr_db):
    return sp.lambdify(gamma, expression, "mpmath", cse=True)(mpmath.power(10, mpmath.mpf(snr_db) / 10))


@pytest.mark.quick("Pattern(9, M=4)", "Pattern(240, M=8)", "Pattern(2, M=2)")
@pytest.mark.parametrize("pattern", SYMMETRIC, ids=repr)
def test_closed_forms_match_reference_to_50_digits(pattern):
    d = sb.derive(pattern)
    function = sp.lambdify(gamma, [d.ber, d.maxlog_ber, *d.thresholds.values()], "mpmath", cse=True)
    for snr_db in [-30, -8, -1.3, 0, 14, *np.add.outer(get_merge_snrs(pattern), [-1e-6, 1e-6]).ravel()]:
        exact, maxlog, *positions = function(mpmath.power(10, mpmath.mpf(snr_db) / 10))
        assert abs(exact / sb.ber(pattern, snr_db, dps=55) - 1) < 1e-50
        assert abs(maxlog / sb.ber(pattern, snr_db, dps=55, demodulator="maxlog") - 1) < 1e-50
        expected_values = sb.thresholds(pattern, snr_db, dps=55)
        assert all(
            abs(a - b) < 1e-50 * max(1, abs(b)) for a, b in zip(positions, expected_values, strict=True) if b == b
        )


@pytest.mark.exhaustive
@pytest.mark.parametrize("snr_db", [0, 30])
def test_evalf_and_subs_match_reference(snr_db):
    formula, expected = sb.derive(GRAY8).ber, sb.ber(GRAY8, snr_db, dps=55)
    assert abs(mpmath.mpf(formula.evalf(55, subs={gamma: 10 ** (snr_db // 10)})) / expected - 1) < 1e-50
    assert float(formula.subs(gamma, 10 ** (snr_db / 10))) == approx(float(expected), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "pattern", [*SYMMETRIC, create_thue_morse_pattern(16), create_thue_morse_pattern(32)], ids=repr
)
def test_reduced_polynomial_expands_to_original(pattern):
    d = sb.derive(pattern)
    linear = z + (1 if pattern.symmetry == "RE" else -1)
    rebuilt = linear * z ** (pattern.M // 2 - 1) * d.reduced.as_expr().subs(t, z + 1 / z)
    assert sp.expand(rebuilt - d.polynomial.as_expr()) == 0


@pytest.mark.exhaustive
@pytest.mark.parametrize("qam", [False, True])
def test_maxwell_boltzmann_formulas_match_numeric(qam):
    x = create_shaped_modulation(sb.Labeling("nbc", M=8), 0.04, qam)
    d = sb.derive(x)
    assert d.bits[1].parts[sp.Symbol("nu", positive=True)] == sp.Rational(1, 25)
    assert [float(10 * sp.log(m.gamma, 10)) for m in d.merges] == approx(get_merge_snrs(x), abs=1e-12)
    for snr_db in (-10, 0, 4, 12):
        assert float(evaluate_at(d.ber, snr_db)) == approx(sb.ber(x, snr_db), rel=1e-13)
        assert float(evaluate_at(d.maxlog_ber, snr_db)) == approx(sb.ber(x, snr_db, demodulator="maxlog"), rel=1e-13)


def test_no_closed_form_error_names_alternative():
    assert sb.derive(ASYMMETRIC[0]).reduced is None
    with pytest.raises(sb.NoClosedForm, match=r"\.series"):
        _ = sb.derive(ASYMMETRIC[0]).parts
    with pytest.raises(sb.NoClosedForm, match=r"use \.thresholds and \.ber"):
        _ = sb.derive(sb.Modulation(GRAY8, priors=range(1, 9))).bits[0].parts
    assert sb.derive(sb.Pattern(255, M=16)).thresholds == {8: 0}


def count_positive_roots(pattern, a):
    return sp.Poly(sb.derive(pattern).polynomial.as_expr().subs(A, a), z).count_roots(0)


@pytest.mark.sample(one_in=4)
@pytest.mark.quick("Pattern(60, M=8)", "Pattern(113, M=8)", "Pattern(3, M=4)")
@pytest.mark.parametrize("pattern", REPRESENTATIVES, ids=repr)
def test_exact_merges_account_for_every_lost_root(pattern):
    count = len(pattern.threshold_indices)
    for merge in sb.derive(pattern).merges:
        a = sp.Rational(str(merge.A.evalf(20)))
        assert count_positive_roots(pattern, a - sp.Rational(1, 10**15)) == count
        count -= 2 * len(merge.groups)
        assert count_positive_roots(pattern, a + sp.Rational(1, 10**15)) == count
        assert abs(10 * mpmath.log10(mpmath.mpf(merge.gamma.evalf(45))) - merge.precise_snr_db(40)) < 1e-39
    assert count_positive_roots(pattern, 1 - sp.Rational(1, 10**9)) == count


def test_merge_matches_known_minimal_polynomial():
    (merge,) = sb.derive(sb.Pattern(102, M=8)).merges
    assert (sp.minpoly(merge.A, A), merge.indices) == (A**3 + A**2 - 1, (3, 5))


@pytest.mark.quick("1111000000101110")
@pytest.mark.parametrize(
    "pattern",
    [create_random_pattern(16, 3), sb.Pattern("0000001011111101"), sb.Pattern("11000000101111110011010011100010")],
    ids=str,
)
def test_precise_merge_snr_brackets_reference(pattern):
    """Two of these are odd only locally around one threshold, and so nearly have a triple zero."""
    d, epsilon = sb.derive(pattern), Fraction(1, 10**38)
    for merge in d.merges[:3]:
        snr_db = Fraction(str(merge.precise_snr_db(40)))
        above, below = (reference.thresholds(get_first_axis(pattern), 0, snr_db + h, 30) for h in (epsilon, -epsilon))
        lost = int(np.argmin([b - a for a, b in pairwise(above)]))
        real = [
            k for k in pattern.threshold_indices if not any(k in m.indices for m in d.merges[: d.merges.index(merge)])
        ]
        assert (len(above) - len(below), tuple(real[lost : lost + 2])) == (2, merge.indices)


def test_series_match_known_coefficients():
    assert sb.derive(sb.Pattern(46, M=8)).series(5)[2] == 1 + 2 * A + 2 * A**2 + 9 * A**3 + 11 * A**4 + 65 * A**5
    assert sb.derive(sb.Pattern(6, M=4)).series(6)[3] == 1 + A - A**2 + A**3 - 2 * A**4 + 4 * A**5 - 9 * A**6


@pytest.mark.parametrize(
    "pattern", [*ASYMMETRIC[::4], create_thue_morse_pattern(16), create_random_pattern(64, 0)], ids=str
)
def test_series_match_numeric_thresholds(pattern):
    d, snr_db = mpmath.sqrt(mpmath.mpf(3) / (pattern.M**2 - 1)), round(10 * np.log10(pattern.M**2 / 3))
    snr, expected_values = mpmath.power(10, mpmath.mpf(snr_db) / 10), sb.thresholds(pattern, snr_db, dps=70)
    for (k, u), expected in zip(sb.derive(pattern).series(25).items(), expected_values, strict=True):
        value = sum(int(c) * mpmath.exp(-8 * snr * d * d * n) for (n,), c in sp.Poly(u, A).terms())
        assert abs(d * (2 * k - pattern.M) + mpmath.log(value) / (4 * snr * d) - expected) < 1e-55
    limits = [float(limit) for limit in sb.derive(pattern).limits.values()]
    assert limits == approx(sb.thresholds(pattern, np.inf))


def test_proved_radius_meets_rouche_condition():
    radius = mpmath.mpf(PROVED_RADIUS.p) / PROVED_RADIUS.q
    assert 2 * mpmath.nsum(lambda j: radius ** (j * j / 2), [1, mpmath.inf]) < 1


@pytest.mark.parametrize("x", [sb.Pattern(6, M=4), sb.Pattern(46, M=8), sb.Pattern(60, M=8), GRAY8], ids=repr)
def test_maxlog_loss_matches_ber_difference(x):
    snr_db = 10 if x.M == 4 else 16
    loss = sb.ber(x, snr_db, demodulator="maxlog", dps=70) - sb.ber(x, snr_db, dps=70)
    assert float(evaluate_at(sb.derive(x).maxlog_loss, snr_db) / loss) == approx(1, abs=1e-4)


@pytest.mark.exhaustive
def test_all_open_classes_have_valid_certificates():
    symmetric_16 = [c.representative for c in sb.pattern_classes(16) if c.symmetry != "ASY"]
    certificates = [sb.derive(pattern).certificate for pattern in ASYMMETRIC + symmetric_16]
    assert len(certificates) == 12 + 163
    assert all(c.group == "S7" and c.check() for c in certificates)


@pytest.mark.quick("pattern0-S15", "pattern1-S15")
@pytest.mark.parametrize(
    ("pattern", "group"),
    [(create_random_pattern(16, 0), "S15"), (sb.Pattern([0, 1] * 16), "S15"), (create_random_pattern(64, 0), "S63")],
)
def test_large_patterns_have_valid_certificates(pattern, group):
    certificate = sb.derive(pattern).certificate
    assert (certificate.group, certificate.check()) == (group, True)


@pytest.mark.parametrize(
    "change",
    [
        {"A": 3},
        {"primes": (29, 109)},
        {"primes": (23, 23)},
        {"primes": (23, 111)},
        {"degrees": (3, 4)},
        {"variable": "t"},
        {"pattern": sb.Pattern(102, M=8)},
    ],
)
def test_certificate_check_rejects_modified_fields(change):
    certificate = sb.derive(sb.Pattern(46, M=8)).certificate
    assert (certificate.A, certificate.primes, certificate.check()) == (2, (23, 109), True)
    assert "Modulo 109" in str(certificate)
    assert not dataclasses.replace(certificate, **change).check()


@pytest.mark.exhaustive
def test_certificate_is_none_without_proof(monkeypatch):
    assert sb.derive(sb.Pattern(102, M=8)).certificate is None
    monkeypatch.setattr(galois, "_VALUES", (1,))
    derivation = sb.derive(sb.Pattern("0001011101001101"))
    assert derivation.certificate is None
    assert "no proof was found" in str(derivation)
