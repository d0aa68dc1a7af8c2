"""``Eye``: levels that each have their own noise."""

import json
import pickle
import re
from itertools import pairwise
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtri
from support import approx, assert_close, assert_relative

import symber as sb

PAM4 = sb.Eye([100, 160, 220, 280], [4.6, 6.3, 8.2, 10.2])
FLASH = sb.Eye(
    [-69.4, 76.6, 134.2, 195.2, 255.3, 316.0, 379.6, 440.8], [45.9, 12.8, 12.4, 12.0, 12.0, 11.9, 12.3, 12.4]
)


def test_optical_pam4_eye_matches_known_values():
    assert_relative([PAM4.ber(), PAM4.ber(thresholds=[130, 190, 250])], [1.42299202732e-4, 2.36302289699e-4], 1e-11)
    assert_relative(PAM4.thresholds(), [[-48.0645089098, 186.295683358], [125.472878449, 247.043037270]], 1e-11)
    assert_relative(PAM4.llr(190)[0], 4.38183898662, 1e-11)


def test_thresholds_finds_four_zeros_of_one_bit():
    eye = sb.Eye([0, 1, 2, 3], [0.05, 0.15, 0.21, 0.25])
    assert_relative(eye.ber(), 4.37139738752e-3, 1e-11)
    assert_relative(eye.thresholds()[1], [-3.25913891697, -0.508151006941, 0.258151006945, 2.46566065610], 1e-11)


def test_tlc_flash_ber_and_llr_table_match_known_values():
    assert_relative(FLASH.ber(per_bit=True), [1.53425251386e-3, 3.86506155609e-3, 5.92870456459e-3], 1e-11)
    expected = [-7.79922930909, -1.13152509583, 0.925792630853, 7.66596770725]
    assert_relative(FLASH.llr_table([220, 225, 230])[:, 0], expected, 1e-11)


def test_two_level_eye_matches_known_values():
    eye, reads = sb.Eye([-1, 1], 0.5), [-0.3, 0, 0.3]
    assert_relative(eye.llr_table(reads)[2:, 0], [1.165254624886, 5.284280519594], 1e-12)
    assert_relative(eye.information_rate(reads), 0.897515165143, 1e-12)
    assert_close(eye.best_reads(3), [-0.36527, 0, 0.36527], 5e-6)
    assert_relative(eye.information_rate(eye.best_reads(3)), 0.898626508, 1e-9)
    rare = sb.Eye([-1, 1], 0.5, priors=[0.88, 0.12])
    assert_relative([rare.ber(), rare.ber(thresholds=[0])], [1.3481258699e-2, 2.2750131948e-2], 1e-10)


def make_random_eye(seed):
    """The standard deviations differ by a factor of up to 100."""
    rng, M = np.random.default_rng(seed), 2 ** (1 + seed % 4)
    sigma = 10 ** (rng.uniform(-2, 0, M) if seed % 3 else rng.uniform(-1.3, -1, M))
    return sb.Eye(np.arange(M) + rng.uniform(-0.3, 0.3, M), sigma, rng.permutation(M), rng.uniform(0.05, 1, M))


def compute_log_likelihoods(eye, y):
    return np.log(np.divide(eye.priors, eye.sigma)) - ((np.asarray(y)[..., None] - eye.levels) / eye.sigma) ** 2 / 2


def build_scan_grid(eye):
    far = np.geomspace(1, 1e7, 4000)
    near = np.add(eye.levels, np.outer(np.linspace(-40, 40, 4001), eye.sigma))
    return np.unique([*near.ravel(), *far, *-far, *np.linspace(-20, 40, 20001)])


def compute_mass(eye, level, low, high):
    return eye.priors[level] * (
        mpmath.ncdf(high, eye.levels[level], eye.sigma[level]) - mpmath.ncdf(low, eye.levels[level], eye.sigma[level])
    )


