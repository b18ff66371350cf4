"""One input as a stream of bytes or lines: a file or standard input, compressed or not."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

from oai_tracer.errors import InputError
from oai_tracer.findings import Findings
from oai_tracer.losses import Losses

Location = str | os.PathLike[str] | BinaryIO  # "-" is standard input
Progress = Callable[[float, float | None], None]  # bytes done, and in all where that is known

CHUNK_BYTES = 1 << 20
HEAD_BYTES = 1 << 18
MAX_LINE_CHARS = 4 << 20
MAX_XZ_MEMORY_BYTES = 128 << 20  # xz -9 needs 65 MiB
# Past these sizes, data that packs better than any recording does is taken for a bomb.
BOMB_BYTES, BOMB_BYTES_PER_BYTE = 1 << 29, 250
BOMB_WORK, BOMB_WORK_PER_BYTE = 200_000, 5
CUT_LINE = "its last line is cut short, so that line was dropped"
_BOMB = "unpacks like a compression bomb, so reading stopped; if it is sound, unpack it first"

_UNPACKERS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\xfd7zXZ\0": ("xz", lzma.open),
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
}
_FOREIGN = {
    b"PK\x03\x04": "a ZIP archive or a spreadsheet; unpack it, or save the sheet as .xlsx or CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the sheet as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it with zstd -d",
    b"%PDF-": "a PDF document; save the table as .xlsx or CSV",
}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class _Counted(io.RawIOBase):
    """A file that counts its bytes, and whose start can be read again though it be a pipe."""

    def __init__(self, file: BinaryIO) -> None:
        self._read: Callable[[int], bytes] = getattr(file, "read1", file.read)
        self.start = file.read(64)
        self.count = 0

    def read(self, size: int = -1, /) -> bytes:
        data = self.start[self.count : self.count + size] or self._read(size)
        self.count += len(data)
        return data


class Source:
    """An open input. `head` shows its start, which `chunks` and `lines` then deliver too."""

    def __init__(self, file: BinaryIO, name: str, progress: Progress | None = None) -> None:
        self.name = name
        self.losses = Losses(name)
        self.findings = Findings()
        self.head = b""
        self.compression: str | None = None
        self.file = file
        self._packed = _Counted(file)
        self._read: Callable[[int], bytes] = self._packed.read
        self._progress = progress
        self._size = _regular_size(file)
        self._bytes = self._work = 0
        self._ended = False
        for magic, (compression, unpack) in _UNPACKERS.items():
            if self._packed.start.startswith(magic):
                self.compression, self._read = compression, unpack(self._packed).read1
        if self.compression == "xz":
            try:
                lzma.LZMADecompressor(memlimit=MAX_XZ_MEMORY_BYTES).decompress(self._packed.start)
            except lzma.LZMAError as error:
                raise self.error(f"cannot unpack it ({error}); try xz -d on it first") from None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def refuse_foreign(self) -> None:
        """Name the kinds of file that people bring and that no reader takes."""
        for magic, cure in _FOREIGN.items():
            if self.head.startswith(magic):
                raise self.error(f"it is {cure}")

    def extend_head(self) -> bool:
        """Read on into `head`; False once it is long enough or the input has ended."""
        size = len(self.head)
        while len(self.head) < HEAD_BYTES and (data := self._next()):
            self.head += data
            if self._size is None:  # a pipe may have nothing more for a long time
                break
        return len(self.head) > size

    def head_text(self) -> str:
        """`head` as text; empty where it is not text."""
        text = self._decoder().decode(self.head[:HEAD_BYTES])
        return "" if text.count("\0", 0, 512) > 2 else text

    def chunks(self) -> Iterator[bytes]:
        if self.head:
            yield self.head
        while data := self._next():
            yield data

    @contextmanager
    def whole_file(self) -> Iterator[IO[bytes]]:
        """For formats that are not read in order. A pipe or a packed file is copied first."""
        if self.compression or not self.file.seekable():
            with tempfile.TemporaryFile() as copy:
                copy.writelines(self.chunks())
                yield copy
        else:
            yield self.file

    def lines(self) -> Iterator[tuple[list[str], bool]]:
        """Lines as they arrive, in batches. False marks a last line that has no line end."""
        while len(self.head) < 64 and self.extend_head():
            pass
        decoder, rest = self._decoder(), ""
        for chunk in self.chunks():
            *lines, rest = (rest + decoder.decode(chunk)).split("\n")
            yield lines, True
            self.count_work(len(lines))
            if len(rest) > MAX_LINE_CHARS:
                self.abandon(f"reading stopped at a line of over {MAX_LINE_CHARS >> 20} MiB")
                return
        *lines, rest = (rest + decoder.decode(b"", final=True)).split("\n")
        yield lines, True
        if rest.strip() and not self.losses.damage:
            yield [rest], False

    def count_work(self, count: int) -> None:
        """Note parsing work, in lines or their equal, to stop a bomb of tiny items too."""
        self._work += count
        packed = self._packed.count
        if self._work > max(BOMB_WORK, BOMB_WORK_PER_BYTE * packed) and self._bytes > 100 * packed:
            self.abandon(_BOMB)

    def abandon(self, damage: str) -> None:
        """End the input here."""
        self.losses.stop(damage)
        self._ended = True

    def _next(self) -> bytes:
        if self._bytes > max(BOMB_BYTES, BOMB_BYTES_PER_BYTE * self._packed.count):
            self.abandon(_BOMB)
        if self._ended:
            return b""
        data = b""
        try:
            data = self._read(CHUNK_BYTES)
        except EOFError:
            self.abandon(f"its {self.compression} data is cut short after {self._bytes} bytes")
        except (lzma.LZMAError, zlib.error, OSError) as error:
            if not self.compression:
                raise self.error(f"cannot read it: {error}") from None
            self.abandon(
                f"its {self.compression} data is damaged ({error}), "
                f"which may also have changed the {self._bytes} bytes that were read"
            )
        self._bytes += len(data)
        self._ended = not data
        if self._progress:
            self._progress(self._packed.count, self._size)
        return data

    def _decoder(self) -> io.IncrementalNewlineDecoder:
        encoding = encoding_of(self.head)
        # Bytes of a legacy code page can only be in names; they stay distinct as escapes.
        errors = "backslashreplace" if encoding == "utf-8-sig" else "replace"
        return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)


def encoding_of(data: bytes) -> str:
    """By the byte-order mark, or by the zeros of UTF-16 without one; else UTF-8."""
    start = data[:64]
    encoding = next((name for bom, name in _BOMS.items() if start.startswith(bom)), "utf-8-sig")
    for half, name in (start[1::2], "utf-16-le"), (start[::2], "utf-16-be"):
        if encoding == "utf-8-sig" and len(half) > 3 and half.count(0) > 0.8 * len(half):
            encoding = name
    return encoding


@contextmanager
def open_source(location: Location, progress: Progress | None = None) -> Iterator[Source]:
    """Open `location`. What was dropped is warned of when the block ends without an error."""
    with ExitStack() as stack:
        if not isinstance(location, str | os.PathLike):
            file, name = location, str(getattr(location, "name", "input"))
        elif (name := os.fspath(location)) == "-":
            file, name = sys.stdin.buffer, "standard input"
        else:
            try:
                file = stack.enter_context(Path(name).open("rb"))
            except OSError as error:
                raise InputError(f"{name}: {error.strerror}; give the path of a file") from None
        source = Source(file, name, progress)
        try:
            yield source
        except GeneratorExit:  # the caller has read enough, and still needs the doubts
            source.losses.warn()
            raise
        source.losses.warn()


def _regular_size(file: BinaryIO) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except (OSError, AttributeError):
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
