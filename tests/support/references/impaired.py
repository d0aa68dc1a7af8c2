"""Error rates with impairments by enumeration and quadrature. It uses only the points and priors from symber."""

from itertools import product

import numpy as np
from scipy import integrate, optimize, special

import symber as sb


def apply_impairments(u, impairments, theta=0.0):
    g, psi = 10 ** (impairments.iq_gain_db / 40), np.radians(impairments.iq_phase_deg) / 2
    matrix = np.array([[g * np.cos(psi), -np.sin(psi) / g], [-g * np.sin(psi), np.cos(psi) / g]])
    x, y = matrix @ [np.real(u), np.imag(u)]
    factor = 10 ** (impairments.gain_db / 20) * np.exp(1j * (np.radians(impairments.phase_deg) + theta))
    return factor * (x + 1j * y) + impairments.offset


def find_regions(levels, priors, snr, decide):
    """Return the ends of the intervals on which ``decide`` is constant, and its value on each, by bisection."""

    def evaluate(y):
        with np.errstate(divide="ignore"):
            return decide(np.log(priors) - snr * (np.atleast_1d(y)[:, None] - levels) ** 2)

    grid = np.sinh(np.linspace(-1, 1, 20_000) * np.arcsinh(4 + 40 / np.sqrt(snr)))
    values = evaluate(grid)
    changes = np.flatnonzero(np.diff(values))
    edges = [
        optimize.bisect(lambda y, n=n: 0.5 - (evaluate(y)[0] == values[n]), *grid[n : n + 2], xtol=1e-16)
        for n in changes
    ]
    return np.array([-np.inf, *edges, np.inf]), values[[0, *changes + 1]]


def compute_error_probability(ends, decided, sent, x, snr):
    low, high = (np.sqrt(2 * snr) * (edge - x[:, None]) for edge in (ends[:-1], ends[1:]))
    masses = np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
    return (masses * (decided != sent[:, None])).sum(axis=1)


def average_over_phase_noise(function, impairments, pieces=12):
    sigma = np.radians(impairments.phase_noise_deg)
    if not sigma:
        return function(0.0)
    edges = np.linspace(-12, 12, pieces + 1)[1:-1]
    integrand = lambda z: function(sigma * z) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)  # noqa: E731
    mean, error = integrate.quad_vec(integrand, -12, 12, epsabs=0, epsrel=1e-11, points=edges, limit=1000)
    assert error <= 1e-10 * np.linalg.norm(mean)
    return mean


def compute_separable_rates(x, snr_db, impairments, kind):
    """Return the BER of each bit of PAM or square QAM, or the SER if ``kind`` is "ser"."""
    snr, priors, labels, axis_count = 10 ** (snr_db / 10), np.array(x.priors), np.array(x.labeling.labels), 1 + x.qam
    levels = np.array(x.points) / np.sqrt(axis_count * priors @ np.square(x.points))
    indices = np.array(list(product(range(x.labeling.M), repeat=axis_count * (1 + len(impairments.isi))))).T
    symbols = levels[indices[::axis_count]] + (1j * levels[indices[1::2]] if x.qam else 0)
    u, weights = np.array([1, *impairments.isi]) @ symbols, priors[indices].prod(axis=0)
    total = special.logsumexp if kind == "exact" else np.max
    if kind == "ser":
        rules = [(np.arange(x.labeling.M), lambda metrics: metrics.argmax(axis=1))]
    else:
        bits = [labels >> shift & 1 for shift in reversed(range(x.labeling.M.bit_length() - 1))]
        rules = [(b, lambda m, b=b: 1 * (total(m[:, b == 1], axis=1) >= total(m[:, b == 0], axis=1))) for b in bits]
    partitions = [(values, find_regions(levels, priors, snr, decide)) for values, decide in rules]

    def evaluate(theta):
        r = apply_impairments(u, impairments, theta)
        errors = [
            compute_error_probability(*partition, values[indices[axis_index]], (r.real, r.imag)[axis_index], snr)
            for axis_index in range(axis_count)
            for values, partition in partitions
        ]
        return np.array([sum(errors) - np.prod(errors, axis=0) * x.qam] if kind == "ser" else errors) @ weights

    return average_over_phase_noise(evaluate, impairments)


def compute_planar_rates(x: sb.Modulation, snr_db, impairments):
    """Return the max-log BER and the SER, over rays from each point. The noise exceeds a radius ρ with exp(−γ ρ²)."""
    snr, points, priors = 10 ** (snr_db / 10), x.symbols, np.array(x.priors)[np.argsort(x.labeling.labels)]
    labels = np.arange(len(points))

    def integrate_ray(angle, sent, position):
        # On the ray, each point's metric is a line in ρ, up to a term that all share.
        offsets = np.log(priors) - snr * np.abs(position - points) ** 2
        slopes = 2 * snr * ((points - position) * np.exp(-1j * angle)).real
        with np.errstate(all="ignore"):
            crossings = np.subtract.outer(offsets, offsets) / -np.subtract.outer(slopes, slopes)
        radii = np.unique([0, *crossings[(crossings > 0) & (crossings < 1e3)], 1e3])
        decided = (offsets + np.outer((radii[1:] + radii[:-1]) / 2, slopes)).argmax(axis=1)
        losses = [np.bitwise_count(decided ^ sent) / x.bits_per_symbol, decided != sent]
        return losses @ -np.diff(np.exp(-snr * radii**2)) / (2 * np.pi)

    def evaluate(theta):
        rays = (
            integrate.quad_vec(integrate_ray, 0, 2 * np.pi, epsabs=0, epsrel=1e-10, args=pair)[0]
            for pair in zip(labels, apply_impairments(points, impairments, theta), strict=True)
        )
        return priors @ np.array(list(rays))

    return average_over_phase_noise(evaluate, impairments)
