"""Prints kernels as one MATLAB function file that also runs in GNU Octave."""

from collections.abc import Iterator

from symber.codegen.ir import Assign, Branch, Loop, Program, Statement, Store
from symber.codegen.names import MATLAB_FUNCTIONS, MATLAB_KEYWORDS
from symber.codegen.printer import Syntax, format_comment, indent

_SYNTAX = Syntax(
    functions={
        **{name: f"{name}({{}})" for name in ("abs", "sqrt", "exp", "expm1", "log", "log1p", "erfc")},
        "cbrt": "nthroot({}, 3)",
        "trisect": "cos(acos({}) / 3)",
        "minimum": "at_most({}, {})",
        "maximum": "at_least({}, {})",
        "where": "choose({}, {}, {})",
        "gate": "(({}) .* ({}))",
        "copysign": "(abs({}) .* (1 - 2 * ({} < 0)))",
        "log_ratio": "log(({}) ./ ({}))",
        "index": "floor({})",
        "lookup": "{}({} + 1)",
    },
    operators={"*": ".*", "/": "./"},
    nan="NaN",
    inf="Inf",
)

# The built-in min and max drop NaN, and selecting by multiplication with a mask would propagate it.
_HELPERS = """
function value = choose(condition, if_true, if_false)
    padding = zeros(max([numel(condition), numel(if_true), numel(if_false)]), 1);
    condition = (condition + padding) ~= 0;
    if_true = if_true + padding;
    value = if_false + padding;
    value(condition) = if_true(condition);
end

function value = at_most(value, bound)
    value = choose(bound < value, bound, value);
end

function value = at_least(value, bound)
    value = choose(bound > value, bound, value);
end

function values = real_column(values)
    if ~isnumeric(values) || ~isreal(values)
        error('symber:input', 'expected real numbers');
    end
    values = double(values(:));
end

function out = in_blocks(kernel, width, varargin)
    inputs = cellfun(@real_column, varargin, 'UniformOutput', false);
    counts = cellfun(@numel, inputs);
    count = max(counts) * all(counts > 0);
    if any(counts ~= 1 & counts ~= count)
        error('symber:input', 'each input must be a scalar or have one value for each sample');
    end
    out = zeros(count, width);
    for start = 1:16384:count
        span = start:min(start + 16383, count);
        block = inputs;
        for n = find(counts > 1)
            block{n} = inputs{n}(span);
        end
        out(span, :) = kernel(numel(span), block{:});
    end
end
"""
_LLR_TEMPLATE = """
function out = demap_samples(y, varargin)
    opts = struct('snr_db', [], 'noise_var', [], 'h', [], 'apriori', []);
    for n = 1:numel(varargin)
        % "noise_var" and noise_var=v pass a string, not a character array.
        if isstring(varargin{{n}})
            varargin{{n}} = char(varargin{{n}});
        end
    end
    if ~isempty(varargin) && ~ischar(varargin{{1}})
        varargin = [{{'snr_db'}}, varargin];
    end
    for n = 1:2:numel(varargin)
        if n == numel(varargin) || ~ischar(varargin{{n}}) || ~isfield(opts, varargin{{n}})
            error('symber:input', 'the options are noise_var, h and apriori, each with a value');
        end
        opts.(varargin{{n}}) = double(varargin{{n + 1}});
    end
    if ~isempty(y) && isempty(opts.snr_db) == isempty(opts.noise_var)
        error('symber:input', 'pass either snr_db or noise_var');
    end
    if ~isnumeric(y)
        error('symber:input', 'y must be numeric');
    end
    % A scalar is exempt, because indexing a complex array gives a real value where Q is 0.
    is_complex = ~isreal(y) || {condition};
    if is_complex && isreal(y) && numel(y) > 1
        error('symber:input', 'y must be complex {reason}, got real samples: use complex(y) if Q is 0');
    end
    snr_db = opts.snr_db(:);
    if isempty(snr_db)
        % The variance of a real sample is half of N0.
        snr_db = -10 * log10(opts.noise_var(:) * (2 - is_complex));
    end
    if ~isempty(opts.h)
        h = opts.h(:);
        % For a large sample only y * SNR matters, so it is scaled down before y / h overflows.
        extent = max(abs(h), min(abs(double(y(:))), 1e300) * 1e-280);
        y = choose(h == 0, 0, double(y(:)) ./ (h ./ abs(h) .* extent));
        snr_db = choose(h == 0, -Inf, snr_db + 10 * log10(abs(h)) + 10 * log10(extent));
    end
    if isempty(opts.apriori)
        out = in_blocks(@llr_block, {bits}, {samples}, snr_db);
    elseif size(opts.apriori, 2) == {bits}
        apriori = num2cell(opts.apriori, 1);
        out = in_blocks(@llr_apriori_block, {bits}, {samples}, snr_db, apriori{{:}});
    else
        error('symber:input', 'apriori must have {bits} columns, got %d', size(opts.apriori, 2));
    end
end
"""
_COMPLEX_FIELDS = {"samples": "real(y), imag(y)", "condition": "1", "reason": "for a two-dimensional modulation"}
_REAL_FIELDS = {"samples": "real(y)", "condition": "any(imag(opts.h(:)))", "reason": "if h has an imaginary part"}
_OTHER_FUNCTIONS = """any ber_block cellfun char demap_samples double error find imag in_blocks ischar isempty isfield
    isnumeric isreal isstring llr_apriori_block llr_block log10 min num2cell numel real real_column reshape size struct
    thresholds_block varargin"""
