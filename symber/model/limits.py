"""The limits of arguments, and the valid values of options."""

#: The maximum number of points on one axis, or of a non-separable constellation.
MAX_SIZE = 256
#: The maximum number of points of a constellation whose bits separate into I and Q.
MAX_POINTS = MAX_SIZE**2
MAX_CLASS_SIZE = 16
MAX_SERIES_ORDER = 500
MAX_DIGITS = 5000
DEMODULATORS = ("exact", "maxlog")
BACKENDS = ("numpy", "c")
DECISIONS = ("soft", "hard", "best-hard", "symbol")
