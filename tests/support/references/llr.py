"""Reference LLRs as sums over all points, in extended precision. They share no code with the kernels."""

import numpy as np


def _build_constellation(x):
    """Return the points at unit energy, their priors, and a row of bits for each."""
    patterns = np.transpose([pattern.bits for pattern in x.patterns])
    points, priors = np.array(x.points, dtype=np.clongdouble), np.array(x.priors, dtype=np.longdouble)
    if x.qam:
        i, q = np.divmod(np.arange(x.labeling.M**2), x.labeling.M)
        # 3GPP interleaves the bits of I and Q.
        bits = np.stack([patterns[i], patterns[q]], axis=2 if getattr(x.labeling, "name", None) == "3gpp" else 1)
        points, priors, patterns = points[i] + 1j * points[q], priors[i] * priors[q], bits.reshape(len(i), -1)
    return points / np.sqrt(priors @ np.abs(points) ** 2), priors, patterns


def compute_reference_llrs(x, y, n0, h=1, apriori=0, demodulator="exact"):
    points, priors, bits = _build_constellation(x)
    y, n0, h = (np.asarray(v, np.clongdouble)[..., None] for v in (y, n0, h))
    with np.errstate(divide="ignore"):
        apriori_terms = (apriori + np.zeros(bits.shape[1])) @ bits.T
        exponents = -(np.abs(y - h * points) ** 2) / n0.real + np.log(priors) + apriori_terms
    combine = np.logaddexp if demodulator == "exact" else np.maximum
    ones, zeros = ([combine.reduce(exponents[..., bit == value], axis=-1) for bit in bits.T] for value in (1, 0))
    return np.moveaxis(np.subtract(ones, zeros), 0, -1).astype(float)
