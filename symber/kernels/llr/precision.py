"""The floating-point limits of the LLR kernels."""

from collections.abc import Callable
from typing import NamedTuple

from symber.codegen.ir import IrNode, Program

#: A callback that takes a bit index and its LLR.
Output = Callable[[int, IrNode], None]


class FloatLimits(NamedTuple):
    #: exp(±this) and sums of a few hundred such terms are normal numbers.
    exponent_range: float
    #: Terms below exp(−this) times the largest are omitted, which is far inside the documented error bound.
    negligible: float
    #: The product of two numbers below this and a squared distance cannot overflow.
    max_factor: float
    #: Near the largest finite number, with headroom for a sum of a few hundred terms.
    huge: float


_DOUBLE = FloatLimits(680.0, 34.0, 1e140, 1e300)
_SINGLE = FloatLimits(80.0, 13.0, 1e15, 1e36)


def get_limits(program: Program) -> FloatLimits:
    return _SINGLE if program.single else _DOUBLE
