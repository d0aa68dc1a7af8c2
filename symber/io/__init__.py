"""Readers of constellation, eye, curve and sample files. They return numbers, and do not depend on the model.

``formats`` converts a file to a raw table of text cells. ``tables`` assigns roles to its columns, from their names and
values. A file is accepted only if all plausible assignments give the same result.
"""
