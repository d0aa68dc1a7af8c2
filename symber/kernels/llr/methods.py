"""Selects the method for the LLRs of one axis.

The sample is x, and a point s has the likelihood exp(−g (x − s)²).

| Points | Max-log | Exact, at low gain | Exact, at high gain |
| --- | --- | --- | --- |
| Equally spaced, Gray | ``gray_folding`` | ``polynomial`` | ``gray_folding``; between the two, ``window`` |
| Equally spaced | ``nearest`` | ``polynomial`` | ``window`` |
| Other levels | ``nearest`` | ``log_sum`` | ``nearest`` |
| Unequal priors | ``log_sum`` | ``log_sum`` | ``nearest`` |

``log_sum`` is the slowest, but handles any points and samples. So it also takes two-dimensional constellations,
a-priori LLRs, and each block with an outlier that is out of range for the method in the table.

Each other method makes some case in NumPy at least 1.7 times as fast: folding for Gray 64-PAM at a BER of 1e-3, the
polynomial for natural 16-PAM at 0.1 and the window at 1e-6, and the nearest points for 32 unequal levels at 1e-9.
"""

import math
from collections.abc import Sequence

import numpy as np

from symber.codegen.ir import IrNode, Program, call, clip, gate, minimum, where
from symber.kernels.llr.gray_folding import GrayFoldingDemapper, find_gray_folds, get_min_folding_gain
from symber.kernels.llr.log_sum import LogSumDemapper
from symber.kernels.llr.nearest import NearestPointDemapper, log_prior_range
from symber.kernels.llr.polynomial import PolynomialDemapper
from symber.kernels.llr.precision import Output, get_limits
from symber.kernels.llr.window import emit_window_llrs
from symber.model.axis import Axis
from symber.numeric.line.nearest import get_class_indices

# Up to this M, the polynomial in double precision is faster than folding.
_MAX_CHEAP_POLYNOMIAL_SIZE = 16


def create_log_sum(
    program: Program, axis: Axis, x: IrNode, g: IrNode, apriori: Sequence[IrNode] = ()
) -> LogSumDemapper:
    points, priors = np.array(axis.positions, dtype=float), np.array(axis.priors, dtype=float)
    bits = np.transpose([column.bits for column in axis.columns]).astype(bool)
    return LogSumDemapper(program, points[:, None], priors, bits, [x], g, apriori)


def _list_classes(axis: Axis) -> list[list[int]]:
    return [get_class_indices(axis, bit, value) for bit in range(len(axis.columns)) for value in (0, 1)]


def has_fast_path(program: Program, axis: Axis, exact: bool) -> bool:
    """Return whether a method faster than ``log_sum`` applies."""
    max_range = get_limits(program).exponent_range / 3 if exact else 0
    return all(_list_classes(axis)) and log_prior_range(axis) <= max_range


def is_outlier(program: Program, axis: Axis, x: IrNode, g: IrNode, exact: bool) -> IrNode:
    """Return the condition under which the fast path would overflow."""
    max_value = get_limits(program).max_factor
    bound = where(g > max_value, -1, max_value)
    if exact and axis.is_uniform and len(axis.positions) > 2:
        polynomial = PolynomialDemapper(program, axis.columns)
        bound = where(g < polynomial.max_gain, polynomial.emit_max_sample(g), bound)
    return abs(x) > program.let("max_sample", bound)


def emit_fast_path(program: Program, axis: Axis, x: IrNode, g: IrNode, exact: bool, output: Output) -> None:
    folds = find_gray_folds(axis.columns) if axis.is_uniform else None
    if axis.is_uniform and len(axis.positions) == 2:
        output(0, (4.0 if axis.columns[0].bits[1] else -4.0) * g * x)
    elif not exact and folds:
        GrayFoldingDemapper(program, len(axis.positions), x, g).emit_maxlog(folds, output)
    elif not exact:
        NearestPointDemapper(program, axis, x, g).emit_maxlog(output)
    elif axis.is_uniform:
        _emit_uniform_exact(program, axis, x, g, output)
    else:
        with program.if_chain() as when:
            with when(_is_unscaled_sum_safe(program, axis, x, g)):
                create_log_sum(program, axis, x, g).emit_unscaled(output)
            with when(None):
                NearestPointDemapper(program, axis, x, g).emit_exact(output)


