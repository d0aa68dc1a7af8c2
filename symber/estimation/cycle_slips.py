"""Cycle slips: jumps of the carrier recovery by a rotational symmetry of the constellation.

Detection needs the sent symbols, against which each short block of samples has a phase. After a slip, that phase
differs from the first by a multiple of the symmetry angle. A drift would pass through the intermediate phases.
"""

import math
from typing import NamedTuple

import numpy as np

from symber.estimation.point_set import PointSet, SampleArray
from symber.numeric.line.mixture import IndexArray

_BLOCK_SIZE = 32
# The minimum mean of cos(symmetry · phase error) over the blocks. It is 1 without noise, and 0 for a steady rotation or
# for the wrong symbols.
_MIN_COHERENCE = 0.6
# A new phase must persist for this many blocks, since noise or a burst can rotate a single one.
_MIN_RUN_LENGTH = 3
_MAX_LISTED = 3


class CycleSlip(NamedTuple):
    #: The index of the first sample after the slip.
    start: int
    #: The phase after the slip relative to that of the first samples, in multiples of the symmetry angle.
    steps: int


def detect_slips(points: PointSet, samples: SampleArray, sent: IndexArray) -> list[CycleSlip]:
    if points.symmetry == 1:
        return []
    mean = samples.mean(dtype=np.result_type(samples, float))
    products = (samples - samples.dtype.type(mean)) * points.coords.conj().astype(np.complex64)[sent]
    blocks = products[: len(products) // _BLOCK_SIZE * _BLOCK_SIZE].reshape(-1, _BLOCK_SIZE).sum(axis=1)
    coherence = np.exp(1j * points.symmetry * np.angle(blocks)).mean()
    if abs(coherence) < _MIN_COHERENCE or len(blocks) < 2 * _MIN_RUN_LENGTH:
        return []
    step, base = 2 * math.pi / points.symmetry, np.angle(coherence) / points.symmetry
    phases = np.round((np.angle(blocks) - base) / step).astype(int) % points.symmetry
    windows = np.lib.stride_tricks.sliding_window_view(phases, _MIN_RUN_LENGTH)
    stable = np.flatnonzero((windows == windows[:, :1]).all(axis=1))
    # Real samples always have a symmetric phase, even if they are uncorrelated with the symbols.
    if len(stable) < len(windows) / 2:
        return []
    slips = []
    for index in np.flatnonzero(np.diff(phases[stable])):
        before, after = stable[index], stable[index + 1]
        # The most likely position maximises the cumulative log-likelihood ratio of the old phase to the new one.
        first, last = (before + _MIN_RUN_LENGTH - 1) * _BLOCK_SIZE, (after + 1) * _BLOCK_SIZE
        old, new = np.exp(-1j * (base + step * phases[[before, after]]))
        start = first + 1 + int((products[first:last] * (old - new)).real.cumsum().argmax())
        slips.append(CycleSlip(int(start), int(phases[after] - phases[stable[0]]) % points.symmetry))
    return slips


def apply_slips(points: PointSet, sent: IndexArray, slips: list[CycleSlip]) -> IndexArray:
    """Return the point indices of the sent symbols after rotation by the slips."""
    rotated, ends = sent.copy(), [*(slip.start for slip in slips[1:]), len(sent)]
    for (start, steps), end in zip(slips, ends, strict=False):
        images = points.query_nearest(points.coords * np.exp(2j * math.pi * steps / points.symmetry), 1)[1]
        rotated[start:end] = images[sent[start:end], 0]
    return rotated


def describe_slips(points: PointSet, slips: list[CycleSlip]) -> list[str]:
    if not slips:
        return []
    positions = ", ".join(
        f"by {math.remainder(360 * steps / points.symmetry, 360):g}° from sample {start + 1:,} on"
        for start, steps in slips[:_MAX_LISTED]
    )
    count = "a cycle slip" if len(slips) == 1 else f"{len(slips):,} cycle slips"
    return [
        f"The capture has {count}: relative to its start, the points are rotated {positions}. The SNR is that without "
        "slips, and the counted errors include them."
    ]
