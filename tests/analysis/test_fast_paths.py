"""The cache, closed forms, interpolation and batching that speed up the error rates."""

from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import betainc
from support import approx, assert_allclose

import symber as sb
from symber.analysis.error_rates import compute_pattern_bers
from symber.analysis.evaluators import averaging, curve_cache, impaired, planar
from symber.analysis.evaluators.growth_bound import compute_growth_bound
from symber.analysis.evaluators.interpolation import interpolate_dense_snrs
from symber.model.modulation import get_first_axis, get_geometry
from symber.reference import definitions

NONFINITE_DB = [np.nan, np.inf, -np.inf, 3000, -3000]


def evaluate_in_chunks(function, snr_db):
    """Evaluate in chunks that are too short to be interpolated."""
    return np.concatenate([function(chunk) for chunk in np.array_split(snr_db, len(snr_db) // 20 + 1)])


def compute_reference_bers(x, snr_db):
    axis = get_first_axis(x)
    return [[float(definitions.ber(axis, bit, snr, 17)) for bit in range(len(axis.columns))] for snr in snr_db]


def test_faded_ber_reuses_fit_for_nearby_snrs(monkeypatch):
    sb.ber("16qam", 21, channel="rice:2")
    monkeypatch.setattr(averaging, "FadingAverage", None)
    assert sb.ber("16qam", 29, channel="rice:2") < sb.ber("16qam", 21, channel="rice:2")


def test_faded_ber_is_independent_of_call_order_and_threads():
    cases = [(snr, channel) for snr in (-3, 12, 17.5, [0, 40]) for channel in ("rayleigh", "nakagami:3")]

    def evaluate(case):
        return np.ravel(sb.ber("16qam", case[0], channel=case[1])).tolist()

    expected = []
    for case in cases:
        curve_cache._build_curve.cache_clear()
        expected.append(evaluate(case))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(evaluate, cases[::-1] * 2)) == expected[::-1] * 2


def test_cached_curve_is_unaffected_by_writes_to_result():
    result = sb.ser("16qam", [10, np.inf], channel="rayleigh")
    expected = result.copy()
    result[:] = 7
    assert_array_equal(sb.ser("16qam", [10, np.inf], channel="rayleigh"), expected)


@pytest.mark.parametrize("name", ["bpsk", "8pam:natural", "16pam"])
def test_maxlog_rayleigh_ber_matches_enumeration(name):
    """Sum the probability of each wrong decision interval, with enough digits for the cancellation."""
    (points, _, bits), snr_db = get_first_axis(name).alphabet, [-200, -30, 0, 25, 100, 400]
    cuts, expected = (points[1:] + points[:-1]) / 2, []
    with mpmath.workdps(80):
        for snr in snr_db:
            distances = mpmath.mpf(10) ** (mpmath.mpf(snr) / 20) * (cuts - points[:, None]).astype(object)
            cdf = [[0, *((1 + r / mpmath.sqrt(1 + r * r)) / 2 for r in row), 1] for row in distances]
            errors = np.diff(cdf)[..., None] * (bits[:, None] != bits)
            expected.append((errors.sum(axis=(0, 1)) / len(points)).astype(float))
    options = {"demodulator": "maxlog", "channel": "rayleigh"}
    assert_allclose(sb.ber(name, snr_db, per_bit=True, **options), expected, rtol=1e-12)
    assert_allclose(sb.ber(name, snr_db, **options), np.mean(expected, axis=1), rtol=1e-12)


@pytest.mark.parametrize("channel", ["awgn", "rayleigh", "rice:2"])
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", ["8x4qam", "256qam"])
def test_ber_handles_nonfinite_and_empty_snrs(name, demodulator, channel):
    options = {"demodulator": demodulator, "channel": channel}
    with np.errstate(all="raise"):
        assert_allclose(sb.ber(name, NONFINITE_DB, **options), [np.nan, 0, 0.5, 0, 0.5], rtol=1e-14)
        assert_allclose([sb.ber(name, snr, **options) for snr in NONFINITE_DB], [np.nan, 0, 0.5, 0, 0.5], rtol=1e-14)
        assert sb.ber(name, [], per_bit=True, **options).shape == (0, sb.Modulation(name).bits_per_symbol)


@pytest.mark.parametrize("channel", ["nakagami:0.5", "rice:1000", sb.Fading(m=100, branches=8)], ids=str)
def test_interpolated_faded_ber_matches_quadrature(channel):
    snr_db = np.random.default_rng(0).uniform(-30, 60, 2000)
    snr_db[:5] = NONFINITE_DB
    actual = sb.ber("16qam", snr_db, channel=channel, per_bit=True)
    assert_allclose(actual[:300], sb.ber("16qam", snr_db[:300], channel=channel, per_bit=True), rtol=2e-11, atol=1e-300)


@pytest.mark.parametrize(
    ("power", "tolerance", "bound"),
    [(0.5, impaired._FIT_TOLERANCE, 1e-9), *((power, planar._EXACT_FIT_TOLERANCE, 1e-8) for power in (1, 1.5, 2, 3))],
)
def test_interpolation_meets_error_bound_at_kinks(power, tolerance, bound):
    """Only an impaired error rate, which is not stationary in the thresholds, has square-root singularities."""
    rng, snr_db = np.random.default_rng(1), np.linspace(0, 20, 2000)
    for position, size in zip(rng.uniform(0, 20, 40), 10 ** rng.uniform(-10, -2, 40), strict=True):

        def curve(x, position=position, size=size):
            return (np.exp(-x) * (1 + size * np.maximum(x - position, 0) ** power))[:, None]

        assert_allclose(interpolate_dense_snrs(curve, tolerance)(snr_db), curve(snr_db), rtol=bound)


def test_interpolation_reduces_evaluations_and_preserves_underflow():
    counts = []

    def curve(x):
        counts.append(len(x))
        return np.exp(-(10 ** (x / 10)))[:, None]

    snr_db = np.r_[np.linspace(-10, 25, 5000), 29, 40, NONFINITE_DB[:3]]
    actual = interpolate_dense_snrs(curve, 1e-11)(snr_db)
    assert sum(counts) < 1000
    assert_allclose(actual, curve(snr_db), rtol=1e-11)
    assert_array_equal(interpolate_dense_snrs(curve, 1e-11)(np.full(100, 3.0)), curve(np.full(100, 3.0)))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("16apsk:3/4", {}, 5e-9),
        ("16apsk:3/4", {"demodulator": "maxlog", "per_bit": True}, 1e-11),
        ("8psk", {"channel": "rice:3"}, 1e-11),
        ("16qam", {"impairments": sb.Impairments(phase_deg=4, gain_db=0.5)}, 2e-10),
    ],
)
def test_interpolated_ber_matches_direct_evaluation(name, options, tolerance):
    snr_db = np.linspace(-5, 25, 601)
    expected = evaluate_in_chunks(lambda chunk: sb.ber(name, chunk, **options), snr_db[::7])
    assert_allclose(sb.ber(name, snr_db, **options)[::7], expected, rtol=tolerance)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "x",
    [
        sb.Modulation("16pam"),
        sb.Modulation("16pam:natural"),
        sb.Modulation("gray", [-9, -4, -3, -1, 0.5, 2, 6, 7], [1, 2, 30, 9, 9, 4, 1e-6, 1]),
    ],
    ids=["gray", "natural", "shaped"],
)
def test_batched_ber_matches_reference(x):
    snr_db = [-30, -5, 4, 9, 14, 21, 26, 40]
    assert_allclose([sb.ber(x, snr, per_bit=True) for snr in snr_db], compute_reference_bers(x, snr_db), rtol=1e-12)


