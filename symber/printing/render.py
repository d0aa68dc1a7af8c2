"""Blocks as LaTeX, Markdown or plain text."""

import re
import textwrap
from collections.abc import Callable
from functools import partial

from symber.printing.blocks import Block, Contents, Equation, Equations, Heading, Hint, Paragraph, Picture, Table
from symber.printing.latex import TIMES
from symber.printing.mathtext import parse_latex, to_unicode

# An IEEEtran column is 252 pt wide.
_COLUMN_POINTS = 250.0
_RELATION_POINTS = 14.0
_NUMBER_POINTS = 10.0
_QUAD_POINTS = 20.0
# A longer numbered equation may break across columns. Unnumbered definitions may from half as many lines.
_MAX_UNBROKEN_LINES = 20
_TERMINAL_COLUMNS = 88
_MAX_TABLE_ROWS = 24
_LATEX_ESCAPES = {character: "\\" + character for character in "&%#_{}"} | {sign: f"${sign}$" for sign in "<>|"}
_LATEX_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_LATEX_ESCAPES |= {"–": "--", "−": "$-$", "ä": r"\"a", "ö": r"\"o", "é": r"\'e"}
_PREAMBLE = r"""\documentclass[10pt,twocolumn,letterpaper]{article}
\usepackage{amsmath,amssymb%s}
\setlength{\textwidth}{516pt}
\setlength{\columnsep}{12pt}
\setlength{\oddsidemargin}{-23pt}
\setlength{\topmargin}{-55pt}
\setlength{\textheight}{680pt}
\setlength{\belowcaptionskip}{4pt}
\raggedbottom
\begin{document}
\suppressfloats[t]
"""


def _drop_hints(blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if not isinstance(block, Hint)]


def _break_lines(pieces: list[str], max_width: float, measure: Callable[[str], float]) -> list[str]:
    lines, used = [pieces[0]], measure(pieces[0])
    for piece in pieces[1:]:
        # The multiplication sign is needed only at the start of a line.
        joined = piece.removeprefix(TIMES)
        used += measure(joined)
        if used > max_width:
            lines.append(piece)
            used = measure(piece)
        else:
            lines[-1] += " " + joined
    return lines


def _align_rows(display: Equations, column_width: float) -> list[str]:
    """Return the lines of a display, with its punctuation. Consecutive short rows are put on one line."""
    left_width = max(parse_latex(row.left).width for row in display.rows)
    max_width, lines = column_width - _RELATION_POINTS - left_width - _NUMBER_POINTS * display.numbered, list[str]()
    remaining = 0.0
    for row in display.rows:
        first, *rest = _break_lines(row.pieces, max_width, lambda piece: parse_latex(piece).width)
        width = parse_latex(first).width
        required = _QUAD_POINTS + parse_latex(row.left).width + _RELATION_POINTS + width
        if row.left and not (rest or row.starts_line) and required <= remaining:
            lines[-1] += rf" \quad {row.left} {_format_relation(row)}{first}"
            remaining -= required
        else:
            lines += [f"{row.left} &{_format_relation(row)}{first}", *map(_indent_line, rest)]
            remaining = 0.0 if rest else max_width - width
        lines[-1] += display.end if row is display.rows[-1] else ","
    return lines


def _indent_line(line: str) -> str:
    """Align a second form of the value under the first, and indent any other continuation line."""
    return f"&{line}" if line.startswith("= ") else rf"&\quad {line}"


def _format_relation(row: Equation) -> str:
    return f"{row.relation} " if row.left else ""


def _format_label(label: str | None) -> str:
    return rf"\label{{{label}}}" if label else ""


def _render_latex_equations(display: Equations) -> str:
    lines, label = _align_rows(display, _COLUMN_POINTS), _format_label(display.label)
    if not display.numbered:
        return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"
    if len(lines) > _MAX_UNBROKEN_LINES:
        return "\\begin{align}\n" + " \\notag\\\\\n".join(lines) + f"\n{label}\\end{{align}}"
    return f"\\begin{{equation}}{label}\\begin{{split}}\n" + " \\\\\n".join(lines) + "\n\\end{split}\\end{equation}"


def _escape_prose(text: str, escape: Callable[[str], str]) -> str:
    return "".join(part if part.startswith("$") else escape(part) for part in re.split(r"(\$.+?\$)", text))


