"""The standard names of modulations, such as ``16qam``, ``8psk`` and ``8pam:natural``."""

import cmath
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from symber.model import dvbs2
from symber.model.formatting import format_suggestion, format_value
from symber.model.labeling import Labeling
from symber.model.limits import MAX_SIZE
from symber.model.named_labelings import STANDARDS, get_canonical_name
from symber.model.scalar_validation import validate_point_count, validate_power_of_two

EXAMPLES = "16qam, 4pam, bpsk, qpsk, ook, 8psk, 8x4qam, 32cross, 16apsk:3/4 or 8pam:natural"
_ALIASES = {"bpsk": "2psk", "qpsk": "4psk", "ook": "2ook", "nrz": "2pam"}
# The titles that the points do not determine.
_TITLES = {"bpsk": "BPSK", "2psk": "BPSK", "qpsk": "QPSK", "4psk": "QPSK", "ook": "OOK", "nrz": "NRZ"}
_TYPICAL_ORDERS = {"pam": 4, "qam": 16, "psk": 8}
#: {regular expression for an unsupported scheme: hint}
_OTHER_SCHEMES = {
    "[fm]sk$": "FSK and MSK are not covered",
    "^(pi)?d[bqe]*a?psk$|^diff": "differential detection is not covered",
    "^b?ask$": "for ASK, write PAM, as in 4pam, or give the levels",
}
_FAMILY, _SIZE = "pam|qam|psk|apsk|cross(?:qam)?|ook", "[0-9]{1,9}(?:x[0-9]{1,9})?"


class NamedModulation(NamedTuple):
    labeling: Labeling
    points: Sequence[complex] | None = None
    qam: bool = False
    #: Set if the points do not determine the name.
    title: str | None = None


def _split_name(name: str) -> tuple[list[int], str, str] | None:
    """Return the sizes, the family and the labeling, or None if ``name`` does not parse."""
    stem, colon, labeling = name.strip().lower().partition(":")
    stem = re.sub(r"[-_ ]", "", stem.replace("×", "x"))
    match = re.fullmatch(f"({_SIZE})({_FAMILY})|({_FAMILY})({_SIZE})", _ALIASES.get(stem, stem))
    if not match:
        return None
    sizes = [int(size) for size in (match[1] or match[4]).split("x")]
    return sizes, match[2] or match[3], labeling.strip() if colon else "gray"


def is_name(text: str) -> bool:
    return _split_name(text) is not None


def get_family_example(name: str) -> str | None:
    """Return the name of one member of a family without a size, such as "qam" or "M-PSK:natural", or else None."""
    match = re.fullmatch(r"(?:m[-_ ]?)?(pam|qam|psk)(:.*)?", name.strip().lower())
    return match and f"{_TYPICAL_ORDERS[match[1]]}{match[1]}{match[2] or ''}"


def _build_rectangular_qam(columns: int, rows: int, labeling: str) -> tuple[Labeling, list[complex]]:
    """Build rectangular QAM. The bits of I precede those of Q."""
    i_labels, q_labels = (Labeling(labeling, validate_power_of_two(M, "a side of QAM")).labels for M in (columns, rows))
    labels = [i * rows + q for i in i_labels for q in q_labels]
    return Labeling(labels), [complex(i, q) for i in range(1 - columns, columns, 2) for q in range(1 - rows, rows, 2)]


