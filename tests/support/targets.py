"""Runs the kernels of one modulation in each target, behind one interface."""

import ctypes
import runpy
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

import symber as sb
from support.external_tools import require_tools

WARNING_FLAGS = ["-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Werror"]


@cache
def compile_library(text, compiler, *flags):
    """Compile ``text`` with warnings as errors, and load the library."""
    stem = Path(f"library{abs(hash((text, compiler, flags)))}").resolve()
    stem.with_suffix(".c").write_text(text)
    subprocess.run(
        [compiler, *WARNING_FLAGS, *flags, "-shared", "-fPIC", f"{stem}.c", "-o", f"{stem}.so", "-lm"], check=True
    )
    return ctypes.CDLL(f"{stem}.so")


def create_package_runner(backend):
    def run(x, demodulator, snr, y, y_snr):
        if backend == "c":
            require_tools("cc")
        options = {"demodulator": demodulator, "backend": backend}
        thresholds = sb.thresholds(x, snr, demodulator=demodulator)
        thresholds = np.hstack(thresholds) if isinstance(thresholds, tuple) else thresholds
        per_sample = np.array([sb.llr(x, value, s, **options) for value, s in zip(y, y_snr, strict=True)])
        return sb.ber(x, snr, **options), thresholds, per_sample, sb.llr(x, y, y_snr, **options)

    return run


def run_python(x, demodulator, snr, y, y_snr):
    Path("kernel.py").write_text(sb.export(x, "python", name="k", demodulator=demodulator))
    module = runpy.run_path("kernel.py")
    per_sample = np.array([module["k_llr"](value, s) for value, s in zip(y, y_snr, strict=True)])
    return module["k_ber"](snr), module["k_thresholds"](snr), per_sample, module["k_llr"](y, y_snr)


def create_c_runner(compiler, *flags):
    def run(x, demodulator, snr, y, y_snr):
        require_tools(compiler)
        library = compile_library(sb.export(x, "c", name="k", demodulator=demodulator), compiler, *flags)
        shapes = create_package_runner("numpy")(x, demodulator, snr[:1], y[:1], y_snr[:1])

        def call(name, width, *arguments):
            out = np.full((len(arguments[0]), width), -7.0)
            pointers = [a.ctypes if np.ndim(a) else ctypes.c_double(a) for a in (*arguments, out)]
            library[name](*pointers, ctypes.c_size_t(len(out)))
            return out

        count, bits = shapes[1].shape[1], shapes[2].shape[1]
        per_sample = np.vstack([call("k_llr", bits, y[n : n + 1], s) for n, s in enumerate(y_snr)])
        return (
            call("k_ber", 1, snr)[:, 0],
            call("k_thresholds", count, snr),
            per_sample,
            call("k_llr_varying", bits, y, y_snr),
        )

    return run


def run_octave(x, demodulator, snr, y, y_snr):
    require_tools("octave-cli")
    Path("demap.m").write_text(sb.export(x, "matlab", name="demap", demodulator=demodulator))
    for name, values in {"snr": snr, "re": y.real, "im": y.imag, "y_snr": y_snr}.items():
        np.savetxt(name, values)
    script = """
        warning('error', 'Octave:language-extension'); demap('ber', 0); warning('off', 'Octave:language-extension');
        snr = load('snr').'; y = load('re'); s = load('y_snr'); im = load('im');
        if any(im), y = complex(y, im); end
        fixed = []; for n = 1:numel(y), fixed(n, :) = demap('llr', y(n), s(n)); end
        results = {demap('ber', snr), demap('thresholds', snr), fixed, demap('llr', y, s)};
        for n = 1:4, f = fopen(sprintf('out%d', n), 'w'); fwrite(f, results{n}.', 'double'); fclose(f); end
    """
    # Octave's nthroot uses language extensions, so it is loaded before those become errors.
    subprocess.run(
        ["octave-cli", "--no-history", "-q", "--eval", "nthroot(8, 3);" + script], check=True, capture_output=True
    )
    ber, *tables = (np.fromfile(f"out{n}") for n in (1, 2, 3, 4))
    return ber, *(table.reshape(len(rows), -1) for table, rows in zip(tables, (snr, y, y), strict=True))


TARGETS = {
    "numpy": create_package_runner("numpy"),
    "backend-c": create_package_runner("c"),
    "python": run_python,
    "gcc": create_c_runner("gcc", "-std=c99", "-O2"),
    "clang": create_c_runner("clang", "-std=c99", "-O1"),
    "octave": run_octave,
}
