"""Every pair of a demapper's options, in every target, against the sum over all points.

A case is one kernel. The scale is a run-time argument, so each integer case runs with all scales.
"""

import ctypes
import random
import runpy
import subprocess
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.io import savemat
from support import GRAY4, GRAY8, create_shaped_modulation
from support.external_tools import require_tools
from support.pairwise import generate_covering_cases, get_case_pairs, list_all_pairs
from support.references.llr import compute_reference_llrs
from support.targets import compile_library
from support.tensors import import_library, to_array

import symber as sb

CONSTELLATIONS = {
    "gray": sb.Modulation("64qam"),
    "gray pam": sb.Modulation("16pam"),
    "3gpp": sb.Modulation("256qam:3gpp"),
    "natural": sb.Modulation("16qam:natural"),
    "rectangular": sb.Modulation("8x4qam"),
    "two rows": sb.Modulation("4x2qam"),
    "unequal levels": sb.Modulation(GRAY4, [-1, -0.36, 0.3, 1]),
    "priors": create_shaped_modulation(GRAY8, 0.04, qam=True),
    "odd": sb.Modulation("3pam"),
    "missing labels": sb.Modulation("11pam"),
    "unbalanced": sb.Modulation(sb.Pattern("001111111100")),
    "planar": sb.Modulation("8psk"),
}
OPTIONS = {
    "constellation": list(CONSTELLATIONS),
    "demodulator": ["exact", "maxlog"],
    "dtype": ["float64", "float32", "int8", "int16"],
    "samples": ["double", "single"],
    "limit": [None, 7, 3],
    "h": [None, "real", "complex"],
    "apriori": [False, True],
    "noise": ["snr_db", "array snr_db", "noise_var", "array noise_var"],
    "target": ["numpy", "backend", "c", "python", "matlab"],
}
# Exact Gray integers have a fast path up to the scale 26, and single precision is used up to 1024.
SCALES = 8, -8, 0.5, -1, 100, -100, 2000, -2000
# Shorter than a vector, a little longer, and several blocks with a remainder.
LENGTHS = 1, 17, 391
#: The exported C function for each sample precision, noise argument and output dtype.
C_FUNCTIONS = {
    ("double", "snr_db", "float64"): "k_llr",
    ("double", "array snr_db", "float64"): "k_llr_varying",
    ("single", "array noise_var", "float32"): "k_llr_f32",
    ("single", "array noise_var", "int8"): "k_llr_i8",
}


class Case(NamedTuple):
    constellation: str
    demodulator: str
    dtype: str
    samples: str
    limit: int | None
    h: str | None
    apriori: bool
    noise: str
    target: str

    def __str__(self):
        return ",".join(name if value is True else f"{name}={value}" for name, value in self._asdict().items() if value)

    @property
    def x(self):
        return CONSTELLATIONS[self.constellation]

    @property
    def is_integer(self):
        return self.dtype.startswith("int")

    @property
    def is_supported(self):
        if self.limit and not self.is_integer:
            return False
        if self.target == "c":
            return (self.samples, self.noise, self.dtype) in C_FUNCTIONS and not self.h and not self.apriori
        return self.dtype == "float64" or self.target in ("numpy", "backend")


def draw_case(rng, fixed):
    values = {name: rng.choice(choices) for name, choices in OPTIONS.items()} | dict(fixed)
    if values["target"] == "c":
        # Few random draws would match one of the four C functions.
        values |= dict(zip(("samples", "noise", "dtype"), rng.choice(list(C_FUNCTIONS)), strict=True))
        values |= {"h": None, "apriori": False}
    if values["target"] in ("python", "matlab"):
        values["dtype"] = "float64"
    if values["dtype"].startswith("float"):
        values["limit"] = None
    return Case(**values | dict(fixed))


CASES, _ = generate_covering_cases(OPTIONS, draw_case, lambda case: case.is_supported, random.Random(0))
# Tensors support every option, as NumPy and the backend do, so they repeat the cases of those two.
TENSOR_CASES = [case._replace(target="torch") for case in CASES if case.target in ("numpy", "backend")]
TENSOR_CASES += [case._replace(target="jax") for case in CASES if case.target == "numpy"]


class Call(NamedTuple):
    """The arguments of ``llr``, and the corresponding N0."""

    y: np.ndarray
    options: dict
    n0: np.ndarray