def solve_bit_reference(eye, bits):
    """Return the zeros of L, from a scan refined in mpmath, and the probability of an error."""
    grid = build_scan_grid(eye)
    terms = compute_log_likelihoods(eye, grid)
    is_one = np.logaddexp.reduce(terms[:, bits], axis=1) > np.logaddexp.reduce(terms[:, ~bits], axis=1)

    def llr(y):
        densities = np.array(
            [p * mpmath.npdf(y, mu, s) for p, mu, s in zip(eye.priors, eye.levels, eye.sigma, strict=True)]
        )
        return mpmath.log(sum(densities[bits]) / sum(densities[~bits]))

    with mpmath.workdps(40):
        zeros = [
            mpmath.findroot(llr, grid[n : n + 2].tolist(), "anderson", tol=1e-30)
            for n in np.flatnonzero(np.diff(is_one))
        ]
    regions = enumerate(pairwise([-mpmath.inf, *zeros, mpmath.inf]), int(is_one[0]))
    with mpmath.workdps(80):
        return list(map(float, zeros)), float(
            sum(compute_mass(eye, i, *ends) for n, ends in regions for i in np.flatnonzero(bits != n % 2))
        )


@pytest.mark.quick("1", "0", "4")
@pytest.mark.parametrize("seed", range(24))
def test_thresholds_ber_and_ser_match_mpmath(seed):
    eye = make_random_eye(seed)
    for pattern, zeros, ber in zip(eye.labeling.patterns, eye.thresholds(), eye.ber(per_bit=True), strict=True):
        expected_zeros, expected_ber = solve_bit_reference(eye, np.array(pattern.bits, dtype=bool))
        assert len(zeros) == len(expected_zeros)
        assert_close(zeros, expected_zeros, 1e-11)
        assert_relative(ber, expected_ber, 1e-10)
    grid = build_scan_grid(eye)
    decisions = compute_log_likelihoods(eye, grid).argmax(axis=1)
    changes = np.flatnonzero(np.diff(decisions))
    edges = [
        brentq(lambda y, n=n: np.diff(compute_log_likelihoods(eye, y)[decisions[n : n + 2]])[0], *grid[n : n + 2])
        for n in changes
    ]
    with mpmath.workdps(80):
        regions = zip(decisions[[*changes, -1]], pairwise([-np.inf, *edges, np.inf]), strict=True)
        expected_ser = sum(
            compute_mass(eye, i, *ends) for decision, ends in regions for i in range(len(eye.levels)) if i != decision
        )
    assert_relative(eye.ser(), float(expected_ser), 1e-10)


def test_eye_rate_matches_adaptive_quadrature():
    eye = make_random_eye(1)

    def equivocation_density(y):
        terms, total = compute_log_likelihoods(eye, y), 0
        for bits in (np.array(pattern.bits, dtype=bool) for pattern in eye.labeling.patterns):
            classes = np.array([np.logaddexp.reduce(terms[mask]) for mask in (bits, ~bits)])
            total += np.exp(classes) @ (np.logaddexp(*classes) - classes)
        return total / (2 * np.pi) ** 0.5

    knots = np.unique(np.add(eye.levels, np.outer([-10, -5, -2, 0, 2, 5, 10], eye.sigma)))
    nats = -np.dot(eye.priors, np.log(eye.priors)) - sum(
        quad(equivocation_density, *ends, epsabs=1e-14)[0] for ends in pairwise(knots)
    )
    assert_close(eye.information_rate(), nats / np.log(2), 1e-11)


@pytest.mark.parametrize("height", [1e-3, 1e-11, -1e-11])
def test_thresholds_resolves_nearly_tangent_densities(height):
    """The LLR of the narrow level against the wide one has a maximum of ``height`` at y = 4/3."""
    zeros = sb.Eye([0, 1], [1, 0.5], priors=[1, np.exp(height - 2 / 3) / 2]).thresholds()[0]
    assert len(zeros) == 2 * (height > 0)
    if height > 0:
        assert_relative(zeros - 4 / 3, np.array([-1, 1]) * (height / 1.5) ** 0.5, 1e-4)


def test_distant_threshold_is_accurate_and_extreme_llrs_are_finite():
    eye = sb.Eye([0, 1], [0.25, 0.25 + 2.0**-42])
    assert_relative(eye.thresholds()[0], [-(2.0**40), 0.5], 1e-10)
    assert np.isfinite(PAM4.llr([-np.inf, -1e300, 1e30, np.inf])).all()
    assert np.isfinite(PAM4.llr_table([-1e4, 190, 1e4])).all()


@pytest.mark.parametrize("sigma", [0.1, [0.1, 0.1, 0.2, 0.2], [0.2, 0.1, 0.1, 0.2]], ids=str)
@pytest.mark.parametrize("neighbour", [np.nan, np.inf, 0])
def test_llr_is_independent_of_other_samples(sigma, neighbour):
    eye, samples = sb.Eye([0, 1, 2, 3], sigma), [-np.inf, -1e20, 1.2, 1e20, np.inf]
    expected = [eye.llr(y) for y in samples]
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(eye.llr([*samples, neighbour])[:-1], expected)


