"""The CPU time of common calls on two-dimensional constellations without symmetry.

Each argument is a constellation size, or the directory of a baseline checkout. For a baseline, the time, the ratio and
the largest relative difference of the results are added. A baseline that is far slower times out: the difference is
then nan, and the ratio is a lower bound.
"""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from constellations import create_perturbed_qam

import symber as sb


def create_jobs(M: int) -> dict:
    modulation, bits, psk = create_perturbed_qam(M), np.log2(M), f"{M}psk"
    return {
        "exact BER at 31 SNRs": lambda: sb.ber(modulation, np.linspace(0, 3 * bits + 8, 31)),
        "SNR for an exact BER": lambda: sb.required_snr(modulation, 1e-3),
        "exact BER, Rayleigh": lambda: sb.ber(modulation, 25, channel="rayleigh"),
        "SNR for a rate": lambda: sb.required_snr(modulation, rate=0.75 * bits),
        "SNR for a rate, Rayleigh": lambda: sb.required_snr(modulation, rate=0.75 * bits, channel="rayleigh"),
        "PSK, exact BER, Rayleigh": lambda: sb.ber(psk, 25, channel="rayleigh"),
        "PSK, SER, Rice": lambda: sb.ser(psk, 25, channel="rice:5"),
    }


def time_job(M: int, job: str, checkout: Path, timeout: float | None = None) -> tuple[float, np.ndarray]:
    """Return the CPU time and the result of ``job``, in a new process that imports symber from ``checkout``."""
    command = [sys.executable, __file__, "--run", str(M), job]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    if timeout:
        command = ["prlimit", f"--cpu={int(timeout) + 3}", *command]
    process = subprocess.run(command, env=environment, capture_output=True, check=False)
    if timeout and process.returncode == -signal.SIGKILL:
        return timeout, np.array(np.nan)
    process.check_returncode()
    seconds, result = json.loads(process.stdout)
    return seconds, np.array(result)


if __name__ == "__main__" and sys.argv[1:2] == ["--run"]:
    run = create_jobs(int(sys.argv[2]))[sys.argv[3]]
    # Warm up, so that lazy imports are not timed.
    sb.required_snr("4pam", rate=1), sb.ber(create_perturbed_qam(16), 10), sb.ser("8psk", 10)
    start = time.process_time()
    result = run()
    print(json.dumps([time.process_time() - start, np.ravel(result).tolist()]))
elif __name__ == "__main__":
    baselines = [Path(argument) for argument in sys.argv[1:] if not argument.isdigit()]
    for M in [int(argument) for argument in sys.argv[1:] if argument.isdigit()] or [16, 32, 128]:
        for job in create_jobs(M):
            seconds, result = time_job(M, job, Path(__file__).resolve().parents[1])
            line = f"{M:4} points, {job:26} {seconds:8.3f} s"
            for baseline in baselines:
                elapsed, expected = time_job(M, job, baseline, max(25, 6 * seconds) * (1 + 2 * ("rate" in job)))
                line += f" {elapsed:8.2f} s {elapsed / seconds:7.1f}x {np.abs(result / expected - 1).max():8.0e}"
            print(line, flush=True)
