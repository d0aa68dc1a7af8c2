"""The BER and the SER of one or two axes, on any channel.

References:
    M. K. Simon and M.-S. Alouini, Digital Communication over Fading Channels, 2nd ed., Wiley, 2005.
"""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from symber.numeric.line.envelope import build_envelopes
from symber.symbolic.builders import tails
from symber.symbolic.builders.tails import TailSum
from symber.symbolic.builders.thresholds import LEVEL_SCALE
from symber.symbolic.channel.fading import SymbolicFading, mean_product, mean_tail
from symber.symbolic.constellation.axis import SymbolicAxis, are_identical
from symber.symbolic.constellation.lattice import d
from symber.symbolic.formula import axis_pairs
from symber.symbolic.formula.indexed import add_subscripts, k, n
from symber.symbolic.formula.parts import Formula, FormulaPart, define, make_formula, pin_part
from symber.symbolic.roots.implicit import ExactBer, make_signature
from symber.symbolic.roots.merges import find_axis_merges
from symber.symbolic.roots.solvability import has_stable_form
from symber.symbolic.symbols import Q, gamma

EXACT, MAXLOG, SER = sp.symbols("P_b Ptilde_b P_s")
#: The meanings of these three symbols.
RATE_MEANINGS = {EXACT: "the BER", MAXLOG: "the max-log BER", SER: "the SER"}
#: The mean SNR of the level 1.
c = sp.Symbol("c", positive=True)
_MAX_SER_TERMS = 7


def _sum_awgn(errors: TailSum) -> sp.Expr:
    return errors.floor + errors.total(lambda distance: Q(distance * errors.scale.factor), k)


def _sum_faded(errors: TailSum) -> sp.Expr:
    return errors.floor + errors.total(lambda distance: mean_tail(distance**2 * c), k)


def _add_level_snr(axis: SymbolicAxis, errors: TailSum) -> TailSum:
    return errors._replace(parts=[*errors.parts, define(c, d**2 * axis.snr)])


def merge_parts(sums: list[TailSum]) -> tuple[list[FormulaPart], list[Callable[[sp.Expr], sp.Expr]]]:
    """Return the parts of all axes, and for each axis a function that renames its expressions to match them."""
    if sums[0] is sums[-1]:
        return sums[0].parts, [lambda node: node] * len(sums)
    return axis_pairs.merge_axis_parts([errors.parts for errors in sums])


def average_over_fading(gaussian: Formula, axes: list[SymbolicAxis], fading: SymbolicFading, exact: bool) -> Formula:
    """Average an error rate over the fading by an integral. It has kinks where thresholds merge or points hide."""
    fixed_axes = [replace(axis, free=(), other=axis.other and replace(axis.other, free=())) for axis in axes]
    esn0 = float(fixed_axes[0].flat(fixed_axes[0].snr / gamma))
    kinks, peak = set[float](), len(axes) * max(float(abs(axis.numeric.alphabet.points).max()) ** 2 for axis in axes)
    for axis in (axis for axis in axes if not axis.is_free):
        hiding = (g * float(axis.numeric.energy) / esn0 for g in build_envelopes(axis.numeric)[0].hiding_gains)
        kinks.update((10 ** (m.snr_db / 10) for m in find_axis_merges(axis)) if exact and axis.lattice else hiding)
    return fading.average_formula(gaussian, 1 / (esn0 * peak), sorted(kinks))


def build_ber_sums(axes: list[SymbolicAxis], exact: bool) -> tuple[list[TailSum], list[sp.Rational]]:
    """Return the BER of each distinct axis and its fraction of the bits. Common fixed thresholds form one sum."""
    if are_identical(axes):
        return [_add_level_snr(axes[0], tails.build_ber_sum(axes[0], exact))], [sp.S.One]
    sums = [_add_level_snr(axis, tails.build_ber_sum(axis, exact)) for axis in axes]
    weights = [sp.Rational(len(axis.columns), sum(len(axis.columns) for axis in axes)) for axis in axes]
    are_plain = all(errors.is_fixed and errors.tails for errors in sums) and not any(axis.is_shaped for axis in axes)
    if not are_plain or axes[0].is_free or axes[0].flat(d) != axes[1].flat(d):
        return sums, weights
    pairs = list(zip(weights, sums, strict=True))
    terms = tails.collect_tails((x, weight * w) for weight, errors in pairs for x, w in (errors.tails or {}).items())
    floor = sp.Add(*(weight * errors.floor for weight, errors in pairs))
    return [_add_level_snr(axes[0], tails.make_tail_sum(floor, terms, axes[0].parts, LEVEL_SCALE))], [sp.S.One]


def _name_axis_rates(left: sp.Symbol, rates: list[sp.Expr], quantity: str) -> tuple[list[sp.Symbol], list[FormulaPart]]:
    """Return the symbols of the error rates of two axes, and their definitions."""
    names = [sp.Symbol(add_subscripts(left.name, [side])) for side in "IQ"]
    meaning = f"the {quantity}[s] of the axes"
    return names, [pin_part(name, rate, meaning) for name, rate in zip(names, rates, strict=True)]


