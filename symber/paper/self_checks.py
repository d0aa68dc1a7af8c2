"""Checks symber's own results for one modulation against the mpmath reference."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import sympy as sp

from symber import reference
from symber.analysis import demapping
from symber.analysis.evaluators import arbitrary_precision
from symber.analysis.thresholds import compute_axis_thresholds
from symber.derivation.modulation import Derivation
from symber.model.snr import compute_axis_gain
from symber.numeric.line import solver
from symber.paper.claim import ClaimResult, describe_precision
from symber.paper.evaluation import get_working_context, lambdify_mpmath
from symber.paper.residuals import ResidualTracker, format_snrs
from symber.reference.channel import Real
from symber.symbolic.roots.solvability import has_stable_form
from symber.symbols import gamma

_MAX_MERGES = 4
# Enough to check a result in double precision.
_FLOAT_DIGITS = 20


def _select_snrs(derivation: Derivation) -> list[float]:
    """Return SNRs in dB from far below the merges to far above, and both sides of the first and last few merges."""
    merges = [merge.snr_db for merge in derivation.merges]
    selected = merges if len(merges) <= _MAX_MERGES else merges[:2] + merges[-2:]
    energy_db = round(10 * math.log10(derivation._axis.numeric.energy))
    near_merges = (round(snr_db + step, 4) for snr_db in selected for step in (-0.02, 0.02))
    return [-20.0, *(float(energy_db + step) for step in (-13, -7, 2)), *near_merges]


class _ReferenceValues(NamedTuple):
    """The reference values at one SNR, in the full precision where there is a formula to check."""

    #: The key is True for the exact demodulator.
    ber: dict[bool, Real]
    #: NaN for a virtual threshold.
    thresholds: list[Real]


def _compute_reference(derivation: Derivation, snr_db: float, dps: int) -> _ReferenceValues:
    axis = derivation._axis
    has_formulas = {False: axis.lattice is not None, True: axis.lattice is not None and has_stable_form(axis, 0)}
    digits = {exact: dps + 5 if has_formulas[exact] else _FLOAT_DIGITS for exact in (True, False)}
    ber = {exact: reference.ber(axis.numeric, 0, snr_db, digits[exact], exact) for exact in (True, False)}
    positions = arbitrary_precision.compute_thresholds(
        axis.numeric, 0, np.array(snr_db, dtype=object), digits[True], True, False
    )
    return _ReferenceValues(ber, list(positions))


def _find_numeric_failures(
    derivation: Derivation, snr_db: float, expected: _ReferenceValues, trackers: Mapping[str, ResidualTracker]
) -> Iterator[str]:
    axis, snrs = derivation._axis.numeric, np.array([snr_db])
    for exact, ber in expected.ber.items():
        # The absolute tolerance, 1e-300, admits underflow.
        if trackers["BERs"].differs(
            solver.bit_ber(axis, 0, compute_axis_gain(axis, snrs), exact)[0], ber, snr_db, 1e-288
        ):
            yield f"the {'exact' if exact else 'maxlog'} BER"
    actual = compute_axis_thresholds(axis, 0, snrs, True, False)
    pairs = zip_longest(actual[~np.isnan(actual)], (y for y in expected.thresholds if y == y), fillvalue=math.nan)
    if sum(trackers["thresholds"].differs(value, target, snr_db, 1) for value, target in pairs):
        yield "the thresholds"
    y = 0.7 * float(axis.alphabet.points[-1])
    llrs = demapping.llr(derivation.modulation, y * 1j if derivation._axis.side == "Q" else complex(y), snr_db)
    expected_llr = reference.llr(axis, 0, y, snr_db, _FLOAT_DIGITS)
    if trackers["LLRs"].differs(llrs[derivation._bit or 0], expected_llr, snr_db, 1):
        yield "the LLR"


@lru_cache(maxsize=1)
def _list_threshold_formulas(derivation: Derivation) -> list[sp.Expr]:
    return list(derivation.thresholds.values())


def _create_trackers(derivation: Derivation, dps: int) -> dict[str, ResidualTracker]:
    """Return a tracker with the tolerance of each kind of result. Those of double precision resolve 1e-13."""
    axis, lattice = derivation._axis.numeric, derivation._axis.lattice
    float_digits = {"BERs": 12, "thresholds": 9, "LLRs": 11}
    trackers = {name: ResidualTracker(digits, 13 - digits) for name, digits in float_digits.items()}
    if lattice is None:
        return trackers
    # Floats match exp(−ν n²), or the decimals that represent them in a formula, to their own precision only.
    is_rounded = (
        bool(lattice.shaping) or axis.rationalized.energy != axis.energy or axis.rationalized.offset != axis.offset
    )
    return trackers | {
        "BER formulas": ResidualTracker(12 if is_rounded else dps),
        "threshold formulas": ResidualTracker(10 if is_rounded else dps),
    }


def _find_symbolic_failures(
    derivation: Derivation, snr_db: float, dps: int, expected: _ReferenceValues, trackers: Mapping[str, ResidualTracker]
) -> Iterator[str]:
    if derivation._axis.lattice is None:
        return
    ctx = get_working_context(dps)
    snr = ctx.power(10, ctx.mpf(snr_db) / 10)
    formulas = {False: derivation.maxlog_ber}
    if has_stable_form(derivation._axis, 0):
        formulas[True] = derivation.ber
        values = [lambdify_mpmath(formula, (gamma,), ctx)(snr) for formula in _list_threshold_formulas(derivation)]
        pairs = zip(values, expected.thresholds, strict=True)
        if sum(y == y and trackers["threshold formulas"].differs(value, y, snr_db, 1) for value, y in pairs):
            yield "the formula of a threshold"
    for exact, formula in formulas.items():
        if trackers["BER formulas"].differs(lambdify_mpmath(formula, (gamma,), ctx)(snr), expected.ber[exact], snr_db):
            yield f"the formula of the {'exact' if exact else 'max-log'} BER"


def _find_merge_failures(derivation: Derivation, dps: int) -> Iterator[str]:
    """The reference must lose thresholds within 1e-20 dB of each merge."""
    axis, merges, step_db = derivation._axis.numeric, derivation.merges, Fraction(1, 10**20)
    for merge in merges if len(merges) <= _MAX_MERGES else merges[:1]:
        snr_db = Fraction(str(get_working_context(dps).mpf(merge.precise_snr_db(25))))
        above, below = (len(reference.thresholds(axis, 0, snr_db + h, 5)) for h in (step_db, -step_db))
        if above - below < 2 * len(merge.groups):
            yield f"the merge at {merge.snr_db:.6f} dB"


def verify_bit(derivation: Derivation, dps: int) -> ClaimResult:
    snrs, trackers = _select_snrs(derivation), _create_trackers(derivation, dps)
    failures = []
    for snr_db in snrs:
        expected = _compute_reference(derivation, snr_db, dps)
        mismatches = list(_find_numeric_failures(derivation, snr_db, expected, trackers))
        mismatches += _find_symbolic_failures(derivation, snr_db, dps, expected, trackers)
        failures += [f"{failure} at {snr_db:g} dB" for failure in mismatches]
    failures += _find_merge_failures(derivation, dps)
    bounds = ", ".join(f"{tracker.format_bound()} for {name}" for name, tracker in trackers.items() if tracker.snrs_db)
    evidence = f"At {format_snrs(snrs)}, the largest relative residual is {bounds}."
    if derivation._axis.lattice and not has_stable_form(derivation._axis, 0) and (proof := derivation.certificate):
        if not proof.check():
            failures.append("the Galois certificate")
        else:
            evidence += f" The checker accepts the certificate for {proof.group}."
    if failures:
        evidence = f"The reference contradicts {'; '.join(failures)}. {evidence}"
    return ClaimResult("fails" if failures else "holds", describe_precision(dps), evidence)
