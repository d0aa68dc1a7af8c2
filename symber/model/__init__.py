"""Patterns, labelings, modulations, channels, impairments and the validation of arguments."""
