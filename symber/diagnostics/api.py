"""``check``, which compares a user's formula or curve with the theory, and names the mistake."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symber.diagnostics import user_curve
from symber.diagnostics.evidence import Evidence
from symber.diagnostics.mistakes import list_mistakes
from symber.diagnostics.predictor import Predictor
from symber.diagnostics.rate_models import ErrorRateModel
from symber.diagnostics.report import Check, InputInterpretation
from symber.diagnostics.search import HypothesisSearch
from symber.diagnostics.verdict import build_check
from symber.io.curve import Curve, read_curve
from symber.io.keywords import SNRS, parse_name
from symber.model.fading import Channel
from symber.model.formatting import format_value
from symber.model.from_file import split_column_roles
from symber.model.impairments import Impairments
from symber.model.link_config import create_link_config
from symber.model.modulation import Modulation, ModulationLike, as_modulation, format_title
from symber.model.scalar_validation import validate_choice
from symber.model.snr import SNR_NAMES, SNR_TYPES, parse_code_rate

if TYPE_CHECKING:
    from symber.diagnostics.user_formula import PrecisionReport, UserFormula


class _UserInput(NamedTuple):
    evidence: Evidence
    snr_type: str
    quantity: str
    read: InputInterpretation
    precision: "PrecisionReport | None" = None


def _read_curve_input(curve: Curve, snr_type: str | None, quantity: str | None, bits_per_symbol: int) -> _UserInput:
    values = curve.values
    snr, resolved_type = user_curve.select_snr_column(values, snr_type)
    resolved_quantity = user_curve.select_quantity(values, quantity)
    evidence = user_curve.build_evidence(values, snr, resolved_quantity, bits_per_symbol)
    unused = {*SNRS} - {snr} | ({"ser", "symbol_errors"} if resolved_quantity == "ber" else {"ber", "bit_errors"})
    if evidence.has_unused_trials:
        unused |= {"bits", "symbols", "frames"}
    used = sorted(curve.columns.keys() - unused, key=lambda role: (role not in SNRS, role in ("bits", "symbols"), role))
    defaults = {"snr_type": snr == "snr" and snr_type is None, "quantity": quantity is None and "rate" in values}
    assumed = tuple(name for name, is_assumed in (defaults | dict.fromkeys(curve.assumed, True)).items() if is_assumed)
    columns = {role: curve.columns[role] for role in used} or None
    read = InputInterpretation(None, "dB", columns, curve.rows or None, curve.is_theory, assumed)
    return _UserInput(evidence, resolved_type, resolved_quantity, read)


def _interpret_formula(
    formula: "UserFormula", snr_type: str | None, quantity: str | None
) -> tuple[str, str, InputInterpretation]:
    """The names of the variable and of the result are read like column names, unless an option overrides them."""
    variable, result = parse_name(formula.variable), parse_name(formula.result)
    snr_type = snr_type or (variable.role if variable.role in SNR_TYPES else None)
    quantity = quantity or (result.role if result.role in ("ber", "ser") else None)
    is_type_assumed = snr_type is None and bool(formula.variable)
    is_unit_assumed = formula.is_python_function and not (variable.unit or formula.is_in_db)
    assumed = tuple(compress(("snr_type", "unit", "quantity"), (is_type_assumed, is_unit_assumed, quantity is None)))
    unit = "dB" if formula.is_in_db else "linear"
    read = InputInterpretation(formula.variable or None, unit, assumed=assumed, language=formula.language)
    return snr_type or "esn0", quantity or "ber", read


def _check_threshold(
    modulation: Modulation, formula: Any, point_count: int, snr_type: str | None, code_rate: float
) -> Check:
    from symber.diagnostics.threshold_search import check_threshold
    from symber.diagnostics.user_formula import load_formula

    parsed = load_formula(formula, point_count, is_threshold=True)
    resolved_type, _, read = _interpret_formula(parsed, snr_type, "thresholds")
    with np.errstate(all="ignore"):
        result = check_threshold(modulation, parsed, create_link_config(modulation, resolved_type, code_rate))
    return replace(result, _read=read)


def check(
    x: ModulationLike,
    formula: Any = None,
    *,
    snr_db: ArrayLike | None = None,
    ber: ArrayLike | None = None,
    ser: ArrayLike | None = None,
    errors: ArrayLike | None = None,
    bits: ArrayLike | None = None,
    symbols: ArrayLike | None = None,
    file: str | os.PathLike[str] | None = None,
    columns: str | Sequence[str] | None = None,
    rows: str | None = None,
    quantity: str | None = None,
    snr_type: str | None = None,
    code_rate: float = 1,
    channel: Channel = "awgn",
    impairments: Impairments | None = None,
) -> Check:
    """Compare a formula or a curve of your own with the theory, and name the known mistakes that would explain it.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        formula: source text in Python, MATLAB, C, C++ or Julia; a SymPy expression; or a function of the SNR.
        snr_db: the SNRs of a curve, in dB.
        ber: its bit-error rates. Zeros are valid data.
        ser: its symbol-error rates, instead of ``ber``.
        errors: its error counts.
        bits: the number of transmitted bits, for each SNR or one for all.
        symbols: the number of transmitted symbols, instead of ``bits``.
        file: a table, a log, JSON or a MAT-file with the curve, under column names such as ``Eb/N0,errors,bits``.
        columns: roles with their column names, as in ``"ber=BER_sim"``; or the role of each numeric column, as in
            ``"ebn0,ber,skip"``.
        rows: the rows of one run, as in ``"scheme=QPSK"`` or ``"1:10"``.
        quantity: whether ``formula`` or ``errors`` refers to the ``"ber"``, which is the default, or the ``"ser"``.
            With ``"thresholds"``, ``formula`` is one threshold at unit energy, and the result says which.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``). By default it is inferred from the
            name of the column or the variable, and else it is Es/N0.
        code_rate: makes Eb the energy of an information bit.
        channel: ``"awgn"``, ``"rayleigh"``, ``"rice:5"``, ``"nakagami:2"`` or a Fading.
        impairments: the intended receiver impairments.

    Returns:
        An object with the ``verdict`` and its ``causes``, which prints as a report.

    Raises:
        ValueError: if the formula or the file cannot be read with certainty, a curve has too little data, or an option
            is unknown. A result that is wrong raises nothing: it gets a verdict.
        OSError: if the file cannot be read.

    >>> result = check("16qam", "3/8*erfc(sqrt(2*g/5))", snr_type="ebn0")
    >>> result.verdict, result.valid_from_db
    ('approximates', 0.31)
    """
    modulation = as_modulation(x)
    config = create_link_config(modulation, channel=channel, impairments=impairments)
    for name, value, choices in ("quantity", quantity, ("ber", "ser", "thresholds")), ("snr_type", snr_type, SNR_TYPES):
        if value is not None:
            validate_choice(value, name, choices)
    arrays = {"snr": snr_db, "ber": ber, "ser": ser, "errors": errors, "bits": bits, "symbols": symbols}
    provided: dict[str, Any] = {name: values for name, values in arrays.items() if values is not None}
    if (formula is not None) + bool(provided) + (file is not None) != 1:
        raise ValueError("exactly one of formula, file and a curve such as snr_db with ber is required")
    if {"ber", "ser"} <= provided.keys() or {"bits", "symbols"} <= provided.keys():
        raise ValueError("ber cannot be combined with ser, nor bits with symbols")
    if file is None and (columns, rows) != (None, None):
        raise ValueError(f"columns and rows require file, got {columns=}, {rows=}")
    if not isinstance(rows, str | None):
        raise TypeError(f"rows must be a string such as 'scheme=QPSK' or '1:10', got {format_value(rows)}")
    point_count = modulation.labeling.M ** (1 + modulation.qam)
    if quantity == "thresholds":
        options = arrays | {"file": file, "channel": config.channel, "impairments": config.impairments}
        if names := ["snr_db" if name == "snr" else name for name, value in options.items() if value is not None]:
            raise ValueError(
                f"quantity='thresholds' requires a formula for the ideal Gaussian link, got {', '.join(names)}"
            )
        return _check_threshold(modulation, formula, point_count, snr_type, code_rate)
    theory = ErrorRateModel(modulation, "maxlog", config.channel, config.impairments)
    function = None
    if formula is None:
        try:
            if file is None:
                curve = Curve(provided, {}, [], "", False)
            else:
                link_name = f"{format_title(modulation)} {config.channel or 'AWGN'}"
                curve = read_curve(Path(file), split_column_roles(columns), rows, link_name)
            user_input = _read_curve_input(curve, snr_type, quantity, modulation.bits_per_symbol)
        except ValueError as error:
            raise ValueError(f"{file}: {error}" if file else str(error)) from None
    else:
        from symber.diagnostics.user_formula import load_formula

        parsed = load_formula(formula, point_count)
        # Eb/N0 lies below Es/N0 by this at most.
        function, max_db = parsed.evaluate, theory.max_db - 10 * math.log10(modulation.bits_per_symbol)
        interpretation = _interpret_formula(parsed, snr_type, quantity)
        user_input = _UserInput(parsed.build_evidence(max_db), *interpretation, parsed.assess_precision(max_db))
    theory = replace(theory, kind="ser") if user_input.quantity == "ser" else theory
    # The type of the SNR may come from the input, and the code rate is valid only for Eb/N0.
    config = replace(config, snr_type=user_input.snr_type, code_rate=parse_code_rate(user_input.snr_type, code_rate))
    offset_db = 10 * math.log10(config.compute_energy_ratio(modulation))
    theory.validate()
    link = f"{format_title(modulation)}, over {SNR_NAMES[config.snr_type]}"
    link += f", in {config.channel}" if config.channel else ""
    link += f", with {config.impairments}" if config.impairments else ""
    description = "curve" if formula is None else "formula", user_input.quantity.upper(), config.snr_type, link
    with np.errstate(all="ignore"):
        predictor = Predictor(user_input.evidence, theory, offset_db)
        search = HypothesisSearch(predictor, list_mistakes(theory, config, offset_db, user_input.evidence))
        search_result = search.explain_curve() if formula is None else search.explain_formula()
        result = replace(build_check(predictor, search_result, function, description), _read=user_input.read)
    return replace(result, **user_input.precision._asdict()) if user_input.precision else result
