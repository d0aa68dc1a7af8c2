"""Formatting of values for error messages."""

import difflib
import reprlib
from collections.abc import Iterable


def format_value(value: object) -> str:
    """Return the repr of ``value``, abbreviated for a one-line message."""
    if isinstance(value, int) and value.bit_length() > 300:
        return f"an integer of {value.bit_length()} bits"
    return " ".join(reprlib.repr(value).split())


def format_count(count: int, noun: str) -> str:
    """Return ``count`` with ``noun``, as in "1 tap" or "2 taps"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def format_suggestion(text: object, options: Iterable[str]) -> str:
    """Return a suggestion to append to a message, or an empty string if no option is similar to ``text``."""
    matches = difflib.get_close_matches(str(text)[:100].lower(), list(options), n=1)
    return f" (did you mean {matches[0]}?)" if matches else ""
