"""Progress tracking. Long loops report here, and the command line displays the result."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

# [completed fraction, fraction of the current item] of each active loop of the main thread, outermost first.
_loops: list[list[float]] = []


def track_progress(items: Sequence[Item], weights: Iterable[float] | None = None) -> Iterator[Item]:
    """Yield ``items`` and record the progress. ``weights`` are proportional to their run times."""
    if threading.current_thread() is not threading.main_thread():
        yield from items
        return
    weights = [1.0] * len(items) if weights is None else list(weights)
    depth, loop, total = len(_loops), [0.0, 0.0], sum(weights)
    _loops.append(loop)
    try:
        for item, weight in zip(items, weights, strict=True):
            loop[:] = loop[0] + loop[1], weight / total
            yield item
    finally:
        del _loops[depth:]


def get_progress() -> float:
    """Return the completed fraction of the work. An inner loop subdivides the current item of its outer loop."""
    done = 0.0
    for completed, weight in reversed(_loops[:]):
        done = completed + weight * done
    return done
