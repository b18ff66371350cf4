"""Write a file so that a reader sees the old content or the whole new one, never a part."""

from __future__ import annotations

import fcntl
import glob
import io
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

_TOKEN_BYTES = 4
_LOCKING_S = 1.0  # a new, empty scratch file may not have its lock yet


class _NamedFile(io.FileIO):
    """The system's error for a full disk names no file, so this adds the user's name for it."""

    shown: Path

    def write(self, data: Any, /) -> int:
        with _naming(self.shown):
            return super().write(data)


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` when the block ends without an error."""
    if path.exists() and not path.is_file() and not path.is_dir():
        # A pipe or a device such as /dev/null must not be replaced by a regular file.
        with _open(path, "w", path) as device:
            yield device
        return
    target = path.resolve()
    _clear_leftovers(target)
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(_TOKEN_BYTES)}.tmp")
    try:
        with _open(scratch, "x", path) as file:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            yield file
            with _naming(path):
                file.flush()
                os.fsync(file.fileno())
                scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_atomic(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content`; text is written as UTF-8."""
    with atomic_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def _open(path: Path, mode: str, shown: Path) -> BinaryIO:
    with _naming(shown):
        raw = _NamedFile(path, mode)
    raw.shown = shown
    return io.BufferedWriter(raw)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _clear_leftovers(target: Path) -> None:
    """Remove the scratch files of killed runs. A living writer holds a lock on its own."""
    token = "[0-9a-f]" * (2 * _TOKEN_BYTES)
    for scratch in target.parent.glob(f".{glob.escape(target.name)}.{token}.tmp"):
        with suppress(OSError), scratch.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            status = os.fstat(file.fileno())
            if status.st_size or time.time() - status.st_mtime > _LOCKING_S:
                scratch.unlink()
