"""Readers of recorded samples: raw binary, SigMF and WAV.

References:
    The Signal Metadata Format (SigMF), version 1.2, https://sigmf.org.
"""

import json
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.io.table import SizeLimitError, quote

MAX_SAMPLES = 10**7
#: {name: (little-endian dtype, values per sample, usual suffixes)}
RAW_FORMATS = {
    "float32": ("<f4", 1, ".f32 .rf32"),
    "complex64": ("<f4", 2, ".c64 .cf32 .fc32 .cfile"),
    "float64": ("<f8", 1, ".f64"),
    "complex128": ("<f8", 2, ".c128 .cf64 .fc64"),
    "int16": ("<i2", 1, ".s16 .i16"),
    "cint16": ("<i2", 2, ".cs16 .sc16 .ci16"),
    "int8": ("i1", 1, ".s8 .i8"),
    "cint8": ("i1", 2, ".cs8 .sc8 .ci8"),
    "uint8": ("u1", 1, ".u8"),
    "cuint8": ("u1", 2, ".cu8"),
}
SIGMF_SUFFIXES = ".sigmf-meta", ".sigmf-data"
_SIGMF_TYPE = re.compile(r"([rc])(?:([iu])(8)(?:_[lb]e)?|([fiu])(16|32|64)_([lb])e)")
_RTL_SDR_ZERO = 127.5
_MAX_METADATA_BYTES = 16 * 1024 * 1024
# Two channels of doubles, plus the headers.
_MAX_WAV_BYTES = 16 * MAX_SAMPLES + 2**20


class Capture(NamedTuple):
    samples: NDArray[Any]
    #: Whether the file holds integers, such as the counts of an ADC, which have no scale of their own.
    is_integer: bool

    @classmethod
    def from_untyped(cls, samples: NDArray[Any]) -> "Capture":
        """Infer ``is_integer`` from the values, for a format that does not distinguish integers from floats."""
        return cls(samples, np.array_equal(samples, samples.round()))


class SampleEncoding(NamedTuple):
    dtype: np.dtype[Any]
    #: 1 for real samples, and 2 for interleaved I and Q.
    per_sample: int

    @classmethod
    def from_name(cls, name: str) -> "SampleEncoding":
        dtype, per_sample, _ = RAW_FORMATS[name]
        return cls(np.dtype(dtype), per_sample)

    def check_matches(self, raw_format: str | None, source: str) -> None:
        if raw_format and self != SampleEncoding.from_name(raw_format):
            kind = "I and Q" if self.per_sample == 2 else "real samples"
            raise ValueError(f"{source} {kind} of the type {self.dtype.name}, not {raw_format}: omit the sample format")


def check_sample_count(count: int) -> None:
    if count > MAX_SAMPLES:
        raise SizeLimitError(f"the file holds {count:,} samples, past the limit of {MAX_SAMPLES:,}: give a part of it")


def _convert_numbers(numbers: NDArray[Any], per_sample: int, unsigned_zero: float | None = None) -> Capture:
    """Unsigned integers are offset binary, with their zero at 2ⁿ⁻¹ unless ``unsigned_zero`` is given."""
    floats = np.ascontiguousarray(numbers, np.result_type(numbers.dtype.newbyteorder("="), np.float32)).ravel()
    if numbers.dtype.kind == "u":
        floats = floats - (unsigned_zero or 2.0 ** (8 * numbers.itemsize - 1))
    samples = floats.view(np.result_type(floats, np.complex64)) if per_sample == 2 else floats
    return Capture(samples, numbers.dtype.kind in "iu")


