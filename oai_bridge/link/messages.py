"""What passes between the two sides."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Ints
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.model import DEFAULT_IE_ID, Grammar


@dataclass(frozen=True, eq=False)
class Messages:
    """NRPPa PDUs in the order of sending, and what their sender knows of each."""

    pdus: list[bytes] = field(default_factory=list)
    time_slots: Ints | None = None  # when each is sent, in the sender's radio time
    source_s: Floats | None = None  # when the last epoch in it was measured, by its source's clock
    waits_s: Floats | None = None  # for each epoch in them, how long it waited for its message

    def __len__(self) -> int:
        return len(self.pdus)

    @property
    def size_bytes(self) -> int:
        return sum(map(len, self.pdus))

    @classmethod
    def gather(
        cls, parts: Iterable[tuple[Ints, list[bytes]]], time_slots: Ints, source_s: Floats
    ) -> Messages:
        """Put an encoder's output in the order of the rows that it names."""
        places, pdus = [np.empty(0, np.int64)], []
        for rows, encoded in parts:
            places.append(rows)
            pdus += encoded
        rows = np.concatenate(places)
        if (np.diff(rows) < 0).any():
            order = np.argsort(rows, kind="stable")
            rows, pdus = rows[order], [pdus[index] for index in order.tolist()]
        return cls(pdus, time_slots[rows], source_s[rows])


def site_wire(site: Site, grammar: Grammar = "standard", ie_id: int = DEFAULT_IE_ID) -> Wire:
    return Wire(grammar, ie_id, site.numerology, site.k)


def bins_id(site_digest: str) -> int:
    """What native bins carry in place of a codebook id, so that both ends cut them alike."""
    return int(site_digest[:4], 16)
