"""The time of a BER curve under fading, relative to the AWGN channel."""

from functools import partial

import numpy as np
from timing import describe_machine, measure_min_times, measure_time, report

import symber as sb

CHANNELS = {"Rayleigh": sb.Fading(), "Rice": sb.Fading(K=5), "mild Rice": sb.Fading(K=1000, branches=64)}

if __name__ == "__main__":
    describe_machine()
    snr = np.linspace(0, 50, 100)
    for name in ("256qam", "1024qam", "4096qam"):
        for demodulator in ("exact", "maxlog"):
            curve = partial(sb.ber, name, snr, demodulator=demodulator)
            # Curves are not cached, but the first Rice curve tabulates a Bessel function.
            first_time = measure_time(partial(curve, channel=sb.Fading(K=5)))
            awgn_time, *times = measure_min_times(
                curve, *(partial(curve, channel=c) for c in CHANNELS.values()), rounds=3
            )
            for channel, elapsed in zip(CHANNELS, times, strict=True):
                detail = f"{1e3 * elapsed:.1f} and {1e3 * awgn_time:.2f} ms"
                if channel == "Rice":
                    detail += f"; first call {1e3 * first_time:.1f} ms"
                report(f"{name}, {demodulator}: {channel} / Gaussian", elapsed / awgn_time, detail, at_most=20)
