"""A folder whose files all appear at the end, or not at all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from oai_bridge.errors import BridgeError
from oai_codec.atomic import atomic_file


class Folder:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path, self._stack = path, stack
        self.files: list[Path] = []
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
        if target.is_dir():
            raise BridgeError(f"{target}: is a folder, where a file has to go; move it away")
        self.files.append(target)
        return self._stack.enter_context(atomic_file(target))

    def write(self, name: str, content: bytes | str) -> None:
        file = self.open(name)
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()  # a full disk must show before any file is in place

    def discard(self, name: str) -> None:
        """Remove what an earlier run left under this name, lest it pass for this run's."""
        self.outdated.append(self.path / name)

    def spare(self, inputs: Iterable[str]) -> None:
        """Refuse to replace a file that the run has read."""
        ours = {file.resolve() for file in self.files}
        for name in inputs:
            if Path(name).resolve() in ours:
                raise BridgeError(f"{name}: the output would replace it; choose another folder")


@contextmanager
def open_folder(path: Path) -> Iterator[Folder]:
    stack = ExitStack()
    folder = Folder(path, stack)
    try:
        with stack:
            yield folder
    except BaseException:
        for made in reversed(folder.made):
            with suppress(OSError):  # someone else has written there, such as OAI its logs
                made.rmdir()
        raise
    for file in folder.outdated:
        file.unlink(missing_ok=True)
