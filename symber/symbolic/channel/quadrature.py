"""Quadrature for lambdified formulas: Craig's integral, and the mean over the fading."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from importlib import import_module
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.numeric.adaptive_fit import Panels, fit_piecewise
from symber.numeric.channel.fading import FadingAverage
from symber.numeric.gain_distribution import GainDistribution
from symber.numeric.plane.craig import BLOCK_SIZE, CUTOFF, craig_integral
from symber.reference.channel import Real
from symber.symbolic.channel import gain_distribution
from symber.symbolic.functions.locking import synchronized
from symber.symbolic.functions.snr_limits import ENDPOINTS, evaluate_with_endpoints, probe_limit

# A fifth of the documented error bound under fading.
_TOLERANCE = 2e-11
# Below this ln x, a closed form has no correct digits, and the error rate has long reached its limit.
_MIN_LOG_SNR = -60
# The limits of an error rate are evaluated at this SNR and at its inverse.
_HUGE_SNR = 10**100


def integrate_craig_array(library: str, integrand: Callable[..., Any], limit: Any, c: Any, *channel: Any) -> Any:
    """Evaluate Craig's integral in NumPy, JAX or PyTorch. ``integrand`` takes 1 / sin²θ, c and the ``channel``."""
    arrays = import_module(library)

    def integrate(cutoff: float, c: Any, limit: Any, *channel: Any) -> Any:
        c, limit, *rest = (v[..., None] if np.ndim(v) else v for v in (c, limit, *channel))
        # JAX transfers the nodes to the device automatically.
        tensors = [v for v in (c, limit, *rest) if library == "torch" and arrays.is_tensor(v)]
        placement = {"device": max(tensors, key=lambda tensor: not tensor.is_cpu).device} if tensors else {}
        return craig_integral(arrays, lambda w: integrand(w, c, *rest), limit, cutoff, **placement)

    def integrate_blocks(*values: Any) -> Any:
        # For a small c, the integrand of a derivative peaks at u = 1 / √c.
        cutoff = max(CUTOFF, CUTOFF / 2 - math.log(np.min(values[0], where=values[0] > 0, initial=1)) / 2)
        shape = np.broadcast_shapes(*map(np.shape, values))
        flat: list[Any] = [np.broadcast_to(v, shape).ravel() if np.ndim(v) else float(v) for v in values]
        out = np.empty(shape)
        for start in range(0, out.size, BLOCK_SIZE):
            block = slice(start, start + BLOCK_SIZE)
            # Up to u = e¹⁷⁰, the u⁴ of a second derivative stays within float64.
            out.reshape(-1)[block] = integrate(min(cutoff, 170), *(v[block] if np.ndim(v) else v for v in flat))
        return out[()]

    if library == "numpy":
        return evaluate_with_endpoints(integrate_blocks, partial(probe_limit, integrate_blocks), c, limit, *channel)
    return integrate(CUTOFF, c, limit, *channel)


@synchronized
def integrate_craig_mpmath(
    integrand: Callable[..., Real], limit: Real, c: Real, *channel: Real, ctx: Any = mpmath.mp, digits: int = 0
) -> Real:
    """Evaluate Craig's integral by the trapezoidal rule in ln(cot θ − cot limit), to ``digits`` or ``ctx.dps``."""
    if not ctx.isfinite(c):
        return ctx.zero if c > 0 else ctx.nan
    nepers = math.log(10) * ((digits or ctx.dps) + 3)
    # The error of the rule is exp(−π² / (2 step)), and the step is 5% finer than that requires.
    step = ctx.mpf(math.pi**2 / (2 * nepers) * 0.95)

    def integrate_from(start: Real) -> Real:
        """Integrate over cot θ > ``start``, outwards from the peak until the terms are negligible."""
        negligible = ctx.exp(-nepers - 5) * step
        total, centre = ctx.zero, 1 / (1 + c * start + ctx.sqrt(c))
        for first, factor in ((centre, ctx.exp(step)), (centre * ctx.exp(-step), ctx.exp(-step))):
            offset, small_terms = first, 0
            while small_terms < 3:
                w = 1 + (start + offset) ** 2
                term = integrand(w, c, *channel) * offset / w
                total, offset = total + term, offset * factor
                small_terms = small_terms + 1 if abs(term) <= abs(total) * negligible else 0
        return total * step / ctx.pi

    with ctx.extradps(5):
        c, cotangent = ctx.convert(c), ctx.tan(ctx.pi / 2 - limit)
        if not c and integrand(ctx.mpf(2), c, *channel) != integrand(ctx.one, c, *channel):
            return integrand(ctx.one, c, *channel) * ctx.inf
        value = integrate_from(abs(cotangent))
        value = 2 * integrate_from(ctx.zero) - value if cotangent < 0 else value
    return +value


#: The knee, the kinks and ``is_signed`` of a GaussianCurve.
CurveHints = tuple[float, tuple[float, ...], bool]


def _is_in_range(k: float, rice: float) -> bool:
    """Return whether the density of the gain is accurate. A derivative raises k slightly above that of a Fading."""
    return bool(0.1 <= k <= (100 if rice else gain_distribution.MAX_DIVERSITY) and 0 <= rice <= 2000)


