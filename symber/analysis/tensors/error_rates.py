"""The BER of tensors: a sum of Gaussian tails, differentiable in the points, the priors and the SNR.

The host solves for the thresholds, which autograd therefore sees as constants. Their dependence on the arguments is
restored by terms whose value is zero:

- A max-log threshold is a closed form in the two points that it separates.
- The exact BER P is stationary in a threshold β, so its gradient needs no term. Its Hessian needs the minimum of the
  quadratic model in β, which is −(∂P/∂β)² / (2 ∂²P/∂β²).

The tensors have the axes SNR, bit, threshold and point.
"""

import math
from typing import Any

from symber.analysis.tensors.constellation import Source, TensorContext, build_constellation, convert_snr
from symber.analysis.tensors.dispatch import Tensor

# The bounds on Es/N0, between which no product of a gain and a squared distance leaves the range of the type.
_SNR_LIMITS = {"float64": 1e30, "float32": 1e12}


def _attach_maxlog_gradient(
    context: TensorContext, source: Source, signs: Tensor, thresholds: Tensor, gains: Tensor
) -> Tensor:
    xp, stop_gradient, (points,) = context.library.xp, context.library.stop_gradient, source.coordinates
    log_priors = xp.log(xp.clip(source.priors, context.min_float, None))
    scores = stop_gradient(log_priors - gains * (thresholds - points) ** 2)
    is_sent = source.priors > 0
    one, zero = (
        xp.argmax(xp.where(is_sent & mask, scores, -math.inf), -1)[..., None] for mask in (signs > 0, signs < 0)
    )
    gap = points[one] - points[zero]
    shift = (log_priors[zero] - log_priors[one]) / (2 * gains * xp.where(gap == 0, 1.0, gap))
    crossing = (points[one] + points[zero]) / 2 + shift
    return thresholds + (crossing - stop_gradient(crossing))


def _compute_hessian_term(context: TensorContext, weights: Tensor, distances: Tensor) -> Tensor:
    """``weights`` are the signed priors, and ``distances`` run from the points to the thresholds in units of √N0."""
    xp, stop_gradient = context.library.xp, context.library.stop_gradient
    densities = weights * xp.exp(-distances * distances) / math.sqrt(math.pi)
    # Both derivatives by β are in the unit of the distances.
    slope, curvature = densities.sum(-1), stop_gradient(xp.abs((2 * distances * densities).sum(-1)))
    deviation = slope - stop_gradient(slope)
    return -deviation * (deviation / (2 * xp.clip(curvature, context.min_float, None)))


def _compute_source_ber(context: TensorContext, source: Source, scale: Tensor, gains: Tensor, exact: bool) -> Tensor:
    """Return the BER in the shape (SNR, bit), for the points divided by ``scale``."""
    library, xp = context.library, context.library.xp
    points, labels, bit_count = source.coordinates[0] / scale, source.labels, source.bit_count
    constants = [library.stop_gradient(tensor) for tensor in (points, source.priors, gains)]
    regions = library.solve_regions(*constants, list(labels), bit_count, exact)[..., None]
    first_sign, is_padding = regions[:, :, :1], xp.isinf(regions[:, :, 1:])
    thresholds, gains = xp.where(is_padding, 0.0, regions[:, :, 1:]), gains[:, None, None, None]
    bit_signs = [tuple([2.0 * (label >> shift & 1) - 1 for label in labels]) for shift in range(bit_count - 1, -1, -1)]
    signs = context.create_table(tuple(bit_signs))[:, None]
    if not exact:
        scaled_source = Source((points,), source.priors, source.is_equiprobable, labels, source.bit_indices)
        thresholds = _attach_maxlog_gradient(context, scaled_source, signs, thresholds, gains)

    # Each threshold adds or removes the tail beyond it as seen from the point, so no term near one is subtracted.
    distances, weights = (thresholds - points) * xp.sqrt(gains), signs * source.priors
    is_left = (distances < 0) & ~is_padding
    tails = xp.where(is_padding, 0.0, library.erfc(xp.where(is_left, -distances, distances)) / 2)
    alternation = context.create_table(tuple([1.0 - 2 * (k % 2) for k in range(len(labels) - 1)]))[:, None]
    tail_sum = (xp.where(is_left, -tails, tails) * alternation * first_sign * weights).sum((-2, -1))
    is_wrong = (is_left.sum(-2) % 2 == 1) ^ (first_sign * signs < 0)[:, :, 0]
    total = tail_sum + (is_wrong * source.priors).sum(-1)
    if exact:
        terms = _compute_hessian_term(context, weights, distances)
        total = total + xp.where(is_padding[..., 0], 0.0, terms).sum(-1)
    return total


def compute_ber(
    context: TensorContext, x: Any, priors: Any, snr_db: Any, exact: bool, snr_type: str, code_rate: float
) -> Tensor:
    """Return the BER in the shape of ``snr_db``, with a last axis over the bits."""
    xp, constellation = context.library.xp, build_constellation(context, x, priors)
    if len(constellation.sources[0].coordinates) == 2:
        raise TypeError(
            "ber on tensors needs real points, or a modulation whose bits separate into I and Q: "
            "pass NumPy arrays for a two-dimensional constellation"
        )
    n0, limit = convert_snr(context, constellation, snr_db, snr_type, code_rate), _SNR_LIMITS[context.dtype]
    gains = 1 / xp.clip(n0.reshape(-1) / constellation.energy, 1 / limit, limit)
    rates = {}
    for source in constellation.sources:
        values = _compute_source_ber(context, source, constellation.energy**0.5, gains, exact)
        for indices in source.bit_indices:
            for column, index in enumerate(indices):
                rates[index] = values[:, column]
    return xp.stack([rates[index] for index in range(len(rates))], -1).reshape((*n0.shape, len(rates)))
