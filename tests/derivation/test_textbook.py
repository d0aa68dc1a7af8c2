"""Textbook formulas: for one bit, as an asymptote, and for a free M."""

import pickle
import re

import numpy as np
import pytest
import sympy as sp
from support import approx

import symber as sb
from symber.symbols import Q, gamma


@pytest.mark.parametrize(
    ("x", "channel"), [("64qam", "awgn"), ("16qam:3gpp", "rayleigh"), ("8x4qam", "awgn"), ("8psk:natural", "rice:2")]
)
def test_per_bit_formula_matches_ber(x, channel):
    link = {"snr_type": "ebn0", "channel": channel}
    d, expected_values = sb.derive(x, **link), sb.ber(x, 10, demodulator="maxlog", per_bit=True, **link)
    formulas = [d.formula("ber", demodulator="maxlog", bit=bit).doit() for bit in range(len(expected_values))]
    assert [sp.lambdify(gamma, formula)(10) for formula in formulas] == approx(expected_values, rel=1e-10)


def test_bit_selects_exact_ber_llr_and_thresholds():
    d, values = sb.derive("16qam:3gpp"), {gamma: 10, sb.symbols.y: 0.3 - 0.8 * sp.I}
    assert float(d.formula("ber", bit=2).doit().subs(values)) == approx(sb.ber(d.modulation, 10, per_bit=True)[2])
    assert float(d.formula("llr", bit=3).doit()[0].subs(values)) == approx(sb.llr(d.modulation, 0.3 - 0.8j, 10)[3])
    assert list(d.formula("thresholds", bit=1).doit()) == [2]


def test_required_snr_and_commands_accept_bit(run):
    assert sb.required_snr(sb.Modulation(points=[-4, -2, 2, 4], qam=True), 1e-3, bit=0) == approx(13.16170604, abs=1e-8)
    snr = sb.required_snr("8psk", 1e-3, bit=2, demodulator="maxlog")
    assert sb.ber("8psk", snr, per_bit=True)[2] == approx(1e-3, rel=1e-8)
    assert f"{snr:.4f}" in run("required-snr 8psk --ber 1e-3 --bit 2")
    assert "for bit 4" in " ".join(run("derive 64qam --formula ber --demodulator maxlog --bit 4").split())
    assert "bit 0" in run("export 16qam --bit 0")


@pytest.mark.parametrize(
    "command",
    [
        "derive 16qam --formula ser --bit 0",
        "derive 16qam --formula ber --bit 4",
        "derive 16qam --format json --bit 0",
        "export 16qam --format c --bit 0",
        "export --table 1 --bit 0",
        "required-snr 16qam --ser 1e-3 --bit 0",
    ],
)
def test_inapplicable_bit_is_rejected(run, command):
    assert "bit" in run(command, 2)


def test_asymptote_matches_known_values():
    assert sb.derive("32cross").asymptote == 3 * Q(sp.sqrt(gamma / 10)) / 4
    assert sb.derive("bpsk").asymptote == sb.derive("bpsk").ber
    apsk = sb.derive("16apsk:3/4").asymptote
    assert float(apsk.subs(gamma, 100)) == approx(float(Q(sp.sqrt(15.768))) / 8, rel=1e-3)
    assert float(apsk.subs(gamma, 100)) / sb.ber("16apsk:3/4", 20) == approx(0.41, abs=0.005)


UNEQUAL = sb.Modulation(points=[-4, -2, 2, 4], qam=True)
STAR = sb.Modulation("natural", [1, 1j, -1j, -1, 2, 2j, -2j, -2])
COINCIDENT = sb.Modulation("natural", [1, 1, 1j, -1 - 1j])
ZERO_PRIOR = sb.Modulation("4pam", priors=[1, 0, 1, 1])


@pytest.mark.quick("8psk-0-awgn", "8psk-None-awgn", "ook-None-awgn")
@pytest.mark.parametrize(
    ("x", "bit", "channel"),
    [
        *(
            (x, None, "awgn")
            for x in ("ook", "8x4qam:natural", "8psk", "16psk:agc", "16apsk:3/4", STAR, COINCIDENT, ZERO_PRIOR)
        ),
        *((x, 0, "awgn") for x in (UNEQUAL, "8psk", STAR)),
        ("8psk", None, "rayleigh"),
        ("16psk:natural", 1, sb.Fading(K=1, branches=2)),
        (STAR, None, "nakagami:2.5"),
        (STAR, 2, "nakagami:0.5"),
    ],
    ids=str,
)
def test_ber_converges_to_asymptote(x, bit, channel):
    link = {"snr_type": "ebn0", "channel": channel}
    snr_db = 90 if channel != "awgn" or x is COINCIDENT else sb.required_snr(x, 1e-200, bit=bit, **link)
    bit_bers = sb.ber(x, snr_db, demodulator="maxlog", per_bit=True, **link)
    actual = sp.lambdify(gamma, sb.derive(x, **link).formula("asymptote", bit=bit).doit())(10 ** (snr_db / 10))
    assert actual == approx(bit_bers.mean() if bit is None else bit_bers[bit], rel=1e-6)


