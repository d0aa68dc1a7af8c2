"""The float64 BER and thresholds against the mpmath reference."""

import numpy as np
import pytest
from support import (
    GRAY8,
    REPRESENTATIVES,
    assert_allclose,
    assert_ber_close,
    assert_close,
    compute_reference_ber,
    compute_reference_thresholds,
    create_random_pattern,
    create_thue_morse_pattern,
    get_merge_snrs,
    is_far_from_merges,
)

import symber as sb
from symber.model.modulation import as_modulation, get_first_axis
from symber.model.snr import compute_axis_gain
from symber.numeric.line import solver
from symber.numeric.line.mixture import build_mixtures
from symber.numeric.line.tails import error_probability

EXTREMES = [-np.inf, -1e308, -3000, -400, 300, 3000, 1e308, np.inf]


def build_snr_grid(pattern, fixed):
    unit = 10 * np.log10((pattern.M**2 - 1) / 3)
    near = np.add.outer(get_merge_snrs(pattern), [-0.0101, -1e-9, 0, 1e-9, 0.0101]).ravel()
    return tuple(np.concatenate([fixed, unit + np.array([7, 7.5, 18, 28.3]), near]))


@pytest.mark.sample(one_in=8)
@pytest.mark.quick("Pattern(3, M=4)")
@pytest.mark.parametrize("representative", REPRESENTATIVES, ids=repr)
def test_all_patterns_up_to_8pam_match_reference(representative):
    snr = build_snr_grid(representative, [-60, -40, -25, -12, -6, -3, -1, 0.5, 2, 4, 6, 9, 13, 300])
    usable = is_far_from_merges(representative, snr)
    expected, tolerance = (
        compute_reference_thresholds(representative, snr),
        1e-9 if representative.symmetry == "ASY" else 1e-10,
    )
    for pattern in sb.pattern_classes(representative.M)[representative.class_index - 1].patterns:
        assert_ber_close(sb.ber(pattern, snr), compute_reference_ber(representative, snr))
        assert_ber_close(
            sb.ber(pattern, snr, demodulator="maxlog"), compute_reference_ber(representative, snr, "maxlog")
        )
        mirrored = representative not in (pattern, pattern.negated())
        assert_close(
            sb.thresholds(pattern, snr)[usable], (-expected[:, ::-1] if mirrored else expected)[usable], tolerance
        )


