"""Prints kernels as C99 that also compiles as C++."""

import re
from dataclasses import dataclass

from symber.codegen import c_math
from symber.codegen.c_body import BlockBody, create_syntax
from symber.codegen.ir import Program
from symber.codegen.printer import format_comment, indent

#: The maximum stack usage of a kernel. The block size is reduced to fit.
STACK_BYTES = 64 * 1024 - 4096
_MAX_BLOCK_SIZE = 128
# The number of floats in the widest vector register.
_LANES = 16
# The number of samples per call of a dispatcher, which must fit an int.
_MAX_BATCH_SIZE = 1 << 16

_PREAMBLE = """/* Included first: with the options below, their inline functions would not be inlined. */
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The kernels round by adding and subtracting, and test for NaN, so they need strict IEEE arithmetic. */
#if defined(__clang__)
/* Used inside each function, so that it does not affect the including file. */
#define SB_STRICT _Pragma("clang fp reassociate(off) contract(fast)")
#if defined(__x86_64__) || defined(__i386__) /* clang may not support this pragma on other targets. */
#pragma float_control(precise, on, push)
#endif
#elif defined(__GNUC__)
#pragma GCC push_options
#pragma GCC optimize("O3", "no-unsafe-math-optimizations", "no-associative-math", "no-reciprocal-math")
#pragma GCC optimize("no-finite-math-only", "signed-zeros", "no-trapping-math", "fp-contract=fast")
/* These two passes turn selects into branches, after which GCC vectorises badly or not at all. */
#pragma GCC optimize("no-thread-jumps", "no-tree-pre")
/* Interleaving the independent dependency chains of the bits is 10% faster. */
#pragma GCC optimize("schedule-insns", "sched-pressure")
#elif defined(_MSC_VER)
#pragma float_control(precise, on, push)
#endif
#ifndef SB_STRICT
#define SB_STRICT
#endif

/* On Intel's processors both compilers prefer vectors of 256 bits, with which the kernels are slower. */
#if defined(__AVX512BW__) && !defined(SB_NO_WIDE_VECTORS)
#if defined(__clang__) && __clang_major__ >= 14
/* That preference is part of clang's tuning, which an inlined function would take from its caller. */
#define SB_WIDE __attribute__((target("tune=x86-64"), min_vector_width(512), noinline))
#elif !defined(__clang__) && defined(__GNUC__) && __GNUC__ >= 8
#pragma GCC target("prefer-vector-width=512")
#endif
#endif
#ifndef SB_WIDE
#define SB_WIDE
#endif

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "These kernels need NaN and inf: compile them without -ffast-math, or add -fno-finite-math-only."
#endif
#if defined(FLT_EVAL_METHOD) && FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16
#error "These kernels need each operation rounded to its type. On 32-bit x86, add -msse2 -mfpmath=sse."
#endif
typedef char sb_constants_must_be_double[sizeof(0.1) == sizeof(double) ? 1 : -1];

#ifndef SB_EXPORT /* __declspec(dllexport) makes a Windows DLL */
#define SB_EXPORT
#define SB_EXPORT_IS_DEFAULT
#endif
#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define SB_INLINE static inline __attribute__((always_inline))
#define SB_RESTRICT __restrict__
#else
#define SB_INLINE static inline
#define SB_RESTRICT
#endif"""
_POSTAMBLE = """
#undef SB_STRICT
#undef SB_WIDE
#undef SB_INLINE
#undef SB_RESTRICT
#ifdef SB_EXPORT_IS_DEFAULT
#undef SB_EXPORT_IS_DEFAULT
#undef SB_EXPORT
#endif
#if defined(__clang__)
#if defined(__x86_64__) || defined(__i386__)
#pragma float_control(pop)
#endif
#elif defined(__GNUC__)
#pragma GCC pop_options
#elif defined(_MSC_VER)
#pragma float_control(pop)
#endif"""


@dataclass(frozen=True)
class EntryPoint:
    """A public function. ``scalars`` are the parameters that all samples share; the others are arrays."""

    name: str
    program: Program
    scalars: frozenset[str] = frozenset()
    output: str = "double"

    def format_parameters(self, qualifier: str = "") -> str:
        scalar, array = f"{self.real} ", f"const {self.real} *{qualifier}"
        inputs = [(scalar if name in self.scalars else array) + name for name in self.program.parameters]
        return ", ".join([*inputs, f"{self.output} *{qualifier}out"])

    @property
    def prototype(self) -> str:
        return f"void {self.name}({self.format_parameters()}, size_t n)"

    @property
    def real(self) -> str:
        return "float" if self.program.single else "double"

    @property
    def arrays(self) -> dict[str, int]:
        """The row width of each input that has a row per sample."""
        return {name: len(row) for name, row in self.program.parameters.items() if name not in self.scalars}


