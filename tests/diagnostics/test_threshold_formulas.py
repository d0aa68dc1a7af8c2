"""``check`` with the formula of a threshold. The formulas are derived by hand from the definition of the LLR."""

import cmath
import json
import math
import pickle

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from support import approx, assert_allclose

import symber as sb
from symber.cli.main import main
from symber.diagnostics.report import Check

# The README's b for 16-QAM, in units of the standard deviation of the noise.
README_B = "a = sqrt(4*EbN0/5); A = exp(-4*a^2); b = 2*a + 1/(2*a)*log((1 + A + sqrt((1 + A)^2 - 4*A^2))/2)"
QAM_THRESHOLD = README_B + "; beta = b/a/sqrt(10)"
UNEQUAL_LEVELS = sb.Modulation(sb.Pattern("0110"), points=[-2, -1, 1, 2])
ARCOSH = "u = 1/sqrt(2.5); E = exp(3*g*u^2); beta = acosh((E + sqrt(E^2 + 8))/4)/(2*g*u)"
SHAPED_BPSK = sb.Modulation(points=[-1, 1], priors=[1, 3])
# For 0101, cosh(4γdy) = (exp(8γd²) − 1)/2 with d² = 1/5. The right side is below 1 under −1.6 dB.
ALTERNATING = sb.Pattern("0101")


def check_threshold(x, formula, **options):
    return sb.check(x, formula, quantity="thresholds", **options)


def get_report(result):
    return " ".join(str(result).split())


def create_alternating_threshold(module, acosh):
    return lambda g: acosh((module.exp(8 * g / 5) - 1) / 2) * 5**0.5 / (4 * g)


@pytest.mark.parametrize(
    ("x", "formula", "expected"),
    [
        ("16qam", QAM_THRESHOLD, [(1, 3, None, "exact")]),
        ("16qam", QAM_THRESHOLD.replace("= b/a", "= -b/a"), [(1, 1, None, "exact")]),
        ("16qam", "2/sqrt(10)", [(1, 3, None, "maxlog")]),
        ("16qam", -2 / sp.sqrt(10), [(1, 1, None, "maxlog")]),
        ("16qam", lambda g: 2 / math.sqrt(10), [(1, 3, None, "maxlog")]),
        ("4pam:natural", "0", [(0, 2, None, "both"), (1, 2, None, "both")]),
        ("bpsk", lambda g: math.log(math.sqrt(g + 2) ** 2 / (g + 2)), [(0, 1, None, "both")]),
        (UNEQUAL_LEVELS, ARCOSH, [(0, 3, None, "exact")]),
        (SHAPED_BPSK, "-log(3)/(4*g)", [(0, 1, None, "both")]),
        (SHAPED_BPSK, "double beta = -log(3.0)/(4*pow(10, x/10.0));", [(0, 1, None, "both")]),
        (SHAPED_BPSK, -sp.log(3) / (4 * sp.Symbol("g")), [(0, 1, None, "both")]),
        (SHAPED_BPSK, lambda x: -math.log(3) / (4 * 10 ** (x / 10)), [(0, 1, None, "both")]),
    ],
)
def test_check_identifies_correct_threshold(x, formula, expected):
    result = check_threshold(x, formula)
    assert (result.verdict, list(result.thresholds), result.demodulator) == ("agrees", expected, expected[0][3])
    assert isinstance(result, Check) and not result.unverified_db


def test_check_names_axis_of_rectangular_qam():
    points = [complex(i, q) for i in (-3, -1, 3, 1) for q in (-1, 1)]
    modulation = sb.Modulation("natural", points=points)
    assert check_threshold(modulation, "2/sqrt(6)").thresholds == ((1, 3, "I", "maxlog"),)
    assert check_threshold(modulation, "0").thresholds == ((0, 2, "I", "both"), (2, 1, "Q", "both"))


