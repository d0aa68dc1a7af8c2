"""The IR of a kernel: elementwise operations on a block of samples.

Loops and branches are uniform over the block, so the same IR suits array languages and a vectorising C compiler.
"""

from __future__ import annotations

import copy
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from symber.codegen.names import NameAllocator
from symber.model.array_types import FloatArray


@dataclass(frozen=True)
class IrNode:
    """An expression. ``value`` is the value of a constant, or the name of a variable or a table."""

    op: str
    args: tuple[IrNode, ...] = ()
    value: Any = None
    is_index: bool = False

    def __add__(self, other: Operand) -> IrNode:
        return _build_arithmetic("+", self, other)

    def __radd__(self, other: Operand) -> IrNode:
        return _build_arithmetic("+", other, self)

    def __sub__(self, other: Operand) -> IrNode:
        return _build_arithmetic("-", self, other)

    def __rsub__(self, other: Operand) -> IrNode:
        return _build_arithmetic("-", other, self)

    def __mul__(self, other: Operand) -> IrNode:
        return _build_arithmetic("*", self, other)

    def __rmul__(self, other: Operand) -> IrNode:
        return _build_arithmetic("*", other, self)

    def __truediv__(self, other: Operand) -> IrNode:
        return call("/", self, other)

    def __rtruediv__(self, other: Operand) -> IrNode:
        return call("/", other, self)

    def __neg__(self) -> IrNode:
        return call("negative", self)

    def __abs__(self) -> IrNode:
        return call("abs", self)

    def __lt__(self, other: Operand) -> IrNode:
        return call("<", self, other)

    def __gt__(self, other: Operand) -> IrNode:
        return call(">", self, other)

    def __ge__(self, other: Operand) -> IrNode:
        return call(">=", self, other)

    def __le__(self, other: Operand) -> IrNode:
        return call(">=", other, self)

    def __and__(self, other: IrNode) -> IrNode:
        return call("&", self, other)

    def __or__(self, other: IrNode) -> IrNode:
        return call("|", self, other)

    def walk(self) -> Iterator[IrNode]:
        yield self
        for argument in self.args:
            yield from argument.walk()


Operand = IrNode | float


def as_node(operand: Operand) -> IrNode:
    return operand if isinstance(operand, IrNode) else IrNode("constant", value=float(operand))


def as_index(operand: IrNode | int) -> IrNode:
    """Convert to a non-negative integer index. A real operand is rounded down and must not be NaN."""
    if isinstance(operand, int):
        return IrNode("constant", value=operand, is_index=True)
    return operand if operand.is_index else IrNode("index", (operand,), is_index=True)


def _is_integer(operand: Operand) -> TypeGuard[IrNode | int]:
    return operand.is_index if isinstance(operand, IrNode) else isinstance(operand, int)


def _build_arithmetic(op: str, left: Operand, right: Operand) -> IrNode:
    identity = 1 if op == "*" else 0
    if op != "-" and left == identity and isinstance(right, IrNode):
        return right
    if right == identity and isinstance(left, IrNode):
        return left
    integers = [operand for operand in (left, right) if _is_integer(operand)]
    if len(integers) == 2:
        return IrNode(op, tuple(map(as_index, integers)), is_index=True)
    if op in "+-" and not isinstance(right, IrNode) and right < 0:
        return call("-" if op == "+" else "+", left, -right)
    return call(op, left, right)


def call(op: str, *operands: Operand) -> IrNode:
    """Apply an operator, ``==``, copysign, cbrt, erfc, expm1, log1p, trisect, log_ratio or a function of this module.

    ``log_ratio`` is ln(a / b) for 0.4 ≤ a / b ≤ 2.5, which C evaluates without range reduction.
    """
    return IrNode(op, tuple(map(as_node, operands)))


def where(condition: IrNode, if_true: Operand, if_false: Operand) -> IrNode:
    return call("where", condition, if_true, if_false)


def gate(condition: IrNode, value: Operand) -> IrNode:
    """Return the finite ``value`` where ``condition`` holds, else 0. Array languages multiply, which is faster."""
    return call("gate", condition, value)


def logical_not(condition: IrNode) -> IrNode:
    """Negate ``condition``. The result is also true where a NaN operand made ``condition`` false."""
    return gate(condition, 1) < 1


def minimum(value: Operand, bound: Operand) -> IrNode:
    """Return the smaller operand, or NaN if ``value`` is NaN."""
    return call("minimum", value, bound)


def maximum(value: Operand, bound: Operand) -> IrNode:
    """Return the larger operand, or NaN if ``value`` is NaN."""
    return call("maximum", value, bound)


def clip(value: IrNode, low: float, high: float) -> IrNode:
    return minimum(maximum(value, low), high)


def sqrt(value: IrNode) -> IrNode:
    """Return the square root. ``value`` must be non-negative, or the result is complex in MATLAB."""
    return call("sqrt", value)


def exp(value: IrNode) -> IrNode:
    """Return the exponential of a value within ±700, or ±80 in single precision."""
    return call("exp", value)


def log(value: IrNode) -> IrNode:
    """Return the logarithm of a positive value that is neither subnormal nor infinite."""
    return call("log", value)


@dataclass(frozen=True)
class Assign:
    target: IrNode
    value: IrNode


@dataclass(frozen=True)
class Store:
    column: IrNode
    value: IrNode


@dataclass(frozen=True)
class Loop:
    """Runs ``body`` for 0 ≤ ``counter`` < the maximum of ``value`` over the block."""

    counter: IrNode
    value: IrNode
    body: list[Statement]


