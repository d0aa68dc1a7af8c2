"""The self-check of a compiled library covers every branch, and so detects a defect in any."""

import sys

import numpy as np
import pytest
from support import GRAY8
from support.external_tools import require_tools

import symber as sb
from symber.codegen import native, python_target
from symber.kernels import backends, self_check
from symber.kernels.llr.demapper import DemapperOptions, build_llr_program
from symber.model.errors import CompilerError
from symber.model.modulation import get_geometry

MODULATIONS = {
    **{name: name for name in ("bpsk", "16qam", "4x2qam", "32pam", "8pam:agc", "16pam:natural", "32cross")},
    "levels": sb.Modulation(GRAY8, np.arange(8) ** 1.5, range(1, 9)),
}


def trace_lines(program, blocks):
    """Return the executed lines of the NumPy kernel, which has the same branches as the C kernel."""
    function, lines = python_target.compile_program(program), set()

    def trace(frame, event, argument):
        if frame.f_code is not function.__code__:
            return None
        lines.add(frame.f_lineno)
        return trace

    real, previous_trace = np.float32 if program.single else np.float64, sys.gettrace()
    sys.settrace(trace)
    try:
        with np.errstate(all="ignore"):
            for block in blocks:
                function(*(column for part in block for column in ([real(part)] if type(part) is float else part.T)))
    finally:
        sys.settrace(previous_trace)
    return lines


def generate_random_blocks(program, scalars, count):
    """Yield blocks that find the reachable branches. Some branches are unreachable for all inputs."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        snr_db = rng.uniform(-30, 70) + rng.choice([0, 10]) * rng.normal(size=2)
        samples = rng.uniform(-1, 1, 4) * rng.choice(
            [1, 1, 1, 1, 1, 1, 3, 1e3, 1e30 if program.single else 1e200, np.nan]
        )
        yield self_check.build_probe(program, scalars, snr_db, samples, rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 2))


@pytest.mark.sample(one_in=7)
@pytest.mark.quick("16qam-False-127-False")
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("limit", [0, 127])
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", MODULATIONS)
def test_probes_cover_every_reachable_branch(name, exact, limit, single):
    layout, scalars = get_geometry(MODULATIONS[name]), frozenset({"scale"})
    program = build_llr_program(
        layout, DemapperOptions(exact, layout.is_complex, "noise_var", single=single, limit=limit)
    )
    for variant in filter(None, [program, program.fast_path]):
        probes = [block for blocks in self_check.build_probes(program, scalars) for block in blocks]
        assert trace_lines(variant, generate_random_blocks(program, scalars, 300)) <= trace_lines(variant, probes)


@pytest.mark.quick("False")
@pytest.mark.parametrize("exact", [False, True])
def test_self_check_detects_defect_only_at_negative_scales(monkeypatch, exact):
    require_tools("cc")
    load = native.load_function
    monkeypatch.setattr(
        native, "load_function", lambda text, name: load(text.replace("(-copysignf(", "(copysignf("), name)
    )
    program = build_llr_program(get_geometry("4pam"), DemapperOptions(exact, False, "noise_var", single=True, limit=7))
    with pytest.raises(CompilerError, match="fails its self-check"):
        backends.CompiledKernel(program, frozenset({"scale"}), np.dtype(np.int8), 1024)
