"""The compiled backend: its cache, its threads and its errors."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import GRAY4, GRAY8, assert_allclose, assert_close
from support.external_tools import require_tools

import symber as sb
from symber.codegen import native

SCRIPT = """
import numpy as np, symber as sb
assert sb.llr(sb.Labeling("gray", M=2), 0.5, 0, backend="c")[0] == 2
assert np.float64(5e-324) * np.float64(1) > 0, "subnormals are flushed"
"""


def start_process(cache, script=SCRIPT, **environment):
    environment = os.environ | {"SYMBER_CACHE_DIR": str(cache)} | environment
    return subprocess.Popen([sys.executable, "-c", script], env=environment, stderr=subprocess.PIPE, text=True)


def read_stderr(process):
    return process.communicate()[1]


@pytest.mark.exhaustive
def test_cache_is_shared_private_and_rebuilt_if_corrupt(tmp_path):
    require_tools("cc")
    cache = tmp_path / "cache"
    assert [read_stderr(process) for process in [start_process(cache) for _ in range(3)]] == [""] * 3
    assert cache.stat().st_mode & 0o077 == 0
    assert {path.suffix for path in cache.iterdir()} == {".so"}
    built = {path: path.stat().st_ino for path in cache.iterdir()}
    assert read_stderr(start_process(cache)) == ""
    assert {path: path.stat().st_ino for path in cache.iterdir()} == built
    for path in built:
        path.write_bytes(path.read_bytes()[:3000])
    assert read_stderr(start_process(cache)) == ""
    cache.chmod(0o777)
    assert "other users can write" in read_stderr(start_process(cache))


@pytest.mark.exhaustive
def test_numpy_backend_needs_no_compiler(tmp_path):
    script = 'import symber as sb; assert sb.llr(sb.Labeling("gray", M=2), 0.5, 0)[0] == 2' + SCRIPT
    assert "needs a C compiler" in read_stderr(start_process(tmp_path, script, PATH="", CC=""))


@pytest.mark.exhaustive
def test_fast_math_is_rejected(tmp_path):
    require_tools("cc")
    assert "without -ffast-math" in read_stderr(start_process(tmp_path / "cache", CC="cc -ffast-math"))


@pytest.mark.exhaustive
def test_results_do_not_depend_on_threads_or_strides():
    require_tools("cc")
    y = np.random.default_rng(0).normal(size=(2, 150_001))[:, ::2]
    single = sb.llr(GRAY8, y, 14, backend="c", threads=1)
    np.testing.assert_array_equal(sb.llr(GRAY8, y, 14, backend="c", threads=5), single)
    assert_close(single, sb.llr(GRAY8, y, 14), 1e-12)
    assert_allclose(
        sb.ber(GRAY4, 5 * y[:, :9000], per_bit=True, backend="c"),
        sb.ber(GRAY4, 5 * y[:, :9000], per_bit=True),
        rtol=1e-12,
    )
    assert sb.llr(GRAY8, [], 14, backend="c").shape == (0, 3)
    with pytest.raises(ValueError, match="threads must be at least 1"):
        sb.llr(GRAY8, y, 14, backend="c", threads=0)


@pytest.mark.exhaustive
def test_miscompiled_library_is_rejected(tmp_path):
    require_tools("cc")
    Path("faulty-cc").write_text(
        '#!/bin/sh\nfor a; do case $a in *.c) sed -i "s/k = shifted - shifter/k = 0/" $a;; esac; done\ncc "$@"'
    )
    Path("faulty-cc").chmod(0o700)
    script = 'import symber as sb; sb.llr("4pam", 0.5, 0, backend="c")'
    assert "fails its self-check" in read_stderr(
        start_process(tmp_path / "cache", script, CC=str(tmp_path / "faulty-cc"))
    )


@pytest.mark.exhaustive
def test_unsafe_math_flag_preserves_subnormals(tmp_path):
    require_tools("cc")
    assert read_stderr(start_process(tmp_path / "cache", CC="cc -funsafe-math-optimizations")) == ""


@pytest.mark.exhaustive
def test_compiler_path_may_contain_spaces(tmp_path):
    require_tools("cc")
    (tmp_path / "my tools").mkdir()
    (tmp_path / "my tools" / "cc").symlink_to(shutil.which("cc"))
    assert read_stderr(start_process(tmp_path / "cache", CC=str(tmp_path / "my tools" / "cc"))) == ""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"C:\msys64\bin\gcc.exe -m64", [r"C:\msys64\bin\gcc.exe", "-m64"]),
        (r"C:\Program Files\LLVM\bin\clang.exe -m64", [r"C:\Program Files\LLVM\bin\clang.exe", "-m64"]),
        (r'"C:\Program Files\LLVM\bin\clang" "-IC:\a b"', [r"C:\Program Files\LLVM\bin\clang", r"-IC:\a b"]),
    ],
)
def test_split_command_parses_windows_paths(text, expected):
    assert native.split_command(text, on_windows=True) == expected


def test_build_commands_use_windows_flags():
    (msvc_command,) = native.list_build_commands([r"C:\VS\CL.EXE"], Path("k.c"), Path("k.dll"), on_windows=True)
    assert {"/LD", "/fp:precise", "/Fek.dll"} <= set(msvc_command)
    assert not {"-fPIC", "-lm"} & set(
        native.list_build_commands(["clang"], Path("k.c"), Path("k.dll"), on_windows=True)[0]
    )
