import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special
from support import approx, assert_relative
from support.references import impaired as reference

import symber as sb
from symber import Impairments

MIXED = Impairments(phase_deg=2, gain_db=-0.3, iq_gain_db=0.4, iq_phase_deg=-3, offset=0.02 - 0.01j)
LONG_ISI = 0.06 * (-0.8) ** np.arange(40)


def compute_maxlog_ber(x, snr_db, channel="awgn", **impairments):
    return sb.ber(x, snr_db, demodulator="maxlog", channel=channel, impairments=Impairments(**impairments))


@pytest.mark.parametrize(
    ("x", "snr_db", "impairments", "expected"),
    [
        ("bpsk", 7, {"phase_deg": 20}, 1.464489907e-3),
        ("16qam", 18, {"phase_deg": 5}, 9.790236466e-4),
        ("16qam", 6, {"phase_deg": 10}, 0.1557300998),
        ("16qam", 25, {"phase_deg": 5, "channel": "rayleigh"}, 6.903300213e-3),
        ("16qam", [20, 30, np.inf], {"phase_deg": 20}, [0.1208143800, 0.1375878011, 0.125]),
        ("8psk", 18, {"phase_deg": 5}, 1.217371965e-4),
        ("8psk", [30, 200, np.inf], {"phase_deg": 22.5}, [1 / 6] * 3),
        ("16apsk:3/4", 18, {"phase_deg": 4}, 1.571683573e-3),
        ("16qam", 20, {"phase_noise_deg": 3}, 5.504326195e-5),
        ("64qam", 40, {"phase_noise_deg": 2}, 5.366218491e-6),
        ("16qam", 16, {"iq_gain_db": 2, "iq_phase_deg": 8}, 8.956132664e-3),
        ("16qam", 18, vars(MIXED), 7.762401193e-4),
        ("4pam", 20, {"isi": [0.1, 0.05, -0.03]}, 3.226165752e-5),
        ("4pam", 24, {"isi": LONG_ISI}, 7.603970365e-7),
        ("16qam", 22, {"isi": [0.08 + 0.05j, -0.04j]}, 5.256711252e-5),
    ],
)
def test_impaired_maxlog_ber_matches_known_values(x, snr_db, impairments, expected):
    assert_relative(compute_maxlog_ber(x, snr_db, **impairments), expected, 5e-10)


def test_impaired_exact_ber_ser_and_required_snr_match_known_values():
    assert sb.ber("16qam", 6, impairments=Impairments(phase_deg=10)) == approx(0.1557326809, rel=5e-10)
    assert sb.ser("16qam", 18, impairments=MIXED) == approx(3.103812226e-3, rel=5e-10)
    actual = sb.required_snr("16qam", 1e-3, demodulator="maxlog", impairments=Impairments(phase_deg=5))
    assert actual == approx(17.97739114, abs=1e-8)


@pytest.mark.parametrize("x", ["ook", "64qam", "8x4qam", "16qam:3gpp", "8psk", sb.Pattern(46, M=8)], ids=str)
def test_zero_and_tiny_impairments_match_ideal_link(x):
    snr_db, zero = np.array([-np.inf, -5, 15, np.inf, np.nan]), Impairments(isi=[0, 0])
    expected = sb.ber(x, snr_db, per_bit=True)
    np.testing.assert_array_equal(sb.ber(x, snr_db, per_bit=True, impairments=zero), expected)
    tiny = Impairments(gain_db=1e-13)
    assert sb.ber(x, snr_db, per_bit=True, impairments=tiny) == approx(expected, rel=1e-10, nan_ok=True)
    assert sb.ser(x, snr_db, impairments=tiny) == approx(sb.ser(x, snr_db), rel=1e-10, nan_ok=True)
    assert sb.simulate(x, 3, symbols=99, seed=0, impairments=zero) == sb.simulate(x, 3, symbols=99, seed=0)


