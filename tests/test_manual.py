"""The API reference lists every public name, and each has a docstring with its arguments and an example."""

import inspect
import re
from functools import cached_property
from pydoc import locate

import pytest
from support import ROOT

import symber as sb

DOCUMENTED_NAMES = re.findall(
    r"auto(?:class|function):: ([\w.]+)", (ROOT / "docs" / "reference.rst").read_text("utf-8")
)


def test_reference_lists_every_public_name():
    public = {f"symber.{name}" for name in sb.__all__ if callable(getattr(sb, name))}
    assert public | {f"symber.plot.{name}" for name in sb.plot.__all__} <= set(DOCUMENTED_NAMES)


def iter_documented_objects(name):
    """Yield the named object, and the public methods and properties that it defines if it is a symber class."""
    yield name, (target := locate(name))
    for member, value in vars(target).items() if inspect.isclass(target) and name != "symber.symbols.Q" else ():
        if not member.startswith("_") and (inspect.isroutine(value) or isinstance(value, property | cached_property)):
            yield f"{name}.{member}", getattr(target, member)


@pytest.mark.parametrize("name", DOCUMENTED_NAMES)
def test_docstring_has_arguments_and_example(name):
    for member, target in iter_documented_objects(name):
        text = inspect.getdoc(target) or ""
        assert ">>>" in text, member
        if inspect.isfunction(target) or inspect.ismethod(target):
            arguments = set(inspect.signature(target).parameters) - {"self"}
            assert [argument for argument in arguments if f"\n    {argument}: " not in text] == [], member
            assert ("Returns:" in text and "Raises:" in text) or not arguments, member
