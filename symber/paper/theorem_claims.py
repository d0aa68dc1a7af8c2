"""Checks of the model, of the max-log sums, of Theorem 4, and of the remarks."""

from collections.abc import Sequence
from itertools import combinations, zip_longest

import sympy as sp

from symber.model.labeling import Labeling
from symber.model.modulation import as_modulation
from symber.model.pattern import Pattern
from symber.paper.claim import ENUMERATION, IDENTITY, ClaimResult, decide_verdict, describe_precision
from symber.paper.evaluation import (
    compute_channel_values,
    compute_reference_ber,
    compute_reference_thresholds,
    evaluate_pber,
    get_pattern_merges,
    get_working_context,
    lambdify_mpmath,
    list_representatives,
)
from symber.paper.notation import M, i, is_zero, k, m, n, s, y
from symber.paper.pber_proofs import find_cancellation_failures
from symber.paper.residuals import ResidualTracker
from symber.reference.polynomials import find_roots
from symber.symbolic.constellation.lattice import Lattice, d
from symber.symbolic.roots.polynomial import threshold_polynomial
from symber.symbolic.roots.series import high_snr_threshold
from symber.symbols import A, gamma, z

_UNEQUAL_POINTS = (-7, -4.5, -3, -0.5, 1, 2.5, 5.5, 8)


def check_unit_energy(dps: int, point: sp.Expr, spacing: sp.Expr) -> ClaimResult:
    mean_energy = sp.simplify(sp.summation(point.subs(d, spacing) ** 2, (i, 1, M)) / M)
    failures = [f"the energy is {mean_energy}"] if mean_energy != 1 else []
    return decide_verdict(failures, IDENTITY, "The mean energy is 1 for every M.")


def check_density(dps: int, pdf: sp.Expr) -> ClaimResult:
    moments = [sp.simplify(sp.integrate(y**power * pdf.subs(s, 0), (y, -sp.oo, sp.oo))) for power in (0, 2)]
    failures = [f"its mass and variance are {moments}"] if moments != [1, 1 / (2 * gamma)] else []
    return decide_verdict(failures, IDENTITY, "It has the mass 1 and the variance N0/2.")


def check_maxlog_midpoints(dps: int, threshold: sp.Expr) -> ClaimResult:
    ctx, tracker, failures = get_working_context(dps), ResidualTracker(dps), []
    midpoint = lambdify_mpmath(threshold, (k, M, d), ctx)
    for pattern in list_representatives(4, 8):
        for snr_db in (-5.0, 15.0):
            unit = compute_channel_values(pattern.M, snr_db, ctx)[1]
            expected = compute_reference_thresholds(pattern, snr_db, dps, False)
            if sum(tracker.differs(midpoint(j, pattern.M, unit), value, snr_db, 1) for j, value in expected.items()):
                failures.append(f"pattern {pattern.index}")
    return decide_verdict(
        failures, describe_precision(dps), "It holds for all 26 classes.", residuals=tracker.describe()
    )


def _find_triple_counterexample(dps: int) -> str | None:
    """Find a class whose PBER is wrong if the outer two of three merged thresholds take an arbitrary common value."""
    snr_db, arbitrary = -20.0, get_working_context(dps).mpf(3) / 7
    for pattern in list_representatives(4, 8):
        groups = [group for merge in get_pattern_merges(pattern) for group in merge.groups]
        if any(len(group) == 3 for group in groups):
            positions = dict(compute_reference_thresholds(pattern, snr_db, dps))
            positions |= {j: arbitrary for group in groups for j in (group[0], group[-1])}
            actual = evaluate_pber(pattern, positions, snr_db, dps)
            expected = compute_reference_ber(pattern, snr_db, dps)
            if ResidualTracker(dps).differs(actual, expected, snr_db):
                residual = float(abs(actual / expected - 1))
                name = f"{pattern.M}-PAM pattern {pattern.index}"
                return f"{name} at {snr_db:g} dB, with the relative residual {residual:.1e}"
    return None


def check_remark_1(g: sp.Expr, term: sp.Expr, dps: int, gap: int) -> ClaimResult:
    counterexample = _find_triple_counterexample(dps)
    condition = (
        "Where three meet, the outer two are both virtual and yet must equal the middle one: "
        f"another common value gives a wrong PBER for {counterexample}."
    )
    evidence = "For two neighbours that met, the terms cancel identically in their common value."
    failures, method = find_cancellation_failures(g, term, gap), f"{IDENTITY}, {describe_precision(dps)}"
    return decide_verdict(failures, method, evidence, condition * bool(counterexample))


def check_merging_bits(dps: int, equal: tuple[tuple[int, int], ...]) -> ClaimResult:
    """Each entry (a, b) of ``equal`` claims that p(k + a) = p(k' + b)."""
    failing: dict[bool, list[str]] = {True: [], False: []}
    for pattern in list_representatives(4, 8):
        for group in (group for merge in get_pattern_merges(pattern) for group in merge.groups):
            for (first, low), (second, high) in combinations(enumerate(group), 2):
                bits, size = pattern.bits, pattern.M
                if any(bits[(low + a - 1) % size] != bits[(high + b - 1) % size] for a, b in equal):
                    failing[second == first + 1].append(f"k = {low} and {high} of {size}-PAM pattern {pattern.index}")
    condition = f"It fails for the outer two of three that meet, such as {failing[False][0]}." if failing[False] else ""
    evidence = "It holds for neighbours, in every merge of 4-PAM and 8-PAM."
    return decide_verdict(failing[True], ENUMERATION, evidence, condition)


