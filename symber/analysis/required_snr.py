"""The SNR at which a modulation reaches a target."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize.elementwise import find_minimum, find_root

from symber.analysis.evaluators.factory import create_error_rate_evaluator, create_evaluator
from symber.analysis.evaluators.growth_bound import UNKNOWN_GROWTH, GrowthBound, compute_growth_bound
from symber.analysis.information import build_rate_curve
from symber.model.array_types import FloatArray, FloatOrArray
from symber.model.array_validation import as_float_array, propagate_mask
from symber.model.errors import QuadratureLimitError, UnreachableTargetError
from symber.model.fading import Channel
from symber.model.formatting import format_value
from symber.model.impairments import Impairments
from symber.model.link_config import create_link_config
from symber.model.modulation import ModulationLike, as_modulation, get_geometry
from symber.model.scalar_validation import is_exact_demodulator, validate_integer
from symber.utils.progress import track_progress

_MIN_ERROR_RATE = 1e-300
_MAX_ISI_SNR_DB = 60
_SCAN_DB = np.concatenate([[-400, -200, -100, -60], np.arange(-40.0, 100, 5), [120, 160, 200, 400]])
# The step of the scan of a curve that may not be monotonic.
_FINE_STEP_DB = 0.25
_SAFETY_FACTOR = 1.5
# The SNRs at which a cheap curve is interpolated for the start of the secant method.
_ESTIMATE_DB = np.arange(-20.0, 80, 1.0)
# The search range below and above the coarse solution, and the limits of the secant method. The error after a step is
# about the product of the last two steps.
_SEARCH_RANGE_DB, _MAX_SECANT_STEPS = (3.0, 1.0), 10
_EXPENSIVE_STEP_TOLERANCE_DB, _STEP_TOLERANCE_DB = 1e-7, 1e-9

#: Maps each Es/N0 in dB to a value.
_Curve = Callable[[FloatArray], FloatArray]
#: For each target, an approximate Es/N0 in dB and the slope of the transformed curve.
_Estimate = tuple[FloatArray, FloatArray]


def _insert_peaks(curve: _Curve, grid: FloatArray, values: FloatArray, above: float = 0) -> FloatArray:
    """Return ``grid`` with the SNRs of the local maxima added, for those peaks of ``values`` that exceed ``above``."""
    inner = values[1:-1]
    peaks = 1 + np.flatnonzero((inner > values[:-2] * (1 + 1e-12)) & (inner >= values[2:]) & (inner > above))
    if not peaks.size:
        return grid
    peak_snrs = find_minimum(lambda snr_db: -curve(snr_db), (grid[peaks - 1], grid[peaks], grid[peaks + 1])).x
    return np.union1d(grid, peak_snrs)


def _build_grid(curve: _Curve, may_rise: bool) -> FloatArray:
    """Return the SNRs to scan. If the curve may rise, as with max-log and unequal priors, they include its peaks."""
    if not may_rise:
        return _SCAN_DB
    grid = np.union1d(_SCAN_DB, np.arange(-60, 60, _FINE_STEP_DB))
    return _insert_peaks(curve, grid, curve(grid))


def _validate_targets(quantity: str, targets: FloatArray, scan: FloatArray, max_snr_db: float) -> None:
    """Raise an error for a target outside the range of ``scan``, which holds the quantity at ascending SNRs."""
    if not targets.size:
        return
    low, high, label = targets.min(), targets.max(), quantity.upper()
    if quantity == "rate":
        if not 0 < low <= high < scan[-1] * (1 - 1e-12):
            raise (UnreachableTargetError if low > 0 else ValueError)(
                f"a target rate must lie between 0 and {scan[-1]:.6g} bit/symbol, got {high if low > 0 else low:g}"
            )
    elif low <= scan[-1]:
        has_dip = scan.min() < scan[-1] * (1 - 1e-9)
        behavior = f"falls to {scan.min():.6g}, but ends at" if has_dip else "never falls below"
        raise (UnreachableTargetError if low > 0 else ValueError)(
            f"{quantity}={low:g} cannot be {'maintained' if has_dip else 'reached'}: the {label} {behavior} "
            f"{scan[-1]:.6g}, its floor up to {max_snr_db:g} dB"
        )
    elif high >= scan.max() * (1 - 1e-14):
        raise (UnreachableTargetError if high < 1 else ValueError)(
            f"{quantity}={high:g} is met at every SNR: the {label} never exceeds {scan.max():.6g}, "
            f"and guessing gives {scan[0]:.6g}"
        )
    elif low < _MIN_ERROR_RATE:
        raise ValueError(f"the target {quantity} must be at least {_MIN_ERROR_RATE:g}, got {low:g}")


def _transform(quantity: str, values: FloatArray) -> FloatArray:
    """Transform a quantity so that it decreases with the SNR, and not too steeply."""
    return -values if quantity == "rate" else np.log(np.maximum(values, 1e-305))


def _find_last_crossing(values: FloatArray, targets: FloatArray) -> NDArray[np.intp]:
    """Return for each target the first index from which all ``values`` are below it."""
    return np.searchsorted(-np.maximum.accumulate(values[::-1])[::-1], -targets, side="right")


def _solve_on_grid(
    quantity: str, curve: _Curve, targets: FloatArray, grid: FloatArray, tolerance_db: float
) -> FloatArray:
    """Scan ``grid`` to bracket the last crossing of each target, and solve there with Chandrupatla's method."""
    stages = track_progress(range(2))
    next(stages)
    scan = curve(grid)
    _validate_targets(quantity, targets, scan, grid[-1])
    next(stages)
    upper = _find_last_crossing(_transform(quantity, scan), _transform(quantity, targets))
    root = find_root(
        lambda esn0_db, target: _transform(quantity, curve(esn0_db)) - target,
        (grid[upper - 1], grid[upper]),
        args=(_transform(quantity, targets),),
        tolerances={"xatol": tolerance_db, "xrtol": 1e-15},
    )
    # A target that equals a scanned value to within rounding leaves no sign change.
    at_end = np.where(np.abs(root.f_bracket[0]) < np.abs(root.f_bracket[1]), *root.bracket)
    return np.asarray(np.where(root.success, root.x, at_end))


