"""Evaluates the paper's formulas in mpmath, and the reference values that they are compared with."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from symber import reference
from symber.analysis.thresholds import thresholds
from symber.model.axis import get_pam_levels
from symber.model.modulation import ModulationLike, get_first_axis
from symber.model.pattern import Pattern
from symber.model.pattern_classes import pattern_classes
from symber.paper.notation import B, C, D, T, c
from symber.reference.channel import Real, get_context
from symber.symbolic.constellation.lattice import d
from symber.symbolic.roots.merges import Merge, find_merges, find_numeric_merges
from symber.symbols import A, gamma, t

# Cardano's formula cancels about 20 digits at the highest SNR used here.
_GUARD_DIGITS = 40
_FIXED_DB = (-20.0, -5.0, 0.0, 6.0, 15.0)


def get_working_context(dps: int) -> Any:
    return get_context(dps + _GUARD_DIGITS)


@lru_cache(maxsize=512)
def lambdify_mpmath(expression: sp.Expr, arguments: tuple[Any, ...], ctx: Any) -> Callable[..., Real]:
    """Lambdify for ``ctx``. Arguments are converted to it first, so that no float limits the precision."""
    names = {name: getattr(ctx, name) for name in ("mpf", "mpc", "exp", "log", "sqrt", "erfc", "pi")}
    function = sp.lambdify(arguments, expression, [names, "mpmath"], docstring_limit=0)
    return lambda *values: function(*map(ctx.convert, values))


def list_representatives(*sizes: int) -> list[Pattern]:
    return [entry.representative for size in sizes for entry in pattern_classes(size)]


def get_pattern_merges(pattern: Pattern) -> tuple[Merge, ...]:
    return find_numeric_merges(get_first_axis(pattern), 0)


def isolate_pattern_merges(pattern: Pattern) -> tuple[Merge, ...]:
    """Return the merges, each isolated as a root of the discriminant."""
    return find_merges(get_first_axis(pattern), 0)


def select_test_snrs(pattern: Pattern) -> list[float]:
    """Return low, middle and high SNRs in dB, and both sides of every merge."""
    return [
        *_FIXED_DB,
        *(round(merge.snr_db + step, 4) for merge in get_pattern_merges(pattern) for step in (-0.01, 0.01)),
    ]


@lru_cache(maxsize=1024)
def compute_reference_ber(modulation: ModulationLike, snr_db: float, dps: int, exact: bool = True) -> Real:
    return get_working_context(dps).mpf(reference.ber(get_first_axis(modulation), 0, snr_db, dps + 5, exact))


@lru_cache(maxsize=1024)
def compute_reference_thresholds(x: ModulationLike, snr_db: float, dps: int, exact: bool = True) -> Mapping[int, Real]:
    """Return {k: reference threshold} of a single pattern, with NaN for a virtual one."""
    values = thresholds(x, snr_db, dps=dps + 5, demodulator="exact" if exact else "maxlog")
    (pattern,) = get_first_axis(x).columns
    return dict(zip(pattern.threshold_indices, map(get_working_context(dps).mpf, values), strict=True))


def compute_channel_values(M: int, snr_db: float, ctx: Any) -> tuple[Real, Real, Real]:
    """Return γ, d and A at ``snr_db``."""
    snr, unit = ctx.power(10, ctx.mpf(snr_db) / 10), 1 / ctx.sqrt(ctx.fsum(n * n for n in get_pam_levels(M)) / M)
    return snr, unit, ctx.exp(-8 * snr * unit**2)


def evaluate_pber(pattern: Pattern, positions: Mapping[int, Real], snr_db: float, dps: int) -> Real:
    """Evaluate the sum of Theorem 1 with the thresholds ``positions``."""
    ctx, bits = get_working_context(dps), pattern.bits
    snr, unit, _ = compute_channel_values(pattern.M, snr_db, ctx)
    terms = (
        (bits[k] - bits[k - 1]) * (1 - 2 * bit) * ctx.erfc((position - level * unit) * ctx.sqrt(snr))
        for k, position in positions.items()
        for bit, level in zip(bits, get_pam_levels(pattern.M), strict=True)
    )
    return (1 + ctx.fsum(terms) / pattern.M) / 2


def evaluate_cubic_roots(
    theorem: Mapping[str, Any], pattern: Pattern, a: Real, ctx: Any, real_cube_root: bool = False
) -> list[Real]:
    """Return the roots t_n of Theorem 6, from its printed parts."""
    bipolar = [2 * bit - 1 for bit in pattern.bits]
    parts = [lambdify_mpmath(theorem[name], (A, *c[1:]), ctx)(a, *bipolar) for name in ("T", "C", "D")]
    radicand = ctx.mpc(lambdify_mpmath(theorem["radicand"], (T, C, D, *c[1:]), ctx)(*parts, *bipolar))
    is_negative = not radicand.imag and radicand.real < 0
    root = -ctx.cbrt(-radicand) if real_cube_root and is_negative else ctx.cbrt(radicand)
    return [lambdify_mpmath(form, (A, B, T, C, D, *c[1:]), ctx)(a, root, *parts, *bipolar) for form in theorem["roots"]]


def evaluate_theorem_6(
    theorem: Mapping[str, Any], row: Mapping[str, Any], snr_db: float, dps: int, real_cube_root: bool = False
) -> dict[int, Real]:
    ctx = get_working_context(dps)
    snr, unit, a = compute_channel_values(8, snr_db, ctx)
    roots = evaluate_cubic_roots(theorem, Pattern(row["representative"], 8), a, ctx, real_cube_root)
    f, positions = lambdify_mpmath(theorem["f"], (t, gamma, d), ctx), dict.fromkeys(row["zero"], ctx.zero)
    for k, n in row["roots"]:
        positions[k] = f(roots[(n - 1) % 3], snr, unit)
        positions[8 - k] = theorem["mirror"] * positions[k]
    return positions
