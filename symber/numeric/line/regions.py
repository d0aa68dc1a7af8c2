"""The decision regions of the exact demodulator, at many gains at once.

The thresholds are the zeros of f(x) = Σ w_i exp(−g (x − s_i)²), where w_i is the prior of the point s_i with the
sign of its bit. They are found in three steps.

1. Count. f has at most as many zeros as the w_i have sign changes (Descartes' rule).
2. Separate. Multiply each w_i by s_i − c, with c inside one sign change. The new sum is, up to a positive factor,
   the derivative of f · exp(g (x − c)²), so it has a zero between any two of f (Rolle), and it has one sign change
   fewer. Repeating this gives a chain of "levels", the last of which has a single zero.
3. Solve. From the last level back to f, the zeros of one level are "knots" with at most one zero of the next
   between adjacent knots. Where the sign changes between two knots, ``newton.refine_zeros`` finds the zero.

This isolates every zero, however close two of them lie. Where rounding hides the sign of L, either decision gives
the same BER. Two shortcuts skip the chain: the points themselves often serve as knots, and on a long curve the
zeros at neighbouring gains are good guesses. For a symmetric f, the chain is solved only to the right of the centre.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.numeric.line import newton
from symber.numeric.line.mixture import IndexArray, Mixture
from symber.numeric.line.newton import EPS, Moments, Zeros, build_class_matrix, compute_moments

# Beyond this distance from the points, in units of 1 / √g, every probability underflows.
_CUTOFF = 28.0
# By depth, in units of 1 / (g · extent): a zero can lie that near to one of the level above, and must stay on its
# side. The error is the cube of the last step, and the BER, being stationary, has the square of that error.
_STEP_TOLERANCES = (1e-3, 2e-2, 1e-1)
#: Above this g · extent², float64 has too few digits for that unit.
MAX_SHARPNESS = 1e10
# An LLR, or its slope over one noise width, below this may have the wrong sign from rounding.
_FLAT = 1e-10
# With more than _DIRECT_COUNT gains, every _STRIDE-th is solved in full. The others start from an interpolation
# between the two enclosing gains, if their ratio is below _MAX_GAIN_RATIO.
_DIRECT_COUNT = 200
_STRIDE = 16
_MAX_GAIN_RATIO = 1.25


class Regions(NamedTuple):
    """The decision regions at each gain: the sorted boundaries, padded with +inf, and the decision (±1) left of all."""

    boundaries: FloatArray
    first_sign: FloatArray


@dataclass(frozen=True)
class ExponentialSum:
    """Σ sign · exp(log_weight − g (x − point)²), with one column of weights or one for each gain.

    ``signs`` is a vector, or has one column for each gain.
    """

    points: FloatArray
    log_weights: FloatArray
    signs: FloatArray
    depth: int = 0
    #: Zeros are sought only to the right of this, where the sum may be known to vanish.
    start: float = -np.inf
    vanishes_at_start: bool = False

    def get_weights(self, rows: IndexArray) -> FloatArray:
        return self.log_weights[:, rows] if self.log_weights.shape[1] > 1 else self.log_weights

    def get_signs(self, rows: IndexArray) -> FloatArray:
        return self.signs[:, rows] if self.signs.ndim > 1 else self.signs

    def select(self, rows: IndexArray) -> "ExponentialSum":
        """Return the sum for these indices of the gains."""
        weights, signs = self.get_weights(rows), self.get_signs(rows)
        return ExponentialSum(self.points, weights, signs, self.depth, self.start, self.vanishes_at_start)

    def evaluate(self, g: FloatArray, knots: FloatArray, mask: NDArray[np.bool_]) -> Moments:
        rows = np.nonzero(mask)[0]
        classes = build_class_matrix(self.get_signs(rows))
        return compute_moments(self.points, self.get_weights(rows), classes, g[rows], knots[mask])

    def solve(
        self,
        g: FloatArray,
        rows: IndexArray,
        start: FloatArray,
        bracket: tuple[FloatArray, FloatArray],
        direction: FloatArray,
    ) -> Zeros:
        gains = g[rows]
        factor, extent = _STEP_TOLERANCES[min(self.depth, len(_STEP_TOLERANCES) - 1)], self.points[-1] - self.points[0]

        def evaluate(entries: IndexArray, x: FloatArray) -> Moments:
            selected = rows[entries]
            classes = build_class_matrix(self.get_signs(selected))
            return compute_moments(self.points, self.get_weights(selected), classes, gains[entries], x)

        def tolerance(g: FloatArray, x: FloatArray) -> FloatArray:
            return np.asarray(factor / (np.sqrt(g) + g * extent) + 2 * EPS * np.abs(x))

        return newton.refine_zeros(evaluate, tolerance, gains, start, bracket, direction)


def _find_zeros(f: ExponentialSum, g: FloatArray, separators: FloatArray) -> tuple[Regions, bool]:
    """Return the zeros of f, given at most one between adjacent ``separators``, and whether L was flat."""
    width = 1 / np.sqrt(g)[:, None]
    left, right = np.maximum(f.points[0] - _CUTOFF * width, f.start), f.points[-1] + _CUTOFF * width
    knots = np.hstack([left, np.minimum(separators, right), right])
    distinct = (knots < right) & (knots > f.start)
    distinct[:, 0], distinct[:, -1] = not f.vanishes_at_start, True
    llr = f.evaluate(g, knots, distinct)
    rows, x = np.nonzero(distinct)[0], knots[distinct]
    # A knot whose sign is lost in rounding is assigned to the region of the next knot with a reliable sign.
    signed = np.flatnonzero(np.abs(llr.value) > 2 * llr.noise)
    signs, first_sign = np.sign(llr.value[signed]), np.ones(len(g))
    first_sign[rows[signed[::-1]]] = signs[::-1]
    crossed = np.flatnonzero((signs[1:] != signs[:-1]) & (rows[signed[1:]] == rows[signed[:-1]]))
    lower, direction = signed[crossed], -signs[crossed]
    rows, low, high = rows[lower], x[lower], x[lower + 1]
    # A zero tends to lie close to one of its separators, so the first step starts from there.
    nearer = lower + (np.abs(llr.value[lower + 1]) < np.abs(llr.value[lower]))
    start = x[nearer] + newton.compute_step(Moments(*(field[nearer] for field in llr)), g[rows], direction)[0]
    start = np.where((start > low) & (start < high), start, (low + high) / 2)
    zeros = f.solve(g, rows, start, (low, high), direction)
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    boundaries = np.full((len(g), columns.max(initial=-1) + 1), np.inf)
    boundaries[rows, columns] = zeros.x
    flat = (np.abs(llr.value) < _FLAT).any() or (zeros.mean_gap < _FLAT * width[rows, 0]).any()
    return Regions(boundaries, first_sign), bool(flat)


def _build_guard_knots(f: ExponentialSum, g: FloatArray) -> FloatArray:
    """Return extra knots, about one noise width apart, that confine the effect of a sign error from rounding."""
    width = 1 / np.sqrt(g)
    needed = int((f.points[-1] - f.points[0]) / width.min())
    # Seven widths out, a tail is below 1e-22. The 15 extra knots cover those two margins.
    knots = np.linspace(f.points[0] - 7 * width, f.points[-1] + 7 * width, min(needed, len(f.points)) + 15).T
    return np.hstack([knots, np.tile(f.points, (len(g), 1))]) if needed > len(f.points) else knots


def _solve_levels(levels: list[ExponentialSum], g: FloatArray, separators: FloatArray) -> Regions:
    guard_knots = None
    for level in reversed(levels):
        if guard_knots is None:
            regions, flat = _find_zeros(level, g, separators)
            guard_knots = _build_guard_knots(level, g) if flat else None
        if guard_knots is not None:
            regions, _ = _find_zeros(level, g, np.sort(np.hstack([separators, guard_knots]), axis=1))
        separators = regions.boundaries
    return regions


def isolate_zeros(f: ExponentialSum, g: FloatArray) -> Regions:
    """Find all zeros of f within the cutoff distance of the points."""
    is_change = f.signs[1:] != f.signs[:-1]
    if not is_change.any():
        return Regions(np.empty((len(g), 0)), np.full(len(g), f.signs[0] if f.signs.size else 1.0))
    levels, midpoints = [f], (f.points[:-1] + f.points[1:]) / 2
    # If only the zeros to the right of ``start`` are needed, the sign changes on the right are removed first.
    order = slice(None, None, 1 if f.start == -np.inf else -1)
    is_change = is_change.reshape(len(midpoints), -1)[order]
    ranks = np.cumsum(is_change, axis=0)
    for depth in range(1, ranks.max()):
        # A column that has no sign change left keeps its weights, and has no zeros at this depth.
        factor = np.where(ranks[-1] >= depth, f.points[:, None] - midpoints[order][(ranks >= depth).argmax(axis=0)], 1)
        log_weights = levels[-1].log_weights + np.log(np.abs(factor))
        log_weights -= log_weights.max(axis=0)
        signs = levels[-1].signs * np.sign(factor).reshape(f.signs.shape)
        levels.append(ExponentialSum(f.points, log_weights, signs, depth, f.start))
    return _solve_levels(levels, g, np.empty((len(g), 0)))


def _isolate_symmetric(f: ExponentialSum, g: FloatArray, centre: float) -> Regions:
    """Find the zeros to the right of the centre, and mirror them."""
    is_odd = bool(f.signs[0] != f.signs[-1])
    upper, sign_at_centre = isolate_zeros(replace(f, start=centre, vanishes_at_start=is_odd), g)
    is_real = np.isfinite(upper)
    lower = np.where(is_real, 2 * centre - upper, np.inf)
    middle = np.full((len(g), int(is_odd)), centre)
    first_sign = sign_at_centre * (-1.0) ** (is_real.sum(axis=1) + is_odd)
    return Regions(np.sort(np.hstack([lower, middle, upper]), axis=1), first_sign)


def _refine_guess(f: ExponentialSum, g: FloatArray, guess: Regions) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Refine guessed zeros. Return them, and for each gain whether all converged to distinct zeros."""
    x = guess.boundaries
    margin = 1 / np.sqrt(g)[:, None]
    midpoints = (x[:, 1:] + x[:, :-1]) / 2
    low, high = np.hstack([x[:, :1] - margin, midpoints]), np.hstack([midpoints, x[:, -1:] + margin])
    rows, columns = np.nonzero(np.isfinite(x))
    start = x[rows, columns]
    bracket = low[rows, columns], np.minimum(high[rows, columns], start + margin[rows, 0])
    roots, converged, _ = f.solve(g, rows, start, bracket, guess.first_sign[rows] * (2.0 * (columns % 2) - 1))
    refined, complete = x.copy(), np.ones(len(g), dtype=bool)
    refined[rows, columns] = roots
    complete[rows[~converged]] = False
    return refined, complete


