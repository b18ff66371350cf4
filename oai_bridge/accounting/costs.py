"""Bytes per epoch over all gNBs: by layout, by cause, and for what else could be sent."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from oai_bridge.accounting.link import Link
from oai_bridge.accounting.sender import Sender
from oai_bridge.outputs.packets import acknowledgement_bytes, ip_bytes
from oai_bridge.results.saving import Encoding, saving_by_cause
from oai_codec.layouts import LAYOUTS
from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.record import Layout
from oai_codec.layouts.standard import STANDARD
from oai_codec.ngap import wrap_ngap

Send = Callable[[Sender], list[bytes]]
Size = Callable[[bytes], float]

_RESTING_PLACES, _RESTING_VALUES = 16, 1 << 19
_RUN_EPOCHS = 256


def ngap_size(pdu: bytes) -> int:
    return _ngap_bytes(len(pdu))


def ip_size(pdu: bytes) -> int:
    return ip_bytes(ngap_size(pdu))


def first_message(link: Link, layout: Layout) -> bytes:
    """Of the first gNB, without a fallback."""
    return Sender(link, link.groups[0], link.batch_of(layout)).reports(layout)[0]


def layout_cost(link: Link, layout: Layout, size: Size = len) -> float:
    """With the fallbacks and native re-reports of the layouts that hold colours."""
    return _report_cost(link, layout, link.batch, size) + _flag_cost(link, layout, size)


def layout_costs(link: Link, size: Size = len) -> dict[str, float]:
    return {layout.name: layout_cost(link, layout, size) for layout in LAYOUTS}


def acknowledgement_cost(link: Link, layout: Layout) -> float:
    """The SCTP/IP bytes that come back, if the link carries nothing else."""
    period_ms = link.period_ms * link.batch_of(layout)
    return layout_cost(link, layout, lambda pdu: acknowledgement_bytes(ngap_size(pdu), period_ms))


def _report_cost(link: Link, layout: Layout, batch: int, size: Size = len) -> float:
    if layout.keeps_state:
        return _run_cost(link, layout, batch, size)
    epochs = batch if layout.batches else 1
    rate = link.fallback_rate * layout.needs_codebook
    return _spread_cost(link, epochs, rate, lambda sender, n: sender.reports(layout, n), size)


def _flag_cost(link: Link, layout: Layout, size: Size = len) -> float:
    if not (link.flag_rate and layout.needs_codebook):
        return 0.0
    epochs = link.batch_of(layout)
    return _spread_cost(link, epochs, link.flag_rate, Sender.re_report, size)


def _spread_cost(
    link: Link, epochs: int, rate: float, send: Callable[[Sender, int], list[bytes]], size: Size
) -> float:
    """Evenly spread, the fallbacks or flags in a batch are one of two neighbouring counts."""
    fewer, share = divmod(rate * epochs, 1)
    cost = _cost(link, epochs, lambda sender: send(sender, int(fewer)), size)
    if share:
        more = _cost(link, epochs, lambda sender: send(sender, int(fewer) + 1), size)
        cost += share * (more - cost)
    return cost


def _run_cost(link: Link, layout: Layout, batch: int, size: Size = len) -> float:
    """Over a run that begins with a key frame."""
    epochs = -(-_RUN_EPOCHS // batch) * batch
    return _cost(link, epochs, lambda sender: sender.in_batches(layout, batch), size)


def re_report_cost(link: Link, size: Size = len) -> float:
    """What one flagged epoch adds, if it is alone in its batch."""
    return _cost(link, 1, Sender.re_report, size)


def savings(link: Link) -> dict[str, float]:
    re_reports = _flag_cost(link, PACKED)
    end = Encoding(PACKED, link.batch)
    return saving_by_cause(
        lambda step: _report_cost(link, step.layout, step.batch), end, re_reports
    )


def best_standard_cost(link: Link) -> float:
    """The least that standard IEs need for the same wait and the same resolution."""
    return _cost(dataclasses.replace(link, k=link.coarsest_k), link.batch, Sender.standard_batch)


def other_costs(link: Link) -> dict[str, float]:
    """What a fair comparison has to show beside the layouts."""
    places = min(_RESTING_PLACES, max(_RESTING_VALUES // (link.batch * link.trps), 2))

    def at_rest(sender: Sender) -> list[bytes]:
        batches = np.repeat(link.draw_bins(places)[:, None], link.batch, axis=1)
        return [pdu for bins in batches for pdu in sender.packed_bins(bins)]

    coarse, batch = dataclasses.replace(link, k=link.coarsest_k), link.batch
    return {
        "standard_coarse": layout_cost(coarse, STANDARD),
        "standard_batched": _cost(link, batch, Sender.standard_batch),
        "standard_coarse_batched": best_standard_cost(link),
        "packed_native_full_window": _cost(link, batch, lambda s: s.packed_bins(own_window=False)),
        "packed_native_at_rest": _cost(link, batch, at_rest) / places,
        "cell_only": _cost(dataclasses.replace(link, gnbs=1), batch, Sender.cell_only),
    }


def _cost(link: Link, epochs: int, send: Send, size: Size = len) -> float:
    senders = (Sender(link, columns, epochs) for columns in link.groups)
    return sum(size(pdu) for sender in senders for pdu in send(sender)) / epochs


@lru_cache(maxsize=4096)
def _ngap_bytes(nrppa_bytes: int) -> int:
    return len(wrap_ngap(bytes(nrppa_bytes)))
