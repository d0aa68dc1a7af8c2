"""Simulated captures of impaired links. They share no code with the fit."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import symber as sb

_SHAPED = np.exp(-0.03 * np.arange(-7, 8, 2) ** 2)
MODULATIONS = {
    **{name: sb.Modulation(name) for name in ("bpsk", "qpsk", "8psk", "4pam", "16qam", "64qam", "256qam")},
    "16apsk": sb.Modulation("16apsk:3/4"),
    "shaped": sb.Modulation(sb.Labeling("gray", 8), priors=_SHAPED, qam=True),
}


def get_priors(x):
    """Return the priors in the order of ``x.symbols``."""
    if x is MODULATIONS["shaped"]:
        odd = x.symbols / np.abs(x.symbols.real).min()
        weights = np.exp(-0.03 * np.abs(odd) ** 2)
        return weights / weights.sum()
    return np.full(len(x.symbols), 1 / len(x.symbols))


def compute_half_spacing(x):
    distances = np.abs(x.symbols[:, None] - x.symbols)
    return distances[distances > 0].min() / 2


def draw_noise(values, rng):
    """Return Gaussian noise with the variance 1/2 on each axis."""
    normals = rng.standard_normal((2, len(values))) / math.sqrt(2)
    return normals[0] + 1j * normals[1] if np.iscomplexobj(values) else normals[0]


class Capture(NamedTuple):
    sent: np.ndarray
    signal: np.ndarray
    noise: np.ndarray

    @property
    def samples(self):
        return self.signal + self.noise


def simulate_capture(x, snr_db, rng, count=10_000, impairments=None, is_complex=False):
    """The first tap of the ISI follows the main cursor, and the second precedes it."""
    impairments = impairments or sb.Impairments()
    sent = rng.choice(x.symbols, count, p=get_priors(x))
    u = sent + sum(tap * np.roll(sent, delay) for tap, delay in zip(impairments.isi, (1, -1, 3), strict=False))
    if is_complex or np.iscomplexobj(sent):
        g, psi = 10 ** (impairments.iq_gain_db / 40), np.radians(impairments.iq_phase_deg) / 2
        u = g * np.exp(-1j * psi) * u.real + 1j / g * np.exp(1j * psi) * u.imag
        u = u * np.exp(1j * np.radians(impairments.phase_noise_deg) * rng.standard_normal(count))
    return Capture(sent, u + impairments.offset, 10 ** (-snr_db / 20) * draw_noise(u, rng))


def apply_random_gain(samples, rng):
    rotation = np.exp(2j * np.pi * rng.random()) if np.iscomplexobj(samples) else 1
    return samples * rotation * 10 ** rng.uniform(-3, 3)


def find_snr(x, ber, impairments=None):
    def compute_log_ratio(snr_db):
        return math.log(sb.ber(x, snr_db, demodulator="maxlog", impairments=impairments) + 1e-300) - math.log(ber)

    return brentq(compute_log_ratio, 0, 45, xtol=0.01)


def build_impairment_cases(x):
    """Return impairments that each cost about 1 dB."""
    d = compute_half_spacing(x)
    if not np.iscomplexobj(x.symbols):
        return {"offset": sb.Impairments(offset=0.15 * d), "isi": sb.Impairments(isi=(0.12 * d, -0.06 * d))}
    cases = {
        "phase noise": sb.Impairments(phase_noise_deg=4 * d),
        "imbalance": sb.Impairments(iq_gain_db=1.5 * d, iq_phase_deg=8 * d),
        "offset": sb.Impairments(offset=(0.1 - 0.08j) * d),
    }
    if len(x.symbols) != 8 and x is not MODULATIONS["16apsk"]:
        cases["isi"] = sb.Impairments(isi=((0.08 + 0.04j) * d, -0.04 * d))
    return cases


def build_distortions(x, size):
    """Return {warning text: distort(signal, noise, rng)} for unmodelled distortions. ``size`` is about 1."""
    d, peak, is_complex = size * compute_half_spacing(x), np.abs(x.symbols).max(), np.iscomplexobj(x.symbols)

    def build_ramp(s):
        return np.linspace(-1, 1, len(s))

    def build_tone(s, frequency):
        phasor = np.exp(2j * np.pi * frequency * np.arange(len(s)))
        return phasor if is_complex else phasor.real

    distortions = {
        "gain drifts": lambda s, n, rng: s * (1 + 0.6 * d / peak * build_ramp(s)) + n,
        "noise drifts": lambda s, n, rng: s + n * 10 ** (0.15 * size * np.sin(9 * build_ramp(s))),
        "tone": lambda s, n, rng: s + 0.35 * d * build_tone(s, rng.uniform(0.02, 0.48)) + n,
        "heavy tails": lambda s, n, rng: s + n * np.where(rng.random(len(s)) < 0.1, 1 + 1.2 * size, 1),
        "delay of 12": lambda s, n, rng: s + 0.4 * d / peak * np.roll(s, 12) + n,
    }
    if is_complex:
        distortions["frequency offset"] = lambda s, n, rng: s * np.exp(0.6j * d / peak * build_ramp(s)) + n
        distortions["phase drifts"] = lambda s, n, rng: s * np.exp(0.5j * d / peak * np.cos(20 * build_ramp(s))) + n
    if np.ptp(np.abs(x.symbols)) > 1e-6:
        distortions["compression"] = lambda s, n, rng: s * (1 - d / peak**3 * (np.abs(s) ** 2 - peak**2 / 2)) + n
    return distortions
