"""The `--out` folder, read back by tshark, Scapy and the standard library's parsers."""

import base64
import csv
import dataclasses
import json
import shutil
from collections import Counter
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from scapy.layers.inet import IP
from scapy.layers.l2 import Ether
from scapy.layers.sctp import SCTP, SCTPChunkData
from scapy.utils import rdpcap

from oai_bridge import DATA_DIR
from oai_bridge.diagnosis.sample import SAMPLE_EPOCHS
from oai_bridge.link.messages import Messages, site_wire
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Decisions, Status
from oai_bridge.outputs import capture, packets, run_folder
from oai_bridge.outputs.run_page import run_page
from oai_bridge.outputs.samples import RunSamples
from oai_bridge.replays.run import replay
from oai_bridge.results.outcomes import KnownEpochs, Outcomes
from oai_bridge.results.summary import Summary
from oai_codec.codebook import save_codebook
from oai_codec.layouts import find_layout
from oai_codec.layouts.wire import Wire
from oai_codec.ngap import unwrap_ngap, wrap_ngap
from oai_codec.nrppa import decode_pdu
from tests.bridge.links import LAYOUT_NAMES, coded_site, flight_ns
from tests.exports.books import NAME, ZONES, books, random_epochs
from tests.exports.tools import tshark


class Html(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def outcomes(catalog, status, cell):
    count, site = len(status), catalog.site
    epochs = random_epochs(np.random.default_rng(0), site, count, 0)
    ids, causes = np.full(count, catalog.known_ids()[0]), np.full(count, -1)
    decisions = dataclasses.replace(
        Decisions.faults(epochs.key, causes), status=status, cell=cell, codebook_id=ids
    )
    unknown = {"truth_m": np.full((count, 2), np.nan), "toa_error_ns": epochs.rtoa * np.nan}
    return Outcomes.of(
        catalog, KnownEpochs(**vars(epochs), time_s=epochs.source_s, **unknown), decisions
    )


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """Replays a table with late and silent TRPs at a site of two gNBs."""
    path = tmp_path_factory.mktemp("troubled")
    site, book = coded_site(gnbs=(1, 1, 2, 2))
    toa_ns = flight_ns(site, 120, common_ns=100)
    toa_ns[::4, 1] += np.linspace(20, 300, 30)
    toa_ns[1::20, 0] = toa_ns[21::40, 3] = np.nan
    rows = (",".join("" if np.isnan(t) else f"{t:.2f}" for t in row) for row in toa_ns)
    (path / "in.csv").write_text("\n".join(["toa_ns_0,toa_ns_1,toa_ns_2,toa_ns_3", *rows, ""]))
    save_codebook(book, path / "book")
    return lambda out, copies=1, **options: replay(
        [path / "in.csv"] * copies, site, codebook=path / "book", out_dir=out, **options
    )


@pytest.fixture(scope="module")
def full_run(troubled, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    (out / "figures").mkdir()
    (out / "report.html").write_text("Written by oai-bridge")
    (out / "figures/timing-error.svg").write_text("of an earlier run")
    return out, troubled(out, batch=4)


def test_epochs_csv_agrees_with_the_summary(full_run):
    out, summary = full_run
    rows = read_csv(out / "epochs.csv")
    assert list(rows[0])[:5] == ["frame", "slot", "status", "cell_x", "cell_y"]
    assert json.loads((out / "summary.json").read_text()) == summary.to_dict()
    counts = {status.name: getattr(summary, status.name) for status in Status}
    assert Counter(row["status"] for row in rows) == counts
    assert min(*counts.values(), summary.wrong_unflagged) > 0
    assert Counter(row["cause"] for row in rows if row["cause"]) == summary.causes
    for row in rows:
        wrong = row["status"] == "decoded" and row["cell"] != row["native_cell"]
        assert row["wrong_unflagged"] == str(int(wrong))
        if row["status"] == "faulty":
            assert row["cell_x"] == row["cell"] == row["x_m"] == ""
        else:
            assert row["cell"] == f"{row['cell_x']},{row['cell_y']}"
            assert float(row["y_m"]) == 10 * int(row["cell_y"]) + 5


def test_the_report_is_whole_and_self_contained(full_run):
    out, summary = full_run
    page = Html(out / "report.html")
    assert f"located in {120 - summary.faulty} of 120 epochs" in page.text
    assert f"{summary.wrong_unflagged} of 120 epochs were decoded with no flag" in page.text
    figures = {path.read_bytes() for path in out.glob("figures/*.svg")}
    assert {base64.b64decode(link.partition(";base64,")[2]) for link in page.links} == figures
    assert len(figures) == 5
    assert [path.read_bytes()[:4] for path in out.glob("figures/*.pdf")] == [b"%PDF"] * 5
    table = {row["layout"]: int(row["NRPPa bytes"]) for row in read_csv(out / "tables/bytes.csv")}
    assert table == summary.bytes


def test_the_folders_dissector_reads_its_capture(full_run):
    out, summary = full_run
    fields = [f"oai_bridge.{name}" for name in ("layout", "epoch", "color", "request.frame")]
    found = tshark(out / "reports.pcap", *fields, lua=out / "oai-bridge.lua")
    reports = [packet for packet in found if packet[fields[0]] == ["packed"]]
    requests = [packet for packet in found if packet[fields[3]]]
    epochs, colors = (sum(len(packet[field]) for packet in reports) for field in fields[1:3])
    assert epochs == 2 * summary.epochs
    assert colors >= 4 * summary.decoded
    assert sum(1 + len(packet[fields[1]]) for packet in requests) >= 2 * summary.flagged


@pytest.mark.parametrize("layout", LAYOUT_NAMES)
def test_stock_tshark_finds_nothing_wrong(troubled, tmp_path, no_page, layout):
    summary = troubled(tmp_path, batch=3, capture_layout=layout)
    fields = "frame.time_epoch", "ngap.NRPPa_PDU", "nrppa.procedureCode", "_ws.expert.message"
    found = tshark(tmp_path / "reports.pcap", *fields)
    times, pdus, procedures, findings = ([packet[f] for packet in found] for f in fields)
    assert not any(findings)
    assert all(procedures)
    assert len(found) == summary.messages[layout]
    assert sum(len(pdu.replace(":", "")) // 2 for (pdu,) in pdus) == summary.bytes[layout]
    assert (np.diff([float(time) for (time,) in times]) >= 0).all()


def test_inputs_follow_each_other_in_the_capture(troubled, tmp_path, no_page, monkeypatch):
    monkeypatch.setattr(capture, "_WRITE_PACKETS", 50)
    troubled(tmp_path, copies=2, capture_layout="standard")
    sent = [packet[SCTPChunkData] for packet in rdpcap(str(tmp_path / "reports.pcap"))]
    items = [decode_pdu(unwrap_ngap(bytes(chunk.data))).items for chunk in sent]
    assert len(set(items)) == 240
    assert items[:240] == items[240:]
    assert Counter(chunk.tsn for chunk in sent) == dict.fromkeys(range(1, 241), 2)


def test_packets_are_those_that_scapy_builds(tmp_path):
    pdus = [
        np.random.default_rng(size).bytes(size) for size in (1, 2, 3, 100, 127, 128, 1400, 2700)
    ]
    with (tmp_path / "x.pcap").open("wb") as file:
        writer = capture.Capture(file, Wire(), [5, 9])
        writer.add(9, False, Messages(pdus, np.arange(len(pdus)) * 2001))
        writer.flush()
    for n, (pdu, packet) in enumerate(zip(pdus, rdpcap(str(tmp_path / "x.pcap")), strict=True)):
        ngap = wrap_ngap(pdu, uplink=False)
        expected = (
            IP(src="192.0.2.1", dst="192.0.2.12", id=0, flags="DF")
            / SCTP(sport=38412, dport=38412, tag=packet[SCTP].tag)
            / SCTPChunkData(beginning=1, ending=1, tsn=n + 1, stream_seq=n, proto_id=60, data=ngap)
        )
        assert packet[Ether].original[14:] == bytes(expected)
        assert unwrap_ngap(bytes(packet[SCTPChunkData].data)) == pdu
        assert float(packet.time) == pytest.approx(n * 1.0005)
        assert packets.ip_bytes(len(ngap)) == len(expected) + 48 * (len(expected) > 1500)


def test_users_names_stay_text(full_run, tmp_path):
    site, book = books()[2]
    catalog = Catalog.of(site, book)
    texts = {"site": NAME, "inputs": ["=1+1\udcff"], "warnings": [NAME], "codebook_id": book.id}
    with run_folder.open_run_folder(
        tmp_path, catalog, site_wire(site), find_layout(None)
    ) as folder:
        folder.add_outcomes(outcomes(catalog, np.zeros(3, int), np.arange(3)))
        with pytest.warns(UserWarning, match="map.pdf: the font lacks"):
            folder.finish(dataclasses.replace(full_run[1], **texts))
    page = Html(tmp_path / "report.html")
    assert "script" not in page.tags
    assert page.text.count(r"</td><script>$x^$ é\x011") >= 3
    cells = [row["cell"] for row in read_csv(tmp_path / "epochs.csv")]
    assert cells[::2] == [f"'{ZONES[0]}", "aisle;'@1, 倉庫"]
    assert {"key": "inputs", "value": r"'=1+1\udcff"} in read_csv(tmp_path / "tables/run.csv")
    assert ZONES[2] in ElementTree.parse(tmp_path / "figures/map.svg").getroot().itertext()


def test_a_scenarios_page_says_what_ran(full_run):
    fields = {"scenario": "walk", "radio": "emulated", "latency_ms": {"p50": 1.5}, "unmet": ["x"]}
    kind = dataclasses.make_dataclass("Run", fields, bases=(Summary,), frozen=True, kw_only=True)
    summary = kind(**{**full_run[1].to_dict(), **fields, "wrong_unflagged": 0})
    page = run_page(summary, Catalog.of(*coded_site()), RunSamples())
    assert (page.title, page.tone) == ("Scenario walk at site square-100", "bad")
    assert "radio was emulated" in page.alerts[0]
    assert page.alerts[1] == "Expectation not met: x"
    assert ["latency_ms", "p50 1.5"] in page.sections["What was run on what"][0].rows


def test_a_long_run_is_sampled_but_counted_whole_and_keeps_its_rare_flag():
    catalog, samples = Catalog.of(*coded_site()), RunSamples()
    block = outcomes(catalog, np.full(3000, Status.fallback), np.zeros(3000, int))
    for number in range(20):
        status = np.where((np.arange(3000) == 7) & (number == 11), Status.flagged, block.status)
        samples.add(dataclasses.replace(block, status=status, key=np.full(3000, number)))
    assert len(samples.everything.epochs) == SAMPLE_EPOCHS
    assert np.bincount(samples.everything.epochs.rnti).min() > 60
    assert samples.flagged.epochs.rnti.tolist() == [11]
    assert samples.counts.sum(axis=0).tolist() == [0, 59_999, 1, 0, 0]
    assert samples.counts[33_007 // samples.bin_epochs, Status.flagged] == 1


def test_a_failed_run_leaves_nothing_new(cli, tmp_path):
    (tmp_path / "epochs.csv").write_text("earlier")
    for out in tmp_path, tmp_path / "new/deep", tmp_path / "epochs.csv":
        inputs = DATA_DIR / "walk_a.raw", tmp_path / "missing.raw"
        assert cli("replay", *inputs, "--site", "square-100", "--out", out).returncode == 2
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("epochs.csv", "earlier")]


def test_an_input_is_never_replaced(cli, tmp_path, no_page):
    source = shutil.copy(DATA_DIR / "walk_a.raw", tmp_path / "reports.pcap")
    done = cli("replay", source, "--site", "square-100", "--out", tmp_path)
    assert done.returncode == 2
    assert "would replace it" in done.stderr
    assert source.read_bytes() == (DATA_DIR / "walk_a.raw").read_bytes()


def test_the_demo_shows_its_truth(cli, tmp_path):
    summary = json.loads(cli("demo", "--out", tmp_path, "--json").stdout)
    rows, truth = read_csv(tmp_path / "epochs.csv"), read_csv(DATA_DIR / "walk_a_truth.csv")
    assert [float(row["true_x_m"]) for row in rows] == [float(row["x_m"]) for row in truth]
    assert max(float(row["error_m"]) for row in rows) == summary["position_error_m"]["max"]
    errors_ns = [float(row[f"toa_error_{trp}_ns"]) for row in rows for trp in range(1, 5)]
    assert max(map(abs, errors_ns)) == summary["toa_error_ns"]["max"]
    assert len(Html(tmp_path / "report.html").links) == 7
