"""Reports of any layout back into entries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from oai_codec.layouts import LAYOUTS
from oai_codec.layouts.record import Directory, Entries, Results
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.fast.coder import Group, coder_for
from oai_codec.nrppa.fast.fields import report_fields
from oai_codec.nrppa.fast.shapes import ReportShape

_NO_ENTRIES = Entries._make(np.empty((len(Entries._fields), 0), np.int64))


def read_reports(
    wire: Wire, pdus: Sequence[bytes], directory: Directory
) -> tuple[Entries, dict[int, str]]:
    """The entries, and the PDUs that gave none: place in the input -> cause."""
    decoded = coder_for(wire.ie_id).decode_columns(pdus)
    refused = decoded.refused
    parts = [part for group in decoded.groups for part in _read(wire, directory, group, refused)]
    entries = Entries._make(map(np.concatenate, zip(_NO_ENTRIES, *parts, strict=True)))
    if refused:
        kept = ~np.isin(entries.pdu, list(refused))
        entries = Entries._make(column[kept] for column in entries)
    return entries, refused


def _read(
    wire: Wire, directory: Directory, group: Group, refused: dict[int, str]
) -> Iterator[Entries]:
    def refuse(cause: str) -> None:
        refused.update(dict.fromkeys(group.rows.tolist(), cause))

    if not isinstance(group.shape, ReportShape):
        refuse("a request is not a report")
        return
    head, results = report_fields(group.shape, group.columns)
    answers = head.transaction if group.shape.kind == "response" else np.full_like(group.rows, -1)
    ours = [(layout, r) for r in results for layout in LAYOUTS if layout.reads(r.shape)]
    if not ours:
        refuse("it holds neither UL-RTOA nor the extension (check the IE id)")
    for layout, result in ours:
        if result.numerology != wire.numerology:
            refuse(f"its time stamp has numerology {result.numerology}")
            return
        yield from layout.read(
            Results(
                wire=wire,
                directory=directory,
                refused=refused,
                pdu=group.rows,
                transaction=answers,
                measurement_id=head.lmf_id,
                trp_id=result.trp_id,
                stamp_slots=result.frame * wire.slots_per_frame + result.slot,
                shape=result.shape,
                value=result.value,
            )
        )
