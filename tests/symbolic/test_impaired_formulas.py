"""Formulas with impairments, against known answers and against enumeration that shares no algebra with them."""

import numpy as np
import pytest
import sympy as sp
from support import approx, assert_relative
from support.references.latex_evaluator import COMPLEX128, LatexEvaluator

import symber as sb
from symber import Impairments
from symber.symbols import Q, gamma

ALL = Impairments(phase_deg=2, gain_db=-0.3, iq_gain_db=0.4, iq_phase_deg=-3, offset=0.02 - 0.01j)
SNR_DB = np.array([-np.inf, -10, 5, 18, 27])


def evaluate_formula(formula, snr_db, parameters=()):
    parameters = dict(parameters)
    return sp.lambdify([gamma, *parameters], formula)(10 ** (np.array(snr_db) / 10), *map(float, parameters.values()))


def test_bpsk_phase_error_matches_textbook_formula():
    derived = sb.derive("bpsk", impairments=Impairments(phase_deg=20), free="phase")
    ((phi, angle),) = derived.parameters.items()
    assert derived.ber == derived.maxlog_ber == Q(sp.sqrt(2 * gamma) * sp.cos(phi)) and angle == sp.pi / 9
    assert sb.derive("bpsk", free="phase").parameters == {phi: 0}
    assert sb.derive("16qam", impairments=Impairments()) == sb.derive("16qam")


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "snr_db", "impairments", "expected"),
    [
        ("16qam", 18, Impairments(phase_deg=5), 9.790236466e-4),
        ("16qam", np.inf, Impairments(phase_deg=20), 0.125),
        ("8psk", 18, Impairments(phase_deg=5), 1.217371965e-4),
        ("8psk", 30, Impairments(phase_deg=22.5), 1 / 6),
        ("16qam", 20, Impairments(phase_noise_deg=3), 5.504326195e-5),
        ("16qam", 16, Impairments(iq_gain_db=2, iq_phase_deg=8), 8.956132664e-3),
        ("16qam", 18, ALL, 7.762401193e-4),
    ],
)
def test_impaired_ber_matches_known_values(name, snr_db, impairments, expected):
    assert evaluate_formula(sb.derive(name, impairments=impairments).maxlog_ber, snr_db) == approx(expected, rel=1e-9)


SHAPED = sb.Modulation("16qam", priors=[1, 3, 4, 2])
CASES = [
    ("4pam", Impairments(phase_deg=10, gain_db=1, offset=0.1), "phase,gain"),
    ("ook", Impairments(gain_db=-2, offset=-0.1), None),
    ("qpsk", ALL, "phase,gain,iq"),
    ("8psk", Impairments(phase_deg=-100, gain_db=3), "phase"),
    ("8psk:natural", ALL, "iq"),
]
SLOW = [
    ("8x4qam", ALL, None),
    ("64qam:natural", ALL, "phase"),
    ("16psk", ALL, None),
    ("8psk", Impairments(phase_deg=179, offset=2j), "phase"),
    ("8psk", Impairments(phase_noise_deg=4, phase_deg=1), "phase"),
    (sb.Modulation("16qam", priors=[9, 1, 8, 7]), ALL, None),
    (SHAPED, Impairments(phase_deg=4), "gain"),
    (sb.Modulation(points=[-1, -0.36, 0.3, 1]), Impairments(offset=0.05, phase_noise_deg=10), None),
]


@pytest.mark.sample(one_in=11)
@pytest.mark.quick("case0", "case1")
@pytest.mark.parametrize("case", CASES + SLOW)
def test_impaired_formulas_match_numeric(case):
    x, impairments, free = case
    derived = sb.derive(x, impairments=impairments, free=free)
    expected = sb.ber(x, SNR_DB, impairments=impairments, demodulator="maxlog")
    assert_relative(evaluate_formula(derived.maxlog_ber, SNR_DB, derived.parameters), expected, 1e-9)
    assert float(derived.maxlog_ber.subs(derived.parameters).evalf(15, subs={gamma: 10**0.5})) == approx(
        expected[2], rel=1e-9
    )
    assert "impairments" in sb.export(derived, "latex")


@pytest.mark.sample(one_in=5)
@pytest.mark.quick("8x4qam-impairments0-1-exact")
@pytest.mark.parametrize("demodulator", ["maxlog", "exact"])
@pytest.mark.parametrize("bit", [None, 1])
@pytest.mark.parametrize(
    "impairments", [Impairments(phase_deg=5), Impairments(iq_gain_db=1, iq_phase_deg=4, offset=0.1j)]
)
@pytest.mark.parametrize("x", ["16qam", "8x4qam", "4x2qam", sb.Modulation("16qam", priors=[1, 3, 3, 1])], ids=str)
def test_mirrored_sum_matches_numeric(x, impairments, bit, demodulator):
    """Mirrored points share their terms, which holds only on an axis without an offset."""
    derived = sb.derive(x, impairments=impairments)
    per_bit = sb.ber(x, 12, impairments=impairments, demodulator=demodulator, per_bit=True)
    expected, choice = per_bit.mean() if bit is None else per_bit[bit], {"demodulator": demodulator, "bit": bit}
    assert evaluate_formula(derived.formula("ber", **choice).doit(), 12) == approx(expected, rel=1e-9)
    text = sb.export(derived, "latex", formula="ber", **choice)
    assert LatexEvaluator(text, np.complex128(10**1.2), COMPLEX128).evaluate_first() == approx(expected, rel=1e-9)


