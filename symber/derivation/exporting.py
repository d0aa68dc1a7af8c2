"""``export``: a derivation or a table as a document, or a modulation as source code."""

import keyword
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import sympy as sp

from symber.analysis.eye import Eye
from symber.codegen import matlab_target
from symber.derivation.eye import EyeDerivation
from symber.derivation.factory import derive, list_changed_settings
from symber.derivation.formula import DerivedFormula
from symber.derivation.modulation import Derivation
from symber.derivation.tables import build_class_table, build_labeling_table
from symber.kernels.source import LANGUAGES, generate_source
from symber.model.fading import Channel
from symber.model.formatting import format_value
from symber.model.impairments import Impairments
from symber.model.labeling import Labeling
from symber.model.modulation import Modulation, ModulationLike, as_modulation
from symber.model.pattern_classes import PatternClass
from symber.model.quantities import QUANTITIES, resolve_demodulator
from symber.model.scalar_validation import is_exact_demodulator, validate_choice, validate_integer
from symber.printing import render
from symber.printing.blocks import Block, Table
from symber.printing.expression import typeset_expression
from symber.symbolic.functions.locking import synchronized

Exportable: TypeAlias = (
    ModulationLike
    | Derivation
    | DerivedFormula
    | Eye
    | EyeDerivation
    | Sequence[PatternClass]
    | Sequence[Labeling]
    | sp.Basic
)

FORMATS = ("latex", "markdown", "text", *LANGUAGES)


def _validate_name(name: object, format: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,47}", name):
        raise ValueError(
            "name must be a valid identifier (an ASCII letter, then at most 47 letters, digits or underscores), "
            f"got {format_value(name)}"
        )
    if keyword.iskeyword(name) or (format == "matlab" and name in matlab_target.RESERVED):
        raise ValueError(f"name must be a valid identifier, got the reserved word {name!r}")


def validate_label(label: object, format: str) -> None:
    if label is None:
        return
    _reject_options("plain text", label=format == "text")
    if not isinstance(label, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9:._-]{0,99}", label):
        raise ValueError(f"label must be letters, digits and : . _ -, as in 'eq:ber', got {format_value(label)}")


def _reject_options(target: str, **is_set: object) -> None:
    """Raise ValueError for the first option with a true value, since it would have no effect on ``target``."""
    for option, value in is_set.items():
        if value:
            raise ValueError(f"{option} does not apply to {target}")


def _reject_settings(target: str, settings: dict[str, Any]) -> None:
    """Raise ValueError unless ``settings`` are those of the default link."""
    link_settings = {name: value for name, value in settings.items() if name not in ("free", "bit")}
    changed = dict.fromkeys(list_changed_settings(**link_settings), True)
    _reject_options(target, free="free" in settings, bit="bit" in settings, **changed)


def _as_derivation(x: Any, settings: dict[str, Any]) -> Derivation:
    """``settings`` holds ``bit`` and the arguments of ``derive``, as far as the caller passed them."""
    bit, settings = settings.get("bit"), {name: value for name, value in settings.items() if name != "bit"}
    if not isinstance(x, Derivation):
        return derive(x if isinstance(x, str) else as_modulation(x), **settings)._select_bit(bit)
    stored: dict[str, Any] = {"snr_type": x.snr_type, "code_rate": x._code_rate, "channel": x._fading or "awgn"}
    stored |= {"free": x._free, "impairments": x._impairments}
    if replace(derive(x.modulation, **stored | settings), _bit=x._bit) != x:
        raise ValueError(f"the derivation has its own {' and '.join(settings)}: pass that to derive(x, ...) instead")
    return x._select_bit(bit)


def _build_table(x: Exportable, exact: bool) -> Table | None:
    if isinstance(x, Sequence) and len(x) > 0:
        if len(classes := [entry for entry in x if isinstance(entry, PatternClass)]) == len(x):
            return build_class_table(classes, exact)
        if len(labelings := [entry for entry in x if isinstance(entry, Labeling)]) == len(x):
            return build_labeling_table(labelings, exact)
    return None


