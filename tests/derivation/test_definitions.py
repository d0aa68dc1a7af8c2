"""The definition of a symbol in a "where" sentence matches its value."""

import numpy as np
import sympy as sp
from scipy import stats
from support import approx

import symber as sb
from symber.symbols import gamma, y


def get_definition(formula, name):
    (value,) = (value for symbol, value in formula.where.items() if symbol.name == name)
    return value


def format_single_line(formula):
    return " ".join(str(formula).split())


def test_craig_integrand_is_moment_generating_function():
    formula = sb.derive("psk", channel="rice").formula("ser")
    assert "Ψ(u) is the mean of e^(-uG) over the power gain G" in format_single_line(formula)
    (K,) = get_definition(formula, "Psi").free_symbols
    expected = stats.ncx2(2, 2 * 2.5, scale=1 / 7).expect(lambda gain: np.exp(-3 * gain))
    assert float(get_definition(formula, "Psi")(3).subs(K, 2.5)) == approx(expected)


def test_run_length_matches_bit_pattern():
    derivation = sb.derive("psk")
    assert "T_j = min(M/2, 2^(-j) M) is the number of points over which a bit keeps" in format_single_line(
        derivation.formula("ber")
    )
    (M,), run_length = derivation.parameters, get_definition(derivation.formula("ber"), "T")
    for bit, pattern in enumerate(sb.Modulation("16pam").patterns):
        assert run_length(bit).subs(M, 16) == 16 // np.count_nonzero(pattern.bits != np.roll(pattern.bits, 1))


def test_energy_includes_both_axes():
    formula = sb.derive(sb.Modulation(points=[-1, "-0.36", "0.3", 1], qam=True)).formula("ser")
    assert "the mean energy of a symbol before scaling" in format_single_line(formula)
    assert float(get_definition(formula, "E")) == approx(2 * np.mean(np.square([-1, -0.36, 0.3, 1])))


def test_point_metric_includes_prior():
    x = sb.Modulation("8pam", priors=[1, 2, 3, 4, 5, 6, 7, 9])
    formula = sb.derive(x).formula("llr", demodulator="maxlog")
    assert "the log-probability of a point up to a common term" in format_single_line(formula)
    metrics = [
        get_definition(formula, "lambda")(point, y).subs([*formula.where.items()][::-1]) for point in range(1, 9)
    ]
    actual = np.array(sp.lambdify((gamma, y), metrics)(2.0, 0.3))
    expected = np.log(x.priors) - 2.0 * (0.3 - np.sort(x.symbols)) ** 2
    assert np.ptp(actual - expected) < 1e-12


def test_repr_latex_escapes_percent_sign():
    assert r"within 1\% from" in sb.derive("16qam").formula("asymptote")._repr_latex_()
