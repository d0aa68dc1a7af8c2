"""Two-dimensional error rates, by integrating the densities over rays. It uses neither lines, polygons nor erfc."""

import numpy as np
from scipy.integrate import quad_vec

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def compute_reference_rates(x, snr_db):
    """Return the exact BER, the max-log BER and the SER. Lengths are in standard deviations of the noise."""
    priors, width = np.array(x.priors), x.bits_per_symbol
    points = np.array(x.points)[priors > 0]
    bits = (np.array(x.labeling.labels)[:, None] >> np.arange(width) & 1)[priors > 0]
    priors = priors[priors > 0]
    points = points * np.sqrt(2 * 10 ** (snr_db / 10) / (priors @ np.abs(points) ** 2))
    # A boundary along a ray is a kink over the angle, which quad_vec misses if it lies next to one of its breakpoints.
    points = (points - points.mean()) * np.exp(0.0731j) - (0.623 + 0.456j)
    end = np.abs(points).max() + 10
    grid, steps = np.arange(0, end, 0.01), np.arange(0, end + 1, 1.0)
    log_weights = np.log(priors) - np.abs(points) ** 2 / 2

    def build_rule(breakpoints):
        """Return nodes and weights for r dr, with a piece boundary at each of the ``breakpoints``."""
        breakpoints = np.union1d(steps, breakpoints[(breakpoints > 0) & (breakpoints < end)])
        r = (breakpoints[:-1, None] + np.diff(breakpoints)[:, None] * (NODES + 1) / 2).ravel()
        return r, r * np.outer(np.diff(breakpoints) / 2, WEIGHTS).ravel() / (2 * np.pi)

    def integrate_ray(angle):
        slopes = (points * np.exp(-1j * angle)).real

        def densities(r):
            return np.exp(log_weights + np.outer(r, slopes) - r[:, None] ** 2 / 2)

        signs = densities(grid) @ (2 * bits - 1) > 0
        cell, bit = np.nonzero(signs[1:] != signs[:-1])
        low, high = grid[cell], grid[cell + 1]
        for _ in range(14):
            middle = (low + high) / 2
            is_same_sign = ((densities(middle) * (2 * bits - 1).T[bit]).sum(axis=1) > 0) == signs[cell, bit]
            low, high = np.where(is_same_sign, middle, low), np.where(is_same_sign, high, middle)
        r, weights = build_rule((low + high) / 2)
        exact = weights @ np.minimum(densities(r) @ bits, densities(r) @ (1 - bits)).mean(axis=1)
        with np.errstate(all="ignore"):
            r, weights = build_rule(
                (np.subtract.outer(log_weights, log_weights) / np.subtract.outer(slopes, slopes).T).ravel()
            )
        joint, decided = densities(r), np.argmax(log_weights + np.outer(r, slopes), axis=1)
        wrong_bits = (bits[decided][:, None] != bits).mean(axis=2)
        wrong_symbols = decided[:, None] != np.arange(len(points))
        return np.array(
            [exact, weights @ (joint * wrong_bits).sum(axis=1), weights @ (joint * wrong_symbols).sum(axis=1)]
        )

    angles = np.linspace(0, 2 * np.pi, 33)[1:-1]
    scale = np.mean([integrate_ray(angle) for angle in angles], axis=0)
    return scale * quad_vec(lambda angle: integrate_ray(angle) / scale, 0, 2 * np.pi, epsrel=1e-9, points=angles)[0]
