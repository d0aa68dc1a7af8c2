"""Conversion of the option --evm to an SNR."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from symber.cli.ranges import split_list
from symber.model.fading import as_fading
from symber.model.impairments import get_impairment_specs
from symber.model.modulation import get_geometry

HELP = "In place of the SNR, the RMS EVM of the noise, over the RMS value of the points: 8%, a list or a range."


def convert_evm_to_esn0(evms: Sequence[Decimal], snr_type: str, options: dict[str, Any]) -> list[Any]:
    """Return Es/N0 in dB. ``options`` are the other options of the command.

    Complex noise has the power N0. For points on a line, the EVM is that of real samples, whose noise has N0/2.
    """
    if snr_type != "esn0" or options.get("dps") is not None:
        raise ValueError("--evm gives Es/N0 in double precision, and cannot be combined with --snr-type ebn0 or --dps")
    if invalid := [value for value in map(float, evms) if not 0 < value <= 1]:
        raise ValueError(f"--evm must be above 0 and at most 100%, as in 8% or 0.08, got {invalid[0]:g}")
    modulations = [options["x"]] if "x" in options else options.get("modulations", [])
    is_complex = {get_geometry(x).is_complex for x in modulations}
    if len(is_complex) > 1:
        raise ValueError("--evm gives different SNRs for real and for complex points: compare them with --esn0")
    esn0_db = [-10 * math.log10(1 if is_complex == {True} else 2) - 20 * math.log10(value) + 0.0 for value in evms]
    channels = split_list(",".join(options.get("channel", ["awgn"])))
    if any(options.get(field) for field in get_impairment_specs()) or any(map(as_fading, channels)):
        raise ValueError(
            "--evm cannot be combined with impairments or fading, since a measured EVM includes their errors already. "
            f"If it is the EVM of the Gaussian noise alone, give it as --esn0 {esn0_db[0]:.6g}"
        )
    return esn0_db
