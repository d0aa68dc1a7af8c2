"""Compares the exact BER of a two-dimensional constellation with a simulation, and reports its memory."""

import tracemalloc
from functools import partial

from constellations import APSK16, APSK32, APSK256
from timing import describe_machine, measure_min_times, report

import symber as sb

if __name__ == "__main__":
    describe_machine()
    for modulation, symbols in ((APSK16, 10**6), (APSK32, 10**6), (APSK256, 10**7)):
        for ber in (1e-1, 1e-2, 1e-6, 1e-15):
            snr_db = sb.required_snr(modulation, ber, demodulator="maxlog")
            simulate = partial(sb.simulate, modulation, snr_db, symbols=10**6)
            ber_time, simulation_time = measure_min_times(partial(sb.ber, modulation, snr_db), simulate, rounds=2)
            # The simulation time is linear in the number of symbols, so it is extrapolated.
            simulation_time *= symbols / 10**6
            name = f"{modulation.labeling.M}-APSK at a BER of {ber:g}: exact / {symbols:.0e} symbols"
            report(name, ber_time / simulation_time, f"{ber_time:.2f} and {simulation_time:.2f} s", at_most=1)
        tracemalloc.start()
        sb.ber(modulation, snr_db)
        print(f"  peak memory at the last BER: {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MiB")
        tracemalloc.stop()
