"""The asymptote of the max-log BER at high SNR.

Without fading, that is the tail half way to the nearest neighbours. Under fading the errors come from the deep fades,
in which the mean of any tail exp(−G ρ) falls like ρ⁻ᵏ, and so the BER tends to (C/γ)ᵏ.

References:
    Z. Wang and G. B. Giannakis, "A simple and general parameterization quantifying performance in fading channels",
        IEEE Trans. Commun. 51(8), 1389–1398, 2003.
"""

import math
from collections.abc import Callable

import numpy as np
import sympy as sp
from scipy.special import logsumexp

from symber.model.errors import NoClosedForm
from symber.model.neighbours import Neighbours
from symber.model.planar_geometry import PlanarGeometry
from symber.numeric.plane.planar import get_planar_solver
from symber.symbolic.builders import error_rates
from symber.symbolic.builders.error_rates import MAXLOG, c
from symber.symbolic.builders.tails import TailSum
from symber.symbolic.channel.fading import SymbolicFading
from symber.symbolic.formula.indexed import k, make_name, n
from symber.symbolic.formula.parts import Formula, FormulaPart, FormulaRow, Substitution, define, pin_part
from symber.symbolic.functions.elementary import BetaRatio, gamma_ratio
from symber.symbolic.functions.snr_expression import mark_snr
from symber.symbolic.symbols import gamma

# A squared distance with a larger denominator comes from rounded points, and becomes a float of this many digits.
_MAX_DENOMINATOR, _DIGITS = 10**9, 13
# Above this diversity, the significant part of the AWGN curve underflows.
_MAX_INTEGRATED_DIVERSITY = 300


def make_asymptote(limit: sp.Expr, parts: list[FormulaPart], **options: object) -> Formula:
    return Formula([FormulaRow(MAXLOG, limit, r"\sim")], limit, parts, **options)  # type: ignore[arg-type]


def nearest_unit(neighbours: Neighbours) -> sp.Expr:
    """Return D²/4 for the distance D to the nearest neighbours, whose midpoint has the tail Q(√(2 γ D²/4))."""
    exact = sp.Rational(neighbours.squared_distance) / 4
    return exact if exact.q <= _MAX_DENOMINATOR else sp.Float(f"{float(exact):.{_DIGITS}g}", 15)


def build_faded(unit: sp.Expr, weight: sp.Expr, parts: list[FormulaPart], fading: SymbolicFading) -> Formula:
    """Return the limit of ``weight`` times the mean of the tail Q(√(2 G · unit))."""
    (diversity, rice), (ratio, total, coding_gain) = fading.gain, sp.symbols("kappa B C", positive=True)
    gammas = sp.gamma(diversity + sp.S.Half) / sp.gamma(diversity + 1)
    stable = gamma_ratio(fading.diversity + sp.S.Half, fading.diversity + 1)
    root = sp.Pow(ratio * total, 1 / diversity, evaluate=diversity == 1)
    value = diversity * (1 + rice) * sp.exp(-rice) * gamma / unit * root
    parts = [
        *parts,
        *fading.parts,
        define(ratio, gammas / (2 * sp.sqrt(sp.pi)), stable=stable / (2 * sp.sqrt(sp.pi)), pinned=diversity != 1),
        define(total, weight, pinned=not weight.is_Number),
        define(coding_gain, value, "the inverse of the coding gain", pinned=diversity != 1),
    ]

    def flatten() -> sp.Expr:
        # Not distributed, since Cᵏ and γᵏ can overflow separately.
        base = Substitution(parts)(coding_gain / gamma)
        return mark_snr(sp.Pow(base, fading.diversity, evaluate=fading.diversity == 1))

    return make_asymptote((coding_gain / gamma) ** diversity, parts, remarks=[fading.remark], flat=flatten)


def build_from_tails(sums: list[TailSum], weights: list[sp.Expr], fading: SymbolicFading) -> Formula:
    """Return the limit under fading for sums of tails at fixed distances."""
    parts, renames = error_rates.merge_parts(sums)
    # Relative to the nearest threshold, no power of a distance overflows.
    nearest = min(distances) if (distances := sums[0].tails) and all(x.is_number for x in distances) else sp.S.One
    unit = renames[0](nearest**2 * c)

    def sum_tails(errors: TailSum, rename: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        total = errors.total(lambda distance: sp.sqrt(rename(distance**2 * c) / unit) ** (-2 * fading.gain.k), k)
        # Every distance is positive.
        return rename(total.replace(sp.Abs, sp.Id))

    terms = (weight * sum_tails(errors, rename) for weight, errors, rename in zip(weights, sums, renames, strict=True))
    return build_faded(unit, sp.Add(*terms), parts, fading)


def build_from_sectors(sectors: TailSum, first: sp.Expr, snr: sp.Expr, fading: SymbolicFading) -> Formula:
    """Return the limit under fading for PSK, whose ``first`` angle is π/M. The integral of sin²ᵏ is a beta function."""
    psi, shape, sine = sp.Symbol("psi", positive=True), fading.gain.k + sp.S.Half, sp.sin(first, evaluate=False)
    value = 2 * BetaRatio(shape, shape, sp.cos(psi / 2) ** 2) * (sine / sp.sin(psi)) ** (2 * fading.gain.k)
    sector = pin_part(make_name("V", of=[psi]), value)
    return build_faded(snr * sine**2, sectors.total(sector.name, n), [*sectors.parts, sector], fading)


def integrate_planar_weight(
    plane: PlanarGeometry, bit: int | None, nearest: Neighbours, fading: SymbolicFading
) -> sp.Expr:
    """Return the weight for ``build_faded`` as a float: ∫ P(γ) γᵏ⁻¹ dγ, divided by the same for the nearest tail."""
    if not (fading.diversity.is_number and fading.diversity <= _MAX_INTEGRATED_DIVERSITY):
        raise NoClosedForm(
            "the fading asymptote of a two-dimensional constellation is a numerical integral: "
            f"m · branches must be a number of at most {_MAX_INTEGRATED_DIVERSITY}, got {fading.diversity}"
        )
    diversity, unit = float(fading.diversity), float(nearest.squared_distance) / 4
    # The trapezoidal rule in u = ln(unit · γ), from where eᵘᵏ is negligible to where the tail is.
    step = min(0.25, 0.5 / math.sqrt(diversity))
    u = np.arange(math.log(unit / plane.peak_energy) - 30 / diversity, math.log(1.5 * diversity + 45), step)
    with np.errstate(all="ignore"):
        bers = np.array([get_planar_solver(plane).maxlog_error_rates(snr)[:-1] for snr in np.exp(u) / unit])
        area = logsumexp(np.log(bers.mean(axis=1) if bit is None else bers[:, bit]) + diversity * u) + math.log(step)
    log_tail_area = math.lgamma(diversity + 0.5) - math.log(2 * diversity * math.sqrt(math.pi))
    return sp.Float(f"{math.exp(area - log_tail_area):.10g}", 15)
