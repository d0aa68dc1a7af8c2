"""The symbolic results of a pattern, a labeling or a modulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from symber.analysis.error_rates import ser
from symber.derivation import polynomial_members, reports
from symber.derivation.display import Printable
from symber.derivation.formula import DerivedFormula
from symber.model.errors import NoClosedForm
from symber.model.fading import Fading
from symber.model.impairments import Impairments
from symber.model.limits import MAX_SERIES_ORDER
from symber.model.modulation import Modulation, format_title, select_bit
from symber.model.pattern import Pattern
from symber.model.quantities import resolve_demodulator
from symber.model.scalar_validation import is_exact_demodulator, validate_integer
from symber.printing.blocks import Block
from symber.symbolic.builders import derivation_steps, thresholds
from symber.symbolic.builders.dispatch import FormulaBuilder
from symber.symbolic.constellation.axis import SnrDefinition, SymbolicAxis, are_identical
from symber.symbolic.constellation.lattice import d
from symber.symbolic.functions.locking import synchronize_members
from symber.symbolic.roots import series
from symber.symbolic.roots.galois import Certificate
from symber.symbolic.roots.merges import Merge, find_axis_merges


@dataclass(frozen=True, repr=False)
@synchronize_members
class Derivation(Printable):
    """The result of ``derive``: SymPy objects in the symbols of ``symber.symbols``, each derived on first access.

    It prints as the worked derivation. Below, γ is the SNR and 2d the spacing of the points. For a labeling, the
    members that describe a single pattern (``polynomial``, ``reduced``, ``parts``, ``series``,
    ``certificate``) are available on each element of ``bits``.

    Attributes:
        modulation: the modulation that it was derived for.
        snr_type: whether γ is Es/N0 or Eb/N0.

    >>> sb.derive("bpsk").ber
    Q(sqrt(2)*sqrt(gamma))
    """

    modulation: Modulation
    snr_type: str = "esn0"
    _code_rate: Fraction = Fraction(1)
    _fading: Fading | None = None
    _free: tuple[str, ...] = ()
    _bit: int | None = None
    _impairments: Impairments | None = None

    @property
    def bits(self) -> tuple[Derivation, ...]:
        """The derivation of each bit of one axis, or of a whole symbol if the two axes differ or have impairments.

        >>> len(sb.derive("4pam").bits)
        2
        """
        if self._bit is not None:
            return (self,)
        if self._results.symbolic_impairments or not are_identical(self._results.axes):
            return tuple(replace(self, _bit=bit) for bit in range(self.modulation.bits_per_symbol))
        return tuple(replace(self, modulation=select_bit(self.modulation, bit)) for bit in self._axis.bits)

    @cached_property
    def _results(self) -> FormulaBuilder:
        measure = SnrDefinition(self.snr_type, self._code_rate)
        return FormulaBuilder(self.modulation, measure, self._fading, self._free, self._bit, self._impairments)

    @property
    def _axis(self) -> SymbolicAxis:
        if not are_identical(self._results.axes):
            raise NoClosedForm(f"the axes of {format_title(self.modulation)} differ: use the elements of .bits")
        return self._results.axes[0]

    def formula(self, quantity: str, *, demodulator: str | None = None, bit: int | None = None) -> DerivedFormula:
        """Return one result in named parts, as a textbook would print it.

        Args:
            quantity: ``"ber"``, ``"ser"``, ``"asymptote"``, ``"thresholds"``, ``"llr"`` or ``"llr-pdf"``.
            demodulator: ``"exact"`` or ``"maxlog"``. The default is exact, but max-log for the BER with a free M or
                with impairments. The SER has no demodulator. The asymptote and the density are those of max-log.
            bit: the index of one bit of a symbol, as in ``ber(per_bit=True)``. By default, all bits.

        Returns:
            An object with ``expr``, ``where`` and ``doit()``, which prints as the equation with its "where" sentence.

        Raises:
            ValueError: if the quantity or an option is unknown, or does not apply.
            NoClosedForm: if there is no formula for this quantity.

        >>> f = sb.derive("16qam", snr_type="ebn0").formula("ber", demodulator="maxlog")
        >>> f.expr, f.where
        (3*Q(a)/4 + Q(3*a)/2 - Q(5*a)/4, {a: 2*sqrt(5)*sqrt(gamma)/5})
        """
        demodulator = self._resolve_demodulator(demodulator) if quantity == "ber" else demodulator
        return DerivedFormula(self._select_bit(bit), quantity, resolve_demodulator(quantity, demodulator))

    def _resolve_demodulator(self, demodulator: str | None) -> str:
        """Replace None by exact, or by max-log for a free M or impairments, where that always has a formula."""
        if demodulator is not None:
            return demodulator
        results = self._results
        return "maxlog" if (results.family or results.symbolic_impairments) and not results.is_maxlog_exact else "exact"

    def _select_bit(self, bit: int | None) -> Derivation:
        if bit is None:
            return self
        if self._bit is not None:
            raise ValueError(f"bit={bit!r} does not apply to a derivation that is restricted to bit {self._bit}")
        max_bit = None if self._results.family else self.modulation.bits_per_symbol - 1
        return replace(self, _bit=validate_integer(bit, "bit", 0, max_bit))

    @property
    def parameters(self) -> dict[sp.Symbol, sp.Rational]:
        """{symbol: its value in the modulation or the link} for the parameters in ``free``.

        >>> sb.derive("16qam", channel="nakagami:2", free=["m", "points"]).parameters
        {m: 2, s1: -3, s2: -1, s3: 1, s4: 3}
        """
        return self._results.parameters

    @property
    def _pattern(self) -> Pattern:
        """The single pattern, from left to right. Raises unless the thresholds have series."""
        thresholds.require_lattice(self._axis)
        return self._pattern_axis.columns[0]

    @property
    def _pattern_axis(self) -> SymbolicAxis:
        """The axis, which must have a single pattern."""
        if len(self._axis.columns) > 1:
            raise TypeError("this attribute requires a single pattern: for a labeling, use the elements of .bits")
        return self._axis

    @property
    def polynomial(self) -> sp.Poly:
        """The threshold polynomial h(z), whose positive roots give the thresholds ln(z) / (4 γ d).

        Its coefficients are powers of A, or of √A for an even degree. Maxwell–Boltzmann priors are part of A, and other
        unequal priors multiply the terms. For points that are not equally spaced, half the step of their coarsest
        lattice takes the role of d in z and A, and the priors are scaled to coprime integers.

        >>> sb.derive(sb.Pattern("0110")).polynomial.as_expr()
        -A*z**3 - A + z**2 + z
        """
        return polynomial_members.derive_polynomial(self._pattern_axis)

    @property
    def reduced(self) -> sp.Poly | None:
        """The polynomial r(t) with h(z) = (z ± 1) z^(M/2 − 1) r(z + 1/z), or None without symmetry.

        For an odd M, h(z) = z^((M − 1)/2) r(z + 1/z). If z → −1/z permutes the roots, r is in w = z − 1/z instead.

        >>> sb.derive(sb.Pattern("0110")).reduced.as_expr()
        -A*t + A + 1
        """
        return polynomial_members.derive_reduced(self._pattern_axis)

    @property
    def parts(self) -> dict[sp.Symbol, sp.Expr]:
        """The thresholds in radicals as named parts, each in terms of earlier ones. Roots are principal.

        The paper's closed form ends with the thresholds beta_k above the centre. Other radicals end with y_1, y_2 and
        so on, in no order, of which the real ones are the thresholds. Both cancel digits at high SNR, Cardano's formula
        for eight points about 10 γ d². For numbers, use ``thresholds`` and ``ber``.

        >>> list(sb.derive(sb.Pattern("0110")).parts)
        [d, A, t_1, beta_3]
        >>> list(sb.derive(sb.Pattern("00110")).parts)
        [d, A, D, w_1, w_2, z_1, z_2, y_1, y_2]
        """
        return polynomial_members.derive_parts(self._pattern_axis)

    @property
    def thresholds(self) -> Any:
        """{k: the threshold β_k(γ)}. A virtual threshold takes a value at which its terms in the BER cancel.

        A labeling has a tuple of such dicts, one for each bit.

        >>> sb.derive(sb.Pattern("0110")).thresholds[3].evalf(6, subs={sb.symbols.gamma: 1})
        0.980744
        """
        return self.formula("thresholds").doit()

    @cached_property
    def ber(self) -> sp.Expr:
        """The BER of the exact demodulator at every γ; for a labeling, the mean over its patterns.

        >>> sb.derive("4pam").ber.evalf(6, subs={sb.symbols.gamma: 10})
        0.0170626
        """
        return self.formula("ber", demodulator="exact").doit()

    @cached_property
    def maxlog_ber(self) -> sp.Expr:
        """The BER of the max-log demodulator, for any points and priors on axes, and for PSK.

        >>> sb.derive("qpsk").maxlog_ber
        Q(sqrt(gamma))
        """
        return self.formula("ber", demodulator="maxlog").doit()

    @cached_property
    def ser(self) -> sp.Expr:
        """The error rate of the most probable symbol, for any points and priors on axes, and for PSK.

        >>> sb.derive("4pam").ser
        3*Q(sqrt(10)*sqrt(gamma)/5)/2
        """
        return self.formula("ser").doit()

    @property
    def asymptote(self) -> sp.Expr:
        """The high-SNR asymptote of ``maxlog_ber``, for equal priors.

        That is the term of the nearest neighbours, under fading (C/γ)^k, and for coinciding points their floor.

        >>> sb.derive("32cross").asymptote
        3*Q(sqrt(10)*sqrt(gamma)/10)/4
        >>> sb.derive("bpsk", channel="rayleigh").asymptote
        1/(4*gamma)
        """
        return self.formula("asymptote").doit()

    @property
    def diversity_order(self) -> sp.Expr:
        """The k with which both BERs and the SER fall like 1/γ^k. It is 0 with a floor, and else ∞ without fading.

        >>> sb.derive("bpsk", channel=sb.Fading(branches=2)).diversity_order
        2
        """
        if self._results.symbolic_impairments:
            raise NoClosedForm("diversity_order is not derived with impairments: ber() at ∞ dB returns the floor")
        if ser(self.modulation, math.inf) > 0:
            return sp.S.Zero
        return self._results.symbolic_fading.diversity if self._results.symbolic_fading else sp.oo

    @cached_property
    def llr(self) -> tuple[sp.Expr, ...]:
        """The exact LLR of each bit of a symbol, in y and γ, in the order of ``symber.llr``. For PAM and separable QAM.

        >>> sb.derive("bpsk").llr
        (4*gamma*y,)
        """
        return tuple(self.formula("llr").doit())

    @cached_property
    def maxlog_llr(self) -> tuple[sp.Expr, ...]:
        """The max-log LLRs, which are piecewise linear in y.

        >>> sb.derive("4pam").maxlog_llr[0].subs({sb.symbols.y: 0, sb.symbols.gamma: 1})
        0
        """
        return tuple(self.formula("llr", demodulator="maxlog").doit())

    def maxlog_llr_pdf(self, sent: int = 1) -> tuple[sp.Expr, ...]:
        """Return the density of each max-log LLR, a finite sum of Gaussian pieces in ``symbols.l`` and γ.

        Args:
            sent: the value of the bit, 0 or 1.

        Returns:
            An expression for each bit of a symbol.

        Raises:
            ValueError: if ``sent`` is not 0 or 1.
            NoClosedForm: if there is no formula for this quantity.

        >>> (density,) = sb.derive("bpsk").maxlog_llr_pdf()
        >>> density.subs(sb.symbols.gamma, 1)
        exp(-(l - 4)**2/16)/(4*sqrt(pi))
        """
        return tuple(self.formula("llr-pdf").doit()[validate_integer(sent, "sent", 0, 1)])

    @cached_property
    def merges(self) -> tuple[Merge, ...]:
        """All merges of thresholds, in order of decreasing SNR.

        >>> [merge.indices for merge in sb.derive(sb.Pattern("0101")).merges]
        [(1, 2, 3)]
        """
        if self._results.axes[0].is_free:
            raise NoClosedForm(f"merges requires numeric points and priors, got free={self._free}")
        if are_identical(self._results.axes):
            return find_axis_merges(self._axis)
        bit_merges = (replace(merge, bit=bit) for bit, entry in enumerate(self.bits) for merge in entry.merges)
        return tuple(sorted(bit_merges, key=lambda merge: -merge.snr_db))

    def series(self, order: int) -> dict[int, sp.Expr]:
        """Return the thresholds as series u_k in A = exp(−8 γ d²), where β_k = d (2k − M) + ln(u_k) / (4 γ d).

        Every series is proved to converge for A ≤ 0.2078. With Maxwell–Boltzmann priors, the first term of β_k is (d +
        ν / (γ d)) (2k − M).

        Args:
            order: the highest power of A, up to 500.

        Returns:
            {k: u_k}.

        Raises:
            ValueError: if the order is out of range.
            NoClosedForm: if these points and priors have no such series.

        >>> sb.derive(sb.Pattern("0110")).series(3)[3]
        A**3 - A**2 + A + 1
        """
        return series.expand_thresholds(self._pattern, validate_integer(order, "the series order", 0, MAX_SERIES_ORDER))

    @property
    def limits(self) -> dict[int, sp.Expr]:
        """{k: the limit of the threshold β_k as γ → ∞}.

        >>> sb.derive(sb.Pattern("0110")).limits
        {1: -2*sqrt(5)/5, 3: 2*sqrt(5)/5}
        """
        pattern, lattice = self._pattern, thresholds.require_lattice(self._axis)
        limits = {k: series.high_snr_threshold(pattern, k, lattice) for k in pattern.threshold_indices}
        return {k: self._axis.flat(limit + self._axis.centre * d) for k, limit in limits.items()}

    @property
    def maxlog_loss(self) -> sp.Expr:
        """The leading term of ``maxlog_ber − ber`` as γ → ∞, for equal priors.

        >>> sb.derive(sb.Pattern("0110")).maxlog_loss.evalf(3, subs={sb.symbols.gamma: 10})
        4.27e-17
        """
        if thresholds.require_lattice(self._axis).shaping or self._fading or self._results.symbolic_impairments:
            raise NoClosedForm("the max-log loss is derived for equal priors, without fading or impairments")
        return derivation_steps.build_maxlog_loss(self._axis).doit()

    @property
    def certificate(self) -> Certificate | None:
        """A proof that the polynomial has no roots in radicals, or None if no proof was found.

        There is none up to the degree 4, where radicals exist.

        >>> sb.derive(sb.Pattern(46, M=8)).certificate.group
        'S7'
        """
        return polynomial_members.derive_certificate(self._pattern_axis)

    def _build_document(
        self, demodulator: str | None = None, label: str | None = None, order: int | None = None
    ) -> list[Block]:
        exact = is_exact_demodulator(self._resolve_demodulator(demodulator))
        return reports.build_derivation_report(self._results, exact, label, order)

    def __repr__(self) -> str:
        return f"<Derivation of {self._display_name}>"

    @property
    def _display_name(self) -> str:
        return self._results.title
