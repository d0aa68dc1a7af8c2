"""Atomic file writes, and output directories with a manifest."""

import hashlib
import json
import os
import secrets
import shutil
from pathlib import Path

MANIFEST = ".symber-manifest.json"
_MANIFEST_VERSION = 1


def _is_stream(path: Path) -> bool:
    """Return whether ``path`` is a device, a pipe, or an open file descriptor such as /dev/stdout."""
    current, seen = path.absolute(), set()
    while current not in seen:
        seen.add(current)
        directory = Path(os.path.realpath(current.parent))
        if directory.name == "fd" and directory.parts[1] in ("dev", "proc"):
            return True
        if not current.is_symlink():
            return current.exists() and not current.is_file()
        current = Path(os.path.normpath(directory / current.readlink()))
    raise ValueError(f"cannot write {path}: it is a circular symbolic link")


def validate_output_file(path: Path) -> None:
    """Raise ValueError if the directory of ``path`` does not exist."""
    if not _is_stream(path) and not Path(os.path.realpath(path)).parent.is_dir():
        raise ValueError(f"cannot write {path}: the directory {path.parent} does not exist")


def write_atomically(path: Path, content: str | bytes) -> None:
    validate_output_file(path)
    data = content.encode() if isinstance(content, str) else content
    if _is_stream(path):
        # A stream can only be appended to.
        with path.open("ab") as stream:
            stream.write(data)
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _compute_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _read_manifest(path: Path) -> dict[str, str]:
    if not os.path.lexists(path):
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        version, digests = manifest["symber"], dict(manifest["files"])
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is not a manifest of symber: move it, or choose another directory") from None
    if version != _MANIFEST_VERSION:
        raise ValueError(f"{path} has the manifest version {version!r}, which requires a newer symber")
    return digests


def validate_output_directory(directory: Path) -> None:
    """Raise ValueError if ``write_directory`` would fail for any content."""
    existing = next(path for path in (directory, *directory.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise ValueError(f"cannot write into {directory}: {existing} is not a directory")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise ValueError(f"cannot write into {directory}: no write permission for {existing}")
    _read_manifest(directory / MANIFEST)


def write_directory(directory: Path, files: dict[str, bytes]) -> int:
    """Write ``files``, and return the number that changed. No file is deleted.

    A manifest holds the SHA-256 of each file written. If an existing file would be overwritten and does not match
    the manifest, ValueError is raised before anything is written.
    """
    recorded_digests, changed = _read_manifest(directory / MANIFEST), {}
    for name, content in files.items():
        path = directory / name
        old_content = path.read_bytes() if path.is_file() and not path.is_symlink() else None
        if old_content == content:
            continue
        for parent in path.parents:
            if os.path.lexists(parent) and not parent.is_dir():
                raise ValueError(f"cannot write {path}: {parent} is not a directory; nothing was written")
        matches_manifest = old_content is not None and _compute_digest(old_content) == recorded_digests.get(name)
        if os.path.lexists(path) and not matches_manifest:
            raise ValueError(
                f"cannot overwrite {path}: it is not in the manifest, or its SHA-256 differs. "
                "Move it, or choose another directory; nothing was written"
            )
        changed[path] = content
    for path, content in changed.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    digests = recorded_digests | {name: _compute_digest(content) for name, content in files.items()}
    manifest = {"symber": _MANIFEST_VERSION, "files": dict(sorted(digests.items()))}
    write_atomically(directory / MANIFEST, json.dumps(manifest, indent=1) + "\n")
    return len(changed)
