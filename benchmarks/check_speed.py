"""A check of a curve, beside a simulation at each of its SNRs. Each runs in a process of its own."""

import subprocess
import sys
import time
from itertools import product

import numpy as np
from timing import describe_machine, report

import symber as sb

MODULATIONS = ("bpsk", "4pam", "16qam", "256qam", "4096qam", "8psk", "32psk:natural", "64pam:natural", "256pam")
IMPAIRMENTS = {
    "ideal": None,
    "phase noise": sb.Impairments(phase_noise_deg=2),
    "IQ imbalance": sb.Impairments(iq_gain_db=0.5, iq_phase_deg=2),
    "8 taps": sb.Impairments(isi=0.02 * 0.6 ** np.arange(8)),
}
CASES = [(x, "ideal") for x in MODULATIONS] + [(x, name) for x in ("16qam", "256qam") for name in list(IMPAIRMENTS)[1:]]


def measure_times(x: str, impairment_name: str, channel: str, count: int) -> tuple[float, float]:
    """Return the times of the first check of a process, and of the simulations. No mistake explains the curve, so that
    every hypothesis is tried."""
    snr_db = np.linspace(0, 10, count) + 2 * sb.Modulation(x).bits_per_symbol
    link = {"channel": channel, "impairments": IMPAIRMENTS[impairment_name]}
    check, start = sb.check, time.perf_counter()
    simulated = sb.simulate(x, snr_db, symbols=10**6, seed=1, **link)
    middle = time.perf_counter()
    errors = np.rint(simulated.errors * np.linspace(0.7, 1.3, count))
    check(x, snr_db=snr_db, errors=errors, bits=simulated.bits, **link)
    return time.perf_counter() - middle, middle - start


if __name__ == "__main__":
    if sys.argv[1:]:
        print(*measure_times(*sys.argv[1:4], int(sys.argv[4])))
        sys.exit()
    describe_machine()
    for count, channel, (x, impairment_name) in product((11, 4), ("awgn", "rayleigh"), CASES):
        output = subprocess.check_output([sys.executable, __file__, x, impairment_name, channel, str(count)])
        check_seconds, simulation_seconds = map(float, output.split())
        label = f"{x}, {impairment_name}, {channel}, {count} SNRs / 1e6 symbols each"
        report(label, check_seconds / simulation_seconds, f"{check_seconds:.2f} s", at_most=1)
