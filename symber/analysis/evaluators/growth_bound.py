"""Bounds on the growth of an error rate with the SNR, which impairments can cause by displacing the points."""

import math
from typing import NamedTuple

import numpy as np

from symber.analysis.evaluators.impaired import ImpairedEvaluator
from symber.model.geometry import Geometry, SeparableGeometry
from symber.model.impairments import Impairments
from symber.model.planar_geometry import PlanarGeometry
from symber.numeric.plane.planar import get_planar_solver


class GrowthBound(NamedTuple):
    """From any Es/N0 above ``settled_db`` upwards, no error rate grows by more than the factor ``max_growth``."""

    settled_db: float
    max_growth: float


UNKNOWN_GROWTH = GrowthBound(math.inf, 1.0)


def _bound_separable(geometry: SeparableGeometry) -> GrowthBound:
    """The bound holds once every region is wider than the standard deviation of the noise.

    A point in a wrong region then has at least a third of its maximum loss, and one in the correct region at least two
    thirds of the tails outside it.
    """
    snrs = []
    for points, priors, _ in geometry.alphabets:
        half_gap = np.diff(np.unique(points[priors > 0])).min() / 2
        # Unequal priors move a threshold by log_odds / (4 γ half_gap).
        log_odds = math.log(priors.max() / priors[priors > 0].min())
        snrs.append((2 + log_odds) / half_gap**2)
    return GrowthBound(10 * math.log10(max(snrs)), 4.0)


def _bound_planar(plane: PlanarGeometry, max_amplitude: float) -> GrowthBound:
    """Bound the growth of the probability of each region, for a received point of at most ``max_amplitude``.

    With equal priors the regions are fixed and convex, and each contains a disc of radius ρ about its point. Let the
    standard deviation σ of the noise be at most ρ / 3. Farther than √2 σ from the received point, the density only
    falls with the SNR. A nearer region contains a sector of radius ρ and half-angle asin(ρ / D), with its apex within
    √2 σ, where D bounds the distance to the point of the region. Its probability exceeds 0.088 ρ / (π D) > ρ / (36 D).
    """
    solver = get_planar_solver(plane)
    if solver.log_priors.any():
        return UNKNOWN_GROWTH
    radius, distance = solver.min_distance / 2, max_amplitude + float(np.abs(solver.points).max())
    return GrowthBound(10 * math.log10(4.5 / radius**2), 36 * distance / radius)


def compute_growth_bound(geometry: Geometry, impairments: Impairments) -> GrowthBound:
    """Return the bound for the Gaussian channel."""
    if isinstance(geometry, SeparableGeometry):
        return _bound_separable(geometry)
    return _bound_planar(geometry, ImpairedEvaluator(geometry, impairments).max_amplitude)
