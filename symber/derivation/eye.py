"""The formulas of a measured eye."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symber.analysis.eye import Eye
from symber.derivation.display import Printable
from symber.derivation.formula import DerivedFormula
from symber.model.scalar_validation import validate_choice
from symber.printing.blocks import Block, Heading
from symber.symbolic.builders.eye import EyeBuilder
from symber.symbolic.functions.locking import synchronize_members


@dataclass(frozen=True, repr=False)
@synchronize_members
class EyeDerivation(Printable):
    """The slicer of an eye, in the symbols ``mu1``, ``sigma1``, … of its levels from the lowest.

    Attributes:
        eye: the eye that it was derived from.

    >>> derivation = sb.derive(sb.Eye([0, 1], [0.1, 0.2]))
    >>> derivation.parameters, derivation.thresholds[1].subs(derivation.parameters).evalf(4)
    ({mu1: 0, mu2: 1, sigma1: 1/10, sigma2: 1/5}, 0.3471)
    """

    eye: Eye

    def __post_init__(self) -> None:
        # Raises at once if the eye has no slicer.
        self.eye.slicer()

    @property
    def _results(self) -> EyeBuilder:
        return EyeBuilder(self.eye.levels, self.eye.sigma, self.eye.priors, self.eye.labeling)

    @property
    def _display_name(self) -> str:
        return f"an eye of {len(self.eye.levels)} levels"

    def formula(self, quantity: str) -> DerivedFormula:
        """Return one result in named parts, which include the values of μ and σ.

        Args:
            quantity: ``"ber"`` or ``"thresholds"``.

        Returns:
            An object with ``expr``, ``where`` and ``doit()``, which prints as the equation with its "where" sentence.

        Raises:
            ValueError: if the quantity is unknown, or an eye has no formula for it.

        >>> list(sb.derive(sb.Eye([0, 1], [0.1, 0.2])).formula("thresholds").expr)
        [1]
        """
        return DerivedFormula(self, validate_choice(quantity, "formula of an eye", ("ber", "thresholds")), "exact")

    @property
    def parameters(self) -> dict[sp.Symbol, sp.Rational]:
        """{symbol: its value in the eye} for each mean and standard deviation.

        >>> sb.derive(sb.Eye([0, 1], [0.1, 0.2])).parameters
        {mu1: 0, mu2: 1, sigma1: 1/10, sigma2: 1/5}
        """
        return self._results.parameters

    @cached_property
    def thresholds(self) -> dict[int, sp.Expr]:
        """{k: the threshold between the levels k and k + 1}, as ``Eye.slicer`` returns them.

        >>> derivation = sb.derive(sb.Eye([0, 1], [0.1, 0.2]))
        >>> derivation.thresholds[1].subs(derivation.parameters).evalf(4)
        0.3471
        """
        return dict(self.formula("thresholds").doit())

    @cached_property
    def ber(self) -> sp.Expr:
        """The BER with those thresholds, as a sum of Q-functions.

        >>> derivation = sb.derive(sb.Eye([0, 1], [0.1, 0.2]))
        >>> derivation.ber.subs(derivation.parameters).evalf(4)
        0.0004038
        """
        return self.formula("ber").doit()

    def _build_document(self, label: str | None = None) -> list[Block]:
        return [Heading(f"The slicer of {self._display_name}"), *self.formula("ber")._build_document(True, label)]

    def __repr__(self) -> str:
        return f"<Derivation of {self._display_name}>"