def store_rows(target: Regions, rows: IndexArray, source: Regions) -> None:
    width = min(source.boundaries.shape[1], target.boundaries.shape[1])
    target.boundaries[rows] = np.inf
    target.boundaries[rows, :width] = source.boundaries[:, :width]
    target.first_sign[rows] = source.first_sign


def _solve_sweep(mixture: Mixture, f: ExponentialSum, g: FloatArray, regions: Regions, rows: IndexArray) -> IndexArray:
    """Solve a sample of the rows and interpolate for the others. Return the unsolved rows.

    The number of zeros never grows as the gain falls. So between two solved gains with the same number,
    that many distinct zeros are all there are.
    """
    rows = rows[np.argsort(g[rows], kind="stable")]
    sample = np.append(rows[::_STRIDE], rows[-1])
    solved = find_exact_regions(mixture, g[sample])
    counts = np.isfinite(solved.boundaries).sum(axis=1)
    similar = (np.diff(counts) == 0) & (np.diff(solved.first_sign) == 0)
    similar &= g[sample[1:]] < _MAX_GAIN_RATIO * g[sample[:-1]]
    usable = similar[np.arange(len(rows)) // _STRIDE]
    near, below = rows[usable], np.flatnonzero(usable) // _STRIDE
    fraction = np.nan_to_num((g[near] - g[sample[below]]) / (g[sample[below + 1]] - g[sample[below]]))
    lower, upper = solved.boundaries[below], solved.boundaries[below + 1]
    guess = np.where(np.isfinite(lower), lower + fraction[:, None] * (upper - lower), np.inf)
    refined, complete = _refine_guess(f, g[near], Regions(guess, solved.first_sign[below]))
    store_rows(regions, near[complete], Regions(refined[complete], solved.first_sign[below[complete]]))
    return np.concatenate([rows[~usable], near[~complete]])


def solve_separated(
    f: ExponentialSum, g: FloatArray, regions: Regions, rows: IndexArray, knots: FloatArray
) -> IndexArray:
    """Refine the asymptotes in ``regions`` for the ``rows`` in which f alternates at the knots. Return the other rows.

    ``knots`` has one point between each two sign changes of the weights, and is padded with +inf. Where the sign of f
    alternates at them and at both cutoffs, Descartes' bound is met, and each interval contains exactly one zero.
    """
    f, g, guess = f.select(rows), g[rows], regions.boundaries[rows]
    width = 1 / np.sqrt(g)[:, None]
    right = f.points[-1] + _CUTOFF * width
    knots = np.concatenate([f.points[0] - _CUTOFF * width, np.minimum(knots, right), right], axis=1)
    is_knot, margins = np.ones(knots.shape, dtype=bool), np.ones(knots.shape)
    is_knot[:, 1:] = guess < np.inf
    signs = regions.first_sign[rows, None] * (-1.0) ** np.arange(knots.shape[1])
    margins[is_knot] = f.evaluate(g, knots, is_knot).value * signs[is_knot]
    is_solved = margins.min(axis=1) > _FLAT
    row, column = (is_knot[:, 1:] & is_solved[:, None]).nonzero()
    start, low, high = guess[row, column], knots[row, column], knots[row, column + 1]
    start = np.where((start > low) & (start < high), start, (low + high) / 2)
    zeros = f.solve(g, row, start, (low, high), -signs[row, column])
    regions.boundaries[rows[row], column] = zeros.x
    is_solved[row[~zeros.converged | (zeros.mean_gap < _FLAT * width[row, 0])]] = False
    return np.asarray(rows[~is_solved])


def find_exact_regions(mixture: Mixture, g: FloatArray) -> Regions:
    middle, shift = mixture.asymptote
    regions = Regions(middle + shift / g[:, None], np.full(len(g), mixture.first_sign))
    rows = np.flatnonzero(g < mixture.resolved_gain)
    if not middle.size or not rows.size:
        return regions
    if middle.size == 1 and mixture.is_symmetric:
        regions.boundaries[rows] = float(mixture.centre)
        return regions
    f = ExponentialSum(mixture.points, mixture.log_weights[:, None], np.sign(mixture.weights))
    if len(rows) > _DIRECT_COUNT:
        rows = _solve_sweep(mixture, f, g, regions, rows)
    knots = np.tile(mixture.points[mixture.changes[1:]], (len(rows), 1))
    rows = solve_separated(f, g, regions, rows, knots)
    if rows.size:
        centre = float(mixture.centre)
        solved = _isolate_symmetric(f, g[rows], centre) if mixture.is_symmetric else isolate_zeros(f, g[rows])
        store_rows(regions, rows, solved)
    return regions
