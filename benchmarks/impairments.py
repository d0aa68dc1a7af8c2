"""Compares the time of the BER under impairments with that of one simulation."""

import tracemalloc
from functools import partial

import numpy as np
from timing import describe_machine, measure_min_times, report

import symber as sb


def create_isi(count: int, size: float = 0.06) -> sb.Impairments:
    return sb.Impairments(isi=size * np.sqrt(10 / count) * np.geomspace(1, 0.01, count) * (-1) ** np.arange(count))


CASES = {
    "256-QAM, 1° of phase noise, 35 dB": ("256qam", 35, sb.Impairments(phase_noise_deg=1)),
    "256-QAM, 10° of phase noise, 35 dB": ("256qam", 35, sb.Impairments(phase_noise_deg=10)),
    "4-PAM, 100 taps, 25 dB": ("4pam", 25, create_isi(100)),
    # The last two are the worst cases, for which no separate target is set.
    "4-PAM, 256 taps that close the eye, 60 dB": ("4pam", 60, create_isi(256, 0.2)),
    "16-QAM, 20 taps and 2° of phase noise, 25 dB": ("16qam", 25, sb.Impairments(0, 2, isi=create_isi(20).isi)),
}

if __name__ == "__main__":
    describe_machine()
    for name, (modulation, snr_db, impairments) in CASES.items():
        compute_ber = partial(sb.ber, modulation, snr_db, impairments=impairments)
        simulate = partial(sb.simulate, modulation, snr_db, symbols=10**6, impairments=impairments)
        ber_time, simulation_time = measure_min_times(compute_ber, simulate, rounds=3)
        tracemalloc.start()
        compute_ber()
        detail = f"{ber_time:.3f} and {simulation_time:.3f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        tracemalloc.stop()
        report(f"{name} / 1e6 symbols", ber_time / simulation_time, detail, at_most=1)
    times = measure_min_times(*(partial(sb.ber, "4pam", 25, impairments=create_isi(count)) for count in (32, 256)))
    report("Exponent of the time in the number of taps", np.log(times[1] / times[0]) / np.log(8), at_most=2)
