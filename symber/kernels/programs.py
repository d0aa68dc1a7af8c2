"""The kernels for the BER and the thresholds of a modulation."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from symber.codegen.ir import IrNode, Program, as_index, as_node, call, clip, exp, sqrt, where
from symber.kernels.tabulated import TabulatedBit
from symber.model.axis import Axis
from symber.model.geometry import SeparableGeometry
from symber.model.pattern import Pattern
from symber.model.snr import LIMIT_DB, NEPERS_PER_DB
from symber.numeric.line.solver import decides_at_midpoints, get_threshold_curves, has_kernel
from symber.utils.progress import track_progress

StoreCallback = Callable[[IrNode, IrNode], None]

# In single precision, an SNR beyond this is treated as infinite.
_SINGLE_LIMIT_DB = 300.0


def emit_gain(program: Program, energy: float, power: float = 1) -> IrNode:
    """Emit γ^power / energy from the input ``snr_db``."""
    snr_db, limit = program.input("snr_db") * power, _SINGLE_LIMIT_DB if program.single else LIMIT_DB
    gain = exp(clip(snr_db, -limit, limit) * NEPERS_PER_DB) / energy
    return program.let("g", where(snr_db > limit, math.inf, where(snr_db < -limit, 0, gain)))


def _propagate_nan(g: IrNode, value: IrNode) -> IrNode:
    return where(call("==", g, g), value, math.nan)


def store_closed_form_thresholds(
    program: Program, pattern: Pattern, g: IrNode, start: int, store: StoreCallback
) -> None:
    from symber.kernels.closed_form import emit_closed_form_thresholds

    upper = {
        k: program.let(f"real{k}", where(g > end, x, math.nan if end else math.inf))
        for k, (x, end) in emit_closed_form_thresholds(program, pattern, g).items()
    }
    for column, k in enumerate(pattern.threshold_indices, start):
        if k in upper:
            store(as_index(column), upper[k])
        elif 2 * k < pattern.M:
            store(as_index(column), -upper[pattern.M - k])
        else:
            store(as_index(column), as_node(0))


def _emit_midpoint_ber(program: Program, pattern: Pattern, g: IrNode) -> IrNode:
    """Emit the PBER of a uniform PAM pattern whose thresholds are midpoints."""
    coefficients = np.array(pattern.maxlog_coefficients)
    used = np.flatnonzero(coefficients)[::-1]
    root, total = program.let("root_gain", sqrt(g)), program.let("pber", 0)
    with program.loop("i", len(used)) as i:
        tail = call("erfc", program.table("distance", 2 * used + 1)[i] * root)
        program.assign(total, total + program.table("weight", coefficients[used] / (2 * pattern.M))[i] * tail)
    return total


def _list_bits(program: Program, axes: SeparableGeometry) -> list[tuple[Axis, int, IrNode]]:
    """Return (axis, column, gain) for each bit. Square QAM needs only one axis."""
    gains = [emit_gain(program, float(axis.energy)) for axis in axes.distinct_axes]
    return [(axes.components[index], bit, gains[index]) for index, bit in axes.distinct_order]


def _emit_bit_ber(program: Program, axis: Axis, bit: int, g: IrNode, exact: bool) -> IrNode:
    if decides_at_midpoints(axis, bit, exact):
        return _emit_midpoint_ber(program, axis.columns[bit], g)
    if exact and has_kernel(axis, bit):
        from symber.kernels.closed_form import emit_closed_form_ber

        return emit_closed_form_ber(program, axis.columns[bit], g)
    with np.errstate(all="ignore"):
        return TabulatedBit(axis, bit, exact).emit_ber(program, g)


@lru_cache(maxsize=256)
def build_ber_program(axes: SeparableGeometry, exact: bool, per_bit: bool = False) -> Program:
    """Build the BER kernel. With ``per_bit``, it has one column for each bit of an axis."""
    program = Program("ber", ("snr_db",), len(axes.distinct_order) if per_bit else None)
    bits, total = _list_bits(program, axes), program.let("total", 0)
    for column, (axis, bit, g) in track_progress(list(enumerate(bits))):
        value = _emit_bit_ber(program, axis, bit, g, exact)
        if per_bit:
            program.store(column, _propagate_nan(g, value))
        program.assign(total, total + value)
    if not per_bit:
        program.store(0, _propagate_nan(g, total / len(bits)))
    return program.prune()


def _store_threshold(program: Program, axis: Axis, g: IrNode, column: IrNode, x: IrNode) -> None:
    program.store(column, _propagate_nan(g, (x + float(axis.offset)) / math.sqrt(axis.energy)))


@lru_cache(maxsize=256)
def build_thresholds_program(axes: SeparableGeometry, exact: bool) -> Program:
    """Build the kernel with one column for each threshold of each bit."""
    program, start = Program("thresholds", ("snr_db",), 0), 0
    with np.errstate(all="ignore"):
        for axis, bit, g in track_progress(_list_bits(program, axes)):
            store = partial(_store_threshold, program, axis, g)
            if exact and has_kernel(axis, bit):
                store_closed_form_thresholds(program, axis.columns[bit], g, start, store)
            else:
                TabulatedBit(axis, bit, exact).store_thresholds(program, g, start, store)
            start += len(get_threshold_curves(axis, bit, exact).indices)
    program.columns = start
    return program.prune()
