"""Input handling: names, exact numbers and masks, in Python and on the command line."""

import io
import json
import os
import pickle
import pty
import re
import signal
import subprocess
import sys
import time
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import GRAY4, GRAY8, approx
from support.external_tools import require_tools

import symber as sb

COMMAND = [sys.executable, "-m", "symber"]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["16qam", "16-QAM", "QAM16", " qam_16:Gray"], sb.Modulation(GRAY4, qam=True)),
        (["pam4", "4-PAM"], sb.Modulation(GRAY4)),
        (["bpsk", "2pam"], sb.Modulation(sb.Labeling([0, 1]))),
        (["qpsk", "4qam"], sb.Modulation(sb.Labeling([0, 1]), qam=True)),
        (["OOK"], sb.Modulation(sb.Labeling([0, 1]), [0, 1])),
        (["8pam:natural"], sb.Modulation(sb.Labeling(range(8)))),
        (["256qam:3gpp"], sb.Modulation(sb.Labeling("3gpp", M=16), qam=True)),
    ],
)
def test_modulation_parses_name_variants(names, expected):
    assert {sb.Modulation(name) for name in names} == {expected}


def test_public_functions_accept_modulation_name():
    x = sb.Modulation(GRAY4, qam=True)
    assert sb.ber("16qam", 10, snr_type="ebn0") == approx(1.754150617893e-3, rel=1e-12)
    for function in (
        lambda x: sb.thresholds(x=x, snr_db=10)[1].tolist(),
        lambda x: sb.llr(x, 0.3j, 10).tolist(),
        lambda x: sb.required_snr(x, 1e-3),
        lambda x: sb.information_rate(x, 10),
        lambda x: sb.simulate(x, 10, symbols=1e4, seed=0),
        lambda x: sb.export(x, "latex"),
        lambda x: sb.plot.ber(x, [0, 10]).get_legend().get_texts()[0].get_text(),
        sb.derive,
        sb.verify,
    ):
        assert function("16qam") == function(x)


def test_labeling_defaults_to_gray_in_ascending_order():
    levels = [-1, -0.36, 0.3, 1]
    assert sb.Modulation(points=levels) == sb.Modulation("gray", levels) == sb.Modulation(sb.Labeling(M=4), levels)
    assert sb.ber(sb.Modulation(points=[1, -1, 0.3, -0.36]), 14) == approx(6.107420910939e-4, rel=1e-12)
    assert sb.Modulation(points=np.array(levels) + 0j) == sb.Modulation(points=levels)
    assert sb.Modulation(priors=[1, 2, 2, 1]).labeling == GRAY4


@pytest.mark.parametrize(
    "x",
    [
        *map(sb.Modulation, ("bpsk", "ook", "8pam:agc", "16qam", "64qam:3gpp")),
        sb.Modulation(GRAY4, [5, -1, 0.3, 2], [1, 2, 3, 4], qam=True),
    ],
    ids=range(6),
)
def test_modulate_and_llr_round_trip_bits(x):
    bits = np.random.default_rng(0).integers(2, size=(5, 40, x.bits_per_symbol))
    np.testing.assert_array_equal(sb.llr(x, x.modulate(bits), 60) > 0, bits)
    np.testing.assert_array_equal(x.modulate(bits.ravel() > 0), x.modulate(bits).ravel())
    if len(set(x.priors)) == 1:
        assert np.mean(np.abs(x.symbols) ** 2) == approx(1)


def format_digits(value):
    return mpmath.nstr(value, 40, strip_zeros=False)


@pytest.mark.parametrize("priors", [[1, 2, 3, 4], np.arange(1.0, 5), ["10%", "0.2", Decimal("0.3"), sp.Rational(2, 5)]])
def test_priors_stay_exact_after_pickling(priors):
    x = pickle.loads(pickle.dumps(sb.Modulation(GRAY4, priors=priors)))
    assert format_digits(sb.ber(x, 25, dps=40)) == "8.794521478549748846584113987150521626700e-30"


