"""The catalogue: the formulas of 3-, 4-, 6- and 8-PAM, the tables, the figures and the audit, as files."""

import dataclasses
import json
from collections.abc import Callable
from functools import partial
from typing import Any

from symber.derivation.factory import derive
from symber.derivation.tables import build_class_table, build_labeling_table
from symber.model.labeling import Labeling
from symber.model.modulation import ModulationLike, format_title
from symber.model.pattern_classes import pattern_classes
from symber.paper import CITATION, audit
from symber.paper.figures import FIGURES, render_image
from symber.paper.transcription import list_paper_labelings
from symber.printing import render
from symber.printing.blocks import Block, Contents, Heading, Paragraph, Picture
from symber.symbolic.roots.galois import MIN_UNSOLVABLE_DEGREE
from symber.symbolic.roots.polynomial import lowest_polynomial
from symber.utils.parallel import run_parallel

_FIGURES_NOTE = "The figures and tables are those of the paper, computed anew, and have its numbers."


def _format_audit_json(findings: audit.Audit) -> str:
    return json.dumps([dataclasses.asdict(finding) for finding in findings], indent=2) + "\n"


def _list_labelings() -> list[Labeling]:
    return [*list_paper_labelings(), *audit.EXTRA_LABELINGS]


def _list_modulations() -> dict[str, ModulationLike]:
    classes: dict[str, ModulationLike] = {
        f"classes/{M}pam-{c.index:02}": c.representative for M in (4, 8) for c in pattern_classes(M)
    }
    return classes | {f"labelings/{c.M}pam-{c.name}": c for c in _list_labelings()}


def _render_index(findings: audit.Audit, pictures: list[Block]) -> str:
    def format_links(stem: str) -> str:
        return f"[read]({stem}.md), [LaTeX]({stem}.tex)"

    lines = [
        "# The symber catalogue",
        "",
        f"Derivations for {CITATION}. `symber regenerate` writes this directory. [catalogue.tex](catalogue.tex) holds "
        "all of it as one document; every other `.tex` file is a fragment to `\\input`.",
        "",
        "A pattern is the values of one bit on the points, and "
        "its symmetry is RE (reflected), ARE (anti-reflected) or ASY (asymmetric). The paper calls the BER of one "
        "pattern PBER, the exact demodulator BD, and the max-log one ABD. Its labelings are the binary reflected Gray "
        "code (BRGC), the natural binary code (NBC), the folded binary code (FBC), the binary semi-Gray code (BSGC) "
        "and the anti-Gray code (AGC).",
        "",
        f"The [audit of the paper](audit.md) ([JSON](audit.json)): {audit.format_summary(findings)}.",
        "",
        "## Tables",
        "",
    ]
    names = ("Classes of 4-PAM", "Labelings", "Classes of 8-PAM")
    lines += [f"- {name}: {format_links(f'tables/table-{number}')}" for number, name in enumerate(names, 1)]
    lines += ["", "## Labelings", "", "| Labeling | Classes | Derivation |", "| --- | --- | --- |"]
    for c in _list_labelings():
        classes = ", ".join(map(str, c.class_indices)) if c in list_paper_labelings() else ""
        lines.append(f"| {format_title(c)} | {classes} | {format_links(f'labelings/{c.M}pam-{c.name}')} |")
    for M in (4, 8):
        lines += ["", f"## Classes of {M}-PAM", "", "| q | Pattern | Type | Thresholds | Derivation |"]
        lines.append("| --- " * 5 + "|")
        for entry in pattern_classes(M):
            is_solvable = lowest_polynomial(entry.representative).degree() < MIN_UNSOLVABLE_DEGREE
            form = "closed form" if is_solvable else "series"
            links = format_links(f"classes/{M}pam-{entry.index:02}")
            lines.append(f"| {entry.index} | `{entry.representative}` | {entry.symmetry} | {form} | {links} |")
    return "\n".join([*lines, "", "## Figures", "", render.to_markdown(pictures)])


def _derive_document(x: ModulationLike) -> list[Block]:
    return derive(x)._build_document()


def _render_figure(number: int, format: str) -> bytes:
    return render_image(FIGURES[number].draw, format, FIGURES[number].size)


def build_catalogue() -> tuple[audit.Audit, dict[str, bytes]]:
    """Audit the paper, and return the findings and the content of each file by its relative path."""
    checks = audit.create_audit_jobs(audit.MIN_DIGITS)
    derivations = {stem: partial(_derive_document, x) for stem, x in _list_modulations().items()}
    drawings = {f"figures/figure-{n}.{f}": partial(_render_figure, n, f) for n in FIGURES for f in ("pdf", "svg")}
    # The last checks are adjacent to the derivations, so that one process caches the formulas that they share.
    jobs: list[Callable[[], Any]] = [*checks, *derivations.values(), *drawings.values()]
    results = iter(run_parallel(jobs))
    findings = audit.Audit(next(results) for _ in checks)
    derived = {stem: next(results) for stem in derivations}
    images = {name: next(results) for name in drawings}
    return findings, {name: text.encode() for name, text in _render_texts(findings, derived).items()} | images


def _render_texts(findings: audit.Audit, derived: dict[str, list[Block]]) -> dict[str, str]:
    classes_4pam, classes_8pam = (build_class_table(pattern_classes(M)) for M in (4, 8))
    tables = [classes_4pam, build_labeling_table(list_paper_labelings()), classes_8pam]
    documents: dict[str, list[Block]] = {f"tables/table-{number}": [table] for number, table in enumerate(tables, 1)}
    documents |= derived
    pictures: list[Block] = [Picture(f"figures/figure-{n}", f.caption, f.size[0] > 4) for n, f in FIGURES.items()]
    combined: list[Block] = [Heading("The symber catalogue", 0), Paragraph(f"Derivations for {CITATION}."), Contents()]
    combined += [Heading("Figures and tables", 0), Paragraph(_FIGURES_NOTE), *pictures, *tables]
    for prefix, heading in (("classes", "Pattern classes"), ("labelings", "Labelings")):
        combined.append(Heading(heading, 0))
        combined += [block for stem, blocks in documents.items() if stem.startswith(prefix) for block in blocks]
    report = audit.build_report(findings, show_all=True)
    combined += [Heading("The paper's claims", 0), *report]
    return {
        "README.md": _render_index(findings, pictures),
        "catalogue.tex": render.to_latex(combined, standalone=True),
        "audit.md": render.to_markdown(report),
        "audit.json": _format_audit_json(findings),
        **{f"{stem}.md": render.to_markdown(blocks) for stem, blocks in documents.items()},
        **{f"{stem}.tex": render.to_latex(blocks) for stem, blocks in documents.items()},
    }
