"""A text has the value that its language computes, or is rejected with a hint that fixes it."""

import re

import numpy as np
import pytest
from support import approx

import symber as sb
from symber.diagnostics.user_formula import load_formula

PYTHON_4PAM = "def ser(EsN0, M):\n    return (M-1)/M*erfc(np.sqrt(3*EsN0/(M^2-1)))"
C_4PAM = "double ser(double EsN0, int M) { return (M-1.0)/M*erfc(sqrt(3*EsN0/(M^2-1))); }"


def evaluate_at_3_db(text, point_count=4):
    return load_formula(text, point_count).evaluate(np.array([3.0]))[0]


@pytest.mark.parametrize(
    ("text", "division"),
    [
        ("const int M = 4; double ser = (M-1)/M*erfc(sqrt(3*EsN0/(M*M-1)));", "(M-1)/M"),
        ("int k = log2(M); double ber = 1/k*erfc(sqrt(EbN0));", "1/k"),
        ("double ber(double EbN0, int M) { int k = log2(M); return 1/k*erfc(sqrt(EbN0)); }", "1/k"),
        ("ber[i] = 1/2*erfc(sqrt(pow(10.0, EbN0_dB[i]/10.0))); /* theory */", "1/2"),
        ("ber[i] = 1/2*erfc(sqrt(pow(10.0, EbN0_dB[i]/10.0)));", "1/2"),
        ("return 1/2*erfc(sqrt(EbN0));", "1/2"),
        ("1/2*erfcf(sqrtf(EbN0))", "1/2"),
        ("auto two = 2; auto ber = 1/two*std::erfc(std::sqrt(EbN0));", "1/two"),
        ("double ber = (double)(1/2)*erfc(sqrt(EbN0));", "1/2"),
        ("double ber(int EbN0_dB) { return 0.5*erfc(sqrt(pow(10, EbN0_dB/10))); }", "EbN0_dB/10"),
        ("double ber(int8_t EbN0_dB) { return 0.5*erfc(sqrt(pow(10, EbN0_dB/10))); }", "EbN0_dB/10"),
    ],
)
def test_c_integer_division_is_rejected_with_working_hint(text, division):
    with pytest.raises(ValueError, match=f"in C, {re.escape(division)} is an integer division") as error:
        sb.check("qpsk", text)
    corrected = text.replace(division, str(error.value).rpartition("write ")[2])
    assert sb.check("4pam" if "ser" in text else "qpsk", corrected).verdict == "agrees"


@pytest.mark.parametrize(
    "text",
    [
        "1/2*erfc(sqrt(EbN0))",
        "ber = 1/2*erfc(sqrt(EbN0));",
        "double ber = (double)1/2*erfc(sqrt(EbN0));",
        "double ber = static_cast<double>(1)/2*std::erfc(std::sqrt(EbN0));",
        "double ber = erfc(sqrt(EbN0))/(M/2);",
        "#include <math.h>\n#define HALF 0.5\nfloat ber(float EbN0) {\n  return HALF\n    * erfcf(sqrtf(EbN0));\n}",
        "double Q(double x);\ndouble ber(double EbN0) { return Q(sqrt(2*EbN0)); }\n"
        "double Q(double x) { return erfc(x/M_SQRT2)/2; }",
        "0.5*erfc(sqrt(exp(ebn0_db*log(10)/10)))",
        "0.5*erfc(√(EbN0))",
        "Q(x) = erfc(x/√2)/2\nber(EbN0) = Q(√(2*EbN0))",
        "ber = EbN0 -> erfc.(sqrt.(EbN0))/2  # Julia",
        "function ber(EbN0::Float64)\n  #= a #= nested =# comment =#\n  erfc(sqrt(EbN0))/2\nend",
        "Q = lambda x: special.erfc(x/2**0.5)/2\nber = Q(np.sqrt(2*EbN0))",
        "def Q(x):\n    return 0.5*erfc(x/np.sqrt(2))\n\ndef ber(EbN0, a=2):\n    return Q(np.sqrt(a*EbN0))",
        "def ber(EbN0_dB):\n    return 0.5*erfc(np.sqrt(10^(EbN0_dB/10)))",
        "from scipy.stats import norm as N\nber = N.sf(np.sqrt(2*np.asarray(EbN0, dtype=float)))",
        "clear all; clc\nEbN0dB = 0:2:10;\nber = 0.5*erfc(sqrt(10.^(EbN0dB/10)))  % theory",
        "function ber = f(EbN0)\nber = g(EbN0)/2;\nfunction y = g(x)\ny = erfc( ...  the tail\nsqrt(x));",
        "a = 2; f = @(x) qfunc(sqrt(a*x)); a = 3; ber = f(EbN0);",
        "%{\nber = 1\n%{\n%}\nber = 2\n%}\nber = qfunc(sqrt(2*EbN0));",
        "Q(sqrt(2*EbN0))/2\n + Q(sqrt(2*EbN0))/2",
        "% Theory" + " -" * 1500 + " %AWGN\nber = 0.5*erfc(sqrt(EbN0));",
        "ber = 0.5*erfc(sqrt(EbN0)) % Theory" + " -" * 1500 + " %AWGN",
    ],
    ids=lambda text: text[:40],
)
def test_correct_code_matches_qpsk_ber(text):
    assert evaluate_at_3_db(text) == approx(sb.ber("qpsk", 3, snr_type="ebn0"), rel=1e-13)


