"""The error rates of two simulation bugs that no link models: unaligned bits, and noise on one axis."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from symber.analysis.evaluators.averaging import average_over_fading
from symber.analysis.evaluators.separable import SeparableEvaluator
from symber.model.array_types import FloatArray
from symber.model.fading import Fading
from symber.model.geometry import Geometry, SeparableGeometry, build_axis_geometry
from symber.model.planar_geometry import PlanarGeometry

_TOLERANCE = 1e-8


def compute_unaligned_rate(layout: Geometry, is_ser: bool) -> float:
    """Return the rate at which two independent symbols differ."""
    if is_ser:
        return 1 - float(np.prod([priors @ priors for _, priors, _ in layout.alphabets]))
    ones = np.concatenate([priors @ bits for _, priors, bits in layout.alphabets])
    return float(np.mean(2 * ones * (1 - ones)))


@cache
def _list_in_phase_tails(plane: PlanarGeometry, is_ser: bool) -> tuple[FloatArray, FloatArray]:
    """Return the distances along I at which the nearest point changes, and what each adds to the error rate."""
    points, priors, bits = plane.alphabet
    distances, weights = [], []
    for point, prior, label in zip(points, priors, bits, strict=True):
        losses = (points != point) * 1.0 if is_ser else (bits != label).mean(axis=1)
        for offsets in points - point, point - points:
            # At the distance t, a point is nearer than the one that was sent by 2 t Re o − |o|², for its offset o.
            nearest = int(np.argmin(np.abs(offsets)))
            while (candidates := np.flatnonzero(offsets.real > offsets.real[nearest] + 1e-9)).size:
                slopes = 2 * (offsets.real[candidates] - offsets.real[nearest])
                crossings = (np.abs(offsets[candidates]) ** 2 - np.abs(offsets[nearest]) ** 2) / slopes
                following = candidates[crossings.argmin()]
                distances.append(crossings.min())
                weights.append(prior * (losses[following] - losses[nearest]))
                nearest = following
    return np.array(distances), np.array(weights)


def build_in_phase_noise_curve(
    layout: Geometry, kind: str, fading: Fading | None, span_db: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    """Return the curve if I has its usual noise, and Q has none."""
    if isinstance(layout, SeparableGeometry):
        in_phase_curve = SeparableEvaluator(build_axis_geometry(layout.components[0])).build_error_rate_curve(
            kind, False, fading, span_db
        )
        fraction = 1 if kind == "ser" else len(layout.components[0].columns) / len(layout.order)
        return lambda esn0_db: fraction * in_phase_curve(esn0_db)
    distances, weights = _list_in_phase_tails(layout, kind == "ser")

    def compute_awgn_rates(esn0_db: FloatArray) -> FloatArray:
        return np.asarray(ndtr(-np.outer(np.sqrt(2) * 10 ** (esn0_db / 20), distances)) @ weights)[:, None]

    return average_over_fading(compute_awgn_rates, layout.peak_energy, fading, span_db, _TOLERANCE)
