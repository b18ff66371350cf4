"""`oai-bridge bytes` against pycrate, and against what a replay really sends."""

import csv
import dataclasses
import json

import numpy as np
import pytest
from pycrate_asn1dir import NGAP

from oai_bridge.accounting import costs
from oai_bridge.accounting.account import count_bytes
from oai_bridge.accounting.break_even import break_even
from oai_bridge.accounting.fields import field_bits
from oai_bridge.accounting.link import Link
from oai_bridge.accounting.sender import Sender
from oai_bridge.link.tables import GnbCode
from oai_bridge.results.byte_counter import ByteCounter
from oai_codec.layouts import PACKED, PACKED_NATIVE, STANDARD, find_layout
from tests.bridge import links
from tests.bridge.links import LAYOUT_NAMES
from tests.codec import peer


def link_of(name="three-trp", **changes):
    site, book = links.coded_site(name)
    link = Link(
        site=site,
        codebook=book,
        trps=len(site.trps),
        gnbs=None,
        k=site.k,
        batch=1,
        grammar="standard",
        period_ms=80,
        fallback_rate=0,
        flag_rate=0,
    )
    return dataclasses.replace(link, **changes)


def standard_size(trps, k=1, results=1):
    one = peer.result(peer.rtoa(k, 985024 >> k))
    return len(peer.write(peer.report({trp + 1: [one] * results for trp in range(trps)})))


@pytest.mark.parametrize(
    ("trps", "standard", "per_trp"), [(1, 42, 45), (3, 70, 79), (4, 84, 96), (8, 141, 166)]
)
def test_the_sizes_of_one_message(cli, trps, standard, per_trp):
    found = json.loads(cli("bytes", "--trps", trps, "--json").stdout)
    assert list(found["bytes"]) == list(LAYOUT_NAMES)
    assert (found["bytes"]["standard"], found["bytes"]["per_trp"]) == (standard, per_trp)
    assert standard == standard_size(trps)
    assert found["sizes_assumed"] == (found["table_bytes"] is None) == (trps != 4)


def test_assumed_alphabets_are_named(cli):
    assert "Assumed for each" in cli("bytes", "--trps", 5).stdout
    assert "Assumed" not in cli("bytes").stdout


@pytest.mark.parametrize("k", range(6))
def test_the_standards_own_savings_are_pycrates(k):
    link = link_of(k=k, batch=20)
    others = costs.other_costs(link)
    assert costs.layout_cost(link, STANDARD) == standard_size(3, k)
    assert others["standard_batched"] == standard_size(3, k, 20) / 20
    assert others["standard_coarse_batched"] == standard_size(3, 5, 20) / 20


def test_a_long_standard_batch_is_split_below_16_k():
    pdus = Sender(link_of(trps=64), list(range(64)), 60).standard_batch()
    assert list(map(len, pdus)) == [standard_size(64, 1, results) for results in (27, 27, 6)]
    assert len(pdus[0]) < 16384


def test_the_coarse_step_is_no_coarser_than_a_bin():
    link = link_of("square-100")
    fine = link.site.with_settings(quantizer={"bin_ns": 5})
    assert (link.coarsest_k, dataclasses.replace(link, site=fine).coarsest_k) == (5, 3)


@pytest.mark.parametrize(("batch", "grammar"), [(1, "standard"), (8, "legacy"), (40, "standard")])
def test_costs_and_causes_are_those_of_the_two_sides(batch, grammar):
    site, book = links.coded_site("three-trp")
    toa_ns = links.flight_ns(site, 40, common_ns=0)
    toa_ns[::4] = links.flight_ns(site, 40, 1, common_ns=0)[::4] * [0.3, 0.3, 0.3]
    epochs, rig = links.measured(site, toa_ns), links.Link(site, book, None, grammar, batch=batch)
    counter = ByteCounter(site, rig.wire, batch, [PACKED])
    counter.switch_code(1, GnbCode.of(site, book, 1))
    counter.add_epochs(1, epochs, 0.0, flush=True)
    counter.add_sent(PACKED, 1, reports := rig.reports(epochs)[1])
    rig.deliver(reports)
    requests = rig.lmf.decide(0.0, 0.0, give_up=True)[1][1]
    counter.add_exchange(1, False, requests)
    counter.add_exchange(1, True, rig.gnbs[1].answer(requests))

    link = link_of(batch=batch, grammar=grammar, flag_rate=int(rig.lmf.pending.asked.sum()) / 40)
    per_epoch, saved = costs.layout_costs(link), costs.savings(link)
    counted = {name: size / 40 for name, size in (counter.bytes | counter.saved_bytes).items()}
    # The length of a stream, and of an answer for many epochs, depends on the measurements.
    varying = {"stream", *(("packed", "native_re_reports") if batch > 1 else ())}
    for name, size in (per_epoch | saved).items():
        assert size == pytest.approx(counted[name], rel=0.8 if name in varying else 1e-6), name
    assert sum(saved.values()) == pytest.approx(per_epoch["standard"] - per_epoch["packed"])


