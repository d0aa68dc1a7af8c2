"""Checks of the steps of the three appendices."""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import product
from typing import Any

import sympy as sp

from symber.model.pattern import Pattern
from symber.model.pattern_classes import pattern_classes
from symber.paper.claim import ENUMERATION, IDENTITY, ISOLATION, ClaimResult, compare_values, decide_verdict
from symber.paper.evaluation import (
    compute_channel_values,
    evaluate_cubic_roots,
    get_working_context,
    isolate_pattern_merges,
    list_representatives,
)
from symber.paper.isolation import find_cells, isolate_zeros
from symber.paper.notation import B, C, D, M, T, beta, c, e, get_bipolar_values, i, is_zero, k, p, q, s, y
from symber.paper.root_regimes import RootRegime, compute_snr_db, find_regimes
from symber.symbolic.roots.polynomial import reduced_polynomial, threshold_polynomial
from symber.symbols import A, gamma, t, z

Rows = list[Mapping[str, Any]]


def check_region_probabilities(dps: int, tail: sp.Expr, first: sp.Expr, middle: sp.Expr, last: sp.Expr) -> ClaimResult:
    pdf = sp.sqrt(gamma / sp.pi) * sp.exp(-gamma * (y - s) ** 2)
    tail_integral = sp.integrate(pdf.subs(y, y + s), (y, beta - s, sp.oo))
    failures = ["the tail"] if sp.simplify((tail - tail_integral).rewrite(sp.erfc).rewrite(sp.erf)) != 0 else []
    # The tail beyond −∞ is one, and the tail beyond +∞ is zero.
    expected_forms = (1 - q(1), q(k - 1) - q(k), q(M - 1))
    forms = zip((32, 33, 34), (first, middle, last), expected_forms, strict=True)
    failures += [f"({number})" for number, form, expected in forms if not is_zero(form - expected)]
    return decide_verdict(failures, IDENTITY, "They are the integrals of the density over the three kinds of interval.")


def check_summation_by_parts(dps: int, constant: sp.Expr, first_column: sp.Expr, term: sp.Expr) -> ClaimResult:
    failures = []
    for pattern in list_representatives(2, 4, 8):
        size, total, printed = pattern.M, sp.S.Zero, constant
        for point, sent in enumerate(pattern.bits):
            tails = [1, *(q(j, point) for j in range(1, size)), 0]
            errors = {e(j): sent ^ bit for j, bit in enumerate(pattern.bits, 1)}
            total += sum(errors[e(j)] * (tails[j - 1] - tails[j]) for j in range(1, size + 1)) / sp.Integer(size)
            printed += sum(term.xreplace({q(k): tails[j], k: j, M: size}).xreplace(errors) for j in range(1, size))
        column = sum(bit ^ pattern.bits[0] for bit in pattern.bits)
        if not is_zero(total - printed) or column != first_column.subs(M, size):
            failures.append(f"pattern {pattern.index}")
    evidence = "(35) equals (36) for every class up to 8-PAM, with the tails as unknowns."
    return decide_verdict(failures, IDENTITY, evidence)


def check_bit_identities(dps: int, difference: sp.Expr, exclusive_or: sp.Expr) -> ClaimResult:
    failures = []
    for left, right, sent in product((0, 1), repeat=3):
        values = {p(k): left, p(k + 1): right, p(i): sent}
        expected = (right ^ sent) - (left ^ sent), left ^ sent
        if (difference.xreplace(values), exclusive_or.xreplace(values)) != expected:
            failures.append(f"the bits {left}, {right}, {sent}")
    return decide_verdict(failures, ENUMERATION, "Both hold for all eight combinations of bits.")


def _list_patterns(size: int, symmetric: bool) -> list[Pattern]:
    return [p for entry in pattern_classes(size) for p in entry.patterns if not symmetric or entry.symmetry != "ASY"]


