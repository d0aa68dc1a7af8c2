"""The channel: Gaussian noise alone, or with flat fading whose gains the receiver knows."""

import re
from dataclasses import astuple, dataclass
from typing import Any

from symber.model.array_validation import as_float_array
from symber.model.formatting import format_suggestion, format_value
from symber.model.scalar_validation import validate_integer
from symber.utils import numerals
from symber.utils.pickling import construct_public

MAX_BRANCHES = 64
_RANGES = {"m": (0.5, 100), "K": (0, 1000)}


@dataclass(frozen=True)
class Fading:
    """Rayleigh, Nakagami or Rice fading on independent branches, with maximal-ratio combining.

    The SNR of a fading channel is the mean over the gains, summed over the branches, as in MATLAB's
    ``berfading``. The receiver knows the gains. The arguments are also its attributes.

    Args:
        m: Nakagami's parameter, from 0.5 to 100. With m = 1 and K = 0 the fading is Rayleigh.
        K: Rice's factor, up to 1,000: the linear power ratio of the direct path to the scattered paths.
        branches: the number of branches, up to 64.

    Raises:
        ValueError: if a parameter is out of its range, or both m and K are given.

    >>> print(Fading(K=5, branches=2))
    Rice fading, K = 5, 2 branches
    """

    m: float = 1
    K: float = 0
    branches: int = 1

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            argument = getattr(self, name)
            number = numerals.parse_argument(argument, name) if isinstance(argument, str) else argument
            value = as_float_array(number, name)
            if value.ndim or not low <= value <= high:
                raise ValueError(f"{name} must be a number from {low} to {high}, got {format_value(argument)}")
            object.__setattr__(self, name, float(value))
        object.__setattr__(self, "branches", validate_integer(self.branches, "branches", 1, MAX_BRANCHES))
        if self.m != 1 and self.K:
            raise ValueError(f"fading is either Nakagami or Rice: give m or K, got m={self.m:g} and K={self.K:g}")

    def __str__(self) -> str:
        kind = "Rayleigh fading" if self.m == 1 else f"Nakagami fading, m = {self.m:g}"
        kind = f"Rice fading, K = {self.K:g}" if self.K else kind
        return f"{kind}, {self.branches} branches" if self.branches > 1 else kind

    def __reduce__(self) -> tuple[Any, ...]:
        return construct_public, ("Fading", *astuple(self))


Channel = Fading | str
EXAMPLES = "awgn", "rayleigh", "rice:5", "nakagami:2"
_PARAMETERS = {"nakagami": "m", "rice": "K", "rician": "K"}


def split_free_parameters(channel: Channel) -> tuple[Channel, list[str]]:
    """Return the channel and its free parameters. For a name without a value, such as "rice", that is Rayleigh."""
    free = _PARAMETERS.get(channel.strip().lower()) if isinstance(channel, str) else None
    return (Fading(), [free]) if free else (channel, [])


def as_fading(channel: Channel) -> Fading | None:
    """Convert ``channel`` to a Fading, or to None if it is Gaussian."""
    if isinstance(channel, Fading):
        return channel
    name = channel.strip().lower() if isinstance(channel, str) else ""
    if name in ("awgn", "rayleigh"):
        return None if name == "awgn" else Fading()
    if match := re.fullmatch(r"(rice|rician|nakagami):(.+)", name):
        return Fading(m=match[2]) if match[1] == "nakagami" else Fading(K=match[2])  # type: ignore[arg-type]
    if name in _PARAMETERS:
        raise ValueError(f"only a formula can leave {_PARAMETERS[name]} free: give it a value, as in {name}:5")
    raise ValueError(
        f"unknown channel {format_value(channel)}{format_suggestion(channel, EXAMPLES)}: "
        f"expected {', '.join(EXAMPLES)} or a Fading"
    )
