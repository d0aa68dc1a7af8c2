"""All real zeros of the exact LLR, by Rolle's theorem in arbitrary precision."""

from copy import copy
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

from symber.model.axis import Axis
from symber.reference.channel import BitChannel, Decibels, Real, to_mpf

_START_DIGITS = 30
_GUARD_DIGITS = 10


class _PrecisionError(Exception):
    pass


class _DensityDifference:
    """Σ c exp(2γ s y): the difference of the two densities, divided by their common factor."""

    def __init__(self, channel: BitChannel) -> None:
        self.channel, ctx, net = channel, channel.ctx, channel.net_priors()
        self.points = [channel.to_amplitude(position) for position in net]
        gaps = [b - a for a, b in pairwise(net)]
        distinct = sorted(set(gaps))
        self.rates = [2 * channel.gamma * channel.to_amplitude(gap) for gap in distinct]
        self.gap_indices = [distinct.index(gap) for gap in gaps]
        # The inverse of the shortest length on which the sum can change.
        self.sharpness = ctx.sqrt(channel.gamma) + channel.gamma * (self.points[-1] - self.points[0]) if net else 0
        self.noise = ctx.mpf(10) ** -channel.digits
        pairs = zip(net.values(), self.points, strict=True)
        self._set_coefficients([to_mpf(ctx, prior) * ctx.exp(-channel.gamma * s * s) for prior, s in pairs])

    def _set_coefficients(self, coefficients: list[Real]) -> None:
        self.coefficients = coefficients
        self.signs = [1 if c > 0 else -1 for c in coefficients]
        self.changes = [i for i, (a, b) in enumerate(pairwise(self.signs)) if a != b]
        terms = [(i, abs(c), abs(c) * s) for i, (c, s) in enumerate(zip(coefficients, self.points, strict=True))]
        self.classes = [[term for term in terms if self.signs[term[0]] == sign] for sign in (1, -1)]

    def differentiate(self) -> "_DensityDifference":
        """Return a sum with one sign change fewer, which has a zero between any two of this one."""
        i, other = self.changes[0], copy(self)
        cut = (self.points[i] + self.points[i + 1]) / 2
        other._set_coefficients([c * (s - cut) for c, s in zip(self.coefficients, self.points, strict=True)])
        return other

    def log_ratio(self, y: Real) -> tuple[Real, Real]:
        """Return ln(positive part / negative part), and its derivative."""
        ctx = self.channel.ctx
        steps, powers = [ctx.exp(rate * y) for rate in self.rates], [ctx.one]
        for index in self.gap_indices:
            powers.append(powers[-1] * steps[index])
        sums = [ctx.fdot((c, powers[i]) for i, c, _ in part) for part in self.classes]
        moments = [ctx.fdot((cs, powers[i]) for i, _, cs in part) for part in self.classes]
        return ctx.log(sums[0] / sums[1]), 2 * self.channel.gamma * (moments[0] / sums[0] - moments[1] / sums[1])

    def sign(self, y: Real) -> int:
        value, _ = self.log_ratio(y)
        if abs(value) < self.noise * 10**_GUARD_DIGITS:
            raise _PrecisionError
        return 1 if value > 0 else -1

    def find_bounds(self) -> tuple[Real, Real]:
        """Return the two positions beyond which the outermost term exceeds the sum of all others."""
        ctx, terms = self.channel.ctx, list(zip(self.coefficients, self.points, strict=True))

        def crossings(c0: Real, s0: Real, others: list[tuple[Real, Real]]) -> list[Real]:
            return [ctx.log(len(terms) * abs(c / c0)) / (2 * self.channel.gamma * (s0 - s)) for c, s in others]

        return min(crossings(*terms[0], terms[1:])), max(crossings(*terms[-1], terms[:-1]))

    def solve(self, low: Real, high: Real, y: Real, direction: int, tolerance: Real) -> Real:
        """Apply Newton's method to the log-ratio, bisecting whenever that does not halve the step."""
        last = high - low
        while True:
            value, slope = self.log_ratio(y)
            if abs(value) < self.noise:
                return y
            low, high = (low, y) if value * direction > 0 else (y, high)
            step = -value / slope if slope else high - low
            if y + step == y or (low <= y + step <= high and abs(step) * self.sharpness < tolerance):
                return y + step
            if not low < y + step < high or 2 * abs(step) > last:
                step = (low + high) / 2 - y
            if y + step in (low, high):
                return y
            y, last = y + step, abs(step)

    def find_zeros(self, separators: list[Real]) -> list[tuple[Real, Real, Real, int]]:
        """Return (low, high, zero, direction) for each zero, given at most one between adjacent separators."""
        left, right = self.find_bounds()
        knots = [left, *(y for y in separators if left < y < right), right]
        signs = [self.signs[0], *map(self.sign, knots[1:-1]), self.signs[-1]]
        return [
            (low, high, self.solve(low, high, (low + high) / 2, after, self.noise**0.3), after)
            for (low, high), (before, after) in zip(pairwise(knots), pairwise(signs), strict=True)
            if before != after
        ]