LINKS = [("16qam", {"snr_type": "ebn0"}), *((x, {"channel": "rice:3"}) for x in ("qpsk", "16qam", "8psk"))]


@pytest.mark.quick("case1")
@pytest.mark.parametrize("case", LINKS)
def test_exact_and_per_bit_ber_match_numeric(case):
    x, settings = case
    impairments = Impairments(phase_deg=10, offset=0.05)
    derived = sb.derive(x, impairments=impairments, **settings)
    expected = sb.ber(x, 6, impairments=impairments, per_bit=True, **settings)
    assert evaluate_formula(derived.ber, 6) == approx(expected.mean(), rel=1e-9)
    assert evaluate_formula(derived.bits[-1].ber, 6) == approx(expected[-1], rel=1e-9)


@pytest.mark.parametrize("impairments", [Impairments(phase_deg=3), Impairments(phase_deg=3, phase_noise_deg=2)])
def test_psk_derivatives_match_finite_differences(impairments):
    derived = sb.derive("8psk", impairments=impairments, free="phase")
    variables, point = [gamma, *derived.parameters], np.array([20, 0.07])
    function = sp.lambdify(variables, derived.ber)
    for variable, step in zip(variables, np.diag([1e-4, 1e-6]), strict=True):
        slope = (function(*point + step) - function(*point - step)) / (2 * step.sum())
        assert sp.lambdify(variables, derived.ber.diff(variable))(*point) == approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.derive("4pam", impairments=Impairments(isi=[0.1])), "isi, .* have no formula"),
        (lambda: sb.derive("4pam", free="iq"), "no IQ imbalance"),
        (lambda: sb.derive("qam", free="phase"), "must be numbers"),
        (lambda: sb.derive("qpsk", free="phase").ser, "use ber\\(\\) and ser"),
        (lambda: sb.derive("qpsk", free="phase").asymptote, "has no formula"),
        (lambda: sb.derive("16apsk:3/4", free="phase").maxlog_ber, "only PSK and separable QAM"),
        (lambda: sb.export("qpsk", "c", impairments=ALL), "does not apply to a kernel"),
        (lambda: sb.export("qpsk", "text", formula="llr", impairments=ALL), "which assume the ideal link"),
    ],
)
def test_unsupported_impairments_raise(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_derive_command_defaults_to_maxlog(run):
    assert "P_b = Q(√(2 γ) cos φ)" in run("derive bpsk --free phase --formula ber")
    assert "P̃_b = " in run("derive 16qam --phase-deg 5") and "φ = π/36" in run("derive 16qam --phase-deg 5")


def test_rotated_psk_fading_derivative_matches_known_values():
    formula = sb.derive("8psk", channel="rayleigh", impairments=Impairments(phase_deg=10)).ber
    assert evaluate_formula(formula.diff(gamma), [-np.inf, 10, np.inf]) == approx([-np.inf, -6.179884e-3, 0], rel=1e-6)


@pytest.mark.exhaustive
def test_phase_noise_floor_matches_known_value():
    impairments = Impairments(phase_noise_deg=5)
    formula = sb.derive("16qam", impairments=impairments).maxlog_ber
    snr_db = [80, 120, 200, np.inf]
    assert_relative(
        evaluate_formula(formula, snr_db), sb.ber("16qam", snr_db, impairments=impairments, demodulator="maxlog"), 1e-9
    )
    for floor in evaluate_formula(formula, np.inf), sp.limit(formula, gamma, sp.oo), formula.subs(gamma, sp.oo):
        assert float(floor) == approx(6.23294534e-5, rel=1e-9)
    assert float(sp.limit(formula, gamma, 0)) == approx(0.5)
    with pytest.raises(ValueError, match="lambdify it for NumPy"):
        formula.evalf(subs={gamma: 10**20})
    with pytest.raises(NotImplementedError, match="lambdify it, or use ber"):
        sp.limit(formula.diff(gamma), gamma, sp.oo)


@pytest.mark.exhaustive
@pytest.mark.parametrize("free", [None, "gain"])
def test_psk_formula_handles_point_at_origin(free):
    impairments = Impairments(offset=-1)
    derived = sb.derive("8psk", impairments=impairments, free=free)
    below, above = sb.ber("8psk", 10 * np.log10([9.999, 10.001]), impairments=impairments)
    for formula, expected in (derived.ber, 0.311897595), (derived.ber.diff(gamma), (above - below) / 0.002):
        assert evaluate_formula(formula, 10, derived.parameters) == approx(expected)
        assert float(formula.subs(derived.parameters).evalf(subs={gamma: 10})) == approx(expected)


def test_phase_noise_ber_is_half_at_zero_snr():
    derived = sb.derive("16qam", impairments=Impairments(phase_noise_deg=3))
    assert evaluate_formula(derived.ber, -np.inf) == approx(0.5, rel=1e-12)
