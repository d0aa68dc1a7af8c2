"""Decision regions, error rates and equivocations of two-dimensional constellations, at one SNR at a time."""
