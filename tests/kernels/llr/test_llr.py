import numpy as np
import pytest
from support import GRAY4, GRAY8, assert_allclose, assert_close, compute_reference_llr

import symber as sb


@pytest.mark.quick("gray-4", "random-2", "gray-2", "gray-3")
@pytest.mark.parametrize("M", [2, 3, 4, 6, 8, 12, 16, 19, 32, 64, 256])
@pytest.mark.parametrize("name", ["gray", "random"])
def test_llr_matches_reference_on_every_path(M, name):
    """A single sample uses the polynomial if it is in range. In a block with an outlier, it uses the scaled sums."""
    rng = np.random.default_rng(M)
    x = sb.Labeling(rng.permutation(M)) if name == "random" else sb.Labeling(name, M)
    count = 6 if M == 256 else 24
    y, snr = rng.uniform(-2, 2, count), np.linspace(-40, 30, count)
    expected = compute_reference_llr(x, y, snr)
    assert_close(np.array([sb.llr(x, *pair) for pair in zip(y, snr, strict=True)]), expected, 1e-12)
    assert_close(np.array([sb.llr(x, [v, 1e9], s)[0] for v, s in zip(y, snr, strict=True)]), expected, 1e-12)
    assert_close(sb.llr(x, y, snr, demodulator="maxlog"), compute_reference_llr(x, y, snr, "maxlog"), 1e-12)


@pytest.mark.quick("60-8", "46-8", "36-8")
@pytest.mark.parametrize(
    "x", [sb.Labeling("gray", M=64), sb.Modulation(GRAY8, np.arange(8) ** 1.5, range(1, 9))], ids=["64", "8"]
)
@pytest.mark.parametrize("snr_db", [33, 36, 40, 46, 60, 120, 300])
def test_high_snr_error_is_bounded_by_rounding_of_y(x, snr_db):
    y = np.append(np.random.default_rng(0).uniform(-1.8, 1.8, 8), sb.thresholds(x, np.inf)[-1][:3])
    expected, slope = compute_reference_llr(x, y, snr_db), 4 * 10 ** (snr_db / 10) * 2
    assert (np.abs(sb.llr(x, y, snr_db) - expected) <= 1e-12 * np.maximum(1, np.abs(expected)) + slope * 4e-16).all()
    assert np.isfinite(sb.llr(x, [-1e6, 1e6], snr_db)).all()


@pytest.mark.parametrize("x", [GRAY4, sb.Modulation(GRAY4, [-3, -1.2, 1.2, 3])], ids=["equal", "unequal"])
def test_llr_returns_limits_for_infinite_inputs(x):
    np.testing.assert_array_equal(
        sb.llr(x, [0.1, np.inf, -np.inf], [np.inf, 0, 0]), np.inf * np.array([[1, 1], [1, -1], [-1, -1]])
    )
    np.testing.assert_array_equal(sb.llr(x, 0, np.inf), [0, np.inf])
    assert_allclose(sb.llr(x, 0.7, -np.inf), 0, atol=1e-15)


def test_constant_zero_bit_has_infinite_llr_and_no_errors():
    x = sb.Modulation(GRAY4, priors=[1, 1, 0, 0])
    assert sb.llr(x, 0.2, 5)[0] == -np.inf
    assert (sb.ber(x, 5, per_bit=True)[0], sb.thresholds(x, 5)[0].shape) == (0, (0,))


def test_3gpp_64qam_matches_standard_mapping():
    b = 1 - 2 * (np.arange(64)[:, None] >> np.arange(5, -1, -1) & 1).T
    y = (b[0] * (4 - b[2] * (2 - b[4])) + 1j * b[1] * (4 - b[3] * (2 - b[5]))) / np.sqrt(42)
    assert np.array_equal(sb.llr(sb.Modulation(sb.Labeling("3gpp", M=8), qam=True), y, 30) > 0, b.T < 0)


def test_802_11_16qam_matches_standard_mapping():
    levels = {(0, 0): -3, (0, 1): -1, (1, 1): 1, (1, 0): 3}
    x = sb.Modulation(sb.Labeling("802.11", M=4), qam=True)
    for first, real in levels.items():
        for second, imaginary in levels.items():
            assert tuple(sb.llr(x, complex(real, imaginary) / np.sqrt(10), 30) > 0) == first + second


def test_qam_llrs_match_two_dimensional_sum():
    x, y = sb.Modulation(GRAY4, [-1, -0.4, 0.3, 1], [1, 3, 2, 1], qam=True), 0.31 - 0.62j
    priors, grid = np.outer(x.priors, x.priors), np.add.outer(x.points, 1j * np.array(x.points))
    weights = priors * np.exp(-(10**0.7) * np.abs(y - grid / np.sqrt((priors * np.abs(grid) ** 2).sum())) ** 2)
    bits = np.array([p.bits for p in GRAY4.patterns])
    expected = [np.log(bits @ weights.sum(axis) / ((1 - bits) @ weights.sum(axis))) for axis in (1, 0)]
    assert_allclose(sb.llr(x, y, 7), np.ravel(expected), rtol=1e-13)


def test_coincident_points_give_prior_ratio_at_infinite_snr():
    x = sb.Modulation(GRAY4, [-1, 0, 0, 1], [1, 1, 3, 1])
    assert_allclose(sb.llr(x, 0.1, np.inf), [np.log(3), np.inf])
