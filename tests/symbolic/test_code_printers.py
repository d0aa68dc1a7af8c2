"""The code that SymPy's printers emit for each kind of expression is correct, or an error names an alternative."""

import os
import re
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import assert_allclose
from support.expression_cases import EXPRESSION_CASES, create_reference, estimate_derivatives, get_expression
from support.external_tools import require_tools
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import MpmathPrinter

import symber as sb
from symber.symbolic import runtime
from symber.symbolic.functions.snr_expression import mark_snr
from symber.symbols import gamma, l, y

INTEGRALS = {"sector", "sectors", "faded sector", "Rice", "mean", "mean with priors"}
CUBICS = {"cubic", "cubic threshold"}
SNRS = (0.3, 3.0, 300.0)


def generate_snippets(printer, unsupported):
    """Return the code of each supported kind and of a derivative, and their values at the SNRs with y = 0.3."""
    snippets, expected = [], []
    for name in EXPRESSION_CASES:
        if name in unsupported:
            with pytest.raises(ValueError, match=r"use lambdify|symber\.export"):
                printer(get_expression(name, y))
        else:
            snippets.append(printer(get_expression(name, y)))
            expected.append(create_reference(name)(np.array(SNRS)))
    slope = [estimate_derivatives(create_reference("shaped quadratic"), snr, 1e-3 * min(snr, 30))[0] for snr in SNRS]
    return [*snippets, printer(get_expression("shaped quadratic").diff(gamma))], np.transpose(
        [*expected, slope]
    ).ravel()


