"""Reports of any layout back into entries."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from oai_codec.layouts import LAYOUTS
from oai_codec.layouts.answers import ANSWER
from oai_codec.layouts.record import Directory, Entries, Layout, Results, Unread
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.fast.coder import Group, coder_for
from oai_codec.nrppa.fast.fields import report_fields
from oai_codec.nrppa.fast.shapes import ReportShape

_READABLE = *LAYOUTS, ANSWER
_NO_ENTRIES = Entries._make(np.empty((len(Entries._fields), 0), np.int64))


class ReportReader:
    """Reads a link's PDUs in their order, and holds what its layouts keep between them."""

    def __init__(self, wire: Wire, directory: Directory) -> None:
        self._wire, self._directory = wire, directory
        self._readers = {layout: layout.reader() for layout in _READABLE}

    def read(self, pdus: Sequence[bytes]) -> tuple[Entries, dict[int, str]]:
        """The entries, and the PDUs that gave none: place in the input -> cause."""
        decoded = coder_for(self._wire.ie_id).decode_columns(pdus)
        refused, found = decoded.refused, defaultdict(list)
        for group in decoded.groups:
            for layout, results in _results(self._wire, self._directory, group, refused):
                found[layout].append(results)
        parts = [part for layout, own in found.items() for part in self._readers[layout].read(own)]
        entries = Entries._make(map(np.concatenate, zip(_NO_ENTRIES, *parts, strict=True)))
        if refused:
            kept = ~np.isin(entries.pdu, list(refused))
            entries = Entries._make(column[kept] for column in entries)
        return entries, refused

    def take_unread(self) -> list[Unread]:
        """The streams that have come to need a key frame since the last call."""
        taken = [each for reader in self._readers.values() for each in reader.unread]
        for reader in self._readers.values():
            reader.unread.clear()
        return taken

    def expire(self, first_s: float, last_s: float) -> None:
        for reader in self._readers.values():
            reader.expire(first_s, last_s)


def read_reports(
    wire: Wire, pdus: Sequence[bytes], directory: Directory
) -> tuple[Entries, dict[int, str]]:
    """`ReportReader.read`, for PDUs that need no earlier ones."""
    return ReportReader(wire, directory).read(pdus)


def _results(
    wire: Wire, directory: Directory, group: Group, refused: dict[int, str]
) -> Iterator[tuple[Layout, Results]]:
    def refuse(cause: str) -> None:
        refused.update(dict.fromkeys(group.rows.tolist(), cause))

    if not isinstance(group.shape, ReportShape):
        refuse("a request is not a report")
        return
    head, results = report_fields(group.shape, group.columns)
    answers = head.transaction if group.shape.kind == "response" else np.full_like(group.rows, -1)
    ours = [(layout, r) for r in results for layout in _READABLE if layout.reads(r.shape)]
    if not ours:
        refuse("it holds neither UL-RTOA nor the extension (check the IE id)")
    for layout, result in ours:
        if result.numerology != wire.stamp_numerology:
            refuse(f"its time stamp has numerology {result.numerology}")
            return
        yield (
            layout,
            Results(
                wire=wire,
                directory=directory,
                refused=refused,
                pdu=group.rows,
                transaction=answers,
                report_id=head.transaction,
                measurement_id=head.lmf_id,
                trp_id=result.trp_id,
                stamp_slots=wire.stamp_slots(result.frame, result.slot),
                shape=result.shape,
                value=result.value,
            ),
        )
