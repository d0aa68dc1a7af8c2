"""Derivatives of any order of the implicit thresholds and of the exact BER, for NumPy and mpmath alike.

Let f(x) = Σ w_i φ_i(x), where φ_i(x) = √(g/π) exp(−g (x − s_i)²) and w_i is the prior with the sign of its bit. A
threshold is a zero of f, so ∂x/∂θ = −(∂f/∂θ) / f′. The BER is P(bit 0) + ∫ f over f < 0, so each real zero contributes
sgn f′ times the antiderivative of f there. By the heat equation, ∂f/∂g = −f″ / (4 g²). Every derivative is therefore a
rational function of the x-derivatives of f and of single φ_i at the zero.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp

from symber.numeric.line.newton import EPS
from symber.symbolic.functions.locking import synchronized

#: ("g", 0) is the gain, ("s", i) the level of the point i, and ("p", i) its prior. ("x", 0) is the position.
Variable = tuple[Literal["x", "g", "s", "p"], int]
GAIN: Variable = ("g", 0)
_POSITION: Variable = ("x", 0)
#: The point index that selects f instead of one φ_i.
MIXTURE = -1

_x, _g = sp.symbols("x g")
# _density(i, n) is the n-th x-derivative of φ_i or of f. _prior(i) is |w_i|, and _sign(i) its sign.
_density, _prior, _sign = sp.symbols("density prior sign", cls=sp.Function)


class Target(Enum):
    """The quantity to differentiate."""

    #: The position of a simple zero.
    ZERO = "zero"
    #: The position of a double zero. The gain is then the second unknown.
    MERGE = "merge"
    #: The antiderivative of f at a simple zero.
    INTEGRAL = "integral"


def _differentiate_partially(expression: sp.Expr, variable: Variable) -> sp.Expr:
    kind, index = variable
    total = expression.diff({"x": _x, "g": _g, "s": sp.Dummy(), "p": _prior(index)}[kind])
    for density in expression.atoms(_density):
        point, order = density.args
        if kind in "xg":
            slope = _density(point, order + 1) if kind == "x" else -_density(point, order + 2) / (4 * _g**2)
        elif kind == "s":
            weight = _sign(index) * _prior(index) if point == MIXTURE else int(point == index)
            slope = -weight * _density(index, order + 1)
        else:
            slope = _sign(index) * _density(index, order) if point == MIXTURE else 0
        total += expression.diff(density) * slope
    return total


@lru_cache(maxsize=1024)
def _differentiate(target: Target, variables: tuple[Variable, ...]) -> sp.Expr:
    """Return the total derivative, with the zero following the ``variables``."""
    if not variables:
        return _density(MIXTURE, -1) if target is Target.INTEGRAL else _x
    expression, variable = _differentiate(target, variables[:-1]), variables[-1]
    f = [_density(MIXTURE, order) for order in range(3)]

    def follow(node: sp.Expr, along: Variable, unknown: Variable, equation: sp.Expr) -> sp.Expr:
        """Differentiate ``node`` by ``along``, while ``unknown`` keeps ``equation`` at zero."""
        slope = -_differentiate_partially(equation, along) / _differentiate_partially(equation, unknown)
        return _differentiate_partially(node, along) + _differentiate_partially(node, unknown) * slope

    if target is not Target.MERGE:
        return sp.expand(follow(expression, variable, _POSITION, f[0]).xreplace({f[0]: 0}))
    gain_slope = -_differentiate_partially(f[0], variable) / _differentiate_partially(f[0], GAIN)
    total = follow(expression, variable, _POSITION, f[1]) + follow(expression, GAIN, _POSITION, f[1]) * gain_slope
    return sp.expand(total.xreplace({f[0]: 0, f[1]: 0}))


@lru_cache(maxsize=1024)
@synchronized
def _compile_derivative(target: Target, variables: tuple[Variable, ...]) -> tuple[Callable[..., Any], list[sp.Expr]]:
    expression = _differentiate(target, variables)
    operands = sorted(expression.atoms(_density, _prior, _sign), key=sp.default_sort_key)
    return sp.lambdify([_x, _g, *operands], expression, "math"), operands


class Constellation(NamedTuple):
    """The points of one bit, as floats or as mpmath numbers."""

    bits: str
    levels: Sequence[Any]
    priors: Sequence[Any]


@lru_cache(maxsize=1024)
@synchronized
def compile_crossing(variables: tuple[Variable, ...], left: int, right: int) -> Any:
    """Return the derivative of the zero of two points alone, as a function of g, their levels and their priors."""
    symbols = {variable: sp.Dummy() for variable in (GAIN, ("s", left), ("s", right), ("p", left), ("p", right))}
    g, low, high, p, q = symbols.values()
    crossing = (low + high) / 2 + sp.log(p / q) / (2 * g * (high - low))
    derivative = crossing.diff(*(symbols.get(variable, sp.Dummy()) for variable in variables))
    return sp.lambdify(list(symbols.values()), derivative, "numpy")


class Densities:
    """The x-derivatives of f and of the φ_i at the positions ``x``, each divided by √(g/π) exp(``log_scale``).

    ``g`` and ``x`` are float arrays of one length, or object arrays of mpmath numbers with a matching ``exp``.
    """

    def __init__(self, constellation: Constellation, g: Any, x: Any, exp: Callable[[Any], Any] = np.exp) -> None:
        self._constellation, self._g, self._x, self._exp = constellation, g, x, exp
        # Coincident points are combined first, so that their terms cancel exactly.
        net: dict[Any, Any] = {}
        for bit, level, prior in zip(*constellation, strict=True):
            net[level] = net.get(level, 0) + (prior if bit == "1" else -prior)
        self._levels, self._weights = (np.array(c) for c in zip(*((s, w) for s, w in net.items() if w), strict=True))
        self.log_scale = -g * ((x - self._levels[:, None]) ** 2).min(axis=0)

    def _compute_gaussians(self, levels: Any, order: int) -> Any:
        """Return a row for each level, from the recurrence of the Hermite polynomials."""
        distance = self._x - levels[:, None]
        previous, current = 0, self._exp(-self._g * distance**2 - self.log_scale)
        for n in range(order):
            previous, current = current, -2 * self._g * (distance * current + n * previous)
        return current

    def evaluate(self, order: int, point: int = MIXTURE) -> Any:
        if point == MIXTURE:
            return self._weights @ self._compute_gaussians(self._levels, order)
        return self._compute_gaussians(np.array([self._constellation.levels[point]]), order)[0]

    def bound_rounding(self, order: int) -> Any:
        """Return a bound on the float64 rounding error of ``evaluate(order)``."""
        magnitude = abs(self._weights) @ abs(self._compute_gaussians(self._levels, order))
        return EPS * (1 - self.log_scale) * magnitude

    def estimate_error(self, target: Target, variables: tuple[Variable, ...]) -> Any:
        """Estimate the float64 error of ``evaluate_derivative`` by perturbing one derivative of f at a time."""
        function, operands = _compile_derivative(target, variables)
        values, shift = self._evaluate_operands(operands), self.bound_rounding(0) / abs(self.evaluate(1))
        unperturbed, error = function(self._x, self._g, *values), 0
        for index, operand in enumerate(operands):
            if operand.func == _density and operand.args[0] == MIXTURE:
                order = int(operand.args[1])
                perturbed = values[index] + self.bound_rounding(order) + shift * abs(self.evaluate(order + 1))
                error += abs(function(self._x, self._g, *values[:index], perturbed, *values[index + 1 :]) - unperturbed)
        return error

    def evaluate_derivative(self, target: Target, variables: tuple[Variable, ...]) -> Any:
        """Return the derivative of ``target``. Only that of the integral has the scale of the densities."""
        function, operands = _compile_derivative(target, variables)
        return function(self._x, self._g, *self._evaluate_operands(operands)) + 0 * self._x

    def _evaluate_operands(self, operands: Sequence[sp.Expr]) -> list[Any]:
        bits, _, priors = self._constellation
        getters: dict[Any, Callable[..., Any]] = {
            _density: lambda point, order: self.evaluate(order, point),
            _prior: lambda point: priors[point],
            _sign: lambda point: 2 * int(bits[point]) - 1,
        }
        return [getters[operand.func](*map(int, operand.args)) for operand in operands]