def _isolate_zeros(channel: BitChannel) -> list[tuple[Real, Real, Real, int]]:
    levels = [f := _DensityDifference(channel)]
    if not f.changes:
        return []
    # If the points themselves show as many sign changes as the weights, Descartes' rule excludes other zeros.
    if all(f.log_ratio(f.points[i])[0] * f.signs[i] > 1e-9 for i in f.changes[1:]):
        return f.find_zeros([f.points[i] for i in f.changes[1:]])
    while len(levels[-1].changes) > 1:
        levels.append(levels[-1].differentiate())
    brackets: list[tuple[Real, Real, Real, int]] = []
    for level in reversed(levels):
        brackets = level.find_zeros([zero for _, _, zero, _ in brackets])
    return brackets


def _refine_small_zero(channel: BitChannel, y: Real, digits: int) -> Real:
    """Refine a zero near the origin to full relative accuracy, with mirrored points combined exactly."""
    ctx, net, zero = channel.ctx, channel.net_priors(), Fraction(0)
    terms = []
    for position in {abs(position) for position in net}:
        right, left = net.get(position, zero), net.get(-position, zero) if position else zero
        s = channel.to_amplitude(position)
        pdf = ctx.exp(-channel.gamma * s * s)
        terms.append((2 * channel.gamma * s, to_mpf(ctx, right + left) * pdf, to_mpf(ctx, right - left) * pdf))
    y = y if abs(y) > ctx.mpf(10) ** -(digits + 5) else ctx.zero
    while True:
        value = ctx.fsum(even * ctx.cosh(r * y) + odd * ctx.sinh(r * y) for r, even, odd in terms)
        slope = ctx.fsum(r * (even * ctx.sinh(r * y) + odd * ctx.cosh(r * y)) for r, even, odd in terms)
        y -= value / slope
        if abs(value / slope) <= abs(y) * ctx.mpf(10) ** -(digits + 2):
            return y


@lru_cache(maxsize=1024)
def _find_brackets(axis: Axis, bit: int, snr_db: Decibels) -> tuple[int, list[tuple[Real, Real, Real, int]]]:
    """Return the working digits and the brackets of the zeros. They are cached for every output precision."""
    working = _START_DIGITS
    while True:
        try:
            return working, _isolate_zeros(BitChannel(axis, bit, snr_db, working))
        except _PrecisionError:
            working *= 2


def find_exact_zeros(axis: Axis, bit: int, snr_db: Decibels, digits: int) -> tuple[BitChannel, list[Real]]:
    """Return the channel at the precision that the zeros needed, and the zeros to ``digits`` digits."""
    working, brackets = _find_brackets(axis, bit, snr_db)
    # At low SNR the slope of the LLR at a zero can be as small as γ, relative to the values that fixed ``working``.
    channel = BitChannel(axis, bit, snr_db, digits + working + _GUARD_DIGITS + max(0, int(-snr_db / 10)))
    f, mpf = _DensityDifference(channel), channel.ctx.mpf
    zeros = [f.solve(mpf(low), mpf(high), mpf(y), direction, f.noise) for low, high, y, direction in brackets]
    return channel, [_refine_small_zero(channel, y, digits) if abs(y) < 1e-12 else y for y in zeros]
