"""Limits are taken in the SNR alone, and no formula guesses a value."""

import inspect
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import example, given
from hypothesis import strategies as st
from support import approx
from support.expression_cases import get_expression

import symber as sb
from symber.symbols import gamma, y

x = sp.Symbol("x")
INNER = [10 ** (x / 10), 1 + x**2, 2 + sp.sin(x), 3 / (1 + x**2), sp.exp(-x), 2 + x]


@pytest.mark.parametrize(
    ("modulation", "channel", "attribute", "slope"),
    [("16qam", "rice:3", "maxlog_ber", -0.02119328282), ("8psk", "awgn", "ser", -0.0388330329)],
)
def test_decibel_derivative_matches_known_value(modulation, channel, attribute, slope):
    formula = getattr(sb.derive(modulation, channel=channel), attribute)
    assert sp.lambdify(x, formula.subs(gamma, 10 ** (x / 10)).diff(x))(0) == approx(slope, rel=1e-8)


@pytest.mark.exhaustive
def test_second_rice_derivative_at_zero_matches_known_value():
    d = sb.derive("16qam", channel="rice:3", free="K")
    (K,) = d.parameters
    curvature = d.maxlog_ber.diff(K, 2)
    assert sp.lambdify((gamma, K), curvature)(10, 0) == approx(-0.05011201865, rel=1e-9)
    assert sp.lambdify(K, curvature.subs(gamma, 10))(0) == approx(-0.05011201865, rel=1e-9)


def build_univariate_formula(name):
    """Return a formula in one symbol, which is the SNR or a free parameter."""
    if name in ("m", "K", "branches", "points", "priors"):
        d = sb.derive(
            "4pam" if name == "points" else "bpsk", channel="awgn" if name[0] == "p" else "rayleigh", free=name
        )
        *others, (last, _) = d.parameters.items()
        return d.maxlog_ber.subs([*others, (gamma, 3)]).subs(last, last + 1), last
    return get_expression(name), gamma


NAMES = ["one tail", "tails", "two points", "quadratic", "sector", "Rayleigh", "Nakagami", "threshold", "LLR"]


@pytest.mark.exhaustive
@given(
    st.sampled_from([*NAMES, "m", "K", "branches", "points", "priors"]),
    st.sampled_from(INNER),
    st.integers(0, 2),
    st.sampled_from([0, 0, sp.Rational(1, 2), -1]),
)
@example("quadratic", INNER[0], 2, 0)
@example("K", x**2, 2, 0)
def test_composition_with_user_symbol_matches_evalf(name, inner, order, position):
    formula, symbol = build_univariate_formula(name)
    derivative = formula.subs(symbol, inner).diff((x, order))
    expected = float(derivative.evalf(subs={x: position}))
    assert sp.lambdify(x, derivative)(float(position)) == approx(expected, rel=1e-9, abs=1e-14)


def test_snr_limits_survive_renaming_and_scaling():
    for formula in (get_expression("tails").subs(gamma, 4 * x), get_expression("tails").xreplace({gamma: x})):
        slope = pickle.loads(pickle.dumps(formula.diff(x)))
        assert sp.lambdify(x, slope)([0, np.inf]).tolist() == [-np.inf, 0]


def test_no_limit_is_taken_in_another_symbol():
    with np.errstate(all="ignore"):
        assert np.isnan(sp.lambdify(x, get_expression("threshold").subs(gamma, x**2))(0))


def test_directly_evaluated_values_are_preserved():
    line = sp.lambdify((gamma, y), sb.derive("bpsk").llr[0])
    assert line(np.array([0, np.inf, np.inf, np.inf]), [1, 1e-200, 0, -1]).tolist() == [0, np.inf, 0, -np.inf]
    assert sp.lambdify(gamma, get_expression("quadratic"))(np.ma.masked_invalid([1, np.nan])).mask.tolist() == [
        False,
        True,
    ]


def test_derivative_has_zero_snr_limit_with_free_parameter():
    """For the pattern 0110 the terms in 1/√γ cancel, and the BER falls like γ^(3/2)."""
    d = sb.derive(sb.Pattern("0110"), channel="nakagami:2", free="m")
    assert sp.lambdify((gamma, *d.parameters), d.maxlog_ber.diff(gamma))(0, [1, 2.5]).tolist() == [0, 0]
    d = sb.derive("16qam", channel="nakagami:2", free="m")
    assert sp.lambdify((gamma, *d.parameters), d.maxlog_ber.diff(gamma))(0, 2.5) == -np.inf