def _escape_latex(text: str) -> str:
    return _escape_prose(text, lambda part: "".join(_LATEX_ESCAPES.get(c, c) for c in part))


def _render_latex_table(table: Table) -> str:
    def render_tabular(rows: list[list[str]]) -> str:
        head, *body = (" & ".join(map(_escape_latex, row)) + r" \\" for row in [table.header, *rows])
        opening = rf"\begin{{tabular}}{{@{{}}{'l' * len(table.header)}@{{}}}}"
        return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])

    # Reduce the column spacing if the table would be too wide. Its font size is 8 pt.
    columns = zip(table.header, *table.rows, strict=True)
    width = 0.8 * sum(max(parse_latex(cell.replace("$", "")).width for cell in column) for column in columns)
    gap = 6 if width + 12 * len(table.header) < _COLUMN_POINTS else 3
    setup = rf"\footnotesize\setlength{{\tabcolsep}}{{{gap}pt}}\renewcommand{{\arraystretch}}{{1.2}}"
    if table.caption:
        kind, caption = "table*" if table.wide else "table", rf"\caption{{{_escape_latex(table.caption)}}}"
        caption += _format_label(table.label)
        body = [caption, r"\centering" + setup, render_tabular(table.rows)]
        return "\n".join([rf"\begin{{{kind}}}[tbp]", *body, rf"\end{{{kind}}}"])
    # A tabular cannot break across columns, so a long one is split.
    parts = (render_tabular(table.rows[n : n + _MAX_TABLE_ROWS]) for n in range(0, len(table.rows), _MAX_TABLE_ROWS))
    return "\n".join(f"\\begin{{center}}{setup}\n{part}\n\\end{{center}}" for part in parts)


def _protect_math(math: re.Match[str]) -> str:
    """Prevent line breaks: braces do so for a short definition on the page, and NUL for a space in the source."""
    is_short_definition = " = " in math[1] and parse_latex(math[1]).width < _COLUMN_POINTS / 3
    return (f"${{{math[1]}}}$" if is_short_definition else math[0]).replace(" ", "\0")


def _wrap_text(text: str, width: int) -> str:
    """Wrap ``text``, in which NUL is a non-breaking space."""
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False).replace("\0", " ")


def _render_latex_block(block: Block, has_toc: bool) -> str:
    match block:
        case Heading(text, level):
            kind, title = f"{'sub' * level}section", _escape_latex(text)
            return rf"\{kind}*{{{title}}}" + (rf"\addcontentsline{{toc}}{{{kind}}}{{{title}}}" if has_toc else "")
        case Contents():
            return "\\tableofcontents\n\\clearpage\\suppressfloats[t]"
        case Paragraph(text, lead):
            opening = rf"\smallskip\noindent\textbf{{{_escape_latex(lead)}}} " if lead else ""
            return _wrap_text(re.sub(r"\$(.+?)\$", _protect_math, opening + _escape_latex(text)), 110)
        case Equations():
            return _render_latex_equations(block)
        case Picture(stem, caption, wide):
            kind, image = "figure*" if wide else "figure", rf"\includegraphics[width=\linewidth]{{{stem}.pdf}}"
            lines = [rf"\begin{{{kind}}}[tp]", image, rf"\caption{{{_escape_latex(caption)}}}", rf"\end{{{kind}}}"]
            return "\n".join(lines)
        case Table():
            return _render_latex_table(block)
        case Hint():
            return ""


def to_latex(blocks: list[Block], standalone: bool = False) -> str:
    """Render a fragment that needs amsmath and amssymb (and graphicx for figures), or a complete document."""
    body, has_toc, blocks = "", False, _drop_hints(blocks)
    for previous, block in zip([None, *blocks], blocks, strict=False):
        # A blank line next to a display would start a paragraph and add space.
        opens_paragraph = isinstance(block, Heading) or (isinstance(block, Paragraph) and block.lead)
        is_joined = isinstance(block, Equations) or (isinstance(previous, Equations) and not opens_paragraph)
        body += ("\n" if is_joined else "\n\n") + _render_latex_block(block, has_toc)
        has_toc = has_toc or isinstance(block, Contents)
    if any(isinstance(block, Heading) for block in blocks):
        fragment = f"\\begingroup\\allowdisplaybreaks\\sloppy{body}\n\\par\\endgroup\n"
    elif any(
        isinstance(b, Equations) and len(_align_rows(b, _COLUMN_POINTS)) > _MAX_UNBROKEN_LINES // 2 for b in blocks
    ):
        fragment = f"\\begingroup\\allowdisplaybreaks{body}\n\\endgroup\n"
    else:
        fragment = body.lstrip("\n") + "\n"
    if not standalone:
        return fragment
    pictures = any(isinstance(block, Picture) for block in blocks)
    return _PREAMBLE % (",graphicx" if pictures else "") + fragment + "\\end{document}\n"


