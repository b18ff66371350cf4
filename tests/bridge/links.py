"""Small rigs of gNB sides and an LMF side, with the PDUs in the test's hands."""

import time
from functools import cache

import numpy as np

from oai_bridge.codebooks import codebook_site, site_codebook
from oai_bridge.gnb.side import GnbSide
from oai_bridge.link.epochs import EpochKeys, Measured
from oai_bridge.link.messages import site_wire
from oai_bridge.link.tables import GnbCode
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Cause, Decisions, Status
from oai_bridge.lmf.side import LmfSide
from oai_bridge.sites import M_PER_NS, load_site
from oai_codec.layouts import LAYOUTS, find_layout

LAYOUT_NAMES = [layout.name for layout in LAYOUTS]


@cache
def coded_site(name="square-100", gnbs=None, cell_size_m=None):
    site = load_site(name)
    book = site_codebook(site.with_cell_size(cell_size_m) if cell_size_m else site, "paper")
    site = codebook_site(book)
    if gnbs:
        trps = [{**trp, "gnb": g} for trp, g in zip(site.to_table()["trps"], gnbs, strict=True)]
        site = site.with_settings(trps=trps)
    return site, book


def flight_ns(site, count, seed=0, common_ns=3000):
    rng = np.random.default_rng(seed)
    positions = rng.uniform(site.area_m[:2], site.area_m[2:], (count, 2))
    return site.distances_m(positions) / M_PER_NS + rng.uniform(-common_ns, common_ns, (count, 1))


def measured(site, toa_ns, times=None, rnti=0x1234):
    count = len(toa_ns)
    times = np.arange(count) * 160 + 8 if times is None else np.array(times)
    key = EpochKeys.at(np.zeros(count, int) + rnti, times)
    return Measured(key=key, source_s=np.full(count, np.nan), rtoa=site.to_rtoa(toa_ns))


def crowd(site, ues, periods, seed=0, silent=0.0, stagger=0):
    """UEs that walk, each `stagger` slots after the one before."""
    rng = np.random.default_rng(seed)
    low, high = np.reshape(site.area_m, (2, 2))
    walks = rng.uniform(low, high, (ues, 2)) + rng.normal(0, 0.3, (periods, ues, 2)).cumsum(0)
    toa = site.distances_m(np.clip(walks, low, high).reshape(-1, 2)) / M_PER_NS
    toa += np.tile(rng.uniform(-100, 100, ues), periods)[:, None] + rng.uniform(-2, 2, toa.shape)
    toa[rng.random(toa.shape) < silent] = np.nan
    period, ue = np.divmod(np.arange(len(toa)), ues)
    return measured(site, toa, 160 * period + stagger * ue, 1000 + 37 * ue)


class Link:
    def __init__(
        self, site, book, gnb_books=None, grammar="standard", lmf=None, layout=None, **gnb_options
    ):
        self.catalog, self.wire = Catalog.of(site, book), site_wire(site, grammar)
        self.lmf = LmfSide(self.catalog, self.wire, **(lmf or {}))
        self.gnbs, self.asked = {}, dict.fromkeys(self.catalog.site.gnbs, 0)
        for gnb in self.catalog.site.gnbs:
            own = (gnb_books or {}).get(gnb, book)
            code = own and GnbCode.of(site, own, gnb)
            self.gnbs[gnb] = GnbSide(
                site, gnb, self.wire, code, layout=find_layout(layout), **gnb_options
            )

    def reports(self, epochs):
        return {
            g: s.report(epochs.at_trps(s.columns), time.time(), flush=True)
            for g, s in self.gnbs.items()
        }

    def deliver(self, messages, now_s=None):
        """By default a message arrives when it is sent, by a clock that started with the radio."""
        sent_s = 0.0 if messages.time_slots is None else messages.time_slots / self.wire.slots_per_s
        self.lmf.receive(messages.pdus, sent_s if now_s is None else now_s)

    def settle(self, now_s=0.0, give_up=True):
        decided = []
        while True:
            decisions, requests = self.lmf.decide(now_s, time.time(), give_up=give_up)
            decided.append(decisions)
            if not requests:
                joined = Decisions.join(decided)
                return joined[np.argsort(joined.key)]
            for gnb, asked in requests.items():
                self.asked[gnb] += len(asked)
                self.deliver(self.gnbs[gnb].answer(asked), now_s)

    def run(self, epochs):
        for reports in self.reports(epochs).values():
            self.deliver(reports)
        return self.settle()


def verdicts(decisions):
    causes = [Cause(c).name if c >= 0 else None for c in decisions.cause]
    return list(zip([Status(s).name for s in decisions.status], causes, strict=True))
