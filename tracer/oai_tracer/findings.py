"""What readers notice about an input besides its epochs, for `inspect` to tell."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from oai_tracer.events import TOA_EVENT, Event
from oai_tracer.t.database import Database
from oai_tracer.versions import BRANCHES, NRPPA_BRANCH_MARK, OAI_VERSIONS

_MAX_NAMES = 4096


@dataclass
class Findings:
    events: Counter[str] = field(default_factory=Counter)
    versions: tuple[str, ...] | None = None  # the keys of OAI_VERSIONS that fit; None = no clue
    rntis: set[int] = field(default_factory=set)
    antennas: int = 0
    details: dict[str, str] = field(default_factory=dict)
    decisions: dict[str, str] = field(default_factory=dict)  # by topic: what was taken, and why
    fillers: dict[float, int] = field(default_factory=dict)  # a table's usual ones, by value in ns
    repeat_advice: str | None = ""  # for epochs that share a time; None if the reader checks

    def count(self, name: str, count: int = 1) -> None:
        known = name in self.events or len(self.events) < _MAX_NAMES
        self.events[name if known else "others"] += count

    def narrow(self, versions: Collection[str]) -> None:
        """Keep the versions that fit this clue too."""
        fitting = OAI_VERSIONS if self.versions is None else self.versions
        self.versions = tuple(version for version in fitting if version in versions)

    def see_database(self, database: Database) -> None:
        self.details["event types defined"] = str(len(database.types))
        if TOA_EVENT in database.ids:
            self.narrow(["2026"])
        elif NRPPA_BRANCH_MARK in database.ids:
            self.narrow(BRANCHES)
        elif "ENB_PHY_MIB" in database.ids and "GNB_PHY_MIB" in database.ids:
            self.narrow(["2025", "2026"])
        elif "ENB_PHY_MIB" in database.ids:
            self.details["generation"] = "LTE only, from before OAI traced 5G"

    def see_srs(self, event: Event) -> None:
        antenna = event.number("antenna", default=-1)
        self.antennas = max(self.antennas, antenna + 1)
        if "rnti" in event.fields:
            self.rntis.add(event.number("rnti") & 0xFFFF)
        if event.name == TOA_EVENT or "port" in event.fields:
            self.narrow(["2026"])
        elif "chest_t" in event.fields:
            # Only the branches send more than antenna 0, or a slot.
            self.narrow(BRANCHES if antenna or event.number("subframe") else ["2025", *BRANCHES])
