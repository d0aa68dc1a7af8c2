"""Keeps pickles valid when classes move.

A pickle names each class by its module. The classes that users construct are pickled by their name in ``symber``, so
they may move freely. Any other class needs an entry below if it moves or is renamed. ``tests/released`` has pickles of
every release.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

#: Modules of earlier releases that no longer exist.
_REMOVED_MODULES = """
    algebra.channel.craig algebra.channel.fading algebra.channel.fading_mean algebra.channel.phase algebra.craig
    algebra.fading algebra.fading_mean algebra.functions algebra.galois algebra.indexed algebra.logroot
    algebra.merges algebra.roots.galois algebra.roots.logroot algebra.roots.merges algebra.roots.scaled_roots
    algebra.scaled_roots checking.report fitting.result formula.at_order formula.indexed link.eye
    link.quantizing link.simulation model.classes model.given numeric.curves special.ends special.functions
"""
#: The current location of each class or function, by the name that it had in an earlier release.
_CURRENT_LOCATIONS = {
    "Eye": "analysis.eye.Eye",
    "Quantizer": "analysis.quantization.Quantizer",
    "Simulation": "analysis.simulation.Simulation",
    "Derivation": "derivation.modulation.Derivation",
    "Check": "diagnostics.report.Check",
    "Read": "diagnostics.report.InputInterpretation",
    "Fit": "estimation.result.Fit",
    "Details": "estimation.result.FitDetails",
    "NotConverged": "model.errors.ConvergenceError",
    "NotOnAxes": "model.errors.NotSeparableError",
    "TooSharp": "model.errors.QuadratureLimitError",
    "OutOfReach": "model.errors.UnreachableTargetError",
    "Given": "model.exact_values.ExactValues",
    "PatternClass": "model.pattern_classes.PatternClass",
    "Meeting": "numeric.line.threshold_curves.MergeEvent",
    "Craig": "symbolic.channel.craig.Craig",
    "_Remainder": "symbolic.channel.craig._Remainder",
    "RayleighTail": "symbolic.channel.fading.RayleighTail",
    "Area": "symbolic.channel.fading_mean.Area",
    "FadingMean": "symbolic.channel.fading_mean.FadingMean",
    "GaussianCurve": "symbolic.channel.fading_mean.GaussianCurve",
    "Rate": "symbolic.channel.fading_mean.GaussianCurve",
    "Angle": "symbolic.channel.phase.Angle",
    "PhaseMean": "symbolic.channel.phase.PhaseMean",
    "PhaseTail": "symbolic.channel.phase.PhaseTail",
    "Forms": "symbolic.formula.indexed.Forms",
    "Integral": "symbolic.formula.indexed.Integral",
    "LogSumOver": "symbolic.formula.indexed.LogSumOver",
    "Lookup": "symbolic.formula.indexed.Lookup",
    "MaxOver": "symbolic.formula.indexed.MaxOver",
    "MinOver": "symbolic.formula.indexed.MinOver",
    "Sum": "symbolic.formula.indexed.Sum",
    "SumOver": "symbolic.formula.indexed.SumOver",
    "AtOrder": "symbolic.formula.symbolic_order.AtOrder",
    "Template": "symbolic.formula.symbolic_order.Template",
    "BetaRatio": "symbolic.functions.elementary.BetaRatio",
    "Constant": "symbolic.functions.elementary.Constant",
    "Largest": "symbolic.functions.elementary.Largest",
    "Log2": "symbolic.functions.elementary.Log2",
    "LogOdds": "symbolic.functions.elementary.LogOdds",
    "LogRemainder": "symbolic.functions.elementary.LogRemainder",
    "LogSumExp": "symbolic.functions.elementary.LogSumExp",
    "Magnitude": "symbolic.functions.elementary.Magnitude",
    "Piecewise": "symbolic.functions.elementary.Piecewise",
    "PositivePower": "symbolic.functions.elementary.PositivePower",
    "RealPart": "symbolic.functions.elementary.RealPart",
    "Step": "symbolic.functions.elementary.Step",
    "XLogX": "symbolic.functions.elementary.XLogX",
    "CancellingSum": "symbolic.functions.snr_expression.SnrAdd",
    "WholeSum": "symbolic.functions.snr_expression.SnrAdd",
    "CancellingProduct": "symbolic.functions.snr_expression.SnrMul",
    "WholeProduct": "symbolic.functions.snr_expression.SnrMul",
    "WholePower": "symbolic.functions.snr_expression.SnrPow",
    "whole_power": "symbolic.functions.snr_expression.make_snr_power",
    "Certificate": "symbolic.roots.galois.Certificate",
    "LogRoot": "symbolic.roots.log_root.LogRoot",
    "Merge": "symbolic.roots.merges.Merge",
    "ScaledRoot": "symbolic.roots.scaled_roots.ScaledRoot",
}


def construct_public(name: str, *arguments: Any) -> Any:
    """Call a public constructor. Pickles refer to this function, so it must not move."""
    return getattr(import_module("symber"), name)(*arguments)


def allocate_public(name: str) -> Any:
    """Create an empty instance of a public class, for ``__setstate__``. Pickles refer to this function too."""
    return object.__new__(getattr(import_module("symber"), name))


def _resolve_old_name(name: str) -> Any:
    if name not in _CURRENT_LOCATIONS:
        raise AttributeError(name)
    module, _, attribute = _CURRENT_LOCATIONS[name].rpartition(".")
    return getattr(import_module(f"symber.{module}"), attribute)


def accept_old_names(module_name: str) -> None:
    """Make a module resolve the old names. Their current modules are imported only when a pickle asks for them."""
    vars(sys.modules.setdefault(module_name, ModuleType(module_name)))["__getattr__"] = _resolve_old_name


def register_removed_modules() -> None:
    for name in _REMOVED_MODULES.split():
        accept_old_names(f"symber.{name}")
