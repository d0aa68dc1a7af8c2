"""Checks of the claims about patterns, classes, labelings and the tables."""

from collections import Counter
from collections.abc import Mapping
from functools import cache
from itertools import pairwise, permutations
from typing import Any

import sympy as sp

from symber.model.labeling import Labeling
from symber.model.orbits import build_class_index_map
from symber.model.pattern import Pattern
from symber.model.pattern_classes import list_distinct_labelings, pattern_classes
from symber.paper.claim import ENUMERATION, PROOF, ClaimResult, compare_values, decide_verdict, describe_precision
from symber.paper.evaluation import compute_reference_ber, compute_reference_thresholds, select_test_snrs
from symber.paper.notation import M
from symber.paper.residuals import ResidualTracker
from symber.paper.threshold_proofs import find_row_failures
from symber.symbolic.roots.cardano import has_closed_form


def check_pattern(dps: int, **printed: Any) -> ClaimResult:
    pattern = Pattern(printed["bits"])
    computed = {
        "bits": str(pattern),
        "index": pattern.index,
        "type": pattern.symmetry,
        "thresholds": pattern.threshold_indices,
        "reflection": pattern.reflected().index,
        "negation": pattern.negated().index,
        "q": pattern.class_index,
    }
    return compare_values(printed, computed)


@cache
def _count_labeling_vectors(size: int) -> Counter[tuple[int, ...]]:
    """Count the labelings, out of M!, with each vector q."""
    classes = build_class_index_map(size)
    labels = [tuple(map(int, f"{label:0{size.bit_length() - 1}b}")) for label in range(size)]
    return Counter(
        tuple(sorted(classes[column] for column in zip(*rows, strict=True))) for rows in permutations(labels)
    )


@cache
def _compute_counts(size: int) -> dict[str, Any]:
    classes = pattern_classes(size)
    counts: dict[str, Any] = {"classes": len(classes), "patterns": sum(len(entry.patterns) for entry in classes)}
    for kind in ("RE", "ARE", "ASY"):
        members = [entry for entry in classes if entry.symmetry == kind]
        counts[f"{kind} classes"] = len(members)
        counts[f"{kind} patterns"] = sum(len(entry.patterns) for entry in members)
        counts[f"{kind} class sizes"] = tuple(sorted({len(entry.patterns) for entry in members}))
    if size <= 8:
        vectors = _count_labeling_vectors(size)
        solved = {c.index for c in classes if has_closed_form(c.representative)}
        counts |= {"labelings": vectors.total(), "vectors q": len(vectors), "list of q": tuple(sorted(vectors))}
        counts |= {"solved classes": len(solved), "solved labelings": sum(set(q) <= solved for q in vectors)}
        sizes = [len(entry.representative.threshold_indices) for entry in classes]
        counts["thresholds"] = (min(sizes), max(sizes))
    return counts


def check_counts(size: int, dps: int, **printed: Any) -> ClaimResult:
    return compare_values(printed, _compute_counts(size))


def check_count_formulas(dps: int, **printed: sp.Expr) -> ClaimResult:
    def find_failures(size: int) -> list[str]:
        wrong = [name for name, formula in printed.items() if formula.subs(M, size) != _compute_counts(size)[name]]
        return [f"the number of {name} at M = {size}" for name in wrong]

    condition = "It needs M of at least 4: 2-PAM has one class, and M/4 is no integer." if find_failures(2) else ""
    evidence = "The formulas match a count of all patterns for M = 4, 8 and 16."
    failures = [failure for size in (4, 8, 16) for failure in find_failures(size)]
    return decide_verdict(failures, ENUMERATION, evidence, condition)


def check_class_pber(dps: int, difference: int) -> ClaimResult:
    tracker, failures = ResidualTracker(dps), []
    for entry in (*pattern_classes(4), *pattern_classes(8)):
        expected = compute_reference_ber(entry.representative, 0.0, dps)
        for pattern in entry.patterns[1:]:
            if tracker.differs(compute_reference_ber(pattern, 0.0, dps) + difference, expected, 0.0):
                failures.append(f"pattern {pattern.index}")
    evidence = "All 76 patterns of 4-PAM and 8-PAM have the PBER of their class."
    return decide_verdict(failures, describe_precision(dps), evidence, residuals=tracker.describe())


