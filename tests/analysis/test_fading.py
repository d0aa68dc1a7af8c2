"""Numeric results for fading, symbol errors and target rates."""

import json
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import gamma as gamma_distribution
from support import GRAY4, GRAY8, approx, assert_allclose, create_shaped_modulation
from support.external_tools import require_tools

import symber as sb
from symber import Fading

CHANNELS = [
    Fading(),
    Fading(m=0.5),
    Fading(m=2.7, branches=3),
    Fading(m=100),
    Fading(m=100, branches=64),
    Fading(branches=64),
    Fading(K=1e-6),
    Fading(K=5, branches=2),
    Fading(K=1000),
    Fading(K=0.3, branches=64),
    Fading(K=1000, branches=64),
]


@pytest.mark.parametrize(
    ("function", "x", "snr_db", "options", "expected"),
    [
        (sb.ber, "bpsk", 20, {"channel": "rayleigh"}, 2.481404895005e-3),
        (sb.ber, "bpsk", 10, {"channel": Fading(branches=2)}, 5.528246696725e-3),
        (sb.ber, "bpsk", 60, {"channel": Fading(branches=8)}, 1.647260429645e-42),
        (sb.ber, "16qam", 10, {"channel": "rayleigh", "snr_type": "ebn0", "demodulator": "maxlog"}, 4.237097119324e-2),
        (sb.ber, "16qam", 10, {"channel": "rayleigh", "snr_type": "ebn0"}, 4.214031970496e-2),
        (sb.ber, "64qam", 25, {"channel": Fading(K=5, branches=2)}, 6.975950091625e-4),
        (sb.ber, "8pam:natural", 30, {"channel": "nakagami:0.5"}, 2.903497928756e-2),
        (sb.ser, "16qam", 14, {}, 3.715084560592e-2),
        (sb.ser, "16qam", 20, {"channel": "rayleigh"}, 5.989371823949e-2),
        (sb.information_rate, "16qam", 7, {"decisions": "symbol"}, 2.441303610187),
        (sb.information_rate, "16qam", 7, {}, 2.427956115335),
        (sb.required_snr, "16qam", None, {"rate": 3.2}, 10.15818678573),
    ],
)
def test_fading_results_match_known_values(function, x, snr_db, options, expected):
    assert function(x, snr_db, **options) == approx(expected, rel=2e-12, abs=0)


def craig_integral(channel, c, limit):
    """Return the mean of Q, or of Q² if ``limit`` is π/4, from the moment generating function of one branch."""
    m, K, L = (mpmath.mpf(value) for value in (channel.m, channel.K, channel.branches))

    def mgf(angle):
        s = c / L / mpmath.sin(angle) ** 2
        return ((1 + K) / (1 + K + s) * mpmath.exp(-K * s / (1 + K + s)) if K else (1 + s / m) ** -m) ** L

    cuts = [limit * part for part in (0, 1e-3, 0.01, 0.1, 0.5, 0.8, 0.95, 0.99, 1)]
    return mgf(limit) * mpmath.quad(lambda angle: mgf(angle) / mgf(limit), cuts) / mpmath.pi


@pytest.mark.sample(one_in=3)
@pytest.mark.exhaustive
@pytest.mark.parametrize("channel", CHANNELS, ids=str)
def test_16qam_matches_mpmath_until_underflow(channel):
    last = (
        min(100, sb.required_snr("16qam", 1e-298, channel=channel))
        if channel.m * channel.branches > 30 or channel.K > 700
        else 100
    )
    snr = np.append(np.linspace(-30, last, 9), [12, 21])
    ber, ser = sb.ber("16qam", snr, channel=channel, demodulator="maxlog"), sb.ser("16qam", snr, channel=channel)
    with mpmath.workdps(20):
        for n, c in enumerate(mpmath.power(10, mpmath.mpf(value) / 10) / 10 for value in snr):
            one, three, five = (craig_integral(channel, c * k * k, mpmath.pi / 2) for k in (1, 3, 5))
            assert abs(ber[n] / ((3 * one + 2 * three - five) / 4) - 1) < 1e-10
            assert abs(ser[n] / (3 * one - 9 * craig_integral(channel, c, mpmath.pi / 4) / 4) - 1) < 1e-10
    # A scalar call uses other quadrature nodes than an array.
    scalars = [sb.ber("16qam", value, channel=channel, demodulator="maxlog") for value in snr]
    assert_allclose(scalars, ber, rtol=5e-11)


