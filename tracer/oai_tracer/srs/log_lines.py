"""The log lines in which OAI's gNB prints times of arrival and says whose they are."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from oai_tracer.versions import BRANCHES, NOT_HEARD_NS


@dataclass(frozen=True, slots=True)
class ToaLine:
    pattern: re.Pattern[str]  # with the group `ns`, and `index` unless it is for antenna 0
    versions: tuple[str, ...]
    names_trp: bool = False  # `index` is a TRP id, not an antenna
    after_int16: bool = False  # so that -1 may be what is left of 65535


def _line(text: str) -> re.Pattern[str]:
    text = text.replace("<i>", r"(?P<index>\d{1,5})")
    return re.compile(text.replace("<ns>", r"(?P<ns>-?\d{1,6})\b"))


_FAILED_NS = (65535, 32768, NOT_HEARD_NS)

# One measurement is printed again on its way up the stack; the earliest line is the fullest.
TOA_LINES = (
    ToaLine(
        _line(r"SRS estimate?d ToA \S+ \[RX ant <i>\]: TA offset \d+, TA offset ns <ns>"),
        ("2026",),
    ),
    ToaLine(_line(r"\[first\] srs_toa_ns\[<i>\] = <ns>"), BRANCHES),
    ToaLine(_line(r"\[second\] srs_toa_ns\[<i>\] = <ns>"), BRANCHES),
    ToaLine(_line(r"TRP <i>, ToA +<ns>,"), ("2026",), names_trp=True),
    ToaLine(_line(r"TRP <i>: ToA: <ns>"), BRANCHES, after_int16=True),
    ToaLine(_line(r"\bToA\[<i>\] = <ns>"), BRANCHES, after_int16=True),
    ToaLine(_line(r"Non-UE associated SRS with ToA <ns>"), BRANCHES, after_int16=True),
)
SRS_DUE = re.compile(r"\((\d{1,4})\.(\d{1,3})\) gNB is waiting for SRS")
SRS_OWNER = re.compile(
    r"\((\d{1,4})\.(\d{1,3})\) UL_info->srs_ind\.pdu_list\[\d+\]\.rnti: 0x([0-9a-fA-F]{1,4})\b"
)


def toas_in(text: str) -> Iterator[tuple[int, int, float | None]]:
    """Each time of arrival in a line: its place in TOA_LINES, antenna or TRP, and nanoseconds."""
    if "ToA" in text or "toa_ns" in text:
        for rank, line in enumerate(TOA_LINES):
            for match in line.pattern.finditer(text):
                toa_ns, index = int(match["ns"]), int(match.groupdict().get("index", 0))
                yield rank, index, None if toa_ns in _FAILED_NS else float(toa_ns)
