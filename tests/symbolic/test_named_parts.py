"""``formula``: results in the form of a textbook, in named parts, and with parameters as symbols."""

import pickle
import re

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import GRAY4, GRAY8, approx, assert_allclose, create_shaped_modulation
from support.references.latex_evaluator import COMPLEX128, LatexEvaluator

import symber as sb
from symber import Fading
from symber.model.modulation import as_modulation
from symber.symbolic.builders.description import describe_modulation
from symber.symbolic.formula.indexed import i, make_name
from symber.symbolic.formula.parts import Formula, define
from symber.symbols import Q, gamma, y

SNRS = np.array([-20.0, -3, 8, 17])
TWO_POINTS = sb.Modulation("bpsk", priors=[3, 7])
RECTANGLE = sb.Modulation(
    "natural", np.add.outer([-3, -1, 3, 1.5], [-0.7j, 0.7j]).ravel(), np.outer([1, 2, 4, 3], [1, 2]).ravel()
)


def evaluate_formula(formula):
    return sp.lambdify(gamma, formula)(10 ** (SNRS / 10))


def assert_rates_close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    ("command", "lines"),
    [
        ("bpsk --formula ber", ["P_b = Q(√(2 γ))"]),
        ("qpsk --formula ber --ebn0", ["P_b = Q(√(2 γ))"]),
        ("bpsk --formula llr", ["L(y) = 4 γ y"]),
        ("ook --formula ber", ["P_b = Q(√γ)"]),
        (
            "bpsk --priors 3,7 --formula ber",
            ["P_b = p₀ Q((1 + β) √(2 γ)) + p₁ Q((1 - β) √(2 γ))", "β = ln(p₀/p₁)/(4 γ)", "p₀ = 0.3"],
        ),
        ("16qam --formula ber --demodulator maxlog --ebn0", ["P̃_b = 1/4 [3 Q(a) + 2 Q(3 a) - Q(5 a)]", "a = √(4 γ/5)"]),
        ("bpsk --formula ber --channel rayleigh", ["P_b = (1 - √(γ̄/(1 + γ̄)))/2 = 1/(2 (1 + γ̄ + √(γ̄ (1 + γ̄))))"]),
        ("qam --formula ser", ["P_s = 4 (1 - 1/√M) Q(a) - 4 (1 - 1/√M)² Q²(a)", "is the SER of M-QAM,"]),
        ("psk --formula ser --channel rayleigh", ["(sin² θ)/(sin² θ + γ̄ sin²(π/M))", "of M-PSK in Rayleigh fading"]),
        ("qam --formula ber --channel rayleigh", ["w_i (1 - μ_i) =", "μ_i = √(c_i/(c_i + 1))"]),
        (
            "16qam --formula ber --demodulator maxlog --free phase",
            [
                "P̃_b = 1/16 Σ_(n=1)⁴ [Q(a u_n) + Q(a (2 - u_n)) +",
                "- Q(a (v_n + 2))] where",
                "v_n = 3 cos φ - s_n sin φ",
            ],
        ),
        ("16qam --formula ber --channel rayleigh", ["The max-log BER has a closed form."]),
        ("8pam:natural --formula ber --demodulator maxlog", ["the max-log BER of 8-PAM with natural labeling"]),
        ("-M 4 --labeling 0,3,1,2 --formula ber --demodulator maxlog", ["of 4-PAM with the labels 0 3 1 2"]),
        ("16qam --formula ber --demodulator maxlog --iq-gain-db 1", ["g = 10^(1/40)"]),
        ("bpsk --formula ber --channel nakagami:2.5", ["P_b = 1/2 I(m/(m + γ̄); m, 1/2)", "m = 2.5 is the Nakagami"]),
        ("bpsk --formula ber --channel rice:5 --branches 2", ["L (1 + K)", "K = 5 is the Rice factor", "L = 2 is"]),
        ("16qam --formula ber --channel rice:5", ["the modified Bessel function", "the Gaussian Q-function"]),
        ("qpsk --formula ber --ebn0 --code-rate 3/4", ["P_b = Q(√(2 R_c γ))", "R_c = 3/4 is the code rate"]),
        ("--points=-1,-0.5,0.2,1 --formula ser", ["P_s = 1/2 [Q(0.25 a) + Q(0.35 a) + Q(0.4 a)]"]),
        ("16qam --formula ser --channel rayleigh", ["the mean of Q(√(2 u G))", "Q is the Gaussian Q-function"]),
        (
            "4pam --priors 1,3,3,1 --formula ber --demodulator maxlog",
            ["1/8 [3 Q(a) + Q(3 a) + 3 Q(b̃ - a) + 3 Q(b̃ + a) + Q(3 a - b̃)", "a = √(2 γ/3)", "b̃ = 2 a + (ln 3)/(2 a)"],
        ),
        ("16qam --formula llr", ["L₁(y) = Λ(-γ (y + d)², -γ (y - d)²) - Λ(-γ (y + 3 d)², -γ (y - 3 d)²)"]),
        ("16qam --formula llr-pdf", ["-4 ≤ l/a² < 4", "N(2, 2) + N(6, 2)"]),
        ("4pam --formula thresholds --order 4", ["u₁,₃ = 1 + A - A² + A³ - 2 A⁴ + O(A⁵)"]),
        ("16qam --formula ser --channel nakagami:2 --free m --free points", ["m is the Nakagami", "s₁, s₂, s₃ and s₄"]),
    ],
)
def test_derive_prints_textbook_form(run, command, lines):
    text = " ".join(run(f"derive {command}").split())
    assert [line for line in lines if line not in text] == []
    assert not re.search(r"\d{12}|√1\b", text)


