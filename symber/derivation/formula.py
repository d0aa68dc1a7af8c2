"""One result of a derivation, in named parts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import sympy as sp

from symber.derivation import reports
from symber.derivation.display import Printable
from symber.printing import render
from symber.printing.blocks import Block
from symber.symbolic.builders.dispatch import FormulaBuilder
from symber.symbolic.builders.eye import EyeBuilder
from symber.symbolic.formula.parts import Formula, map_result
from symber.symbolic.formula.simplify import select_stable_forms, simplify_formula
from symber.symbolic.functions.expansion import is_expensive
from symber.symbolic.functions.locking import synchronize_members
from symber.symbolic.functions.snr_expression import mark_snr

_MAX_DISPLAYED_TERMS = 16


class DerivationLike(Protocol):
    """The interface that a formula needs of a Derivation or an EyeDerivation."""

    @property
    def _results(self) -> FormulaBuilder | EyeBuilder: ...

    @property
    def _display_name(self) -> str: ...


@dataclass(frozen=True, repr=False)
@synchronize_members
class DerivedFormula(Printable):
    """One result of a derivation in named parts. It prints as the equation and its "where" sentence, also in Jupyter.

    >>> print(sb.derive("bpsk").formula("ber"))
        P_b = Q(√(2 γ))
    <BLANKLINE>
    where P_b is the BER of BPSK, γ = E_s/N₀ is the SNR per symbol, and Q is the Gaussian
    Q-function.
    """

    _derivation: DerivationLike
    _quantity: str
    _demodulator: str

    def __post_init__(self) -> None:
        # Raises at once if the quantity has no formula.
        _ = self._formula

    @cached_property
    def _formula(self) -> Formula:
        return self._derivation._results.formula(self._quantity, self._demodulator == "exact")

    @cached_property
    def _simplest(self) -> Formula:
        return simplify_formula(self._formula)

    @property
    def expr(self) -> Any:
        """The result in terms of its named parts. Thresholds and LLRs come in the dicts and tuples of ``doit``.

        >>> sb.derive("4pam").formula("ber", demodulator="maxlog").expr
        3*Q(a)/4 + Q(3*a)/2 - Q(5*a)/4
        """
        return map_result(select_stable_forms, self._simplest.result)

    @property
    def where(self) -> dict[Any, sp.Basic]:
        """{name: definition}, each in terms of earlier names.

        A symbol has an expression, and a name with subscripts or arguments a Lambda. A threshold without a closed
        form has the equation that it solves.

        >>> sb.derive("4pam").formula("ber", demodulator="maxlog").where
        {a: sqrt(10)*sqrt(gamma)/5}
        """
        return {part.name: select_stable_forms(part.value) for part in self._simplest.parts if part.value is not None}

    def doit(self) -> Any:
        """Return the result with all parts substituted, as the attributes of the derivation do.

        Thresholds come as {k: threshold}, for a labeling in a tuple over its bits, and LLRs as a tuple. Their
        densities come as {transmitted bit: tuple}.

        >>> sb.derive("bpsk").formula("ber").doit()
        Q(sqrt(2)*sqrt(gamma))
        """
        result = map_result(mark_snr, self._formula.doit())
        if isinstance(result, sp.Expr) and (is_expensive(result) or len(result.args) > _MAX_DISPLAYED_TERMS):
            # Expanded, it could fill a hundred pages of a notebook. The override lasts until SymPy rebuilds it.
            result._repr_latex_ = self._repr_latex_
        return result

    def _build_document(
        self, numbered: bool = False, label: str | None = None, order: int | None = None
    ) -> list[Block]:
        exact = self._demodulator == "exact"
        return reports.build_formula_report(self._derivation._results, self._quantity, exact, numbered, label, order)

    def __repr__(self) -> str:
        return f"<Formula {self._quantity!r} of {self._derivation._display_name}>"

    def _repr_latex_(self) -> str:
        return render.to_math_display(self._build_document())
