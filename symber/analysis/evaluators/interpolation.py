"""Error rates at many SNRs, from a piecewise polynomial fit of their logarithm.

A panel is fitted only if it contains more requested SNRs than the fit needs nodes. An SNR in any other panel, or in one
that misses the tolerance because it contains a kink or underflows, is evaluated directly.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.snr import LIMIT_DB
from symber.numeric.adaptive_fit import NODES, Panels, fit_piecewise
from symber.utils.progress import track_progress

#: Maps each Es/N0 in dB to a row of values.
Curve = Callable[[FloatArray], FloatArray]

_MAX_PANEL_DB = 7.0
# The number of distinct SNRs in a panel from which it is fitted, and from which it is bisected.
_MIN_FIT_COUNT, _MIN_SPLIT_COUNT = 2 * len(NODES), 4 * len(NODES)
# These limits keep a noisy curve within the iteration and panel limits of ``fit_piecewise``.
_MIN_PANEL_DB, _MAX_PANEL_COUNT = 1e-3, 1000
_MIN_ERROR_RATE = 1e-290
_BLOCK_SIZE = 4096


def _fit_log_curve(curve: Curve, snrs: FloatArray, tolerance: float) -> Panels | None:
    """Return the panels that meet ``tolerance``, or None if there are none. ``snrs`` are distinct and ascending."""

    def count_snrs(low: FloatArray, width: FloatArray) -> NDArray[np.intp]:
        return np.searchsorted(snrs, low + width) - np.searchsorted(snrs, low)

    def sample(esn0_db: FloatArray) -> FloatArray:
        values = curve(esn0_db)
        return np.log(np.where(values >= _MIN_ERROR_RATE, values, np.nan))

    def is_accurate(panels: Panels) -> NDArray[np.bool_]:
        return np.asarray((panels.error <= tolerance).all(axis=1))

    def needs_split(panels: Panels) -> NDArray[np.bool_]:
        is_dense = (count_snrs(panels.low, panels.width) >= _MIN_SPLIT_COUNT) & (panels.width > _MIN_PANEL_DB)
        has_values = np.isfinite(panels.values.sum(axis=2)).any(axis=1)
        return np.asarray(~is_accurate(panels) & is_dense & has_values & (len(panels.low) < _MAX_PANEL_COUNT))

    if len(snrs) < _MIN_FIT_COUNT or snrs[-1] - snrs[0] < _MIN_PANEL_DB:
        return None
    edges = np.linspace(snrs[0], snrs[-1], math.ceil((snrs[-1] - snrs[0]) / _MAX_PANEL_DB) + 1)
    low, width = edges[:-1], np.diff(edges)
    is_fitted = count_snrs(low, width) >= _MIN_FIT_COUNT
    if not is_fitted.any():
        return None
    panels = fit_piecewise(sample, low[is_fitted], width[is_fitted], needs_split, parts=2)
    selected = is_accurate(panels)
    return Panels(*(field[selected] for field in panels)) if selected.any() else None


def interpolate_dense_snrs(curve: Curve, tolerance: float, min_snr_count: int = _MIN_FIT_COUNT) -> Curve:
    """Return ``curve``, interpolated to the relative ``tolerance`` in a call with at least ``min_snr_count`` SNRs."""

    def interpolated_curve(esn0_db: FloatArray) -> FloatArray:
        if len(esn0_db) < min_snr_count:
            return curve(esn0_db)
        stages = track_progress(range(2))
        next(stages)
        with np.errstate(all="ignore"):
            panels = _fit_log_curve(curve, np.unique(esn0_db[np.abs(esn0_db) <= LIMIT_DB]), tolerance)
        next(stages)
        if panels is None:
            return curve(esn0_db)
        index = np.searchsorted(panels.low, esn0_db, side="right") - 1
        is_covered = (index >= 0) & (esn0_db <= (panels.low + panels.width)[index])
        values, covered = np.empty((len(esn0_db), panels.values.shape[2])), np.flatnonzero(is_covered)
        with np.errstate(all="ignore"):
            for start in range(0, len(covered), _BLOCK_SIZE):
                rows = covered[start : start + _BLOCK_SIZE]
                values[rows] = np.exp(panels.evaluate(esn0_db[rows]))
        if not is_covered.all():
            values[~is_covered] = curve(esn0_db[~is_covered])
        return values

    return interpolated_curve
