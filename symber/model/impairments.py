"""Receiver impairments."""

from collections.abc import Collection
from dataclasses import astuple, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from symber.model import exact_values
from symber.model.formatting import format_count, format_value
from symber.model.modulation import ModulationLike, get_geometry
from symber.utils import numerals
from symber.utils.pickling import construct_public

MAX_TAPS = 256
_ISI_HELP = "ISI taps relative to the main cursor, as in 0.1,0.05."


class ImpairmentSpec(NamedTuple):
    """The metadata of a field of ``Impairments``, which define its validation, title and command-line option."""

    #: The range of a real value, or of the magnitude of a complex one.
    low: float
    high: float
    #: "dB", "degrees", or "" for a fraction of the signal amplitude.
    unit: str
    #: A format string for titles, with a placeholder for the value.
    title: str
    help: str
    is_complex: bool = False
    #: Whether the value is a list of taps. The title then shows the tap count.
    has_taps: bool = False
    #: Whether it requires a Q branch, which real constellations lack.
    needs_q: bool = False


def declare_impairment(spec: ImpairmentSpec) -> Any:
    return field(default=() if spec.has_taps else 0, metadata={"spec": spec})


def _validate_field(name: str, value: Any, spec: ImpairmentSpec) -> Any:
    if spec.has_taps and np.size(value) > MAX_TAPS:
        raise ValueError(f"{name} is limited to {MAX_TAPS} taps, got {np.size(value)}")
    if not spec.has_taps and np.ndim(value):
        raise TypeError(f"{name} must be one number, got {format_value(value)}")
    numerals.reject_percentage(value, name, spec.unit)
    entries = exact_values.parse_entries(np.atleast_1d(np.asarray(value, dtype=object)), name) if np.size(value) else []
    numbers = [number if number.imag else number.real for number in map(complex, entries)]
    for number in numbers:
        if spec.is_complex and abs(number) > spec.high:
            raise ValueError(f"{name} is limited to {spec.high} times the signal, got {number}")
        if not spec.is_complex and (number.imag or not spec.low <= number.real <= spec.high):
            raise ValueError(f"{name} must be a real number from {spec.low} to {spec.high}, got {number}")
    return tuple(numbers) if spec.has_taps else numbers[0]


@dataclass(frozen=True)
class Impairments:
    """The impairments of a receiver that keeps the decision regions, the SNR and the noise of the ideal link.

    Before the noise, the symbol s₀ becomes 10^(gain_db/20) e^(j(φ + θ)) T(s₀ + Σ cₜ sₜ) + offset, where the sₜ are
    other symbols. T(u) = g e^(−jψ) Re u + j e^(jψ) Im u / g is the imbalance as MATLAB's ``iqimbal`` splits it, with
    g = 10^(iq_gain_db/40) and ψ = iq_phase_deg/2. On a line, the receiver takes the real part. Under fading, the known
    gain multiplies the result. The arguments are also its attributes.

    Args:
        phase_deg: the phase error φ.
        phase_noise_deg: the standard deviation of θ, which is Gaussian and independent between symbols, up to 90.
        gain_db: the gain error.
        iq_gain_db: the gain of I relative to Q.
        iq_phase_deg: the error of the angle between I and Q.
        offset: a real or complex constant, at unit energy.
        isi: the taps cₜ of the intersymbol interference, relative to the main cursor: up to 256, real or complex.

    Raises:
        ValueError: if a value is not finite or is out of its range.

    >>> print(f"{sb.ber('bpsk', 7, impairments=Impairments(phase_deg=20)):.9e}")
    1.464489907e-03
    """

    phase_deg: float = declare_impairment(
        ImpairmentSpec(-360, 360, "degrees", "phase error {:g}°", "Carrier phase error in degrees.")
    )
    phase_noise_deg: float = declare_impairment(
        ImpairmentSpec(0, 90, "degrees", "phase noise {:g}°", "Standard deviation of Gaussian phase noise in degrees.")
    )
    gain_db: float = declare_impairment(ImpairmentSpec(-60, 60, "dB", "gain error {:g} dB", "Gain error in dB."))
    iq_gain_db: float = declare_impairment(
        ImpairmentSpec(-60, 60, "dB", "IQ gain {:g} dB", "I/Q gain ratio in dB.", needs_q=True)
    )
    iq_phase_deg: float = declare_impairment(
        ImpairmentSpec(-180, 180, "degrees", "IQ phase {:g}°", "I/Q phase imbalance in degrees.", needs_q=True)
    )
    offset: complex = declare_impairment(
        ImpairmentSpec(0, 1000, "", "offset {:g}", "DC offset at unit energy, as in 0.02-0.01j.", is_complex=True)
    )
    isi: tuple[complex, ...] = declare_impairment(
        ImpairmentSpec(0, 1000, "", "{} of ISI", _ISI_HELP, is_complex=True, has_taps=True)
    )

    def __post_init__(self) -> None:
        for name, spec in get_impairment_specs(self).items():
            object.__setattr__(self, name, _validate_field(name, getattr(self, name), spec))

    def __bool__(self) -> bool:
        return bool(get_active_specs(self))

    def __str__(self) -> str:
        parts = []
        for name, spec in get_active_specs(self).items():
            value = getattr(self, name)
            parts.append(spec.title.format(format_count(len(value), "tap") if spec.has_taps else value))
        return ", ".join(parts) or "ideal"

    def __reduce__(self) -> tuple[Any, ...]:
        return construct_public, ("Impairments", *astuple(self))


def get_impairment_specs(impairments: Impairments | type[Impairments] = Impairments) -> dict[str, ImpairmentSpec]:
    if undeclared := [f.name for f in fields(impairments) if "spec" not in f.metadata]:
        raise TypeError(f"the impairment {undeclared[0]} must be declared with an ImpairmentSpec")
    return {f.name: f.metadata["spec"] for f in fields(impairments)}


def get_active_specs(impairments: Impairments) -> dict[str, ImpairmentSpec]:
    """Return the specs of the nonzero fields."""
    specs = get_impairment_specs(impairments)
    return {name: spec for name, spec in specs.items() if np.any(getattr(impairments, name))}


def validate_supported_impairments(impairments: Impairments, supported: Collection[str], evaluator_name: str) -> None:
    """Reject nonzero fields that are not in ``supported``, so that no evaluator ignores an impairment."""
    if unsupported := [name for name in get_active_specs(impairments) if name not in supported]:
        raise ValueError(f"{evaluator_name} does not support the impairment {unsupported[0]}")


def validate_impairments(impairments: Impairments | None, x: ModulationLike) -> Impairments | None:
    """Validate ``impairments`` for the modulation ``x``. Return None if they have no effect."""
    if not isinstance(impairments, Impairments | None):
        raise TypeError(f"impairments must be as in Impairments(phase_deg=5), got {format_value(impairments)}")
    has_iq_imbalance = impairments and any(spec.needs_q for spec in get_active_specs(impairments).values())
    if has_iq_imbalance and not get_geometry(x).is_complex:
        raise ValueError("IQ imbalance requires a Q branch, which real points lack: use gain_db and phase_deg")
    return impairments or None
