"""Conversions of the SNR: from Eb/N0 to Es/N0, and from decibels to the gain g = γ / energy of an axis."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from symber.model import exact_values
from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.formatting import format_value
from symber.model.geometry import Geometry, compute_entropy
from symber.model.scalar_validation import validate_choice

SNR_NAMES = {"esn0": "Es/N0", "ebn0": "Eb/N0"}
SNR_TYPES = tuple(SNR_NAMES)
NEPERS_PER_DB = math.log(10) / 10
#: An SNR of a larger magnitude is treated as infinite.
LIMIT_DB = 2900.0
_UNCODED_RATE = Fraction(1)
_INVALID_SNR_KEYWORDS = {name + unit for name in ("ebn0", "ebno", "esn0", "esno") for unit in ("", "_db")} | {"snr"}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def reject_snr_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Reject command-line names such as ``ebn0=`` as keywords, with a message that shows the correct call."""

    @wraps(function)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        for name in options.keys() & _INVALID_SNR_KEYWORDS:
            kind = ', snr_type="ebn0"' if name.startswith("eb") else ""
            raise TypeError(
                f"{function.__name__}() has no argument {name}: give the SNR in dB as the second argument, "
                f"as in {function.__name__}(x, {format_value(options[name])}{kind})"
            )
        return function(*arguments, **options)

    return wrapper


def parse_code_rate(snr_type: str, code_rate: object) -> Fraction:
    """Validate ``snr_type`` and ``code_rate``, and return the code rate as a fraction."""
    validate_choice(snr_type, "snr_type", SNR_TYPES)
    if type(code_rate) is int and code_rate == 1:
        return _UNCODED_RATE
    (rate,) = (
        exact_values.require_real(exact_values.parse_entries([code_rate], "code_rate"), "code_rate")
        .rationalize()
        .values
    )
    if not 0 < rate <= 1:
        raise ValueError(f"code_rate must be above 0 and at most 1, as in 0.75, got {format_value(code_rate)}")
    if rate != 1 and snr_type != "ebn0":
        raise ValueError("code_rate defines Eb, and needs snr_type='ebn0' (--ebn0)")
    return rate


def compute_energy_ratio(geometry: Geometry, snr_type: str, code_rate: Fraction) -> float:
    """Return Es/N0 divided by the SNR of ``snr_type``. The arguments must have been validated."""
    return compute_entropy(geometry) * float(code_rate) if snr_type == "ebn0" else 1.0


def compute_axis_gain(axis: Axis, esn0_db: FloatArray) -> FloatArray:
    # For one finite SNR, the masking would take longer than the conversion.
    if esn0_db.size != 1 or abs(esn0_db.item()) > LIMIT_DB:
        esn0_db = np.where(np.abs(esn0_db) > LIMIT_DB, np.copysign(np.inf, esn0_db), esn0_db)
    return np.exp(esn0_db * NEPERS_PER_DB) / float(axis.energy)
