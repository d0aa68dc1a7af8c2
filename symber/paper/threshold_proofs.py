"""Proves Theorems 5 and 6 for every SNR, with the assignment of roots to thresholds.

The claim has two parts. Each threshold k that is not virtual equals the printed β_k. And with all printed β_k, the
sum (9) is the PBER. By Theorems 1 and 2, the latter holds if at every position, the weights p(k + 1) − p(k) of the β_k
there add up to the jump of the decision.

1. *Sign changes.* By Theorem 4, the LLR has the sign of h(z), with z = exp(4 γ d y), and 0 < A < 1 covers every SNR.
   The identity h = (z ± 1) zⁿ r(z + 1/z) is checked. So where r has simple roots other than 2, the decision starts
   at p(1) and changes at ±arcosh(t/2) / (4 γ d) for each real root t > 2, at 0 for an ARE pattern, and nowhere else.
2. *Formulas.* It is checked by identities that each printed t_n is a root of r, and that the printed threshold is
   ln|(x + √(x² − 4)) / 2| / (4 γ d), with x = |t_n| in Theorem 6 and x = t in Theorem 5. That is 0 for |x| ≤ 2, and
   arcosh(x/2) / (4 γ d) for x > 2.
3. *Continuity.* The principal square root of the real D² − 4 C³ is continuous, and the radicand of B stays in the
   closed upper half-plane, on which the principal cube root is continuous. So each t_n is continuous in A, except
   where B = 0. That needs C = 0, and makes the formula 0/0. The root of Theorem 5 is continuous throughout.
4. *Cells.* ``root_regimes`` isolates the algebraic numbers at which two roots meet, a magnitude crosses 2, or C
   vanishes. Between two of them, each t_n stays real or complex, on one side of magnitude 2, and in its order among
   the real roots. These facts decide which β_k are sign changes, their order, and which β_k coincide identically. They
   are established in ball arithmetic at one rational A, and then hold in the whole cell.
5. *Indices.* It is checked that no threshold is virtual in the cell of the highest SNRs, where their order defines k,
   and that no virtual one becomes real later. Across a boundary, a continuous β_k continues the same threshold. Where
   B = 0, it is checked that no roots meet or equal 2, and that the same indices are real on both sides.
6. *Boundaries.* The PBER and the zeros of the LLR are continuous in the SNR. So the claim extends to each boundary at
   which the formula is continuous, including every merge. Where B = 0, it holds for both one-sided limits.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp
from flint import acb

from symber.model.pattern import Pattern
from symber.paper.appendix_claims import find_cardano_failures
from symber.paper.claim import PROOF, ClaimResult, decide_verdict
from symber.paper.evaluation import compute_reference_ber, evaluate_pber, evaluate_theorem_6
from symber.paper.isolation import AlgebraicNumber, evaluate_ball, is_less, use_ball_precision
from symber.paper.notation import C, D, get_bipolar_values, is_zero
from symber.paper.root_regimes import (
    RootPartition,
    compute_snr_db,
    evaluate_cardano_parts,
    partition_cardano_roots,
    partition_roots,
)
from symber.symbolic.constellation.lattice import d
from symber.symbolic.roots.polynomial import linear_factor, reduced_polynomial, threshold_polynomial
from symber.symbols import A, gamma, t, z


class _Assignment(NamedTuple):
    """β_k is 0 for k in ``zero``. For (k, n) in ``roots``, β_k comes from t_n, and β_(M − k) is ``mirror`` β_k."""

    zero: Sequence[int]
    roots: Sequence[tuple[int, int]]
    mirror: int


def _get_reduced_polynomial(pattern: Pattern) -> sp.Poly:
    reduced = reduced_polynomial(pattern)
    assert reduced is not None
    return reduced


def _is_threshold_of_root(
    formula: sp.Expr, numerator: sp.Expr, denominator: sp.Expr, bits: Mapping[sp.Symbol, sp.Integer]
) -> bool:
    """Return whether ``formula`` is that of step 2, for x = ``numerator / denominator`` with a positive denominator."""
    logarithm = formula * 4 * gamma * d
    if not isinstance(logarithm, sp.log) or not isinstance(logarithm.args[0], sp.Abs):
        return False
    root = logarithm.args[0].args[0].xreplace(bits)
    return is_zero(2 * denominator * root - numerator - sp.sqrt(numerator**2 - 4 * denominator**2))


def _find_real_thresholds(pattern: Pattern, assignment: _Assignment, roots: list[acb]) -> set[int] | None:
    """Return the k that are not virtual in a cell with the roots t_1, t_2, ..., or None if the claim is false there.

    Integers stand for the positions. The sign changes have their signed ranks, and each other nonzero value has an
    integer beyond those.
    """
    real = [n for n, root in enumerate(roots, 1) if root.imag.is_zero()]
    above_two = sorted((n for n in real if is_less(2, roots[n - 1].real)), key=lambda n: roots[n - 1].real.mid())
    positions, indices = dict.fromkeys(assignment.zero, 0), set(assignment.zero)
    for k, n in assignment.roots:
        if n in above_two:
            positions[k] = above_two.index(n) + 1
            indices |= {k, pattern.M - k}
        elif is_less(abs(roots[n - 1]), 2):
            positions[k] = 0
        else:
            # There is at most one complex pair, and its roots share their magnitude.
            positions[k] = len(roots) + 1 + (n if n in real else 0)
        positions[pattern.M - k] = assignment.mirror * positions[k]
    sign_changes = [rank for rank in range(-len(above_two), len(above_two) + 1) if rank or pattern.symmetry == "ARE"]
    excess = Counter({rank: (-1) ** j * (2 * pattern.bits[0] - 1) for j, rank in enumerate(sign_changes)})
    for k, position in positions.items():
        excess[position] += pattern.bits[k] - pattern.bits[k - 1]
    return indices if [positions[k] for k in sorted(indices)] == sign_changes and not any(excess.values()) else None


@use_ball_precision
def _find_assignment_failures(
    pattern: Pattern, assignment: _Assignment, partition: RootPartition, singularities: Sequence[AlgebraicNumber] = ()
) -> list[str]:
    """Carry out steps 1, 4 and 5, and list the first failure. ``singularities`` are the boundaries with B = 0."""
    name, reduced = f"pattern {pattern.index}", _get_reduced_polynomial(pattern)
    factored = linear_factor(pattern) * z ** reduced.degree() * reduced.as_expr().subs(t, z + 1 / z)
    if not is_zero(factored - threshold_polynomial(pattern).as_expr()):
        return [f"the reduced polynomial of {name}"]
    listed = sorted([*assignment.zero, *(j for k, _ in assignment.roots for j in (k, pattern.M - k))])
    if tuple(listed) != pattern.threshold_indices:
        return [f"{name} has the thresholds {pattern.threshold_indices}"]
    if any(not 1 <= n <= reduced.degree() for _, n in assignment.roots):
        return [f"{name} has {reduced.degree()} roots"]
    real_indices: list[set[int]] = []
    for cell, roots in partition.cells.items():
        indices = _find_real_thresholds(pattern, assignment, roots)
        if indices is None or not (indices <= real_indices[-1] if real_indices else indices == set(listed)):
            return [f"{name} at {compute_snr_db(float(cell.sample), pattern.M):.3f} dB"]
        real_indices.append(indices)
    for boundary, (above, below) in zip(partition.boundaries, pairwise(real_indices), strict=True):
        if any(boundary is singularity for singularity in singularities) and (
            above != below or boundary.is_zero_of(reduced.discriminant() * reduced.eval(2))
        ):
            return [f"{name} across {compute_snr_db(float(boundary.ball), pattern.M):.3f} dB"]
    return []


def check_theorem_5(dps: int, beta_3: sp.Expr, beta_2: int, mirror: int) -> ClaimResult:
    failures, cell_count = [f"the middle threshold is 0, not {beta_2}"] if beta_2 else [], 0
    for pattern in (Pattern(index, 4) for index in range(16) if index.bit_count() == 2):
        indices, partition = pattern.threshold_indices, partition_roots(pattern)
        assignment = _Assignment([2] if 2 in indices else [], [(3, 1)] if 3 in indices else [], mirror)
        slope, intercept = _get_reduced_polynomial(pattern).all_coeffs()
        numerator, bits = sp.expand(-A * intercept / slope), get_bipolar_values(pattern)
        if assignment.roots and not _is_threshold_of_root(beta_3, numerator, A, bits):
            failures.append(f"(26) for pattern {pattern.index}")
        failures += _find_assignment_failures(pattern, assignment, partition)
        cell_count += len(partition.cells)
    evidence = (
        "Proved for every SNR and all six patterns: the formulas give each real threshold, and with the virtual ones "
        f"the PBER. One rigorous sample decides each of {cell_count} cells of 0 < A < 1, and continuity "
        "their boundaries."
    )
    return decide_verdict(failures, PROOF, evidence)


@use_ball_precision
def _find_singularities(theorem: Mapping[str, Any], pattern: Pattern) -> list[AlgebraicNumber]:
    """Return the boundaries at which B = 0. Where C = 0, its radicand is either 0 or 2 |D|."""
    polynomial = theorem["C"].xreplace(get_bipolar_values(pattern))
    return [
        boundary
        for boundary in partition_roots(pattern, polynomial).boundaries
        if boundary.is_zero_of(polynomial)
        and evaluate_ball(theorem["radicand"], evaluate_cardano_parts(theorem, pattern, acb(boundary.ball))).contains(0)
    ]


def _find_formula_failures(theorem: Mapping[str, Any]) -> Iterator[str]:
    """Check the identities of step 2, and the form of the radicand that step 3 relies on."""
    yield from find_cardano_failures(*(theorem[name] for name in ("roots", "radicand", "T", "C", "D")))
    if theorem["radicand"].coeff(sp.sqrt(D**2 - 4 * C**3)) != 1:
        yield "the square root in B is not the principal one"
    if not _is_threshold_of_root(theorem["f"], sp.Abs(t), sp.S.One, {}):
        yield "(28) is not the threshold of a root"


def find_row_failures(theorem: Mapping[str, Any], row: Mapping[str, Any], real_cube_root: bool = False) -> list[str]:
    """Prove Theorem 6 for a row of Table III, or list what fails.

    The real cube root is not continuous, so with ``real_cube_root`` an empty list proves nothing.
    """
    pattern, assignment = Pattern(row["bits"]), _Assignment(row["zero"], row["roots"], theorem["mirror"])
    return list(_find_formula_failures(theorem)) or _find_assignment_failures(
        pattern,
        assignment,
        partition_cardano_roots(theorem, pattern, real_cube_root),
        _find_singularities(theorem, pattern),
    )


def _describe_conditions(theorem: Mapping[str, Any], rows: list[Mapping[str, Any]], dps: int) -> Iterator[str]:
    if failing_rows := [row for row in rows if find_row_failures(theorem, row, real_cube_root=True)]:
        row = next((row for row in failing_rows if row["q"] == 4), failing_rows[0])
        pattern = Pattern(row["bits"])
        actual = evaluate_pber(pattern, evaluate_theorem_6(theorem, row, 6.0, dps, True), 6.0, dps)
        expected = compute_reference_ber(pattern, 6.0, dps)
        yield (
            f"It needs the principal cube root. The real one fails for the classes {[r['q'] for r in failing_rows]}: "
            f"at 6 dB, class {row['q']} gets the PBER {float(actual):.3f} for {float(expected):.3f}."
        )
    if singularities := [
        f"class {row['q']} at {compute_snr_db(float(boundary.ball), 8):.3f} dB"
        for row in rows
        for boundary in _find_singularities(theorem, Pattern(row["bits"]))
    ]:
        yield f"Where B = 0, (29) to (31) are 0/0, and either one-sided limit holds: {'; '.join(singularities)}."


def check_theorem_6(rows: list[Mapping[str, Any]], dps: int, **theorem: Any) -> ClaimResult:
    if failures := dict.fromkeys(failure for row in rows for failure in find_row_failures(theorem, row)):
        return decide_verdict(failures, PROOF, "")
    cell_count = sum(len(partition_cardano_roots(theorem, Pattern(row["bits"])).cells) for row in rows)
    evidence = (
        f"Proved for the representatives of all {len(rows)} classes, at every SNR at which B is not 0: the roots that "
        "Table III assigns give each real threshold, and with the virtual ones the PBER. One rigorous sample decides "
        f"each of {cell_count} cells of 0 < A < 1, and continuity their boundaries."
    )
    return decide_verdict([], PROOF, evidence, " ".join(_describe_conditions(theorem, rows, dps)))