def _load_numbers(path: Path, encoding: SampleEncoding, header_bytes: int = 0, trailing_bytes: int = 0) -> NDArray[Any]:
    dtype, per_sample = encoding
    sample_bytes, file_bytes = dtype.itemsize * per_sample, path.stat().st_size
    if header_bytes + trailing_bytes > file_bytes:
        raise ValueError(
            f"core:header_bytes and core:trailing_bytes must fit into the {file_bytes:,} bytes of {path.name}, "
            f"got {quote(str(header_bytes))} and {quote(str(trailing_bytes))}"
        )
    count, extra_bytes = divmod(file_bytes - header_bytes - trailing_bytes, sample_bytes)
    check_sample_count(count)
    if extra_bytes:
        raise ValueError(f"the last sample is cut off: each has {sample_bytes} bytes, and {extra_bytes} are left over")
    return np.fromfile(path, dtype, count * per_sample, offset=header_bytes)


def find_format_by_suffix(path: Path) -> str | None:
    return next((name for name, (*_, suffixes) in RAW_FORMATS.items() if path.suffix.lower() in suffixes.split()), None)


def _check_signedness(numbers: NDArray[Any], raw_format: str, is_confirmed: bool) -> None:
    """Refuse bytes that seem to have the other signedness, which moves the centre of the range to its two ends.

    A signal above half of the full scale looks the same, so it needs ``is_confirmed``. A histogram that is continuous
    from the highest value to the lowest is refused even then: clipping would leave a peak there.
    """
    histogram = np.bincount((numbers.astype(np.int16) - np.iinfo(numbers.dtype).min), minlength=256)
    is_bipolar = histogram[:128].any() and histogram[128:].any()
    has_noise = np.minimum(histogram[:-1], histogram[1:]).any()
    if not (is_bipolar and has_noise) or np.average(np.abs(np.arange(256) - 127.5), weights=histogram) <= 64:
        return
    end_count, adjacent_count = histogram[[0, -1]].sum(), histogram[[1, -2]].sum()
    wraps_around = max(10, len(numbers) / 500) < end_count < 2 * adjacent_count
    if is_confirmed and not wraps_around:
        return
    is_unsigned = numbers.dtype.kind == "u"
    other_format = raw_format.replace("uint", "int") if is_unsigned else raw_format.replace("int", "uint")
    suffix = RAW_FORMATS[raw_format][2].split()[0]
    hint = f". If they are {raw_format}, confirm it with both the suffix {suffix} and that format"
    raise ValueError(
        f"read as {raw_format}, the values lie near both ends of their range, as "
        f"{'signed' if is_unsigned else 'unsigned'} bytes do: give --sample-format {other_format} "
        f"(sample_format= in Python){'' if wraps_around else hint}"
    )


def read_raw(path: Path, raw_format: str, is_confirmed: bool, unsigned_zero: float | None = _RTL_SDR_ZERO) -> Capture:
    """``is_confirmed`` means that both the caller and the suffix specify ``raw_format``."""
    encoding = SampleEncoding.from_name(raw_format)
    numbers = _load_numbers(path, encoding)
    if numbers.itemsize == 1:
        _check_signedness(numbers, raw_format, is_confirmed)
    return _convert_numbers(numbers, encoding.per_sample, unsigned_zero)


def _parse_sigmf_datatype(datatype: object) -> SampleEncoding:
    match = _SIGMF_TYPE.fullmatch(str(datatype))
    if not match:
        raise ValueError(f"core:datatype must be a SigMF type such as cf32_le, got {quote(str(datatype))}")
    byte_order = ">" if match[6] == "b" else "<"
    dtype = np.dtype(f"{byte_order}{match[2] or match[4]}{int(match[3] or match[5]) // 8}")
    return SampleEncoding(dtype, 2 if match[1] == "c" else 1)


def _get_count(fields: dict[str, Any], key: str, default: int = 0) -> int:
    value = fields.get(key, default)
    if int(value) != float(value) or int(value) < 0:
        raise ValueError(f"{key} must be a non-negative integer, got {quote(str(value))}")
    return int(value)


