"""The quantities that have formulas. A new one needs an entry here and a builder."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from symber.model.errors import NoClosedForm
from symber.model.limits import DEMODULATORS
from symber.model.scalar_validation import validate_choice

#: The features that a derivation can have beyond an ideal link with fixed, separable points.
BIT, FADING, IMPAIRMENTS, FREE_M, FREE_POINTS, PLANE = "one bit", "fading", "impairments", "M", "free points", "plane"


class Quantity(NamedTuple):
    #: The features that its builder handles or that do not affect it. All others are rejected.
    supports: Collection[str] = ()
    #: If it has only one demodulator: its name, and the error message for the other.
    fixed_demodulator: tuple[str, str] | None = None
    #: Whether it is a mean over the fading. Other quantities depend on the instantaneous SNR.
    is_averaged: bool = False
    #: Whether its formula contains the thresholds of the exact demodulator.
    has_thresholds: bool = False
    #: The alternative that an error message suggests if it has no kernel, or None if it has one.
    kernel_alternative: str | None = "a document"


QUANTITIES = {
    "ber": Quantity(
        (BIT, FADING, IMPAIRMENTS, FREE_M, FREE_POINTS, PLANE),
        is_averaged=True,
        has_thresholds=True,
        kernel_alternative=None,
    ),
    "ser": Quantity(
        (FADING, FREE_M, FREE_POINTS, PLANE),
        ("exact", "demodulator does not apply to the SER, which is that of the most probable symbol: omit it"),
        is_averaged=True,
        kernel_alternative="ber() or ser()",
    ),
    "asymptote": Quantity(
        (BIT, FADING, FREE_M, FREE_POINTS, PLANE),
        ("maxlog", "the asymptote is that of the max-log BER: omit demodulator"),
        is_averaged=True,
    ),
    # Impairments change neither the thresholds nor the LLRs of a receiver.
    "thresholds": Quantity((BIT, FADING, IMPAIRMENTS, FREE_POINTS), has_thresholds=True, kernel_alternative=None),
    "llr": Quantity((BIT, FADING, IMPAIRMENTS, FREE_POINTS), kernel_alternative=None),
    "llr-pdf": Quantity(
        (BIT, FADING, FREE_POINTS),
        ("maxlog", "only max-log LLRs have a formula for their density: for exact LLRs, use llr_pdf()"),
        kernel_alternative="llr_pdf()",
    ),
}
_UNSUPPORTED_MESSAGES = {
    BIT: "the formula {!r} applies to a symbol, not to one bit: omit bit",
    FADING: "under fading, {!r} has no formula: omit channel",
    IMPAIRMENTS: "with impairments, {!r} has no formula: derive the BER, or use ber() and ser()",
    FREE_M: "for a free M, {!r} has no formula: give M a value",
    FREE_POINTS: "for free points or priors, {!r} has no formula: remove them from free",
    PLANE: "the formula {!r} is not supported for two-dimensional constellations: it needs points on a line, or bits "
    "that separate into I and Q. Use ber(), ser() or llr() for numerical values",
}


def validate_features(quantity: str, features: Iterable[str]) -> None:
    for feature in features:
        if feature not in QUANTITIES[quantity].supports:
            raise NoClosedForm(_UNSUPPORTED_MESSAGES[feature].format(quantity))


def resolve_demodulator(quantity: object, demodulator: str | None) -> str:
    """Validate ``quantity`` and return its demodulator. If it has only one, that is the default."""
    fixed = QUANTITIES[validate_choice(quantity, "formula", tuple(QUANTITIES))].fixed_demodulator
    selected = validate_choice("exact" if demodulator is None else demodulator, "demodulator", DEMODULATORS)
    if not fixed:
        return str(selected)
    required, message = fixed
    if selected != required and demodulator is not None:
        raise ValueError(message)
    return required
