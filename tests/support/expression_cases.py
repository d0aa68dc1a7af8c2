"""One expression of every kind that ``derive`` returns, with reference values from symber's numeric functions."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

import symber as sb
from support import GRAY4
from symber import Fading
from symber.symbols import gamma, l, y

SHAPED = sb.Modulation(GRAY4, priors=[1, 2, 2, 1])
HIDDEN = sb.Modulation(GRAY4, priors=[9, 1, 2, 5])
TWO_POINTS = sb.Modulation("bpsk", priors=[3, 7])
UNEQUAL = sb.Modulation(GRAY4, [-1, -0.36, 0.3, 1], qam=True)
SAMPLE = sp.Rational(3, 10)
# An LLR at which no density jumps near the tested SNRs, since derivatives are estimated from nearby values.
LLR_VALUE = sp.Rational(-3, 2)


class ExpressionCase(NamedTuple):
    modulation: object
    attribute: str
    channel: object = "awgn"

    @property
    def is_error_rate(self):
        return self.attribute in ("ber", "maxlog_ber", "ser")


EXPRESSION_CASES = {
    "one tail": ExpressionCase("bpsk", "ber"),
    "tails": ExpressionCase("16qam", "maxlog_ber"),
    "square of tails": ExpressionCase(UNEQUAL, "ser"),
    "two points": ExpressionCase(TWO_POINTS, "ber"),
    "shaped": ExpressionCase(SHAPED, "maxlog_ber"),
    "hidden points": ExpressionCase(HIDDEN, "maxlog_ber"),
    "hidden symbols": ExpressionCase(HIDDEN, "ser"),
    "quadratic": ExpressionCase("4pam:natural", "ber"),
    "shaped quadratic": ExpressionCase(SHAPED, "ber"),
    "cubic": ExpressionCase(sb.Pattern(60, M=8), "ber"),
    "sector": ExpressionCase("8psk", "ser"),
    "sectors": ExpressionCase("8psk", "ber"),
    "faded sector": ExpressionCase("8psk", "ser", Fading()),
    "Rayleigh": ExpressionCase("16qam", "maxlog_ber", Fading()),
    "Rayleigh square": ExpressionCase("16qam", "ser", Fading()),
    "branches": ExpressionCase("bpsk", "ber", Fading(branches=2)),
    "Nakagami": ExpressionCase("qpsk", "maxlog_ber", Fading(m=2.5)),
    "Rice": ExpressionCase("16qam", "ser", Fading(K=2, branches=2)),
    "mean": ExpressionCase("16qam", "ber", Fading()),
    "mean with priors": ExpressionCase(TWO_POINTS, "ser", Fading(K=2)),
    "threshold": ExpressionCase(sb.Pattern(6, M=4), "thresholds"),
    "cubic threshold": ExpressionCase(sb.Pattern(60, M=8), "thresholds"),
    "LLR": ExpressionCase("4pam", "llr"),
    "linear pieces": ExpressionCase("4pam", "maxlog_llr"),
    "maxima": ExpressionCase(HIDDEN, "maxlog_llr"),
    "Gaussian pdf": ExpressionCase(TWO_POINTS, "maxlog_llr_pdf"),
    "piecewise pdf": ExpressionCase("4pam", "maxlog_llr_pdf"),
    "shaped piecewise pdf": ExpressionCase(HIDDEN, "maxlog_llr_pdf"),
}
AWGN_CASES = [name for name, kind in EXPRESSION_CASES.items() if kind.channel == "awgn" and "threshold" not in name]


@cache
def get_expression(name, sample=SAMPLE) -> sp.Expr:
    """Return the expression in γ, and in y if ``sample`` is y. Of several thresholds or LLRs, return the last."""
    kind = EXPRESSION_CASES[name]
    result = getattr(sb.derive(kind.modulation, channel=kind.channel), kind.attribute)
    if kind.attribute == "maxlog_llr_pdf":
        return result()[-1].subs(l, LLR_VALUE)
    result = [*result.values()][-1] if isinstance(result, dict) else result[-1] if isinstance(result, tuple) else result
    return result.subs(y, sample) if sample != y and result.has(y) else result


def create_reference(name) -> Callable:
    """Return a function that computes the reference values at linear SNRs."""
    modulation, attribute, channel = EXPRESSION_CASES[name]
    demodulator = "maxlog" if "maxlog" in attribute else "exact"

    def compute_values(snr, sample=float(SAMPLE)):
        with np.errstate(divide="ignore"):
            snr_db = 10 * np.log10(snr)
        if attribute == "thresholds":
            return sb.thresholds(modulation, snr_db)[..., -1]
        if attribute == "maxlog_llr_pdf":
            # The density vanishes at SNRs of 0 and ∞, which are outside the range of llr_pdf.
            is_limit = np.isinf(snr_db)
            density = sb.llr_pdf(modulation, float(LLR_VALUE), np.where(is_limit, 0, snr_db), demodulator="maxlog")
            return np.where(is_limit, 0, density[..., -1])[()]
        if "llr" in attribute:
            return sb.llr(modulation, sample, snr_db, demodulator=demodulator)[..., -1]
        if attribute == "ser":
            return sb.ser(modulation, snr_db, channel=channel)
        return sb.ber(modulation, snr_db, demodulator=demodulator, channel=channel)

    return compute_values


def estimate_derivatives(function, x, step=0.02):
    """Return the first two derivatives, to about eight digits, from a polynomial through nine values."""
    offsets = np.arange(-4, 5)
    fit = np.polynomial.Polynomial.fit(offsets, function(x + step * offsets), 8)
    return fit.deriv(1)(0) / step, fit.deriv(2)(0) / step**2


def evaluate_at_snr(formula, snr):
    return float(formula.evalf(subs={gamma: snr}))
