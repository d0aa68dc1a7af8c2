"""Selection of the formula builder for each quantity of a modulation on a channel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from symber.model import quantities
from symber.model.errors import NoClosedForm
from symber.model.fading import Fading
from symber.model.geometry import SeparableGeometry
from symber.model.impairments import Impairments
from symber.model.modulation import Modulation, format_title, get_geometry
from symber.model.neighbours import find_nearest_neighbours
from symber.model.planar_geometry import PlanarGeometry
from symber.model.quantities import QUANTITIES
from symber.numeric.plane.planar import MAX_SNR, get_planar_solver
from symber.symbolic.builders import (
    asymptotes,
    error_rates,
    impaired,
    llr_densities,
    llrs,
    psk,
    threshold_formulas,
    thresholds,
)
from symber.symbolic.builders.any_order import AnyOrderBuilder
from symber.symbolic.builders.asymptotes import make_asymptote
from symber.symbolic.builders.description import describe_modulation
from symber.symbolic.builders.error_rates import EXACT, MAXLOG, SER
from symber.symbolic.channel import parameters
from symber.symbolic.channel.fading import SymbolicFading
from symber.symbolic.constellation.axis import BitOrder, SnrDefinition, SymbolicAxis, build_axes
from symber.symbolic.constellation.family import M, ModulationFamily, find_family
from symber.symbolic.constellation.impairments import SymbolicImpairments, sigma
from symber.symbolic.formula.parts import Formula, FormulaPart, Substitution, define
from symber.symbolic.symbols import Q, gamma


@dataclass(frozen=True)
class FormulaBuilder:
    modulation: Modulation
    measure: SnrDefinition
    fading: Fading | None
    free: tuple[str, ...]
    #: The index of the selected bit of a symbol, or None for all bits.
    bit: int | None = None
    #: None for an ideal receiver, unless an impairment is free.
    impairments: Impairments | None = None

    @cached_property
    def symbolic_impairments(self) -> SymbolicImpairments | None:
        return None if self.impairments is None else SymbolicImpairments(self.impairments, self.free)

    @property
    def is_planar(self) -> bool:
        return isinstance(get_geometry(self.modulation), PlanarGeometry)

    @cached_property
    def family(self) -> ModulationFamily | None:
        """The family of the modulation, if M is free."""
        return find_family(self.modulation) if "M" in self.free else None

    @property
    def _rate_builder(self) -> "FormulaBuilder | AnyOrderBuilder":
        return AnyOrderBuilder(self.family, self.measure, self.symbolic_fading, self.bit) if self.family else self

    @property
    def title(self) -> str:
        return self.family.title if self.family else format_title(self.modulation)

    @property
    def is_maxlog_exact(self) -> bool:
        """Whether the exact demodulator and max-log have the same regions at every SNR."""
        if self.family:
            return self.family.kind == "psk"
        if self.is_planar:
            return psk.is_maxlog_exact(self.modulation, self.bit)
        return not any(map(thresholds.find_moving_bits, self.axes))

    @property
    def order(self) -> BitOrder:
        layout = get_geometry(self.modulation).order
        return layout if self.bit is None else [(layout[self.bit][0], 0)]

    @cached_property
    def axes(self) -> list[SymbolicAxis]:
        if self.family:
            raise NoClosedForm("for a free M, only the error rates and their asymptote have formulas: give M a value")
        axes = build_axes(self.modulation, self.measure, self.free)
        if self.bit is None:
            return axes
        axis_index, column = get_geometry(self.modulation).order[self.bit]
        return [replace(axes[axis_index], numeric=axes[axis_index].numeric.select_column(column))]

    @property
    def symbolic_fading(self) -> SymbolicFading | None:
        return SymbolicFading(self.fading, self.free) if self.fading else None

    @property
    def parameters(self) -> dict[sp.Symbol, sp.Rational]:
        values = {M: sp.S(2**self.modulation.bits_per_symbol)} if self.family else {}
        values |= dict(pair for name, pair in parameters.get_parameters(self.fading).items() if name in self.free)
        values |= self.symbolic_impairments.parameters if self.symbolic_impairments else {}
        axes = self.axes if {"points", "priors"} & set(self.free) else []
        return values | {symbol: value for axis in axes for symbol, value in axis.parameters.items()}

    def axes_to_solve(self, quantity: str, exact: bool) -> list[SymbolicAxis]:
        """Return the axes whose exact thresholds appear in the formula of ``quantity``."""
        needs_thresholds = exact and QUANTITIES[quantity].has_thresholds and not (self.is_planar or self.family)
        return list(dict.fromkeys(self.axes)) if needs_thresholds else []

    @property
    def _features(self) -> list[str]:
        """The features that distinguish this link from an ideal, separable one without free parameters."""
        present = {
            quantities.BIT: self.bit is not None,
            quantities.FADING: self.fading,
            quantities.IMPAIRMENTS: self.symbolic_impairments,
            quantities.FREE_M: self.family,
            quantities.FREE_POINTS: {"points", "priors"} & set(self.free),
            quantities.PLANE: self.is_planar,
        }
        return [feature for feature, is_present in present.items() if is_present]

    def formula(self, quantity: str, exact: bool = True) -> Formula:
        """Build the formula of ``quantity``."""
        quantities.validate_features(quantity, self._features)
        formula = _BUILDERS[quantity](self, exact)
        return self.add_notation(formula) if QUANTITIES[quantity].is_averaged else formula

    def describe(self, with_labels: bool = True) -> str:
        """Describe the subject of a result, as in "for bit 1 of 16-QAM (shaped) with Gray labeling"."""
        return describe_modulation(self.modulation, self.family, self.bit, with_labels)

    def _define_rate_symbol(self, left: sp.Symbol) -> FormulaPart:
        """Return the part that explains the symbol of an error rate. The SER does not depend on the labels."""
        words = [error_rates.RATE_MEANINGS[left], self.describe(with_labels=left != SER)]
        words += [f"in {self.symbolic_fading.kind} fading"] if self.symbolic_fading else []
        return define(left, None, " ".join(words))

    def add_notation(self, error_rate: Formula) -> Formula:
        """Add the meaning of the left side. Under fading the SNR is a mean, and is displayed with a bar."""
        definitions = list(map(self._define_rate_symbol, error_rates.RATE_MEANINGS))
        if self.fading is None:
            return replace(error_rate, parts=[*definitions, *error_rate.parts])
        parts = [*definitions, *error_rate.parts, self.measure.define_symbol("mean SNR")]
        return replace(error_rate, parts=parts, display_symbols={gamma: sp.Symbol("gammabar", positive=True)})

    @property
    def _snr(self) -> sp.Expr:
        """Es/N0 for equiprobable points."""
        sent = math.prod(np.count_nonzero(source.priors) for source in get_geometry(self.modulation).alphabets)
        return self.measure.esn0(sp.log(sent, 2))

    def _build_psk(self, left: sp.Symbol, error_kind: str) -> Formula:
        sectors = psk.build_sector_sum(self.modulation, error_kind, self.bit, self.measure)
        return psk.build_error_rate(left, sectors, self._snr, self.symbolic_fading)

    def _build_impaired_ber(self, exact: bool, impairments: SymbolicImpairments) -> Formula:
        left, layout, fading = EXACT if exact else MAXLOG, get_geometry(self.modulation), self.symbolic_fading
        if isinstance(layout, PlanarGeometry):
            # This also rejects constellations other than PSK, and curved boundaries.
            sectors = psk.build_sector_sum(self.modulation, "exact" if exact else "maxlog", self.bit, self.measure)
            columns, snr = slice(None) if self.bit is None else slice(self.bit, self.bit + 1), self._snr
            if impairments.is_rotation_and_gain:
                formula = impaired.build_rotated_psk(left, sectors, snr, impairments)
            else:
                formula = impaired.build_displaced_psk(left, layout, columns, snr, self.measure.parts, impairments)
        else:
            axes = build_axes(self.modulation, self.measure, self.free)
            position = None if self.bit is None else layout.order[self.bit]
            formula, snr = impaired.build_separable(left, axes, exact, impairments, position), axes[0].snr
        if impairments.has(sigma):
            return impaired.average_phase_noise(formula, layout.peak_energy * snr, impairments)
        if fading and isinstance(layout, PlanarGeometry):
            return fading.average_formula(formula, 1 / float(Substitution(formula.parts)(snr / gamma)), [])
        return error_rates.average_over_fading(formula, axes, fading, exact) if fading else formula

    def ber(self, exact: bool) -> Formula:
        if self.symbolic_impairments:
            return self._build_impaired_ber(exact, self.symbolic_impairments)
        if self.is_planar:
            return self._build_psk(EXACT, "exact") if exact else self._build_psk(MAXLOG, "maxlog")
        return error_rates.build_ber(self.axes, exact, self.symbolic_fading)

    def ser(self) -> Formula:
        if self.is_planar:
            return self._build_psk(SER, "ser")
        return error_rates.build_ser(self.axes, self.symbolic_fading)

    def asymptote(self) -> Formula:
        layout, fading, parts = get_geometry(self.modulation), self.symbolic_fading, self.measure.parts
        if isinstance(layout, SeparableGeometry):
            sums, weights = error_rates.build_ber_sums(self.axes, exact=False)
            floor = sp.Add(*(fraction * errors.floor for fraction, errors in zip(weights, sums, strict=True)))
            if all(errors.is_fixed for errors in sums) and (floor or fading):
                if floor or not fading:
                    return make_asymptote(floor, [])
                return asymptotes.build_from_tails(sums, weights, fading)
        if {"points", "priors"} & set(self.free) or any(len(set(s.priors) - {0}) > 1 for s in layout.alphabets):
            raise NoClosedForm("the asymptote needs equal priors, and free points need fading: use maxlog_ber")
        nearest = find_nearest_neighbours(self.modulation, self.bit)
        weight, unit = sp.Rational(nearest.weight), asymptotes.nearest_unit(nearest)
        if isinstance(layout, PlanarGeometry) and not unit:
            # Coincident points cause an error floor.
            floors = get_planar_solver(layout).maxlog_error_rates(MAX_SNR)[:-1][
                slice(None) if self.bit is None else [self.bit]
            ]
            return make_asymptote(sp.nsimplify(floors.mean(), rational=True), [])
        if isinstance(layout, PlanarGeometry) and layout.find_psk_order() is not None:
            first = sp.pi / self.modulation.labeling.M
            if fading:
                sectors = psk.build_sector_sum(self.modulation, "maxlog", self.bit, self.measure)
                return asymptotes.build_from_sectors(sectors, first, self._snr, fading)
            return make_asymptote(weight * Q(sp.sqrt(2 * self._snr) * sp.sin(first, evaluate=False)), parts)
        if isinstance(layout, PlanarGeometry) and fading:
            weight = asymptotes.integrate_planar_weight(layout, self.bit, nearest, fading)
            return asymptotes.build_faded(unit * self._snr, weight, parts, fading)
        # A float stays under the root.
        return make_asymptote(weight * Q(sp.sqrt(2 * (unit * self._snr), evaluate=not unit.has(sp.Float))), parts)


_BUILDERS: dict[str, Callable[[FormulaBuilder, bool], Formula]] = {
    "ber": lambda results, exact: results._rate_builder.ber(exact),
    "ser": lambda results, _: results._rate_builder.ser(),
    "asymptote": lambda results, _: results._rate_builder.asymptote(),
    "thresholds": lambda results, exact: threshold_formulas.build_thresholds(results.axes, results.order, exact),
    "llr": lambda results, exact: llrs.build_llr(results.axes, results.order, exact),
    "llr-pdf": lambda results, _: llr_densities.build_llr_pdf(results.axes, results.order),
}
