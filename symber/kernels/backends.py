"""Runs a kernel program over arrays, in NumPy or as compiled C."""

import ctypes
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.codegen import c_target, native, python_target
from symber.codegen.ir import Program
from symber.kernels.llr.demapper import DemapperOptions, build_llr_program
from symber.kernels.programs import build_ber_program
from symber.kernels.self_check import Inputs, Kernel, verify_kernel
from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.geometry import Geometry, build_axis_geometry
from symber.model.scalar_validation import validate_integer
from symber.utils.progress import track_progress

# Large enough to amortise a NumPy call, and below the 128 KiB from which malloc uses mmap.
_NUMPY_BLOCK_SIZE = 16000
# The rows per C call. Python handles Ctrl-C only between calls, and one BER can take a millisecond.
_BER_CHUNK_SIZE, _LLR_CHUNK_SIZE = 1024, 1 << 16
_MAX_THREADS = 1024
_C_TYPES = {"d": "double", "f": "float", "b": "int8_t", "h": "int16_t"}
_address_of, _from_buffer = ctypes.addressof, ctypes.c_char.from_buffer


def get_thread_count(threads: int | None) -> int:
    if threads is not None:
        return validate_integer(threads, "threads", 1, _MAX_THREADS)
    if text := os.environ.get("SYMBER_NUM_THREADS", "").strip():
        return validate_integer(int(text) if text.isdecimal() else text, "SYMBER_NUM_THREADS", 1, _MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _build_numpy_kernel(program: Program) -> Kernel:
    function, real = python_target.compile_program(program), np.float32 if program.single else np.float64

    def run(inputs: Inputs, out: NDArray[Any], threads: int | None) -> None:
        columns: list[Any] = []
        for values in inputs:
            columns += [real(values)] if type(values) is float else list(values.view(real).reshape(len(out), -1).T)
        with np.errstate(all="ignore"):
            for start in track_progress(range(0, len(out), _NUMPY_BLOCK_SIZE)):
                block = slice(start, start + _NUMPY_BLOCK_SIZE)
                result = function(*(column[block] if column.ndim else column for column in columns))
                out[block] = (np.rint(result) if out.dtype.kind == "i" else result).reshape(len(result), -1)

    return run


def get_address(array: Any) -> int:
    try:
        return _address_of(_from_buffer(array))
    except TypeError:
        # This also works for read-only arrays, but takes three times as long.
        return int(array.ctypes.data)


class CompiledKernel:
    """A kernel in C. ``function`` takes addresses and floats, then a row count of at most ``chunk_size``."""

    def __init__(self, program: Program, scalars: frozenset[str], dtype: np.dtype[Any], chunk_size: int) -> None:
        entry = c_target.EntryPoint("kernel", program, scalars, _C_TYPES[dtype.char])
        self.function = native.load_function(c_target.print_translation_unit([entry]), entry.name)
        self.chunk_size = chunk_size
        real: Any = ctypes.c_float if program.single else ctypes.c_double
        parameters = [real if name in scalars else ctypes.c_void_p for name in program.parameters]
        self.function.argtypes, self.function.restype = [*parameters, ctypes.c_void_p, ctypes.c_size_t], None
        verify_kernel(_build_numpy_kernel(program), self, program, scalars, dtype)

    def __call__(self, inputs: Inputs, out: NDArray[Any], threads: int | None) -> None:
        if len(out) <= self.chunk_size:
            self.function(*[v if type(v) is float else get_address(v) for v in inputs], get_address(out), len(out))
            return

        def run_chunk(start: int) -> None:
            rows = slice(start, start + self.chunk_size)
            self([values if type(values) is float else values[rows] for values in inputs], out[rows], 1)

        _run_threads(run_chunk, range(0, len(out), self.chunk_size), get_thread_count(threads))


def _run_threads(run_chunk: Callable[[int], None], starts: range, thread_count: int) -> None:
    """Run all chunks. ctypes releases the GIL, and the fixed chunks make the result independent of ``thread_count``."""
    remaining, workers, errors = iter(starts), [], list[BaseException]()

    def run_remaining() -> None:
        try:
            for start in remaining:
                run_chunk(start)
        except BaseException as error:
            errors.append(error)

    try:
        # After the main script has ended, ThreadPoolExecutor always refuses work, but Thread only in some Pythons.
        with suppress(RuntimeError):
            for _ in range(min(thread_count, len(starts)) - 1):
                (worker := threading.Thread(target=run_remaining)).start()
                workers.append(worker)
        # Progress counts the expected number of chunks of this thread.
        for _, start in zip(track_progress(range(-(-len(starts) // thread_count))), remaining, strict=False):
            run_chunk(start)
        run_remaining()
    finally:
        list(remaining)
        for worker in workers:
            worker.join()
    if errors:
        raise errors[0]


@lru_cache(maxsize=256)
def _build_ber_kernel(axis: Axis, exact: bool, per_bit: bool) -> Kernel:
    return CompiledKernel(
        build_ber_program(build_axis_geometry(axis), exact, per_bit), frozenset(), np.dtype(float), _BER_CHUNK_SIZE
    )


def compute_compiled_ber(axis: Axis, snr_db: FloatArray, exact: bool, per_bit: bool, threads: int | None) -> FloatArray:
    count, out = get_thread_count(threads), np.empty((len(snr_db), len(axis.columns) if per_bit else 1))
    if len(out):
        _build_ber_kernel(axis, exact, per_bit)([np.require(snr_db, requirements=["C", "A"])], out, count)
    return out


@lru_cache(maxsize=256)
def build_llr_kernel(
    geometry: Geometry, options: DemapperOptions, compiled: bool, scalar_noise: bool, dtype: np.dtype[Any]
) -> Kernel:
    program, scalars = build_llr_program(geometry, options), {"scale", options.noise} if scalar_noise else {"scale"}
    if not compiled:
        return _build_numpy_kernel(program)
    return CompiledKernel(program, frozenset(scalars), dtype, _LLR_CHUNK_SIZE)
