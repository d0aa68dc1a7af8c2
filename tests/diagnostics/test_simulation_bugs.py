"""Simulations with an ordinary bug get their cause, and those with an unlisted impairment get at most a shift.

They send symbols through noise and a slicer, and share nothing with symber.
"""

import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from support.statistical_bounds import compute_max_events

import symber as sb

SYMBOL_COUNT = 100_000
# The sentences of a plain shift and of the conventions that give one.
SHIFT_CAUSE = re.compile(
    r"^(The shape is right|E[bs] (stands|allows) for|(A|The) code rate|The noise is|Oversampling|The SNR counts|"
    r"The points are not scaled|The √2|The receiver loses)"
)


class Scheme(NamedTuple):
    """Gray QAM or PSK. ``size`` counts the levels of an axis, or the points."""

    name: str
    size: int
    min_db: int

    @property
    def bits_per_symbol(self):
        return (self.size.bit_length() - 1) * (1 if "psk" in self.name else 2)

    def modulate(self, indices):
        if "psk" in self.name:
            return np.exp(2j * np.pi * indices[0] / self.size)
        return (2 * indices - self.size + 1).T @ [1, 1j] / math.sqrt(2 * (self.size**2 - 1) / 3)

    def demodulate(self, y):
        if "psk" in self.name:
            return np.round(np.angle(y) * self.size / (2 * np.pi)).astype(int)[None] % self.size
        levels = np.array([y.real, y.imag]) * math.sqrt(2 * (self.size**2 - 1) / 3)
        return np.clip(np.floor((levels + self.size) / 2), 0, self.size - 1).astype(int)


SCHEMES = Scheme("4qam", 2, 0), Scheme("16qam", 4, 3), Scheme("64qam", 8, 7), Scheme("8psk", 8, 3)


def simulate_errors(scheme, ebn0_db, channel, rng, symbols=SYMBOL_COUNT):
    """Return the bit errors at each SNR. ``channel`` maps the symbols, the noise and the generator to the samples."""
    errors = []
    for db in ebn0_db:
        sent = rng.integers(scheme.size, size=(1 if "psk" in scheme.name else 2, symbols))
        noise = rng.standard_normal(2 * symbols).view(complex) / math.sqrt(2 * scheme.bits_per_symbol * 10 ** (db / 10))
        differences = sent ^ scheme.demodulate(channel(scheme.modulate(sent), noise, rng))
        errors.append(np.bitwise_count(differences ^ differences >> 1).sum())
    return np.array(errors, dtype=float)


def check_curve(scheme, ebn0_db, errors, bits, has_counts):
    curve = {"errors": errors, "bits": bits} if has_counts else {"ber": errors / bits}
    return sb.check(scheme.name, snr_db=ebn0_db, snr_type="ebn0", **curve)


def add_noise(s, n, rng):
    return s + n


def draw_complex_gaussian(rng, like):
    return rng.standard_normal(2 * len(like)).view(complex) / math.sqrt(2)


#: {substring of the cause: the channel, or the transformation of the SNRs or of the errors and the bits}
BUGS = {
    "bits are inverted": {"counts": lambda errors, bits: (bits - errors, bits)},
    "not aligned": {"channel": lambda s, n, rng: np.roll(s + n, 1)},
    "used as the linear SNR": {"snr": lambda db: 10 * np.log10(db + 1e-12)},
    "number of errors runs on": {"counts": lambda errors, bits: (errors.cumsum(), bits)},
    "errors and of bits runs on": {"counts": lambda errors, bits: (errors.cumsum(), bits.cumsum())},
    "variance N0, and Q has none": {"channel": lambda s, n, rng: s + math.sqrt(2) * n.real},
    "variance N0/2, and Q has none": {"channel": lambda s, n, rng: s + n.real},
    "phase is off by a constant": {"channel": lambda s, n, rng: s * np.exp(0.2j) + n},
    "slicer is on the wrong scale": {"channel": lambda s, n, rng: math.sqrt(2) * (s + n)},
    "not scaled to unit energy": {"channel": lambda s, n, rng: s + 1.9 * n},
}
FITTED_IMPAIRMENTS = "phase is off by a constant", "slicer is on the wrong scale"
CI_CASES = ("16qam", False), ("4qam", True)


