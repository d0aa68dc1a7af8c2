"""Worked derivations and tables as blocks, and their rendering as LaTeX, Markdown and plain text."""
