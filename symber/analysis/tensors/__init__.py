"""LLRs, information rates and the BER on PyTorch and JAX tensors, without a branch on their values."""