@pytest.mark.parametrize(("x", "channel"), [("16qam", "awgn"), ("16apsk:3/4", "awgn"), ("8psk", "rayleigh")])
def test_asymptote_is_within_one_percent_in_stated_range(run, x, channel):
    text = " ".join(run(f"derive {x} --formula asymptote --channel {channel}").split())
    snr_db = float(re.search(r"= (\S+) dB on", text)[1]) - np.array([0.1, 0, -3])
    ratio = sp.lambdify(gamma, sb.derive(x, channel=channel).asymptote)(10 ** (snr_db / 10))
    ratio /= sb.ber(x, snr_db, channel=channel, demodulator="maxlog")
    assert (abs(ratio - 1) <= 0.01).tolist() == [False, True, True]


def test_derivation_starts_with_textbook_formula(run):
    text = " ".join(run("derive 64qam").split())
    assert text.index("usual") < text.index("[7 Q(a) + 6 Q(3 a) - Q(5 a) + Q(9 a) - Q(13 a)]") < text.index("Σ")
    snr_db = np.arange(-30, 20, 0.01)
    gain = 100 * (1 - sb.ber("64qam", snr_db) / sb.ber("64qam", snr_db, demodulator="maxlog")).max()
    assert gain <= float(re.search(r"at most (\S+)%", text)[1]) < 1.1 * gain
    assert run("derive 64qam --formula ber").endswith("--demodulator maxlog.\n")
    assert "maxlog" not in run("derive qpsk --formula ber") + run("export 64qam --formula ber")


def test_derivation_steps_are_in_logical_order(run):
    text = run("derive -M 8 --pattern 102")
    steps = "P̃_b =", "h(z) =", "t = z + 1/z", "Cardano", "W =", "v₃ =", "δ_n =", "b_k =", "Merges.", "P_b ="
    assert sorted(steps, key=text.index) == list(steps)


FAMILIES = [f"{kind}:{labels}" for kind in ("pam", "qam", "psk") for labels in ("gray", "natural")]


def list_orders(family, max_levels):
    return [(2**bits) ** (1 + ("qam" in family)) for bits in range(1, max_levels.bit_length())]


@pytest.mark.sample(one_in=7)
@pytest.mark.exhaustive
@pytest.mark.parametrize("max_levels", [16, 256])
@pytest.mark.parametrize("channel", ["awgn", "rayleigh", "nakagami:2.5", sb.Fading(K=2, branches=2)], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_free_order_formula_matches_fixed_orders(family, channel, max_levels):
    link, orders = (
        {"channel": channel, "snr_type": "ebn0" if "gray" in family else "esn0"},
        list_orders(family, max_levels),
    )
    d = sb.derive(family, **link)
    (M,) = d.parameters
    for name in ("maxlog_ber", "ser", "asymptote"):
        general = pickle.loads(pickle.dumps(getattr(d, name)))
        expected_values = [
            sp.lambdify(gamma, getattr(sb.derive(f"{order}{family}", **link), name))(30) for order in orders
        ]
        assert sp.lambdify((M, gamma), general)(orders, 30) == approx(expected_values, rel=1e-11)
        assert [sp.lambdify(gamma, general.subs(M, order))(30) for order in orders] == approx(
            expected_values, rel=1e-11
        )
        # Each integral takes a tenth of a second in mpmath.
        count = None if channel == "awgn" and "psk" not in family else 3
        for order, expected in zip(orders[:count], expected_values[:count], strict=True):
            assert float(general.evalf(subs={M: order, gamma: 30})) == approx(expected, rel=1e-11)
        assert float(sp.lambdify((M, gamma), general, "mpmath")(orders[1], 30)) == approx(expected_values[1], rel=1e-11)


@pytest.mark.parametrize(
    ("family", "channel", "order", "snr", "expected"),
    [
        ("qam", "awgn", 1024, 1000, 1.681952962e-2),
        ("qam:natural", "awgn", 64, 100, 1.333581871e-2),
        ("qam", "rayleigh", 256, 1000, 1.976656090e-2),
        ("psk", "awgn", 16, 100, 1.449490906e-3),
    ],
)
def test_free_order_formula_matches_known_values(family, channel, order, snr, expected):
    d = sb.derive(family, channel=channel)
    assert sp.lambdify((*d.parameters, gamma), d.maxlog_ber, cse=True)(order, snr) == approx(expected, rel=1e-9)


@pytest.mark.quick("pam:gray", "pam:natural")
@pytest.mark.parametrize("family", FAMILIES)
def test_free_order_formula_matches_per_bit_ber(family):
    d, orders = sb.derive(family), list_orders(family, 16)
    for bit in range(4):
        bit_bers = [sb.ber(f"{M}{family}", 15, demodulator="maxlog", per_bit=True) for M in orders]
        actual = sp.lambdify((*d.parameters, gamma), d.formula("ber", bit=bit).doit())(orders, 10**1.5)
        assert actual == approx([row[bit] if bit < len(row) else np.nan for row in bit_bers], rel=1e-10, nan_ok=True)
        limits = [x.formula("asymptote", bit=bit).doit() for x in (d, sb.derive(f"{orders[-1]}{family}"))]
        assert float((limits[0].subs(*d.parameters, orders[-1]) / limits[1]).subs(gamma, 9)) == approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("family", "order"), [("qam", 8), ("qam", 2), ("pam", 1), ("pam", 6.5), ("psk", 4.5), ("psk", -4)]
)
def test_invalid_order_evaluates_to_nan(family, order):
    d = sb.derive(family)
    (M,) = d.parameters
    for formula in (d.maxlog_ber, d.ser, d.asymptote):
        assert formula.subs(M, order) is formula.evalf(subs={M: order, gamma: 9}) is sp.nan
        assert np.isnan([sp.lambdify((M, gamma), formula, module)(order, 9) for module in ("scipy", "mpmath")]).all()


