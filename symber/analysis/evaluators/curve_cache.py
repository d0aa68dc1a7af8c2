"""A bounded cache of the error-rate curves under fading, whose construction fits the Gaussian curve.

A curve is built from its cache key alone and is never extended, so a result does not depend on earlier calls.
"""

import math
from collections.abc import Callable, Hashable
from functools import lru_cache

import numpy as np

from symber.analysis.evaluators.interpolation import Curve
from symber.model.array_types import FloatArray
from symber.model.snr import LIMIT_DB

_MAX_CURVE_COUNT = 32


@lru_cache(maxsize=_MAX_CURVE_COUNT)
def _build_curve(build: Callable[..., Curve], arguments: tuple[Hashable, ...], span_db: tuple[float, ...]) -> Curve:
    return build(*arguments, np.array(span_db))


def get_cached_curve(
    build: Callable[..., Curve], arguments: tuple[Hashable, ...], span_db: FloatArray, step_db: float | None = None
) -> Curve:
    """Return ``build(*arguments, span)``, where the span covers the finite values of ``span_db``.

    The span is widened to multiples of ``step_db``, so that nearby SNRs share one curve.
    """
    finite = span_db[np.abs(span_db) <= LIMIT_DB]
    if not finite.size:
        return build(*arguments, finite)
    low, high = float(finite.min()), float(finite.max())
    if step_db:
        low, high = step_db * math.floor(low / step_db), min(step_db * (math.floor(high / step_db) + 1), LIMIT_DB)
    return _build_curve(build, arguments, (low, high))
