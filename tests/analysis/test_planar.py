"""PSK, APSK and other two-dimensional constellations."""

import tracemalloc
from functools import partial

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import approx, assert_allclose, assert_ber_close, assert_close, assert_relative, compute_reference_ber
from support.planar_constellations import (
    APSK,
    COINCIDING,
    POINTS,
    make_interleaved_qam,
    make_random_constellation,
    rotate_constellation,
)
from support.references.planar import compute_reference_rates

import symber as sb
from symber.analysis.evaluators import averaging, curve_cache
from symber.model.modulation import format_title
from symber.symbols import gamma, y


def compute_error_rates(x, snr_db):
    return np.array([sb.ber(x, snr_db), sb.ber(x, snr_db, demodulator="maxlog"), sb.ser(x, snr_db)])


@pytest.mark.parametrize(
    ("function", "x", "snr_db", "options", "expected"),
    [
        (sb.ber, "8psk", 10, {"snr_type": "ebn0"}, 1.011395320989e-3),
        (sb.ser, "8psk", 10, {"snr_type": "ebn0"}, 3.034185962138e-3),
        (sb.ber, "16psk", 0, {"snr_type": "ebn0"}, 0.17439767249),
        (sb.ber, "8psk:natural", 3, {}, 0.2550472708),
        (sb.ber, "4x2qam", 10, {}, 2.828715506e-2),
        (sb.ber, APSK, 12, {}, 5.19936178e-2),
        (sb.ber, APSK, 12, {"demodulator": "maxlog"}, 5.21478981e-2),
        (sb.ser, APSK, 12, {}, 0.115301172),
        (sb.information_rate, APSK, 12, {"decisions": "symbol"}, 3.562467504),
        (sb.information_rate, APSK, 12, {}, 3.243580127),
    ],
    ids=range(10),
)
def test_planar_results_match_known_values(function, x, snr_db, options, expected):
    assert function(x, snr_db, **options) == approx(expected, rel=1e-9)


REFERENCE_CASES = [
    (make_random_constellation(4, 0), -20),
    (make_random_constellation(4, 1), 1e-15),
    (COINCIDING, 6),
    (sb.Modulation("8psk:natural"), -3),
]
SLOW_CASES = [
    (x, snr)
    for x in (make_random_constellation(8, 2), make_random_constellation(16, 3), APSK, sb.Modulation("16psk:natural"))
    for snr in (-20, 0, 11, 1e-6, 1e-15)
]


@pytest.mark.sample(one_in=12)
@pytest.mark.quick("x0--20")
@pytest.mark.parametrize(
    ("x", "snr_db"), [*REFERENCE_CASES, *(pytest.param(*case, marks=pytest.mark.exhaustive) for case in SLOW_CASES)]
)
def test_planar_error_rates_match_reference(x, snr_db):
    """An ``snr_db`` between 0 and 1 is a target BER, and is replaced by the SNR that reaches it."""
    snr_db = float(sb.required_snr(x, snr_db, demodulator="maxlog")) if 0 < snr_db < 1 else snr_db
    assert_allclose(compute_error_rates(x, snr_db), compute_reference_rates(x, snr_db), rtol=1e-8)


@pytest.mark.exhaustive
@settings(max_examples=12)
@given(st.sampled_from([2, 4, 8, 16, 32]), st.integers(0, 1000), st.floats(-20, 30), st.floats(0, 6.3), st.booleans())
def test_error_rates_are_invariant_to_rotation_and_reflection(M, seed, snr_db, angle, mirror):
    x = make_random_constellation(M, seed, shaped=seed % 2)
    points = np.array(x.points) * np.exp(1j * angle)
    actual = compute_error_rates(x, snr_db)
    assert_allclose(
        compute_error_rates(sb.Modulation(x.labeling, points.conj() if mirror else points, x.priors), snr_db),
        actual,
        rtol=1e-9,
    )
    assert actual[0] <= actual[1] * (1 + 1e-9)


