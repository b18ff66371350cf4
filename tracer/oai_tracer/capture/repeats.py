"""Messages that a capture holds twice, as `tcpdump -i any` does for bridged interfaces."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable

_REMEMBERED = 4096
_NEAR_S = 5.0  # a message with a frame number may come again in earnest after 10.24 s


class Repeats:
    def __init__(self) -> None:
        self._times_s: OrderedDict[int, float] = OrderedDict()
        self._last: Hashable = None

    def seen(self, message: Hashable, time_s: float | None) -> bool:
        """Without a time, only a repeat at once can be told from a later turn of the frames."""
        last, self._last = self._last, message
        if time_s is None:
            return message == last
        key = hash(message)
        if key in self._times_s and abs(time_s - self._times_s[key]) < _NEAR_S:
            return True
        self._times_s[key] = time_s
        if len(self._times_s) > _REMEMBERED:
            self._times_s.popitem(last=False)
        return False
