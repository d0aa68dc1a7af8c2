"""The SymPy symbols of every derived expression, and the Gaussian Q-function."""

from symber.symbolic import symbols as _symbols
from symber.symbolic.symbols import Q

__all__ = ["A", "Q", "gamma", "l", "t", "y", "z"]

#: exp(−8 γ d²), the parameter of the threshold polynomial.
A = _symbols.A
#: exp(4 γ d y), the variable of the threshold polynomial.
z = _symbols.z
#: z + 1/z, the variable of the reduced polynomial.
t = _symbols.t
#: Es/N0, or Eb/N0 in a derivation with ``snr_type="ebn0"``. Not in decibels.
gamma = _symbols.gamma
#: The received sample, at unit energy. It is complex for QAM.
y = _symbols.y
#: An LLR, as the variable of its density.
l = _symbols.l
