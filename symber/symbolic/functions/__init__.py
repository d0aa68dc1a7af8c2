"""Custom SymPy functions, with their code generation, series and limits."""
