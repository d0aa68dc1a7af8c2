"""The validation table of the manual: blind fits of seeded captures of 10⁴ symbols."""

from collections import Counter

import numpy as np
import pytest
from support.references import captures
from support.references.captures import MODULATIONS
from support.statistical_bounds import compute_max_events

import symber as sb
from symber.model.impairments import get_active_specs

BERS = 1e-2, 1e-4, 1e-6, 1e-9


def generate_cases(x, count):
    """Yield (BER, impairments). Half of the cases are ideal."""
    impaired = list(captures.build_impairment_cases(x).values())
    for index in range(count):
        impairments = impaired[index // 8 % len(impaired)] if index % 2 else sb.Impairments()
        yield BERS[index // 2 % 4], impairments


def run_blind_fits(name, count):
    """Return the SNR errors in dB, and the count of each outcome."""
    # With one seed for all, the modulations would share their noise, and with it their false alarms.
    rng = np.random.default_rng([count, *name.encode()])
    x, counts, errors = MODULATIONS[name], Counter(), []
    snrs = {case: captures.find_snr(x, *case) for case in set(generate_cases(x, count))}
    for ber, impairments in generate_cases(x, count):
        snr_db = snrs[ber, impairments]
        result = sb.fit(
            x,
            captures.apply_random_gain(captures.simulate_capture(x, snr_db, rng, impairments=impairments).samples, rng),
        )
        expected = sb.ber(x, snr_db, demodulator="maxlog", impairments=impairments)
        errors.append(result.snr_db - snr_db)
        counts["BER covered"] += bool(result.interval[0] <= expected <= result.interval[1])
        counts["SNR covered"] += bool(result.snr_interval[0] <= snr_db <= result.snr_interval[1])
        has_extra_taps = len(result.impairments.isi) > len(impairments.isi)
        counts["spurious"] += has_extra_taps or not {*get_active_specs(result.impairments)} <= {
            *get_active_specs(impairments)
        }
        counts["warned"] += bool(result.warnings)
        counts["refuted"] += result.ber_source != "model"
    print(f"{name}: bias {np.mean(errors):+.3f} dB, std {np.std(errors):.3f} dB, of {count}: {dict(counts)}")
    return errors, counts


@pytest.mark.exhaustive
def test_blind_16qam_fits_are_unbiased_and_calibrated():
    errors, counts = run_blind_fits("16qam", 48)
    assert abs(np.mean(errors)) <= 0.05
    assert np.std(errors) <= 0.1
    assert 48 - min(counts["BER covered"], counts["SNR covered"]) <= compute_max_events(48, 0.05)
    assert max(counts["spurious"], counts["warned"]) <= compute_max_events(48, 0.01)


@pytest.mark.study
@pytest.mark.parametrize("name", MODULATIONS)
def test_blind_fits_are_unbiased_and_calibrated(name):
    count = 192
    errors, counts = run_blind_fits(name, count)
    assert abs(np.mean(errors)) <= 0.05
    assert np.std(errors) <= 0.1
    assert min(counts["BER covered"], counts["SNR covered"]) >= 0.9 * count
    assert max(counts["spurious"], counts["warned"]) <= 0.02 * count
    assert counts["refuted"] <= compute_max_events(count, 1e-3)


def count_ber(x, samples, sent):
    """Return the BER of a slicer with the least-squares gain."""
    gain = np.vdot(sent, samples) / np.vdot(sent, sent)
    snr_db = -10 * np.log10(np.var(samples / gain - sent) * (1 if np.iscomplexobj(samples) else 2))
    decided, expected = (sb.llr(x, y, db, demodulator="maxlog") > 0 for y, db in ((samples / gain, snr_db), (sent, 60)))
    return np.mean(decided != expected)


@pytest.mark.exhaustive
@pytest.mark.parametrize("sizes", [(1.0,), pytest.param((0.4, 0.55, 0.7, 0.85), marks=pytest.mark.study)])
@pytest.mark.parametrize(
    "name", [name if name in ("16qam", "4pam") else pytest.param(name, marks=pytest.mark.study) for name in MODULATIONS]
)
def test_unmodelled_distortion_that_doubles_ber_gives_warning(name, sizes):
    """Small distortions are the hardest to detect. A long capture with the same distortion gives its BER."""
    x, rng, counts = MODULATIONS[name], np.random.default_rng(1), Counter()
    for ber in (1e-3,) if len(sizes) == 1 else (3e-3, 2e-5):
        snr_db = captures.find_snr(x, ber)
        reference = captures.simulate_capture(x, snr_db, rng, round(100 / ber / x.bits_per_symbol))
        for size in sizes:
            for warning, distort in captures.build_distortions(x, size).items():
                if count_ber(x, distort(reference.signal, reference.noise, rng), reference.sent) > 2 * ber:
                    _, signal, noise = captures.simulate_capture(x, snr_db, rng)
                    result = sb.fit(x, captures.apply_random_gain(distort(signal, noise, rng), rng))
                    counts.update(cases=1, warned=bool(result.warnings), named=warning in " ".join(result.warnings))
                    if warning not in " ".join(result.warnings):
                        print(f"{warning} of the size {size} at {ber}: {result.warnings}")
    print(f"{name}: {dict(counts)}")
    assert min(counts["warned"], counts["named"]) >= 0.9 * counts["cases"] > 3


@pytest.mark.study
@pytest.mark.parametrize("name", ["qpsk", "8psk", "4pam", "16qam", "64qam", "16apsk"])
def test_blind_ber_is_nan_or_near_counted_ber_outside_model(name):
    x, rng, ratios = MODULATIONS[name], np.random.default_rng([4, *name.encode()]), []
    snr_db = captures.find_snr(x, 3e-4)
    reference = captures.simulate_capture(x, snr_db, rng, 200_000)
    for size in 0.6, 1.0:
        for distort in captures.build_distortions(x, size).values():
            expected = count_ber(x, distort(reference.signal, reference.noise, rng), reference.sent)
            _, signal, noise = captures.simulate_capture(x, snr_db, rng)
            ratios.append(expected / sb.fit(x, distort(signal, noise, rng)).ber)
    print(f"{name}: {np.isnan(ratios).sum()} of {len(ratios)} NaN, {np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f}")
    assert 1 / 3 < np.nanmin(ratios) <= np.nanmax(ratios) < 3


@pytest.mark.study
@pytest.mark.parametrize("name", ["64qam", "256qam"])
def test_blind_fit_of_dense_qam_covers_ber_or_warns(name):
    """Phase noise moves the outer points most, and is mistaken for noise once their clusters overlap."""
    x, rng = sb.Modulation(name), np.random.default_rng([3, *name.encode()])
    impairments = sb.Impairments(phase_noise_deg=20 * captures.compute_half_spacing(x))
    for ber in 0.01, 0.02, 0.04, 0.06, 0.08:
        snr_db, counts, ratios = captures.find_snr(x, ber, impairments), Counter(), []
        for _ in range(12):
            try:
                result = sb.fit(x, captures.simulate_capture(x, snr_db, rng, impairments=impairments).samples)
            except ValueError:
                counts["rejected"] += 1
                continue
            is_covered = bool(result.interval[0] <= ber <= result.interval[1])
            counts.update(covered=is_covered, silently_wrong=not is_covered and not result.warnings)
            ratios.append(result.ber / ber)
        print(f"{name} at {ber}: {dict(counts)}, and from {min(ratios, default=0):.2f} times the true BER")
        assert counts["silently_wrong"] <= compute_max_events(12, 0.05)
        # Every capture is of this modulation, so a rejection is a false alarm.
        assert counts["rejected"] <= compute_max_events(12, 0.01)
        assert 12 - counts["covered"] <= compute_max_events(12, 0.05)