@pytest.mark.sample(one_in=11)
@pytest.mark.quick("<lambda>1-16")
@pytest.mark.parametrize("M", [16, 32, 64])
@pytest.mark.parametrize(
    "create_pattern",
    [create_thue_morse_pattern, lambda M: sb.Pattern([0, 1] * (M // 2)), lambda M: create_random_pattern(M, M)],
)
def test_large_patterns_match_reference(create_pattern, M):
    pattern = create_pattern(M)
    merges = get_merge_snrs(pattern)
    snr = (-40, merges[-1] - 0.0101, merges[-1] + 0.0101, merges[len(merges) // 2] - 0.0101, merges[0] + 0.0101, 50)
    usable = is_far_from_merges(pattern, snr)
    assert_ber_close(sb.ber(pattern, snr), compute_reference_ber(pattern, snr))
    assert_close(sb.thresholds(pattern, snr)[usable], compute_reference_thresholds(pattern, snr)[usable], 1e-9)


@pytest.mark.study
def test_256pam_matches_reference():
    pattern = create_random_pattern(256, 1)
    assert_ber_close(sb.ber(pattern, [38, 55]), compute_reference_ber(pattern, (38, 55)))
    assert_close(sb.thresholds(pattern, [38, 55]), compute_reference_thresholds(pattern, (38, 55)), 1e-9)


def compute_tracked_ber(x, snr_db):
    """Return the BER from the tracked thresholds, whose algorithm is independent of that of ``ber``."""
    modulation = as_modulation(x)
    (mixture,), g = build_mixtures(get_first_axis(modulation)), compute_axis_gain(get_first_axis(modulation), snr_db)
    with np.errstate(all="ignore"):
        return error_probability(
            mixture.points, mixture.weights, solver.track_regions(get_first_axis(modulation), 0, g, True), g
        )


@pytest.mark.exhaustive
def test_solver_finds_outer_thresholds_despite_central_rounding_noise():
    pattern, snr = sb.Pattern([0, 1, 1, 0] * 32), np.linspace(-5, 25, 61)
    assert_ber_close(sb.ber(pattern, snr), compute_tracked_ber(pattern, snr))


@pytest.mark.quick("9", "11")
@pytest.mark.parametrize("seed", range(12))
def test_ber_is_accurate_for_clustered_points_and_extreme_priors(seed):
    rng = np.random.default_rng(seed)
    points, priors = np.cumsum(10 ** rng.uniform(-6, 0, 8)), 10 ** rng.uniform(-12, 0, 8)
    x, snr = sb.Modulation(create_random_pattern(8, seed), points, priors), np.linspace(-40, 150, 1200)
    assert_allclose(sb.ber(x, snr), compute_tracked_ber(x, snr), rtol=1e-11, atol=1e-300)
    assert_allclose(sb.ber(x, snr[::150]), compute_reference_ber(x, tuple(snr[::150])), rtol=1e-10, atol=1e-300)


@pytest.mark.quick("00001111000011110000111100001111", "0001110101000111")
@pytest.mark.parametrize("bits", ["0001110101000111", "0111101010100001", "00001111" * 4, "0011" * 16, "01" * 32])
def test_ber_of_symmetric_patterns_matches_tracker(bits):
    """Their zero at the origin often falls exactly on the end of a bracket."""
    for snr in np.random.default_rng(0).uniform(-40, 25, (4, 150)):
        assert_ber_close(sb.ber(sb.Pattern(bits), snr), compute_tracked_ber(sb.Pattern(bits), snr))


def test_solver_finds_zero_next_to_separator():
    points = [0.205311522, 0.209898523, 0.513228117, 0.513466666, 1.284050133, 1.296574806, 1.29767673, 1.374696952]
    x = sb.Modulation(sb.Pattern(45, M=8), points, [1.6e-8, 7.8e-10, 1.7e-10, 0.961, 8.87e-6, 0.039, 7.34e-6, 7.05e-6])
    snr = np.linspace(40, 50, 190)
    assert_ber_close(sb.ber(x, snr), compute_tracked_ber(x, snr))


@pytest.mark.quick("0-maxlog-4", "0-maxlog-2", "1-maxlog-2")
@pytest.mark.parametrize("M", [2, 4, 8, 16, 32])
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("seed", range(3))
def test_random_points_and_priors_match_reference(M, demodulator, seed):
    rng = np.random.default_rng([M, seed])
    points, priors = rng.normal(size=M), rng.random(M)
    if seed and M > 2:
        points, priors = points.round(1), priors * (rng.random(M) > 0.2) if seed == 1 else None
    x, snr = sb.Modulation(create_random_pattern(M, seed), points, priors), (-20, 3, 17, 35)
    limits = (-np.inf, *snr, np.inf)
    actual = sb.ber(x, limits, demodulator=demodulator)
    assert_allclose(actual, compute_reference_ber(x, limits, demodulator), rtol=1e-10, atol=1e-300)
    assert_close(
        sb.thresholds(x, snr, demodulator=demodulator), compute_reference_thresholds(x, snr, demodulator), 1e-9
    )


@pytest.mark.parametrize("pattern", [*REPRESENTATIVES, create_thue_morse_pattern(16)], ids=repr)
def test_ber_and_thresholds_converge_to_limits_at_extreme_snr(pattern):
    assert_allclose(sb.ber(pattern, EXTREMES), [0.5] * 4 + [0] * 4, rtol=1e-14)
    actual = sb.thresholds(pattern, EXTREMES, virtual=True)
    assert not np.isnan(actual).any()
    assert_allclose(actual[-1], sb.thresholds(pattern, 0, demodulator="maxlog"), rtol=1e-15)
    assert np.array_equal(np.isinf(actual[0]), np.abs(actual[3]) > 1e6)


@pytest.mark.parametrize(
    "pattern", [sb.Pattern("0110" * 4), create_thue_morse_pattern(32), create_random_pattern(16, 0)], ids=str
)
def test_thresholds_are_continuous_at_merges(pattern):
    offsets = np.outer([-1, 1], [0, *10.0 ** np.arange(-15, -7)]).ravel()
    thresholds = sb.thresholds(pattern, np.add.outer(get_merge_snrs(pattern), offsets), virtual=True)
    assert np.ptp(thresholds, axis=1).max() < 1e-2


@pytest.mark.quick("Pattern(51, M=8)", "Pattern(113, M=8)", "Pattern(5, M=4)")
@pytest.mark.parametrize("pattern", [p for p in REPRESENTATIVES if len(p.threshold_indices) > 2], ids=repr)
def test_ber_is_accurate_at_every_float_near_merge(pattern):
    """At a merge, a coefficient of the cubic or a discriminant can round to exactly zero."""
    modulation = as_modulation(pattern)
    for snr_db in get_merge_snrs(pattern):
        g = compute_axis_gain(get_first_axis(modulation), np.array([snr_db])) * (1 + np.arange(-100, 100) * 2.0**-53)
        with np.errstate(all="ignore"):
            assert_ber_close(
                solver.bit_ber(get_first_axis(modulation), 0, g, True),
                np.full(200, compute_reference_ber(pattern, snr_db)),
            )


@pytest.mark.exhaustive
def test_ber_of_long_sweep_matches_short_sweep():
    x, snr = sb.Labeling("agc", M=16), np.random.default_rng(0).uniform(-15, 30, 40_000)
    assert_ber_close(sb.ber(x, snr)[:150], sb.ber(x, snr[:150]))


@pytest.mark.parametrize("points", [np.linspace(-1, 1, 8), 0.1 * np.arange(8), np.arange(7, -8, -2) / np.sqrt(21)])
def test_equal_spacing_uses_generated_kernels(points, monkeypatch):
    monkeypatch.setattr(solver, "find_exact_regions", None)
    x = sb.Modulation(GRAY8, points, np.full(8, 0.125))
    assert_ber_close(sb.ber(x, [0, 15]), compute_reference_ber(x, (0, 15)))


@pytest.mark.quick("01101001", "01011010")
@pytest.mark.parametrize("bits", ["01101001", "01011010", "01" * 8, "0110" * 4, "0100011111100010"])
def test_ber_of_offset_symmetric_points_matches_reference(bits):
    """The solver computes only the zeros to the right of the centre, for even and for odd patterns."""
    half = np.cumsum(np.random.default_rng(len(bits)).integers(1, 9, len(bits) // 2))
    x, snr_db = sb.Modulation(sb.Pattern(bits), 7 + np.r_[-half[::-1], half]), np.arange(-30.0, 30, 5)
    assert_ber_close(sb.ber(x, snr_db), compute_reference_ber(x, tuple(snr_db)))