def _build_blocks(
    x: Exportable, demodulator: str | None, formula: str | None, label: str | None, settings: dict[str, Any]
) -> list[Block]:
    exact = demodulator != "maxlog"
    if isinstance(x, sp.Basic | DerivedFormula):
        target = "a formula that is derived already" if isinstance(x, DerivedFormula) else "an expression"
        _reject_options(target, formula=formula, demodulator=not exact, **dict.fromkeys(settings, True))
        return x._build_document(True, label) if isinstance(x, DerivedFormula) else typeset_expression(x, label)
    if isinstance(x, Eye | EyeDerivation):
        _reject_options("an eye", demodulator=not exact)
        _reject_settings("an eye", settings)
        eye = derive(x) if isinstance(x, Eye) else x
        return eye._build_document(label) if formula is None else eye.formula(formula)._build_document(True, label)
    if table := _build_table(x, exact):
        _reject_options("a table", formula=formula)
        _reject_settings("a table", settings)
        return [replace(table, label=label)]
    return build_document(_as_derivation(x, settings), demodulator, formula, label)


def build_document(
    derivation: Derivation, demodulator: str | None, formula: str | None, label: str | None, order: int | None = None
) -> list[Block]:
    """Return the worked derivation, or one ``formula``. ``order`` is the highest power in the threshold series."""
    if formula is None:
        return derivation._build_document(demodulator, label, order)
    if not QUANTITIES[formula].is_averaged:
        _reject_options(f"the {formula}, which use the instantaneous SNR: omit it", channel=derivation._fading)
        _reject_options(
            f"the {formula}, which assume the ideal link: omit it", impairments=derivation._results.symbolic_impairments
        )
    return derivation.formula(formula, demodulator=demodulator)._build_document(True, label, order)


def render_blocks(blocks: list[Block], format: str, standalone: bool = False) -> str:
    if format == "latex":
        return render.to_latex(blocks, standalone)
    return render.to_markdown(blocks) if format == "markdown" else render.to_text(blocks) + "\n"


def _get_kernel_modulation(x: Exportable, formula: str | None, settings: dict[str, Any]) -> Modulation:
    """Return the modulation of ``x``, and raise ValueError for what a kernel cannot represent."""
    if isinstance(x, Eye | EyeDerivation):
        raise ValueError("a kernel does not apply to an eye: use its llr() or llr_table()")
    if isinstance(x, DerivedFormula):
        raise ValueError("a kernel is made from a modulation: export that, and select the result with formula=")
    _reject_options("a kernel: use ber() or ser()", impairments="impairments" in settings)
    derivation = _as_derivation(x, settings)
    _reject_options(
        "a kernel: use ber() or ser()", impairments=derivation._results.symbolic_impairments, channel=derivation._fading
    )
    _reject_options("a kernel, which takes Es/N0", snr_type=derivation.snr_type != "esn0")
    alternative = formula and QUANTITIES[formula].kernel_alternative
    _reject_options(f"a kernel: use {alternative}", formula=alternative)
    _reject_options("a kernel, which computes every bit", bit="bit" in settings)
    _reject_options("a kernel, which has numeric constants", free=derivation._free)
    return derivation.modulation