def _escape_markdown(text: str, dollars: bool) -> str:
    escaped = _escape_prose(text, lambda part: re.sub(r"([_*|<])", r"\\\1", part))
    return escaped if dollars else re.sub(r"\$(.+?)\$", r"$`\1`$", escaped)


def _render_markdown_block(block: Block, dollars: bool) -> str:
    escape = partial(_escape_markdown, dollars=dollars)
    anchor = f'<a id="{block.label}"></a>\n\n' if isinstance(block, Equations | Table) and block.label else ""
    match block:
        case Heading(text, level):
            return f"{'#' * (level + 1)} {escape(text)}"
        case Paragraph(text, lead):
            return (f"**{escape(lead)}** " if lead else "") + escape(text)
        case Equations():
            lines = " \\\\\n".join(_align_rows(block, 2 * _COLUMN_POINTS))
            opening, closing = ("$$", "$$") if dollars else ("```math", "```")
            return f"{anchor}{opening}\n\\begin{{aligned}}\n{lines}\n\\end{{aligned}}\n{closing}"
        case Contents() | Hint():
            return ""
        case Picture(stem, caption):
            return f"![{stem.rpartition('/')[2]}]({stem}.svg)\n\n{escape(caption)}"
        case Table(header, rows, caption):
            lines = "\n".join(f"| {' | '.join(map(escape, row))} |" for row in [header, ["---"] * len(header), *rows])
            return anchor + (f"{escape(caption)}\n\n" if caption else "") + lines


def to_markdown(blocks: list[Block], dollars: bool = False) -> str:
    """Render mathematics in code spans and fences, which GitHub's parser preserves. Jupyter needs ``dollars``."""
    text = "\n\n".join(_render_markdown_block(block, dollars) for block in _drop_hints(blocks)) + "\n"
    # GitHub forbids \operatorname.
    return text.replace(r"\operatorname", r"\mathrm")


def to_math_display(blocks: list[Block]) -> str:
    """Render the equations and the text between them as one display, for viewers that accept only mathematics."""
    lines = []
    for block in blocks:
        if isinstance(block, Equations):
            lines += _align_rows(block, 2 * _COLUMN_POINTS)
        elif isinstance(block, Paragraph):
            protected = re.sub(r"\$(.+?)\$", _protect_math, _escape_latex(block.text))
            lines += [rf"&\text{{{sentence}}}" for sentence in textwrap.wrap(protected, 120)]
    return "$$\n\\begin{aligned}\n" + " \\\\\n".join(lines).replace("\0", " ") + "\n\\end{aligned}\n$$"


def _render_text_equation(row: Equation) -> str:
    left, pieces = parse_latex(row.left).text, [parse_latex(piece.removeprefix(TIMES)).text for piece in row.pieces]
    opening = f"    {left} {parse_latex(row.relation).text} " if left else "    "
    lines = _break_lines(pieces, _TERMINAL_COLUMNS - len(opening), lambda piece: len(piece) + 1)
    return opening + f"\n{' ' * len(opening)}".join(lines)


def _render_text_block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{to_unicode(text)}\n{'=-'[level > 1] * len(to_unicode(text))}"
        case Paragraph(text, lead) | Picture(lead, text):
            protected = re.sub(r"\$.+?\$", lambda m: to_unicode(m[0]).replace(" ", "\0"), f"{lead} {text}".strip())
            return _wrap_text(protected, _TERMINAL_COLUMNS)
        case Hint(text):
            return text
        case Equations(rows):
            return "\n".join(map(_render_text_equation, rows))
        case Contents():
            return ""
        case Table(header, rows, caption):
            cells = [[to_unicode(cell) for cell in row] for row in [header, *rows]]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines = "\n".join(("    " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in cells)
            return f"{_render_text_block(Paragraph(caption))}\n\n{lines}" if caption else lines


def to_text(blocks: list[Block]) -> str:
    return "\n\n".join(map(_render_text_block, blocks))
