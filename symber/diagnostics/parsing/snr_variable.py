"""Identifies the SNR among the unknowns of a formula."""

import re
from collections.abc import Mapping

import numpy as np

from symber.diagnostics.evaluation.compiled_formula import CompiledFormula
from symber.diagnostics.evaluation.steps import BranchCut, FormulaStep
from symber.diagnostics.parsing.languages import ParseError, SemanticError
from symber.io.keywords import SNRS, parse_name, split_words

_MAX_EXPONENT = 1000
_ENERGY, _DENSITY = re.compile(r"(?i)e_?[bs]"), re.compile(r"(?i)n_?[0o]")
# The value of N0 in a formula of Eb and N0. It is not 1, so that a dependence on more than their ratio is detected.
_PROBE_DENSITY = 3


def is_snr_name(name: str) -> bool:
    return parse_name(name).role in SNRS or bool({"db", "gamma", "γ"} & {*split_words(name)})


def is_snr_array_name(name: str) -> bool:
    """Exclude the gamma function, and conversions such as ``db2lin``."""
    words = split_words(name)
    is_conversion = "2" in words[1:-1] or bool({"to", "from"} & {*words})
    return is_snr_name(name) and name != "gamma" and not is_conversion


def is_noise_name(name: str) -> bool:
    return not is_snr_name(name) and bool(_DENSITY.fullmatch(name) or {"sigma", "noise"} & {*split_words(name)})


def _suggest_definition(name: str) -> str:
    """Return a likely definition of ``name``. Noise parameters assume unit symbol energy."""
    words = split_words(name)
    if name in ("k", "m", "bps") or "bits" in words:
        return "log2(M)"
    if not is_noise_name(name):
        return "…"
    if {"2", "sq", "var", "variance"} & {*words}:
        return "1/(2*snr)"
    return "sqrt(1/(2*snr))" if {"sigma", "std"} & {*words} else "1/snr"


def select_variable(names: list[str], allow_constant: bool = False) -> str:
    """Return the name of the SNR (empty for a constant), or raise an error that suggests definitions for the others."""
    if not (names or allow_constant):
        raise ParseError("a formula needs one variable, the SNR, got none")
    variable = max(names, key=lambda name: (is_snr_name(name), len(name)), default="")
    if others := [name for name in names if name != variable]:
        example = _suggest_definition(others[0]).replace("snr", variable)
        raise ParseError(
            f"a formula needs one variable, the SNR, got {', '.join(names)}: define each other name before "
            f"it, as in '{others[0]} = {example}; <formula>'"
        )
    if is_noise_name(variable):
        raise ParseError(
            f"{variable} is a noise parameter and not an SNR: define it before the formula, as in "
            f"'{variable} = {_suggest_definition(variable)}; <formula>'"
        )
    return variable


def _validate_indices(formula: CompiledFormula) -> None:
    """Require all paths from the variable to the result to use the same index, or none."""
    keys: dict[int, set[str]] = {}
    for index, step in formula.steps.items():
        if step == FormulaStep("unknown", text=formula.variable):
            keys[index] = {""}
        else:
            inherited = {key for operand in step.operands for key in keys[operand]}
            keys[index] = {key or step.text for key in inherited} if step.operation == "element" else inherited
    if len(keys[formula.result]) > 1:
        raise ParseError(f"{formula.variable} is used with two indices, but a formula takes one SNR at a time")


def _validate_exponents(formula: CompiledFormula) -> None:
    values, dependents = formula.evaluate_floats(np.ones(1)), formula.find_dependents()
    exponents = {step.operands[1] for step in formula.steps.values() if step.operation == "pow"} - dependents
    if any(not np.abs(values[exponent]) <= _MAX_EXPONENT for exponent in exponents):
        raise SemanticError(f"the magnitude of a constant exponent is limited to {_MAX_EXPONENT:,}")


def bind_variable(
    steps: dict[int, FormulaStep], branch_cuts: Mapping[int, BranchCut], allow_constant: bool = False
) -> tuple[CompiledFormula, str]:
    """Return the steps as a formula of their SNR, and the name of that SNR."""
    names = sorted(step.text for step in steps.values() if step.operation == "unknown")
    if len(names) == 2 and _ENERGY.fullmatch(names[0]) and _DENSITY.fullmatch(names[1]):
        formula = CompiledFormula(steps, names[0], _PROBE_DENSITY, {names[1]: _PROBE_DENSITY}, branch_cuts)
    else:
        formula = CompiledFormula(steps, select_variable(names, allow_constant), branch_cuts=branch_cuts)
    _validate_indices(formula)
    _validate_exponents(formula)
    return formula, "/".join(names)