def check_coefficients(dps: int, summand: sp.Expr) -> ClaimResult:
    term = sp.lambdify((k, n, sp.Symbol("p")), summand, [{}])

    def evaluate_printed(pattern: Pattern) -> tuple[int, ...]:
        bit = (0, *pattern.bits).__getitem__
        return tuple(sum(term(j, first, bit) for j in range(first, pattern.M)) for first in range(1, pattern.M))

    patterns = list_representatives(2, 4, 8, 16)
    failures = (f"pattern {x.index}" for x in patterns if evaluate_printed(x) != x.maxlog_coefficients)
    evidence = f"It gives the derived vector for all {len(patterns)} classes up to 16-PAM."
    return decide_verdict(failures, ENUMERATION, evidence)


def check_maxlog_sum(use_labelings: bool, dps: int, term: sp.Expr) -> ClaimResult:
    ctx, tracker, failures = get_working_context(dps), ResidualTracker(dps), []
    modulations: Sequence[Labeling | Pattern] = (
        [Labeling(name, 8) for name in ("brgc", "nbc", "agc")] if use_labelings else list_representatives(4, 8)
    )
    for modulation in modulations:
        patterns, (snr, unit, _) = as_modulation(modulation).patterns, compute_channel_values(modulation.M, 0.0, ctx)
        tail = lambdify_mpmath(term, (n, d, gamma, M, m), ctx)
        total = ctx.fsum(
            a * tail(j, unit, snr, modulation.M, len(patterns)) for j, a in enumerate(modulation.maxlog_coefficients, 1)
        )
        expected = ctx.fsum(compute_reference_ber(pattern, 0.0, dps, False) for pattern in patterns) / len(patterns)
        failures += [repr(modulation)] * tracker.differs(total, expected, 0.0)
    evidence = f"It gives the max-log BER in all {len(modulations)} cases tried."
    return decide_verdict(failures, describe_precision(dps), evidence, residuals=tracker.describe())


def check_theorem_4(dps: int, term: sp.Expr, parameter: sp.Expr, threshold: sp.Expr) -> ClaimResult:
    ctx, tracker, failures = get_working_context(dps), ResidualTracker(dps), []
    for pattern in [*list_representatives(2, 4, 8), *(Labeling("agc", size).patterns[1] for size in (16, 32, 64))]:
        total = sp.Add(*((2 * bit - 1) * term.subs({M: pattern.M, i: j}) for j, bit in enumerate(pattern.bits, 1)))
        if not is_zero(total - threshold_polynomial(pattern).as_expr()):
            return decide_verdict([f"the polynomial of pattern {pattern.index}"], IDENTITY, "")
    for pattern in list_representatives(4, 8):
        snr, unit, _ = compute_channel_values(pattern.M, 0.0, ctx)
        a = lambdify_mpmath(parameter, (gamma, d), ctx)(snr, unit)
        values = [lambdify_mpmath(entry, (A,), ctx)(a) for entry in threshold_polynomial(pattern).all_coeffs()]
        all_roots = find_roots(ctx, values[::-1], maxsteps=400, extraprec=400)
        roots = [root.real for root in all_roots if abs(root.imag) < 1e-9 < root.real]
        printed = sorted(lambdify_mpmath(threshold, (z, gamma, d), ctx)(root, snr, unit) for root in roots)
        expected = [value for value in compute_reference_thresholds(pattern, 0.0, dps).values() if value == value]
        if sum(tracker.differs(u, v, 0.0, 1) for u, v in zip_longest(printed, expected, fillvalue=ctx.nan)):
            failures.append(f"the thresholds of pattern {pattern.index}")
            break
    evidence = "It is the derived polynomial, and its positive roots give the thresholds of all 26 classes."
    return decide_verdict(failures, f"{IDENTITY}, {describe_precision(dps)}", evidence, residuals=tracker.describe())


def check_factored_exponent(dps: int, total: sp.Expr, common: sp.Expr, remainder: sp.Expr) -> ClaimResult:
    failures = []
    if not is_zero(total + gamma * (y - (2 * i - M - 1) * d) ** 2):
        failures.append("(22) is not the exponent of the density")
    if not is_zero(total - common - remainder):
        failures.append("the exponents of (23) do not add up")
    return decide_verdict(failures, IDENTITY, "The exponents agree for every M and i.")


def check_triangular_powers(dps: int, power: sp.Expr) -> ClaimResult:
    exponents = {power.subs({M: size, i: j}) for size in (4, 8, 16, 32) for j in range(1, size)} - {0}
    failures = [f"the power {value}" for value in sorted(exponents) if not sp.sqrt(8 * value + 1).is_odd]
    return decide_verdict(failures, ENUMERATION, f"The powers up to 32-PAM are {len(exponents)} triangular numbers.")


def check_remark_2(dps: int, limit: sp.Expr) -> ClaimResult:
    failures = [
        f"threshold {j} of pattern {pattern.index}"
        for pattern in list_representatives(4, 8)
        for j in pattern.threshold_indices
        if not is_zero(high_snr_threshold(pattern, j, Lattice(pattern.M)) - limit.subs({k: j, M: pattern.M}))
    ]
    evidence = "Each threshold is the midpoint plus ln(u)/(4 gamma d), where the series u tends to 1. ASY classes too."
    return decide_verdict(failures, IDENTITY, evidence)
