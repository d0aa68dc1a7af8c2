"""Compares the quantizer scale search, and the BER of a measured eye, with one simulation each."""

from functools import partial

import numpy as np
from timing import describe_machine, measure_min_times, report

import symber as sb


def analyze_eye(levels: np.ndarray, sigma: np.ndarray) -> None:
    eye = sb.Eye(levels, sigma)
    eye.ber(), eye.thresholds()


def simulate_eye(levels: np.ndarray, sigma: np.ndarray) -> float:
    """The cheapest simulation: a slicer at the midpoints, and a count of the bit errors."""
    rng, gray = np.random.default_rng(0), np.array(sb.Labeling("gray", len(levels)).labels)
    sent = rng.integers(len(levels), size=10**6)
    decided = np.searchsorted((levels[1:] + levels[:-1]) / 2, levels[sent] + sigma[sent] * rng.normal(size=10**6))
    return np.bitwise_count(gray[sent] ^ gray[decided]).mean()


def compute_baseline_llr(levels: np.ndarray, sigma: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the LLRs of four Gray-labeled levels, computed directly with ``logaddexp``."""
    q = [-np.log(s) - ((y - mean) / s) ** 2 / 2 for mean, s in zip(levels, sigma, strict=True)]
    first = np.logaddexp(q[2], q[3]) - np.logaddexp(q[0], q[1])
    return np.stack([first, np.logaddexp(q[1], q[2]) - np.logaddexp(q[0], q[3])], axis=-1)


def benchmark_eye_llr() -> None:
    levels, rng = np.array([100.0, 160, 220, 280]), np.random.default_rng(0)
    for name, scale in {"closed": 4, "usual": 1, "wide open": 0.2}.items():
        sigma, sent = scale * np.array([4.6, 6.3, 8.2, 10.2]), rng.integers(4, size=10**6)
        eye, y = sb.Eye(levels, sigma), rng.normal(levels[sent], sigma[sent])
        np.testing.assert_allclose(eye.llr(y), compute_baseline_llr(levels, sigma, y), rtol=1e-10, atol=1e-10)
        elapsed, baseline = measure_min_times(partial(eye.llr, y), partial(compute_baseline_llr, levels, sigma, y))
        detail = f"{elapsed:.3f} and {baseline:.3f} s"
        report(f"4 levels, {name}: 1e6 LLRs / logaddexp", elapsed / baseline, detail, at_most=1)


if __name__ == "__main__":
    describe_machine()
    benchmark_eye_llr()
    for name, snr_db in (("256qam", 5), ("256qam", 13.2), ("256qam", 25), ("256qam:natural", 13.2)):
        simulate = partial(sb.simulate, name, snr_db, symbols=10**7)
        elapsed, baseline = measure_min_times(partial(sb.quantizer, name, snr_db, 4), simulate, rounds=2)
        detail = f"{elapsed:.2f} and {baseline:.2f} s"
        report(f"{name} at {snr_db} dB: best scale / 1e7 symbols", elapsed / baseline, detail, at_most=1)
    levels = np.arange(16.0)
    for name, sigma in {"open": 0.05 + 0.01 * levels, "closed": 0.3 + 0.05 * levels, "equal": np.full(16, 0.2)}.items():
        elapsed, baseline = measure_min_times(partial(analyze_eye, levels, sigma), partial(simulate_eye, levels, sigma))
        detail = f"{elapsed:.3f} and {baseline:.3f} s"
        report(f"16 levels, {name}: BER and thresholds / 1e6 symbols", elapsed / baseline, detail, at_most=1)