def generate_call(case, rng, length, snr_db):
    """Draw samples with independent fades, unless the noise is scalar. Some are near a threshold, and some outliers."""
    x, real = case.x, np.float32 if case.samples == "single" else np.float64
    is_complex = x.qam or np.iscomplexobj(x.points) or case.h == "complex"
    fades = rng.exponential(size=length) * rng.choice([1, 1, 1, 1e-3], length)
    n0 = 10 ** (-snr_db / 10) / (fades if case.noise.startswith("array") else 1)
    h = np.sqrt(fades[::-1]) * {"real": rng.choice([-1, 1], length), "complex": 1j ** (4 * rng.random(length))}.get(
        case.h, 1
    )
    h = h.astype(np.result_type(real, h.dtype.type(0).item())) if case.h else 1
    sent = rng.uniform(-1.3, 1.3, (length, 2)) @ [1, 1j] * rng.choice([1, 1, 1, 0.01], length)
    sent[length // 2 :: 300] *= 20
    y = h * (sent if x.qam or np.iscomplexobj(x.points) else sent.real) + np.sqrt(n0 / 2) * (
        rng.normal(size=(length, 2)) @ [1, 1j]
    )
    y = y.astype(np.result_type(real, np.complex64)) if is_complex else y.real.astype(real)
    options = {"h": h} if case.h else {}
    if case.apriori:
        options["apriori"] = rng.normal(0, 3, (length, x.bits_per_symbol)).astype(real)
    # The variance of a real sample is half of N0.
    axes = 1 if is_complex else 2
    if "snr_db" in case.noise:
        noise = np.asarray(-10 * np.log10(n0), real)
        return Call(y, options | {"snr_db": noise[()]}, 10 ** (-noise.astype(np.longdouble) / 10))
    noise = np.asarray(n0 / axes, real)
    return Call(y, options | {"noise_var": noise[()]}, axes * noise)


def run_package(case, calls, scale):
    integers = {"scale": scale, "limit": case.limit} if case.is_integer else {}
    backend = "c" if case.target == "backend" else "numpy"
    settings = {"demodulator": case.demodulator, "dtype": case.dtype, "backend": backend, **integers}
    return [sb.llr(case.x, call.y, **call.options, **settings) for call in calls]


def export_source(case, language):
    limit = {"limit": case.limit} if case.limit else {}
    return sb.export(case.x, language, name="k", formula="llr", demodulator=case.demodulator, **limit)


def run_c(case, calls, scale):
    name, results = C_FUNCTIONS[case.samples, case.noise, case.dtype], []
    function = compile_library(export_source(case, "c"), "clang", "-O1")[name]
    for y, options, _ in calls:
        (noise,), out = options.values(), np.empty((len(y), case.x.bits_per_symbol), case.dtype)
        arguments = [y.ctypes, noise.ctypes if np.ndim(noise) else ctypes.c_double(noise)]
        if case.is_integer:
            arguments.append(ctypes.c_float(scale))
        function(*arguments, out.ctypes, ctypes.c_size_t(len(y)))
        results.append(out)
    return results


def run_python(case, calls, scale):
    Path("k.py").write_text(export_source(case, "python"))
    function = runpy.run_path("k.py")["k_llr"]
    return [function(call.y, **call.options) for call in calls]


def run_matlab(case, calls, scale):
    Path("k.m").write_text(export_source(case, "matlab"))
    script = "f = fopen('out', 'w');"
    for number, (y, options, _) in enumerate(calls):
        savemat(f"call{number}.mat", {"y": y, **options}, oned_as="column")
        pairs = ", ".join(f"'{name}', {name}" for name in options)
        script += f"load('call{number}.mat'); fwrite(f, k('llr', y, {pairs}).', 'double');"
    subprocess.run(["octave-cli", "--no-history", "-q", "--eval", script + "fclose(f);"], check=True)
    rows = np.fromfile("out").reshape(-1, case.x.bits_per_symbol)
    return np.split(rows, np.cumsum([len(call.y) for call in calls[:-1]]))


def run_tensors(case, calls, scale):
    library = import_library(case.target)
    integers = {"scale": scale, "limit": case.limit} if case.is_integer else {}
    demap = partial(sb.llr, case.x, demodulator=case.demodulator, dtype=case.dtype, **integers)
    traced = library.trace(lambda y, options: demap(y, **options))
    inputs = [(library.convert(y), {k: library.convert(v) for k, v in options.items()}) for y, options, _ in calls]
    return [to_array(traced(*arguments)) for arguments in inputs]


#: The runner of each target, and the tools that it needs.
TARGETS = {
    "numpy": (run_package, []),
    "backend": (run_package, ["cc"]),
    "c": (run_c, ["clang"]),
    "python": (run_python, []),
    "matlab": (run_matlab, ["octave-cli"]),
    "torch": (run_tensors, []),
    "jax": (run_tensors, []),
}


def compute_expected(case, call):
    """Return the reference LLRs and the documented error bound: relative, plus the effect of rounding y."""
    is_single = case.dtype == "float32" or (case.dtype == "int8" and case.samples == "single")
    relative, rounding = (1e-4, 2.0**-23) if is_single else (1e-12, 2.0**-52)
    h, apriori = call.options.get("h", 1), call.options.get("apriori", 0)
    y = call.y.astype(np.clongdouble)
    # Dividing by h rounds the sample a few times more.
    step = y * rounding * (4 if case.h else 1)
    expected, *perturbed = (
        compute_reference_llrs(case.x, v, call.n0, h, apriori, case.demodulator) for v in (y, y + step, y + 1j * step)
    )
    return expected, relative * np.maximum(1, np.abs(expected)) + np.abs(perturbed - expected).sum(axis=0)


def assert_matches_reference(case):
    (run, tools), rng = TARGETS[case.target], np.random.default_rng(0)
    require_tools(*tools)
    # JAX compiles for each length and scale, and runs the same method as PyTorch.
    lengths, scales = (LENGTHS[-1:], SCALES[1:2]) if case.target == "jax" else (LENGTHS, SCALES)
    calls = [generate_call(case, rng, length, snr_db) for snr_db in (-3, 9, 16, 22, 30) for length in lengths]
    expected, tolerance = map(np.concatenate, zip(*(compute_expected(case, call) for call in calls), strict=True))
    if not case.is_integer:
        np.testing.assert_array_less(np.abs(np.concatenate(run(case, calls, None)) - expected), tolerance)
        return
    limit = case.limit or np.iinfo(case.dtype).max
    # Exported C computes integers in single precision at any scale, and guarantees an error of 1 up to 1024.
    for scale in (scale for scale in scales if case.target != "c" or abs(scale) <= 1024):
        actual = np.concatenate(run(case, calls, scale))
        assert np.abs(actual.astype(int)).max() <= limit
        assert np.abs(actual - np.clip(scale * expected, -limit, limit)).max() <= 1, f"at the scale {scale}"


def is_quick(number, case):
    return case.target in ("numpy", "python", "torch") or (number % 24 == 0 and case.target != "jax")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[] if is_quick(n, case) else pytest.mark.exhaustive)
        for n, case in enumerate(CASES + TENSOR_CASES)
    ],
    ids=str,
)
def test_option_combination_matches_reference(case):
    assert_matches_reference(case)


