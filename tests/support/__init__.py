"""Shared test data, reference values and accuracy assertions."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import symber as sb
from symber import reference
from symber.model.modulation import get_geometry

ROOT = Path(__file__).parents[2]
GRAY4, GRAY8 = sb.Labeling("gray", M=4), sb.Labeling("gray", M=8)
REPRESENTATIVES = [c.representative for M in (2, 4, 8) for c in sb.pattern_classes(M)]
SYMMETRIC = [p for M in (2, 4, 8) for c in sb.pattern_classes(M) for p in c.patterns if p.symmetry != "ASY"]
#: (modulation, sample, SNR in dB, LLRs), with LLRs that were computed independently of symber.
KNOWN_LLRS = [
    (sb.Labeling("gray", M=2), 0.5, 0, [2]),
    (GRAY8, 0.3, 12, [4.291261265294, 9.967237236122, -1.902736348227]),
    (GRAY4, -0.35, 0, [-0.8439367626186, 1.259981321777]),
    (GRAY4, 1.3, 30, [3051.021393200, -725.5106965998]),
    (GRAY4, 45, 10, [1593.968943800, -788.9844718999]),
]


def create_thue_morse_pattern(M):
    return sb.Pattern([i.bit_count() % 2 for i in range(M)])


def list_class_representatives(M):
    """Return the first pattern of each class under reflection and negation, with any number of ones."""
    patterns = (sb.Pattern(index, M) for index in range(1, 2 ** (M - 1)))
    return [p for p in patterns if p.index <= min(p.reflected().index, p.reflected().negated().index)]


def create_random_pattern(M, seed):
    return sb.Pattern(np.random.default_rng(seed).permutation([0, 1] * (M // 2)))


def create_shaped_modulation(labeling, nu, qam=False):
    levels = np.arange(1 - labeling.M, labeling.M, 2)
    return sb.Modulation(labeling, priors=np.exp(-nu * levels**2), qam=qam)


CLOSED_FORMS = {
    **{repr(pattern): pattern for pattern in SYMMETRIC if pattern.M > 2},
    "Gray 8-PAM": GRAY8,
    "natural 8-PAM": sb.Labeling("natural", M=8),
    "16-QAM": sb.Modulation(GRAY4, qam=True),
    "64-QAM": sb.Modulation(GRAY8, qam=True),
    "shaped 64-QAM": create_shaped_modulation(GRAY8, 0.04, qam=True),
}


@cache
def create_snr_grid(modulation):
    """Return SNRs from -30 dB to where the BER is 1e-300, and on both sides of each merge."""
    near = np.add.outer(get_merge_snrs(modulation), [-0.011, -1e-7, 1e-7, 0.011]).ravel()
    return (*np.linspace(-30, sb.required_snr(modulation, 1e-300), 19), *near)


def get_merge_snrs(modulation):
    return np.array([merge.snr_db for merge in sb.derive(modulation).merges])


def is_far_from_merges(modulation, snr_db):
    return np.abs(np.subtract.outer(snr_db, get_merge_snrs(modulation))).min(axis=1, initial=np.inf) > 0.01


def to_float_array(values):
    """Convert without the warning that NumPy 2.0 gives for mpmath's NaN."""
    with np.errstate(invalid="ignore"):
        return np.asarray(values, dtype=float)


@cache
def compute_reference_ber(modulation, snr_db, demodulator="exact"):
    return np.array(sb.ber(modulation, snr_db, demodulator=demodulator, dps=18), dtype=float)


@cache
def compute_reference_thresholds(modulation, snr_db, demodulator="exact"):
    thresholds = sb.thresholds(modulation, snr_db, demodulator=demodulator, dps=18)
    return to_float_array(np.hstack(thresholds) if isinstance(thresholds, tuple) else thresholds)


def compute_reference_llr(modulation, y, snr_db, demodulator="exact"):
    layout = get_geometry(modulation)
    return np.array(
        [
            [
                reference.llr(
                    layout.components[axis], j, float((v.real, v.imag)[axis]), float(s), 18, demodulator == "exact"
                )
                for axis, j in layout.order
            ]
            for v, s in np.broadcast(y, snr_db)
        ],
        dtype=float,
    )


def assert_ber_close(actual, expected):
    tolerance = np.where(expected >= 1e-30, 1e-12 * expected, 1e-11 * np.maximum(expected, 1e-300))
    np.testing.assert_array_less(np.abs(actual - expected), tolerance)


def approx(expected, *, rel=None, abs=None, **options):
    """``pytest.approx`` with only the tolerances that are passed. The default is rel=1e-6."""
    return pytest.approx(expected, rel=1e-6 if rel is None and abs is None else rel or 0, abs=abs or 0, **options)


def assert_allclose(actual, expected, rtol=None, atol=None, **options):
    """``np.testing.assert_allclose`` with only the tolerances that are passed. The default is rtol=1e-7."""
    np.testing.assert_allclose(
        actual, expected, 1e-7 if rtol is None and atol is None else rtol or 0, atol or 0, **options
    )


def assert_relative(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=0, equal_nan=False)


def assert_close(actual, expected, tolerance):
    """Compare relative to max(1, |expected|). NaN and inf must be at the same indices."""
    actual, expected = np.broadcast_arrays(actual, expected)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(actual[~finite], expected[~finite])
    np.testing.assert_array_less(
        np.abs(actual[finite] - expected[finite]) / np.maximum(1, np.abs(expected[finite])), tolerance
    )