@settings(max_examples=12)
@given(
    st.sampled_from(["16qam", "16qam:natural", "64qam:agc", "8pam:natural", "bpsk"]),
    st.floats(-20, 24),
    st.floats(0.01, 1.5),
)
def test_rotated_qam_and_pam_match_separable_results(name, snr_db, angle):
    assert_allclose(
        compute_error_rates(rotate_constellation(name, angle), snr_db), compute_error_rates(name, snr_db), rtol=1e-9
    )


@pytest.mark.parametrize("decisions", ["soft", "hard", "symbol"])
def test_information_rate_is_invariant_to_rotation(decisions):
    snr = [-np.inf, -20, 0, 9, 22, np.inf]
    actual, expected = (
        sb.information_rate(x, snr, decisions=decisions)
        for x in (rotate_constellation("16qam:natural"), "16qam:natural")
    )
    assert_allclose(actual, expected, atol=1e-8 if decisions == "hard" else 1e-10)


def test_planar_rates_handle_infinite_nan_and_empty_snrs():
    actual = sb.ber(COINCIDING, [[np.nan, np.inf], [-np.inf, 300]], per_bit=True)
    assert actual.shape == (2, 2, 3)
    # Each coinciding pair loses its rarer symbol, and without a signal each bit is guessed.
    assert_allclose(actual.reshape(4, 3) * 11, [[np.nan] * 3, [1, 1, 2], [4, 5, 5], [1, 1, 2]], rtol=1e-9)
    assert_allclose(sb.ser(COINCIDING, [np.inf, -np.inf]) * 11, [2, 8], rtol=1e-9)
    assert sb.ber("8psk", []).shape == (0,)
    assert sb.ber("8psk", [np.inf, -np.inf]).tolist() == [0, approx(0.5)]


def test_memory_stays_bounded():
    tracemalloc.start()
    sb.ber(rotate_constellation("64qam"), 28)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.exhaustive
def test_planar_fading_required_snr_and_simulation_are_consistent():
    assert sb.ber(rotate_constellation("qpsk"), 12, channel="rice:3") == approx(
        sb.ber("qpsk", 12, channel="rice:3"), rel=1e-8
    )
    assert sb.information_rate(rotate_constellation("qpsk"), 3, channel="rayleigh") == approx(
        sb.information_rate("qpsk", 3, channel="rayleigh"), abs=1e-7
    )
    assert sb.ber("8psk", sb.required_snr("8psk", 1e-4)) == approx(1e-4, rel=1e-9)
    covered = []
    for seed, (x, options) in enumerate(
        [
            (make_random_constellation(8, 0), {}),
            ("8x4qam", {}),
            ("32cross", {"demodulator": "maxlog", "channel": "rayleigh"}),
        ]
    ):
        low, high = sb.simulate(x, np.full(100, 10), symbols=2000, seed=seed, **options).interval
        expected = sb.ber(x, 10, **options)
        covered += list((low <= expected) & (expected <= high))
    assert 0.91 < np.mean(covered) < 0.99


@pytest.mark.exhaustive
@pytest.mark.parametrize("channel", ["rayleigh", "nakagami:0.5", "rice:100", sb.Fading(m=2, branches=4)], ids=str)
def test_planar_error_bound_holds_under_fading(channel):
    for function in sb.ser, sb.ber, partial(sb.ber, demodulator="maxlog"):
        snr_db = np.arange(-20.0, 101, 10)
        actual, expected = (function(x, snr_db, channel=channel) for x in (rotate_constellation("16qam"), "16qam"))
        assert_allclose(actual[expected > 1e-15], expected[expected > 1e-15], rtol=1e-8)


@pytest.mark.sample(one_in=4)
@pytest.mark.exhaustive
@pytest.mark.parametrize("channel", ["rayleigh", "nakagami:0.5", "rice:3", sb.Fading(branches=4)], ids=str)
@pytest.mark.parametrize("seed", [8, 9, 10])
def test_maxlog_gap_average_matches_direct_average(seed, channel, monkeypatch):
    offsets = 0.05 * np.random.default_rng(seed).standard_normal(16).view(complex)
    x, snr_db = sb.Modulation("natural", sb.Modulation("4x2qam").symbols + offsets), [-10, 12, 50, np.inf]
    monkeypatch.setattr(curve_cache, "_build_curve", curve_cache._build_curve.__wrapped__)
    gaps, average_gap = [], averaging.average_gap
    monkeypatch.setattr(averaging, "average_gap", lambda *args: gaps.append(average_gap(*args)) or gaps[-1])
    actual = sb.ber(x, snr_db, channel=channel, per_bit=True)
    assert gaps[0] is not None
    monkeypatch.setattr(averaging, "average_gap", lambda *args: None)
    assert_allclose(actual, sb.ber(x, snr_db, channel=channel, per_bit=True), rtol=1e-8)


