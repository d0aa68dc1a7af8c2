"""The max-log BER and the SER of PAM, square QAM and PSK for any M, from the runs of their labels.

A bit on N equally spaced points keeps its value for F points at each end, and for T points in between. It changes at
(N − 2F)/T + 1 thresholds. Going outwards from a point, the thresholds add and remove a tail in turn, so the one at the
distance 2i + 1 counts with the sign (−1)^⌊i/T⌋. Each threshold has a point that far away on a given side, except for
the ⌊(i + T − F)/T⌋ that lie too near the end. For Gray labels, T = 2F, which gives the formula of Cho and Yoon.

On a circle there are no ends, so all N/T thresholds count at each of the angles (2i + 1) π/N.

References:
    K. Cho and D. Yoon, "On the general BER expression of one- and two-dimensional amplitude modulations", IEEE Trans.
        Commun. 50(7), 1074–1080, 2002.
"""

from dataclasses import dataclass, replace

import sympy as sp

from symber.model.errors import NoClosedForm
from symber.symbolic.builders import asymptotes, error_rates, psk, tails
from symber.symbolic.builders.error_rates import EXACT, MAXLOG, SER, c
from symber.symbolic.builders.tails import Tail, TailSum
from symber.symbolic.builders.thresholds import LEVEL_SCALE
from symber.symbolic.channel.fading import SymbolicFading
from symber.symbolic.constellation.axis import SnrDefinition, a
from symber.symbolic.constellation.family import M, ModulationFamily
from symber.symbolic.formula.indexed import Forms, Sum, i, j, make_name
from symber.symbolic.formula.parts import (
    Formula,
    FormulaPart,
    Substitution,
    define,
    get_name,
    iter_uses,
    make_formula,
    pin_part,
)
from symber.symbolic.formula.symbolic_order import AtOrder, Orders
from symber.symbolic.functions.elementary import Log2
from symber.symbolic.symbols import Q

_CHO_AND_YOON = "This is equivalent to the formula of Cho and Yoon (IEEE Trans. Commun., 2002)."


