"""The Lua dissector in real tshark, against Python's reading of the same PDUs."""

import dataclasses

import numpy as np

from oai_bridge.exports.wireshark import wireshark_dissector
from oai_bridge.link.messages import site_wire
from oai_bridge.lmf.catalog import Catalog
from oai_codec import CodecError
from oai_codec.codebook import save_codebook
from oai_codec.layouts.reading import read_reports
from oai_codec.layouts.record import Form
from oai_codec.layouts.wire import CODED
from oai_codec.nrppa import Color, NativeRequest, Packed, Report, Result, TrpItem, encode_pdu
from oai_codec.nrppa.extension import decode_extension
from oai_codec.nrppa.model import REASONS
from tests.exports.books import (
    GEOMETRIC,
    NAME,
    books,
    damaged,
    extensions,
    random_epochs,
    report_of,
    send,
)
from tests.exports.tools import dissect


def test_every_layout_shows_what_python_reads(tmp_path):
    rng, pdus, expected = np.random.default_rng(0), [], []
    for site, book in books()[:4]:
        own = [
            pdu
            for gnb in site.gnbs
            for layout in ("per_trp", "packed", "packed_native")
            for plan in ((1, 0), (1, 1), (7, 0.4), (70, 0.05), (30, 0.05, 200))
            for pdu in send(site, book, gnb, random_epochs(rng, site, *plan), layout)[:9]
        ]
        pdus += own
        expected += [read_reports(site_wire(site), [p], Catalog.of(site, book))[0] for p in own]
    fields = (
        "codebook_id",
        "color",
        "bin",
        "rtoa",
        "status",
        "reason",
        "after_slots",
        "site",
        "not_heard",
    )
    lua = wireshark_dissector(*(book for _, book in books()[:4]))
    packets = dissect(tmp_path, pdus, *fields, lua=lua)
    geometric = books()[GEOMETRIC][1]
    for packet, entries in zip(packets, expected, strict=True):
        shown = {field: list(map(int, packet[field])) for field in ("color", "bin", "rtoa")}
        assert shown == {
            "color": entries.value[entries.form == Form.COLOR].tolist(),
            "bin": entries.value[entries.form == Form.BIN].tolist(),
            "rtoa": entries.value[entries.reason != CODED].tolist(),
        }
        silent = entries.form == Form.SILENT
        if entries.codebook_id[0] == geometric.id:
            last = np.array(geometric.sizes)[entries.trp_id - 1] - 1
            silent |= (entries.form == Form.COLOR) & (entries.value == last)
        assert list(map(int, packet["not_heard"])) == entries.trp_id[silent].tolist()
        assert set(map(int, packet["codebook_id"])) == set(entries.codebook_id)
        assert set(packet["reason"]) == {REASONS[r] for r in entries.reason if r != CODED}
        assert set(packet["status"]) == {
            "coded" if r == CODED else "fallback" for r in entries.reason
        }
        after = entries.before_slots.max() - entries.before_slots
        assert {0, *map(int, packet["after_slots"])} == set(after)
        assert packet["expert"] == []
    assert NAME in {name for packet in packets for name in packet["site"]}


def test_damage_is_reported_and_never_breaks_the_script(tmp_path):
    (site, book), rng, pdus, malformed = books()[0], np.random.default_rng(1), [], []
    for layout in "per_trp", "packed", "packed_native":
        for count in 1, 4:
            pdu = send(site, book, 1, random_epochs(rng, site, count, 0.4), layout)[0]
            sound = extensions(pdu)[0][1]
            for data in (damaged(rng, sound) for _ in range(150)):
                if len(data) == len(sound):
                    pdus.append(pdu.replace(sound, data, 1))
                    try:
                        decode_extension(data)
                    except CodecError:
                        malformed.append(len(pdus) - 1)
    pdus.append(report_of(1, Packed(book.id, "colors", b"\xff" * 3)))
    packets = dissect(tmp_path, pdus, lua=wireshark_dissector(book))
    findings = [" ".join(packet["expert"]) for packet in packets]
    assert len(malformed) > 50
    assert all("Damaged extension" in findings[place] for place in malformed)
    assert "too large" in findings[-1]
    assert not [text for text in findings if "lua" in text.lower()]


def test_the_command_serves_requests_responses_and_unknown_codebooks(cli, tmp_path):
    book = books()[0][1]
    save_codebook(book, tmp_path / "book")
    cli("export", "wireshark", tmp_path / "book", "-o", tmp_path / "x.lua", "--ie-id", 2000)
    values = Color(3, 200), Packed(book.id ^ 1, "colors", b"\x01\x02")
    pdus = [Report((TrpItem(1, (Result(value, 0, 0),)),), "response") for value in values]
    pdus.append(NativeRequest((1, 2), 1, 1023, 19, 5))
    fields = "color", "number", "request.frame", "request.slot", "request.cycles_back"
    color, unknown, request = dissect(tmp_path, [encode_pdu(pdu, 2000) for pdu in pdus], *fields)
    assert color["color"] == ["200"]
    assert (unknown["color"], unknown["number"][0].replace(":", "")) == ([], "0102")
    assert "Unknown codebook" in unknown["expert"][0]
    assert list(request.values())[2:] == [["1023"], ["19"], ["5"], []]


def test_two_codebooks_with_one_id_are_refused(cli, tmp_path):
    paths = tmp_path / "a", tmp_path / "b"
    for (_, book), path in zip(books(), paths, strict=False):
        save_codebook(dataclasses.replace(book, id=5), path)
    done = cli("export", "wireshark", *paths, "-o", tmp_path / "x.lua")
    assert done.returncode == 2
    assert "have id 5" in done.stderr
    assert not (tmp_path / "x.lua").exists()
