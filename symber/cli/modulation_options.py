"""The arguments and options that select a modulation."""

import inspect
import re
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from symber.cli.options import apply_options, parse_real
from symber.cli.ranges import split_list
from symber.model import names
from symber.model.formatting import format_value
from symber.model.labeling import Labeling
from symber.model.legends import format_modulation_names
from symber.model.limits import MAX_POINTS
from symber.model.modulation import Modulation, get_definition
from symber.model.named_labelings import LABELING_NAMES
from symber.model.pattern import Pattern
from symber.model.scalar_validation import validate_point_count, validate_power_of_two

if TYPE_CHECKING:
    from symber.analysis.eye import Eye

_Item = TypeVar("_Item")
_OPTIONS = [
    click.argument("named", metavar="[NAME|FILE]...", nargs=-1),
    click.option("-M", "sizes", type=int, multiple=True, help="The number of points on one axis."),
    click.option(
        "--pattern",
        multiple=True,
        help="One bit alone: its values on the points, such as 0110, or with -M their number.",
    ),
    click.option(
        "--labeling",
        multiple=True,
        help="gray (or brgc), natural (or nbc), fbc (folded binary), bsgc (semi-Gray), agc (anti-Gray), 3gpp, 802.11; "
        "or labels such as 0,1,3,2.  [default: Gray, in ascending order]",
    ),
    click.option(
        "--points",
        help="The levels, as in --points=-1,-0.36,0.3,1. Without --labeling, real ones get Gray labels in ascending "
        "order. With it, the n-th as written gets the n-th label, and a named labeling needs them sorted. "
        "Complex ones, such as 1+2j, give a two-dimensional constellation.",
    ),
    click.option("--priors", help="The prior of each of those points, in any scale."),
    click.option("--qam", is_flag=True, help="Use the levels on both axes: 4 levels give 16-QAM."),
    click.option(
        "--columns",
        help="What the columns of FILE hold, as in label,point. "
        "Also: prior, i, q, radius, degrees, radians, bit, skip.",
    ),
    click.option("--row-labels", help="For a FILE without labels: natural (row n has the label n), gray, or a file."),
]


class ModulationList(list[Modulation]):
    """The modulations of a command. ``files`` maps the ``id`` of each that was read from a file to the file name."""

    def __init__(self) -> None:
        self.files: dict[int, str] = {}

    @property
    def names(self) -> list[str]:
        """Short names that distinguish the modulations, as the user wrote them."""
        others = iter(format_modulation_names([x for x in self if id(x) not in self.files]))
        return [self.files.get(id(x)) or next(others) for x in self]


def _parse_pattern(text: str, M: int | None) -> Pattern:
    if set(text) <= {"0", "1"} and (M is None or len(text) == M):
        return Pattern(text)
    if re.fullmatch(r"-?[0-9]{1,100}", text) and not re.fullmatch(r"0[01]+", text):
        if M is None:
            raise ValueError(f"the pattern index {format_value(text)} needs -M, as in -M 8 --pattern 102")
        return Pattern(int(text), M)
    return Pattern(re.sub(r"[\s,\[\]]", "", text), M)


def parse_labeling(text: str, M: int | None) -> Labeling:
    labels = split_list(text)
    if len(labels) == 1:
        if M is None and text.lower() in LABELING_NAMES:
            raise ValueError(f"the labeling {text!r} needs -M, or a name such as 8pam:{text}")
        return Labeling(text, M)
    is_binary = len(labels) > 2 and all(re.fullmatch(r"[01]{1,8}", entry) for entry in labels)
    return Labeling([int(e, 2) if is_binary else parse_real(e, "a label") for e in labels], M)


