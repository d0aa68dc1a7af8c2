"""Decoders of file formats, which return rows of cells or arrays."""