def read_sigmf(path: Path, raw_format: str | None) -> Capture:
    """``path`` is either of the two files of a recording."""
    meta_path, data_path = (path.with_suffix(suffix) for suffix in SIGMF_SUFFIXES)
    if raw_format and not meta_path.exists():
        return read_raw(data_path, raw_format, is_confirmed=False, unsigned_zero=None)
    if not meta_path.exists() or meta_path.stat().st_size > _MAX_METADATA_BYTES:
        raise ValueError(
            f"the type of its samples is in {meta_path.name}, which is missing or too large: give the format"
        )
    try:
        metadata = json.loads(meta_path.read_bytes())
        settings, captures = metadata["global"], metadata.get("captures", [])
        channel_count = _get_count(settings, "core:num_channels", 1)
        trailing_bytes = _get_count(settings, "core:trailing_bytes")
        header_bytes = [_get_count(capture, "core:header_bytes") for capture in captures]
        frequencies = {float(capture["core:frequency"]) for capture in captures if "core:frequency" in capture}
        index_offsets = {
            _get_count(capture, "core:global_index") - _get_count(capture, "core:sample_start")
            for capture in captures
            if "core:global_index" in capture
        }
        data_path = data_path.with_name(settings.get("core:dataset", data_path.name))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{meta_path.name} is not the metadata of a SigMF recording ({error})") from None
    if channel_count != 1:
        raise ValueError(f"the recording has {channel_count} channels: save one of them alone")
    if len(frequencies) > 1:
        raise ValueError(
            f"the captures must share one core:frequency, got {min(frequencies):.15g} to {max(frequencies):.15g} Hz: "
            "save one capture alone"
        )
    if len(index_offsets) > 1:
        raise ValueError(
            f"core:global_index shows that {max(index_offsets) - min(index_offsets):,} samples are missing between "
            "the captures: save one capture alone"
        )
    if any(header_bytes[1:]):
        raise ValueError("the recording has headers between its samples: save the samples alone")
    if not data_path.is_file():
        raise ValueError(f"its samples are in {data_path.name}, which is missing")
    encoding = _parse_sigmf_datatype(settings.get("core:datatype"))
    encoding.check_matches(raw_format, "the metadata specify")
    return _convert_numbers(_load_numbers(data_path, encoding, sum(header_bytes), trailing_bytes), encoding.per_sample)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def _check_wav_length(path: Path) -> None:
    """An interrupted recorder leaves a length in the header that covers only a part of the samples."""
    with path.open("rb") as stream:
        magic = stream.read(4)
        length = 8 + int.from_bytes(stream.read(4), "big" if magic == b"RIFX" else "little")
        stream.seek(length + length % 2)
        if stream.read(3) not in (b"", b"ID3", b"TAG"):
            raise ValueError(
                f"the WAV header gives a length of {length:,} bytes, but the file has {path.stat().st_size:,}: "
                "repair the header"
            )


def read_wav(path: Path, raw_format: str | None) -> Capture:
    """One channel is real. Of two, the left is I and the right is Q."""
    from scipy.io import wavfile

    if path.stat().st_size > _MAX_WAV_BYTES:
        raise SizeLimitError(f"the file is past the limit of {MAX_SAMPLES:,} samples: give a part of it")
    _check_wav_length(path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            _, numbers = wavfile.read(path)
        except Exception as error:  # SciPy has no specific exception class for a corrupt file.
            raise ValueError(f"the WAV file is damaged or compressed ({error})") from None
    # SciPy also warns of the chunks that SDR programs add, which are harmless.
    if any("EOF" in str(warning.message) for warning in caught):
        raise ValueError("the WAV file is cut off")
    channel_count = 1 if numbers.ndim == 1 else numbers.shape[1]
    if channel_count > 2:
        raise ValueError(f"the WAV file has {channel_count} channels: save one, or two for I and Q")
    check_sample_count(len(numbers))
    SampleEncoding(numbers.dtype, channel_count).check_matches(raw_format, "this is a WAV file with")
    return _convert_numbers(numbers, channel_count)