def _print_driver(entry: EntryPoint, callee: str, max_count: int) -> list[str]:
    """Print a loop that passes multiples of _LANES samples to ``callee``, so that it needs no remainder loops.

    The tail is copied to buffers, and padded with its last sample.
    """
    program, real, arrays = entry.program, entry.real, entry.arrays
    buffers = ", ".join(f"tail_{name}[{_LANES * width}]" for name, width in arrays.items())
    fill = [
        f"memcpy(tail_{name} + {width} * i, {name} + {width} * (i < n ? i : n - 1), {width} * sizeof({real}));"
        for name, width in arrays.items()
    ]
    arguments = [name if name in entry.scalars else f"is_tail ? tail_{name} : {name}" for name in program.parameters]
    step = [
        f"const int is_tail = n < {_LANES};",
        f"const size_t count = is_tail ? {_LANES} : n < {max_count} ? n : {max_count};",
        f"const size_t done = is_tail ? n : count - count % {_LANES};",
        f"for (size_t i = 0; is_tail && i < {_LANES}; ++i) {{",
        *indent(fill),
        "}",
        f"{callee}({', '.join(arguments)}, is_tail ? tail_out : out, (int)(count / {_LANES}));",
        f"if (is_tail) memcpy(out, tail_out, n * {program.width} * sizeof *out);",
        *(f"{name} += {width} * done;" for name, width in (arrays | {"out": program.width}).items()),
        "n -= done;",
    ]
    output_buffer = f"{entry.output} tail_out[{max(_LANES * program.width, 1)}];"
    return [f"{real} {buffers};", output_buffer, "while (n > 0) {", *indent(step), "}"]


def _print_dispatcher(entry: EntryPoint, fast: str, general: str) -> list[str]:
    """Print a loop that runs the fast path on each block, and queues its misses until they fill half a block.

    Under fading every block has a few low-gain samples, which would otherwise force it onto the general path.
    """
    arrays, width, names = entry.arrays, entry.program.width, entry.program.parameters
    current = ", ".join(f"{name} + {arrays[name]} * start" if name in arrays else name for name in names)
    queued = ", ".join(f"queued_{name}" if name in arrays else name for name in names)
    gather = [
        f"memcpy(queued_{name} + {size} * i, {name} + {size} * indices[i < queued ? i : 0], {size} * sizeof *{name});"
        for name, size in arrays.items()
    ]
    flush = [
        f"const int padded = (queued + {_LANES - 1}) / {_LANES};",
        *[f"for (int i = 0; i < padded * {_LANES}; ++i) {{", *indent(gather), "}"],
        f"{general}({queued}, queued_out, padded);",
        "for (int i = 0; i < queued; ++i)",
        f"    memcpy(out + {width} * indices[i], queued_out + {width} * i, {width} * sizeof *out);",
        "queued = 0;",
    ]
    step = [
        "const int count = total - start < SB_BLOCK ? total - start : SB_BLOCK;",
        f"const int misses = {fast}({current}, out + {width} * start, missed, count / {_LANES});",
        "if (misses == count) {",
        f"    {general}({current}, out + {width} * start, count / {_LANES});",
        "} else if (misses > 0) {",
        "    for (int lane = 0; lane < count; ++lane) {",
        *indent(indent(["indices[queued] = start + lane;", "queued += missed[lane];"])),
        "    }",
        "}",
        *["if (2 * queued > SB_BLOCK || (queued > 0 && start + count == total)) {", *indent(flush), "}"],
    ]
    return [
        f"const int total = vectors * {_LANES};",
        f"{entry.real} {', '.join(f'queued_{name}[{size} * SB_BLOCK]' for name, size in arrays.items())};",
        f"{entry.output} queued_out[{width} * SB_BLOCK];",
        "int32_t missed[SB_BLOCK], indices[SB_BLOCK + 1], queued = 0;",
        *["for (int start = 0; start < total; start += SB_BLOCK) {", *indent(step), "}"],
    ]


