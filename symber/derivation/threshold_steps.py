"""Derivation steps for the exact thresholds: polynomials, roots or a proof of unsolvability, and merges."""

from collections import defaultdict
from collections.abc import Iterator

import sympy as sp

from symber.derivation import radical_steps
from symber.derivation.radical_steps import Classifications
from symber.model import orbits
from symber.model.limits import MAX_CLASS_SIZE
from symber.printing.blocks import Block, Paragraph, Table
from symber.printing.formula import Typesetter
from symber.printing.latex import format_inline, format_latex, join_words
from symber.symbolic.builders import derivation_steps
from symber.symbolic.builders.thresholds import find_moving_bits
from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.constellation.lattice import d
from symber.symbolic.formula.parts import Formula
from symber.symbolic.roots.cardano import root_scale
from symber.symbolic.roots.merges import Merge, find_axis_merges
from symber.symbolic.roots.scaled_roots import reduced_degree
from symber.symbolic.roots.solvability import Status, classify_bit, describe_obstacle, has_stable_form
from symber.symbols import A

#: The symmetry of a pattern under reflection, with the paper's abbreviations.
SYMMETRIES = {"RE": "even (RE)", "ARE": "odd (ARE)", "ASY": "none (ASY)"}
_MAX_PRINTED_TERMS = 5
_OPENING = "At a threshold, a one and a zero are equally likely."


def _build_pattern_table(axis: SymbolicAxis) -> Table:
    has_class_indices = axis.M <= MAX_CLASS_SIZE and all(orbits.has_class_index(p.bits) for p in axis.columns)
    has_classes = has_class_indices and axis.lattice is not None and not axis.is_shaped
    has_bits = axis.M <= derivation_steps.MAX_EXPLICIT_ORDER
    header = [
        "Bit $j$",
        *(["Pattern", "Thresholds $k$"] if has_bits else []),
        "Symmetry",
        *(["Class"] if has_classes else []),
    ]
    rows = []
    for bit, pattern in enumerate(axis.columns):
        bit_cells = [str(pattern), ", ".join(map(str, pattern.threshold_indices))] if has_bits else []
        class_cells = [str(pattern.class_index)] if has_classes else []
        rows.append([str(bit), *bit_cells, SYMMETRIES[pattern.symmetry], *class_cells])
    return Table(header, rows) if len(rows) > 1 else Table(header[1:], [rows[0][1:]])


def _explain_polynomials(writer: Typesetter, axis: SymbolicAxis, results: Classifications) -> Iterator[Block]:
    polynomials = {bit: result.polynomial for bit, result in results.items() if result.polynomial}
    if not polynomials:
        yield Paragraph(_OPENING, "Thresholds.")
        return
    yield Paragraph(f"{_OPENING} The difference of their likelihoods is a positive multiple of", "Thresholds.")
    yield from radical_steps.typeset_polynomials(writer, axis, polynomials)
    if axis.has_polynomials:
        yield Paragraph("A bit's pattern lists its values from the leftmost point to the rightmost.")
        yield _build_pattern_table(axis)
    if any(axis.columns[bit].symmetry == "ARE" and x.fixed_roots == (1,) for bit, x in polynomials.items()):
        yield Paragraph(
            "Mirroring negates an odd pattern, so its polynomial has the root $z = 1$: a threshold at the centre."
        )
    moving = find_moving_bits(axis)
    yield from radical_steps.explain_reductions(writer, axis, {b: x for b, x in polynomials.items() if b in moving})


def _describe_stable_form(axis: SymbolicAxis) -> str:
    degree = reduced_degree(axis.columns[0])
    sizes = join_words([f"${format_inline(1 / root_scale(n, axis.M))}$" for n in range(1, degree + 1)])
    if degree == 1:
        return f"The factor {sizes} overflows at high SNR, so take it out of the logarithm:"
    if degree == 2:
        return (
            f"At high SNR the two roots have the sizes {sizes}, and the formula of the smaller one cancels. So divide "
            "each root by its size, and find the smaller from the product of the two:"
        )
    return (
        f"That form is exact, but cancels about ${format_latex(10 * axis.snr * d**2)}$ digits, so in double "
        f"precision it goes wrong from about ${format_latex(axis.snr * d**2)} = 1$ on. At high SNR the three roots "
        f"have the sizes {sizes}. "
        "So divide each root by its size, take only the largest from Cardano's formula, and find the others from their "
        "product and their sum:"
    )


def _explain_closed_forms(writer: Typesetter, axis: SymbolicAxis, bits: list[int], ber: Formula) -> Iterator[Block]:
    yield from radical_steps.explain_paper_roots(writer, axis, bits)
    yield Paragraph(_describe_stable_form(axis), "Stable form.")
    yield from writer.typeset_steps(ber)


