"""LLRs over the full range of every input, and for any other samples in the block."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest
from support import GRAY4, GRAY8, assert_close, assert_relative, create_shaped_modulation
from support.external_tools import require_tools

import symber as sb

MODULATIONS = {
    "ook": sb.Modulation("ook"),
    "16qam": sb.Modulation("16qam"),
    "8psk": sb.Modulation("8psk"),
    "32pam": sb.Modulation("32pam"),
    "32pam:natural": sb.Modulation("32pam:natural"),
    "levels": sb.Modulation(GRAY4, [-3, -1.2, 0.7, 4]),
    "shaped": create_shaped_modulation(GRAY8, 0.04),
}
#: The largest decimal exponent of an input, and the documented error bound.
RANGES = {np.float32: (30, 1e-4), np.float64: (280, 1e-12)}


def compute_mpmath_llrs(x, y, noise_var, h, apriori, exact):
    """Sum over all symbols, for one complex sample. Exponents keep 30 decimal places."""
    m, priors = x.bits_per_symbol, np.array(x.priors)[np.argsort(x.labeling.labels)]
    priors = np.outer(priors, priors).ravel() if x.qam else priors
    bits = np.arange(2**m)[:, None] >> np.arange(m)[::-1] & 1
    with mpmath.workdps(1000):
        errors = [mpmath.mpc(complex(y)) - mpmath.mpc(complex(h)) * complex(s) for s in x.symbols]
        exponents = np.array([-(e.real**2 + e.imag**2) / float(noise_var) for e in errors]) + np.log(priors)
        exponents += bits @ [mpmath.mpf(float(a)) for a in apriori]

        def sum_logs(terms):
            return max(terms) + exact * np.log(sum(np.exp(float(max(term - max(terms), -800))) for term in terms))

        return np.array([float(sum_logs(exponents[bit == 1]) - sum_logs(exponents[bit == 0])) for bit in bits.T])


def draw_inputs(dtype, bits, count=60):
    """Draw samples, variances, gains and a-priori LLRs of any magnitude for which the LLRs are finite."""
    rng, max_exponent, rows = np.random.default_rng(0), RANGES[dtype][0], []
    while len(rows) < count:
        y, variance, h = rng.uniform(-max_exponent, max_exponent, 3) * rng.choice([0.03, 1], 3)
        # Half of the LLRs are moderate, so that the priors matter.
        variance = y + h + rng.normal() if len(rows) % 2 else variance
        if abs(variance) <= max_exponent and max(y + h, 2 * h) - variance < max_exponent + 3:
            rows.append((y, variance, h))
    y, variance, h = 10 ** np.transpose(rows)
    y, h = (size * np.exp(2j * np.pi * rng.random(count)) for size in (y, h))
    apriori = rng.normal(size=(count, bits)) * 10.0 ** rng.choice([0, 0, 0, 0, 1, 5, max_exponent], (count, 1))
    complex_dtype = np.result_type(dtype, np.complex64)
    return y.astype(complex_dtype), variance.astype(dtype), h.astype(complex_dtype), apriori.astype(dtype)


def assert_within_error_bound(actual, x, dtype, y, variance, h, apriori, exact):
    expected = np.array([compute_mpmath_llrs(x, *row, exact) for row in zip(y, variance, h, apriori, strict=True)])
    y, h = (np.abs(v.astype(np.clongdouble)) for v in (y, h))
    # The effect of rounding the inputs.
    rounding = 16 * np.finfo(dtype).eps * ((y + h) * h / variance + np.abs(apriori).sum(axis=1))[:, None]
    np.testing.assert_array_less(
        np.abs(actual - expected) / (RANGES[dtype][1] * np.maximum(np.abs(expected), 1) + rounding), 1
    )


@pytest.mark.sample(one_in=5)
@pytest.mark.exhaustive
@pytest.mark.parametrize("dtype", RANGES)
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", MODULATIONS)
def test_llr_keeps_error_bound_over_full_input_range(name, demodulator, dtype, backend):
    x, options = MODULATIONS[name], {"demodulator": demodulator, "dtype": dtype, "backend": backend}
    y, variance, h, apriori = draw_inputs(dtype, x.bits_per_symbol)
    for apriori_llrs in (apriori, None):
        # First separately, so that each sample selects its method, and then in one block.
        separate = [
            sb.llr(
                x,
                y[n],
                noise_var=variance[[n, n]],
                h=h[n],
                apriori=apriori_llrs if apriori_llrs is None else apriori_llrs[n],
                **options,
            )[0]
            for n in range(len(y))
        ]
        actual = np.array([separate, sb.llr(x, y, noise_var=variance, h=h, apriori=apriori_llrs, **options)])
        assert_within_error_bound(
            actual, x, dtype, y, variance, h, apriori * (apriori_llrs is not None), demodulator == "exact"
        )


@pytest.mark.quick("numpy-16qam-float32", "numpy-8psk-float64", "numpy-8psk-float32")
@pytest.mark.parametrize("dtype", RANGES)
@pytest.mark.parametrize("name", ["16qam", "8psk"])
def test_llr_keeps_error_bound_for_large_samples_without_h(name, dtype, backend):
    x, rng = MODULATIONS[name], np.random.default_rng(1)
    size = 10 ** rng.uniform(0, RANGES[dtype][0], 40)
    y = (size * np.exp(7j * rng.random(40))).astype(np.result_type(dtype, np.complex64))
    variance = (size ** rng.integers(0, 2, 40)).astype(dtype)
    actual = sb.llr(x, y, noise_var=variance, dtype=dtype, backend=backend)
    assert_within_error_bound(actual, x, dtype, y, variance, np.ones(40), np.zeros(actual.shape), True)


def test_integer_llrs_match_floats_over_full_input_range(backend):
    y, variance, h, _ = draw_inputs(np.float32, 4, 400)
    options = {"demodulator": "maxlog", "noise_var": variance, "h": h}
    expected = np.clip(8 * sb.llr("16qam", y.astype(complex), **options), -127, 127)
    assert np.abs(sb.llr("16qam", y, dtype=np.int8, backend=backend, **options) - expected).max() <= 1


def test_python_export_keeps_error_bound_over_full_input_range():
    Path("kernel.py").write_text(sb.export("16qam", "python", name="k", formula="llr"))
    y, variance, h, apriori = draw_inputs(np.float64, 4)
    actual = runpy.run_path("kernel.py")["k_llr"](y, noise_var=variance, h=h, apriori=apriori)
    assert_within_error_bound(actual, MODULATIONS["16qam"], np.float64, y, variance, h, apriori, True)


@pytest.mark.quick("numpy")
def test_tiny_h_returns_apriori_llrs(backend):
    options = {"noise_var": 0.1, "apriori": [2, -1, 0.25, 0.5], "backend": backend}
    assert_close(
        sb.llr("16qam", np.complex64(0.3 - 0.8j), h=1e-16, dtype=np.float32, **options), options["apriori"], 1e-5
    )
    assert_close(sb.llr("16qam", 0.3 - 0.8j, h=1e-150, **options), options["apriori"], 1e-12)


def test_matlab_export_accepts_tiny_h_and_string_options():
    require_tools("octave-cli")
    Path("k.m").write_text(sb.export("16qam", "matlab", name="k", formula="llr"))
    # Octave has no string type, so a class mocks it.
    Path("word.m").write_text(
        "classdef word\nproperties\ntext\nend\nmethods\nfunction w = word(t), w.text = t; end\n"
        "function t = char(w), t = w.text; end\nfunction b = isstring(w), b = true; end\nend\nend\n"
    )
    call = "printf('%.15g ', k('llr', 0.3 - 0.8i, word('noise_var'), 0.1, 'h', 1e-150, 'apriori', [2 -1 0.25 0.5]))"
    printed = subprocess.run(["octave", "-q", "--eval", call], capture_output=True, text=True, check=True).stdout
    assert_close(np.array(printed.split(), float), [2, -1, 0.25, 0.5], 1e-12)


def test_rescaling_preserves_phase_of_large_sample(backend):
    actual = sb.llr("8psk", np.complex64(1e18 + 1e16j), noise_var=0.1, dtype=np.float32, backend=backend)
    assert_relative(actual[-1], -5.716443e18, 1e-5)


@pytest.mark.sample(one_in=2)
@pytest.mark.quick("numpy-32pam")
@pytest.mark.parametrize("name", ["32pam", "256pam", "64pam:natural", "256pam:natural"])
def test_error_bound_is_independent_of_other_samples_in_block(name, backend):
    rng = np.random.default_rng(2)
    y, snr_db = np.append(3.250181, rng.uniform(-3.5, 3.5, 99)), np.append(-32.5, rng.uniform(-40, 30, 99))
    y, snr_db = y.astype(np.float32), snr_db.astype(np.float32)
    expected = sb.llr(name, y.astype(float), snr_db.astype(float))
    for neighbour in [(np.nan, -32.5), (0, np.nan), (np.inf, 0), (1e20, -30), (300, -10), (0.1, 90), (0.1, -np.inf)]:
        interleaved = [
            np.column_stack([values, np.full(100, v, np.float32)])
            for values, v in zip((y, snr_db), neighbour, strict=True)
        ]
        assert_close(sb.llr(name, *interleaved, dtype=np.float32, backend=backend)[:, 0], expected, 1e-4)


def run_python(code, **environment):
    command = [sys.executable, "-c", f"import numpy as np, pathlib, threading, symber as sb\n{code}"]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True).stdout


@pytest.mark.exhaustive
def test_llr_runs_in_thread_after_main_thread_exits(backend):
    call = f"sb.llr('4pam', np.zeros(10**5), 9, backend='{backend}', threads={2 if backend == 'c' else None})"
    job = f"threading.main_thread().join() or print({call}.shape)"
    assert run_python(f"threading.Thread(target=lambda: {job}).start()") == "(100000, 2)\n"


@pytest.mark.exhaustive
def test_explicit_cache_directory_needs_no_home_directory(tmp_path):
    require_tools("cc")
    patch_home = "def home(): raise RuntimeError\npathlib.Path.home = home\n"
    code = patch_home + "print(sb.llr('bpsk', 1.0, 0, backend='c'))"
    assert run_python(code, SYMBER_CACHE_DIR=str(tmp_path / "cache"), XDG_CACHE_HOME="") == "[4.]\n"


@pytest.mark.exhaustive
def test_llr_accepts_memmap_out_and_zero_dimensional_options(backend):
    y, out = np.linspace(-1, 1, 9), np.memmap("values", np.int8, "w+", shape=(9, 2))
    options = {"snr_type": "ebn0", "backend": backend}
    assert sb.llr("4pam", y, 3.0, out=out, scale=np.array(4), code_rate=np.array(0.5), **options) is out
    np.testing.assert_array_equal(out, sb.llr("4pam", y, 3.0, dtype=np.int8, scale=4, code_rate=0.5, **options))
