"""``verify``, which runs the checks and reports their findings."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from symber.derivation.factory import derive
from symber.derivation.modulation import Derivation
from symber.model.labeling import Labeling
from symber.model.limits import MAX_DIGITS
from symber.model.modulation import ModulationLike, format_title, get_separable_geometry
from symber.model.scalar_validation import validate_integer
from symber.paper.claim import Claim
from symber.paper.evaluation import list_representatives
from symber.paper.self_checks import verify_bit
from symber.paper.transcription import CLAIMS
from symber.printing import render
from symber.printing.blocks import Block, Heading, Paragraph
from symber.printing.mathtext import make_printable, to_unicode
from symber.symbolic.functions.locking import synchronized
from symber.utils.parallel import run_parallel
from symber.utils.progress import track_progress

MIN_DIGITS = 50
#: The labelings of the catalogue in addition to those of the paper.
EXTRA_LABELINGS = Labeling("gray", 3), Labeling("gray", 6)
#: For each verdict, its heading and the phrase that introduces its evidence.
_SECTIONS = {
    "fails": ("Failed checks of symber", "The check fails"),
    "erratum": ("Errata", "This is false as printed"),
    "conditional": ("Conditional", "This holds under a condition"),
    "holds": ("Holds", "This holds"),
}


@dataclass(frozen=True)
class Finding:
    """The outcome of one check.

    Attributes:
        id: a short identifier that is stable between runs.
        location: the location of the claim in the paper, or ``"symber"``.
        statement: the claim.
        verdict: holds, conditional or erratum; or fails, if one of symber's own results is wrong.
        method: the method of the check.
        evidence: the result of the check.

    >>> sb.verify("bpsk")[0].verdict
    'holds'
    """

    id: str
    location: str
    statement: str
    verdict: str
    method: str
    evidence: str


class Audit(tuple[Finding, ...]):
    """The result of ``verify``: a tuple of findings on the paper's claims in its order, then on symber's results.

    >>> len(sb.verify("bpsk"))
    1
    """

    __slots__ = ()

    @property
    def ok(self) -> bool:
        """Whether symber's own results passed. An erratum does not count against that.

        >>> sb.verify("bpsk").ok
        True
        """
        return all(finding.verdict != "fails" for finding in self)

    def __repr__(self) -> str:
        return f"<Audit: {format_summary(self)}>"

    def __str__(self) -> str:
        return make_printable(render.to_text(build_report(self)))

    def _repr_markdown_(self) -> str:
        return render.to_markdown(build_report(self), dollars=True)


def format_summary(audit: Audit) -> str:
    counts = Counter(finding.verdict for finding in audit)
    return f"{len(audit)} checked; " + ", ".join(f"{v}: {counts[v]}" for v in reversed(_SECTIONS) if counts[v])


def build_report(audit: Audit, show_all: bool = False) -> list[Block]:
    """Return the findings that do not hold unconditionally, or with ``show_all`` all of them, and a summary."""
    latex_statements = {claim.id: claim.statement for claim in CLAIMS}
    blocks: list[Block] = [Heading("Audit")]
    for verdict, (heading, outcome) in _SECTIONS.items():
        findings = [finding for finding in audit if finding.verdict == verdict]
        if findings and (show_all or verdict != "holds"):
            blocks.append(Heading(heading, 2))
            for f in findings:
                lead = f"{f.location} claims:" if f.id in latex_statements else "symber claims:"
                blocks.append(Paragraph(latex_statements.get(f.id, f.statement), lead))
                blocks.append(Paragraph(f"{outcome} ({f.method}). {f.evidence}"))
    return [*blocks, Paragraph(format_summary(audit) + ".")]


def _create_self_check(identifier: str, name: str, derivation: Derivation) -> Claim:
    statement = f"The formulas, merges and kernels of {name} agree with the reference."
    return Claim(identifier, "symber", statement, partial(verify_bit, derivation), {})


def _list_modulation_claims(x: ModulationLike) -> list[Claim]:
    get_separable_geometry(x, "verify")
    bits = enumerate(derive(x).bits)
    return [_create_self_check(f"symber-bit-{bit}", f"bit {bit} of {format_title(x)}", entry) for bit, entry in bits]


@cache
def _list_all_claims() -> list[Claim]:
    patterns = list_representatives(4, 8) + [pattern for labeling in EXTRA_LABELINGS for pattern in labeling.patterns]
    return CLAIMS + [_create_self_check(f"symber-{p.M}pam-{p.index}", format_title(p), derive(p)) for p in patterns]


@synchronized
def _check_claim(claim: Claim, digits: int) -> Finding:
    with np.errstate(all="ignore"):
        outcome = claim.check(digits, **claim.printed)
    return Finding(claim.id, claim.location, to_unicode(claim.statement), *outcome)


def _check_claim_at(index: int, digits: int) -> Finding:
    """Check a claim of the full audit. A worker process receives the index, which is cheap to pickle."""
    return _check_claim(_list_all_claims()[index], digits)


def create_audit_jobs(digits: int) -> list[Callable[[], Finding]]:
    return [partial(_check_claim_at, index, digits) for index in range(len(_list_all_claims()))]


def run_audit(x: ModulationLike | None, dps: int, parallel: bool = False) -> Audit:
    """``parallel`` applies to the full audit only: that of one modulation is too short to gain from it."""
    digits = validate_integer(dps, "dps", MIN_DIGITS, MAX_DIGITS)
    if x is not None:
        return Audit(_check_claim(claim, digits) for claim in track_progress(_list_modulation_claims(x)))
    jobs = create_audit_jobs(digits)
    return Audit(run_parallel(jobs) if parallel else (job() for job in track_progress(jobs)))


def verify(x: ModulationLike | None = None, *, dps: int = MIN_DIGITS) -> Audit:
    """Check every checkable claim of Ivanov et al. (2013), and symber's own results for 3-, 4-, 6- and 8-PAM.

    Args:
        x: a modulation, to check only its derivation against mpmath.
        dps: the digits of the numerical checks, at least 50.

    Returns:
        A tuple of findings, with the attribute ``ok``.

    Raises:
        ValueError: if ``dps`` is out of range, or the modulation is two-dimensional. A false claim raises nothing.

    >>> from symber import Pattern
    >>> verify(Pattern("0101"))
    <Audit: 1 checked; holds: 1>
    """
    return run_audit(x, dps)
