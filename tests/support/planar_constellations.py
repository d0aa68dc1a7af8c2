"""Two-dimensional constellations that the tests of several layers use."""

import numpy as np

import symber as sb


def make_rings(*sizes_and_radii):
    return np.concatenate([r * np.exp(1j * np.pi * (2 * np.arange(n) + 1) / n) for n, r in sizes_and_radii])


def make_random_constellation(M, seed, shaped=True):
    rng = np.random.default_rng(seed)
    return sb.Modulation(
        sb.Labeling(rng.permutation(M)), rng.normal(size=(M, 2)) @ [1, 1j], rng.random(M) if shaped else None
    )


def rotate_constellation(x, angle=0.4):
    return sb.Modulation("natural", sb.Modulation(x).symbols * np.exp(1j * angle))


APSK = sb.Modulation("natural", make_rings((4, 1), (12, 2.7)))


COINCIDING = sb.Modulation("natural", [0, 0, 1, 1j, 1j, -1, 2 - 1j, 3], [1, 2, 1, 3, 1, 1, 2, 0])


def make_interleaved_qam():
    """Natural 4-PAM with unequal levels and priors on I, and Gray 8-PAM on Q, with their bits interleaved."""
    in_phase, quadrature = sb.Modulation("natural", [-3, -1.5, 1, 4], [1, 2, 3, 2]), sb.Modulation("8pam")
    labels, points, priors = [], [], []
    for i, s, p in zip(in_phase.labeling.labels, in_phase.points, in_phase.priors, strict=True):
        for q, t in zip(quadrature.labeling.labels, quadrature.points, strict=True):
            labels.append(int("{2}{0}{3}{4}{1}".format(*f"{i:02b}{q:03b}"), 2))
            points.append(s + 0.5j * t)
            priors.append(p)
    return sb.Modulation(sb.Labeling(labels), points, priors)


POINTS = np.array([0.5 + 0.25j, -1 + 1j, -0.75 - 1.5j, 2 + 0j])