@pytest.mark.parametrize(
    ("text", "equivalent"),
    [
        ("Q = special.erfc\nQ(sqrt(2*EbN0))", "erfc(sqrt(2*g))"),
        ("Q = norm.cdf\nQ(sqrt(2*EbN0))", "1 - Q(sqrt(2*g))"),
        ("from scipy.special import erfc as Q\nQ(sqrt(2*EbN0))", "erfc(sqrt(2*g))"),
        ("Q = @erfc; Q(sqrt(2*EbN0))", "erfc(sqrt(2*g))"),
        ("#define Q(x) erfc(x)\nQ(sqrt(2*EbN0))", "erfc(sqrt(2*g))"),
        ("#define F G\n#define G(x) erfc(x)\nF(sqrt(EbN0))", "erfc(sqrt(g))"),
        ("#define SQ(x) x*x\nexp(-SQ(EbN0+1))", "exp(1)"),
        ("#define M 16\ndouble ber = 2.0/M*erfc(sqrt(EbN0));", "erfc(sqrt(g))/8"),
        ("function ber = f(EbN0)\nber = erfc(sqrt(EbN0));\nhalf = ber/2;\nend", "erfc(sqrt(g))"),
        ("p[0] = erfc(sqrt(EbN0)); p[1] = 0.5*erfc(sqrt(EbN0)); return p[0];", "erfc(sqrt(g))"),
        ("def f(g):\n    p = Q(g)\n    #====\n    p = 2*p\n    #====#\n    return p", "2*Q(g)"),
        ("int k = 2.9; double ber = erfc(sqrt(EbN0))/k;", "erfc(sqrt(g))/2"),
        ("double p = Q(g); // the backslash goes on \\\np = 2*p;", "Q(g)"),
        ("a = 2\nf = lambda x: Q(a*x)\na = 3\nber = f(g)", "Q(3*g)"),
    ],
    ids=lambda text: text[:40],
)
def test_names_resolve_to_definitions_in_text(text, equivalent):
    assert evaluate_at_3_db(text) == approx(evaluate_at_3_db(f"{equivalent} + 0*g"), rel=1e-13)