@pytest.mark.parametrize(
    ("x", "impairments", "expected"),
    [
        ("bpsk", {"phase_deg": 90}, 1 / 2),
        ("bpsk", {"phase_deg": 180}, 1),
        ("bpsk", {"offset": 1}, 1 / 4),
        ("bpsk", {"isi": [1]}, 1 / 4),
        ("bpsk", {"isi": [1 / 16] * 16}, 2**-17),
        ("qpsk", {"phase_deg": 45}, 1 / 4),
        ("4pam", {"gain_db": 20 * np.log10(2 / 3)}, 1 / 8),
        ("4psk:natural", {"offset": 1}, (0 + 1 / 2 + 1 + 1) / 8),
        ("4pam", {"isi": LONG_ISI}, 0),
        ("qpsk", {"phase_noise_deg": 10}, special.ndtr(-4.5)),
        ("8psk", {"phase_noise_deg": 3}, 2 * special.ndtr(-7.5) / 3),
    ],
)
def test_ber_at_infinite_snr_handles_points_on_boundaries(x, impairments, expected):
    assert compute_maxlog_ber(x, [-np.inf, np.inf], **impairments) == approx([0.5, expected], rel=1e-9)


def make_random_case(seed, has_isi):
    rng = np.random.default_rng(seed)
    M, qam = (4, 2, 8, 4)[seed % 4], seed % 4 in (1, 3)
    points = np.arange(1.0 - M, M, 2) + (rng.uniform(-0.4, 0.4, M) + 0.5 if seed % 3 == 1 else 0)
    x = sb.Modulation(sb.Labeling(rng.permutation(M)), points, rng.uniform(0.1, 1, M) if seed % 3 else None, qam)
    sizes = {"phase_deg": 4, "phase_noise_deg": 2, "gain_db": 0.4, "iq_gain_db": 0.5 * qam, "iq_phase_deg": 3 * qam}
    impairments = {name: size * rng.normal() * rng.integers(2) for name, size in sizes.items()}
    impairments["phase_noise_deg"] = abs(impairments["phase_noise_deg"])
    # Just more patterns than are enumerated, so that the ISI is integrated.
    taps = (12 // x.bits_per_symbol if seed % 2 else 1) * has_isi
    offset, *isi = 0.03 * rng.normal(size=(1 + taps, 2)) @ [1, 1j] / np.sqrt(1 + taps)
    return x, Impairments(**impairments, offset=offset, isi=isi), rng.uniform(-10, 12 + 7 * np.log2(M))


@pytest.mark.sample(one_in=7)
@pytest.mark.quick("0-True", "1-False", "5-False")
@pytest.mark.parametrize("has_isi", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_random_separable_cases_match_reference(seed, has_isi):
    x, impairments, snr_db = make_random_case(seed, has_isi)
    for kind in ("exact", "maxlog"):
        actual = sb.ber(x, snr_db, demodulator=kind, per_bit=True, impairments=impairments)
        assert actual == approx(reference.compute_separable_rates(x, snr_db, impairments, kind), rel=1e-9, abs=1e-24)
    if not (has_isi and x.qam):
        expected = reference.compute_separable_rates(x, snr_db, impairments, "ser")[0]
        assert sb.ser(x, snr_db, impairments=impairments) == approx(expected, rel=1e-9, abs=1e-24)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(6))
def test_random_planar_cases_match_reference(seed):
    rng = np.random.default_rng(seed)
    M = 8 if seed % 2 else 4
    x = sb.Modulation("natural", rng.normal(size=(M, 2)) @ [1, 1j], rng.uniform(0.2, 1, M))
    impairments, snr_db = replace(MIXED, phase_deg=8 * rng.normal()), rng.uniform(0, 22)
    actual = [
        sb.ber(x, snr_db, demodulator="maxlog", impairments=impairments),
        sb.ser(x, snr_db, impairments=impairments),
    ]
    assert_relative(actual, reference.compute_planar_rates(x, snr_db, impairments), 1e-8)


@pytest.mark.quick("0.5-70", "90--5", "2-25")
@pytest.mark.parametrize(("sigma", "snr_db"), [(2, 25), (3, 60), (0.5, 70), (60, 45), (90, -5)])
def test_phase_noise_matches_reference_for_both_geometries(sigma, snr_db):
    """Rotated 16-QAM takes the two-dimensional path, and has the same BER under phase errors as 16-QAM."""
    x, impairments = sb.Modulation("16qam"), Impairments(phase_deg=15, phase_noise_deg=sigma)
    actual = compute_maxlog_ber(x, snr_db, **vars(impairments))
    assert actual == approx(reference.compute_separable_rates(x, snr_db, impairments, "maxlog").mean(), rel=1e-9)
    assert compute_maxlog_ber(
        sb.Modulation("natural", x.symbols * np.exp(0.3j)), snr_db, **vars(impairments)
    ) == approx(actual, rel=1e-8)


@pytest.mark.parametrize("snr_db", [-20, 10, 22, 30, 60])
@pytest.mark.parametrize("size", [0.5, 1.3])
def test_equal_taps_match_binomial_sum(snr_db, size):
    shifts, weights = size * np.linspace(-1, 1, 257), special.comb(256, np.arange(257)) / 2.0**256
    expected = weights @ special.ndtr(-(1 + shifts) * np.sqrt(2 * 10 ** (snr_db / 10)))
    tracemalloc.start()
    actual, peak = compute_maxlog_ber("bpsk", snr_db, isi=[size / 256] * 256), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert actual == approx(expected, rel=1e-9, abs=1e-300)
    assert peak < 100e6


@pytest.mark.sample(one_in=2)
@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["maxlog", "exact"])
def test_impaired_ber_under_fading_matches_quadrature(kind):
    x, impairments = sb.Modulation("4pam:natural"), Impairments(gain_db=-1, offset=0.05, isi=[0.1])

    def integrand(root):
        return (
            8
            * root**3
            * np.exp(-2 * root**2)
            * reference.compute_separable_rates(x, 20 * np.log10(3 * root), impairments, kind).mean()
        )

    merge = [10 ** (m.snr_db / 20) / 3 for m in sb.derive(x).merges] if kind == "exact" else None
    expected = integrate.quad(integrand, 0, 5, epsabs=0, epsrel=1e-10, points=merge)[0]
    actual = sb.ber(x, 20 * np.log10(3), demodulator=kind, channel="nakagami:2", impairments=impairments)
    assert actual == approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("x", "impairments", "channel"),
    [
        ("16qam", replace(MIXED, phase_noise_deg=4, isi=[0.1j, -0.1]), "awgn"),
        ("ook", Impairments(phase_deg=30, isi=[0.2, 0.1j], offset=-0.1), "rayleigh"),
        ("8psk", replace(MIXED, phase_noise_deg=6), "awgn"),
    ],
)
def test_impaired_ber_matches_simulation(x, impairments, channel):
    run = sb.simulate(x, 12, symbols=200_000, seed=1, channel=channel, impairments=impairments)
    width = np.ptp(run.interval)
    assert abs(run.ber - sb.ber(x, 12, channel=channel, impairments=impairments)) < width
    assert abs(run.ber - sb.ber(x, 12, channel=channel)) > 3 * width


