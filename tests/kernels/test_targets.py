"""One suite for every target, against the mpmath reference."""

import shlex
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import (
    GRAY4,
    GRAY8,
    KNOWN_LLRS,
    assert_allclose,
    assert_ber_close,
    assert_close,
    compute_reference_ber,
    compute_reference_llr,
    compute_reference_thresholds,
    create_random_pattern,
    create_shaped_modulation,
    get_merge_snrs,
    is_far_from_merges,
)
from support.external_tools import require_tools
from support.targets import TARGETS, WARNING_FLAGS

import symber as sb
from symber.cli.main import main
from symber.kernels import regenerate

CASES = {
    "2-PAM": (sb.Labeling("gray", M=2), "exact"),
    "3-PAM": (sb.Labeling("gray", M=3), "exact"),
    "5-PAM": (sb.Labeling("gray", M=5), "exact"),
    "4-PAM": (GRAY4, "exact"),
    "8-PAM Gray": (GRAY8, "exact"),
    "8-PAM AGC": (sb.Labeling("agc", M=8), "exact"),
    "8-PAM ASY": (sb.Pattern(86, M=8), "exact"),
    "16-PAM NBC": (sb.Labeling("nbc", M=16), "exact"),
    "32-PAM random": (create_random_pattern(32, 5), "exact"),
    "16-QAM max-log": (sb.Modulation(sb.Labeling("3gpp", M=4), qam=True), "maxlog"),
    "shaped max-log": (create_shaped_modulation(sb.Labeling("nbc", M=8), -0.03), "maxlog"),
    "irregular": (sb.Modulation(GRAY8, [3, -1, 0.2, 0.2, 1, -2.5, 5, 4], [1, 2, 3, 1, 0, 2, 1e-3, 1]), "exact"),
}


@cache
def generate_inputs(name):
    x, demodulator = CASES[name]
    rng, merges = np.random.default_rng(1), get_merge_snrs(x)
    near = np.add.outer(merges[:: len(merges) // 4 + 1], [-0.0101, -1e-7, 1e-7, 0.0101]).ravel()
    snr = np.concatenate([[-60, -40, -15, -4, 1, 7, 12, 18, 25, 33, 41, 300], near])
    y = np.concatenate([rng.uniform(-2, 2, 70), [0, 9, -45, 1e6, -1e6, 0.3, 1e6]])
    y_snr = np.concatenate([rng.uniform(-40, 30, 40), rng.uniform(10, 30, 30), [30, 20, 10, -40, 30, 300, 300]])
    if getattr(x, "qam", False):
        y = y + 1j * y[::-1]
    return snr, y, y_snr, compute_reference_llr(x, y, y_snr, demodulator)


@pytest.mark.sample(one_in=12)
@pytest.mark.quick("2-PAM-numpy", "8-PAM Gray-python", "2-PAM-python")
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", CASES)
def test_kernels_match_reference(name, target):
    (x, demodulator), (snr, y, y_snr, llr) = CASES[name], generate_inputs(name)
    special_snr, special_y = [np.nan, -np.inf, np.inf], [np.nan, np.inf, 0.3, 0.3, 0.3]
    special_y_snr = [5, 5, np.nan, np.inf, -np.inf]
    arguments = np.append(snr, special_snr), np.append(y, special_y), np.append(y_snr, special_y_snr)
    ber, thresholds, *llrs = TARGETS[target](x, demodulator, *arguments)
    usable, has_closed_form = is_far_from_merges(x, snr), name in ("3-PAM", "4-PAM", "8-PAM Gray", "8-PAM AGC")
    assert_ber_close(ber[:-3], compute_reference_ber(x, tuple(snr), demodulator))
    assert_close(
        thresholds[:-3][usable],
        compute_reference_thresholds(x, tuple(snr), demodulator)[usable],
        1e-10 if has_closed_form else 1e-9,
    )
    expected = TARGETS["numpy"](
        x, demodulator, np.array(special_snr), np.array(special_y, y.dtype), np.array(special_y_snr)
    )
    assert_close(ber[-3:], expected[0], 1e-14)
    assert_close(thresholds[-3:], expected[1], 1e-9)
    for actual in llrs:
        assert_close(actual[:-5], llr, 1e-12)
        assert_close(actual[-5:], expected[2], 1e-12)


@pytest.mark.quick("octave", "python")
@pytest.mark.parametrize("target", ["python", "gcc", "octave"])
def test_exports_match_known_llrs(target):
    x, y, snr_db, expected = zip(*(row for row in KNOWN_LLRS if row[0] == GRAY4), strict=True)
    actual = TARGETS[target](x[0], "exact", np.zeros(1), np.array(y), np.array(snr_db, dtype=float))
    assert_allclose(actual[2], expected, rtol=1e-12)


@pytest.mark.exhaustive
@pytest.mark.sample(one_in=2)
@pytest.mark.parametrize(
    "compiler",
    [
        pytest.param(("gcc", "-std=c99"), marks=pytest.mark.exhaustive),
        pytest.param(("g++", "-xc++", "-std=c++11"), marks=pytest.mark.exhaustive),
        ("clang++", "-xc++", "-std=c++17"),
    ],
    ids=str,
)
def test_header_and_source_link_cleanly(compiler):
    require_tools(" ".join(compiler), "nm")
    for name, x in {"first": GRAY4, "second": CASES["irregular"][0]}.items():
        Path(f"{name}.c").write_text(sb.export(x, "c", name=name))
        Path(f"{name}.h").write_text(sb.export(x, "c-header", name=name))
    Path("main.c").write_text(
        '#include <stdio.h>\n#include "first.h"\n#include "second.h"\nint main(void) { double s = 9, a, b;\n'
        'first_ber(&s, &a, 1); second_ber(&s, &b, 1); printf("%.17g %.17g", a, b); return 0; }\n'
    )
    subprocess.run([*compiler, *WARNING_FLAGS, "main.c", "first.c", "second.c", "-o", "main", "-lm"], check=True)
    actual = np.array(subprocess.check_output("./main").split(), dtype=float)
    assert_ber_close(actual, np.array([sb.ber(GRAY4, 9), sb.ber(CASES["irregular"][0], 9)]))
    assert b"alloc" not in subprocess.check_output(["nm", "-u", "main"])


@pytest.mark.parametrize("name", ["16-QAM max-log", "irregular", "8-PAM ASY"])
def test_header_command_reproduces_export(name, capsys):
    text = sb.export(CASES[name][0], "python", name="mine", demodulator=CASES[name][1])
    assert text.isascii()
    assert "import symber" not in text
    with pytest.raises(SystemExit, match="0"):
        main(shlex.split(next(line for line in text.splitlines() if "symber export" in line)[1:])[1:])
    assert capsys.readouterr().out == text


@pytest.mark.parametrize(
    ("name", "format"),
    [("a b", "c"), ("1x", "c"), ("x;y", "python"), ("é", "c"), ("x\n", "c"), ("end", "matlab"), ("", "c")],
)
def test_export_rejects_invalid_names(name, format):
    with pytest.raises(ValueError, match="must be a valid identifier"):
        sb.export(GRAY4, format, name=name)


@pytest.mark.exhaustive
def test_generated_module_is_up_to_date():
    assert regenerate.OUTPUT_PATH.read_text("utf-8") == regenerate.generate_module(), (
        "run python -m symber.kernels.regenerate"
    )