def test_exact_points_are_not_confused_with_floats(run):
    rounded, exact = (sb.Modulation(points=[-1, kind("-0.36"), kind("0.3"), 1]) for kind in (float, Fraction))
    expected = "6.107420910939475669514211345470190032758"
    assert format_digits(10**4 * sb.ber(rounded, 14, dps=40))[:25] != expected[:25]
    with mpmath.workdps(50):
        assert format_digits(10**4 * sb.ber(exact, 14, dps=40)) == expected
    assert expected in run("ber --points=-1,-0.36,0.3,1 --snr 14 --dps 40")


@pytest.mark.parametrize("small", [Fraction(1, 10**25), Fraction(1, 7 * 10**9)])
def test_derive_keeps_exact_input(small):
    for x in (sb.Modulation(points=[-3, -1, 1 + small, 3]), sb.Modulation(priors=[1, 2 + small, 2 + small, 1])):
        actual = sb.derive(x).maxlog_ber.evalf(45, subs={sb.symbols.gamma: 10})
        with mpmath.workdps(50):
            assert abs(mpmath.mpf(actual) / sb.ber(x, 10, demodulator="maxlog", dps=45) - 1) < 1e-42


def test_printed_floats_are_still_equally_spaced():
    assert sb.derive(sb.Modulation(points=[f"{v:.18e}" for v in np.linspace(-1, 1, 8)])).ber == sb.derive(GRAY8).ber


@pytest.mark.parametrize(
    "function",
    [
        lambda v: sb.ber("16qam", v, per_bit=True),
        lambda v: sb.ber("4pam", v, dps=15),
        lambda v: sb.thresholds("4pam", v)[1],
        lambda v: sb.llr("4pam", v, 3),
        lambda v: sb.llr("4pam", [[0.1, 0.2, 0.3]], v)[0],
        lambda v: sb.required_snr("4pam", v / 10),
        lambda v: sb.information_rate("4pam", v),
        lambda v: sb.simulate("4pam", v, symbols=10).ber,
    ],
)
def test_public_functions_propagate_mask(function):
    result = function(np.ma.array([1.0, 999, 3], mask=[0, 1, 0]))
    assert result.mask.reshape(3, -1).all(axis=1).tolist() == result.mask.reshape(3, -1).any(axis=1).tolist()
    assert result.mask.reshape(3, -1)[:, 0].tolist() == [False, True, False]


def test_simulate_without_seed_differs_between_runs():
    first, second = (sb.simulate("4pam", [0] * 5, symbols=1e4) for _ in range(2))
    assert (first.bits, first != second) == (20_000, True)


def test_required_snr_returns_last_crossing_of_nonmonotonic_ber():
    x = sb.Modulation("64qam:fbc", priors=[0.49, 0.32, 0.19, 0, 0, 0, 0, 0])
    snr = np.linspace(-10, 15, 2501)
    for target in (0.18, sb.ber(x, snr, demodulator="maxlog").max() - 1e-9):
        actual = sb.required_snr(x, target, demodulator="maxlog")
        assert sb.ber(x, actual, demodulator="maxlog") == approx(target, rel=1e-12)
        assert (sb.ber(x, snr[snr > actual], demodulator="maxlog") < target).all()
    assert 5 < sb.required_snr(x, 0.18, demodulator="maxlog") < 10


def test_exported_kernel_states_documented_error_bound():
    assert "at most 1e-10" in sb.export(sb.Modulation(points=[-1, -0.36, 0.3, 1]), "python")
    assert "at most 1e-12" in sb.export("4pam", "python")


def test_derivation_prints_ascii_on_cp1252_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(stream := io.BytesIO(), "cp1252", write_through=True))
    print(sb.derive(sb.Pattern(102, M=8)))
    assert b"V = -1 - A - A^3 - A^6" in stream.getvalue()
    assert b"a = sqrt(2 gamma/21)" in stream.getvalue()


