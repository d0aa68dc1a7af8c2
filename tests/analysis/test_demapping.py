"""The interface of ``llr``, on both backends and in the exports."""

import runpy
import subprocess
from pathlib import Path

import mpmath
import numpy as np
import pytest
from support import GRAY4, GRAY8, approx, assert_allclose, assert_close, create_shaped_modulation
from support.external_tools import require_tools
from support.references.llr import compute_reference_llrs

import symber as sb

Y = 0.3 - 0.8j
KNOWN_LLRS = [
    ({}, [3.809532292269, 4.227495192326, -12.35201020917, -2.119248218566]),
    ({"h": 0.6 + 0.5j}, [-2.898160314130, 2.156985498338, -11.10242005681, -3.088593717823]),
    ({"h": 0}, [0, 0, 0, 0]),
    ({"apriori": [2, -1, 0, 0.5]}, [5.834460261109, 3.208304188685, -11.91926353074, -1.619248218566]),
]
MODULATIONS = {
    "bpsk": sb.Modulation("bpsk"),
    "16qam": sb.Modulation("16qam"),
    "256qam:3gpp": sb.Modulation("256qam:3gpp"),
    "64pam": sb.Modulation("64pam"),
    "8pam:agc": sb.Modulation("8pam:agc"),
    "levels": sb.Modulation(points=np.arange(-16, 16) + np.random.default_rng(0).uniform(-0.3, 0.3, 32)),
    "8psk": sb.Modulation("8psk"),
    "planar": sb.Modulation("natural", np.random.default_rng(0).normal(size=(32, 2)) @ [1, 1j], np.arange(32)),
    "shaped": create_shaped_modulation(GRAY8, 0.04, qam=True),
    "degenerate": sb.Modulation(GRAY8, [3, -1, 0.2, 0.2, 1, -2.5, 5, 4], [1, 2, 3, 1, 0, 2, 1e-20, 1]),
}


def test_reference_matches_mpmath():
    terms = [mpmath.exp(-10 * abs(Y - mpmath.mpc(s)) ** 2) for s in MODULATIONS["16qam"].symbols]
    assert compute_reference_llrs(MODULATIONS["16qam"], Y, 0.1)[0] == approx(
        mpmath.log(sum(terms[8:]) / sum(terms[:8])), rel=1e-15
    )


@pytest.mark.quick("numpy-options3-expected3", "numpy-options2-expected2", "c-options2-expected2")
@pytest.mark.parametrize(("options", "expected"), KNOWN_LLRS)
def test_llr_and_python_export_match_known_values(backend, options, expected):
    Path("k.py").write_text(sb.export("16qam", "python", name="k", formula="llr"))
    actual = sb.llr("16qam", Y, noise_var=0.1, backend=backend, **options)
    for values in (actual, runpy.run_path("k.py")["k_llr"](Y, noise_var=0.1, **options)):
        assert_allclose(values, expected, rtol=1e-12)


@pytest.mark.quick("numpy")
def test_integer_llrs_match_known_values(backend):
    for y in (Y, np.complex64(Y)):
        actual = sb.llr("16qam", y, noise_var=0.1, dtype=np.int8, scale=16, backend=backend)
        assert actual.tolist() == [61, 68, -127, -34]


def test_matlab_export_matches_known_values():
    require_tools("octave-cli")
    for name in ("qam16", "pam4"):
        Path(f"{name}.m").write_text(sb.export(name, "matlab", name=name, formula="llr"))
    calls = [
        ", ".join(["qam16('llr', 0.3-0.8i, 'noise_var', 0.1", *(f"'{k}', {v}" for k, v in o.items())])
        for o, _ in KNOWN_LLRS
    ]
    calls += ["pam4('llr', [0.3; 1], 'noise_var', [0.1; 0.2]", "pam4('llr', [0.3-0.8i; 1], 9, 'h', [1i; 0]"]
    script = "".join(f"printf('%.17g ', {call}).');" for call in calls)
    actual = subprocess.run(
        ["octave-cli", "--no-history", "-q", "--eval", script], capture_output=True, check=True
    ).stdout
    pam = [*sb.llr("4pam", [0.3, 1], noise_var=[0.1, 0.2]), *sb.llr("4pam", [Y, 1], 9, h=[1j, 0])]
    assert_allclose(np.array(actual.split(), float), np.hstack([*(e for _, e in KNOWN_LLRS), *pam]), rtol=1e-12)


