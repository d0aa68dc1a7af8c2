"""Compares ``symber verify`` and ``symber regenerate`` with those of the checkout in the first argument."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import describe_machine, report

ROUNDS = 2


def time_command(checkout: Path, arguments: list[str], cores: set[int]) -> float:
    with tempfile.TemporaryDirectory() as directory:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "symber", *arguments],
            env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
            cwd=directory,
            stdout=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
            check=True,
        )
        return time.perf_counter() - start


if __name__ == "__main__":
    describe_machine()
    all_cores, checkout, baseline = os.sched_getaffinity(0), Path(__file__).parents[1], Path(sys.argv[1])
    for arguments in ["verify"], ["regenerate", "catalogue"]:
        setups = (baseline, all_cores), (checkout, all_cores), (checkout, {min(all_cores)})
        # The speed of a shared machine varies within a minute, so the runs are interleaved and the minima compared.
        rounds = [[time_command(path, arguments, cores) for path, cores in setups] for _ in range(ROUNDS)]
        baseline_time, parallel_time, serial_time = (min(times) for times in zip(*rounds, strict=True))
        for label, elapsed, target in ("all cores", parallel_time, 2), ("one core", serial_time, 1):
            name = f"{arguments[0]} on {label}: baseline / current"
            report(name, baseline_time / elapsed, f"{elapsed:.1f} and {baseline_time:.1f} s", at_least=target)
