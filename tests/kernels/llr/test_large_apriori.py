"""A-priori LLRs that favour a label which is never sent."""

import runpy
from pathlib import Path

import mpmath
import numpy as np
import pytest
from support import GRAY4, approx, assert_close

import symber as sb

MODULATIONS = {
    "3pam": sb.Modulation("3pam"),
    "6pam": sb.Modulation("6pam"),
    "12pam": sb.Modulation("12pam"),
    "zero-prior": sb.Modulation(GRAY4, priors=[1, 0, 2, 1]),
    "two-dimensional": sb.Modulation("natural", np.exp(1j * np.arange(8)), [1, 0, 1, 0, 0, 1, 1, 1]),
}


def compute_reference_llrs(modulation, y, n0, apriori, exact):
    bits = np.transpose([pattern.bits for pattern in modulation.patterns]).astype(int)
    points, priors = np.array(modulation.points, complex), np.array(modulation.priors, float)
    points /= np.sqrt(np.average(np.abs(points) ** 2, weights=priors))
    points, bits, priors = (values[priors > 0] for values in (points, bits, priors))
    with mpmath.workdps(330):
        exponents = bits @ [mpmath.mpf(float(value)) for value in apriori]
        exponents += np.log(priors) - np.abs(complex(y) - points) ** 2 / n0

        def sum_logs(terms):
            return max(terms) + exact * np.log(sum(np.exp(float(max(term - max(terms), -800))) for term in terms))

        return [float(sum_logs(exponents[bit == 1]) - sum_logs(exponents[bit == 0])) for bit in bits.T]


def test_contradictory_apriori_llrs_leave_channel_term():
    Path("kernel.py").write_text(sb.export("3pam", "python", name="k", formula="llr"))
    assert sb.llr("3pam", 0.2, 5, apriori=[1e17, -1e17])[0] == approx(3.09838668, abs=1e-8)
    assert runpy.run_path("kernel.py")["k_llr"](0.2, 5, apriori=[1e17, -1e17])[0] == approx(3.09838668, abs=1e-8)


@pytest.mark.sample(one_in=5)
@pytest.mark.quick("numpy-6pam-exact-float64", "numpy-3pam-maxlog-float32")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", MODULATIONS)
def test_llr_keeps_error_bound_for_large_apriori_llrs(backend, name, demodulator, dtype):
    modulation, rng = MODULATIONS[name], np.random.default_rng(0)
    shape = 60, modulation.bits_per_symbol
    largest, bound = (1e280, 1e-12) if dtype is np.float64 else (1e30, 1e-4)
    y = rng.normal(size=120).astype(dtype).view(np.result_type(dtype, np.complex64))
    for magnitude in 30, 200, 1e5, 1e17, largest:
        large = rng.choice([-magnitude, magnitude], shape)
        apriori = np.where(rng.random(shape) < 0.75, large, rng.normal(size=shape)).astype(dtype)
        options = {"apriori": apriori, "demodulator": demodulator, "dtype": dtype, "backend": backend}
        expected = [
            compute_reference_llrs(modulation, sample, 0.25, row, demodulator == "exact")
            for sample, row in zip(y, apriori, strict=True)
        ]
        assert_close(sb.llr(modulation, y, noise_var=0.25, **options), np.array(expected), bound)
