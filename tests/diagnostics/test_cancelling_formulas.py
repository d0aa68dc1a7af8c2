"""Correct closed forms agree although they cancel thousands of digits, and the same with one wrong sign do not."""

import itertools

import pytest
import sympy as sp

import symber as sb
from symber.diagnostics.user_formula import load_formula
from symber.paper import notation
from symber.paper.transcription import SOLVED_ROWS, THEOREM_6
from symber.symbolic.constellation.lattice import d
from symber.symbolic.roots.log_root import LogRoot
from symber.symbols import A, Q, gamma, t

THREE_PAM = "a=sqrt(3*g/4); A=exp(-4*a^2); b=-log((sqrt(1+4*A)-1)/(2*sqrt(A)))/(2*a); P=(Q(b)+Q(2*a-b)+Q(b+2*a))/3"


def list_symmetric_classes():
    """Negation preserves the BER, so each class is represented by the symmetric pattern that starts with 0."""
    for point_count in range(3, 9):
        for rest in itertools.product("01", repeat=point_count - 1):
            bits = "0" + "".join(rest)
            if "1" in bits and bits[::-1] in (bits, bits.translate(str.maketrans("01", "10"))):
                yield bits


def substitute(expression, values):
    """Substitute without evaluation, since SymPy would spend minutes on the signs of nested radicals."""
    with sp.evaluate(False):
        return expression.xreplace(values)


def build_theorem_1(bits, upper_thresholds):
    """Return (9), for the thresholds above the centre by their k. Its 1/2 is the error rate of a constant decision."""
    bits, point_count = [int(bit) for bit in bits], len(bits)
    spacing = sp.sqrt(sp.Rational(3, point_count**2 - 1))
    terms = [sp.Rational(sum(bit != bits[0] for bit in bits), point_count)]
    with sp.evaluate(False):
        thresholds = upper_thresholds | {point_count - k: -value for k, value in upper_thresholds.items()}
        for k, (i, bit) in itertools.product(range(1, point_count), enumerate(bits, 1)):
            if weight := (bits[k] - bits[k - 1]) * (1 - 2 * bit):
                threshold = sp.S.Zero if 2 * k == point_count else thresholds[k]
                distance = threshold - (2 * i - point_count - 1) * spacing
                terms.append(sp.Rational(weight, point_count) * Q(distance * sp.sqrt(2 * gamma)))
        return sp.Add(*terms)


def build_roots_form(bits, has_wrong_sign=False):
    values = {}
    for name, value in sb.derive(sb.Pattern(bits)).parts.items():
        if name.name.startswith("beta"):
            value = value.replace(LogRoot, lambda root: LogRoot(root).expand_definition(root))
        values[name] = substitute(value, values)
    thresholds = {int(name.name[5:]): value for name, value in values.items() if name.name.startswith("beta")}
    formula = build_theorem_1(bits, thresholds)
    if has_wrong_sign:
        with sp.evaluate(False):
            return sp.Add(*formula.args[:-1], -formula.args[-1])
    return formula


def build_theorem_6(row, has_wrong_sign=False):
    pattern = sb.Pattern(row["representative"], 8)
    signs = notation.get_bipolar_values(pattern)
    values = {d: 1 / sp.sqrt(21), A: sp.exp(-8 * gamma / 21)}
    for name in notation.T, notation.C, notation.D:
        sign = -1 if has_wrong_sign and name == notation.T else 1
        values[name] = substitute(sign * THEOREM_6[name.name].xreplace(signs), values)
    with sp.evaluate(False):
        values[notation.B] = sp.Pow(substitute(THEOREM_6["radicand"], values | signs), sp.Rational(1, 3))
    roots = [substitute(root, values | signs) for root in THEOREM_6["roots"]]
    thresholds = {k: substitute(THEOREM_6["f"], values | {t: roots[n - 1]}) for k, n in row["roots"]}
    return pattern, build_theorem_1(pattern.bits, thresholds)


def assert_agrees_at_every_snr(modulation, formula):
    assert sb.check(modulation, formula).verdict == "agrees"
    precision = load_formula(formula, 0).assess_precision(100)
    assert precision.unverified_db == ()
    return precision


def test_check_accepts_3pam_roots_as_text():
    assert_agrees_at_every_snr("3pam", THREE_PAM)


@pytest.mark.exhaustive
def test_check_accepts_theorem_6_for_pattern_102():
    pattern, formula = build_theorem_6(SOLVED_ROWS[5])
    assert pattern.index == 102
    precision = assert_agrees_at_every_snr(pattern, formula)
    # The printed derivation warns that the radicals are inaccurate from about γ d² = 1, or 13 dB.
    assert 12 <= precision.float64_loss_db <= 17


@pytest.mark.exhaustive
@pytest.mark.sample(one_in=11)
@pytest.mark.parametrize("row", SOLVED_ROWS, ids=lambda row: row["bits"])
def test_check_accepts_theorem_6_and_rejects_wrong_sign(row):
    assert_agrees_at_every_snr(*build_theorem_6(row))
    # Class 1 has no root, so its formula does not depend on T.
    if row["roots"]:
        assert sb.check(*build_theorem_6(row, has_wrong_sign=True)).verdict != "agrees"


@pytest.mark.exhaustive
@pytest.mark.sample(one_in=12)
@pytest.mark.parametrize("bits", list(list_symmetric_classes()))
def test_check_accepts_printed_roots_and_rejects_wrong_sign(bits):
    assert_agrees_at_every_snr(sb.Pattern(bits), build_roots_form(bits))
    assert sb.check(sb.Pattern(bits), build_roots_form(bits, has_wrong_sign=True)).verdict != "agrees"