def check_polynomial(size: int, symmetric: bool, dps: int, h: sp.Expr) -> ClaimResult:
    patterns = _list_patterns(size, symmetric)
    pairs = {p: (h.xreplace(get_bipolar_values(p)), threshold_polynomial(p).as_expr()) for p in patterns}
    wrong = [pattern for pattern, (printed, derived) in pairs.items() if not is_zero(printed - derived)]
    if wrong and all(pattern.symmetry == "ARE" and is_zero(sp.Add(*pairs[pattern])) for pattern in wrong):
        evidence = f"For the {len(wrong)} ARE patterns it is -h(z)."
        return ClaimResult("erratum", IDENTITY, f"{evidence} The roots are the same, so nothing that follows changes.")
    failures = (f"pattern {p.index}" for p in wrong)
    return decide_verdict(failures, IDENTITY, f"It is the derived h for all {len(patterns)} patterns.")


def check_rewritten_polynomial(size: int, previous: sp.Expr, dps: int, h: sp.Expr) -> ClaimResult:
    patterns, difference = _list_patterns(size, True), sp.expand(h.subs(t, z + 1 / z) - previous)
    failures = (f"pattern {p.index}" for p in patterns if not is_zero(difference.xreplace(get_bipolar_values(p))))
    return decide_verdict(failures, IDENTITY, f"It equals the line before for all {len(patterns)} symmetric patterns.")


def check_4pam_roots(dps: int, roots: tuple[sp.Expr, ...]) -> ClaimResult:
    failures = []
    for pattern in _list_patterns(4, True):
        h = threshold_polynomial(pattern)
        expanded = h.LC() * sp.Mul(*(z - root.xreplace(get_bipolar_values(pattern)) for root in roots))
        if not is_zero(expanded - h.as_expr()):
            failures.append(f"pattern {pattern.index}")
    return decide_verdict(failures, IDENTITY, "The three linear factors multiply to h for all six patterns.")


def check_class_signs(dps: int, cases: tuple[tuple[int, int, int, int], ...]) -> ClaimResult:
    """Each case is q, the two products of bipolar bits, and the root z_1."""
    printed, computed = {f"class {case[0]}": case[1:] for case in cases}, {}
    for number, pattern in enumerate(list_representatives(4), 1):
        root = next(value for value in (1, -1) if threshold_polynomial(pattern).eval(value) == 0)
        products = ((c[1] * c[j]).xreplace(get_bipolar_values(pattern)) for j in (2, 4))
        computed[f"class {number}"] = (*products, root)
    return compare_values(printed, dict.fromkeys(printed) | computed, IDENTITY)


def check_quadratic_roots(
    number: int, dps: int, kinds: tuple[str, ...], borders: tuple[sp.Expr, ...] = ()
) -> ClaimResult:
    """``kinds`` runs from high SNR to low, and changes at the values of A in ``borders``."""
    h = threshold_polynomial(list_representatives(4)[number - 1])
    quadratic = next(f for f, _ in sp.factor_list(h.as_expr())[1] if sp.degree(f, z) == 2)
    discriminant, actual_kinds = sp.discriminant(quadratic, z), []
    for cell in find_cells(isolate_zeros([discriminant])):
        sample = sp.Poly(quadratic.subs(A, cell.sample), z)
        on_circle = "complex, of magnitude 1" if sample.LC() == sample.TC() else "complex"
        if sample.count_roots(0) == 2:
            actual_kinds.append("positive")
        else:
            actual_kinds.append("negative" if sample.count_roots() else on_circle)
    changes = tuple(root for root in sp.Poly(discriminant, A).real_roots() if 0 < root < 1)
    factors = str(sp.factor(discriminant)).replace("**", "^")
    evidence = f"The discriminant is {factors}, and the roots are {', then '.join(actual_kinds)}"
    agree = len(actual_kinds) == len(kinds) and all(map(str.startswith, actual_kinds, kinds)) and changes == borders
    if not agree and actual_kinds == ["negative"]:
        return ClaimResult("erratum", ISOLATION, f"{evidence} at every SNR. They give no threshold either way.")
    return decide_verdict([evidence] if not agree else [], ISOLATION, f"{evidence}.")


