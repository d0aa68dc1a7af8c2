"""Thresholds and tails on an axis: the generated kernels and the general solver.

All modules use the positions x of an axis and the gain g = γ / energy, so that the likelihood of a point s is
exp(−g (x − s)²). For uniform PAM, x = y / d and g = γ d².
"""
