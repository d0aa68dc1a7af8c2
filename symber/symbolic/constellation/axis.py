"""One axis of a modulation in SymPy: its points, its scale, and the SNR in terms of γ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import sympy as sp

from symber.model.axis import Axis
from symber.model.modulation import Modulation, get_separable_geometry
from symber.model.pattern import Pattern
from symber.numeric.line.envelope import build_envelopes
from symber.symbolic.constellation.lattice import Lattice, Z, d, find_lattice, nu
from symber.symbolic.constellation.points import SymbolicPoints, s
from symber.symbolic.formula.indexed import Sum, i, j
from symber.symbolic.formula.parts import FormulaPart, Substitution, define, pin_part
from symber.symbolic.functions.elementary import Log2, XLogX, wrap_constant
from symber.symbolic.symbols import A, gamma

E, H, code_rate = sp.symbols("E H R_c", positive=True)
#: d in units of the standard deviation of the noise.
a = sp.Symbol("a", positive=True)

# An energy with a larger numerator or denominator gets its own symbol.
_MAX_PLAIN_ENERGY = 10**5, 4
# Up to this denominator, priors are printed as fractions, and so is the energy that they give integer levels.
_MAX_PLAIN_DENOMINATOR = 10**4
#: With free priors, each threshold is a minimum of maxima over all pairs of points.
MAX_FREE_PRIORS = 16
# Up to this many points, a sum over them is unrolled.
_MAX_UNROLLED_POINTS = 2
_MAX_EXACT_INTEGER = 2**53

#: For each bit of a symbol, the index of its axis and its column on that axis.
BitOrder = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class SnrDefinition:
    """The definition of γ: Es/N0, or Eb/N0 at a code rate."""

    snr_type: str = "esn0"
    code_rate: Fraction = Fraction(1)

    def esn0(self, entropy: sp.Expr) -> sp.Expr:
        return gamma if self.snr_type == "esn0" else entropy * (code_rate if self.code_rate != 1 else 1) * gamma

    def define_symbol(self, noun: str = "SNR") -> FormulaPart:
        bit_unit = "bit" if self.code_rate == 1 else "information bit"
        letter, unit = ("s", "symbol") if self.snr_type == "esn0" else ("b", bit_unit)
        return define(gamma, None, rf"$@ = E_\mathrm{{{letter}}}/N_0$ is the {noun} per {unit}")

    @property
    def parts(self) -> list[FormulaPart]:
        return [self.define_symbol(), pin_part(code_rate, sp.Rational(self.code_rate), "the code rate")]


@dataclass(frozen=True)
class SymbolicAxis:
    """One axis of a modulation, in symbols. At unit energy, a point lies at its level times d."""

    numeric: Axis
    measure: SnrDefinition = SnrDefinition()
    free: tuple[str, ...] = ()
    #: Whether the other axis is the same. If it differs, ``side`` is "I" or "Q".
    is_square: bool = False
    side: str = ""
    other: "SymbolicAxis | None" = None
    #: Whether Maxwell–Boltzmann priors are written in ν, even if they are short fractions.
    uses_nu: bool = False

    @property
    def is_free(self) -> bool:
        return "points" in self.free or "priors" in self.free

    @cached_property
    def lattice(self) -> Lattice | None:
        return None if self.is_free else find_lattice(self.numeric)

    @property
    def has_polynomials(self) -> bool:
        """Whether the points lie 2d apart, which makes the equation of a threshold a polynomial."""
        return self.numeric.is_lattice and self.points.is_equally_spaced

    @property
    def priors_in_polynomials(self) -> tuple[sp.Expr, ...] | None:
        """The factor of each point's term. Equal priors need none, and Maxwell–Boltzmann priors are part of A."""
        if self.lattice:
            return None
        return tuple(self._make_symbols("p", positive=True) if "priors" in self.free else self._values[1])

    @property
    def M(self) -> int:
        return self.numeric.M

    @property
    def columns(self) -> tuple[Pattern, ...]:
        return self.numeric.columns

    @property
    def bits(self) -> range:
        return range(len(self.columns))

    def bit(self, index: sp.Expr | int = j) -> tuple[sp.Expr | int, ...]:
        """Return the subscript for the bit ``index``. A single pattern has none."""
        return (index,) if len(self.columns) > 1 else ()

    @cached_property
    def _values(self) -> tuple[list[sp.Rational], list[sp.Rational]]:
        """The numeric levels and priors. Equally spaced levels are 2 apart, unless the axis has free parameters."""
        axis = self.numeric.rationalized
        unit = 1 if axis.is_lattice and not self.is_free else axis.unit
        return [sp.Rational((x + axis.offset) * unit) for x in axis.positions], list(map(sp.Rational, axis.priors))

    def _make_symbols(self, letter: str, **assumptions: bool) -> list[sp.Symbol]:
        """Make a symbol for each point. Two points are numbered by their bits."""
        numbers = self.columns[0].bits if self.M == 2 else range(1, self.M + 1)
        prefix = f"{letter}_{self.side}" if self.side else letter
        return [sp.Symbol(f"{prefix}{n}", **assumptions) for n in numbers]

    @cached_property
    def parameters(self) -> dict[sp.Symbol, sp.Rational]:
        """The free symbols, with their values in the modulation."""
        levels, priors = self._values
        if self.is_free and not (all(priors) and len(set(levels)) == len(levels)):
            raise ValueError("free points or priors require that the points all differ and have nonzero priors")
        if "priors" in self.free and len(levels) > MAX_FREE_PRIORS:
            raise ValueError(f"free priors are limited to {MAX_FREE_PRIORS} points on an axis, got {len(levels)}")
        values = dict(zip(self._make_symbols("s", real=True), levels, strict=True)) if "points" in self.free else {}
        if "priors" in self.free:
            values.update(zip(self._make_symbols("p", positive=True), priors, strict=True))
        return values

    @cached_property
    def points(self) -> SymbolicPoints:
        levels, priors = self._values
        shaping = self.lattice.shaping if self.lattice else sp.S.Zero
        if shaping and (self.uses_nu or max(prior.q for prior in priors) > _MAX_PLAIN_DENOMINATOR):
            shaping, priors = nu, [sp.exp(-nu * (level - self.centre) ** 2) / Z for level in levels]
        elif "priors" in self.free or (len(priors) == 2 and priors[0] != priors[1]):
            priors = [prior / Z if "priors" in self.free else prior for prior in self._make_symbols("p", positive=True)]
        if "points" in self.free:
            levels = self._make_symbols("s", real=True)
        visible_sets = [[index + 1 for index in visible] for visible in build_envelopes(self.numeric)[0].visible]
        return SymbolicPoints(levels, priors, None if self.is_free else visible_sets, shaping)

    @property
    def centre(self) -> sp.Expr:
        return (self._values[0][0] + self._values[0][-1]) / 2

    @property
    def implicit_arguments(self) -> tuple[sp.Expr, list[sp.Expr], list[sp.Expr]]:
        """An origin, the levels relative to it, and the unnormalised priors, for the implicit functions.

        Symmetric levels and integer priors keep their symmetry and their balance when they are rounded to floats.
        """
        origin, priors = sp.S.Zero if "points" in self.free else self.centre, self.points.priors
        scale = Z if priors[0].has(Z) else sp.ilcm(*(prior.q for prior in self._values[1]))
        scale = scale if scale == Z or scale < _MAX_EXACT_INTEGER else 1
        return origin, [level - origin for level in self.points.levels], [scale * prior for prior in priors]

    @property
    def is_shaped(self) -> bool:
        """Whether the priors are Maxwell–Boltzmann, with ν > 0."""
        return bool(self.points.shaping)

    @property
    def has_two_points(self) -> bool:
        """Whether exactly two points are sent and decided for, which makes the two demodulators equal."""
        return sum(prior != 0 for prior in self.points.priors) == 2 == len(self.points.deciding)

    def _sum_points(self, term: sp.Expr) -> sp.Expr:
        """Return the sum over the points i."""
        constant, rest = term.as_independent(i, as_Add=False)
        total = constant * Sum(rest, (i, 1, self.M))
        return Substitution(self.points.parts)(total) if self.M <= _MAX_UNROLLED_POINTS else total

    @cached_property
    def _point_parts(self) -> list[FormulaPart]:
        """The parameters, the points and their priors."""
        points, axis_text = self.points, f" on the {self.side} axis" if self.side else ""
        lattice = self.lattice if points.uses_nu else None
        parts = [pin_part(nu, lattice.shaping, "the shaping parameter[s]")] if lattice else []
        order = "of a zero and of a one" if len(points.levels) == 2 else "from left to right"
        kind = "weights" if "priors" in self.free else "priors"
        groups = [("s", "levels", self._values[0], {"real": True})] if "points" in self.free else []
        if points.priors[0].has(sp.Symbol) and not self.points.uses_nu:
            groups.append(("p", kind, self._values[1], {"positive": True}))
        for letter, noun, values, assumptions in groups:
            pairs = zip(self._make_symbols(letter, **assumptions), values, strict=True)
            for symbol, value in sorted(pairs, key=lambda pair: (len(pair[0].name), pair[0].name)):
                value = None if symbol in self.parameters else value
                part = pin_part(symbol, value, f"the {noun}{axis_text} {order}")
                parts.append(part._replace(may_vanish=letter == "p" and value is None))
        total = pin_part(Z, self._sum_points(points.weight(i)), "the normalising constant[s]")
        return [*parts, *points.parts, *([total] if points.priors[0].has(Z) else [])]

    def _sum_axes(self, term: sp.Expr, other_term: sp.Expr) -> sp.Expr:
        total = (1 + self.is_square) * self._sum_points(term)
        if self.other is None:
            return total
        other_total = self.other._sum_points(other_term)
        return Substitution(self._point_parts)(total) + Substitution(self.other._point_parts)(other_total)

    @cached_property
    def _energy(self) -> sp.Expr:
        """The mean energy of a symbol before scaling by d."""
        if self.is_free:
            return self._sum_axes(*(axis.points.prior(i) * s(i) ** 2 for axis in (self, self.other or self)))
        factor = sp.Rational(self.numeric.rationalized.energy_factor)
        if self.points.uses_nu:
            return factor * self._sum_points(self.points.prior(i) * s(i) ** 2)
        return factor * sp.Add(*(prior * level**2 for level, prior in zip(*self._values, strict=True)))

    def _sum_entropy(self, term: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        return -self._sum_axes(*(term(axis.points.prior(i)) for axis in (self, self.other or self))) / sp.log(2)

    @cached_property
    def _entropy(self) -> sp.Expr:
        """The entropy of a symbol, in bits."""
        if "priors" in self.free or (self.points.uses_nu and self.other is None):
            return self._sum_entropy(lambda prior: prior * sp.log(prior))
        all_axes = [self, *([self] if self.is_square else []), *filter(None, [self.other])]
        values = [Substitution(axis._point_parts)(p) for axis in all_axes for p in axis.points.priors if p != 0]
        return sp.Add(*(prior * sp.log(wrap_constant(1 / prior), 2) for prior in values))

    @property
    def snr(self) -> sp.Expr:
        """Es/N0 as an expression in γ."""
        if self.measure.snr_type == "esn0":
            return gamma
        return self.measure.esn0(self._entropy if self._entropy.is_Rational else H)

    def convert_snr(self, expression: sp.Expr) -> sp.Expr:
        """Convert an expression in γ = Es/N0 to the SNR type of this axis."""
        return expression.xreplace({gamma: self.snr})

    @cached_property
    def parts(self) -> list[FormulaPart]:
        """Every constant that a formula of this axis may need."""
        other_free = [p for p in self.other._point_parts if p.name in self.other.parameters] if self.other else []
        parts = [*self.measure.parts, *other_free, *self._point_parts]
        if self.snr.has(H):
            entropy = self._entropy
            printed = entropy.evalf(17) if entropy.is_number and not entropy.has(sp.Sum) else entropy
            if self.other is None and len(set(self.points.priors)) == 1:
                printed = Log2(self.M**2 if self.is_square else self.M, evaluate=False)
            stable = self._sum_entropy(XLogX) if "priors" in self.free else entropy
            parts.append(pin_part(H, printed, "the entropy of a symbol in bits", stable=stable))
        energy, (top, bottom) = self._energy, _MAX_PLAIN_ENERGY
        bottom = _MAX_PLAIN_DENOMINATOR if all(level.is_Integer for level in self.points.levels) else bottom
        is_plain = energy.is_Rational and energy.p <= top and energy.q <= bottom
        return [
            *parts,
            define(E, energy, "the mean energy of a symbol before scaling", pinned=not is_plain),
            define(d, 1 / sp.sqrt(energy if is_plain else E), "the scale[s] that [gives|give] the points unit energy"),
            define(a, d * sp.sqrt(2 * self.snr)),
            pin_part(A, sp.exp(-8 * self.snr * d**2 - 8 * self.points.shaping)),
        ]

    @property
    def bit_phrase(self) -> str:
        """The phrase that explains the subscript j of a name, if it has one."""
        if not self.bit():
            return ""
        return " of bit $j$ of an axis" if self.is_square or self.side else " of bit $j$"

    @property
    def parts_at_unit_energy(self) -> list[FormulaPart]:
        """The parts for a formula in y or β, where d is not inlined even if it is used only once."""
        return [part._replace(pinned=True) if part.name == d and self.M > 2 else part for part in self.parts]

    @cached_property
    def flat(self) -> Substitution:
        """The substitution that inlines the parts of this axis."""
        return Substitution(self.parts)

    @property
    def constants(self) -> dict[sp.Symbol, sp.Expr]:
        """The constants of a lattice in the paper's notation, each in terms of earlier ones."""
        axis = replace(self, uses_nu=True)
        names = [*([nu, Z] if axis.is_shaped else []), d, *([H] if axis.snr.has(H) else []), A]
        parts, expand = {part.name: part for part in axis.parts}, Substitution(axis.parts, keep=names)
        return {name: expand(parts[name].stable or parts[name].value) for name in names}


def are_identical(axes: Sequence[SymbolicAxis]) -> bool:
    """Return whether one axis represents all, as in PAM and square QAM."""
    return axes[0] is axes[-1]


def build_axes(modulation: Modulation, measure: SnrDefinition, free: tuple[str, ...]) -> list[SymbolicAxis]:
    """Return one axis, the same axis twice for square QAM, or two different axes."""
    separable = get_separable_geometry(modulation, "this formula")
    distinct = [SymbolicAxis(axis, measure, free, separable.is_square) for axis in separable.distinct_axes]
    if len(distinct) == 1:
        return distinct * len(separable.components)
    sides = [replace(axis, side=side) for axis, side in zip(distinct, "IQ", strict=True)]
    return [replace(axis, other=other) for axis, other in zip(sides, reversed(sides), strict=True)]
