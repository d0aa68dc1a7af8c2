"""A labeling together with its points and priors, on one axis or on two."""

from __future__ import annotations

import copy
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symber.model import names
from symber.model.axis import Axis, get_pam_levels
from symber.model.definition import ModulationDefinition, parse_definition
from symber.model.exact_values import ExactValues
from symber.model.formatting import format_value
from symber.model.geometry import Geometry, SeparableGeometry, build_geometry, compute_entropy
from symber.model.labeling import Labeling
from symber.model.pattern import Pattern
from symber.model.scalar_validation import is_power_of_two
from symber.utils.pickling import allocate_public


@dataclass(frozen=True, init=False, repr=False)
class Modulation:
    """A constellation: points with their labels and their probabilities.

    Points come in any scale and may coincide. Results refer to the constellation scaled to unit mean energy.
    Integers, fractions, decimals and strings are exact. The name of a labeling needs real points in sorted order. On
    complex points, ``"natural"`` gives ``points[n]`` the label n, and another name must fit their order. A Labeling
    lists the label of each point, so it takes them in any order.

    Args:
        labeling: a standard name such as ``"16qam"`` or ``"8pam:natural"``, a Labeling or a Pattern. Without one, the
            points get Gray labels from left to right.
        points: the point of each label, in the order of the labeling. There may be up to 256 complex points, or up
            to 256 on each axis if their bits separate into I and Q.
        priors: the probability of each point, in any scale. Some may be zero.
        qam: use the points on both axes. ``labeling``, ``points`` and ``priors`` then describe one axis.

    Attributes:
        labeling: a Labeling, or the Pattern of a single bit.
        points: the points as they were given.
        priors: their probabilities, which sum to one.
        qam: whether the points are those of each of two axes.

    Raises:
        ValueError: if the name is unknown, or the labels, points and priors do not fit together.

    >>> Modulation(points=[-1, -0.36, 0.30, 1])
    Modulation(Labeling('brgc', M=4), points=[-1.0, -0.36, 0.3, 1.0])
    >>> Modulation("64qam:3gpp") == Modulation(Labeling("3gpp", M=8), qam=True)
    True
    """

    labeling: Labeling | Pattern
    points: tuple[Any, ...]
    priors: tuple[float, ...]
    qam: bool
    _interleaved: bool
    _definition: ModulationDefinition = field(compare=False)
    #: Set if the points do not determine the name.
    _title: str | None = field(compare=False)

    def __init__(
        self,
        labeling: Labeling | Pattern | str | None = None,
        points: ArrayLike | None = None,
        priors: ArrayLike | None = None,
        qam: bool = False,
    ) -> None:
        self._set_definition(*parse_definition(labeling, points, priors, qam))
        # Building the geometry validates the points.
        get_geometry(self)

    def _set_definition(self, definition: ModulationDefinition, title: str | None) -> None:
        public = {name: getattr(definition, name) for name in ("labeling", "points", "priors", "qam")}
        vars(self).update(public, _interleaved=definition.is_interleaved, _definition=definition, _title=title)

    @cached_property
    def _geometry(self) -> Geometry:
        return build_geometry(self._definition)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        qam: bool = False,
        *,
        columns: str | Sequence[str] | None = None,
        row_labels: str | os.PathLike[str] | None = None,
    ) -> Modulation:
        """Read a table of point, label and, optionally, prior. An ambiguous file is rejected.

        Args:
            path: a file of CSV or other text, ``.npy``, ``.npz``, ``.mat`` or ``.xlsx``.
            qam: use its points on both axes.
            columns: the role of each column of numbers, as in ``"label,point"``. The roles are point, i, q, radius,
                degrees, radians, label, prior, bit and skip.
            row_labels: for a table without labels: the name of a labeling (``"natural"`` gives row n the label n), or a
                file of labels.

        Returns:
            The modulation.

        Raises:
            ValueError: if the file is malformed or ambiguous. The message names the line or the option.
            OSError: if the file cannot be read.

        >>> _ = Path("levels.csv").write_text("point,label\\n-1,0\\n2,1\\n")
        >>> sb.Modulation.from_file("levels.csv").points
        (-1.0, 2.0)
        """
        from symber.model.from_file import read_labeled_points

        # The reader names the file in its own errors.
        labeling, points, priors = read_labeled_points(Path(path), columns, row_labels)
        try:
            return cls(labeling, points, priors, qam)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def order(self) -> int:
        """The number of points of the constellation.

        >>> sb.Modulation("16qam").order, sb.Modulation("8x4qam").order
        (16, 32)
        """
        return self.labeling.M**2 if self.qam else self.labeling.M

    @property
    def levels_per_axis(self) -> int | tuple[int, int] | None:
        """The number of levels on an axis, or the pair for (I, Q) if they differ. None if the bits do not separate.

        >>> [sb.Modulation(name).levels_per_axis for name in ("8pam", "16qam", "8x4qam", "8psk")]
        [8, 4, (8, 4), None]
        """
        if not isinstance(self._geometry, SeparableGeometry):
            return None
        i_count, q_count = self._geometry.components[0].M, self._geometry.components[-1].M
        return i_count if i_count == q_count else (i_count, q_count)

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        """The pattern of each bit of one axis: its values on the points, in the order of ``points``.

        >>> sb.Modulation("16qam").patterns
        (Pattern(3, M=4), Pattern(6, M=4))
        """
        return self._definition.patterns

    @cached_property
    def entropy(self) -> float:
        """The entropy −Σ p log₂ p of a symbol, over both axes for QAM, in bits.

        >>> sb.Modulation("16qam").entropy
        4.0
        """
        return compute_entropy(self._geometry)

    @property
    def bits_per_symbol(self) -> int:
        """The number of bits of a symbol, which is the number of LLRs per sample.

        >>> sb.Modulation("16qam").bits_per_symbol
        4
        """
        return len(self._geometry.order)

    @cached_property
    def symbols(self) -> NDArray[Any]:
        """The points at unit average energy, in the order of their labels.

        If their number is a power of two, ``symbols[n]`` carries the bits of n, in the order of ``llr``.

        >>> (Modulation("16qam").symbols[[0b0000, 0b1011]] * 10**0.5).round(12)
        array([-3.-3.j,  3.+1.j])
        """
        if isinstance(self.labeling, Pattern) and self.labeling.M > 2:
            raise TypeError("symbols requires a labeling, but a Pattern is one bit: use a name such as '8pam'")
        symbols = self._geometry.symbols
        symbols.flags.writeable = False
        return symbols

    def modulate(self, bits: ArrayLike) -> NDArray[Any]:
        """Map bits to symbols.

        Args:
            bits: a flat stream of zeros and ones, or an array with the bits of a symbol on its last axis.

        Returns:
            The symbols at unit average energy.

        Raises:
            ValueError: if the bits of a symbol are not a label, such as 000 for Gray 6-PAM.

        >>> (Modulation("4pam").modulate([0, 0, 1, 1, 1, 0]) * 5**0.5).round(12)
        array([-3.,  1.,  3.])
        """
        array, width = np.asarray(bits), self.bits_per_symbol
        if np.ma.is_masked(bits) or array.dtype.kind not in "biuf" or not ((array == 0) | (array == 1)).all():
            raise ValueError(f"bits must be zeros and ones, as in [0, 1, 1, 0], got {format_value(bits)}")
        if array.ndim == 1 and len(array) % width == 0:
            array = array.reshape(-1, width)
        if array.shape[-1:] != (width,):
            raise ValueError(
                f"bits must be flat with a length that is a multiple of {width}, or have a last axis of length "
                f"{width}, got the shape {array.shape}"
            )
        words, symbols = array.astype(np.intp) @ (1 << np.arange(width)[::-1]), self.symbols
        if len(symbols) == 2**width:
            return np.asarray(symbols[words])
        labels = get_symbol_labels(self)
        if (invalid := np.setdiff1d(words, labels)).size:
            valid = " ".join(f"{label:0{width}b}" for label in labels[:12]) + (" ..." if len(labels) > 12 else "")
            raise ValueError(
                f"the bits {invalid[0]:0{width}b} are not a label of {format_title(self)}, which has {valid}"
            )
        return np.asarray(symbols[np.searchsorted(labels, words)])

    def __reduce__(self) -> tuple[Any, ...]:
        """The constructor cannot restore the exact values and the title. The keys of the state must not change."""
        exact, keys = self._definition, ("labeling", "points", "priors", "qam", "_interleaved", "_title")
        state = {"_unrounded": (tuple(exact.real), tuple(exact.weights)), "_heights": exact.imag and tuple(exact.imag)}
        return allocate_public, ("Modulation",), state | {key: getattr(self, key) for key in keys}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release stored the points and the priors as floats only.
        columns = state.get("_unrounded") or [(tuple(map(Fraction, state[key])), True) for key in ("points", "priors")]
        real, weights = (ExactValues(*column) for column in columns)
        imag = ExactValues(*state["_heights"]) if state.get("_heights") else None
        exact = ModulationDefinition(state["labeling"], real, imag, weights, state["qam"], state["_interleaved"])
        self._set_definition(exact, state.get("_title"))

    def __repr__(self) -> str:
        parts = [repr(self.labeling)]
        if self.points != get_pam_levels(self.labeling.M):
            parts.append(f"points={list(self.points)}")
        if len(set(self.priors)) > 1:
            parts.append(f"priors={list(self.priors)}")
        if self.qam:
            parts.append("qam=True")
        return f"Modulation({', '.join(parts)})"


