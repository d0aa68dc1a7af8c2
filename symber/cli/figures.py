"""Image files of figures. Matplotlib is imported only when one is saved."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from symber.utils.files import write_atomically


def save_figure(path: Path, draw: Callable[[Any], object], size: tuple[float, float]) -> None:
    """Call ``draw`` on a new figure of ``size`` inches, and save it in the format that the suffix of ``path`` names."""
    from symber.paper.figures import render_image

    write_atomically(path, render_image(draw, path.suffix.lower().removeprefix("."), size))
