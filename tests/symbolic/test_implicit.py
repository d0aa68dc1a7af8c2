"""The implicit thresholds and the exact BER of any levels and priors, under the documented SymPy operations."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import approx, assert_close, assert_relative, compute_reference_ber

import symber as sb
from symber.symbolic.roots.implicit import ExactBer, Threshold
from symber.symbols import gamma

ASYMMETRIC = sb.Pattern("00101110")
UNEVEN = sb.Modulation("gray", [-1, -0.36, 0.3, 1])
# Two of its thresholds merge away from any centre of symmetry.
SKEWED = sb.Modulation(sb.Pattern("0101"), [-3, -1, 1.5, 3], [3, 2, 4, 3])


def derive_thresholds(modulation, **options):
    return sb.derive(modulation, **options).formula("thresholds").doit()


def evaluate_array(expression, snr_db, parameters=()):
    parameters = dict(parameters)
    return sp.lambdify([gamma, *parameters], expression)(
        10 ** (np.array(snr_db) / 10), *map(float, parameters.values())
    )


def mirror(*thresholds):
    return sorted([*thresholds, *(-threshold for threshold in thresholds)])


# From the definition of the LLR, in 256-bit arithmetic.
KNOWN_VALUES = [
    ("256qam", 10, 2.356860473966e-1, None),
    ("256qam", 22, 4.034443465662e-2, None),
    (ASYMMETRIC, 5, 2.684103828352e-1, [-0.4435478606, 1.3917413891]),
    (sb.Pattern("0100"), 3, 1.847484965392e-1, [-0.8821150913, -0.0231855952]),
    (sb.Pattern("0100"), -3, 0.25, []),
    (sb.Pattern("00110"), 6, 1.282080973306e-1, [-0.3535522967, 1.0638852801]),
    (sb.Pattern("00101"), 8, 1.254324138688e-1, [-0.3531457217, 0.3535533899, 1.0604557822]),
    (sb.Pattern("010010010"), 12, 1.836053234986e-1, mirror(0.1922458229, 0.9696491267, 1.3548334349)),
    (sb.Pattern("0110110110"), 12, 1.965058205091e-1, mirror(0.3520501179, 0.6924158179, 1.3945041415)),
    ("5pam", 0, 1.891155835653e-1, None),
    ("5pam", 8, 5.580266769827e-2, None),
    (sb.Modulation(sb.Pattern("0110"), priors=[2, 1, 1, 2]), 0, 2.848876825301e-1, mirror(0.5351825372)),
    (sb.Modulation("6pam", priors=[4, 6, 6, 6, 6, 4]), 8, 7.556523119500e-2, None),
    (sb.Modulation("8pam", priors=[1, 2, 4, 5, 5, 4, 2, 1]), 8, 9.219205020209e-2, None),
    (sb.Modulation(sb.Pattern("0110"), [-2, -1, 1, 2]), 0, 3.326832289047e-1, mirror(1.0038188811)),
]


@pytest.mark.parametrize(("modulation", "snr_db", "expected", "thresholds"), KNOWN_VALUES)
def test_ber_and_thresholds_match_known_values(modulation, snr_db, expected, thresholds):
    ber = sb.derive(modulation).ber
    assert evaluate_array(ber, snr_db) == approx(expected, rel=1e-12)
    assert float(sp.lambdify(gamma, ber, "mpmath")(10 ** (snr_db / 10))) == approx(expected, rel=1e-12)
    assert ber.subs(gamma, 10 ** (snr_db / 10)) == approx(expected, rel=1e-12)
    if thresholds is not None:
        actual = [evaluate_array(threshold, snr_db) for threshold in derive_thresholds(modulation).values()]
        assert [x for x in actual if actual.count(x) == 1] == approx(thresholds, abs=1e-10)


def test_slope_of_256qam_matches_known_value():
    slope = sb.derive("256qam").ber.diff(gamma)
    assert evaluate_array(slope, [20, np.inf]) == approx([-5.774211296209e-4, 0], rel=1e-12)


@pytest.mark.parametrize(
    ("free", "priors", "expected", "gradient"),
    [
        ("points", None, 7.774798680940e-2, [1.4064581551e-2, -3.1640887885e-2, 1.4701161138e-2, -1.7364864285e-3]),
        (
            "priors",
            [1, 2, 2, 1],
            5.621988517046e-2,
            [1.9801697396e-2, -8.2508541304e-3, -1.0377294565e-2, 1.7454599995e-2],
        ),
    ],
)
def test_ber_gradient_matches_known_values(free, priors, expected, gradient):
    derived = sb.derive(UNEVEN, free=free)
    values = dict(zip(derived.parameters, priors or derived.parameters.values(), strict=True))
    derivatives = [derived.ber.diff(symbol) for symbol in values]
    assert evaluate_array(derived.ber, 6, values) == approx(expected, rel=1e-12)
    assert [evaluate_array(derivative, 6, values) for derivative in derivatives] == approx(gradient, rel=1e-10)
    assert derivatives[1].evalf(subs={**values, gamma: 10**0.6}) == approx(gradient[1], rel=1e-10)


def draw_modulation(seed):
    rng = np.random.default_rng(seed)
    M = int(rng.integers(3, 17))
    levels = np.cumsum(rng.uniform(0.1, 1, M))
    levels -= rng.uniform(0.3, 0.7) * levels[-1]
    labeling = sb.Pattern([int(bit) for bit in rng.permutation([0, 1, *rng.integers(0, 2, M - 2)])])
    return sb.Modulation("gray" if M in (4, 8) else labeling, levels, 10 ** rng.uniform(-rng.choice([1, 3]), 0, M))


@pytest.mark.exhaustive
@pytest.mark.sample(one_in=25)
@pytest.mark.parametrize("seed", range(200))
def test_random_constellation_matches_reference_until_underflow(seed):
    modulation = draw_modulation(seed)
    snr_db = tuple(np.linspace(-30, sb.required_snr(modulation, 1e-300), 10))
    assert_relative(evaluate_array(sb.derive(modulation).ber, snr_db), compute_reference_ber(modulation, snr_db), 1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize("snr", [sp.Rational(1, 1000), sp.S(2), sp.S(300)])
def test_evalf_matches_cardano_to_60_digits(snr):
    closed, free = sb.derive(sb.Pattern(102, M=8)), sb.derive(sb.Pattern(102, M=8), free="priors")
    pairs = [(free.ber, closed.ber), (derive_thresholds(free.modulation, free="priors")[7], closed.thresholds[7])]
    for implicit, expected in pairs:
        for order in 0, 1:
            actual = implicit.subs(free.parameters).diff(gamma, order).evalf(60, subs={gamma: snr})
            assert abs(actual / expected.diff(gamma, order).evalf(150, subs={gamma: snr}) - 1) < 1e-58


@pytest.mark.parametrize("side", [-1, 1])
def test_evalf_resolves_merge_beyond_float64(side):
    # With u² = 1/7, cosh 2γuβ = √(3 + exp(8γu²) / 3) / 2 has a solution only above γ = 7 ln 3 / 8.
    threshold = derive_thresholds(sb.Modulation(sb.Pattern("0110"), priors=[3, 1, 1, 3]))[3]
    snr = 7 * sp.log(3) / 8 * (1 + sp.Rational(side, 10**20))
    expected = sp.acosh(sp.sqrt(3 + sp.exp(8 * snr / 7) / 3) / 2) * sp.sqrt(7) / (2 * snr) if side > 0 else 0
    assert abs(threshold.subs(gamma, snr).evalf(30) - sp.N(expected, 60)) <= 1e-29 * sp.N(expected, 60)


def test_first_derivatives_of_ber_are_finite_at_merge():
    derived = sb.derive(SKEWED, free=["points", "priors"])
    snr_db = sb.derive(SKEWED).merges[0].snr_db + np.array([-1e-13, 0, 1e-13])
    for symbol in gamma, *list(derived.parameters)[1::4]:
        actual = evaluate_array(derived.ber.diff(symbol), snr_db, derived.parameters)
        assert actual == approx(actual[0], abs=1e-6)


@pytest.mark.parametrize(
    "modulation",
    [
        ASYMMETRIC,
        SKEWED,
        sb.Modulation(sb.Pattern("0101"), priors=[2, 1, 1, 2]),
        sb.Modulation(sb.Pattern("011010"), [0, 1, 2, 2, 3, 5], [1, 0, 2, 3, 1, 1]),
    ],
    ids=["asymmetric", "skewed", "triple merge", "coincident and unused points"],
)
def test_virtual_thresholds_and_limits_match_solver(modulation):
    snr_db = np.array([-np.inf, -30, -5, 3, 12, 60, np.inf, np.nan])
    thresholds, expected = derive_thresholds(modulation).values(), sb.thresholds(modulation, snr_db, virtual=True)
    assert_close(np.transpose([evaluate_array(x, snr_db) for x in thresholds]), expected, 1e-9)
    for row in 0, 2, 6:
        assert_close([float(x.subs(gamma, 10 ** (snr_db[row] / 10)).evalf()) for x in thresholds], expected[row], 1e-9)
    ber = sb.derive(modulation).ber
    assert_close(evaluate_array(ber, snr_db), sb.ber(modulation, snr_db), 1e-14)
    assert [sp.limit(ber, gamma, end) for end in (0, sp.oo)] == approx(sb.ber(modulation, snr_db[[0, 6]]), abs=1e-15)


def differentiate_numerically(expression, values, symbols):
    """Apply central differences to values of 60 digits."""
    if not symbols:
        return expression.evalf(60, subs=values)
    step, (symbol, *others) = sp.Rational(1, 10**10), symbols
    above, below = (values | {symbol: values[symbol] + sign * step} for sign in (1, -1))
    difference = differentiate_numerically(expression, above, others) - differentiate_numerically(
        expression, below, others
    )
    return difference / (2 * step)


@pytest.mark.exhaustive
@pytest.mark.parametrize("snr", [sp.Rational(1, 4), sp.S(9), sp.S(400)], ids=["virtual", "real", "resolved"])
@pytest.mark.parametrize("quantity", ["ber", "thresholds"])
def test_higher_derivatives_match_finite_differences(quantity, snr):
    derived = sb.derive(SKEWED, free=["points", "priors"])
    expression = derived.ber if quantity == "ber" else derived.formula("thresholds").doit()[2]
    _, s2, s3, _, _, p2, p3, _ = derived.parameters
    values = derived.parameters | {gamma: snr}
    for symbols in [p2], [s2, gamma], [p3, p2], [s3, p3], [gamma] * 3:
        derivative, expected = expression.diff(*symbols), differentiate_numerically(expression, values, symbols)
        assert abs(derivative.subs(values).evalf(20) - expected) <= 1e-14 * abs(expected)
        actual = evaluate_array(derivative, 10 * np.log10(float(snr)), derived.parameters)
        assert actual == approx(float(expected), rel=1e-10)


@pytest.mark.exhaustive
def test_derivatives_have_limits_at_zero_and_infinity():
    # Its BER is ½ − c γ + …, and one threshold tends to a constant while the other diverges.
    derived = sb.derive(sb.Modulation(sb.Pattern("0110"), [-2, -1, 1, 2]))
    assert evaluate_array(derived.ber.diff(gamma), [-np.inf, np.inf]) == approx(
        [-1.2 * np.sqrt(2 / (np.pi * np.e)) / 2, 0], rel=1e-9
    )
    slopes = [evaluate_array(x.diff(gamma), [-np.inf, -70, np.inf]) for x in derive_thresholds(ASYMMETRIC).values()]
    assert slopes[0] == approx([slopes[0][1], slopes[0][1], 0], rel=1e-5)
    assert slopes[3][[0, 2]].tolist() == [-np.inf, 0]


@pytest.mark.parametrize("priors", [[0, 1, 2, 1], [1, 0, 2, 1], [1, 2, 0, 0], [1, 0, 1, 0]])
def test_free_priors_may_be_zero(priors):
    derived, levels = sb.derive("4pam:natural", free="priors"), [-3, -1, 1, 3]
    values = dict(zip(derived.parameters, priors, strict=True))
    expected = sb.ber(sb.Modulation("natural", levels, priors), 3)
    for ber in derived.ber, derived.ber.doit():
        assert evaluate_array(ber, 3, values) == approx(expected, rel=1e-12)
    assert derived.ber.subs(values).evalf(subs={gamma: 10**0.3}) == approx(expected, rel=1e-12)


def test_free_levels_broadcast_and_invalid_rows_give_nan():
    derived = sb.derive("4pam", free="points")
    inner, snr = np.array([0.5, 1, 0.5, 4, np.nan]), np.array([[1.0], [10]])
    actual = sp.lambdify([gamma, *derived.parameters], derived.ber)(snr, -3, -inner, inner, 3)
    expected = [sb.ber(sb.Modulation("gray", [-3, -x, x, 3]), [0, 10]) for x in inner[:3]]
    assert_relative(actual[:, :3], np.transpose(expected), 1e-12)
    assert np.isnan(actual[:, 3:]).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("modulation", "options"),
    [
        ("256pam", {}),
        ("16x4qam", {"snr_type": "ebn0"}),
        ("6pam:natural", {"impairments": sb.Impairments(gain_db=1)}),
        (sb.Modulation("16pam", priors=np.exp(-0.02 * np.arange(-15, 16, 2) ** 2)), {"snr_type": "ebn0"}),
        ("16pam", {"free": ["points", "priors"], "snr_type": "ebn0"}),
        ("256qam", {"channel": "rayleigh"}),
        (UNEVEN, {"channel": "nakagami:2", "free": ["m", "points"]}),
        (
            sb.Modulation("16qam", priors=[1, 3, 4, 2]),
            {"impairments": sb.Impairments(phase_deg=4, offset=0.05), "free": "phase"},
        ),
        (UNEVEN, {"impairments": sb.Impairments(phase_noise_deg=4)}),
        (SKEWED, {"impairments": sb.Impairments(offset=0.1), "channel": "rice:3"}),
    ],
)
def test_ber_combines_with_options(modulation, options):
    derived, snr_db = sb.derive(modulation, **options), [-np.inf, -8, 4, 19, np.inf]
    expected = sb.ber(modulation, snr_db, **{name: value for name, value in options.items() if name != "free"})
    assert evaluate_array(derived.ber, snr_db, derived.parameters) == approx(expected, rel=1e-9, abs=1e-300)


@pytest.mark.exhaustive
def test_evalf_averages_over_fading():
    derived = sb.derive(sb.Modulation(sb.Pattern("010"), [-1, 0, 2]), channel="rayleigh", free="points")
    actual = derived.ber.evalf(12, subs={**derived.parameters, gamma: 10})
    assert actual == approx(sb.ber(derived.modulation, 10, channel="rayleigh"), rel=1e-10)


def test_closed_forms_remain_beside_implicit_thresholds():
    assert not sb.derive("64qam").ber.has(ExactBer, Threshold)
    first, *others = derive_thresholds("256qam")
    assert first == {8: 0}
    assert all(threshold.has(Threshold) for bit in others for threshold in bit.values())


def test_expression_survives_sympy_operations():
    threshold = derive_thresholds(SKEWED)[1]
    for expression in sb.derive(SKEWED).ber, threshold, threshold.diff(gamma, 2):
        expected = evaluate_array(expression, 10)
        for rebuilt in pickle.loads(pickle.dumps(expression)), sp.simplify(expression), expression.doit():
            assert evaluate_array(rebuilt, 10) == approx(expected, rel=1e-12)
        assert sp.lambdify(gamma, expression, cse=True)(10.0) == approx(expected, rel=1e-12)
        with mpmath.workdps(40):
            actual = sp.lambdify(gamma, expression, "mpmath")(10)
            assert abs(actual / expression.evalf(45, subs={gamma: 10}) - 1) < 1e-38
    assert r"\partial_{g}^{2} \beta_{0101,1}\left(" in sp.latex(expression)
    assert "zero_{1}" in sb.export(expression, "latex")
    assert r"\min(" in sb.export(sb.derive(SKEWED).ber, "latex")


@pytest.mark.parametrize("order", [1, 2])
def test_threshold_derivative_keeps_digits_at_low_snr(order):
    derivative = derive_thresholds(ASYMMETRIC)[2].diff(gamma, order)
    expected = [float(derivative.evalf(20, subs={gamma: snr})) for snr in (1e-3, 1e-2, 1e-1)]
    assert evaluate_array(derivative, [-30, -20, -10]) == approx(expected, rel=1e-10)


def test_series_exists_only_at_finite_snr():
    ber = sb.derive(SKEWED).ber
    taylor = ber.series(gamma, 10, 3).removeO()
    assert float(taylor.subs(gamma, 10.001)) == approx(float(ber.subs(gamma, 10.001)), rel=1e-11)
    with pytest.raises(NotImplementedError, match="no series at the SNR 0"):
        ber.series(gamma, 0, 2)
    with pytest.raises(NotImplementedError, match="no series at the SNR 0"):
        sp.limit((ber - ber.subs(gamma, 0)) / gamma, gamma, 0)


def test_faded_ber_has_limits():
    faded = sb.derive(SKEWED, channel="rayleigh").ber
    assert [sp.limit(faded, gamma, end) for end in (0, sp.oo)] == [sp.Rational(5, 12), 0]


@pytest.mark.parametrize("printer", [sp.ccode, sp.fcode, sp.octave_code, sp.mathematica_code, sp.rust_code, sp.pycode])
def test_unsupported_printer_names_kernel_export(printer):
    for expression in sb.derive(SKEWED).ber, derive_thresholds(SKEWED)[1]:
        with pytest.raises(ValueError, match=r"symber\.export\(modulation, 'c'\)"):
            printer(expression)