def gain_density(channel, g):
    k, direct = mpmath.mpf(channel.m) * channel.branches, mpmath.mpf(channel.K) * channel.branches
    if not direct:
        return k**k * g ** (k - 1) * mpmath.exp(-k * g) / mpmath.gamma(k)
    power = (k + direct) * g
    return (
        (k + direct)
        * mpmath.exp(-power - direct)
        * power ** (k - 1)
        * mpmath.hyp0f1(k, direct * power)
        / mpmath.gamma(k)
    )


@pytest.mark.exhaustive
@pytest.mark.sample(one_in=11)
@pytest.mark.parametrize(
    ("x", "channel", "snr_db"),
    [
        pytest.param(sb.Pattern(5, M=4), Fading(m=0.5), 100, marks=pytest.mark.exhaustive),
        (sb.Pattern(5, M=4), Fading(m=100), -1.5),
        pytest.param(sb.Pattern(46, M=8), Fading(K=5, branches=2), 8, marks=pytest.mark.exhaustive),
        pytest.param(sb.Labeling("natural", M=8), Fading(), -30, marks=pytest.mark.exhaustive),
        pytest.param(sb.Pattern(85, M=8), Fading(K=1000, branches=64), 2.2, marks=pytest.mark.exhaustive),
        pytest.param(sb.Labeling("gray", M=16), Fading(branches=4), 40, marks=pytest.mark.exhaustive),
    ],
    ids=str,
)
def test_exact_ber_under_fading_matches_mpmath(x, channel, snr_db):
    """Gauss–Legendre over the mpmath BER, in the root of the distance from each cut, since merges are branch points."""
    k = channel.m * channel.branches
    spread = 4.343 * np.sqrt((1 + 2 * channel.K) / k) / (1 + channel.K)
    low, high = min(snr_db, 0) - (130 / k + 8 * spread), min(snr_db + min(8 * spread, 18), 42)
    low = snr_db - 8 * spread if spread < 0.1 else low
    cuts = [*np.arange(high, max(low, -25), -min(2 * spread, 3)), *np.arange(min(-25, high), low, -9), low]
    near_merges = [merge.snr_db + step for merge in sb.derive(x).merges for step in (0, 0.1, 0.5)]
    cuts = sorted({*cuts, *(cut for cut in near_merges if low < cut < high)})
    nodes, weights = np.polynomial.legendre.leggauss(20)
    total = 0
    with mpmath.workdps(25):
        for start, end in pairwise(cuts):
            for root, weight in zip((nodes + 1) / 2, weights, strict=True):
                node_db = start + (end - start) * root**2
                g = mpmath.power(10, (mpmath.mpf(node_db) - snr_db) / 10)
                total += weight * root * (end - start) * sb.ber(x, node_db, dps=14) * g * gain_density(channel, g)
    assert sb.ber(x, snr_db, channel=channel) == approx(float(total) * np.log(10) / 10, rel=1e-10, abs=0)


@pytest.mark.quick("3-True", "-12-True")
@pytest.mark.parametrize("qam", [False, True])
@pytest.mark.parametrize("snr_db", [-12, 3, 16])
def test_ser_of_arbitrary_points_and_priors_matches_quadrature(snr_db, qam):
    x = sb.Modulation(GRAY8, [3, -1, 0.2, 0.2, 1, -2.5, 5, 4], [1, 2, 3, 1, 0, 2, 1e-3, 1], qam=qam)
    points, priors = np.array(x.points), np.array(x.priors)
    y, step = np.linspace(-25, 25, 2_000_001, retstep=True)
    snr, positions = 10 ** (snr_db / 10), points / np.sqrt((1 + qam) * priors @ points**2)
    correct = np.max([p * np.exp(-snr * (y - s) ** 2) for s, p in zip(positions, priors, strict=True)], axis=0).sum()
    assert sb.ser(x, snr_db) == approx(1 - (correct * step * np.sqrt(snr / np.pi)) ** (1 + qam), rel=1e-8)


