"""Numerical routines in float64. Callers suppress NumPy's floating-point warnings."""
