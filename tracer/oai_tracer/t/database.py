"""T_messages.txt: the names and fields of the events. An event's id is its position."""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

SCALARS = {"int": struct.Struct("<i"), "ulong": struct.Struct("<Q"), "float": struct.Struct("<f")}
INT32 = SCALARS["int"]

_ENTRY = re.compile(r"^[ \t]*(ID|FORMAT)[ \t]*=[ \t]*([^\r\n#]*)", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class EventType:
    name: str
    fields: tuple[tuple[str, str], ...]  # (type, name), in the order of the payload

    def unpack(self, payload: bytes) -> dict[str, Any] | None:
        """The fields by name, or None where the payload does not fit them."""
        values: dict[str, Any] = {}
        at = 0
        try:
            for kind, name in self.fields:
                if kind == "string":
                    end = payload.index(0, at)
                    values[name], at = payload[at:end].decode(errors="replace"), end + 1
                elif kind == "buffer":
                    (size,) = INT32.unpack_from(payload, at)
                    if not 0 <= size <= len(payload) - at - 4:
                        return None
                    values[name], at = payload[at + 4 : at + 4 + size], at + 4 + size
                else:
                    (values[name],) = SCALARS[kind].unpack_from(payload, at)
                    at += SCALARS[kind].size
        except (struct.error, ValueError, KeyError):
            return None
        return values if at == len(payload) else None

    def pack(self, values: Mapping[str, Any]) -> bytes:
        """The payload for `values`; numbers that are left out are 0."""
        if unknown := values.keys() - {name for _, name in self.fields}:
            raise ValueError(f"{self.name} has no field {', '.join(sorted(unknown))}")
        parts = []
        for kind, name in self.fields:
            if kind == "string":
                parts += [values[name].encode(), b"\0"]
            elif kind == "buffer":
                data = bytes(values[name])
                parts += [INT32.pack(len(data)), data]
            else:
                parts.append(SCALARS[kind].pack(values.get(name, 0)))
        return b"".join(parts)


class Database:
    """The event types of one OAI build. Ids move between builds, so look events up by name."""

    def __init__(self, text: str) -> None:
        self.types: list[EventType] = []
        for key, value in _ENTRY.findall(text):
            if key == "ID":
                self.types.append(EventType(value.strip(), ()))
            elif self.types:
                pairs = (pair.partition(",") for pair in value.split(":") if pair.strip())
                fields = tuple((kind.strip(), name.strip()) for kind, _, name in pairs)
                self.types[-1] = EventType(self.types[-1].name, fields)
        self.ids = {kind.name: number for number, kind in enumerate(self.types)}
