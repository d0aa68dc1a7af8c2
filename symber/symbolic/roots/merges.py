"""The SNRs at which thresholds merge: algebraic numbers up to eight points, and arbitrary precision beyond."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symber.model.axis import Axis
from symber.model.modulation import Modulation, get_first_axis
from symber.model.pattern import Pattern
from symber.model.scalar_validation import validate_dps
from symber.numeric.line.mixture import build_mixtures
from symber.numeric.line.threshold_curves import MergeEvent
from symber.numeric.line.tracker import get_tracker
from symber.reference.channel import Real, get_context, round_to_digits, to_mpf
from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.constellation.lattice import d, find_lattice
from symber.symbolic.functions.locking import synchronize_members
from symber.symbolic.roots.polynomial import reduced_polynomial, threshold_polynomial
from symber.symbolic.symbols import A, gamma

MAX_EXACT_ORDER = 8
_TRACKING_ERROR = 1e-8


@dataclass(frozen=True)
@synchronize_members
class Merge:
    """Thresholds of one bit that meet as the SNR falls, and are virtual below it.

    Attributes:
        snr_db: the SNR in dB at which they meet, of the derivation's ``snr_type``.
        groups: the indices k of those that meet at one position. A symmetric pattern has two such positions at once.
            Of three that meet, the middle one remains real.
        bit: the bit that they belong to.
        A: the exact value of exp(−8 γ d²) there, up to 8-PAM, and else None.
        gamma: the exact SNR, under the same condition.

    >>> sb.derive(sb.Pattern("0101")).merges[0].A
    1/3
    """

    snr_db: float
    groups: tuple[tuple[int, ...], ...]
    bit: int
    A: sp.Expr | None
    gamma: sp.Expr | None = field(repr=False)
    _source: tuple[Axis | Modulation, MergeEvent] = field(repr=False, compare=False)
    #: The ratio of Es/N0 to that SNR.
    _ratio: sp.Expr = field(default=sp.S.One, repr=False, compare=False)

    @property
    def indices(self) -> tuple[int, ...]:
        """The indices k of all the thresholds that meet.

        >>> sb.derive(sb.Pattern("0101")).merges[0].indices
        (1, 2, 3)
        """
        return tuple(k for group in self.groups for k in group)

    def precise_snr_db(self, dps: int) -> Real:
        """Return the SNR of the merge to any precision.

        Args:
            dps: the number of correct digits.

        Returns:
            The SNR in dB, as an mpmath number.

        Raises:
            ValueError: if ``dps`` is out of range.

        >>> float(sb.derive(sb.Pattern("0101")).merges[0].precise_snr_db(30))
        -1.6327553008700415
        """
        source, event = self._source
        # In pickles of 0.1.0, the source is a modulation.
        axis = source if isinstance(source, Axis) else get_first_axis(source)
        return _refine_snr_db(axis, self.bit if len(axis.columns) > 1 else 0, event, validate_dps(dps), self._ratio)


def _find_multiple_zero(
    ctx: Any, net: dict[Fraction, Fraction], event: MergeEvent, tolerance: Real
) -> tuple[Real, Real]:
    """Find (x, g) such that F = Σ w exp(−g (s − x)²) has a multiple zero x at the gain g, by Newton's method."""
    terms = [(to_mpf(ctx, s), to_mpf(ctx, w)) for s, w in net.items()]

    def derivatives(x: Real, g: Real) -> list[Real]:
        """Return F and its first four derivatives in x, from Hermite polynomials."""
        root, total = ctx.sqrt(g), [ctx.zero] * 5
        for s, w in terms:
            u = (s - x) * root
            previous, current = ctx.zero, w * ctx.exp(-u * u)
            for n in range(5):
                total[n] += current
                previous, current = current, 2 * root * u * current - 2 * n * g * previous
        return total

    def solve(order: int, x: Real, time: Real) -> tuple[Real, Real]:
        # In the time 1 / (4g), F / sqrt(time) obeys the heat equation.
        for _ in range(60):
            f = derivatives(x, 1 / (4 * time))[order:]
            determinant = f[1] * f[3] - f[2] ** 2
            dx, dt = (f[1] * f[2] - f[0] * f[3]) / determinant, (f[0] * f[2] - f[1] ** 2) / determinant
            x, time = x + dx, time + dt
            if abs(dt) < tolerance * time and dx * dx < tolerance**2 * time:
                return x, time
        raise ArithmeticError(f"the merge near the gain {event.gain:.6g} could not be refined")

    x, time = ctx.mpf(event.position), 1 / (4 * ctx.mpf(event.gain))
    f = derivatives(x, 1 / (4 * time))
    if abs(f[2]) < 1e-3 * abs(f[3]) * ctx.sqrt(time):
        # Next to a triple zero, F ≈ F''' (y³ + 6 t y) / 6 + F(0) has its double zero at y³ = 3 F(0) / F'''.
        x, time = solve(1, x, time)
        f = derivatives(x, 1 / (4 * time))
        y = ctx.sign(f[0] * f[3]) * ctx.cbrt(abs(3 * f[0] / f[3]))
        if y * y < tolerance * time:
            return x + y, 1 / (4 * time)
        x, time = x + y, time - y * y / 2
    x, time = solve(0, x, time)
    return x, 1 / (4 * time)