def simulate_channel(x, rng, count, snr_db):
    """Return samples (noisy symbols, thresholds and an outlier), N0 and gains."""
    n0, h = 10 ** (-snr_db / 10) * rng.uniform(1, 1.2, count), np.exp(2j * np.pi * rng.random(count))
    levels = np.unique(x.symbols.real)
    y = rng.choice(x.symbols, count) + np.sqrt(n0 / 2) * (rng.normal(size=count) + 1j * rng.normal(size=count))
    y[: count // 4] = rng.choice((levels[1:] + levels[:-1]) / 2, count // 4) + 1j * rng.uniform(-2, 2, count // 4)
    y[-1] *= 30
    return (y if np.iscomplexobj(x.symbols) else y.real), n0, h


@pytest.mark.sample(one_in=5)
@pytest.mark.quick("numpy-16qam-maxlog", "numpy-bpsk-exact", "c-16qam-maxlog")
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", MODULATIONS)
def test_llr_matches_reference_for_every_input_kind(backend, name, demodulator):
    x, rng = MODULATIONS[name], np.random.default_rng(0)
    for snr_db in range(-10, 31, 4):
        y, n0, h = simulate_channel(x, rng, 150, snr_db)
        variance, h = n0 if np.iscomplexobj(y) else n0 / 2, h * rng.uniform(0, 1, 150)
        apriori = rng.normal(size=(150, x.bits_per_symbol)) * rng.choice([0.1, 5, 900], (150, 1))
        options = {"demodulator": demodulator, "backend": backend}
        assert_close(
            sb.llr(x, y, noise_var=variance, **options), compute_reference_llrs(x, y, n0, 1, 0, demodulator), 1e-12
        )
        actual = sb.llr(x, h * y, noise_var=n0, h=h, apriori=apriori, **options)
        assert_close(actual, compute_reference_llrs(x, h * y, n0, h, apriori, demodulator), 1e-12)
        actual = sb.llr(x, y, noise_var=variance, h=h.real, demodulator=demodulator)
        assert_close(actual, compute_reference_llrs(x, y, n0, h.real, 0, demodulator), 1e-12)


@pytest.mark.sample(one_in=9)
@pytest.mark.quick("numpy-8psk-maxlog", "numpy-bpsk-exact", "numpy-bpsk-maxlog")
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", MODULATIONS)
def test_float32_and_integer_llrs_keep_error_bound(backend, name, demodulator):
    x, rng = MODULATIONS[name], np.random.default_rng(1)
    for snr_db in range(-10, 50, 3):
        y, n0, _ = simulate_channel(x, rng, 400, snr_db)
        # As after equalising a fading channel, the later samples have independent variances.
        n0[256:] /= rng.exponential(size=144)
        y, variance_factor = (y.astype(np.complex64), 1) if np.iscomplexobj(y) else (y.astype(np.float32), 2)
        variance = (n0 / variance_factor).astype(np.float32)
        expected = compute_reference_llrs(x, y, variance_factor * variance, demodulator=demodulator)
        # The change of L if y changes by one rounding error.
        steps = (1 + 2**-23, 1 + 2**-23 * 1j) if x.qam or isinstance(x.points[0], complex) else (1 + 2**-23,)
        perturbed = [
            compute_reference_llrs(x, y.astype(np.clongdouble) * step, variance_factor * variance, 1, 0, demodulator)
            for step in steps
        ]
        tolerance = 1e-4 * np.maximum(1, np.abs(expected)) + np.abs(perturbed - expected).sum(axis=0)
        options = {"noise_var": variance, "demodulator": demodulator, "backend": backend}
        actual = sb.llr(x, y, dtype=np.float32, **options)
        assert actual.dtype == np.float32
        np.testing.assert_array_less(np.abs(actual - expected), tolerance)
        if backend == "numpy" or name in ("16qam", "levels"):
            for dtype, scale in ((np.int8, 8), (np.int16, 300)):
                limit, actual = np.iinfo(dtype).max, sb.llr(x, y, dtype=dtype, scale=scale, **options)
                assert np.abs(actual - np.clip(scale * expected, -limit, limit)).max() <= 1


@pytest.mark.quick("8pam:natural-float32", "8pam-float32", "8pam-float64")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "name", ["8pam", "8pam:natural", "16pam:3gpp", "16pam:fbc", "16pam:agc", "32pam:bsgc", "64pam", "64pam:natural"]
)
def test_polynomial_method_is_accurate_up_to_max_gain(name, dtype):
    """The samples stay within the constellation, since one outlier would send the block to the outlier path."""
    x = sb.Modulation(name)
    M, max_exponent = x.labeling.M, 680 if dtype is np.float64 else 80
    unit = np.sqrt(3 / (M**2 - 1))
    y = (np.append(np.linspace(1 - M, M - 1, 8 * M - 7), [1e-9, -1e-3, 0.03]) * unit).astype(dtype)
    for gain in max_exponent / M**2 * np.geomspace(0.3, 5, 25):
        variance = dtype(unit**2 / (2 * gain))
        actual = sb.llr(x, y, noise_var=variance, dtype=dtype)
        assert_close(actual, compute_reference_llrs(x, y, 2 * variance), 1e-12 if dtype is np.float64 else 1e-4)


