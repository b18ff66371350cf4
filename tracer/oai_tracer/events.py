"""A named, timed event: what T recordings, the T tools' text, logs and FAPI captures hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

TOA_EVENT = "GNB_PHY_UL_SRS_TOA_NS"
FREQUENCY_EVENT = "GNB_PHY_UL_FREQ_CHANNEL_ESTIMATE"
TIME_EVENT = "GNB_PHY_UL_TIME_CHANNEL_ESTIMATE"
RA_EVENT = "ENB_PHY_INITIATE_RA_PROCEDURE"  # a gNB sends it too
PHY_DEBUG_EVENT = "LEGACY_NR_PHY_DEBUG"
LOG_PREFIX = "LEGACY_"  # every log call of OAI is also an event of this family
CONSOLE_EVENT = "console log line"

RECORD_ADVICE = (
    "Record it with: record -d T_messages.txt -o srs.raw "
    f"-on {FREQUENCY_EVENT} -on {TOA_EVENT} (leave out the last where OAI lacks that event)"
)


@dataclass(frozen=True, slots=True)
class Event:
    """One event. A field is an int, float, str or bytes; None is a buffer that was not kept."""

    name: str
    time_s: float | None
    fields: Mapping[str, Any]

    @property
    def text(self) -> str:
        """The line of a log event; empty for any other event."""
        logged = self.name.startswith((LOG_PREFIX, CONSOLE_EVENT))
        return str(self.fields.get("log", "")) if logged else ""

    def number(self, *names: str, default: int = 0) -> int:
        """The first of the named fields that is an integer."""
        return next((v for n in names if isinstance(v := self.fields.get(n), int)), default)

    def buffer(self, *names: str) -> bytes | None:
        """The first of the named fields that holds bytes."""
        return next((v for n in names if isinstance(v := self.fields.get(n), bytes)), None)
