"""The points of an axis as named parts: their levels s_i and their priors p_i, for i from 1."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from symber.symbolic.constellation.lattice import Z, nu
from symber.symbolic.formula.indexed import i, make_name, make_table
from symber.symbolic.formula.parts import FormulaPart, pin_part

#: The points that the max-log demodulator can decide for, in each SNR interval from the highest.
VisibleSets = Sequence[Sequence[int]]
#: The meanings of s_i and of p_i.
LEVEL_MEANING, PRIOR_MEANING = "the level[s] of a point", "the prior[s] of a point"


def s(index: sp.Expr | int) -> sp.Expr:
    return make_name("s", index)


def p(index: sp.Expr | int) -> sp.Expr:
    return make_name("p", index)


class SymbolicPoints(NamedTuple):
    """The points of an axis from left to right. Levels and priors are numbers, or expressions in parts of the axis."""

    levels: Sequence[sp.Expr]
    priors: Sequence[sp.Expr]
    #: None if they depend on the values of free symbols.
    visible_sets: VisibleSets | None
    #: The ν of Maxwell–Boltzmann priors, as that symbol or as a number.
    shaping: sp.Expr = sp.S.Zero

    @property
    def uses_nu(self) -> bool:
        """Whether the priors are written as exp(−ν s²) / Z."""
        return bool(self.shaping == nu)

    @property
    def indices(self) -> range:
        return range(1, len(self.levels) + 1)

    @property
    def deciding(self) -> Sequence[int]:
        """The points that can be decided for: the most probable one at each position."""
        return self.indices if self.visible_sets is None else self.visible_sets[0]

    @property
    def is_equiprobable(self) -> bool:
        """Whether all points that can be decided for have one prior."""
        return len({self.priors[index - 1] for index in self.deciding}) == 1

    @property
    def is_equally_spaced(self) -> bool:
        return all(level - self.levels[0] == 2 * position for position, level in enumerate(self.levels))

    def drop_undecided(self) -> "SymbolicPoints":
        """Drop the points that are never decided for, and renumber the others."""
        renumbered = {index: position for position, index in enumerate(self.deciding, 1)}
        visible_sets = self.visible_sets and [[renumbered[index] for index in visible] for visible in self.visible_sets]
        levels, priors = ([column[index - 1] for index in renumbered] for column in (self.levels, self.priors))
        return SymbolicPoints(levels, priors, visible_sets, self.shaping)

    def level(self, index: sp.Expr) -> sp.Expr:
        """Return the level as a formula in the index, where there is one."""
        return self.levels[0] + 2 * (index - 1) if self.is_equally_spaced else s(index)

    @property
    def _is_scaled(self) -> bool:
        """Whether the p_i are free symbols, which need not sum to one."""
        return not self.uses_nu and self.priors[0].has(Z)

    def prior(self, index: sp.Expr | int) -> sp.Expr:
        if isinstance(index, int) or len(set(self.priors)) == 1:
            return self.priors[index - 1 if isinstance(index, int) else 0]
        return p(index) / Z if self._is_scaled else p(index)

    def weight(self, index: sp.Expr) -> sp.Expr:
        """Return the unnormalised prior."""
        return sp.exp(self.log_weight(index))

    def log_weight(self, index: sp.Expr) -> sp.Expr:
        if self.uses_nu:
            return -nu * (s(index) - (self.levels[0] + self.levels[-1]) / 2) ** 2
        return sp.S.Zero if len(set(self.priors) - {0}) == 1 else sp.log(p(index))

    def log_prior(self, index: int) -> sp.Expr:
        """Return the logarithm of one prior, scaled so that the smallest nonzero numeric prior is 1."""
        if self.uses_nu:
            return self.log_weight(i).xreplace({s(i): self.levels[index - 1]})
        smallest = Z**-1 if self._is_scaled else min(prior for prior in self.priors if prior != 0)
        return sp.log(self.priors[index - 1] / smallest)

    @property
    def parts(self) -> list[FormulaPart]:
        def tabulate(values: Sequence[sp.Expr]) -> sp.Basic:
            return make_table([i], {(index,): value for index, value in zip(self.indices, values, strict=True)})

        weights = [Z * prior for prior in self.priors] if self._is_scaled else self.priors
        meaning = "" if self._is_scaled else PRIOR_MEANING
        levels = self.level(i) if self.is_equally_spaced else tabulate(self.levels)
        priors = self.weight(i) / Z if self.uses_nu else tabulate(weights)
        return [pin_part(s(i), levels, LEVEL_MEANING), pin_part(p(i), priors, meaning)]
