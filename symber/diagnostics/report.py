"""The outcome of a check, and its report."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symber.diagnostics.evidence import ASSUMED_ERRORS, MIN_SCATTER_POINTS
from symber.diagnostics.mistakes import SNR_TYPE_MISTAKES
from symber.diagnostics.search import MIN_SNRS_FOR_SEARCH
from symber.io.keywords import SNRS
from symber.model.formatting import format_count
from symber.model.snr import SNR_NAMES
from symber.printing.mathtext import make_printable

_WIDTH = 100
DEMODULATOR_PHRASES = {
    "exact": " of the exact demodulator",
    "maxlog": " of the max-log demodulator",
    "both": " of the exact and of the max-log demodulator alike",
    None: "",
}
_ROLE_NAMES = {"ber": "the BER", "ser": "the SER", "rate": "the error rate"}
_ROLE_NAMES |= {"bit_errors": "the bit errors", "symbol_errors": "the symbol errors"}
_ROLE_NAMES |= {role: f"the {role}" for role in ("errors", "bits", "symbols", "frames")}
_ASSUMPTION_NAMES = {
    "snr_type": "the type of the SNR",
    "unit": "the unit of the SNR",
    "quantity": "which error rate is meant",
}


def join_items(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def format_ranges(ranges_db: tuple[tuple[float, float], ...]) -> str:
    return join_items([f"at {low:g} dB" if low == high else f"from {low:g} to {high:g} dB" for low, high in ranges_db])


def _to_json_number(value: float | None) -> float | str | None:
    """JSON has no infinity and no NaN."""
    if value is None or math.isfinite(value):
        return value
    return None if math.isnan(value) else str(value)


def format_ratio(ratio: float) -> str:
    """Describe the ratio of a value to the theory."""
    if not math.isfinite(ratio):
        return "has no value"
    if not 0.1 < ratio < 2:
        return f"is {ratio:.3g} times the theory"
    return f"is {100 * abs(ratio - 1):.2g}% too {'high' if ratio > 1 else 'low'}"


#: What was checked: "formula" or "curve", "BER", "SER" or "thresholds", the type of the SNR, and the name of the link.
CheckSubject = tuple[str, str, str, str]


class InputInterpretation(NamedTuple):
    """How the input was understood."""

    #: The variable of a formula, and whether that is "linear" or in "dB".
    variable: str | None = None
    unit: str = "dB"
    #: For a file, {role: the name of its column}, the rows that were chosen, and whether it holds only theory.
    columns: dict[str, str] | None = None
    rows: str | None = None
    is_theory: bool = False
    #: What had to be assumed: "snr_type", "unit", "quantity", or the role of a column.
    assumed: tuple[str, ...] = ()
    #: For a formula as text: "mathematics", "MATLAB", "Python", "Julia" or "C".
    language: str | None = None


class ThresholdId(NamedTuple):
    """Identifies a threshold of a modulation."""

    #: The position in the label, from 0. For square QAM it is that of the bit on the I axis.
    bit: int
    #: The threshold lies between the k-th point from the left and the next.
    k: int
    #: "I" or "Q" if the two axes differ, and else None.
    axis: str | None
    #: "exact", "maxlog" or "both".
    demodulator: str


@dataclass(frozen=True, repr=False)
class Check:
    """The result of ``check``. It prints as a few sentences and a table of the points.

    Attributes:
        verdict: ``"agrees"``, ``"approximates"``, ``"explained"`` or ``"differs"``.
        offset_db: with ``factor``, the best explanation, by which the result is about factor · theory(snr_db +
            offset_db). They are 0 and 1 if there is none. If the cause is another link, its theory is meant. If it
            is a shift of a curve, ``offset_db`` is ``shift_db``, and is not rounded to a convention.
        factor: see ``offset_db``.
        causes: a sentence for every known mistake that would give this result, the best fit first.
        valid_from_db: for an approximation, shifted or not, the SNR from which it is within 1%. Else it is None.
        resolution_db: for a curve that agrees, the smallest offset that it would have shown. Else it is None.
        demodulator: ``"exact"``, ``"maxlog"`` or ``"both"``, whichever fits. It is None for the SER and if none does.
        floor: for a result that differs, the lowest of its final points if those level off. Else it is None.
        shift_db: for a curve, the shift at which theory(snr_db + shift_db) fits best. It is None for a formula.
        shift_interval_db: the 95% interval of that shift. For a computed curve, the shifts that match its digits.
        shift_fits: whether that shift passes the same test as a curve that agrees.
        verified_db: for a formula, the ranges of SNRs at which it was compared, each as (first, last).
        unverified_db: the ranges that were left out, because the formula could not be evaluated accurately there.
        float64_loss_db: the SNR from which a formula has fewer than three correct digits in float64, or None.
        thresholds: for the formula of a threshold, each threshold that it matches, or else the closest one. Each has
            the fields ``bit``, ``k``, ``axis`` and ``demodulator``.

    >>> sb.check("bpsk", "2*Q(sqrt(2*g))").causes
    ('The result is too large by a factor of 2.',)
    """

    verdict: str
    offset_db: float
    factor: float
    causes: tuple[str, ...]
    valid_from_db: float | None
    resolution_db: float | None
    demodulator: str | None
    floor: float | None
    _subject: CheckSubject
    _criterion: str
    #: The rows of the table: the SNR, the user's value, the theory, and the best explanation.
    _points: tuple[tuple[float, float, float, float], ...]
    #: The SNR and the ratio of the worst point, and the last SNR at which an approximation holds if it ends.
    _worst: tuple[float, float]
    _valid_to_db: float | None
    #: The first and the last SNR at which a result is clearly off.
    _off_db: tuple[float, float]
    #: For a plot, on a fine grid: the SNRs, the theory, the explanation, and a formula's values or else None.
    _curves: Any = field(compare=False)
    #: A check that an earlier version stored has none.
    _read: InputInterpretation | None = field(default=None, compare=False)
    #: The trend of a result that differs, with a hint.
    _shape: str = field(default="", compare=False)
    #: The bits or symbols at each point of a curve, and whether some were given that cannot be those.
    _trials: tuple[float, ...] | None = field(default=None, compare=False)
    _has_unused_trials: bool = field(default=False, compare=False)
    _possible_causes: tuple[str, ...] = field(default=(), compare=False)
    shift_db: float | None = field(default=None, compare=False)
    shift_interval_db: tuple[float, float] | None = field(default=None, compare=False)
    shift_fits: bool | None = field(default=None, compare=False)
    verified_db: tuple[tuple[float, float], ...] = field(default=(), compare=False)
    unverified_db: tuple[tuple[float, float], ...] = field(default=(), compare=False)
    float64_loss_db: float | None = field(default=None, compare=False)
    thresholds: tuple[ThresholdId, ...] = ()

    def _describe_input(self, read: InputInterpretation) -> str:
        kind, quantity, snr_type, _ = self._subject
        if kind == "formula":
            scale = "in dB" if read.unit == "dB" else "a linear ratio"
            variable = f"{read.variable} as {SNR_NAMES[snr_type]}, {scale}" if read.variable else "a constant"
            result = "a threshold at unit energy" if self.thresholds else f"the {quantity}"
            sentence = f"The check read {variable}, and the result as {result}."
            sentence += f" It read the text as {read.language}." if read.language else ""
        else:
            names = _ROLE_NAMES | dict.fromkeys(SNRS, f"{SNR_NAMES[snr_type]} in dB") | {"rate": f"the {quantity}"}
            columns = [f"{names[role]} from {column!r}" for role, column in (read.columns or {}).items()]
            count = format_count(len(self._points), "row" if columns else "point")
            listed = join_items(columns) or f"the {quantity} over {names['snr']}"
            sentence = f"The check read {count}{f' ({read.rows})' if read.rows else ''}: {listed}."
        fallbacks = {name: f"which column holds {_ROLE_NAMES.get(name, 'the SNR')}" for name in read.assumed}
        assumed = [_ASSUMPTION_NAMES.get(name, fallbacks[name]) for name in read.assumed]
        sentence += f" It assumed {join_items(assumed)}." if assumed else ""
        if read.is_theory:
            sentence += " That error rate is headed as theory, and the file has no other."
        return sentence

    def _describe_theory(self) -> str:
        return f"the {self._subject[1]}{DEMODULATOR_PHRASES[self.demodulator]} for {self._subject[3]}"

    def _describe_approximation(self) -> str:
        start = "at every SNR" if self.valid_from_db == -math.inf else f"from {self.valid_from_db:g} dB on"
        end = "" if self._valid_to_db is None else f", up to {self._valid_to_db:g} dB"
        worst_db, ratio = self._worst
        return f"It is within 1% {start}{end}. It is worst at {worst_db:g} dB, where it {format_ratio(ratio)}."

    def _describe_shift(self) -> Iterator[str]:
        if self.shift_interval_db is None:
            return
        low, high = self.shift_interval_db
        style = f"+z.{np.clip(1 - np.floor(np.log10(high - low)), 2, 4):.0f}f"
        level = "" if self.shift_fits and self._criterion in ("digits", "tail") else "95% "
        interval = f"{level}interval {low:{style}} to {high:{style}} dB"
        outcome = "fits" if self.shift_fits else "does not fit"
        estimate = f"is {self.shift_db:{style}} dB" if math.isfinite(high - low) else "is undetermined"
        yield f"The best shift of the SNR {estimate} ({interval}), and it {outcome}."

    def _describe_explanation(self) -> Iterator[str]:
        kind, quantity, _, link = self._subject
        theory = self._describe_theory() if self.thresholds else f"the {quantity} for {link}"
        first = f"The {kind} is not {theory}, but it can be explained."
        if self.factor != 1 or self.offset_db not in (0, self.shift_db):
            first += f" The best fit has the offset {self.offset_db:+.2f} dB and the factor {self.factor:.3g}."
        if self.valid_from_db is not None:
            first += f" So corrected, it is an approximation. {self._describe_approximation()}"
        yield first
        yield from self._describe_shift()
        yield "This would give it:" if len(self.causes) == 1 else "Each of these would give it:"
        yield from (f"- {cause}" for cause in self.causes)

    def _describe_difference(self) -> str:
        (worst_db, ratio), (first, last) = self._worst, self._off_db
        if first < last:
            span = f"from {first:g} dB on" if last == math.inf else f"from {first:g} to {last:g} dB"
            where = f"It is off {span}, and most"
        else:
            where = "It is off only" if first == last else "It is farthest off"
        floor = f"It has a floor near {self.floor:.3g}." if self.floor else ""
        trend = f"{floor} {self._shape}".strip() or "It shows no floor."
        return f"{where} at {worst_db:g} dB, where it {format_ratio(ratio)}. {trend}"

    def _describe_agreement(self) -> str:
        if self.resolution_db is None:
            return f"It is right to rounding at every {'verified ' if self.unverified_db else ''}SNR."
        if self.resolution_db == math.inf:
            return "But these points are too few or too weak to show any offset of the SNR."
        return f"It would have shown an offset of {self.resolution_db:.2g} dB, but no smaller one."

    def _list_sentences(self) -> Iterator[str]:
        (kind, _, snr_type, _), theory = self._subject, self._describe_theory()
        if self._read and "snr_type" in self._read.assumed and SNR_TYPE_MISTAKES[snr_type] in self.causes:
            fits = "agrees with" if self.valid_from_db is None else "approximates"
            yield f"The {kind} {fits} the theory if its SNR is Eb/N0. If so, give --ebn0 (snr_type='ebn0')."
        if self._read:
            yield self._describe_input(self._read)
        if self.verdict == "agrees":
            yield f"The {kind} agrees with {theory}. {self._describe_agreement()}"
        elif self.verdict == "approximates":
            yield f"The {kind} approximates {theory}. {self._describe_approximation()}"
        elif self.verdict == "explained":
            yield from self._describe_explanation()
        else:
            yield f"The {kind} differs from {theory}, and no known mistake explains it. {self._describe_difference()}"
        if self.verdict != "explained":
            yield from self._describe_shift()
        if self._possible_causes:
            yield "Each of these would fit, but so may an echo, a tone, an offset or an IQ imbalance:"
            yield from (f"- {cause}" for cause in self._possible_causes)
        yield from self._list_caveats()

    def _list_caveats(self) -> Iterator[str]:
        snr_db, values, *_ = np.transpose(self._points)
        if self.unverified_db:
            verified, unverified = format_ranges(self.verified_db), format_ranges(self.unverified_db)
            yield f"It was verified {verified}. It could not be evaluated accurately {unverified}."
        if self.float64_loss_db is not None and self.verdict != "differs":
            yield f"In float64 it has fewer than three correct digits from {self.float64_loss_db:g} dB on."
        if self._subject[0] == "formula":
            return
        if self._has_unused_trials:
            yield "The error rate times the bits or symbols is no whole number of errors, so those were not used."
        if self._criterion == "counts" and self.verdict != "agrees":
            yield "The counts are taken to come from independent symbols, with new noise at each SNR."
        if self._criterion == "scatter" and np.count_nonzero(values) < MIN_SCATTER_POINTS:
            assumed = f"each has {ASSUMED_ERRORS} errors" if values.all() else "the lowest has one"
            yield f"So few points with errors show no scatter, and the check assumes that {assumed}. Give the bits."
        elif self._criterion == "scatter":
            yield "The scatter is estimated from the curve itself. With its bits, the check would be sharper."
        if self.verdict == "explained" and len({*snr_db[values > 0]}) < MIN_SNRS_FOR_SEARCH:
            yield "So few SNRs with errors can fit a cause by chance."

    @property
    def _columns(self) -> dict[str, list[float]]:
        snr_db, values, theory, explained = np.transpose(self._points)
        snr_name = "ebn0_db" if self._subject[2] == "ebn0" else "snr_db"
        with np.errstate(all="ignore"):
            columns = {snr_name: snr_db, "yours": values, "theory": theory, "ratio": values / theory}
        columns |= {"explanation": explained} if self.verdict == "explained" else {}
        return {name: column.tolist() for name, column in columns.items()}

    def _as_json(self) -> dict[str, Any]:
        numbers = ("offset_db", "factor", "valid_from_db", "resolution_db", "floor", "shift_db")
        rows = zip(*self._columns.values(), strict=True)
        return {
            "verdict": self.verdict,
            "causes": self.causes,
            "demodulator": self.demodulator,
            **{name: _to_json_number(getattr(self, name)) for name in numbers},
            "shift_interval_db": self.shift_interval_db and [*map(_to_json_number, self.shift_interval_db)],
            "shift_fits": self.shift_fits,
            **{name: getattr(self, name) for name in ("verified_db", "unverified_db", "float64_loss_db")},
            "quantity": self._subject[1].lower(),
            "snr_type": self._subject[2],
            "read": self._read and self._read._asdict(),
            "report": " ".join(self._list_sentences()),
            "points": [dict(zip(self._columns, map(_to_json_number, row), strict=True)) for row in rows],
        }

    def __str__(self) -> str:
        # An option such as --phase-noise-deg must not be split.
        wrap = partial(textwrap.fill, width=_WIDTH, break_on_hyphens=False)
        lines = [wrap(text, subsequent_indent="  " * text.startswith("-")) for text in self._list_sentences()]
        styles = {"snr_db": "g", "ebn0_db": "g", "ratio": "#.4g"}
        cells = [[name, *(f"{x:{styles.get(name, '.4e')}}" for x in column)] for name, column in self._columns.items()]
        widths = [max(map(len, column)) for column in cells]
        table = ["   ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)]
        return make_printable("\n".join([*lines, "", *table]))

    __repr__ = __str__
