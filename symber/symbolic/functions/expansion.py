"""Series about x = 0 from the direction ``cdir``, the form in which SymPy requests every series and limit."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple, NoReturn

import sympy as sp

#: Returns the first ``count`` terms of a series in the given symbol.
Terms = Callable[[sp.Symbol, int], sp.Expr]
#: {power of x: coefficient}
Powers = dict[sp.Expr, sp.Expr]

# The search for a leading term stops at this order.
_MAX_ORDER = 32
_NEGLIGIBLE = 1e-9
_NO_POWER_SERIES = "this has no power series here", "use limit, or the derivation's series(order) in A"


def reject_expansion(reason: str, hint: str) -> NoReturn:
    """Raise SymPy's error for an unsupported series or limit, with a ``hint`` on what to use instead."""
    # After a ValueError or a PoleError, ``limit`` would fall back to heuristics.
    raise NotImplementedError(f"{reason}: {hint}")


def is_expensive(expression: sp.Expr) -> bool:
    """Return whether it contains the root of a cubic or an integral, for which SymPy's methods take minutes."""
    return any(getattr(function, "is_expensive", False) for function in expression.atoms(sp.Function))


def hoist_orders(series: Any, hints: dict[str, Any]) -> Any:
    """Turn each e⁻ᵞ (… + O(γ⁻ⁿ)) of an asymptotic series into e⁻ᵞ (…) + O(e⁻ᵞ γ⁻ⁿ), which ``removeO`` can find."""
    # The hint ``cdir`` marks an internal call of SymPy, which rebuilds the result.
    if "cdir" in hints or not isinstance(series, sp.Expr):
        return series
    orders = series.removeO().atoms(sp.Order)
    if not orders:
        return series
    size, limit = sp.Dummy("size"), next(iter(orders)).args[1:]
    # To first order in their ``size``, the remainders add one term each.
    terms = [term.xreplace({order: size * order.expr for order in orders}) for term in sp.Add.make_args(series)]
    remainders = {term.diff(size).subs(size, 0).as_coeff_Mul()[1] for term in terms if term.has(size)}
    main_terms = sp.Add.make_args(sp.Add(*(term.subs(size, 0) for term in terms)))
    # Evaluating would compare all these exponentials, which takes minutes.
    return sp.Add(*main_terms, *(sp.Expr.__new__(sp.Order, term, *limit) for term in remainders), evaluate=False)


@lru_cache(maxsize=1024)
def _take_limit(expression: sp.Expr, x: sp.Symbol, cdir: int) -> sp.Expr:
    return sp.limit(expression, x, 0, "-" if cdir == -1 else "+")


def _multiply_series(first: Powers, second: Powers, n: sp.Expr) -> Powers:
    """Multiply two series, dropping the powers from n on."""
    powers: Powers = defaultdict(lambda: sp.S.Zero)
    for (p, a), (q, b) in product(first.items(), second.items()):
        if p + q < n:
            powers[p + q] += a * b
    return {power: sp.expand_mul(coefficient) for power, coefficient in powers.items()}


