"""Exported C is correct under any compiler flags, or fails to compile."""

import re
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import GRAY8, approx, assert_ber_close, assert_close
from support.external_tools import require_tools

import symber as sb
from symber.codegen.c_target import STACK_BYTES

# Reads the samples and variances, and demaps each length with buffers of exactly that size.
DRIVER = """
#include <stdio.h>
#include <stdlib.h>
#include "k.h"
int main(void) {
    static float all[(AXES + 1) * COUNT];
    const size_t lengths[] = {0, 1, 15, 17, 129, COUNT};
    const double snr = 20;
    double ber = 0;
    if (fread(all, sizeof all, 1, stdin) != 1) return 1;
#ifdef WITH_BER
    k_ber(&snr, &ber, 1);
#endif
    fwrite(&ber, sizeof ber, 1, stdout);
    for (int run = 0; run < 6; ++run) {
        const size_t n = lengths[run];
        float *y = malloc(AXES * n * sizeof *y), *variance = malloc(n * sizeof *y), *f = malloc(BITS * n * sizeof *f);
        double *wide = malloc(AXES * n * sizeof *wide), *d = malloc(BITS * n * sizeof *d);
        int8_t *i = malloc(BITS * n);
        for (size_t k = 0; k < AXES * n; ++k) wide[k] = y[k] = all[k];
        for (size_t k = 0; k < n; ++k) variance[k] = all[AXES * COUNT + k];
        k_llr(wide, snr, d, n);
        k_llr_f32(y, variance, f, n);
        k_llr_i8(y, variance, 8, i, n);
        if (n == COUNT) {
            fwrite(d, sizeof *d, BITS * n, stdout);
            fwrite(f, sizeof *f, BITS * n, stdout);
            fwrite(i, 1, BITS * n, stdout);
        }
        free(y), free(variance), free(f), free(wide), free(d), free(i);
    }
    return 0;
}
"""
EXPORTS = {
    "8pam": ("8pam", {}),
    "64qam max-log": ("64qam", {"formula": "llr", "demodulator": "maxlog"}),
    "levels": (sb.Modulation(GRAY8, [3, -1, 0.2, 0.2, 1, -2.5, 5, 4], [1, 2, 3, 1, 0, 2, 1e-3, 1]), {"formula": "llr"}),
    "8psk": ("8psk", {}),
    "natural max-log": ("8pam:natural", {"formula": "llr", "demodulator": "maxlog"}),
}
SANITIZERS = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
SPECIAL_VALUES = [0.0, -0.0, np.inf, -np.inf, np.nan, 1e30, 1e-30, 0.3]
COUNT = 331


@cache
def export_source(name, format):
    return sb.export(EXPORTS[name][0], format, name="k", **EXPORTS[name][1])


def build_driver(name, compiler, flags):
    require_tools(f"{compiler} {flags}")
    x = sb.Modulation(EXPORTS[name][0]) if isinstance(EXPORTS[name][0], str) else EXPORTS[name][0]
    for file, text in {
        "k.c": export_source(name, "c"),
        "k.h": export_source(name, "c-header"),
        "main.c": DRIVER,
    }.items():
        Path(file).write_text(text)
    sizes = [f"-DAXES={1 + np.iscomplexobj(x.symbols)}", f"-DBITS={x.bits_per_symbol}", f"-DCOUNT={COUNT}"]
    sizes += ["-DWITH_BER"] * (name == "8pam")
    command = [compiler, *flags.split(), *sizes, "main.c", "k.c", "-o", "main", "-lm"]
    return x, subprocess.run(command, capture_output=True, text=True, check=False)


