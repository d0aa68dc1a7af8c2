"""The type of y alone sets the meaning of noise_var, in llr and in the exported kernels."""

import runpy
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import assert_close
from support.external_tools import require_tools
from support.references.llr import compute_reference_llrs

import symber as sb


@pytest.fixture(params=["numpy", pytest.param("c", marks=pytest.mark.exhaustive), "export"])
def create_demapper(request):
    if request.param == "c":
        require_tools("cc")

    def create(name):
        if request.param != "export":
            return partial(sb.llr, name, backend=request.param)
        Path("kernel.py").write_text(sb.export(name, "python", name="k", formula="llr"))
        return runpy.run_path("kernel.py")["k_llr"]

    return create


@pytest.mark.parametrize("name", ["16qam", "8psk"])
def test_llr_refuses_real_samples_of_two_dimensional_modulation(create_demapper, name):
    demap = create_demapper(name)
    for y in 0.3, 1, [0.3, -1], np.array([0.3, -1]), np.float32([0.3, -1]):
        for options in {"snr_db": 10.0}, {"noise_var": 0.1}, {"noise_var": 0.1, "h": 1}:
            with pytest.raises(TypeError, match="y must be complex for a two-dimensional modulation"):
                demap(y, **options)
    assert demap([], 10).shape == (0, sb.Modulation(name).bits_per_symbol)


def test_noise_var_does_not_depend_on_type_of_h(create_demapper):
    demap = create_demapper("bpsk")
    for h in None, 1, 1 + 0j:
        assert_close(demap(0.5, noise_var=0.1, h=h), [10], 1e-12)
        assert_close(demap(0.5 + 0j, noise_var=0.1, h=h), [20], 1e-12)
    with pytest.raises(TypeError, match="y must be complex if h has an imaginary part"):
        demap(0.5, noise_var=0.1, h=0.6 + 0.8j)


def test_llr_accepts_complex_samples_of_pam_without_h(create_demapper):
    demap, y = create_demapper("4pam"), np.random.default_rng(0).normal(size=40).view(complex)
    expected = compute_reference_llrs(sb.Modulation("4pam"), y, 0.1)
    assert_close(demap(y, noise_var=0.1), expected, 1e-12)
    assert_close(demap(y, 10.0), expected, 1e-12)


def test_complex64_samples_of_pam_give_integer_llrs(backend):
    y = np.random.default_rng(0).normal(size=40).astype(np.float32).view(np.complex64)
    expected = np.clip(8 * compute_reference_llrs(sb.Modulation("4pam"), y, 0.1), -127, 127)
    assert np.abs(sb.llr("4pam", y, noise_var=0.1, dtype=np.int8, backend=backend) - expected).max() <= 1


@pytest.mark.exhaustive
def test_matlab_kernel_takes_meaning_of_noise_var_from_y():
    require_tools("octave-cli")
    for name in "bpsk", "qpsk":
        Path(f"{name}.m").write_text(sb.export(name, "matlab", name=name, formula="llr"))
    calls = {
        "bpsk('llr', 0.5, 'noise_var', 0.1, 'h', complex(1))": "10",
        "bpsk('llr', complex(0.5), 'noise_var', 0.1)": "20",
        "bpsk('llr', 0.5 + 2i, 'noise_var', 0.1)": "20",
        "bpsk('llr', [0.5; 1], 'noise_var', 0.1, 'h', 1i)": "y must be complex if h has an imaginary part",
        "qpsk('llr', [0.5; 1], 10)": "y must be complex for a two-dimensional modulation",
        "qpsk('llr', complex([sqrt(2); 1]), 10)(1)": "40",
        "qpsk('llr', sqrt(2) + 0i, 'noise_var', 0.1)(1)": "40",
    }
    script = "".join(f"try, printf('%g\\n', {call}); catch failure, disp(failure.message); end;" for call in calls)
    stdout = subprocess.check_output(["octave-cli", "--no-history", "-q", "--eval", script], text=True)
    assert [line.partition(",")[0] for line in stdout.splitlines()] == list(calls.values())