@pytest.mark.exhaustive
def test_separable_bits_are_detected_and_match_planar_results():
    x = make_interleaved_qam()
    rotated, snr = sb.Modulation(x.labeling, np.array(x.points) * np.exp(0.3j), x.priors), (-5.0, 14.0)
    assert format_title(x).startswith("4x8-QAM")
    assert_allclose(sb.ber(x, snr, per_bit=True), sb.ber(rotated, snr, per_bit=True), rtol=1e-9)
    assert_allclose(sb.ser(x, snr), sb.ser(rotated, snr), rtol=1e-10)
    assert_allclose(sb.information_rate(x, snr), sb.information_rate(rotated, snr), atol=1e-10)
    assert_close(sb.llr(x, 0.3 - 0.8j, 9), sb.llr(rotated, (0.3 - 0.8j) * np.exp(0.3j), 9), 1e-12)
    assert_ber_close(sb.ber(x, snr), compute_reference_ber(x, snr))
    assert sb.ber(x, 9, snr_type="ebn0", dps=20) == approx(sb.ber(x, 9, snr_type="ebn0"), rel=1e-12)
    assert [len(thresholds) for thresholds in sb.thresholds(x, 20)] == [1, 1, 2, 4, 3]
    d = sb.derive(x, snr_type="ebn0")
    assert float(d.maxlog_ber.subs(gamma, 10)) == approx(
        sb.ber(x, 10, snr_type="ebn0", demodulator="maxlog"), rel=1e-12
    )
    assert_close(
        np.array(sp.lambdify((y, gamma), d.llr)(0.3 - 0.8j, 10)), sb.llr(x, 0.3 - 0.8j, 10, snr_type="ebn0"), 1e-10
    )


def test_size_limit_applies_per_axis_if_separable():
    large = sb.Modulation("natural", sb.Modulation("4096qam:802.11").symbols)
    assert_ber_close(sb.ber(large, [35.0]), sb.ber("4096qam", [35.0]))
    with pytest.raises(ValueError, match="unless the bits separate"):
        rotate_constellation("1024qam")


def test_exact_coordinates_stay_exact():
    x = sb.Modulation("natural", ["-0.3-0.7j", "-0.3+0.7j", "0.3-0.7j", "0.3+0.7j"])
    with mpmath.workdps(50):
        expected = sum(mpmath.erfc(mpmath.sqrt(mpmath.mpf(10 * n) / 58)) for n in (9, 49)) / 4
        assert abs(sb.ber(x, 10, dps=40) / expected - 1) < 1e-39


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.ber("8qam", 0), "4x2qam or 8psk"),
        (lambda: sb.ber("32qam", 0), "8x4qam or 32cross"),
        (lambda: sb.ber("16apsk", 0), "requires its points"),
        (lambda: sb.Modulation(points=POINTS), "and a labeling"),
        (lambda: sb.Modulation("8psk", qam=True), "require qam=False"),
        (lambda: sb.Modulation("natural", [1j, 1j + 1e-9, 1, 2]), "make them equal"),
        (lambda: sb.thresholds("8psk", 0), "not supported for two-dimensional"),
        (lambda: sb.plot.thresholds("8psk", [0, 1]), "not supported for two-dimensional"),
        (lambda: sb.plot.llr("8psk", 0), "not supported for two-dimensional"),
        (lambda: sb.ber("8psk", 0, dps=20), "not supported"),
        (lambda: sb.ber("8psk", 0, backend="c"), "not supported"),
        (lambda: sb.information_rate("8psk", 0, decisions="best-hard"), "not supported"),
        (lambda: sb.verify("8psk"), "not supported"),
        (lambda: sb.derive(APSK).ser, "only PSK and separable QAM"),
        (lambda: sb.derive("8psk:agc").ber, "curved boundaries"),
        (lambda: sb.derive("8psk").thresholds, "not supported for two-dimensional"),
        (lambda: sb.export("8psk", "c", formula="ber"), "not supported for two-dimensional"),
    ],
)
def test_unsupported_planar_call_raises_one_line_error(call, message):
    with pytest.raises(ValueError, match=message) as caught:
        call()
    assert "\n" not in str(caught.value)


