"""Thresholds, BER and LLRs in mpmath, from the definition of the LLR alone.

This package imports only the model. It uses no closed form and shares no code with the float64 solver.
"""

from symber.reference.definitions import ber, llr, thresholds

__all__ = ["ber", "llr", "thresholds"]
