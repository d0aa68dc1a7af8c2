"""Quadrature for lambdified formulas with a phase error: the phase tail, and the mean over phase noise."""

import math
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.numeric.adaptive_fit import Panels, fit_piecewise
from symber.numeric.channel import phase_noise
from symber.symbolic.channel.quadrature import integrate_craig_array, integrate_craig_mpmath
from symber.symbolic.functions.locking import synchronized

# The lower bound of an acute angle, which keeps the square of its cotangent finite.
_MIN_ANGLE = 1e-100
# The lower bound of the SNR of a point relative to a boundary, for points on it or at the origin.
_MIN_SNR = 1e-40
# The integration limit in standard deviations, where the density of the phase noise underflows.
_CUTOFF = 38.5
# Above this many uniform nodes, the rule is adaptive. It starts with enough panels to detect every step of a tail.
_MAX_NODES, _INITIAL_PANELS = 10**6, 512
_ADAPTIVE_TOLERANCE = 1e-13
#: The number of correct digits in a sum of many adaptive means.
ADAPTIVE_DIGITS = 10
# The substitute for an infinite SNR.
_HUGE_SNR = 1e100


def phase_tail(library: Any, sector: Callable[[Any, Any], Any], s: Any, delta: Any) -> Any:
    """Return 2 ∫ p from δ to π, where p is the periodic density of the phase error at the SNR s.

    ``library`` is SymPy, NumPy or mpmath, and ``sector(c, limit)`` is Craig's integral in it, for a limit between −π
    and π. Each full turn of δ subtracts 2.
    """
    turns = library.floor(delta / (2 * library.pi))
    limit = library.pi + 2 * library.pi * turns - delta
    return sector(s * library.sin(delta) ** 2, limit) - 2 * turns


def _sector_array(c: Any, limit: Any) -> Any:
    """Integrate up to the acute angle. For an obtuse angle, subtract that from twice the Gaussian tail."""
    size = np.abs(limit)
    clamped = np.maximum(np.where(size == math.pi, 0, c), _MIN_SNR)
    acute = np.maximum(np.minimum(size, math.pi - size), _MIN_ANGLE)
    integrate = partial(integrate_craig_array, "numpy", lambda w, c: np.exp(-c * w))
    corner, half = integrate(acute, clamped), integrate(math.pi / 2, clamped)
    return np.sign(limit) * np.where(size > math.pi / 2, 2 * half - corner, corner)


def _sector_mpmath(c: Any, limit: Any) -> Any:
    if mpmath.almosteq(abs(limit), mpmath.pi) or mpmath.almosteq(limit, 0):
        return limit / mpmath.pi
    return mpmath.sign(limit) * integrate_craig_mpmath(lambda w, c: mpmath.exp(-c * w), abs(limit), c)


def phase_tail_array(s: Any, delta: Any) -> Any:
    with np.errstate(all="ignore"):
        return phase_tail(np, _sector_array, s, delta)[()]


@synchronized
def phase_tail_mpmath(s: Any, delta: Any) -> Any:
    return phase_tail(mpmath, _sector_mpmath, s, delta)


def _choose_node_rate(sigma: float, snr: float) -> float:
    """Return the nodes per standard deviation of the float64 trapezoidal rule, or infinity if there are too many."""
    if snr == math.inf:
        return math.inf
    nodes = phase_noise.count_uniform_nodes(sigma, (2 * snr + 1e-300) ** -0.5, _CUTOFF * sigma)
    return nodes / (2 * _CUTOFF) if nodes <= _MAX_NODES else math.inf


def _average_adaptively(term: Callable[..., Any], sigma: float, others: FloatArray) -> float:
    """Return the mean of one tail at any SNR, from panels that are refined around its steps."""

    def integrand(z: FloatArray) -> FloatArray:
        return np.asarray(term(z * sigma, *others) * np.exp(-z * z / 2))[:, None]

    def needs_refinement(panels: Panels) -> NDArray[np.bool_]:
        size = panels._replace(values=np.abs(panels.values)).integral[0]
        return np.asarray(panels.error[:, 0] * panels.width > max(_ADAPTIVE_TOLERANCE * size, 1e-300))

    low, width = np.linspace(-_CUTOFF, _CUTOFF, _INITIAL_PANELS, endpoint=False, retstep=True)
    return float(fit_piecewise(integrand, low, np.full(len(low), width), needs_refinement, parts=8).integral[0])


def average_phase_array(terms: list[Callable[..., Any]], is_bounded: bool, *values: Any) -> Any:
    def mean(sigma: float, snr: float, *others: float) -> float:
        if not snr >= 0 or np.isnan(others).any():
            return math.nan
        if (rate := _choose_node_rate(sigma, snr)) == math.inf:
            clamped = np.minimum(others, _HUGE_SNR)
            return sum(_average_adaptively(term, sigma, clamped) for term in terms) if is_bounded else math.nan
        z = np.arange(-round(_CUTOFF * rate), round(_CUTOFF * rate) + 1) / rate
        total = sum(term(z * sigma, *map(np.float64, others)) for term in terms)
        return float((total * np.exp(-z * z / 2)).sum() / rate)

    with np.errstate(all="ignore"):
        return np.vectorize(mean, otypes=[float])(*values)[()] / math.sqrt(2 * math.pi)


@synchronized
def average_phase_mpmath(terms: list[Callable[..., Any]], _: bool, sigma: Any, snr: Any, *others: Any) -> Any:
    if not snr >= 0:
        return mpmath.nan
    if (rate := _choose_node_rate(float(sigma), float(snr))) == math.inf:
        raise ValueError(f"the mean over phase noise has only ten digits at the SNR {snr}: lambdify it for NumPy")
    # The float64 rule has 19 digits, and the digits grow at least linearly with the number of nodes.
    step = 1 / mpmath.mpf(rate * max(1, (mpmath.mp.dps + 4) / 19))

    def evaluate(z: Any) -> Any:
        return sum(term(z * sigma, *others) for term in terms)

    total, size = evaluate(mpmath.mpf(0)), mpmath.mpf(0)
    for n in count(1):
        weight = mpmath.exp(-((n * step) ** 2) / 2)
        pair = evaluate(n * step), evaluate(-n * step)
        total += weight * sum(pair)
        size += weight * sum(map(abs, pair))
        if not weight > size * mpmath.eps / 1000 or not size:
            break
    return total * step / mpmath.sqrt(2 * mpmath.pi)
