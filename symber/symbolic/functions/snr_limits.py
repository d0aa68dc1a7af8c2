"""The limits of a lambdified formula at the SNRs 0 and ∞.

A sum of correct terms can be NaN there: the terms of a derivative are ±∞ at γ = 0, and those of an LLR at γ = ∞. Where
direct evaluation fails, the formula is evaluated at two SNRs near that endpoint. The two values agree, or show that it
vanishes or diverges. Otherwise the result is NaN.
"""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np

ENDPOINTS = (0.0, np.inf)
# The two probe SNRs of each endpoint, the nearer first.
_PROBES = {0.0: (1e-50, 1e-40), np.inf: (1e100, 1e90)}
# Near 0, the terms cancel 50 digits, and 50 more for each derivative. Values below _NOISE are rounding errors.
DIGITS, _NOISE = 400, 1e-150
# A vanishing or diverging value changes at least like √γ, so its two probes differ by far more than this factor.
_TREND_FACTOR = 10
# The relative tolerance between the two probes of a finite limit.
_RTOL = 1e-9


def probe_limit(function: Callable[..., Any], end: float, *others: Any) -> Any:
    """Estimate the limit of ``function(snr, *others)`` at the endpoint ``end`` from its values at the two probes."""
    near, far = (np.asarray(function(np.float64(probe), *others)) for probe in _PROBES[end])
    diverges, vanishes = abs(near) > _TREND_FACTOR * abs(far), _TREND_FACTOR * abs(near) < abs(far)
    cases = [np.isclose(near, far, _RTOL, 0), diverges, vanishes]
    return np.select(cases, [near, near * np.inf, 0.0], np.nan)


def evaluate_with_endpoints(
    function: Callable[..., Any], evaluate_endpoint: Callable[..., Any], snr: Any, *others: Any
) -> Any:
    """Evaluate ``function(snr, *others)`` without warnings, using ``evaluate_endpoint`` where the SNR is 0 or ∞."""
    snr, *arrays = (np.multiply(value, 1.0) for value in (snr, *others))
    with np.errstate(all="ignore"):
        is_end = np.isin(snr, ENDPOINTS)
        if not is_end.any():
            return function(snr, *arrays)
        shape = np.broadcast_shapes(*map(np.shape, (snr, *arrays)))
        values = np.array(np.broadcast_to(function(np.where(is_end, 1.0, snr), *arrays), shape))
        for end in ENDPOINTS:
            if (mask := np.broadcast_to(snr == end, shape)).any():
                selected = (np.broadcast_to(a, shape)[mask] if np.ndim(a) else a for a in arrays)
                values[mask] = evaluate_endpoint(end, *selected)
        return values[()]


def _evaluate_directly(function: Callable[..., Any], end: float, *others: Any) -> Any:
    """Evaluate at ``end``. Return None after a NaN or a division by zero, whose sign depends on rounding."""
    try:
        with np.errstate(divide="raise", invalid="raise", over="ignore"):
            value = function(np.float64(end), *others)
    except FloatingPointError:
        return None
    return None if np.isnan(value).any() else value


def _estimate_limit(function: Callable[..., Any], precise: Callable[..., Any], end: float, *others: Any) -> Any:
    """Return the limit at ``end``. ``precise(context, snr, *others)`` is the low-SNR function in mpmath."""
    if end > 0:
        return probe_limit(function, end, *others)
    # A private context leaves the user's ``mpmath.mp`` unchanged.
    context = mpmath.MPContext()
    context.dps = DIGITS

    def evaluate_precisely(*values: Any) -> float:
        try:
            return float(context.chop(precise(context, *map(context.convert, values)).real, _NOISE))
        except (ArithmeticError, TypeError, ValueError):
            return np.nan

    return probe_limit(np.vectorize(evaluate_precisely, otypes=[float]), end, *others)


def evaluate_with_limits(function: Callable[..., Any], precise: Callable[..., Any], snr: Any, *others: Any) -> Any:
    """Return ``function(snr, *others)``, or its limit at an endpoint where it is undefined."""

    def evaluate_endpoint(end: float, *arguments: Any) -> Any:
        value = _evaluate_directly(function, end, *arguments)
        return _estimate_limit(function, precise, end, *arguments) if value is None else value

    return evaluate_with_endpoints(function, evaluate_endpoint, snr, *others)
