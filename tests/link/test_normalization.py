"""The range of the power that samples at unit energy can have."""

import numpy as np
import pytest

import symber as sb
from symber.analysis.normalization import SampleModel, estimate_scale
from symber.model.modulation import get_geometry


def simulate_samples(name, n0, shape):
    rng, symbols = np.random.default_rng(0), sb.Modulation(name).symbols
    noise = np.sqrt(n0 / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
    samples = rng.choice(symbols, shape) + noise
    return (samples, n0) if np.iscomplexobj(symbols) else (samples.real, n0 / 2)


@pytest.mark.parametrize("name", ["bpsk", "ook", "3pam", "8psk", "256qam"])
@pytest.mark.parametrize("n0", [0, 0.01, 1, 100])
def test_power_range_covers_short_files(name, n0):
    for count in 1, 3, 30:
        files, variance = simulate_samples(name, n0, (3000, count))
        model = SampleModel(get_geometry(name), files[0], np.array(variance), None)
        lower, upper = model.compute_power_range()
        powers = np.mean(np.abs(files) ** 2, axis=1) / (1 + variance)
        assert lower <= powers.min()
        assert powers.max() <= upper


@pytest.mark.parametrize(("name", "n0"), [("16qam", 0.01), ("4pam", 1), ("qpsk", 3)])
def test_estimate_scale_reports_its_standard_error(name, n0):
    files, variance = simulate_samples(name, n0, (200, 400))
    estimates = [estimate_scale(SampleModel(get_geometry(name), 7 * file, np.array(variance), None)) for file in files]
    scales, errors = np.transpose(estimates)
    # Both bounds are four standard deviations for 200 runs.
    assert abs(scales.mean() / 7 - 1) < 0.29 * errors[0]
    assert abs(scales.std() / 7 / errors[0] - 1) < 0.2
