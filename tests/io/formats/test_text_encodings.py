"""Text files in each supported encoding."""

import subprocess
import sys

import pytest

from symber.io.formats import text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize(
    "content",
    ["-1,0\n1,1\n", "Größe\n-1,0\n1,1\n", "angle (°)\n45\n", "BM,1\n1,2\n", "\x1b[32mEbN0 1 dB BER 0.1\x1b[0m\n"],
)
def test_decode_text_round_trips(content, encoding):
    assert text.decode_text(content.encode(encoding)) == content


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp932"])
def test_decode_text_preserves_numbers_in_other_code_pages(encoding):
    title = {"cp1250": "Měření ťŤŹ", "cp1251": "Измерение ЃЌ", "cp932": "測定結果、"}[encoding]
    assert text.decode_text(f"{title}\n-1,0\n1,1\n".encode(encoding)).endswith("\n-1,0\n1,1\n")


def test_decode_text_ignores_dos_eof_marker():
    assert text.decode_text(b"-1,0\n1,1\n\x1a") == "-1,0\n1,1\n"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_decode_text_detects_encoding_from_entire_file(encoding):
    assert text.decode_text(("0.5\n" * 60_000 + "\u20131\n").encode(encoding)).endswith("\n-1\n")


@pytest.mark.parametrize("padding", range(4))
def test_detect_encoding_accepts_truncated_character(padding):
    head = (" " * padding + "\u2212\n" * 2000).encode()[:4096]
    assert text.detect_encoding(head) == "utf-8"


def test_decode_text_rejects_binary_data():
    with pytest.raises(ValueError, match="not a text file"):
        text.decode_text(bytes(range(256)))


@pytest.mark.exhaustive
def test_importing_readers_does_not_import_chardet():
    program = "import sys, symber, symber.io.samples; assert 'chardet' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)
