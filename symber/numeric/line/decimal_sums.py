"""The LLR in decimal arithmetic, at the precision that its cancellation requires.

For large M at low SNR, the two sums in L agree to a hundred digits and more. Only the evaluation needs that precision:
the iterations run in float64. ``decimal`` is ten times as fast as mpmath here, and keeps the mpmath reference
independent of the solver's arithmetic.
"""

from collections import defaultdict
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache

from symber.numeric.line.mixture import Mixture

_START_DIGITS = 38
_MAX_DIGITS = 20000
_GUARD_DIGITS = 12

_Row = tuple[int, Decimal, Decimal, Decimal]


def _create_context(digits: int) -> Context:
    return Context(prec=digits, Emax=MAX_EMAX, Emin=MIN_EMIN)


def _to_decimal(value: Fraction) -> Decimal:
    return Decimal(value.numerator) / value.denominator


class PreciseMixture:
    """Evaluates the first four fields of ``Moments`` at one position."""

    def __init__(self, mixture: Mixture) -> None:
        self._net = mixture.net
        steps = [(x - min(self._net)) / 2 for x in self._net]
        on_lattice = all(step.denominator == 1 for step in steps)
        self._steps = [int(step) for step in steps] if on_lattice else None
        self._terms = lru_cache(maxsize=64)(self._tabulate)

    def _tabulate(self, g: float, digits: int) -> tuple[list[Decimal], list[list[_Row]]]:
        """Return the points s, and for each class the rows c · (1, s, s²) with c = |weight| exp(−g s²)."""
        points = [_to_decimal(x) for x in self._net]
        if self._steps is None:
            gaussians = [(-Decimal(g) * s * s).exp() for s in points]
        else:
            unit = (-Decimal(g)).exp()
            gaussians = [unit ** (s * s) for s in points]
        classes: list[list[_Row]] = [[], []]
        for index, (s, gaussian, weight) in enumerate(zip(points, gaussians, self._net.values(), strict=True)):
            c = gaussian * abs(_to_decimal(weight))
            classes[weight < 0].append((index, c, c * s, c * s * s))
        return points, classes

    def _compute_powers(self, points: list[Decimal], g: float, x: float) -> list[Decimal]:
        """Return exp(2 g x s) for each point, up to a common factor."""
        slope = 2 * Decimal(g) * Decimal(x)
        if self._steps is None:
            return [(slope * s).exp() for s in points]
        z, powers = (2 * slope).exp(), [Decimal(1)]
        for _ in range(self._steps[-1]):
            powers.append(powers[-1] * z)
        return [powers[step] for step in self._steps]

    def __call__(self, g: float, x: float, tolerance: float) -> tuple[float, float, float, float]:
        """Double the precision until the sign of L is certain, or a zero of L is located within ``tolerance``."""
        digits = _START_DIGITS
        while True:
            with localcontext(_create_context(digits)):
                points, classes = self._terms(g, digits)
                powers = self._compute_powers(points, g, x)
                (ones, mean1, variance1), (zeros, mean0, variance0) = (_sum_moments(c, powers) for c in classes)
                excess, gap = ones / zeros - 1, mean1 - mean0
                value = excess if abs(excess) < 1e-15 else (ones / zeros).ln(_create_context(20))
                size = max(abs(value), abs(gap) * Decimal(2 * g) * Decimal(tolerance))
                if size > Decimal(10) ** (_GUARD_DIGITS - digits) or digits > _MAX_DIGITS:
                    # The iterations use only ratios of the three, so a common factor may prevent underflow.
                    factor = Decimal("1e-100") / size if 0 < size < Decimal("1e-100") else 1
                    scaled = (float(v * factor) for v in (value, gap, variance1 - variance0))
                    return next(scaled), next(scaled), next(scaled), float(mean1 + mean0 - 2 * Decimal(x))
            digits *= 2

    def sign_at(self, g: float, x: Fraction) -> int:
        """Return the sign of L at ``x``. Terms that are symmetric about ``x`` cancel exactly."""
        net: dict[Fraction, Fraction] = defaultdict(Fraction)
        for point, weight in self._net.items():
            net[(point - x) ** 2] += weight
        with localcontext(_create_context(4 * _START_DIGITS)):
            total = sum(_to_decimal(w) * (-Decimal(g) * _to_decimal(r)).exp() for r, w in net.items() if w)
        return (total > 0) - (total < 0)


def _sum_moments(rows: list[_Row], powers: list[Decimal]) -> tuple[Decimal, ...]:
    mass = first = second = Decimal(0)
    for index, c, cs, css in rows:
        power = powers[index]
        mass += c * power
        first += cs * power
        second += css * power
    mean = first / mass
    return mass, mean, second / mass - mean * mean
