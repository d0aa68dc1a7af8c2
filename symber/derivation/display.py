"""The display of a derivation or a formula in a terminal and in Jupyter."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any

from symber.printing import render
from symber.printing.blocks import Block
from symber.printing.mathtext import make_printable


class Printable(ABC):
    @abstractmethod
    def _build_document(self) -> list[Block]: ...

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the dataclass fields only, without cached results."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __str__(self) -> str:
        return make_printable(render.to_text(self._build_document()))

    def _repr_markdown_(self) -> str:
        return render.to_markdown(self._build_document(), dollars=True)
