"""The library functions and constants that a formula may use."""

import re

from symber.diagnostics.evaluation.operations import FUNCTIONS

SUPPORTED_SYNTAX = (
    "numbers, names, + - * / ^, pi, Q, erfc, erf, sqrt, cbrt, pow, exp, log, log2, log10, abs, real, imag, and the "
    "trigonometric and hyperbolic functions with their inverses"
)
#: {name: operation}
CONSTANTS = {**dict.fromkeys(("pi", "PI", "M_PI", "π"), "pi"), "M_E": "e"}
#: {name: radicand}
SQUARE_ROOTS = {"M_SQRT2": 2, "M_SQRT1_2": 0.5}
#: The modules whose roots and logarithms return a complex value for a negative real argument.
COMPLEX_MODULES = {"cmath", "emath", "scimath", "sympy", "sp", "mpmath", "mp"}

# These have no entry in FUNCTIONS, or do not take exactly one argument.
_SPECIAL_FORMS = {"pow", "nthroot", "complex", "float", "array"}
_SYNONYMS = {
    "norm.sf": "Q",
    **dict.fromkeys(("norm.cdf", "ndtr"), "normcdf"),
    **dict.fromkeys(("double", "float64", "Float64"), "float"),
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"ar{name}": f"a{name}" for name in ("sinh", "cosh", "tanh")},
    "asarray": "array",
    "ln": "log",
    "fabs": "abs",
    "power": "pow",
    "conjugate": "conj",
    "Complex": "complex",
}
_Q_NAMES = re.compile(r"(?i)q_?(f|fn|fun|func|funct|function)?")
_C_FUNCTIONS = re.compile("erfc?|sqrt|cbrt|exp(m1)?|log(2|10|1p)?|fabs|a?(sin|cos|tan)h?|pow")


def is_single_precision(name: str) -> bool:
    """Whether ``name`` is a single-precision C function, such as ``erfcf``."""
    return name.endswith("f") and bool(_C_FUNCTIONS.fullmatch(name[:-1]))


def get_operation_name(dotted_name: str) -> str | None:
    """Return the operation of a library function in any module, or None if it is unknown."""
    parts = dotted_name.split(".")
    name = parts[-1][:-1] if is_single_precision(parts[-1]) else parts[-1]
    name = _SYNONYMS.get(".".join(parts[-2:])) or _SYNONYMS.get(name, name)
    if _Q_NAMES.fullmatch(name):
        return "Q"
    return name if name in FUNCTIONS or name in _SPECIAL_FORMS else None