def _solve_coarse(quantity: str, build_curve: Callable[..., _Curve], targets: FloatArray) -> _Estimate | None:
    """Solve on the coarse version of an expensive curve. Return None if a target is outside its range."""
    coarse = build_curve(_SCAN_DB, coarse=True)
    try:
        x = _solve_on_grid(quantity, coarse, targets, _SCAN_DB, 1e-3)
    except ValueError:
        return None
    return x, (_transform(quantity, coarse(x + 0.05)) - _transform(quantity, coarse(x - 0.05))) / 0.1


def _interpolate_maxlog(quantity: str, maxlog: _Curve, targets: FloatArray) -> _Estimate | None:
    """Interpolate the max-log curve on a grid. Return None if a target is near a limit of the error rate."""
    scan = maxlog(_ESTIMATE_DB)
    if not max(2 * scan[-1], _MIN_ERROR_RATE) < targets.min() <= targets.max() < scan[0] / 2:
        return None
    values, log_targets = _transform(quantity, scan), _transform(quantity, targets)
    lower = _find_last_crossing(values, log_targets) - 1
    slope = np.diff(values)[lower] / np.diff(_ESTIMATE_DB)[lower]
    return _ESTIMATE_DB[lower] + (log_targets - values[lower]) / slope, slope


def _solve_by_secant(
    quantity: str,
    build_curve: Callable[..., _Curve],
    targets: FloatArray,
    estimate: Callable[[], _Estimate | None],
    step_tolerance_db: float,
) -> FloatArray | None:
    """Solve for a monotonic curve with the secant method, starting from the result of ``estimate``.

    Return None if the estimate is too inaccurate, as it can be near either limit of the quantity.
    """
    stages = track_progress(range(3), weights=(0.2, 0.4, 0.4))
    next(stages)
    if (start := estimate()) is None:
        return None
    x, slope = start
    next(stages)
    low, high = x - _SEARCH_RANGE_DB[0], x + _SEARCH_RANGE_DB[1]
    curve = build_curve(np.array([low.min(), high.max()]))
    next(stages)
    error, active = _transform(quantity, curve(x)) - _transform(quantity, targets), np.arange(len(x))
    for iteration in track_progress(range(_MAX_SECANT_STEPS), weights=0.7 ** np.arange(_MAX_SECANT_STEPS)):
        with np.errstate(all="ignore"):
            step = -error / slope
        x[active] += step
        if not ((x > low) & (x < high)).all() or not (slope < 0).all():
            return None
        # The first slope is only estimated, and does not exclude a plateau at the target.
        is_active = (np.abs(step) > step_tolerance_db) | (iteration == 0)
        active, previous_error, step = active[is_active], error[is_active], step[is_active]
        if not active.size:
            return np.asarray(x)
        error = _transform(quantity, curve(x[active])) - _transform(quantity, targets[active])
        with np.errstate(all="ignore"):
            slope = (error - previous_error) / step
    return None


