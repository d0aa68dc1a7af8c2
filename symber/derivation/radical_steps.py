"""Derivation steps from the threshold polynomials to their roots in plain radicals, and to the BER."""

from collections.abc import Iterator

import sympy as sp

from symber.printing.blocks import Block, Paragraph
from symber.printing.formula import Typesetter
from symber.printing.latex import format_inline, format_latex, join_words
from symber.symbolic.builders import derivation_steps, radical_formulas
from symber.symbolic.builders.derivation_steps import Polynomials, group_polynomials
from symber.symbolic.builders.thresholds import find_moving_bits
from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.roots.lattice_polynomial import LatticePolynomial
from symber.symbolic.roots.polynomial import is_skew
from symber.symbolic.roots.radical_roots import RadicalRoots
from symber.symbolic.roots.scaled_roots import reduced_degree
from symber.symbolic.roots.solvability import Solvability, Status, classify_without_search
from symber.symbolic.symbols import z

#: {bit: its classification}
Classifications = dict[int, Solvability]
_METHODS = {1: "The root", 2: "The quadratic formula", 3: "Cardano's formula", 4: "Ferrari's method"}


def classify_moving_bits(axis: SymbolicAxis) -> Classifications:
    """Classify the bits whose thresholds differ from those of max-log, without searching for certificates."""
    return {bit: classify_without_search(axis, bit) for bit in find_moving_bits(axis)}


def select_solved_polynomials(results: Classifications) -> Polynomials:
    return {bit: result.polynomial for bit, result in results.items() if result.radicals and result.polynomial}


def typeset_polynomials(writer: Typesetter, axis: SymbolicAxis, polynomials: Polynomials) -> Iterator[Block]:
    for number, group in enumerate(group_polynomials(polynomials)):
        yield from [Paragraph("On another lattice, it is a positive multiple of")] if number else []
        yield from writer.typeset(derivation_steps.build_polynomials(axis, group))


def _get_product(polynomial: LatticePolynomial) -> sp.Expr:
    """Return the product λ of two paired roots, or 0 without a symmetry."""
    return polynomial.symmetry.product if polynomial.symmetry else sp.S.Zero


def explain_reductions(writer: Typesetter, axis: SymbolicAxis, polynomials: Polynomials) -> Iterator[Block]:
    reducible = {bit: x for bit, x in polynomials.items() if x.symmetry and x.lowest_degree}
    groups = [(_get_product(next(iter(group.values()))), group) for group in group_polynomials(reducible, _get_product)]
    for product, group in sorted(groups, key=lambda pair: -pair[0]):
        partner = format_inline(product / z)
        if product > 0:
            opening = f"Symmetry pairs each root $z$ with ${partner}$"
            bound = 2 * sp.sqrt(product)
            bound_text = bound if bound.is_Integer else f"${format_inline(bound)}$"
            closing = f"Each root $t$ above {bound_text} gives a pair of thresholds."
        else:
            patterns = join_words([str(axis.columns[bit]) for bit in group])
            opening = f"For {patterns}, each root $z$ is paired with ${partner}$"
            closing = "Each real root $w$ gives one positive $z$, and so one threshold."
        yield Paragraph(f"{opening}, which halves the degree:", "Reduction.")
        yield from writer.typeset(derivation_steps.build_reductions(axis, group))
        yield Paragraph(closing)


def _explain_bit(
    writer: Typesetter, axis: SymbolicAxis, bit: int, polynomial: LatticePolynomial, radicals: RadicalRoots
) -> Iterator[Block]:
    """Yield the steps from the lowest polynomial of ``bit`` to the roots z."""
    fixed_root = "".join(f"$z = {format_inline(root)}$" for root in polynomial.fixed_roots)
    if not radicals.roots:
        name = format_latex(derivation_steps.h(axis, bit))
        yield Paragraph(f"By Descartes' rule of signs, the only positive root of ${name}$ is {fixed_root}.", "Roots.")
        return
    name, degree = format_latex(derivation_steps.make_lowest_name(axis, bit, polynomial)), polynomial.lowest_degree
    opening = f"{_METHODS[degree]} gives the roots of ${name}$:" if degree > 1 else f"The root of ${name}$ is"
    yield Paragraph(opening, "Radicals.")
    yield from writer.typeset(radical_formulas.build_radical_roots(axis, bit, polynomial, radicals))
    if product := _get_product(polynomial):
        variable, (outer_sign, inner_sign) = polynomial.lowest_variable, (r"\pm", "-") if product > 0 else ("+", "+")
        radicand = f"{variable}^{{2}} {inner_sign} {format_inline(4 * abs(product))}"
        suffix = f", and {fixed_root} is a root at every SNR" if fixed_root else ""
        yield Paragraph(rf"Each ${variable}$ gives $z = ({variable} {outer_sign} \sqrt{{{radicand}}})/2${suffix}.")