@pytest.mark.sample(one_in=3)
@pytest.mark.quick("8-24", "4--3", "2-0")
@pytest.mark.parametrize(("M", "snr_db"), [(2, 0), (4, -3), (8, 24), (64, 30), (256, 55)])
def test_eye_with_equal_sigma_matches_modulation(M, snr_db):
    rng = np.random.default_rng(M)
    labels, points, priors = (
        rng.permutation(M),
        np.arange(M) - M / 3 + rng.uniform(-0.2, 0.2, M),
        rng.uniform(0.5, 1, M),
    )
    x, unit = sb.Modulation(sb.Labeling(labels), points, priors), np.average(points**2, weights=priors) ** 0.5
    eye = sb.Eye(points, unit * (10 ** (-snr_db / 10) / 2) ** 0.5, labels, priors)
    assert_relative(eye.ber(per_bit=True), sb.ber(x, snr_db, per_bit=True), 1e-10)
    assert_relative(eye.ser(), sb.ser(x, snr_db), 1e-10)
    assert_close(eye.llr(points + 0.3), sb.llr(x, (points + 0.3) / unit, snr_db), 1e-9)
    assert_close(eye.information_rate(), sb.information_rate(x, snr_db), 1e-11)
    if M <= 8:
        for actual, expected in zip(eye.thresholds(), sb.thresholds(x, snr_db), strict=True):
            assert_close(actual, unit * expected[~np.isnan(expected)], 1e-9)


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e200, 0), (1, 1e4), (1e-3, -2)])
def test_rates_are_invariant_to_unit_and_offset(unit, offset):
    eye = make_random_eye(2)
    transformed = sb.Eye(np.multiply(eye.levels, unit) + offset, np.multiply(eye.sigma, unit), eye.labeling, eye.priors)
    assert_relative(
        [transformed.ber(), transformed.ser(), transformed.information_rate()],
        [eye.ber(), eye.ser(), eye.information_rate()],
        1e-9,
    )


def test_eye_accepts_unsorted_levels_and_zero_priors():
    assert sb.Eye([280, 100, 220, 160], [10.2, 4.6, 8.2, 6.3]) == PAM4 == pickle.loads(pickle.dumps(PAM4))
    assert sb.Eye([280, 100, 220, 160], [10.2, 4.6, 8.2, 6.3], [2, 0, 3, 1]) == PAM4
    half = sb.Eye([0, 1, 2, 3], 0.25, priors=[1, 1, 0, 0])
    assert_relative(half.ber(per_bit=True), [0, sb.Eye([0, 1], 0.25).ber()], 1e-14)


@pytest.mark.parametrize(("eye", "n"), [(PAM4, 2), (PAM4, 7), (FLASH, 4), (make_random_eye(1), 3)], ids=range(4))
def test_best_reads_maximize_rate(eye, n):
    reads, rng = eye.best_reads(n), np.random.default_rng(0)
    perturbed = reads + min(eye.sigma) * 0.01 * rng.normal(size=(50, n))
    random_reads = rng.uniform(eye.levels[0], eye.levels[-1], (300, n))
    assert max(eye.information_rate(np.sort(other)) for other in [*perturbed, *random_reads]) < eye.information_rate(
        reads
    )


@pytest.mark.quick("2-0.01", "3-0.001", "3-0.05")
@pytest.mark.parametrize("sigma", [0.05, 0.01, 0.001])
@pytest.mark.parametrize("n", [2, 3, 9])
def test_best_reads_of_open_eye_include_thresholds(sigma, n):
    """The rate is numerically constant over the positions of a read within a gap."""
    distances = np.abs(sb.Eye([0, 1, 2, 3], sigma).best_reads(n)[:, None] - [0.5, 1.5, 2.5])
    assert np.count_nonzero(distances.min(axis=0) < 1e-3) == min(n, 3)


def test_best_reads_are_distinct_when_bit_thresholds_coincide():
    eye = sb.Eye([2.9, 3.7, 6.3, 7.0], [0.007, 0.005, 0.002, 0.002], [0, 3, 1, 2])
    assert np.diff(eye.best_reads(8)).min() > 1e-10


