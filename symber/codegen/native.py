"""Compiles a C kernel with the system's compiler, and keeps the library in a cache private to the user."""

import ctypes
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

from symber.model.errors import CompilerError

# Linking with -ffast-math or -funsafe-math-optimizations would change the floating-point mode of the process.
_FLAGS = ["-std=c99", "-O3", "-fno-unsafe-math-optimizations", "-fno-math-errno", "-fno-trapping-math", "-shared"]
_UNSAFE_FLAGS = ("-ffast-math", "-Ofast")
_TUNING_FLAGS: tuple[list[str], ...] = (["-march=native"], ["-mcpu=native"], [])
_EXPORT_FLAG = "-DSB_EXPORT=__declspec(dllexport)"
_ON_WINDOWS = os.name == "nt"
_SUFFIX = ".dll" if _ON_WINDOWS else ".so"


def split_command(text: str, on_windows: bool) -> list[str]:
    """Split the value of CC into arguments. The path may contain unquoted spaces, and backslashes on Windows."""
    if shutil.which(text.strip()):
        return [text.strip()]
    if not on_windows:
        return shlex.split(text)
    unquoted = re.match(r'\s*([A-Za-z]:\\[^"]*?\.exe)(?=\s|$)', text, re.IGNORECASE)
    arguments = shlex.split(text[unquoted.end() if unquoted else 0 :], posix=False)
    return ([unquoted[1]] if unquoted else []) + [argument.replace('"', "") for argument in arguments]


def list_build_commands(compiler: list[str], source_path: Path, library: Path, on_windows: bool) -> list[list[str]]:
    """Return alternative compiler commands, in decreasing order of the speed of their code."""
    if PureWindowsPath(compiler[0]).stem.lower() in ("cl", "clang-cl"):
        flags = ["/nologo", "/O2", "/fp:precise", "/LD", f"/Fe{library}", f"/Fo{library.with_suffix('.obj')}"]
        return [[*compiler, *flags, _EXPORT_FLAG, str(source_path)]]
    # Windows has neither -fPIC nor libm.
    platform_flags = [_EXPORT_FLAG] if on_windows else ["-fPIC", "-lm"]
    return [
        [*compiler, *_FLAGS, *tuning, str(source_path), "-o", str(library), *platform_flags] for tuning in _TUNING_FLAGS
    ]


def _find_compiler() -> list[str]:
    requested = split_command(os.environ.get("CC", ""), _ON_WINDOWS)
    if unsafe := [flag for flag in _UNSAFE_FLAGS if flag in requested]:
        raise CompilerError(f"CC changes the floating-point mode of the process: set it without {unsafe[0]}")
    for name, *options in [requested] if requested else [["cc"], ["gcc"], ["clang"], *[["cl"]] * _ON_WINDOWS]:
        if path := shutil.which(name):
            return [path, *options]
    searched = f"CC={requested[0]}" if requested else "cc, gcc and clang"
    raise CompilerError(f'backend="c" needs a C compiler (not found: {searched}): install one or use backend="numpy"')


def _run_command(command: list[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)


@cache
def _describe_cpu() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().split("\n\n")[0].splitlines() if info.exists() else [platform.processor()]
    stable = [line for line in lines if not line.lower().startswith(("cpu mhz", "bogomips"))]
    return "\n".join([platform.system(), platform.machine(), *stable])


def _create_cache_directory() -> Path:
    hint, base = "set SYMBER_CACHE_DIR to a private directory", os.environ.get("XDG_CACHE_HOME")
    try:
        path = Path(os.environ.get("SYMBER_CACHE_DIR") or Path(base or Path.home() / ".cache") / "symber").absolute()
    except RuntimeError:
        raise CompilerError(f"there is no home directory for the kernel cache: {hint}") from None
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise CompilerError(f"cannot create the kernel cache {path} ({error.strerror}): {hint}") from None
    status = path.stat()
    if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
        raise CompilerError(f"other users can write to the kernel cache {path}: {hint}")
    return path


def _hash_bytes(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _build_library(source: str, compiler: list[str], directory: Path, key: str) -> Path:
    with tempfile.TemporaryDirectory(dir=directory, prefix=".build-") as build_directory:
        source_path, library = Path(build_directory, "kernel.c"), Path(build_directory, "kernel" + _SUFFIX)
        source_path.write_text(source, encoding="utf-8")
        for command in list_build_commands(compiler, source_path, library, _ON_WINDOWS):
            result = _run_command(command)
            if result.returncode == 0 and library.exists():
                library.chmod(0o700)
                return library.replace(directory / f"{key}-{_hash_bytes(library.read_bytes())}{_SUFFIX}")
    errors = (line for line in (result.stderr + result.stdout).splitlines() if "error" in line)
    raise CompilerError(f"the C compiler {compiler[0]} failed: {next(errors, 'no library was written')}")


def load_function(source: str, function: str) -> Any:
    """Compile ``source``, or find it in the cache, and return ``function`` as a ctypes function.

    The file name of a library contains its content hash. So one atomic rename publishes both, corruption is detected
    before loading, and concurrent builds do not conflict.
    """
    compiler, directory = _find_compiler(), _create_cache_directory()
    identity = [source, *compiler, _run_command([*compiler, "--version"]).stdout, *_FLAGS, _describe_cpu()]
    key = _hash_bytes("\0".join(identity).encode())
    intact = (p for p in directory.glob(f"{key}-*{_SUFFIX}") if p.stem == f"{key}-{_hash_bytes(p.read_bytes())}")
    try:
        return ctypes.CDLL(str(next(intact, None) or _build_library(source, compiler, directory, key)))[function]
    except OSError as error:
        raise CompilerError(f"cannot build or load a kernel in {directory}: {error}") from None
