"""Converts a user's formula (text, a SymPy expression or a Python function) to evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from symber.analysis.evaluators.approximation import SnrFunction
from symber.diagnostics.evaluation.compiled_formula import MIN_VALUE, CompiledFormula, Estimates
from symber.diagnostics.evaluation.decibels import detect_decibels
from symber.diagnostics.evaluation.float_function import FloatFunction
from symber.diagnostics.evidence import Evidence
from symber.diagnostics.parsing.formula_parser import parse_formula
from symber.diagnostics.parsing.snr_variable import select_variable
from symber.model.array_types import FloatArray
from symber.model.formatting import format_value

_SNR_DB = np.arange(-40.0, 101)
MIN_VERIFIED_COUNT = 10
# A drop to zero from below this value is an underflow. From above it, the drop is an error of the formula.
_MAX_LAST_VALUE = 1e-50
# A float64 value counts as inaccurate if fewer than three digits are correct.
_FLOAT64_TOLERANCE = 1e-3
#: A threshold may be zero, so its errors are relative to max(THRESHOLD_SCALE, |value|).
THRESHOLD_SCALE = 1.0


class PrecisionReport(NamedTuple):
    """The SNRs at which a formula was evaluated accurately, in dB and in the formula's own SNR type."""

    #: The first and the last SNR of each run of SNRs that are in the evidence.
    verified_db: tuple[tuple[float, float], ...]
    #: The same for the SNRs that are excluded because the error bound is too wide.
    unverified_db: tuple[tuple[float, float], ...]
    #: The SNR from which float64 gives fewer than three correct digits, or None.
    float64_loss_db: float | None


def _find_runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def find_snr_ranges(snr_db: FloatArray, mask: np.ndarray) -> tuple[tuple[float, float], ...]:
    """Return the first and the last SNR of each run of True."""
    return tuple((float(snr_db[start]), float(snr_db[stop - 1])) for start, stop in _find_runs(mask))


@dataclass(frozen=True)
class UserFormula:
    #: Returns NaN where the formula has no real value, or could not be evaluated accurately.
    evaluate: SnrFunction
    estimate: Callable[[FloatArray], Estimates]
    #: The values that a program computes in float64.
    evaluate_float64: SnrFunction
    variable: str
    is_in_db: bool
    #: The name of the result, or empty.
    result: str = ""
    is_python_function: bool = False
    #: For text, the language in which it was read: "mathematics", "MATLAB", "Python", "Julia" or "C".
    language: str | None = None

    @cached_property
    def _estimates(self) -> Estimates:
        return self.estimate(_SNR_DB)

    def _get_range(self, max_db: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the SNRs, values and errors up to ``max_db``, or until the formula underflows."""
        snr_db, values, errors = (array[max_db >= _SNR_DB] for array in (_SNR_DB, *self._estimates))
        is_verified = np.isfinite(errors)
        if is_verified.sum() < MIN_VERIFIED_COUNT:
            raise ValueError(
                f"the formula can be evaluated accurately at {is_verified.sum()} SNRs from −40 to 100 dB, and "
                f"{MIN_VERIFIED_COUNT} are required: it may divide by zero, overflow, or take a root on a branch cut"
            )
        if not (values > MIN_VALUE).any():
            raise ValueError("the formula has no positive value at any SNR from −40 to 100 dB")
        last = np.flatnonzero(is_verified & ~(np.abs(values) <= MIN_VALUE))[-1]
        underflows = last + 1 + np.flatnonzero(is_verified[last + 1 :])
        count = underflows[0] if underflows.size and abs(values[last]) < _MAX_LAST_VALUE else len(values)
        return snr_db[:count], values[:count], errors[:count]

    def build_evidence(self, max_db: float) -> Evidence:
        snr_db, values, errors = self._get_range(max_db)
        is_verified = np.isfinite(errors)
        return Evidence(snr_db[is_verified], values[is_verified], errors[is_verified], is_formula=True)

    def assess_precision(self, max_db: float) -> PrecisionReport:
        return self.assess_estimates(*self._get_range(max_db))

    def assess_estimates(
        self, snr_db: FloatArray, values: FloatArray, errors: FloatArray, min_scale: float = 0.0
    ) -> PrecisionReport:
        is_verified, scales = np.isfinite(errors), np.maximum(np.abs(values), min_scale)
        verified_db, unverified_db = (find_snr_ranges(snr_db, mask) for mask in (is_verified, ~is_verified))
        if self.is_python_function:
            is_accurate = is_verified
        else:
            is_comparable = np.isfinite(values) & (scales > MIN_VALUE)
            snr_db, values, scales = snr_db[is_comparable], values[is_comparable], scales[is_comparable]
            with np.errstate(all="ignore"):
                is_accurate = np.abs(self.evaluate_float64(snr_db) - values) <= _FLOAT64_TOLERANCE * scales
        # A value may be accurate by chance after the loss, so the longest accurate run is used.
        _, stop = max(_find_runs(is_accurate), key=lambda run: run[1] - run[0], default=(0, 0))
        return PrecisionReport(verified_db, unverified_db, float(snr_db[stop]) if stop < len(snr_db) else None)


def _wrap_compiled(formula: CompiledFormula, name: str, result: str = "", language: str | None = None) -> UserFormula:
    is_in_db = detect_decibels(formula, name)
    estimate = partial(formula.estimate, is_in_db=is_in_db)

    def evaluate_float64(snr_db: FloatArray) -> FloatArray:
        return np.asarray(formula.evaluate_floats(snr_db if is_in_db else 10 ** (snr_db / 10))[formula.result])

    return UserFormula(
        lambda snr_db: estimate(snr_db).values, estimate, evaluate_float64, name, is_in_db, result, False, language
    )


def _wrap_function(function: Callable[..., Any], min_scale: float) -> UserFormula:
    wrapper, name = FloatFunction(function, min_scale), getattr(function, "__name__", "")
    return UserFormula(
        wrapper.evaluate, wrapper.estimate, wrapper.evaluate, wrapper.variable, wrapper.is_in_db, name, True
    )


def _wrap_expression(expression: Any, point_count: int, allow_constant: bool) -> UserFormula:
    import sympy as sp

    from symber.diagnostics.evaluation.sympy_compiler import compile_expression

    if not isinstance(expression, sp.Expr):
        raise TypeError(f"formula must be text, a SymPy expression or a function, got {format_value(expression)}")
    if len(symbols := expression.free_symbols) > 1:
        expression = expression.subs({symbol: point_count for symbol in symbols if symbol.name == "M"})
    name = select_variable(sorted(map(str, expression.free_symbols)), allow_constant)
    return _wrap_compiled(compile_expression(expression, name), name)


def load_formula(formula: Any, point_count: int, is_threshold: bool = False) -> UserFormula:
    """Wrap any supported kind of ``formula``. ``point_count`` is the value of M unless the formula defines it."""
    if isinstance(formula, str):
        return _wrap_compiled(*parse_formula(formula, point_count, allow_constant=is_threshold))
    if callable(formula) and not hasattr(formula, "free_symbols"):
        return _wrap_function(formula, THRESHOLD_SCALE if is_threshold else 0.0)
    return _wrap_expression(formula, point_count, allow_constant=is_threshold)