@pytest.mark.parametrize("decisions", ["soft", "hard", "symbol"])
def test_rates_are_ergodic_means(decisions):
    def integrand(g):
        return sb.information_rate("16qam", 9 + 10 * np.log10(g), decisions=decisions) * gamma_distribution.pdf(
            g, 2, scale=0.5
        )

    actual = sb.information_rate("16qam", 9, decisions=decisions, channel=Fading(branches=2))
    assert actual == approx(quad(integrand, 0, 20, epsabs=1e-11, points=[1, 4])[0], abs=1e-10)


def test_mutual_information_bounds_bitwise_rate():
    x, snr = create_shaped_modulation(sb.Labeling("agc", M=8), 0.03), np.array([-np.inf, -10, 5, 20, np.inf])
    symbol = sb.information_rate(x, snr, decisions="symbol")
    assert (
        np.diff([sb.information_rate(x, snr), symbol, np.log2(1 + 2 * 10 ** (snr / 10)) / 2], axis=0) >= -1e-13
    ).all()
    assert symbol[-1] == approx(x.entropy)


@pytest.mark.exhaustive
def test_interval_under_fading_has_nominal_coverage():
    covered = []
    for seed, (x, channel) in enumerate(
        [
            ("16qam", "rayleigh"),
            ("8pam:natural", Fading(m=0.5)),
            ("64qam", Fading(K=5, branches=2)),
            (create_shaped_modulation(GRAY4, 0.1), Fading(m=3, branches=2)),
        ]
    ):
        options = {"channel": channel, "demodulator": ("exact", "maxlog")[seed % 2]}
        low, high = sb.simulate(x, np.full(120, 8), symbols=3000, seed=seed, **options).interval
        expected = sb.ber(x, 8, **options)
        covered += list((low <= expected) & (expected <= high))
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.quick("awgn")
@pytest.mark.parametrize("channel", ["awgn", "rayleigh", Fading(K=3, branches=2)], ids=str)
def test_required_snr_inverts_ber_ser_and_rate(channel):
    options = {"channel": channel, "snr_type": "ebn0", "code_rate": 0.75}
    for name, function, targets in (
        ("ber", sb.ber, [0.3, 1e-9]),
        ("ser", sb.ser, [0.5, 1e-9]),
        ("rate", sb.information_rate, [0.1, 3.9]),
    ):
        assert_allclose(
            function("16qam", sb.required_snr("16qam", **{name: targets}, **options), **options), targets, rtol=1e-9
        )


def test_code_rate_shifts_snr_in_every_function():
    coded, shift = {"snr_type": "ebn0", "code_rate": 0.75}, 10 * np.log10(3)
    for function in (
        sb.ber,
        sb.ser,
        sb.information_rate,
        lambda x, s, **o: sb.llr(x, 0.3j, s, **o),
        lambda x, s, **o: sb.thresholds(x, s, **o)[1],
    ):
        assert_allclose(function("16qam", 5, **coded), function("16qam", 5 + shift), rtol=1e-13, atol=1e-14)
    with mpmath.workdps(50):
        assert abs(sb.ber("16qam", 5, dps=40, **coded) / sb.ber("16qam", 5 + 10 * mpmath.log10(3), dps=40) - 1) < 1e-39
    assert float(sb.derive("16qam", **coded).ber.subs(sb.symbols.gamma, 10)) == approx(sb.ber("16qam", 10, **coded))


