"""FAPI and nFAPI P7 messages: UDP datagrams in a capture, or hexadecimal text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from oai_tracer.capture.files import is_capture
from oai_tracer.capture.transport import UDP, Message, messages
from oai_tracer.epochs import Epoch, to_blocks
from oai_tracer.events import RA_EVENT, Event
from oai_tracer.fapi.framing import headers_of
from oai_tracer.fapi.receiver import FapiEpochs, Receiver
from oai_tracer.formats import Blocks, Format
from oai_tracer.hexdump import head_messages, source_messages
from oai_tracer.options import ReadOptions
from oai_tracer.source import Source

_P7_PORTS = {50010, 50011}  # of OAI's sample configurations; any other port is read too
NO_FAPI = "no SRS.indication or SRS ToA message (UDP port 50011 of a PNF/VNF split)"


class FapiReader:
    """Epochs from a stream of transport messages, of which it takes the P7 ones."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.count = 0
        self._source = source
        self._senders: set[str] = set()
        self._receiver = Receiver(source.losses, source.findings)
        self._epochs = FapiEpochs(options, source.losses, source.findings)

    def indications(self, batch: Iterable[Message]) -> Iterator[tuple[Any, float | None]]:
        for message in (message for message in batch if message.protocol == UDP):
            place = f"{'packet' if message.flow else 'line'} {message.packet}"
            surely_p7 = not message.flow or not _P7_PORTS.isdisjoint(message.ports)
            found = self._receiver.feed(
                message.data, message.flow, place, surely_p7, message.time_s
            )
            if found:
                self._senders.add(message.sender)
                self._source.count_work(20 * (1 + found.count))
                yield found, message.time_s

    def feed(self, batch: Iterable[Message]) -> Iterator[Epoch]:
        for indication, time_s in self.indications(batch):
            self.count += indication.name != "RACH.indication"
            yield from self._epochs.feed(indication, time_s)

    def close(self) -> Iterator[Epoch]:
        self._receiver.close()
        if len(self._senders) > 1:
            self._source.losses.add(
                f"indications come from {', '.join(sorted(self._senders)[:8])}, and were read as "
                "one gNB's; split the capture by ip.src and give the parts to replay --join",
                0,
            )
        return self._epochs.close()


def _batches(source: Source) -> Iterator[Iterable[Message]]:
    if is_capture(source.head):
        return messages(source)
    lines = source_messages(source)
    return iter([(Message(UDP, (0, 0), 0, None, None, number, data) for number, data in lines)])


def _blocks(source: Source, options: ReadOptions) -> Blocks:
    if options.toa == "refined":
        return "--toa refined needs channel estimates, which only T recordings have"
    reader = FapiReader(source, options)
    for batch in _batches(source):
        yield from to_blocks(reader.feed(batch))
    yield from to_blocks(reader.close())
    return f"it has {NO_FAPI}"


def rach_events(source: Source) -> Iterator[Iterable[Event]]:
    """Each preamble of a RACH.indication, as the T event that says the same."""
    from oai_tracer.fapi.layers import RachIndication

    reader = FapiReader(source, ReadOptions())
    for batch in _batches(source):
        yield (
            Event(
                RA_EVENT,
                time_s,
                {"frame": rach.sfn, "slot": rach.slot, "preamble": p.preamble_index, "delay": p.ta},
            )
            for rach, time_s in reader.indications(batch)
            if isinstance(rach, RachIndication)
            for pdu in rach.pdus
            for p in pdu.preambles
        )
    reader.close()


CAPTURE = Format("pcap", "packet capture", lambda s: is_capture(s.head), _blocks, rach_events)
TEXT = Format(
    "fapi",
    "set of FAPI messages",
    lambda source: any(map(headers_of, head_messages(source))),
    _blocks,
    rach_events,
    vague=True,
)
