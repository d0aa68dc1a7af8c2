"""Formulas under fading and of the SER, both lambdified and parsed from their LaTeX."""

import pickle

import numpy as np
import pytest
import sympy as sp
from support import GRAY4, GRAY8, approx, assert_allclose, create_shaped_modulation
from support.references.latex_evaluator import COMPLEX128, LatexEvaluator

import symber as sb
from symber import Fading
from symber.symbols import gamma

CHANNELS = [
    "awgn",
    Fading(),
    Fading(branches=3),
    Fading(branches=64),
    Fading(m=0.5),
    Fading(m=2.7, branches=40),
    Fading(K=5, branches=2),
    Fading(K=1000),
]
SNR = np.array([-30, -8, 5, 20, 33, 60, 100])
UNEQUAL = sb.Modulation(GRAY4, [-1, -0.36, 0.3, 1], qam=True)
HIDDEN = sb.Modulation(GRAY8, [3, -1, 0.2, 0.2, 1, -2.5, 5, 4], [1, 2, 3, 1, 0, 2, 1e-3, 1], qam=True)


def compute_expected(x, channel, snr=SNR):
    return {"maxlog_ber": sb.ber(x, snr, channel=channel, demodulator="maxlog"), "ser": sb.ser(x, snr, channel=channel)}


def assert_rates_close(actual, expected):
    assert_allclose(np.array(actual, dtype=float), expected, rtol=1e-10, atol=1e-305)


@pytest.mark.sample(one_in=2)
@pytest.mark.quick("awgn")
@pytest.mark.parametrize("channel", CHANNELS, ids=str)
def test_fading_formulas_match_numeric(channel):
    d = sb.derive("16qam", channel=channel)
    for name, expected in compute_expected("16qam", channel).items():
        formula = pickle.loads(pickle.dumps(getattr(d, name)))
        assert_rates_close(sp.lambdify(gamma, formula, "numpy")(10 ** (SNR / 10)), expected)
        assert_rates_close(
            list(map(sp.lambdify(gamma, formula, "mpmath"), (10 ** (SNR[::2] / 10)).tolist())), expected[::2]
        )
        assert_rates_close(formula.evalf(subs={gamma: 100}), expected[3])
        options = {"formula": "ser"} if name == "ser" else {"formula": "ber", "demodulator": "maxlog"}
        text = sb.export(d, "latex", **options)
        with np.errstate(under="ignore"):
            parsed = [
                LatexEvaluator(text, snr, COMPLEX128).value("P_s" if name == "ser" else r"\tildeP_b")
                for snr in 10 ** (SNR / 10)
            ]
        assert_rates_close(np.real(parsed), expected)


@pytest.mark.quick("shaped-Rice fading, K = 2", "shaped-Rayleigh fading", "unequal-awgn")
@pytest.mark.parametrize("channel", ["awgn", Fading(), Fading(K=2)], ids=str)
@pytest.mark.parametrize(
    "x", [UNEQUAL, HIDDEN, create_shaped_modulation(GRAY4, 0.1)], ids=["unequal", "hidden", "shaped"]
)
def test_formulas_match_numeric_for_any_points_and_priors(x, channel):
    d = sb.derive(x, channel=channel)
    for name, expected in compute_expected(x, channel).items():
        assert_rates_close(sp.lambdify(gamma, getattr(d, name))(10 ** (SNR / 10)), expected)


@pytest.mark.exhaustive
@pytest.mark.parametrize("channel", [Fading(), Fading(m=0.5), Fading(m=30), Fading(K=5, branches=2)], ids=str)
def test_exact_fading_ber_is_accurate_integral(channel):
    for x in ("16qam", "8pam:natural"):
        assert_rates_close(
            sp.lambdify(gamma, sb.derive(x, channel=channel).ber)(10 ** (SNR / 10)), sb.ber(x, SNR, channel=channel)
        )
    formula = sb.derive(sb.Pattern(5, M=4), channel=channel).ber
    assert_rates_close(formula.evalf(subs={gamma: 10**6}), sb.ber(sb.Pattern(5, M=4), 60, channel=channel))
    assert isinstance(formula.doit(), sp.Integral)
    parsed = LatexEvaluator(sb.export("16qam", "latex", formula="ber", channel=channel), 10, COMPLEX128).value("P_b")
    assert_rates_close(parsed.real, sb.ber("16qam", 10, channel=channel))


@pytest.mark.parametrize(
    "channel", [Fading(), Fading(m=0.5), Fading(m=2.5, branches=6), Fading(K=5, branches=2)], ids=str
)
def test_asymptote_matches_high_snr_ber(channel):
    d = sb.derive("16qam", channel=channel, snr_type="ebn0")
    expected = sb.ber("16qam", [100, 110], channel=channel, demodulator="maxlog", snr_type="ebn0")
    assert sp.lambdify(gamma, d.asymptote)(1e10) == approx(expected[0], rel=1e-6, abs=0)
    assert float(d.diversity_order) == approx(np.log10(expected[0] / expected[1]))
    assert LatexEvaluator(
        sb.export(d, "latex", demodulator="maxlog").replace(r"\tilde{P}_{\mathrm{b}} &\sim", "X &="), 1e10, COMPLEX128
    ).value("X") == approx(expected[0], rel=1e-6, abs=0)


def test_error_floor_has_zero_diversity():
    d = sb.derive(sb.Modulation(GRAY4, [-1, 0, 0, 1]), channel="rayleigh")
    assert (d.diversity_order, d.asymptote) == (0, sp.Rational(1, 8))
    with pytest.raises(sb.NoClosedForm, match="equal priors"):
        _ = sb.derive(sb.Modulation("4pam", priors=[1, 2, 2, 1])).asymptote


@pytest.mark.exhaustive
def test_rayleigh_is_elementary():
    for formula in (
        sb.derive("16qam", channel="rayleigh").ser,
        sb.derive("4pam", channel=Fading(branches=3)).maxlog_ber,
    ):
        assert not formula.doit().has(sp.Integral, sp.hyper)
        slope = (formula.subs(gamma, 10.001) - formula.subs(gamma, 9.999)) / 0.002
        assert float(formula.diff(gamma).subs(gamma, 10)) == approx(float(slope), rel=1e-6)