def test_best_reads_of_one_bit_lie_near_its_threshold():
    assert (np.abs(FLASH.best_reads(3, bit=0) - 225.25) < 10).all()


@pytest.mark.quick("0")
@pytest.mark.parametrize("eye", [sb.Eye([0, 1], [0.1, 0.2], priors=[1, 3]), PAM4, sb.Eye(range(16), 0.2)], ids=range(3))
def test_slicer_formulas_match_numeric_values(eye):
    derivation = sb.derive(eye)
    symbols, values = list(derivation.parameters), [float(value) for value in derivation.parameters.values()]
    assert_relative(sp.lambdify(symbols, list(derivation.thresholds.values()))(*values), eye.slicer(), 1e-13)
    assert_relative(sp.lambdify(symbols, derivation.ber, "scipy")(*values), eye.ber(thresholds=eye.slicer()), 1e-11)
    assert r"\sigma" in sb.export(eye, "latex", formula="ber")
    assert "θ" in str(derivation)


def test_two_level_eye_gives_textbook_formula():
    text = " ".join(str(sb.derive(sb.Eye([0, 1], [0.1, 0.2])).formula("ber")).split())
    assert "1/2 [Q((θ - μ₁)/σ₁) + Q((μ₂ - θ)/σ₂)]" in text
    assert "σ₁ = 0.1 and σ₂ = 0.2" in text


def test_eye_command_reads_file_with_units(run):
    Path("eye.csv").write_text("Bits,Level (V),σ (mV)\n00,0.1,4.6\n01,0.16,6.3\n11,0.22,8.2\n10,0.28,10.2\n", "utf-8")
    rows = json.loads(run("eye eye.csv --thresholds 0.13,0.19,0.25 --format json -o eye.svg"))
    assert_relative([rows[0]["ber"], rows[-1]["ber"]], [1.42299202732e-4, 2.36302289699e-4], 1e-11)
    assert "Received value (V)" in Path("eye.svg").read_text()
    assert "symber eye" in run("ber eye.csv", 2)
    cells = run("eye --levels=-1,1 --sigma 0.5 --reads=-0.3,0,0.3 --format csv").splitlines()
    assert_relative(np.array(cells[-1].split(","), float), [0.3, np.inf, 5.284280519594, 0.897515165143], 1e-12)


@pytest.mark.parametrize(
    "header",
    [
        "level V,sigma mV",
        "mean in V,std dev in mV",
        "level_v,sigma_mv",
        "Level/V,Noise RMS/mV",
        "level [V],sigma [mV rms]",
        "Power (mW),σ (µW)",
        "level,sigma\nV,mV",
        "level,sigma\n(V),(mV)",
    ],
)
def test_from_file_parses_unit_notations(header):
    Path("eye.csv").write_text(f"{header}\n0.5,50\n1.5,80\n", "utf-8")
    assert sb.Eye.from_file("eye.csv") == sb.Eye([0.5, 1.5], [0.05, 0.08])


@pytest.mark.exhaustive
def test_derive_and_export_accept_eye_file(run):
    Path("eye.csv").write_text("level,sigma\n100,4.6\n160,6.3\n220,8.2\n280,10.2\n")
    assert run("derive eye.csv") == sb.export(PAM4, "text")
    run("export eye.csv --formula ber --label eq:eye -o eye.tex")
    assert Path("eye.tex").read_text("utf-8") == sb.export(PAM4, "latex", formula="ber", label="eq:eye")
    for option in ("--channel rayleigh", "--ebn0", "--free points", "--demodulator maxlog", "--order 3"):
        assert "an eye" in run(f"derive eye.csv {option}", 2)
    assert "4-PAM" in run("derive eye.csv --columns point,skip --row-labels gray")


