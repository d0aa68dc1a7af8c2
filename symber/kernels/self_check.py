"""Verifies a compiled kernel against the NumPy kernel before use, since a compiler may not round as it claims.

A kernel branches per block of samples, on their SNR, their magnitude and the sign of the scale. So the compiled kernel
gets many short blocks, which together cover every branch. The results do not depend on the branch, so NumPy takes all
blocks of one scale in one call.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symber.codegen.ir import Program
from symber.kernels.llr.precision import get_limits
from symber.model.errors import CompilerError

#: For each of a program's parameters, a contiguous array of its type with a row for each sample, or one float.
Inputs = Sequence[Any]
#: Takes the inputs, the array to fill, and the number of threads.
Kernel = Callable[[Inputs, NDArray[Any], int | None], None]

# Some branches cover little more than one decibel.
_SNRS_DB = np.concatenate([[-20.0, -10.0], np.arange(-4.0, 56.0), np.arange(56.0, 101.0, 4.0)])
# The fast path of exact integers accepts the small scales, and rejects the large ones.
_SCALES = 1.5, -1.5, 40.0, -40.0
# Samples within the constellation, beyond its last point, far outside, and NaN.
_SAMPLES = (-0.83, -0.31, 0.013, 0.43, 0.67), (-1.37, 1.09, 2.1), (0.21, -0.57, 37.0), (0.29, np.nan, -0.7)


def build_probes(program: Program, scalars: frozenset[str]) -> list[list[list[Any]]]:
    """Return the inputs of each block, grouped by scale. The SNRs are assigned to the scales round-robin."""
    if "y" not in program.inputs:
        return [[build_probe(program, scalars, np.append(_SNRS_DB, np.nan), (), 1.0)]]
    # One of the single samples lies close to a point. The last set takes the outlier path.
    sample_sets = *_SAMPLES, *zip(_SAMPLES[0]), (0.29, -100 * get_limits(program).max_factor, -0.7)
    scales, groups = _SCALES if "scale" in program.inputs else (1.0,), []
    for offset, scale in enumerate(scales):
        snrs_db = _SNRS_DB[offset :: len(scales)]
        cases = [(np.full(len(samples), snr_db), samples) for snr_db, samples in product(snrs_db, sample_sets)]
        if not scalars & {"snr_db", "noise_var"}:
            # One sample in a deep fade, among stronger ones.
            cases += [(np.array([_SNRS_DB[0], snr_db, snr_db]), _SAMPLES[0]) for snr_db in snrs_db]
        groups.append([build_probe(program, scalars, snr_db, samples, scale) for snr_db, samples in cases])
    return groups


def build_probe(
    program: Program, scalars: frozenset[str], snr_db: NDArray[Any], samples: ArrayLike, scale: float
) -> list[Any]:
    """Return the inputs of one block. The values of each parameter are repeated to give a row for each SNR."""
    values: dict[str, ArrayLike] = {
        "y": samples,
        "snr_db": snr_db,
        "noise_var": 10 ** (-snr_db / 10),
        "h": (0.9, -0.5, 1.1),
        "apriori": (0.7, -2.1, 0.0, 1.3, -0.2, 4.0, -0.9),
        "scale": scale,
    }
    inputs: list[Any] = []
    for name, row in program.parameters.items():
        rows = np.resize(np.asarray(values[name], _get_real_type(program)), (len(snr_db), len(row)))
        inputs.append(float(rows[0, 0]) if name in scalars else rows)
    return inputs


def _get_real_type(program: Program) -> type[np.floating[Any]]:
    return np.float32 if program.single else np.float64


def _run_kernel(kernel: Kernel, inputs: Inputs, width: int, dtype: np.dtype[Any]) -> NDArray[np.float64]:
    out = np.empty((len(inputs[0]), width), dtype)
    kernel(inputs, out, 1)
    return out.astype(np.float64)


def _join_blocks(blocks: list[list[Any]], real: type[np.floating[Any]]) -> list[NDArray[Any]]:
    """Concatenate the blocks, expanding scalar parameters to a row for each sample."""
    counts = [len(block[0]) for block in blocks]
    return [
        np.repeat(np.array(parts, real), counts) if type(parts[0]) is float else np.concatenate(parts)
        for parts in zip(*blocks, strict=True)
    ]


def _compute_tolerance(reference: Kernel, inputs: Inputs, expected: NDArray[Any], dtype: np.dtype[Any]) -> Any:
    """Return a relative tolerance of the LLRs, plus the effect of rounding the sample, which dominates at high SNR."""
    y, *others = inputs
    relative = 1e-3 if np.float32 in (y.dtype, dtype) else 1e-9
    tolerance = relative * np.abs(expected) + (1 if dtype.kind == "i" else relative)
    # I and Q get different steps, so that the perturbation is not parallel to a decision boundary.
    direction = np.array([1, 0.6], y.dtype)[: y.shape[1]]
    step = 256 * np.finfo(y.dtype).eps * np.maximum(np.abs(y), 1) * direction
    for perturbed in (y - step, y + step):
        tolerance += np.abs(_run_kernel(reference, [perturbed, *others], expected.shape[1], dtype) - expected)
    return tolerance


def verify_kernel(
    reference: Kernel, compiled: Kernel, program: Program, scalars: frozenset[str], dtype: np.dtype[Any]
) -> None:
    """Raise a CompilerError unless both kernels agree, including on NaN."""
    for blocks in build_probes(program, scalars):
        actual = np.concatenate([_run_kernel(compiled, block, program.width, dtype) for block in blocks])
        inputs = _join_blocks(blocks, _get_real_type(program))
        expected = _run_kernel(reference, inputs, program.width, dtype)
        with np.errstate(all="ignore"):
            is_llr = "y" in program.inputs
            tolerance = _compute_tolerance(reference, inputs, expected, dtype) if is_llr else 1e-9 * expected + 1e-300
            is_same = (actual == expected) | (np.isnan(actual) & np.isnan(expected))
            if not (is_same | (np.abs(actual - expected) <= tolerance)).all():
                raise CompilerError('the compiled kernel fails its self-check: check CC, or use backend="numpy"')
