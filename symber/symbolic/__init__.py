"""Everything that builds SymPy expressions."""