def _build_cross_qam(count: int, labeling: str) -> tuple[Labeling, list[complex]]:
    """Fold the outer columns of a rectangle with twice as many columns as rows to the top and the bottom.

    Of each outer quarter, the half far from the I axis moves inward and is mirrored upward, and the near half is
    mirrored inward and moves upward. That preserves most neighbour pairs.
    """
    if count not in (32, 128):
        raise ValueError(f"cross QAM has 32 or 128 points, as in 32cross, got {count}")
    rows = math.isqrt(count // 2)
    labels, points = _build_rectangular_qam(2 * rows, rows, labeling)

    def fold_point(point: complex) -> complex:
        i, q = abs(point.real), abs(point.imag)
        if i > 1.5 * rows:
            i, q = (i - rows, 2 * rows - q) if q > rows / 2 else (2 * rows - i, q + rows)
        return complex(math.copysign(i, point.real), math.copysign(q, point.imag))

    return labels, list(map(fold_point, points))


def _build_qam(sizes: list[int], labeling: str) -> NamedModulation:
    count = math.prod(sizes)
    side = math.isqrt(count)
    if len(sizes) == 2 and sizes[0] != sizes[1]:
        return NamedModulation(*_build_rectangular_qam(sizes[0], sizes[1], labeling))
    if count.bit_count() == 1 and side * side != count and 8 <= count < MAX_SIZE**2:
        rows = math.isqrt(count // 2)
        other = {8: " or 8psk", 32: " or 32cross", 128: " or 128cross"}.get(count, "")
        raise ValueError(f"{count}qam is ambiguous: write {2 * rows}x{rows}qam{other}, or give the points")
    if side * side != count or side.bit_count() != 1 or not 2 <= side <= MAX_SIZE:
        raise ValueError(f"square QAM has 4, 16, 64, ... or {MAX_SIZE**2} points, as in 16qam, got {count}")
    return NamedModulation(Labeling(labeling, side), qam=True)


def _build_psk(M: int, labeling: str) -> NamedModulation:
    validate_power_of_two(M, "the number of points of PSK")
    if M == 2 and labeling == "3gpp":
        # TS 38.211, clause 5.1.2: d = (1 − 2b)(1 + j) / √2.
        return NamedModulation(Labeling("natural", 2), [1 + 1j, -1 - 1j], title="BPSK, 3GPP")
    if M == 2:
        return NamedModulation(Labeling(labeling, 2))
    if M == 4 and get_canonical_name(labeling) in ("brgc", *STANDARDS):
        # Gray QPSK lies on the diagonals, with a bit on each axis.
        return _build_qam([4], labeling)
    return NamedModulation(Labeling(labeling, M), [cmath.exp(2j * math.pi * n / M) for n in range(M)])


def _is_valid_name(name: str) -> bool:
    try:
        return is_name(name) and bool(_build_named_modulation(name))
    except ValueError:
        return False


def suggest_name(text: str) -> str:
    """Return a hint for an unknown name, to append to a message.

    Unrelated schemes can differ by one letter (PSK, FSK), so a name is suggested only if it has the same letters.
    """
    stem, colon, labeling = text[:100].lower().partition(":")
    letters, size = re.sub("[^a-z]", "", stem), re.search("[0-9]{1,9}", stem)
    for pattern, hint in _OTHER_SCHEMES.items():
        if re.search(pattern, letters):
            return f" ({hint})"
    names = [size[0] + family for family in ("qam", "pam", "psk", "apsk", "cross")] if size else list(_TITLES)
    candidates = [name + colon + labeling for name in names if set(name.lstrip("0123456789")) == set(letters)]
    return format_suggestion(text, filter(_is_valid_name, candidates))


def parse_name(name: str) -> NamedModulation:
    parsed = _build_named_modulation(name)
    return parsed._replace(title=parsed.title or _TITLES.get(re.sub(r"[-_ ]|:.*", "", name.lower())))


def _build_named_modulation(name: str) -> NamedModulation:
    if member := get_family_example(name):
        raise ValueError(f"only a formula can leave M free: give the number of points, as in {member}")
    parts = _split_name(name)
    # Only QAM has a size for each axis, and OOK has two levels.
    if parts is None or (parts[1] != "qam" and len(parts[0]) > 1) or (parts[1] == "ook" and parts[0] != [2]):
        raise ValueError(
            f"unknown modulation {format_value(name)}{suggest_name(name)}: expected a Pattern, a Labeling, "
            f"a Modulation, or a name such as {EXAMPLES}"
        )
    sizes, family, labeling = parts
    # 3GPP and IEEE 802.11 define BPSK, QPSK and square QAM. PAM denotes one axis of that QAM.
    is_square_qam = family == "qam" and len(set(sizes)) == 1
    if labeling in STANDARDS and not (family == "pam" or is_square_qam or (family == "psk" and sizes[0] <= 4)):
        raise ValueError(
            f"the standard {labeling!r} defines only BPSK, QPSK and square QAM, as in 64qam:{labeling}, "
            f"got {format_value(name)}"
        )
    if family == "qam":
        return _build_qam(sizes, labeling)
    if family == "apsk" or (family, labeling) == ("psk", "dvbs2"):
        points = dvbs2.build_points(sizes[0], family, labeling)
        title = f"{sizes[0]}-{family.upper()}, DVB-S2" + (f" rate {labeling}" if family == "apsk" else "")
        return NamedModulation(Labeling("natural", len(points)), points, title=title)
    M = validate_point_count(sizes[0], "the number of points")
    if family.startswith("cross"):
        title = f"{M}-cross QAM, folded {Labeling(labeling, M).name}".replace("brgc", "Gray")
        return NamedModulation(*_build_cross_qam(M, labeling), title=title)
    if family == "psk":
        return _build_psk(M, labeling)
    return NamedModulation(Labeling(labeling, M), (0, 1) if family == "ook" else None)
