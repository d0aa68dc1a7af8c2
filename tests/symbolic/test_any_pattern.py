"""Patterns of any length and with any number of ones, and PAM with any number of levels."""

import dataclasses
import pickle

import numpy as np
import pytest
import sympy as sp
from support import (
    approx,
    assert_ber_close,
    assert_close,
    compute_reference_ber,
    compute_reference_thresholds,
    create_shaped_modulation,
    create_snr_grid,
    is_far_from_merges,
    list_class_representatives,
)

import symber as sb
from symber.symbolic.roots.cardano import has_closed_form
from symber.symbolic.roots.polynomial import w
from symber.symbols import A, gamma, t, z

CLASSES = [pattern for M in range(3, 9) for pattern in list_class_representatives(M)]
#: One of each degree and kind of root, with and without complex roots, and some without a closed form.
SAMPLE = "001", "010", "00100", "01010", "010101", "0110110", "00011000", "0001", "00101", "010110", "0001011"


@pytest.mark.parametrize(
    ("bits", "snr_db", "ber", "thresholds"),
    [
        ("001", 5, 4.118456823647e-2, [0.6123822260]),
        ("010", 5, 8.236657950565e-2, [-0.6123626432, 0.6123626432]),
        ("011", -60, 3.333333333333e-1, [-196454.1787930]),
        ("0111", 0, 1.380942031718e-1, [-0.9857248991]),
        ("01110", 8, 8.368751050301e-2, [-1.0608634505, 1.0608634505]),
        ("110011", 10, 6.350531559206e-2, [-0.5855400437, 0.5855400437]),
        ("010101", 2, 4.155784950774e-1, [np.nan, np.nan, 0, np.nan, np.nan]),
        ("010101", 12, 8.273862935119e-2, [-1.1710790605, -0.5855400438, 0, 0.5855400438, 1.1710790605]),
        ("011010", 12, 6.619118272709e-2, [-1.1710811145, 0.0000020540, 0.5855400438, 1.1710790605]),
        ("0110110", 12, 9.101649489722e-2, [-1.2500228146, -0.2499543460, 0.2499543460, 1.2500228146]),
        ("00011000", 12, 5.486382908576e-2, [-0.4364357785, 0.4364357785]),
    ],
)
def test_patterns_match_known_ber_and_thresholds(bits, snr_db, ber, thresholds):
    assert sb.ber(sb.Pattern(bits), snr_db) == approx(ber, rel=1e-12)
    assert_close(sb.thresholds(sb.Pattern(bits), snr_db), np.array(thresholds), 1e-10)


@pytest.mark.parametrize(
    ("name", "labels", "snr_db", "ber", "ser"),
    [
        ("pam3", (0, 1, 3), 10, 2.056633106848e-3, 4.113266213696e-3),
        ("5pam", (1, 3, 2, 6, 7), 14, 3.256737741805e-3, 9.770213225381e-3),
        ("6pam", (1, 3, 2, 6, 7, 5), 10, 5.291633220443e-2, 1.586918865213e-1),
        ("7-PAM", (0, 1, 3, 2, 6, 7, 5), 18, 1.422637147155e-3, 4.267911441464e-3),
    ],
)
def test_gray_pam_matches_known_error_rates(name, labels, snr_db, ber, ser):
    assert sb.Modulation(name).labeling.labels == labels
    assert (sb.ber(name, snr_db), sb.ser(name, snr_db)) == approx((ber, ser), rel=1e-12)
    any_order_ser = sb.derive("pam").ser.subs({sb.derive("pam").parameters.popitem()[0]: len(labels)})
    assert float(any_order_ser.subs(gamma, 10 ** (snr_db / 10))) == approx(ser, rel=1e-12)