@dataclass(frozen=True)
class Branch:
    """Runs ``body`` if ``value`` is true for all samples of the block, else ``orelse``."""

    value: IrNode
    body: list[Statement]
    orelse: list[Statement]
    #: Allows a target to run ``body`` for all samples, and then ``orelse`` only for those where ``value`` is false.
    #: ``value`` must depend on the sample. Both must store the same columns, and assign no outer variable.
    per_sample: bool = False


@dataclass(frozen=True)
class Guard:
    """The precondition of a fast path: later statements are valid only for samples where ``value`` is true."""

    value: IrNode


Statement = Assign | Store | Loop | Branch | Guard
Case = Callable[[IrNode | None], AbstractContextManager[None]]


def flatten(statements: list[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        yield from flatten(getattr(statement, "body", []) + getattr(statement, "orelse", []))


def get_uses(statement: Statement) -> set[str]:
    """Return the variables and tables that ``statement`` reads, excluding its nested statements."""
    sources = [statement.value, statement.column] if isinstance(statement, Store) else [statement.value]
    return {n.value for source in sources for n in source.walk() if n.op in ("variable", "lookup")}


@dataclass(frozen=True)
class LookupTable:
    name: str

    def __getitem__(self, index: IrNode) -> IrNode:
        return IrNode("lookup", (as_index(index),), self.name)


@dataclass
class Program:
    """A kernel and its builder. ``columns`` is the output width (None for a scalar); ``single`` selects float32."""

    name: str
    inputs: tuple[str, ...]
    columns: int | None
    single: bool = False
    statements: list[Statement] = field(default_factory=list)
    tables: dict[str, FloatArray] = field(default_factory=dict)
    #: A faster program with the same inputs and one ``Guard``. C runs it first, and array languages omit it.
    fast_path: Program | None = None
    names: NameAllocator = field(init=False)

    def __post_init__(self) -> None:
        self.names = NameAllocator([*self.inputs, *self.parameters])

    @property
    def width(self) -> int:
        return 1 if self.columns is None else self.columns

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The inputs grouped by the array that holds them, such as y and y_imag, or apriori_0, apriori_1, …"""
        groups: dict[str, list[str]] = {}
        for name in self.inputs:
            groups.setdefault(re.sub(r"_(imag|[0-9]+)$", "", name), []).append(name)
        return groups

    def input(self, name: str) -> IrNode:
        return IrNode("variable", value=name)

    def let(self, name: str, value: Operand) -> IrNode:
        target = IrNode("variable", value=self.names.allocate(name), is_index=as_node(value).is_index)
        self.assign(target, value)
        return target

    def assign(self, target: IrNode, value: Operand) -> None:
        self.statements.append(Assign(target, as_node(value)))

    def store(self, column: IrNode | int, value: Operand) -> None:
        self.statements.append(Store(as_index(column), as_node(value)))

    def table(self, name: str, values: ArrayLike) -> LookupTable:
        entries = np.asarray(values, dtype=float).ravel()
        existing = next((key for key, table in self.tables.items() if np.array_equal(table, entries)), None)
        key = existing or self.names.allocate(f"{self.name}_{name}".upper())
        self.tables[key] = entries
        return LookupTable(key)

    @contextmanager
    def emit_into(self, body: list[Statement]) -> Iterator[None]:
        outer, self.statements = self.statements, body
        yield
        self.statements = outer

    @contextmanager
    def loop(self, name: str, count: IrNode | int) -> Iterator[IrNode]:
        counter = IrNode("variable", value=self.names.allocate(name), is_index=True)
        self.statements.append(loop := Loop(counter, as_index(count) if isinstance(count, int) else count, []))
        with self.emit_into(loop.body):
            yield counter

    def guard(self, condition: IrNode) -> None:
        self.statements.append(Guard(condition))

    def branch(self, condition: IrNode, per_sample: bool = False) -> Branch:
        self.statements.append(branch := Branch(condition, [], [], per_sample))
        return branch

    @contextmanager
    def if_chain(self) -> Iterator[Case]:
        """Emit an if/elif/else chain, which runs the first case whose condition is true for the whole block::

        with program.if_chain() as when:
            with when(condition): ...
            with when(None): ...
        """

        @contextmanager
        def when(condition: IrNode | None) -> Iterator[None]:
            if condition is None:
                yield
                return
            branch = self.branch(condition)
            self.statements = branch.body
            yield
            self.statements = branch.orelse

        with self.emit_into(self.statements):
            yield when

    def prune(self) -> Program:
        """Return a copy without dead code: the variables and tables that no output depends on."""
        reads = [(statement, get_uses(statement)) for statement in flatten(self.statements)]
        live: set[str] = set()
        live_count = -1
        while len(live) > live_count:
            live_count = len(live)
            for statement, names in reversed(reads):
                if not isinstance(statement, Assign) or statement.target.value in live:
                    live |= names

        def select_live(statements: list[Statement]) -> Iterator[Statement]:
            for s in statements:
                if isinstance(s, Branch):
                    yield replace(s, body=list(select_live(s.body)), orelse=list(select_live(s.orelse)))
                elif isinstance(s, Loop):
                    yield replace(s, body=list(select_live(s.body)))
                elif isinstance(s, Store | Guard) or s.target.value in live:
                    yield s

        result = copy.copy(self)
        result.statements = list(select_live(self.statements))
        result.tables = {name: table for name, table in self.tables.items() if name in live}
        return result

    @property
    def operation_counts(self) -> Counter[str]:
        nodes = (n for statement in flatten(self.statements) for n in statement.value.walk())
        return Counter(n.op for n in nodes if n.args)
