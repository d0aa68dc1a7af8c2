"""How often a correct simulation is rejected, a mistake is named, and a shift is explained and lies in its interval.

The simulations share nothing with symber. The distribution of the number of wrong bits in a symbol comes from the
textbook's slicer, and the counts are drawn from it. So 10⁷ bits cost no more than ten, and errors are correlated.
"""

import math
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from scipy.special import ndtr
from support.statistical_bounds import compute_max_events

import symber as sb

_LOG_GAINS, _LOG_STEP = np.linspace(-25, 4, 146, retstep=True)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


class Link(NamedTuple):
    family: str
    M: int
    labels: str
    has_fading: bool

    @property
    def bits(self):
        return self.M.bit_length() - 1


class StoppingRule(NamedTuple):
    """The limits at which a simulation stops. ``symbols=0`` means no limit on the symbols."""

    symbols: int
    errors: float = math.inf
    block: int = 1


STOP_MODES = "bits", "errors", "first"


def _build_labels(count, name):
    return np.arange(count) ^ (np.arange(count) >> 1) * (name == "gray")


def _group_by_bit_errors(transitions, labels):
    """[SNR, sent, decided] to [SNR, number of wrong bits]."""
    distances = np.bitwise_count(labels[:, None] ^ labels)
    return np.stack([transitions[:, distances == k].sum(axis=1) for k in range(distances.max() + 1)], axis=1) / len(
        labels
    )


def _compute_pam_distribution(count, labels, esn0):
    half_spacing = np.sqrt(6 * esn0 / (count**2 - 1))[:, None, None]
    edges = np.r_[-np.inf, np.arange(2 - count, count - 1, 2), np.inf] - np.arange(1 - count, count, 2)[:, None]
    return _group_by_bit_errors(np.diff(ndtr(edges * half_spacing)), _build_labels(count, labels))


def _compute_psk_distribution(count, labels, esn0):
    """The density of the received phase, integrated over each sector."""
    cosine = np.sqrt(esn0)[:, None, None] * np.cos((2 * np.arange(count)[:, None] + _NODES) * np.pi / count)
    peak = np.sqrt(4 * np.pi) * cosine * np.exp(cosine**2 - esn0[:, None, None]) * ndtr(np.sqrt(2) * cosine)
    sectors = (np.exp(-esn0)[:, None, None] + peak) @ _WEIGHTS / (2 * count)
    sectors[:, 0] = 1 - sectors[:, 1:].sum(axis=1)
    steps = (np.arange(count) - np.arange(count)[:, None]) % count
    return _group_by_bit_errors(sectors[:, steps].clip(0), _build_labels(count, labels))


@cache
def compute_bit_error_distribution(link, esn0_db):
    gains = np.exp(_LOG_GAINS) if link.has_fading else np.ones(1)
    esn0 = 10 ** (esn0_db / 10) * gains
    if link.family == "qam":
        distributions = np.array(
            [np.convolve(a, a) for a in _compute_pam_distribution(math.isqrt(link.M), link.labels, esn0 / 2)]
        )
    else:
        distributions = (_compute_pam_distribution if link.family == "pam" else _compute_psk_distribution)(
            link.M, link.labels, esn0
        )
    distribution = gains * np.exp(-gains) @ distributions
    return distribution / distribution.sum()


def compute_peak_db(link):
    level_count = math.isqrt(link.M) if link.family == "qam" else link.M
    return 0 if link.family == "psk" else 10 * math.log10(3 * (level_count - 1) / (level_count + 1))


def list_mistakes(link):
    """Return {substring of the cause: the arguments of ``simulate_counts`` that make this mistake}."""
    db = lambda ratio: 10 * math.log10(ratio)  # noqa: E731
    other_labels = {"gray": ("natural binary", "natural"), "natural": ("Gray's", "gray")}[link.labels]
    return {
        "Es stands for Eb": {"offset": -db(link.bits)},
        "Eb stands for Es": {"offset": db(link.bits)},
        "noise is doubled": {"offset": -db(2)},
        "noise is halved": {"offset": db(2)},
        "code rate of 3/4, which": {"offset": db(3 / 4)},
        "code rate of 1/2 is left out": {"offset": db(2)},
        "Oversampling by 8": {"offset": -db(8)},
        "peak energy": {"offset": -compute_peak_db(link)},
        "those of an amplitude": {"db_scale": 0.5},
        "set an amplitude": {"db_scale": 2},
        "erfc stands in place of Q": {"offset": db(2), "factor": 2},
        "the SER, not the BER": {"counts_symbols": True},
        "too large by a factor of 2": {"factor": 2},
        "too small by a factor of 2": {"factor": 0.5},
        "bits per symbol is lost": {"factor": link.bits},
        other_labels[0]: {"link": link._replace(labels=other_labels[1])},
        "fading is absent" if link.has_fading else "Rayleigh fading": {
            "link": link._replace(has_fading=not link.has_fading)
        },
    }


