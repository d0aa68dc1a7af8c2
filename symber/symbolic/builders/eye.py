"""The slicer of a measured eye: its thresholds in closed form, and its BER as a sum of tails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from symber.model.exact_values import parse_entries, require_real
from symber.model.labeling import Labeling
from symber.symbolic.builders.error_rates import EXACT
from symber.symbolic.formula.indexed import Sum, i, j, k, make_name, make_table
from symber.symbolic.formula.parts import (
    Formula,
    FormulaPart,
    FormulaRow,
    Substitution,
    define,
    make_formula,
    map_result,
    pin_part,
)
from symber.symbolic.symbols import Q

# Up to this many levels, the Hamming distances between their labels are tabulated.
_MAX_TABULATED_LEVELS = 8


def _to_rationals(values: Sequence[float]) -> list[sp.Rational]:
    return list(map(sp.Rational, require_real(parse_entries(values, "an eye"), "an eye").rationalize().values))


def _tabulate(values: Sequence[sp.Expr]) -> sp.Basic:
    return make_table([i], {(index,): value for index, value in enumerate(values, 1)})


def _mu(index: Any) -> sp.Expr:
    return make_name("mu", index)


def _sigma(index: Any) -> sp.Expr:
    return make_name("sigma", index)


@dataclass(frozen=True)
class EyeBuilder:
    """The formulas of an eye. The levels are numbered from 1, in ascending order."""

    levels: tuple[float, ...]
    sigma: tuple[float, ...]
    priors: tuple[float, ...]
    labeling: Labeling

    @cached_property
    def _symbols(self) -> tuple[list[sp.Symbol], list[sp.Symbol]]:
        numbers = range(1, len(self.levels) + 1)
        means = [sp.Symbol(f"mu{n}", real=True) for n in numbers]
        return means, [sp.Symbol(f"sigma{n}", positive=True) for n in numbers]

    @property
    def parameters(self) -> dict[sp.Symbol, sp.Rational]:
        symbols = [*self._symbols[0], *self._symbols[1]]
        return dict(zip(symbols, [*_to_rationals(self.levels), *_to_rationals(self.sigma)], strict=True))

    def _define_levels(self, means: Sequence[sp.Expr], sigmas: Sequence[sp.Expr]) -> list[FormulaPart]:
        return [
            pin_part(_mu(i), _tabulate(means), "the mean[s] of a level"),
            pin_part(_sigma(i), _tabulate(sigmas), "the standard deviation[s] of its noise"),
        ]

    def _prior(self, index: Any) -> sp.Expr:
        return sp.Rational(1, len(self.levels)) if len(set(self.priors)) == 1 else make_name("p", index)

    @cached_property
    def _parts(self) -> list[FormulaPart]:
        """The parts of the threshold, in a form that does not cancel as the two standard deviations become equal."""
        low, high, distance, kappa = _sigma(k), _sigma(k + 1), make_name("D", k), make_name("kappa", k)
        root = sp.sqrt(distance**2 + kappa * (high**2 - low**2))
        threshold = _mu(k) + low * (distance**2 + kappa * high**2) / (low * distance + high * root)
        return [
            *self._define_levels(_to_rationals(self.levels), _to_rationals(self.sigma)),
            pin_part(make_name("p", i), _tabulate(_to_rationals(self.priors)), "the prior[s] of a level"),
            pin_part(distance, _mu(k + 1) - _mu(k)),
            pin_part(kappa, 2 * sp.log(self._prior(k) * high / (self._prior(k + 1) * low))),
            pin_part(
                make_name("theta", k), threshold, "the value[s] at which two neighbouring levels are equally probable"
            ),
        ]

    def _build_ber(self) -> Formula:
        """Build the BER. Each crossed threshold adds the bit errors of the next region, minus those of the last."""
        M, columns, hamming = len(self.levels), [p.bits for p in self.labeling.patterns], make_name("h", i, k)
        indices, meaning = range(1, M + 1), "the number[s] of bits in which two labels differ"
        if M <= _MAX_TABULATED_LEVELS:
            counts = {(a, b): sum(bits[a - 1] != bits[b - 1] for bits in columns) for a in indices for b in indices}
            parts = [pin_part(hamming, make_table([i, k], counts), meaning)]
        else:
            bit, rows = make_name("b", j, i), {(n, a): bits[a - 1] for n, bits in enumerate(columns) for a in indices}
            parts = [
                pin_part(bit, make_table([j, i], rows), "bit $j$ of the label of level $i$"),
                pin_part(hamming, Sum(sp.Abs(bit - bit.subs(i, k)), (j, 0, len(columns) - 1)), meaning),
            ]
        step, above = hamming.subs(k, k + 1) - hamming, (make_name("theta", k) - _mu(i)) / _sigma(i)
        upwards, downwards = make_name("U", i), make_name("V", i)
        below = (_mu(i) - make_name("theta", k)) / _sigma(i)
        loss_meaning = "the mean number[s] of bits that level $i$ loses upwards and downwards"
        parts += [
            pin_part(upwards, Sum(step * Q(above), (k, i, M - 1)), loss_meaning),
            pin_part(downwards, Sum(-step * Q(below), (k, 1, i - 1)), loss_meaning),
        ]
        constant, prior = self._prior(i).as_independent(i, as_Add=False)
        total = constant / len(columns) * Sum(prior * (upwards + downwards), (i, 1, M))
        if M == 2:
            # Each level has one tail, which causes one bit error.
            total = self._prior(1) * Q(above.subs({i: 1, k: 1})) + self._prior(2) * Q(below.subs({i: 2, k: 1}))
        return make_formula(EXACT, total, [define(EXACT, None, "the BER of the slicer"), *self._parts, *parts])

    def formula(self, quantity: str, exact: bool = True) -> Formula:
        """Build the formula of ``quantity``. Its flat result keeps the means and standard deviations as symbols."""
        if quantity == "ber":
            formula = self._build_ber()
        else:
            result = {n: make_name("theta", n) for n in range(1, len(self.levels))}
            *others, threshold = self._parts
            row = FormulaRow(make_name("theta", k), threshold.value.expr)
            formula = Formula([row], result, [*others, threshold])
        substitution = Substitution([*formula.parts, *self._define_levels(*self._symbols)])
        return replace(formula, flat=lambda: map_result(substitution, formula.result))