@pytest.mark.exhaustive
def test_required_snr_error_states_floor():
    with pytest.raises(ValueError, match=r"never falls below 3\.39767e-06, its floor"):
        sb.required_snr("qpsk", 1e-6, impairments=Impairments(phase_noise_deg=10))
    options = {"impairments": Impairments(phase_deg=20), "demodulator": "maxlog"}
    with pytest.raises(ValueError, match=r"ends at 0\.125, its floor"):
        sb.required_snr("16qam", 0.123, **options)
    # The BER passes 0.13 three times.
    assert compute_maxlog_ber("16qam", last := sb.required_snr("16qam", 0.13, **options), phase_deg=20) == approx(
        0.13, rel=1e-9
    )
    assert last > 30
    with pytest.raises(ValueError, match="floor up to 60 dB"):
        sb.required_snr("4pam", 1e-9, impairments=Impairments(isi=[0.04] * 12))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.ber("16apsk:3/4", 9, impairments=MIXED), 'demodulator="maxlog"'),
        (lambda: compute_maxlog_ber("8psk", 9, isi=[0.1]), "simulate"),
        (lambda: sb.ser("16qam", 9, impairments=Impairments(isi=[0.1])), "SER of PAM"),
        (lambda: compute_maxlog_ber("4pam", np.inf, isi=[0.04] * 12), "up to an Es/N0 of 60 dB"),
        (lambda: compute_maxlog_ber("4pam", 9, iq_gain_db=1), "requires a Q branch"),
        (lambda: sb.simulate("4pam", 9, symbols=9, impairments=MIXED), "requires a Q branch"),
        (lambda: sb.ber("16qam", 9, impairments=MIXED, dps=20), "cannot be combined with dps=20"),
        (lambda: sb.ber("16qam", 9, impairments=MIXED, backend="c"), "backend"),
        (lambda: sb.required_snr("16qam", rate=2, impairments=MIXED), "requires a ber or ser target, got rate=2"),
        (lambda: sb.ber("16qam", 9, impairments={"phase_deg": 5}), "as in Impairments"),
        (lambda: Impairments(isi=[0.01] * 257), "256 taps"),
        (lambda: Impairments(isi=[np.nan]), "finite"),
        (lambda: Impairments(phase_noise_deg=-1), "from 0 to 90"),
        (lambda: Impairments(phase_deg=[1, 2]), "one number"),
        (lambda: Impairments(gain_db=1j), "real"),
    ],
)
def test_unsupported_impairments_raise(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_impairments_are_hashable_picklable_and_printable():
    impairments = Impairments(phase_deg="1/2", isi=np.array([0.1, 0.2j]))
    assert {pickle.loads(pickle.dumps(impairments))} == {Impairments(0.5, isi=(0.1, 0.2j))}
    assert str(impairments) == "phase error 0.5°, 2 taps of ISI"


@pytest.mark.parametrize("snr_db", [290, np.inf])
@pytest.mark.parametrize(
    ("x", "impairments", "expected"),
    [
        ("qpsk", Impairments(phase_deg=45), 0.25),
        ("bpsk", Impairments(phase_deg=90), 0.5),
        ("8psk", Impairments(phase_deg=22.5), 1 / 6),
        ("4pam", Impairments(gain_db=20 * np.log10(2)), 0.125),
    ],
)
def test_simulated_point_on_boundary_falls_on_either_side(x, impairments, expected, snr_db):
    run = sb.simulate(x, snr_db, symbols=100_000, seed=0, impairments=impairments)
    assert run.ber == approx(expected, abs=0.004)


def test_required_snr_returns_last_crossing_near_merge():
    options = {"impairments": Impairments(gain_db=-3)}
    assert sb.ber("4pam:natural", -1.2, **options) > 0.3166
    assert sb.required_snr("4pam:natural", 0.3166, **options) == approx(-0.765846, abs=1e-6)


@pytest.mark.sample(one_in=5)
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "case",
    [
        ("4pam:natural", Impairments(gain_db=-3), {}),
        ("8pam:natural", Impairments(gain_db=-1), {}),
        ("8pam:agc", Impairments(offset=0.15), {}),
        ("16qam", Impairments(phase_deg=20), {"demodulator": "maxlog"}),
        ("16qam", Impairments(phase_noise_deg=8, gain_db=-2), {}),
        (sb.Modulation("4pam", priors=[9, 1, 2, 5]), Impairments(offset=-0.3), {}),
        ("4pam", Impairments(isi=[0.3, 0.1]), {}),
        ("8psk:natural", Impairments(phase_deg=25), {}),
    ],
)
def test_every_target_stays_met_above_its_required_snr(case):
    x, impairments, settings = case
    snr_db = np.arange(-25, 70, 0.05)
    curve = sb.ber(x, snr_db, impairments=impairments, **settings)
    # Targets just below each peak, where the last crossing jumps, and at equal steps.
    peaks = curve[1:-1][(curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:])]
    targets = np.concatenate([0.9999 * peaks, np.linspace(curve[-1], curve[0], 12)[1:-1]])
    for target in targets[targets > 1.001 * curve[-1]]:
        last = snr_db[curve > target][-1]
        assert last <= sb.required_snr(x, target, impairments=impairments, **settings) <= last + 0.05
