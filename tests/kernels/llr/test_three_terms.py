"""Exact integer LLRs of Gray PAM and QAM, against the direct sum over all points."""

import numpy as np
import pytest
from scipy.special import logsumexp
from support.external_tools import require_tools

import symber as sb
from symber.kernels.llr.demapper import DemapperOptions, build_llr_program
from symber.model.modulation import get_geometry


def compute_logsumexp_llrs(x, y, noise):
    """``noise`` is N0."""
    logs = -(np.abs(y[..., None] - x.symbols) ** 2) / noise[..., None]
    is_one = np.arange(len(x.symbols)) >> np.arange(x.bits_per_symbol)[::-1, None] & 1 == 1
    return np.stack([logsumexp(logs[..., ones], -1) - logsumexp(logs[..., ~ones], -1) for ones in is_one], -1)


@pytest.mark.sample(one_in=3)
@pytest.mark.quick("4", "16")
@pytest.mark.parametrize("M", [4, 8, 16, 32, 64, 128, 256])
def test_three_term_formula_keeps_documented_bound(M):
    """The formula is copied from the manual."""
    x, m, energy = np.arange(0, M + 6, 1 / 32), M.bit_length() - 1, (M * M - 1) / 3
    thresholds = [np.arange(-M, M, 2 * M >> j) + (M >> j) for j in range(m)]
    a = np.array([np.abs(x[:, None] - positions).min(axis=1) for positions in thresholds])
    p, pam = np.minimum.accumulate(a), sb.Modulation(f"{M}pam")
    for g in np.geomspace(1e-3, 3, 40):
        f = lambda distance, g=g: np.logaddexp(0, -4 * g * distance)  # noqa: E731
        terms = [
            (j < m - 1) * f(a[-1]) + ((a[j] > 2) | (j == m - 1)) * f(p[-2]) - (j > 0) * f(((M >> j) + 1) * p[j - 1])
            for j in range(m)
        ]
        exact = compute_logsumexp_llrs(pam, x / energy**0.5, np.full(len(x), 1 / (g * energy)))
        maxlog = sb.llr(pam, x / energy**0.5, 10 * np.log10(g * energy), demodulator="maxlog")
        signs = np.where(np.abs(maxlog) > 1e-9, np.sign(maxlog), np.sign(exact))
        assert np.abs(exact * signs - np.abs(maxlog) - np.transpose(terms)).max() < 2 * np.exp(-8 * g) + 1e-9


def compute_min_gain(scale):
    """Return the gain above which the three-term formula is used."""
    return -np.log(max(0.24 / abs(scale) - 0.009, 1e-6) / 2) / 8


@pytest.mark.sample(one_in=10)
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "sample_dtype", "dtype"),
    [
        *((name, np.complex64, np.int8) for name in ("16qam", "64qam:3gpp", "256qam", "8x4qam", "4x2qam")),
        *(("4pam", np.float32, np.int8), ("64pam", np.float32, np.int8), ("256pam", np.float64, np.int16)),
        ("64qam", np.complex128, np.int16),
    ],
)
def test_integer_error_is_at_most_three_quarters(name, sample_dtype, dtype):
    """Each gain fills entire blocks. After shuffling, a block has few or many low-gain samples."""
    require_tools("cc")
    x, rng = sb.Modulation(name), np.random.default_rng(0)
    half_gap, peak, limit = np.abs(x.symbols.real).min(), x.symbols.real.max(), np.iinfo(dtype).max
    coordinates = np.r_[np.linspace(-peak - 4 * half_gap, peak + 4 * half_gap, 499), half_gap * np.arange(-6, 7)]
    samples = coordinates + 1j * rng.permutation(coordinates) if "qam" in name else coordinates
    for scale in 0.1, 1, -4, 8, -16, 26, 27, 100:
        gains = np.r_[
            np.geomspace(0.01, 30, 12), abs(compute_min_gain(scale)) * np.array([0.7, 0.999, 1.001, 1.1, 1.5, 2, 3])
        ]
        y = np.tile(samples, len(gains)).astype(sample_dtype)
        noise = np.repeat(half_gap**2 / gains, len(samples)).astype(y.real.dtype)
        expected = np.clip(
            scale * compute_logsumexp_llrs(x, y.astype(np.result_type(y, float)), noise.astype(float)), -limit, limit
        )
        variances = noise if "qam" in name else noise / 2
        for order in np.arange(len(y)), rng.permutation(len(y))[7:], rng.permutation(len(y) // 2 + 999):
            actual = sb.llr(x, y[order], noise_var=variances[order], dtype=dtype, scale=scale, backend="c")
            assert np.abs(actual - expected[order]).max() <= 0.75


@pytest.mark.exhaustive
def test_fast_path_matches_numpy_for_special_values_with_h():
    require_tools("cc")
    y, h, noise = (np.full(400, value, kind) for value, kind in ((0.3 - 0.5j, "c8"), (0.8j, "c8"), (0.02, "f4")))
    y[:60:10] = np.nan, np.inf, 1e30, 0, 0, 1e-30
    noise[[40, 70, 80, 90]] = 0, 0, np.inf, np.nan
    h[[110, 120, 130]] = 0, 1e-20, 1e20
    y[130] *= 1e20
    actual, expected = (
        sb.llr("64qam", y, noise_var=noise, h=h, dtype=np.int8, backend=backend) for backend in ("c", "numpy")
    )
    assert np.abs(actual.astype(int) - expected).max() <= 1


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [("16qam", {}, True), ("16qam:natural", {}, False), ("16qam", {"limit": 0}, False), ("qpsk", {}, False)],
)
def test_only_gray_integers_have_fast_path(name, changes, expected):
    options = DemapperOptions(exact=True, is_complex=True, limit=127)._replace(**changes)
    assert (build_llr_program(get_geometry(name), options).fast_path is not None) == expected
