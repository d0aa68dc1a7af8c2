"""The impairments of a receiver as symbols, and the displacement of a point that they cause."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symber.model.impairments import Impairments
from symber.symbolic.formula.parts import FormulaPart, pin_part
from symber.symbolic.functions.elementary import wrap_constant

phi, psi, o_I, o_Q = sp.symbols("phi psi o_I o_Q", real=True)
rho, g, sigma = sp.symbols("rho g sigma", positive=True)
#: The instantaneous phase noise.
theta = sp.Symbol("vartheta", real=True)
#: The fields of ``Impairments`` that formulas support.
SUPPORTED_IMPAIRMENTS = "phase_deg", "phase_noise_deg", "gain_db", "iq_gain_db", "iq_phase_deg", "offset"
#: The symbols of each name in ``free``.
FREE_SYMBOLS = {"phase": (phi,), "gain": (rho,), "iq": (g, psi)}
_MEANINGS = {
    phi: "the phase error in radians",
    sigma: "the standard deviation of the phase noise in radians",
    rho: "the gain error as an amplitude ratio",
    g: "the square root of the amplitude ratio of I to Q",
    psi: "half the IQ phase error in radians",
    o_I: "the offset[s] at unit energy",
    o_Q: "the offset[s] at unit energy",
}
_IDEAL = dict.fromkeys(_MEANINGS, sp.S.Zero) | {rho: sp.S.One, g: sp.S.One}


def _to_rational(value: float) -> sp.Rational:
    return sp.Rational(repr(value))


@dataclass(frozen=True)
class SymbolicImpairments:
    numeric: Impairments
    free: tuple[str, ...]

    @cached_property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        numeric, degree = self.numeric, sp.pi / 180
        return {
            phi: _to_rational(numeric.phase_deg) * degree,
            sigma: _to_rational(numeric.phase_noise_deg) * degree,
            rho: sp.exp(_to_rational(numeric.gain_db) * sp.log(10) / 20, evaluate=False)
            if numeric.gain_db
            else sp.S.One,
            g: sp.exp(_to_rational(numeric.iq_gain_db) * sp.log(10) / 40, evaluate=False)
            if numeric.iq_gain_db
            else sp.S.One,
            psi: _to_rational(numeric.iq_phase_deg) * degree / 2,
            o_I: _to_rational(numeric.offset.real),
            o_Q: _to_rational(numeric.offset.imag),
        }

    @property
    def parameters(self) -> dict[sp.Symbol, sp.Expr]:
        return {symbol: self.values[symbol] for name in self.free for symbol in FREE_SYMBOLS.get(name, ())}

    @cached_property
    def _absent(self) -> dict[sp.Symbol, sp.Expr]:
        """The ideal values of the impairments that the receiver does not have, which a formula omits."""
        fixed = {name: value for name, value in _IDEAL.items() if name not in self.parameters}
        return {name: value for name, value in fixed.items() if self.values[name] == value}

    def has(self, *symbols: sp.Symbol) -> bool:
        return any(symbol not in self._absent for symbol in symbols)

    @property
    def is_rotation_and_gain(self) -> bool:
        return not self.has(g, psi, o_I, o_Q)

    @property
    def parts(self) -> list[FormulaPart]:
        parts = []
        for symbol, meaning in _MEANINGS.items():
            value = None if symbol in self.parameters else self.values[symbol]
            stable = None
            if value is not None and value.has(sp.log):
                value, stable = sp.Pow(10, value.args[0] / sp.log(10), evaluate=False), wrap_constant(value)
            parts += [pin_part(symbol, value, meaning, stable=stable)] if self.has(symbol) else []
        return parts

    @property
    def gain(self) -> sp.Expr:
        return rho.xreplace(self._absent)

    @property
    def angle(self) -> sp.Expr:
        return phi.xreplace(self._absent) + (theta if self.has(sigma) else 0)

    def displace(self, u: sp.Expr, v: sp.Expr, unit: sp.Expr = sp.S.One) -> tuple[sp.Expr, sp.Expr]:
        """Return the received coordinates of u + jv, where a length of 1 is ``unit`` at unit energy."""
        angle_i, angle_q = self.angle - psi, self.angle + psi
        x = rho * (g * sp.cos(angle_i) * u - sp.sin(angle_q) * v / g) + o_I / unit
        y = rho * (g * sp.sin(angle_i) * u + sp.cos(angle_q) * v / g) + o_Q / unit
        return x.xreplace(self._absent), y.xreplace(self._absent)

    @property
    def max_gain(self) -> sp.Expr:
        """An upper bound on the gain of a point's magnitude, before the offset."""
        return self.gain * (sp.sqrt(g**2 + g**-2).xreplace(self._absent) if self.has(g, psi) else 1)