def refine_merge(axis: Axis, bit: int, event: MergeEvent, digits: int) -> tuple[Real, Real]:
    """Return the position and the gain of a merge, in the units of ``axis.positions``."""
    # The Gaussians cancel to about M/3 digits, and a triple zero takes a cube root of the remainder.
    ctx = get_context(2 * digits + 60 + axis.M // 2)
    position, gain = _find_multiple_zero(ctx, build_mixtures(axis)[bit].net, event, ctx.mpf(10) ** -(digits + 8))
    if abs(gain / event.gain - 1) > 1e-4:
        raise ArithmeticError(f"refining the merge near the gain {event.gain:.6g} converged to another merge")
    return position, gain


def _refine_snr_db(axis: Axis, bit: int, event: MergeEvent, digits: int, ratio: sp.Expr = sp.S.One) -> Real:
    _, gain = refine_merge(axis, bit, event, digits)
    ctx = gain.context
    esn0 = gain * to_mpf(ctx, axis.energy)
    return round_to_digits(10 * ctx.log10(esn0 / ratio._to_mpmath(ctx.prec)), digits)


@cache
def _merge_polynomials(pattern: Pattern) -> list[sp.Poly]:
    """Return the irreducible factors in A of the discriminant of h."""
    reduced = reduced_polynomial(pattern)
    if reduced is None:
        sources = [threshold_polynomial(pattern).discriminant()]
    else:
        sources = [reduced.eval(2), reduced.discriminant()]
    factors = (factor for source in sources for factor, _ in _eliminate_sqrt(source).factor_list()[1])
    return list(dict.fromkeys(factors))


def _eliminate_sqrt(polynomial: sp.Expr) -> sp.Poly:
    """Return a polynomial in A with the zeros of one in √A. For p + q √A, that is p² − q² A."""
    terms = sp.Add.make_args(sp.expand(polynomial))
    groups = sp.sift(terms, lambda term: bool(term.is_polynomial(A)), binary=True)
    integral, halves = (sp.Add(*group) for group in groups)
    return sp.Poly(sp.expand(integral**2 - halves**2) if halves else integral, A)


def _isolate_root(pattern: Pattern, approximation: float) -> sp.Expr:
    low, high = (sp.Rational(f"{approximation * (1 + side * _TRACKING_ERROR):.12f}") for side in (-1, 1))
    factors = [f for f in _merge_polynomials(pattern) if f.eval(low) * f.eval(high) < 0]
    if len(factors) != 1:
        raise ArithmeticError(f"A = {approximation} is not an isolated root of the discriminant")
    below = len(factors[0].intervals(sup=low))
    return sp.rootof(factors[0].replace(A, sp.Symbol("x")), below)


@lru_cache(maxsize=256)
def find_numeric_merges(axis: Axis, bit: int) -> tuple[Merge, ...]:
    """Return the merges without their exact values, which take far longer to compute."""
    mixture = build_mixtures(axis)[bit]
    with np.errstate(all="ignore"):
        events = get_tracker(mixture).find_merges()
    results, last = [], len(mixture.indices) - 1
    for event in events:
        index_groups = {event.threshold_ids}
        if mixture.is_symmetric:
            index_groups.add(tuple(last - index for index in reversed(event.threshold_ids)))
        if event.threshold_ids != max(index_groups):
            continue
        groups = tuple(tuple(mixture.indices[index] for index in group) for group in sorted(index_groups))
        snr_db = float(_refine_snr_db(axis, bit, event, 17))
        results.append(Merge(snr_db, groups, bit, None, None, (axis, event)))
    return tuple(results)


@lru_cache(maxsize=256)
def find_merges(axis: Axis, bit: int) -> tuple[Merge, ...]:
    lattice, results = find_lattice(axis), []
    if lattice is None or axis.M > MAX_EXACT_ORDER:
        return find_numeric_merges(axis, bit)
    for merge in find_numeric_merges(axis, bit):
        _, event = merge._source
        root = _isolate_root(axis.columns[bit], math.exp(-8 * (event.gain + float(lattice.shaping))))
        snr = (-sp.log(root, evaluate=False) / 8 - lattice.shaping) / SymbolicAxis(axis).flat(d**2)
        results.append(replace(merge, A=root, gamma=snr))
    return tuple(results)


def find_axis_merges(axis: SymbolicAxis) -> tuple[Merge, ...]:
    """Return the merges of all bits in the SNR of the axis, the highest first."""
    results = [merge for bit in range(len(axis.columns)) for merge in find_merges(axis.numeric, bit)]
    ratio = axis.flat(axis.snr / gamma)
    if ratio != 1:
        results = [replace(m, gamma=m.gamma and m.gamma / ratio, _ratio=ratio) for m in results]
        results = [replace(m, snr_db=float(m.precise_snr_db(17))) for m in results]
    return tuple(sorted(results, key=lambda merge: -merge.snr_db))
