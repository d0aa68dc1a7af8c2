"""The helpers that printed Python code calls. Users store that code, so these dotted names must stay valid."""
# ruff: noqa: F401

from symber.symbolic.channel.phase_quadrature import (
    average_phase_array,
    average_phase_mpmath,
    phase_tail_array,
    phase_tail_mpmath,
)
from symber.symbolic.channel.quadrature import (
    average_fading_array,
    average_fading_mpmath,
    integrate_craig_array,
    integrate_craig_mpmath,
)
from symber.symbolic.formula.symbolic_order import evaluate_order_array, evaluate_order_scalar
from symber.symbolic.functions.snr_limits import evaluate_with_limits
from symber.symbolic.roots.implicit_array import evaluate_ber_array, evaluate_threshold_array
from symber.symbolic.roots.implicit_mpmath import evaluate_ber_mpmath, evaluate_threshold_mpmath
