"""Radicals in printed text and in ``Derivation``'s members give the BER and the thresholds of the numeric solver."""

import json
import re

import mpmath
import pytest
import sympy as sp
from support import approx
from support.references.latex_evaluator import LatexEvaluator

import symber as sb
from symber.symbols import A, gamma, z

CASE_CLAUSE = re.compile(r"\$([^$]+)\$ is \$(\d)\$ if \$([^$]+) (\\ge|=) 0\$ and \$([^$]+)\$ otherwise")


def create_modulation(bits, points=None, priors=None):
    return sb.Modulation(sb.Pattern(bits), points=points, priors=priors)


MODULATIONS = {
    "quadratic in w": create_modulation("00110"),
    "cubic in z": create_modulation("0100"),
    "quartic in z": create_modulation("00101"),
    "quartic in t": create_modulation("010010010"),
    "linear with priors": create_modulation("0110", priors=[2, 1, 1, 2]),
    "geometric priors": create_modulation("01110", priors=[1, 2, 4, 8, 16]),
    "named coefficients": create_modulation("01010", priors=[1, 7, 2, 5, 3]),
    "offset lattice": create_modulation("010", [0, 1, 3], [1, 5, 2]),
    "zero priors": create_modulation("00110", priors=[1, 0, 2, 0, 3]),
    "5pam": sb.Modulation("5pam"),
    "hierarchical": sb.Modulation(points=[-2, -1, 1, 2]),
    "6pam with priors": sb.Modulation("6pam", priors=[4, 6, 6, 6, 6, 4]),
    "8pam with priors": sb.Modulation("8pam", priors=[1, 2, 4, 5, 5, 4, 2, 1]),
}


@pytest.fixture(autouse=True)
def high_precision():
    with mpmath.workdps(100):
        yield


def format_single_line(x):
    return " ".join(str(x).split())


def select_positive(values):
    return [value.real for value in map(mpmath.mpc, values) if abs(value.imag) < 1e-40 * value.real]


def parse_page(text, snr_db):
    """Return an evaluator of the page, in which each case distinction is resolved."""
    snr = mpmath.power(10, mpmath.mpf(snr_db) / 10)
    reader = LatexEvaluator(text, snr)
    for name, value, argument, relation, default in CASE_CLAUSE.findall(format_single_line(text)):
        condition = reader.value(argument).real
        is_met = condition == 0 if relation == "=" else condition >= 0
        text += f" ${name} = {value if is_met else default}$"
    return LatexEvaluator(text, snr)


def evaluate_printed_bit(text, snr_db, index):
    """Return the thresholds and the BER of the bit with the subscripts ``index``, from the LaTeX alone."""
    reader, suffix, line = parse_page(text, snr_db), "".join(f"_{bit}" for bit in index), format_single_line(text)
    names = [key for key in reader.definitions if key[0] in ("z", "t", "w") and key[1] and key[1][:-1] == index]
    roots = [reader.value(f"{letter}_{','.join(subscripts)}") for letter, subscripts in names]
    if names and (variable := names[0][0]) != "z":
        formula = re.search(rf"Each \${variable}\$ gives \${{?z = (.*?/2)", line)[1]
        formulas = {formula.replace(r"\pm", sign) for sign in "+-"}
        roots = [LatexEvaluator(f"$x = {f}$", 0, **{variable: root}).value("x") for root in roots for f in formulas]
    if not names:
        subscript = "".join(rf"_\{{{bit}\}}" for bit in index)
        formula = re.search(rf"only positive root of \$h{subscript}\(z\)\$ is (\$.*?\$)", line)[1]
        roots = [LatexEvaluator(formula, 0).value("z")]
    roots = select_positive(roots)
    left = rf"P_\{{{index[0]}\}}" if index else r"P_\{\\mathrm\{b\}\}"
    constant = re.search(rf"{left} &= ([^&]*?) - \\sum_\{{z", line)[1]
    slopes = [mpmath.diff(lambda x: reader.value(f"h{suffix}", x).real, root) for root in roots]
    terms = [mpmath.sign(slope) * reader.value(f"S{suffix}", root) for slope, root in zip(slopes, roots, strict=True)]
    ber = LatexEvaluator(f"$x = {constant}$", 0).value("x") - sum(terms)
    return sorted(float(reader.value(r"\beta", root).real) for root in roots), float(ber.real)


def list_real_thresholds(x, snr_db):
    values = sb.thresholds(x, snr_db)
    return [[y for y in row if y == y] for row in (values if isinstance(values, tuple) else [values])]


