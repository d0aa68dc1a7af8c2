"""Compares the slowest common calls with the checkout in the first argument. Each runs in a new process."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from timing import describe_machine, report

import symber as sb

MANY_TAPS = 0.003 * np.geomspace(1, 0.1, 256) * np.exp(1j * np.arange(256) ** 2)


def check_curve(modulation: str, min_db: float, impairments: sb.Impairments) -> bool:
    """Check a curve that no mistake explains, so that every hypothesis is tried."""
    snr_db = min_db + np.linspace(0, 10, 11)
    theory = sb.ber(modulation, snr_db, demodulator="maxlog", impairments=impairments)
    errors = np.rint(1e7 * theory * np.linspace(0.7, 1.3, 11))
    return sb.check(modulation, snr_db=snr_db, errors=errors, bits=1e7, impairments=impairments).verdict == "differs"


def solve_snr_with_isi(modulation: str, degrees: float) -> float:
    return sb.required_snr(modulation, 1e-6, impairments=sb.Impairments(phase_noise_deg=degrees, isi=(0.02, -0.01)))


#: {name: (call, target speedup over 0.3.0)}
CALLS = {
    "32-APSK in Rayleigh fading": (lambda: sb.ber("32apsk:3/4", 20, channel="rayleigh"), 3),
    "128cross in Rayleigh fading": (lambda: sb.ber("128cross", 25, channel="rayleigh"), 2),
    "Natural 64-PAM in Rayleigh fading": (lambda: sb.ber("64pam:natural", 35, channel="rayleigh"), 2),
    "The SNR for 64-QAM with phase noise and two taps": (lambda: solve_snr_with_isi("64qam", 1), 3),
    "A check of 16-QAM with phase noise": (lambda: check_curve("16qam", 8, sb.Impairments(phase_noise_deg=3)), 2),
    "A check of 256-QAM with 256 complex taps": (lambda: check_curve("256qam", 20, sb.Impairments(isi=MANY_TAPS)), 5),
}


def time_call(checkout: Path, name: str) -> tuple[float, float]:
    """Return the time and the result of the call ``name``, with symber imported from ``checkout``."""
    output = subprocess.check_output(
        [sys.executable, __file__, "--run", name], env=os.environ | {"PYTHONPATH": checkout}
    )
    seconds, value = map(float, output.split())
    return seconds, value


if __name__ == "__main__":
    if sys.argv[1] == "--run":
        call, start = CALLS[sys.argv[2]][0], time.perf_counter()
        value = float(call())
        print(time.perf_counter() - start, value)
        sys.exit()
    describe_machine()
    for name, (_, target) in CALLS.items():
        elapsed, value = time_call(Path(__file__).parents[1], name)
        baseline_time, expected = time_call(Path(sys.argv[1]), name)
        assert abs(value - expected) <= 2e-8 * value
        detail = f"{elapsed:.1f} and {baseline_time:.1f} s"
        report(f"{name}: baseline / current", baseline_time / elapsed, detail, at_least=target)
