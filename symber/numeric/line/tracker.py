"""The thresholds of the exact demodulator, each tracked by its index k from high SNR downwards.

Lowering the SNR convolves the mixture with a Gaussian, which never creates a zero. So n + 1 knots of alternating sign
prove that all n zeros of the previous step still exist, in the same order. Before a merge, the distance of two zeros
falls like the square root of the remaining time, which predicts the merge to second order. "Time" is −ln g.
"""

import threading
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from symber.model.array_types import FloatArray
from symber.numeric.line.decimal_sums import PreciseMixture
from symber.numeric.line.mixture import MIN_GAIN, IndexArray, Mixture
from symber.numeric.line.newton import EPS, Moments, build_class_matrix, compute_moments, refine_zeros
from symber.numeric.line.threshold_curves import MergeEvent

# Thresholds that will merge within this time count as merged. It sets the relative accuracy of a merge.
_MERGE_TIME = 1e-10
# A step may lower the gain by e¹² at most, which crosses the range down to MIN_GAIN in a few steps.
_MAX_STEP = 12.0


@dataclass(frozen=True)
class _State:
    """The real thresholds at one gain, their velocities, and the step to try next."""

    gain: float
    ids: IndexArray
    x: FloatArray
    velocity: FloatArray
    step: float

    @property
    def time_left(self) -> FloatArray:
        """The estimated time until each pair of adjacent thresholds merges."""
        closing = -np.diff(self.velocity)
        return np.where(closing > 0, np.abs(np.diff(self.x)) / (2 * closing), np.inf)

    @property
    def merge_tolerance(self) -> FloatArray:
        """The remaining time at which a threshold counts as merged. It is larger for points that nearly coincide."""
        return np.maximum(_MERGE_TIME, (1e4 * EPS * self.x) ** 2 * self.gain)


