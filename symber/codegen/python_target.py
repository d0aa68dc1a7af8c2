"""Prints kernels as NumPy."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from symber.codegen.ir import Assign, Branch, Loop, Program, Statement, Store, flatten, get_uses
from symber.codegen.printer import Syntax, format_comment, indent
from symber.model.array_types import FloatArray

_SYNTAX = Syntax(
    functions={
        **{name: f"np.{name}({{}})" for name in ("abs", "sqrt", "cbrt", "exp", "expm1", "log", "log1p")},
        "erfc": "erfc({})",
        "trisect": "np.cos(np.arccos({}) / 3)",
        "minimum": "np.minimum({}, {})",
        "maximum": "np.maximum({}, {})",
        "where": "np.where({}, {}, {})",
        "gate": "np.multiply({}, {})",
        "copysign": "np.copysign({}, {})",
        "log_ratio": "np.log(({}) / ({}))",
        "index": "np.asarray({}).astype(np.intp)",
        "lookup": "{}.take({})",
    },
    operators={},
    nan="np.nan",
    inf="np.inf",
)

IMPORTS = ["import numpy as np", "from scipy.special import erfc"]

_DRIVER = '''
def _run(kernel, columns, *inputs):
    """Broadcast the inputs, and run the kernel on blocks that fit the CPU cache."""
    if any(np.iscomplexobj(values) for values in inputs):
        raise TypeError("expected real numbers, got complex ones")
    arrays = [np.asarray(values, dtype=np.float64) for values in inputs]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    flat = [np.broadcast_to(a, shape).ravel() if n == 0 or a.size != 1 else a.flat[0] for n, a in enumerate(arrays)]
    out = np.empty((len(flat[0]), *columns))
    with np.errstate(all="ignore"):
        for start in range(0, len(out), 4096):
            block = slice(start, start + 4096)
            out[block] = kernel(*(values[block] if values.ndim else values for values in flat))
    return out.reshape(shape + columns)[()]
'''

_LLR_TEMPLATE = """
def {name}_llr(y, snr_db=None, *, noise_var=None, h=None, apriori=None):
    if (snr_db is None) == (noise_var is None):
        raise TypeError("pass either snr_db or noise_var")
    is_complex = np.iscomplexobj(y)
    if not is_complex and np.size(y){condition}:
        raise TypeError("y must be complex {reason}, got real samples")
    with np.errstate(all="ignore"):
        if noise_var is not None:
            # The variance of a real sample is half of N0.
            snr_db = -10 * np.log10(np.asarray(noise_var, dtype=np.float64) * (1 if is_complex else 2))
        if h is not None:
            h = np.asarray(h, dtype=np.complex128)
            # For a large sample only y * SNR matters, so it is scaled down before y / h overflows.
            scale = np.maximum(np.abs(h), np.minimum(np.abs(y), 1e300, dtype=np.float64) * 1e-280)
            y = np.where(h == 0, 0, y / (h / np.abs(h) * scale))
            snr_db = np.where(h == 0, -np.inf, snr_db + 10 * np.log10(np.abs(h)) + 10 * np.log10(scale))
    if apriori is None:
        return _run(_llr_block, ({bits},), {samples}, snr_db)
    if np.shape(apriori)[-1:] != ({bits},):
        raise ValueError(f"apriori must have a last axis of length {bits}, got shape {{np.shape(apriori)}}")
    return _run(_llr_apriori_block, ({bits},), {samples}, snr_db, *np.moveaxis(apriori, -1, 0))
