"""A global lock for symbolic work.

SymPy evaluates numbers by raising the precision of ``mpmath.mp`` and restoring it. That precision is process-wide, so
concurrent threads would overwrite each other's and compute wrong digits.
"""

import threading
from collections.abc import Callable
from functools import cached_property, wraps
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Class = TypeVar("Class", bound=type)
_lock = threading.RLock()


def synchronized(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def wrapper(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        with _lock:
            return function(*args, **options)

    return wrapper


def synchronize_members(cls: Class) -> Class:
    """Synchronise every method and property of a class."""
    member: Any
    for name, member in list(vars(cls).items()):
        if isinstance(member, FunctionType):
            setattr(cls, name, synchronized(member))
        elif isinstance(member, property):
            setattr(cls, name, property(synchronized(member.fget)))  # type: ignore[arg-type]
        elif isinstance(member, cached_property):
            # A cached_property has its own lock, which must be acquired after the global one.
            setattr(cls, name, property(wraps(member.func)(synchronized(member.__get__))))
    return cls
