"""``llr``: validates its arguments, and runs the matching demapper kernel."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from symber.analysis.llr_output import DEFAULT_SCALE, get_dtype_name, validate_output
from symber.analysis.point_arrays import build_point_modulation, compute_rms
from symber.analysis.tensors.dispatch import select_library
from symber.kernels import backends
from symber.kernels.llr.demapper import DemapperOptions
from symber.kernels.self_check import Kernel
from symber.model.array_types import FloatArray
from symber.model.array_validation import as_numeric_array, as_real_array, propagate_mask
from symber.model.axis import Axis
from symber.model.formatting import format_value
from symber.model.geometry import Geometry, build_axis_geometry
from symber.model.labeling import Labeling
from symber.model.modulation import Modulation, ModulationLike, get_geometry
from symber.model.pattern import Pattern
from symber.model.scalar_validation import is_compiled_backend, is_exact_demodulator
from symber.model.snr import compute_energy_ratio, parse_code_rate

_NDARRAY: type = np.ndarray
#: The options of ``llr`` that select a kernel. A NamedTuple would be too slow to create in the fast path.
_Options = tuple[Any, ...]
_OPTION_NAMES = "demodulator", "snr_type", "code_rate", "backend", "threads", "dtype", "scale", "limit"
_MODULATION_TYPES = str, Modulation, Labeling, Pattern


class _Plan(NamedTuple):
    """The kernel of a call, and the dtypes of its output, of y and h, and of its other inputs."""

    kernel: Kernel
    bit_count: int
    out_dtype: np.dtype[Any]
    sample_dtype: np.dtype[Any]
    real_dtype: np.dtype[Any]
    #: The offset from ``snr_db`` to Es/N0.
    shift_db: float
    #: The last arguments of the kernel: the scale for integer LLRs, else none.
    scale_args: list[float]


@lru_cache(maxsize=256)
def _build_plan(
    layout: Geometry,
    options: _Options,
    y_dtype: np.dtype[Any],
    noise_name: str,
    scalar_noise: bool,
    has_h: bool = False,
    has_apriori: bool = False,
) -> _Plan:
    demodulator, snr_type, code_rate, backend, threads, dtype, scale, limit = options
    dtype_name = get_dtype_name(dtype)
    limit, single_suffices = validate_output(dtype_name, scale, limit)
    shift_db = 10 * math.log10(compute_energy_ratio(layout, snr_type, parse_code_rate(snr_type, code_rate)))
    exact, compiled, is_complex = is_exact_demodulator(demodulator), is_compiled_backend(backend), y_dtype.kind == "c"
    if threads is not None:
        backends.get_thread_count(threads)
        if not compiled:
            raise ValueError(f'threads={format_value(threads)} has no effect without backend="c" (--backend c)')
    if noise_name == "noise_var" and snr_type != "esn0":
        raise ValueError(f"snr_type={snr_type!r} requires snr_db, and cannot be combined with noise_var")
    if layout.is_complex and not is_complex:
        raise TypeError("y must be complex for a two-dimensional modulation, got real samples: pass 0.3+0j if Q is 0")
    # Double-precision samples would lose digits in a single-precision kernel.
    single = single_suffices and y_dtype in (np.float32, np.complex64)
    variant = DemapperOptions(exact, is_complex, noise_name, has_h, has_apriori, single, limit)
    out_dtype = np.dtype(dtype_name)
    kernel = backends.build_llr_kernel(layout, variant, compiled, scalar_noise, out_dtype)
    real = np.dtype(np.float32 if single else np.float64)
    sample = np.result_type(real, np.complex64) if is_complex else real
    return _Plan(kernel, len(layout.order), out_dtype, sample, real, shift_db, [float(scale)] if limit else [])


def _flatten(values: NDArray[Any], shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    if values.dtype != dtype or not values.flags.aligned:
        with np.errstate(all="ignore"):
            values = values.astype(dtype)
    return (values if values.shape == shape else np.broadcast_to(values, shape)).ravel()


def _broadcast_shapes(arrays: dict[str, Any], bit_count: int) -> tuple[int, ...]:
    shapes = {name: np.shape(values) for name, values in arrays.items() if values is not None}
    if "apriori" in shapes and shapes["apriori"][-1:] != (bit_count,):
        raise ValueError(f"apriori must have a last axis of length {bit_count}, got shape {shapes['apriori']}")
    try:
        return np.broadcast_shapes(*(shape[:-1] if name == "apriori" else shape for name, shape in shapes.items()))
    except ValueError:
        operands = " and ".join(f"{name} of shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"{operands} do not broadcast") from None


def _is_direct_output(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any], inputs: list[Any]) -> bool:
    """Validate ``out``, and return whether it is contiguous and overlaps none of the ``inputs``."""
    if not isinstance(out, np.ndarray) or out.shape != shape or out.dtype != dtype or not out.flags.writeable:
        actual = f"{out.dtype} with shape {out.shape}" if isinstance(out, np.ndarray) else type(out).__name__
        raise ValueError(f"out must be a writable array of {dtype} with shape {shape}, got {actual}")
    for values in inputs:
        if type(values) is not float and np.may_share_memory(out, values):
            return False
    return out.flags.carray and type(out) in (np.ndarray, np.memmap)


@lru_cache(maxsize=256)
def _build_fast_path(
    x: str | Geometry, options: _Options, y_dtype: np.dtype[Any], noise_name: str, noise_dtype: np.dtype[Any] | None
) -> Callable[[NDArray[Any], Any, Any], NDArray[Any] | None] | None:
    """Return a function that passes (y, noise, out) to the C kernel without conversion, or None if that cannot work.

    The kernel takes a few microseconds for a frame, so all checks of options and dtypes are cached here. The function
    itself returns None for a frame that needs the general path. ``noise_dtype`` is None for scalar noise.
    """
    layout, scalar_noise = get_geometry(x) if isinstance(x, str) else x, noise_dtype is None
    if y_dtype.kind not in ("c" if layout.is_complex else "fc") or not (scalar_noise or noise_name == "noise_var"):
        return None
    plan = _build_plan(layout, options, y_dtype, noise_name, scalar_noise)
    kernel, bit_count, out_dtype, sample_dtype, real_dtype, shift_db, scale_args = plan
    if not (isinstance(kernel, backends.CompiledKernel) and y_dtype == sample_dtype):
        return None
    function, chunk_size, address = kernel.function, kernel.chunk_size, backends.get_address

    def demap_frame(y: NDArray[Any], noise: Any, out: Any) -> Any:
        count = len(y)
        if not 0 < count <= chunk_size:
            return None
        if out is None:
            out = np.empty((count, bit_count), out_dtype)
        elif not _is_direct_output(out, (count, bit_count), out_dtype, [y, noise]):
            return None
        function(address(y), noise + shift_db if scalar_noise else address(noise), *scale_args, address(out), count)
        return out

    return demap_frame if scalar_noise or noise_dtype == real_dtype else None


def compute_axis_llrs(axis: Axis, y: FloatArray, esn0_db: float, exact: bool = True) -> FloatArray:
    """Return the LLRs of one axis, with a row for each sample."""
    options = DemapperOptions(exact, is_complex=False)
    kernel = backends.build_llr_kernel(build_axis_geometry(axis), options, False, True, np.dtype(float))
    out = np.empty((len(y), len(axis.columns)))
    kernel([y, float(esn0_db)], out, None)
    return out


def _to_scalar(value: Any, name: str) -> Any:
    """Convert a zero-dimensional array to a Python scalar, which is hashable."""
    if np.ndim(value):
        raise ValueError(f"{name} must be a scalar, got an array of shape {np.shape(value)}")
    return np.asarray(value).item()


def _validate_gains(h: ArrayLike, samples: NDArray[Any]) -> NDArray[Any]:
    gains = as_numeric_array(h, "h")
    if samples.dtype.kind == "c" or gains.dtype.kind != "c":
        return gains
    if samples.size and gains.imag.any():
        raise TypeError(f"y must be complex if h has an imaginary part, got real samples and h={format_value(h)}")
    return gains.real


def _is_variance_vector(noise: Any, y: NDArray[Any]) -> bool:
    """Return whether ``noise`` is a contiguous array with a non-negative float for each sample."""
    if type(noise) is not np.ndarray or noise.shape != y.shape or not noise.size or not noise.flags.carray:
        return False
    # argmin is several times as fast as min. It returns the index of any NaN, which then fails the comparison.
    return noise.dtype.kind == "f" and bool(noise[noise.argmin()] >= 0)


def llr(
    x: ModulationLike | NDArray[Any],
    y: ArrayLike,
    snr_db: ArrayLike | None = None,
    *,
    priors: ArrayLike | None = None,
    noise_var: ArrayLike | None = None,
    h: ArrayLike | None = None,
    apriori: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    scale: float = DEFAULT_SCALE,
    limit: int | None = None,
    out: NDArray[Any] | None = None,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
    backend: str = "numpy",
    threads: int | None = None,
) -> Any:
    """Return the log-likelihood ratios (LLRs) ln(P(bit = 1 | y) / P(bit = 0 | y)) for y = h s + n.

    Each probability is the sum of P(s) exp(−|y − h s|² / N0) over the points s with that bit. Max-log keeps only the
    largest term of each sum. The result is finite for any outlier and at any finite SNR. komm and OptiCommPy use the
    opposite sign.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern; or an array or tensor of
            points, in the order of their labels.
        y: the received signal, for symbols s at unit energy, or in the unit of an array of points. It must be complex
            for QAM and PSK, and may be for PAM.
        snr_db: the SNR without the gain. Like ``noise_var`` and ``h``, it broadcasts against ``y``.
        priors: the probabilities of those points, in any scale. By default they are equal.
        noise_var: instead of the SNR, E|n|²: that is N0 if y has a complex type, and N0/2 if it has a real type.
        h: the known gain, which must be real for real y. Where it is 0, the LLRs are those of the priors.
        apriori: a-priori LLRs, in the shape of the result, which includes them.
        dtype: float64 (the default, or else that of ``out``) or float32; or int8 or int16 for L · ``scale``, rounded
            and clipped symmetrically, with 0 for NaN. Single-precision y gives float32 and int8 fastest.
        scale: the factor of integer LLRs. A negative one suits a decoder with the opposite sign convention.
        limit: the integers are clipped to ±limit, such as 7 for four bits. By default it is that of ``dtype``.
        out: the array to fill and return.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        backend: ``"numpy"``, or ``"c"`` to compile a kernel.
        threads: the number of threads, which requires ``backend="c"``. By default all cores are used.

    Returns:
        An array in the shape of ``y``, with the bits of a symbol on a new last axis. If an argument is a PyTorch or
        JAX tensor, so is the result, on its device and by default in the precision of ``y``.

    Raises:
        ValueError: if an option is unknown or out of range, or the shapes of the arrays do not broadcast.
        TypeError: if not exactly one of ``snr_db`` and ``noise_var`` is given, or ``y`` is real although the modulation
            is two-dimensional or ``h`` has an imaginary part.
        RuntimeError: if ``backend="c"`` finds no working compiler.

    >>> llr("4pam", 45.0, 10).round(6)
    array([1593.968944, -788.984472])
    >>> llr("16qam", 0.3 - 0.8j, noise_var=0.1, dtype=np.int8, scale=16)
    array([  61,   68, -127,  -34], dtype=int8)
    """
    if (snr_db is None) == (noise_var is None):
        raise TypeError("pass either snr_db or noise_var, as in llr('16qam', y, noise_var=0.1)")
    noise: Any
    noise_name, noise = ("snr_db", snr_db) if noise_var is None else ("noise_var", noise_var)
    dtype = out.dtype if dtype is None and isinstance(out, np.ndarray) else dtype
    if _NDARRAY in (type(scale), type(code_rate), type(limit)):
        scale, code_rate, limit = map(_to_scalar, (scale, code_rate, limit), ("scale", "code_rate", "limit"))
    options: _Options = demodulator, snr_type, code_rate, backend, threads, dtype, scale, limit

    # Fast path: one contiguous frame, with a positive scalar or a variance for each sample.
    is_plain_call = h is None and apriori is None and priors is None and isinstance(x, _MODULATION_TYPES)
    if is_plain_call and type(y) is np.ndarray and y.ndim == 1 and y.flags.carray:
        scalar_noise = isinstance(noise, float) and noise > 0
        if scalar_noise or _is_variance_vector(noise, y):
            key = x if type(x) is str else get_geometry(x)  # type: ignore[arg-type]
            demap_frame = _build_fast_path(key, options, y.dtype, noise_name, None if scalar_noise else noise.dtype)
            if demap_frame and (result := demap_frame(y, noise, out)) is not None:
                return result

    if library := select_library(x, priors, y, noise, h, apriori):
        from symber.analysis.tensors.calls import run_llr

        arrays = {"y": y, "snr_db": snr_db, "noise_var": noise_var, "h": h, "apriori": apriori}
        return run_llr(library, llr, x, priors, arrays, out=out, **dict(zip(_OPTION_NAMES, options, strict=True)))
    unit = 1.0
    if isinstance(x, np.ndarray):
        x = build_point_modulation(x, priors)
        unit = compute_rms(x)

    # General path: validate, broadcast and convert the arrays.
    samples, noise = as_numeric_array(y, "y"), as_real_array(noise, noise_name)
    if not samples.size and get_geometry(x).is_complex:
        # NumPy gives an empty list a real dtype.
        samples = samples.astype(complex)
    gains = None if h is None else _validate_gains(h, samples)
    apriori_llrs = None if apriori is None else as_real_array(apriori, "apriori")
    if noise_var is not None and (noise < 0).any():
        raise ValueError(f"noise_var must not be negative, got {np.nanmin(noise):g}: for an SNR in dB, use snr_db")
    if unit != 1:
        samples, noise = samples / unit, noise if noise_var is None else noise / unit / unit
    scalar_noise, shape, has_h, has_apriori = noise.size == 1, samples.shape, h is not None, apriori is not None
    plan = _build_plan(get_geometry(x), options, samples.dtype, noise_name, scalar_noise, has_h, has_apriori)
    kernel, bit_count, out_dtype, sample_dtype, real_dtype, shift_db, scale_args = plan
    if has_h or has_apriori or noise.shape not in ((), shape):
        shape = _broadcast_shapes({"y": samples, noise_name: noise, "h": gains, "apriori": apriori_llrs}, bit_count)
    if scalar_noise:
        noise = float(noise.item()) + shift_db
    else:
        noise = _flatten(np.add(noise, shift_db, dtype=float) if shift_db else noise, shape, real_dtype)
    inputs = [_flatten(samples, shape, sample_dtype), noise]
    if gains is not None:
        inputs.append(_flatten(gains, shape, sample_dtype))
    shape += (bit_count,)
    if apriori_llrs is not None:
        inputs.append(_flatten(apriori_llrs, shape, real_dtype).reshape(-1, bit_count))

    result = out if out is not None and _is_direct_output(out, shape, out_dtype, inputs) else np.empty(shape, out_dtype)
    if result.size:
        kernel(inputs + scale_args, result if result.ndim == 2 else result.reshape(-1, bit_count), threads)
    if out is not None and result is not out:
        out[...] = result
        result = out
    rows = None
    if isinstance(apriori, np.ma.MaskedArray):
        rows = np.ma.array(np.empty(apriori.shape[:-1]), mask=np.ma.getmaskarray(apriori).any(axis=-1))
    return propagate_mask(result, y, snr_db if noise_var is None else noise_var, h, rows, trailing=1)