def test_free_order_qam_is_cho_yoon_formula(run):
    text = " ".join(run("derive qam --formula ber").split())
    assert all(words in text for words in ("max-log", "equivalent to the formula of Cho", "(-1)^(⌊2^j i/√M⌋)"))
    d = sb.derive("qam")
    (M,) = d.parameters
    assert d == sb.derive("16qam", free="M")
    usual = 4 / sp.log(M, 2) * (1 - 1 / sp.sqrt(M)) * Q(sp.sqrt(3 * gamma / (M - 1)))
    assert float((d.asymptote / usual).subs({M: 64, gamma: 50})) == approx(1, rel=1e-14)
    slope = sb.derive("64qam").maxlog_ber.diff(gamma).subs(gamma, 50)
    assert sp.lambdify((M, gamma), d.maxlog_ber.diff(gamma))(64, 50) == approx(float(slope), rel=1e-12)


def test_channel_name_without_value_frees_parameter(run):
    d = sb.derive("qam", channel="nakagami")
    actual = sp.lambdify((*d.parameters, gamma), d.maxlog_ber)(64, 2.5, 100)
    assert actual == approx(sb.ber("64qam", 20, channel="nakagami:2.5", demodulator="maxlog"), rel=1e-10)
    assert "K is the Rice factor" in " ".join(run("derive bpsk --channel rice --branches 2").split())
    assert "give it a value" in run("ber bpsk --channel rice", 2)


@pytest.mark.parametrize(
    "command",
    [
        "ber qam",
        "derive qam --demodulator exact",
        "derive qam --formula llr --bit 5",
        "derive qam:3gpp",
        "derive 32cross --free M",
        "derive pam --free points",
        "derive pam --priors 1,2,2,1",
    ],
)
def test_free_order_rejects_unsupported_options(run, command):
    assert "M " in run(command, 2)


@pytest.mark.parametrize("command", ["derive", "export"])
@pytest.mark.parametrize("bit", [0, 1])
@pytest.mark.parametrize("family", ["pam", "qam", "psk"])
def test_free_order_prints_single_bit(run, family, bit, command):
    assert f"for bit {bit}" in " ".join(run(f"{command} {family} --formula ber --bit {bit}").split())


@pytest.mark.exhaustive
@pytest.mark.parametrize("operation", [sp.simplify, lambda formula: formula.doit(), lambda f: sp.simplify(2 * f) / 2])
def test_free_order_value_is_unchanged_by_simplify_and_doit(operation):
    pam, qam = sb.derive("pam"), sb.derive("qam")
    (M,) = pam.parameters
    assert float(operation(pam.maxlog_ber).evalf(subs={M: 64, gamma: 1})) == approx(0.403453628, rel=2e-9)
    assert float(operation(qam.maxlog_ber).subs({M: 1024, gamma: 10}).evalf()) == approx(0.290937404, rel=2e-9)
    assert operation(qam.ser).subs({M: 8, gamma: 10}) is sp.nan


@pytest.mark.parametrize("family", ["pam", "qam", "psk"])
def test_free_order_formula_has_snr_limits(family):
    derivation = sb.derive(family)
    (M,) = derivation.parameters
    assert sp.lambdify((M, gamma), derivation.maxlog_ber)(16, [0, np.inf]) == approx([0.5, 0], rel=1e-12)
    assert sp.lambdify((M, gamma), derivation.maxlog_ber.diff(gamma))(16, [0, np.inf]).tolist() == [-np.inf, 0]
