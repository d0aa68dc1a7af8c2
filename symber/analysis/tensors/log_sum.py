"""LLRs of any labeled points, with no branch on the data.

With the matched-filter output r = conj(h) y and q = |h|², the log-likelihood of a point s exceeds that of a point c by

    (s − c) · (2r − q (s + c)) / N0,

summed over the coordinates. The reference c is the point nearest to y. The term |y|² has cancelled in this form, so
outliers keep their digits, and there is no division by h, so the gradients are finite at h = 0.

The M exponents are then summed pairwise in the log domain. Seen as a matrix whose rows are the first half of the bits
of a label, their row sums and column sums are two problems of the size √M. So all m LLRs cost about 2M additions
instead of M · m, and no sum can underflow.

The points run along the first axis of each tensor, and the samples along the others.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from symber.analysis.tensors.constellation import Source, TensorContext
from symber.analysis.tensors.dispatch import Library, Tensor

Combine = Callable[[Tensor, Tensor], Tensor]


class Observation(NamedTuple):
    """The terms r, q and 1 / N0 of the exponents. A common factor may be moved between the first two and the third."""

    #: The coordinates of r.
    matched: list[Tensor]
    #: q, or None if it is one.
    power: Tensor | None
    #: Factors whose product is 1 / N0. The product itself may overflow where the exponents do not.
    gains: list[Tensor]


@lru_cache(maxsize=256)
def _tabulate_slots(labels: tuple[int, ...], bit_count: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    groups: list[list[int]] = [[] for _ in range(2**bit_count)]
    for index, label in enumerate(labels):
        groups[label].append(index)
    size = 1 << (max(map(len, groups)) - 1).bit_length()
    slots = [group[n] if n < len(group) else None for group in groups for n in range(size)]
    return tuple(slot or 0 for slot in slots), tuple(float(slot is not None) for slot in slots)


def _assign_slots(labels: tuple[int, ...], bit_count: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Give each label the same power of two of slots. Return the point of each slot, and 1 if it is in use, else 0."""
    # torch.compile rejects an lru_cache wrapper as the argument of evaluate_constant, so this plain function calls it.
    return _tabulate_slots(labels, bit_count)


def _sort_by_label(context: TensorContext, source: Source) -> tuple[list[Tensor], Tensor | None]:
    """Return the coordinates and the priors of the slots. The priors are None if all are equal."""
    library = context.library
    indices, usage = library.evaluate_constant(_assign_slots, source.labels, source.bit_count)
    order = library.create_table(indices, "int32", context.like)
    coordinates = [part[order] for part in source.coordinates]
    if source.is_equiprobable and len(indices) == len(source.labels):
        return coordinates, None
    return coordinates, source.priors[order] * context.create_table(usage)


def _reduce_pairwise(library: Library, values: Tensor, combine: Combine, axis: int) -> Tensor:
    """Reduce an axis whose length is a power of two."""
    while values.shape[axis] > 1:
        values = combine(*library.split_halves(values, axis))
    return values.squeeze(axis)


def _marginalize(library: Library, exponents: Tensor, bit_count: int, combine: Combine) -> list[Tensor]:
    """Return the LLR of each bit from the exponents of the 2^bit_count labels."""
    if bit_count == 1:
        zeros, ones = library.split_halves(exponents, 0)
        return [(ones - zeros).squeeze(0)]
    row_bits, column_bits = bit_count // 2, bit_count - bit_count // 2
    matrix = exponents.reshape((2**row_bits, 2**column_bits, *exponents.shape[1:]))
    rows, columns = _reduce_pairwise(library, matrix, combine, 1), _reduce_pairwise(library, matrix, combine, 0)
    return _marginalize(library, rows, row_bits, combine) + _marginalize(library, columns, column_bits, combine)


def _sum_products(first: list[Tensor], second: list[Tensor]) -> Tensor:
    total = first[0] * second[0]
    return total if len(first) == 1 else total + first[1] * second[1]


