"""Estimation of the SNR, the impairments and the BER of a capture."""
