"""A formula of the SNR, evaluated in ball arithmetic at increasing precision until the error bound is small enough."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import acb, ctx

from symber.diagnostics.evaluation.steps import (
    BranchCut,
    FormulaStep,
    UndefinedValueError,
    evaluate_balls,
    evaluate_step,
)
from symber.model.array_types import FloatArray
from symber.symbolic.functions.locking import synchronized

#: The precisions in bits that are tried at every SNR.
LOW_PRECISIONS = (128, 512, 2048)
#: These are tried until the formula underflows. Cardano's formula for 8-PAM needs about 20,000 bits there.
HIGH_PRECISIONS = (8192, 32768)
#: The limit on steps times bits, summed over all evaluations.
MAX_WORK = 500_000_000
#: A formula is compared as long as it is above this value.
MIN_VALUE = 1e-250
# The precision increases until the relative error is below _TARGET_ERROR. At the limit, _MAX_ERROR is accepted.
_TARGET_ERROR, _MAX_ERROR = 1e-12, 1e-6
_UNDERFLOW = 1e-300


class Estimates(NamedTuple):
    """Values with absolute errors. A value is NaN if it is not real, and its error is infinite if it is unknown."""

    values: FloatArray
    errors: FloatArray


def _round_ball(ball: acb) -> tuple[float, float]:
    """Return the real value and its error. A ball that is certainly not real gives NaN, without an error."""
    if not ball.is_finite():
        return math.nan, math.inf
    if ball.abs_upper() < _UNDERFLOW:
        return float(ball.real), 0.0
    if ball.imag.abs_lower() > _TARGET_ERROR * ball.real.abs_upper():
        return math.nan, 0.0
    error = ball.real.rad() + ball.imag.abs_upper()
    if not error <= _MAX_ERROR * ball.real.abs_lower():
        return math.nan, math.inf
    value = float(ball.real)
    return value, float(error) if math.isfinite(value) else 0.0


@synchronized
def estimate_value(enclose: Callable[[], acb], precision: int) -> tuple[float, float]:
    """Run ``enclose`` at a precision in bits, under the lock: FLINT has one precision for all threads."""
    with ctx.workprec(precision):
        try:
            return _round_ball(enclose())
        except UndefinedValueError:
            return math.nan, 0.0


def is_converged(value: float, error: float) -> bool:
    return error == 0 or error <= _TARGET_ERROR * abs(value)


@dataclass(frozen=True)
class CompiledFormula:
    """``steps`` end with the result. The unknown ``variable`` is ``scale`` times the SNR."""

    steps: dict[int, FormulaStep]
    variable: str
    scale: int = 1
    #: The values of the other unknowns.
    parameters: Mapping[str, int] = field(default_factory=dict)
    branch_cuts: Mapping[int, BranchCut] = field(default_factory=dict)

    @property
    def result(self) -> int:
        return max(self.steps)

    def find_dependents(self, barriers: frozenset[int] = frozenset()) -> set[int]:
        """Return the steps that depend on the variable by a path that avoids ``barriers``."""
        dependents: set[int] = set()
        for index, step in self.steps.items():
            is_variable = step == FormulaStep("unknown", text=self.variable)
            if is_variable or (index not in barriers and dependents.intersection(step.operands)):
                dependents.add(index)
        return dependents

    def evaluate_floats(self, snr: FloatArray) -> dict[int, Any]:
        """Compute every step in float64, as a program would, for these values of the variable."""
        unknowns = {**self.parameters, self.variable: self.scale * snr}
        values: dict[int, Any] = {}
        for index, step in self.steps.items():
            values[index] = evaluate_step(step, values, unknowns)
        return values

    def _enclose(self, snr_db: float, is_in_db: bool) -> acb:
        snr = acb(snr_db) if is_in_db else acb(10) ** (acb(snr_db) / 10)
        unknowns = {name: acb(value) for name, value in self.parameters.items()} | {self.variable: self.scale * snr}
        return evaluate_balls(self.steps, unknowns, self.branch_cuts)[self.result]

    def estimate(self, snr_db: FloatArray, is_in_db: bool) -> Estimates:
        """Evaluate at all SNRs, and repeat at the next precision wherever the error bound is too wide."""
        values, errors = np.full(len(snr_db), math.nan), np.full(len(snr_db), math.inf)
        ascending, work = np.argsort(snr_db).tolist(), 0
        schedule = [(index, precision) for precision in LOW_PRECISIONS for index in ascending]
        # The error of an estimated step does not shrink with the precision.
        if all(isinstance(step.operation, str) for step in self.steps.values()):
            schedule += [(index, precision) for index in ascending for precision in HIGH_PRECISIONS]
        for index, precision in schedule:
            if not is_converged(values[index], errors[index]):
                work += precision * len(self.steps)
                if work > MAX_WORK and precision > LOW_PRECISIONS[0]:
                    break
                enclose = partial(self._enclose, float(snr_db[index]), is_in_db)
                values[index], errors[index] = estimate_value(enclose, precision)
            if precision in HIGH_PRECISIONS and abs(values[index]) < MIN_VALUE:
                break
        return Estimates(values, errors)
