"""Evaluates a formula with an error bound. Text and SymPy expressions compile to the same steps."""