@synchronized
def export(
    x: Exportable,
    format: str,
    *,
    name: str | None = None,
    standalone: bool = False,
    demodulator: str | None = None,
    formula: str | None = None,
    label: str | None = None,
    snr_type: str | None = None,
    code_rate: float | None = None,
    channel: Channel | None = None,
    free: str | Sequence[str] | None = None,
    limit: int | None = None,
    bit: int | None = None,
    impairments: Impairments | None = None,
) -> str:
    """Return a document or source code as text. An option that would have no effect raises ValueError.

    ``"latex"``, ``"markdown"`` and ``"text"`` give the worked derivation for one ``demodulator``, a table if ``x``
    is a list of classes or of labelings, or a SymPy expression broken to fit a column. With ``formula``
    (``"ber"``, ``"ser"``, ``"asymptote"``, ``"thresholds"``, ``"llr"`` or ``"llr-pdf"``) they give one equation.
    The settings are those of ``derive``. The LaTeX is a fragment for a column of IEEEtran, unless ``standalone``.

    ``"python"``, ``"c"`` (with ``"c-header"``) and ``"matlab"`` give self-contained kernels for the BER, the
    thresholds and the LLRs, or for the one ``formula``.

    Args:
        x: a modulation, a derivation or one of its formulas, an Eye, a list of classes or of labelings, or a SymPy
            expression.
        format: ``"latex"``, ``"markdown"``, ``"text"``, ``"python"``, ``"c"``, ``"c-header"`` or ``"matlab"``.
        name: the prefix of the function names of a kernel, ``"symber"`` by default.
        standalone: make the LaTeX a complete document.
        demodulator: ``"exact"`` or ``"maxlog"``. The default is that of ``Derivation.formula``.
        formula: the single result to export. By default, all are exported.
        label: the LaTeX label, or the Markdown anchor, of the equation or the table.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: ``"awgn"``, ``"rayleigh"``, ``"rice:5"``, ``"nakagami:2"`` or a Fading.
        free: the parameters that stay symbols, as in ``derive``.
        limit: the integer LLRs of a C kernel are clipped to ±``limit``, which is 127 by default.
        bit: the index of the one bit of a symbol that a document describes, as in ``ber(per_bit=True)``.
        impairments: the receiver impairments, as in ``derive``.

    Returns:
        The text. Nothing is written to a file.

    Raises:
        ValueError: if the format is unknown or cannot hold this object, or an option would have no effect.
        NoClosedForm: if there is no formula for this quantity.

    >>> from symber import Labeling
    >>> print(export(Labeling("gray", M=4), "text", formula="ber", demodulator="maxlog"))
        P̃_b = 1/4 [3 Q(a) + 2 Q(3 a) - Q(5 a)]
    <BLANKLINE>
    where P̃_b is the max-log BER of 4-PAM with Gray labeling, γ = E_s/N₀ is the SNR per
    symbol, a = √(2 γ/5), and Q is the Gaussian Q-function.
    >>> "void pam4_ber(const double *snr_db, double *out, size_t n)" in export(Labeling("gray", M=4), "c", name="pam4")
    True
    """
    validate_choice(format, "format", FORMATS)
    exact = demodulator is None or is_exact_demodulator(demodulator)
    if formula is not None:
        exact = is_exact_demodulator(resolve_demodulator(formula, demodulator))
    if limit is not None and (format not in ("c", "c-header") or formula not in (None, "llr")):
        raise ValueError(f"limit applies only to the integer LLRs of a C kernel, got {format=} and {formula=}")
    options = {"snr_type": snr_type, "code_rate": code_rate, "channel": channel, "free": free or None, "bit": bit}
    settings: dict[str, Any] = {option: value for option, value in options.items() if value is not None}
    settings |= {} if impairments in (None, Impairments()) else {"impairments": impairments}
    validate_label(label, format)
    if standalone and format != "latex":
        raise ValueError(f"standalone applies to the format latex, not to {format}")
    if format not in LANGUAGES:
        _reject_options("a document: use label", name=name is not None)
        return render_blocks(_build_blocks(x, demodulator, formula, label, settings), format, standalone)
    _reject_options("a kernel: use name", label=label)
    _validate_name(name := "symber" if name is None else name, format)
    limit = 127 if limit is None else validate_integer(limit, "limit", 1, 127)
    return generate_source(_get_kernel_modulation(x, formula, settings), format, name, exact, formula, limit)