def test_commands_match_python_api(run):
    def read_column(command, name):
        return [row[name] for row in json.loads(run(f"{command} --format json"))]

    assert read_column("ber 16qam --ebn0 0:12", "ber") == sb.ber("16qam", range(13), snr_type="ebn0").tolist()
    assert read_column("ber 4pam --esn0 1 --esn0 2", "snr_db") == [1, 2]
    assert read_column("ber 8pam --labeling nbc --snr 3", "ber") == [sb.ber("8pam:nbc", 3)]
    assert read_column("required-snr 16qam --ber 1e-3 --ebn0", "ebn0_db") == [
        sb.required_snr("16qam", 1e-3, snr_type="ebn0")
    ]
    assert read_column("information-rate 4pam --esn0 3 --decisions hard", "rate") == [
        sb.information_rate("4pam", 3, decisions="hard")
    ]
    assert read_column("simulate 4pam --esn0 3 --symbols 1e3 --seed 1", "errors") == [
        sb.simulate("4pam", 3, symbols=1000, seed=1).errors
    ]
    Path("y.csv").write_text("I,Q\n0.3,-0.8\n1,0\n-1,2\n")
    for samples in ("--y=0.3-0.8j,1,-1+2j", "--samples y.csv"):
        assert (
            read_column(f"llr 16qam {samples} --esn0 10", "bit_2")
            == sb.llr("16qam", [0.3 - 0.8j, 1, -1 + 2j], 10)[:, 2].tolist()
        )
    assert read_column(
        "llr 16qam --y=0.3-0.8j --noise-var 0.1 --h 0.6+0.5j --dtype int8 --apriori 0,0,0,1", "bit_0"
    ) == [-23]
    assert run("classes 8pam") == run("classes -M 8")
    assert run("derive 16qam --formula ber --ebn0") == sb.export("16qam", "text", formula="ber", snr_type="ebn0")


@pytest.mark.exhaustive
@pytest.mark.parametrize("arguments", ["16qam 64qam 256qam", "-M 2 -M 4 -M 8 --labeling gray"])
def test_plot_command_draws_every_modulation(run, arguments):
    run(f"plot {arguments} -o ber.svg")
    assert len(re.findall(r"<!-- \d+-.AM -->", Path("ber.svg").read_text())) == 3


def test_table_title_describes_modulation(run):
    assert run("ber -M 4 --labeling 0,1,3,2 --points=-1,-0.36,1,0.3").startswith("4-PAM, labels 0 1 2 3, unequal")
    assert run("ber -M 16 --labeling gray --qam --format csv") == run("ber 256qam --format csv")


def test_export_does_not_overwrite_foreign_header(run):
    for _ in range(2):
        run("export 4pam -o k.c --header")
    Path("k.h").write_text("mine")
    Path("k.c").unlink()
    assert "cannot overwrite k.h" in run("export 4pam -o k.c --header", code=2)
    assert (Path("k.h").read_text(), Path("k.c").exists()) == ("mine", False)


@pytest.mark.exhaustive
def test_export_appends_to_redirected_stdout():
    Path("log").write_text("before\n")
    with Path("log").open("a") as log:
        subprocess.run([*COMMAND, "export", "bpsk", "--format", "c", "-o", "/dev/stdout"], stdout=log, check=True)
    assert Path("log").read_text() == "before\n" + sb.export("bpsk", "c")


def test_export_rejects_symlink_loop(run):
    Path("loop.tex").symlink_to("loop.tex")
    assert run("export bpsk -o loop.tex", code=2).count("\n") == 1


def test_command_rejects_name_that_matches_existing_file(run):
    Path("4pam").write_text("-1,0\n1,1")
    assert "./4pam" in run("ber 4pam", code=2)
    assert run("ber ./4pam").startswith("2-PAM")


@pytest.mark.exhaustive
def test_slow_command_shows_progress_and_stops_on_sigint():
    require_tools("cc")
    reader, terminal = pty.openpty()
    arguments = ["ber", "64pam", "--esn0", "0:9.99999:0.00001", "--backend", "c", "--threads", "1", "--per-bit"]
    # A shell's background job ignores Ctrl-C, and its children would too.
    restore = (
        "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); os.execv(sys.argv[1], sys.argv[1:])"
    )
    process = subprocess.Popen(
        [sys.executable, "-c", restore, *COMMAND, *arguments],
        stderr=terminal,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    output = b""
    while b"%" not in output:
        output += os.read(reader, 4096)
    process.send_signal(signal.SIGINT)
    while process.poll() is None and b"interrupted" not in output:
        output += os.read(reader, 4096)
        time.sleep(0.01)
    assert process.wait() == 130
    os.close(reader)