def _select_best(context: TensorContext, scores: Tensor, points: list[Tensor]) -> list[Tensor]:
    """Return the coordinates of the point with the highest score, by pairwise comparisons.

    ``argmax`` is slow on the first axis, and a test for equality with the maximum can fail for every point, because a
    compiler may evaluate the scores twice with different rounding.
    """
    xp = context.library.xp
    while scores.shape[0] > 1:
        half = scores.shape[0] // 2
        is_first = scores[:half] >= scores[half:]
        points = [xp.where(is_first, part[:half], part[half:]) for part in points]
        scores = xp.maximum(scores[:half], scores[half:])
    return [part[0] for part in points]


def _compute_exponents(
    context: TensorContext, points: list[Tensor], is_absent: Tensor | None, observation: Observation
) -> Tensor:
    xp, stop_gradient = context.library.xp, context.library.stop_gradient
    doubled, power = [2 * part for part in observation.matched], observation.power

    def subtract_from_samples(parts: list[Tensor]) -> list[Tensor]:
        return [r - (part if power is None else power * part) for r, part in zip(doubled, parts, strict=True)]

    # The LLRs do not depend on the reference, so it has no gradient, and a tie may be broken in any way.
    scores = stop_gradient(_sum_products(points, subtract_from_samples(points)))
    if is_absent is not None:
        scores = xp.where(is_absent, -math.inf, scores)
    reference = _select_best(context, scores, [stop_gradient(part) for part in points])
    pairs = list(zip(points, reference, strict=True))
    exponents = _sum_products([s - c for s, c in pairs], subtract_from_samples([s + c for s, c in pairs]))
    for gain in observation.gains:
        exponents = exponents * gain
    return exponents


def _compute_penalties(context: TensorContext, apriori: list[Tensor]) -> Tensor:
    """Return the a-priori exponent of each label: −|LLR| for each bit that contradicts its a-priori LLR.

    A large a-priori LLR then leaves the exponents of the labels that it favours exact.
    """
    xp = context.library.xp
    penalties = None
    for llrs in apriori:
        pair = xp.stack([xp.where(llrs > 0, -llrs, 0.0), xp.where(llrs > 0, 0.0, llrs)])
        if penalties is None:
            penalties = pair
        else:
            penalties = (penalties[:, None] + pair).reshape((2 * penalties.shape[0], *llrs.shape))
    return penalties


def demap_source(
    context: TensorContext, source: Source, observation: Observation, apriori: list[Tensor], exact: bool
) -> list[Tensor]:
    """Return the LLR of each bit of ``source``. The samples and ``apriori``, which may be empty, share one shape."""
    library, xp, shape = context.library, context.library.xp, tuple(observation.matched[0].shape)
    column = (-1,) + (1,) * len(shape)
    coordinates, priors = _sort_by_label(context, source)
    is_absent = None if priors is None else (priors == 0).reshape(column)
    exponents = _compute_exponents(context, [part.reshape(column) for part in coordinates], is_absent, observation)

    label_count, limit = 2**source.bit_count, context.max_float / 256
    by_label = (label_count, exponents.shape[0] // label_count)
    exponents = exponents.reshape(by_label + shape)
    is_absent = None if is_absent is None else is_absent.reshape(by_label + column[1:])
    clipped = [xp.clip(llrs, -limit, limit) for llrs in apriori]
    if apriori:
        penalties = _compute_penalties(context, clipped)[:, None]
        if is_absent is not None:
            # The label that the a-priori LLRs favour may not exist, and then all others have a large penalty.
            penalties = penalties - library.stop_gradient(xp.amax(xp.where(is_absent, -math.inf, penalties), (0, 1)))
        exponents = exponents + penalties
    if priors is not None:
        log_priors = xp.log(xp.where(priors == 0, 1.0, priors)).reshape(by_label + column[1:])
        # A finite value keeps the gradient of a sum of absent points finite.
        exponents = xp.where(is_absent, -context.max_float, exponents + log_priors)

    combine = library.logaddexp if exact else xp.maximum
    llrs = _marginalize(library, _reduce_pairwise(library, exponents, combine, 1), source.bit_count, combine)
    return [value + (a - c) for value, a, c in zip(llrs, apriori, clipped, strict=True)] if apriori else llrs
