"""Verdicts on formulas, and the text that the parser accepts and rejects."""

import math
import pickle

import pytest
import sympy as sp
from support import approx

import symber as sb

FIVE_TERMS = "(3*Q(sqrt(4*g/5)) + 2*Q(3*sqrt(4*g/5)) - Q(5*sqrt(4*g/5)))/4"


def check_16qam(formula):
    return sb.check("16qam", formula, snr_type="ebn0")


def test_textbook_formula_agrees_with_maxlog():
    actual = check_16qam(FIVE_TERMS)
    assert (actual.verdict, actual.demodulator, actual.causes) == ("agrees", "maxlog", ())
    assert (actual.offset_db, actual.factor, actual.valid_from_db) == (0, 1, None)


@pytest.mark.exhaustive
def test_wrong_sign_in_last_term_does_not_agree():
    assert check_16qam(FIVE_TERMS.replace("- Q", "+ Q")).verdict == "approximates"
    assert sb.check("bpsk", "1.000001*Q(sqrt(2*g))").verdict == "approximates"


def test_approximation_reports_valid_range_and_max_error():
    actual = check_16qam("3/8*erfc(sqrt(2*g/5))")
    assert (actual.verdict, actual.valid_from_db) == ("approximates", 0.31)
    ratios = [
        3 / 8 * math.erfc(math.sqrt(0.4 * 10 ** (db / 10))) / sb.ber("16qam", db, snr_type="ebn0") for db in (0.3, 0.31)
    ]
    assert ratios[0] < 0.99 < ratios[1]
    assert "25% too low" in " ".join(str(actual).split())


def test_bpsk_formula_matches_both_demodulators():
    assert sb.check("bpsk", "exp(-g)/(2*sqrt(pi*g))").demodulator == "both"


@pytest.mark.parametrize(
    ("modulation", "formula", "offset_db", "factor", "message"),
    [
        ("16qam", "3/4*erfc(sqrt(4*g/5))", 3.01, 2, "erfc stands in place of Q"),
        ("16qam", "3/8*erfc(sqrt(g/10))", -6.02, 1, "Es stands for Eb"),
        ("16qam", "3/8*erfc(sqrt(g/10))", -6.02, 1, "Oversampling by 4"),
        ("16qam", "3/2*erfc(sqrt(2*g/5))", 0, 4, "4 bits per symbol is lost"),
        ("16qam", "1 - (1 - 3/4*erfc(sqrt(2*g/5)))^2", 0, 1, "the SER, not the BER"),
        ("bpsk", "2*Q(sqrt(2*g))", 0, 2, "too large by a factor of 2"),
        ("bpsk", "Q(sqrt(g))", -3.01, 1, "N0, not N0/2"),
        ("bpsk", "(1 - sqrt(g./(1 + g)))/2", 0, 1, "Rayleigh fading"),
        ("bpsk", "Q(sqrt(2*sqrt(g)))", 0, 1, "those of an amplitude"),
        ("qpsk", "2*Q(sqrt(g))", -3.01, 2, "Two mistakes at once"),
    ],
)
def test_check_names_known_mistake(modulation, formula, offset_db, factor, message):
    actual = sb.check(modulation, formula, snr_type="ebn0")
    assert (actual.verdict, round(actual.offset_db, 2), actual.factor) == ("explained", offset_db, factor)
    assert any(message in cause for cause in actual.causes)


@pytest.mark.parametrize(
    ("formula", "floor"), [("exp(-g)/2", None), ("Q(sqrt(2*g)) + 1e-5", 1e-5), ("(g^g)^g", None), ("sqrt(g - 1)", None)]
)
def test_unexplained_formula_differs(formula, floor):
    actual = sb.check("bpsk", formula)
    assert (actual.verdict, actual.causes, actual.floor) == ("differs", (), floor and approx(floor))


