"""Proves Theorems 1 and 2 for every even M, any real points and every SNR, by induction on the thresholds.

*Decisions.* The likelihood difference of a pattern is a sum of exponentials, with at most as many zeros as the pattern
has bit changes (Descartes' rule of signs). If no threshold is virtual, each zero is therefore simple: the demodulator
decides p(1) below the first threshold, and switches from p(k) to p(k + 1) at threshold k. So does max-log.

*Theorem 1.* A demodulator without thresholds always decides p(1), which is wrong for M/2 of the M points. Adding
threshold k above the previous ones changes the decision only beyond it. For the point i, that happens with the tail
probability q, and changes the error indicator from p(k) xor p(i) to p(k + 1) xor p(i). So (9) holds if its constant
is the base case, and its term is that step. The step is checked as an identity in the symbol q, for all values of the
three bits. The printed tail is q because its derivative is minus the density, and it vanishes at infinity.

*Theorem 2.* As the SNR falls, Gaussian smoothing creates no sign changes, so thresholds only vanish. The induction
holds for those that remain. Thresholds that meet are consecutive, and so switch the bit in alternating directions.
If they keep a common value, the terms of two neighbours cancel, which is checked as an identity in that value. That
leaves no term of an even number of thresholds, and of an odd number the term of the remaining sign change.
"""

from collections.abc import Iterator
from itertools import product

import sympy as sp

from symber.paper.claim import IDENTITY, ClaimResult, decide_verdict
from symber.paper.notation import M, beta, i, is_zero, k, p, s
from symber.symbols import Q, gamma

_TAIL = sp.Symbol("q")


def _evaluate_weight(g: sp.Expr, left: int, right: int, sent: int) -> sp.Expr:
    return g.subs({p(k): left, p(k + 1): right, p(i): sent})


def _is_gaussian_tail(tail: sp.Expr) -> bool:
    density = sp.sqrt(gamma / sp.pi) * sp.exp(-gamma * (beta - s) ** 2)
    # Q vanishes at infinity, which fixes the constant of integration.
    return is_zero(tail.diff(beta) + density) and bool(tail.args[0].diff(beta).is_positive)


def _find_induction_failures(constant: sp.Expr, g: sp.Expr, term: sp.Expr) -> Iterator[str]:
    if not is_zero(constant - (M / 2) / M):
        yield f"the PBER without thresholds is 1/2, not {constant}"
    symbolic_term = term.xreplace({tail: _TAIL for tail in term.atoms(Q) if _is_gaussian_tail(tail)})
    for left, sent in product((0, 1), repeat=2):
        right = 1 - left
        step = ((right ^ sent) - (left ^ sent)) * _TAIL / M
        if not is_zero(_evaluate_weight(g, left, right, sent) * symbolic_term - step):
            yield f"the term of a threshold from {left} to {right}, for the transmitted bit {sent}"


def find_cancellation_failures(g: sp.Expr, term: sp.Expr, gap: int) -> Iterator[str]:
    """Yield the cases in which the terms of two neighbouring thresholds, set ``gap`` apart, do not cancel."""
    for left, sent in product((0, 1), repeat=2):
        first, second = (_evaluate_weight(g, bit, 1 - bit, sent) for bit in (left, 1 - left))
        if not is_zero(first * term + second * term.subs(beta, beta + gap)):
            yield f"the terms of two thresholds between the bits {left}, for the transmitted bit {sent}"


def check_theorem_1(dps: int, constant: sp.Expr, g: sp.Expr, term: sp.Expr) -> ClaimResult:
    evidence = (
        "Proved for every even M, any real points, every SNR and both demodulators, by induction on the thresholds. "
        "The step is an identity in a symbol for the tail. The constant needs M/2 ones, as the paper assumes."
    )
    return decide_verdict(_find_induction_failures(constant, g, term), IDENTITY, evidence)


def check_theorem_2(dps: int, constant: sp.Expr, g: sp.Expr, term: sp.Expr, gap: int) -> ClaimResult:
    failures = [*_find_induction_failures(constant, g, term), *find_cancellation_failures(g, term, gap)]
    evidence = (
        "Proved for every even M and every SNR: if all thresholds that met are equal, the terms of two neighbours "
        "cancel identically, and Theorem 1 applies to the sign changes that remain."
    )
    return decide_verdict(failures, IDENTITY, evidence)
