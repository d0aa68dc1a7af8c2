"""Decodes a small text file and splits it into rows of cells, detecting the encoding and the delimiter."""

import csv
import re
import unicodedata

from symber.io.table import ERROR_VALUE, RawRow, SizeLimitError, is_number

MAX_BYTES = 256 * 1024

# Windows code pages agree on digits and signs, so cp1252 serves for all of them.
_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"
# Less than the head that callers pass, which tells chardet that the head may end within a character.
_DETECTION_BYTES = 4000
_SUBSTITUTES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | {"\u2044": "/"}
)
#: Starts a comment. Spreadsheet error values, such as #N/A and #DIV/0!, do not.
HASH = rf"(?!{ERROR_VALUE})#"
_COMMENT, _TRAILING_COMMENT = re.compile(rf"^\s*(?:(?:{HASH})+|%+|//|```)\s*"), re.compile(rf"\s{HASH}.*")
_DELIMITERS = (";", "\t", ",", "|", " ")
# A list or matrix literal of Python, NumPy or MATLAB, with an optional assignment.
_BRACKETED = re.compile(r"\s*(?:\w+\s*=\s*)?(?:(?:np\.|numpy\.)?array\()?\[([^=]*)\](?:,\s*dtype=\w+)?\)?;?\s*")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([+-]) *(?=[\d.]+(?:[eE][+-]?\d+)? *[ij]\b)([\d.]+(?:[eE][+-]?\d+)?) *")
_LEADING_NUMBER = re.compile(r"[^\w#%]*\d")
_QUOTED_LINES = re.compile(r'(?m)(?<![^,;\t\n])"(?:[^"\n]|"")*+\n(?:[^"]|"")*+"(?=[,;\t]|\r?$)[^\r\n]*')
# Between spaces: a text in brackets, a text in quotes, a unit in words, or any other run of characters.
_TOKEN = re.compile(
    r"""(\s*)(?:(?P<bracketed>\([^()]*\)|\[[^\[\]]*\])|"(?:[^"]|"")*+"(?!\S)"""
    r"|(?P<unit>(?:in\s+)?(?:dBm?|%|percent|linear)(?!\S)|in\s+[pnuμm]?[VAW](?!\S))|\S[^\s(\[]*)"
)
# NumPy wraps a vector at 75 columns, so its lines are at least this long once the next entry is added.
_MIN_WRAPPED_WIDTH = 64
_PAIR = re.compile(r"\(([^(),]+,[^()]+)\)")


def detect_encoding(data: bytes, max_bytes: int = _DETECTION_BYTES) -> str | None:
    """Detect the encoding from the first ``max_bytes`` of a file. Return None for binary data."""
    import chardet

    return chardet.detect(data, max_bytes=max_bytes, include_encodings=_ENCODINGS)["encoding"]


