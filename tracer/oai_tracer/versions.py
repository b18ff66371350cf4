"""How the generations of OAI differ, in what they send and in how it must be read."""

from __future__ import annotations

from dataclasses import dataclass

NOT_HEARD_NS = -32768  # the int16 that stands for "no time of arrival"
BRANCHES = ("nrppa", "mqtt")
NRPPA_BRANCH_MARK = "GNB_PHY_UL_FREQ_CHANNEL_ESTIMATE_OVER_SAMPLING"  # an event only they define


@dataclass(frozen=True, slots=True)
class OaiVersion:
    description: str
    failed_toa_ns: int  # the int16 sent for an antenna that heard nothing
    failed_k1: int | None  # the valid-looking UL-RTOA value that such a failure turns into
    fapi_nsec_valid: bool  # whether SRS.indication's timing_advance_offset_nsec is in ns


OAI_VERSIONS = {
    "2025": OaiVersion("develop up to 2025.w37 (v2.1 to v2.3)", -1, None, False),
    "nrppa": OaiVersion("branch NRPPA_Procedures (2025)", -1, 492_511, True),
    "mqtt": OaiVersion("branch NRPPA_Procedures_multi_mqtt (2025)", NOT_HEARD_NS, 460_300, True),
    "2026": OaiVersion("develop of 2026", NOT_HEARD_NS, None, True),
}
