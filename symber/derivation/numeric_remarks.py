"""Remarks with computed numbers: the SNR range of the asymptote, and the maximum gain of the exact demodulator."""

import math
from functools import partial

import numpy as np
import sympy as sp

from symber.analysis import error_rates
from symber.analysis.evaluators.approximation import MIN_COMPARABLE_ERROR_RATE, SnrFunction, find_valid_from_db
from symber.analysis.evaluators.factory import create_evaluator
from symber.model.array_types import FloatArray
from symber.model.modulation import get_geometry
from symber.model.snr import compute_energy_ratio
from symber.symbolic.builders.dispatch import FormulaBuilder
from symber.symbols import gamma

# Under fading with K = 1,000, an asymptote is still far off at 100 dB, but the BER has underflowed long before.
_SNR_DB = np.arange(-40.0, 200)


def _create_ber_function(results: FormulaBuilder, demodulator: str, snr_db: FloatArray) -> SnrFunction:
    """Return the numerical BER as a function of the formulas' SNR in dB, valid within the range of ``snr_db``."""
    ratio = compute_energy_ratio(get_geometry(results.modulation), results.measure.snr_type, results.measure.code_rate)
    shift, bit = 10 * math.log10(ratio), results.bit
    curve = create_evaluator(results.modulation).build_error_rate_curve(
        demodulator, bit is not None, results.fading, snr_db + shift
    )
    return lambda snr_db: curve(snr_db + shift)[:, bit or 0]


def describe_asymptote_range(results: FormulaBuilder) -> str:
    """State the SNR above which the asymptote is within 1% of the max-log BER. Empty with free parameters."""
    if results.free:
        return ""
    formula = sp.lambdify(gamma, results.formula("asymptote", False).doit())
    ber = _create_ber_function(results, "maxlog", _SNR_DB)

    def relative_error(snr_db: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.asarray(formula(10 ** (snr_db / 10)) / ber(snr_db) - 1)

    snr_db = _SNR_DB[ber(_SNR_DB) > MIN_COMPARABLE_ERROR_RATE]
    if not snr_db.size:
        return ""
    start = find_valid_from_db(relative_error(snr_db), snr_db, relative_error)
    snr_symbol = r"\bar{\gamma}" if results.fading else r"\gamma"
    if start is None:
        return f"The approximation is more than 1% off at every SNR up to ${snr_db[-1]:g}$ dB."
    if start == -math.inf:
        return "The approximation is within 1% of the BER at every SNR."
    mantissa, exponent = f"{ber(np.array([start]))[0]:.1e}".split("e")
    start_ber = rf"{mantissa} \cdot 10^{{{int(exponent)}}}"
    return f"The approximation is within 1% from ${snr_symbol} = {start:.1f}$ dB on, where the BER is ${start_ber}$."


def _compute_zero_snr_ratio(results: FormulaBuilder) -> float:
    """Return the ratio of the exact to the max-log BER at the SNR 0, which no channel changes."""
    compute_ber = partial(error_rates.ber, results.modulation, -math.inf, per_bit=results.bit is not None)
    exact, maxlog = (np.ravel(compute_ber(demodulator=kind))[results.bit or 0] for kind in ("exact", "maxlog"))
    return float(exact / maxlog)


def describe_exact_gain(results: FormulaBuilder) -> str:
    """State the maximum relative BER reduction over max-log, from an SNR scan that is refined at its peak.

    The supremum may be the limit at the SNR 0, which the BER approaches only like √γ.
    """
    if results.free or (results.fading and create_evaluator(results.modulation).is_expensive):
        return ""
    snr_db = np.arange(-40.0, 61)
    exact, maxlog = _create_ber_function(results, "exact", snr_db), _create_ber_function(results, "maxlog", snr_db)
    snr_db = snr_db[maxlog(snr_db) > MIN_COMPARABLE_ERROR_RATE]
    if not snr_db.size:
        return ""
    peak = snr_db[(exact(snr_db) / maxlog(snr_db)).argmin()]
    fine_snr_db = np.clip(peak + np.linspace(-1, 1, 41), snr_db[0], snr_db[-1])
    ratio = min(float((exact(fine_snr_db) / maxlog(fine_snr_db)).min()), _compute_zero_snr_ratio(results))
    percent = 100 * (1 - ratio)
    if percent < 1e-6:
        return ", by less than a millionth of a percent"
    # Two significant digits, rounded up.
    unit = 10.0 ** (math.floor(math.log10(percent)) - 1)
    bound = np.format_float_positional(math.ceil(percent / unit) * unit, 2, fractional=False, trim="-")
    return f", by at most {bound}%"
