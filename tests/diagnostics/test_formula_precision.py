"""The error bound of a checked formula, its limits, complex values, and the detection of decibels."""

import math
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.special import erf, erfc
from support import approx, assert_allclose

import symber as sb
from symber.diagnostics.evaluation import compiled_formula
from symber.diagnostics.user_formula import load_formula
from symber.symbols import Q

g, x = sp.symbols("g x", positive=True)
k = sp.Symbol("k", integer=True)
CANCELLING = "(1 - erf(sqrt(g)))/2"


def assess_precision(formula):
    return load_formula(formula, 2).assess_precision(100)


def evaluate_at_3_db(formula):
    return load_formula(formula, 2).evaluate(np.array([3.0]))[0]


def compute_3pam_ber(snr):
    a, tail = math.sqrt(3 * snr / 4), lambda x: math.erfc(x / math.sqrt(2)) / 2
    A = math.exp(-4 * a**2)
    b = -math.log((math.sqrt(1 + 4 * A) - 1) / (2 * math.sqrt(A))) / (2 * a)
    return (tail(b) + tail(2 * a - b) + tail(b + 2 * a)) / 3


@pytest.mark.parametrize("formula", [CANCELLING, (1 - sp.erf(sp.sqrt(g))) / 2], ids=["text", "sympy"])
def test_evidence_encloses_value_after_complete_cancellation(formula):
    evidence = load_formula(formula, 2).build_evidence(100)
    with mpmath.workdps(30):
        expected = [float(mpmath.erfc(mpmath.mpf(10) ** (mpmath.mpf(db) / 20)) / 2) for db in evidence.snr_db]
    assert evidence.snr_db.tolist() == list(range(-40, 28))
    assert (np.abs(evidence.values - expected) <= evidence.rounding + np.spacing(expected)).all()
    assert (evidence.rounding <= 1e-12 * evidence.values).all()


def test_float64_loss_starts_where_numpy_loses_three_digits():
    snr_db = np.arange(-40, 28)
    root = 10 ** (snr_db / 20)
    expected = snr_db[np.abs((1 - erf(root)) / erfc(root) - 1) > 1e-3][0]
    assert assess_precision(CANCELLING) == (((-40, 27),), (), expected)
    assert assess_precision("erfc(sqrt(g))/2") == (((-40, 27),), (), None)


@pytest.mark.exhaustive
def test_snrs_beyond_precision_limit_are_reported_and_excluded():
    formula = "1/(4*g) + (exp(g) + 1/g - exp(g)) - 1/g"
    # The sum cancels γ / ln 2 bits, which is 28,800 at 43 dB and 36,200 at 44 dB.
    assert assess_precision(formula)[:2] == (((-40, 43),), ((44, 100),))
    evidence = load_formula(formula, 2).build_evidence(100)
    assert_allclose(evidence.values, 10 ** (-evidence.snr_db / 10) / 4, rtol=1e-12)


def test_work_limit_leaves_snrs_unverified(monkeypatch):
    monkeypatch.setattr(compiled_formula, "MAX_WORK", 1)
    assert assess_precision(CANCELLING).verified_db[0][1] < 20
    assert sb.check("bpsk", CANCELLING).verdict == "agrees"


def test_removable_singularity_is_excluded():
    formula = "Q(sqrt(2*g))*(g - 1)/(g - 1)"
    assert assess_precision(formula).unverified_db == ((0, 0),)
    assert sb.check("bpsk", formula).verdict == "agrees"


@pytest.mark.exhaustive
def test_ball_on_branch_cut_has_no_value():
    # The radicand is −4 with an imaginary part that only encloses 0.
    with pytest.raises(ValueError, match="accurately at 0 SNRs"):
        assess_precision("Q(sqrt(g*imag(sqrt(4*exp(1i*pi)))))")


@pytest.mark.exhaustive
def test_rounded_constant_is_tolerated_where_it_cancels():
    formula = 1 - Q(-sp.sqrt(2 * g)) / 3 - 2 / 3 * Q(-sp.sqrt(g) * math.sqrt(2))
    assert sb.check("bpsk", formula).verdict == "agrees"
    assert sb.check("bpsk", formula + 1e-8).verdict != "agrees"


