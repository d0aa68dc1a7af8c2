"""Calls each public function from four threads concurrently, then from one, and prints any differences."""

import decimal
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import mpmath
import numpy as np
import openpyxl
import sympy as sp
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info

import symber as sb
from symber.symbols import gamma

THREAD_COUNT = 4
EYE = sb.Eye([100, 160, 220, 280], [4.6, 6.3, 8.2, 10.2])
CAPTURE = np.random.default_rng(1).normal(np.random.default_rng(2).choice([-3, 3], 4000)).view(complex)


def evaluate_slope_at_zero(modulation, **options):
    derivation = sb.derive(modulation, **options)
    function = sp.lambdify((gamma, *derivation.parameters), derivation.maxlog_ber.diff(gamma))
    return [function(0, *map(float, derivation.parameters.values())) for _ in range(3)]


JOBS = {
    "ber": lambda: [sb.ber("16apsk:3/4", 12 + n) for n in range(3)],
    "dps": lambda: sb.ber("4pam", 7, dps=30)._mpf_,
    "ser": lambda: sb.ser("16qam", 9, channel="rice:2"),
    "thresholds": lambda: sb.thresholds(sb.Pattern(46, M=8), [-5, 5]),
    "llr": lambda: [sb.llr("64qam", 0.3j, 9), sb.llr_cdf("4pam", 1, 5), sb.llr_pdf("4pam", 1, 5)],
    "rates": lambda: [sb.information_rate("8psk", 5), sb.required_snr("4pam", 1e-3), sb.quantizer("bpsk", 0, 2).rate],
    "simulate": lambda: sb.simulate("4pam", 3, symbols=1000, seed=1).errors,
    "eye": lambda: [EYE.ber(), EYE.llr(130), sb.derive(EYE).thresholds],
    "workbook": lambda: [sb.Modulation.from_file("points.xlsx") for _ in range(5)],
    "derive": lambda: [str(sb.derive(sb.Pattern(102, M=8))), sb.derive("4pam:natural").merges[0].precise_snr_db(30)],
    "export": lambda: [sb.export("8psk", "latex", channel="rayleigh"), sb.export("4pam", "c")],
    "fit": lambda: sb.fit("qpsk", CAPTURE).interval,
    "verify": lambda: sb.verify("bpsk").ok,
    "slope": lambda: [evaluate_slope_at_zero("4pam"), evaluate_slope_at_zero("4pam", channel="nakagami:2", free="m")],
    "plot": lambda: sb.plot.ber("4pam", [0, 9], ax=Figure().subplots()).lines[0].get_ydata(),
}


def get_process_state():
    return {
        "BLAS": sorted((pool["filepath"], pool["num_threads"]) for pool in threadpool_info()),
        "warnings": list(warnings.filters),
        "mpmath": mpmath.mp.prec,
        "NumPy": (np.geterr(), np.get_printoptions()),
        "decimal": decimal.getcontext().prec,
        "Matplotlib": {key: value for key, value in dict.items(matplotlib.rcParams) if key != "backend"},
        "environment": dict(os.environ),
        "recursion": sys.getrecursionlimit(),
    }


def run_concurrently(job):
    barrier = threading.Barrier(THREAD_COUNT)

    def run(_):
        barrier.wait()
        return repr(job())

    with ThreadPoolExecutor(THREAD_COUNT) as pool:
        return set(pool.map(run, range(THREAD_COUNT)))


if __name__ == "__main__":
    book = openpyxl.Workbook()
    for row in ["point", "label"], [-1, 0], [2, 1]:
        book.active.append(row)
    book.save("points.xlsx")
    # Libraries add filters of their own when they are imported.
    for name in sb.__all__:
        getattr(sb, name)
    sys.setswitchinterval(1e-4)
    before = get_process_state()
    for name, job in JOBS.items():
        actual, after = run_concurrently(job), get_process_state()
        changed = [key for key in before if before[key] != after[key]]
        print(name, *(["result"] if actual != {repr(job())} else []), *changed)
        before = get_process_state()
