"""The `Batch` and `ShortNumber` of the ASN.1: all TRPs of a gNB as one mixed-radix number."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oai_codec.arrays import Ints, Mask
from oai_codec.layouts.radix import mixed_radix, number_octets
from oai_codec.layouts.record import Entries, Form, Results
from oai_codec.layouts.windows import choose_windows
from oai_codec.layouts.wire import CODED, Digits, Encoded, Item, Rows, Wire, group_rows
from oai_codec.nrppa.extension import SHORT_NUMBER_BYTES
from oai_codec.nrppa.fast.fields import PackedFields
from oai_codec.nrppa.fast.shapes import BatchShape, PackedShape
from oai_codec.nrppa.model import MAX_BATCH, MAX_EXTENSION_BYTES, MAX_STEP_SLOTS

# Upper bounds on the octets of a Batch's parts, from asn1/oai-bridge-extension.asn
_HEAD_BYTES, _GAP_BYTES, _NATIVE_BYTES, _VALUE_BYTES = 18, 4, 4, 3
_GROUP_BYTES, _UE_BYTES = 8, 2


def encode_batches(wire: Wire, epochs: Rows, digits: Digits, batches: Ints) -> Encoded:
    """A message per row of `batches`, which lists one UE's epochs in time order.

    For groups, `batches` is (messages, UEs, epochs). A group, and then a batch, is halved until
    its extension fits MAX_EXTENSION_BYTES and its steps fit their field.
    """
    by_ue = batches if batches.ndim == 3 else batches[:, None]
    ues, batches = by_ue.shape[1], by_ue.reshape(len(by_ue), -1)
    size, trps = batches.shape[1], len(epochs.trp_ids)
    steps, period, gap = _timing(epochs.time_slots[by_ue])
    native = digits.reason[batches] != CODED
    lowest, radix = choose_windows(digits, batches, native)
    too_far = ((steps < 0) | (steps > MAX_STEP_SLOTS)).any(axis=1) | (size > MAX_BATCH)
    keys = np.column_stack([gap.sum(axis=1), native.sum(axis=1), radix, too_far])

    too_long = np.zeros(len(batches), np.bool_)
    for (gaps, natives, own_radix, split), rows in group_rows(keys):
        members, count = batches[rows], len(rows)
        number = (own_radix,) * trps if own_radix else digits.radices, size - natives
        extras = gaps * _GAP_BYTES + natives * (_NATIVE_BYTES + trps * _VALUE_BYTES)
        extras += _GROUP_BYTES + (ues - 1) * _UE_BYTES if ues > 1 else 0
        if split or _HEAD_BYTES + extras + number_octets(*number) > MAX_EXTENSION_BYTES:
            too_long[rows] = True
            continue

        system = mixed_radix(*number)
        coded = digits.values[members[~native[rows]]].reshape(count, -1) - lowest[rows, None]
        if own_radix and digits.holds == "colors":
            coded %= digits.radices[0]
        short = size == 1 and not natives and not own_radix and system.octets <= SHORT_NUMBER_BYTES
        batch = None if short else BatchShape(gaps, (trps,) * natives, bool(own_radix), ues - 1)
        shape = PackedShape(digits.holds, max(system.octets, int(short)), batch)
        gap_steps, native_epochs = _places(gap[rows]), _places(native[rows])
        sources = np.take_along_axis(members, native_epochs, axis=1)
        fields = PackedFields(
            codebook_id=np.full(count, digits.codebook_id),
            number=system.pack(coded),
            count=np.full(count, size),
            period=period[rows],
            gap_epoch=gap_steps + 1,
            gap_slots=np.take_along_axis(steps[rows], gap_steps, axis=1),
            native_epoch=native_epochs,
            native_reason=digits.reason[sources],
            native_k=np.full_like(sources, wire.k),
            native_values=epochs.native_values(sources),
            lowest=lowest[rows],
            radix=radix[rows],
            others=epochs.measurement_id[by_ue[rows, 1:, 0]],
        )
        item = Item(epochs.trp_ids[0], shape, fields.flat(shape))
        yield members.max(axis=1), epochs.encode(wire, members[:, 0], [item])

    if too_long.any():
        halves = np.array_split(by_ue[too_long], 2, axis=1 if ues > 1 else 2)
        for half in [np.concatenate(halves)] if halves[0].shape == halves[1].shape else halves:
            yield from encode_batches(wire, epochs, digits, half)


def _timing(times: Ints) -> tuple[Ints, Ints, Mask]:
    """Of times as (messages, UEs, epochs): the step to each epoch after the first, each message's
    period, and which steps need a Gap.
    """
    count, steps = len(times), np.diff(times, axis=2, prepend=0)
    steps[:, :, 0] = np.diff(times[:, :, 0], axis=1, prepend=0)
    own = np.sort(steps[:, :, 1:].reshape(count, -1))
    period = own[:, (own.shape[1] - 1) // 2] if own.size else np.zeros(count, np.int64)
    gap = steps != period[:, None, None] * (np.arange(times.shape[2]) > 0)
    return steps.reshape(count, -1)[:, 1:], period, gap.reshape(count, -1)[:, 1:]


def read_batches(results: Results) -> Iterator[Entries]:
    shape = results.shape
    assert isinstance(shape, PackedShape)
    widths = set(shape.batch.natives if shape.batch else ())
    if len(widths) > 1:
        results.refuse(slice(None), "no gNB of the site has these TRPs, whose number varies")
        return
    every = PackedFields.of(shape, results.value)
    keys = np.column_stack([results.trp_id, every.codebook_id, every.count, every.radix])
    for (first, _, size, _), rows in group_rows(keys):
        trp_ids = results.directory.trps_with(first)
        if trp_ids is None or widths - {len(trp_ids)}:
            results.refuse(rows, f"no gNB of the site has these TRPs, from TRP {first}")
            continue
        sound = _rising(every.gap_epoch[rows], 1, size) & _rising(every.native_epoch[rows], 0, size)
        sound &= (every.lowest[rows] >= 0) | (shape.holds == "bins")
        sound &= size % (1 + every.others.shape[1]) == 0
        results.refuse(rows[~sound], "a gap, native epoch, window or UE does not fit its batch")
        if sound.any():
            yield _unpack(results, shape, rows[sound], every[rows[sound]], trp_ids)


def _unpack(
    results: Results, shape: PackedShape, rows: Ints, fields: PackedFields, trp_ids: tuple[int, ...]
) -> Entries:
    """The messages at `rows` have one gNB, codebook, count and radix."""
    size, book, own_radix = (int(f[0]) for f in (fields.count, fields.codebook_id, fields.radix))
    each = np.arange(len(rows))[:, None]
    steps = np.repeat(fields.period[:, None], size, axis=1)
    ues = np.column_stack([results.measurement_id[rows], fields.others])
    per_ue = size // ues.shape[1]
    steps[:, ::per_ue] = 0
    steps[each, fields.gap_epoch] = fields.gap_slots
    steps[:, ::per_ue] = steps[:, ::per_ue].cumsum(axis=1)
    reason = np.full((len(rows), size), CODED)
    form = np.full((len(rows), size, len(trp_ids)), Form.UNKNOWN)
    value = np.zeros_like(form)
    if fields.native_epoch.size:
        natives = each, fields.native_epoch
        reason[natives], value[natives] = fields.native_reason, fields.native_values
        form[natives] = results.native_form(fields.native_k[..., None], fields.native_values)

    if alphabet := results.directory.alphabet(book, shape.holds, trp_ids):
        lowest = fields.lowest[:, None] if own_radix else alphabet[0]
        radices = (own_radix,) * len(trp_ids) if own_radix else alphabet[1]
        coded = size - fields.native_epoch.shape[1]
        system = mixed_radix(radices, coded)
        digits, fits = system.unpack(fields.number)
        fits &= shape.octets == max(system.octets, shape.batch is None)
        good = Form.COLOR if shape.holds == "colors" else Form.BIN
        form[reason == CODED] = np.where(fits, good, Form.INVALID).repeat(coded)[:, None]
        digits = (digits + lowest).reshape(-1, len(trp_ids))
        value[reason == CODED] = digits % alphabet[1] if good == Form.COLOR else digits
    return results.entries(
        rows=rows,
        after_slots=steps.reshape(-1, per_ue).cumsum(axis=1).reshape(len(rows), size, 1),
        measurement_id=ues.repeat(per_ue, axis=1)[..., None],
        trp_ids=trp_ids,
        form=form,
        value=value,
        codebook_id=book,
        reason=reason[..., None],
    )


def _places(marks: Mask) -> Ints:
    """The marked columns of each row; every row has equally many."""
    return np.nonzero(marks)[1].reshape(len(marks), -1)


def _rising(epochs: Ints, low: int, count: int) -> Mask:
    return np.asarray((np.diff(epochs, prepend=low - 1, append=count) > 0).all(axis=1))