def test_integral_is_not_called_closed_form(run):
    assert "closed form" not in run("derive 16qam --formula ber --channel rice:5")


def test_gray_8pam_cubic_is_solved_once():
    text = sb.export("8pam", "text", formula="ber")
    assert text.count("∛") == 1
    assert text.index("T₁ =") < text.index("V₁ =") < text.index("T₂ =") < text.index("∛")
    f = sb.derive("8pam").formula("ber")
    assert len(sp.latex(f.expr) + "".join(map(sp.latex, f.where.values()))) < 6000


def test_simple_expressions_are_plain():
    assert sb.derive("bpsk").ber == Q(sp.sqrt(2 * gamma))
    assert sb.derive("ook").ber == Q(sp.sqrt(gamma))
    assert sb.derive("bpsk").llr == (4 * gamma * y,)
    a = sp.sqrt(4 * gamma / 5)
    assert sb.derive("16qam", snr_type="ebn0").maxlog_ber == (3 * Q(a) + 2 * Q(3 * a) - Q(5 * a)) / 4
    assert sb.derive(TWO_POINTS).thresholds == {1: sp.log(sp.Rational(3, 7)) / (4 * gamma)}


def test_formulas_match_known_values():
    assert float(sb.derive(sb.Modulation(GRAY4, [0, 1, 2, 3])).ber.subs(gamma, 10)) == approx(8.708308389e-2, rel=1e-9)
    assert float(sb.derive(TWO_POINTS).ber.subs(gamma, 1)) == approx(7.004944841e-2, rel=1e-9)
    assert len(sb.derive(TWO_POINTS).ber.atoms(Q)) == 2
    single = sb.Modulation("gray", np.exp(2j * np.pi * np.arange(8) / 8).astype(np.complex64))
    assert sb.derive(single).ber == sb.derive("8psk").ber


CLOSED_FORM_CASES = {
    "two points": sb.Modulation("natural", [2.5, -1], [1, 4], qam=True),
    "OOK with priors": sb.Modulation("ook", priors=[2, 1]),
    "two of four sent": sb.Modulation(GRAY4, priors=[0, 1, 0, 3]),
    "offset": sb.Modulation(GRAY8, range(8)),
    "shaped with an offset": sb.Modulation(sb.Labeling("agc", M=4), [1, 2, 3, 4], [1, 3, 3, 1]),
    "three cubics": sb.Modulation(sb.Labeling("agc", M=8)),
    "shaped": create_shaped_modulation(GRAY4, 0.1, qam=True),
    "rectangle": sb.Modulation("8x4qam"),
}