def explain_paper_roots(writer: Typesetter, axis: SymbolicAxis, bits: list[int]) -> Iterator[Block]:
    """Yield the closed form of the paper for ``bits``, which must have a stable form."""
    qualifier = "" if any(is_skew(axis.columns[bit]) for bit in bits) else " above the centre"
    yield Paragraph(f"{_METHODS[reduced_degree(axis.columns[0])]} gives the thresholds{qualifier}:", "Roots.")
    yield from writer.typeset(derivation_steps.build_roots(axis, bits))


def explain_radicals(writer: Typesetter, axis: SymbolicAxis, results: Classifications) -> Iterator[Block]:
    """Yield the radicals of each bit that has some, for an axis whose formulas define the thresholds implicitly."""
    for group in group_polynomials(select_solved_polynomials(results)):
        for bit, polynomial in group.items():
            yield from _explain_bit(writer, axis, bit, polynomial, results[bit].radicals or RadicalRoots())
        names = " or ".join(f"${format_latex(derivation_steps.h(axis, bit))}$" for bit in group)
        yield Paragraph(f"Each real root $z > 0$ of {names} gives a threshold at unit energy:")
        yield from writer.typeset(radical_formulas.build_threshold_map(axis, next(iter(group.values()))))
    if stable_bits := [bit for bit, result in results.items() if result.status is Status.STABLE_FORM]:
        yield from explain_paper_roots(writer, axis, stable_bits)
        noise_scale = format_inline(sp.sqrt(2 * axis.snr))
        yield Paragraph(
            "The thresholds of a symmetric pattern mirror each other about the centre. In noise standard deviations, "
            f"each is ${noise_scale}$ times as large."
        )
    if stable_bits or any(map(_has_roots, results.values())):
        yield Paragraph(
            "Plain radicals cancel digits at high SNR, so they need extended precision there. The equation that "
            "defines the thresholds does not."
        )


def explain_root_sums(writer: Typesetter, axis: SymbolicAxis) -> Iterator[Block]:
    """Yield the BER of each bit with plain radicals, in a form that assigns no root to a threshold index."""
    for group in group_polynomials(select_solved_polynomials(classify_moving_bits(axis))):
        yield Paragraph("As a sum over the roots in any order, which assigns no root to a threshold $k$, the BER is")
        yield from writer.typeset(radical_formulas.build_root_sums(axis, group))


def explain_solutions(writer: Typesetter, axis: SymbolicAxis, qualifier: str, with_ber: bool) -> Iterator[Block]:
    """Yield all steps to the radicals, as a supplement to an implicit formula. ``qualifier`` names the axis."""
    results = classify_moving_bits(axis)
    if polynomials := select_solved_polynomials(results):
        opening = f"Given a sample{qualifier}, the probability of a one less that of a zero is a positive multiple of"
        yield Paragraph(opening, "Polynomials." if len(polynomials) > 1 else "Polynomial.")
        yield from typeset_polynomials(writer, axis, polynomials)
        yield from explain_reductions(writer, axis, {b: x for b, x in polynomials.items() if _has_roots(results[b])})
    elif qualifier and any(result.status is Status.STABLE_FORM for result in results.values()):
        yield Paragraph(f"Some thresholds{qualifier} have a closed form.")
    yield from explain_radicals(writer, axis, results)
    yield from explain_root_sums(writer, axis) if with_ber else ()


def _has_roots(result: Solvability) -> bool:
    return bool(result.radicals and result.radicals.roots)
