"""Interprets statements with the semantics of one language, and records the steps of the result.

A name refers to its latest definition in the text. An undefined name is looked up in the library, or else becomes an
unknown. User-defined functions are inlined at each call.
"""

from collections import ChainMap
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

from symber.diagnostics.evaluation.steps import Steps
from symber.diagnostics.parsing import library
from symber.diagnostics.parsing.arithmetic import Arithmetic, NumberType, TypedValue, classify_c_type
from symber.diagnostics.parsing.expression_parser import create_error
from symber.diagnostics.parsing.languages import Language, ParseError, SemanticError
from symber.diagnostics.parsing.library import COMPLEX_MODULES, get_operation_name
from symber.diagnostics.parsing.snr_variable import is_noise_name, is_snr_array_name, is_snr_name
from symber.diagnostics.parsing.syntax import Assignment, AstNode, FunctionDef, Import, Parameter, Return, Statement
from symber.diagnostics.parsing.tokens import quote_tokens
from symber.io.keywords import parse_name

_MAX_EXPRESSIONS = 50_000
_INDEX_HINT = "an index must be a counter, as in snr[i], and a function takes parentheses, as in erfc(sqrt(snr))"


@dataclass
class _Scope:
    #: A string is an alias, as after ``Q = special.erfc`` or an import.
    names: ChainMap[str, "_Binding"] = field(default_factory=ChainMap)
    #: The declared C types.
    types: ChainMap[str, str] = field(default_factory=ChainMap)
    #: Whether it is the scope of a called function, which must not modify its caller's variables.
    is_helper: bool = False


class _Closure(NamedTuple):
    function: FunctionDef
    scope: _Scope


class _Array(NamedTuple):
    """The assigned elements by index. ``covers_all`` if the index is a loop counter, which represents every element."""

    elements: dict[str, TypedValue]
    covers_all: bool


#: An error represents a parameter with an unsupported default, and is raised if the parameter is used.
_Binding = TypedValue | _Closure | _Array | str | SemanticError


class NamedValue(NamedTuple):
    value: TypedValue
    #: The name of the result, or empty.
    name: str


