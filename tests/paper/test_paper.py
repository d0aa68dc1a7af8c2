"""The audit, and the catalogue that contains it."""

import dataclasses
import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from support import GRAY4, ROOT, create_shaped_modulation

import symber as sb
from symber.cli.main import main
from symber.numeric.line import generated
from symber.paper.transcription import CLAIMS
from symber.utils.files import MANIFEST, write_directory

get_audit = cache(sb.verify)
SUBSTITUTIONS = {"RE": "ARE", "ARE": "ASY", "ASY": "RE", "BRGC": "AGC", "positive": "negative"}


@pytest.mark.exhaustive
def test_audit_finds_known_errata():
    assert get_audit().ok
    assert len({finding.id for finding in get_audit()}) == len(get_audit())
    by_verdict = {kind: {f.id for f in get_audit() if f.verdict == kind} for kind in ("erratum", "conditional")}
    assert by_verdict["erratum"] == {"equation-40", "class-1-roots", "equation-44", "never-negative"}
    assert by_verdict["conditional"] >= {"theorem-6", "no-difference", "remark-1", "theorem-3"}
    evidence = {finding.id: finding.evidence for finding in get_audit()}
    assert "-0.1637855" in evidence["never-negative"]
    assert "2.0607e-04" in evidence["no-difference"]
    assert "0.451 for 0.217" in evidence["theorem-6"]


@pytest.mark.exhaustive
def test_numerical_findings_report_snrs_and_residual():
    numerical = [finding for finding in get_audit() if "mpmath" in finding.method or "float64" in finding.method]
    assert len(numerical) > 40
    pattern = re.compile(r"\d dB\b.*relative (residual|difference).*\de-\d")
    assert [finding.id for finding in numerical if not pattern.search(finding.evidence)] == []


@pytest.mark.exhaustive
def test_report_lists_claims_and_ends_with_summary():
    text = str(get_audit())
    assert "Appendix B claims: For class 1, the roots (42) are complex" in text
    assert text.count(" claims: ") == sum(finding.verdict != "holds" for finding in get_audit())
    assert text.splitlines()[-1].startswith(f"{len(get_audit())} checked")


def generate_misprints(value):
    """Yield copies of ``value`` with one sign, coefficient or cell changed."""
    if isinstance(value, tuple):
        for n, entry in enumerate(value):
            yield (*value[:n], list(generate_misprints(entry))[-1], *value[n + 1 :])
    elif isinstance(value, str):
        yield value[1:] + value[0] if value.isdigit() else SUBSTITUTIONS.get(value, "BRGC")
    elif isinstance(value, sp.Expr):
        first = sp.expand(value, power_exp=False, log=False).as_ordered_terms()[0]
        yield value + first
    else:
        yield value + 1 if isinstance(value, int) else value * 4 if value < 1 else value + 20


SLOW_CLAIMS = """cardano class-pber complex-roots equations-32-34 equations-35-36 exact-is-better maxlog-coefficients
    never-negative no-difference one-real-root small-roots theorem-4 theorem-6 unit-energy"""


@pytest.mark.quick(*(claim.id for claim in CLAIMS if claim.id not in SLOW_CLAIMS.split()))
@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.id)
def test_misprint_changes_verdict(claim):
    def get_verdict(printed):
        with np.errstate(all="ignore"):
            return claim.check(50, **printed).verdict

    correct = dict(claim.corrected or claim.printed)
    assert get_verdict(correct) != "erratum"
    assert (get_verdict(claim.printed) == "erratum") == (claim.corrected is not None)
    changes = [{name: misprint} for name, value in correct.items() for misprint in generate_misprints(value)]
    assert changes
    assert [change for change in changes if get_verdict(correct | change) != "erratum"] == []


@pytest.mark.quick("2")
@pytest.mark.parametrize(
    "x",
    [
        sb.Pattern(45745, M=16),
        create_shaped_modulation(GRAY4, 0.1, qam=True),
        sb.Modulation(GRAY4, [0, 1, 1, 3], [1, 2, 1, 0]),
    ],
    ids=range(3),
)
def test_verify_accepts_single_modulation(x):
    assert {finding.verdict for finding in sb.verify(x)} == {"holds"}


@pytest.mark.parametrize("factor", [1 + 1e-10, np.nan])
def test_verify_command_fails_for_wrong_kernel(factor, monkeypatch, capsys):
    kernel = generated.ber_4pam_6
    monkeypatch.setattr(generated, "ber_4pam_6", lambda g: kernel(g) * factor)
    with pytest.raises(SystemExit, match="1"):
        main(["verify", "-M", "4", "--labeling", "gray", "--format", "json"])
    findings = json.loads(capsys.readouterr().out)
    assert [finding["verdict"] for finding in findings] == ["holds", "fails"]
    assert list(findings[0]) == [field.name for field in dataclasses.fields(sb.verify(sb.Pattern(3, M=4))[0])]


@pytest.mark.exhaustive
def test_committed_catalogue_is_current(run):
    def read_files(directory):
        return {
            path.relative_to(directory).as_posix(): path.read_bytes() for path in directory.rglob("*") if path.is_file()
        }

    run("regenerate fresh")
    fresh, checked_in = read_files(Path("fresh")), read_files(ROOT / "derivations")
    assert fresh.keys() == checked_in.keys()
    # A figure's bytes depend on the version of Matplotlib, and the manifest has their hashes.
    texts = [name for name in fresh if not name.startswith("figures/") and name != MANIFEST]
    outdated = [name for name in texts if fresh[name] != checked_in[name]]
    assert outdated == [], "run symber regenerate derivations"


def test_write_directory_preserves_foreign_and_edited_files():
    directory = Path("out")
    assert write_directory(directory, {"a.md": b"1", "sub/b.md": b"2"}) == 2
    (directory / "notes.txt").write_text("mine")
    assert write_directory(directory, {"a.md": b"3"}) == 1
    (directory / "sub/b.md").write_text("edited")
    (directory / "link.md").symlink_to("nowhere")
    for name in ("notes.txt", "sub/b.md", "link.md", "notes.txt/c.md", "sub"):
        message = "notes.txt is not a directory" if name == "notes.txt/c.md" else "cannot overwrite"
        with pytest.raises(ValueError, match=message):
            write_directory(directory, {"a.md": b"4", name: b"5"})
    assert [(directory / name).read_text() for name in ("a.md", "notes.txt", "sub/b.md")] == ["3", "mine", "edited"]
    (directory / MANIFEST).write_text("[]")
    with pytest.raises(ValueError, match="not a manifest"):
        write_directory(directory, {})
