"""The kernels for the BER, thresholds and LLRs, and their backends. The LLR kernels do not import SymPy."""
