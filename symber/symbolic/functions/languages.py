"""Code templates for the operations that formulas consist of, in each language that SymPy prints.

A key names an operation, and ``{0}``, ``{1}`` and ``{2}`` are its operands. ``choose`` is a conditional: if ``{0}``
then ``{1}``, else ``{2}``.
"""

Templates = dict[str, str]


def _make_call_templates(prefix: str, **renamed: str) -> Templates:
    names = {name: name for name in ("exp", "log", "sqrt", "sin", "cos", "atan", "erfc")} | renamed
    return {key: f"{prefix}{name}({{0}})" for key, name in names.items()}


_PYTHON = {
    "Pow": "({0}**{1})",
    "Abs": "abs({0})",
    "re": "({0}).real",
    "im": "({0}).imag",
    # The built-in max and min drop a NaN, and NumPy's namespace shadows them.
    "Max": "(lambda a, b: a if a > b or a != a else b)({0}, {1})",
    "Min": "(lambda a, b: a if a < b or a != a else b)({0}, {1})",
    "choose": "({1} if {0} else {2})",
    "as_complex": "({0} + 0j)",
}


def _make_array_templates(module: str, special: str, operand: str = "{}") -> Templates:
    operands = ", ".join(operand.format(f"{{{n}}}") for n in (0, 1))
    pairs = {"Max": "maximum", "Min": "minimum", "logaddexp": "logaddexp"}
    return (
        _PYTHON
        | _make_call_templates(f"{module}.", atan="arctan")
        | {key: f"{module}.{name}({operands})" for key, name in pairs.items()}
        | {"erfc": f"{special}.erfc({{0}})", "choose": f"{module}.where({{0}}, {{1}}, {{2}})"}
    )


_TENSOR = "torch.as_tensor({}, dtype=torch.float64)"
_OCTAVE = _make_call_templates("", re="real", im="imag", Abs="abs") | {
    "times": ".*",
    "over": "./",
    "Pow": "({0}.^{1})",
    "Max": "max({0}, {1})",
    "Min": "min({0}, {1})",
    # The power 0 turns the unselected branch into 1, even if it is infinite. MATLAB has no ``merge``.
    "choose": "({1}.^{0}.*{2}.^(~{0}))",
    "as_complex": "{0}",
    "betainc": "betainc({2}, {0}, {1})",
}
_C = _make_call_templates("", Abs="fabs") | {
    "Pow": "pow({0}, {1})",
    "Max": "fmax({0}, {1})",
    "Min": "fmin({0}, {1})",
    "choose": "({0} ? {1} : {2})",
}

#: Keyed by the printer's ``printmethod``.
TEMPLATES: dict[str, Templates] = {
    "_pythoncode": _PYTHON | _make_call_templates("math.", log2="log2"),
    "_mpmathcode": _PYTHON
    | _make_call_templates("mpmath.", floor="floor", convert="mpf")
    # With mpmath's guard digits, this is exact for a power of two.
    | {"log2": "mpmath.log({0}, 2)", "betainc": "mpmath.betainc({0}, {1}, 0, {2}, regularized=True)"}
    | {"polygamma": "mpmath.psi({0}, {1})", "hyp2f1": "mpmath.hyp2f1({0}, {1}, {2}, {3})"},
    "_numpycode": _make_array_templates("numpy", "scipy.special")
    | {
        "betainc": "scipy.special.betainc({0}, {1}, {2})",
        "log2": "numpy.log2({0})",
        "inf": "numpy.inf",
        "nan": "numpy.nan",
        "floats": "numpy.multiply({0}, 1.0)",
        # The second operand, with the mask of the first, and as a scalar if that is one.
        "like": "(numpy.ones_like({0})*{1})",
        # The second operand where the first holds, and else NaN.
        "only": "(numpy.where({0}, 1.0, numpy.nan)*{1})",
    },
    "_jaxcode": _make_array_templates("jax.numpy", "jax.scipy.special")
    | {"stop_gradient": "jax.lax.stop_gradient({0})"},
    "_torchcode": _make_array_templates("torch", "torch", _TENSOR)
    | {"stop_gradient": "({0}).detach()", "choose": f"torch.where({{0}}, {_TENSOR.format('{1}')}, {{2}})"},
    "_ccode": _C | {"re": "creal({0})", "im": "cimag({0})"},
    "_cxxcode": _C | {"re": "std::real({0})", "im": "std::imag({0})"},
    "_fcode": _make_call_templates("", re="dble", im="aimag", Abs="abs")
    | {"Pow": "({0}**{1})", "Max": "max({0}, {1})", "Min": "min({0}, {1})", "choose": "merge({1}, {2}, {0})"},
    "_octave": _OCTAVE,
    "_julia": {
        key: call.replace("(", ".(") for key, call in _make_call_templates("", re="real", im="imag", Abs="abs").items()
    }
    | {"plus": " .+ ", "minus": " .- ", "times": " .* ", "over": " ./ ", "Pow": "({0} .^ {1})", "compare": " .{} "}
    | {"Max": "max.({0}, {1})", "Min": "min.({0}, {1})", "choose": "ifelse.({0}, {1}, {2})"},
    "_rust_code": _make_call_templates("f64::", log="ln", Abs="abs")
    | {
        # Rust's own erfc is not stable yet, but every Rust program links the C library. Edition 2024 needs the first
        # ``unsafe``, which every edition takes from Rust 1.82 on.
        "erfc": '({{ unsafe extern "C" {{ fn erfc(x: f64) -> f64; }} unsafe {{ erfc({0}) }} }})',
        "powi": "f64::powi({0}, {1})",
        "Pow": "f64::powf({0}, {1})",
        "Max": "f64::max({0}, {1})",
        "Min": "f64::min({0}, {1})",
        "choose": "(if {0} {{ {1} }} else {{ {2} }})",
    },
    "_mcode": {
        name: f"{name.capitalize()}[{{0}}]" for name in ("exp", "log", "sqrt", "sin", "cos", "erfc", "re", "im", "Abs")
    }
    | {
        "atan": "ArcTan[{0}]",
        "Pow": "({0}^{1})",
        "Max": "Max[{0}, {1}]",
        "Min": "Min[{0}, {1}]",
        "choose": "If[{0}, {1}, {2}]",
        "as_complex": "{0}",
        "betainc": "BetaRegularized[{2}, {0}, {1}]",
    },
}
PYTHON = ("_pythoncode", "_mpmathcode", "_numpycode", "_jaxcode", "_torchcode")
#: Languages with arbitrary precision. The others receive each constant as a float.
ARBITRARY_PRECISION = ("_mpmathcode", "_mcode")
#: Languages whose maximum and minimum ignore a NaN.
DROPS_NAN = ("_ccode", "_cxxcode", "_fcode", "_octave", "_rust_code")
