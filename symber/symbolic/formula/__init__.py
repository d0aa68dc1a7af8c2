"""Formulas with named parts, and their simplification for display. Independent of modulations and channels."""