def test_batched_ber_matches_single_bits_across_merges():
    x, snr_db = sb.Modulation("16pam"), np.linspace(-10, 20, 640)
    expected = np.transpose([sb.ber(pattern, snr_db) for pattern in x.patterns])
    assert_allclose(evaluate_in_chunks(lambda chunk: sb.ber(x, chunk, per_bit=True), snr_db), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("demodulator", "link"),
    [("exact", {}), ("maxlog", {"snr_type": "ebn0"}), ("maxlog", {"channel": "rice:2"})],
    ids=str,
)
def test_pattern_bers_match_separate_calls(demodulator, link):
    rng, snr_db = np.random.default_rng(2), np.array([-40.0, -5, 10, 22, 35])
    patterns = [sb.Pattern(index, M=16) for index in [0x00FF, 0x5555, 0x6996, 1, *rng.integers(1, 2**16 - 1, 12)]]
    expected = [sb.ber(pattern, snr_db, demodulator=demodulator, **link) for pattern in patterns]
    actual = compute_pattern_bers(patterns, snr_db, demodulator, **link)
    assert_allclose(actual, expected, rtol=2e-11 if "channel" in link else 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
def test_required_snr_inverts_ber(demodulator):
    for snr_db in (-15, 3, 12.3, 20, 33.3, 50):
        target = sb.ber("256qam", snr_db, demodulator=demodulator)
        assert sb.required_snr("256qam", target, demodulator=demodulator) == approx(snr_db, abs=1e-11)


def test_required_snr_rejects_target_on_low_snr_plateau():
    with pytest.raises(ValueError, match="met at every SNR"):
        sb.required_snr(sb.Pattern("00010000"), 1 / 8)


@pytest.mark.parametrize(
    "impairments",
    [sb.Impairments(phase_deg=22), sb.Impairments(phase_deg=23), sb.Impairments(offset=1, gain_db=0.1)],
    ids=str,
)
def test_planar_growth_bound_holds(impairments):
    bound = compute_growth_bound(get_geometry("8psk"), impairments)
    rates = sb.ber("8psk", bound.settled_db + np.arange(0, 60, 3), impairments=impairments, per_bit=True)
    assert (rates <= bound.max_growth * np.minimum.accumulate(rates)).all()


def test_required_snr_with_phase_noise_inverts_psk_ber():
    impairments = sb.Impairments(phase_noise_deg=5)
    snr_db = sb.required_snr("8psk", [1e-2, 1e-3], impairments=impairments)
    assert_allclose(sb.ber("8psk", snr_db, impairments=impairments), [1e-2, 1e-3], rtol=1e-9)


def test_faded_ber_near_underflow_is_accurate_in_wide_span():
    """Under Nakagami fading, the mean of a Gaussian tail is an incomplete beta function."""
    channel, shape, snr_db = sb.Fading(m=100, branches=64), 6400, np.arange(38.5, 38.595, 0.01)
    tails = [betainc(shape, 0.5, 1 / (1 + n * n * 10 ** (snr_db / 10 - 1) / shape)) / 2 for n in (1, 3, 5)]
    actual = sb.ber("16qam", [0, *snr_db, 60], channel=channel, demodulator="maxlog")[1:-1]
    assert 1e-300 < actual[-1] < 1e-298
    assert_allclose(actual, np.dot([3, 2, -1], tails) / 4, rtol=1e-10)


@pytest.mark.parametrize("decisions", ["soft", "symbol"])
@pytest.mark.parametrize("x", ["bpsk", sb.Modulation("64qam", priors=[1, 2, 4, 5, 5, 4, 2, 0])], ids=["bpsk", "shaped"])
def test_dense_information_rates_match_single_calls(x, decisions):
    snr_db = np.append(np.linspace(0, 20, 1000), [np.nan, -np.inf, np.inf, 300])
    checked = np.r_[0:1000:37, 1000:1004]
    actual = sb.information_rate(x, snr_db, decisions=decisions)[checked]
    expected = sb.information_rate(x, snr_db[checked], decisions=decisions)
    assert_allclose(actual, expected, atol=2e-13)