def test_derivations_match_known_values():
    assert sb.ber("6pam", 10, demodulator="maxlog") == approx(5.291633617261e-2, rel=1e-12)
    assert sb.derive(sb.Pattern("010")).merges[0].snr_db == approx(-3.352658, abs=1e-6)
    assert sp.Rational(1, 4) == sb.derive(sb.Pattern("010")).merges[0].A
    assert sb.required_snr("32cross", 2.4e-4) == approx(20.665, abs=5e-4)
    for bits, reduced in {
        "110011": A**3 * t**2 + (A - A**3) * t - 1 - A - A**3,
        "010101": A**3 * t**2 + (A**3 - A) * t + 1 - A - A**3,
    }.items():
        assert sp.expand(sb.derive(sb.Pattern(bits)).reduced.as_expr() - reduced) == 0


def test_any_order_ser_is_nan_for_invalid_order():
    derived = sb.derive("pam", snr_type="ebn0")
    function = sp.lambdify((*derived.parameters, gamma), derived.ser)
    expected = [sb.ser(f"{M}pam", 10, snr_type="ebn0") for M in (2, 3, 12)]
    assert_close(function(np.array([2, 3, 12, 1, 2.5]), 10.0), np.array([*expected, np.nan, np.nan]), 1e-14)
    assert derived.maxlog_ber.subs(*derived.parameters, 6) == sp.nan


def mark_study_unless_sampled(pattern):
    return pytest.param(pattern, id=str(pattern), marks=[] if str(pattern) in SAMPLE else [pytest.mark.study])


@pytest.mark.quick("001", "010101", "0001")
@pytest.mark.parametrize("pattern", [mark_study_unless_sampled(pattern) for pattern in CLASSES])
def test_every_class_matches_reference(pattern):
    snr_db = np.array(create_snr_grid(pattern))
    expected, derived = compute_reference_ber(pattern, tuple(snr_db)), sb.derive(pattern)
    assert_ber_close(sb.ber(pattern, snr_db), expected)
    regular_snr = snr_db[is_far_from_merges(pattern, snr_db)]
    positions = compute_reference_thresholds(pattern, tuple(regular_snr))
    assert_close(sb.thresholds(pattern, regular_snr), positions, 1e-9)
    if has_closed_form(pattern):
        assert_ber_close(sp.lambdify(gamma, derived.ber)(10 ** (snr_db / 10)), expected)
        for formula, column in zip(derived.thresholds.values(), positions.T, strict=True):
            values = np.broadcast_to(sp.lambdify(gamma, formula)(10 ** (regular_snr / 10)), regular_snr.shape)
            assert_close(values[~np.isnan(column)], column[~np.isnan(column)], 1e-10)


@pytest.mark.quick("9")
@pytest.mark.parametrize(
    "M", [M if M in (9, 14, 23) else pytest.param(M, marks=pytest.mark.study) for M in range(9, 41)]
)
def test_random_patterns_match_reference(M):
    rng = np.random.default_rng(M)
    ones = rng.integers(1, M)
    pattern = sb.Pattern(rng.permutation([1] * ones + [0] * (M - ones)))
    snr_db = tuple(np.linspace(-30, sb.required_snr(pattern, 1e-300), 7))
    for demodulator in "exact", "maxlog":
        assert_ber_close(
            sb.ber(pattern, snr_db, demodulator=demodulator), compute_reference_ber(pattern, snr_db, demodulator)
        )


@pytest.mark.parametrize("pattern", [*filter(has_closed_form, CLASSES)], ids=str)
def test_paper_form_matches_numeric_thresholds(pattern):
    """This is fast enough for every closed form. At γ d² = 1/2, all thresholds are real."""
    derived = sb.derive(pattern)
    values = {gamma: 1 / (2 * next(iter(derived.parts.values())) ** 2)}
    for name, part in derived.parts.items():
        values[name] = part.doit().xreplace(values).evalf(30)
    named = {int(name.name[5:]): float(value) for name, value in values.items() if name.name.startswith("beta")}
    expected = sb.thresholds(pattern, 10 * np.log10(float(values[gamma])))
    expected = dict(zip(pattern.threshold_indices, expected, strict=True))
    assert named == {k: approx(position, rel=1e-12) for k, position in expected.items() if position > 0}


