"""Codebooks and traffic that reach every branch of the exported code."""

import dataclasses
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oai_bridge.codebooks import codebook_site
from oai_bridge.gnb.side import GnbSide
from oai_bridge.link.epochs import EpochKeys, Measured
from oai_bridge.link.messages import site_wire
from oai_bridge.link.tables import GnbCode
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.sites import Site, load_site
from oai_codec.codebook import Codebook, load_codebook
from oai_codec.codebook.model import Support
from oai_codec.layouts import find_layout
from oai_codec.layouts.reading import ReportReader
from oai_codec.nrppa import Report, Result, TrpItem, decode_pdu, encode_pdu
from oai_codec.nrppa.extension import encode_extension
from oai_codec.rtoa import max_value, zero_value
from tests.bridge.links import coded_site

RELEASED = Path(__file__).parents[1] / "released"
GEOMETRIC = 3  # its place in books()
NAME = '*/ "]] --\n\\ ??/ %s </td><script>$x^$ é\x01' + "1"
ZONES = ["=cmd|' /C calc'!A0", NAME, "aisle;@1, 倉庫"]


def odd_book():
    """OAI's rounding at k3; wide, missing and single colours; interleaved gNBs; awkward names."""
    gnbs = [7, 0, 7, 4_000_000_000, *[0] * 9]
    trps = [
        {"id": 900 - 3 * i, "gnb": gnb, "position_m": [7 * i, i * i], "range_m": [-i, 900 + i]}
        for i, gnb in enumerate(gnbs)
    ]
    zones = [
        {"name": name, "polygon_m": [[30 * i, 0], [30 * i + 30, 0], [30 * i, 99]]}
        for i, name in enumerate(ZONES)
    ]
    site = Site.from_table(
        {
            "name": NAME,
            "trps": trps,
            "area": {"x_m": [0, 99], "y_m": [0, 99]},
            "quantizer": {"measurement": "range", "bins": 300, "k": 3, "rounding": "oai"},
            "service": {"zones": zones},
        }
    )
    rng = np.random.default_rng(1)
    tables = [rng.permutation(300) % size for size in (300, 256, 2, 1, *range(121, 130))]
    for table in tables:
        table[200] = -1
    bins = np.unique(rng.integers(0, 200, (100, len(gnbs))), axis=0)
    colors = np.column_stack([table[column] for table, column in zip(tables, bins.T, strict=True)])
    cells, order = rng.integers(0, site.cell_count, len(bins)), np.lexsort(colors.T[::-1])
    tie = {"made_for": site.digest, "digest": site.digest, "settings": site.to_table()}
    decoder = colors[order], cells[order], Support(bins, cells, 300)
    return site, Codebook(65535, site.trp_ids, tuple(tables), *decoder, tie, {}, 1e9, 1e11 + 0.5)


@cache
def books():
    site, paper = coded_site("three-trp")
    expired = dataclasses.replace(paper, id=paper.id ^ 1, valid_until=1.0)
    geometric = load_codebook(RELEASED / "v2/geometric.codebook")
    listed = coded_site(), (site, paper), odd_book()
    return [*listed, (codebook_site(geometric), geometric), (site, expired)]


@cache
def wide_site():
    """No codebook; the most TRPs, the finest bins, and slots that a time stamp cannot name."""
    trps = [{"id": i + 1, "position_m": [i % 8 * 30, i // 8 * 30], "gnb": 5} for i in range(64)]
    return Site.from_table(
        {
            "name": "wide",
            "numerology": 4,
            "trps": trps,
            "area": {"x_m": [0, 210], "y_m": [0, 210]},
            "quantizer": {"k": 0, "bin_ns": 0.5},
            "service": {"cell_size_m": 10},
        }
    )


def all_gnbs():
    return [(i, *pair, gnb) for i, pair in enumerate(books()) for gnb in pair[0].gnbs]


class End(NamedTuple):
    """A gNB of a site as its file has it. The drivers know it and its LMF by their places."""

    gnb_place: int
    lmf_place: int
    site: Site
    book: Codebook | None
    gnb: int

    @property
    def trp_ids(self):
        return self.site.gnb_trp_ids(self.gnb)

    def side(self, layout, **options):
        code = self.book and GnbCode.of(books()[self.lmf_place][0], self.book, self.gnb)
        wire = site_wire(self.site)
        return GnbSide(self.site, self.gnb, wire, code, layout=find_layout(layout), **options)

    def reader(self):
        catalog = Catalog.of(*books()[self.lmf_place]) if self.book else Catalog(self.site)
        return ReportReader(site_wire(self.site), catalog)


@cache
def ends():
    """Of a listed codebook, one of ranges, a geometric one, and of a site with none."""
    files = {0: "square-100", GEOMETRIC: RELEASED / "v2/geometric-site.toml"}
    coded = [
        End(place, index, load_site(files[index]) if index in files else site, book, gnb)
        for place, (index, site, book, gnb) in enumerate(all_gnbs())
        if (index, gnb) in [(0, 1), (2, 0), (2, 4_000_000_000), (GEOMETRIC, 2)]
    ]
    return [*coded, End(len(all_gnbs()), len(books()), wide_site(), None, 5)]


def random_epochs(rng, site, count, trouble, spread_tc=5000):
    """A share `trouble` of the epochs has a silent or saturated TRP, and as many come off beat."""
    shape, top = (count, len(site.trps)), max_value(site.k)
    rtoa = zero_value(site.k) + rng.integers(-100, spread_tc >> site.k, shape)
    hit = np.flatnonzero(rng.random(count) < trouble)
    rtoa[hit, rng.integers(0, shape[1], len(hit))] = rng.choice([-1, 0, 1, top - 1, top], len(hit))
    steps = np.where(rng.random(count) < trouble, rng.integers(1, 400, count), 160)
    far = rng.random(count) < trouble / 8
    steps[far] = rng.choice([0, 65535, 65536], far.sum())
    return Measured(key=EpochKeys.at(9, steps.cumsum()), source_s=np.zeros(count), rtoa=rtoa)


def send(site, book, gnb, epochs, layout):
    """The PDUs of a gNB that sends `epochs` as one batch."""
    code = GnbCode.of(site, book, gnb)
    side = GnbSide(
        site, gnb, site_wire(site), code, layout=find_layout(layout), batch=len(epochs), history=0
    )
    return side.report(epochs.at_trps(side.columns), time.time()).pdus


def extensions(pdu):
    """The TRP id and extension value of each item."""
    return [(i.trp_id, encode_extension(i.results[0].value)) for i in decode_pdu(pdu).items]


def report_of(trp_id, value):
    return encode_pdu(Report((TrpItem(trp_id, (Result(value, 0, 0),)),)))


def damaged(rng, data):
    data, at = bytearray(data), min(rng.geometric(0.12) - 1, len(data) - 1)
    match rng.integers(8):
        case 0:
            del data[rng.integers(len(data)) :]
        case 1:
            data.insert(at, rng.choice([0, 0x80, 0xFF]))
        case 2:
            del data[at]
        case 3:
            data[at] = rng.choice([0, 1, 0x7F, 0x80, 0xC1, 0xFF])
        case 4:
            data[rng.integers(len(data))] = rng.integers(256)
        case _:
            data[at] ^= 1 << rng.integers(8)
    return bytes(data)