def _print_block_function(entry: EntryPoint, signature: str, lines: list[str]) -> list[str]:
    used = set(re.findall(r"\w+", "\n".join(lines)))
    unused = [f"(void){name};" for name in (*entry.program.parameters, "out", "count") if name not in used]
    return [signature, "{", *indent(["SB_STRICT", f"const int count = vectors * {_LANES};", *unused, *lines]), "}", ""]


def _print_function(entry: EntryPoint) -> list[str]:
    program, helper, parameters = entry.program, f"sb_block_{entry.name}", entry.format_parameters("SB_RESTRICT ")
    body, block = BlockBody(program, entry.scalars, entry.output), _MAX_BLOCK_SIZE
    fast_body = program.fast_path and BlockBody(program.fast_path, entry.scalars, entry.output)
    row_bytes = 8 * (len(program.inputs) + program.width)
    operation_count, lane_bytes = program.operation_counts.total(), body.lane_bytes
    if program.fast_path and fast_body:
        operation_count += program.fast_path.operation_counts.total()
        lane_bytes += fast_body.lane_bytes + row_bytes
    # The stack also holds the driver's buffers and, without optimisation, the result of every operation.
    budget = STACK_BYTES - _LANES * row_bytes - 8 * operation_count - 2048
    while block * lane_bytes > budget and block > _LANES:
        block //= 2
    lines = _print_block_function(entry, f"SB_WIDE static void {helper}({parameters}, int vectors)", body.lines)
    driver = _print_driver(entry, helper, block)
    if fast_body:
        fast_name, dispatch_name = f"sb_fast_{entry.name}", f"sb_blocks_{entry.name}"
        signature = f"SB_WIDE static int {fast_name}({parameters}, int32_t *SB_RESTRICT missed, int vectors)"
        lines += _print_block_function(entry, signature, [*fast_body.lines, "return missed_count;"])
        dispatcher = indent(_print_dispatcher(entry, fast_name, helper))
        lines += [f"static void {dispatch_name}({parameters}, int vectors)", "{", *dispatcher, "}", ""]
        driver = _print_driver(entry, dispatch_name, _MAX_BATCH_SIZE)
    public = ["SB_EXPORT " + entry.prototype, "{", *indent(driver), "}"]
    return ["", f"#define SB_BLOCK {block}", *lines, *public, "#undef SB_BLOCK"]


def _print_declarations(functions: list[EntryPoint], prefix: str = "") -> list[str]:
    prototypes = [f"{prefix}{entry.prototype};" for entry in functions]
    return ["#ifdef __cplusplus", 'extern "C" {', "#endif", *prototypes, "#ifdef __cplusplus", "}", "#endif"]


def _print_comment(description: list[str]) -> list[str]:
    return ["/*", *format_comment(description, " * "), " */", ""]


def print_translation_unit(functions: list[EntryPoint]) -> str:
    code = [line for entry in functions for line in _print_function(entry)]
    lines = [_PREAMBLE, "", *_print_declarations(functions, "SB_EXPORT "), *c_math.print_definitions("\n".join(code))]
    for program in {id(entry.program): entry.program for entry in functions}.values():
        for table, values in program.tables.items():
            opening = f"static const {'float' if program.single else 'double'} {table}[] = {{"
            lines += ["", opening, *indent(create_syntax(program.single).format_table(values)), "};"]
    return "\n".join([*lines, *code, _POSTAMBLE]) + "\n"


def print_source(name: str, functions: list[EntryPoint], description: list[str]) -> str:
    """Return the C file. Private names end in ``name``, so that one file can include several exports."""
    tables = [table for entry in functions for table in entry.program.tables]
    private = "|".join([*(f"sb_{helper}" for helper in c_math.NAMES), "sb_constants_must_be_double", *tables])
    code = re.sub(rf"\b({private})(?=[(\[])", rf"\1_of_{name}", print_translation_unit(functions))
    return "\n".join([*_print_comment(description), code])


def print_header(name: str, functions: list[EntryPoint], description: list[str]) -> str:
    guard = f"{name}_KERNELS_H"
    lines = [f"#ifndef {guard}", f"#define {guard}", "", "#include <stddef.h>", "#include <stdint.h>", ""]
    return "\n".join([*_print_comment(description), *lines, *_print_declarations(functions), "", "#endif"]) + "\n"
