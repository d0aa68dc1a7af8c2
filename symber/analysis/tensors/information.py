"""Information rates of tensors, by a quadrature that autograd can differentiate.

In units of √N0, a point s has the density exp(−|y − s|²), up to a constant. The mean of −ln P(class of s | y) over the
noise is taken by the trapezoidal rule on a fixed grid around each point, whose error falls exponentially with the
inverse of the step. The density is a product of a factor in I and one in Q, so a mixture on the grid is a matrix
product.
"""

import math
from typing import Any

from symber.analysis.tensors.constellation import (
    Source,
    TensorContext,
    build_constellation,
    compute_entropy,
    convert_snr,
)
from symber.analysis.tensors.dispatch import Tensor
from symber.model.limits import MAX_SIZE
from symber.numeric.plane.entropies import FINE_STEP, compute_cutoff

#: The step for each precision and number of dimensions. The rule errs by about exp(−2.6 / step) bit.
_STEPS = {("float64", 1): 0.07, ("float64", 2): FINE_STEP, ("float32", 1): 0.15, ("float32", 2): 0.18}
# A smaller N0, relative to the energy, confuses no points that the precision can tell apart.
_MIN_NOISE = {"float64": 1e-100, "float32": 1e-20}


def _tabulate_rule(dtype: str, dimension_count: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the nodes and the weights for one dimension."""
    step = _STEPS[dtype, dimension_count]
    count = math.ceil(compute_cutoff(step) / step)
    nodes = tuple(step * n for n in range(-count, count + 1))
    total = math.fsum(math.exp(-node * node) for node in nodes)
    return nodes, tuple(math.exp(-node * node) / total for node in nodes)


def _build_classes(context: TensorContext, source: Source, is_bitwise: bool) -> tuple[Tensor, Tensor]:
    """Return two masks for the points i and j: whether they carry the same data, and whether they share each class.

    The second has the shape (i, class, j). The classes are the bits, or else the one class of the point itself.
    """
    library, xp = context.library, context.library.xp
    labels = library.create_table(
        source.labels if is_bitwise else tuple(range(len(source.labels))), "int32", context.like
    )
    is_same = labels[:, None] == labels
    if not is_bitwise:
        return is_same, is_same[:, None]
    return is_same, xp.stack([((labels[:, None] ^ labels) >> n) & 1 == 0 for n in range(source.bit_count)], 1)


def _compute_source_rate(context: TensorContext, source: Source, root_gains: Tensor, is_bitwise: bool) -> Tensor:
    """Return the entropy of the source less the equivocation, for each 1 / √N0 in ``root_gains``."""
    library, xp, priors = context.library, context.library.xp, source.priors
    tables = library.evaluate_constant(_tabulate_rule, context.dtype, len(source.coordinates))
    nodes, weights = context.create_table(tables[0]), context.create_table(tables[1])
    # Each factor has the shape (SNR, point sent, node, point).
    distances = [nodes[:, None] + root_gains[:, None, None, None] * (s[:, None, None] - s) for s in source.coordinates]
    factors = [xp.exp(-distance * distance) for distance in distances]

    is_same, shares_class = _build_classes(context, source, is_bitwise)
    class_priors = xp.concatenate([xp.ones_like(is_same)[:, None], shares_class], 1) * priors
    rows = class_priors[None, :, :, None]
    if len(factors) == 2:
        rows, weights = rows * factors[1][:, :, None], (weights[:, None] * weights).reshape(-1)
    _, point_count, class_count, row_count, _ = rows.shape
    rows = rows.reshape((rows.shape[0], point_count, class_count * row_count, point_count))
    mixtures = library.matmul(rows, xp.swapaxes(factors[0], -1, -2))
    mixtures = mixtures.reshape((root_gains.shape[0], point_count, class_count, weights.shape[0]))

    means = (xp.log2(xp.clip(mixtures, context.min_float, None)) * weights).sum(-1)
    equivocation = ((means[:, :, :1] - means[:, :, 1:]).sum(-1) * priors).sum(-1)
    # Several points of a pattern carry the same bit. Its probability is counted at the first of them.
    is_first = xp.tril(is_same, -1).sum(-1) == 0
    return compute_entropy(context, (is_same * priors).sum(-1) * is_first) - equivocation


def compute_information_rate(
    context: TensorContext, x: Any, priors: Any, snr_db: Any, is_bitwise: bool, snr_type: str, code_rate: float
) -> Tensor:
    xp, constellation = context.library.xp, build_constellation(context, x, priors)
    if (point_count := len(constellation.sources[0].labels)) > MAX_SIZE:
        raise ValueError(f"information_rate takes at most {MAX_SIZE} points as a tensor, got {point_count}")
    n0 = convert_snr(context, constellation, snr_db, snr_type, code_rate)
    relative_noise = xp.clip(n0.reshape(-1) / constellation.energy, _MIN_NOISE[context.dtype], None)
    root_gains = (relative_noise * constellation.energy) ** -0.5
    rates = [
        len(source.bit_indices) * _compute_source_rate(context, source, root_gains, is_bitwise)
        for source in constellation.sources
    ]
    return xp.clip(sum(rates), 0, None).reshape(n0.shape)
