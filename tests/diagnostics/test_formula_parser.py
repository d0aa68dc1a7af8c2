"""Formulas as they appear in programs, and random text."""

import math
import random
import re
import signal

import mpmath
import numpy as np
import pytest
from scipy.special import erfc

import symber as sb
from symber.diagnostics.user_formula import load_formula


@pytest.mark.parametrize(
    ("modulation", "text", "verdict"),
    [
        ("bpsk", "Pb = 0.5*erfc(sqrt(10.^(EbN0dB/10))); % exact", "agrees"),
        ("qpsk", "0.5*erfc(sqrt(EbN0))", "agrees"),
        ("qpsk", "Q(sqrt(2*Eb/N0))", "agrees"),
        ("16qam", "return 2/np.log2(M)*(1-1/np.sqrt(M))*special.erfc(np.sqrt(1.5*snr/(M-1)))", "approximates"),
        ("16qam", "x = sqrt(g/10); ber = (3*erfc(x) + 2*erfc(3*x) - erfc(5*x))/8", "agrees"),
        ("16qam", "k = log2(M); ber = 3/k*qfunc(sqrt(4/5*10.^(EbN0dB/10)));  % theory", "approximates"),
        ("bpsk", "const double p = 0.5 * std::erfc(std::sqrt(std::pow(10.0, snr_db[i] / 10)));", "agrees"),
        ("bpsk", "stats.norm.sf(torch.sqrt(2*snr))", "agrees"),
        ("bpsk", "Qfunc.(sqrt.(2 .* snr))", "agrees"),
        ("bpsk", "Q(sqrt(2)*10^(x/20))", "agrees"),
        ("qpsk", "double rate(double ebn0) {\n  // closed form\n  return erfc(sqrt(ebn0)) / 2;\n}", "agrees"),
        (
            "qpsk",
            'def rate(esn0_db: float):\n    """Exact."""\n    s = 10 ** (esn0_db / 10)\n    return Q(s**0.5)',
            "agrees",
        ),
        ("8psk", "ser(n) = erfc(sqrt(snr(n)) * sin(M_PI / M));", "approximates"),
    ],
)
def test_check_accepts_unedited_source_code(modulation, text, verdict):
    assert sb.check(modulation, text).verdict == verdict


@pytest.mark.parametrize("M", [16, 64])
def test_check_names_missing_qam_factor(M):
    assert "1 − 1/√M is left out" in sb.check(f"{M}qam", f"4/log2({M})*Q(sqrt(3*g/{M - 1}))").causes[0]


def test_exact_formula_with_mistake_is_not_reported_as_approximation():
    actual = sb.check("bpsk", "0.5*erfc(g)")
    assert (actual.verdict, actual.valid_from_db) == ("explained", None)
    assert "too high" not in str(actual)


def test_report_names_variable_and_assumptions():
    assert re.match(r".*EbN0dB.*Eb/N0.* dB", str(sb.check("bpsk", "Q(sqrt(2*10^(EbN0dB/10)))")))
    assert "assumed the type of the SNR" in " ".join(str(sb.check("bpsk", "Q(sqrt(2*g))")).split())
    assert str(sb.check("qpsk", "Q(sqrt(2*g))")).startswith("The formula agrees with the theory if its SNR is Eb/N0")


def test_function_is_compared_at_float64_precision():
    assert sb.check("qpsk", lambda snr: 0.5 * erfc(np.sqrt(snr / 2))).verdict == "agrees"
    assert sb.check("qpsk", lambda ebn0_db: math.erfc(10 ** (ebn0_db / 20)) / 2).verdict == "agrees"
    assert sb.check("qpsk", lambda snr: 0.500001 * erfc(np.sqrt(snr / 2))).verdict == "approximates"
    assert sb.check("qpsk", lambda snr: erfc(np.sqrt(snr / 2))).factor == 2


def generate_term(rng, depth):
    if depth == 0:
        return rng.choice(["g", "g", "2", "0.5", "3", "1e-1"])
    a, b = (generate_term(rng, rng.randrange(depth)) for _ in range(2))
    forms = ["{}+{}", "{} - {}", "{}*{}", "{}/{}", "-{}*{}", "({})**{}", "{}*-{}"]
    forms += ["sqrt({})*{}", "erfc({}/{})", "({}+{})"]
    return rng.choice(forms).format(a, b)


@pytest.mark.exhaustive
def test_random_terms_match_python_eval():
    rng, compared_count = random.Random(0), 0
    for _ in range(400):
        text = f"g + {generate_term(rng, 4)}"
        try:
            # The test generated this text, so eval is safe.
            expected = eval(text, {"g": 10**0.1, "sqrt": math.sqrt, "erfc": math.erfc})
            (actual,), (error,) = load_formula(text, 2).estimate(np.ones(1))
        except (ValueError, ArithmeticError, TypeError):
            continue
        # A term such as (0.1 - 0.1)**1e-70 has no error bound.
        if isinstance(expected, float) and abs(expected) < 1e30 and math.isfinite(error):
            compared_count += 1
            assert mpmath.almosteq(actual, expected, 1e-9, 1e-12), text
    assert compared_count > 250


@pytest.mark.exhaustive
@pytest.mark.skipif(not hasattr(signal, "alarm"), reason="the timeout needs signal.alarm")
def test_random_text_is_parsed_or_rejected_before_timeout():
    fragments = "g|M|x|=|;|\n|(|)|[|]|{|}|^|**|.^|*|/|-|+|%|#|//|/*|9|1e300|.|,|:|'|\"| |"
    fragments += "erfc(|exp(|pow(|sin(|return |double |@|...|def |function |end|->|lambda |import | if |1j"
    rng, outcomes = random.Random(0), set()
    # The timeout is about 100 times the normal run time.
    previous_handler = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the parser hangs"))
    signal.alarm(200)
    try:
        for _ in range(1500):
            text = "".join(rng.choices(fragments.split("|"), k=rng.choice([1, 3, 6, 12]))) * rng.choice([1, 1, 1, 200])
            try:
                outcomes.add(load_formula(text, 16).evaluate(np.array([0.0, 60.0])).shape)
            except ValueError:
                outcomes.add("rejected")
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, previous_handler)
    assert outcomes == {"rejected", (2,)}
