"""Exported kernels of rectangular QAM and of non-separable constellations."""

import runpy
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import assert_close
from support.external_tools import require_tools
from support.planar_constellations import APSK, make_interleaved_qam
from support.targets import TARGETS

import symber as sb


@pytest.mark.exhaustive
@pytest.mark.parametrize("target", ["python", "gcc", "octave"])
def test_rectangular_qam_export_matches_package(target):
    x, snr, samples = make_interleaved_qam(), np.array([-5.0, 14]), np.array([0.3 - 0.8j, 1j])
    actual_results, expected_results = (TARGETS[name](x, "exact", snr, samples, snr) for name in (target, "numpy"))
    for actual, expected, bound in zip(actual_results, expected_results, (1e-10, 1e-9, 1e-12, 1e-12), strict=True):
        assert_close(actual, expected, bound)


@pytest.mark.exhaustive
def test_two_dimensional_export_is_reproducible_and_matches_llr(run):
    require_tools("octave-cli")
    for x in (APSK, "8x4qam"):
        Path("k.py").write_text(text := sb.export(x, "python", name="k"))
        assert (
            run(" ".join(shlex.split(next(line for line in text.splitlines() if "symber export" in line)[1:])[1:]))
            == text
        )
        assert_close(runpy.run_path("k.py")["k_llr"](0.3 - 0.8j, 9, h=0.5j), sb.llr(x, 0.3 - 0.8j, 9, h=0.5j), 1e-12)
    Path("k.m").write_text(sb.export(APSK, "matlab", name="k"))
    script = "printf('%.17g ', k('llr', [0.3-0.8i; 1], [9; 60]).')"
    stdout = subprocess.run(
        ["octave-cli", "--no-history", "-q", "--eval", script], capture_output=True, check=True
    ).stdout
    assert_close(np.array(stdout.split(), float), sb.llr(APSK, [0.3 - 0.8j, 1], [9, 60]).ravel(), 1e-12)