def looks_like_text(head: bytes) -> bool:
    """Distinguish text from raw samples, which decode to control characters or many non-ASCII characters."""
    if (encoding := detect_encoding(head)) is None:
        return False
    text = head.decode(encoding, errors="replace")
    return not re.search(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", text) and 4 * sum(not c.isascii() for c in text) <= len(text)


def decode_text(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise SizeLimitError(f"the file is larger than the limit of {MAX_BYTES // 1024} KiB")
    encoding = detect_encoding(data, MAX_BYTES)
    # An invalid byte becomes U+FFFD, which is harmless in a title and invalidates a number.
    if encoding is None or "\0" in (text := data.decode(encoding, errors="replace")):
        raise ValueError("this is not a text file: save it as CSV")
    # Superscripts stay as they are: 10² must not turn into 102.
    normalized = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
    return "".join(normalized).translate(_SUBSTITUTES)


def _split_at_spaces(line: str) -> list[str]:
    """A unit stays with its column name, as in "BER (%)" and "Eb/N0 in dB". Any other note in brackets is removed."""
    tokens = list(_TOKEN.finditer(line.rstrip()))
    if len(tokens) == len(line.split()) > 1 and all(token["bracketed"] or token["unit"] for token in tokens):
        # A line of units below the header.
        return line.split()
    cells: list[str] = []
    for token in tokens:
        text = token[0].lstrip()
        follows_name = cells and re.search(r"[^\W\d]", cells[-1]) and not is_number(cells[-1])
        if follows_name and (token["bracketed"] or token["unit"]) and not is_number(text):
            cells[-1] += token[0]
        elif token["bracketed"] and text[1].isalpha():
            continue
        elif cells and not token[1]:
            cells[-1] += text
        else:
            cells += text.split() if token["bracketed"] else [text]
    return cells


def _split_at_delimiter(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        # A field exceeds csv.field_size_limit(), as a long line does when it is split at the wrong delimiter.
        return line.split(delimiter)


def _split_cells(line: str, delimiter: str) -> list[str]:
    cells = _split_at_spaces(line) if delimiter == " " else _split_at_delimiter(line, delimiter)
    # Spreadsheets keep leading zeros as '01 or ="01".
    return [re.sub(r"^([+-]) +| +(?=%$)", r"\1", cell.strip().lstrip("=").strip("'\" ")) for cell in cells]


def _has_row_per_line(content: str) -> bool:
    """Return whether line breaks end the rows of a matrix, as in MATLAB, instead of wrapping a vector."""
    lines = [line.strip() for line in content.strip().splitlines()]
    if len(lines) < 2 or any(line != line.strip(",") for line in lines):
        return False
    rows = [re.split(r"[,\s]+", line) for line in lines]
    return len({*map(len, rows)}) == 1 and len(lines[0]) + len(rows[1][0]) < _MIN_WRAPPED_WIDTH


def _split_literal(content: str) -> list[RawRow]:
    """Split the content of a list literal into rows: inner lists, pairs, MATLAB rows, or else single entries."""
    inner = r"\[([^\[\]]*)\]" if "[" in content else _PAIR
    groups = re.findall(inner, content)
    if groups and (rest := re.sub(inner, "", content).strip(", \t\n")):
        groups.append(rest)
    if not groups:
        groups = re.split(r"[;\n]" if ";" in content or _has_row_per_line(content) else r"[,\s]+", content)
    cells = ([cell.strip("'\"") for cell in re.split(r"[,\s]+", group.strip(", \t\n"))] for group in groups)
    return [RawRow(f"entry {n}", row, is_array_entry=True) for n, row in enumerate(filter(any, cells), 1)]


def _split_rows(lines: list[tuple[int, str]], delimiter: str) -> list[RawRow]:
    rows = []
    for line_number, line in lines:
        content = _COMMENT.sub("", line)
        text = _TRAILING_COMMENT.sub("", content)
        cells = _split_cells(text, delimiter)
        if text != content and delimiter != " " and not any(map(is_number, cells)):
            # In a row such as "run #2,4,0.01", the hash is part of a cell.
            all_cells = _split_cells(content, delimiter)
            cells = all_cells if sum(map(is_number, all_cells)) >= 2 else cells
        words = re.split(r"\s{2,}|\t", text.strip()) if delimiter == " " or content != line else None
        if any(cells):
            rows.append(RawRow(f"line {line_number}", cells, content != line, words, line_number))
    return rows


def _count_numeric_rows(rows: list[RawRow]) -> tuple[int, int]:
    """Count the rows with several numbers, and those with any."""
    return sum(row.number_count >= 2 for row in rows), sum(row.number_count > 0 for row in rows)


def split_lines(text: str) -> list[str]:
    return re.split(r"\r*\n|\r", text)


def read_rows(data: bytes, single_column: bool, max_rows: int) -> list[RawRow]:
    """Return the non-blank rows, split at the delimiter that yields the most numeric rows."""
    text = _SPACED_COMPLEX.sub(r"\1\2", decode_text(data))
    # Join a quoted cell that spans several lines. Blank lines preserve the later line numbers.
    text = _QUOTED_LINES.sub(lambda row: re.sub(r"[\r\n]+", " ", row[0]) + "\n" * row[0].count("\n"), text)
    lines = [(n, line) for n, line in enumerate(split_lines(text), 1) if line.strip()]
    # AFF3CT reference curves start with a command line, whose numbers are not part of the table.
    lines = lines[next((index + 1 for index, (_, line) in enumerate(lines) if line.strip() == "[trace]"), 0) :]
    # Splitting takes far longer than counting. A few titles may start with a number too.
    if (count := sum(bool(_LEADING_NUMBER.match(line)) for _, line in lines)) > 2 * max_rows:
        raise SizeLimitError(f"the file has {count:,} rows, past the limit of {max_rows:,}")
    content = "\n".join(_TRAILING_COMMENT.sub("", line) for _, line in lines if not _COMMENT.match(line))
    if bracketed := _BRACKETED.fullmatch(content):
        return _split_literal(bracketed[1])
    if content.strip().startswith("((") and content.strip().endswith("))"):
        return _split_literal(content.strip()[1:-1])
    if _PAIR.match(content.lstrip()):
        return _split_literal(content)
    if single_column:
        return _split_rows(lines, ";")
    splits = {delimiter: _split_rows(lines, delimiter) for delimiter in _DELIMITERS}
    # Spaces also split a table with "|" delimiters, and a number in a line of prose would make them win.
    if _count_numeric_rows(splits["|"])[0] >= max(_count_numeric_rows(splits[" "])[0], 1):
        del splits[" "]
    return max(splits.values(), key=_count_numeric_rows)
