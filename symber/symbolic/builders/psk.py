"""The error rates of PSK, as finite integrals.

The phase error of a sample exceeds ψ with the probability Craig(γ sin²ψ, π − ψ). Beyond ψ_k = (2k − 1) π / M, the
decision is k or more positions away, so each error rate is a weighted sum of these probabilities.

References:
    J. W. Craig, "A new, simple and exact result for calculating the probability of error for two-dimensional signal
        constellations", Proc. IEEE MILCOM, 571–575, 1991.
    R. F. Pawula, S. O. Rice and J. H. Roberts, "Distribution of the phase angle between two vectors perturbed by
        Gaussian noise", IEEE Trans. Commun. 30(8), 1828–1841, 1982.
"""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symber.model.errors import NoClosedForm
from symber.model.modulation import Modulation, format_title, get_geometry
from symber.model.planar_geometry import PlanarGeometry
from symber.numeric.plane.craig import count_sector_errors
from symber.symbolic.builders import tails
from symber.symbolic.builders.tails import TailSum
from symber.symbolic.builders.thresholds import LEVEL_SCALE
from symber.symbolic.channel import craig, gain_distribution
from symber.symbolic.channel.fading import SymbolicFading, generating_function
from symber.symbolic.constellation.axis import SnrDefinition
from symber.symbolic.formula.indexed import make_name, n
from symber.symbolic.formula.parts import Formula, define, make_formula


def get_ring_bits(modulation: Modulation, bit: int | None) -> NDArray[np.bool_]:
    plane = get_geometry(modulation)
    if not isinstance(plane, PlanarGeometry) or (order := plane.find_psk_order()) is None:
        raise NoClosedForm(f"{format_title(modulation)}: in 2D, only PSK and separable QAM have formulas; use ber()")
    return plane.alphabet.bits[order][:, slice(None) if bit is None else [bit]]


def is_maxlog_exact(modulation: Modulation, bit: int | None) -> bool:
    return count_sector_errors(get_ring_bits(modulation, bit), "exact") is not None


def build_sector_sum(modulation: Modulation, error_kind: str, bit: int | None, measure: SnrDefinition) -> TailSum:
    """Return the sum over the angles ψ. ``error_kind`` is "ser", or the name of a demodulator for its BER."""
    bits = get_ring_bits(modulation, bit)
    if (counts := count_sector_errors(bits, error_kind)) is None:
        raise NoClosedForm(
            f"the exact demodulator of {format_title(modulation)} has curved boundaries: use max-log, or ber()"
        )
    M, increments = len(bits), enumerate(counts.sum(axis=1).tolist(), 1)
    weights = {(2 * k - 1) * sp.pi / M: sp.Rational(count, M * counts.shape[1]) for k, count in increments if count}
    return tails.make_tail_sum(sp.S.Zero, weights, measure.parts, LEVEL_SCALE)


def build_error_rate(left: sp.Symbol, terms: TailSum, snr: sp.Expr, fading: SymbolicFading | None) -> Formula:
    psi = sp.Symbol("psi", positive=True)
    c, limit = snr * sp.sin(psi) ** 2, sp.pi - psi
    sector = define(
        make_name("W", of=[psi]),
        craig.make_integral(
            generating_function if fading else gain_distribution.NO_FADING.generating_function, c, limit
        ),
        r"$@$ is the probability that the phase is off by more than $\psi$",
        stable=craig.Craig(c, limit, *(fading.gain if fading else gain_distribution.NO_FADING)),
    )
    parts = [*terms.parts, *(fading.parts if fading else ()), sector]
    return make_formula(left, terms.total(sector.name, n), parts, remarks=[fading.remark] if fading else [])