@pytest.mark.quick("two of four sent", "OOK with priors")
@pytest.mark.parametrize("name", CLOSED_FORM_CASES)
def test_closed_forms_match_numeric(name):
    x, link = CLOSED_FORM_CASES[name], {"snr_type": "ebn0", "code_rate": 0.75}
    d, expected = sb.derive(x, **link), sb.ber(x, SNRS, **link)
    assert_rates_close(evaluate_formula(d.ber), expected)
    text = sb.export(d, "latex", formula="ber")
    assert_rates_close(
        [LatexEvaluator(text, np.complex128(snr), COMPLEX128).value("P_b").real for snr in 10 ** (SNRS / 10)], expected
    )
    actual = [
        float(threshold.subs(gamma, 100))
        for bit in np.atleast_1d(d.formula("thresholds").doit())
        for threshold in bit.values()
    ]
    assert actual == approx(np.hstack(sb.thresholds(x, 20, **link)), rel=1e-12, abs=1e-15)


def inline_parts(expression, where):
    """Inline the parts as a user would, with only ``subs`` and ``doit``."""
    for name, part in reversed(where.items()):
        expression = expression.subs(name, part)
    return expression.doit()


MODULATIONS = {
    "BPSK": "bpsk",
    "two points": TWO_POINTS,
    "16-QAM": "16qam",
    "a cubic": sb.Pattern(60, M=8),
    "hidden points": sb.Modulation(GRAY4, priors=[9, 1, 2, 5]),
    "two axes": RECTANGLE,
}


@pytest.mark.quick("ber-maxlog-16-QAM", "llr-exact-BPSK", "ber-exact-BPSK")
@pytest.mark.parametrize("name", MODULATIONS)
@pytest.mark.parametrize(
    ("quantity", "demodulator"),
    [("ber", "exact"), ("ber", "maxlog"), ("ser", "exact"), ("llr", "exact"), ("llr", "maxlog")],
)
def test_inlined_parts_equal_flat_formula(name, quantity, demodulator):
    d = sb.derive(MODULATIONS[name])
    f, attribute = d.formula(quantity, demodulator=demodulator), "maxlog_" * (demodulator == "maxlog") + quantity
    assert pickle.loads(pickle.dumps(f)).where == f.where
    assert f.doit() == getattr(d, attribute)
    if any(part.has(sp.Equality) for part in f.where.values()):
        assert float(f.doit().subs(gamma, 10)) == approx(sb.ber(MODULATIONS[name], 10), rel=1e-12)
        return
    for index, (part, value) in enumerate(f.where.items()):
        assert not value.has(*list(f.where)[index:]), part
    short, flat = (np.atleast_1d(np.array(e, dtype=object))[-1] for e in (f.expr, f.doit()))
    sample = mpmath.mpc(0.3, -0.8) if flat.has(sp.im) else mpmath.mpf(0.3)
    actual, expected = (
        sp.lambdify((gamma, y), e, "mpmath")(mpmath.mpf(3), sample) for e in (inline_parts(short, f.where), flat)
    )
    assert complex(actual) == approx(complex(expected), rel=1e-12, abs=0)


@pytest.mark.exhaustive
def test_implicit_threshold_satisfies_equation():
    f = sb.derive("16pam").formula("thresholds")
    (equation,) = (part for part in f.where.values() if part.has(sp.Equality))
    beta, others = f.expr[3][13], {name: part for name, part in f.where.items() if part is not equation}
    residual = inline_parts(equation(3, 13).lhs.subs(beta, y), others).subs(gamma, 30)
    root = sb.thresholds("16pam", 10 * np.log10(30))[3][6]
    assert abs(residual.subs(y, root)) < 1e-8 < abs(residual.subs(y, root + 1e-3))


