"""The abstract syntax tree: a list of statements, which contain expression trees."""

from dataclasses import dataclass, field
from typing import NamedTuple

from symber.diagnostics.parsing.tokens import Token


class AstNode(NamedTuple):
    """An expression.

    ======== ======================== ==========================================================
    kind     text                     operands
    ======== ======================== ==========================================================
    number   its digits
    imag     its coefficient          (an imaginary literal, such as 2j)
    name     the name, with its dots
    colon                             (all elements, in an index)
    range    ":" or the function      (the values of the SNR, which are ignored)
    call     the name                 the arguments, which in MATLAB may be indices
    element  the name                 the indices in square brackets
    cast     the type                 the value
    prefix   +, - or √                the value
    chain                             the first term, and then a link for each further term
    link     the operator             the term
    ======== ======================== ==========================================================

    A sum or a product is one flat chain, so the depth of the tree does not grow with the number of terms.
    """

    kind: str
    text: str
    operands: tuple["AstNode", ...]
    tokens: list[Token]


class Parameter(NamedTuple):
    name: str
    #: The declared C type, or empty.
    c_type: str = ""
    #: Its kind is "unsupported" unless it consists of numbers.
    default: AstNode | None = None


@dataclass(eq=False)
class FunctionDef:
    name: str
    parameters: list[Parameter]
    body: list["Statement"]
    #: The C return type, or empty.
    c_type: str = ""
    #: MATLAB's output variables.
    outputs: list[str] = field(default_factory=list)
    #: Whether it is a single expression assigned to a name, and not a block with a header.
    is_anonymous: bool = False


class Assignment(NamedTuple):
    """Without a ``value``, it only declares a name's type."""

    name: str
    value: AstNode | None
    indices: tuple[AstNode, ...] = ()
    c_type: str = ""


class Import(NamedTuple):
    name: str
    origin: str


class Return(NamedTuple):
    """A ``return``, or the expression that ends a text."""

    value: AstNode
    has_return: bool = False


Statement = Assignment | FunctionDef | Import | Return