ModulationLike = Pattern | Labeling | Modulation | str


class NonModulation:
    """The base of classes that users may mistake for a modulation. ``_hint`` is the error message."""

    _hint: ClassVar[str]


def as_modulation(x: ModulationLike) -> Modulation:
    if isinstance(x, Modulation):
        return x
    if isinstance(x, str | Pattern | Labeling):
        return _create_cached_modulation(x, getattr(x, "name", None))
    if isinstance(x, NonModulation):
        raise TypeError(x._hint)
    raise TypeError(f"expected a Pattern, a Labeling, a Modulation, or a name such as '16qam', got {format_value(x)}")


@lru_cache(maxsize=256)
def _create_cached_modulation(x: Pattern | Labeling | str, labeling_name: str | None) -> Modulation:
    # Equal labelings can have different names, so the name is part of the cache key.
    if isinstance(x, str):
        names.parse_name(x)
    return Modulation(x)


def get_geometry(x: ModulationLike) -> Geometry:
    return as_modulation(x)._geometry


def get_separable_geometry(x: ModulationLike, feature: str) -> SeparableGeometry:
    """Return the geometry. If it is not separable, raise an error that names ``feature``."""
    return get_geometry(x).require_separable(feature)


def get_first_axis(x: ModulationLike) -> Axis:
    """Return the axis of PAM or of square QAM."""
    return get_separable_geometry(x, "an axis").components[0]


