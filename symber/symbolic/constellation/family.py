"""PAM, square QAM or PSK with the number of points M as a symbol."""

from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from symber.model.modulation import Modulation, format_title
from symber.model.scalar_validation import is_power_of_two
from symber.symbolic.constellation.axis import SnrDefinition
from symber.symbolic.functions.elementary import Log2

M = sp.Symbol("M", positive=True, integer=True)
# The maximum number of bits of an axis or of the circle. With more, unrolling a sum takes minutes.
_MAX_BITS = 10


class ModulationFamily(NamedTuple):
    #: "pam", "qam" or "psk".
    kind: str
    is_gray: bool

    @property
    def title(self) -> str:
        return f"M-{self.kind.upper()}, {'Gray' if self.is_gray else 'natural'}"

    @property
    def axes(self) -> int:
        return 2 if self.kind == "qam" else 1

    @property
    def size(self) -> sp.Expr:
        """The number of points on an axis, or on the circle."""
        return sp.root(M, self.axes)

    @property
    def bits(self) -> sp.Expr:
        """The number of bits of an axis, or of the circle."""
        return Log2(self.size)

    def orders(self, bit: int | None) -> tuple[int, ...]:
        """Return the values of M that have this bit."""
        widths = range(self.axes, self.axes * _MAX_BITS + 1, self.axes)
        return tuple(2**width for width in widths if width > (bit or 0))

    def runs(self, bit: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return the run lengths of a bit, in points: at each end of an axis, and in between."""
        end = self.size * 2 ** (-bit - 1)
        return end, self.size * 2**-bit if self.is_gray else end

    def snr(self, measure: SnrDefinition) -> sp.Expr:
        return measure.esn0(Log2(M))


def find_family(modulation: Modulation) -> ModulationFamily:
    """Return the family of a modulation. BPSK and QPSK belong to two, and count as PSK if they are named so."""
    if not is_power_of_two(modulation.labeling.M):
        raise ValueError("the BER for a free M needs a power of two: start from 'pam', whose SER holds for every M")
    order = 2**modulation.bits_per_symbol
    kind = "psk" if "PSK" in format_title(modulation) else "qam" if modulation.qam else "pam"
    # With two points on an axis the two labelings are the same, and only the name distinguishes them.
    is_natural = getattr(modulation.labeling, "name", None) == "nbc"
    for is_gray in (not is_natural, is_natural):
        with suppress(ValueError):
            if modulation == Modulation(f"{order}{kind}:{'gray' if is_gray else 'natural'}"):
                return ModulationFamily(kind, is_gray)
    raise ValueError("M can be free in plain PAM, square QAM and PSK, with Gray or natural labels")