def draw_until_stop(distribution, weights, rule, rng):
    """Send blocks until a limit of ``rule`` is reached. Return the error count and the symbol count."""
    ser = distribution[1:].sum()
    # Below this symbol-error rate, the error limit is unreachable in practice.
    if rule.errors == math.inf or ser < 1e-12:
        return rng.multinomial(rule.symbols or 10**9, distribution) @ weights, rule.symbols or 10**9
    counts = rng.choice(weights[1:], rule.errors, p=distribution[1:] / ser).cumsum()
    positions = rng.geometric(ser, rule.errors).cumsum()
    last = np.searchsorted(counts, rule.errors)
    if rule.symbols and positions[last] > rule.symbols:
        return counts[positions <= rule.symbols].max(initial=0), rule.symbols
    remainder = -positions[last] % rule.block
    return counts[last] + rng.multinomial(remainder, distribution) @ weights, positions[last] + remainder


def simulate_counts(link, ebn0_db, rule, rng, offset=0, db_scale=1, factor=1, counts_symbols=False):
    """Return the error counts, their divisors, and the mean and variance of the ratio."""
    esn0_db = db_scale * ebn0_db + offset + 10 * math.log10(link.bits)
    distributions = np.array([compute_bit_error_distribution(link, db) for db in esn0_db])
    weights = np.arange(link.bits + 1).clip(0, 1 if counts_symbols else None)
    errors, symbols = np.transpose(
        [draw_until_stop(distribution, weights, rule, rng) for distribution in distributions]
    )
    divisor = np.round(symbols * (1 if counts_symbols else link.bits) / factor).clip(1)
    mean, square = distributions @ weights, distributions @ weights**2
    return errors, divisor, symbols * mean / divisor, symbols * square / divisor**2


def generate_runs(seed, count, stop="bits"):
    rng = np.random.default_rng(seed)
    modulations = [("pam", 2), ("qam", 4), ("pam", 4), ("pam", 8), ("qam", 16), ("qam", 64), ("psk", 8), ("psk", 16)]
    for _ in range(count):
        link = Link(*modulations[rng.integers(8)], str(rng.choice(["gray", "natural"])), bool(rng.integers(2)))
        ebn0_db = link.bits + np.arange(rng.integers(5, 13)) * (3.0 if link.has_fading else 1.5)
        symbols = 2 * round(10 ** rng.integers(4, 8) / link.bits / 2)
        if stop == "bits":
            yield link, ebn0_db, StoppingRule(symbols), rng
        else:
            errors, block = int(rng.choice([50, 100, 200, 1000])), int(rng.choice([1, 100, 2000]))
            yield link, ebn0_db, StoppingRule(symbols * (stop == "first"), errors, block), rng


def check_curve(link, ebn0_db, errors, bits, has_counts):
    curve = {"errors": errors, "bits": bits} if has_counts else {"ber": errors / bits}
    name, channel = f"{link.M}{link.family}:{link.labels}", "rayleigh" if link.has_fading else "awgn"
    try:
        return sb.check(name, snr_db=ebn0_db, snr_type="ebn0", channel=channel, **curve)
    except ValueError as error:
        # A refusal counts as a miss in every study.
        assert "too little data" in str(error) or not errors.any()
        return SimpleNamespace(verdict="refused", causes=(), shift_fits=False, shift_interval_db=(math.nan, math.nan))


def count_rejected(seed, count, has_counts, stop):
    verdicts = [
        check_curve(link, ebn0_db, *simulate_counts(link, ebn0_db, rule, rng)[:2], has_counts).verdict
        for link, ebn0_db, rule, rng in generate_runs(seed, count, stop)
    ]
    rejected = sum(verdict not in ("agrees", "approximates") for verdict in verdicts)
    print(f"{rejected} of {count} correct simulations are rejected")
    return rejected


def is_visible(link, ebn0_db, rule, mean, variance, rng):
    """Whether a mistake that gives this ``mean`` and ``variance`` moves the data by ten standard deviations."""
    *_, expected_mean, expected_variance = simulate_counts(link, ebn0_db, rule, rng)
    return np.sum((mean - expected_mean) ** 2 / np.maximum(np.maximum(variance, expected_variance), 1e-300)) > 100