def test_quadratic_formula_has_only_square_roots():
    derived = sb.derive("6pam")
    roots = {abs(power.exp) for power in derived.ber.doit().atoms(sp.Pow) if not power.exp.is_Integer}
    assert roots == {sp.S.Half}
    assert "ScaledRoot" not in str(derived.ber)
    assert "cubic" not in str(derived)
    complex_root = sb.derive(sb.Pattern("010101")).ber
    assert pickle.loads(pickle.dumps(complex_root)) == complex_root


@pytest.mark.quick("3pam")
@pytest.mark.parametrize(
    "x",
    [
        "3pam",
        "3pam:natural",
        "5pam",
        "6pam",
        sb.Pattern("01010"),
        create_shaped_modulation(sb.Labeling("gray", 3), 0.1),
    ],
    ids=lambda x: x if isinstance(x, str) else f"other-{getattr(x, 'labeling', x).M}",
)
def test_verify_passes_for_any_order(x):
    assert sb.verify(x).ok


def test_solvable_pattern_is_reported_solvable():
    for bits, method in ("0001", "Cardano's formula"), ("0001101", "Cardano's formula"), ("00101", "Ferrari's method"):
        text = " ".join(str(sb.derive(sb.Pattern(bits))).split())
        assert f"{method} gives the roots" in text
        assert "No radicals" not in text


def test_odd_order_certificate_rejects_modified_fields():
    sextic, skew = (sb.derive(sb.Pattern(bits)).certificate for bits in ("0000001", "00000010101"))
    assert (sextic.group, len(sextic.primes), skew.variable, skew.group) == ("S6", 3, "w", "S5")
    assert sextic.check()
    assert skew.check()
    assert not dataclasses.replace(sextic, primes=sextic.primes[:2]).check()
    assert not dataclasses.replace(sextic, A=sextic.A + 1).check()
    assert not dataclasses.replace(skew, pattern=sb.Pattern("00000010100")).check()


@pytest.mark.parametrize(
    ("bits", "priors", "is_reduced"),
    [
        ("0110", [2, 1, 1, 2], True),
        ("0110", [1, 2, 3, 4], False),
        ("01110", [0.3, 0.1, 0.2, 0.1, 0.3], True),
        ("010101", [0, 2, 1, 1, 2, 0], True),
        ("001", [3, 1, 3], True),
    ],
)
def test_polynomial_roots_match_thresholds_for_any_priors(bits, priors, is_reduced):
    x = sb.Modulation(sb.Pattern(bits), priors=priors)
    derived, snr = sb.derive(x), 10.0
    d = 1 / np.sqrt(np.dot(x.priors, np.square(x.points)))
    h = sp.Poly(derived.polynomial.as_expr().subs(A, np.exp(-8 * snr * d**2)), z)
    roots = [float(root) for root in h.nroots(maxsteps=200) if root.is_real and root > 0]
    assert np.log(roots) / (4 * snr * d) == approx(sb.thresholds(x, 10), abs=1e-9)
    assert (derived.reduced is not None) == is_reduced
    if is_reduced:
        factor = {0: z + 1 if bits == bits[::-1] else z - 1, 1: 1}[len(bits) % 2] * z ** ((len(bits) - 1) // 2)
        reduced = derived.reduced.as_expr().subs({t: z + 1 / z, w: z - 1 / z})
        assert sp.expand(factor * reduced - derived.polynomial.as_expr()) == 0
    assert "no polynomial" not in str(derived)


def test_polynomial_accepts_symbolic_priors():
    x = sb.Modulation(sb.Pattern("0110"), priors=[2, 1, 1, 2])
    assert sb.thresholds(x, 10) == approx([-0.7511102716, 0.7511102716], abs=1e-10)
    free = sb.derive(x, free="priors")
    assert sp.expand(free.polynomial.as_expr().subs(free.parameters) - sb.derive(x).polynomial.as_expr()) == 0
    with pytest.raises(sb.NoClosedForm, match="fit no lattice"):
        _ = sb.derive(sb.Modulation(sb.Pattern("010"), [-1, 0, 2**0.5])).polynomial
