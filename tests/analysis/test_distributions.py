"""The distribution of LLRs, and their quantisers."""

import json
import re
import subprocess
from itertools import pairwise
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy.special import entr
from support import GRAY4, assert_close, assert_relative
from support.external_tools import require_tools

import symber as sb
from symber.symbols import gamma, l

DEMODULATORS = ["exact", "maxlog"]


def make_random_modulation(seed):
    rng = np.random.default_rng(seed)
    M = (4, 8)[seed % 2]
    return sb.Modulation(sb.Labeling(rng.permutation(M)), np.sort(rng.normal(size=M)), rng.uniform(0.1, 1, M))


@pytest.mark.parametrize(
    ("function", "arguments", "demodulator", "expected", "tolerance"),
    [
        (sb.llr_cdf, ("4pam", 1, 5), "exact", [0.123921740808, 0.247512596646], 1e-11),
        (sb.llr_cdf, ("4pam", 1, 5), "maxlog", [0.124957089757, 0.249914179514], 1e-11),
        (sb.llr_pdf, ("4pam", 1, 5), "exact", [0.06991625, 0.14006003], 1e-7),
        (sb.llr_pdf, ("4pam", 1, 5), "maxlog", [0.07158265, 0.14316530], 1e-7),
        (sb.llr_cdf, ("8pam", 1, 10), "exact", [0.080046694671, 0.160093244439, 0.319453366600], 1e-11),
        (sb.llr_cdf, ("8pam", 1, 10), "maxlog", [0.082337616998, 0.164675233996, 0.329344156594], 1e-11),
        (sb.llr_cdf, ("4pam", -30, 20), "exact", [8.574781206e-19, 1.714956241e-18], 1e-9),
    ],
)
def test_llr_cdf_and_pdf_match_known_values(function, arguments, demodulator, expected, tolerance):
    assert_relative(function(*arguments, demodulator=demodulator), expected, tolerance)


def compute_reference_cdf(x, bit, level, snr_db, sent, demodulator):
    """Evaluate the definition: scan for the y at which L crosses the level, and refine them in mpmath."""
    snr, order = 10 ** (snr_db / 10), np.argsort(x.labeling.labels)
    points, priors = x.symbols, np.array(x.priors)[order]
    bits = np.arange(x.labeling.M) >> (x.bits_per_symbol - 1 - bit) & 1
    grid = np.linspace(points.min() - 30 / snr**0.5, points.max() + 30 / snr**0.5, 40001)
    exponents = np.log(priors) - snr * (grid[:, None] - points) ** 2
    reduce, combine = (np.logaddexp.reduce, mpmath.fsum) if demodulator == "exact" else (np.max, max)
    is_below = reduce(exponents[:, bits == 1], axis=1) - reduce(exponents[:, bits == 0], axis=1) <= level

    def excess(y):
        terms = np.array([p * mpmath.exp(-snr * (y - s) ** 2) for p, s in zip(priors, points, strict=True)])
        return mpmath.log(combine(terms[bits == 1]) / combine(terms[bits == 0])) - level

    with mpmath.workdps(25):
        roots = [
            mpmath.findroot(excess, grid[n : n + 2].tolist(), "anderson") for n in np.flatnonzero(np.diff(is_below))
        ]
    segments = list(pairwise([-mpmath.inf, *roots, mpmath.inf]))[int(not is_below[0]) :: 2]
    with mpmath.workdps(330):
        masses = [
            sum(mpmath.ncdf(b, s, (2 * snr) ** -0.5) - mpmath.ncdf(a, s, (2 * snr) ** -0.5) for a, b in segments)
            for s in points[bits == sent]
        ]
    return float(priors[bits == sent] @ masses) / priors[bits == sent].sum()


@pytest.mark.quick("0-maxlog", "2-maxlog")
@pytest.mark.parametrize("demodulator", DEMODULATORS)
@pytest.mark.parametrize("seed", range(4))
def test_llr_cdf_matches_mpmath(seed, demodulator):
    x = make_random_modulation(seed)
    for level, snr_db, sent in [(-0.2, -8, 0), (1.5, 6, 1), (-60, 22, 1), (-400, 27, 1)]:
        expected = [compute_reference_cdf(x, bit, level, snr_db, sent, demodulator) for bit in range(x.bits_per_symbol)]
        assert_relative(sb.llr_cdf(x, level, snr_db, sent=sent, demodulator=demodulator), expected, 1e-10)


COINCIDING = sb.Modulation(GRAY4, [-1, 0.2, 0.2, 1], [1, 2, 3, 1])


