"""A claim of the paper, and the result of its check."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

IDENTITY = "exact identity"
ENUMERATION = "enumeration"
ISOLATION = "exact root isolation"
PROOF = "exact identity, exact root isolation, ball arithmetic"


class ClaimResult(NamedTuple):
    verdict: str
    method: str
    evidence: str


@dataclass(frozen=True)
class Claim:
    """``check(dps, **printed)`` computes the verdict. For an erratum, ``corrected`` holds the correct values."""

    id: str
    location: str
    statement: str
    check: Callable[..., ClaimResult]
    printed: Mapping[str, Any]
    corrected: Mapping[str, Any] | None = None


def describe_precision(dps: int) -> str:
    return f"mpmath at {dps} digits"


def decide_verdict(
    failures: Iterable[object], method: str, evidence: str, condition: str = "", residuals: str = ""
) -> ClaimResult:
    """Return an erratum if there are ``failures``. Otherwise the claim holds, under ``condition`` if that is set.

    ``residuals`` describes the SNRs and residuals of a numerical check, and ends the evidence of every verdict.
    """
    messages = [str(failure).rstrip(".") for failure in failures]
    if messages:
        more = f"; and {len(messages) - 4} more" if len(messages) > 4 else ""
        return ClaimResult("erratum", method, f"Fails: {'; '.join(messages[:4])}{more}. {residuals}".strip())
    evidence = " ".join(filter(None, (evidence, condition, residuals)))
    return ClaimResult("conditional" if condition else "holds", method, evidence)


def compare_values(printed: Mapping[str, Any], computed: Mapping[str, Any], method: str = ENUMERATION) -> ClaimResult:
    failures = [f"{key} is {computed[key]}, not {value}" for key, value in printed.items() if computed[key] != value]
    return decide_verdict(failures, method, f"Computed: {'; '.join(f'{key} {computed[key]}' for key in printed)}.")