def _trim_grid(curve: _Curve, targets: FloatArray, bound: GrowthBound) -> FloatArray:
    """Return the part of the scan that can contain a last crossing. With ISI, a value at a high SNR takes seconds."""
    settled = np.flatnonzero(min(bound.settled_db, _SCAN_DB[-1]) <= _SCAN_DB)
    bottom = top = int(next((i for i in settled if bound.max_growth * curve(_SCAN_DB[i]) < targets.min()), settled[-1]))
    while bottom > 0 and not (curve(_SCAN_DB[bottom]) > targets.max() and curve(_SCAN_DB[top]) < targets.min()):
        bottom -= 1
    return _SCAN_DB[bottom : top + 1]


def _refine_grid(curve: _Curve, grid: FloatArray, targets: FloatArray) -> FloatArray:
    """Bisect each interval that may contain the last crossing of a target, and then add the peaks that may.

    If the SNR grows by a factor, the density of the noise grows by at most that factor, and so does any error rate
    with fixed regions. ``_SAFETY_FACTOR`` allows for regions that move.
    """
    while True:
        values, widths = curve(grid), np.diff(grid)
        upper_bounds = _SAFETY_FACTOR * values[:-1] * 10 ** (widths / 10)
        suffix_max = np.maximum.accumulate(values[::-1])[::-1][1:]
        may_cross = ((suffix_max[:, None] <= targets) & (targets <= upper_bounds[:, None])).any(axis=1)
        is_split = may_cross & (widths > _FINE_STEP_DB) & (grid[:-1] >= -60) & (grid[1:] <= 120)
        if not is_split.any():
            return _insert_peaks(curve, grid, values, targets.min() / _SAFETY_FACTOR)
        grid = np.union1d(grid, (grid[:-1] + widths / 2)[is_split])


def _solve_impaired(
    quantity: str, build_curve: Callable[..., _Curve], targets: FloatArray, bound: GrowthBound
) -> FloatArray:
    """Search up to the highest SNR that can be evaluated. With displaced points, the curve can rise at any SNR."""
    try:
        curve = build_curve(_SCAN_DB)
        grid = _trim_grid(curve, targets, bound)
    except QuadratureLimitError:
        grid = _SCAN_DB[_SCAN_DB <= _MAX_ISI_SNR_DB]
        curve = build_curve(grid)
    if curve(grid[-1]) < targets.min():
        grid = _refine_grid(curve, grid, targets)
    return _solve_on_grid(quantity, curve, targets, grid, 1e-11)


