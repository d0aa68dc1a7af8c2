"""The named labelings, as functions from the number of bits to the labels."""

from collections.abc import Callable

from symber.model.scalar_validation import validate_choice, validate_power_of_two
from symber.utils.numerals import label_width


def _build_nbc(m: int) -> list[int]:
    return list(range(2**m))


def _build_brgc(m: int) -> list[int]:
    return [i ^ (i >> 1) for i in range(2**m)]


def _build_fbc(m: int) -> list[int]:
    half = _build_nbc(m - 1)
    return half + [len(half) + label for label in reversed(half)]


def _build_bsgc(m: int) -> list[int]:
    if m < 3:
        raise ValueError(f"the BSGC needs M of at least 8, got M = {2**m}")
    return [label ^ ((label & 1) << (m - 1)) for label in _build_brgc(m)]


def _build_agc(m: int) -> list[int]:
    if m == 1:
        return [0, 1]
    half = _build_agc(m - 1)
    stacked = [(i % 2) * len(half) + label for i, label in enumerate(half + half[::-1])]
    return stacked[: len(half)] + [label ^ (2**m - 1) for label in stacked[len(half) :]]


def _build_3gpp(m: int) -> list[int]:
    def compute_amplitude(label: int) -> int:
        # TS 38.211, clause 5.1: each bit, the last one innermost, folds the axis once more.
        value = 0
        for depth in range(m):
            value = (1 - 2 * (label >> depth & 1)) * (2**depth - value)
        return value

    return sorted(range(2**m), key=compute_amplitude)


_BUILDERS: dict[str, Callable[[int], list[int]]] = {
    "brgc": _build_brgc,
    "nbc": _build_nbc,
    "fbc": _build_fbc,
    "bsgc": _build_bsgc,
    "agc": _build_agc,
    "3gpp": _build_3gpp,
    "802.11": _build_brgc,
}
_ALIASES = {"gray": "brgc", "natural": "nbc"}
LABELING_NAMES = (*_BUILDERS, *_ALIASES)
#: The labelings that a standard defines, each with the number of levels on an axis of its largest square QAM.
STANDARDS = {"3gpp": 32, "802.11": 64}


def get_canonical_name(name: str) -> str:
    known = validate_choice(name.strip().lower(), "labeling", LABELING_NAMES)
    return _ALIASES.get(known, known)


def build_named_labels(name: str, M: int) -> list[int]:
    """Return the labels of M points for a canonical name.

    If M is not a power of two, natural labels are truncated, and Gray labels are the middle of the full code. For an
    even M, those are a sign bit and an amplitude.
    """
    m = label_width(M)
    if name not in ("brgc", "nbc"):
        validate_power_of_two(M, f"for the labeling {name}, M")
    if STANDARDS.get(name, M) < M:
        raise ValueError(
            f"the labeling {name!r} is defined up to {STANDARDS[name] ** 2}-QAM, which has M = {STANDARDS[name]} "
            f"levels on an axis, got M = {M}"
        )
    first = (2**m - M) // 2 if name == "brgc" else 0
    return _BUILDERS[name](m)[first : first + M]


def format_labeling_name(name: str) -> str:
    return {"brgc": "Gray", "nbc": "natural"}.get(name, name.upper())