@pytest.mark.parametrize(
    "x", [*map(make_random_modulation, range(4)), COINCIDING, sb.Modulation("8x4qam")], ids=range(6)
)
def test_cdf_at_zero_gives_ber_and_density_ratio_is_exp_llr(x):
    M, width, snr_db = x.labeling.M, x.bits_per_symbol, np.array([-10, 3, 16])
    priors = np.array(x.priors)[np.argsort(x.labeling.labels)]
    ones = priors @ (np.arange(M)[:, None] >> np.arange(width)[::-1] & 1)
    for kind in DEMODULATORS:
        # With every bit negated, the lower tail of the ones is the upper tail of the zeros.
        negated = sb.Modulation(sb.Labeling([M - 1 - label for label in x.labeling.labels]), x.points, x.priors)
        miss, false_alarm = (sb.llr_cdf(modulation, 0, snr_db, demodulator=kind) for modulation in (x, negated))
        expected = sb.ber(x, snr_db, per_bit=True, demodulator=kind)
        assert_relative(ones * miss + (1 - ones) * false_alarm, expected, 1e-10)
    levels = np.array([-7, -0.9, 0.05, 2.5])[:, None]
    zero, one = (sb.llr_pdf(x, levels, snr_db, sent=sent) for sent in (0, 1))
    assert (one > 0).mean() > 0.4
    assert_relative(one * ones, np.exp(levels)[..., None] * zero * (1 - ones), 1e-9)


@pytest.mark.parametrize("demodulator", DEMODULATORS)
def test_llr_pdf_is_derivative_of_cdf(demodulator):
    x, levels, options = make_random_modulation(1), np.array([-3.1, -0.4, 1.7]), {"demodulator": demodulator, "sent": 0}
    slope = (sb.llr_cdf(x, levels + 1e-5, 9, **options) - sb.llr_cdf(x, levels - 1e-5, 9, **options)) / 2e-5
    assert_close(sb.llr_pdf(x, levels, 9, **options), slope, 1e-7)


@pytest.mark.parametrize("demodulator", DEMODULATORS)
def test_llr_cdf_handles_infinities_atoms_and_constant_bits(demodulator):
    options = {"demodulator": demodulator}
    assert_close(sb.llr_cdf("4pam", [-np.inf, np.inf, np.nan], 5, **options), [[0, 0], [1, 1], [np.nan] * 2], 1e-15)
    # The last bit has both values at both positions, so its LLR is always 0.
    uninformative = sb.Modulation("natural", [-1, -1, 1, 1])
    assert_close(sb.llr_cdf(uninformative, [-1e-9, 0], 5, **options)[:, 1], [0, 1], 1e-15)
    assert sb.llr_pdf(uninformative, [0, 1], 5, **options)[:, 1].tolist() == [np.inf, 0]
    constant = sb.Modulation(GRAY4, priors=[1, 1, 0, 0])
    assert_close([sb.llr_cdf(constant, -50, 5, sent=sent, **options)[0] for sent in (0, 1)], [1, np.nan], 1e-15)


FORMULAS = {
    "two points": sb.Modulation("ook", priors=[3, 7]),
    "pieces": sb.Modulation("16qam"),
    "pairs": make_random_modulation(0),
    "two axes": sb.Modulation("8x4qam"),
    "shaped": sb.Modulation("8pam", priors=np.exp(-0.03 * np.arange(-7, 8, 2) ** 2)),
}


@pytest.mark.sample(one_in=2)
@pytest.mark.quick("two points")
@pytest.mark.parametrize("name", FORMULAS)
def test_maxlog_pdf_formula_matches_llr_pdf(name):
    x, levels = FORMULAS[name], np.array([-3.3, 0.4, 2.2])
    derivation = sb.derive(x, snr_type="ebn0")
    for sent, snr_db in ((0, -4), (1, 7)):
        actual = sp.lambdify((l, gamma), derivation.maxlog_llr_pdf(sent), "scipy")(levels, 10 ** (snr_db / 10))
        expected = sb.llr_pdf(x, levels, snr_db, sent=sent, demodulator="maxlog", snr_type="ebn0")
        assert_relative(np.transpose(actual), expected, 1e-10)
    assert "max-log LLR" in sb.export(x, "markdown", formula="llr-pdf")


def test_derive_command_prints_llr_pdf_formula(run):
    assert run("derive 4pam --formula llr-pdf") == sb.export("4pam", "text", formula="llr-pdf", demodulator="maxlog")
    assert "only max-log" in run("derive 4pam --formula llr-pdf --demodulator exact", 2)


