"""``quantizer``: the rate loss of quantised LLRs, and their optimal scale or edges.

Each search first runs on an approximate distribution, a fine grid of samples sorted by their LLRs, which is cheap
enough for an exhaustive scan. Only the best candidates are then refined and evaluated with the exact distribution.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_minimum
from scipy.special import expit

from symber.analysis.demapping import compute_axis_llrs
from symber.analysis.distributions import validate_esn0_range
from symber.analysis.evaluators.noise import compute_noise_level
from symber.analysis.information import compute_source_entropy, information_rate
from symber.analysis.llr_output import validate_scale
from symber.analysis.required_snr import required_snr
from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.formatting import format_value
from symber.model.link_config import create_link_config
from symber.model.modulation import ModulationLike, as_modulation, get_separable_geometry
from symber.model.scalar_validation import is_exact_demodulator, validate_bool, validate_integer
from symber.model.snr import compute_axis_gain
from symber.numeric import partition
from symber.numeric.line.distribution import LlrDistribution, compute_llr_distribution, compute_maxlog_pieces
from symber.numeric.line.nearest import get_class_indices
from symber.numeric.line.tails import normal_mass
from symber.utils.progress import track_progress

# The grid of the approximate distribution, which extends _CUTOFF standard deviations beyond each point.
_SAMPLE_COUNT, _CUTOFF = 1 << 14, 9.0
# Scales are scanned in steps of 1%. Peaks within the relative tolerance of the best one are refined.
_SCALE_STEP, _MAX_PEAKS, _PEAK_TOLERANCE = 0.01, 6, 1e-3
# A rate closer than this to 0 or to the entropy does not determine an SNR.
_RATE_MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class Quantizer:
    """An LLR quantiser and its loss, as returned by ``quantizer``.

    Attributes:
        scale: an integer is L · scale, rounded. It is None unless the quantiser is uniform.
        limit: the integers are clipped to ±limit. It is None unless the quantiser is uniform.
        edges: a row for each bit of a symbol, with the LLRs between its cells in ascending order.
        values: a row for each bit, with ln(P(1 | cell) / P(0 | cell)) for each cell. It is NaN for a cell that L never
            reaches.
        rate: H(X) − Σ H(bit | cell) in bit/symbol, which is above zero.
        loss_db: how much less SNR would give this rate with exact, unquantised LLRs. It is NaN if the rate lies
            within 1e-9 of its limit at infinite SNR, where it no longer determines an SNR.

    >>> sb.quantizer("bpsk", 0, bits=2, scale=1).edges
    array([[-0.5,  0.5]])
    """

    scale: float | None
    limit: int | None
    edges: FloatArray
    values: FloatArray
    rate: float
    loss_db: float

    def __repr__(self) -> str:
        kind = f"scale {self.scale:.4g}, limit {self.limit}" if self.scale else f"{self.values.shape[1]} cells"
        return f"<Quantizer: {kind}, rate {self.rate:.6f} bit/symbol, loss {self.loss_db:.4f} dB>"


def _compute_cell_masses(below: FloatArray, above: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Return the masses of the cells between edges of this ``shape``, each as a difference of the two smaller tails."""
    below, above = below.reshape(*shape, 2), above.reshape(*shape, 2)
    inner = np.where(below[..., 1:, :] < above[..., :-1, :], np.diff(below, axis=-2), -np.diff(above, axis=-2))
    return np.concatenate([below[..., :1, :], np.maximum(inner, 0), above[..., -1:, :]], axis=-2)[..., None, :]


