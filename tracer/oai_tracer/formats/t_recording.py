"""T recordings: the .raw files of OAI's `record` tool."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from oai_tracer.events import Event
from oai_tracer.formats import Blocks, Format
from oai_tracer.options import ReadOptions
from oai_tracer.source import Source
from oai_tracer.t.epoch_stream import EpochStream
from oai_tracer.t.records import DATABASE_CHUNK, HEADER, MAX_RECORD_BYTES, Records, TParser


def _matches(source: Source) -> bool:
    if len(source.head) < HEADER.size:
        return False
    length, _, _, number = HEADER.unpack_from(source.head)
    return bool(number == DATABASE_CHUNK and 0 < length < MAX_RECORD_BYTES)


def _blocks(source: Source, options: ReadOptions) -> Blocks:
    stream = EpochStream(options, source.losses, source.findings)
    for chunk in source.chunks():
        before = stream.work
        yield from stream.feed(chunk)
        source.count_work(stream.work - before)
        if stream.parser.damage:
            break
    yield from stream.close()
    return stream.assembler.why_empty()


def _records(source: Source) -> Iterator[Records]:
    parser = TParser()
    for chunk in source.chunks():
        before = parser.work
        batches = parser.feed(chunk)
        yield from batches
        source.count_work(parser.work - before + sum(map(len, batches)))
        if parser.damage:
            break
    parser.close()
    if parser.damage:
        source.losses.stop(parser.damage)


def _events(source: Source) -> Iterator[Iterable[Event]]:
    return (batch.events(source.losses) for batch in _records(source))


FORMAT = Format("raw", "T tracer recording", _matches, _blocks, _events)