def get_symbol_labels(modulation: Modulation) -> NDArray[np.intp]:
    """Return the labels of ``modulation.symbols``. They ascend, with gaps if the order is not a power of two."""
    if is_power_of_two(modulation.order):
        return np.arange(len(modulation.symbols))
    return np.sort(modulation._definition.labels)


def get_definition(modulation: Modulation) -> ModulationDefinition:
    return modulation._definition


def _copy_with_definition(modulation: Modulation, definition: ModulationDefinition, title: str | None) -> Modulation:
    other = copy.copy(modulation)
    other._set_definition(definition, title)
    return other


def rationalize_modulation(modulation: Modulation) -> Modulation:
    """Apply ``ExactValues.rationalize`` to the points and the priors. Binary modulations lose titles such as BPSK."""
    title = modulation._title if modulation.labeling.M > 2 else None
    return _copy_with_definition(modulation, modulation._definition.rationalize(), title)


def select_bit(modulation: Modulation, bit: int) -> Modulation:
    """Return one bit of PAM or of square QAM, on the same points and priors."""
    definition = modulation._definition._replace(labeling=modulation.patterns[bit], is_interleaved=False)
    return _copy_with_definition(modulation, definition, modulation._title)


def get_title_parts(x: ModulationLike) -> list[str]:
    """Return the name followed by the distinguishing properties, such as ``["8-PAM", "Gray"]``."""
    modulation = as_modulation(x)
    return modulation._geometry.describe(modulation._definition, modulation._title)


def format_title(x: ModulationLike) -> str:
    """Return a short name for titles and legends."""
    return ", ".join(get_title_parts(x))