@pytest.mark.parametrize(
    ("name", "snr_db", "scale", "best", "rate", "loss_db"),
    [
        ("16qam", 5.3, 8, 8, 1.810111376, 0.8049),
        ("16qam", 5.3, None, 1.70, 1.991514, 0.0542),
        ("256qam", 13.2, 8, 8, 3.650634836, 1.0775),
        ("256qam", 13.2, None, 1.50, 3.956662, 0.0893),
    ],
)
def test_quantizer_matches_known_values(name, snr_db, scale, best, rate, loss_db):
    actual = sb.quantizer(name, snr_db, bits=4, scale=scale)
    assert (round(actual.scale, 2), actual.limit, round(actual.loss_db, 4)) == (best, 7, loss_db)
    assert abs(actual.rate - rate) < (5e-10 if scale else 5e-7)


def test_best_bpsk_edges_match_known_values():
    actual = sb.quantizer("bpsk", 0, bits=3, uniform=False)
    assert_close(actual.edges[0], [-3.99087, -2.27331, -1.05522, 0, 1.05522, 2.27331, 3.99087], 5e-6)
    assert_close(actual.rate, 0.7144748125, 1e-10)
    assert (actual.scale, actual.limit, actual.values.shape) == (None, None, (1, 8))
    assert (np.diff(np.ravel([actual.values[0, :-1], actual.edges[0]], order="F")) > 0).all()


@pytest.mark.parametrize(("name", "snr_db"), [("bpsk", 30), ("16qam", 60)])
def test_best_edges_include_zero_when_errors_underflow(name, snr_db):
    assert (sb.quantizer(name, snr_db, bits=2, uniform=False).edges == 0).any(axis=1).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("x", "snr_db", "bits"), [("8pam:natural", 9, 2), (make_random_modulation(3), 14, 3)], ids=["natural", "random"]
)
def test_best_scale_maximizes_rate_and_nonuniform_edges_exceed_it(x, snr_db, bits):
    best = sb.quantizer(x, snr_db, bits)
    assert max(sb.quantizer(x, snr_db, bits, scale=scale).rate for scale in np.geomspace(0.1, 10, 25)) <= best.rate
    assert best.rate < sb.quantizer(x, snr_db, bits, uniform=False).rate < sb.information_rate(x, snr_db)


@pytest.mark.parametrize("demodulator", DEMODULATORS)
def test_quantizer_rate_matches_histogram_of_integer_llrs(demodulator):
    x, count, rng = sb.Modulation("64qam:3gpp"), 400_000, np.random.default_rng(0)
    actual, sent = sb.quantizer(x, 12, bits=3, demodulator=demodulator), rng.integers(64, size=count)
    y = x.symbols[sent] + rng.normal(size=(count, 2)) @ [1, 1j] * (10**-1.2 / 2) ** 0.5
    integers = sb.llr(x, y, 12, dtype=np.int8, scale=actual.scale, limit=actual.limit, demodulator=demodulator)
    joint = np.zeros((6, 7, 2))
    np.add.at(joint, (np.arange(6), integers + 3, sent[:, None] >> np.arange(6)[::-1] & 1), 1 / count)
    # The standard error is about 0.003.
    assert abs(6 - (entr(joint).sum() - entr(joint.sum(axis=2)).sum()) / np.log(2) - actual.rate) < 0.01
    assert_close(np.log(joint[:, 2:5, 1] / joint[:, 2:5, 0]), actual.values[:, 2:5], 0.06)


@pytest.mark.quick("numpy-exact", "numpy-maxlog")
@pytest.mark.parametrize("demodulator", DEMODULATORS)
def test_llr_applies_limit_and_negative_scale(demodulator, backend):
    y = (np.random.default_rng(0).normal(size=(99, 2)) @ [1, 1j]).astype(np.complex64)
    real = sb.llr("64qam", y.astype(complex), 14, demodulator=demodulator)
    actual = sb.llr("64qam", y, 14.0, dtype=np.int8, scale=-1.7, limit=7, demodulator=demodulator, backend=backend)
    # The documented error bound of exact integer LLRs in C is three quarters of a step.
    tolerance = 0.75 if (backend, demodulator) == ("c", "exact") else 0.501
    assert np.abs(actual - np.clip(-1.7 * real, -7, 7)).max() < tolerance


