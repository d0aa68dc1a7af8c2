"""Exported C on other compilers and processors, and inside a user's source file."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import assert_close
from support.external_tools import require_tools
from support.targets import WARNING_FLAGS

import symber as sb

# For each compiler: the emulator of its target, and patterns for its fused and its vector multiplications.
X86, AARCH64 = (None, r"vfn?m(add|sub)", r"vmulps\s+%[yz]mm"), ("qemu-aarch64", "fmadd", r"fmul\s+v\d+\.4s")
ARM = "qemu-arm", "vfma", None
COMPILERS = {
    "gcc -march=haswell": X86,
    "clang -march=haswell": X86,
    "aarch64-linux-gnu-gcc": AARCH64,
    "clang --target=aarch64-linux-gnu": AARCH64,
    "arm-linux-gnueabihf-gcc -mfpu=neon-vfpv4": ARM,
    "clang --target=arm-linux-gnueabihf -mfpu=neon-vfpv4": ARM,
}
QUICK = "clang --target=aarch64-linux-gnu"
MAIN = """
#include "a.c"
#include "b.c"
#include <stdio.h>
int main(void)
{
    float y[40], noise_var[20], real[60];
    int8_t integers[120];
    for (int i = 0; i < 40; ++i) y[i] = (float)(i - 19) / 16, noise_var[i / 2] = 0.0625f;
    a_llr_i8(y, noise_var, 4, integers, 20);
    b_llr_f32(y, noise_var, real, 20);
    for (int i = 0; i < 180; ++i) printf("%.9g ", i < 120 ? integers[i] : real[i - 120]);
    return 0;
}
"""


def run_compiler(compiler, *arguments):
    require_tools(f"{compiler} -S")
    flags = [*WARNING_FLAGS, "-O3", "-fno-math-errno", "-fno-trapping-math"]
    result = subprocess.run([*compiler.split(), *flags, *arguments], capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


@pytest.fixture(autouse=True)
def write_exports():
    Path("a.c").write_text(sb.export("64qam", "c", name="a", formula="llr", demodulator="maxlog"))
    Path("b.c").write_text(sb.export("8psk", "c", name="b"))


@pytest.mark.exhaustive
@pytest.mark.parametrize("compiler", COMPILERS)
def test_two_exports_in_one_translation_unit_match_package(compiler):
    emulator = [name for name in COMPILERS[compiler][:1] if name]
    require_tools(f"{compiler} -static", emulator=COMPILERS[compiler][0])
    Path("main.c").write_text(MAIN)
    run_compiler(compiler, "-funsafe-math-optimizations", "-static", "main.c", "-o", "main", "-lm")
    actual = np.array(subprocess.run([*emulator, "./main"], capture_output=True, check=True).stdout.split(), float)
    y = ((np.arange(40) - 19) / 16).view(complex)
    expected = np.clip(4 * sb.llr("64qam", y, noise_var=0.0625, demodulator="maxlog"), -127, 127)
    assert np.abs(actual[:120] - expected.ravel()).max() < 0.501
    assert_close(actual[120:], sb.llr("8psk", y, noise_var=0.0625).ravel(), 1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("compiler", COMPILERS)
def test_kernels_vectorize_and_preserve_fp_contract_of_includer(compiler):
    _, fused, vector_multiply = COMPILERS[compiler]
    Path("user.c").write_text(
        '#include "a.c"\nfloat user(float x, float y, float z) { float p = x * y; return p + z; }\n'
    )
    assembly = run_compiler(compiler, "-ffp-contract=off", "-S", "user.c", "-o", "-")
    assert not re.search(fused, re.search(r"(?s)\nuser:.*?\.size", assembly)[0])
    # The header comment states that 32-bit ARM is not vectorised.
    assert re.search(vector_multiply, assembly) if vector_multiply else not re.search(r"vmul\.f32\s+q", assembly)


USER_SOURCE = """
#include <math.h>
#include <string.h>
#include "a.c"
void user(float *x, int n) { for (int i = 0; i < n; ++i) x[i] *= 3; }
void caller(const float *y, int8_t *out) { a_llr_i8(y, y, 1, out, 128); }
#ifdef SB_WIDE
#error "A macro has leaked."
#endif
"""


@pytest.mark.exhaustive
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("option", ["-D_FORTIFY_SOURCE=2", "-xc++", "-DSB_NO_WIDE_VECTORS"])
def test_only_kernels_use_512_bit_vectors(compiler, option):
    Path("user.c").write_text(USER_SOURCE)
    assembly = run_compiler(f"{compiler} -march=skylake-avx512", option, "-S", "user.c", "-o", "-")
    assert bool(re.search(r"vfn?madd\w+ps\s.*%zmm", assembly)) == (option != "-DSB_NO_WIDE_VECTORS")
    user_assembly = re.search(r"(?s)\n(user|_Z4userPfi):.*?\.size", assembly)[0]
    assert "ymm" in user_assembly and "zmm" not in user_assembly


@pytest.mark.sample(one_in=7)
@pytest.mark.exhaustive
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("level", ["-O0", "-O2", "-O3"])
@pytest.mark.parametrize("x", ["64qam", "8pam:agc", "16apsk:3/4"])
def test_avx512_build_has_no_warnings(compiler, level, x):
    Path("k.c").write_text(sb.export(x, "c"))
    assembly = run_compiler(f"{compiler} -march=skylake-avx512", level, "-S", "k.c", "-o", "-")
    assert level != "-O3" or re.search(r"vfn?madd\w+pd\s.*%zmm", assembly)


USER_LOOP = """
#include <cmath>
#include <cstring>
#include <algorithm>
extern "C" void user(float *x, const float *y, int n)
{
    for (int i = 0; i < n; ++i) x[i] = std::max(std::fabs(x[i]), std::floor(y[i])) + std::isnan(y[i]);
    std::memset(x, 0, 8);
}
"""


@pytest.mark.exhaustive
@pytest.mark.parametrize("flags", ["-O2", "-O3", "-O3 -march=skylake-avx512"])
@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_export_before_system_headers_preserves_user_assembly(compiler, flags):
    require_tools(f"{compiler} {flags} -S")

    def compile_user_function(first_line):
        Path("user.cpp").write_text(first_line + USER_LOOP)
        command = [compiler, *flags.split(), "-S", "user.cpp", "-o", "-"]
        assembly = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return re.findall(r"(?m)^\t([a-z]\w+)", re.search(r"(?s)\nuser:.*?\.size", assembly)[0])

    assert compile_user_function('#include "a.c"') == compile_user_function("")


@pytest.mark.exhaustive
def test_export_leaks_no_macros():
    assert not re.findall(r"#define SB_\w+", run_compiler("gcc", "-E", "-dM", "a.c"))
