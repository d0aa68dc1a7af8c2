"""Figures. Each function draws on the Matplotlib axes ``ax``, or on new ones, and returns them."""

from symber.plot.captures import fit
from symber.plot.checks import check
from symber.plot.curves import ber, rate, ser
from symber.plot.decisions import constellation, llr, thresholds
from symber.plot.densities import eye, llr_pdf

__all__ = ["ber", "check", "constellation", "eye", "fit", "llr", "llr_pdf", "rate", "ser", "thresholds"]