def test_jupyter_repr_contains_equation():
    f = sb.derive("16qam").formula("ber")
    assert f._repr_latex_().startswith("$$\n\\begin{aligned}\nP_{\\mathrm{b}} &= \\frac{1}{4}")
    assert f._repr_markdown_().count("$$") == 4


def evaluate_printed(d, formula, demodulator, left, *arguments):
    """Parse the printed LaTeX and evaluate it at γ = 3, with the modulation's values for the free symbols."""
    parameters = {re.sub(r"(?<=[sp])(?=\d)", "_", symbol.name): float(value) for symbol, value in d.parameters.items()}
    text = sb.export(d, "latex", formula=formula, demodulator=demodulator)
    return (
        LatexEvaluator(text, 3.0, COMPLEX128, points=d.modulation.labeling.M, **parameters).value(left, *arguments).real
    )


@pytest.mark.quick(
    "8psk-K-Rayleigh fading-Rice fading, K = 4", "8psk-m-Nakagami fading, m = 2-Nakagami fading, m = 0.7"
)
@pytest.mark.parametrize(
    ("free", "channel", "other"),
    [
        ("m", Fading(m=2), Fading(m=0.7)),
        ("m", Fading(branches=2), Fading(m=2.5, branches=2)),
        ("K", Fading(), Fading(K=4)),
        ("K, branches", Fading(K=1), Fading(K=0, branches=3)),
        (["branches"], Fading(), Fading(branches=4)),
        (("m", "branches"), Fading(m=3), Fading(m=1.5, branches=3)),
    ],
    ids=str,
)
@pytest.mark.parametrize("x", ["16qam", "8psk"])
def test_free_channel_parameters_match_numeric(x, free, channel, other):
    d = sb.derive(x, channel=channel, free=free)
    original, changed = (
        {s: {"m": c.m, "K": c.K, "L": c.branches}[s.name] for s in d.parameters} for c in (channel, other)
    )
    assert {symbol: float(value) for symbol, value in d.parameters.items()} == original
    expected_values = {
        "maxlog_ber": sb.ber(x, SNRS, demodulator="maxlog", channel=other),
        "ser": sb.ser(x, SNRS, channel=other),
    }
    expected_values |= {"ber": sb.ber(x, SNRS, channel=other)} if x == "16qam" else {}
    for name, expected in expected_values.items():
        formula, digits = getattr(d, name), 1e-10 if x == "16qam" else 1e-8
        assert formula.free_symbols == {gamma, *original}
        assert_allclose(evaluate_formula(formula.subs(changed)), expected, rtol=digits, atol=0)
        actual = sp.lambdify([gamma, *changed], formula)(10 ** (SNRS / 10), *changed.values())
        assert_allclose(actual, expected, rtol=digits, atol=0)
    assert evaluate_printed(d, "ser", "exact", "P_s") == approx(sb.ser(x, 10 * np.log10(3), channel=channel), rel=1e-8)


@pytest.mark.sample(one_in=2)
@pytest.mark.exhaustive
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", ["m", "K"])
def test_channel_derivatives_match_finite_differences(name, demodulator):
    d = sb.derive("16qam", channel=Fading(**{name: 2}), free=name)
    ((symbol, value),), step = d.parameters.items(), 0.01
    formula = d.ber if demodulator == "exact" else d.maxlog_ber
    near = [sb.ber("16qam", 10, demodulator=demodulator, channel=Fading(**{name: 2 + n * step})) for n in range(-2, 3)]
    expected_values = np.dot([[1, -8, 0, 8, -1], [-1 / step, 16 / step, -30 / step, 16 / step, -1 / step]], near) / (
        12 * step
    )
    actual = [sp.lambdify((gamma, symbol), formula.diff(symbol, order))(10, 2) for order in (1, 2)]
    assert actual == approx(expected_values, rel=1e-6, abs=0)
    assert float(formula.diff(symbol).evalf(9, subs={gamma: 10, symbol: value})) == approx(
        expected_values[0], rel=1e-6, abs=0
    )
    assert sp.limit(d.maxlog_ber, gamma, sp.oo) == 0


