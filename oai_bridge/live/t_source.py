"""A gNB's T socket as a source of epochs that outlives restarts of the gNB."""

from __future__ import annotations

import time
from typing import BinaryIO

from oai_bridge.live.transport import Note
from oai_tracer import EpochBlock, ReadOptions, TClient, TDisconnectedError

_RETRY_S = 0.25
_CONNECT_S = 1.0


class TSource:
    def __init__(
        self,
        address: tuple[str, int],
        options: ReadOptions,
        note: Note,
        tee: BinaryIO | None = None,
    ) -> None:
        self._address, self._options, self._note, self._tee = address, options, note, tee
        self._client: TClient | None = None
        self._retry_at = 0.0
        self._state = ""

    @property
    def ready(self) -> bool:
        """Whether the gNB has been told which events to send."""
        client = self._client
        return bool(client and client.enabled)

    def filenos(self) -> list[int]:
        return [self._client.fileno()] if self._client else []

    def poll(self) -> list[EpochBlock]:
        """What has arrived; does not wait for more."""
        try:
            if self._client is None and time.monotonic() >= self._retry_at:
                self._client = TClient(
                    *self._address, self._options, tee=self._tee, timeout_s=_CONNECT_S
                )
            blocks = self._client.poll(0) if self._client else []
        except TDisconnectedError as error:
            self.close()
            self._retry_at = time.monotonic() + _RETRY_S
            self._tell(f"{error}; trying again")
            return []
        if self._client and self.ready:
            self._tell(f"{self._client.name}: reading {', '.join(self._client.enabled)}")
        return blocks

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def _tell(self, state: str) -> None:
        if state != self._state:
            self._state = state
            self._note(state)
