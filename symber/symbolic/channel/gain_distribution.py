"""The distribution of the power gain G in symbols. Its mean is 1.

With the scale 1 / (k (1 + K)), G is a gamma variable whose shape is k plus a Poisson variable with mean k K.

References:
    M. K. Simon and M.-S. Alouini, Digital Communication over Fading Channels, 2nd ed., Wiley, 2005.
"""

from typing import NamedTuple

import sympy as sp

from symber.symbolic.functions.elementary import MAX_FACTORIAL, LogRemainder, gamma_ratio, log_gamma
from symber.symbolic.functions.expansion import LimitPoint, reject_expansion

#: The textbook forms lose as many digits as k has, so they are used up to this k.
MAX_DIVERSITY = 10**4


class SymbolicGain(NamedTuple):
    #: The diversity, m · branches.
    k: sp.Expr
    #: The Rice factor.
    K: sp.Expr

    @property
    def fades(self) -> bool:
        return bool(self.k != NO_FADING.k)

    def generating_function(self, s: sp.Expr) -> sp.Expr:
        """Return the mean of exp(−s G)."""
        (k, K), scale = self, self.k * (1 + self.K)
        return (1 + s / scale) ** -k * sp.exp(-k * K * s / (scale + s)) if self.fades else sp.exp(-s)

    def stable_generating_function(self, s: sp.Expr) -> sp.Expr:
        """Return the same function in a form that is stable for any k and K, also in its derivatives."""
        k, K = self
        if not self.fades or (K.is_number and k.is_number and k <= MAX_DIVERSITY):
            return self.generating_function(s)
        x = s / (k * (1 + K))
        return sp.exp(-s / (1 + x) * (1 + x / (1 + x) * LogRemainder(2, x) / (1 + K)))

    @property
    def may_be_singular(self) -> bool:
        """Whether K is free and there are several branches. The Rice density is then 0/0 at K = 0."""
        return bool(not self.K.is_number and self.k != 1)

    def density(self, g: sp.Expr, log_domain: bool = True) -> sp.Expr:
        """Return the density at g. Without ``log_domain``, the factors of the Nakagami density can overflow."""
        k, K = self
        if K != 0:
            bessel = sp.besseli(k - 1, 2 * k * sp.sqrt(K * (1 + K) * g))
            return k * (1 + K) * ((1 + K) * g / K) ** ((k - 1) / 2) * sp.exp(-k * (K + (1 + K) * g)) * bessel
        if log_domain:
            return sp.exp(k * (sp.log(k * g) - g) - log_gamma(k)) / g
        return k**k * g ** (k - 1) * sp.exp(-k * g) / sp.gamma(k)

    def moment(self, power: sp.Expr) -> sp.Expr:
        """Return the mean of this power of G."""
        k, K = self
        if not self.fades:
            return sp.S.One
        if power.is_Integer:
            terms = (sp.binomial(power, j) * (k * K) ** j * sp.rf(k + j, power - j) for j in range(power + 1))
            return sp.Add(*terms) / (k * (1 + K)) ** power
        direct = sp.S.One if K == 0 else sp.hyper([-power], [k], -k * K)
        return gamma_ratio(k + power, k) * direct / (k * (1 + K)) ** power

    def density_coefficient(self, n: int) -> sp.Expr:
        """Return the b_n in the series of the density about zero, Σ b_n g^(k + n − 1) / Γ(k + n)."""
        k, K = self
        terms = ((-1) ** (n - j) * sp.binomial(n, j) * (k * K) ** j * sp.rf(k + j, n - j) for j in range(n + 1))
        scale = sp.Pow(k * (1 + K), k + n, evaluate=not (k.is_number and k > MAX_FACTORIAL))
        return scale * sp.exp(-k * K) * sp.Add(*terms) / sp.factorial(n)

    def tends_to_awgn(self, approach: LimitPoint, allow_limit: bool = False) -> bool:
        """Return whether k or K diverges, so that G tends to 1. Raise in that case unless ``allow_limit``."""
        diverges = any(value.has(approach.x) and approach.limit(value) == sp.oo for value in self)
        if diverges and not allow_limit:
            reject_expansion(
                "as m, K or the branches grow, only the limit of the error rate itself is known, at a fixed SNR",
                "evaluate the formula at a large value, or derive it without fading",
            )
        return diverges


#: G = 1. Its diversity is infinite, but ``limit`` fails on expressions with an infinity, so 0 is the sentinel.
NO_FADING = SymbolicGain(sp.S.Zero, sp.S.Zero)