def assert_driver_matches_package(name, x):
    rng, axes = np.random.default_rng(0), 1 + np.iscomplexobj(x.symbols)
    demodulator = EXPORTS[name][1].get("demodulator", "exact")
    y = rng.uniform(-1.5, 1.5, (COUNT, axes)).astype(np.float32)
    variance = np.geomspace(0.002, 0.5, COUNT).astype(np.float32)
    y[-64:, 0], variance[-64:] = (
        np.repeat(SPECIAL_VALUES, 8),
        np.tile([0.0, -0.0, np.inf, np.nan, 1e-10, 1e10, 0.1, 0.01], 8),
    )
    run = subprocess.run("./main", input=y.tobytes() + variance.tobytes(), capture_output=True, check=False)
    assert (run.returncode, run.stderr) == (0, b"")
    shape = (COUNT, x.bits_per_symbol)
    ((ber, double, single, integer),) = np.frombuffer(
        run.stdout, [("", "f8"), ("", "f8", shape), ("", "f4", shape), ("", "i1", shape)]
    )
    if name == "8pam":
        assert_ber_close(ber, sb.ber("8pam", 20))
        assert ber == approx(5.9157e-4, rel=1e-5)
    samples = y.astype(float).view(complex if axes == 2 else float)[:, 0]
    assert_close(double, sb.llr(x, samples, 20, demodulator=demodulator), 1e-12)
    expected = sb.llr(x, samples, noise_var=variance, demodulator=demodulator)
    # An infinite sample in infinite noise has no limit, and single precision has a smaller range.
    defined = ~((np.abs(y[:, 0]) > 1e20) & (variance > 1e9)) & ((y[:, 0] != np.float32(1e-30)) | (variance > 0))
    np.testing.assert_array_equal(np.isnan(single)[defined], np.isnan(expected)[defined])
    assert_close(np.clip(single, -1e9, 1e9)[defined], np.clip(expected, -1e9, 1e9)[defined], 1e-4)
    errors = np.abs(integer - np.nan_to_num(np.clip(expected, -127 / 8, 127 / 8) * 8)).max(axis=1)
    assert np.column_stack([y, variance])[defined & (errors > 1)].tolist() == []
    assert not integer[np.isnan(expected)].any()


@pytest.mark.sample(one_in=4)
@pytest.mark.parametrize(
    ("compiler", "flags"),
    [
        ("gcc", "-O3 -march=native -funsafe-math-optimizations"),
        ("gcc", "-O2 -ffast-math -fno-finite-math-only"),
        ("clang", "-O2 -funsafe-math-optimizations"),
        ("clang", "-O3 -march=native -ffast-math -fno-finite-math-only"),
    ],
)
@pytest.mark.exhaustive
def test_c_export_is_correct_with_unsafe_math_flags(compiler, flags):
    x, result = build_driver("8pam", compiler, flags)
    assert result.returncode == 0, result.stderr
    assert_driver_matches_package("8pam", x)


@pytest.mark.quick("gcc--fsingle-precision-constant-constants_must_be_double")
@pytest.mark.parametrize(
    ("compiler", "flags", "message"),
    [
        ("gcc", "-Ofast", "-fno-finite-math-only"),
        ("clang", "-Ofast", "-fno-finite-math-only"),
        ("gcc", "-O2 -mfpmath=387", "-mfpmath=sse"),
        ("gcc", "-O2 -std=c99 -mfpmath=387", "-mfpmath=sse"),
        ("gcc", "-fsingle-precision-constant", "constants_must_be_double"),
    ],
)
def test_c_export_fails_to_compile_without_ieee_arithmetic(compiler, flags, message):
    assert message in build_driver("natural max-log", compiler, flags)[1].stderr


@pytest.mark.sample(one_in=13)
@pytest.mark.exhaustive
@pytest.mark.parametrize("compiler", ["clang", "gcc"])
@pytest.mark.parametrize("name", EXPORTS)
def test_c_export_passes_sanitizers(name, compiler):
    x, result = build_driver(name, compiler, SANITIZERS)
    assert result.returncode == 0, result.stderr
    assert_driver_matches_package(name, x)


@pytest.mark.sample(one_in=11)
@pytest.mark.exhaustive
@pytest.mark.parametrize("flags", ["-O0", "-O3 -march=native"])
@pytest.mark.parametrize(
    "x", ["65536qam", sb.Modulation(sb.Labeling("agc", M=256), np.arange(256) ** 1.1, qam=True)], ids=["gray", "levels"]
)
def test_stack_usage_stays_within_documented_limit(x, flags):
    require_tools("clang", "gcc")
    Path("k.c").write_text(text := sb.export(x, "c", formula="llr"))
    subprocess.run(["clang" if flags == "-O0" else "gcc", *flags.split(), "-fstack-usage", "-c", "k.c"], check=True)
    frames = {name: int(size) for name, size in re.findall(r":([a-z]\w+)\S*\t(\d+)", Path("k.su").read_text())}
    calls = [size + frames.get(f"sb_block_{name}", 0) for name, size in frames.items() if name.startswith("symber_")]
    assert 8000 < max(calls) <= STACK_BYTES < 64_000
    assert f"{STACK_BYTES // 1024} KiB of stack" in " ".join(text.replace("*", "").split())
