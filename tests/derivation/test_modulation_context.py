"""A printed formula names its modulation, and defines every symbol that it uses."""

import re

import numpy as np
import pytest
from support import approx
from support.references.latex_evaluator import COMPLEX128, LatexEvaluator, extract_equations

import symber as sb

UNEQUAL = sb.Modulation(points=[-1, -0.36, 0.3, 1])
SHAPED = sb.Modulation("16qam", priors=[1, 2, 2, 1])


def format_formula(x, quantity, **options):
    return " ".join(str(sb.derive(x).formula(quantity, **options)).split())


@pytest.mark.parametrize("quantity", ["ber", "thresholds", "llr", "llr-pdf"])
def test_formula_names_modulation(quantity):
    assert "of 16-QAM with Gray labeling" in format_formula("16qam", quantity)
    assert "of 4-PAM with the pattern [0, 1, 1, 0]" in format_formula(sb.Pattern("0110"), quantity)


@pytest.mark.parametrize("quantity", ["ber", "ser", "thresholds", "llr"])
def test_formula_lists_unequal_levels_and_priors(quantity):
    assert "s = [-1, -0.36, 0.3, 1]" in format_formula(UNEQUAL, quantity)
    assert "p = [1/6, 1/3, 1/3, 1/6]" in format_formula(SHAPED, quantity)
    two_points = format_formula(sb.Modulation("ook", priors=[1, 3]), quantity)
    assert "p₀ = 1/4 and p₁ = 3/4" in two_points
    assert "p₂" not in two_points


def test_formula_defines_offset_levels_only():
    assert "level" not in format_formula("4pam", "ber") + format_formula("bpsk", "ber")
    assert "s_i = 2 i - 2 is the level" in format_formula(sb.Modulation(points=[0, 1, 2, 3]), "ber")


def test_cubic_precedes_solution_in_evaluation_order():
    text = format_formula(sb.Pattern(102, 8), "ber")
    cubic = text.index("x³ - T x² + A U x - A³ V = 0, and")
    names = "T", "U", "V", "C", "D", "W", "v₃", "R", "S", "v₂", "v₁", "b_k"
    offsets = [cubic, *(re.search(f" {name} = (?!0)", text).start() for name in names)]
    assert offsets == sorted(offsets)


def test_printed_roots_solve_printed_cubic():
    reader = LatexEvaluator(sb.export(sb.Pattern(85, 8), "latex", formula="thresholds"), 10.0, COMPLEX128)
    A, T, U, V, *roots = map(reader.value, ["A", "T", "U", "V", "v_1", "v_2", "v_3"])
    assert np.poly(np.multiply(roots, [A**2, A, 1])) == approx([1, -T, A * U, -(A**3) * V], rel=1e-12)


def test_implicit_threshold_prints_as_zero_sum():
    assert re.match(r"Σ.* = 0 where", format_formula(sb.Pattern(46, 8), "thresholds"))
    assert "ℓ = [0, 0, 1, 0, 1, 1, 1, 0]" in format_formula(sb.Pattern(46, 8), "ber")


MODULATIONS = {
    "3pam": "3pam",
    "6pam": "6pam",
    "16qam": "16qam",
    "8pam": "8pam",
    "8pam:natural": "8pam:natural",
    "ook": sb.Modulation("ook", priors=[1, 3]),
    "shaped": SHAPED,
    "quadratic": sb.Pattern("010101"),
    "odd cubic": sb.Pattern("0110110"),
    "pattern": sb.Pattern(102, 8),
}


@pytest.mark.quick("3pam", "ook")
@pytest.mark.parametrize("name", MODULATIONS)
def test_printed_latex_evaluates_to_numeric_result(name):
    x, snr_db, y = MODULATIONS[name], 10, 0.3
    documents = {quantity: sb.export(x, "latex", formula=quantity) for quantity in ("ber", "thresholds", "llr")}
    ber, thresholds, llr = (LatexEvaluator(text, 10.0, COMPLEX128, y=y) for text in documents.values())
    assert ber.evaluate_first() == approx(sb.ber(x, snr_db), rel=1e-10)
    expected_thresholds = sb.thresholds(x, snr_db)
    last = np.hstack(expected_thresholds)[-1]
    (left, _), *_ = extract_equations(documents["thresholds"])
    if "k" in left:
        bits = sb.derive(x).bits
        value = thresholds.value(left.replace("j", str(len(bits) - 1)).replace("k", str(max(bits[-1].thresholds))))
    else:
        names = [left for left, _ in extract_equations(documents["thresholds"]) if left.startswith(r"\beta")]
        value = min(map(thresholds.value, names), key=lambda value: abs(value - last))
    assert value == approx(last, rel=1e-10)
    (left, _), *_ = extract_equations(documents["llr"])
    assert llr.value(left.replace("j", "0"), y) == approx(sb.llr(x, complex(y), snr_db)[0], rel=1e-10)


@pytest.mark.parametrize("x", ["16qam", "64qam"])
def test_notebook_displays_long_formula_as_named_parts(x):
    derivation = sb.derive(x)
    assert derivation.ber._repr_latex_() == derivation.formula("ber")._repr_latex_()
    assert len(derivation.ber._repr_latex_()) < 3000
    assert "where" not in derivation.maxlog_ber._repr_latex_()