@pytest.mark.exhaustive
def test_rectangular_qam_supports_thresholds_formulas_and_plots():
    d, thresholds = sb.derive("8x4qam", snr_type="ebn0"), sb.thresholds("8x4qam", 10, snr_type="ebn0")
    assert [float(threshold.subs(gamma, 10)) for threshold in d.bits[4].thresholds.values()] == approx(
        thresholds[4], rel=1e-12
    )
    expected = sb.ber("8x4qam", 10, snr_type="ebn0", per_bit=True)
    assert [float(bit.ber.subs(gamma, 10)) for bit in d.bits] == approx(expected, rel=1e-12, abs=0)
    assert {merge.bit for merge in d.merges} == {2}
    assert sb.verify("4x2qam").ok
    lines = sb.plot.thresholds("8x4qam", [9, 10], bit=4, snr_type="ebn0").lines
    assert sorted(
        line.get_ydata()[-1] for line in lines if line.get_color() == "C0" and line.get_label()[0] == "_"
    ) == approx(thresholds[4])
    assert sum("bit" in text.get_text() for text in sb.plot.llr("8x4qam", 10).get_legend().get_texts()) == 5


def test_float32_priors_are_separable():
    points = sb.Modulation("1024qam").symbols
    priors = np.exp(-2 * np.abs(points) ** 2)
    single, double = (sb.Modulation("natural", points, priors.astype(kind)) for kind in (np.float32, np.float64))
    assert sb.ber(single, 25) == approx(sb.ber(double, 25), rel=1e-6)


@pytest.mark.quick("8psk-rayleigh", "16psk:natural-awgn", "8psk-awgn")
@pytest.mark.parametrize("channel", ["awgn", "rayleigh", "rice:5", sb.Fading(m=0.7, branches=3)], ids=str)
@pytest.mark.parametrize("name", ["8psk", "16psk:natural"])
def test_psk_integrals_match_polygon_method(name, channel):
    symbols, snr_db = sb.Modulation(name).symbols, [-30, 5, 28]
    perturbed = sb.Modulation("natural", symbols * (1 + 1e-13 * np.arange(len(symbols))))
    assert_relative(sb.ser(name, snr_db, channel=channel), sb.ser(perturbed, snr_db, channel=channel), 1e-8)
    expected = sb.ber(perturbed, snr_db, channel=channel, demodulator="maxlog", per_bit=True)
    assert_relative(sb.ber(name, snr_db, channel=channel, per_bit=True), expected, 1e-8)
    assert sb.ber(name, [-np.inf, np.inf], channel=channel) == approx([0.5, 0], abs=1e-14)


@pytest.mark.exhaustive
def test_planar_required_snr_meets_targets():
    targets = np.array([0.49999, 0.2, 1e-3, 1e-40])
    assert_relative(sb.ber(APSK, sb.required_snr(APSK, targets)), targets, 1e-8)
    targets = np.array([1e-5, 0.3, 3, 3.99999])
    assert_close(sb.information_rate(APSK, sb.required_snr(APSK, rate=targets)), targets, 1e-9)
    snr_db = sb.required_snr(APSK, rate=3, channel="rice:3")
    assert_close(sb.information_rate(APSK, snr_db, channel="rice:3"), 3, 1e-7)


def test_target_rate_near_error_bound_is_rejected():
    with pytest.raises(ValueError, match="target rate must be at least 1e-09"):
        sb.required_snr("16qam", rate=1e-15)
