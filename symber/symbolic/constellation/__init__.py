"""A constellation in symbols: its points, their priors, their scale and the SNR."""
