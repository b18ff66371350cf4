"""UL-RTOA reports as epochs. Each gNB reports its own TRPs; the time stamp joins them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from oai_bridge.inputs.nrppa_sources import FoundPdu, from_ngap, looks_like_nrppa, pdu_batches
from oai_codec import CodecError
from oai_codec.nrppa import decode_pdu
from oai_codec.nrppa.model import NOT_HEARD, Native, OtherPdu, Report, Result, Rtoa, Unread
from oai_codec.rtoa import max_value, rtoa_to_ns
from oai_tracer import Epoch, ReadOptions
from oai_tracer.capture.transport import messages
from oai_tracer.epochs import FRAMES_PER_CYCLE, to_blocks
from oai_tracer.formats import Blocks, Format, fapi
from oai_tracer.source import Source
from oai_tracer.sparse import SparseEpochs, by_trp_id
from oai_tracer.versions import OAI_VERSIONS

_LAG_FRAMES = 256  # how late a gNB's report may come; well inside one turn of the frame counter
_MAX_OPEN = 512
_NO_NRPPA = "no NRPPa measurement with UL-RTOA (NGAP, SCTP port 38412)"
_NO_ESTIMATES = "--toa refined needs channel estimates, which only T recordings have"


@dataclass
class _Open:
    epoch: Epoch  # its RNTI is the measurement id less one, as in our own reports
    toas_ns: dict[int, float | None]


class NrppaReader:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source, self._losses = source, source.losses
        self._version = OAI_VERSIONS.get(options.oai_version or "")
        self._open: dict[tuple[int, int], list[_Open]] = {}  # by frame and slot, oldest first
        self.epochs = SparseEpochs(source.name, by_trp_id)

    def feed(self, batch: Iterable[FoundPdu]) -> Iterator[Epoch]:
        for found in batch:
            self._source.count_work(50)
            try:
                pdu = decode_pdu(found.data)
            except CodecError as error:
                cause = "NRPPa PDUs dropped because they are malformed"
                self._losses.add(cause, 1, f"{found.place}, {error}")
                continue
            if isinstance(pdu, Report):
                self._report(pdu, found.time_s)
            else:
                name = f"{pdu.procedure} {pdu.outcome}" if isinstance(pdu, OtherPdu) else "request"
                self._source.findings.count(f"NRPPa {name}")
                self._losses.add(f"NRPPa PDUs without measurements skipped ({name})")
            yield from self.epochs.drain()

    def close(self) -> Iterator[Epoch]:
        while self._open:
            self._finish_oldest(last=True)
        return self.epochs.drain(last=True)

    def _report(self, report: Report, time_s: float | None) -> None:
        findings = self._source.findings
        findings.count(f"NRPPa measurement {report.kind}")
        findings.details["grammar"] = report.grammar
        for item in report.items:
            for result in item.results:
                self._count_unused(result)
        found = [
            (item.trp_id, result, result.value)
            for item in report.items
            for result in item.results
            if isinstance(result.value, Rtoa | Native)
        ]
        stamps = [(result.frame, result.slot) for _, result, _ in found]
        if len({trp for trp, _, _ in found}) == len(found) and len(set(stamps)) > 1:
            self._losses.add("reports taken as one epoch although their TRPs' time stamps differ")
            stamps = stamps[:1] * len(found)
        parts: dict[tuple[int, int], list[dict[int, float | None]]] = {}
        for stamp, (trp, _, value) in zip(stamps, found, strict=True):
            rows = parts.setdefault(stamp, [{}])
            if trp in rows[-1]:
                rows.append({})
            rows[-1][trp] = self._toa_ns(value.k, value.value)
        for stamp, rows in parts.items():
            for toas_ns in rows:
                self._join(_Open(Epoch(*stamp, (report.lmf_id - 1) & 0xFFFF, (), time_s), toas_ns))

    def _count_unused(self, result: Result) -> None:
        value = result.value
        if isinstance(value, Rtoa) and value.paths:
            self._source.findings.count("additional paths", len(value.paths))
        elif isinstance(value, Unread):
            self._losses.add("results skipped because they are not UL-RTOA", 1, value.name)
        elif not isinstance(value, Rtoa | Native):
            self._losses.add("results skipped because they hold colours or bins, not times")

    def _toa_ns(self, k: int, value: int) -> float | None:
        if value == NOT_HEARD and k >= 0:
            return None
        if not 0 < value < max_value(k):  # which is also how OAI 2026 reports a failure
            self._losses.add("UL-RTOA values taken as not heard because they are out of range")
            return None
        if self._version:
            if k == 1 and value == self._version.failed_k1:
                return None
            return float(rtoa_to_ns(value, k, "oai"))
        for name, version in OAI_VERSIONS.items():
            if k == 1 and value == version.failed_k1:
                self._losses.add(
                    f"k1 = {value} is what OAI's {version.description} sends for a failed "
                    f"measurement; if that is the sender, give --oai-version {name}. Values kept"
                )
        return float(rtoa_to_ns(value, k))

    def _join(self, new: _Open) -> None:
        frame = new.epoch.frame
        while self._open and (
            len(self._open) > _MAX_OPEN
            or _LAG_FRAMES
            < (frame - next(iter(self._open))[0]) % FRAMES_PER_CYCLE
            < FRAMES_PER_CYCLE - _LAG_FRAMES
            or len(self._open.get((frame, new.epoch.slot), ())) > _MAX_OPEN
        ):
            self._finish_oldest()
        same_time = self._open.setdefault((frame, new.epoch.slot), [])
        for old in reversed(same_time):
            if old.epoch.rnti == new.epoch.rnti:
                if old.toas_ns.keys().isdisjoint(new.toas_ns):
                    old.toas_ns.update(new.toas_ns)
                    return
                break
        same_time.append(new)

    def _finish_oldest(self, last: bool = False) -> None:
        entries = self._open.pop(next(iter(self._open)))
        merged = {trp: toa for entry in entries for trp, toa in entry.toas_ns.items()}
        if len(entries) > 1 and len(merged) == sum(len(entry.toas_ns) for entry in entries):
            self._losses.add("epochs joined by time stamp although their measurement ids differ")
            entries = [replace(entries[0], toas_ns=merged)]
        for entry in entries:
            if last and self._losses.damage and len(entry.toas_ns) < len(self.epochs.keys):
                self._losses.unfinished += 1
            else:
                self.epochs.add(entry.epoch, entry.toas_ns)


def _nrppa_blocks(source: Source, options: ReadOptions) -> Blocks:
    if options.toa == "refined":
        return _NO_ESTIMATES
    reader = NrppaReader(source, options)
    for batch in pdu_batches(source):
        yield from to_blocks(reader.feed(batch))
    yield from to_blocks(reader.close())
    return f"it has {_NO_NRPPA}"


def _capture_blocks(source: Source, options: ReadOptions) -> Blocks:
    if options.toa == "refined":
        return _NO_ESTIMATES
    p7, nrppa = fapi.FapiReader(source, options), NrppaReader(source, options)
    for batch in messages(source):
        yield from to_blocks(p7.feed(batch))
        yield from to_blocks(nrppa.feed(from_ngap(batch, source)))
    yield from to_blocks(p7.close())
    yield from to_blocks(nrppa.close())
    if p7.count and nrppa.epochs.count:
        source.losses.add(
            "it has both FAPI and NRPPa epochs; choose with --format fapi or nrppa", 0
        )
    return f"it has {fapi.NO_FAPI} and {_NO_NRPPA}"


CAPTURE = replace(fapi.CAPTURE, blocks=_capture_blocks)
PDUS = Format("nrppa", "set of NRPPa PDUs", looks_like_nrppa, _nrppa_blocks, vague=True)
