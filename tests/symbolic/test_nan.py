"""NaN propagates, and a prior of zero gives the correct value."""

import numpy as np
import pytest
import sympy as sp
from support import approx
from support.expression_cases import EXPRESSION_CASES, get_expression

import symber as sb
from symber.symbolic.functions.base import StableFunction
from symber.symbols import gamma, y


def collect_functions():
    """Return one application of each of symber's SymPy functions."""
    formulas = [get_expression(name, y) for name in EXPRESSION_CASES] + [get_expression("cubic threshold").diff(gamma)]
    formulas.append(sb.derive("4pam", free="priors", snr_type="ebn0").llr[0])
    return {type(node): node for formula in formulas for node in formula.atoms(StableFunction)}.values()


@pytest.mark.exhaustive
def test_functions_propagate_nan():
    assert len(collect_functions()) >= 13
    for function in collect_functions():
        for index in range(len(function.args)):
            assert function.func(*function.args[:index], sp.nan, *function.args[index + 1 :]) is sp.nan


@pytest.mark.parametrize("module", ["numpy", "math", "mpmath"])
def test_generated_code_propagates_nan(module):
    priors = sb.derive("4pam", free="priors")
    for formula in (priors.maxlog_llr[0], priors.maxlog_llr[0].diff(y), get_expression("linear pieces", y).diff(y)):
        symbols = sorted(formula.free_symbols, key=str)
        function = sp.lambdify(symbols, formula, module)
        for symbol in symbols:
            assert np.isnan(float(function(*(np.nan if other == symbol else 0.3 for other in symbols)))), symbol


def test_llrs_with_zero_prior_match_known_values():
    d = sb.derive("4pam", free="priors", snr_type="ebn0")
    values = dict(zip(d.parameters, [2, 0, 1, 5], strict=True)) | {gamma: 1, y: sp.Rational(3, 10)}
    assert [float(formula.subs(values)) for formula in d.llr] == approx([2.92177027, -0.93546666], rel=1e-8)


@pytest.mark.exhaustive
@pytest.mark.parametrize("priors", [[2, 0, 1, 5], [0, 1, 2, 3], [1, 0, 0, 2], [0, 0, 1, 3]])
def test_free_priors_may_be_zero(priors):
    d, x = sb.derive("4pam", free="priors", snr_type="ebn0"), sb.Modulation("4pam", priors=priors)
    link = {"snr_db": 0, "snr_type": "ebn0"}
    expected_values = {
        d.llr[1]: sb.llr(x, 0.3, **link)[1],
        d.maxlog_llr[1]: sb.llr(x, 0.3, demodulator="maxlog", **link)[1],
        d.maxlog_ber: sb.ber(x, demodulator="maxlog", **link),
        d.ser: sb.ser(x, **link),
    }
    values = dict(zip(d.parameters, priors, strict=True)) | {gamma: 1, y: 0.3}
    for formula, expected in expected_values.items():
        actual = [
            formula.subs(values),
            formula.evalf(subs=values),
            sp.lambdify(list(values), formula)(*values.values()),
        ]
        assert list(map(float, actual)) == approx([expected] * 3, rel=1e-12)
