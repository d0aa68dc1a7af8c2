"""Typed keyword arguments for the overloads of the public functions."""

from typing import TypedDict

from numpy.typing import ArrayLike

from symber.model.fading import Channel
from symber.model.impairments import Impairments


class SnrOptions(TypedDict, total=False):
    snr_type: str
    code_rate: float


class SerOptions(SnrOptions, total=False):
    channel: Channel
    impairments: Impairments | None


class BerOptions(SerOptions, total=False):
    priors: ArrayLike | None
    demodulator: str
    backend: str
    threads: int | None


class RateOptions(SnrOptions, total=False):
    channel: Channel
    priors: ArrayLike | None
    decisions: str
