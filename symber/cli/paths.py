"""Validation of a command's output paths against its input paths, before the command does any work."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import click

from symber.io.formats.recordings import SIGMF_SUFFIXES
from symber.utils.files import validate_output_file

_MAX_METADATA_BYTES = 16 * 1024 * 1024


def get_header_path(source_path: Path) -> Path:
    """Return the file that --header writes beside a C file."""
    return source_path.with_suffix(".h")


def _list_companion_files(path: Path) -> list[Path]:
    """Return the files that belong to the same SigMF recording as ``path``."""
    if path.suffix.lower() not in SIGMF_SUFFIXES:
        return []
    metadata_path, data_path = map(path.with_suffix, SIGMF_SUFFIXES)
    paths = [metadata_path, data_path]
    # The reader reports missing or invalid metadata.
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError), metadata_path.open("rb") as stream:
        paths.append(path.with_name(json.loads(stream.read(_MAX_METADATA_BYTES))["global"]["core:dataset"]))
    return paths


def _list_input_paths(context: click.Context) -> Iterator[Path]:
    """Yield every value that may name an input: arguments, options of the type Path, and --row-labels."""
    for parameter in context.command.params:
        may_be_path = isinstance(parameter, click.Argument) or isinstance(parameter.type, click.Path)
        if (may_be_path or parameter.name == "row_labels") and parameter.name != "output":
            value = context.params.get(parameter.name or "") or ()
            for path in map(Path, value if isinstance(value, tuple) else [value]):
                yield from (path, *_list_companion_files(path))


def validate_output_paths(context: click.Context) -> None:
    """Reject an output that cannot be written, or that is an input under any name, symbolic link or hard link."""
    output = context.params.get("output")
    if output is None:
        return
    validate_output_file(output)
    # A terminal or a pipe can be read and written without loss, so only regular files count.
    input_paths = list(filter(os.path.isfile, _list_input_paths(context)))
    for output_path in [output, get_header_path(output)] if context.params.get("header") else [output]:
        for input_path in input_paths:
            if output_path.exists() and output_path.samefile(input_path):
                raise ValueError(f"cannot write {output_path}: it is the input file {input_path}; change --output")
