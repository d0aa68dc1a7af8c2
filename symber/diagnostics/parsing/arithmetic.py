"""Operators and library functions, with the semantics of one language.

Steps compute with complex numbers on the principal branch. Where integer or vector operands would give another result,
the text is rejected. Where the language has no complex result, or a different one, ``branch_cuts`` records the step.
"""

import math
from enum import Enum
from typing import NamedTuple

from symber.diagnostics.evaluation.steps import BranchCut, Steps
from symber.diagnostics.parsing.expression_parser import C_NUMBER_TYPES, create_error
from symber.diagnostics.parsing.languages import Language, ParseError, SemanticError
from symber.diagnostics.parsing.library import COMPLEX_MODULES
from symber.diagnostics.parsing.syntax import AstNode
from symber.diagnostics.parsing.tokens import Token, join_tokens
from symber.model.formatting import format_value

_MAX_INT32 = 2**31 - 1
# These functions have a branch cut on the real axis. Libraries disagree on the side that the second group takes.
_PRINCIPAL_ON_CUT = {"sqrt", "pow", "log", "log2", "log10", "log1p", "log_base", "acosh"}
_LIBRARY_DEFINED_ON_CUT = {"asin", "acos", "atanh"}


class NumberType(Enum):
    """The static type of a value. An operation has the first type, in this order, that one of its operands has."""

    #: Its imaginary part may be a zero of either sign, which selects the side of a branch cut in Python and Julia.
    COMPLEX = "complex"
    #: A real value that was just converted, as in ``x + 0j``. Its imaginary part is +0.
    PROMOTED = "promoted"
    REAL = "real"
    UNSIGNED = "unsigned"
    INTEGER = "integer"


_COMPLEX_TYPES, _INTEGER_TYPES = {NumberType.COMPLEX, NumberType.PROMOTED}, {NumberType.UNSIGNED, NumberType.INTEGER}


class TypedValue(NamedTuple):
    step: int
    kind: NumberType = NumberType.REAL
    #: Whether it is a vector of SNRs, such as 0:10.
    is_vector: bool = False


def classify_c_type(c_type: str) -> NumberType:
    """An unknown type is treated as an integer type."""
    words = set(c_type.split())
    if words & {"double", "float"}:
        return NumberType.REAL
    return NumberType.UNSIGNED if words & {"unsigned", "size_t", "uint32_t", "uint64_t"} else NumberType.INTEGER


