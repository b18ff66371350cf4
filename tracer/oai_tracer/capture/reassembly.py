"""Puts a message together from its pieces: IP fragments, SCTP chunks or nFAPI segments."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from oai_tracer.losses import Losses

_MAX_PIECES = 256  # per key
_MAX_KEYS = 1024
_MAX_BYTES = 32 << 20


class Piece(NamedTuple):
    start: int  # an offset or a sequence number
    stop: int  # the start of the next piece
    data: bytes
    first: bool
    last: bool


class Reassembler:
    """Pieces may come in any order. Those that wait `max_age` ticks are counted as lost."""

    def __init__(self, what: str, max_age: int, losses: Losses) -> None:
        self._cause = f"{what} dropped because the rest of their message is missing"
        self._max_age, self._losses = max_age, losses
        self._waiting: dict[Hashable, tuple[int, dict[int, Piece]]] = {}  # oldest first
        self._bytes = 0

    def add(self, key: Hashable, piece: Piece, tick: int) -> bytes | None:
        """The message that `piece` completes, if any."""
        if piece.first and piece.last:
            return piece.data
        while self._waiting:
            oldest, (since, _) = next(iter(self._waiting.items()))
            crowded = len(self._waiting) > _MAX_KEYS or self._bytes > _MAX_BYTES
            if not crowded and tick - since <= self._max_age:
                break
            self._drop(oldest)
        pieces = self._waiting.get(key, (tick, {}))[1]
        if pieces.get(piece.start) == piece:  # captured twice
            return None
        if piece.start in pieces or len(pieces) >= _MAX_PIECES:  # the key is in use again
            self._drop(key)
        pieces = self._waiting.setdefault(key, (tick, {}))[1]
        pieces[piece.start] = piece
        self._bytes += len(piece.data)
        for head in [candidate for candidate in pieces.values() if candidate.first]:
            chain = [head]
            while not chain[-1].last and len(chain) < len(pieces):
                following = pieces.get(chain[-1].stop)
                if following is None or following.first or following is chain[-1]:
                    break
                chain.append(following)
            if chain[-1].last:
                self._bytes -= sum(len(pieces.pop(part.start).data) for part in chain)
                if not pieces:
                    del self._waiting[key]
                return b"".join(part.data for part in chain)
        return None

    def close(self) -> None:
        for key in list(self._waiting):
            self._drop(key)

    def _drop(self, key: Hashable) -> None:
        _, pieces = self._waiting.pop(key)
        self._bytes -= sum(len(piece.data) for piece in pieces.values())
        self._losses.add(self._cause, len(pieces))
