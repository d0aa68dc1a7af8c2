"""Thresholds as functions of the gain: the interface common to both demodulators."""

from typing import NamedTuple, Protocol

import numpy as np

from symber.model.array_types import FloatArray
from symber.numeric.line.mixture import IndexArray
from symber.utils.pickling import accept_old_names


class MergeEvent(NamedTuple):
    """A merge of adjacent thresholds. A threshold id is a 0-based position in ``ThresholdCurves.indices``.

    If their number is odd, one survives and the others take its value at lower gains.
    """

    gain: float
    threshold_ids: tuple[int, ...]
    position: float
    survivor: int | None

    @property
    def vanishing(self) -> list[int]:
        return [i for i in self.threshold_ids if i != self.survivor]


class ThresholdCurves(Protocol):
    """The thresholds of one bit. Above ``resolved_gain`` they lie at middle + shift / g."""

    indices: tuple[int, ...]
    first_sign: float
    resolved_gain: float
    asymptote: tuple[FloatArray, FloatArray]

    def __hash__(self) -> int: ...

    def find_merges(self, min_gain: float = 0.0) -> list[MergeEvent]:
        """Return every merge above the gain ``min_gain``, and possibly some below it, highest first."""

    def evaluate(self, g: FloatArray, ids: IndexArray | None = None) -> FloatArray:
        """Return one row of thresholds per gain, with NaN for a virtual threshold."""


def fill_virtual(curves: ThresholdCurves, g: FloatArray, values: FloatArray) -> None:
    """Set virtual thresholds in ``values`` to the position of their merge, so that their terms in the BER cancel."""
    incomplete = np.isnan(values).any(axis=1) & ~np.isnan(g)
    if not incomplete.any():
        return
    for merge in reversed(curves.find_merges(0.99 * g[incomplete].min())):
        position = merge.position if merge.survivor is None else values[:, merge.survivor]
        for i in merge.vanishing:
            values[:, i] = np.where(incomplete & np.isnan(values[:, i]), position, values[:, i])


accept_old_names(__name__)