def check_4pam_merge(dps: int, snr: sp.Expr, snr_db: float) -> ClaimResult:
    (merge,) = isolate_pattern_merges(list_representatives(4)[2])
    evidence = f"The merge is at A = {merge.A}, or {merge.snr_db:.6f} dB"
    is_snr_exact = merge.gamma is not None and sp.simplify(merge.gamma.doit() - snr) == 0
    failures = [] if is_snr_exact and round(merge.snr_db, 2) == snr_db else [evidence]
    return decide_verdict(failures, IDENTITY, evidence + ".")


@cache
def find_cardano_failures(roots: tuple[sp.Expr, ...], radicand: sp.Expr, *definitions: sp.Expr) -> tuple[str, ...]:
    """With x = 6 c_1 A³ t − T, each root must satisfy the depressed cubic x³ − 12 C x = 4 (B³ + 4 C³ / B³).

    ``definitions`` are those of T, C and D.
    """
    scale = 6 * c[1] * A**3
    shifted = [sp.expand(scale * root - T) for root in roots]
    failures = [
        f"t_{n}" for n, x in enumerate(shifted, 1) if not is_zero(x**3 - 12 * C * x - 4 * B**3 - 16 * C**3 / B**3)
    ]
    if not is_zero(sum(shifted)):
        failures.append("the roots are not all three")
    for pattern in _list_patterns(8, True):
        values, reduced = get_bipolar_values(pattern), reduced_polynomial(pattern)
        assert reduced is not None
        right = -2 * c[1] * c[8] * D
        x, parts = scale * t - T, dict(zip((T, C, D), definitions, strict=True))
        cubic = sp.expand((x**3 - 12 * C * x - 4 * right).xreplace(parts).xreplace(values))
        wrong = not is_zero((radicand**2 - right * radicand + 4 * C**3).xreplace(values))
        if wrong or not is_zero(cubic * reduced.LC() - sp.LC(cubic, t) * reduced.as_expr()):
            failures.append(f"pattern {pattern.index}")
    return tuple(failures)


def check_cardano(dps: int, **theorem: Any) -> ClaimResult:
    failures = find_cardano_failures(*(theorem[name] for name in ("roots", "radicand", "T", "C", "D")))
    evidence = "They are the three roots for all 22 symmetric patterns, with any cube root."
    return decide_verdict(failures, IDENTITY, evidence)


def check_reciprocal_roots(dps: int, roots: tuple[sp.Expr, sp.Expr], product: int, border: int) -> ClaimResult:
    failures = ["their sum is not t"] if not is_zero(roots[0] + roots[1] - t) else []
    if not is_zero(roots[0] * roots[1] - product):
        failures.append("their product")
    if not is_zero((roots[0] - roots[1]).subs(t, border)) or border < 0:
        failures.append("the border between real and complex")
    evidence = "Their sum is t and their product 1. So they are positive for t >= 2, and of magnitude 1 for |t| < 2."
    return decide_verdict(failures, IDENTITY, evidence)


def check_common_root(dps: int, root: int) -> ClaimResult:
    patterns = [pattern for pattern in _list_patterns(8, True) if pattern.symmetry == "ARE"]
    failures = (f"pattern {pattern.index}" for pattern in patterns if threshold_polynomial(pattern).eval(root) != 0)
    return decide_verdict(failures, IDENTITY, f"h vanishes there for all {len(patterns)} ARE patterns.")


def check_real_root_count(theorem: Mapping[str, Any], rows: Rows, dps: int, min_count: int) -> ClaimResult:
    actual = min(r.real_root_count for r in find_regimes(theorem, rows))
    return compare_values({"fewest real roots": min_count}, {"fewest real roots": actual}, ISOLATION)


def _describe_ranges(selected: list[RootRegime]) -> list[str]:
    """Describe each root in ``selected`` once, with the SNR range of its cells."""
    texts = []
    for key in sorted({(r.q, r.n) for r in selected}):
        root_cells = [r.cell for r in selected if (r.q, r.n) == key]
        top, bottom = compute_snr_db(root_cells[0].low, 8), compute_snr_db(root_cells[-1].high, 8)
        span = f"below {top:.3f} dB" if root_cells[-1].high >= 1 else f"between {bottom:.3f} and {top:.3f} dB"
        texts.append(f"t_{key[1]} of class {key[0]} {span}")
    return texts


