"""One formula builder for each quantity, selected by ``FormulaBuilder``."""
