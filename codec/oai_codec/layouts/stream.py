"""Layout `stream`: each UE's native bins, predicted from its past and entropy coded.

A stream is the messages of one gNB under one measurement id: a UE's own, or GROUP_ID for all.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.layouts.record import Entries, Form, Layout, Reader, Results, Sender, Unread
from oai_codec.layouts.stream_code import SILENT, TOO_EARLY, TOO_LATE, VALUE_LIMIT
from oai_codec.layouts.stream_state import ENGINE, GROUP_ID, LIFETIME_S, StreamState
from oai_codec.layouts.wire import CODED, Digits, Encoded, Item, Rows, Wire, group_rows
from oai_codec.nrppa.fast.fields import PayloadFields, from_octets, to_octets
from oai_codec.nrppa.fast.shapes import PayloadShape
from oai_codec.rtoa import max_value

_ALTERNATIVES = "streamNext", "streamKey"


class StreamSender(Sender):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._streams: OrderedDict[int, StreamState] = OrderedDict()  # the last used at the end

    def encode(
        self, wire: Wire, epochs: Rows, bins: Digits, batches: Sequence[Ints], groups: Ints | None
    ) -> Encoded:
        rows = np.concatenate([members.ravel() for members in batches])
        last = np.concatenate([members[:, -1].repeat(members.shape[1]) for members in batches])
        ue = stream = epochs.measurement_id[rows]
        if groups is None:
            order = np.lexsort((rows, ue))
        else:
            _, group = np.unique(groups[last], return_inverse=True)
            ends = np.zeros(len(rows), np.int64)
            np.maximum.at(ends, group, last)
            last, stream = ends[group], np.full_like(ue, GROUP_ID)
            order = np.lexsort((ue, epochs.time_slots[rows], last))
        rows, last, stream = rows[order], last[order], stream[order]
        rtoa, now = epochs.rtoa[rows], epochs.time_slots[last]
        table = np.column_stack([ue[order], now - epochs.time_slots[rows], bins.values[rows]])
        for mark, value in (rtoa < 0, SILENT), (rtoa == 0, TOO_EARLY):
            table[:, 2:][mark] = value
        table[:, 2:][rtoa == max_value(wire.k)] = TOO_LATE

        ENGINE.expect(rtoa.size)
        heads, parts, offset = [], [], 0
        for start, stop in _runs(stream):
            stream_id = int(stream[start])
            state = self._streams.pop(stream_id, None)
            self._streams[stream_id] = state = state or StreamState(wire, rtoa.shape[1], stream_id)
            stops = np.flatnonzero(np.diff(last[start:stop], append=-1)) + 1
            sent = state.encode(table[start:stop], np.column_stack([now[start + stops - 1], stops]))
            at = start + stops[sent.due] - 1
            sizes = sent.end - sent.start
            heads.append(
                [last[at], stream[at], sent.transaction, sent.key, offset + sent.start, sizes]
            )
            parts.append(sent.data)
            offset += len(sent.data)
        yield _wrap(wire, epochs, bins, np.concatenate(heads, axis=1), np.concatenate(parts))

    def send_key_frame(self, measurement_id: int, unread: int) -> None:
        if measurement_id in self._streams:
            self._streams[measurement_id].send_key_frame(unread)

    def expire(self, now_slots: int) -> None:
        while self._streams and next(iter(self._streams.values())).is_expired(now_slots):
            self._streams.popitem(last=False)


def _wrap(
    wire: Wire, epochs: Rows, bins: Digits, heads: Ints, data: np.ndarray
) -> tuple[Ints, list[bytes]]:
    """The PDUs stay in their order, since several may share a row."""
    rows, stream, transaction, key, start, size = heads
    messages = Rows(
        trp_ids=epochs.trp_ids,
        transaction=transaction,
        measurement_id=stream,
        time_slots=epochs.time_slots[rows],
        rtoa=np.empty((len(rows), 0), np.int64),
    )
    pdus = np.empty(len(rows), object)
    for (kind,), own in group_rows((2 * size + key)[:, None]):
        shape = PayloadShape(_ALTERNATIVES[kind % 2], kind // 2)
        content = from_octets(data[start[own, None] + np.arange(shape.octets)])
        item = Item(epochs.trp_ids[0], shape, PayloadFields(bins.codebook_id, content))
        pdus[own] = np.fromiter(messages.encode(wire, own, [item]), object, len(own))
    return rows, pdus.tolist()


class StreamReader(Reader):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._streams: dict[tuple[int, int], StreamState] = {}  # by first TRP and measurement id
        self._used_s: OrderedDict[tuple[int, int], float] = OrderedDict()  # the latest at the end
        self._just_used: set[tuple[int, int]] = set()

    def read(self, results: Sequence[Results]) -> Iterator[Entries]:
        heads, parts, offset = [], [], 0
        for each in results:
            assert isinstance(each.shape, PayloadShape)
            book, content = each.value
            size, key = each.shape.octets, _ALTERNATIVES.index(each.shape.alternative)
            start = offset + size * np.arange(len(book))
            own = each.stamp_slots, each.report_id, np.full_like(book, key), start, start + size
            heads.append([each.trp_id, each.measurement_id, each.pdu, book, *own])
            parts.append(to_octets(content, size).ravel())
            offset += size * len(book)
        table, data = np.concatenate(heads, axis=1).T, np.concatenate(parts)
        table = table[np.argsort(table[:, 2], kind="stable")]
        ENGINE.expect(2 * len(data))  # about as many values
        for (first, stream_id), rows in group_rows(table[:, :2]):
            if trp_ids := results[0].directory.trps_with(first):
                yield from self._read_stream(results[0], trp_ids, stream_id, table[rows], data)
            else:
                cause = f"no gNB of the site has these TRPs, from TRP {first}"
                results[0].refused.update(dict.fromkeys(table[rows, 2].tolist(), cause))

    def _read_stream(
        self, link: Results, trp_ids: tuple[int, ...], stream_id: int, table: Ints, data: np.ndarray
    ) -> Iterator[Entries]:
        name, (pdu, book, stamp, transaction) = (trp_ids[0], stream_id), table[:, 2:6].T
        if name not in self._streams:
            self._streams[name] = StreamState(link.wire, len(trp_ids), stream_id)
        self._just_used.add(name)
        counts, epochs = self._streams[name].decode(data, np.ascontiguousarray(table[:, 4:]))

        known = [b for b in np.unique(book).tolist() if link.directory.alphabet(b, "bins", trp_ids)]
        of, values = np.arange(len(table)).repeat(counts), epochs[:, 2:]
        form = np.where(np.isin(book, known), Form.BIN, Form.UNKNOWN)[of, None]
        absent = np.where(values == SILENT, Form.SILENT, Form.INVALID)
        yield Entries.of(
            pdu=pdu[of, None],
            transaction=-1,
            measurement_id=epochs[:, :1],
            stamp_slots=stamp[of, None],
            before_slots=epochs[:, 1:2],
            trp_id=trp_ids,
            form=np.where(values < VALUE_LIMIT, form, absent),
            value=np.where(values < VALUE_LIMIT, values, 0),
            codebook_id=book[of, None],
            reason=CODED,
        )
        if not len(lost := np.flatnonzero(counts == 0)):
            return
        at = lost[-1]
        self.unread.append(Unread(trp_ids, stream_id, int(transaction[at]), len(lost)))
        if stream_id != GROUP_ID:  # the time stamp shows that the UE had an epoch then
            yield Entries.of(
                pdu=pdu[lost, None],
                transaction=-1,
                measurement_id=stream_id,
                stamp_slots=stamp[lost, None],
                before_slots=0,
                trp_id=trp_ids,
                form=Form.LOST,
                value=np.zeros((len(lost), len(trp_ids)), np.int64),
                codebook_id=book[lost, None],
                reason=CODED,
            )

    def expire(self, first_s: float, last_s: float) -> None:
        while self._just_used:
            self._used_s[name := self._just_used.pop()] = last_s
            self._used_s.move_to_end(name)
        while self._used_s and first_s - next(iter(self._used_s.values())) > 2 * LIFETIME_S:
            del self._streams[self._used_s.popitem(last=False)[0]]


def _runs(values: Ints) -> Iterator[tuple[int, int]]:
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
    return pairwise(edges)


STREAM: Layout = Layout(
    name="stream",
    about="predicts each UE's native bins from its past, loses nothing and needs no codebook",
    risk="a lost message costs the epochs up to the next key frame, but never gives a wrong cell",
    needs="bins",
    batches=True,
    encode=lambda wire, epochs, bins, rows: STREAM.sender().encode(
        wire, epochs, bins, [rows], None
    ),
    reads=lambda shape: isinstance(shape, PayloadShape) and shape.alternative in _ALTERNATIVES,
    read=lambda results: STREAM.reader().read([results]),
    sender_type=StreamSender,
    reader_type=StreamReader,
)
