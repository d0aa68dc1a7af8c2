"""The speed of the BER, of the derivations and of the import. Run it as ``python benchmarks/ber.py``."""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc
from timing import describe_machine, measure_min_times, measure_time, report

import symber as sb

FloatArray = NDArray[np.float64]


def compute_baseline_ber(patterns: tuple[sb.Pattern, ...], snr_db: FloatArray) -> FloatArray:
    """The baseline: thresholds from ``numpy.roots`` at each SNR. Accurate only at low SNR; overflows by 25 dB."""
    M = patterns[0].M
    levels, total = np.arange(1 - M, M, 2), np.zeros(len(snr_db))
    powers = (levels**2 - 1) // 8
    for signs in (2 * np.array(pattern.bits) - 1 for pattern in patterns):
        for n, g in enumerate(10 ** (snr_db / 10) * 3 / (M * M - 1)):
            roots = np.roots((signs * np.exp(-8 * g * powers))[::-1])
            x = np.sort(np.log(roots[(roots.imag == 0) & (roots.real > 0)].real)) / (4 * g)
            tails = erfc(np.subtract.outer(x, levels) * np.sqrt(g)) @ signs
            total[n] += 0.5 + signs[0] * (tails[::2].sum() - tails[1::2].sum()) / (2 * M)
    return total / len(patterns)


def compare_with_baseline(M: int, point_count: int, target: int) -> None:
    gray, snr = sb.Labeling("gray", M), np.linspace(-5, 20, point_count)
    low, sample = np.linspace(-5, 8, 50), snr[:: point_count // 2000]
    np.testing.assert_allclose(compute_baseline_ber(gray.patterns, low), sb.ber(gray, low), rtol=1e-9)
    np.testing.assert_allclose(sb.ber(gray, snr, backend="c"), sb.ber(gray, snr), rtol=1e-12)
    loop, numpy, compiled = measure_min_times(
        lambda: compute_baseline_ber(gray.patterns, sample),
        lambda: sb.ber(gray, snr),
        lambda: sb.ber(gray, snr, backend="c"),
    )
    loop, numpy, compiled = 1e9 * loop / len(sample), 1e9 * numpy / point_count, 1e9 * compiled / point_count
    report(f"Gray {M}-PAM: numpy.roots loop / symber", loop / numpy, f"{loop:.0f} and {numpy:.0f} ns a point", target)
    report(f"Gray {M}-PAM: NumPy / C backend", numpy / compiled, f"{compiled:.0f} ns a point in C", 6)


def compare_with_erfc() -> None:
    gray, snr = sb.Labeling("gray", 8), np.linspace(-5, 20, 10**6)
    # The erfc arguments of the BER sum, with the thresholds at the midpoints.
    distances = np.abs(np.subtract.outer([0, 2, 4, 6], np.arange(-7, 8, 2))).ravel()[4:]
    arguments = [distance * np.sqrt(10 ** (snr / 10) / 21) for distance in distances]
    symber_time, baseline_time = measure_min_times(
        lambda: sb.ber(gray, snr), lambda: [erfc(x).shape for x in arguments]
    )
    report(f"Gray 8-PAM: symber / {len(arguments)} erfc calls", symber_time / baseline_time, at_most=3)
    snr = np.linspace(-5, 20, 10**7)
    tracemalloc.start()
    sb.ber(gray, snr)
    peak = tracemalloc.get_traced_memory()[1] + snr.nbytes
    tracemalloc.stop()
    report("1e7 points: peak memory / (input + output)", peak / (2 * snr.nbytes), at_most=3)


def benchmark_first_curves() -> None:
    rng, snr = np.random.default_rng(0), np.linspace(-5, 20, 100)
    patterns = [sb.Pattern(rng.permutation([0, 1] * 8)) for _ in range(200)] + [sb.Pattern([0, 1] * 8)]
    functions = sb.ber, lambda pattern, snr_db: compute_baseline_ber((pattern,), snr_db)
    times = np.array([[measure_time(partial(function, p, snr)) for function in functions] for p in patterns])
    ratios = times[:, 0] / times[:, 1]
    detail = f"{1e3 * times[:, 0].mean():.1f} ms; no slower for {np.mean(ratios[:-1] <= 1):.0%} of 200 patterns"
    report(
        "First 16-PAM curve, random patterns: symber / loop", times[:, 0].sum() / times[:, 1].sum(), detail, at_most=1
    )
    report("First 16-PAM curve, the alternating pattern", ratios[-1], at_most=1)


def benchmark_scaling() -> None:
    print("\nExact BER of the Gray labeling, from 25 dB below to 10 dB above the SNR with γ d² = 1")
    for M in (8, 16, 32, 64, 128, 256):
        gray, unit_snr_db = sb.Labeling("gray", M), 10 * np.log10((M * M - 1) / 3)
        first_time, batch_time = (
            measure_time(partial(sb.ber, gray, unit_snr_db + np.linspace(-25, 10, n))) for n in (100, 10**4)
        )
        print(f"  M = {M:<4}{1e3 * first_time:9.1f} ms for the first 100 points", end="")
        print(f"{1e6 * batch_time / 10**4:10.1f} µs a point for 1e4")
    print()


def run_in_subprocess(code: str) -> str:
    return subprocess.check_output([sys.executable, "-c", code], text=True)


def benchmark_startup() -> None:
    curve = "import symber as sb; sb.ber(sb.Labeling('gray', M=8), range(100))"
    symber_time, baseline_time = measure_min_times(
        partial(run_in_subprocess, curve), partial(run_in_subprocess, "import scipy.special"), rounds=9
    )
    report("import symber and a curve / import scipy.special", symber_time / baseline_time, at_most=1.5)
    setup = "import symber as sb, time; derive = sb.derive"
    script = setup + "; t = time.perf_counter(); {}; print(time.perf_counter() - t)"
    statement = "d = derive(sb.{!r}); str(d); d.certificate or d.ber"
    scripts = [script.format(statement.format(c.representative)) for c in sb.pattern_classes(8)]
    slowest = max(map(float, map(run_in_subprocess, scripts)))
    report("The slowest 8-PAM derivation, in seconds", slowest, at_most=2)
    series = float(run_in_subprocess(script.format("derive(sb.Pattern([0, 1] * 32)).series(50)")))
    report("50 terms of all 63 series of a 64-PAM pattern, in seconds", series, at_most=2)


def benchmark_all_classes() -> None:
    snr = np.linspace(-5, 20, 50)
    elapsed = measure_time(lambda: [sb.ber(c.representative, snr) for c in sb.pattern_classes(16)])
    report("All 3,299 classes of 16-PAM at 50 SNRs, in seconds", elapsed, at_most=60)


def benchmark_slow_cases() -> None:
    for M in (64, 256):
        elapsed = measure_time(partial(sb.thresholds, sb.Pattern([0, 1] * (M // 2)), -40))
        print(f"First thresholds of alternating {M}-PAM at -40 dB: {elapsed:.1f} s")
        print(f"Export of Gray {M}-PAM to C: {measure_time(partial(sb.export, sb.Labeling('gray', M), 'c')):.1f} s")


if __name__ == "__main__":
    describe_machine()
    benchmark_first_curves()
    benchmark_scaling()
    compare_with_baseline(8, 10**6, 200)
    compare_with_erfc()
    compare_with_baseline(16, 10**5, 30)
    benchmark_all_classes()
    benchmark_startup()
    if "--slow" in sys.argv:
        benchmark_slow_cases()