@pytest.mark.parametrize(
    "formula",
    [
        "acosh((exp(8*g/5) - 1)/2)*sqrt(5)/(4*g)",
        "import numpy as np\nc = (np.exp(8*g/5) - 1)/2\nbeta = np.log(c + (c**2 - 1)**0.5)*5**0.5/(4*g)",
        create_alternating_threshold(math, math.acosh),
        create_alternating_threshold(np, np.arccosh),
        create_alternating_threshold(cmath, cmath.acosh),
    ],
)
def test_check_ignores_snrs_where_threshold_is_virtual(formula):
    result = check_threshold(ALTERNATING, formula)
    assert (result.verdict, result.thresholds) == ("agrees", ((0, 3, None, "exact"),))
    assert result.verified_db[0][0] == -1
    assert "virtual from -30 to -2 dB" in get_report(result)


def test_check_refuses_ambiguous_power_where_threshold_is_real():
    with pytest.raises(ValueError, match="fractional power of a negative number"):
        check_threshold("16qam", "import numpy as np\nbeta = 2/np.sqrt(10) + 0*(g - 1)**0.5")


def test_check_counts_missing_value_where_threshold_is_real():
    result = check_threshold("16qam", lambda g: 2 / math.sqrt(10) if g > 0.9 else math.nan)
    assert result.verdict == "differs"
    assert "departs from -30 to -1 dB" in get_report(result) and "has no real value" in get_report(result)


def test_check_excludes_snrs_where_function_overflows():
    def compute_threshold(g):
        u = 2.5**-0.5
        E = math.exp(3 * g * u**2)
        return math.acosh((E + math.sqrt(E * E + 8)) / 4) / (2 * g * u)

    result = check_threshold(UNEQUAL_LEVELS, compute_threshold)
    assert (result.verdict, result.verified_db, result.unverified_db) == ("agrees", ((-30, 24),), ((25, 100),))


@pytest.mark.parametrize(
    ("x", "formula", "options", "cause", "offset_db", "factor"),
    [
        ("16qam", README_B, {}, "standard deviation of the noise", 0, 1),
        ("16qam", README_B + "; beta = b/a", {}, "±1, ±3", 0, math.sqrt(10)),
        ("16qam", "2/sqrt(5)", {}, "One axis", 0, math.sqrt(2)),
        ("16qam", QAM_THRESHOLD.replace("EbN0", "g"), {}, "Eb stands for Es", 10 * math.log10(4), 1),
        ("16qam", QAM_THRESHOLD.replace("4*EbN0", "g"), {"snr_type": "ebn0"}, "Es stands", -10 * math.log10(4), 1),
        ("16qam", README_B.replace("EbN0", "g") + "; beta = b/a", {}, "do. Eb stands", 10 * math.log10(4), 10**0.5),
        (UNEQUAL_LEVELS, ARCOSH + "; y = beta/u", {}, "as given", 0, math.sqrt(2.5)),
        (SHAPED_BPSK, "log(3)/(4*g)", {}, "sign is reversed", 0, -1),
        (SHAPED_BPSK, "-log(3)/(2*g)", {}, "noise is doubled", -10 * math.log10(2), 1),
    ],
)
def test_check_explains_wrong_scale_and_snr(x, formula, options, cause, offset_db, factor):
    result = check_threshold(x, formula, **options)
    assert result.verdict == "explained" and cause in result.causes[0]
    assert (result.offset_db, result.factor) == approx((offset_db, factor))


def test_check_applies_code_rate_to_threshold():
    formula = QAM_THRESHOLD.replace("4*EbN0", "2*EbN0")
    assert check_threshold("16qam", formula, code_rate=0.5).verdict == "agrees"
    assert check_threshold("16qam", formula).verdict == "explained"