def test_concurrent_evaluation_preserves_precision():
    precision, snr_db = flint.ctx.prec, np.arange(10.0, 27)
    formula = load_formula(CANCELLING, 2)
    with ThreadPoolExecutor(4) as executor:
        results = list(executor.map(formula.evaluate, [snr_db] * 16))
    assert (np.array(results) == formula.evaluate(snr_db)).all()
    assert flint.ctx.prec == precision


@pytest.mark.parametrize(
    ("modulation", "function", "options"),
    [
        ("3pam", compute_3pam_ber, {}),
        ("bpsk", lambda snr: (1 - erf(np.sqrt(snr))) / 2, {}),
        ("bpsk", lambda snr: 0.5 + (erfc(np.sqrt(snr)) - erfc(-np.sqrt(snr))) / 4, {}),
        ("bpsk", lambda snr: np.float32(erfc(np.sqrt(snr)) / 2), {}),
        ("bpsk", lambda snr: np.exp(9 * snr) * erfc(np.sqrt(snr)) / 2 / np.exp(9 * snr), {}),
        ("qpsk", lambda snr: 1 - (1 - erfc(np.sqrt(snr / 2)) / 2) ** 2, {"quantity": "ser"}),
    ],
    ids=["roots", "erf", "theorem 1", "float32", "overflow", "ser"],
)
def test_function_agrees_until_float64_loss(modulation, function, options):
    assert sb.check(modulation, function, **options).verdict == "agrees"
    precision = assess_precision(function)
    assert 9 <= precision.float64_loss_db <= 20
    assert precision.verified_db == ((-40, precision.float64_loss_db - 1),)
    assert sb.check(modulation, lambda snr: 1.001 * function(snr), **options).verdict != "agrees"


@pytest.mark.parametrize(
    "function",
    [
        lambda snr: erfc(np.sqrt(snr)) / 2 + 1e-20,
        lambda snr: max(erfc(np.sqrt(snr)) / 2, 1e-12),
        lambda snr: erfc(np.sqrt(snr)) / 2 if snr <= 10 else 0.0,
        lambda snr: erfc(np.sqrt(snr)) / 2 * max(1, snr / 10.014),
    ],
    ids=["floor", "clamp", "jump", "kink"],
)
def test_function_defect_is_not_attributed_to_rounding(function):
    assert assess_precision(function).unverified_db == ()
    assert sb.check("bpsk", function).verdict != "agrees"


def test_function_error_at_every_snr_is_raised():
    with pytest.raises(ValueError, match="could not convert"):
        sb.check("bpsk", lambda snr: float("a"))


@pytest.mark.parametrize("name", ["EbN0", "e"])
def test_text_sympy_and_functions_detect_decibels_alike(name):
    symbol = sp.Symbol(name)
    functions = {
        "EbN0": lambda EbN0: erfc(np.sqrt(10 ** (EbN0 / 10))) / 2,
        "e": lambda e: math.erfc(10 ** (e / 20)) / 2,
    }
    for formula in f"erfc(sqrt(10**({name}/10)))/2", sp.erfc(sp.sqrt(10 ** (symbol / 10))) / 2, functions[name]:
        assert load_formula(formula, 4).is_in_db
        assert sb.check("qpsk", formula, snr_type="ebn0").verdict == "agrees"


def test_decibels_are_detected_in_merged_sympy_power():
    snr = 10 ** (x / 10)
    assert load_formula(1 / (4 * snr) - 3 / (16 * snr**2), 2).is_in_db
    with pytest.raises(ValueError, match="appears to be in dB"):
        load_formula(Q(sp.sqrt(x * snr)), 2)


@pytest.mark.parametrize(
    ("function", "is_in_db"),
    [
        (lambda snr: (1 - np.sqrt(1 / (1 + 10 ** (-snr / 10)))) / 2, True),
        (lambda snr: 10 ** (-snr / 10) / 4, True),
        (lambda snr: np.exp(-(10 ** (snr / 10))) / 2, True),
        (lambda snr: erfc(snr) / 2, False),
        (lambda snr: np.exp(-snr / 10) / 5, False),
        (lambda snr: 1 / (4 * snr), False),
        (lambda snr: math.erfc(math.sqrt(snr)) / 2, False),
    ],
)
def test_function_unit_is_inferred_from_values(function, is_in_db):
    assert load_formula(function, 2).is_in_db == is_in_db


