"""Where outputs go: never over a user's file, and a folder's files all at once or not at all."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from oai_bridge.errors import BridgeError
from oai_codec.atomic import atomic_file

Input = str | os.PathLike[str] | None

_SIGN_BYTES = 1 << 16  # of each end of a file


@dataclass(frozen=True)
class Kind:
    """A kind of output, and how an earlier one is known: by a sign in it or in a companion."""

    name: str
    sign: bytes
    companion: str | None = None  # relative to the file's folder; {stem} is the file's own


CODEBOOK = Kind("a codebook", rb"\Aoai-bridge codebook \d")
SITE = Kind("a site", rb"(?m)^[ \t]*(?:trps *= *\[|\[\[trps]])")
DISSECTOR = Kind("a dissector of oai-bridge", rb"Written by oai-bridge")
_PAGE = rb"Written by oai-bridge"
_STUDY = rb'\A\{\s*"study": '
_IN_FOLDERS = {  # the first pattern that fits counts
    "tables/*": Kind("part of a report of oai-bridge", _PAGE, "../report.html"),
    "figures/*": Kind("part of a report of oai-bridge", _PAGE, "../report.html"),
    "report.html": Kind("a report of oai-bridge", _PAGE),
    "epochs.csv": Kind("a table of oai-bridge's outcomes", rb"\Aframe,slot,status,"),
    # Ours holds no packet, or starts with one to an address that is kept for documentation.
    "reports.pcap": Kind("a capture of oai-bridge", rb"(?s)\A.{24}(?:\Z|.{16}\x02\0\xc0\0\x02)"),
    "summary.json": Kind("a summary of oai-bridge", rb'\n  "(?:wrong_unflagged|unmet)": '),
    "bytes.json": Kind("a byte count of oai-bridge", rb'\n  "epochs_per_message": '),
    "*.json": Kind("a study of oai-bridge", _STUDY),
    **dict.fromkeys(["*.svg", "*.pdf", "*.png"], Kind("a study's figure", _STUDY, "{stem}.json")),
    "*.lua": DISSECTOR,
    "*.[ch]": Kind("C code of oai-bridge", rb"oai-bridge export c|(?i:oaib[_.])"),
    "*.asn": Kind("the ASN.1 of oai-bridge", rb"OaiBridge"),
}
_PAGE_FILES = ("report.html", "tables/run.csv")
RUN_FILES = ("epochs.csv", "reports.pcap", "summary.json", "oai-bridge.lua", *_PAGE_FILES)
BYTES_FILES = ("bytes.json", *_PAGE_FILES)

# What the command at work reads, and whether it has --force; the library need not pass them on.
_COMMAND: ContextVar[tuple[tuple[Input, ...], bool]] = ContextVar("command", default=((), False))


def guard_file(
    path: Path | None, kind: Kind | None, inputs: Iterable[Input] = (), force: bool = False
) -> None:
    """Refuse an output that would replace an input, or a file that is not of `kind`."""
    if path is None:
        return
    if path.is_dir():
        raise BridgeError(f"{path}: is a folder, where a file has to go; move it away")
    if force or not path.is_file():
        return
    cure = "the output would replace it. Choose another place for the output, or add --force"
    if any(_is_same(path, source) for source in inputs if source is not None):
        raise BridgeError(f"{path}: is an input, and {cure}")
    if kind and path.stat().st_size and not _is_of(kind, path):
        raise BridgeError(f"{path}: exists and is not {kind.name}, and {cure}")


@contextmanager
def guard_folder(
    path: Path | None, names: Iterable[str], inputs: Iterable[Input] = (), force: bool = False
) -> Iterator[None]:
    """Guard the files of these names or patterns now, and all that a Folder opens in the block."""
    sources = tuple(inputs)
    if path is not None:
        if path.exists() and not path.is_dir():
            raise BridgeError(f"{path}: is a file; name a folder for the output")
        for file in (file for name in names for file in sorted(path.glob(name))):
            guard_file(file, _kind_of(file.relative_to(path)), sources, force)
    token = _COMMAND.set((sources, force))
    try:
        yield
    finally:
        _COMMAND.reset(token)


def _kind_of(name: Path) -> Kind | None:
    return next((kind for pattern, kind in _IN_FOLDERS.items() if name.match(pattern)), None)


def _is_same(path: Path, source: str | os.PathLike[str]) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(0) if source == "-" else Path(source).stat())
    except (OSError, ValueError):  # such as the name of a built-in site
        return False


def _is_of(kind: Kind, path: Path) -> bool:
    if kind.companion:
        path = path.parent / kind.companion.format(stem=path.stem)
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(_SIGN_BYTES)
        file.seek(max(file.tell(), path.stat().st_size - _SIGN_BYTES))
        return re.search(kind.sign, start + file.read()) is not None


class Folder:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path, self._stack = path, stack
        self.files: list[Path] = []
        self.opened: list[BinaryIO] = []
        self.made: list[Path] = []  # the folders that did not exist, outermost first
        self.outdated: list[Path] = []

    def open(self, name: str) -> BinaryIO:
        target = self.path / name
        for parent in reversed(target.parents):
            if not parent.exists():
                parent.mkdir(exist_ok=True)
                self.made.append(parent)
            elif not parent.is_dir():
                raise BridgeError(f"{parent}: is a file; name a folder for the output")
        guard_file(target, _kind_of(Path(name)), *_COMMAND.get())
        self.files.append(target)
        self.opened.append(self._stack.enter_context(atomic_file(target)))
        return self.opened[-1]

    def write(self, name: str, content: bytes | str) -> None:
        self.open(name).write(content.encode() if isinstance(content, str) else content)

    def discard(self, name: str) -> None:
        """Remove what an earlier run left under this name, lest it pass for this run's."""
        with suppress(BridgeError):  # a user's file of that name stays
            guard_file(self.path / name, _kind_of(Path(name)), _COMMAND.get()[0])
            self.outdated.append(self.path / name)

    def spare(self, inputs: Iterable[str]) -> None:
        """Refuse to replace a file that the run has read."""
        sources = list(inputs)
        for file in self.files:
            guard_file(file, None, sources, _COMMAND.get()[1])


@contextmanager
def open_folder(path: Path) -> Iterator[Folder]:
    stack = ExitStack()
    folder = Folder(path, stack)
    try:
        with stack:
            yield folder
            for opened in folder.opened:
                opened.flush()  # a full disk must show before any file is in place
    except BaseException:
        for made in reversed(folder.made):
            with suppress(OSError):  # someone else has written there, such as OAI its logs
                made.rmdir()
        raise
    for file in folder.outdated:
        file.unlink(missing_ok=True)
