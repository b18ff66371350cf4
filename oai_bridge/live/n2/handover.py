"""What one agent leaves to the next: its associations, and what it has learned on them."""

from __future__ import annotations

import json
import socket
from dataclasses import dataclass

from oai_bridge.live.n2.keeper import Keeper
from oai_bridge.live.n2.settings import N2Settings
from oai_bridge.live.sctp import Association, Frame, associate
from oai_codec.procedures.n2 import UeIds

_VERSION = 1
_MAX_UES = 4096  # so that the notes fit one message


@dataclass(frozen=True)
class Link:
    """A gNB that has completed NG Setup."""

    gnb: Association
    core: Association | None
    setup: Frame  # the gNB's NGSetupRequest
    ues: tuple[tuple[UeIds, int], ...]  # each with its stream


class Handover:
    def __init__(self, settings: N2Settings) -> None:
        self._amf = str(settings.amf)
        self._keeper = Keeper(str(settings.address.resolve()), settings.hold_s)
        self._left: Link | None = None

    def inherit(self) -> Link | None:
        if not self._keeper.inherited:
            return None
        notes, descriptors = self._keeper.inherited
        known, (gnb, core, *_) = json.loads(notes), (*map(_take, descriptors), None)
        if known["version"] != _VERSION or not gnb:
            _close(gnb, core)
            return None
        if known["amf"] != self._amf:
            _close(core)
            core = None
        stream, protocol, setup = known["setup"]
        ues = tuple((UeIds(*ids), own) for ids, own in known["ues"]) if core else ()
        return Link(gnb, core, (stream, protocol, bytes.fromhex(setup)), ues)

    def leave(self, link: Link | None) -> None:
        """Replace what the next agent would get."""
        if link == self._left:
            return
        self._left = link
        notes: dict[str, object] = {"version": _VERSION, "amf": self._amf}
        if link:
            notes |= {"setup": [*link.setup[:2], link.setup[2].hex()], "ues": link.ues[:_MAX_UES]}
        ends = (link.gnb, link.core) if link else ()
        self._keeper.keep(json.dumps(notes).encode(), [end.fileno() for end in ends if end])

    def close(self) -> None:
        self._keeper.close()


def _take(descriptor: int) -> Association | None:
    """None if the peer has gone meanwhile."""
    inherited = socket.socket(fileno=descriptor)
    try:
        return associate(inherited)
    except OSError:
        inherited.close()
        return None


def _close(*ends: Association | None) -> None:
    for end in filter(None, ends):
        end.close()