@pytest.mark.parametrize("name", ["LLR", "tails"])
def test_srepr_round_trips(name):
    assert sp.sympify(sp.srepr(sb.derive("bpsk").llr[0])) == 4 * gamma * y
    names = {type(node).__name__: type(node) for node in get_expression(name).atoms(sp.Function)}
    assert sp.sympify(sp.srepr(get_expression(name)), names) == get_expression(name)


def test_generated_source_contains_no_pickle():
    for formula in (get_expression("tails").diff(gamma), get_expression("LLR", y).diff(gamma)):
        assert "b'" not in inspect.getsource(sp.lambdify((gamma, y), formula))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "formula",
    [
        lambda: sb.derive("bpsk").llr[0],
        *((lambda name=name: get_expression(name)) for name in ("Rayleigh square", "threshold")),
        lambda: sb.derive("bpsk", channel="rayleigh").asymptote,
    ],
)
def test_numba_compiles_elementary_formulas(formula):
    numba = pytest.importorskip("numba")
    expected = float(formula().evalf(subs={gamma: 2, y: 0.3}))
    assert numba.njit(sp.lambdify((gamma, y), formula()))(2.0, 0.3) == approx(expected, rel=1e-12)


def test_asymptotic_series_has_removable_order_term():
    for name, snr in ("one tail", 400), ("square of tails", 4000):
        series = sp.series(get_expression(name), gamma, sp.oo, 2)
        assert series.has(sp.Order)
        assert float(series.removeO().subs(gamma, snr) / get_expression(name).subs(gamma, snr)) == approx(1, rel=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("free", ["m", "K", "branches"])
@pytest.mark.parametrize("modulation", ["bpsk", "8psk"])
def test_large_fading_parameter_tends_to_awgn(modulation, free):
    d, gaussian = sb.derive(modulation, channel="rayleigh", free=free), sb.ber(modulation, 10 * np.log10(3))
    (size,) = d.parameters
    assert sp.lambdify((gamma, size), d.ber)(3, [1e15, 1e300, np.inf]) == approx([gaussian] * 3, rel=1e-12)
    assert sp.lambdify(size, d.ber.subs(gamma, 3))(np.inf) == approx(gaussian, rel=1e-12)
    for formula in (sp.limit(d.ber, size, sp.oo), d.ber.subs(size, sp.oo), d.ber.subs(size, 10**40)):
        assert float(formula.subs(gamma, 3)) == approx(gaussian, rel=1e-12)
    with pytest.raises(NotImplementedError, match="only the limit"):
        sp.series(d.ber, size, sp.oo, 2)


@pytest.mark.parametrize(("free", "variance"), [("m", 1), ("K", 2)])
def test_large_parameter_derivative_matches_asymptote(free, variance):
    """The gain has the asymptotic variance 1/m or 2/K, which adds half of it times γ² P″(γ)."""
    d = sb.derive("bpsk", channel="rayleigh", free=free)
    (size,), added = d.parameters, float(sb.derive("bpsk").ber.diff(gamma, 2).subs(gamma, 3)) * 9 / 2 * variance
    assert sp.lambdify((gamma, size), d.ber.diff(size))(3, 1e14) == approx(-added / 1e28, rel=1e-11)


def test_fading_mean_is_nan_out_of_range():
    d, gaussian = sb.derive("4pam", channel="rayleigh", free="m"), sb.ber("4pam", 10)
    (m,) = d.parameters
    actual = sp.lambdify((gamma, m), d.ber)(10, [100, 1e15, np.inf])
    assert actual == approx([sb.ber("4pam", 10, channel="nakagami:100"), np.nan, gaussian], rel=1e-10, nan_ok=True)
    assert d.ber.evalf(subs={gamma: 10, m: 1e15}) is sp.nan
    assert float(sp.limit(d.ber.subs(gamma, 10), m, sp.oo)) == approx(gaussian, rel=1e-12)


@pytest.mark.parametrize("free", ["points", "priors"])
def test_free_points_and_priors_are_scale_invariant(free):
    d = sb.derive(sb.Modulation("4pam", priors=[1, 2, 3, 1]), free=free)
    function, expected = (
        sp.lambdify((gamma, *d.parameters), d.maxlog_ber),
        sb.ber(d.modulation, 10, demodulator="maxlog"),
    )
    scales = 10.0 ** np.array([-300, -160, -40, 0, 40, 160, 307])
    with np.errstate(over="ignore"):
        actual = function(10, *np.outer(list(map(float, d.parameters.values())), scales))
    assert not np.isnan(actual[2:5]).any()
    assert actual[~np.isnan(actual)] == approx(expected, rel=1e-12)