def check_lower_bound(theorem: Mapping[str, Any], rows: Rows, dps: int, bound: int) -> ClaimResult:
    all_regimes = find_regimes(theorem, rows)
    below = [r for r in all_regimes if r.is_real and r.value.real < bound]
    if not below:
        return ClaimResult("holds", ISOLATION, f"No listed root is real and below {bound}.")
    ctx, example = get_working_context(dps), next((r for r in below if (r.q, r.n) == (7, 3)), below[0])
    pattern = next(Pattern(row["bits"]) for row in rows if row["q"] == example.q)
    value = evaluate_cubic_roots(theorem, pattern, compute_channel_values(8, 0.0, ctx)[2], ctx)[example.n - 1]
    survives = all(abs(r.value) < 2 for r in below)
    evidence = (
        f"These are negative: {'; '.join(_describe_ranges(below))}. At 0 dB, t_{example.n} of class {example.q} is "
        f"{float(value.real):.7f}. "
    )
    reason = "Theorem 6 survives: none of them reaches -2, so f(t) is 0 for them, just as for 0 <= t < 2."
    evidence += reason if survives else "Some lie beyond -2, where f(t) is not 0."
    return ClaimResult("erratum", ISOLATION, evidence)


def _check_listed_cases(
    all_regimes: list[RootRegime], printed: Any, predicate: Callable[[RootRegime], bool], description: str
) -> ClaimResult:
    """The paper's lists hold just below the merge at which a threshold becomes virtual, but not at all SNRs."""
    virtual = [r for r in all_regimes if not (r.is_real and r.value.real >= 2)]
    first = {(r.q, r.k): r for r in reversed(virtual)}
    at_merge = tuple(sorted(key for key, r in first.items() if predicate(r)))
    later = [r for r in virtual if predicate(r) and (r.q, r.k) not in at_merge]
    condition = f"At lower SNR more roots are {description}: {'; '.join(_describe_ranges(later))}." if later else ""
    evidence = f"Just below their merge, the roots are {description} for (q, k) = {', '.join(map(str, at_merge))}"
    failures = [evidence] if at_merge != tuple(sorted(printed)) else []
    return decide_verdict(failures, ISOLATION, evidence + ".", condition)


def check_small_roots(theorem: Mapping[str, Any], rows: Rows, dps: int, cases: Any) -> ClaimResult:
    all_regimes = find_regimes(theorem, rows)
    return _check_listed_cases(all_regimes, cases, lambda r: r.is_real and 0 <= r.value.real < 2, "between 0 and 2")


def check_complex_roots(theorem: Mapping[str, Any], rows: Rows, dps: int, cases: Any) -> ClaimResult:
    return _check_listed_cases(find_regimes(theorem, rows), cases, lambda r: not r.is_real, "complex")


def check_conjugate_roots(theorem: Mapping[str, Any], rows: Rows, dps: int, magnitude_ratio: int) -> ClaimResult:
    all_regimes = [r for r in find_regimes(theorem, rows) if not r.is_real]
    magnitudes = {(r.q, r.k, r.cell): abs(r.value) for r in all_regimes}
    ratios = {r: abs(r.value) / magnitudes[r.q, r.partner, r.cell] for r in all_regimes if r.partner}
    failures = [r for r, ratio in ratios.items() if abs(ratio - magnitude_ratio) > 1e-12]
    unpaired = [r for r in all_regimes if r.partner is None]
    failures += [r for r in unpaired if abs(r.value) > 2]
    condition = (
        f"For {'; '.join(_describe_ranges(unpaired))}, the conjugate belongs to no threshold. "
        "There |t| < 2, so f(t) is 0, and Theorem 6 stands."
    )
    evidence = "Where both roots of a complex pair are listed, their thresholds are equal."
    return decide_verdict(_describe_ranges(failures), ISOLATION, evidence, condition * bool(unpaired))