@pytest.mark.parametrize(("layout", "batch"), [("per_trp", 1), ("packed", 1), ("packed", 10)])
@pytest.mark.parametrize("every", [4, 20])
def test_fallbacks_cost_what_the_gnb_side_sends(layout, batch, every):
    site, book = links.coded_site("three-trp")
    toa_ns = links.flight_ns(site, 40, common_ns=0)
    toa_ns[::every, 0] = np.nan
    sent = links.Link(site, book, layout=layout, batch=batch).reports(links.measured(site, toa_ns))
    cost = costs.layout_cost(link_of(batch=batch, fallback_rate=1 / every), find_layout(layout))
    assert 40 * cost == pytest.approx(sent[1].size_bytes)


@pytest.mark.parametrize("grammar", ["standard", "legacy"])
@pytest.mark.parametrize("layout", LAYOUT_NAMES)
def test_fields_add_up_to_the_message(layout, grammar):
    for changes in {}, {"batch": 64}, {"trps": 64, "k": 5}:
        pdu = costs.first_message(
            link_of("square-100", grammar=grammar, **changes), find_layout(layout)
        )
        bits = field_bits(pdu, grammar)
        assert sum(bits.values()) == 8 * len(pdu)
        assert min(bits.values()) >= 0


def test_fields_have_the_widths_of_x_691():
    bits = field_bits(costs.first_message(link_of(), STANDARD), "standard")
    assert bits["trp_ids"] == 3 * (1 + 16)
    assert bits["time_stamps"] == 3 * (3 + 16 + 3 + 5)
    assert bits["measurements"] == 3 * (3 + 3 + 2 + 24)


def test_layers_and_the_wait():
    account = count_bytes("three-trp", batch=4096, period_ms=20)
    for layout, layers in account.layers.items():
        fields = (89, "RoutingID", b"\0"), (46, "NRPPa-PDU", bytes(account.bytes[layout]))
        ies = [{"id": i, "criticality": "reject", "value": (name, v)} for i, name, v in fields]
        body = "UplinkNonUEAssociatedNRPPaTransport", {"protocolIEs": ies}
        ngap = NGAP.NGAP_PDU_Descriptions.NGAP_PDU
        ngap.set_val(
            ("initiatingMessage", {"procedureCode": 47, "criticality": "ignore", "value": body})
        )
        assert layers["ie"] < layers["nrppa"] < layers["ngap"] == len(ngap.to_aper())
    assert account.epochs_per_message["packed"] in (512, 1024, 2048)
    assert account.wait_ms == {"mean": 40_950, "max": 81_900}
    assert account.other_bytes_per_epoch["cell_only"] == pytest.approx(np.log2(100) / 8, rel=0.04)


@pytest.mark.parametrize("batch", [1, 64])
def test_break_even_points_are_even(batch):
    link = link_of("square-100", batch=batch)
    points, rival = (
        break_even(link, PACKED_NATIVE, 1000),
        costs.layout_cost(link, PACKED_NATIVE),
    )
    for rate in "flag_rate", "fallback_rate":
        at_rate = dataclasses.replace(link, **{rate: points[rate]})
        assert costs.layout_cost(at_rate, PACKED) == pytest.approx(rival)
    lead = rival - costs.layout_cost(link, PACKED)
    assert 0 <= points["epochs_to_repay_tables"] * lead - 1000 < lead


def test_one_trp_wins_only_in_a_batch():
    points = break_even(link_of(trps=1), STANDARD, None)
    assert (points["fewest_trps"], points["smallest_batch"], points["flag_rate"]) == (2, 2, 0)


def test_the_report_has_every_sweep(cli, tmp_path):
    found = json.loads(cli("bytes", "--out", tmp_path, "--json").stdout)
    assert json.loads((tmp_path / "bytes.json").read_text()) == found
    assert list(found["sweeps"]) == ["trps", "gnbs", "k", "batch", "grammar"]
    with (tmp_path / "tables/sweep-trps.csv").open() as file:
        sizes = [float(row["standard"]) for row in csv.DictReader(file)]
    assert sizes[::9] == [standard_size(trps) for trps in range(1, 65, 9)]
    by_gnbs = [point["bytes_per_epoch"]["standard"] for point in found["sweeps"]["gnbs"]]
    assert by_gnbs == [84, 2 * standard_size(2), 4 * 42]
    assert "the codebook itself" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "arguments",
    [
        *("--trps 0", "--trps 65", "--gnbs 5", "--gnbs 0", "--k 6", "--period-ms 0"),
        *("--flag-rate nan", "--flag-rate 0.6 --fallback-rate 0.6", "--sweep colour"),
    ],
)
def test_impossible_settings_are_refused(cli, arguments):
    done = cli("bytes", *arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert "lies between" in done.stderr or "cannot sweep" in done.stderr


@pytest.mark.parametrize(("batch", "most"), [(1, 0.60), (64, 0.05)])
def test_packed_saves_enough_on_the_recorded_walk(cli, batch, most):
    found = json.loads(cli("demo", "--batch", batch, "--json").stdout)
    assert found["bytes"]["packed"] <= most * found["bytes"]["standard"]