@pytest.mark.exhaustive
def test_exported_kernel_applies_limit(run):
    require_tools("cc")
    run("export 4pam --formula llr --demodulator maxlog --limit 7 --name k -o k.c")
    main = "float y[] = {.3f, 9}, v[] = {.1f, .1f}; int8_t o[4]; k_llr_i8(y, v, -1, o, 2);"
    print_loop = 'for (int i = 0; i < 4; ++i) printf("%d ", o[i]);'
    Path("main.c").write_text(f'#include "k.c"\n#include <stdio.h>\nint main(void) {{ {main} {print_loop} }}')
    subprocess.run(["cc", "main.c", "-o", "main", "-lm"], check=True)
    assert subprocess.run("./main", capture_output=True, text=True, check=True).stdout == "-3 -5 -7 7 "
    assert "--limit 7" in Path("k.c").read_text()


def test_quantizer_table_prints_only_converged_digits(run):
    assert re.search(r" 1\.\d{3} +7 ", run("quantizer 16qam --esn0 5.3"))
    rows = [line.split()[3:] for line in run("quantizer bpsk --esn0 0 --bits 2 --non-uniform --cells").splitlines()[3:]]
    assert [row[0] for row in rows] == ["-inf", f"-{rows[3][0]}", "0.000000", rows[3][0]]


def test_quantizer_command_and_plot_match_python_results(run):
    rows = json.loads(run("quantizer 16qam --esn0 5.3 --bits 3,4 --format json"))
    assert [(row["limit"], round(row["loss_db"], 4)) for row in rows][1] == (7, 0.0542)
    cells = json.loads(run("quantizer bpsk --esn0 0 --bits 3 --non-uniform --cells --format json"))
    assert (len(cells), round(cells[-1]["low"], 5), cells[-1]["high"]) == (8, 3.99087, "inf")
    ax = sb.plot.llr_pdf("16qam", 5.3, bit=1, bits=4, scale=2, ax=Figure().subplots())
    grid, density = ax.lines[1].get_data()
    assert_relative(density, sb.llr_pdf("16qam", grid, 5.3)[:, 1], 1e-12)
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == list(np.arange(-6.5, 7) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.llr_cdf("8psk", 0, 5), "not supported for two-dimensional"),
        (lambda: sb.llr_pdf("4pam", 0, 5, sent=2), "sent"),
        (lambda: sb.llr_cdf("4pam", 0, np.inf), "from -60 to 100 dB"),
        (lambda: sb.llr_cdf("4pam", [0, 1], [1, 2, 3]), "do not broadcast"),
        (lambda: sb.quantizer("8psk", 5), "not supported for two-dimensional"),
        (lambda: sb.quantizer("4pam", [5, 6]), "one SNR"),
        (lambda: sb.quantizer("4pam", 5, bits=9), "bits"),
        (lambda: sb.quantizer("4pam", 5, scale=0), "other than zero"),
        (lambda: sb.quantizer("4pam", 5, scale=2, uniform=False), "uniform"),
        (lambda: sb.quantizer("4pam", 5, uniform="no"), "True or False"),
        (lambda: sb.llr("4pam", 0, 5, limit=7), "limit=7 requires an integer dtype"),
        (lambda: sb.llr("4pam", 0, 5, dtype=np.int8, limit=128), "limit"),
        (lambda: sb.export("4pam", "python", limit=7), "C kernel"),
        (lambda: sb.derive(COINCIDING).maxlog_llr_pdf(), "distinct points"),
    ],
)
def test_invalid_distribution_arguments_raise(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_llr_pdf_at_jump_equals_one_sided_limit():
    assert 0.006486 < sb.llr_pdf("64qam", 48, 10 * np.log10(42), demodulator="maxlog")[0] < 0.008651
    # At this SNR, the kinks lie at multiples of 4.
    for name, energy in ("8pam", 21), ("8pam:natural", 21), ("16pam", 85):
        levels = np.add.outer([-1e-10, 0, 1e-10], np.arange(-100, 101, 4))
        below, at, above = sb.llr_pdf(name, levels, 10 * np.log10(energy), demodulator="maxlog")
        assert (np.isclose(at, below, 1e-7, 0) | np.isclose(at, above, 1e-7, 0)).all()


def test_best_edges_can_lie_at_density_jumps():
    options = {"snr_db": 5, "demodulator": "maxlog"}

    def equivocation(edges):
        below = [sb.llr_cdf("8pam:natural", edges, sent=sent, **options)[:, 2] for sent in (0, 1)]
        masses = np.diff(below, prepend=0, append=1) / 2
        return -(masses * np.log2(masses / masses.sum(axis=0))).sum()

    actual = sb.quantizer("8pam:natural", bits=2, uniform=False, **options).edges[2]
    assert equivocation(actual) < equivocation([-0.60375, 0.60375, 1.46048])
    assert_relative(np.abs(actual[:2]), 4 * 10**0.5 / 21, 1e-12)
