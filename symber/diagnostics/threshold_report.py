"""The report on the formula of a threshold."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from symber.diagnostics.report import DEMODULATOR_PHRASES, Check, ThresholdId, format_ranges, join_items


def format_threshold_name(threshold: ThresholdId) -> str:
    return f"threshold {threshold.k} of bit {threshold.bit}" + (f" ({threshold.axis})" if threshold.axis else "")


@dataclass(frozen=True, repr=False)
class ThresholdCheck(Check):
    """The result of ``check`` for a threshold. It gives differences, since a threshold may be zero."""

    #: The ranges of SNRs at which the formula departs from the threshold, and at which the threshold is virtual.
    _departure_db: tuple[tuple[float, float], ...] = ()
    _virtual_db: tuple[tuple[float, float], ...] = ()

    def _describe_theory(self) -> str:
        names = [format_threshold_name(match) + DEMODULATOR_PHRASES[match.demodulator] for match in self.thresholds]
        closest = "the closest threshold, which is " if self.verdict == "differs" else ""
        return f"{closest}{join_items(names)} for {self._subject[3]}"

    def _describe_difference(self) -> str:
        worst_db, value, theory, _ = next(row for row in self._points if row[0] == self._worst[0])
        amount = f"is {value:.6g}, off by {value - theory:+.3g}" if math.isfinite(value) else "has no real value"
        return (
            f"It departs {format_ranges(self._departure_db)}, and most at {worst_db:g} dB. "
            f"There the threshold is {theory:.6g}, and the formula {amount}."
        )

    def _describe_approximation(self) -> str:
        if self.valid_from_db == -math.inf:
            bound = "distance from the points at every SNR"
        else:
            bound = f"shift from the midpoint from {self.valid_from_db:g} dB on"
        return f"Its error is within 1% of the threshold's {bound}. {self._describe_difference()}"

    def _list_caveats(self) -> Iterator[str]:
        if self._virtual_db:
            yield f"The threshold is virtual {format_ranges(self._virtual_db)}, so the formula was not compared there."
        yield from super()._list_caveats()

    @property
    def _columns(self) -> dict[str, list[float]]:
        columns = {name: column for name, column in super()._columns.items() if name != "ratio"}
        return columns | {"difference": np.subtract(columns["yours"], columns["theory"]).tolist()}

    def _as_json(self) -> dict[str, Any]:
        return super()._as_json() | {"thresholds": [threshold._asdict() for threshold in self.thresholds]}