class Interpreter:
    """``point_count`` is the value of M unless the text defines it."""

    def __init__(self, steps: Steps, language: Language, has_xor: bool, point_count: int) -> None:
        self._steps, self._language, self._point_count = steps, language, point_count
        self._arithmetic = Arithmetic(steps, language, has_xor)
        self.branch_cuts = self._arithmetic.branch_cuts
        self._unknowns: set[str] = set()
        self._call_stack: list[FunctionDef] = []
        self._expression_count = 0

    def run_program(self, statements: list[Statement], called_names: Collection[str]) -> NamedValue:
        """Return the value of the last statement that is not a helper function."""
        functions = [node for node in statements if isinstance(node, FunctionDef) and not node.is_anonymous]
        if len({function.name for function in functions}) < len(functions):
            raise SemanticError("the text defines more than one function with the same name: keep one of them")
        scope = _Scope()
        if self._language is not Language.PYTHON:
            scope.names.update({function.name: _Closure(function, scope) for function in functions})
        helpers = [node for node in functions if node.name in called_names or get_operation_name(node.name)]
        candidates = [node for node in statements if _has_value(node) and node not in helpers] or functions
        if not candidates:
            raise ParseError("the text is not a valid formula: write it as in 3/8*erfc(sqrt(2*g/5))")
        last = candidates[-1]
        if last in functions and sum(function in candidates for function in functions) > 1:
            raise ParseError("the text defines more than one function: keep that of the error rate and those it calls")
        results = {id(statement): self._execute(statement, scope) for statement in statements}
        binding = scope.names[last.name] if isinstance(last, FunctionDef | Assignment) else None
        if isinstance(binding, _Closure):
            return self._call_main(binding)
        return results[id(last)] or NamedValue(self._evaluate_name(last.name, scope), last.name)  # type: ignore[union-attr]

    # Statements

    def _execute(self, statement: Statement, scope: _Scope) -> NamedValue | None:
        if isinstance(statement, Import):
            scope.names[statement.name] = statement.origin
        elif isinstance(statement, FunctionDef):
            # MATLAB's @(x) captures the current values. Python and Julia look names up at each call.
            captures_values = self._language is Language.MATLAB and statement.is_anonymous
            closure_scope = _Scope(ChainMap(dict(scope.names))) if captures_values else scope
            scope.names[statement.name] = _Closure(statement, closure_scope)
        elif isinstance(statement, Return):
            name = statement.value.text if statement.value.kind in ("name", "element") else ""
            return NamedValue(self._evaluate(statement.value, scope), name)
        else:
            return self._assign(statement, scope)
        return None

    def _assign(self, statement: Assignment, scope: _Scope) -> NamedValue | None:
        name, node = statement.name, statement.value
        is_global = self._language is Language.C and not statement.c_type and name not in scope.names.maps[0]
        if scope.is_helper and (statement.indices or is_global):
            raise SemanticError(f"a called function must not modify {name}, which its caller may share")
        if statement.c_type:
            scope.types[name] = statement.c_type
        if node is None:
            scope.names[name] = self._add_unknown(name, statement.c_type)
            return None
        if node.kind == "name" and not statement.indices and (function := self._resolve_function(node.text, scope)):
            scope.names[name] = function
            return None
        value = self._evaluate_range(name, node) if node.kind == "range" else self._evaluate(node, scope)
        value = self._arithmetic.convert(value, scope.types.get(name, ""))
        if scope.types.get(name) == "auto":
            scope.types[name] = "double" if value.kind is NumberType.REAL else "int"
        if all(index.kind == "colon" for index in statement.indices):
            scope.names[name] = value
        else:
            key, is_literal = self._evaluate_index(statement.indices, scope)
            array = scope.names.get(name)
            # p(i) may alias p(j) or p(1). Only literal indices are known to differ.
            retained = array.elements if is_literal and isinstance(array, _Array) and not array.covers_all else {}
            scope.names[name] = _Array({**retained, key: value}, not is_literal)
        return NamedValue(value, name)

    def _evaluate_range(self, name: str, node: AstNode) -> TypedValue:
        """Return an unknown for a name that runs over a range."""
        kind = NumberType.INTEGER if node.text in ("range", "arange") else NumberType.REAL
        is_vector = self._language is not Language.PYTHON and name != "M"
        return self._add_unknown(name)._replace(kind=kind, is_vector=is_vector)

    # Arrays. A formula is evaluated at one SNR at a time, so an element is the array's formula, tagged with its index.

    def _evaluate_index(self, indices: tuple[AstNode, ...], scope: _Scope) -> tuple[str, bool]:
        """Return a key that is equal for equal indices, and whether the index is one literal, as in p[0]."""
        for index in indices:
            if not _is_counter(index):
                raise create_error(index.tokens, _INDEX_HINT)
        steps = [":" if index.kind == "colon" else self._evaluate(index, scope).step for index in indices]
        return str(steps), [index.kind for index in indices] == ["number"]

    def _evaluate_element(self, node: AstNode, scope: _Scope) -> TypedValue:
        is_unknown = node.text not in scope.names and not is_snr_array_name(node.text)
        if is_unknown and (get_operation_name(node.text.lower()) or any(is_snr_name(i.text) for i in node.operands)):
            raise create_error(node.tokens, _INDEX_HINT)
        if all(index.kind == "colon" for index in node.operands):
            return self._evaluate_name(node.text, scope)
        key, _ = self._evaluate_index(node.operands, scope)
        array = scope.names.get(node.text)
        if isinstance(array, _Array):
            if key not in array.elements:
                raise ParseError(f"{node.text} is used with two indices, but a formula takes one SNR at a time")
            return array.elements[key]
        value = self._evaluate_name(node.text, scope)
        if self._steps.get_constant(value.step) is not None:
            return value
        return TypedValue(self._steps.add("element", value.step, text=key), value.kind)

    # Names

    def _add_unknown(self, name: str, c_type: str = "") -> TypedValue:
        if name.rpartition(".")[2] == "M":
            return TypedValue(self._steps.add_number(self._point_count), classify_c_type(c_type or "int"))
        self._unknowns.add(name)
        return TypedValue(self._steps.add("unknown", text=name), classify_c_type(c_type or "double"))

    def _resolve_name(self, name: str, scope: _Scope) -> _Binding:
        """Return the binding of ``name`` in the text, or else its qualified name in the library."""
        if name in scope.names:
            return scope.names[name]
        head, _, rest = name.partition(".")
        if head == "self" and isinstance(scope.names.get(rest), _Closure):
            return scope.names[rest]
        module = scope.names.get(head)
        return f"{module}.{rest}" if isinstance(module, str) else name

    def _resolve_function(self, name: str, scope: _Scope) -> _Closure | str | None:
        binding = self._resolve_name(name, scope)
        # The method of a variable, as in x.log(2), is not a library function.
        is_method = isinstance(scope.names.get(name.partition(".")[0]), TypedValue | _Array)
        if isinstance(binding, str):
            return binding if get_operation_name(binding) and not is_method else None
        return binding if isinstance(binding, _Closure) else None

    def _evaluate_name(self, name: str, scope: _Scope) -> TypedValue:
        binding = self._resolve_name(name, scope)
        if isinstance(binding, TypedValue):
            return binding
        if isinstance(binding, SemanticError):
            raise binding
        if isinstance(binding, _Closure):
            raise ParseError(f"the function {name} is used without arguments")
        if isinstance(binding, _Array):
            if not binding.covers_all:
                raise SemanticError(f"only some elements of {name} are assigned, but a formula takes one SNR at a time")
            return next(iter(binding.elements.values()))
        module, _, last = binding.rpartition(".")
        if module and last in ("e", "E"):
            return TypedValue(self._steps.add("e"))
        if last in library.CONSTANTS:
            return TypedValue(self._steps.add(library.CONSTANTS[last]))
        if last in library.SQUARE_ROOTS:
            return TypedValue(self._steps.add("sqrt", self._steps.add_number(library.SQUARE_ROOTS[last])))
        if binding == "im" and self._language is Language.JULIA:
            return self._arithmetic.add_imaginary(1)
        return self._add_unknown(binding)

    # Expressions

    def _evaluate(self, node: AstNode, scope: _Scope) -> TypedValue:
        self._expression_count += 1
        if self._expression_count > _MAX_EXPRESSIONS:
            raise SemanticError(f"a formula is limited to {_MAX_EXPRESSIONS:,} terms after its functions are inlined")
        match node.kind:
            case "number":
                kind = NumberType.INTEGER if node.text.isdigit() else NumberType.REAL
                return TypedValue(self._steps.add_number(float(node.text)), kind)
            case "imag":
                return self._arithmetic.add_imaginary(float(node.text))
            case "name":
                return self._evaluate_name(node.text, scope)
            case "element":
                return self._evaluate_element(node, scope)
            case "call":
                return self._evaluate_call(node, scope)
            case "cast":
                return self._arithmetic.convert(self._evaluate(node.operands[0], scope), node.text)
            case "prefix":
                return self._arithmetic.apply_unary(node.text, self._evaluate(node.operands[0], scope), node.tokens)
            case "chain":
                return self._evaluate_chain(node, scope)
        raise create_error(node.tokens)

    def _evaluate_chain(self, node: AstNode, scope: _Scope) -> TypedValue:
        first, *links = node.operands
        value, tokens = self._evaluate(first, scope), list(first.tokens)
        for link in links:
            unknown_count = len(self._unknowns)
            right = self._evaluate(link.operands[0], scope)
            if link.text == "%":
                # Before an undefined name, as in "% theory", it can only be a MATLAB comment.
                error = ParseError if len(self._unknowns) > unknown_count else SemanticError
                operand = quote_tokens(link.operands[0].tokens)
                raise error(f"% before {operand} may be an operator or a comment: remove it")
            tokens += link.tokens
            value = self._arithmetic.apply_binary(value, link.text, right, tokens)
        return value

    def _evaluate_call(self, node: AstNode, scope: _Scope) -> TypedValue:
        function = self._resolve_function(node.text, scope)
        if function is None:
            return self._evaluate_matlab_element(node, scope)
        arguments = [self._evaluate(argument, scope) for argument in node.operands]
        if isinstance(function, _Closure):
            return self._call_helper(function, arguments, node)
        operation = str(get_operation_name(function))
        return self._arithmetic.apply_function(operation, _get_module(function, scope), arguments, node)

    def _evaluate_matlab_element(self, node: AstNode, scope: _Scope) -> TypedValue:
        """Evaluate MATLAB's snr(i), which parses as a call. It needs a defined or SNR-like name and atomic indices."""
        binding = self._resolve_name(node.text, scope)
        is_atomic = bool(node.operands) and all(index.kind in ("name", "number", "colon") for index in node.operands)
        has_snr_argument = is_atomic and is_snr_name(node.operands[0].text)
        if isinstance(binding, str):
            is_array = binding in self._unknowns or is_snr_array_name(binding)
            if not (is_array and is_atomic) or has_snr_argument:
                raise ParseError(f"the function {node.text} is unknown: define it, or use {library.SUPPORTED_SYNTAX}")
        is_constant = isinstance(binding, TypedValue) and self._steps.get_constant(binding.step) is not None
        if not is_atomic or (is_constant and has_snr_argument):
            raise create_error(node.tokens, f"{node.text} is not a function, so write a * for each product")
        return self._evaluate_element(node, scope)

    # Functions

    def _call_helper(self, closure: _Closure, arguments: list[TypedValue], call: AstNode) -> TypedValue:
        function = closure.function
        defaults = [parameter.default for parameter in function.parameters[len(arguments) :]]
        if len(arguments) > len(function.parameters) or None in defaults:
            raise create_error(call.tokens, f"{call.text} is defined with a different number of parameters")
        if function in self._call_stack:
            raise ParseError(f"the function {call.text} calls itself")
        scope = self._create_scope(closure, is_helper=True)
        for parameter, value in zip_longest(function.parameters, arguments):
            scope.names[parameter.name] = (
                self._arithmetic.convert(value, parameter.c_type) if value else self._evaluate_default(parameter, scope)
            )
        return self._run_function(function, scope).value

    def _evaluate_default(self, parameter: Parameter, scope: _Scope) -> TypedValue | SemanticError:
        if parameter.default is None or parameter.default.kind == "unsupported":
            return SemanticError(f"the default of {parameter.name} must be a number: assign it in the function body")
        return self._arithmetic.convert(self._evaluate(parameter.default, scope), parameter.c_type)

    def _create_scope(self, closure: _Closure, is_helper: bool) -> _Scope:
        types = {parameter.name: parameter.c_type for parameter in closure.function.parameters}
        names = closure.scope.names
        if self._language is Language.MATLAB and not closure.function.is_anonymous:
            # A MATLAB function cannot see a script's variables. They only supply names that would be undefined.
            names = ChainMap({name: binding for name, binding in names.items() if name != "pi"})
        return _Scope(names.new_child(), closure.scope.types.new_child(types), is_helper)

    def _call_main(self, closure: _Closure) -> NamedValue:
        """Run the function that nothing calls. Besides the SNR, a parameter takes its default or its name's value."""
        scope, parameters = self._create_scope(closure, is_helper=False), closure.function.parameters
        candidates = [parameter for parameter in parameters if parameter.name != "M"]
        has_named_snr = any(is_snr_name(parameter.name) for parameter in parameters)
        for parameter in parameters:
            name, outer = parameter.name, closure.scope.names.get(parameter.name)
            is_snr = is_snr_name(name) or (candidates == [parameter] and not is_noise_name(name))
            may_be_snr = is_snr or (not has_named_snr and [parameter] == candidates[:1])
            if parameter.default and name != "M" and not may_be_snr:
                value = self._evaluate_default(parameter, scope)
            elif isinstance(outer, TypedValue) and not is_snr and not parameter.default:
                value = self._arithmetic.convert(outer, parameter.c_type)
            else:
                value = self._add_unknown(name, parameter.c_type)
            scope.names[name] = value
            if parameter.c_type and isinstance(value, TypedValue):
                # Reduce an array or pointer type to the type of its elements.
                scope.types[name] = "double" if value.kind is NumberType.REAL else "int"
        result = self._run_function(closure.function, scope)
        return result if parse_name(result.name).role in ("ber", "ser") else result._replace(name=closure.function.name)

    def _run_function(self, function: FunctionDef, scope: _Scope) -> NamedValue:
        self._call_stack.append(function)
        results = [result for statement in function.body if (result := self._execute(statement, scope))]
        self._call_stack.pop()
        if function.outputs:
            # A caller gets the first output.
            name = function.outputs[0]
            if name not in scope.names.maps[0]:
                raise ParseError(f"the function {function.name} never assigns its output {name}")
            return NamedValue(self._evaluate_name(name, scope), name)
        if not results:
            raise ParseError(f"the function {function.name} has no result")
        # Julia returns the last value of a body, and a void function of C writes its result to an array.
        needs_return = not function.is_anonymous and self._language is not Language.JULIA and function.c_type != "void"
        if needs_return and not any(isinstance(line, Return) and line.has_return for line in function.body):
            raise ParseError(f"the function {function.name} returns nothing: end it with a return statement")
        value, name = results[-1]
        return NamedValue(self._arithmetic.convert(value, function.c_type.replace("void", "")), name)


def _get_module(function: str, scope: _Scope) -> str:
    """Return the last component of a function's module prefix. ``from cmath import *`` gives a bare name one."""
    star_import = scope.names.get("*")
    if "." not in function and isinstance(star_import, str) and COMPLEX_MODULES & {*star_import.split(".")}:
        function = star_import
    return function.rpartition(".")[0].rpartition(".")[2]


def _is_counter(index: AstNode) -> bool:
    """Whether an index is a colon, or a sum of names and integers, as in ``i - 1``."""
    if index.kind in ("chain", "link", "prefix"):
        return index.text in ("", "+", "-") and all(map(_is_counter, index.operands))
    return index.kind in ("colon", "name") or (index.kind == "number" and index.text.isdigit())


def _has_value(statement: Statement) -> bool:
    if isinstance(statement, Assignment):
        return statement.value is not None and statement.value.kind != "range"
    return not isinstance(statement, Import)
