"""T records as a softmodem writes them, for emulated radios and tests."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from oai_tracer.events import FREQUENCY_EVENT, TIME_EVENT, TOA_EVENT
from oai_tracer.t.database import INT32, Database
from oai_tracer.t.records import DATABASE_CHUNK, DATABASE_END, HEADER

_OCCASION = "int,gNB_ID : int,rnti : int,frame : int,subframe"
SRS_FORMATS = {
    FREQUENCY_EVENT: f"{_OCCASION} : int,antenna : int,port : buffer,chest_f",
    TIME_EVENT: f"{_OCCASION} : int,antenna : int,port : buffer,chest_t",
    TOA_EVENT: f"{_OCCASION} : buffer,toa_ns",
}


class TWriter:
    """Encodes events. `formats` maps each name to its FORMAT; the default is OAI 2026's SRS."""

    def __init__(self, formats: Mapping[str, str] = SRS_FORMATS) -> None:
        self._text = "".join(f"ID = {name}\n    FORMAT = {f}\n" for name, f in formats.items())
        self.database = Database(self._text)

    def preamble(self) -> bytes:
        """The database records that open every stream."""
        text = self._text.encode()
        chunk = _record(DATABASE_CHUNK, 0, INT32.pack(len(text)) + text)
        return chunk + _record(DATABASE_END, 0, b"")

    def event(self, name: str, time_ns: int = 0, /, **fields: Any) -> bytes:
        """One record. A buffer is bytes or a NumPy array; numbers that are left out are 0."""
        number = self.database.ids[name]
        return _record(number, time_ns, self.database.types[number].pack(fields))


def _record(number: int, time_ns: int, payload: bytes) -> bytes:
    return HEADER.pack(HEADER.size - 4 + len(payload), *divmod(time_ns, 10**9), number) + payload
