"""Prints the statements of a kernel as C loops over one block of samples.

Consecutive statements that depend on the sample share a loop, which the compiler vectorises. A value that is live
across loops is spilled to a row of a pool on the stack. Table lookups and stores to wide rows get separate loops,
because GCC does not vectorise a loop that contains one.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from symber.codegen.ir import Assign, Branch, Guard, IrNode, Loop, Program, Statement, Store, flatten, get_uses
from symber.codegen.printer import Syntax, indent


def create_syntax(single: bool) -> Syntax:
    f = "f" if single else ""
    functions = {
        **{name: f"sb_{name}{f}({{}})" for name in ("cbrt", "exp", "expm1", "log", "log1p", "erfc", "trisect")},
        **{name: f"sb_{name}{f}({{}}, {{}})" for name in ("minimum", "maximum", "log_ratio")},
        "abs": f"fabs{f}({{}})",
        "sqrt": f"sqrt{f}({{}})",
        "copysign": f"copysign{f}({{}}, {{}})",
        "where": f"sb_where{f}({{}}, {{}}, {{}})",
        "gate": f"sb_where{f}({{}}, {{}}, 0.0{f})",
        "index": "(int)({})",
        "lookup": "{}[{}]",
    }
    return Syntax(functions, operators={}, nan="NAN", inf="INFINITY", suffix=f)


_LANE_LOOP = "for (int lane = 0; lane < count; ++lane)"
_MAX_VECTOR_STORE_WIDTH = 4


@dataclass
class _Pass:
    """Scalars, then a loop of lookups, then a loop of arithmetic."""

    scalars: list[Assign] = field(default_factory=list)
    lookups: list[Assign] = field(default_factory=list)
    work: list[Assign | Store] = field(default_factory=list)


@dataclass
class _ControlFlow:
    statement: Loop | Branch | Guard
    plans: list[list["_Pass | _ControlFlow"]]


class BlockBody:
    """The C ``lines`` for one block. ``scalars`` are the parameters that all samples share, ``output`` the C type."""

    def __init__(self, program: Program, scalars: frozenset[str], output: str) -> None:
        self._width, self._output, self._syntax = program.width, output, create_syntax(program.single)
        self._real = "float" if program.single else "double"
        # For each C type, the current and the peak number of pool rows in use.
        self._rows, self._peak_rows = Counter[str](), Counter[str]()
        self._allocate = program.names.fork().allocate
        # The C expression of each variable that is an array element.
        self._references = {
            name: f"{array}[lane]" if len(row) == 1 else f"{array}[{len(row)} * lane + {n}]"
            for array, row in program.parameters.items()
            for n, name in enumerate(row)
            if array not in scalars
        }
        self._varying = set(self._references)
        assignments = [s for s in flatten(program.statements) if isinstance(s, Assign)]
        reads = [(s.target.value, get_uses(s)) for s in assignments]
        while dependent := {name for name, sources in reads if sources & self._varying} - self._varying:
            self._varying |= dependent
        self._defined: set[str] = set()
        self._loops_by_name: dict[str, set[int]] = defaultdict(set)
        plan = self._schedule(program.statements)
        self._spilled = {name for name in self._defined & self._varying if len(self._loops_by_name[name]) > 1}
        self._references |= {name: f"{name}[lane]" for name in self._spilled}
        self._declared: set[str] = set()
        self._bounds: dict[float, str] = {}
        lines = list(self._print_plan(plan))
        bounds = {name: self._syntax.format_number(value) for value, name in self._bounds.items()}
        self.lines = [f"const {self._real} {name} = sb_opaque{self._syntax.suffix}({v});" for name, v in bounds.items()]
        self.lines += [f"{ctype} {ctype}_pool[{rows}][SB_BLOCK];" for ctype, rows in self._peak_rows.items()] + lines
        #: The stack usage of the arrays per sample, in bytes.
        self.lane_bytes = sum((8 if ctype == "double" else 4) * rows for ctype, rows in self._peak_rows.items())
        if output == "int8_t":
            self._pack_bytes()

    def _pack_bytes(self) -> None:
        """Buffer the bytes of each column and store them as words, because compilers vectorise no byte stride.

        They do vectorise a stride of three words, so a row of six bytes is stored as three 16-bit words.
        """
        word_size = 2 if self._width == 6 else 4
        words = math.ceil(self._width / word_size)
        self.lane_bytes += 4 * (self._width + words)
        self.lines[:0] = f"uint32_t bytes[{self._width}][SB_BLOCK];", f"uint{8 * word_size}_t words[{words}][SB_BLOCK];"
        packs, copies = [], []
        for word, first in enumerate(range(0, self._width, word_size)):
            size = min(word_size, self._width - first)
            shifted = [f"(bytes[{first + n}][lane] ^ zero) << sb_shift({n}, {word_size})" for n in range(size)]
            packs.append(f"words[{word}][lane] = (uint{8 * word_size}_t)({' ^ '.join(shifted)});")
            copies.append(f"memcpy(out + lane * {self._width} + {first}, &words[{word}][lane], {size});")
        self.lines.append(f"const uint32_t zero = sb_byte{self._syntax.suffix}(0);")
        for body in (packs, copies):
            self.lines += [_LANE_LOOP + " {", *indent(body), "}"]

    def _record_uses(self, loop: object, statement: Statement) -> None:
        targets = {statement.target.value} if isinstance(statement, Assign) else set()
        self._defined |= targets
        for name in get_uses(statement) | targets:
            self._loops_by_name[name].add(id(loop))

    def _create_temporary(self, value: IrNode) -> Assign:
        target = IrNode("variable", value=self._allocate("temp"))
        self._varying.add(target.value)
        return Assign(target, value)

    def _hoist_lookups(self, value: IrNode, lookups: list[Assign]) -> IrNode:
        if value.op == "lookup" and any(n.value in self._varying for n in value.walk() if n.op == "variable"):
            lookups.append(self._create_temporary(value))
            return lookups[-1].target
        return replace(value, args=tuple(self._hoist_lookups(argument, lookups) for argument in value.args))

    def _schedule(self, statements: list[Statement]) -> list[_Pass | _ControlFlow]:
        current, stores = _Pass(), _Pass()
        plan: list[_Pass | _ControlFlow] = [current]
        for s in statements:
            if isinstance(s, Loop | Branch | Guard):
                self._record_uses(s, s)
                control = _ControlFlow(s, [self._schedule(getattr(s, part, [])) for part in ("body", "orelse")])
                plan += [control, current := _Pass()]
            elif isinstance(s, Assign) and s.target.value not in self._varying:
                if s.target.value in self._defined:
                    plan.append(current := _Pass())
                self._record_uses(current, s)
                current.scalars.append(s)
            else:
                lookups: list[Assign] = []
                work = replace(s, value=self._hoist_lookups(s.value, lookups))
                pending = {w.target.value for w in current.work if isinstance(w, Assign)}
                if any(get_uses(lookup) & pending for lookup in lookups):
                    plan.append(current := _Pass())
                if isinstance(work, Store) and self._width > _MAX_VECTOR_STORE_WIDTH and self._output != "int8_t":
                    temporary = self._create_temporary(work.value)
                    stores.work.append(Store(work.column, temporary.target))
                    self._record_uses(stores, stores.work[-1])
                    work = temporary
                for lookup in lookups:
                    self._record_uses(current.lookups, lookup)
                self._record_uses(current.work, work)
                current.lookups += lookups
                current.work.append(work)
        return [*plan, stores]

    def _format(self, node: IrNode) -> str:
        return self._syntax.format_expr(self._hoist_bounds(node), self._references)

    def _hoist_bounds(self, node: IrNode) -> IrNode:
        """Replace constant bounds with variables: GCC emits min/max instructions only for non-constant operands."""
        arguments = tuple(map(self._hoist_bounds, node.args))
        if node.op in ("minimum", "maximum") and arguments[1].op == "constant":
            bound = arguments[1].value
            if bound not in self._bounds:
                self._bounds[bound] = self._allocate("bound")
            arguments = arguments[0], IrNode("variable", value=self._bounds[bound])
        return replace(node, args=arguments)

    def _format_statement(self, s: Assign | Store, declarations: list[str]) -> str:
        if isinstance(s, Store):
            column, value = self._format(s.column), self._format(s.value)
            if self._output == "int8_t":
                return f"bytes[{column}][lane] = sb_byte{self._syntax.suffix}({value});"
            cast = {self._real: "{}", "int16_t": "sb_short({})"}.get(self._output, f"({self._output})({{}})")
            return f"out[lane * {self._width} + ({column})] = {cast.format(value)};"
        name, text = s.target.value, f"{self._format(s.target)} = {self._format(s.value)};"
        if name in self._declared:
            return text
        self._declared.add(name)
        ctype = "int" if s.target.is_index else self._real
        if name not in self._spilled:
            return f"{ctype} {text}"
        declarations.append(f"{ctype} *const {name} = {ctype}_pool[{self._rows[ctype]}];")
        self._rows[ctype] += 1
        self._peak_rows |= self._rows
        return text

    def _print_plan(self, plan: list[_Pass | _ControlFlow]) -> Iterator[str]:
        for item in plan:
            if isinstance(item, _ControlFlow):
                yield from self._print_control_flow(item)
                continue
            yield from (self._format_statement(s, []) for s in item.scalars)
            for statements in (item.lookups, item.work):
                declarations: list[str] = []
                if body := [self._format_statement(s, declarations) for s in statements]:
                    yield from [*declarations, _LANE_LOOP + " {", *indent(body), "}"]

    def _print_scope(self, plan: list[_Pass | _ControlFlow]) -> list[str]:
        """Print a nested block, and release the pool rows that it allocates."""
        outer = self._rows.copy()
        lines = indent(self._print_plan(plan))
        self._rows = outer
        return lines

    def _print_control_flow(self, control: _ControlFlow) -> Iterator[str]:
        s, (body, orelse) = control.statement, map(self._print_scope, control.plans)
        value = self._format(s.value)
        if isinstance(s, Guard):
            # Mark the samples that fail the guard. If they are the majority, the fast path rejects the whole block.
            yield from ["int32_t missed_count = 0;", _LANE_LOOP, f"    missed_count += missed[lane] = !({value});"]
            yield "if (2 * missed_count > count) return count;"
            return
        if isinstance(s, Branch):
            count, condition = [], value
            if get_uses(s) & self._varying:
                counter, misses = "int32_t" if self._real == "float" else "int64_t", self._allocate("misses")
                count = [f"{counter} {misses} = 0;", _LANE_LOOP, f"    {misses} += !({value});"]
                condition = f"{misses} == 0"
            yield from ["{", *indent([*count, f"if ({condition}) {{", *body, "} else {", *orelse, "}"]), "}"]
            return
        i = s.counter.value
        if get_uses(s) & self._varying:
            end = self._allocate(f"{i}_end")
            yield from [f"{self._real} {end} = 0;", _LANE_LOOP, f"    {end} = {value} > {end} ? {value} : {end};"]
            value = end
        yield from [f"for (int {i} = 0; {i} < {value}; ++{i}) {{", *body, "}"]
