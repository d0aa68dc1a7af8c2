"""Formatting that the printers of all languages share: expressions, tables and comments."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from symber.codegen.ir import IrNode

_PRECEDENCE = {"+": 3, "-": 3, "*": 4, "/": 4, "<": 2, ">": 2, ">=": 2, "==": 2, "&": 1, "|": 1}
LINE_WIDTH = 100


@dataclass(frozen=True)
class Syntax:
    """``functions`` maps each operation to a format string. The first argument of a lookup is the table name."""

    functions: Mapping[str, str]
    operators: Mapping[str, str]
    nan: str
    inf: str
    #: The suffix of single-precision literals.
    suffix: str = ""

    def format_number(self, value: float) -> str:
        if math.isnan(value):
            return self.nan
        if math.isinf(value):
            return ("-" if value < 0 else "") + self.inf
        return str(np.float32(value)) + self.suffix if self.suffix and isinstance(value, float) else repr(value)

    def format_expr(self, node: IrNode, variables: Mapping[str, str] | None = None, outer: int = 0) -> str:
        """Format ``node`` inside an operator of precedence ``outer``. Parentheses preserve the evaluation order."""
        if node.op == "constant":
            text = self.format_number(node.value)
            return f"({text})" if node.value < 0 and outer > 3 else text
        if node.op == "variable":
            return str((variables or {}).get(node.value, node.value))
        if node.op == "negative":
            text = "-" + self.format_expr(node.args[0], variables, 5)
            return f"({text})" if outer > 3 else text
        if node.op in _PRECEDENCE:
            level = _PRECEDENCE[node.op]
            inner = (3, 3) if level <= 2 else (level, level + 1)
            left, right = (self.format_expr(a, variables, n) for a, n in zip(node.args, inner, strict=True))
            text = f"{left} {self.operators.get(node.op, node.op)} {right}"
            return f"({text})" if level < outer else text
        arguments = [self.format_expr(argument, variables) for argument in node.args]
        return self.functions[node.op].format(*([node.value] if node.op == "lookup" else []), *arguments)

    def format_table(self, values: Iterable[float]) -> list[str]:
        entries = (self.format_number(float(value)).removesuffix(".0") for value in values)
        return textwrap.wrap(", ".join(entries), LINE_WIDTH - 8, break_on_hyphens=False)


def indent(lines: Iterable[str]) -> list[str]:
    return ["    " + line if line else line for line in lines]


def format_comment(paragraphs: Iterable[str], prefix: str) -> list[str]:
    """Wrap ``paragraphs`` into comment lines. Those that start with a space keep their line breaks."""
    lines: list[str] = []
    for text in paragraphs:
        lines += text.splitlines() if text.startswith(" ") else textwrap.wrap(text, LINE_WIDTH - len(prefix))
        lines.append("")
    return [(prefix + line).rstrip() for line in lines[:-1]]
