"""The log lines in which OAI's gNB and UE tell of a random access, from v2.1 to 2026."""

from __future__ import annotations

import re

_N, _RNTI = r"(\d{1,5})", r"([0-9a-f]{4})\b"

PREAMBLE = re.compile(
    rf"{_N}(?:\.|, slot ) ?{_N} Initiating RA procedure with preamble {_N},.{{0,80}} delay {_N}\b"
)
# Both give the frame of a preamble, and the RNTI that it gets.
NEW_RNTI = re.compile(
    rf"{_N}(?:\. ?\d+ UE RA-RNTI \w+ TC-RNTI| Activating Msg2 generation.{{0,80}} new rnti) {_RNTI}"
)
RESPONSE = re.compile(
    rf"UE {_RNTI}: +{_N}\. ?{_N} Generating RA-Msg2.{{0,80}}RAPID\)? {_N}"
    rf"(?:, timing_offset = {_N}(?: \(estimated distance (\d{{1,7}}\.\d+) \[m)?)?"
)
MSG3 = re.compile(rf"PUSCH with TC.RNTI (?:0x)?{_RNTI} received correctly")
# A connected UE names itself in Msg3, and gets no Msg4.
KNOWN_UE = re.compile(r"RA with C-RNTI \w+ complete|Received UL_SCH_LCID_C_RNTI with C-RNTI")
GNB_SUCCESS = re.compile(rf"(?:0x|UE ){_RNTI}.{{0,60}} C[BF]RA procedure succeeded")
GNB_FAILURE = re.compile(rf"(?:0x|UE ){_RNTI}.{{0,4}} RA (?:[Pp]rocedure )?failed")
GNB_MAC = re.compile(r"TC-RNTI|Generating RA-Msg2|no pre-configured RA process")

UE_NUMBER = re.compile(rf"\[UE {_N}\]")
UE_RESPONSE = re.compile(rf"(?:\[{_N}\. ?{_N}\] ?)?Found RAR with the intended RAPID {_N}")
UE_RELATIVE_TA = re.compile(rf"received TA command {_N}\b")
UE_ABSOLUTE_TA = re.compile(rf"RAR +{_N}\. ?{_N} RAPID {_N} absolute TA {_N}\b")
UE_SUCCESS = "RA procedure succeeded"
