"""The process time of a lambdified exact BER for 10⁵ SNRs, over that of ``ber``."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp
from timing import describe_machine, report

import symber as sb

MODULATIONS = {
    **{name: name for name in ("16qam", "64qam", "256qam", "5pam", "6pam:natural")},
    "8-PAM with priors": sb.Modulation("8pam", priors=[1, 2, 4, 5, 5, 4, 2, 1]),
    "4-PAM with levels": sb.Modulation("gray", [-1, -0.36, 0.3, 1]),
}


def measure_process_time(function: Callable[[], object]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


if __name__ == "__main__":
    describe_machine()
    snr_db = np.linspace(-10, 30, 10**5)
    for name, modulation in MODULATIONS.items():
        formula = partial(sp.lambdify(sb.symbols.gamma, sb.derive(modulation).ber), 10 ** (snr_db / 10))
        rounds = [list(map(measure_process_time, (formula, partial(sb.ber, modulation, snr_db)))) for _ in range(5)]
        lambdified, numeric = np.min(rounds, axis=0)
        detail = f"{1e3 * lambdified:.0f} and {1e3 * numeric:.0f} ms"
        report(f"{name}: lambdified / ber", lambdified / numeric, detail, at_most=2)
    seconds = measure_process_time(lambda: sp.lambdify(sb.symbols.gamma, sb.derive("256pam").ber))
    report("256pam: seconds to derive and lambdify", seconds, at_most=10)
