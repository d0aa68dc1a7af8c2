"""Required SNR, information rates and simulation."""

import tracemalloc

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import entr
from scipy.stats import norm
from support import GRAY4, GRAY8, approx, assert_allclose, create_random_pattern, create_shaped_modulation

import symber as sb

COINCIDING = sb.Modulation(GRAY8, [-1.4, -0.8, -0.3, -0.3, 0.3, 0.3, 0.8, 1.4])
MODULATIONS = [
    GRAY8,
    sb.Labeling("agc", M=8),
    create_shaped_modulation(GRAY8, 0.04),
    COINCIDING,
    sb.Modulation(GRAY4, [0, 1, 2.2, 3], [4, 3, 2, 1]),
]


@pytest.mark.parametrize(
    "x", [GRAY8, sb.Pattern(86, M=8), create_shaped_modulation(GRAY8, 0.04, qam=True)], ids=["gray", "asy", "shaped"]
)
@pytest.mark.parametrize("options", [{}, {"demodulator": "maxlog", "snr_type": "ebn0"}])
def test_required_snr_inverts_ber(x, options):
    targets = np.array([0.3, 1e-2, 1e-12, 1e-250, sb.ber(x, 10, **options)])
    assert_allclose(sb.ber(x, sb.required_snr(x, targets, **options), **options), targets, rtol=1e-10)


@pytest.mark.parametrize(
    ("x", "target", "message"),
    [
        (COINCIDING, 0.01, "never falls below 0.0833333"),
        (GRAY4, 0, "cannot be reached"),
        (GRAY4, 0.5, "ber=0.5 is met at every SNR"),
        (GRAY4, 1e-310, "at least 1e-300"),
    ],
)
def test_required_snr_rejects_unreachable_targets(x, target, message):
    with pytest.raises(ValueError, match=message):
        sb.required_snr(x, [0.2, target])


def compute_densities(x, snr_db, y):
    """Return the joint densities of y and the two values of each bit, from the definition, and the entropy."""
    x = x if isinstance(x, sb.Modulation) else sb.Modulation(x)
    points, priors = np.array(x.points), np.array(x.priors)
    joint = priors * norm.pdf(
        np.subtract.outer(y, points / np.sqrt(priors @ points**2)), scale=(2 * 10 ** (snr_db / 10)) ** -0.5
    )
    bits = np.array([p.bits for p in x.patterns]).T
    return joint @ (1 - bits), joint @ bits, x.entropy


@pytest.mark.quick("2-2", "2-3", "2-4")
@pytest.mark.parametrize("x", MODULATIONS, ids=range(5))
@pytest.mark.parametrize("snr_db", [2, 18])
def test_soft_rate_matches_adaptive_quadrature(x, snr_db):
    def integrand(y):
        zero, one, _ = compute_densities(x, snr_db, y)
        return (entr(zero) + entr(one) - entr(zero + one)).sum() / np.log(2)

    expected = (
        compute_densities(x, snr_db, 0)[2]
        - quad(integrand, -9, 9, points=np.linspace(-3, 3, 13), epsabs=1e-13, epsrel=1e-13)[0]
    )
    assert sb.information_rate(x, snr_db) == approx(expected, abs=1e-12)


@pytest.mark.quick("3-4", "9-4")
@pytest.mark.parametrize("x", MODULATIONS, ids=range(5))
@pytest.mark.parametrize("snr_db", [3, 9])
def test_hard_rates_match_grid_search(x, snr_db):
    y, step = np.linspace(-8, 8, 200_001, retstep=True)
    zeros, ones, entropy = compute_densities(x, snr_db, y)
    hard = best = entropy
    for zero, one in zip(zeros.T * step, ones.T * step, strict=True):
        order = np.argsort(one / zero)
        a, b = np.cumsum(zero[order]), np.cumsum(one[order])
        c, d = a[-1] - a, b[-1] - b
        equivocation = (entr(a) + entr(b) + entr(c) + entr(d) - entr(a + b) - entr(c + d)) / np.log(2)
        hard, best = hard - equivocation[np.sum(one < zero) - 1], best - equivocation.min()
    assert sb.information_rate(x, snr_db, decisions="hard") == approx(hard, abs=1e-4)
    assert sb.information_rate(x, snr_db, decisions="best-hard") == approx(best, abs=1e-7)


def test_rates_are_ordered_and_converge_to_limits():
    x, snr = sb.Modulation(GRAY4, qam=True), np.array([-np.inf, -30, 0, 10, 25, 200, np.inf])
    hard, best, soft = (sb.information_rate(x, snr, decisions=kind) for kind in ("hard", "best-hard", "soft"))
    assert (np.diff([hard, best, soft, np.log2(1 + 10 ** (snr / 10))], axis=0) >= -1e-13).all()
    assert_allclose([hard[[0, -1]], best[[0, -1]], soft[[0, -1]]], [[0, 4]] * 3, atol=1e-14)
    assert_allclose(soft, 2 * sb.information_rate(GRAY4, snr - 10 * np.log10(2)), atol=1e-13)


@pytest.mark.quick("4-maxlog")
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("M", [4, 32])
def test_interval_has_nominal_coverage(M, demodulator):
    rng, covered = np.random.default_rng(M), []
    for seed in range(4):
        x = sb.Modulation(sb.Labeling(rng.permutation(M)), rng.normal(size=M), rng.random(M), qam=seed == 0)
        low, high = sb.simulate(x, np.full(120, 14), symbols=1500, seed=seed, demodulator=demodulator).interval
        expected = sb.ber(x, 14, demodulator=demodulator)
        covered += list((low <= expected) & (expected <= high))
    # 95%, plus or minus three standard deviations of 480 trials.
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.exhaustive
def test_simulate_is_reproducible_with_bounded_memory():
    pattern = create_random_pattern(8, 0)
    first, repeated, other = (sb.simulate(pattern, 5, symbols=5000, seed=seed) for seed in (1, 1, 2))
    assert first == repeated != other
    tracemalloc.start()
    error_free = sb.simulate(GRAY4, 40, symbols=3_000_000, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    assert (error_free.errors, error_free.bits, error_free.interval) == (
        0,
        6_000_000,
        (0, approx(3.689 / 3e6, rel=1e-3)),
    )
