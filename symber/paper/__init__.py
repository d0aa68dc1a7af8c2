"""The audit of the source paper, its figures, and the catalogue."""

CITATION = (
    "M. Ivanov, F. Brännström, A. Alvarado and E. Agrell, On the Exact BER of Bit-Wise Demodulators for "
    "One-Dimensional Constellations, IEEE Transactions on Communications 61(4), 2013, arXiv:1206.2478"
)