def _is_name(text: str) -> bool:
    is_file = Path(text).exists() and not Path(text).is_dir()
    is_name = names.is_name(text) or bool(names.get_family_example(text) and not is_file)
    if is_name and is_file:
        raise ValueError(f"{text} is both a name and a file here: write ./{text} for the file, or {text}:gray")
    if not (is_name or is_file or re.search(r"[./\\]", text)):
        example = f"{names.EXAMPLES}{names.suggest_name(text)}"
        raise ValueError(f"{format_value(text)} is neither a file nor a modulation name such as {example}")
    return is_name


def _build_named_modulations(
    name: str, labelings: tuple[str, ...], points: Any, priors: Any, qam: bool
) -> list[Modulation]:
    if labelings and ":" in name:
        raise ValueError(f"--labeling cannot be combined with the name {name!r}, which includes a labeling")

    def apply_labeling(text: str) -> Modulation:
        if len(split_list(text)) == 1:
            return Modulation(f"{name}:{text}", points, priors, qam)
        # The labels belong to the points as written, so the name supplies only its size and its default points.
        default = Modulation(name, qam=qam)
        if get_definition(default).imag:
            raise ValueError(f"{name} takes the name of a labeling: for other labels, give --points or a file")
        levels: Any = points or get_definition(default).real.values
        return Modulation(parse_labeling(text, default.labeling.M), levels, priors, default.qam)

    return [apply_labeling(text) for text in labelings] or [Modulation(name, points, priors, qam)]


def _build_modulations(
    named: tuple[str, ...],
    sizes: tuple[int, ...],
    pattern: tuple[str, ...],
    labeling: tuple[str, ...],
    points: str | None,
    priors: str | None,
    qam: bool,
    columns: str | None,
    row_labels: str | None,
) -> ModulationList:
    levels, weights = (None if text is None else split_list(text) for text in (points, priors))
    standard_names = [text for text in named if _is_name(text)]
    has_file = len(standard_names) < len(named)
    if (columns or row_labels) and not has_file:
        raise ValueError(
            "--columns and --row-labels require a file, as in: symber ber levels.csv --columns label,point"
        )
    if standard_names and (sizes or pattern):
        raise ValueError(f"-M and --pattern cannot be combined with the modulation name {standard_names[0]!r}")
    if standard_names and has_file and (labeling or levels or weights):
        raise ValueError(
            f"--labeling, --points and --priors would apply to {standard_names[0]} but not to a file: "
            "give them in separate commands"
        )
    # -M counts the levels of one axis, but other tools call the number of all points M.
    size = next((size for size in sizes if size in (4, 16, 64, 256)), None)
    if size and qam and not (has_file or pattern or labeling or levels or weights):
        raise ValueError(f"-M {size} --qam is ambiguous: write {size}qam, or {size**2}qam for {size} levels per axis")
    modulations = ModulationList()
    for source in named:
        if source in standard_names:
            modulations += _build_named_modulations(source, labeling, levels, weights, qam)
            continue
        modulations.append(Modulation.from_file(source, qam, columns=columns, row_labels=row_labels))
        modulations.files[id(modulations[-1])] = source
        if sizes and modulations[-1].labeling.M not in sizes:
            raise ValueError(f"-M is {sizes[0]}, but there are {modulations[-1].labeling.M} points in {source}")
    if standard_names:
        return modulations
    if modulations and not pattern and not labeling:
        if levels or weights:
            raise ValueError("--points and --priors cannot be combined with a file, which has its own")
        return modulations
    implied_size = None
    if not sizes and (values := levels or weights):
        implied_size = validate_point_count(len(values), "the number of points", MAX_POINTS)
    from_options = []
    for M in map(validate_point_count, sizes) if sizes else [implied_size]:
        sources: list[Any] = [*(_parse_pattern(t, M) for t in pattern), *(parse_labeling(t, M) for t in labeling)]
        if not sources and M:
            sources = [Labeling(M=M) if levels is None or len(levels) != M else None]
        if levels and len(levels) == M:
            # Given as a name, a labeling is validated against the order of the points.
            sources = [getattr(source, "name", None) or source for source in sources]
        from_options += [Modulation(source, levels, weights, qam) for source in sources]
    if qam and not from_options:
        raise ValueError("--qam requires levels: for square QAM, write its name, as in 16qam")
    modulations[:0] = from_options
    return modulations


