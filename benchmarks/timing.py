"""Shared benchmark helpers: interleaved timing, and reporting against a target."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy


def measure_time(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def measure_min_times(*functions: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return the minimum time of each function. The calls are interleaved, so that load peaks affect all of them."""
    return [min(times) for times in zip(*([measure_time(f) for f in functions] for _ in range(rounds)), strict=True)]


def report(name: str, value: float, detail: str = "", at_least: float = 0, at_most: float = np.inf) -> None:
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    verdict = "met" if at_least <= value <= at_most else "MISSED"
    print(f"{name:<58}{value:8.3g}   {verdict}: {target:<14}{detail}", flush=True)


def describe_machine() -> None:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(": ")[1] for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    )
    print(f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}\n")
