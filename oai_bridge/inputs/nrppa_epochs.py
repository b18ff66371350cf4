"""UL-RTOA reports as epochs. Each gNB reports its own TRPs, and `Fixes` joins them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from oai_bridge.inputs.nrppa_fixes import Fixes, Part
from oai_bridge.inputs.nrppa_senders import Senders
from oai_bridge.inputs.nrppa_sources import FoundPdu, NgapReader, looks_like_nrppa, pdu_batches
from oai_codec import CodecError
from oai_codec.nrppa import decode_pdu
from oai_codec.nrppa.model import NOT_HEARD, Native, OtherPdu, Report, Result, Rtoa, Unread
from oai_codec.rtoa import max_value, rtoa_to_ns
from oai_tracer import Epoch, ReadOptions
from oai_tracer.capture.repeats import Repeats
from oai_tracer.capture.transport import messages
from oai_tracer.epochs import MEASUREMENT, to_blocks
from oai_tracer.formats import Blocks, Format, fapi
from oai_tracer.source import Source
from oai_tracer.sparse import Station
from oai_tracer.versions import OAI_VERSIONS

_OWN_GNBS = "192.0.2."  # where the captures of replays have them; kept for documentation
_DRAIN_EVERY = 256
_NO_NRPPA = "no NRPPa measurement with UL-RTOA (NGAP, SCTP port 38412)"
_NO_ESTIMATES = "--toa refined needs channel estimates, which only T recordings have"


class NrppaReader:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source, self._losses = source, source.losses
        self._version = OAI_VERSIONS.get(options.oai_version or "")
        self._senders, self._repeats = Senders(options.gnb_ids), Repeats()
        self._ues: dict[int, str | None] = {}  # by measurement id
        self._fixes = Fixes(source)
        self.epochs = self._fixes.epochs

    def feed(self, batch: Iterable[FoundPdu]) -> Iterator[Epoch]:
        for count, found in enumerate(batch, 1):
            self._source.count_work(50)
            try:
                pdu = decode_pdu(found.data)
            except CodecError as error:
                cause = "NRPPa PDUs dropped because they are malformed"
                self._losses.add(cause, 1, f"{found.place}, {error}")
                continue
            if isinstance(pdu, Report):
                self._report(pdu, found)
            else:
                name = f"{pdu.procedure} {pdu.outcome}" if isinstance(pdu, OtherPdu) else "request"
                self._source.findings.count(f"NRPPa {name}")
                self._losses.add(f"NRPPa PDUs without measurements skipped ({name})")
            if count % _DRAIN_EVERY == 0:
                yield from self._fixes.drain()
        yield from self._fixes.drain()

    def close(self) -> Iterator[Epoch]:
        return self._fixes.drain(last=True)

    def _report(self, report: Report, pdu: FoundPdu) -> None:
        findings = self._source.findings
        findings.repeat_advice = None  # a gNB may answer two requests from one SRS occasion
        gnb = self._senders.name(pdu.association, pdu.time_s, pdu.gnb_id)
        if self._repeats.seen((gnb, pdu.data), pdu.time_s):
            self._losses.add("reports skipped because they repeat an earlier one", 1, pdu.place)
            return
        findings.count(f"NRPPa measurement {report.kind}")
        findings.details["grammar"] = report.grammar
        for item in report.items:
            for result in item.results:
                self._count_unused(result)
        found = [
            ((gnb, item.trp_id), result, result.value)
            for item in report.items
            for result in item.results
            if isinstance(result.value, Rtoa | Native)
        ]
        stamps = [(result.frame, result.slot) for _, result, _ in found]
        if len({trp for trp, _, _ in found}) == len(found) and len(set(stamps)) > 1:
            self._losses.add("reports taken as one epoch although their TRPs' time stamps differ")
            stamps = stamps[:1] * len(found)
        parts: dict[tuple[int, int], list[dict[Station, float | None]]] = {}
        for stamp, (trp, _, value) in zip(stamps, found, strict=True):
            rows = parts.setdefault(stamp, [{}])
            if trp in rows[-1]:
                rows.append({})
            rows[-1][trp] = self._toa_ns(value.k, value.value)
        ue = self._ue_name(report, pdu.association.address)
        for stamp, rows in parts.items():
            epoch = Epoch(*stamp, (report.lmf_id - 1) & 0xFFFF, (), pdu.time_s, ue=ue)
            for toas_ns in rows:
                self._fixes.add(Part(epoch, toas_ns, may_span=ue is not None))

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

    def _ue_name(self, report: Report, address: str) -> str | None:
        """A measurement id is not an RNTI, except that our own reports send the RNTI plus one."""
        if report.lmf_id not in self._ues:
            own = report.kind == "report" and report.ran_id == report.lmf_id
            own &= not address or address.startswith(_OWN_GNBS)
            self._ues[report.lmf_id] = None if own else f"{MEASUREMENT}{report.lmf_id}"
            self._source.findings.decisions["UEs"] = (
                "the RNTI is the measurement id less one, as in the reports of oai-bridge"
                if own
                else "NRPPa names no UE, so each measurement id counts as one"
            )
        return self._ues[report.lmf_id]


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
    ngap = NgapReader(source)
    for batch in messages(source):
        yield from to_blocks(p7.feed(batch))
        yield from to_blocks(nrppa.feed(ngap.feed(batch)))
    yield from to_blocks(p7.close())
    yield from to_blocks(nrppa.close())
    if p7.count and nrppa.epochs.count:
        source.losses.add(
            "it has both FAPI and NRPPa epochs; choose with --format fapi or nrppa", 0
        )
    return f"it has {fapi.NO_FAPI} and {_NO_NRPPA}"


CAPTURE = replace(fapi.CAPTURE, blocks=_capture_blocks)
PDUS = Format("nrppa", "set of NRPPa PDUs", looks_like_nrppa, _nrppa_blocks, vague=True)