def required_snr(
    x: ModulationLike,
    ber: ArrayLike | None = None,
    *,
    ser: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    demodulator: str = "exact",
    decisions: str = "soft",
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: Channel = "awgn",
    impairments: Impairments | None = None,
    bit: int | None = None,
) -> FloatOrArray:
    """Return the SNR above which one target is met.

    An error rate must lie above the floor that coinciding points or impairments leave, and below that of guessing.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        ber: the target BER of the ``demodulator``.
        ser: the target symbol-error rate.
        rate: the target information rate in bit/symbol, with these ``decisions``.
        demodulator: ``"exact"`` or ``"maxlog"``.
        decisions: the output of the demapper: ``"soft"``, ``"hard"``, ``"best-hard"`` or ``"symbol"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: ``"awgn"``, ``"rayleigh"``, ``"rice:5"``, ``"nakagami:2"`` or a Fading.
        impairments: the impairments of the receiver, as an Impairments.
        bit: the bit to which the target BER applies, numbered as in ``ber(per_bit=True)``. By default, the mean of all.

    Returns:
        The SNR in dB, in the shape of the target.

    Raises:
        ValueError: if no SNR meets the target, as below an error floor, or an option does not apply to the target.
        TypeError: if there is not exactly one target.

    >>> print(f"{required_snr('4pam', 2.4e-4):.10f} {required_snr('16qam', rate=3.2):.8f}")
    14.6448499243 10.15818679
    """
    arguments = {name: value for name, value in {"ber": ber, "ser": ser, "rate": rate}.items() if value is not None}
    if len(arguments) != 1:
        raise TypeError(f"expected exactly one target of ber, ser and rate, got {' and '.join(arguments) or 'none'}")
    ((quantity, target),) = arguments.items()
    modulation, exact = as_modulation(x), is_exact_demodulator(demodulator)
    config = create_link_config(modulation, snr_type, code_rate, channel, impairments)
    targets = as_float_array(target, f"the target {quantity}")
    for option, is_set, quantities in (
        (f"demodulator={demodulator!r}", not exact, ["ber"]),
        (f"decisions={decisions!r}", decisions != "soft", ["rate"]),
        ("using impairments", config.impairments, ["ber", "ser"]),
        (f"bit={bit}", bit is not None, ["ber"]),
    ):
        if is_set and quantity not in quantities:
            supported = " or ".join(quantities)
            raise ValueError(f"{option} requires a {supported} target, got {quantity}={format_value(targets.tolist())}")
    column = 0 if bit is None else validate_integer(bit, "bit", 0, modulation.bits_per_symbol - 1)
    valid, evaluator = targets[~np.isnan(targets)], create_error_rate_evaluator(modulation, config.impairments)
    error_kind = "ser" if quantity != "ber" else "exact" if exact else "maxlog"

    def build_curve(span_db: FloatArray, coarse: bool = False, kind: str = error_kind) -> _Curve:
        if quantity == "rate":
            curve = build_rate_curve(modulation, decisions, config.channel, span_db, coarse)
        else:
            curve = evaluator.build_error_rate_curve(kind, bit is not None, config.channel, span_db, coarse)
        return lambda esn0_db: curve(np.ravel(esn0_db))[:, column].reshape(np.shape(esn0_db))

    if quantity == "rate":
        min_rate = 1000 * create_evaluator(modulation).get_rate_error_bound(config.channel)
        if (lowest := valid[valid > 0].min(initial=np.inf)) < min_rate:
            raise ValueError(f"the target rate must be at least {min_rate:g} bit/symbol here, got {lowest:g}")
    # Max-log is not the optimal rule for a bit, and the BER of a single bit can exceed that of guessing.
    may_rise = not exact and (len(set(modulation.priors)) > 1 or bit is not None)
    esn0_db = None
    if evaluator.is_expensive and not may_rise and valid.size:
        estimate = partial(_solve_coarse, quantity, build_curve, valid)
        esn0_db = _solve_by_secant(quantity, build_curve, valid, estimate, _EXPENSIVE_STEP_TOLERANCE_DB)
    elif quantity != "rate" and not (may_rise or config.impairments or config.channel) and valid.size:
        maxlog = build_curve(_ESTIMATE_DB, kind="ser" if quantity == "ser" else "maxlog")
        estimate = partial(_interpolate_maxlog, quantity, maxlog, valid)
        esn0_db = _solve_by_secant(quantity, build_curve, valid, estimate, _STEP_TOLERANCE_DB)
    if config.impairments and valid.size:
        # Fading averages over the low SNRs too, and a faded curve is cheap to evaluate once it is fitted.
        bound = UNKNOWN_GROWTH if config.channel else compute_growth_bound(get_geometry(modulation), config.impairments)
        esn0_db = _solve_impaired(quantity, build_curve, valid, bound)
    elif esn0_db is None:
        curve, tolerance_db = build_curve(_SCAN_DB), 1e-9 if evaluator.is_expensive else 1e-13
        esn0_db = _solve_on_grid(quantity, curve, valid, _build_grid(curve, may_rise), tolerance_db)
    result = np.full(targets.shape, np.nan)
    result[~np.isnan(targets)] = esn0_db - 10 * math.log10(config.compute_energy_ratio(modulation))
    return propagate_mask(result[()], target)
