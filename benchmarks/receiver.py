"""Compares the exported int8 demappers with IT++ (Debian's libitpp-dev), and measures AVX-512 and short calls."""

import ctypes
import subprocess
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from timing import describe_machine, measure_min_times, report

import symber as sb

SYMBOLS, SCALE = 10**6, 8
FLAGS = ["-O3", "-march=native", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"]
TARGETS = {"maxlog": {16: 20, 64: 65, 256: 150}, "exact": {16: 18, 64: 45, 256: 180}}


def compile_library(directory: Path, compiler: str, source: Path, *libraries: str) -> Any:
    library = directory / f"{source.stem}-{compiler}.so"
    subprocess.run([*compiler.split(), *FLAGS, source, "-o", library, *libraries], check=True)
    return ctypes.CDLL(str(library))


def build_demapper(
    directory: Path, compiler: str, name: str, demodulator: str, y: Any, noise_var: Any, text: str = ""
) -> tuple[Any, Any]:
    """Return a function that demaps the samples, and its output array. ``text`` overrides the exported source."""
    source = directory / f"{name.replace(':', '-')}-{demodulator}.c"
    source.write_text(text or sb.export(name, "c", name="k", formula="llr", demodulator=demodulator))
    out = np.zeros((len(y), sb.Modulation(name).bits_per_symbol), np.int8)
    arguments = y.ctypes, noise_var.ctypes, ctypes.c_float(SCALE), out.ctypes, ctypes.c_size_t(len(y))
    return partial(compile_library(directory, compiler, source, "-lm").k_llr_i8, *arguments), out


def generate_samples(name: str, noise_var: Any) -> Any:
    rng = np.random.default_rng(0)
    noise = np.sqrt(noise_var / 2) * (rng.normal(size=SYMBOLS) + 1j * rng.normal(size=SYMBOLS))
    return (rng.choice(sb.Modulation(name).symbols, SYMBOLS) + noise).astype(np.complex64)


def compare_with_itpp(directory: Path, itpp: Any, M: int, demodulator: str) -> None:
    name = f"{M}qam"
    noise = 10 ** (-sb.required_snr(name, 1e-2) / 10)
    y, noise_var = generate_samples(name, noise), np.full(SYMBOLS, noise, np.float32)
    # IT++ also has Gray labels, on axes that are rotated or mirrored relative to symber's.
    itpp_points = np.empty(M, complex)
    itpp.choose(M, itpp_points.ctypes)
    symmetries = [
        lambda v, k=k, mirror=mirror: 1j**k * (v.conj() if mirror else v) for k in range(4) for mirror in (0, 1)
    ]
    transform = next(f for f in symmetries if np.allclose(f(sb.Modulation(name).symbols), itpp_points))
    itpp_samples = transform(y.astype(complex))
    itpp.receive(itpp_samples.ctypes, SYMBOLS)
    peer = partial(itpp.demap, ctypes.c_double(noise), demodulator == "exact")
    # IT++ has the opposite sign.
    expected = np.clip(-SCALE * np.ctypeslib.as_array(peer(), (SYMBOLS, M.bit_length() - 1)), -127, 127)
    runs = [build_demapper(directory, compiler, name, demodulator, y, noise_var) for compiler in ("gcc", "clang")]
    for run, out in runs:
        run()
        assert np.abs(out - expected).max() <= 1
    # A kernel takes a few milliseconds, so each of its rounds is the minimum of several runs.
    rounds = [
        measure_min_times(peer, rounds=1) + measure_min_times(*(run for run, _ in runs), rounds=10) for _ in range(2)
    ]
    itpp_time, gcc, clang = 1e9 * np.min(rounds, axis=0) / SYMBOLS
    detail = f"IT++ {itpp_time:.0f}, GCC {gcc:.2f}, clang {clang:.2f} ns a symbol"
    report(f"{M}-QAM, {demodulator}: IT++ / symber with GCC", itpp_time / gcc, detail, TARGETS[demodulator][M])


def benchmark_wide_vectors(directory: Path) -> None:
    """Intel's tuning is the one that prefers 256 bits. Without AVX-512, both builds are the same."""
    print("\nTime with wide vectors / time with SB_NO_WIDE_VECTORS, tuned for Intel")
    for compiler, demodulator, M in product(("gcc", "clang"), TARGETS, (16, 64, 256)):
        noise_var = np.full(SYMBOLS, 10 ** (-sb.required_snr(f"{M}qam", 1e-2) / 10), np.float32)
        y, wide = generate_samples(f"{M}qam", noise_var), f"{compiler} -mtune=skylake-avx512"
        commands = wide, f"{wide} -DSB_NO_WIDE_VECTORS"
        runs = [build_demapper(directory, command, f"{M}qam", demodulator, y, noise_var) for command in commands]
        wide_time, narrow_time = measure_min_times(*(run for run, _ in runs), rounds=20)
        detail = f"{1e9 * wide_time / SYMBOLS:.2f} ns a symbol"
        report(f"  {M}-QAM, {demodulator}, {compiler}", wide_time / narrow_time, detail, at_most=1)


def demap_all(name: str, demodulator: str, dtype: Any, frames: list[Any]) -> None:
    for y, noise_var in frames:
        sb.llr(name, y, noise_var=noise_var, demodulator=demodulator, dtype=dtype, backend="c", threads=1)


def benchmark_short_calls() -> None:
    print("\nbackend='c' on one thread: time per sample in calls of 1,000 / in one call of 1e6")
    cases = [(name, "exact", np.float64, False) for name in ("4pam", "16qam", "64qam", "256qam", "bpsk")]
    cases += [
        ("16qam", "exact", np.int8, False),
        ("16qam", "maxlog", np.float64, False),
        ("16qam", "maxlog", np.int8, False),
        ("16qam", "exact", np.float64, True),
        ("16qam", "exact", np.int8, True),
    ]
    for name, demodulator, dtype, per_sample in cases:
        noise = float(10 ** (-sb.required_snr(name, 1e-2) / 10))
        y = generate_samples(name, noise).astype(np.complex64 if dtype is np.int8 else complex)
        y = y if "qam" in name else y.real.copy()
        variances = np.full(SYMBOLS, noise, y.real.dtype)
        frames = list(zip(np.split(y, 1000), np.split(variances, 1000) if per_sample else [noise] * 1000, strict=True))
        demap = partial(demap_all, name, demodulator, dtype)
        demap(frames[:1])
        short, long = measure_min_times(
            partial(demap, frames), partial(demap, [(y, variances if per_sample else noise)]), rounds=15
        )
        detail = f"{1e3 * short:.1f} µs a call, {1e3 * long:.1f} ns a sample"
        label = f"  {name}, {demodulator}, {dtype.__name__}" + ", per-sample variance" * per_sample
        report(label, short / long, detail, at_most=2)


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as directory:
        itpp = compile_library(Path(directory), "g++", Path(__file__).with_name("itpp_demapper.cpp"), "-litpp")
        itpp.demap.restype = ctypes.POINTER(ctypes.c_double)
        for demodulator, sizes in TARGETS.items():
            for size in sizes:
                compare_with_itpp(Path(directory), itpp, size, demodulator)
        benchmark_wide_vectors(Path(directory))
    benchmark_short_calls()
