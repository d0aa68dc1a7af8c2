"""The methods for a high SNR: a scale for each group of points, and the line where no other term matters."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from support import GRAY4, assert_close
from support.references.llr import compute_reference_llrs

import symber as sb

LEVELS = np.arange(-31.0, 32, 2)
UNEQUAL_LEVELS = LEVELS + np.random.default_rng(0).uniform(-0.3, 0.3, 32)
PRIORS = np.exp(-2 * (LEVELS / 32) ** 2)
MODULATIONS = {
    "gray": sb.Modulation("32pam"),
    "natural": sb.Modulation("32pam:natural"),
    "levels": sb.Modulation(points=UNEQUAL_LEVELS),
    "shaped": sb.Modulation(priors=PRIORS),
    "shaped-levels": sb.Modulation("natural", UNEQUAL_LEVELS, PRIORS),
    "shared-point": sb.Modulation(GRAY4, [-30, 1, 1, 30]),
    "zero-prior": sb.Modulation(GRAY4, [-30, -2, 1, 30], [1, 0, 2, 1]),
    "two-points": sb.Modulation(points=[-18, 18], priors=[1, 3]),
}
BOUNDS = {np.float64: 1e-12, np.float32: 1e-4}


def draw_samples(modulation, snr_db, count=300):
    """Most samples are noisy symbols, and the others lie anywhere between the points."""
    rng, symbols = np.random.default_rng(0), modulation.symbols
    y = rng.choice(symbols, count) + np.sqrt(10 ** (-snr_db / 10) / 2) * rng.standard_normal(count)
    y[::4] = rng.uniform(symbols.min(), symbols.max(), len(y[::4]))
    return y


@pytest.mark.quick("numpy-gray-float64", "numpy-natural-float32")
@pytest.mark.sample(one_in=3)
@pytest.mark.parametrize("dtype", BOUNDS)
@pytest.mark.parametrize("name", ["gray", "natural", "shaped-levels"])
def test_llr_with_apriori_keeps_error_bound_at_every_snr(backend, name, dtype):
    modulation, rng = MODULATIONS[name], np.random.default_rng(1)
    for snr_db in range(15, 43, 3):
        y = draw_samples(modulation, snr_db).astype(dtype)
        for magnitude in 3, 30:
            apriori = (magnitude * rng.standard_normal((len(y), 5))).astype(dtype)
            actual = sb.llr(modulation, y, snr_db, apriori=apriori, dtype=dtype, backend=backend)
            expected = compute_reference_llrs(
                modulation, y, 10 ** (-snr_db / 10), apriori=apriori.astype(np.longdouble)
            )
            assert_close(actual, expected, BOUNDS[dtype] * max(1, 10 ** (snr_db / 10 - 3)))


@pytest.mark.quick("numpy-levels", "numpy-shared-point", "numpy-zero-prior", "numpy-two-points")
@pytest.mark.sample(one_in=3)
@pytest.mark.parametrize("name", list(MODULATIONS)[2:])
def test_llr_keeps_error_bound_where_some_samples_need_no_correction(backend, name):
    modulation = MODULATIONS[name]
    for snr_db in range(12, 48, 3):
        y, bound = draw_samples(modulation, snr_db), 1e-12 * max(1, 10 ** (snr_db / 10 - 3))
        for snrs in snr_db, np.linspace(snr_db - 6, snr_db, len(y)):
            expected = compute_reference_llrs(modulation, y, 10 ** (-np.longdouble(snrs) / 10))
            assert_close(sb.llr(modulation, y, snrs, backend=backend), expected, bound)


@pytest.mark.exhaustive
def test_python_export_recomputes_samples_near_thresholds_on_both_axes():
    modulation = sb.Modulation(GRAY4, [-3, -1.2, 0.7, 4], qam=True)
    Path("kernel.py").write_text(sb.export(modulation, "python", name="k", formula="llr"))
    y = np.random.default_rng(0).uniform(-1.2, 1.2, 1000).view(complex)
    assert_close(runpy.run_path("kernel.py")["k_llr"](y, 33), compute_reference_llrs(modulation, y, 10**-3.3), 2e-12)
