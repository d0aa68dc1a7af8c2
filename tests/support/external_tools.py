"""Probes an external tool with a trivial input, so that a test is skipped if the tool is missing or incomplete."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

# This program fails on a processor that lacks the instructions for which it was compiled.
_C = """#include <math.h>
#include <stdint.h>
#include <stdio.h>
int main(void) {
#if defined(__AVX512BW__)
    return !__builtin_cpu_supports("avx512bw");
#elif defined(__AVX2__)
    return !__builtin_cpu_supports("avx2");
#else
    volatile double zero = 0;
    return printf("%g", erfc(zero)) < 0;
#endif
}
"""
_RUST = 'unsafe extern "C" { safe fn erfc(x: f64) -> f64; }\nfn main() { println!("{}", erfc(0.0)); }\n'
_LATEX = r"""\documentclass%s\usepackage{amsmath,amssymb}%s
\begin{document}\section{A}a \textbf{b} \emph{c} \texttt{d} $\mathbb{E} \boldsymbol{x}$\end{document}
"""
# {tool: (input file name, file content, command line)}. Any other tool is probed as a C compiler.
_PROBES = {
    "gfortran": ("a.f90", "print *, erfc(0d0)\nend\n", "gfortran a.f90 -o a"),
    "rustc": ("a.rs", _RUST, "rustc a.rs -o a"),
    "octave-cli": ("a.m", "erfc(0);\n", "octave-cli --no-history -q a.m"),
    "nm": ("a", "", "nm --version"),
    "pdflatex": ("a.tex", _LATEX % ("{article}", r"\usepackage{graphicx}"), "pdflatex -halt-on-error a.tex"),
    "IEEEtran": ("a.tex", _LATEX % ("[journal]{IEEEtran}", ""), "pdflatex -halt-on-error a.tex"),
}


def _run_probe(command, directory):
    if not shutil.which(command[0]):
        return f"{command[0]} is not installed"
    process = subprocess.run(command, cwd=directory, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
    lines = [
        line for line in (process.stderr + process.stdout).splitlines() if "error" in line.lower() or "cannot" in line
    ]
    return process.returncode and (lines[0] if lines else f"exit code {process.returncode}")


@cache
def probe_tool(command, emulator=None):
    """Return why ``command``, with its flags, fails, or a false value. A program that it builds must also run."""
    name, *flags = command.split()
    file_name, text, probe = _PROBES.get(name, ("a.c", _C, f"{name} a.c -o a -lm"))
    tool, *arguments = probe.split()
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, file_name).write_text(text)
        reason = _run_probe([tool, *flags, *arguments], directory)
        if reason or "-o" not in arguments or "-S" in flags:
            return reason
        return _run_probe([*filter(None, [emulator]), str(Path(directory, "a"))], directory)


def require_tools(*commands, emulator=None):
    for command in commands:
        if reason := probe_tool(command, emulator):
            pytest.skip(f"{command} is unavailable: {reason}")
