"""Detects whether the variable of a formula is in decibels, for text, SymPy expressions and Python functions.

A conversion from decibels is recognised by its values, so it may be written in any way: its logarithm is linear in the
variable, with a slope such as 1/10 or 1/20.
"""

from collections.abc import Callable, Iterable

import numpy as np

from symber.diagnostics.evaluation.compiled_formula import CompiledFormula
from symber.io.keywords import parse_name
from symber.model.array_types import FloatArray

_PROBES = np.array([1.0, 2.0, 5.0])
_CONVERSION_SLOPES = (1 / 10, 1 / 20, -1 / 10, -1 / 20)
# SymPy merges a power of a conversion into it, as in 10^(x/5).
_MERGED_SLOPES = tuple(numerator / 40 for numerator in range(-16, 17) if numerator)
# Far below 0 dB an error rate is c + a·γ^p, with p = 1/2 or 1. It is 1/4 for decibels of an amplitude, and negative
# for an asymptote.
_LOW_SNR_PROBES_DB = np.array([-80.0, -70.0, -60.0, -50.0])
_LOW_SNR_SLOPES = (1 / 40, *_CONVERSION_SLOPES)
_EXACT_TOLERANCE, _LOOSE_TOLERANCE = 1e-9, 0.01


def _has_slope(probes: FloatArray, values: FloatArray, slopes: Iterable[float], tolerance: float) -> bool:
    """Whether log10 |values| is linear in ``probes`` with one of ``slopes``, within a relative tolerance."""
    with np.errstate(all="ignore"):
        actual = np.diff(np.log10(np.abs(values))) / np.diff(probes)
    return any((np.abs(actual / slope - 1) < tolerance).all() for slope in slopes)


def _is_db_name(name: str) -> bool:
    return parse_name(name).unit == "dB"


def detect_decibels(formula: CompiledFormula, name: str) -> bool:
    """Whether the variable reaches the result only through conversions. A mixture with linear uses is an error."""
    values, dependents = formula.evaluate_floats(_PROBES), formula.find_dependents()
    exponentials = [
        index
        for index, step in formula.steps.items()
        if step.operation in ("pow", "exp", "db2pow") and step.operands[-1] in dependents
    ]
    # A name in dB is unambiguous, so a rounded constant, as in exp(0.2303*x), is accepted as a conversion.
    tolerance = _LOOSE_TOLERANCE if _is_db_name(name) else _EXACT_TOLERANCE

    def find_conversions(slopes: Iterable[float]) -> frozenset[int]:
        return frozenset(index for index in exponentials if _has_slope(_PROBES, values[index], slopes, tolerance))

    if not (_is_db_name(name) or find_conversions(_CONVERSION_SLOPES)):
        return False
    if formula.result in formula.find_dependents(find_conversions(_MERGED_SLOPES)):
        raise ValueError(
            f"{name} appears to be in dB, but is used as a linear SNR: write 10^({name}/10) at every use, or rename it"
        )
    return True


def detect_function_decibels(function: Callable[[float], complex], name: str) -> bool:
    """A Python function has no steps, so the conversion is detected from the increments of its value at low SNR."""
    if _is_db_name(name):
        return True
    try:
        values = np.array([function(probe) for probe in _LOW_SNR_PROBES_DB.tolist()])
    except Exception:
        # A function of a linear SNR may reject a negative argument in any way.
        return False
    with np.errstate(all="ignore"):
        return _has_slope(_LOW_SNR_PROBES_DB[1:], np.diff(values), _LOW_SNR_SLOPES, _LOOSE_TOLERANCE)