def _distribute_exponentials(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Yield the terms of a sum, with each sum of exponentials distributed. SymPy takes minutes for those otherwise."""
    for term in sp.Add.make_args(expression):
        factors = sp.Mul.make_args(term)
        inner = next((factor for factor in factors if factor.is_Add and _has_exponentials(factor)), None)
        if inner is not None:
            rest = sp.Mul(*(factor for factor in factors if factor is not inner))
            for summand in inner.args:
                yield from _distribute_exponentials(rest * summand)
        elif term != 0:
            yield term


def _exponential_terms(w: sp.Symbol, count: int) -> sp.Expr:
    return sp.Add(*(w**power / sp.factorial(power) for power in range(count)))


def _has_exponentials(total: sp.Expr) -> bool:
    factors = [factor for term in total.args for factor in sp.Mul.make_args(term)]
    return any(isinstance(factor, sp.exp) or (factor.is_Add and _has_exponentials(factor)) for factor in factors)


class LimitPoint(NamedTuple):
    """The limit x → 0 from the direction ``cdir``, with the series operations that depend on it."""

    x: sp.Symbol
    logx: sp.Expr | None = None
    cdir: int = 0

    def limit(self, expression: sp.Expr) -> sp.Expr:
        value = self._limit_by_continuity(expression) if is_expensive(expression) else sp.nan
        value = _take_limit(expression, self.x, self.cdir) if value.has(sp.nan, sp.zoo) else value
        if value.has(sp.Limit, sp.nan, sp.zoo) or (value.has(sp.oo, -sp.oo) and not value.is_Number):
            reject_expansion("the limit of an argument depends on the other symbols", "substitute their values first")
        return value

    def _limit_by_continuity(self, node: sp.Expr) -> sp.Expr:
        """Take a limit by continuity, far faster than SymPy does. Return NaN for an indeterminate form like 0 · ∞."""
        if not node.has(self.x):
            return node
        if not is_expensive(node):
            return _take_limit(node, self.x, self.cdir)
        value = node.func(*map(self._limit_by_continuity, node.args))
        # A zero that SymPy does not recognise would be treated as a nonzero factor of infinity.
        may_be_zero = is_expensive(value) and (not value.is_number or abs(value.evalf()) < _NEGLIGIBLE)
        return sp.nan if may_be_zero else value

    def select_branches(self, expression: sp.Expr) -> sp.Expr:
        """Replace each piecewise function with the branch that applies near the limit."""
        return expression.replace(lambda node: getattr(node, "has_cases", False), lambda node: node.simplify_near(self))

    def sign(self, expression: sp.Expr) -> int:
        """Return the sign of ``expression`` near the limit."""
        if expression == 0:
            return 0
        leading = expression.as_leading_term(self.x, cdir=self.cdir) if expression.has(self.x) else expression
        sample = leading.subs(self.x, sp.Rational(self.cdir or 1, 10))
        if sample.is_number:
            sample = sample.evalf()
        if not (sample.is_positive or sample.is_negative):
            reject_expansion("the case that applies depends on the other symbols", "substitute their values first")
        return 1 if sample.is_positive else -1

    def series(self, expression: sp.Expr, n: sp.Expr) -> sp.Expr:
        return expression._eval_nseries(self.x, n, self.logx, self.cdir)

    def order(self, small: sp.Expr) -> sp.Expr:
        """Return the power of x with which ``small`` vanishes."""
        coefficient, power = small.as_leading_term(self.x, cdir=self.cdir).as_coeff_exponent(self.x)
        if not (not coefficient.has(self.x) and power.is_number and power > 0):
            reject_expansion(*_NO_POWER_SERIES)
        return power

    def compose_series(self, terms: Terms, small: sp.Expr, n: sp.Expr) -> sp.Expr:
        """Return the series up to xⁿ of a power series in ``small``."""
        return self.compose_scaled(sp.S.One, terms, small, n)

    def compose_scaled(self, factor: sp.Expr, terms: Terms, small: sp.Expr, n: sp.Expr) -> sp.Expr:
        """Expand a power series in ``small``, times a ``factor`` that is asymptotic to a power of x."""
        power = factor.as_leading_term(self.x, cdir=self.cdir).as_coeff_exponent(self.x)[1]
        if not power.is_number:
            reject_expansion("the powers in this series depend on the other symbols", "substitute their values first")
        w, step, total = sp.Dummy("w", positive=True), self.order(small), Powers()
        if power < n:
            inner = self._collect_powers(small, n - power)
            for coefficient in sp.Poly(terms(w, int(sp.ceiling((n - power) / step))), w).all_coeffs():
                total = _multiply_series(total, inner, n - power) | {sp.S.Zero: coefficient}
            factor_powers = self._collect_powers(sp.powsimp(factor / self.x**power), n - power)
            total = _multiply_series(total, factor_powers, n - power)
        return sp.Add(*(c * self.x ** (power + p) for p, c in total.items())) + sp.Order(self.x**n, self.x)

    def _collect_powers(self, expression: sp.Expr, n: sp.Expr) -> Powers:
        powers: Powers = defaultdict(lambda: sp.S.Zero)
        for term in sp.Add.make_args(sp.expand_mul(self.series(expression, sp.ceiling(n)).removeO())):
            coefficient, power = term.as_coeff_exponent(self.x)
            if coefficient.has(self.x):
                reject_expansion(*_NO_POWER_SERIES)
            powers[power] += coefficient
        return powers

    def expand_termwise(self, expression: sp.Expr, n: sp.Expr) -> sp.Expr:
        """Expand a sum of products. An exponentially small tail, which SymPy drops or rejects, keeps its own series."""
        total = sp.S.Zero
        for term in _distribute_exponentials(self.select_branches(expression)):
            prefactor = sp.Mul(*(f for f in sp.Mul.make_args(term) if not f.has(self.x) or self._is_exponential(f)))
            series = self._expand_product(term / prefactor, n)
            terms = [series] if prefactor.has(self.x) else sp.Add.make_args(series)
            total += sp.Add(*(prefactor * term for term in terms))
        return total

    def _expand_product(self, term: sp.Expr, n: sp.Expr) -> sp.Expr:
        rest, exponential = term.as_independent(sp.exp, as_Add=False)
        if (
            isinstance(exponential, sp.exp)
            and self._is_algebraic(rest)
            and (start := self.limit(exponential.exp)).is_finite
        ):
            # SymPy's series of an exponential takes minutes to simplify the logarithms of priors.
            series = self.compose_scaled(rest, _exponential_terms, sp.expand(exponential.exp - start), n)
            return sp.Add(*(sp.exp(start) * expansions for expansions in sp.Add.make_args(series)))
        factors = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
        if all(power.is_Integer and power > 0 and base.has(sp.Function) for base, power in factors):
            expansions = [(self.expand_termwise if f.is_Add else self.series)(f, n) ** power for f, power in factors]
            is_single = len(expansions) == 1 == factors[0][1]
            if is_single or any(self._is_exponential(factor) for part in expansions for factor in part.atoms(sp.exp)):
                return sp.Mul(*expansions)
        return self.series(term, n)

    def _is_algebraic(self, expression: sp.Expr) -> bool:
        return not any(function.has(self.x) for function in expression.atoms(sp.Function))

    def find_dominant_term(self, expression: sp.Expr) -> sp.Expr | None:
        """Return the leading term of a sum in which some terms vanish exponentially, or None if it is uncertain.

        SymPy's comparison of exponentials takes minutes for a long sum, and can be wrong if the ratio of their rates is
        irrational, as with the logarithms of priors.
        """
        expanded = self.select_branches(expression).replace(
            lambda node: hasattr(node, "expand_tail") and node.has(self.x), lambda node: node.expand_tail(self)
        )
        small, others = [], sp.S.Zero
        for term in _distribute_exponentials(sp.expand_multinomial(expanded, deep=False)):
            exponential = sp.exp(sp.Add(*(f.exp for f in sp.Mul.make_args(term) if isinstance(f, sp.exp))))
            rest = sp.Mul(*(f for f in sp.Mul.make_args(term) if not isinstance(f, sp.exp)))
            if self._is_exponential(exponential) and self._is_algebraic(rest):
                small.append((rest, sp.expand(exponential.exp)))
            else:
                others += term
        if not small or any(map(self._is_exponential, others.atoms(sp.exp))):
            return None
        if others == 0:
            return self._find_slowest_decay(small)
        # A zero that SymPy does not recognise would be mistaken for the leading term.
        is_uncertain = others.is_number and abs(others.evalf()) < _NEGLIGIBLE
        return None if is_uncertain else others.as_leading_term(self.x, logx=self.logx, cdir=self.cdir)

    def _find_slowest_decay(self, terms: list[tuple[sp.Expr, sp.Expr]]) -> sp.Expr | None:
        """Return the leading term of Σ factor · exp(exponent), from these pairs."""
        top = terms[0][1]
        for _, exponent in terms[1:]:
            top = exponent if self.limit(exponent - top) == sp.oo else top
        offsets = [(factor, self.limit(exponent - top)) for factor, exponent in terms]
        factors = [factor * sp.exp(offset) for factor, offset in offsets if offset != -sp.oo]
        leading = sp.Add(*factors).as_leading_term(self.x, cdir=self.cdir)
        # If the leading terms of one rate cancel, the result depends on terms that were dropped.
        if leading == 0 or not all(self.limit(factor / leading).is_finite for factor in factors):
            return None
        return leading * sp.exp(top)

    def _is_exponential(self, factor: sp.Expr) -> bool:
        return isinstance(factor, sp.exp) and factor.has(self.x) and self.limit(factor.exp) == -sp.oo

    def taylor(self, function: sp.Expr, n: sp.Expr) -> sp.Expr:
        """Return the series of a function that is smooth at the limits of its arguments."""
        varying = [index for index, argument in enumerate(function.args) if argument.has(self.x)]
        variable, start, small = self.x, sp.S.Zero, self.x
        if len(varying) == 1:
            # The argument itself may have no Taylor series, as √x.
            argument, variable = function.args[varying[0]], sp.Dummy("u", real=True)
            start = self.limit(argument)
            small = argument - start
            function = function.func(*(variable if a is argument else a for a in function.args))

        def terms(w: sp.Symbol, count: int) -> sp.Expr:
            total, derivative = sp.S.Zero, function
            for power in range(count):
                derivative = derivative.diff(variable) if power else derivative
                value = derivative.subs(variable, start)
                if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
                    reject_expansion("the function is not smooth at this point", "expand about another point")
                total += value * w**power / sp.factorial(power)
            return total

        return self.compose_series(terms, small, n)

    def leading_term(self, function: sp.Expr) -> sp.Expr:
        """Return the first term of the series of a function that has one."""
        n = 1
        while (terms := self.series(function, sp.S(n)).removeO()) == 0:
            n *= 2
            if n > _MAX_ORDER:
                reject_expansion("no leading term was found", "evaluate the formula close to that point")
        return terms.as_leading_term(self.x, logx=self.logx, cdir=self.cdir)