#: The names that the exported function must not have.
RESERVED = frozenset(f"{MATLAB_KEYWORDS} {MATLAB_FUNCTIONS} {_OTHER_FUNCTIONS}".split())


def _print_statements(statements: list[Statement]) -> Iterator[str]:
    for statement in statements:
        value = _SYNTAX.format_expr(statement.value)
        if isinstance(statement, Assign):
            yield f"{statement.target.value} = {value};"
        elif isinstance(statement, Store):
            yield f"out(:, {_SYNTAX.format_expr(statement.column + 1)}) = {value};"
        elif isinstance(statement, Loop):
            count = value if statement.value.is_index else f"ceil(max({value}))"
            yield f"for {statement.counter.value} = 0:{count} - 1"
            yield from [*indent(_print_statements(statement.body)), "end"]
        elif isinstance(statement, Branch):
            yield from [f"if all({value})", *indent(_print_statements(statement.body))]
            yield from ["else", *indent(_print_statements(statement.orelse)), "end"]


def _print_function(program: Program) -> list[str]:
    body = []
    for table, values in program.tables.items():
        body += [f"{table} = [ ...", *indent(f"{line} ..." for line in _SYNTAX.format_table(values)), "].';"]
    body += [f"out = zeros(sample_count, {program.width});", *_print_statements(program.statements)]
    signature = f"function out = {program.name}_block(sample_count, {', '.join(program.inputs)})"
    return ["", signature, *indent(body), "end"]


def print_source(name: str, programs: list[Program], description: list[str]) -> str:
    cases, demapper = [], ""
    for program in programs:
        if program.name == "llr":
            fields = _COMPLEX_FIELDS if "y_imag" in program.inputs else _REAL_FIELDS
            demapper = _LLR_TEMPLATE.format(bits=program.columns, **fields)
            cases += ["case 'llr'", "    out = demap_samples(varargin{:});"]
        elif program.inputs == ("snr_db",):
            result = f"in_blocks(@{program.name}_block, {program.width}, varargin{{:}})"
            result = f"reshape({result}, size(varargin{{1}}))" if program.columns is None else result
            cases += [f"case '{program.name}'", f"    out = {result};"]
    quantities = ", ".join(case.removeprefix("case ").strip("'") for case in cases[::2])
    cases += ["otherwise", f"    error('symber:input', 'quantity must be one of {quantities}');"]
    lines = [*format_comment(description, "% "), "", f"function out = {name}(quantity, varargin)"]
    lines += [*indent(["switch quantity", *indent(cases), "end"]), "end"]
    lines += [line for program in programs for line in _print_function(program)]
    return "\n".join(lines) + "\n" + demapper + _HELPERS
