"""OAI's text: the output of the T tools `textlog` and `csv`, and console logs of gNB and UE."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial

from oai_tracer.epochs import to_blocks
from oai_tracer.events import CONSOLE_EVENT, LOG_PREFIX, RA_EVENT, RECORD_ADVICE, Event
from oai_tracer.formats import Blocks, Format
from oai_tracer.options import ReadOptions
from oai_tracer.prs import PRS_LINE, SHORT_PRS_LINE
from oai_tracer.source import CUT_LINE, Source
from oai_tracer.srs.assembler import Assembler
from oai_tracer.srs.log_lines import toas_in

_CLOCK = r"(\d\d):(\d\d):(\d\d\.\d+)"
_TEXTLOG_LINE = re.compile(rf"^{_CLOCK}(?: \[(\d{{1,12}})\])?: ([A-Z]\w{{1,99}})(?: (.*))?$", re.M)
_TEXTLOG_FIELD = re.compile(r"(\w{1,99}) (?:\{buffer size:(\d{1,9})(?: \[([^\]{]*)\])?\}|(\S+))")
_TOOL_STATUS = ("turning ", "connecting to ", "connection ", "connected")
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_LOG_MARK = re.compile(
    r"\[(?:(?:NR_)?(?:PHY|MAC|RRC)|HW|UTIL|GNB_APP|NGAP|F1AP|NFAPI_[PV]NF|RAPROC)\]"
    r"|received TA command|RAPID \d+ absolute TA|Generating RA-Msg2"
)
_BUILD = re.compile(r"Version: (Branch: \S.{0,150})")
_CSV_FIELDS = {
    *("gNB_ID", "eNB_ID", "CC_id", "rnti", "frame", "subframe", "slot", "antenna", "port"),
    *("harq_pid", "preamble", "energy", "delay", "log"),
}
_CSV_ROW = "row of an event that the file does not name"

Batches = Iterator[list[Event]]


def _blocks(events: Callable[[Source], Batches], source: Source, options: ReadOptions) -> Blocks:
    assembler = Assembler(options, source.losses, source.findings)
    for batch in events(source):
        yield from to_blocks(epoch for event in batch for epoch in assembler.feed(event))
    yield from to_blocks(assembler.close())
    if events is _csv_events:
        return f"the csv tool cannot print the buffers that hold times of arrival. {RECORD_ADVICE}"
    return assembler.why_empty()


def _parsed(source: Source, parse: Callable[[str], Event | None]) -> Batches:
    """Parse each line. A last line with no line end may have lost digits, so it is left out."""
    for lines, whole in source.lines():
        lines = list(map(_plain, lines))
        if not whole:
            line = lines[0].rstrip()
            if line and not (line.endswith("}") or _is_prs(line)):
                source.losses.stop(CUT_LINE)
                continue
        events = [event for line in lines if line and (event := parse(line))]
        for event in events:
            source.findings.count(event.name)
        yield events


def _plain(text: str) -> str:
    """Without colour codes, and without the no-break spaces of text pasted from a web page."""
    return (_COLOUR.sub("", text) if "\x1b" in text else text).replace("\xa0", " ")


def _textlog_events(source: Source) -> Batches:
    def parse(line: str) -> Event | None:
        match = _TEXTLOG_LINE.match(line.strip())
        fields = match and _textlog_fields(match[5], match[6] or "")
        if not match or fields is None:
            if line.strip() and not line.startswith(_TOOL_STATUS):
                source.losses.add("lines skipped because they are not whole events", 1, line[:40])
            return None
        time_s = int(match[4]) + float(match[3]) % 1 if match[4] else _clock_s(match)
        return Event(match[5], time_s, fields)

    return _parsed(source, parse)


def _textlog_fields(name: str, text: str) -> dict[str, object] | None:
    if name.startswith(LOG_PREFIX):
        return {"log": text.removeprefix("log ")}
    fields: dict[str, object] = {}
    at = 0
    while match := _TEXTLOG_FIELD.match(text, at):
        key, size, digits, value = match.groups()
        at = match.end() + 1
        if value == "{buffer":
            return None
        if digits is None:
            fields[key] = value and _integer(value)
            continue
        try:
            fields[key] = data = bytes.fromhex(digits)
        except ValueError:
            return None
        if len(data) != int(size):
            return None
    return fields


def _csv_header(source: Source) -> tuple[str, list[str]] | None:
    """The separator and fields, if the file starts as the csv tool starts it."""
    lines = (line for line in source.head_text().split("\n", 9) if line.strip())
    header, row, *_ = [*(line for line in lines if not line.startswith(_TOOL_STATUS)), "", ""]
    separator = match[0] if (match := re.search(r"\W", header.strip())) else ","
    names = [name.strip() for name in header.split(separator)]
    values = row.split(separator, len(names) - 1)
    # The time column has whatever name the user gave it.
    clocks = {name for name, v in zip(names, values, strict=False) if re.fullmatch(_CLOCK, v)}
    fields = set(names) - clocks
    if fields and fields <= _CSV_FIELDS and ("delay" not in fields or "preamble" in fields):
        return separator, names
    return None


def _csv_events(source: Source) -> Batches:
    while not (header := _csv_header(source)) and source.extend_head():
        pass
    if not header:
        raise source.error("its first line does not list fields of a T event; try --format table")
    separator, names = header
    source.findings.details["fields"] = ", ".join(names)

    def parse(line: str) -> Event | None:
        values = [value.strip() for value in line.split(separator, len(names) - 1)]
        if values == names or not any(values) or line.startswith(_TOOL_STATUS):
            return None
        if "log" in names:  # unquoted text, which may run over several lines
            return _console_event(source, line)
        numbers = {name: _integer(value) for name, value in zip(names, values, strict=False)}
        if len(values) < len(names) or sum(isinstance(v, str) for v in numbers.values()) > 1:
            source.losses.add("rows skipped because they do not fit the header", 1, line[:40])
            return None
        clock = re.search(_CLOCK, line)
        event = Event(
            RA_EVENT if "delay" in names else _CSV_ROW, clock and _clock_s(clock), numbers
        )
        source.findings.see_srs(event)
        return event

    return _parsed(source, parse)


def _console_event(source: Source, line: str) -> Event:
    if "Version: " in line and (build := _BUILD.search(line)):
        source.findings.details["build"] = build[1].strip()
    return Event(CONSOLE_EVENT, None, {"log": line})


def _console_events(source: Source) -> Batches:
    return _parsed(source, partial(_console_event, source))


def _is_log(source: Source) -> bool:
    text = source.head_text()
    return bool(_LOG_MARK.search(text) or _is_prs(text) or next(toas_in(text), None))


def _is_prs(text: str) -> bool:
    return bool(PRS_LINE.search(text) or SHORT_PRS_LINE.search(text))


def _clock_s(match: re.Match[str]) -> float:
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])


def _integer(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d{1,20}", text) else text


TEXTLOG = Format(
    "textlog",
    "output of the T tool textlog",
    lambda source: _TEXTLOG_LINE.search(_plain(source.head_text())),
    partial(_blocks, _textlog_events),
    _textlog_events,
)
CSV = Format(
    "t-csv", "output of the T tool csv", _csv_header, partial(_blocks, _csv_events), _csv_events
)
LOG = Format("log", "OAI console log", _is_log, partial(_blocks, _console_events), _console_events)
