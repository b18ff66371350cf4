"""A tally of what a reader dropped or doubted, reported once per cause."""

from __future__ import annotations

import warnings
from collections import Counter

from oai_tracer.errors import InputWarning


class Losses:
    def __init__(self, name: str) -> None:
        self.name = name
        self.damage: str | None = None  # why reading stopped before a clean end
        self.unfinished = 0  # epochs that were under way at the end
        self._counts: Counter[str] = Counter()
        self._places: dict[str, str] = {}

    def add(self, cause: str, count: int = 1, place: str = "") -> None:
        """Count things under `cause`, a plural phrase. A count of 0 makes it a plain remark."""
        self._counts[cause] += count
        self._places.setdefault(cause, place)

    def stop(self, damage: str) -> None:
        """Note why the input ends early. The first reason is the root of the others."""
        self.damage = self.damage or damage

    def messages(self) -> list[str]:
        found = []
        for cause, count in self._counts.items():
            first = f" (first: {self._places[cause]})" if self._places[cause] else ""
            found.append(f"{cause}: {count}{first}" if count else cause)
        if self.damage or self.unfinished:
            dropped = f"; unfinished epochs dropped: {self.unfinished}" if self.unfinished else ""
            found.append(f"{self.damage or 'ends in the middle of an occasion'}{dropped}")
        return found

    def warn(self) -> None:
        """Issue one InputWarning per cause and start afresh."""
        messages = self.messages()
        self._counts.clear()
        self._places.clear()
        self.damage, self.unfinished = None, 0
        for message in messages:
            warnings.warn(f"{self.name}: {message}", InputWarning, stacklevel=2)
