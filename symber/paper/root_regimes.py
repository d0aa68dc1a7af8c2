"""Classifies each root of a reduced polynomial r(t) over the full SNR range.

The roots are continuous in A. Two can meet only at a zero of the discriminant, and a real one can cross 0 or ±2 only
at a zero of r(0) or r(±2). If a complex pair of a cubic has magnitude 2, Vieta's product makes the third root
−r(0) / (4 r₃), where r₃ is the leading coefficient; so r vanishes there. Isolating the zeros of these polynomials cuts
0 < A < 1 into cells, and the roots at one rational A decide each cell. The zeros of the paper's C are boundaries too,
since Cardano's formula can renumber the roots there, and only there (see ``threshold_proofs``).
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, fmpq, fmpq_poly

from symber.model.pattern import Pattern
from symber.paper.isolation import (
    AlgebraicNumber,
    ParameterCell,
    evaluate_ball,
    find_cells,
    is_less,
    isolate_roots,
    isolate_zeros,
    use_ball_precision,
)
from symber.paper.notation import B, C, D, T, get_bipolar_values
from symber.symbolic.roots.polynomial import reduced_polynomial
from symber.symbols import A


def compute_snr_db(a: float, M: int) -> float:
    return 10 * math.log10(-math.log(a) * (M * M - 1) / 24) if 0 < a < 1 else math.copysign(math.inf, 0.5 - a)


class RootPartition(NamedTuple):
    """The cells from high SNR to low, each with disjoint balls of the roots at its sample.

    ``boundaries[j]`` separates the cells j and j + 1. The ball of a real root has an imaginary part of exactly zero.
    """

    cells: dict[ParameterCell, list[acb]]
    boundaries: list[AlgebraicNumber]


@cache
@use_ball_precision
def partition_roots(pattern: Pattern, *extra_polynomials: sp.Expr) -> RootPartition:
    """Partition 0 < A < 1 for a symmetric pattern whose reduced polynomial has a degree of at most three."""
    reduced = reduced_polynomial(pattern)
    assert reduced is not None
    coefficients = [sp.Poly(entry, A) for entry in reversed(reduced.all_coeffs())]
    numerator, denominator = -coefficients[0], 4 * coefficients[-1]
    magnitude_two = sum(entry * numerator**j * denominator ** (3 - j) for j, entry in enumerate(coefficients))
    crossings = (reduced.eval(value) for value in (-2, 0, 2))
    boundaries = isolate_zeros([reduced.discriminant(), *crossings, magnitude_two, *extra_polynomials])
    cells = {}
    for cell in find_cells(boundaries):
        values = (entry.eval(cell.sample) for entry in coefficients)
        cells[cell] = isolate_roots(fmpq_poly([fmpq(int(value.p), int(value.q)) for value in values]))
    return RootPartition(cells, boundaries)


def evaluate_cardano_parts(theorem: Mapping[str, Any], pattern: Pattern, a: acb) -> dict[sp.Symbol, acb]:
    """Return balls of A, the bipolar bits, and the printed T, C and D."""
    values = {A: a} | {symbol: acb(int(bit)) for symbol, bit in get_bipolar_values(pattern).items()}
    return values | {symbol: evaluate_ball(theorem[symbol.name], values) for symbol in (T, C, D)}


@use_ball_precision
def partition_cardano_roots(
    theorem: Mapping[str, Any], pattern: Pattern, real_cube_root: bool = False
) -> RootPartition:
    """Return the partition with the roots in the printed order t_1, t_2, t_3. The formulas must solve the cubic."""
    partition, cells = partition_roots(pattern, theorem["C"].xreplace(get_bipolar_values(pattern))), {}
    for cell, roots in partition.cells.items():
        values = evaluate_cardano_parts(theorem, pattern, evaluate_ball(cell.sample, {}))
        radicand = evaluate_ball(theorem["radicand"], values)
        is_negative = radicand.imag.is_zero() and is_less(radicand.real, 0)
        values[B] = -(-radicand).root(3) if real_cube_root and is_negative else radicand.root(3)
        balls = [evaluate_ball(formula, values) for formula in theorem["roots"]]
        matches = [[root for root in roots if root.overlaps(ball)] for ball in balls]
        if any(len(match) != 1 for match in matches):
            raise ArithmeticError(f"the balls {balls} do not identify the roots {roots} at A = {cell.sample}")
        cells[cell] = [root for (root,) in matches]
    return RootPartition(cells, partition.boundaries)


class RootRegime(NamedTuple):
    """One of the paper's listed roots in one cell. ``partner`` is the k of its conjugate, if that is listed."""

    q: int
    k: int
    n: int
    cell: ParameterCell
    value: complex
    is_real: bool
    partner: int | None
    real_root_count: int


def find_regimes(theorem: Mapping[str, Any], rows: list[Mapping[str, Any]]) -> list[RootRegime]:
    """Return the regimes of the roots of each class, from high SNR to low."""
    result = []
    for row in rows:
        for cell, roots in partition_cardano_roots(theorem, Pattern(row["bits"])).cells.items():
            real = [n for n, root in enumerate(roots, 1) if root.imag.is_zero()]
            complex_indices = [k for k, n in row["roots"] if n not in real]
            for k, n in row["roots"]:
                partner = None if n in real else next((j for j in complex_indices if j != k), None)
                result.append(RootRegime(row["q"], k, n, cell, complex(roots[n - 1]), n in real, partner, len(real)))
    return result
