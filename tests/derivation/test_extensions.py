"""A new quantity or impairment is rejected by every function that does not support it."""

from dataclasses import dataclass

import pytest
import sympy as sp

import symber as sb
from symber.model.impairments import ImpairmentSpec, declare_impairment
from symber.model.quantities import QUANTITIES, Quantity
from symber.symbolic.builders import dispatch
from symber.symbolic.formula.parts import make_formula


@pytest.fixture
def frame_errors(monkeypatch):
    """A new quantity, whose builder supports the ideal link only."""

    def build_formula(results, exact):
        ideal = sb.derive(results.modulation).maxlog_ber
        return make_formula(sp.Symbol("P_f"), 1 - (1 - ideal) ** 10, [])

    monkeypatch.setitem(QUANTITIES, "fer", Quantity())
    monkeypatch.setitem(dispatch._BUILDERS, "fer", build_formula)


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        ("16qam", {"impairments": sb.Impairments(phase_deg=10)}, "with impairments"),
        ("16qam", {"free": "gain"}, "with impairments"),
        ("16qam", {"channel": "rayleigh"}, "under fading"),
        ("16qam", {"free": "priors"}, "free points or priors"),
        ("qam", {}, "for a free M"),
        ("8psk", {}, "two-dimensional"),
    ],
)
def test_new_quantity_rejects_undeclared_features(frame_errors, x, settings, message):
    assert sb.derive("16qam").formula("fer").doit().has(sb.symbols.Q)
    with pytest.raises(sb.NoClosedForm, match=message):
        sb.derive(x, **settings).formula("fer")


def test_new_quantity_rejects_bit_and_kernel(frame_errors):
    with pytest.raises(ValueError, match="omit bit"):
        sb.derive("16qam").formula("fer", bit=0)
    with pytest.raises(ValueError, match="does not apply to a kernel"):
        sb.export("16qam", "c", formula="fer")


@dataclass(frozen=True)
class DroopImpairments(sb.Impairments):
    droop_db: float = declare_impairment(ImpairmentSpec(0, 10, "dB", "droop {:g} dB", "The loss of the outer points."))


@pytest.mark.parametrize(
    "function",
    [
        lambda impairments: sb.ber("16qam", 10, impairments=impairments),
        lambda impairments: sb.ser("8psk", 10, impairments=impairments, channel="rayleigh"),
        lambda impairments: sb.required_snr("16qam", 1e-3, impairments=impairments),
        lambda impairments: sb.simulate("16qam", 10, symbols=10, impairments=impairments),
        lambda impairments: sb.derive("16qam", impairments=impairments),
        lambda impairments: sb.export("16qam", "latex", impairments=impairments),
        lambda impairments: sb.check("qpsk", "Q(sqrt(g))", impairments=impairments),
    ],
)
def test_every_function_rejects_new_impairment(function):
    with pytest.raises(ValueError, match="does not support the impairment droop_db"):
        function(DroopImpairments(droop_db=1))


def test_new_impairment_has_range_check_and_title():
    assert str(DroopImpairments(phase_deg=2, droop_db=1)) == "phase error 2°, droop 1 dB"
    with pytest.raises(ValueError, match="droop_db must be a real number from 0 to 10"):
        DroopImpairments(droop_db=11)

    @dataclass(frozen=True)
    class Undeclared(sb.Impairments):
        skew: float = 0

    with pytest.raises(TypeError, match="skew must be declared"):
        Undeclared(skew=1)