def measure_named_mistakes(seed, count, has_counts, stop):
    """Return whether each visible mistake is named, or is a convention that must be omitted: outside the interval."""
    named, omitted = [], []
    for link, ebn0_db, rule, rng in generate_runs(seed, count, stop):
        cause_text, mistake = [*list_mistakes(link).items()][rng.integers(17)]
        errors, bits, mean, variance = simulate_counts(mistake.pop("link", link), ebn0_db, rule, rng, **mistake)
        if is_visible(link, ebn0_db, rule, mean, variance, rng) and errors.any() and (errors <= bits).all():
            result = check_curve(link, ebn0_db, errors, bits, has_counts)
            named.append(any(cause_text in cause for cause in result.causes))
            low, high = result.shift_interval_db
            is_convention = mistake.keys() == {"offset"} and result.verdict == "explained" and result.shift_fits
            omitted.append(is_convention and not low <= mistake["offset"] <= high)
            if not named[-1]:
                print(f"missed {cause_text!r} for {link} with {rule}: {result.verdict}, {result.causes}")
    print(f"{sum(named)} of {len(named)} mistakes are named, and {sum(omitted)} lie outside the interval")
    return np.logical_or(named, omitted).tolist()


def measure_shift_misses(seed, count, has_counts):
    """Return, for each shift of 1 to 6 dB, whether it is not explained, and whether it lies outside its interval."""
    outcomes = []
    for index, stop in enumerate(STOP_MODES):
        for link, ebn0_db, rule, rng in generate_runs([seed, index], count, stop):
            shift_db = rng.choice([-1, 1]) * rng.uniform(1, 6)
            errors, bits, *_ = simulate_counts(link, ebn0_db, rule, rng, offset=shift_db)
            result = check_curve(link, ebn0_db, errors, bits, has_counts)
            low, high = result.shift_interval_db
            outcomes.append((not (result.verdict == "explained" and result.shift_fits), not low <= shift_db <= high))
            if outcomes[-1][0]:
                print(f"{shift_db:.2f} dB for {link}, {rule}: {result.verdict}, {low:.2f} to {high:.2f} dB, {errors}")
    unexplained, uncovered = np.transpose(outcomes)
    print(f"of {len(outcomes)} shifts, {unexplained.sum()} are not explained and {uncovered.sum()} not covered")
    return unexplained, uncovered


@pytest.mark.exhaustive
@pytest.mark.parametrize("has_counts", [True, False])
def test_check_explains_and_covers_shift(has_counts):
    unexplained, uncovered = measure_shift_misses(3, 5, has_counts)
    assert unexplained.sum() <= compute_max_events(len(unexplained), 0.02)
    assert uncovered.sum() <= compute_max_events(len(uncovered), 0.08)


@pytest.mark.study
@pytest.mark.parametrize("has_counts", [True, False])
def test_shift_detection_and_coverage_rates_meet_bounds(has_counts):
    unexplained, uncovered = measure_shift_misses(200, 200, has_counts)
    assert unexplained.mean() <= 0.02
    assert uncovered.mean() <= 0.08


def test_reference_simulator_matches_textbook_error_rates():
    assert abs(compute_bit_error_distribution(Link("pam", 2, "gray", False), 0.0)[1] / ndtr(-(2**0.5)) - 1) < 1e-12
    assert abs(compute_bit_error_distribution(Link("pam", 2, "gray", True), 0.0)[1] / (0.5 - 0.125**0.5) - 1) < 1e-9
    as_qam, as_psk = (compute_bit_error_distribution(Link(family, 4, "gray", True), 6.0) for family in ("qam", "psk"))
    assert np.abs(as_qam - as_psk).max() < 1e-9


@pytest.mark.exhaustive
@pytest.mark.parametrize("stop", STOP_MODES)
@pytest.mark.parametrize("has_counts", [True, False])
def test_check_rarely_rejects_correct_simulation(has_counts, stop):
    assert count_rejected(1, 8, has_counts, stop) <= compute_max_events(8, 0.005)


@pytest.mark.study
@pytest.mark.parametrize("stop", STOP_MODES)
@pytest.mark.parametrize("has_counts", [True, False])
def test_false_alarm_rate_meets_bound(has_counts, stop):
    assert count_rejected(201, 300, has_counts, stop) / 300 <= (0.01 if stop == "bits" else 0.02)


@pytest.mark.sample(one_in=2)
@pytest.mark.exhaustive
@pytest.mark.parametrize(("has_counts", "stop"), [(False, "bits"), (True, "errors"), (False, "first")])
def test_check_names_detectable_mistake(has_counts, stop):
    named = measure_named_mistakes(2, 10, has_counts, stop)
    assert named.count(False) <= compute_max_events(len(named), 0.02) < len(named)


@pytest.mark.study
@pytest.mark.parametrize("stop", STOP_MODES)
@pytest.mark.parametrize("has_counts", [True, False])
def test_mistake_identification_rate_meets_bound(has_counts, stop):
    assert np.mean(measure_named_mistakes(202, 200, has_counts, stop)) >= 0.95
