"""The parameters of the fading as symbols."""

import sympy as sp

from symber.model.fading import Fading
from symber.symbolic.channel import gain_distribution

m = sp.Symbol("m", positive=True)
K = sp.Symbol("K", nonnegative=True)
L = sp.Symbol("L", positive=True)


def get_parameters(fading: Fading | None) -> dict[str, tuple[sp.Symbol, sp.Rational]]:
    """Return the symbol and the value of each parameter of the fading."""
    if fading is None:
        return {}
    values = {"m": (m, fading.m), "K": (K, fading.K), "branches": (L, fading.branches)}
    return {name: (symbol, sp.Rational(repr(value))) for name, (symbol, value) in values.items()}


def build_gain(fading: Fading | None, free: tuple[str, ...]) -> gain_distribution.SymbolicGain:
    """Return the gain distribution, with a symbol for each parameter that is free or differs from Rayleigh fading."""
    if fading is None:
        return gain_distribution.NO_FADING
    defaults, items = {"m": 1, "K": 0, "branches": 1}, get_parameters(fading).items()
    shape, rice, branches = (s if name in free or value != defaults[name] else value for name, (s, value) in items)
    return gain_distribution.SymbolicGain(shape * branches, rice)