def _read_eye(named: tuple[str, ...], columns: str | None, row_labels: str | None, **others: Any) -> "Eye | None":
    """Return the eye, if the only argument is a file with a column of standard deviations."""
    from symber.io.eye import is_eye_file

    if len(named) != 1 or any(others.values()) or _is_name(named[0]):
        return None
    from symber.analysis.eye import Eye

    path = Path(named[0])
    is_eye = "sigma" in columns.lower() if columns else is_eye_file(path)
    return Eye.from_file(path, columns=columns, row_labels=row_labels) if is_eye else None


def modulation_list_options(
    command: Callable[..., Any], kinds: tuple[str, ...] = (), allows_eye: bool = False
) -> Callable[..., Any]:
    """Pass ``modulations`` to a command; and ``kind``, if the first argument may be one of ``kinds``.

    With ``allows_eye``, a single argument may be a measured eye, or a family such as qam, which adds M to --free.
    """

    @wraps(command)
    def run(**arguments: Any) -> Any:
        if kinds:
            has_kind = bool(arguments["named"]) and arguments["named"][0] in kinds
            arguments["kind"] = arguments["named"][0] if has_kind else kinds[0]
            arguments["named"] = arguments["named"][has_kind:]
        is_one_name = allows_eye and len(arguments["named"]) == 1 and not Path(arguments["named"][0]).is_file()
        if is_one_name and (member := names.get_family_example(arguments["named"][0])):
            arguments["named"], arguments["free"] = (member,), ",".join(filter(None, [arguments["free"], "M"]))
        modulation_arguments = {name: arguments.pop(name) for name in inspect.signature(_build_modulations).parameters}
        modulations: list[Any]
        try:
            modulations = _build_modulations(**modulation_arguments)
        except ValueError:
            # A file that is a valid constellation is never read as an eye, whatever its column names.
            if not allows_eye or (eye := _read_eye(**modulation_arguments)) is None:
                raise
            modulations = [eye]
        return command(modulations=modulations, **arguments)

    return apply_options(run, _OPTIONS)


modulation_or_eye_options = partial(modulation_list_options, allows_eye=True)


def has_modulation_options(arguments: dict[str, Any]) -> bool:
    """Return whether options select a modulation, so that the command needs no argument for it."""
    return any(arguments[name] for name in ("sizes", "pattern", "labeling", "points"))


def get_single(items: list[_Item]) -> _Item:
    if len(items) != 1:
        raise ValueError(f"expected one modulation, such as 16qam, a file, or -M 8 --pattern 102; got {len(items)}")
    return items[0]


def modulation_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Pass a single modulation ``x`` to a command."""

    @wraps(command)
    def run(modulations: list[Modulation], **arguments: Any) -> Any:
        return command(x=get_single(modulations), **arguments)

    return modulation_list_options(run)


def pam_size_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the argument and the option of ``resolve_pam_size``."""
    size = click.option(
        "-M", "size_option", type=int, help="The number of points, up to 16, in place of a NAME such as 8pam."
    )
    return apply_options(command, [click.argument("name", required=False), size])


def resolve_pam_size(name: str | None, size: int | None) -> int:
    """Return the number of points, for the commands that enumerate the patterns of one size."""
    if (name is None) == (size is None):
        raise ValueError("give the size once, as 8pam or as -M 8")
    if name is not None:
        parsed = names.parse_name(name)
        size = parsed.labeling.M
        if parsed.qam or parsed.points or ":" in name:
            raise ValueError(f"this command enumerates the patterns of plain PAM, got {name!r}: write {size}pam")
    return validate_power_of_two(size, "for classes and rankings, M")
