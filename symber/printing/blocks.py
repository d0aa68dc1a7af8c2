"""The block types of a document. Text contains LaTeX mathematics between dollar signs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Contents:
    """A table of contents of the headings that follow. Only LaTeX renders it."""


@dataclass(frozen=True)
class Paragraph:
    """``lead`` is a bold run-in heading."""

    text: str
    lead: str = ""


@dataclass(frozen=True)
class Hint:
    """A line of terminal output that LaTeX and Markdown omit."""

    text: str


@dataclass(frozen=True)
class Equation:
    """A line may break between any two ``pieces`` of the right side. With an empty ``left``, only they are printed."""

    left: str
    pieces: list[str]
    relation: str = "="
    #: If false, a short equation may continue the line of the previous one.
    starts_line: bool = False


@dataclass(frozen=True)
class Equations:
    """A display, followed by the punctuation ``end``. A numbered display has a single number for all rows."""

    rows: list[Equation]
    end: str = "."
    numbered: bool = False
    label: str | None = None


@dataclass(frozen=True)
class Table:
    """A table of text. With a caption it is a float, which spans both columns if ``wide``."""

    header: list[str]
    rows: list[list[str]]
    caption: str = ""
    wide: bool = False
    label: str | None = None


@dataclass(frozen=True)
class Picture:
    """``stem`` is the path without its extension: LaTeX uses the PDF, and Markdown the SVG."""

    stem: str
    caption: str
    wide: bool = False


Block = Heading | Contents | Paragraph | Hint | Equations | Table | Picture
