"""Atomic writes, progress, number parsing, a parallel map and pickling."""
