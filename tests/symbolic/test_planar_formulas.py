"""The formulas of PSK and of rectangular QAM."""

import numpy as np
import pytest
import sympy as sp
from support import approx, assert_allclose
from support.references.latex_evaluator import COMPLEX128, LatexEvaluator

import symber as sb
from symber.symbols import gamma


@pytest.mark.sample(one_in=2)
@pytest.mark.quick("8psk-rayleigh", "8psk-awgn")
@pytest.mark.parametrize("channel", ["awgn", "rayleigh", sb.Fading(K=4, branches=2)], ids=str)
@pytest.mark.parametrize("name", ["8psk", "16psk:agc", "8x4qam"])
def test_planar_formulas_match_numeric(name, channel):
    link, snr = {"channel": channel, "snr_type": "ebn0"}, np.array([-20.0, 4, 19])
    d = sb.derive(name, **link)
    expected_rates = {"ser": sb.ser(name, snr, **link), "maxlog_ber": sb.ber(name, snr, demodulator="maxlog", **link)}
    if name != "16psk:agc" and channel == "awgn":
        expected_rates["ber"] = sb.ber(name, snr, **link)
    for quantity, expected in expected_rates.items():
        assert_allclose(sp.lambdify(gamma, getattr(d, quantity))(10 ** (snr / 10)), expected, rtol=1e-10)
    text = sb.export(d, "latex", formula="ber", demodulator="maxlog")
    assert LatexEvaluator(text, 10**0.4, COMPLEX128).value(r"\tildeP_b") == approx(
        expected_rates["maxlog_ber"][1], rel=1e-10
    )
    assert "The SER is" in str(d)
    assert str(d).count("W(ψ) =") == ("psk" in name)
