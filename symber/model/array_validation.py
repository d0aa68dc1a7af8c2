"""Validation of array arguments, and propagation of their masks."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symber.model.array_types import FloatArray
from symber.model.formatting import format_value

Result = TypeVar("Result", bound=ArrayLike)


def as_numeric_array(values: Any, name: str) -> NDArray[Any]:
    """Return an array of real or complex numbers, with NaN for masked entries. Reject strings and None."""
    try:
        array = np.asarray(values)
        if array is not values and np.ma.is_masked(values) and array.dtype.kind in "iufc":
            array = np.where(np.ma.getmaskarray(values), np.nan, array)
        if array.dtype.kind == "O" and not any(v is None or isinstance(v, str) for v in array.flat):
            array = array.astype(np.complex128)
            array = array if array.imag.any() else array.real
        if array.dtype.kind not in "iufc":
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise TypeError(
            f"{name} must be a number or an array of numbers, such as 10 or [0, 5, 10], got {format_value(values)}"
        ) from None
    return array


def as_real_array(values: object, name: str) -> NDArray[Any]:
    array = as_numeric_array(values, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got the complex value {format_value(values)}")
    return array


def as_float_array(values: object, name: str) -> FloatArray:
    return as_real_array(values, name).astype(np.float64, copy=False)


def propagate_mask(result: Result, *inputs: object, trailing: int = 0) -> Result:
    """Mask ``result`` wherever an input is masked. ``result`` has ``trailing`` more axes than the inputs."""
    masks = [np.ma.getmaskarray(values) for values in inputs if isinstance(values, np.ma.MaskedArray)]
    if not masks:
        return result
    mask = np.zeros(np.shape(result), dtype=bool)
    for input_mask in masks:
        mask |= input_mask.reshape(input_mask.shape + (1,) * trailing)
    return cast(Result, np.ma.MaskedArray(result, mask))
