"""Validates the columns of a user's curve, and converts them to ``Evidence``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from symber.diagnostics.evidence import Evidence, estimate_rounding
from symber.io.keywords import SNRS
from symber.io.tables.curve_tables import MAX_POINTS
from symber.model.array_types import FloatArray
from symber.model.array_validation import as_float_array
from symber.model.snr import SNR_NAMES

_ERROR_COLUMNS = {"ber": "bit_errors", "ser": "symbol_errors"}
_MAX_TRIALS = 10**18
_RANGES = dict.fromkeys(SNRS, (-200, 200)) | dict.fromkeys(("ber", "ser", "rate"), (0, 1))
_RANGES |= dict.fromkeys(("bits", "symbols"), (1, _MAX_TRIALS))
# A rate may differ from its counts by this fraction, since programs round the number of their frames or bits.
_COUNT_TOLERANCE = 0.006


def select_snr_column(columns: Mapping[str, Any], snr_type: str | None) -> tuple[str, str]:
    """Return the column of the SNR and its type. Of two, Eb/N0 is taken unless the other is asked for."""
    typed = [role for role in ("ebn0", "esn0") if role in columns]
    if typed and snr_type not in (None, *typed):
        raise ValueError(f"the SNR column is named as {SNR_NAMES[typed[0]]}, got snr_type={snr_type!r}")
    if not typed and "snr" not in columns:
        raise ValueError("a curve requires snr_db, or a column named Eb/N0, Es/N0 or SNR")
    return (snr_type or typed[0],) * 2 if typed else ("snr", snr_type or "esn0")


def select_quantity(columns: Mapping[str, Any], quantity: str | None) -> str:
    available = [name for name, count in _ERROR_COLUMNS.items() if {name, count} & columns.keys()]
    if available and quantity not in (None, *available):
        raise ValueError(f"the curve contains the {available[0].upper()}, got quantity={quantity!r}")
    if not available and quantity is None and "symbols" in columns and "bits" not in columns:
        raise ValueError('errors with symbols is ambiguous: quantity must be "ber" or "ser"')
    return quantity or (available[0] if available else "ber")


def _validate_column(values: Any, name: str, count: int) -> FloatArray:
    column = np.atleast_1d(np.squeeze(as_float_array(values, name)))
    if column.ndim > 1 or len(column) not in ({1, count} if name in ("bits", "symbols") else {count}):
        raise ValueError(f"{name} must have a value for each of the {count} SNRs, got shape {np.shape(values)}")
    if not np.isfinite(column).all():
        raise ValueError(f"point {np.argmin(np.isfinite(column)) + 1} of {name} is not finite: remove it")
    low, high = _RANGES.get(name, (0, _MAX_TRIALS))
    if (outside := column[(column < low) | (column > high)]).size:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, got {outside[0]:g}")
    if high == _MAX_TRIALS and (fractional := column[np.abs(column - column.round()) > 1e-9 * column]).size:
        raise ValueError(f"{name} must be integers, got {fractional[0]:g}")
    return np.broadcast_to(column, count)


def build_evidence(columns: Mapping[str, Any], snr: str, quantity: str, bits_per_symbol: int) -> Evidence:
    if not 0 < (count := int(np.size(columns[snr]))) <= MAX_POINTS:
        raise ValueError(f"a curve must have 1 to {MAX_POINTS:,} points, got {count:,}")
    arrays = {name: _validate_column(values, name, count) for name, values in columns.items()}
    unit, other, power = ("bit", "symbols", 1) if quantity == "ber" else ("symbol", "bits", -1)
    # Beside both error rates, "errors" are those of the bits.
    unlabeled = None if quantity == "ser" and "ber" in arrays else arrays.get("errors")
    rates, errors = arrays.get(quantity, arrays.get("rate")), arrays.get(f"{unit}_errors", unlabeled)
    trials = arrays.get(f"{unit}s", arrays[other] * bits_per_symbol**power if other in arrays else None)
    has_unused_trials = False
    if errors is not None and trials is not None:
        if (errors > trials).any():
            raise ValueError(f"at {arrays[snr][errors > trials][0]:g} dB there are more errors than {unit}s")
        stated = errors / trials if rates is None else rates
        excess = np.abs(errors / trials - stated) - 2 * estimate_rounding(stated)
        if (is_inconsistent := excess > _COUNT_TOLERANCE * stated).any():
            raise ValueError(
                f"at {arrays[snr][is_inconsistent][0]:g} dB the {quantity.upper()} differs from errors / {unit}s: "
                f"select either the rate or the counts, as in --columns {quantity}=NAME"
            )
        # Where the trial count was rounded, errors / rate is more accurate.
        trials = np.divide(errors, stated, out=trials.copy(), where=excess > 0)
        rates, rounding = errors / trials, np.where(excess > 0, estimate_rounding(stated), 0)
    elif rates is None:
        raise ValueError("a curve requires ber, ser, or errors with bits")
    else:
        rounding = estimate_rounding(rates)
        if errors is not None:
            # A point without errors gives no trial count.
            trials = np.divide(errors, rates, out=np.zeros(count), where=rates > 0)
        elif trials is not None:
            errors = rates * trials
            if np.allclose(errors, errors.round(), rtol=1e-12, atol=0):
                # Integer error counts are exact, unless they have more digits than the rates.
                rounding = np.where(rounding * trials > 1, rounding, 0)
            elif (np.abs(errors - errors.round()) > 2 * rounding * trials + _COUNT_TOLERANCE * errors).any():
                # No integers round to these rates: the bits may be those of a symbol, or of one run among many.
                trials, has_unused_trials = None, True
    if not rates.any() and (trials is None or not trials.any()):
        raise ValueError("a curve without errors requires bits or symbols")
    order = np.argsort(arrays[snr], kind="stable")
    trials = None if trials is None else trials[order]
    return Evidence(arrays[snr][order], rates[order], rounding[order], trials, has_unused_trials=has_unused_trials)
