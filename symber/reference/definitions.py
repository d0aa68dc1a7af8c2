"""Decision regions, BER and LLRs of one bit, computed from their definitions."""

from fractions import Fraction
from itertools import pairwise
from math import inf, isnan

import mpmath

from symber.model.axis import Axis
from symber.reference.channel import BitChannel, Decibels, Real, round_to_digits, to_mpf
from symber.reference.zeros import find_exact_zeros

_GUARD_DIGITS = 20


def _find_maxlog_boundaries(channel: BitChannel) -> list[Real]:
    """Find the boundaries from left to right, stepping to the next symbol that becomes the most probable."""
    ctx, symbols = channel.ctx, list(channel.find_dominant_symbols().items())
    boundaries, current = [], 0
    while current < len(symbols) - 1:
        left, (prior, bit) = symbols[current]
        crossings = []
        for i, (right, (right_prior, _)) in enumerate(symbols[current + 1 :], current + 1):
            shift = ctx.log(to_mpf(ctx, prior / right_prior)) / (2 * channel.gamma * channel.to_amplitude(right - left))
            crossings.append((channel.to_amplitude((left + right) / 2) + shift, i))
        y, current = min(crossings)
        if symbols[current][1][1] != bit:
            boundaries.append(y)
    return boundaries


def _get_decisions(channel: BitChannel, is_exact: bool) -> dict[Fraction, int]:
    """Return the decision at each position, from left to right."""
    if is_exact:
        return {position: int(prior > 0) for position, prior in channel.net_priors().items()}
    return {position: bit for position, (_, bit) in channel.find_dominant_symbols().items()}


def _find_boundaries(axis: Axis, bit: int, snr_db: Decibels, dps: int, is_exact: bool) -> tuple[BitChannel, list[Real]]:
    if is_exact and snr_db != inf:
        return find_exact_zeros(axis, bit, snr_db, dps)
    channel = BitChannel(axis, bit, snr_db, dps + _GUARD_DIGITS)
    if snr_db != inf:
        return channel, _find_maxlog_boundaries(channel)
    pairs = pairwise(_get_decisions(channel, is_exact).items())
    return channel, [channel.to_amplitude((a + b) / 2) for (a, left), (b, right) in pairs if left != right]


def thresholds(axis: Axis, bit: int, snr_db: Decibels, dps: int, is_exact: bool = True) -> list[Real]:
    """Return the real thresholds, in increasing order."""
    if snr_db == -inf:
        raise ValueError("with dps, thresholds need an SNR above -inf dB, got snr_db=-inf")
    return [round_to_digits(y, dps) for y in _find_boundaries(axis, bit, snr_db, dps, is_exact)[1]]


def _ber_limit(channel: BitChannel, is_exact: bool) -> Fraction:
    if channel.gamma:
        decided = _get_decisions(channel, is_exact)
        return sum((p for x, p, bit in channel.symbols if bit != decided.get(x, 1)), Fraction(0))
    ones = sum((prior for _, prior, bit in channel.symbols if bit), Fraction(0))
    if is_exact:
        return min(ones, 1 - ones)
    # The outermost of the most probable symbols get half of the axis each.
    max_prior = max(prior for _, prior, _ in channel.symbols)
    bits = [bit for prior, bit in channel.find_dominant_symbols().values() if prior == max_prior]
    return sum((1 - ones if bit else ones for bit in (bits[0], bits[-1])), Fraction(0)) / 2


def ber(axis: Axis, bit: int, snr_db: Decibels, dps: int, is_exact: bool = True) -> Real:
    """Return the sum, over the symbols, of the probability of the regions that decide against their bit."""
    if isnan(snr_db):
        return mpmath.nan
    if abs(snr_db) == inf:
        channel = BitChannel(axis, bit, snr_db, dps + _GUARD_DIGITS)
        return round_to_digits(to_mpf(channel.ctx, _ber_limit(channel, is_exact)), dps)
    channel, boundaries = _find_boundaries(axis, bit, snr_db, dps, is_exact)
    ctx, first = channel.ctx, next(iter(_get_decisions(channel, is_exact).values()), 1)
    regions = list(pairwise([-ctx.inf, *boundaries, ctx.inf]))
    total = ctx.fsum(
        to_mpf(ctx, prior) * channel.probability(position, *region)
        for position, prior, sent in channel.symbols
        for region in regions[int(sent == first) :: 2]
    )
    return round_to_digits(total, dps)


def llr(axis: Axis, bit: int, y: float, snr_db: Decibels, dps: int, is_exact: bool = True) -> Real:
    """Return ln(P(one | y) / P(zero | y)) on one axis."""
    channel = BitChannel(axis, bit, snr_db, dps + 2 * _GUARD_DIGITS)
    ctx = channel.ctx
    terms: list[list[Real]] = [[ctx.zero], [ctx.zero]]
    for position, prior, sent in channel.symbols:
        terms[sent].append(to_mpf(ctx, prior) * ctx.exp(-channel.gamma * (y - channel.to_amplitude(position)) ** 2))
    zeros, ones = map(ctx.fsum if is_exact else max, terms)
    return round_to_digits(ctx.log(ones) - ctx.log(zeros), dps)
