"""Checks of the captions and of the numerical results."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root

from symber.analysis.error_rates import ber
from symber.model.array_types import FloatArray
from symber.model.labeling import Labeling
from symber.model.pattern import Pattern
from symber.model.pattern_classes import list_distinct_labelings
from symber.paper.claim import ISOLATION, ClaimResult, compare_values, decide_verdict, describe_precision
from symber.paper.evaluation import (
    compute_reference_ber,
    get_working_context,
    isolate_pattern_merges,
    list_representatives,
)
from symber.paper.residuals import ResidualTracker, format_snrs
from symber.reference.channel import Real

#: The largest gap that the audit treats as negligible: below the resolution of a link budget.
NEGLIGIBLE_DB = 0.1
_SCAN_DB = np.arange(-20.0, 12.0)
# The digits of a BER at an SNR that is solved to 1e-12 dB.
_FLOAT_DIGITS = 12


def check_merge_caption(index: int, dps: int, snr_db: float, groups: tuple[tuple[int, ...], ...]) -> ClaimResult:
    nearest = min(isolate_pattern_merges(Pattern(index, 8)), key=lambda merge: abs(merge.snr_db - snr_db))
    evidence = f"The thresholds {nearest.groups} meet at {nearest.snr_db:.6f} dB"
    failures = [evidence] if round(nearest.snr_db, 1) != snr_db or nearest.groups != groups else []
    return decide_verdict(failures, ISOLATION, evidence + ".")


def check_real_threshold_counts(index: int, dps: int, counts: tuple[tuple[float, int], ...]) -> ClaimResult:
    pattern = Pattern(index, 8)

    def count_real_thresholds(snr_db: float) -> int:
        lost = sum(2 * len(merge.groups) for merge in isolate_pattern_merges(pattern) if merge.snr_db > snr_db)
        return len(pattern.threshold_indices) - lost

    printed = {f"real thresholds at {snr_db:g} dB:": count for snr_db, count in counts}
    actual = (count_real_thresholds(snr_db) for snr_db, _ in counts)
    return compare_values(printed, dict(zip(printed, actual, strict=True)), ISOLATION)


def check_class_types(dps: int, types: tuple[tuple[int, str], ...]) -> ClaimResult:
    printed = {f"class {q}": kind for q, kind in types}
    return compare_values(printed, {f"class {q}": p.symmetry for q, p in enumerate(list_representatives(8), 1)})


def _solve_snr(rate: Callable[[FloatArray, Any], FloatArray], targets: FloatArray) -> FloatArray:
    """Find, for each entry, the SNR at which ``rate(snr_db, entries)`` meets its target."""
    entries = np.arange(len(targets))
    solution = find_root(
        lambda snr, n: rate(snr, n) - targets[n], (-45.0, 30.0), args=(entries,), tolerances={"xatol": 1e-12}
    )
    return np.asarray(solution.x)


@cache
def _compute_pattern_gaps(pattern: Pattern) -> FloatArray:
    """Return the extra SNR in dB that max-log needs for the exact PBER at each scanned SNR."""
    return _solve_snr(lambda snr, _: ber(pattern, snr, demodulator="maxlog"), ber(pattern, _SCAN_DB)) - _SCAN_DB


def check_pattern_gaps(dps: int, several_db: float, without_gap: tuple[int, ...]) -> ClaimResult:
    gaps = {q: _compute_pattern_gaps(pattern) for q, pattern in enumerate(list_representatives(8), 1)}
    tracker = ResidualTracker(_FLOAT_DIGITS, guard_digits=0)
    for pattern, gap in zip(list_representatives(8), gaps.values(), strict=True):
        actual = ber(pattern, _SCAN_DB + gap, demodulator="maxlog")
        for value, expected, snr_db in zip(actual, ber(pattern, _SCAN_DB), _SCAN_DB, strict=True):
            tracker.record(value, expected, snr_db)
    equal = tuple(
        q
        for q, pattern in enumerate(list_representatives(8), 1)
        if not ResidualTracker(dps).differs(
            compute_reference_ber(pattern, 0.0, dps), compute_reference_ber(pattern, 0.0, dps, False), 0.0
        )
    )
    largest, last = max(gap[0] for gap in gaps.values()), max(gap[-1] for gap in gaps.values())
    rising = [q for q, gap in gaps.items() if np.diff(gap).max() > 1e-9]
    failures = [f"the classes without a gap are {equal}"] if equal != without_gap else []
    if largest < several_db:
        failures.append(f"the largest gap is {largest:.1f} dB")
    evidence = (
        f"The largest gap falls from {largest:.1f} dB at -20 dB to {last:.1e} dB at 11 dB; class {equal[0]} has none."
    )
    condition = f"The fall is not steady for the classes {rising}." if rising else ""
    residuals = (
        f"From {_SCAN_DB[0]:g} to {_SCAN_DB[-1]:g} dB in steps of 1 dB, the largest relative residual of the BER at a "
        f"solved SNR is {tracker.format_bound()}. The classes without a gap are identified at 0 dB."
    )
    return decide_verdict(failures, f"float64 scan, {describe_precision(dps)}", evidence, condition, residuals)


def check_exact_beats_maxlog(dps: int, sign: int) -> ClaimResult:
    snrs_db, differences, failures = (-20.0, 0.0, 15.0), [], []
    for pattern, snr_db in product(list_representatives(8)[1:], snrs_db):
        exact, maxlog = compute_reference_ber(pattern, snr_db, dps), compute_reference_ber(pattern, snr_db, dps, False)
        differences.append(float(abs(exact / maxlog - 1)))
        if get_working_context(dps).sign(exact - maxlog) != sign:
            failures.append(f"pattern {pattern.index} at {snr_db:g} dB")
    evidence = "Its PBER is strictly lower for classes 2 to 23."
    margin = f"At {format_snrs(snrs_db)}, the smallest relative difference is {min(differences):.1e}."
    return decide_verdict(failures, describe_precision(dps), evidence, residuals=margin)


@cache
def _compute_labeling_gaps(target: float) -> FloatArray:
    classes = np.array([labeling.class_indices for labeling in list_distinct_labelings(8)]) - 1

    def find_required_snr(demodulator: str) -> FloatArray:
        def compute_ber(snr_db: FloatArray, entries: Any) -> FloatArray:
            entry_classes, bit_bers = classes[entries], np.empty((len(entries), classes.shape[1]))
            for number, pattern in enumerate(list_representatives(8)):
                rows, bits = np.nonzero(entry_classes == number)
                bit_bers[rows, bits] = ber(pattern, snr_db[rows], demodulator=demodulator)
            return np.asarray(bit_bers.mean(axis=1))

        return _solve_snr(compute_ber, np.full(len(classes), target))

    return find_required_snr("maxlog") - find_required_snr("exact")


@cache
def _solve_precise_snr(labeling: Labeling, target: float, demodulator: str, dps: int) -> Real:
    ctx = get_working_context(dps)
    start = _solve_snr(lambda snr, _: ber(labeling, snr, demodulator=demodulator), np.array([target]))[0]
    return ctx.findroot(
        lambda snr: ctx.mpf(ber(labeling, snr, demodulator=demodulator, dps=dps + 10)) - ctx.mpf(repr(target)),
        (ctx.mpf(start), ctx.mpf(start) + 1e-9),
        tol=ctx.mpf(10) ** -dps,
    )


def _compute_precise_gap(labeling: Labeling, target: float, dps: int, tracker: ResidualTracker) -> Real:
    ctx = get_working_context(dps)
    snrs_db = {name: _solve_precise_snr(labeling, target, name, dps) for name in ("maxlog", "exact")}
    for demodulator, snr_db in snrs_db.items():
        actual = ctx.mpf(ber(labeling, snr_db, demodulator=demodulator, dps=dps + 10))
        tracker.record(actual, ctx.mpf(repr(target)), float(snr_db))
    return snrs_db["maxlog"] - snrs_db["exact"]


def check_negligible_gap(dps: int, below: float) -> ClaimResult:
    method = f"float64 over all labelings, the worst in {describe_precision(dps)}"
    gaps = np.array([_compute_labeling_gaps(below * factor) for factor in (1, 0.5, 0.1)])
    level, entry = np.unravel_index(np.argmax(gaps), gaps.shape)
    worst, target = list_distinct_labelings(8)[entry], below * (1, 0.5, 0.1)[level]
    tracker = ResidualTracker(dps)
    gap, gray = (float(_compute_precise_gap(x, target, dps, tracker)) for x in (worst, Labeling("brgc", 8)))
    evidence = (
        f"Over all {gaps.shape[1]} labelings of 8-PAM and the BERs {below:g}, {below / 2:g} and {below / 10:g}, the "
        f"worst gap is {gap:.4e} dB, at a BER of {target:g}, for the classes {list(worst.class_indices)}. "
        f"For the BRGC it is {gray:.4e} dB."
    )
    condition = f"So the claim is approximate: the gap is below {NEGLIGIBLE_DB} dB, but not zero." if gap > 0 else ""
    return decide_verdict([evidence] if gap > NEGLIGIBLE_DB else [], method, evidence, condition, tracker.describe())
