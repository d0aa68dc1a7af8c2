"""The phrase that names the modulation of a result, as in "for bit 1 of 16-QAM (shaped) with Gray labeling"."""

from itertools import pairwise

from symber.model.axis import Axis
from symber.model.geometry import SeparableGeometry
from symber.model.labeling import Labeling
from symber.model.modulation import Modulation, get_geometry, get_title_parts
from symber.model.named_labelings import format_labeling_name
from symber.model.scalar_validation import is_power_of_two
from symber.symbolic.constellation.family import ModulationFamily

_MAX_PATTERN_BITS, _MAX_LABELS = 16, 8
_MAX_BINARY_LABELS = 64


def _format_binary_labels(axis: Axis) -> str:
    """Return the labels from left to right, since a name does not determine them unless M is a power of two."""
    bit_count = len(axis.columns)
    labels = " ".join(f"{label:0{bit_count}b}" for label in axis.labels[:_MAX_BINARY_LABELS])
    return f"{bit_count}-bit labels {labels}" + " ..." * (axis.M > _MAX_BINARY_LABELS)


def _describe_labels(modulation: Modulation, axes: SeparableGeometry) -> str:
    axis, labeling = axes.components[0], modulation.labeling
    if len(axes.distinct_axes) == 2:
        is_gray = all((a ^ b).bit_count() == 1 for side in axes.components for a, b in pairwise(side.labels))
        return f" with {'Gray' if is_gray else 'non-Gray'} labeling"
    if not isinstance(labeling, Labeling):
        bits = list(map(str, axis.columns[0].bits))
        if len(bits) > _MAX_PATTERN_BITS:
            return f" with a pattern that starts with {''.join(bits[:_MAX_PATTERN_BITS])}"
        return f" with the pattern $[{', '.join(bits)}]$"
    if labeling.name and axis.labels == labeling.labels:
        text = f" with {format_labeling_name(labeling.name)} labeling" if modulation.bits_per_symbol > 1 else ""
        return text if is_power_of_two(axis.M) else f"{text} ({_format_binary_labels(axis)})"
    if not is_power_of_two(axis.M):
        return f" with the {_format_binary_labels(axis)}"
    return f" with the labels {' '.join(map(str, axis.labels[:_MAX_LABELS]))}" + " ..." * (axis.M > _MAX_LABELS)


def _describe_points_and_labels(modulation: Modulation) -> tuple[str, str]:
    layout, (name, *details) = get_geometry(modulation), get_title_parts(modulation)
    traits = {"shaped": any(len(set(alphabet.priors)) > 1 for alphabet in layout.alphabets)}
    if isinstance(layout, SeparableGeometry):
        sides, labels = layout.components, _describe_labels(modulation, layout)
        is_on_off = len(sides) == 1 and sides[0].M == 2 and 0 in layout.alphabets[0].points
        has_offset = any(axis.offset for axis in sides) and not is_on_off
        traits = {"unequal levels": not all(axis.is_lattice for axis in sides), "offset": has_offset} | traits
        if len(layout.distinct_axes) == 2:
            name = rf"${sides[0].M} \times {sides[1].M}$-QAM"
        elif is_on_off:
            name = "OOK"
    else:
        # The name of the labeling, if it has one, precedes the traits.
        labels = f" with {details[0] if len(details) > traits['shaped'] else 'the given'} labeling"
    shape = ", ".join(trait for trait, applies in traits.items() if applies)
    return f"{name} ({shape})" if shape else name, labels


def describe_modulation(
    modulation: Modulation, family: ModulationFamily | None, bit: int | None, with_labels: bool
) -> str:
    """Return the phrase for ``bit`` of ``modulation``, or of its ``family`` if M is free."""
    if family:
        points, labels = f"$M$-{family.kind.upper()}", f" with {'Gray' if family.is_gray else 'natural'} labeling"
    else:
        points, labels = _describe_points_and_labels(modulation)
    return f"{'' if bit is None else f'for bit {bit} '}of {points}{labels if with_labels else ''}"