class ThresholdTracker:
    """Tracks the thresholds lazily, down to the lowest gain requested, and caches the states."""

    def __init__(self, mixture: Mixture) -> None:
        self.indices, self.first_sign = mixture.indices, mixture.first_sign
        self.resolved_gain, self.asymptote = mixture.resolved_gain, mixture.asymptote
        self._mixture, self._precise = mixture, PreciseMixture(mixture)
        self._classes = build_class_matrix(mixture.weights)
        self._scale = (
            float(np.sqrt(np.average(mixture.points**2, weights=np.abs(mixture.weights)))) if mixture.net else 1.0
        )
        middle, shift = self.asymptote
        drift = shift / self.resolved_gain
        self._states = [_State(self.resolved_gain, np.arange(len(middle)), middle + drift, drift, 1.0)]
        self._merges: list[MergeEvent] = []
        self._lock = threading.Lock()

    def find_merges(self, min_gain: float = 0.0) -> list[MergeEvent]:
        with self._lock:
            while (state := self._states[-1]).gain > max(min_gain, MIN_GAIN) and state.ids.size:
                state, merges = self._apply_merges(self._advance(state, MIN_GAIN))
                self._states.append(state)
                self._merges += merges
            return list(self._merges)

    def evaluate(self, g: FloatArray, ids: IndexArray | None = None) -> FloatArray:
        middle, shift = self.asymptote
        selected = np.arange(len(middle)) if ids is None else ids
        values = middle + shift / g[:, None]
        rows = np.flatnonzero(g < self.resolved_gain)
        if rows.size:
            values[rows] = np.nan
            self.find_merges(g[rows].min())
            states = list(self._states)
            above = np.searchsorted([-state.gain for state in states], -g[rows], side="right") - 1
            for index in np.unique(above):
                state, group = states[index], rows[above == index]
                columns = np.flatnonzero(np.isin(state.ids, selected))
                if columns.size:
                    values[np.ix_(group, state.ids[columns])] = self._solve_below(state, g[group], columns)
        return values[:, selected]

    def _solve_below(self, state: _State, g: FloatArray, columns: IndexArray) -> FloatArray:
        """Return the thresholds at gains ``g`` below ``state``, with no merge in between."""
        if state.gain <= MIN_GAIN:
            x = state.x[columns]
            power = np.where(np.abs(x) > 1e10, np.round(2 * state.velocity[columns] / x) / 2, 0)
            return np.asarray(x * (state.gain**power / g[:, None] ** power))
        x = self._solve(state, g, columns)
        # Thresholds count as merged slightly early, and until the true merge they can invalidate a separator.
        early = np.isnan(x) & (np.log(state.gain / g) < 10 * state.merge_tolerance.max())[:, None]
        x[early] = self._predict(state, g)[:, columns][early]
        for row in np.flatnonzero(np.isnan(x).any(axis=1)):
            current = state
            while current.gain > g[row]:
                current = self._advance(current, g[row])
            x[row] = current.x[columns]
        return x

    def _get_tolerance(self, g: FloatArray, x: FloatArray) -> FloatArray:
        # Well within the documented 1e-9, and within 5e-9 noise widths, whose square is negligible in the BER.
        relative = 2e-11 * np.maximum(np.abs(x), self._scale)
        return np.minimum(relative, 5e-9 / np.sqrt(g)) + 64 * EPS * np.abs(x)

    def _compute_moments(self, g: FloatArray, x: FloatArray) -> Moments:
        llr = compute_moments(self._mixture.points, self._mixture.log_weights[:, None], self._classes, g, x)
        tolerance = self._get_tolerance(g, x)
        reliable = (np.abs(llr.value) > 1e4 * llr.noise) | (g * np.abs(llr.mean_gap) * tolerance > 2 * llr.noise)
        for i in np.flatnonzero(~reliable):
            exact = self._precise(float(g[i]), float(x[i]), float(tolerance[i]))
            llr.value[i], llr.mean_gap[i], llr.variance_gap[i], llr.mean_sum[i] = exact
            llr.noise[i] = 0
        return llr

    def _predict(self, state: _State, g: FloatArray) -> FloatArray:
        time = np.log(state.gain / g)[:, None]
        padded = np.concatenate([[np.inf], state.time_left, [np.inf]])
        left = np.minimum(padded[1:], padded[:-1])
        nearby = state.x + 2 * state.velocity * time / (1 + np.sqrt(np.maximum(1 - time / left, 0)))
        # Far from the points a threshold grows like a power of 1 / g.
        rate = state.velocity / state.x
        far = (np.abs(state.x) > np.abs(self._mixture.points).max()) & (rate > 0) & (rate < 1.1) & (left > 1)
        return np.where(far, state.x * np.exp(rate * time), nearby)

    def _solve(self, state: _State, g: FloatArray, columns: IndexArray) -> FloatArray:
        """Solve for ``columns`` of the state's thresholds at lower gains. NaN where the prediction did not separate."""
        count, mixture = len(state.x), self._mixture
        mirrored = mixture.is_symmetric & (2 * columns < count - 1)
        sources = np.where(mirrored, count - 1 - columns, columns)
        free = np.unique(sources[~(mixture.is_symmetric & (2 * sources == count - 1))])
        guess = self._predict(state, g)
        # Beyond this distance from the points the outermost term exceeds the sum of all others: e⁶ exceeds 256.
        cutoff = (6 - mixture.log_weights.min()) / (2 * g[:, None] * np.diff(mixture.points).min())
        outer = mixture.points[0] - cutoff, mixture.points[-1] + cutoff
        knots = np.hstack([outer[0], (guess[:, 1:] + guess[:, :-1]) / 2, outer[1]])
        signs = self.first_sign * (-1.0) ** np.arange(count + 1)
        inner = np.setdiff1d(np.union1d(free, free + 1), [0, count])
        values = self._compute_moments(np.repeat(g, len(inner)), knots[:, inner].ravel()).value
        valid = (values.reshape(len(g), -1) * signs[inner] > 0).all(axis=1)
        valid &= (knots[:, free] < knots[:, free + 1]).all(axis=1)
        gains = np.repeat(g[valid], len(free))
        low, high = knots[valid][:, free].ravel(), knots[valid][:, free + 1].ravel()
        roots = refine_zeros(
            lambda entries, x: self._compute_moments(gains[entries], x),
            self._get_tolerance,
            gains,
            np.clip(guess[valid][:, free].ravel(), low, high),
            (low, high),
            np.tile(signs[free + 1], valid.sum()),
        ).x
        x = np.full(guess.shape, float(mixture.centre))
        x[np.ix_(valid, free)] = roots.reshape(valid.sum(), len(free))
        x[~valid] = np.nan
        return np.where(mirrored, 2 * float(mixture.centre) - x[:, sources], x[:, sources])

    def _compute_velocities(self, gain: float, x: FloatArray) -> FloatArray:
        start = (len(x) + 1) // 2 if self._mixture.is_symmetric else 0
        llr = self._compute_moments(np.full(len(x) - start, gain), x[start:])
        velocity = np.zeros(len(x))
        velocity[start:] = np.nan_to_num(-(llr.mean_sum + llr.variance_gap / llr.mean_gap) / 2)
        return velocity - velocity[::-1] if self._mixture.is_symmetric else velocity

    def _advance(self, state: _State, min_gain: float) -> _State:
        time_left = state.time_left.min(initial=np.inf)
        # Stop 30% short of the next merge, or less as it approaches and its prediction improves.
        time, next_step = min(state.step, time_left * (1 - np.clip(8 * time_left, 1e-3, 0.3))), 2 * state.step
        while time > 4 * EPS:
            gain = max(state.gain * float(np.exp(-time)), min_gain)
            x = self._solve(state, np.array([gain]), np.arange(len(state.x)))[0]
            if not np.isnan(x).any():
                return _State(gain, state.ids, x, self._compute_velocities(gain, x), min(next_step, _MAX_STEP))
            time /= 2
            next_step = 2 * time
        raise ArithmeticError(f"the thresholds could not be separated below the gain {state.gain:.6g}")

    def _apply_merges(self, state: _State) -> tuple[_State, list[MergeEvent]]:
        time_left, tolerance = state.time_left, state.merge_tolerance[1:]
        if not (time_left < tolerance).any():
            return state, []
        closing = np.flatnonzero(time_left < 4 * tolerance)
        x, velocity, keep = state.x.copy(), state.velocity.copy(), np.ones(len(state.x), dtype=bool)
        merges = []
        for run in np.split(closing, np.flatnonzero(np.diff(closing) > 1) + 1):
            members = np.append(run, run[-1] + 1)
            position, survivor = float(x[members].mean()), None
            keep[members] = False
            if len(members) % 2:
                column = self._choose_survivor(state, members)
                keep[column], x[column], velocity[column] = True, position, 0
                if column == members[len(members) // 2]:
                    survivor = int(state.ids[column])
                else:
                    members = members[members != column]
            gain = state.gain * float(np.exp(-time_left[run].min()))
            merges.append(MergeEvent(gain, tuple(state.ids[members].tolist()), position, survivor))
        remaining = _State(state.gain, state.ids[keep], x[keep], velocity[keep], max(state.step, 0.01))
        return remaining, sorted(merges, key=lambda merge: -merge.gain)

    def _choose_survivor(self, state: _State, members: IndexArray) -> int:
        """Choose the survivor of a triple merge: the middle one if the mixture is odd about it, else an outer one.

        A pattern that is odd only locally perturbs the triple zero by far less than float64 resolves.
        """
        middle = int(members[len(members) // 2])
        if self._mixture.is_symmetric and 2 * middle == len(state.x) - 1:
            return middle
        positions, change = list(self._mixture.net), self._mixture.changes[state.ids[middle]]
        position = (positions[change] + positions[change + 1]) / 2
        if not state.x[members[0]] < position < state.x[members[-1]]:
            position = Fraction(float(state.x[members].mean()))
        is_rising = self.first_sign * (-1) ** int(members[0]) < 0
        return int(members[0] if (self._precise.sign_at(state.gain, position) > 0) == is_rising else members[-1])


@lru_cache(maxsize=128)
def get_tracker(mixture: Mixture) -> ThresholdTracker:
    return ThresholdTracker(mixture)