@pytest.mark.quick("quartic in z-ber", "hierarchical-ber", "geometric priors-None")
@pytest.mark.parametrize("formula", ["ber", None])
@pytest.mark.parametrize("name", MODULATIONS)
def test_printed_radicals_match_numeric_results(name, formula):
    x = MODULATIONS[name]
    text, bit_count = sb.export(x, "latex", formula=formula), len(x.patterns)
    indices = [(str(bit),) for bit in range(bit_count)] if bit_count > 1 else [()]
    assert "cancel digits at high SNR" in format_single_line(text)
    for snr_db in -3, 3, 12:
        thresholds, bers = zip(*(evaluate_printed_bit(text, snr_db, index) for index in indices), strict=True)
        assert sum(bers) / bit_count == approx(sb.ber(x, snr_db), rel=1e-12)
        for actual, expected in zip(thresholds, list_real_thresholds(x, snr_db), strict=True):
            assert actual == approx(expected, abs=1e-10)


@pytest.mark.quick("quadratic in w", "offset lattice")
@pytest.mark.parametrize("name", MODULATIONS)
def test_real_positions_in_parts_are_thresholds(name):
    for derivation, expected in zip(
        sb.derive(MODULATIONS[name]).bits, list_real_thresholds(MODULATIONS[name], 10), strict=True
    ):
        values = {gamma: sp.Float(10, 100)}
        for symbol, value in derivation.parts.items():
            values[symbol] = value.xreplace(values).evalf(100)
        positions = [complex(value) for symbol, value in values.items() if symbol.name.startswith("y_")]
        assert sorted(y.real for y in positions if abs(y.imag) < 1e-40) == approx(expected, abs=1e-10)


def test_lattice_has_polynomial_and_reduction():
    derivation = sb.derive(create_modulation("0110", [-2, -1, 1, 2]))
    weight = A ** sp.Rational(3, 2)
    assert derivation.polynomial.as_expr() == -weight * z**4 + z**3 + z - weight
    reduced = derivation.reduced.as_expr().subs(derivation.reduced.gen, z + 1 / z)
    assert sp.expand(z**2 * reduced) == derivation.polynomial.as_expr()
    assert derivation.certificate is None


@pytest.mark.parametrize("priors", [None, [2, 1, 5, 1, 2]])
def test_reduction_in_w_factors_polynomial(priors):
    derivation = sb.derive(create_modulation("00110", priors=priors))
    reduced = derivation.reduced.as_expr().subs(sp.Symbol("w"), z - 1 / z)
    assert sp.expand(z**2 * reduced - derivation.polynomial.as_expr()) == 0


def test_unequal_priors_have_certificate():
    derivation = sb.derive(create_modulation("010110", priors=[1, 2, 3, 4, 5, 7]))
    assert (derivation.certificate.group, derivation.certificate.check()) == ("S5", True)
    assert "No radicals." in str(derivation)
    with pytest.raises(sb.NoClosedForm, match="a certificate proves"):
        _ = derivation.parts


@pytest.mark.parametrize(
    ("x", "free", "reason"),
    [
        (create_modulation("010"), "points", "with free points the exponents are symbols"),
        (create_modulation("010", [0, 1, 2**0.5]), (), "fit no lattice of a degree up to 256"),
        (create_modulation("010", [0, 1, 300]), (), "has the degree 300"),
        (create_modulation("010110"), "priors", "with free priors no proof"),
        (create_modulation("010", priors=[1, 0, 1]), (), "does not depend on the sample"),
    ],
    ids=["free points", "no lattice", "degree limit", "free priors", "no threshold"],
)
@pytest.mark.quick("no lattice", "degree limit")
def test_missing_radicals_have_same_reason_in_text_and_error(x, free, reason):
    derivation = sb.derive(x, free=free)
    assert reason in format_single_line(derivation)
    with pytest.raises(sb.NoClosedForm, match=reason):
        _ = derivation.parts


def test_json_has_radicals_of_lattice(run):
    _, record = json.loads(run("derive --points=-2,-1,1,2 --format json"))
    assert (record["solvability"], record["z"], record["certificate"]) == ("radicals", "exp(2*d*gamma*y)", None)
    assert (record["parts"]["A"], record["parts"]["D"]) == ("exp(-2*d**2*gamma)", "8*A**3 + 1")


def test_thresholds_of_mixed_labeling_include_closed_forms():
    reader = parse_page(sb.export("6pam:natural", "latex", formula="thresholds"), 10)
    _, second, third = sb.thresholds("6pam:natural", 10)
    actual = [float(reader.value(rf"\beta_{subscripts}").real) for subscripts in ("1,4", "2,4", "2,5")]
    assert actual == approx([second[1], *third[3:]], abs=1e-12)


def test_central_threshold_is_declared_unshifted():
    text = format_single_line(sb.derive("6pam").formula("ber"))
    assert "For k = 3, the shift is zero." in text
    assert "shift from the n-th off-centre midpoint" in text


def test_subscripts_have_one_explanation():
    formula = sb.derive(sb.Modulation("3pam", priors=[4, 1, 4])).formula("ber", demodulator="maxlog")
    assert format_single_line(formula).count("Subscripts number") == 1