@pytest.mark.exhaustive
def test_fading_supports_special_snrs_per_bit_and_c_backend():
    snr = np.array([[np.nan, -np.inf], [np.inf, 10]])
    rates = sb.ber("16qam", snr, channel="rayleigh", per_bit=True)
    assert_allclose(rates.mean(axis=-1), [[np.nan, 0.5], [0, sb.ber("16qam", 10, channel="rayleigh")]], rtol=1e-10)
    assert sb.ser("4pam", [], channel="rice:3").shape == (0,)
    floor = sb.ber(sb.Modulation(GRAY4, [-1, 0, 0, 1]), 400, channel="rayleigh")
    assert floor == approx(1 / 8, rel=1e-10)
    require_tools("cc")
    assert sb.ber("4pam", 10, channel="rayleigh", backend="c") == approx(
        sb.ber("4pam", 10, channel="rayleigh"), rel=1e-10
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Fading(m=0.4), "from 0.5 to 100"),
        (lambda: Fading(m=np.nan), "from 0.5 to 100"),
        (lambda: Fading(K=-1), "from 0 to 1000"),
        (lambda: Fading(branches=65), "limited to 64"),
        (lambda: Fading(m=2, K=1), "either Nakagami or Rice"),
        (lambda: sb.ber("bpsk", 0, channel="rice"), "rice:5"),
        (lambda: sb.ber("bpsk", 0, channel="rayleigh", dps=20), "Gaussian channel only"),
        (lambda: sb.export("bpsk", "c", channel="rayleigh"), "channel does not apply"),
        (lambda: sb.export("bpsk", "latex", formula="llr", channel="rayleigh"), "channel does not apply"),
        (lambda: sb.ber("bpsk", 0, code_rate=0.5), "needs snr_type"),
        (lambda: sb.ber("bpsk", 0, code_rate=2, snr_type="ebn0"), "at most 1"),
        (lambda: sb.required_snr("bpsk", 1e-3, ser=1e-3), "one target"),
        (lambda: sb.required_snr("bpsk", rate=1), "between 0 and 1"),
        (lambda: sb.required_snr("bpsk", ser=0.1, demodulator="maxlog"), "'maxlog' requires a ber target, got ser=0.1"),
        (lambda: sb.required_snr("bpsk", 0.1, decisions="hard"), "'hard' requires a rate target, got ber=0.1"),
        (lambda: sb.required_snr("bpsk", rate=0.5, bit=0), "bit=0 requires a ber target, got rate=0.5"),
    ],
)
def test_invalid_link_arguments_raise_one_line_error(call, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        call()
    assert "\n" not in str(caught.value)


@pytest.mark.exhaustive
def test_commands_accept_fading_options(run):
    def get_first_value(command):
        return list(json.loads(run(f"{command} --format json"))[0].values())[1]

    assert get_first_value("ber 64qam --esn0 25 --channel rice:5 --branches 2") == approx(6.975950091625e-4)
    assert get_first_value("ser 16qam --esn0 20 --channel rayleigh") == approx(5.989371823949e-2)
    assert get_first_value("required-snr 16qam --rate 3.2 --ebn0 --code-rate 4/5") == approx(
        10.15818678573 - 10 * np.log10(3.2)
    )
    assert get_first_value("information-rate 16qam --esn0 7 --decisions symbol") == approx(2.441303610187)
    assert get_first_value("simulate bpsk --esn0 20 --channel rayleigh --seed 0") == approx(2.48e-3, rel=0.1)
    assert "Rayleigh fading, 2 branches" in run("ber bpsk --channel rayleigh --branches 2")
    assert run("derive 16qam --formula ser --channel rayleigh") == sb.export(
        "16qam", "text", formula="ser", channel="rayleigh"
    )
    for kind in ("ber", "ser", "rate"):
        run(f"plot {kind} qpsk 16qam --channel rice:3 -o {kind}.png")
    assert "--branches needs fading" in run("ber bpsk --branches 2", code=2)


def test_fading_plots_match_numeric_results():
    snr = np.linspace(0, 20, 5)
    for draw, function in ((sb.plot.ser, sb.ser), (sb.plot.rate, sb.information_rate), (sb.plot.ber, sb.ber)):
        np.testing.assert_array_equal(
            draw("16qam", snr, channel="rayleigh").lines[0].get_ydata(), function("16qam", snr, channel="rayleigh")
        )
