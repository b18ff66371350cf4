"""Python's PDUs and readings in the words of link_driver.c."""

from typing import NamedTuple

import numpy as np

from oai_bridge.link.messages import site_wire
from oai_codec.layouts.record import Form
from oai_codec.nrppa import Report, Result, TrpItem, decode_pdu, encode_pdu
from oai_codec.nrppa.extension import decode_extension, encode_extension


class Message(NamedTuple):
    """An oaib_message, with its time within the cycle of frames."""

    measurement_id: int
    transaction: int
    trp_id: int
    stamp_slots: int
    value: bytes

    @property
    def words(self):
        return [*self[:4], len(self.value), *self.value]

    def pdu(self, site, kind="report"):
        wire = site_wire(site)
        stamp = map(int, wire.stamp_fields(self.stamp_slots))
        result = Result(decode_extension(self.value), *stamp, wire.stamp_numerology)
        item, ue = TrpItem(self.trp_id, (result,)), self.measurement_id
        return encode_pdu(Report((item,), kind, "standard", self.transaction, ue, ue))


def messages_of(site, pdus):
    return [
        Message(
            report.lmf_id,
            report.transaction,
            item.trp_id,
            site_wire(site).stamp_slots(result.frame, result.slot),
            encode_extension(result.value),
        )
        for report in map(decode_pdu, pdus)
        for item in report.items
        for result in item.results
    ]


def sent_by_c(site, words):
    cycle = site_wire(site).cycle_slots
    return [
        Message(*map(int, words[at : at + 3]), int(words[at + 3]) % cycle, bytes.fromhex(value))
        for at, value in zip(range(0, len(words), 5), words[4::5], strict=True)
    ]


def epoch_words(epochs):
    return [len(epochs), *epochs.measurement_id, *epochs.time_slots, *epochs.rtoa.ravel()]


def read_by_c(site, words):
    """The result, and a row for each epoch and TRP."""
    rows = np.array(words[1:], np.int64).reshape(-1, 7)
    rows[:, 1] %= site_wire(site).cycle_slots
    return int(words[0]), rows.tolist()


def read_by_python(site, entries):
    times = (entries.stamp_slots - entries.before_slots) % site_wire(site).cycle_slots
    values = np.where(entries.form == Form.SILENT, -1, entries.value * (entries.form < Form.SILENT))
    facts = entries.trp_id, entries.form, values, entries.codebook_id, entries.reason
    rows = np.column_stack([entries.measurement_id, times, *facts])
    return rows[entries.form != Form.LOST].tolist()