def emit_outlier_path(program: Program, axis: Axis, exact: bool, x: IrNode, g: IrNode, output: Output) -> None:
    """Emit the LLRs for ``x`` and ``g`` after range reduction, which suffices for the max-log fast path."""
    if exact:
        create_log_sum(program, axis, x, g).emit_scaled(output)
    else:
        emit_fast_path(program, axis, x, g, exact, output)


def _is_unscaled_sum_safe(program: Program, axis: Axis, x: IrNode, g: IrNode) -> IrNode:
    limits, points = get_limits(program), np.array(axis.positions, dtype=float)
    classes = [points[indices] for indices in _list_classes(axis)]
    low, high = min(c[0] for c in classes), max(c[-1] for c in classes)
    # The maximum distance from a sample within the constellation to a class.
    max_distance = max(max(c[0] - low, high - c[-1], np.diff(c).max(initial=0) / 2) for c in classes)
    exponent = g * max_distance * (max_distance + 2.0 * abs(x - clip(x, low, high)))
    # The exponents are biased by at least g · max_distance², up to the largest positive exponent.
    exponent = exponent - minimum(g * max_distance**2, limits.exponent_range - math.log(len(points)))
    headroom = limits.exponent_range - limits.negligible - log_prior_range(axis) - math.log(len(points))
    return call("<", exponent, headroom)


def _emit_uniform_exact(program: Program, axis: Axis, x: IrNode, g: IrNode, output: Output) -> None:
    M, folds, polynomial = len(axis.positions), find_gray_folds(axis.columns), PolynomialDemapper(program, axis.columns)
    with program.if_chain() as when:
        if folds and (program.single or M > _MAX_CHEAP_POLYNOMIAL_SIZE):
            with when(g >= get_min_folding_gain(program)):
                GrayFoldingDemapper(program, M, x, g).emit_exact(folds, output)
        elif M <= _MAX_CHEAP_POLYNOMIAL_SIZE:
            with when(polynomial.is_in_range(x, g)):
                polynomial.emit_exact(x, g, output)
        with when(None):
            _emit_mixed_gains(program, axis, x, g, output)


def _emit_mixed_gains(program: Program, axis: Axis, x: IrNode, g: IrNode, output: Output) -> None:
    """Use the polynomial for the low-gain samples of a block, and folding or the window for the others.

    Under fading nearly every block has both kinds, and one deep fade would make the window span all points.
    """
    let, polynomial, folds = program.let, PolynomialDemapper(program, axis.columns), find_gray_folds(axis.columns)
    min_gain = get_min_folding_gain(program)
    # This depends only on the gain, so it stays a scalar if all samples share the gain.
    is_low = let("is_low", gate(g < polynomial.max_gain, 1))
    low_values = [let("low_value", 0) for _ in axis.columns]

    def store_blended(bit: int, value: IrNode) -> None:
        output(bit, where(is_low > 0, low_values[bit], value))

    with program.emit_into(program.branch(is_low < 1).orelse):
        low_x, low_g = let("low_x", where(is_low > 0, x, 0)), let("low_gain", where(is_low > 0, g, 0))
        polynomial.emit_exact(low_x, low_g, lambda bit, value: program.assign(low_values[bit], value))
    # Low-gain samples get a placeholder gain so that the block takes the high-gain branch. Their results are discarded.
    high_g = let("high_gain", where(is_low > 0, max(2 * min_gain, polynomial.max_gain), g))
    has_gap = polynomial.max_gain < min_gain
    with program.if_chain() as when:
        with when(is_low > 0):
            for bit, value in enumerate(low_values):
                output(bit, value)
        if folds:
            with when(high_g >= min_gain if has_gap else None):
                GrayFoldingDemapper(program, len(axis.positions), x, high_g).emit_exact(folds, store_blended)
        if has_gap or not folds:
            with when(None):
                emit_window_llrs(program, axis.columns, x, high_g, store_blended)
