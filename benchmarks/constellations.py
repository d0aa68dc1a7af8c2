"""APSK with natural labels around each ring, which gives more decision boundaries than Gray labels."""

import numpy as np

import symber as sb


def _create_apsk(*sizes_and_radii: tuple[int, float]) -> sb.Modulation:
    rings = [radius * np.exp(1j * np.pi * (2 * np.arange(size) + 1) / size) for size, radius in sizes_and_radii]
    return sb.Modulation("natural", np.concatenate(rings))


APSK16 = _create_apsk((4, 1), (12, 2.7))
APSK32 = _create_apsk((4, 1), (12, 2.84), (16, 5.27))
APSK256 = _create_apsk(*((4 + 8 * n, 1 + 2 * n) for n in range(8)))


def create_perturbed_qam(M: int) -> sb.Modulation:
    """Return 16-QAM or cross QAM without symmetry: each point is displaced at random by a tenth of the spacing."""
    ideal = sb.Modulation("16qam" if M == 16 else f"{M}cross").symbols
    spacing = np.sort(np.abs(ideal - ideal[0]))[1]
    return sb.Modulation("natural", ideal + 0.1 * spacing * np.random.default_rng(M).normal(size=(M, 2)) @ [1, 1j])
