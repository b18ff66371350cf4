"""One stream's state at either end, and when its arithmetic is worth compiling."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oai_codec.arrays import Ints
from oai_codec.layouts import stream_code as code
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.model import MAX_ASKED, MAX_BATCH, TRANSACTIONS

Octets = NDArray[np.uint8]

GROUP_ID = 65536  # the measurement id of the stream that all UEs of a gNB share
GROUP_SLOTS = 4096
LIFETIME_S = 60  # of a sender's state that is not used


class Contents(NamedTuple):
    """Encoded messages, a row each."""

    due: Ints  # which of the given times it is sent at
    transaction: Ints
    key: Ints
    start: Ints  # in `data`
    end: Ints
    data: Octets


class Engine:
    """Runs the arithmetic in the interpreter until that has cost as much as loading numba does.

    Only bulk work counts, so a short replay or a live link never waits for the compiler.
    """

    _BULK_VALUES, _WORTH_VALUES = 1 << 13, 1 << 16

    def __init__(self) -> None:
        self.compiled, self._values = False, 0

    def expect(self, values: int) -> None:
        """Call it once for all the work of one step of a run."""
        self._values += values if values >= self._BULK_VALUES else 0
        self.compiled |= self._values >= self._WORTH_VALUES

    def run(self, function: Callable[..., int], *arguments: NDArray[Any] | int) -> int:
        flat = [a if isinstance(a, int) else a.reshape(-1) for a in arguments]
        if self.compiled:
            return _compile(function)(*flat)
        return function(*(a if isinstance(a, int) else a.data for a in flat))


ENGINE = Engine()


class StreamState:
    """A table of epochs has a row of measurement id, slots before the message's time, values."""

    def __init__(self, wire: Wire, trps: int, stream_id: int, *, is_answer: bool = False) -> None:
        slots = MAX_ASKED if is_answer else GROUP_SLOTS if stream_id == GROUP_ID else 1
        self._id, self._trps = stream_id, trps
        self._s = s = np.zeros(code.SLOTS + slots * (code.SLOT_HEAD + trps * code.TRACK), np.int64)
        s[code.TRPS], s[code.CAPACITY], s[code.CYCLE] = trps, slots, wire.cycle_slots
        s[code.LIFETIME], s[code.KEYS_ONLY] = LIFETIME_S * wire.slots_per_s, is_answer

    def is_expired(self, now_slots: int) -> bool:
        return bool(now_slots - self._s[code.SENT_AT] > self._s[code.LIFETIME])

    def send_key_frame(self, unread: int) -> None:
        """Unless one has followed the message with transaction id `unread` already."""
        s = self._s
        if (s[code.SEQUENCE] - 1 - unread) % TRANSACTIONS <= s[code.SINCE_KEY]:
            s[code.IN_STEP] = 0

    def encode(self, epochs: Ints, due: Ints) -> Contents:
        """`due` has rows of a time, and the row after the epochs that are sent then."""
        worst = code.EPOCH_BYTES + self._trps * code.VALUE_BYTES
        data, out = np.empty(len(epochs) * worst, np.uint8), np.empty((len(epochs), 4), np.int64)
        count = ENGINE.run(code.encode_messages, self._s, data, self._id, epochs, due, out)
        place, transaction, key, end = out[:count].T
        return Contents(place, transaction, key, np.append(0, end[:-1]), end, data[: end[-1]])

    def decode(self, data: Octets, heads: Ints) -> tuple[Ints, Ints]:
        """Each message's number of epochs, which is 0 for a fault, and the table of all of them.

        `heads` has rows of time stamp, transaction id, key frame or not, start and end in `data`.
        """
        counts, parts, done = np.zeros(len(heads), np.int64), [], 0
        while done < len(heads):
            epochs = np.empty((MAX_BATCH + min(64 * len(heads), 1 << 14), self._trps + 2), np.int64)
            rest = heads[done:], counts[done:]
            read = ENGINE.run(code.decode_messages, self._s, data, self._id, epochs, *rest)
            parts.append(epochs[: counts[done : done + read].sum()])
            done += read
        return counts, np.concatenate(parts)


@cache
def _compile(function: Callable[..., int]) -> Callable[..., int]:
    import numba

    _register_helpers()
    # Nothing is allocated, and counting references to the arrays would triple the time.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        compiled: Callable[..., int] = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can hold the cache
        compiled = numba.njit(**options)(function)
    return compiled


@cache
def _register_helpers() -> None:
    from numba.extending import register_jitable

    for name, helper in inspect.getmembers(code, inspect.isfunction):
        if name.startswith("_"):
            register_jitable(error_model="numpy", _nrt=False)(helper)
