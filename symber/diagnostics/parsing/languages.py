"""The languages of a formula, and the errors of parsing it."""

from enum import Enum


class Language(Enum):
    #: Plain mathematical notation: 3/8 is 0.375, and ^ is a power.
    MATHEMATICS = "mathematics"
    #: With Octave's additions.
    MATLAB = "MATLAB"
    PYTHON = "Python"
    JULIA = "Julia"
    #: With C++.
    C = "C"


class ParseError(ValueError):
    """The text is not a formula in the current language, but may be one in another.

    ``position`` is the character offset of the error. The error with the largest offset is reported.
    """

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


class SemanticError(ValueError):
    """The text is valid in the current language, but does not compute what it appears to. This error is final."""
