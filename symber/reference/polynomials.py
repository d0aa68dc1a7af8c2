"""mpmath's polynomials, always with the constant term first.

mpmath 1.3 has the highest power first. From 1.4 on, it warns unless it is asked for the ascending order.
"""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath

_HAS_ASCENDING_ORDER = not mpmath.__version__.startswith("1.3")


def find_roots(ctx: Any, coefficients: Sequence[Any], **options: Any) -> list[Any]:
    if _HAS_ASCENDING_ORDER:
        return list(ctx.polyroots(coefficients, asc=True, **options))
    return list(ctx.polyroots(coefficients[::-1], **options))


def fit_chebyshev(ctx: Any, function: Callable[[Any], Any], interval: Sequence[Any], terms: int) -> list[Any]:
    if _HAS_ASCENDING_ORDER:
        return list(ctx.chebyfit(function, interval, terms, asc=True))
    return list(ctx.chebyfit(function, interval, terms))[::-1]
