"""Every kind of derived expression is correct in each SymPy operation, or raises an error with an alternative."""

import importlib
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import approx
from support.expression_cases import (
    AWGN_CASES,
    EXPRESSION_CASES,
    SAMPLE,
    create_reference,
    estimate_derivatives,
    evaluate_at_snr,
    get_expression,
)

import symber as sb
from symber.symbols import gamma, y

EDGE_SNRS = np.array([0, 0.5, 10, np.inf, np.nan])
ERROR_RATES = [name for name, kind in EXPRESSION_CASES.items() if kind.is_error_rate]
every_kind = pytest.mark.parametrize("name", EXPRESSION_CASES)


def approx_digits(value, digits=10):
    return approx(value, rel=10.0**-digits, abs=1e-15, nan_ok=True)


@pytest.mark.quick("threshold", "cubic threshold", "one tail")
@every_kind
def test_evalf_subs_and_pickle_preserve_value(name):
    formula, expected = get_expression(name), create_reference(name)(3)
    assert evaluate_at_snr(formula, 3) == approx_digits(expected)
    assert pickle.loads(pickle.dumps(formula)) == formula
    for symbol in sp.symbols("x theta c_ k") if "mean" not in name else sp.symbols("x,"):
        assert float(formula.subs(gamma, symbol).subs(symbol, 3.0)) == approx_digits(expected)


@pytest.mark.quick("quadratic", "sector", "tails")
@pytest.mark.parametrize("name", EXPRESSION_CASES)
def test_simplify_doit_and_cse_preserve_value(name):
    formula, expected = get_expression(name), create_reference(name)(3)
    assert sp.lambdify(gamma, sp.simplify(formula))(3.0) == approx_digits(expected)
    assert sp.lambdify(gamma, formula, cse=True)(3.0) == approx_digits(expected)
    expanded = formula.doit()
    with mpmath.workdps(20):
        assert complex(sp.lambdify(gamma, expanded, "mpmath")(mpmath.mpf(3))) == approx_digits(expected, 7)


@pytest.mark.quick("threshold", "sector", "one tail")
@every_kind
def test_lambdified_formula_handles_edge_snrs(name):
    function = sp.lambdify(gamma, get_expression(name))
    assert function(EDGE_SNRS) == approx_digits(create_reference(name)(EDGE_SNRS))
    assert function(np.empty((0, 2))).shape == (0, 2)
    assert function(0) == approx_digits(create_reference(name)(0))


@pytest.mark.sample(one_in=9)
@pytest.mark.quick("Nakagami", "tails")
@pytest.mark.parametrize("name", EXPRESSION_CASES)
def test_derivatives_match_finite_differences(name):
    formula, x = get_expression(name), sp.Symbol("x")
    first, second = estimate_derivatives(create_reference(name), 3)
    for derivative, expected, digits in (formula.diff(gamma), first, 7), (formula.diff(gamma, 2), second, 5):
        actual = sp.lambdify(gamma, derivative)(np.array([0, 3, np.inf, np.nan]))
        actual = np.broadcast_to(actual, 4)
        assert actual[1] == approx(expected, rel=10.0**-digits, abs=1e-10)
        assert not np.isnan(actual[:3]).any()
        assert not EXPRESSION_CASES[name].is_error_rate or (actual[2] == 0 and np.isnan(actual[3]))
    assert float(formula.subs(gamma, x).diff(x).evalf(subs={x: 3})) == approx_digits(first, 7)
    assert sp.lambdify(gamma, formula.diff(gamma), cse=True)(3.0) == approx_digits(first, 7)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "slope"),
    [
        *((name, -np.inf) for name in ("one tail", "tails", "quadratic", "sectors", "Rayleigh", "Rice", "mean")),
        # At zero SNR the more probable bit is chosen, and a small SNR changes nothing.
        ("two points", 0),
        ("mean with priors", 0),
    ],
)
def test_derivative_at_zero_snr_equals_limit(name, slope):
    assert sp.lambdify(gamma, get_expression(name).diff(gamma))(np.zeros(2)).tolist() == [slope] * 2


#: The kinds for which each operation is unsupported. The tests fail if this table is wrong in either direction.
UNSUPPORTED = {
    "limit at 0": ["cubic", "cubic threshold"],
    "series at 3": ["quadratic", "shaped quadratic", "cubic", "cubic threshold"],
    "series at 0": ["shaped quadratic", "cubic", "mean"],
    "series at oo": ["quadratic", "shaped quadratic", "cubic"],
}