def test_asymptote_in_free_m_matches_numeric():
    d = sb.derive("16qam", channel="nakagami:2", free="m")
    assert d.diversity_order == next(iter(d.parameters))
    actual = sp.lambdify((gamma, d.diversity_order), d.asymptote)(1e9, 1.5)
    assert actual == approx(sb.ber("16qam", 90, demodulator="maxlog", channel="nakagami:1.5"), rel=1e-6, abs=0)


@pytest.mark.sample(one_in=4)
@pytest.mark.quick("points-points0-None-awgn")
@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
@pytest.mark.parametrize(
    ("free", "points", "priors"),
    [
        ("points", [-40, -20, 20, 40], None),
        ("priors", None, [9, 1, 2, 5]),
        ("points,priors", [-1, 0, 0.4, 3], [1, 5, 2, 2]),
    ],
)
def test_free_points_and_priors_match_numeric(free, points, priors, channel):
    """The first is hierarchical 16-QAM. In the second, a falling SNR hides two points."""
    link, other = {"snr_type": "ebn0", "channel": channel}, sb.Modulation(GRAY4, points, priors, qam=True)
    d = sb.derive("16qam", free=free, **link)
    changed = dict(zip(d.parameters, [*(points or ()), *(priors or ())], strict=True))
    assert_rates_close(evaluate_formula(d.maxlog_ber.subs(changed)), sb.ber(other, SNRS, demodulator="maxlog", **link))
    assert_rates_close(
        sp.lambdify([gamma, *changed], d.ser)(10 ** (SNRS / 10), *changed.values()), sb.ser(other, SNRS, **link)
    )
    if channel == "awgn":
        for kind, formulas in ("exact", d.llr), ("maxlog", d.maxlog_llr):
            actual = sp.lambdify([y, gamma, *changed], formulas)(0.3 - 0.8j, 10, *changed.values())
            assert_rates_close(actual, sb.llr(other, 0.3 - 0.8j, 10, snr_type="ebn0", demodulator=kind))
    other_derived = sb.derive(other, free=free, **link)
    expected = sb.ber(other, 10 * np.log10(3), demodulator="maxlog", **link)
    assert evaluate_printed(other_derived, "ber", "maxlog", r"\tildeP_b") == approx(expected, rel=1e-9, abs=0)


@pytest.mark.exhaustive
@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
def test_prior_derivative_matches_finite_difference(channel):
    d, step = sb.derive(sb.Modulation(GRAY4, priors=[9, 1, 2, 5]), free="priors", channel=channel), 1e-4
    first = next(iter(d.parameters))
    near = [sb.ser(sb.Modulation(GRAY4, priors=[9 + n * step, 1, 2, 5]), 6, channel=channel) for n in (-1, 1)]
    actual = sp.lambdify([gamma, *d.parameters], d.ser.diff(first))(10**0.6, 9, 1, 2, 5)
    assert actual == approx((near[1] - near[0]) / (2 * step), rel=1e-6, abs=0)


@pytest.mark.exhaustive
@pytest.mark.parametrize("free", ["points", "priors"])
def test_distinct_axes_have_separate_symbols(free):
    d = sb.derive(RECTANGLE, free=free, snr_type="ebn0")
    assert len(d.parameters) == 6
    assert_rates_close(evaluate_formula(d.ser.subs(d.parameters)), sb.ser(RECTANGLE, SNRS, snr_type="ebn0"))