"""
_COMPLEX_FIELDS = {"samples": "np.real(y), np.imag(y)", "condition": "", "reason": "for a two-dimensional modulation"}
_REAL_FIELDS = {
    "samples": "np.real(y)",
    "condition": " and h is not None and np.any(np.imag(h))",
    "reason": "if h has an imaginary part",
}


def _find_last_uses(program: Program) -> dict[int, list[str]]:
    """Map the ``id`` of each statement to the variables of its scope that are dead after it."""
    last_uses: dict[int, list[str]] = defaultdict(list)

    def visit(scope: list[Statement], outer: set[str]) -> None:
        last: dict[str, Statement] = {}
        for statement in scope:
            if isinstance(statement, Assign) and statement.target.value not in outer:
                last[statement.target.value] = statement
            for inner in flatten([statement]):
                last |= dict.fromkeys(get_uses(inner) & last.keys(), statement)
            for body in (getattr(statement, "body", []), getattr(statement, "orelse", [])):
                visit(body, outer | last.keys())
        for name, statement in last.items():
            last_uses[id(statement)].append(name)

    visit(program.statements, set())
    return last_uses


class _BodyPrinter:
    """Prints the statements of ``program``. ``last_uses`` has the variables to delete after each statement."""

    def __init__(self, program: Program, last_uses: dict[int, list[str]]) -> None:
        self.program, self.last_uses, self.allocate = program, last_uses, program.names.fork().allocate

    def print_statements(self, statements: list[Statement], names: dict[str, str], rows: str = ":") -> Iterator[str]:
        """``rows`` selects the samples, and ``names`` maps outer variables to their values at those samples."""
        for statement in statements:
            value = _SYNTAX.format_expr(statement.value, names)
            if isinstance(statement, Assign):
                yield f"{statement.target.value} = {value}"
            elif isinstance(statement, Store):
                column = "" if self.program.columns is None else f", {_SYNTAX.format_expr(statement.column, names)}"
                yield f"out[{rows}{column}] = {value}"
            elif isinstance(statement, Loop):
                count = value if statement.value.is_index else f"math.ceil(np.asarray({value}).max())"
                yield f"for {statement.counter.value} in range({count}):"
                yield from indent(list(self.print_statements(statement.body, names, rows)) or ["pass"])
            elif isinstance(statement, Branch) and statement.per_sample and rows == ":":
                yield from self._print_per_sample_branch(statement, value)
            elif isinstance(statement, Branch):
                yield f"if np.all({value}):"
                yield from indent(list(self.print_statements(statement.body, names, rows)) or ["pass"])
                if statement.orelse:
                    yield "else:"
                    yield from indent(self.print_statements(statement.orelse, names, rows))
            if dead := self.last_uses.get(id(statement)):
                yield f"del {', '.join(dead)}"

    def _print_per_sample_branch(self, branch: Branch, condition: str) -> Iterator[str]:
        """Run ``body`` if it is valid for most samples, and ``orelse`` for the remaining ones."""
        is_valid, rows, inner = self.allocate("is_valid"), self.allocate("rows"), list(flatten(branch.orelse))
        defined = {s.target.value for s in inner if isinstance(s, Assign)}
        defined |= {s.counter.value for s in inner if isinstance(s, Loop)}
        outer = sorted(set().union(*map(get_uses, inner)) - defined - self.program.tables.keys())
        names = {name: self.allocate(f"{name}_subset") for name in outer}
        yield f"{is_valid}, {rows} = {condition}, slice(None)"
        yield f"if 2 * np.count_nonzero({is_valid}) > len(out):"
        yield from indent([*self.print_statements(branch.body, {}), f"{rows} = np.flatnonzero(~{is_valid})"])
        yield f"if not np.all({is_valid}):"
        yield from indent(f"{subset} = {name}[{rows}] if np.ndim({name}) else {name}" for name, subset in names.items())
        yield from indent(self.print_statements(branch.orelse, names, rows))


def print_function(program: Program, name: str, annotation: str = "", free_arrays: bool = False) -> list[str]:
    """Print the tables of ``program`` and a function for one block of samples.

    ``free_arrays`` deletes each array after its last use, so that the next one reuses memory that is still cached.
    """
    lines, dtype = [], "np.float32" if program.single else "np.float64"
    for table, values in program.tables.items():
        lines += [f"{table} = np.array([", *indent(_SYNTAX.format_table(values)), f"], dtype={dtype})"]
    parameters = ", ".join(f"{p}: {annotation}" if annotation else p for p in program.inputs)
    shape = f"len({program.inputs[0]})" if program.columns is None else f"(len({program.inputs[0]}), {program.columns})"
    last_uses = _find_last_uses(program) if free_arrays else {}
    body = [
        f'"""{program.operation_counts.total()} operations."""',
        f"out = np.empty({shape}, {dtype})" if program.single else f"out = np.empty({shape})",
        *_BodyPrinter(program, last_uses).print_statements(program.statements, {}),
        "return out",
    ]
    returns = f" -> {annotation}" if annotation else ""
    return [*lines, *(["", ""] if lines else []), f"def {name}({parameters}){returns}:", *indent(body)]


def compile_program(program: Program) -> Callable[..., FloatArray]:
    """Compile ``program`` to a Python function. The source contains no user-supplied text."""
    namespace: dict[str, Callable[..., FloatArray]] = {}
    text = "\n".join(["import math", *IMPORTS, *print_function(program, "kernel", free_arrays=True)])
    exec(compile(text, "<symber kernel>", "exec"), namespace)
    return namespace["kernel"]


def print_source(name: str, programs: list[Program], description: list[str]) -> str:
    lines = [*format_comment(description, "# "), "", "import math", "", *IMPORTS, "", *_DRIVER.splitlines()]
    for program in programs:
        lines += ["", "", *print_function(program, f"_{program.name}_block")]
        if program.name == "llr":
            fields = _COMPLEX_FIELDS if "y_imag" in program.inputs else _REAL_FIELDS
            lines += ["", *_LLR_TEMPLATE.format(name=name, bits=program.columns, **fields).splitlines()]
        elif program.inputs == ("snr_db",):
            columns = () if program.columns is None else (program.columns,)
            call = f"_run(_{program.name}_block, {columns}, snr_db)"
            lines += ["", "", f"def {name}_{program.name}(snr_db):", f"    return {call}"]
    return "\n".join(lines) + "\n"
