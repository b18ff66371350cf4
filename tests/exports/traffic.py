"""Crowds of UEs for streams, and the LMF side's requests about them."""

import numpy as np

from oai_bridge.link.epochs import EpochKeys, Measured
from oai_bridge.link.messages import site_wire
from oai_codec.layouts.record import Unread
from oai_codec.layouts.requests import encode_key_frame_request, encode_requests
from oai_codec.rtoa import max_value, zero_value

GROUP_ID = 65536


def rough_crowd(rng, site, ues, periods, trouble=0.1):
    """Walking UEs with silent and saturated TRPs, outliers, timing steps and missed epochs."""
    shape, top = (periods, ues, len(site.trps)), max_value(site.k)
    noise = rng.normal(0, rng.choice([0.3, 4, 60], (ues, 1)), shape)
    steps = rng.integers(-900, 900, (periods, ues, 1)) * (rng.random((periods, ues, 1)) < trouble)
    walk = rng.uniform(0, 1500 >> site.k, shape[1:]) + (rng.normal(0, 2, shape) + steps).cumsum(0)
    rtoa = zero_value(site.k) + (walk + noise).astype(int).reshape(-1, shape[2])
    hit = rng.random(rtoa.shape) < trouble / min(shape[2], 4)
    rtoa[hit] = rng.choice([-1, -1, -1, 0, 1, top - 1, top, top // 2 + 700], hit.sum())
    period, ue = np.divmod(np.arange(len(rtoa)), ues)
    late = rng.integers(0, 5, len(ue)) * (rng.random(len(ue)) < trouble)
    times = 20_000 + 160 * period + rng.integers(0, 4, ues)[ue] + late
    key = EpochKeys.at(np.append(rng.permutation(65535)[1:ues], 65535)[ue], times)
    order = np.argsort(key)[rng.random(len(key)) >= trouble / 2]
    return Measured(key=key, source_s=np.zeros(len(key)), rtoa=rtoa)[order]


def crowd(rng, end, ues, periods):
    return rough_crowd(rng, end.site, ues, periods).at_trps(end.site.gnbs[end.gnb])


def periods_of(epochs):
    starts = np.flatnonzero(np.diff(epochs.time_slots // 160, prepend=-1))
    return [epochs[rows] for rows in np.split(np.arange(len(epochs)), starts[1:])]


def key_frame_request(end, unread):
    return encode_key_frame_request(
        site_wire(end.site), Unread(end.trp_ids, GROUP_ID, unread, 1), 7
    )


def later(epochs, slots):
    key = EpochKeys.at(epochs.rnti, epochs.time_slots + slots)
    return Measured(key=key, source_s=epochs.source_s, rtoa=epochs.rtoa)


def request_for(end, epochs, now):
    ((_, (pdu,)),) = encode_requests(
        site_wire(end.site),
        end.trp_ids,
        np.array([0]),
        transaction=np.array([77]),
        measurement_id=epochs.measurement_id,
        time_slots=epochs.time_slots,
        now_slots=np.full(len(epochs), now),
    )
    return pdu
