"""Validates the output format of LLRs: ``dtype``, ``scale`` and ``limit``."""

from typing import Any

import numpy as np

from symber.model.array_validation import as_float_array
from symber.model.formatting import format_value
from symber.model.scalar_validation import validate_integer

DEFAULT_SCALE = 8
_MAX_LIMITS = {"float64": 0, "float32": 0, "int8": 127, "int16": 32767}
# The error of single precision is about 1e-5, which times the scale must stay well below 0.5.
_MAX_SINGLE_SCALE = 1024


def get_dtype_name(dtype: Any) -> str:
    """Return NumPy's name of ``dtype`` (float64 for None), or ``str(dtype)`` if NumPy does not know it."""
    try:
        return str(np.dtype(dtype))
    except TypeError:
        return str(dtype)


def validate_scale(scale: Any) -> float:
    if np.ndim(scale) or not 0 < abs(as_float_array(scale, "scale")) < 1e30:
        raise ValueError(f"scale must be a number other than zero with |scale| < 1e30, got {format_value(scale)}")
    return float(scale)


def validate_output(dtype_name: str, scale: Any, limit: int | None) -> tuple[int, bool]:
    """Return the saturation limit (0 for floats), and whether single precision suffices for this output."""
    if dtype_name not in _MAX_LIMITS:
        raise ValueError(f"dtype must be one of {', '.join(_MAX_LIMITS)}, got {format_value(dtype_name)}")
    max_limit, scale = _MAX_LIMITS[dtype_name], validate_scale(scale)
    if not max_limit and (scale != DEFAULT_SCALE or limit is not None):
        option = f"scale={scale:g}" if limit is None else f"limit={format_value(limit)}"
        raise ValueError(f"{option} requires an integer dtype such as np.int8 (--dtype int8), got {dtype_name}")
    limit = max_limit if limit is None else validate_integer(limit, "limit", 1, max_limit)
    return limit, dtype_name == "float32" or (dtype_name == "int8" and abs(scale) <= _MAX_SINGLE_SCALE)
