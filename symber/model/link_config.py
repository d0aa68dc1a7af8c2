"""The settings of a link that the public functions share."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from symber.model.array_types import FloatArray
from symber.model.array_validation import as_float_array
from symber.model.fading import Channel, Fading, as_fading
from symber.model.impairments import Impairments, validate_impairments
from symber.model.modulation import ModulationLike, get_geometry
from symber.model.snr import compute_energy_ratio, parse_code_rate


@dataclass(frozen=True)
class LinkConfig:
    """Validated settings. ``LinkConfig()`` is the ideal Gaussian link over Es/N0."""

    snr_type: str = "esn0"
    code_rate: Fraction = Fraction(1)
    #: None for the Gaussian channel.
    channel: Fading | None = None
    #: None if no impairment has an effect.
    impairments: Impairments | None = None

    def compute_energy_ratio(self, x: ModulationLike) -> float:
        """Return Es/N0 divided by the SNR of ``snr_type``."""
        return compute_energy_ratio(get_geometry(x), self.snr_type, self.code_rate)

    def convert_to_esn0(self, x: ModulationLike, snr_db: object) -> FloatArray:
        """Validate ``snr_db``, and return it as Es/N0 in dB."""
        values = np.array(snr_db) if type(snr_db) is float else as_float_array(snr_db, "snr_db")
        return values if self.snr_type == "esn0" else np.asarray(values + 10 * math.log10(self.compute_energy_ratio(x)))


# Shared, because its construction is a significant part of a scalar call.
_IDEAL_LINK = LinkConfig()


def create_link_config(
    x: ModulationLike,
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: Channel = "awgn",
    impairments: Impairments | None = None,
) -> LinkConfig:
    """Validate the arguments of a public function for the modulation ``x``."""
    rate, fading = parse_code_rate(snr_type, code_rate), as_fading(channel)
    if snr_type == "esn0" and fading is None and impairments is None:
        return _IDEAL_LINK
    return LinkConfig(snr_type, rate, fading, validate_impairments(impairments, x))