@pytest.mark.parametrize(
    "content", ["Level (V rms),label\n-1,0\n1,1\n", "level,label,deviation\n-1,0,none\n1,1,none\n"]
)
def test_constellation_file_is_not_read_as_eye(run, content):
    Path("c.csv").write_text(content)
    assert "P_b = Q(√(2 γ))" in run("derive c.csv --formula ber")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("level,noise\n0,1\n1,1\n", "one column named sigma"),
        ("level (mV),sigma\n0,1\n1,1\n", "same unit"),
        ("level (dBm),sigma (dBm)\n0,1\n1,1\n", "linear unit"),
        ("Power (dBm),sigma (mW)\n0,1\n1,1\n", "same unit"),
        ("level,σ²\n0,1\n1,1\n", "linear unit"),
        ("level,sigma dB\n0,1\n1,1\n", "linear unit"),
        *((f"level,{name}\n0,1\n1,1\n", "may not be the standard") for name in ("sigma2", "3 sigma", "rms jitter")),
        ("level,sigma\n0 V,50 mV\n1 V,80 mV\n", "name it sigma"),
        ("level,sigma\n0,1\n1,\n", "line 3: the sigma is missing"),
        ("level,sigma,prior\n0,1,\n1,1,\n", "empty"),
    ],
)
def test_invalid_eye_file_raises(content, message):
    Path("eye.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        sb.Eye.from_file("eye.csv")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.Eye([0, 1], [0.1, 0]), "above zero"),
        (lambda: sb.Eye([0, 1], -1), "above zero"),
        (lambda: sb.Eye([0, 1], np.inf), "finite"),
        (lambda: sb.Eye([0, 1], [1, 1, 1]), "one for each of the 2 levels"),
        (lambda: sb.Eye([0], 1), "at least 2"),
        (lambda: sb.Eye([0, 0], 1), "must differ"),
        (lambda: PAM4.ber(thresholds=[190, 130, 250]), "ascending"),
        (lambda: PAM4.ber([130, 190, 250]), "per_bit must be True or False"),
        (lambda: PAM4.ser([130, 190]), "thresholds must have 3 values, got 2"),
        (lambda: PAM4.best_reads(0), "number of reads"),
        (lambda: sb.Eye([0, 1], [1, 0.5], priors=[99, 1]).slicer(), "no slicer fits"),
        (lambda: sb.ber(PAM4, 10), r"use its methods ber\(\)"),
        (lambda: sb.llr(PAM4, 0, 10), r"llr\(\)"),
        (lambda: sb.export(PAM4, "c"), "does not apply to an eye"),
        (lambda: sb.derive(PAM4, channel="rayleigh"), "its own noise"),
    ],
)
def test_invalid_eye_arguments_raise(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def write_eye_file(header, *columns):
    rows = zip(*columns, PAM4.levels, PAM4.sigma, strict=True)
    Path("eye.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return "eye.csv"


@pytest.mark.parametrize("column_name", ["Symbol", "Index", "Label"])
def test_from_file_accepts_label_column_names(column_name):
    eye = sb.Eye.from_file(write_eye_file(f"{column_name},Level,Sigma", [0, 3, 1, 2]))
    assert_relative(eye.ber(), 2.802572749e-4, 1e-9)


@pytest.mark.parametrize(
    ("header", "first"),
    [("Level,Mean,Sigma", 0), ("Level,Mean,Sigma", 1), ("Index,Level,Sigma", 0), ("Symbol,Mean,Sigma", 1)],
)
def test_from_file_skips_index_column(header, first):
    assert sb.Eye.from_file(write_eye_file(header, range(first, first + 4))) == PAM4


def test_ascending_symbol_column_is_ambiguous(run):
    path = write_eye_file("Symbol,Level,Sigma", range(4))
    assert "--row-labels gray" in run(f"eye {path}", 2)
    assert sb.Eye.from_file(path, row_labels="gray") == PAM4
    assert sb.Eye.from_file(path, columns="label,point,sigma").labeling.labels == (0, 1, 2, 3)


def test_eye_command_accepts_its_columns_hint(run):
    path = write_eye_file("Jitter error,Level,Sigma", [0.3, 0.1, 0.4, 0.2])
    hint = re.search(r"--columns \S+", run(f"eye {path}", 2))[0]
    assert hint == "--columns skip,point,sigma"
    assert run(f"eye {path} {hint}") == run("eye --levels 100,160,220,280 --sigma 4.6,6.3,8.2,10.2")
    assert run(f"derive {path} {hint}") == sb.export(PAM4, "text")


def test_explicit_columns_need_no_header_and_keep_units():
    assert sb.Eye.from_file(write_eye_file(""), columns=["point", "sigma"]) == PAM4
    assert sb.Eye.from_file(write_eye_file("Out (V),Spread (mV)"), columns="point,sigma").sigma[0] == 0.0046


def test_row_limit_is_checked_before_splitting(monkeypatch):
    Path("eye.csv").write_text("level,sigma\n" + "".join(f"{n},0.1\n" for n in range(16384)))
    monkeypatch.delattr("symber.io.formats.text._split_rows")
    with pytest.raises(ValueError, match="16,384 rows, past the limit of 256"):
        sb.Eye.from_file("eye.csv")


def test_margin_db_matches_known_values(run):
    eye = sb.Eye([100, 160, 220, 280], [4.6, 6.3, 8.2, 10.2])
    assert eye.margin_db(2.4e-4) == approx(0.404105588, abs=1e-9)
    assert eye.margin_db(2.4e-4, [130, 190, 250]) == approx(0.013302226, abs=1e-9)
    assert eye.margin_db(eye.ber()) == approx(0, abs=1e-11)
    # Two levels with the BER Q(1/σ).
    for limit in (1e-250, 1e-12, 0.49):
        assert sb.Eye([-1, 1], 0.5).margin_db(limit) == approx(-20 * np.log10(-0.5 * ndtri(limit)), abs=1e-9)
    text = run("eye --levels 100,160,220,280 --sigma 4.6,6.3,8.2,10.2 --ber 2.4e-4 --thresholds 130,190,250")
    assert "0.4041" in text and "0.0133" in text
    with pytest.raises(ValueError, match=r"lowers the BER to 0\.125 only"):
        eye.margin_db(1e-3, [90, 190, 250])
    with pytest.raises(ValueError, match="ber must be at least 1e-300"):
        eye.margin_db(0)


@pytest.mark.parametrize(("name", "rows"), [("a.csv", 64), ("a.csv", 300), ("a.csv", 50_000), ("a.npy", 4000)])
def test_sample_file_error_refers_to_guide(run, name, rows):
    (np.save if name.endswith("npy") else np.savetxt)(name, np.random.default_rng(0).normal(size=rows))
    assert "What does my capture give?" in run(f"eye {name}", 2)


@pytest.mark.parametrize(
    "sigma", [[4.6, 6.3, 8.2, 10.2], [0.5, 0.6, 0.8, 1], [7, 7, 7, 7], [900, 900, 901, 900]], ids=str
)
def test_llr_is_accurate_for_near_and_distant_samples(sigma):
    eye = sb.Eye([100, 160, 220, 280], sigma)
    y = np.concatenate([np.linspace(50, 330, 57), 190 + np.outer([-1, 1], np.geomspace(200, 1e12, 25)).ravel()])
    with mpmath.workdps(60):
        densities = [[mpmath.npdf(sample, mean, s) for mean, s in zip(eye.levels, sigma, strict=True)] for sample in y]
        expected = [[float(mpmath.log(x)) for x in ((c + d) / (a + b), (b + c) / (a + d))] for a, b, c, d in densities]
    assert_close(eye.llr(y), expected, 1e-13)


def test_eye_table_fits_100_columns_and_explains_distant_threshold(run):
    text = run(f"eye --levels={','.join(map(str, FLASH.levels))} --sigma {','.join(map(str, FLASH.sigma))}")
    assert max(map(len, text.splitlines())) <= 100
    assert all(f"{threshold:#.12g}" in text for row in FLASH.thresholds() for threshold in row)
    assert "-48.06 lies outside" in run("eye --levels 100,160,220,280 --sigma 4.6,6.3,8.2,10.2")
    assert "outside" not in run("eye --levels 0,1 --sigma 0.1")


def test_bit_rates_sum_to_total_rate(run):
    rates = [FLASH.information_rate([220, 225, 230], bit) for bit in range(3)]
    assert sum(rates) == approx(FLASH.information_rate([220, 225, 230]), abs=1e-12)
    assert sum(PAM4.information_rate(bit=bit) for bit in (0, 1)) == approx(PAM4.information_rate(), abs=1e-11)
    options = f"eye --levels={','.join(map(str, FLASH.levels))} --sigma {','.join(map(str, FLASH.sigma))}"
    assert f"keep {rates[0]:.9f} of 0.99" in run(f"{options} --reads 220,225,230 --bit 0")


@pytest.mark.parametrize("text", ["sigma\n0.1\n0.2\n", "# sigma\n0.1\n0.2\n", "label,sigma\nlow,0.1\nhigh,0.2\n"])
@pytest.mark.parametrize("columns", [None, "sigma"])
def test_file_without_levels_is_rejected(tmp_path, text, columns):
    path = tmp_path / "eye.csv"
    path.write_text(text)
    with pytest.raises(ValueError, match="needs a column of levels"):
        sb.Eye.from_file(path, columns=columns)