class Arithmetic:
    """``has_xor`` is true if the language is certain and its ^ is an exclusive or for integers."""

    def __init__(self, steps: Steps, language: Language, has_xor: bool) -> None:
        self._steps, self._language, self._has_xor = steps, language, has_xor
        self.branch_cuts: dict[int, BranchCut] = {}

    def _add_step(self, operation: str, *operands: TypedValue, module: str = "") -> TypedValue:
        """Add a step, and record what this language computes on its branch cut."""
        step = self._steps.add(operation, *(operand.step for operand in operands))
        kinds = {operand.kind for operand in operands}
        is_complex = bool(kinds & _COMPLEX_TYPES) or module == "cmath"
        if self._language is Language.MATLAB:
            if operation == "atanh":
                self.branch_cuts[step] = BranchCut.EITHER_SIDE
        elif self._language is not Language.MATHEMATICS and operation in _PRINCIPAL_ON_CUT | _LIBRARY_DEFINED_ON_CUT:
            if not is_complex and module not in COMPLEX_MODULES:
                is_python_power = operation == "pow" and self._language is Language.PYTHON and not module
                self.branch_cuts[step] = BranchCut.AMBIGUOUS_POWER if is_python_power else BranchCut.UNDEFINED
            elif NumberType.COMPLEX in kinds or operation in _LIBRARY_DEFINED_ON_CUT:
                self.branch_cuts.setdefault(step, BranchCut.EITHER_SIDE)
        kind = NumberType.COMPLEX if is_complex and operation not in ("abs", "real", "imag") else NumberType.REAL
        return TypedValue(step, kind, any(operand.is_vector for operand in operands))

    def add_imaginary(self, coefficient: float) -> TypedValue:
        step = self._steps.add("*", self._steps.add_number(coefficient), self._steps.add("imaginary_unit"))
        return TypedValue(step, NumberType.COMPLEX if coefficient else NumberType.PROMOTED)

    def convert(self, value: TypedValue, c_type: str) -> TypedValue:
        """Convert ``value`` as a C cast or an assignment to a variable of ``c_type`` does."""
        if c_type in ("", "auto"):
            return value
        if not set(c_type.split()) <= C_NUMBER_TYPES:
            raise ParseError(f"a formula cannot contain the type {format_value(c_type)}: write double or int")
        kind = classify_c_type(c_type)
        if value.kind in _COMPLEX_TYPES:
            if kind is not NumberType.REAL or self._language not in (Language.MATLAB, Language.MATHEMATICS):
                raise ParseError(f"a complex value cannot be converted to {c_type}: take its real part or its abs")
        elif kind is not NumberType.REAL and value.kind is NumberType.REAL:
            # A constant is truncated in float64: at higher precision, log(8)/log(2) may fall on either side of 3.
            constant = self._steps.get_constant(value.step)
            if constant is not None and math.isfinite(constant):
                value = value._replace(step=self._steps.add_number(int(constant)), kind=kind)
            else:
                value = value._replace(step=self._steps.add("int", value.step), kind=kind)
        else:
            value = value._replace(kind=kind)
        return self._validate_range(value, f"a value of type {c_type}")

    def _validate_range(self, value: TypedValue, description: str) -> TypedValue:
        """Reject C integers that can wrap around, as any unsigned value that depends on the SNR can."""
        if self._language is Language.C and value.kind in _INTEGER_TYPES:
            constant, is_unsigned = self._steps.get_constant(value.step), value.kind is NumberType.UNSIGNED
            min_value = 0 if is_unsigned else -_MAX_INT32
            if is_unsigned if constant is None else not min_value <= constant <= _MAX_INT32:
                raise SemanticError(f"in C, {description} can overflow the range of its type: compute it with doubles")
        return value

    def apply_unary(self, prefix: str, value: TypedValue, tokens: list[Token]) -> TypedValue:
        if prefix == "√":
            return self._add_step("sqrt", value)
        if prefix == "+":
            return value
        kind = NumberType.COMPLEX if value.kind is NumberType.PROMOTED else value.kind
        step = self._steps.add("negative", value.step)
        return self._validate_range(TypedValue(step, kind, value.is_vector), join_tokens(tokens))

    def apply_binary(self, left: TypedValue, operator: str, right: TypedValue, tokens: list[Token]) -> TypedValue:
        """``tokens`` is the source of the operation, for error messages."""
        kind, text = next(kind for kind in NumberType if kind in (left.kind, right.kind)), join_tokens(tokens[-20:])
        if operator == "^" and self._has_xor and kind in _INTEGER_TYPES:
            power = "**" if self._language is Language.PYTHON else "pow(a, b)"
            raise SemanticError(f"in {self._language.value}, the ^ of {text} is an exclusive or: write {power}")
        if operator == "/" and left.is_vector and right.is_vector:
            raise SemanticError(f"{text} divides two vectors as matrices, which gives a scalar: write ./")
        operation = {"^": "pow", "**": "pow", "//": "/"}.get(operator.lstrip("."), operator.lstrip("."))
        result = self._add_step(operation, left, right)
        if operator == "//" or (operation == "/" and self._language is Language.C and kind in _INTEGER_TYPES):
            self._validate_exact_division(result.step, operator, tokens)
        elif operation == "/" or (operation == "pow" and self._language is Language.C):
            kind = result.kind
        if kind is NumberType.PROMOTED and operation != "+":
            kind = NumberType.COMPLEX
        return self._validate_range(result._replace(kind=kind), text)

    def _validate_exact_division(self, quotient: int, operator: str, tokens: list[Token]) -> None:
        constant = self._steps.get_constant(quotient)
        if constant is not None and constant.is_integer():
            return
        text = join_tokens(tokens)
        if operator == "//":
            raise SemanticError(f"in Python, {text} is a floor division: write / for a quotient, or # for a comment")
        replacement = f"{tokens[0].text}.0{join_tokens(tokens[1:])}" if tokens[0].text.isdigit() else f"1.0*{text}"
        raise SemanticError(f"in C, {text} is an integer division, which truncates: write {replacement}")

    def apply_function(self, operation: str, module: str, arguments: list[TypedValue], call: AstNode) -> TypedValue:
        """Apply a library function. ``module`` is the last component of its prefix, or empty."""
        if operation == "log" and len(arguments) == 2:
            return self._add_log_with_base(arguments, module, call)
        if operation == "complex" and len(arguments) in (1, 2) and self._language is not Language.C:
            return self._build_complex(*arguments)
        if len(arguments) != (2 if operation in ("pow", "nthroot") else 1) or operation == "complex":
            raise create_error(call.tokens)
        if operation == "pow":
            if module and self._language is Language.PYTHON:
                return self._add_step("pow", *arguments, module=module)
            return self.apply_binary(arguments[0], "**", arguments[1], call.tokens)
        if operation == "nthroot":
            if self._steps.get_constant(arguments[1].step) != 3:
                raise create_error(call.tokens, "nthroot is limited to the cube root, so write a power")
            return self._add_step("cbrt", arguments[0])
        (value,) = arguments
        if operation in ("int", "float"):
            return self.convert(value, operation)
        if operation == "array":
            return value
        if call.text == "abs" and self._language is Language.C and value.kind is NumberType.REAL:
            raise SemanticError(f"in C, {join_tokens(call.tokens)} truncates its argument to an integer: write fabs")
        if operation == "cbrt" and (self._language is Language.MATHEMATICS or module in COMPLEX_MODULES):
            return self._add_ambiguous_cbrt(value)
        if operation == "cbrt" and value.kind in _COMPLEX_TYPES:
            raise create_error(call.tokens, "cbrt takes real arguments, so write a power for the principal root")
        result = self._add_step(operation, value, module=module)
        preserves_type = operation in ("abs", "square") and not call.text.endswith(("fabs", "fabsf"))
        return result._replace(kind=value.kind) if preserves_type and value.kind in _INTEGER_TYPES else result

    def _build_complex(self, real: TypedValue, imag: TypedValue | None = None) -> TypedValue:
        if imag is None or self._steps.get_constant(imag.step) == 0:
            return real if real.kind is NumberType.COMPLEX else real._replace(kind=NumberType.PROMOTED)
        return self._add_step("+", real, self._add_step("*", imag, self.add_imaginary(1)))

    def _add_ambiguous_cbrt(self, value: TypedValue) -> TypedValue:
        step = self._steps.add("pow", value.step, self._steps.add("rational", text="1/3"))
        self.branch_cuts[step] = BranchCut.AMBIGUOUS_CBRT
        kind = NumberType.COMPLEX if value.kind in _COMPLEX_TYPES else NumberType.REAL
        return TypedValue(step, kind, value.is_vector)

    def _add_log_with_base(self, arguments: list[TypedValue], module: str, call: AstNode) -> TypedValue:
        """The base is first in Julia and last in Python. In mathematics, a leading number could be either."""
        is_ambiguous = self._language is Language.MATHEMATICS and call.operands[0].kind == "number"
        if is_ambiguous or self._language in (Language.MATLAB, Language.C):
            raise create_error(call.tokens, "write log(x)/log(base)")
        x, base = reversed(arguments) if self._language is Language.JULIA else arguments
        return self._add_step("log_base", x, base, module=module)