def run_if_supported(operation, name, function):
    """Return ``function()``, or None after checking that an unsupported operation raises with a hint."""
    if name not in UNSUPPORTED.get(operation, ()):
        return function()
    with pytest.raises(NotImplementedError, match=": "):
        function()
    return None


@pytest.mark.sample(one_in=14)
@pytest.mark.quick("sector", "tails")
@pytest.mark.parametrize("name", EXPRESSION_CASES)
def test_limits_match_reference(name):
    for end, value in (0, 0), (sp.oo, np.inf), (3, 3):
        limit = run_if_supported(f"limit at {end}", name, lambda end=end: sp.limit(get_expression(name), gamma, end))
        assert limit is None or float(limit) == approx_digits(create_reference(name)(value)), end


@pytest.mark.sample(one_in=12)
@pytest.mark.quick("tails")
@pytest.mark.parametrize("name", EXPRESSION_CASES)
def test_taylor_series_matches_reference(name):
    series = run_if_supported("series at 3", name, lambda: sp.series(get_expression(name), gamma, 3, 3))
    if series is not None:
        step, (first, second) = sp.Rational(1, 2), estimate_derivatives(create_reference(name), 3)
        expected = create_reference(name)(3) + first * step + second * step**2 / 2
        assert evaluate_at_snr(series.removeO(), 3 + step) == approx_digits(float(expected), 6)


@pytest.mark.quick("branches", "shaped quadratic", "mean")
@pytest.mark.parametrize("name", ERROR_RATES)
def test_low_snr_series_matches_reference(name):
    series = run_if_supported("series at 0", name, lambda: sp.series(get_expression(name), gamma, 0, 2))
    if series is not None:
        # The remainder is of the order γ².
        assert abs(evaluate_at_snr(remove_orders(series), 1e-4) - create_reference(name)(1e-4)) < 2e-8


def remove_orders(series):
    return series.replace(sp.Order, lambda *_: 0)


@pytest.mark.sample(one_in=3)
@pytest.mark.quick("one tail", "Nakagami", "branches")
@pytest.mark.parametrize("name", ERROR_RATES)
def test_high_snr_series_matches_reference(name):
    series = run_if_supported("series at oo", name, lambda: sp.series(get_expression(name), gamma, sp.oo, 5))
    if series is not None:
        snr = 400 if EXPRESSION_CASES[name].channel == "awgn" else 10**5
        assert evaluate_at_snr(remove_orders(series), snr) == approx(create_reference(name)(snr), rel=1e-4, abs=0)


@pytest.mark.quick("linear pieces", "maxima")
@pytest.mark.parametrize(
    "name", [name for name in EXPRESSION_CASES if EXPRESSION_CASES[name].attribute.endswith("llr")]
)
def test_llr_calculus_in_sample_matches_reference(name):
    formula, values = get_expression(name, y).subs(gamma, 3), create_reference(name)
    first, second = estimate_derivatives(lambda sample: values(3, sample), float(SAMPLE), 0.005)
    assert float(formula.diff(y).subs(y, SAMPLE)) == approx_digits(first, 8)
    assert sp.lambdify(y, formula.diff(y, 2))(0.3) == approx(second, abs=1e-7)
    series = sp.series(formula, y, SAMPLE, 2).removeO()
    assert float(series.subs(y, SAMPLE + 1e-3)) == approx_digits(values(3, 0.3) + 1e-3 * first, 8)
    for side in (1, -1):
        assert float(sp.limit(formula / y, y, side * sp.oo)) == approx_digits(values(3, side * 1e12) / (side * 1e12))


@pytest.mark.sample(one_in=4)
@pytest.mark.exhaustive
@pytest.mark.parametrize("name", AWGN_CASES)
def test_autodiff_matches_finite_differences(name, array_library):
    module = importlib.import_module(array_library)
    snrs, values = np.array([0.3, 3, 2000]), create_reference(name)
    function = sp.lambdify(gamma, get_expression(name), array_library)
    if array_library == "jax":
        module.config.update("jax_enable_x64", True)
        actual, derivatives = function(module.numpy.array(snrs)), module.grad(lambda x: function(x).sum())(snrs)
    else:
        tensor = module.tensor(snrs, requires_grad=True)
        actual = function(tensor)
        actual, derivatives = actual.detach(), module.autograd.grad(actual.sum(), tensor)[0]
    assert np.asarray(actual) == approx(values(snrs), rel=1e-10, abs=0)
    expected = [estimate_derivatives(values, snr, step)[0] for snr, step in zip(snrs, (0.002, 0.02, 0.1), strict=True)]
    assert np.asarray(derivatives) == approx(expected, rel=1e-6, abs=0)