@pytest.mark.parametrize(
    ("x", "formula", "expected"),
    [
        ("16qam", QAM_THRESHOLD.replace("1/(2*a)", "1/a"), (1, 3, None, "exact")),
        (UNEQUAL_LEVELS, ARCOSH.replace(")/4)", ")/2)"), (0, 3, None, "exact")),
        (SHAPED_BPSK, "-log(2.5)/(4*g)", (0, 1, None, "both")),
        (SHAPED_BPSK, "0", (0, 1, None, "both")),
    ],
)
def test_wrong_formula_differs_although_it_tends_to_midpoint(x, formula, expected):
    result = check_threshold(x, formula)
    assert (result.verdict, result.thresholds, result.causes) == ("differs", (expected,), ())


def test_report_gives_range_and_size_of_departure():
    report = get_report(check_threshold(SHAPED_BPSK, "-log(2.5)/(4*g)"))
    # ln(1.2)/(4γ) is 36.2 at −29 dB, and falls below 1e-8 at 66.6 dB.
    assert "departs from -29 to 66 dB, and most at -29 dB" in report and "off by +36.2." in report


def test_series_and_rounded_constant_approximate_threshold():
    series = check_threshold("16qam", "2/sqrt(10) + sqrt(10)/(4*g)*exp(-4*g/5)")
    # With A = exp(−4γ/5), the shift is proportional to A − 3A²/2, and 3A/2 is 1% at 7.97 dB.
    assert (series.verdict, series.valid_from_db, series.demodulator) == ("approximates", 8, "exact")
    rounded = check_threshold("16qam", "0.6325")
    assert (rounded.verdict, rounded.valid_from_db, rounded.demodulator) == ("approximates", -math.inf, "maxlog")


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ("16qam", {"snr_db": [0, 1], "ber": [0.1, 0.05]}, "got snr_db, ber"),
        ("16qam", {"file": "curve.csv"}, "got file"),
        ("16qam", {"formula": "0", "rows": "1:3"}, "rows require file"),
        ("16qam", {"formula": "0", "channel": "rayleigh"}, "got channel"),
        ("16qam", {"formula": "0", "impairments": sb.Impairments(phase_deg=5)}, "got impairments"),
        ("16qam", {"formula": "0", "code_rate": 0.5}, "code_rate defines Eb"),
        ("8psk", {"formula": "0"}, "quantity='thresholds' is not supported for two-dimensional"),
        ("16qam", {"formula": lambda g: 1 / (g - g)}, "fewer than 10 SNRs"),
    ],
)
def test_threshold_check_refuses_unsupported_input(x, options, message):
    with pytest.raises(ValueError, match=message):
        sb.check(x, quantity="thresholds", **options)


@pytest.mark.exhaustive
def test_plot_shows_threshold_and_formula_on_linear_axis():
    result = pickle.loads(pickle.dumps(check_threshold(SHAPED_BPSK, "log(3)/(4*g)")))
    ax = sb.plot.check(result, ax=Figure().subplots())
    theory, explanation, formula = ax.lines
    expected = math.log(3) / (4 * 10 ** (theory.get_xdata() / 10))
    assert (ax.get_yscale(), ax.get_ylabel(), theory.get_label()) == ("linear", "threshold", "threshold 1 of bit 0")
    assert_allclose([-theory.get_ydata(), explanation.get_ydata(), formula.get_ydata()], [expected] * 3)


@pytest.mark.parametrize(("expression", "exit_code"), [("2/sqrt(10)", 0), ("0.6325", 0), ("2", 1), ("0.6", 1)])
def test_command_reports_threshold_as_json(expression, exit_code, capsys):
    arguments = ["check", "16qam", "--quantity", "thresholds", "--format", "json", "--expression", expression]
    with pytest.raises(SystemExit) as exit_info:
        main(arguments)
    output = json.loads(capsys.readouterr().out)
    assert (exit_info.value.code, output["quantity"]) == (exit_code, "thresholds")
    assert output["thresholds"] == [{"bit": 1, "k": 3, "axis": None, "demodulator": "maxlog"}]
    assert output.keys() > sb.check("bpsk", "Q(sqrt(2*g))")._as_json().keys()
    assert all(row["difference"] == row["yours"] - row["theory"] for row in output["points"])
