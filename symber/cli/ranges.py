"""Lists and ranges of numbers in options, as in ``0,5,10`` and ``0:20:2``."""

import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from symber.model.formatting import format_value
from symber.utils import numerals

MAX_VALUES = 1_000_000


def split_list(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip(" []"))


def _count_steps(start: Any, stop: Any, step: Any) -> Any:
    """Return (stop − start) / step, which is negative if the range never reaches its stop."""
    return (stop - start) / step if step else -1


def _parse_range(text: str, parts: list[Any], option: str) -> tuple[Any, Any, int]:
    """Return the start, the step and the number of values of START:STOP or START:STOP:STEP."""
    description = f"{option} {format_value(text)}"
    if text.count("%") not in (0, 3):
        raise ValueError(f"{description} needs its step, and all in percent, as in 4%:10%:1%")
    if len(parts) <= 3 and all(map(math.isfinite, parts)):
        start, stop, step = [*(map(Fraction, parts) if Fraction in map(type, parts) else parts), 1][:3]
        step_count = _count_steps(start, stop, step)
        # MATLAB writes START:STEP:STOP. Of the two readings, the intended one is that with more values.
        if len(parts) == 3 and (matlab_count := _count_steps(start, step, stop)) >= 1 and matlab_count > step_count:
            first, second, third = text.split(":")
            raise ValueError(
                f"{description} has MATLAB's order, but a range is START:STOP:STEP: "
                f"for steps of {second} up to {third}, write {first}:{third}:{second}; otherwise list the values"
            )
        if step_count >= 0:
            return start, step, int(step_count) + 1
    raise ValueError(f"{description} is not a range: expected START:STOP:STEP, with a step towards STOP, as in 0:20:2")


def parse_values(text: str, option: str, unit: str) -> list[Decimal]:
    """Parse a list of numbers and ranges. In decimal arithmetic, 0:1:0.1 contains 0.3 and ends on 1."""
    values: list[Any] = []
    for entry in split_list(text):
        parts = [numerals.parse_argument(part, option, unit) for part in entry.split(":")]
        if len(parts) == 1:
            values += parts
            continue
        start, step, count = _parse_range(entry, parts, option)
        if len(values) + count > MAX_VALUES:
            raise ValueError(f"{option} is limited to {MAX_VALUES:,} values, and {format_value(entry)} has more")
        values += [start + n * step for n in range(count)]
    return values
