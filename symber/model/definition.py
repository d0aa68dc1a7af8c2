"""The exact definition of a modulation, and the validation of the arguments of ``Modulation``."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symber.model import names
from symber.model.axis import ROUNDING_TOLERANCE, get_pam_levels
from symber.model.errors import PointOrderError
from symber.model.exact_values import ExactValues, parse_entries, require_real, split_complex
from symber.model.formatting import format_value
from symber.model.labeling import Labeling
from symber.model.limits import MAX_POINTS, MAX_SIZE
from symber.model.named_labelings import LABELING_NAMES, STANDARDS, get_canonical_name
from symber.model.pattern import Pattern
from symber.model.point_order import validate_point_order
from symber.model.scalar_validation import (
    is_power_of_two,
    validate_bool,
    validate_point_count,
    validate_power_of_two,
    validate_size,
)

MIN_PRIOR = 1e-100


class ModulationDefinition(NamedTuple):
    """The definitions of equal modulations can differ in digits beyond double precision."""

    labeling: Labeling | Pattern
    real: ExactValues
    #: None if all points are real.
    imag: ExactValues | None
    #: The priors, which need not sum to one.
    weights: ExactValues
    #: Whether the points apply to both axes, and whether the bits of I and Q then alternate.
    qam: bool
    is_interleaved: bool

    @property
    def labels(self) -> tuple[int, ...]:
        return self.labeling.labels if isinstance(self.labeling, Labeling) else self.labeling.bits

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        return self.labeling.patterns if isinstance(self.labeling, Labeling) else (self.labeling,)

    @property
    def points(self) -> tuple[float | complex, ...]:
        return tuple(map(complex, self.real.values, self.imag.values) if self.imag else map(float, self.real.values))

    @property
    def priors(self) -> tuple[float, ...]:
        total = sum(self.weights.values)
        # Priors that sum to one up to rounding are not rescaled, so that a modulation can be rebuilt from its fields.
        divisor = total if abs(float(total - 1)) > len(self.weights.values) * ROUNDING_TOLERANCE else 1
        return tuple(float(weight / divisor) for weight in self.weights.values)

    def rationalize(self) -> "ModulationDefinition":
        """Apply ``ExactValues.rationalize`` to the points and the priors, for formulas and exports."""
        imag = self.imag.rationalize() if self.imag else None
        return self._replace(real=self.real.rationalize(), imag=imag, weights=self.weights.rationalize())


def create_named_labeling(name: str, count: int) -> Labeling:
    """Create the labeling ``name`` for ``count`` points. Only the natural labeling may exceed ``MAX_SIZE``."""
    if count > MAX_SIZE and get_canonical_name(name) == "nbc":
        return Labeling(range(count))
    return Labeling(name, validate_point_count(count, "the number of points"))


def _resolve_labeling(source: object, points: ExactValues | None, weights: ExactValues | None) -> Labeling | Pattern:
    if isinstance(source, Labeling | Pattern):
        return source
    if source is not None and not isinstance(source, str):
        raise TypeError(
            f"a Modulation needs a name, a Labeling or a Pattern, as in Modulation(Labeling([0, 1, 3, 2])) or "
            f"Modulation(points=[-3, -1, 1, 3]), got {format_value(source)}"
        )
    if (column := points or weights) is None:
        raise ValueError(f"a Modulation needs a size or points, as in Modulation('8pam:{source or 'gray'}')")
    labeling = create_named_labeling(source or "gray", len(column.values))
    levels = list(points.values) if points and source is None else []
    if levels != sorted(levels):
        ranks = np.argsort(np.argsort(np.array(levels, dtype=object), kind="stable"))
        return Labeling(np.array(labeling.labels)[ranks])
    return labeling


def _validate_priors(weights: tuple[Fraction, ...]) -> None:
    largest = max(weights)
    if min(weights) < 0 or largest == 0:
        text = format_value(list(map(float, weights)))
        raise ValueError(f"priors must be non-negative and not all zero, as in [1, 2, 2, 1], got {text}")
    if any(0 < weight < largest * Fraction(MIN_PRIOR) for weight in weights):
        raise ValueError(f"priors must be zero or at least {MIN_PRIOR:g} of the largest prior")


def parse_definition(
    labeling: Labeling | Pattern | str | None, points: ArrayLike | None, priors: ArrayLike | None, qam: bool
) -> tuple[ModulationDefinition, str | None]:
    """Return the definition for the arguments of ``Modulation``, and a title if the points do not determine it."""
    qam = validate_bool(qam, "qam")
    title, is_named, has_custom_points = None, isinstance(labeling, str), points is not None
    if isinstance(labeling, str) and labeling.strip().lower() not in LABELING_NAMES:
        name, (labeling, default_points, is_qam, title) = labeling, names.parse_name(labeling)
        title = title if points is None else None
        if qam and not is_qam and not np.iscomplexobj(default_points or ()) and is_power_of_two(labeling.M):
            raise ValueError(f"qam=True cannot be combined with the one-axis name {name!r}: use '{labeling.M**2}qam'")
        points, qam = default_points if points is None else points, qam or is_qam
    for values, parameter in ((points, "points"), (priors, "priors")):
        validate_size(values, parameter, MAX_POINTS)
    real, imag = (None, None) if points is None else split_complex(parse_entries(points, "points"))
    weights = None if priors is None else require_real(parse_entries(priors, "priors"), "priors")
    imag = imag if imag and any(imag.values) else None
    if imag and (qam or labeling is None):
        raise ValueError("complex points require qam=False and a labeling: 'natural' gives points[n] the label n")
    labeling = _resolve_labeling(labeling, real, weights)
    if imag or qam:
        validate_power_of_two(labeling.M, "for complex points and QAM, the number of points", MAX_POINTS)
    real = real or ExactValues(tuple(map(Fraction, get_pam_levels(labeling.M))), False)
    weights = weights or ExactValues((Fraction(1),) * labeling.M, False)
    for column, parameter in ((real, "points"), (weights, "priors")):
        if len(column.values) != labeling.M:
            raise ValueError(
                f"{parameter} must hold {labeling.M} numbers, one for each label, got {len(column.values)}"
            )
    _validate_priors(weights.values)
    is_interleaved = qam and getattr(labeling, "name", None) == "3gpp"
    definition = ModulationDefinition(labeling, real, imag, weights, qam, is_interleaved)
    if has_custom_points and isinstance(labeling, Labeling):
        try:
            validate_point_order(labeling, definition.points)
        except PointOrderError:
            if is_named or labeling.name in STANDARDS:
                raise
            # A Labeling is an explicit list of labels, so they apply in any order. Its name no longer describes them.
            definition = definition._replace(labeling=Labeling(labeling.labels))
    return definition, title