def test_two_free_points_have_exact_ber():
    d = sb.derive("bpsk", free=["points", "priors"])
    actual = evaluate_formula(d.ber.subs(dict(zip(d.parameters, [1, 4, 5, 2], strict=True))))
    assert_rates_close(actual, sb.ber(sb.Modulation("natural", [1, 4], [5, 2]), SNRS))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.derive("4pam", free="m"), "fading channel"),
        (lambda: sb.derive("4pam", free="m", channel="rice:2"), "either Nakagami or Rice"),
        (lambda: sb.derive("4pam", free=["m", "K"], channel="rayleigh"), "either Nakagami or Rice"),
        (lambda: sb.derive("4pam", free="levels"), "unknown free parameter"),
        (lambda: sb.derive("8psk", free="points"), "two-dimensional"),
        (lambda: sb.derive("32pam", free="priors"), "limited to 16"),
        (lambda: sb.derive(sb.Modulation(GRAY4, [-1, 0, 0, 1]), free="points"), "all differ"),
        (lambda: sb.derive("4pam", free="points").bits[0].polynomial, "no threshold polynomial"),
        (lambda: sb.derive("4pam", free="points").merges, "requires numeric points and priors"),
        (lambda: sb.export("4pam", "c", free="points"), "free does not apply"),
        (lambda: sb.derive("4pam").formula("ser", demodulator="maxlog"), "does not apply"),
    ],
)
def test_invalid_free_parameters_raise(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_formula_export_equals_modulation_export():
    settings = {"snr_type": "ebn0", "channel": "rayleigh"}
    formula = sb.derive("16qam", **settings).formula("ber", demodulator="maxlog")
    expected = sb.export("16qam", "latex", formula="ber", demodulator="maxlog", label="eq:ber", **settings)
    assert sb.export(formula, "latex", label="eq:ber") == expected
    with pytest.raises(ValueError, match="channel does not apply"):
        sb.export(formula, "latex", channel="awgn")
    with pytest.raises(ValueError, match="made from a modulation"):
        sb.export(formula, "c")


@pytest.mark.quick("4pam")
@pytest.mark.parametrize("x", ["4pam", "16qam:natural", sb.Modulation("gray", [-1, -0.36, 0.3, 1])], ids=str)
def test_explicit_four_point_density_matches_numeric(x):
    formula, levels = sb.derive(x).formula("llr-pdf"), np.linspace(-30.1, 30.3, 41)
    for sent in (0, 1):
        for bit, density in enumerate(formula.expr[sent]):
            inlined = density.subs(list(formula.where.items())[::-1]).subs(gamma, 2)
            expected = sb.llr_pdf(x, levels, 10 * np.log10(2), sent=sent, demodulator="maxlog")[:, bit]
            assert sp.lambdify(sb.symbols.l, inlined)(levels) == approx(expected, rel=1e-10)


@pytest.mark.exhaustive
def test_density_takes_one_sided_limit_at_jump():
    density = sp.lambdify((gamma, sb.symbols.l), sb.derive("64qam").maxlog_llr_pdf()[0])
    below, at, above = density(42, np.add.outer([-1e-9, 0, 1e-9], np.arange(-48, 49, 8)))
    assert (np.isclose(at, below, 1e-7, 0) | np.isclose(at, above, 1e-7, 0)).all()


@pytest.mark.quick("64qam")
@pytest.mark.parametrize("x", ["64qam", sb.Modulation("4pam", priors=[1, 2, 2, 1])], ids=str)
def test_document_defines_symbols_once(x):
    assert len(re.findall(r"\bA = e", sb.export(x, "text"))) == 1


def test_formula_rejects_conflicting_definitions():
    first, second = define(make_name("q", i), i), define(make_name("q", i), 2 * i)
    assert Formula([], make_name("q", 3), [first, first]).doit() == 3
    with pytest.raises(AssertionError, match="two meanings"):
        Formula([], make_name("q", 3), [first, second])


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ("ook", "of OOK"),
        ("qpsk", "of QPSK with Gray labeling"),
        ("qpsk:natural", "of QPSK with the given labeling"),
        ("8x4qam:natural", r"of $8 \times 4$-QAM with non-Gray labeling"),
        ("6pam", "of 6-PAM with Gray labeling (3-bit labels 001 011 010 110 111 101)"),
        (sb.Pattern("0110"), "of 4-PAM with the pattern $[0, 1, 1, 0]$"),
        (sb.Modulation(GRAY4, [0, 1, 2, 3], [1, 2, 3, 4]), "of 4-PAM (offset, shaped) with Gray labeling"),
    ],
)
def test_description_names_points_and_labels(x, expected):
    assert describe_modulation(as_modulation(x), None, None, with_labels=True) == expected
