"""Reads NumPy, MATLAB and Excel files as arrays or rows. Nothing is unpickled, and decompression has a size limit."""

import io
import math
import re
import struct
import threading
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.io.formats.arrays import join_arrays
from symber.io.formats.workbook import read_workbook
from symber.io.table import InputFormatError, RawRow, SizeLimitError

MAX_BYTES = 16 * 1024 * 1024
MAX_CELLS = 2_000_000
_SIZE_MESSAGE = f"the file holds more than the limit of {MAX_BYTES >> 20} MiB or {MAX_CELLS:,} cells, once unpacked"
# Level 5 MAT-files: the header length, the tag of a compressed variable, and the class code of an object.
_MAT_HEADER, _MAT_COMPRESSED, _MAT_OBJECT = 128, 15, 17
_SAVE_HINT = "save plain matrices of numbers"
_OBJECT_MESSAGE = f"a MATLAB object, such as a string or a table: convert it with char or table2array, and {_SAVE_HINT}"
_MAT_5 = b"MATLAB 5.0"
NUMPY, MAT, _ARCHIVE = "NumPy file", "MAT-file", "workbook or archive"
# Warning filters are global to the process, so only one thread at a time may set and restore them.
_filter_lock = threading.Lock()

Arrays = dict[str, NDArray[Any]]


def read_bytes(path: Path, count: int = MAX_BYTES + 1) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)


def _load_npy(data: bytes) -> NDArray[Any]:
    stream = io.BytesIO(data)
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputFormatError("the array holds Python objects, which are never unpickled: save an array of numbers")
    if math.prod(shape) > MAX_CELLS or math.prod(shape) * dtype.itemsize > MAX_BYTES:
        raise SizeLimitError(_SIZE_MESSAGE)
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))


def _strip_mat_objects(data: bytes) -> bytes:
    """Remove the objects from a level 5 MAT-file. SciPy fails on them with an uninformative error."""
    byte_order, start, total_bytes = "<" if data[126:128] == b"IM" else ">", _MAT_HEADER, 0
    parts = [data[:start]]
    while start + 8 <= len(data):
        tag, length = struct.unpack_from(f"{byte_order}II", data, start)
        stored, start = data[start : start + 8 + length], start + 8 + length
        element = stored[8:]
        if len(element) < length:
            raise InputFormatError("the MAT-file is damaged, since it ends within a variable: save it again, or as CSV")
        if tag == _MAT_COMPRESSED:
            element = zlib.decompressobj().decompress(element, MAX_BYTES + 9)[8:]
        total_bytes += len(element)
        if total_bytes > MAX_BYTES:
            raise SizeLimitError(_SIZE_MESSAGE)
        # The class is the lowest byte of the flags, which follow their own tag.
        if len(element) < 12 or struct.unpack_from(f"{byte_order}I", element, 8)[0] & 0xFF != _MAT_OBJECT:
            parts.append(stored)
    return b"".join([*parts, data[start:]])


def _check_dense_array(name: str, value: Any) -> None:
    """Raise for an object or a sparse matrix at any depth of structs and cell arrays."""
    if type(value) is not np.ndarray:
        raise InputFormatError(
            f"{name} is {_OBJECT_MESSAGE if isinstance(value, np.ndarray) else f'sparse: {_SAVE_HINT}'}"
        )
    for field in value.dtype.names or ():
        _check_dense_array(field, value[field])
    for entry in value.flat if value.dtype == object else ():
        _check_dense_array(name, np.empty(0) if entry is None else entry)


def _load_mat(data: bytes) -> Arrays:
    from scipy.io import loadmat, whosmat

    stripped = _strip_mat_objects(data) if data.startswith(_MAT_5) else data
    variables = whosmat(io.BytesIO(stripped))
    if sum(math.prod(shape) for _, shape, _ in variables) > MAX_CELLS:
        raise SizeLimitError(_SIZE_MESSAGE)
    loaded = loadmat(io.BytesIO(stripped))
    return {name: loaded[name] for name, _, _ in variables if not name.startswith("__")}


def _load_npz(data: bytes) -> Arrays | None:
    """Return the arrays of an .npz archive, or None for a workbook."""
    # zipfile never reads more of a member than its stated size.
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise SizeLimitError(_SIZE_MESSAGE)
    if all(name.endswith(".npy") for name in archive.namelist()):
        return {name[:-4]: _load_npy(archive.read(name)) for name in archive.namelist()}
    if not any(name.startswith("xl/") for name in archive.namelist()):
        raise InputFormatError("this archive is not an Excel workbook: save the table as .xlsx, .npz or CSV")
    return None


_FORMATS = {b"\x93NUMPY": NUMPY, _MAT_5: MAT, b"PK\x03\x04": _ARCHIVE}


def detect_format(data: bytes, suffix: str) -> str | None:
    format = next((name for magic, name in _FORMATS.items() if data.startswith(magic)), None)
    # A level 4 MAT-file has no signature. It starts with a small integer.
    return MAT if format is None and suffix == ".mat" and data[:4].count(0) >= 2 else format


@contextmanager
def translate_errors(format: str) -> Iterator[None]:
    """Suppress the libraries' warnings about unread content, such as styles, and convert their errors to ValueError."""
    try:
        with _filter_lock, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=rf"openpyxl|scipy\.io|{re.escape(__package__)}")
            yield
    except InputFormatError:
        raise
    except Exception as error:  # Each library has its own exception classes for a corrupt file.
        if format == MAT:
            # SciPy also fails on some valid files, such as those in which Octave saves a sparse matrix of bits.
            raise ValueError(f"SciPy cannot read this MAT-file ({error}): {_SAVE_HINT}, with none sparse") from None
        raise ValueError(f"the {format} is damaged ({error}): save it again, or as CSV") from None


def load_arrays(data: bytes, suffix: str) -> Arrays | None:
    """Return the named arrays of a NumPy file or a MAT-file, or None for any other file."""
    if (format := detect_format(data, suffix)) is None:
        return None
    if len(data) > MAX_BYTES:
        raise SizeLimitError(_SIZE_MESSAGE)
    with translate_errors(format):
        if format == NUMPY:
            return {"": _load_npy(data)}
        return _load_mat(data) if format == MAT else _load_npz(data)


def read_rows(data: bytes, suffix: str, max_rows: int) -> list[RawRow] | None:
    """Read a binary file as rows, or return None if it has none of these formats."""
    if (format := detect_format(data, suffix)) is None:
        return None
    arrays = load_arrays(data, suffix)
    with translate_errors(format):
        if arrays is None:
            return read_workbook(data, max_rows, MAX_CELLS)
        if data.startswith(_MAT_5) and _strip_mat_objects(data) != data:
            raise InputFormatError(f"a variable is {_OBJECT_MESSAGE}")
        for name, value in arrays.items():
            _check_dense_array(name, value)
        return join_arrays(arrays, max_rows)