@pytest.mark.exhaustive
@pytest.mark.parametrize("level", ["1/3", "-3/2"])
def test_limit_handles_irrational_rate_ratio(level):
    density = sb.derive(sb.Modulation("4pam", priors=[1, 3, 4, 2])).maxlog_llr_pdf()[1]
    assert sp.limit(density.subs(sb.symbols.l, sp.Rational(level)), gamma, 0) == 0


@pytest.mark.exhaustive
def test_series_of_vanishing_density_is_zero():
    density = sb.derive(sb.Modulation("gray", [-1, 0, 5, 7])).maxlog_llr_pdf()[1].subs(sb.symbols.l, 1)
    assert sp.S(remove_orders(sp.series(density, gamma, 0, 1))) == 0


@pytest.mark.exhaustive
def test_shaped_8pam_limits_match_numeric():
    x = sb.Modulation("8pam", priors=[3, 1, 4, 1, 5, 2, 6, 5])
    actual = [float(sp.limit(sb.derive(x).maxlog_ber, gamma, end)) for end in (0, sp.oo)]
    assert actual == approx_digits(sb.ber(x, [-np.inf, np.inf], demodulator="maxlog"))


@pytest.mark.exhaustive
def test_series_and_limits_match_known_values():
    series = sp.series(sb.derive("bpsk").ber, gamma, 0, 2).removeO()
    assert series.coeff(gamma ** sp.Rational(3, 2)) == 1 / (3 * sp.sqrt(sp.pi))
    assert sp.limit(get_expression("branches") * gamma**2, gamma, sp.oo) == sp.Rational(3, 4)
    assert sp.limit(get_expression("threshold"), gamma, sp.oo) == 2 / sp.sqrt(5)
    assert sp.limit(get_expression("cubic threshold"), gamma, sp.oo) == 4 / sp.sqrt(21)
    assert sp.limit(get_expression("one tail") * sp.exp(gamma) * sp.sqrt(gamma), gamma, sp.oo) == 1 / (
        2 * sp.sqrt(sp.pi)
    )
    assert sp.limit(get_expression("sector") / sb.symbols.Q(sp.sqrt(2 * gamma) * sp.sin(sp.pi / 8)), gamma, sp.oo) == 2


@pytest.mark.quick("Rice", "Nakagami", "Rayleigh")
@pytest.mark.parametrize("name", ["Rayleigh", "Nakagami", "Rice", "faded sector", "mean with priors"])
def test_limit_confirms_diversity_order(name):
    order = sb.derive(EXPRESSION_CASES[name].modulation, channel=EXPRESSION_CASES[name].channel).diversity_order
    limit = sp.limit(get_expression(name) * gamma**order, gamma, sp.oo)
    assert float(limit) == approx(create_reference(name)(1e9) * 1e9 ** float(order), rel=1e-6, abs=0)


@pytest.mark.exhaustive
def test_derivatives_and_means_match_known_values():
    x = sp.Symbol("x")
    slope = sb.derive("4pam", channel="rayleigh").ber.subs(gamma, x).diff(x)
    assert float(slope.subs(x, 10)) == approx(-5.578778e-3, rel=1e-6, abs=0)
    d = sb.derive("qpsk", channel="nakagami:2.5")
    assert sp.lambdify(gamma, d.maxlog_ber.diff(gamma))(10) == approx_digits(-2.223003250e-3, 9)
    assert sp.lambdify(gamma, d.asymptote, "mpmath")(1e9) == approx_digits(
        sb.ber("qpsk", 90, channel="nakagami:2.5"), 7
    )
    for cse in (False, True):
        actual = sp.lambdify(gamma, get_expression("mean"), cse=cse)(np.array([0, 5, 10, np.inf, np.nan]))
        assert actual == approx_digits([0.5, 0.1760367149, 0.1193689126, 0, np.nan], 9)
