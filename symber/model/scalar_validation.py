"""Validation of scalar arguments and sizes."""

import operator
from typing import Any

import numpy as np

from symber.model.formatting import format_suggestion, format_value
from symber.model.limits import BACKENDS, DEMODULATORS, MAX_DIGITS, MAX_SIZE


def validate_integer(value: Any, name: str, low: int | None = None, high: int | None = None) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {format_value(value)}") from None
    if low is not None and number < low:
        raise ValueError(f"{name} must be at least {low}, got {format_value(number)}")
    if high is not None and number > high:
        raise ValueError(f"{name} is limited to {high}, got {format_value(number)}")
    return number


def validate_bool(value: object, name: str) -> bool:
    """Reject other truthy values, which were probably meant for another parameter."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {format_value(value)}")
    return bool(value)


def validate_count(value: Any, name: str, high: int) -> int:
    """Return a positive integer, which may be passed as a float such as 1e6."""
    return validate_integer(int(value) if isinstance(value, float) and value.is_integer() else value, name, 1, high)


def validate_point_count(value: object, name: str = "M", limit: int = MAX_SIZE) -> int:
    """Return a number of points. Above ``MAX_SIZE`` the constellation is two-dimensional and needs a power of two."""
    number = validate_integer(value, name, 2)
    if number > limit:
        suffix = " on each axis" if limit > MAX_SIZE else ""
        raise ValueError(f"{name} is limited to {MAX_SIZE}{suffix}, got {format_value(number)}")
    if number > MAX_SIZE and not is_power_of_two(number):
        raise ValueError(f"{name} is limited to {MAX_SIZE} on a line, or a power of two if complex, got {number}")
    return number


def is_power_of_two(number: int) -> bool:
    return number.bit_count() == 1


def validate_power_of_two(value: object, name: str, limit: int = MAX_SIZE) -> int:
    """Return a number of points that uses every label of its width."""
    number = validate_point_count(value, name, limit)
    if not is_power_of_two(number):
        raise ValueError(f"{name} must be a power of two, got {number}")
    return number


def validate_length(length: int, M: object, noun: str, limit: int = MAX_SIZE) -> None:
    """Validate the length of a sequence, also against ``M`` if that is not None."""
    validate_point_count(length, f"the number of {noun}", limit)
    if M is not None and validate_point_count(M, limit=limit) != length:
        raise ValueError(f"M is {M}, but there are {length} {noun}")


def validate_size(value: Any, noun: str, limit: int = MAX_SIZE) -> None:
    """Reject a sequence longer than ``limit`` before it is copied or converted."""
    if operator.length_hint(value) > limit:
        validate_point_count(operator.length_hint(value), f"the number of {noun}", limit)


def validate_dps(value: object) -> int:
    return validate_integer(value, "dps", 1, MAX_DIGITS)


def validate_choice(value: object, name: str, options: tuple[str, ...]) -> str:
    value = "maxlog" if isinstance(value, str) and value == "max-log" else value
    if not isinstance(value, str) or value not in options:
        suggestion = format_suggestion(value, options)
        raise ValueError(f"unknown {name} {format_value(value)}{suggestion}: expected one of {', '.join(options)}")
    return value


def is_exact_demodulator(demodulator: object) -> bool:
    return validate_choice(demodulator, "demodulator", DEMODULATORS) == "exact"


def is_compiled_backend(backend: object) -> bool:
    return validate_choice(backend, "backend", BACKENDS) == "c"