@dataclass(frozen=True)
class _BitLlr:
    """The LLR of one bit at one SNR. Arrays of masses have the axes that ``partition`` expects."""

    axis: Axis
    bit: int
    esn0_db: float
    exact: bool

    def _evaluate(self, edges: FloatArray) -> LlrDistribution:
        g = compute_axis_gain(self.axis, np.full(edges.size, self.esn0_db))
        return compute_llr_distribution(self.axis, self.bit, edges.ravel(), g, self.exact)

    def compute_masses(self, edges: FloatArray) -> FloatArray:
        return _compute_cell_masses(*self._evaluate(edges)[:2], edges.shape)

    def evaluate_cells(self, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
        joint = self._evaluate(edges)
        # The exact densities have the ratio eˡ, also where they are zero or infinite.
        densities = expit(np.outer(edges, [-1, 1])) if self.exact else joint.density
        return _compute_cell_masses(joint.below, joint.above, edges.shape), densities[:, None]

    @cached_property
    def grid_samples(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The LLRs of small intervals of the axis in ascending order, their masses, and their edge density."""
        (points, priors, bits), sigma = self.axis.alphabet, compute_noise_level(self.esn0_db)[1]
        # Sample near the points, and near their midpoints, where the errors occur at high SNR.
        centers = np.concatenate([points, (points[1:] + points[:-1]) / 2]) / sigma
        span = min(np.ptp(centers) + 2 * _CUTOFF, 2 * _CUTOFF * len(centers))
        step = span / max(_SAMPLE_COUNT, 256 * len(points))
        starts, offsets = np.unique(np.floor(centers)), np.arange(-_CUTOFF, _CUTOFF + 1)
        y = np.unique(np.add.outer(np.unique(starts[:, None] + offsets), np.linspace(0, 1, math.ceil(1 / step), False)))
        values = compute_axis_llrs(self.axis, y * sigma, self.esn0_db, self.exact)[:, self.bit].clip(-1e15, 1e15)
        masses = np.zeros((len(y) - 1, 1, 2))
        for point, prior, value in zip(points / sigma, priors, bits[:, self.bit], strict=True):
            # Beyond 40 standard deviations, the Gaussian mass underflows.
            near = slice(*np.searchsorted(y, [point - 40, point + 40]))
            masses[near.start : near.stop - 1, 0, int(value)] += prior * normal_mass(y[near] - point)
        midpoints = (values[1:] + values[:-1]) / 2
        order = np.argsort(midpoints)
        return midpoints[order], masses[order], partition.compute_edge_density(masses, np.diff(values)[:, None])[order]

    def estimate_masses(self, edges: FloatArray) -> FloatArray:
        values, masses, _ = self.grid_samples
        below, above = np.cumsum(masses, axis=0) - masses / 2, np.cumsum(masses[::-1], axis=0)[::-1] - masses / 2
        below, above = (
            np.column_stack([np.interp(edges.ravel(), values, tail) for tail in sums[:, 0].T])
            for sums in (below, above)
        )
        return _compute_cell_masses(below, above, edges.shape)

    @cached_property
    def _kinks(self) -> FloatArray:
        """The max-log LLRs at which the density jumps. The loss has a kink there, and often its minimum."""
        if self.exact or not all(get_class_indices(self.axis, self.bit, value) for value in (0, 1)):
            return np.empty(0)
        gain = float(compute_axis_gain(self.axis, np.array(self.esn0_db)))
        return compute_maxlog_pieces(self.axis, self.bit, gain).levels[1:-1]

    def find_best_edges(self, count: int) -> FloatArray:
        values, _, edge_density = self.grid_samples
        candidates = np.union1d(partition.compute_fine_edges(values, edge_density), [0.0, *self._kinks])
        if len(candidates) < count:
            # L takes few values, so the position of the surplus edges is arbitrary.
            candidates = np.union1d(candidates, np.arange(count) - (count - 1) / 2)
        # The approximate distribution is too coarse at the kinks.
        masses = self.compute_masses(candidates) if self._kinks.size else self.estimate_masses(candidates)
        edges = candidates[partition.find_best_cuts(masses, count, np.abs(candidates))]
        unit, is_free = min(1, float(np.ptp(candidates))), ~np.isin(edges, self._kinks)

        def evaluate_with_fixed_kinks(new_edges: FloatArray) -> tuple[FloatArray, FloatArray]:
            masses, densities = self.evaluate_cells(new_edges)
            return masses, densities * is_free[:, None, None]

        # Newton's method does not converge at a kink, so the first pass keeps those edges fixed.
        edges = edges if is_free.all() else partition.refine_edges(evaluate_with_fixed_kinks, edges, unit)
        return partition.refine_edges(self.evaluate_cells, edges, unit)


def _compute_uniform_edges(scale: Any, limit: int) -> FloatArray:
    """Return the edges of round(L · scale), which lie at the half-integers."""
    return np.asarray((np.arange(-limit, limit) + 0.5) / np.abs(scale)[..., None])


def _find_best_scale(bits: list[_BitLlr], limit: int) -> float:
    """Return the scale with the smallest equivocation: scan a logarithmic grid, and refine its best local minima."""

    def compute_loss(log_scale: FloatArray, compute_masses: Any = _BitLlr.compute_masses) -> FloatArray:
        edges = _compute_uniform_edges(np.exp(log_scale), limit)
        losses = {bit: partition.equivocations(compute_masses(bit, edges)).sum(-1) for bit in dict.fromkeys(bits)}
        return np.asarray(sum(bits.count(bit) * loss for bit, loss in losses.items()))

    # ``typical`` is the range of |L| that holds 90% of the edge density. The scales run from one that puts the first
    # edge at ten times its upper end, to one that puts the last edge at a tenth of its lower end.
    samples = [partition.compute_fine_edges(bit.grid_samples[0], bit.grid_samples[2], 50) for bit in bits]
    typical = np.clip(np.quantile(np.abs(np.concatenate(samples)), [0.05, 0.95]), 1e-12, 50)
    grid = np.arange(math.log(0.05 / typical[1]), math.log(10 * limit / typical[0]), _SCALE_STEP)
    estimates = compute_loss(grid, _BitLlr.estimate_masses)
    padded = np.pad(estimates, 1, constant_values=np.inf)
    peaks = np.flatnonzero((estimates < padded[:-2]) & (estimates <= padded[2:]))
    peaks = peaks[np.argsort(estimates[peaks])[:_MAX_PEAKS]]
    max_loss = estimates[peaks[0]] + _PEAK_TOLERANCE * min(estimates[peaks[0]], np.ptp(estimates))
    # The approximate distribution may shift a peak by a few steps.
    nearby = grid[peaks[estimates[peaks] <= max_loss], None] + _SCALE_STEP * np.arange(-4, 5, 2)
    losses = compute_loss(nearby)
    middle = nearby[np.arange(len(nearby)), losses.argmin(axis=1)]
    bracket = middle - 2 * _SCALE_STEP, middle, middle + 2 * _SCALE_STEP
    minimum = find_minimum(compute_loss, bracket, tolerances={"xatol": 1e-5})
    log_scales, losses = np.append(nearby, minimum.x[minimum.success]), np.append(losses, minimum.f_x[minimum.success])
    return math.exp(log_scales[losses.argmin()])


def quantizer(
    x: ModulationLike,
    snr_db: float,
    bits: int = 4,
    *,
    scale: float | None = None,
    uniform: bool = True,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
) -> Quantizer:
    """Return an LLR quantiser of a few bits and its loss, on the Gaussian channel.

    The measure is the rate H(X) − Σ H(bit | cell) of a decoder that knows the LLR of each cell.

    Args:
        x: a modulation on a line, or one whose bits separate into I and Q.
        snr_db: one SNR in dB.
        bits: the bits of each LLR, from 2 to 8.
        scale: the scale to evaluate. By default, the best one is found.
        uniform: whether the cells are the integers of ``llr``, round(L · scale) within ±(2^(bits − 1) − 1), with one
            scale for all bits of a symbol. Otherwise each bit gets the best 2^bits cells.
        demodulator: whose LLRs are quantised, ``"exact"`` or ``"maxlog"``. The loss includes that of max-log.
        snr_type: ``"esn0"`` or ``"ebn0"``.
        code_rate: makes Eb the energy of an information bit.

    Returns:
        An object with ``scale``, ``limit``, ``edges``, ``values``, ``rate`` and ``loss_db``.

    Raises:
        ValueError: for a two-dimensional constellation, an Es/N0 outside −60 to 100 dB, an option out of range, or
            a rate of zero, as 3-PAM has at −12 dB.

    >>> quantizer("16qam", 5.3, bits=4, scale=8)
    <Quantizer: scale 8, limit 7, rate 1.810111 bit/symbol, loss 0.8049 dB>
    >>> quantizer("bpsk", 0, bits=2, uniform=False).edges.round(3) + 0
    array([[-2.261,  0.   ,  2.261]])
    """
    separable, exact = get_separable_geometry(x, "a quantiser"), is_exact_demodulator(demodulator)
    cell_count = 2 ** validate_integer(bits, "bits", 2, 8)
    esn0_db = validate_esn0_range(x, snr_db, create_link_config(x, snr_type, code_rate))
    if esn0_db.size != 1 or np.isnan(esn0_db).any():
        raise ValueError(f"snr_db must be one SNR for a quantiser, got {format_value(snr_db)}")
    if not validate_bool(uniform, "uniform") and scale is not None:
        raise ValueError(f"scale={format_value(scale)} cannot be combined with uniform=False")
    has_fixed_scale, limit = scale is not None, cell_count // 2 - 1
    distinct = {key: _BitLlr(*key, esn0_db.item(), exact) for key in separable.distinct_bits}
    llrs = [distinct[separable.components[axis_index], bit] for axis_index, bit in separable.order]
    with np.errstate(all="ignore"):
        if uniform:
            scale = _find_best_scale(llrs, limit) if scale is None else validate_scale(scale)
        edges = {
            llr: _compute_uniform_edges(scale, limit) if uniform else llr.find_best_edges(cell_count - 1)
            for llr in track_progress([*distinct.values()])
        }
        masses = {llr: llr.compute_masses(row) for llr, row in edges.items()}
        values = np.array([np.diff(np.log(masses[llr][:, 0]))[:, 0] for llr in llrs])
    equivocation = sum(float(partition.equivocations(masses[llr]).sum()) for llr in llrs)
    rate = max(compute_source_entropy(as_modulation(x), "soft") - equivocation, 0.0)
    if rate <= _RATE_MARGIN:
        raise ValueError(
            f"the rate of the quantised LLRs is zero at snr_db={format_value(snr_db)}"
            f"{f' and scale={scale:g}' if has_fixed_scale else ''}, so the quantiser has no loss in dB: raise snr_db"
        )
    is_saturated = rate >= information_rate(x, np.inf) - _RATE_MARGIN
    loss_db = math.nan if is_saturated else max(esn0_db.item() - float(required_snr(x, rate=rate)), 0.0)
    return Quantizer(scale, limit if uniform else None, np.array([edges[llr] for llr in llrs]), values, rate, loss_db)
