"""Short names that distinguish curves, for legends and table columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from symber.model.fading import Channel, as_fading
from symber.model.impairments import Impairments, get_impairment_specs
from symber.model.modulation import ModulationLike, get_title_parts
from symber.model.named_labelings import LABELING_NAMES

_LABELING = re.compile("|".join([*LABELING_NAMES, "not gray", "folded .*", "labels .*"]), re.IGNORECASE)


def format_modulation_names(modulations: Sequence[ModulationLike]) -> list[str]:
    """Return names such as "16-QAM". Duplicates get their labeling appended, and then a number if still equal."""
    titles = list(map(get_title_parts, modulations))
    short = [", ".join(word for word in parts if not _LABELING.fullmatch(word)) for parts in titles]
    names = [", ".join(parts) if short.count(name) > 1 else name for parts, name in zip(titles, short, strict=True)]
    return [name + (f" ({n})" if names.count(name) > 1 else "") for n, name in enumerate(names, 1)]


def format_channel_name(channel: Channel) -> str:
    return str(as_fading(channel) or "AWGN").replace(" fading", "")


def find_varying_fields(impairments: Sequence[Impairments | None]) -> list[str]:
    """Return the names of the fields in which ``impairments`` differ."""
    items = [item or Impairments() for item in impairments]
    return [name for name in get_impairment_specs() if len({getattr(item, name) for item in items}) > 1]


def get_common_impairments(impairments: Sequence[Impairments | None]) -> Impairments:
    """Return the impairments with only the fields that are equal in all of them."""
    defaults = {name: getattr(Impairments(), name) for name in find_varying_fields(impairments)}
    return replace(impairments[0] or Impairments(), **defaults)


def _format_fields(impairments: Impairments | None, names: list[str]) -> list[str]:
    parts = []
    for name in names:
        spec, value = get_impairment_specs()[name], getattr(impairments or Impairments(), name)
        taps = (" ".join(f"{tap:g}" for tap in value) or "0") if spec.has_taps else None
        parts.append(f"ISI {taps}" if taps else spec.title.format(value))
    return parts


def format_curve_names(
    modulation_names: Sequence[str], channels: Sequence[Channel], impairments: Sequence[Impairments | None] = (None,)
) -> list[str]:
    """Name each combination of modulation, channel and impairments, omitting what all curves have in common."""
    differences, names = find_varying_fields(impairments), []
    for name, channel, item in product(modulation_names, channels, impairments):
        parts = [name] if len(modulation_names) > 1 else []
        if len(channels) > 1:
            parts.append(format_channel_name(channel))
        names.append(", ".join([*parts, *_format_fields(item, differences)]) or name)
    return names