@dataclass(frozen=True)
class AnyOrderBuilder:
    family: ModulationFamily
    measure: SnrDefinition
    fading: SymbolicFading | None
    #: The index of the selected bit of a symbol, or None for all bits.
    bit: int | None

    @property
    def _is_psk(self) -> bool:
        return self.family.kind == "psk"

    @property
    def _snr(self) -> sp.Expr:
        return self.family.snr(self.measure)

    @property
    def _level_snr(self) -> sp.Expr:
        """The SNR of the level 1. The odd levels up to N − 1 have the mean energy (N² − 1)/3."""
        return sp.Mul(3, self._snr, 1 / (self.family.size**2 - 1), sp.Rational(1, self.family.axes))

    @property
    def _parts(self) -> list[FormulaPart]:
        snr = self._level_snr
        return [*self.measure.parts, pin_part(a, sp.sqrt(2 * snr, evaluate=False)), pin_part(c, snr)]

    def _run_length(self, bit: sp.Expr) -> sp.Expr:
        """Return T. On a circle, the two end runs of the first bit of a Gray label differ, and so do not join."""
        inner = self.family.runs(bit)[1]
        return sp.Min(inner, self.family.size / 2) if self._is_psk and self.family.is_gray else inner

    def _weight(self, bit: sp.Expr, index: sp.Expr, run: sp.Expr) -> sp.Expr:
        """Count, with their sign, the thresholds of a bit that have a point at the distance 2 · index + 1."""
        size, (end, inner), sign = self.family.size, self.family.runs(bit), (-1) ** sp.floor(index / run)
        if self._is_psk:
            return sign * size / run
        count, ratio = sp.powsimp(size / inner), sp.powsimp(end / inner)
        return sign * (count - 2 * ratio + 1 - sp.floor(index / run + 1 - ratio))

    @property
    def _axis_bit(self) -> sp.Expr:
        """The index of the selected bit on its axis. A QAM symbol has the bits of I, and then those of Q."""
        return sp.Mod(self.bit, self.family.bits) if self.bit and self.family.axes == 2 else sp.S(self.bit)

    @property
    def _unit_weight(self) -> sp.Expr:
        """The contribution of weight 1 to the BER. A tail on an axis lies on either side, and a sector has both."""
        return (1 if self._is_psk else 2) / (self.family.size * (Log2(M) / self.family.axes if self.bit is None else 1))

    def _build_tail_sum(self) -> TailSum:
        size, weight = self.family.size, make_name("w", i)
        parts, run = self._parts, self._run_length(j)
        if run.has(sp.Min):
            # For one bit, j is a constant and not a subscript.
            name = make_name("T", j) if self.bit is None else make_name("T")
            parts, run = [*parts, pin_part(name, run, "the number of points over which a bit keeps its value")], name
        bit_weight = self._weight(j, i, run)
        if self.bit is None:
            parts.append(pin_part(weight, Sum(bit_weight, (j, 0, self.family.bits - 1))))
        else:
            position = define(j, self._axis_bit, "the position of the bit on its axis")
            parts = [position, *parts, pin_part(weight, bit_weight)]
        unit, last = (sp.pi / M, size / 2 - 1) if self._is_psk else (sp.S.One, size - 2)

        def total(tail: Tail, _: sp.Symbol) -> sp.Expr:
            return self._unit_weight * Sum(weight * tail((2 * i + 1) * unit), (i, 0, last))

        return TailSum(sp.S.Zero, total, parts, LEVEL_SCALE)

    def _finalize(self, formula: Formula, *remarks: str) -> Formula:
        orders = self.family.orders(self.bit)
        if not orders:
            raise ValueError(f"bit={self.bit} is out of range for every M up to {self.family.orders(None)[-1]}")
        minimum_text = f", at least {orders[0]}" if self.bit else ""
        return self._restrict_orders(formula, orders, f"a power of {2**self.family.axes}{minimum_text}", remarks)

    def _restrict_orders(
        self, formula: Formula, orders: Orders, order_text: str, remarks: tuple[str, ...] = ()
    ) -> Formula:
        size = define(M, None, f"the number of points ({order_text})")
        # Inside a sum, a tail or a sector is more readable under its name.
        in_sums = {get_name(use) for total in formula.result.atoms(sp.Sum) for use in iter_uses(total)}
        parts = [p._replace(pinned=True) if p.has_name_placeholder and p.name in in_sums else p for p in formula.parts]
        parts, remarks = [size, *parts], (*formula.remarks, *remarks)
        displayed = replace(formula, parts=parts, remarks=remarks)
        return replace(displayed, flat=lambda: AtOrder.from_formula(formula.doit(), M, orders))

    def _rewrite_rayleigh(self, rate: Formula) -> Formula:
        """Return the usual sum over 1 − μ, together with an equivalent form that does not cancel at high SNR."""
        errors, snr, mu = self._build_tail_sum(), make_name("c", i), make_name("mu", i)
        usual = errors.total(lambda _: 1 - mu, i) / 2
        stable = errors.total(lambda _: 1 / ((1 + mu) * (1 + snr)), i) / 2
        parts = [*errors.parts, pin_part(snr, (2 * i + 1) ** 2 * self._level_snr)]
        parts.append(pin_part(mu, sp.sqrt(snr / (1 + snr))))
        return make_formula(MAXLOG, Forms(usual, stable), parts, flat=rate.doit)

    def ber(self, exact: bool) -> Formula:
        if self._is_psk:
            formula = psk.build_error_rate(EXACT if exact else MAXLOG, self._build_tail_sum(), self._snr, self.fading)
            return self._finalize(formula)
        if exact:
            raise NoClosedForm("for a free M, only the max-log BER has a formula: use maxlog_ber, or give M a value")
        rate = error_rates.combine_bers(MAXLOG, [self._build_tail_sum()], [sp.S.One], self.fading)
        if self.fading and self.fading.gain == (1, 0):
            rate = self._rewrite_rayleigh(rate)
        return self._finalize(rate, *([_CHO_AND_YOON] if self.family.is_gray and not self.fading else []))

    def ser(self) -> Formula:
        size = self.family.size
        if self._is_psk:
            sector = tails.make_tail_sum(sp.S.Zero, {sp.pi / M: sp.S.One}, self._parts, LEVEL_SCALE)
            return self._finalize(psk.build_error_rate(SER, sector, self._snr, self.fading))
        # Each of the N − 1 thresholds has a nearest point on either side.
        weight = sp.Mul(2, 1 - 1 / size, evaluate=False)
        axis = tails.make_tail_sum(sp.S.Zero, {sp.S.One: weight}, self._parts, LEVEL_SCALE)
        rate = error_rates.combine_sers([axis] * self.family.axes, self.fading)
        return self._restrict_orders(rate, None, "any integer") if self.family.kind == "pam" else self._finalize(rate)

    def asymptote(self) -> Formula:
        if self.fading and self._is_psk:
            sectors = self._build_tail_sum()
            return self._finalize(asymptotes.build_from_sectors(sectors, sp.pi / M, self._snr, self.fading))
        if self.fading:
            errors = self._build_tail_sum()
            parts = [part._replace(pinned=part.pinned and part.name != c) for part in errors.parts]
            return self._finalize(asymptotes.build_from_tails([errors._replace(parts=parts)], [sp.S.One], self.fading))
        weight = sp.Mul(*self._unit_weight.as_ordered_factors(), self._count_thresholds())
        if not self._is_psk:
            return self._finalize(asymptotes.make_asymptote(weight * Q(Substitution(self._parts)(a)), self._parts))
        neighbours = pin_part(sp.Symbol("N_e"), sp.Min(2, M - 1), "the number of nearest neighbours")
        tail = Q(sp.sqrt(2 * self._snr) * sp.sin(sp.pi / M))
        return self._finalize(asymptotes.make_asymptote(neighbours.name * weight * tail, [*self._parts, neighbours]))

    def _count_thresholds(self) -> sp.Expr:
        """Count the thresholds of the selected bits, which is the weight of the nearest tail."""
        first = sp.S.Zero if self.bit is None else self._axis_bit
        total, last = self._weight(first, sp.S.Zero, self._run_length(first)), sp.Dummy(positive=True, integer=True)
        if self.bit is None:
            total += sp.summation(self._weight(j, sp.S.Zero, self.family.runs(j)[1]), (j, 1, last - 1))
        return sp.expand(total).subs(2**last, self.family.size).subs(last, self.family.bits)