def test_check_names_amplitude_decibels_in_array():
    actual = sb.check("bpsk", "snr(1,n) = 10^(n/20); ber(1,n) = qfunc(sqrt(2*snr(1,n)))")
    assert "those of an amplitude" in actual.causes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f = @(EbN0) 0.5*erfc(sqrt(EbN0)); ber = f(EbN0dB)", "appears to be in dB, but is used as a linear SNR"),
        ("ber = 0.5*erfc(sqrt(EbN0)) // np.log2(M)", "in Python, .* is a floor division"),
        ("ber = 0.5*erfc(sqrt(EbN0)) // k", "in Python, .* is a floor division"),
        (PYTHON_4PAM, r"in Python, the \^ of M\^2 is an exclusive or"),
        (C_4PAM, r"in C, the \^ of M\^2 is an exclusive or"),
        ("def f(g):\n    return Q(g)\n    - Q(3*g)", "does not continue the previous line"),
        ("ber = Q(g)\n  - Q(3*g);", "does not continue the previous line"),
        ("def f(g):\n    return Q(g)\n    g = 2", "assigns nothing"),
        ("function p = f(g)\np = Q(g);\nreturn\np = 2*p;\nend", "unreachable"),
        ("p = Q(g)\n#====\np = 2*p\n# ====#\nber = p", "or Julia, and they compute different"),
        ("k = log(M, 2)  # bits\nQ(k*g)", "Python or Julia"),
        ("g = 0:10; ber = (1 - sqrt(g/(1 + g)))/2;", "divides two vectors"),
        ("Q(sqrt(2*snr/snr(1)))", "two indices"),
        ("p(i) = Q(snr(i)); p(j) = 2*p(j); ber = p(i);", "two indices"),
        ("p = Q(g); p(1) = 2*p(1); ber = p;", "only some elements"),
        ("Q(np.array(g, dtype=int))", "cannot contain 'dtype=int'"),
        ("Q(sqrt(2*db2lin(x)))", "the function db2lin is unknown"),
        ("double ber = Q(abs(g));", "write fabs"),
        ("double ber = Q(g*010);", "cannot contain '010'"),
        ("double ber = Q(--g);", "cannot contain '--'"),
        ("unsigned k = 2; double ber = exp(-k*g);", "range of its type"),
        ("#ifdef A\np = Q(g);\n#else\np = Q(2*g);\n#endif", "#endif"),
        ("double a = 1; double f(double x) { a = 2; return x; } double p = Q(f(g)*a);", "must not modify a"),
        ("for i = 1:10\nber(i) = Q(snr(i));\nend", "cannot contain 'for'"),
        ("Q(sqrt(g²))", "cannot contain 'g²'"),
        ("def f(g):\n    return f(g)\nber = f(snr)", "calls itself"),
        ("def f(g):\n    return Q(g)\ndef h(g):\n    return Q(2*g)", "more than one function"),
        (r"Q\left(\sqrt{2\gamma}\right)", "LaTeX"),
        ("0,5*erfc(sqrt(EbN0))", "write 0.5"),
        ("erfc(sqrt(0,5*snr))/2", "write 0.5"),
    ],
    ids=lambda text: text[:40],
)
def test_ambiguous_text_is_rejected(text, message):
    with pytest.raises(ValueError, match=message):
        sb.check("qpsk", text)


@pytest.mark.parametrize(
    "text",
    [
        "0.5*erfc(1/(sigma*sqrt(2)))",
        "qfunc(1/sqrt(noise_var))",
        "Q(sqrt(2/N0))",
        "def ber(sigma):\n    return norm.sf(1/sigma)",
        "double ber(double EbN0, int k) { return erfc(sqrt(k*EbN0))/2; }",
    ],
)
def test_hint_for_undefined_name_fixes_formula(text):
    with pytest.raises(ValueError, match="define") as error:
        sb.check("bpsk", text)
    hint = re.search("'(.*)'", str(error.value))[1]
    assert sb.check("bpsk", hint.replace("<formula>", text)).verdict == "agrees"


def test_hints_for_latex_and_powers_fix_formula():
    with pytest.raises(ValueError, match="LaTeX") as error:
        sb.check("bpsk", r"\frac{3}{4} Q(\sqrt{2\gamma})")
    assert evaluate_at_3_db(re.search("such as (.*) for", str(error.value))[1]) == approx(
        0.75 * sb.ber("bpsk", 3), rel=1e-13
    )
    for text in PYTHON_4PAM.replace("^", "**"), C_4PAM.replace("M^2", "pow(M, 2)"):
        assert sb.check("4pam", text).verdict == "agrees"


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "text",
    [
        "f0 = @(x) x + 1;" + "".join(f"f{n + 1} = @(x) f{n}(x) + f{n}(x);" for n in range(40)) + "f40(g)",
        "#define A0 g\n" + "".join(f"#define A{n + 1} A{n}+A{n}\n" for n in range(40)) + "A40",
        "#define F(x) x(x)\nF(F)",
    ],
    ids=["functions", "macros", "endless"],
)
def test_exponential_expansion_is_limited(text):
    with pytest.raises(ValueError, match="limited to"):
        sb.check("bpsk", text)


def test_quantity_falls_back_to_function_name():
    text = "def theoretical_ser(snr):\n    p = Q(np.sqrt(snr))\n    Pe = 2*p - p**2\n    return Pe"
    assert sb.check("qpsk", text).verdict == "agrees"