def build_ber(axes: list[SymbolicAxis], exact: bool, fading: SymbolicFading | None) -> Formula:
    (sums, weights), left = build_ber_sums(axes, exact), EXACT if exact else MAXLOG
    if all(errors.is_fixed for errors in sums):
        return combine_bers(left, sums, weights, fading)
    gaussian = combine_bers(left, sums, weights, None)
    if exact and not all(has_stable_form(axis, bit) for axis in axes for bit in axis.bits):
        gaussian = replace(gaussian, flat=lambda: _build_implicit_ber(axes))
    return average_over_fading(gaussian, axes, fading, exact) if fading else gaussian


def _build_implicit_ber(axes: list[SymbolicAxis]) -> sp.Expr:
    """Return the mean of one implicit function for each bit. Their tails would be about M² terms."""
    terms = []
    for axis in axes:
        levels, priors = (list(map(axis.flat, values)) for values in axis.implicit_arguments[1:])
        gain = axis.flat(d**2 * axis.snr)
        terms += [ExactBer(make_signature(p), gain, *levels, *priors) / sp.Add(*priors) for p in axis.columns]
    return sp.Add(*terms) / len(terms)


def combine_bers(
    left: sp.Symbol, sums: list[TailSum], weights: list[sp.Expr], fading: SymbolicFading | None
) -> Formula:
    """Return the weighted mean of the BERs of the axes. Under fading, their thresholds must be fixed."""
    parts, renames = merge_parts(sums)
    sum_tails = _sum_faded if fading else _sum_awgn
    rates = [rename(sum_tails(errors)) for rename, errors in zip(renames, sums, strict=True)]
    remarks = []
    if len(rates) > 1:
        rates, rate_parts = _name_axis_rates(left, rates, "BER")
        parts, remarks = [*parts, *rate_parts], [axis_pairs.AXIS_REMARK]
    if fading:
        parts, remarks = [*parts, *fading.parts, *fading.tail_parts], [*remarks, fading.remark]
    total = sp.Add(*(weight * rate for weight, rate in zip(weights, rates, strict=True)))
    return make_formula(left, total, parts, remarks=remarks)


def build_ser(axes: list[SymbolicAxis], fading: SymbolicFading | None) -> Formula:
    # The mean of a product has a term for each pair of distances.
    max_terms = 1 if fading and len(axes) == 2 else _MAX_SER_TERMS
    distinct = {axis: _add_level_snr(axis, tails.build_ser_sum(axis, max_terms)) for axis in dict.fromkeys(axes)}
    sums = [distinct[axis] for axis in axes]
    if fading is None or all(errors.is_fixed for errors in sums):
        return combine_sers(sums, fading)
    return average_over_fading(combine_sers(sums, None), axes, fading, exact=False)


def combine_sers(sums: list[TailSum], fading: SymbolicFading | None) -> Formula:
    """Return the probability of an error on either axis. The axes share their gain, so their product has one mean."""
    (parts, renames), is_square = merge_parts(sums), sums[0] is sums[-1]
    if fading:
        total, products = _sum_faded(sums[0]), []
        if len(sums) == 2:
            pairs = zip(renames, sums, strict=True)
            is_single = len({rename(x**2 * c) for rename, errors in pairs for x in errors.tails or (1, 2)}) == 1
            total, products = _sum_faded_ser(sums, renames, is_single), fading.product_parts(is_single)
        # Next to the mean of a product, the mean of a tail is not inlined.
        means = [part._replace(pinned=part.pinned or bool(products and part.meaning)) for part in fading.tail_parts]
        return make_formula(SER, total, [*parts, *fading.parts, *means, *products], remarks=[fading.remark])
    rates = [rename(_sum_awgn(errors)) for rename, errors in zip(renames, sums, strict=True)]
    is_one_tail = sums[0].tails and not rates[0].is_Add
    if not is_square:
        rates, rate_parts = _name_axis_rates(SER, rates, "SER")
        parts = [*parts, *rate_parts]
    elif len(sums) == 2 and not is_one_tail:
        parts = [*parts, define(sp.Symbol("P_a"), rates[0], "the SER of one axis")]
        rates = [parts[-1].name] * 2
    total = rates[0] if len(rates) == 1 else rates[0] + rates[1] - rates[0] * rates[1]
    return make_formula(SER, total, parts, remarks=[] if is_square else [axis_pairs.AXIS_REMARK])


def _sum_faded_ser(sums: list[TailSum], renames: list[Callable[[sp.Expr], sp.Expr]], is_single: bool) -> sp.Expr:
    """Return the mean of P_I + P_Q − P_I P_Q, where each is a floor and a sum of tails."""

    def sum_tails(side: int, function: Callable[[sp.Expr], sp.Expr], index: sp.Symbol) -> sp.Expr:
        # The function may contain names of the other axis, which are already renamed.
        return renames[side](sums[side].total(lambda distance: function(renames[side](distance**2 * c)), index))

    product = sum_tails(0, lambda u: sum_tails(1, lambda v: mean_product(u, None if is_single else v), n), k)
    floors = [errors.floor for errors in sums]
    single = [(1 - floors[1 - side]) * sum_tails(side, mean_tail, k) for side in (0, 1)]
    return floors[0] + floors[1] - floors[0] * floors[1] + sp.Add(*single) - product