def test_cases_cover_every_supported_pair():
    uncovered = set(list_all_pairs(OPTIONS)).difference(*(get_case_pairs(case, OPTIONS) for case in CASES))
    float_limit_pairs = {(("dtype", kind), ("limit", n)) for kind in ("float64", "float32") for n in (7, 3)}
    missing = {
        "c": [("dtype", "int16"), ("h", "real"), ("h", "complex"), ("apriori", True), ("noise", "noise_var")],
        "python": [("dtype", "float32"), ("dtype", "int8"), ("dtype", "int16"), ("limit", 7), ("limit", 3)],
    }
    missing["matlab"] = missing["python"]
    unsupported = {(setting, ("target", target)) for target, settings in missing.items() for setting in settings}
    assert uncovered == float_limit_pairs | unsupported


def test_llr_supports_negative_scale_with_h(backend):
    y, h = np.complex64([-0.0020 - 0.0837j]), np.complex64([-0.0909 - 0.1207j])
    actual = sb.llr("16qam", y, noise_var=0.05, h=h, demodulator="maxlog", dtype=np.int8, scale=-8, backend=backend)
    assert actual.tolist() == [[-2, -1, -1, -1]]


@pytest.mark.exhaustive
def test_exact_int16_llrs_with_h_match_reference():
    assert_matches_reference(Case("gray", "exact", "int16", "double", None, "complex", False, "noise_var", "backend"))


@pytest.mark.quick("64qam-3-16-maxlog")
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize(("name", "limit", "snr_db"), [("256qam", 7, 22), ("64qam", 3, 16)])
def test_c_export_with_limit_negates_llrs_for_negative_scale(run, name, limit, snr_db, demodulator):
    require_tools("clang")
    text = run(f"export {name} --formula llr --limit {limit} --demodulator {demodulator} --format c --name k")
    function, x, rng = compile_library(text, "clang", "-O1").k_llr_i8, sb.Modulation(name), np.random.default_rng(0)
    n0 = np.full(1001, 10 ** (-snr_db / 10), np.float32)
    y = (rng.choice(x.symbols, 1001) + np.sqrt(n0 / 2) * (rng.normal(size=(1001, 2)) @ [1, 1j])).astype(np.complex64)
    plus, minus = np.empty((2, 1001, x.bits_per_symbol), np.int8)
    for scale, out in (1, plus), (-1, minus):
        function(y.ctypes, n0.ctypes, ctypes.c_float(scale), out.ctypes, ctypes.c_size_t(1001))
    assert (
        np.abs(plus - np.clip(compute_reference_llrs(x, y, n0, demodulator=demodulator), -limit, limit)).max() <= 0.75
    )
    np.testing.assert_array_equal(minus, -plus)
