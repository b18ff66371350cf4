"""What passes between the two sides."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from oai_bridge.sides.columns import Floats, Ints
from oai_bridge.sites import Site
from oai_codec.nrppa.model import DEFAULT_IE_ID, Grammar
from oai_codec.nrppa.wire import Wire

LAYOUTS = ("standard", "per_trp", "packed_native", "packed")


@dataclass(frozen=True, eq=False)
class Messages:
    """NRPPa PDUs in the order of sending, and what a transport knows of each."""

    pdus: list[bytes] = field(default_factory=list)
    # The radio time of sending. Without it the receiver follows the PDUs' own time stamps,
    # which holds while they are less than half a cycle (5.12 s) apart.
    time_slots: Ints | None = None
    source_s: Floats | None = None  # when the last epoch in it was measured, by its source's clock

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


def gnb_columns(site: Site) -> dict[int, list[int]]:
    """Per gNB, the places of its TRPs in the site."""
    columns: dict[int, list[int]] = {}
    for column, trp in enumerate(site.trps):
        columns.setdefault(trp.gnb, []).append(column)
    return columns


def bins_id(site: Site) -> int:
    """What native bins carry in place of a codebook id, so that both ends cut them alike."""
    return int(site.digest[:4], 16)


def measurement_ids(rnti: Ints) -> Ints:
    """A Measurement-ID starts at 1, and stands for the UE."""
    return rnti + 1


def epoch_keys(measurement_id: Ints, time_slots: Ints) -> Ints:
    """One integer per UE and instant, rising with time."""
    return time_slots << 16 | measurement_id - 1
