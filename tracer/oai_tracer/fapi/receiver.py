"""From P7 datagrams to the indications in them, and from those to epochs. No I/O."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

from oai_tracer.capture.reassembly import Piece, Reassembler
from oai_tracer.capture.repeats import Repeats
from oai_tracer.epochs import FRAMES_PER_CYCLE, MAX_ANTENNAS, MAX_SLOT, Epoch
from oai_tracer.fapi import framing
from oai_tracer.findings import Findings
from oai_tracer.losses import Losses
from oai_tracer.options import ReadOptions
from oai_tracer.units import ta_step_ns
from oai_tracer.versions import BRANCHES, NOT_HEARD_NS, OAI_VERSIONS

_TIMING_IDS = (framing.SRS_INDICATION, framing.RACH_INDICATION, framing.SRS_TOA_INDICATION)
_ON_TIME_TA, _NO_TA = 31, 0xFFFF
_SEGMENT_AGE = 250  # in messages; the sequence number comes round after 256
_MAX_SLOT_EPOCHS = 1024


class Receiver:
    """Checks and reassembles datagrams; those that are not P7 are ignored."""

    def __init__(self, losses: Losses, findings: Findings) -> None:
        self._losses, self._findings = losses, findings
        self._segments = Reassembler("nFAPI segments", _SEGMENT_AGE, losses)
        self._repeats = Repeats()
        self._count = 0

    def feed(
        self, data: bytes, flow: Hashable, place: str, surely_p7: bool, time_s: float | None = None
    ) -> Any | None:
        """The timing indication that `data` completes, as a scapy layer."""
        headers = framing.headers_of(data)
        if not headers:
            if surely_p7 and {data[2:4], data[3:1:-1]} & {i.to_bytes(2) for i in _TIMING_IDS}:
                self._losses.add("FAPI messages dropped because their length is wrong", 1, place)
            return None
        self._count += 1
        self._findings.count(framing.MESSAGE_NAMES[headers[0].message_id])
        if headers[0].message_id not in _TIMING_IDS:
            return None
        self._findings.repeat_advice = None
        if self._repeats.seen(data, time_s):
            cause = "datagrams skipped because they repeat an earlier one, as with tcpdump -i any"
            self._losses.add(cause, 1, place)
            return None
        from oai_tracer.fapi.layers import dissect_body

        headers = [header for header in headers if header.checksum_ok is not False]
        if not headers:
            self._losses.add("nFAPI messages dropped because their checksum is wrong", 1, place)
            return None
        for header in headers:
            body = data[header.framing.header_bytes :]
            message = header.segment_word < 0x100 and dissect_body(
                header.message_id, body, header.order
            )
            if message:
                return self._accept(message, header, place)
        header = headers[0]
        sequence, piece = _segment(header.segment_word, data[header.framing.header_bytes :])
        whole = self._segments.add((flow, data[:4], sequence), piece, self._count)
        if whole is None:
            return None
        return self._accept(dissect_body(header.message_id, whole, header.order), header, place)

    def close(self) -> None:
        self._segments.close()

    def _accept(self, message: Any, header: framing.Header, place: str) -> Any | None:
        if not message or message.sfn >= FRAMES_PER_CYCLE or message.slot > MAX_SLOT:
            self._losses.add("FAPI messages dropped because they are malformed", 1, place)
            return None
        order = "big" if header.order == ">" else "little"
        self._findings.details["framing"] = f"{header.framing.name}, {order} endian"
        self._findings.narrow(header.framing.versions)
        return message


def _segment(word: int, body: bytes) -> tuple[int, Piece]:
    if word < 0x100:  # up to v2.3.0 the sender packs all three fields into the low byte
        more, number, sequence = word >> 7, word >> 4 & 7, word & 0xF
    else:
        more, number, sequence = word >> 15, word >> 8 & 0x7F, word & 0xFF
    return sequence, Piece(number, number + 1, body, number == 0, not more)


class FapiEpochs:
    """Holds a slot's epochs until the next, as a 0x0300 message replaces SRS.indication's value."""

    def __init__(self, options: ReadOptions, losses: Losses, findings: Findings) -> None:
        self._options, self._losses, self._findings = options, losses, findings
        self._version = OAI_VERSIONS.get(options.oai_version or "")
        self._slot: list[tuple[Epoch, Any | None]] = []  # with its PDU if it has antenna 0 only

    def feed(self, message: Any, time_s: float | None) -> Iterator[Epoch]:
        from oai_tracer.fapi import layers

        if isinstance(message, layers.RachIndication):
            return
        when = message.sfn, message.slot
        held = [(epoch.frame, epoch.slot) for epoch, _ in self._slot[:1]]
        if held != [when] or len(self._slot) > _MAX_SLOT_EPOCHS:
            yield from self.close()
        for pdu in [message] if isinstance(message, layers.FlatToaIndication) else message.pdus:
            if isinstance(pdu, layers.SrsPdu):
                values = pdu.antenna_toas_ns()[:MAX_ANTENNAS]
                toas = tuple(map(self._toa_ns, values))
                if values:
                    self._findings.narrow(BRANCHES)
            else:
                toas = tuple(
                    None if value == NOT_HEARD_NS else float(value) for value in pdu.toa_ns
                )
                self._findings.narrow(["2026"])
            if toas or isinstance(pdu, layers.SrsPdu):
                self._slot.append((Epoch(*when, pdu.rnti, toas, time_s), None if toas else pdu))

    def close(self) -> Iterator[Epoch]:
        held, self._slot = self._slot, []
        full = {epoch.rnti for epoch, pdu in held if pdu is None}
        for epoch, pdu in held:
            if pdu is None:
                yield epoch
            elif epoch.rnti not in full:
                yield replace(epoch, toa_ns=(self._first_antenna_ns(pdu),))

    def _toa_ns(self, value: int) -> float | None:
        if value == -1 and not self._version:
            self._findings.decisions["-1 ns"] = "not heard, as before 2026 (--oai-version)"
        failed = self._version.failed_toa_ns if self._version else -1
        return None if value in (NOT_HEARD_NS, failed) else float(value)

    def _first_antenna_ns(self, pdu: Any) -> float | None:
        ta, nsec = pdu.timing_advance_offset, pdu.timing_advance_offset_nsec
        steps = ta - _ON_TIME_TA
        if self._version:
            trusted = self._version.fapi_nsec_valid
        else:  # the faulty versions send about half a nanosecond per step, which shows
            trusted = not (steps and abs(nsec - steps * 16667 / 32768) < 1)
        if trusted:
            return self._toa_ns(nsec)
        if ta == _NO_TA:
            return None
        self._findings.narrow(["2025"])
        step_ns = ta_step_ns(self._options.spacing_hz)
        self._losses.add(
            "this OAI's timing_advance_offset_nsec is wrong. Epochs taken from the timing "
            f"advance instead, in steps of {step_ns:.1f} ns (set by --numerology)"
        )
        return float(steps * step_ns)
