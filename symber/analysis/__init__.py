"""The public numeric functions: error rates, thresholds, LLRs, information rates, required SNR and simulation."""
