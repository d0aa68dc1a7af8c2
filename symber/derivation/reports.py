"""Reports of one formula, and of a worked derivation: the textbook formula, then the steps to the exact one."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from symber.derivation import numeric_remarks, radical_steps
from symber.derivation.modulation_context import add_modulation_context, add_point_definitions
from symber.derivation.threshold_steps import explain_thresholds
from symber.printing.blocks import Block, Heading, Hint, Paragraph
from symber.printing.formula import Typesetter
from symber.printing.latex import format_inline
from symber.symbolic.builders import derivation_steps, thresholds
from symber.symbolic.builders.dispatch import FormulaBuilder
from symber.symbolic.builders.error_rates import SER
from symber.symbolic.builders.eye import EyeBuilder
from symber.symbolic.builders.threshold_formulas import build_series
from symber.symbolic.constellation.axis import SymbolicAxis, are_identical
from symber.symbolic.formula.parts import Formula, select_parts
from symber.symbolic.roots.solvability import has_stable_form
from symber.symbols import gamma


def _describe_scope(results: FormulaBuilder, axis: SymbolicAxis) -> str:
    """Return the qualifier of a supplement whose symbols differ from those of the main formula, if they do."""
    return (f" of the {axis.side} axis" if axis.side else "") + (" without fading" if results.fading else "")


def _explain_radicals(writer: Typesetter, results: FormulaBuilder, quantity: str, exact: bool) -> Iterator[Block]:
    """Yield the radicals of the thresholds that a result defines implicitly."""
    with_ber = quantity == "ber" and not (results.fading or results.symbolic_impairments)
    for axis in results.axes_to_solve(quantity, exact):
        if not all(has_stable_form(axis, bit) for bit in axis.bits):
            qualifier = _describe_scope(results, axis)
            yield from radical_steps.explain_solutions(Typesetter() if qualifier else writer, axis, qualifier, with_ber)


def _explain_series(
    writer: Typesetter, results: FormulaBuilder, quantity: str, exact: bool, order: int | None
) -> Iterator[Block]:
    """Yield the series of the thresholds in a result, if they have no closed form or ``order`` is set."""
    for axis in results.axes_to_solve(quantity, exact):
        has_closed_form = all(has_stable_form(axis, bit) for bit in axis.bits)
        if axis.lattice is None or (order is None and (has_closed_form or axis.side or results.fading)):
            continue
        is_at_unit_energy = quantity == "thresholds" or axis.side or results.fading
        scale = thresholds.unit_energy_scale(axis) if is_at_unit_energy else thresholds.NOISE_SCALE
        qualifier = _describe_scope(results, axis)
        yield Paragraph(f"As series, the thresholds{qualifier} are")
        yield from (Typesetter() if qualifier else writer).typeset(build_series(axis, scale, order))


def _has_integral(formula: Formula) -> bool:
    values = [part.value for part in select_parts(formula.parts, formula.result) if part.value is not None]
    return any(value.has(sp.Integral) for value in [formula.result, *values])


def build_formula_report(
    source: FormulaBuilder | EyeBuilder,
    quantity: str,
    exact: bool,
    numbered: bool,
    label: str | None,
    order: int | None,
) -> list[Block]:
    writer = Typesetter()
    if isinstance(source, EyeBuilder):
        return writer.typeset(source.formula(quantity, exact), numbered, label)
    formula = _annotate_asymptote(source) if quantity == "asymptote" else source.formula(quantity, exact)
    maxlog_differs = quantity == "ber" and exact and not source.is_maxlog_exact and not source.symbolic_impairments
    if maxlog_differs and source.fading and not _has_integral(source.formula("ber", False)):
        formula = replace(formula, remarks=[*formula.remarks, "The max-log BER has a closed form."])
    formula = add_modulation_context(formula, source, quantity)
    blocks = [*writer.typeset(formula, numbered, label), *_explain_radicals(writer, source, quantity, exact)]
    blocks += _explain_series(writer, source, quantity, exact, order)
    if maxlog_differs:
        blocks.append(Hint("The textbook's shorter formula is that of max-log: --demodulator maxlog."))
    return blocks


def _annotate_asymptote(results: FormulaBuilder) -> Formula:
    formula = results.formula("asymptote", False)
    return replace(formula, remarks=[*formula.remarks, numeric_remarks.describe_asymptote_range(results)])


def _typeset_quantity(
    writer: Typesetter, results: FormulaBuilder, opening: str, quantity: str, exact: bool, lead: str = ""
) -> list[Block]:
    return [Paragraph(opening, lead), *writer.typeset(results.formula(quantity, exact))]


def _typeset_ser(writer: Typesetter, results: FormulaBuilder) -> list[Block]:
    return _typeset_quantity(writer, results, "The SER is", "ser", True) if results.bit is None else []


def _explain_sectors(writer: Typesetter, results: FormulaBuilder) -> Iterator[Block]:
    yield from _typeset_ser(writer, results)
    boundaries = ""
    if results.is_maxlog_exact:
        boundaries = "Each bit changes at equal steps around the circle, so by symmetry both demodulators decide alike."
    yield Paragraph(
        r"The nearest of the $M$ points is $k$ or more positions off if the phase error exceeds $(2k - 1) \pi/M$. "
        "The weight of that angle is the mean fraction of the bits in which points $k$ positions apart differ, less "
        f"that for $k - 1$ positions. {boundaries}".strip(),
        "Sectors.",
    )


def _explain_textbook_ber(
    writer: Typesetter, results: FormulaBuilder, exact: bool, label: str | None
) -> Iterator[Block]:
    """Yield the textbook formula, and how the exact demodulator differs from it."""
    if exact and results.is_maxlog_exact:
        yield Paragraph("The exact and the max-log demodulator decide alike. Their BER is the usual one,")
        yield from writer.typeset(
            add_point_definitions(results.formula("ber", True), results), label is not None, label
        )
        return
    yield Paragraph("The usual formula is that of the max-log demodulator, which decides for the most probable point:")
    yield from writer.typeset(add_point_definitions(results.formula("ber", False), results), label is not None, label)
    if exact:
        text = "The exact demodulator decides each bit by its own probability. Its BER is lower"
        remark = " It has curved boundaries, and no formula." if results.is_planar else ""
        yield Paragraph(f"{text}{numeric_remarks.describe_exact_gain(results)}.{remark}")


def _explain_free_order(writer: Typesetter, results: FormulaBuilder) -> Iterator[Block]:
    yield from _typeset_quantity(writer, results, "At high SNR, it tends to", "asymptote", False)
    yield from _typeset_ser(writer, results)
    yield Paragraph(
        "Each bit keeps its value for equally long runs of points, except at the ends of an axis. Going outwards from "
        "a point, its thresholds start and end a wrong region in turn, which gives each term its sign. The size of a "
        "weight is the number of thresholds that have a point at that distance.",
        "Weights.",
    )


def _explain_fading(writer: Typesetter, results: FormulaBuilder, exact: bool) -> Iterator[Block]:
    if results.symbolic_fading and all(axis.points.is_equiprobable for axis in results.axes):
        if (limit := _annotate_asymptote(results)).result.has(gamma):
            yield Paragraph(
                f"The diversity order is ${format_inline(results.symbolic_fading.gain.k)}$, since at high SNR"
            )
            yield from writer.typeset(limit)
        yield from _typeset_ser(writer, results)
    yield Paragraph(
        r"The receiver knows the power gain $G$, so it errs as on the Gaussian channel at the SNR $G \bar{\gamma}$, "
        "and each error rate is a mean over $G$. Thresholds at midpoints do not move with $G$, so each Gaussian tail "
        "then has a mean of its own. Thresholds that move leave an integral.",
        "Fading.",
    )


def _explain_axis(writer: Typesetter, results: FormulaBuilder, exact: bool) -> Iterator[Block]:
    if exact:
        yield from explain_thresholds(writer, results.axes[0], results.formula("ber", True))
        return
    opening = "Keeping only the largest term of each likelihood gives"
    yield from _typeset_quantity(writer, results, opening, "llr", False, "LLRs.")
    opening = "The sign of the LLR is the bit of the most probable point, and changes at"
    yield from _typeset_quantity(writer, results, opening, "thresholds", False, "Thresholds.")


def _describe_tail_sum(axis: SymbolicAxis) -> Paragraph:
    return Paragraph(
        "Seen from a point, each threshold either starts a region that decides against its bit, or ends one. So it "
        "adds or removes the Gaussian tail beyond it. The BER is the sum of these tails, weighted by the priors"
        + (" and averaged over the bits" if len(axis.columns) > 1 else "")
        + "."
        + (" Both axes are alike." if axis.is_square else ""),
        "Error rate.",
    )


def _explain_maxlog_loss(writer: Typesetter, axis: SymbolicAxis) -> Iterator[Block]:
    if axis.lattice and not axis.is_shaped and (loss := derivation_steps.build_maxlog_loss(axis)).result != 0:
        yield Paragraph(r"As $\gamma \to \infty$, max-log loses")
        yield from writer.typeset(loss)


def _explain_impairments(
    writer: Typesetter, results: FormulaBuilder, exact: bool, label: str | None
) -> Iterator[Block]:
    yield Paragraph("With these impairments, the BER is")
    yield from writer.typeset(add_point_definitions(results.formula("ber", exact), results), label is not None, label)
    yield Paragraph(
        "The receiver keeps the decision regions and the noise of the ideal link. So the BER is the same sum over the "
        "boundaries as without impairments, with each distance measured from the position at which a point arrives.",
        "Impairments.",
    )


def build_derivation_report(results: FormulaBuilder, exact: bool, label: str | None, order: int | None) -> list[Block]:
    """Return the worked derivation. ``order`` adds the series even to a closed form; ``label`` labels the BER."""
    writer = Typesetter(introduced=[SER])
    title = results.title + ("" if results.bit is None else f", bit {results.bit}")
    heading = Heading(title + (f"; {results.symbolic_fading}" if results.fading else ""))
    if results.symbolic_impairments:
        return [
            heading,
            *_explain_impairments(writer, results, exact, label),
            *_explain_radicals(writer, results, "ber", exact),
            *_explain_series(writer, results, "ber", exact, order),
        ]
    has_two_formulas = exact and not (results.is_maxlog_exact or results.is_planar)
    exact_ber = results.formula("ber", True) if has_two_formulas else None
    # The label goes to the formula of the requested demodulator.
    blocks: list[Block] = [heading, *_explain_textbook_ber(writer, results, exact, None if exact_ber else label)]
    if results.family:
        return [*blocks, *_explain_free_order(writer, results)]
    if results.is_planar:
        return [*blocks, *_explain_sectors(writer, results)]
    has_steps = are_identical(results.axes) and not results.fading
    if are_identical(results.axes):
        blocks += (_explain_axis if has_steps else _explain_fading)(writer, results, exact)
    else:
        blocks += _typeset_ser(writer, results)
    if not has_steps:
        blocks += _explain_radicals(writer, results, "ber", exact)
    blocks += _explain_series(writer, results, "ber", exact, order)
    if has_steps:
        blocks.append(_describe_tail_sum(results.axes[0]))
    if exact_ber:
        blocks += [Paragraph("The exact BER is"), *writer.typeset(exact_ber, label is not None, label)]
    if has_steps and exact:
        blocks += radical_steps.explain_root_sums(writer, results.axes[0])
        blocks += _explain_maxlog_loss(writer, results.axes[0])
    return blocks
