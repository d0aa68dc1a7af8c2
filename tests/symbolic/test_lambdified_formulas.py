"""Derived expressions work outside the package: lambdified, differentiated, evaluated and pickled."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import (
    CLOSED_FORMS,
    GRAY4,
    GRAY8,
    approx,
    assert_allclose,
    assert_close,
    compute_reference_ber,
    compute_reference_llr,
    compute_reference_thresholds,
    create_shaped_modulation,
    create_snr_grid,
    get_merge_snrs,
    is_far_from_merges,
)

import symber as sb
from symber.symbols import A, gamma, y

UNEQUAL = sb.Modulation(GRAY4, [-1, -0.36, 0.3, 1])
ANY_POINTS = {
    "unequal levels": UNEQUAL,
    "long floats": sb.Modulation(GRAY8, np.arange(8) ** 1.5, np.sqrt(np.arange(1, 9))),
    "hidden points": sb.Modulation(GRAY8, priors=[9, 1, 2, 1, 1, 2, 1, 9], qam=True),
    "degenerate": sb.Modulation(GRAY8, [3, -1, 0.2, 0.2, 1, -2.5, 5, 4], [1, 2, 3, 1, 0, 2, 1e-3, 1]),
    "offset": sb.Modulation(GRAY4, [0, 1, 2, 3]),
    "shaped": create_shaped_modulation(sb.Labeling("agc", M=16), 0.01),
    "3GPP": sb.Modulation(sb.Labeling("3gpp", M=8), qam=True),
    "random": sb.Modulation(sb.Labeling(np.random.default_rng(0).permutation(16))),
}


def db_to_linear(snr_db):
    return 10 ** (np.asarray(snr_db) / 10)


def test_lambdified_ber_matches_known_values():
    ber = sb.derive(sb.Pattern(102, M=8)).ber
    assert sp.lambdify(gamma, ber)(1.0) == approx(0.4531731900272411, rel=1e-14)
    assert sp.lambdify(gamma, ber, "mpmath")(100) == approx(0.00101411557422604, rel=1e-13)


@pytest.mark.sample(one_in=7)
@pytest.mark.quick("Pattern(240, M=8)", "Pattern(12, M=4)")
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_lambdified_ber_matches_reference(name):
    x = CLOSED_FORMS[name]
    snr, formula = create_snr_grid(x), sb.derive(x).ber
    actual = sp.lambdify(gamma, formula, "numpy")(db_to_linear(snr))
    assert actual.dtype == np.float64
    assert_allclose(actual, compute_reference_ber(x, snr), rtol=1e-10)
    function = sp.lambdify(gamma, formula, "mpmath")
    values = [function(value) for value in db_to_linear(snr).tolist()]
    assert {type(value) for value in values} == {mpmath.mpf}
    assert_allclose(np.array(values, dtype=float), compute_reference_ber(x, snr), rtol=1e-10)


@pytest.mark.quick("Pattern(5, M=4)", "Pattern(3, M=4)")
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_lambdified_thresholds_match_reference(name):
    x = CLOSED_FORMS[name]
    snr = np.array(create_snr_grid(x))
    snr = snr[is_far_from_merges(x, snr)]
    formulas = [threshold for bit in sb.derive(x).bits for threshold in bit.thresholds.values()]
    expected = compute_reference_thresholds(x, tuple(snr))
    on_arrays = np.transpose(np.broadcast_arrays(*sp.lambdify(gamma, formulas)(db_to_linear(snr)), snr)[:-1])
    function = sp.lambdify(gamma, formulas, "mpmath")
    for actual in (on_arrays, np.array([function(value) for value in db_to_linear(snr).tolist()], dtype=float)):
        assert np.isfinite(actual).all()
        assert_close(np.where(np.isnan(expected), np.nan, actual), expected, 1e-10)


@pytest.mark.quick("4")
@pytest.mark.parametrize("index", range(2, 12))
def test_cube_root_branch_is_correct_at_every_snr(index):
    """Where C = 0, one of the two signs under the cube root leaves 0 / 0. Elsewhere, a dense scan finds no jump."""
    pattern = sb.pattern_classes(8)[index - 1].representative
    d = sb.derive(pattern)
    zeros = [float(root) for root in sp.Poly(d.parts[sp.Symbol("C")], A).real_roots() if 0 < root < 1]
    near = np.add.outer(10 * np.log10(-21 / 8 * np.log(zeros)), [0, *np.outer([1, -1], np.logspace(-14, -3)).flat])
    snr = np.concatenate([np.linspace(-30, 41, 20001), near.ravel(), get_merge_snrs(pattern)])
    assert_allclose(sp.lambdify(gamma, d.ber)(db_to_linear(snr)), sb.ber(pattern, snr), rtol=1e-10)


@pytest.mark.sample(one_in=3)
@pytest.mark.quick("offset-exact", "unequal levels-maxlog", "offset-maxlog")
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", ANY_POINTS)
def test_lambdified_llrs_match_reference(name, demodulator):
    x, rng = ANY_POINTS[name], np.random.default_rng(0)
    samples, snr = rng.uniform(-2, 2, 12) + (1j * rng.uniform(-2, 2, 12) if x.qam else 0), np.linspace(-30, 42, 12)
    d, expected = sb.derive(x), compute_reference_llr(x, samples, snr, demodulator)
    formulas = d.llr if demodulator == "exact" else d.maxlog_llr
    assert_close(np.transpose(sp.lambdify((y, gamma), formulas, "numpy")(samples, db_to_linear(snr))), expected, 1e-10)
    function = sp.lambdify((y, gamma), formulas, "mpmath")
    assert_close(
        np.array(list(map(function, samples.tolist(), db_to_linear(snr).tolist())), dtype=float), expected, 1e-10
    )
    assert float(formulas[-1].evalf(subs={y: samples[5], gamma: db_to_linear(snr[5])})) == approx(expected[5, -1])


@pytest.mark.sample(one_in=8)
@pytest.mark.quick("3GPP-ebn0", "unequal levels-ebn0", "offset-ebn0")
@pytest.mark.parametrize("snr_type", ["esn0", "ebn0"])
@pytest.mark.parametrize("name", ANY_POINTS)
def test_maxlog_ber_matches_reference_for_any_points(name, snr_type):
    x, snr = ANY_POINTS[name], np.arange(-30.0, 27, 4)
    actual = sp.lambdify(gamma, sb.derive(x, snr_type=snr_type).maxlog_ber)(db_to_linear(snr))
    expected = np.array(sb.ber(x, snr, demodulator="maxlog", snr_type=snr_type, dps=15), dtype=float)
    assert_allclose(actual, expected, rtol=1e-10, atol=1e-300)


def test_unequal_levels_give_sum_of_q_functions():
    terms = sb.derive(UNEQUAL).maxlog_ber.as_coefficients_dict()
    assert {(type(term), weight.is_Rational) for term, weight in terms.items()} == {(sb.symbols.Q, True)}


@pytest.mark.parametrize(
    "x", [sb.Modulation(GRAY8, qam=True), create_shaped_modulation(GRAY4, 0.1, qam=True)], ids=["plain", "shaped"]
)
def test_gamma_can_be_eb_n0(x):
    d, options = sb.derive(x, snr_type="ebn0"), {"snr_type": "ebn0"}
    assert float(d.ber.subs(gamma, 10)) == approx(sb.ber(x, 10, **options), rel=1e-13)
    thresholds = [float(threshold.subs(gamma, 10)) for threshold in d.bits[1].thresholds.values()]
    assert thresholds == approx(sb.thresholds(x, 10, **options)[1], rel=1e-13)
    values = [float(value.subs({gamma: 10, y: 0.3 - 0.8j})) for value in d.llr]
    assert values == approx(sb.llr(x, 0.3 - 0.8j, 10, **options), rel=1e-13)
    for merge, in_esn0 in zip(d.merges, sb.derive(x).merges, strict=True):
        assert merge.snr_db == approx(in_esn0.snr_db - 10 * np.log10(x.entropy), abs=1e-13)
        assert float(10 * sp.log(merge.gamma, 10)) == approx(merge.snr_db, abs=1e-13)
    assert pickle.loads(pickle.dumps(d)) == d != sb.derive(x)


@pytest.mark.quick(repr(GRAY4))
@pytest.mark.parametrize("x", [GRAY4, GRAY8, sb.Pattern(85, M=8), sb.Pattern(77, M=8)], ids=repr)
def test_ber_derivative_matches_finite_difference(x):
    slope = sb.derive(x).ber.diff(gamma)
    function = sp.lambdify(gamma, slope, cse=True)
    for snr_db in (-10, 2, 10, 30):
        with mpmath.workdps(40):
            above, below = (sb.ber(x, snr_db + mpmath.mpf(step), dps=40) for step in (1e-15, -1e-15))
            expected = float((above - below) / 2e-15 * 10 / mpmath.log(10) / db_to_linear(snr_db))
        assert function(db_to_linear(snr_db)) == approx(expected, rel=1e-9, abs=0)
        if x == GRAY4 or snr_db == 10:
            assert float(slope.evalf(subs={gamma: db_to_linear(snr_db)})) == approx(expected, rel=1e-12, abs=0)


@pytest.mark.exhaustive
def test_threshold_and_llr_derivatives_match_finite_differences():
    threshold = sb.derive(sb.Pattern(102, M=8)).thresholds[5]
    for formula, symbol, snr in [(threshold, gamma, 3), (threshold.diff(gamma), gamma, 3), (threshold, gamma, 0.5)]:
        function = sp.lambdify(symbol, formula)
        expected = (function(snr + 1e-5) - function(snr - 1e-5)) / 2e-5
        assert sp.lambdify(symbol, formula.diff(symbol))(snr) == approx(expected, abs=1e-8)
    slope = sp.lambdify((y, gamma), sb.derive(GRAY4).llr[1].diff(y))(0.9, 1e4)
    assert slope == approx(np.diff(sb.llr(GRAY4, [0.85, 0.95], 40)[:, 1])[0] / 0.1)


@pytest.mark.exhaustive
def test_formulas_support_pickle_latex_and_doit():
    d = sb.derive(sb.Pattern(85, M=8))
    for formula in (d.thresholds[5], d.llr[0], d.maxlog_llr[0], sb.derive(GRAY4).ber):
        assert pickle.loads(pickle.dumps(formula)) == formula
        assert "operatorname" not in sp.latex(formula**2)
    expanded = sp.lambdify(gamma, d.thresholds[5].doit(), cse=True)
    assert expanded(100 + 0j) == approx(sb.thresholds(d.modulation, 20)[4], rel=1e-13)
    assert sp.lambdify(gamma, d.ber, "math")(100.0) == approx(sb.ber(d.modulation, 20), rel=1e-13)


@pytest.mark.parametrize(
    ("priors", "nu"),
    [
        ([1, 2, 2, 1], sp.log(2) / 8),
        ([0.2, 0.3, 0.3, 0.2], sp.log(sp.Rational(3, 2)) / 8),
        ([1, 27, 243, 729, 729, 243, 27, 1], sp.log(3) / 8),
        (np.exp(-0.0375 * np.array([9, 1, 1, 9])), sp.Rational("0.0375")),
    ],
)
def test_nu_is_exact(priors, nu):
    d = sb.derive(sb.Modulation(sb.Labeling("gray", M=len(priors)), priors=priors))
    assert d.bits[0].parts[sp.Symbol("nu", positive=True)] == nu
    assert float(d.ber.subs(gamma, 10)) == approx(sb.ber(d.modulation, 10), rel=1e-13)