@pytest.mark.parametrize(
    "text", ["Erfc[Sqrt[EbN0]]/2", "Q[sqrt(2*g)]", "Q[g]", "Tail[EbN0]/2", "ber = erfc(sqrt(snr[2*i]))/2"]
)
def test_non_counter_index_is_rejected(text):
    with pytest.raises(ValueError, match="an index must be a counter"):
        sb.check("qpsk", text)


@pytest.mark.parametrize(
    "text",
    ["ber[i - 1] = erfc(sqrt(ebn0[i - 1]))/2", "ber[ebn0_db] = erfc(10**(ebn0_db/20))/2", "Q(sqrt(2*ebn0[snr_i]))"],
)
def test_counter_index_is_accepted(text):
    assert evaluate_at_3_db(text) == approx(sb.ber("qpsk", 3, snr_type="ebn0"), rel=1e-13)


def test_check_uses_first_matlab_output():
    text = "function [ber, ub] = f(ebn0)\nber = 2*qfunc(sqrt(2*ebn0));\nub = qfunc(sqrt(2*ebn0));\nend"
    assert sb.check("qpsk", text).factor == 2
    assert sb.check("qpsk", text.replace("[ber, ub]", "[ub, ber]")).verdict == "agrees"


def test_parameter_default_shadows_global():
    text = "Rc = 1\ndef ber(ebn0, Rc=0.5):\n    return Q(np.sqrt(2*Rc*ebn0))"
    assert sb.check("qpsk", text).verdict == "explained"
    assert sb.check("qpsk", text, code_rate=0.5).verdict == "agrees"
    assert evaluate_at_3_db(text.replace("Rc=0.5", "Rc=0.5, axes=None")) == evaluate_at_3_db(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def ber(g):\n    p = Q(sqrt(2*g))", "returns nothing"),
        ("def ber(g):\n    Q(sqrt(2*g))", "returns nothing"),
        ("def h(x):\n    p = Q(x)\ndef ber(g):\n    return h(g)", "h returns nothing"),
        ("double ber(double g) { double p = Q(sqrt(2*g)); }", "returns nothing"),
        ("function ber = f(g)\np = qfunc(sqrt(2*g));\nber\nend", "never assigns its output ber"),
        ("def ber(g)->", "is not a valid formula"),
        ("R = 1\nS = 0.5\ndef ber(g, R=S):\n    return Q(R*g)", "the default of R must be a number"),
        ("@staticmethod\ndef ber(g):\n    return Q(g)  # tail", "line 1: '@staticmethod' .* remove that line"),
        ('def ber(g):\n    v = Q(g)\n    print("v", v)\n    return v  # tail', "line 3: .*print.* remove that line"),
        ("ber = qfunc(g);\ndisp(ber)", "line 2: .*disp.* remove that line"),
        ("def ber(g):\n    return Q(g) if g > 0 else 0.5", "line 2: .* keep only the branch before 'if'"),
        ("double ber(double g) { return g > 0 ? Q(g) : 0.5; }", r"keep only the branch after '\?'"),
        ("#pragma once\ndouble ber(double g) { return Q(g); }", "cannot contain"),
    ],
    ids=lambda text: text[:40],
)
def test_unsupported_construct_is_rejected_with_hint(text, message):
    with pytest.raises(ValueError, match=message):
        sb.check("qpsk", text)


@pytest.mark.parametrize("text", ["function ber = f(g)\np = qfunc(sqrt(2*g));\nber\nend", "def ber(g)->"])
def test_cli_rejects_incomplete_function_with_exit_code_2(text, run):
    assert "Traceback" not in run(f"check qpsk --expression '{text}'", code=2)


@pytest.mark.parametrize(
    ("text", "language"),
    [
        ("1/2*erfc(sqrt(ebn0))", "mathematics"),
        ("ber = 1/2*erfc(sqrt(ebn0));", "MATLAB"),
        ("ber = erfc(np.sqrt(ebn0))/2", "Python"),
        ("ber = ebn0 -> erfc(sqrt(ebn0))/2", "Julia"),
        ("double ber = erfc(sqrt(ebn0))/2;", "C"),
    ],
)
def test_formula_reports_detected_language(text, language):
    assert load_formula(text, 4).language == language
