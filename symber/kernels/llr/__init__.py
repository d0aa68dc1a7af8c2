"""The LLR kernels. ``demapper`` builds them, and ``methods`` selects the numerical method for each axis."""
