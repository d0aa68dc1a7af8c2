"""No identifier in generated code shadows another."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import GRAY8, assert_allclose
from support.external_tools import require_tools
from support.targets import WARNING_FLAGS, compile_library

import symber as sb
from symber.codegen import c_target, matlab_target, python_target
from symber.codegen.ir import Program, clip, exp
from symber.codegen.names import RESERVED, NameAllocator

# The stems of the printers' variables, those names with suffixes, and every reserved word.
COLLIDING_NAMES = ["bound", "temp", "misses", "i_end", "snr_db"] * 2 + [
    "bound_2",
    "bound_3",
    "temp_2",
    *sorted(RESERVED),
]


def test_allocator_avoids_collisions_with_suffixed_names():
    names = NameAllocator(["x"])
    actual = [names.allocate(stem) for stem in ("a_2", "a", "a", "a_3", "x", "np")]
    assert actual == ["a_2", "a", "a_3", "a_3_2", "x_2", "np_2"]
    assert names.fork().allocate("a") == names.allocate("a") == "a_4"


def build_colliding_program():
    """Return a program for 3 · Σ clip(x, −n, n) + eˣ over the indices n of its variables, for 0 < x < 9."""
    program = Program("ber", ("snr_db",), None)
    x, total = program.input("snr_db"), program.let("total", 0)
    with program.emit_into(program.branch(x > 0).body), program.loop("i", 0 * x + 3):
        for number, name in enumerate(COLLIDING_NAMES):
            program.assign(total, total + program.let(name, clip(x, -number, number)))
    program.store(0, total + exp(x) * program.table("one", np.ones(10))[x])
    return program


@pytest.mark.parametrize("language", ["python", "c", "matlab"])
def test_printers_accept_any_variable_name(language):
    program, x = build_colliding_program(), np.array([0.5, 3.25, 8.0])
    if language == "python":
        actual = python_target.compile_program(program)(x)
    elif language == "c":
        require_tools("gcc")
        actual = np.empty(3)
        library = compile_library(c_target.print_source("k", [c_target.EntryPoint("k_ber", program)], []), "gcc")
        library.k_ber(x.ctypes, actual.ctypes, np.ctypeslib.c_intp(3))
    else:
        require_tools("octave-cli")
        Path("k.m").write_text(matlab_target.print_source("k", [program], []))
        command = ["octave-cli", "--no-history", "-q", "--eval", f"printf('%.17g ', k('ber', {x.tolist()}))"]
        actual = np.array(subprocess.check_output(command).split(), float)
    assert_allclose(
        actual, 3 * np.minimum.outer(x, np.arange(len(COLLIDING_NAMES))).sum(axis=1) + np.exp(x), rtol=1e-14
    )


MODULATIONS = {
    **{name: name for name in ("bpsk", "16qam", "256qam:3gpp", "4x2qam", "32pam:natural", "16apsk:3/4")},
    "levels": sb.Modulation(GRAY8, np.arange(8) ** 1.5, range(1, 9)),
}


@pytest.mark.sample(one_in=3)
@pytest.mark.quick("16qam-maxlog")
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", MODULATIONS)
def test_c_export_has_no_shadowed_variables(name, demodulator):
    require_tools("gcc", "g++")
    Path("k.c").write_text(sb.export(MODULATIONS[name], "c", demodulator=demodulator))
    for compiler in "gcc", "g++":
        subprocess.run([compiler, *WARNING_FLAGS, "-fsyntax-only", "k.c"], check=True)


def test_c_printer_identifiers_are_reserved():
    program = Program("llr", ("y",), 6)
    program.fast_path = Program("llr", ("y",), 6)
    program.fast_path.guard(program.input("y") > 0)
    for variant in program, program.fast_path:
        variant.store(0, variant.input("y"))
    text = c_target.print_translation_unit([c_target.EntryPoint("k", program, output="int8_t")])
    bodies = "".join(re.findall(r"(?s)SB_WIDE static .*?\n}\n", text))
    words = {word for word in re.findall(r"\b[a-z]\w*", bodies) if not re.fullmatch(r"sb_\w+|u?int\d+_t", word)}
    assert words - RESERVED == {"y"}
