"""Distinguishes a column of times or row numbers from a column of samples, by its values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.io.table import InputFormatError

# The largest deviation of rounded, evenly spaced times from a straight line, as a fraction of their span.
_MAX_ROUNDING = 0.02
_IQ_HINT = "If the two columns are I and Q, name them I,Q or save them as complex numbers"


def _count_steps(column: NDArray[Any]) -> tuple[int, int]:
    """Count the increasing and the decreasing steps."""
    earlier, later = column.real[:-1], column.real[1:]
    return int(np.count_nonzero(later > earlier)), int(np.count_nonzero(later < earlier))


def _has_trend(up_count: int, down_count: int) -> bool:
    """Apply the difference-sign test. For independent samples, this bound is over five standard deviations."""
    return abs(up_count - down_count) > 3 * math.sqrt(up_count + down_count)


def is_time_column(column: NDArray[Any], index: int, is_named: bool = False) -> bool:
    """Return whether the column is non-decreasing. Raise if it could be a restarting time or sorted samples.

    ``is_named`` means that the header names it as a time or a row number.
    """
    up_count, down_count = _count_steps(column)
    if up_count > down_count > 0 and _has_trend(up_count, down_count):
        row_number = np.argmax(column.real[1:] < column.real[:-1]) + 2
        raise InputFormatError(
            f"column {index + 1} starts as a time, and then falls at sample {row_number:,}: save one segment alone"
            + ("" if is_named else f". {_IQ_HINT}")
        )
    if down_count or not up_count:
        return False
    # The timestamps of a logger can be uneven, but they are not negative.
    if not is_named and column[0].real < 0:
        ramp = np.linspace(float(column[0].real), float(column[-1].real), len(column))
        if np.abs(column.real - ramp).max() > _MAX_ROUNDING * np.ptp(ramp):
            raise InputFormatError(
                f"column {index + 1} is sorted, with uneven steps: if it is a time, name it time. {_IQ_HINT}"
            )
    return True


def check_iq_columns(columns: Mapping[int, NDArray[Any]]) -> None:
    """Reject two columns that are not named I and Q if one of them has a trend or is a nonzero constant."""
    for index, column in columns.items():
        up_count, down_count = _count_steps(column)
        if (len(column) > 10 and up_count == down_count == 0 and column[0] != 0) or _has_trend(up_count, down_count):
            raise InputFormatError(
                f"column {index + 1} rises {up_count:,} times and falls {down_count:,} times, unlike samples: "
                f"delete it, or name it time. {_IQ_HINT}"
            )
