"""Exception classes."""

from symber.utils.pickling import accept_old_names


class NoClosedForm(ValueError):
    """Raised if no formula is known for the requested quantity. The numerical functions still compute its value.

    >>> try:
    ...     sb.derive(sb.Pattern(46, M=8)).parts
    ... except sb.NoClosedForm:
    ...     print("no formula")
    no formula
    """


class NotSeparableError(NoClosedForm):
    """The operation requires points on a line or bits that separate into I and Q."""


class PointOrderError(ValueError):
    """The points are not in the order that the name of their labeling assumes."""


class CompilerError(RuntimeError):
    """``backend="c"`` could not build or load its kernel."""


class ConvergenceError(ArithmeticError):
    """An adaptive method reached its iteration limit before its tolerance."""


class QuadratureLimitError(ValueError):
    """The noise is so small relative to the ISI that the quadrature exceeds its node limit."""


class UnreachableTargetError(ValueError):
    """The target is valid, but this link does not reach it at any SNR."""


accept_old_names(__name__)
