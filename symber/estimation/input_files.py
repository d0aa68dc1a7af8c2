"""Reading the files of the samples and of the sent symbols, which share one ``sample_format``."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from symber.io.samples import read_samples


def _read_with_default_format(path: Path, sample_format: str | None) -> tuple[NDArray[Any], bool]:
    """Read a file by its content and suffix, or else in ``sample_format``. Return also whether that was used."""
    try:
        return read_samples(path), False
    except ValueError as error:
        if sample_format is None:
            raise
        try:
            return read_samples(path, sample_format), True
        except ValueError as raw_error:
            raise ValueError(f"{raw_error}. Without the format {sample_format}: {error}") from None


def read_inputs(
    samples: Any, file: str | os.PathLike[str] | None, sent: Any, sample_format: str | None
) -> tuple[Any, Any]:
    """Return the samples and the sent symbols, with each path replaced by the content of its file.

    ``sample_format`` applies to each file that needs it. If ``sent`` does not, it overrides the suffix of ``file``.
    """
    sent_needs_format = False
    if isinstance(sent, str | os.PathLike):
        sent, sent_needs_format = _read_with_default_format(Path(sent), sample_format)
    if file is None:
        if sample_format is not None and not sent_needs_format:
            raise ValueError(f"sample_format={sample_format!r} requires a raw file whose suffix does not name a format")
        return samples, sent
    if sent_needs_format:
        return _read_with_default_format(Path(file), sample_format)[0], sent
    return read_samples(Path(file), sample_format), sent
