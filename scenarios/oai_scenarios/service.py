"""Background threads that stop together, and whose first error reaches the thread that asks."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self


class Service:
    """Base of the relay and of the emulated parts; a context manager that owns its threads.

    A subclass starts its threads in `_open`, and puts on `_resources` what to close after them.
    """

    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._resources = ExitStack()
        self._threads: list[threading.Thread] = []
        self._errors: list[Exception] = []

    def __enter__(self) -> Self:
        try:
            self._open()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._wake()
        while self._threads:
            self._threads.pop().join()
        self._resources.close()

    def check(self) -> None:
        """Raise what ended a thread, if anything did."""
        if self._errors:
            raise self._errors[0]

    def wait(self) -> None:
        """Block until a thread fails, and raise its error."""
        self._stopping.wait()
        self.check()

    def _open(self) -> None:
        raise NotImplementedError

    def _wake(self) -> None:
        """Unblock the threads that do not watch `_stopping`."""

    def _spawn(self, work: Callable[[], None]) -> None:
        self._threads.append(self._thread(work))

    def _thread(self, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except (EOFError, ConnectionError):
                pass  # the peer has gone, which its owner reports
            except Exception as error:
                self._errors.append(error)
                self._stopping.set()
                self._wake()

        thread = threading.Thread(target=guarded, name=type(self).__name__, daemon=True)
        thread.start()
        return thread