@pytest.mark.sample(one_in=3)
@pytest.mark.exhaustive
@pytest.mark.parametrize("cause_text", BUGS)
@pytest.mark.parametrize(
    ("scheme", "has_counts"),
    [
        pytest.param(scheme, has_counts, marks=[] if (scheme.name, has_counts) in CI_CASES else [pytest.mark.study])
        for scheme in SCHEMES
        for has_counts in (True, False)
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_check_names_cause_of_common_bug(scheme, has_counts, cause_text):
    bug, ebn0_db = BUGS[cause_text], scheme.min_db + np.arange(9.0)
    rng = np.random.default_rng(0)
    errors = simulate_errors(scheme, bug.get("snr", np.array)(ebn0_db), bug.get("channel", add_noise), rng)
    bits = np.full(len(errors), SYMBOL_COUNT * scheme.bits_per_symbol)
    result = check_curve(scheme, ebn0_db, *bug.get("counts", lambda *counts: counts)(errors, bits), has_counts)
    if "slicer" in cause_text and scheme.name in ("4qam", "8psk"):
        assert result.verdict == "agrees"
    elif cause_text in FITTED_IMPAIRMENTS and not has_counts:
        assert not any(cause_text in cause for cause in result.causes)
    elif cause_text in FITTED_IMPAIRMENTS:
        # Other impairments give the same counts, so the report lists this one as possible and names no cause.
        assert (result.verdict, result.causes) == ("differs", ())
        assert cause_text in " ".join(str(result).split())
    else:
        assert any(cause_text in cause for cause in result.causes), str(result)


def list_impairments(scheme):
    """Return the channels of impairments that ``check`` does not know, sized by half the minimum distance, d."""
    d = abs(np.diff(scheme.modulate(np.array([[0, 1], [0, 0]])))[0]) / 2
    return {
        "phase noise": lambda s, n, rng: s * np.exp(0.35j * d * rng.standard_normal(len(s))) + n,
        "an echo": lambda s, n, rng: s + 0.4 * d * np.roll(s, 1) + n,
        "IQ imbalance": lambda s, n, rng: s + 0.4 * d * s.conj() + n,
        "an offset": lambda s, n, rng: s + 0.5 * d + n,
        "impulses": lambda s, n, rng: s + n * np.where(rng.random(len(s)) < 0.02, 5, 1),
        "Rice fading": lambda s, n, rng: s + n / (0.95 + 0.3 * draw_complex_gaussian(rng, s)),
        "shadowing": lambda s, n, rng: s + n * 10 ** (0.15 * rng.standard_normal(len(s))),
        "a tone": lambda s, n, rng: s + 0.6 * d * np.exp(1j * np.arange(len(s))) + n,
        "a frequency offset": lambda s, n, rng: s * np.exp(1j * d * np.linspace(0, 1, len(s))) + n,
        "uniform noise": lambda s, n, rng: s + n.std() * math.sqrt(6) * (rng.random(2 * len(s)) - 0.5).view(complex),
        "Laplacian noise": lambda s, n, rng: s + n.std() * rng.laplace(0, 0.5, 2 * len(s)).view(complex),
        "a filter's transient": lambda s, n, rng: np.where(np.arange(len(s)) < len(s) // 200, 0, s) + n,
        "noise of the transmitter": lambda s, n, rng: s + 0.5 * d * draw_complex_gaussian(rng, s) + n,
        "noise by the square of the SNR": lambda s, n, rng: s + n * (n.std() / d) ** 0.3,
    }


def count_false_causes(seed, round_count, has_counts):
    """Return how many runs get a cause other than a shift, and the number of runs."""
    rng, outcomes = np.random.default_rng(seed), Counter()
    for index in range(round_count):
        scheme, symbols = SCHEMES[(index + 1) % 4], (100_000, 20_000, 300_000)[index % 3]
        for name, channel in list_impairments(scheme).items():
            ebn0_db = scheme.min_db + np.arange(0, 12, rng.choice([1, 1.5, 2]))
            errors = simulate_errors(scheme, ebn0_db, channel, rng, symbols)
            try:
                result = check_curve(scheme, ebn0_db, errors, symbols * scheme.bits_per_symbol, has_counts)
            except ValueError as error:
                assert "too little data" in str(error)
                outcomes["refused"] += 1
                continue
            if not all(SHIFT_CAUSE.search(cause) for cause in result.causes):
                print(f"{name}, {scheme.name}, {symbols} symbols, {len(ebn0_db)} SNRs: {result.causes}")
                outcomes["false cause"] += 1
            else:
                outcomes["shift" if result.causes else result.verdict] += 1
    print(dict(outcomes))
    return outcomes["false cause"], outcomes.total()


@pytest.mark.exhaustive
def test_check_rarely_names_false_cause():
    false_count, run_count = count_false_causes(2, 1, has_counts=False)
    assert false_count <= compute_max_events(run_count, 0.01)


@pytest.mark.study
@pytest.mark.parametrize("has_counts", [True, False])
def test_false_cause_rate_is_at_most_one_percent(has_counts):
    false_count, run_count = count_false_causes(203 if has_counts else 205, 12, has_counts)
    assert false_count / run_count <= 0.01