@pytest.mark.parametrize(
    "expression",
    [
        sp.asinh(g) + sp.acosh(g) + sp.atanh(1 / g) + sp.cbrt(g),
        sp.re(sp.cbrt(-g)) + sp.im(sp.acosh(1 / g)),
        sp.Sum(sp.binomial(2 * k, k) / (4 * g) ** k, (k, 0, 5)),
        sp.Product(1 + g / k, (k, 1, 3)),
        sp.Piecewise((g, (g < 1) | (g >= 3)), (1 / g, (g > 1) & (g <= 2)), (7, True)),
        sp.Min(g, 1) + sp.Max(g, 1),
        sp.hyper([1, sp.S.Half], [3], 1 / (1 + g)) * sp.besseli(0, g) * sp.gamma(g) - sp.besselj(1, g),
        sp.Integral(sp.exp(-g * x) / (1 + x), (x, 1 / g, sp.oo)),
        sp.Derivative(sp.erfc(g), g) ** 2,
    ],
    ids=lambda expression: str(expression)[:30],
)
def test_compiled_expression_matches_evalf(expression):
    expected = expression.doit(integrals=False) if expression.has(sp.Derivative) else expression
    assert evaluate_at_3_db(expression) == approx(float(expected.subs(g, 10**0.3).evalf(20)), rel=1e-12)


@pytest.mark.exhaustive
def test_craig_integral_agrees_until_underflow():
    formula = sp.Integral(sp.exp(-g / sp.sin(x) ** 2), (x, 0, sp.pi / 2)) / sp.pi
    assert sb.check("bpsk", formula).verdict == "agrees"
    assert assess_precision(formula) == (((-40, 27),), (), None)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (sp.Sum(g**-k, (k, 1, sp.oo)), "integer limits"),
        (sp.Integral(sp.exp(-g * x * k), (x, 0, 1), (k, 0, 1)), "single and definite"),
        (sp.oo * sp.sin(g), "must be finite"),
    ],
)
def test_unsupported_expression_is_rejected(expression, message):
    with pytest.raises(ValueError, match=message):
        sb.check("bpsk", expression)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("arsinh(g) + arcosh(g) + artanh(1/g)", math.asinh(10**0.3) + math.acosh(10**0.3) + math.atanh(10**-0.3)),
        ("p = np.arccosh(g)*np.cbrt(-8)", -2 * math.acosh(10**0.3)),
        ("double p = cbrt(-g);", -(10**0.1)),
        ("nthroot(-g, 3)", -(10**0.1)),
        ("real(complex(-g)**(1/3))", 10**0.1 / 2),
        ("p = imag(sqrt(-g));", 10**0.15),
        ("p = np.imag(np.sqrt(-g + 0j))", 10**0.15),
        ("p = np.imag(np.emath.sqrt(-g))", 10**0.15),
        ("from cmath import *\np = abs(sqrt(-g))", 10**0.15),
        ("p = np.real(complex(-g)**(1/3))", 10**0.1 / 2),
        ("f(g) = imag(sqrt(-g + 0im)*im*im)", -(10**0.15)),
    ],
)
def test_inverse_functions_and_complex_values_follow_language(text, expected):
    assert evaluate_at_3_db(text) == approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "text", ["p = abs(np.sqrt(-g))", "double p = fabs(sqrt(-g));", "g -> abs(log(-g))", "p = abs(np.power(-g, 0.5))"]
)
def test_real_function_is_nan_outside_domain(text):
    values, errors = load_formula(text, 2).estimate(np.array([3.0]))
    assert math.isnan(values[0]) and errors[0] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [("abs(cbrt(-g))", "write nthroot"), ("def f(g):\n    return abs((-g)**0.5)", r"write complex\(x\)")],
)
def test_library_dependent_root_is_rejected(text, message):
    with pytest.raises(ValueError, match=message):
        evaluate_at_3_db(text)