def _explain_certificates(axis: SymbolicAxis, results: Classifications) -> Iterator[Block]:
    certificates = {bit: result.certificate for bit, result in results.items() if result.certificate}
    if certificates:
        text = (
            "Take a polynomial of degree $n$ from the table, and put in its value of $A$. The Galois group of "
            "the outcome embeds in that over the rational functions of $A$. Modulo the first prime the polynomial is "
            "irreducible, so the group is transitive. Modulo the second it has distinct factors of the degrees shown"
        )
        if any(len(proof.primes) == 3 for proof in certificates.values()):
            text += ". For $n = 6$, its factors modulo the prime in parentheses have the degrees 1 and 5. So"
        else:
            text += ", so"
        text += (
            " the group holds a transposition and a cycle of prime length above $n/2$. Hence it is the symmetric "
            "group, which is not solvable: no root can be written with rational numbers, $A$ and radicals."
        )
        yield Paragraph(text, "No radicals.")
        rows = []
        for bit, proof in certificates.items():
            first, second, *third = proof.primes
            primes = [str(first), " ".join([str(second), *(f"({prime})" for prime in third)])]
            degrees = ", ".join(map(str, proof.degrees))
            polynomial = results[bit].polynomial
            assert polynomial is not None
            name = format_latex(derivation_steps.make_lowest_name(axis, bit, polynomial))
            rows.append([f"${name}$", str(proof.degree), str(proof.A), *primes, degrees])
        yield Table(["Polynomial", "$n$", "$A$", "First prime", "Second prime", "Degrees"], rows)


def _explain_obstacles(axis: SymbolicAxis, results: Classifications) -> Iterator[Block]:
    """Yield the reason for each bit that has neither radicals nor a certificate."""
    subjects = defaultdict[str, list[str]](list)
    for bit, result in results.items():
        if result.status not in (Status.STABLE_FORM, Status.RADICALS, Status.NO_RADICALS):
            bit_text = f"bit {bit}" if axis.bit() else "this bit"
            name = f"${format_latex(derivation_steps.h(axis, bit))}$" if result.polynomial else bit_text
            subjects[describe_obstacle(result)].append(name)
    for obstacle, names in subjects.items():
        yield Paragraph(f"For {join_words(names)}, {obstacle}.")


def _explain_implicit_thresholds(writer: Typesetter, axis: SymbolicAxis, results: Classifications) -> Iterator[Block]:
    yield from radical_steps.explain_radicals(writer, axis, results)
    yield from _explain_certificates(axis, results)
    yield from _explain_obstacles(axis, results)
    if axis.lattice:
        yield Paragraph(
            f"Putting $z = u A^{{{format_inline(sp.Rational(axis.M, 2))} - k}}$ leaves $u = 1$ plus terms that each "
            "carry a power of $A$. So every coefficient of $u$ follows from lower ones, and is an integer.",
            "Series.",
        )


def _format_merge_condition(merge: Merge) -> str:
    """Return the minimal polynomial equation of A at a merge if it is short, and else the value of A."""
    root = sp.S(merge.A)
    minimal = root.poly.replace(root.poly.gen, A) if isinstance(root, sp.CRootOf) else sp.minpoly(root, A, polys=True)
    if minimal.degree() == 1:
        return f"$A = {format_inline(root)}$"
    return (
        rf"$A \approx {float(root):.12f}$"
        if len(minimal.terms()) > _MAX_PRINTED_TERMS
        else f"${format_latex(minimal)} = 0$"
    )


def _explain_merges(axis: SymbolicAxis) -> Iterator[Block]:
    merges = find_axis_merges(axis)
    if not merges:
        yield Paragraph("No thresholds meet at any SNR.", "Merges.")
        return
    is_exact, has_bits = merges[0].A is not None, bool(axis.bit())
    text = "As the SNR falls, thresholds meet. From there on they bound no region, and their terms in the BER cancel."
    if any(len(merge.groups[0]) == 3 for merge in merges):
        text += " Of three that meet, the middle one remains."
    yield Paragraph(text, "Merges.")
    rows = []
    for merge in merges:
        indices = " and ".join(", ".join(map(str, group)) for group in merge.groups)
        rows.append([f"${merge.snr_db:.6f}$", *([str(merge.bit)] if has_bits else []), indices])
        rows[-1] += [_format_merge_condition(merge)] if is_exact else []
    yield Table(
        [r"$\gamma$ (dB)", *(["Bit"] if has_bits else []), "Thresholds $k$", *(["Where"] if is_exact else [])], rows
    )


def explain_thresholds(writer: Typesetter, axis: SymbolicAxis, ber: Formula) -> Iterator[Block]:
    """Yield the steps that lead to the thresholds in the formula ``ber``."""
    results, moving = {bit: classify_bit(axis, bit) for bit in axis.bits}, find_moving_bits(axis)
    if axis.has_two_points:
        yield Paragraph(f"{_OPENING} For two points, the logarithm of that equation is linear.", "Thresholds.")
        yield from _explain_obstacles(axis, results)
        return
    yield from _explain_polynomials(writer, axis, results)
    if not all(has_stable_form(axis, bit) for bit in moving):
        yield from _explain_implicit_thresholds(writer, axis, {bit: results[bit] for bit in moving})
    elif moving:
        yield from _explain_closed_forms(writer, axis, moving, ber)
    if not axis.is_free:
        yield from _explain_merges(axis)
