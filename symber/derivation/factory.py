"""``derive``, which validates its options and creates the derivation of a modulation or of an eye."""

from collections.abc import Iterable, Sequence
from typing import Any, overload

from symber.analysis.eye import Eye
from symber.derivation.eye import EyeDerivation
from symber.derivation.modulation import Derivation
from symber.model import names
from symber.model.errors import NoClosedForm
from symber.model.fading import Channel, Fading, split_free_parameters
from symber.model.formatting import format_value
from symber.model.impairments import Impairments, validate_supported_impairments
from symber.model.link_config import LinkConfig, create_link_config
from symber.model.modulation import ModulationLike, as_modulation, get_geometry
from symber.model.scalar_validation import validate_choice
from symber.symbolic.constellation.impairments import FREE_SYMBOLS, SUPPORTED_IMPAIRMENTS

_FADING_PARAMETERS = ("m", "K", "branches")
FREE_PARAMETERS = (*_FADING_PARAMETERS, "points", "priors", "M", *FREE_SYMBOLS)


def list_changed_settings(channel: Channel = "awgn", **settings: Any) -> list[str]:
    """Return the names of the link settings that differ from their defaults."""
    # QPSK admits every valid setting.
    link = create_link_config("qpsk", channel=split_free_parameters(channel)[0], **settings)
    return [name for name, default in vars(LinkConfig()).items() if getattr(link, name) != default]


def _validate_free(free: str | Iterable[str] | None, fading: Fading | None, implied: list[str]) -> tuple[str, ...]:
    """Return the names in ``free`` and ``implied`` in the order of ``FREE_PARAMETERS``. A string is comma-separated."""
    if not isinstance(free, str | Iterable | None):
        raise TypeError(f"free must be names, as in free='m' or free=['points', 'priors'], got {format_value(free)}")
    requested = [name.strip() for name in free.split(",")] if isinstance(free, str) else list(free or ())
    selected = {validate_choice(name, "free parameter", FREE_PARAMETERS) for name in [*requested, *implied]}
    if "M" in selected and selected & {"points", "priors"}:
        raise ValueError("a free M cannot be combined with free='points' or 'priors', which need a symbol per point")
    if fading is None and (name := next((name for name in _FADING_PARAMETERS if name in selected), None)):
        raise ValueError(f"free={name!r} requires a fading channel such as channel='rayleigh', got 'awgn'")
    if fading and ("m" in selected or fading.m != 1) and ("K" in selected or fading.K):
        raise ValueError("fading is either Nakagami or Rice: free='m' requires the first, and free='K' the second")
    return tuple(name for name in FREE_PARAMETERS if name in selected)


def _validate_impairments(x: ModulationLike, link: LinkConfig, free: tuple[str, ...]) -> Impairments | None:
    """Return the impairments of the formulas, or None if they have none. Raise for those without a formula."""
    if not (link.impairments or set(free) & set(FREE_SYMBOLS)):
        return None
    impairments = link.impairments or Impairments()
    if "iq" in free and not get_geometry(x).is_complex:
        raise ValueError("a real constellation has no IQ imbalance: replace free='iq' by 'gain' and 'phase'")
    if set(free) & {"M", "points", "priors"}:
        raise ValueError(f"with impairments, M, the points and the priors must be numbers, got free={free}")
    if any(impairments.isi) or (impairments.phase_noise_deg and link.channel):
        raise NoClosedForm("isi, and phase_noise_deg under fading, have no formula: use ber() for numerical values")
    validate_supported_impairments(impairments, SUPPORTED_IMPAIRMENTS, "a formula")
    return impairments


@overload
def derive(x: Eye) -> EyeDerivation: ...


@overload
def derive(
    x: ModulationLike,
    *,
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: Channel = "awgn",
    free: str | Sequence[str] | None = None,
    impairments: Impairments | None = None,
) -> Derivation: ...


def derive(
    x: ModulationLike | Eye,
    *,
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: Channel = "awgn",
    free: str | Sequence[str] | None = None,
    impairments: Impairments | None = None,
) -> Derivation | EyeDerivation:
    """Derive the error rates, thresholds and LLRs of a modulation as SymPy expressions.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern. An Eye, which takes no other
            argument, gives the thresholds and the BER of its slicer. ``"qam"``, ``"pam"`` and ``"psk"`` leave M free.
        snr_type: whether γ is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: ``"awgn"``, ``"rayleigh"``, ``"rice:5"``, ``"nakagami:2"`` or a Fading. Under fading, γ is the mean
            SNR in the error rates. In thresholds and LLRs it is the instantaneous SNR. ``"nakagami"`` and ``"rice"``
            leave their parameter free.
        free: the symbolic parameters: ``"M"``, ``"m"``, ``"K"``, ``"branches"``, ``"points"``, ``"priors"``,
            ``"phase"`` (φ), ``"gain"`` (ρ) or ``"iq"`` (g and ψ), or several of them. Angles are in radians. Free
            points and priors may have any scale, and the formulas hold while the points keep their order.
        impairments: the receiver impairments, which enter the BER. It has no formula with ISI.

    Returns:
        The derivation. Each of its results is derived on first access.

    Raises:
        ValueError: if the modulation or an option is unknown or out of range, or the options cannot be combined. An
            attribute of the result raises ``NoClosedForm`` if it has no formula.

    >>> from symber import Pattern
    >>> derive(Pattern("0110")).polynomial.as_expr()
    -A*z**3 - A + z**2 + z
    >>> derive(Pattern("0101")).merges[0].A
    1/3
    """
    if isinstance(x, Eye):
        changed = list_changed_settings(channel, snr_type=snr_type, code_rate=code_rate, impairments=impairments)
        if changed or free:
            option = changed[0] if changed else "free"
            raise ValueError(f"{option} does not apply to an eye, which has its own noise and symbolic levels")
        return EyeDerivation(x)
    channel, implied = split_free_parameters(channel)
    family_member = names.get_family_example(x) if isinstance(x, str) else None
    modulation = as_modulation(family_member or x)
    link = create_link_config(modulation, snr_type, code_rate, channel, impairments)
    free = _validate_free(free, link.channel, [*implied, *(["M"] if family_member else [])])
    impairments = _validate_impairments(modulation, link, free)
    derivation = Derivation(modulation, link.snr_type, link.code_rate, link.channel, free, None, impairments)
    # Raises at once if the points of this modulation cannot be symbols.
    _ = free and derivation.parameters
    return derivation