@pytest.mark.parametrize(
    "text",
    [
        "qfunc(sqrt(2.*EbN0));",
        "0.5*scipy.special.erfc(np.sqrt(snr))",
        "(1 − erf(γ.^0.5))/2",
        "Q(exp(log(2*lambda)/2))",
        "Q(sqrt(log2(4)*g*log10(10))*(sin(pi/2) + cos(pi/2)))",
    ],
)
def test_parser_accepts_python_and_matlab_syntax(text):
    assert sb.check("bpsk", text).verdict == "agrees"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').mkdir('ran')", "cannot contain"),
        ("Q(g, 1)", "cannot contain"),
        ("gamma(g)", "the function gamma is unknown"),
        ("Q(g) % 2", "an operator or a comment"),
        ("1j*g", "no positive value"),
        ("1e999*g", "cannot contain"),
        ("2g", "with a \\* for each product"),
        ("", "is not a valid formula"),
        ("Q(sqrt(2*k*snr))", "k = "),
        ("2^+-g^2", "order"),
        ("Q(2)", "got none"),
        ("g^2^3", "different orders"),
        ("9^(9^9)*g", "exponent is limited"),
        ("(" * 31 + "g" + ")" * 31, "30 nested parentheses"),
        ("g+" * 2000 + "g", "4,000 characters"),
        ("-" * 3990 + "g", "30 consecutive signs"),
        ("0*g", "no positive value"),
    ],
    ids=lambda text: text[:20],
)
def test_parser_rejects_invalid_text(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        sb.check("bpsk", text)
    assert not list(tmp_path.iterdir())


def test_sympy_expression_may_use_any_symbol_and_undefined_q():
    gamma = sp.Symbol("gamma")
    assert sb.check("bpsk", sp.erfc(sp.sqrt(gamma)) / 2).verdict == "agrees"
    assert sb.check("bpsk", sp.Function("Q")(sp.sqrt(2 * gamma))).verdict == "agrees"
    with pytest.raises(ValueError, match="the function f has no definition"):
        sb.check("bpsk", sp.Function("f")(gamma))
    with pytest.raises(TypeError, match="SymPy expression"):
        sb.check("bpsk", 0.5)
    with pytest.raises(ValueError, match="no positive value"):
        sb.check("bpsk", sb.derive("bpsk").ber * (1 + sp.I))


@pytest.mark.parametrize(("modulation", "channel"), [("16qam", "awgn"), ("16qam", "rayleigh"), ("8psk", "awgn")])
def test_check_accepts_derived_formulas(modulation, channel):
    derived = sb.derive(modulation, channel=channel)
    assert sb.check(modulation, derived.ber, channel=channel).demodulator in ("exact", "both")
    assert sb.check(modulation, derived.ber, channel=channel).verdict == "agrees"
    assert sb.check(modulation, derived.ser, channel=channel, quantity="ser").verdict == "agrees"


@pytest.mark.exhaustive
def test_link_options_apply_to_reference_curve():
    rotation = sb.Impairments(phase_deg=30)
    assert sb.check("bpsk", "Q(sqrt(2*g)*cos(pi/6))", impairments=rotation).verdict == "agrees"
    assert sb.check("bpsk", "Q(sqrt(g))", snr_type="ebn0", code_rate=0.5).verdict == "agrees"
    assert "The fading is absent" in sb.check("bpsk", "Q(sqrt(2*g))", channel="rice:5").causes[0]


def test_check_result_survives_pickling():
    actual = sb.check("bpsk", "2*Q(sqrt(2*g))")
    assert str(pickle.loads(pickle.dumps(actual))) == str(actual)


@pytest.mark.exhaustive
def test_fading_tail_alone_implies_no_rare_cause():
    """The formula ignores that I and Q fade together. Its tail is 10% too high, which many SNR offsets also give."""
    actual = sb.check("qpsk", "p=(1-sqrt(g/(2+g)))/2; ser=1-(1-p)^2", channel="rayleigh")
    assert (actual.verdict, actual.causes) == ("differs", ())
    assert sb.check("bpsk", "1/(4*g)", channel="rayleigh").verdict == "approximates"
    assert sb.check("bpsk", "(1 - sqrt(g/(1.3 + g)))/2", channel="rayleigh").verdict == "explained"