def run_commands(*commands):
    for command in commands:
        result = subprocess.run(command.split(), capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stderr[:2000]
    return np.array(result.stdout.split(), dtype=float)


def assert_output_close(snippets, expected):
    assert_allclose(snippets, expected, rtol=1e-9, atol=0)


@pytest.mark.exhaustive
def test_c_code_matches_reference():
    require_tools("gcc")
    snippets, expected = generate_snippets(sp.ccode, INTEGRALS | CUBICS | {"Nakagami"})
    body = "".join(f'printf("%.17g ", {code});\n' for code in snippets)
    calls = "".join(f"at({snr}, 0.3);" for snr in SNRS)
    source = f"void at(double gamma, double y) {{\n{body}}}\nint main(void) {{ {calls} }}\n"
    Path("f.c").write_text(f"#include <math.h>\n#include <stdio.h>\n{source}")
    assert_output_close(run_commands("gcc -Wall -Werror f.c -o f -lm", "./f"), expected)


@pytest.mark.exhaustive
def test_fortran_code_matches_reference():
    require_tools("gfortran")
    snippets, expected = generate_snippets(
        lambda e: sp.fcode(e, "x", source_format="free"), INTEGRALS | CUBICS | {"Nakagami"}
    )
    body = "".join(f"{code}\nprint '(es30.17e3)', x\n" for code in snippets)
    calls = "".join(f"call at({snr}d0, 0.3d0)\n" for snr in SNRS)
    Path("f.f90").write_text(f"subroutine at(gamma, y)\nreal(8) :: gamma, y, x\n{body}end\nprogram main\n{calls}end\n")
    assert_output_close(run_commands("gfortran f.f90 -o f", "./f"), expected)


@pytest.mark.exhaustive
@pytest.mark.parametrize("edition", [2021, 2024])
def test_rust_code_matches_reference(edition):
    require_tools(f"rustc --edition {edition}")
    snippets, expected = generate_snippets(sp.rust_code, INTEGRALS | CUBICS | {"Nakagami"})
    body = "".join(f'println!("{{:e}}", {code});\n' for code in snippets)
    calls = "".join(f"at({snr}, 0.3);" for snr in SNRS)
    Path("f.rs").write_text(f"fn at(gamma: f64, y: f64) {{\n{body}}}\nfn main() {{ {calls} }}\n")
    assert_output_close(run_commands(f"rustc --edition {edition} -A warnings f.rs -o f", "./f"), expected)


def run_octave(snippets, preamble=""):
    require_tools("octave-cli")
    rows = "".join(f"{code};\n" for code in snippets)
    Path("f.m").write_text(f"{preamble}gamma = {list(SNRS)}; y = 0.3;\nprintf('%.17g ', [\n{rows}]);\n")
    return run_commands("octave-cli --no-history -q f.m")


@pytest.mark.exhaustive
def test_octave_code_matches_reference():
    snippets, expected = generate_snippets(sp.octave_code, INTEGRALS)
    assert_output_close(run_octave(snippets), expected)


@pytest.mark.exhaustive
def test_julia_code_matches_reference():
    """Debian has no Julia. Without the dots of its broadcasting, this code is Octave's."""
    snippets, expected = generate_snippets(sp.julia_code, INTEGRALS | CUBICS | {"Nakagami"})
    undotted = [re.sub(r"\.(?=[(<>+-])", "", code).replace(" ", "") for code in snippets]
    assert_output_close(run_octave(undotted, "ifelse = @(c, a, b) c .* a + ~c .* b;\n"), expected)


@pytest.mark.exhaustive
def test_mathematica_code_matches_reference():
    """Its code is read here as Python, with mpmath for each function that the Wolfram Language defines."""
    names = {name.capitalize(): getattr(mpmath, name) for name in ("exp", "log", "sqrt", "sin", "erfc", "pi")}
    names |= {"Abs": abs, "Max": max, "Min": min, "ArcTan": mpmath.atan, "If": lambda c, a, b: a if c else b}
    names |= {"BetaRegularized": lambda x, a, b: mpmath.betainc(a, b, 0, x, regularized=True), "mpf": mpmath.mpf}
    names["Integrate"] = lambda function, ends: mpmath.quad(function, mpmath.linspace(*ends, 20))
    snippets, expected = generate_snippets(sp.mathematica_code, {"mean", "mean with priors"})

    def translate_to_python(code):
        code = code.replace("Integrate[", "Integrate[lambda theta: ").replace("{theta, ", "[").replace("}", "]")
        return re.sub(r"\d+", r"mpf(\g<0>)", code).translate(str.maketrans("[]", "()")).replace("^", "**")

    programs = [compile(translate_to_python(code), "code", "eval") for code in snippets]
    assert_output_close([float(eval(p, names | {"gamma": snr, "y": 0.3})) for snr in SNRS for p in programs], expected)


def test_complex_sample_works_in_c_and_raises_in_rust():
    require_tools("gcc")
    formula, expected = sb.derive("16qam").llr[3], sb.llr("16qam", 0.3 - 0.8j, 10)[3]
    variables = "double gamma = 10; double complex y = 0.3 - 0.8 * I;"
    source = f'int main(void) {{ {variables} printf("%.17g", {sp.ccode(formula)}); }}'
    Path("f.c").write_text(f"#include <complex.h>\n#include <math.h>\n#include <stdio.h>\n{source}\n")
    assert_output_close(run_commands("gcc f.c -o f -lm", "./f"), expected)
    with pytest.raises(ValueError, match="real symbols"):
        sp.rust_code(formula)


def test_gray_8pam_c_error_suggests_export():
    with pytest.raises(ValueError, match=r"symber\.export"):
        sp.ccode(sb.derive("8pam").ber)


def test_mathematica_float_uses_native_exponent():
    assert "4.0*^-5" in sp.mathematica_code(sb.derive("bpsk").llr[0].subs(gamma, 1e-5))
    assert not re.search(r"\de", sp.mathematica_code(get_expression("LLR", y).subs(gamma, 1e25)))


def test_fortran_integer_power_accepts_negative_base():
    require_tools("gfortran")
    density = sb.derive("bpsk").maxlog_llr_pdf()[0]
    constants = "real(8), parameter :: l = -1.5d0, gamma = 3d0\nreal(8) :: x"
    Path("f.f90").write_text(f"{constants}\n{sp.fcode(density, 'x', source_format='free')}\nprint *, x\nend\n")
    assert_output_close(run_commands("gfortran f.f90 -o f", "./f"), float(density.subs({l: -1.5, gamma: 3})))


def test_octave_code_propagates_infinity_and_nan():
    pieces, priors = sb.derive("4pam").maxlog_llr, sb.derive("4pam", free="priors").maxlog_llr[0]
    samples = [f"(@(y) {sp.octave_code(bit)})({y})" for bit in pieces for y in ("-Inf", "Inf", "NaN")]
    actual = run_octave([*samples, sp.octave_code(priors)], "p1 = NaN; p2 = p3 = p4 = 1;\n")[:7]
    np.testing.assert_array_equal(actual, [-np.inf, np.inf, np.nan, -np.inf, -np.inf, np.nan, np.nan])


@pytest.mark.exhaustive
def test_tensor_stays_on_input_device(array_library):
    """JAX is configured with two devices on one processor, which works only in a new process."""
    script = f"""
import importlib, sympy, symber as sb
module = importlib.import_module({array_library!r})
if {array_library == "torch"}:
    snr = module.ones(3, device="meta")
else:
    snr = module.device_put(module.numpy.ones(3), module.devices("cpu")[1])
formulas = sb.derive("8psk").ber, sb.derive("16qam", channel="rice:2").ser, sb.derive("4pam:natural").ber
print(snr.device, *(sympy.lambdify(sb.symbols.gamma, f, {array_library!r})(snr).device for f in formulas), sep="|")
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    input_device, *output_devices = (
        subprocess.check_output([sys.executable, "-c", script], text=True, env=environment).strip().split("|")
    )
    assert input_device.endswith(("1", "meta")) and output_devices == [input_device] * 3


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("8psk", {}),
        ("4pam", {"channel": "rayleigh"}),
        ("qpsk", {"impairments": sb.Impairments(phase_noise_deg=3)}),
        ("8psk", {"free": "phase"}),
        ("psk", {}),
    ],
)
@pytest.mark.parametrize("printer_class", [NumPyPrinter, MpmathPrinter])
def test_printed_python_calls_only_runtime_exports(name, settings, printer_class):
    printer = printer_class()
    printer.doprint(sb.derive(name, **settings).ber)
    imports = {module: names for module, names in printer.module_imports.items() if module.startswith("symber")}
    assert list(imports) == [runtime.__name__]
    assert imports[runtime.__name__] <= vars(runtime).keys()


@pytest.mark.exhaustive
def test_sum_of_thousands_of_terms_compiles():
    total = mark_snr(sp.Add(*(gamma**n for n in range(1, 4000))), None)
    assert_allclose(sp.lambdify(gamma, total)(0.5), 1, rtol=1e-14)
