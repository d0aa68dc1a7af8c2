"""Compares exact int8 LLRs with max-log ones, and with those of the checkout in the first argument."""

import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from receiver import SYMBOLS, build_demapper, generate_samples
from timing import describe_machine, measure_min_times, report

import symber as sb

CASES = [("awgn", 1e-2), ("awgn", 0.05), ("awgn", 0.1), ("rayleigh", 1e-2), ("rayleigh", 0.05), ("rayleigh", 0.1)]


def export_from_checkout(checkout: str, name: str) -> str:
    script = f"import symber; print(symber.export({name!r}, 'c', name='k', formula='llr'))"
    return subprocess.check_output([sys.executable, "-c", script], cwd=checkout, text=True)


def compare_kernels(directory: Path, compiler: str, name: str, checkout: str | None) -> None:
    y, noise_var = np.empty(SYMBOLS, np.complex64), np.empty(SYMBOLS, np.float32)
    kernels = [
        build_demapper(directory, compiler, name, demodulator, y, noise_var) for demodulator in ("exact", "maxlog")
    ]
    if checkout:
        kernels.append(
            build_demapper(directory, compiler, name, "other", y, noise_var, export_from_checkout(checkout, name))
        )
    for channel, ber in CASES:
        power = np.random.default_rng(1).exponential(size=SYMBOLS) if channel == "rayleigh" else 1
        noise_var[:] = 10 ** (-sb.required_snr(name, ber, channel=channel) / 10) / power
        y[:] = generate_samples(name, noise_var)
        exact, maxlog, *baseline = 1e9 * np.array(measure_min_times(*(run for run, _ in kernels), rounds=20)) / SYMBOLS
        detail = f"{exact:.2f} and {maxlog:.2f} ns a symbol"
        if baseline:
            assert np.abs(kernels[0][1].astype(int) - kernels[2][1]).max() <= 1
            detail += f"; {exact / baseline[0]:.2f} of the baseline's {baseline[0]:.2f}"
        target = 2 if (channel, ber) == CASES[0] else np.inf
        report(f"{name}, {channel}, BER {ber:g}, {compiler}: exact / max-log", exact / maxlog, detail, at_most=target)


if __name__ == "__main__":
    describe_machine()
    macros = subprocess.check_output(["gcc", "-march=native", "-dM", "-E", "-"], input=b"")
    compilers = ["gcc", "clang", *["gcc -mno-avx512f"] * (b"avx512" in macros.lower())]
    with tempfile.TemporaryDirectory() as directory:
        for compiler, name in product(compilers, ("16qam", "64qam", "256qam")):
            compare_kernels(Path(directory), compiler, name, (sys.argv[1:] or [None])[0])
