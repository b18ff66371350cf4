"""Streams, groups and requests as they were first released. Never regenerate v2/stream.json."""

import json
from pathlib import Path

import numpy as np
import pytest

from oai_bridge import load_site
from oai_bridge.codebooks import open_codebook
from oai_bridge.link.epochs import EpochKeys, Measured
from oai_bridge.link.messages import Messages
from oai_bridge.locate.locator import native_cells
from oai_codec import nrppa
from tests.bridge.links import Link
from tests.codec.plain_stream import PlainStream
from tests.released.test_v1 import V1

STORED = json.loads((Path(__file__).with_name("v2") / "stream.json").read_text())
EPOCHS = Measured(
    key=np.array([EpochKeys.reported(e["id"], e["slots"]) for e in STORED["epochs"]]),
    source_s=np.zeros(len(STORED["epochs"])),
    rtoa=np.array([[-1 if v is None else v for v in e["rtoa"]] for e in STORED["epochs"]]),
)


def link_of(**options):
    return Link(*open_codebook(V1 / "site.codebook", load_site(V1 / "site.toml")), **options)


@pytest.mark.parametrize("form", STORED["reports"], ids=lambda f: f"{f['layout']} {f['batch']}")
def test_reports_are_written_as_they_were_and_give_their_cells(form):
    link = link_of(**{key: value for key, value in form.items() if key != "pdus"})
    for gnb, reports in link.reports(EPOCHS).items():
        assert [pdu.hex() for pdu in reports.pdus] == form["pdus"][str(gnb)]
        link.deliver(reports)
    wrong = link.settle().cell != native_cells(link.catalog.site, EPOCHS.rtoa)
    # Epoch 19 has an outlier, which colours can hide.
    assert np.flatnonzero(wrong).tolist() == ([19] if form["layout"] == "packed" else [])


@pytest.mark.parametrize("form", [f for f in STORED["reports"] if f["layout"] == "stream"])
def test_the_plain_decoder_reads_the_stored_bins(form):
    site, streams, seen = load_site(V1 / "site.toml"), {}, {}
    per_frame = 10 << site.numerology
    for text in form["pdus"][str(STORED["gnb"])]:
        report = nrppa.decode_pdu(bytes.fromhex(text))
        (result,), ue = report.items[0].results, report.lmf_id
        stream = streams.setdefault(ue, PlainStream(2, 1024 * per_frame, ue))
        stamp, key = result.frame * per_frame + result.slot, result.value.alternative == "streamKey"
        for ue, before, *bins in stream.message(result.value.content, stamp, key):
            seen[ue, stamp - before] = [b if b < 1 << 21 else None for b in bins]
    assert seen == {(e["id"], e["slots"]): e["bins"][:2] for e in STORED["epochs"]}


def test_requests_are_still_answered():
    side = link_of().gnbs[STORED["gnb"]]
    side.report(EPOCHS.at_trps(side.columns), 0)
    answers = side.answer(Messages([bytes.fromhex(text) for text in STORED["requests"]]))
    assert [pdu.hex() for pdu in answers.pdus] == STORED["answers"]
    request = nrppa.decode_pdu(data := bytes.fromhex(STORED["key_frame_request"]))
    assert (request.lmf_id, request.key_frame, nrppa.encode_pdu(request)) == (1001, 1, data)
