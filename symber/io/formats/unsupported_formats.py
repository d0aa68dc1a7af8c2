"""Detects unsupported formats, to tell the user how to convert them."""

import re

CONSTELLATION_HINTS = {
    "numpy": "in Python, save its arrays with np.savez('c.npz', points=points, labels=labels)",
    "csv": "write its numbers as CSV, with a row for each point under the header point,label",
}
CURVE_HINTS = {
    "numpy": "in Python, save its arrays with np.savez('curve.npz', ebn0=ebn0, ber=ber)",
    "csv": "write its numbers as CSV, under the header Eb/N0,BER",
}
_JSON = rb'\A(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:'
#: (suffixes, pattern of the content, message with placeholders for the hints)
_FORMATS = (
    ("", rb"\AMATLAB 7\.3", "this MAT-file is HDF5: save it with the option -v7"),
    ("", rb"\A# Created by Octave|\AOctave-1-[LB]", "this is Octave's own format: save it with the option -v7"),
    ("", rb"\A\x1f\x8b", "this file is packed with gzip: unpack it, or in Octave save it with the option -v7"),
    (".h5 .hdf5 .keras", rb"\A\x89HDF", "this is HDF5: in MATLAB or Octave, save it with the option -v7; {numpy}"),
    (".sigmf", rb"(?!)", "this is a SigMF archive: unpack it with tar, and give its .sigmf-meta"),
    ("", rb"\A\xd0\xcf\x11\xe0", "this is an old Excel workbook: save it as .xlsx or CSV"),
    (
        ".pt .pth .ckpt .pkl .pickle .safetensors",
        rb"\A\x80[\x02-\x05]|\APK\x03\x04(?s:.{26})[^/]{1,200}/data\.pkl",
        "this is a checkpoint or a pickle, which is never loaded: {numpy}",
    ),
    ("", _JSON, "this is a JSON object: {csv}; or {numpy}"),
    (".yaml .yml", rb"(?m)^\w+:[ \t]*\r?\n\s*- ", "this is YAML: {csv}; or {numpy}"),
    ("", rb"\]\s*=\s*\{", "this is a C array: {csv}"),
)
_HEAD_BYTES = 4096


def check_format(data: bytes, suffix: str, hints: dict[str, str] = CONSTELLATION_HINTS) -> None:
    for suffixes, pattern, message in _FORMATS:
        if pattern == _JSON and hints is CURVE_HINTS:
            continue
        if suffix in suffixes.split() or re.search(pattern, data[:_HEAD_BYTES]):
            raise ValueError(message.format_map(hints))
