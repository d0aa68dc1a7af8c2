"""The paper's method from a pattern to its thresholds: ``polynomial``, then ``cardano`` or ``series``."""
