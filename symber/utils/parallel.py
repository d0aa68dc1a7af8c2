"""Runs independent jobs on all CPU cores."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from unittest.mock import patch

from symber.utils.progress import track_progress

Result = TypeVar("Result")


# Keeps the working directory off the import path of all child processes, and restores the environment afterwards.
@patch.dict(os.environ, PYTHONSAFEPATH="1")
def run_parallel(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Return the results of the picklable ``jobs`` in order, or raise the exception of a job that fails.

    This process takes jobs from the start of the list and a process pool from its end, so adjacent jobs share caches.
    """
    # Unlike multiprocessing, loky does not rerun the main script. Importing joblib sets an environment variable.
    from joblib.externals import loky

    worker_count = min(loky.cpu_count(), len(jobs)) - 1
    if worker_count < 1:
        return [job() for job in track_progress(jobs)]
    pool = loky.ProcessPoolExecutor(worker_count)
    # Jobs wait here, since loky cannot shut down with cancelled futures. Two threads keep each worker busy.
    dispatcher = ThreadPoolExecutor(2 * worker_count)
    futures = deque(dispatcher.submit(lambda job: pool.submit(job).result(), job) for job in jobs[:0:-1])
    head, tail = list[Result](), list[Result]()
    try:
        for index in track_progress(range(len(jobs))):
            if index == 0:
                head.append(jobs[0]())
            elif futures[0].done() or not futures[-1].cancel():
                tail.append(futures.popleft().result())
            else:
                futures.pop()
                head.append(jobs[len(head)]())
    finally:
        dispatcher.shutdown(wait=False, cancel_futures=True)
        pool.shutdown(kill_workers=bool(futures))
    return head + tail[::-1]
