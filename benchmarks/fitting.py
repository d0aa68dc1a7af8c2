"""Compares a fit of 10⁴ samples with a simulation of 10⁷ symbols, and with a fit of 10⁷ samples."""

import resource
import subprocess
import sys

import numpy as np
from timing import describe_machine, measure_min_times, measure_time, report

import symber as sb

#: {case: (modulation, Es/N0 in dB, phase noise in degrees, ISI tap, gain drift)}
CASES = {
    "BPSK": ("bpsk", 5, 0, 0, 0),
    "4-PAM with ISI": ("4pam", 14, 0, 0.08, 0),
    "QPSK": ("qpsk", 8, 0, 0, 0),
    "QPSK that drifts": ("qpsk", 10, 0, 0, 0.3),
    "8-PSK with phase noise": ("8psk", 16, 4, 0, 0),
    "16-APSK": ("16apsk:3/4", 15, 0, 0, 0),
    "16-QAM with phase noise and ISI": ("16qam", 20, 3, 0.05, 0),
    "256-QAM": ("256qam", 26, 0, 0, 0),
    "256-QAM with phase noise and ISI": ("256qam", 33, 0.7, 0.01, 0),
}


def generate_capture(case: str, count: int) -> np.ndarray:
    modulation, snr_db, degrees, tap, drift = CASES[case]
    rng, points, blocks = np.random.default_rng(1), sb.Modulation(modulation).symbols, []
    for _ in range(count // 10**4):
        sent = rng.choice(points, 10**4)
        noise = rng.standard_normal(2 * 10**4).view(complex) * np.sqrt(10 ** (-snr_db / 10) / 2)
        rotation = np.exp(1j * np.radians(degrees) * rng.standard_normal(10**4))
        block = (sent + tap * np.roll(sent, 1)) * rotation * (1 + drift * np.linspace(-1, 1, 10**4)) + noise
        blocks.append(block.astype(np.complex64) if np.iscomplexobj(points) else block.real.astype(np.float32))
    return np.concatenate(blocks)


def benchmark_case(case: str) -> None:
    """Run one case in a separate process, whose peak memory includes Python, the libraries and the samples."""
    modulation, snr_db, degrees, tap, _ = CASES[case]
    impairments = sb.Impairments(phase_noise_deg=degrees, isi=[tap] * bool(tap))
    short_capture = generate_capture(case, 10**4)
    (fit_time,) = measure_min_times(lambda: sb.fit(modulation, short_capture), rounds=3)
    simulation_time = measure_time(
        lambda: sb.simulate(modulation, snr_db, symbols=10**7, demodulator="maxlog", impairments=impairments)
    )
    report(f"{case}: a fit / 1e7 symbols", fit_time / simulation_time, f"{fit_time:.2f} s", at_most=1)
    long_capture = generate_capture(case, 10**7)
    long_time = measure_time(lambda: sb.fit(modulation, long_capture))
    report("    1e7 samples / that fit", long_time / fit_time, f"{long_time:.1f} s", at_most=100)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    report("    peak memory, GB", peak, at_most=1)


if __name__ == "__main__":
    if sys.argv[1:]:
        benchmark_case(sys.argv[1])
    else:
        describe_machine()
        for name in CASES:
            subprocess.run([sys.executable, __file__, name], check=True)
