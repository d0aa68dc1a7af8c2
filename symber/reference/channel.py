"""One bit of a modulation on the Gaussian channel, in the unit-energy scale, at a given precision."""

import math
import threading
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath

from symber.model.axis import Axis

Real = Any
Decibels = Fraction | float

MAX_DECIBELS = 600


def get_context(digits: int) -> Any:
    """Return a private mpmath context, so that no result depends on ``mpmath.mp.dps`` or changes it."""
    return _create_context(digits, threading.get_ident())


@lru_cache(maxsize=128)
def _create_context(digits: int, thread: int) -> Any:
    # Building one takes milliseconds. mpmath raises its precision during a call, so threads cannot share it.
    ctx = mpmath.MPContext()
    ctx.dps = digits
    return ctx


def to_mpf(ctx: Any, value: Fraction) -> Real:
    return ctx.mpf(value.numerator) / value.denominator


def round_to_digits(value: Real, digits: int) -> Real:
    """Return a global ``mpmath.mpf`` with ``digits`` digits and four guard bits."""
    bits = mpmath.libmp.dps_to_prec(digits) + 4
    return mpmath.mp.make_mpf(mpmath.libmp.mpf_pos(value._mpf_, bits, mpmath.libmp.round_nearest))


class BitChannel:
    def __init__(self, axis: Axis, bit: int, snr_db: Decibels, digits: int) -> None:
        # exp(−γ s²) loses as many digits as γ has, and a small LLR as many as 1 / γ.
        self.digits = digits
        self.ctx = ctx = get_context(digits + 5 + (int(abs(float(snr_db)) / 10) if math.isfinite(snr_db) else 0))
        self.scale = 1 / ctx.sqrt(to_mpf(ctx, axis.energy))
        entries = zip(axis.positions, axis.priors, axis.columns[bit].bits, strict=True)
        self.symbols = [(x + axis.offset, prior, b) for x, prior, b in entries if prior]
        decibels = to_mpf(ctx, Fraction(snr_db)) if math.isfinite(snr_db) else ctx.mpf(snr_db)
        self.gamma = ctx.power(10, decibels / 10)

    def to_amplitude(self, position: Fraction) -> Real:
        return to_mpf(self.ctx, position) * self.scale

    def net_priors(self) -> dict[Fraction, Fraction]:
        """Return P(one) − P(zero) at each position where it is not zero, from left to right."""
        net: dict[Fraction, Fraction] = {}
        for position, prior, bit in self.symbols:
            net[position] = net.get(position, Fraction(0)) + (2 * bit - 1) * prior
        return {position: prior for position, prior in net.items() if prior}

    def find_dominant_symbols(self) -> dict[Fraction, tuple[Fraction, int]]:
        """Return the prior and bit of the most probable symbol at each position. A tie decides for one."""
        return {position: (prior, bit) for position, prior, bit in sorted(self.symbols)}

    def probability(self, position: Fraction, low: Real, high: Real) -> Real:
        """Return Pr(low < Y < high) for a transmitted point, from tails, so that small values keep their accuracy."""
        ctx, root = self.ctx, self.ctx.sqrt(self.gamma)
        a, b = (low - self.to_amplitude(position)) * root, (high - self.to_amplitude(position)) * root
        return (ctx.erfc(a) - ctx.erfc(b)) / 2 if a > 0 else (ctx.erfc(-b) - ctx.erfc(-a)) / 2