def average_fading_array(rate: Callable[..., Any], hints: CurveHints, snr: Any, *others: Any) -> Any:
    """Average ``rate`` over the fading. ``others`` are k, K and its parameters; equal values share one fit."""
    knee, _, is_signed = hints
    snr, *columns = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in (snr, *others)))
    rows, out = np.stack(columns, axis=-1), np.full(snr.shape, np.nan)
    is_valid = (snr >= 0) & ~np.isnan(rows).any(axis=-1)
    for row in np.unique(rows[is_valid], axis=0):
        channel, mask = GainDistribution(*row[:2]), is_valid & (rows == row).all(axis=-1)

        def curve(u: FloatArray, parameters: FloatArray = row[2:]) -> FloatArray:
            return np.asarray(rate(np.exp(np.maximum(u, _MIN_LOG_SNR)), *parameters) + 0 * u)

        with np.errstate(all="ignore"):
            if np.isinf(row[:2]).any():
                out[mask] = curve(np.log(np.clip(snr[mask], 1 / _HUGE_SNR, float(_HUGE_SNR))))
            if not _is_in_range(*row[:2]):
                continue
            ends = mask & np.isin(snr, ENDPOINTS)
            means = np.log(snr[mask & ~ends])
            out[ends] = curve(np.log(np.clip(snr[ends], 1 / _HUGE_SNR, float(_HUGE_SNR))))
            if is_signed:
                out[mask & ~ends] = [_average_signed(curve, channel, mean, math.log(knee)) for mean in means]
            elif means.size:
                span = means.min(), means.max()
                average = FadingAverage(lambda u: curve(u)[:, None], channel, span, math.log(knee), _TOLERANCE)
                out[mask & ~ends] = average(means)[:, 0]
    return out[()]


def _average_signed(
    curve: Callable[[FloatArray], FloatArray], channel: GainDistribution, mean: float, knee: float
) -> float:
    """Average a signed function of u = ln x on adaptive panels. The error is relative to the mean of |curve|."""

    def integrand(u: FloatArray) -> FloatArray:
        return np.asarray(curve(u) * np.exp(channel.log_density(u - mean)))[:, None]

    def needs_refinement(panels: Panels) -> NDArray[np.bool_]:
        size = panels._replace(values=np.abs(panels.values)).integral[0]
        return np.asarray(panels.error[:, 0] * panels.width > _TOLERANCE * size / 10)

    width = min(2.0, 4 * channel.std)
    low = np.arange(min(mean, knee) - channel.cutoff - 1, mean + math.log1p(channel.cutoff), width)
    return float(fit_piecewise(integrand, low, np.full(len(low), width), needs_refinement, parts=4).integral[0])


@synchronized
def average_fading_mpmath(
    rate: Callable[..., Real], hints: CurveHints, snr: Real, k: Real, rice: Real, *parameters: Real
) -> Real:
    """Return the mean over the fading in mpmath: an integral in u = ln x, split at the kinks and around its peak."""
    if mpmath.inf in (k, rice) and 0 < snr < mpmath.inf:
        return rate(mpmath.mpf(snr), *parameters)
    if not _is_in_range(k, rice):
        return mpmath.nan
    if not 0 < snr < mpmath.inf:
        with mpmath.extradps(200):
            return snr if snr != snr else rate(mpmath.mpf(_HUGE_SNR) ** (1 if snr else -1), *parameters)
    (knee, kinks, _), channel, centre = hints, GainDistribution(float(k), float(rice)), float(mpmath.log(snr))
    nepers = math.log(10) * (mpmath.mp.dps + 2)
    cutoff = nepers / channel.diversity + math.sqrt(2 * nepers / channel.diversity)
    density = _compile_density(bool(rice))

    def integrand(u: Real) -> Real:
        # A closed form loses a digit for each 10 dB below 0 dB.
        with mpmath.extradps(10 + max(0, -int(u))):
            gain = mpmath.exp(u) / snr
            return rate(mpmath.exp(u), *parameters) * gain * density(gain, mpmath.mpf(k), mpmath.mpf(rice))

    # Narrow the grid to the significant interval, until it resolves that.
    grid = np.linspace(min(centre, math.log(knee)) - cutoff - 1, centre + math.log1p(cutoff), 40)
    while True:
        log_values = np.array([float(mpmath.log(abs(integrand(u)))) for u in grid])
        selected = np.flatnonzero(log_values >= log_values.max() - nepers)
        low, high = grid[max(selected[0] - 1, 0)], grid[min(selected[-1] + 1, len(grid) - 1)]
        if len(selected) > 10 or grid[1] - grid[0] < channel.std:
            break
        grid = np.linspace(low, high, 40)
    inner = [*(grid[log_values.argmax()] + channel.std * np.array([-8, -2, 0, 2])), *np.log(kinks)]
    breakpoints = [low, high, *(u for u in inner if low < u < high)]
    return integrate_piecewise(integrand, breakpoints, mpmath.exp(log_values.max()))


@lru_cache(maxsize=2)
def _compile_density(is_rice: bool) -> Any:
    x, k, rice = sp.symbols("x k K", positive=True)
    return sp.lambdify(
        (x, k, rice), gain_distribution.SymbolicGain(k, rice if is_rice else sp.S.Zero).density(x), "mpmath"
    )


def integrate_piecewise(function: Callable[[Real], Real], breakpoints: list[float], peak: Real) -> Real:
    """Integrate between the outer ``breakpoints``, bisecting until mpmath's rule converges, which finds any kink."""
    ordered = sorted(map(mpmath.mpf, breakpoints))
    pieces, total = list(pairwise(ordered)), mpmath.mpf(0)
    # mpmath's tolerance is absolute, so the integrand is scaled to its peak.
    while pieces and peak:
        low, high = pieces.pop()
        value, error = mpmath.quad(lambda u: function(u) / peak, [low, high], error=True)
        if error <= 8 * mpmath.eps or high - low <= 8 * mpmath.eps * (1 + abs(low)):
            total += value
        else:
            pieces += [(low, (low + high) / 2), ((low + high) / 2, high)]
    return total * peak