@pytest.mark.sample(one_in=3)
@pytest.mark.quick("numpy-equal-8", "numpy-unequal-8", "numpy-unsent-8")
@pytest.mark.parametrize("count", [8, 16, 64])
@pytest.mark.parametrize("priors", ["equal", "unequal", "unsent"])
def test_planar_llrs_match_reference_when_classes_underflow(backend, count, priors):
    rng = np.random.default_rng(count)
    weights = np.ones(count) if priors == "equal" else rng.uniform(0.1, 1, count)
    # Neither the first half of the labels is sent, nor any that ends in a zero.
    weights *= (np.arange(count) >= count // 2) & (np.arange(count) % 2 > 0) if priors == "unsent" else 1
    x = sb.Modulation("natural", rng.normal(size=(count, 2)) @ [1, 1j], weights)
    y, n0 = rng.normal(size=(200, 2)) @ [1, 1j], np.geomspace(1e-4, 1, 200)
    assert_close(sb.llr(x, y, noise_var=n0, backend=backend), compute_reference_llrs(x, y, n0), 1e-12)


@pytest.mark.quick("float32-64qam:natural", "float32-16qam", "float64-16qam")
@pytest.mark.parametrize("name", ["16qam", "256qam:3gpp", "64qam:natural", "4096qam"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_llr_is_accurate_for_faded_outliers_among_high_snr_samples(name, dtype):
    x, rng = sb.Modulation(name), np.random.default_rng(2)
    n0, y = np.geomspace(1e-3, 30, 40).astype(dtype), rng.normal(size=(40, 2)) @ [1, 1j]
    y[-1], y[-12] = 3e4 - 7e3j, -900 + 0.1j
    y = y.astype(np.result_type(dtype, np.complex64))
    actual = sb.llr(x, y, noise_var=n0, dtype=dtype)
    assert_close(actual, compute_reference_llrs(x, y, n0), 1e-12 if dtype is np.float64 else 1e-4)


def test_planar_float32_llrs_keep_error_bound_far_from_points():
    x = sb.Modulation("natural", np.random.default_rng(0).normal(size=(16, 2)) @ [1, 1j])
    y = (np.random.default_rng(1).normal(size=(20_000, 2)) @ [0.7, 0.7j]).astype(np.complex64)
    variance, steps = np.float32(1e-4), (1, 1 + 2**-23, 1 + 2**-23 * 1j)
    expected, *perturbed = (
        compute_reference_llrs(x, y.astype(np.clongdouble) * step, variance, demodulator="maxlog") for step in steps
    )
    actual = sb.llr(x, y, noise_var=variance, dtype=np.float32, demodulator="maxlog")
    tolerance = 1e-4 * np.maximum(1, np.abs(expected)) + np.abs(perturbed - expected).sum(axis=0)
    np.testing.assert_array_less(np.abs(actual - expected), tolerance)


@pytest.mark.quick("numpy")
def test_coincident_planar_points_give_count_ratio_at_high_snr(backend):
    """With fused multiply-add, an exponent minus itself must still be exactly zero."""
    points = np.random.default_rng(0).normal(size=(16, 2)) @ [1, 1j]
    points[[3, 9, 12]] = points[4]
    x = sb.Modulation("natural", points)
    actual = sb.llr(x, x.symbols[4] + 0.001, [80, 200, 2000], backend=backend)
    assert_allclose(actual, [[0, 0, -np.log(3), 0]] * 3, atol=1e-12)


def test_antisymmetric_bit_has_zero_llr_at_origin():
    assert not sb.llr("16pam:natural", 0.0, np.arange(-10, 22)).any()


@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("labeling", ["gray", "natural"])
def test_float32_llrs_keep_error_bound_near_central_thresholds(labeling, demodulator):
    """There y has a finer resolution than y + M, so that sum must not be formed."""
    x, unit = sb.Modulation(sb.Labeling(labeling, M=64)), np.sqrt(3 / (64**2 - 1))
    y = (np.add.outer([-2, 0, 2], np.linspace(-4e-6, 4e-6, 41)).ravel() * unit).astype(np.float32)
    variance = np.float32(unit**2 / 200)
    expected, perturbed = (
        compute_reference_llrs(x, y.astype(float) * step, 2 * variance, 1, 0, demodulator) for step in (1, 1 + 2**-23)
    )
    actual = sb.llr(x, y, noise_var=variance, dtype=np.float32, demodulator=demodulator)
    np.testing.assert_array_less(
        np.abs(actual - expected), 1e-4 * np.maximum(1, np.abs(expected)) + np.abs(perturbed - expected)
    )


@pytest.mark.quick("16", "8", "4")
@pytest.mark.parametrize("M", [4, 8, 16, 32, 256])
def test_gray_folding_matches_reference_at_cell_boundaries(M):
    """The masks of the folding kernel change at the integers, and it is used from a gain of 1.42."""
    x, unit = sb.Modulation(f"{M}pam"), np.sqrt(3 / (M * M - 1))
    y = np.append(np.add.outer(np.arange(-M - 3, M + 4), [-1e-9, 0, 1e-9, 0.37]).ravel()[-600:], 1e3) * unit
    for gain in (1.42, 2.5, 9):
        assert_close(sb.llr(x, y, noise_var=unit**2 / gain / 2), compute_reference_llrs(x, y, unit**2 / gain), 1e-12)


def test_zero_h_returns_prior_llrs():
    x = sb.Modulation(GRAY4, priors=[1, 2, 3, 4])
    assert_allclose(sb.llr(x, [0.4, 9], noise_var=[0, 1], h=0), np.log([[7 / 3, 1]] * 2), atol=1e-15)


def test_llr_accepts_infinite_apriori_llrs():
    actual = sb.llr("4pam", 0.3, 5, apriori=[np.inf, 0])
    assert actual.tolist() == [
        np.inf,
        approx(compute_reference_llrs(sb.Modulation("4pam"), 0.3, 10**-0.5, 1, [800, 0])[1]),
    ]


@pytest.mark.quick("numpy")
def test_out_is_filled_in_any_layout(backend):
    y, apriori = np.array([Y, 1j, -1]), np.ones((3, 4))
    expected = sb.llr("16qam", y, 10, apriori=apriori)
    for out in (np.empty((3, 4)), np.empty((4, 6))[:, ::2].T, apriori.copy()):
        apriori_input = out if (out == 1).all() else apriori
        assert sb.llr("16qam", y, 10, apriori=apriori_input, out=out, backend=backend) is out
        assert_close(out, expected, 1e-13)
    assert sb.llr("16qam", Y, 10, out=np.empty(4, np.int8)).tolist() == [30, 34, -99, -17]


def test_out_may_overlap_samples(backend):
    y = np.linspace(-1.5, 1.5, 600)
    expected = sb.llr("4pam", y, noise_var=0.1)
    for out in (np.empty((600, 2)), np.empty((2, 600)).T, np.append(y, y).reshape(600, 2)):
        samples = out.ravel()[:600] if np.array_equal(out.ravel()[:600], y) else y
        assert sb.llr("4pam", samples, noise_var=0.1, out=out, backend=backend) is out
        assert_close(out, expected, 1e-13)


@pytest.mark.exhaustive
def test_fast_path_matches_general_path():
    """Strided samples and the NumPy backend take the general path."""
    require_tools("cc")
    y, variances = np.array([Y, 1j, -1]), np.array([0.1, 0.2, 0.0])
    for x, samples, options in (
        ("16qam", y, {"noise_var": 0.1}),
        (sb.Modulation("16qam"), y, {"snr_db": np.float64(4), "snr_type": "ebn0"}),
        ("16qam", y, {"snr_db": variances, "snr_type": "ebn0"}),
        ("16qam", y, {"noise_var": variances}),
        ("16qam", y, {"noise_var": variances.astype(np.float32)}),
        ("16qam", y, {"noise_var": np.array([0.1, np.nan, np.inf])}),
        ("16qam", y.astype(np.complex64), {"noise_var": variances, "dtype": np.int8, "scale": 3}),
        ("16qam", y.astype(np.complex64), {"noise_var": variances.astype(np.float32), "dtype": np.int8, "scale": 3}),
        ("4pam", y.real.copy(), {"noise_var": 0.1}),
        ("4pam", y, {"noise_var": 0.1}),
        ("16qam", y[:0], {"noise_var": variances[:0]}),
    ):
        actual = sb.llr(x, samples, backend="c", **options)
        np.testing.assert_array_equal(actual, sb.llr(x, np.repeat(samples, 2)[::2], backend="c", **options))
        assert_allclose(actual, sb.llr(x, samples, **options), rtol=1e-12, atol=1e-12)
    with pytest.raises(ValueError, match="must not be negative"):
        sb.llr("16qam", y, noise_var=np.array([0.1, np.nan, -1]), backend="c")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either snr_db or noise_var"),
        ({"snr_db": 1, "noise_var": 1}, "either snr_db or noise_var"),
        ({"noise_var": -3.0}, "must not be negative"),
        ({"noise_var": 1, "snr_type": "ebn0"}, "snr_type='ebn0' requires snr_db"),
        ({"snr_db": 1, "scale": 4}, "scale=4 requires an integer dtype"),
        ({"snr_db": 1, "limit": 7, "dtype": np.float32}, "limit=7 requires an integer dtype"),
        ({"snr_db": 1, "scale": 0, "dtype": "int8"}, "other than zero"),
        ({"snr_db": 1, "dtype": np.uint8}, "one of float64"),
        ({"snr_db": 1, "dtype": np.dtype(float).newbyteorder()}, "one of float64"),
        ({"snr_db": 1, "dtype": "unknown"}, "one of float64.*'unknown'"),
        ({"snr_db": 1, "threads": 2}, "threads=2 has no effect"),
        ({"noise_var": 0.1, "threads": 1}, "threads=1 has no effect"),
        ({"snr_db": 1, "apriori": [1, 2, 3]}, "last axis of length 2"),
        ({"snr_db": 1, "h": [1, 2, 3]}, "do not broadcast"),
        ({"snr_db": 1, "out": np.empty((2, 3))}, r"shape \(2, 2\)"),
        ({"snr_db": 1, "out": np.empty((2, 2)), "dtype": np.int8}, "array of int8"),
    ],
)
def test_llr_rejects_invalid_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sb.llr("4pam", np.array([0.1, 0.2]), **options)


@pytest.mark.exhaustive
def test_llr_export_omits_ber_and_threshold_kernels():
    text = sb.export("32pam", "c", formula="llr")
    assert "_thresholds" not in text
    assert "_ber" not in text
    assert "--formula llr" in text
    assert len(sb.export("256qam", "c", formula="llr")) < 200_000
