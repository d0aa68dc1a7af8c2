"""Reads received samples from a file: detects the format, and selects the array in NumPy and MATLAB files."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.io.formats import binary, recordings, text, unsupported_formats
from symber.io.formats.recordings import RAW_FORMATS, Capture, check_sample_count
from symber.io.keywords import get_allowed_roles
from symber.io.table import InputFormatError, quote
from symber.io.tables import sample_tables
from symber.io.tables.sample_tables import MIN_UNNAMED_ROWS
from symber.io.tables.time_columns import check_iq_columns, is_time_column

DUAL_POLARISATION_MESSAGE = (
    "two columns of complex numbers seem to be two polarisations: fit each column, as in y[:, 0]"
)
_HEAD_BYTES = 4096
_NON_NUMERIC = "char", "struct", "cell"
_HINTS = {"numpy": "in Python, save the samples with np.save", "csv": "write the samples as CSV, under the header I,Q"}
_NUMERIC_LINE = re.compile(r"""[-+\d.,;\s"'()eEij]*\d[-+\d.,;\s"'()eEij]{0,8}""")


def _extract_samples(array: NDArray[Any]) -> NDArray[Any] | None:
    """Return the samples of a vector or of a matrix of I and Q, or None for any other array."""
    if array.dtype.kind not in "iufc":
        return None
    array = np.squeeze(array)
    if array.ndim <= 1:
        check_sample_count(array.size)
        return np.array(array, ndmin=1)
    pairs = array if array.shape[1] == 2 else array.T
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        return None
    if pairs.dtype.kind == "c":
        raise InputFormatError(DUAL_POLARISATION_MESSAGE)
    check_sample_count(len(pairs))
    if len(pairs) < MIN_UNNAMED_ROWS:
        return None
    if is_time_column(pairs[:, 0], 0):
        return np.array(pairs[:, 1])
    check_iq_columns(dict(enumerate(pairs.T)))
    return np.asarray(pairs[:, 0] + np.complex64(1j) * pairs[:, 1])


def _read_npy(path: Path, head: bytes) -> Capture | None:
    if b"|O" in head.partition(b"\n")[0]:
        return None
    # Memory mapping defers the read until the size has been checked.
    array = np.load(path, mmap_mode="r")
    if extra_bytes := path.stat().st_size - array.offset - array.nbytes:
        raise InputFormatError(
            f"{extra_bytes:,} bytes follow the first array, as after a second np.save: save one array"
        )
    samples = _extract_samples(array)
    return None if samples is None else Capture(samples, array.dtype.kind in "iu")


def _iter_long_arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the candidate sample arrays in a struct or a cell array. Shorter arrays count as settings."""
    if type(value) is not np.ndarray:
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _iter_long_arrays(f"{name}.{field}", value[field])
    elif value.dtype.hasobject:
        for number, entry in enumerate(value.flat, 1):
            yield from _iter_long_arrays(f"{name}({number})" if value.size > 1 else name, entry)
    elif value.dtype.kind in "iufc" and value.size >= MIN_UNNAMED_ROWS:
        yield name, value


def _read_mat(path: Path) -> Capture | None:
    """Read the only array variable, or the two that are I and Q. Scalars and text are ignored."""
    from scipy.io import loadmat, whosmat

    variables = whosmat(path)
    nested = [name for name, _, kind in variables if kind in ("struct", "cell")]
    shapes = {name: shape for name, shape, kind in variables if math.prod(shape) > 1 and kind not in _NON_NUMERIC}
    for shape in shapes.values():
        check_sample_count(math.prod(shape) // (2 if 2 in shape else 1))
    containers = loadmat(path, variable_names=nested) if nested else {}
    arrays = dict(pair for name in nested for pair in _iter_long_arrays(name, containers[name]))
    roles = {name: get_allowed_roles(name.rpartition(".")[2]) or frozenset() for name in [*shapes, *arrays]}
    names = sorted(roles, key=lambda name: ("q" in roles[name], name.lower()))
    if len(names) > 2 or (len(names) == 2 and not ("i" in roles[names[0]] and "q" in roles[names[1]])):
        listing = " and ".join(names[:10])
        raise InputFormatError(f"the variables {listing} could all be the samples: save those alone, or as I and Q")
    if not names:
        return None
    arrays |= loadmat(path, variable_names=list(shapes)) if shapes else {}
    first, *second = (_extract_samples(arrays[name]) if type(arrays[name]) is np.ndarray else None for name in names)
    if first is not None and second:
        if second[0] is None or len(second[0]) != len(first):
            return None
        if first.imag.any() or second[0].imag.any():
            raise InputFormatError(f"the variables {' and '.join(names)} must be real vectors to be I and Q")
        first = first + 1j * second[0]
    # SciPy returns complex integers as floats, and may return floats as the integers in which MATLAB stored them.
    return None if first is None else Capture.from_untyped(first)


def _is_text_table(head: bytes) -> bool:
    """Return whether most lines are decimal numbers. Raw bytes may all be printable, but do not form such lines."""
    lines = [*filter(str.strip, head.decode(text.detect_encoding(head) or "utf-8", "replace").splitlines())]
    numeric_count = sum(bool(_NUMERIC_LINE.fullmatch(line[:200])) for line in lines)
    return text.looks_like_text(head) and (len(lines) > 1 or len(head) > 200) and 2 * numeric_count >= len(lines)


def _read_container(path: Path, head: bytes, container: str) -> Capture:
    if container in (binary.NUMPY, binary.MAT):
        with binary.translate_errors(container):
            capture = _read_mat(path) if container == binary.MAT else _read_npy(path, head)
        if capture is not None:
            return capture
    rows = binary.read_rows(binary.read_bytes(path), path.suffix.lower(), binary.MAX_CELLS)
    table = sample_tables.find_sample_table(rows or [])
    for previous, row in pairwise(table.rows):
        if row.line_number > previous.line_number + 1:
            raise ValueError(f"row {previous.line_number + 1}: a number is missing")
    return Capture.from_untyped(sample_tables.read_small_table(table))


def _read_any_format(path: Path, raw_format: str | None) -> Capture:
    suffix = path.suffix.lower()
    head = binary.read_bytes(path, _HEAD_BYTES)
    if suffix in recordings.SIGMF_SUFFIXES:
        return recordings.read_sigmf(path, raw_format)
    if recordings.is_wav(head):
        return recordings.read_wav(path, raw_format)
    container = binary.detect_format(head, suffix)
    may_be_raw = not container and not _is_text_table(head)
    if raw_format and not may_be_raw:
        raise ValueError(f"this is a {container or 'table of numbers'}, not a raw file: omit the sample format")
    suffix_format = recordings.find_format_by_suffix(path)
    if may_be_raw and (name := raw_format or suffix_format):
        return recordings.read_raw(path, name, is_confirmed=raw_format == suffix_format)
    unsupported_formats.check_format(head, suffix, _HINTS)
    if container:
        return _read_container(path, head, container)
    if not text.looks_like_text(head):
        known = "; ".join(f"{name} ({suffixes})" for name, (*_, suffixes) in RAW_FORMATS.items())
        raise ValueError(
            f"this is not text, and its suffix names no raw format: give one with --sample-format "
            f"(sample_format= in Python), or use its suffix: {known}"
        )
    if path.stat().st_size > text.MAX_BYTES:
        return Capture.from_untyped(sample_tables.read_large_table(path, head))
    table = sample_tables.parse_text_table(path.read_bytes(), binary.MAX_CELLS)
    return Capture.from_untyped(sample_tables.read_small_table(table))


def read_capture(path: Path, raw_format: str | None = None) -> Capture:
    """Read the samples as a vector, which is real if all imaginary parts are zero."""
    if raw_format not in (None, *RAW_FORMATS):
        raise ValueError(f"the sample format must be one of {', '.join(RAW_FORMATS)}, got {quote(str(raw_format))}")
    try:
        samples, is_integer = _read_any_format(path, raw_format)
        if not len(samples):
            raise ValueError("the file holds no samples")
        if not (is_finite := np.isfinite(samples)).all():
            raise ValueError(f"sample {is_finite.argmin() + 1:,} is NaN or infinite")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Capture(samples if samples.imag.any() else samples.real, is_integer)


def read_samples(path: Path, raw_format: str | None = None) -> NDArray[Any]:
    return read_capture(path, raw_format).samples