def check_distinct_ber_count(dps: int, count: int) -> ClaimResult:
    labelings = list_distinct_labelings(8)
    rates = {entry.index: compute_reference_ber(entry.representative, 7.0, dps) for entry in pattern_classes(8)}
    totals = sorted(sum(rates[q] for q in labeling.class_indices) for labeling in labelings)
    exact = 1 + sum(ResidualTracker(dps - 5).differs(a, b, 7.0) for a, b in pairwise(totals))
    maxlog = len({labeling.maxlog_coefficients for labeling in labelings})
    condition = f"The max-log demodulator has only {maxlog}: some vectors q share their coefficients."
    evidence = f"The exact demodulator has {exact} different BERs at 7 dB, above every merge."
    method = f"{ENUMERATION}, {describe_precision(dps)}"
    margin = f"At 7 dB, the smallest relative difference is {float(min(1 - a / b for a, b in pairwise(totals))):.1e}."
    return decide_verdict([evidence] if exact != count else [], method, evidence, condition * (maxlog != count), margin)


def _find_wrong_cells(size: int, row: Mapping[str, Any]) -> list[str]:
    pattern = Pattern(row["bits"], size)
    computed = {
        "q": pattern.class_index,
        "type": pattern.symmetry,
        "representative": pattern.index,
        "members": tuple(p.index for p in pattern_classes(size)[pattern.class_index - 1].patterns),
        "a": pattern.maxlog_coefficients,
    }
    return [f"{name} is {value}, not {row[name]}" for name, value in computed.items() if value != row[name]]


def check_table_1_row(dps: int, **row: Any) -> ClaimResult:
    pattern, failures = Pattern(row["bits"]), _find_wrong_cells(4, row)
    tracker = ResidualTracker(dps)
    if tuple(sorted([*row["zero"], *row["opposite"]])) != pattern.threshold_indices:
        failures.append(f"the thresholds are {pattern.threshold_indices}")
    if failures:
        return decide_verdict(failures, ENUMERATION, "")
    for snr_db in select_test_snrs(pattern):
        values = compute_reference_thresholds(pattern, snr_db, dps)
        sums = [sum(values[k] for k in group) for group in (row["zero"], row["opposite"])]
        failures += [f"a threshold at {snr_db:g} dB" for x in sums if x == x and tracker.differs(x, 0, snr_db, 1)]
    method = f"{ENUMERATION}, {describe_precision(dps)}"
    return decide_verdict(failures, method, "All six cells agree.", residuals=tracker.describe())


def check_table_2_row(size: int, dps: int, name: str, **row: Any) -> ClaimResult:
    labeling = Labeling(name, size)
    computed = {"q": labeling.class_indices, "alpha": labeling.maxlog_coefficients}

    # Negating a column gives an equivalent labeling, so W is fixed only up to that.
    def canonicalize(indices: Any) -> tuple[int, ...]:
        return tuple(sorted(min(w, 2**size - 1 - w) for w in indices))

    computed["W"] = canonicalize(pattern.index for pattern in labeling.patterns)
    return compare_values(row | {"W": canonicalize(row["W"])}, computed)


def check_table_3_row(theorem: Mapping[str, Any], dps: int, **row: Any) -> ClaimResult:
    pattern, failures = Pattern(row["bits"]), _find_wrong_cells(8, row)
    if "thresholds" in row:
        if row["thresholds"] != pattern.threshold_indices:
            failures.append(f"the thresholds are {pattern.threshold_indices}")
        return decide_verdict(failures, ENUMERATION, "All six cells agree.")
    evidence = "All six cells agree. The thresholds are proved for every SNR, under the conditions of Theorem 6."
    return decide_verdict(failures or find_row_failures(theorem, row), f"{ENUMERATION}, {PROOF}", evidence)


def check_ranking(size: int, dps: int, groups: tuple[tuple[Any, ...], ...]) -> ClaimResult:
    """Each group lists class indices, or names of labelings."""

    def get_coefficients(entry: int | str) -> tuple[int, ...]:
        if isinstance(entry, str):
            return Labeling(entry, size).maxlog_coefficients
        return pattern_classes(size)[(entry - 1) % len(pattern_classes(size))].maxlog_coefficients

    pairs = [pair for group in groups for pair in pairwise(group)]
    failures = [f"{a} is not better than {b}" for a, b in pairs if get_coefficients(a) >= get_coefficients(b)]
    return decide_verdict(failures, ENUMERATION, "The max-log coefficients increase in lexicographic order.")
