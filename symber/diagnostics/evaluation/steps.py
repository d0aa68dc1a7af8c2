"""A formula as a list of steps, each an operation on earlier ones.

Equal steps are stored once. So the cost of evaluation does not grow with the number of uses of a name, and two
languages compute the same value if their results are the same step.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb

from symber.diagnostics.evaluation.operations import OPERATIONS, Operation

# A literal with this many significant digits, such as 0.3333333333333333, is a rounded constant.
_MIN_ROUNDED_DIGITS = 15


class FormulaStep(NamedTuple):
    #: A key of ``OPERATIONS``, an operation itself, "number", "rational", or "unknown" for an undefined name.
    operation: str | Operation
    operands: tuple[int, ...] = ()
    #: The digits of a number, "p/q" of a rational, the name of an unknown, or the index of an element.
    text: str = ""


class BranchCut(Enum):
    """What a step computes if its operands are real and its principal value is not, as for the root of −1."""

    UNDEFINED = "the language returns NaN or raises an error"
    EITHER_SIDE = "the result is the principal value or its conjugate, by the sign of a zero or by the library"
    # The remaining cases raise an error, with their value as the message.
    AMBIGUOUS_CBRT = (
        "cbrt of a negative number is real in NumPy, C and Julia, and complex in SymPy: write nthroot(x, 3) for the "
        "real root, or complex(x)**(1/3) for the principal root"
    )
    AMBIGUOUS_POWER = (
        "in Python, a fractional power of a negative number is complex for a float, and NaN in NumPy: write "
        "complex(x)**y for the principal value"
    )


class UndefinedValueError(ArithmeticError):
    """A real function has an argument outside its domain."""


class AmbiguousBranchError(ValueError):
    """The libraries of a language disagree on the value of a step."""


def _get_operation(step: FormulaStep) -> Operation:
    return OPERATIONS[step.operation] if isinstance(step.operation, str) else step.operation


def _enclose_literal(text: str) -> acb:
    value = Decimal(text).normalize()
    if len(value.as_tuple().digits) < _MIN_ROUNDED_DIGITS or value == value.to_integral_value():
        return acb(arb(text))
    return acb(arb(text) + arb(0, 10.0 ** (value.adjusted() + 1 - _MIN_ROUNDED_DIGITS)))


def _apply_branch_cut(value: acb, branch_cut: BranchCut) -> acb:
    if value.imag.contains(0):
        return value
    if branch_cut is BranchCut.UNDEFINED:
        raise UndefinedValueError
    if branch_cut is BranchCut.EITHER_SIDE:
        return value.union(value.conjugate())
    raise AmbiguousBranchError(branch_cut.value)


def evaluate_balls(
    steps: Mapping[int, FormulaStep], unknowns: Mapping[str, acb], branch_cuts: Mapping[int, BranchCut]
) -> dict[int, acb]:
    """Enclose the value of each step, at FLINT's current precision."""
    values: dict[int, acb] = {}
    for index, step in steps.items():
        if step.operation == "number":
            values[index] = _enclose_literal(step.text)
        elif step.operation == "rational":
            numerator, denominator = step.text.split("/")
            values[index] = acb(int(numerator)) / int(denominator)
        elif step.operation == "unknown":
            values[index] = unknowns[step.text]
        else:
            operands = [values[operand] for operand in step.operands]
            values[index] = _get_operation(step).enclose(*operands)
            if index in branch_cuts and all(operand.imag.is_zero() for operand in operands):
                values[index] = _apply_branch_cut(values[index], branch_cuts[index])
    return values


def evaluate_step(step: FormulaStep, values: Mapping[int, Any], unknowns: Mapping[str, Any]) -> Any:
    """Compute one step in float64 from the ``values`` of earlier ones. An unknown may be an array."""
    if step.operation in ("number", "rational"):
        numerator, _, denominator = step.text.partition("/")
        return np.float64(Decimal(numerator) / Decimal(denominator or 1))
    if step.operation == "unknown":
        return np.asarray(unknowns[step.text], dtype=float)
    with np.errstate(all="ignore"):
        value = np.asarray(_get_operation(step).compute_floats(*(values[operand] for operand in step.operands)))
        # Adding 0 makes an imaginary part of −0 positive, which selects the principal branch.
        return value + 0j if value.imag.any() else value.real


class Steps:
    def __init__(self, max_count: int) -> None:
        self._max_count = max_count
        self._indices: dict[FormulaStep, int] = {}
        self._constants: dict[int, Any] = {}

    def add(self, operation: str | Operation, *operands: int, text: str = "") -> int:
        """Return the index of this step."""
        step = FormulaStep(operation, operands, text)
        if step in self._indices:
            return self._indices[step]
        index = self._indices[step] = len(self._indices)
        if index >= self._max_count:
            raise ValueError(f"a formula is limited to {self._max_count:,} operations, including expanded sums")
        if operation != "unknown" and all(operand in self._constants for operand in operands):
            self._constants[index] = evaluate_step(step, self._constants, {})
        return index

    def add_number(self, value: float) -> int:
        return self.add("number", text=repr(float(value)))

    def get_constant(self, index: int) -> float | None:
        """Return the float64 value of a step, NaN if that is complex, or None if it depends on an unknown."""
        if index not in self._constants:
            return None
        return math.nan if np.iscomplexobj(self._constants[index]) else float(self._constants[index])

    def collect_dependencies(self, result: int) -> dict[int, FormulaStep]:
        """Return the steps on which ``result`` depends, in the order of evaluation, with itself as the last."""
        required = {result}
        for step, index in reversed(self._indices.items()):
            if index in required:
                required.update(step.operands)
        return {index: step for step, index in self._indices.items() if index in required}
