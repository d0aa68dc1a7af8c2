"""The public functions for tensors: the choice between NumPy and the traceable methods, and of the precision.

A named modulation with plain tensors on the CPU shares their memory with the NumPy implementation, which is faster and
has every option. Any other call stays inside the tensor library.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from symber.analysis import llr_output
from symber.analysis.tensors.constellation import TensorContext, get_float_dtype
from symber.analysis.tensors.demapping import compute_llrs, quantize_llrs
from symber.analysis.tensors.dispatch import Library, Tensor, is_point_array
from symber.analysis.tensors.error_rates import compute_ber
from symber.analysis.tensors.information import compute_information_rate
from symber.model.scalar_validation import (
    is_exact_demodulator,
    validate_bool,
)

_HALF_DTYPES = ("float16", "bfloat16")


def _find_first_tensor(library: Library, *values: Any) -> Tensor:
    tensors = [value for value in values if library.is_tensor(value)]
    return tensors[0]


def _can_use_numpy(library: Library, x: Any, *values: Any) -> bool:
    flags = [library.is_host_array(value) for value in values if library.is_tensor(value)]
    return all(flags) and not is_point_array(library, x)


def _reject_options(function_name: str, options: dict[str, Any], supported: dict[str, tuple[Any, ...]]) -> None:
    for name, values in supported.items():
        if options[name] not in values:
            raise ValueError(
                f"{function_name} does not support {name}={options[name]!r} for points in a tensor, or for tensors "
                "that need a gradient, are traced or are not on the CPU: pass NumPy arrays"
            )


def _get_dtype_name(library: Library, dtype: Any) -> str:
    if library.is_dtype(dtype):
        return str(library.get_dtype_name(dtype))
    return str(library.evaluate_constant(llr_output.get_dtype_name, dtype))


def run_llr(
    library: Library, numpy_llr: Callable[..., Any], x: Any, priors: Any, arrays: dict[str, Any], **options: Any
) -> Tensor:
    """``arrays`` holds the arguments y, snr_db, noise_var, h and apriori."""
    if options["out"] is not None:
        raise ValueError("llr does not support out for tensors: it returns a new tensor")
    like = _find_first_tensor(library, *arrays.values(), x, priors)
    y = arrays["y"]
    # Python numbers have no precision of their own, so they follow the first tensor.
    precision = get_float_dtype(library, library.to_tensor(y, like) if isinstance(y, np.ndarray) else like)
    dtype = precision if options["dtype"] is None else _get_dtype_name(library, options["dtype"])
    if dtype == "float64" and library.get_widest_float() != "float64":
        raise ValueError("dtype=float64 needs JAX's option jax_enable_x64")
    full_dtype = "float32" if dtype in _HALF_DTYPES else dtype

    if _can_use_numpy(library, x, *arrays.values()):
        views = {name: library.to_numpy(value) if library.is_tensor(value) else value for name, value in arrays.items()}
        return library.cast(library.from_numpy(numpy_llr(x, **views, **options | {"dtype": full_dtype}), like), dtype)

    _reject_options("llr", options, {"backend": ("numpy",), "threads": (None,)})
    if arrays["noise_var"] is not None and (options["snr_type"], options["code_rate"]) != ("esn0", 1):
        raise ValueError("snr_type and code_rate describe snr_db, and cannot be combined with noise_var")
    limit, allows_single = library.evaluate_constant(
        llr_output.validate_output, full_dtype, options["scale"], options["limit"]
    )
    exact = library.evaluate_constant(is_exact_demodulator, options["demodulator"])
    is_single = allows_single and precision != "float64"
    context = TensorContext(library, like, "float32" if is_single else library.get_widest_float())
    llrs = compute_llrs(context, x, priors, arrays, exact, options["snr_type"], options["code_rate"])
    return library.cast(quantize_llrs(context, llrs, options["scale"], limit) if limit else llrs, dtype)


def _create_context(library: Library, *values: Any) -> TensorContext:
    """The working precision is that of the first tensor, and at least single."""
    like = _find_first_tensor(library, *values)
    return TensorContext(library, like, "float64" if get_float_dtype(library, like) == "float64" else "float32")


def _run_with_numpy(
    context: TensorContext, function: Callable[..., Any], x: Any, snr_db: Tensor, options: dict[str, Any]
) -> Tensor:
    result = function(x, context.library.to_numpy(snr_db), **options)
    return context.library.from_numpy(np.array(result, context.dtype), context.like)


def run_information_rate(
    library: Library, numpy_rate: Callable[..., Any], x: Any, priors: Any, snr_db: Any, **options: Any
) -> Tensor:
    context = _create_context(library, x, priors, snr_db)
    if _can_use_numpy(library, x, snr_db):
        return _run_with_numpy(context, numpy_rate, x, snr_db, options)
    _reject_options("information_rate", options, {"decisions": ("soft", "symbol"), "channel": ("awgn",)})
    is_bitwise = options["decisions"] == "soft"
    return compute_information_rate(context, x, priors, snr_db, is_bitwise, options["snr_type"], options["code_rate"])


def run_ber(
    library: Library, numpy_ber: Callable[..., Any], x: Any, priors: Any, snr_db: Any, **options: Any
) -> Tensor:
    context = _create_context(library, x, priors, snr_db)
    if options["dps"] is not None:
        raise ValueError("ber does not support dps for tensors, which cannot hold its digits: pass NumPy arrays")
    if _can_use_numpy(library, x, snr_db):
        return _run_with_numpy(context, numpy_ber, x, snr_db, options)
    supported = {"channel": ("awgn",), "impairments": (None,), "backend": ("numpy",), "threads": (None,)}
    _reject_options("ber", options, supported)
    exact = library.evaluate_constant(is_exact_demodulator, options["demodulator"])
    rates = compute_ber(context, x, priors, snr_db, exact, options["snr_type"], options["code_rate"])
    return rates if library.evaluate_constant(validate_bool, options["per_bit"], "per_bit") else rates.mean(-1)
