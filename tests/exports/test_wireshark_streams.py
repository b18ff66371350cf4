"""Streams, groups, requests and answers in real tshark, against Python's reading."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from oai_bridge.exports.wireshark import dissector_for
from oai_bridge.link.messages import Messages
from oai_codec.layouts.record import Form
from tests.exports.books import books, damaged, ends, extensions, wide_site
from tests.exports.tools import dissect, tshark
from tests.exports.traffic import crowd, key_frame_request, later, periods_of, request_for

WALK = Path(__file__).parents[2] / "oai_bridge/data/walk_a.raw"
FIELDS = "ue", "before_slots", "bin", "rtoa", "not_heard", "saturated"


def script():
    return dissector_for(books()[:4], 65000, [wide_site()])


def reports(end, layout, parts, **options):
    side = end.side(layout, **options)
    return [pdu for part in parts for pdu in side.report(part, 2e9, flush=True).pdus]


def numbers(packet, *fields):
    return [list(map(int, packet[field])) for field in fields]


def python_shows(end, entries):
    """The values of FIELDS"""
    read, each = entries.form != Form.LOST, entries.trp_id == end.trp_ids[0]
    values = [entries.value[entries.form == form] for form in (Form.BIN, Form.RTOA)]
    trps = [entries.trp_id[entries.form == form] for form in (Form.SILENT, Form.INVALID)]
    heads = entries.measurement_id[each & read], entries.before_slots[each & read]
    return [column.tolist() for column in (*heads, *values, *trps)]


@pytest.mark.parametrize("passes", [1, 2])
def test_streams_show_their_values_or_that_they_need_a_key_frame(tmp_path, passes):
    rng, pdus, expected = np.random.default_rng(passes), [], []
    for end in ends():
        reader = end.reader()
        for options in {"group_ms": 1000}, {"batch": 3}:
            epochs = crowd(rng, end, 4, 12 + 700 // len(end.trp_ids) ** 2)
            own = reports(end, "stream", periods_of(epochs), **options)
            own = [*own[:-7], own[-8], *own[-7:-4], *own[-3:], *own[:2]]  # doubled, lost, restarted
            pdus += own
            expected += [python_shows(end, reader.read([pdu])[0]) for pdu in own]
    packets = dissect(tmp_path, pdus, *FIELDS, lua=script(), passes=passes)
    for packet, shown in zip(packets, expected, strict=True):
        assert numbers(packet, *FIELDS) == shown
        assert ["key frame" in text for text in packet["expert"]] == [True] * (not shown[0])
    assert sum(not shown[0] for shown in expected) > 10


def test_groups_name_each_epochs_ue_and_time(tmp_path):
    end, pdus = ends()[3], []
    for layout in "packed", "packed_native":
        epochs = crowd(np.random.default_rng(0), end, 7, 6)
        pdus += reports(end, layout, [epochs], batch=2, group_ms=100)
    packets = dissect(tmp_path, pdus, "ue", "after_slots", "color", "bin", "ues", lua=script())
    for packet, pdu in zip(packets, pdus, strict=True):
        entries = end.reader().read([pdu])[0]
        ues, before, bins, *_ = python_shows(end, entries)
        after = [max(before) - slots for slots in before]
        colors = entries.value[entries.form == Form.COLOR].tolist()
        assert numbers(packet, "ue", "after_slots", "color", "bin") == [ues, after, colors, bins]
        assert (packet["ues"], packet["expert"]) == ([str(len(set(ues)))], [])
    assert max(int(packet["ues"][0]) for packet in packets) > 3


def test_requests_and_answers(tmp_path):
    end = ends()[-1]
    epochs = later(crowd(np.random.default_rng(1), end, 3, 3), 100)
    request, side = request_for(end, epochs, epochs.time_slots[-1]), end.side("standard")
    side.report(epochs, 0)
    pdus = [request, *side.answer(Messages([request])).pdus, key_frame_request(end, 32767)]
    fields = "request.slot", "request.epochs", "request.key_frame", "after_slots", *FIELDS
    asked, answer, key = dissect(tmp_path, pdus, *fields, lua=script())
    times = epochs.time_slots
    assert numbers(asked, "request.slot", "request.epochs", "ue", "after_slots") == [
        [times[0] % 160],
        [len(epochs)],
        epochs.measurement_id[1:].tolist(),
        (times[1:] - times[0]).tolist(),
    ]
    assert numbers(answer, "ue", "before_slots", "rtoa") == [
        epochs.measurement_id.tolist(),
        (times[0] - times).tolist(),
        epochs.rtoa[epochs.rtoa >= 0].tolist(),
    ]
    assert key["request.key_frame"] == ["32767"]
    assert [packet["expert"] for packet in (asked, answer, key)] == [[]] * 3


def test_a_damaged_stream_shows_no_value_and_never_breaks_the_script(tmp_path):
    end, rng = ends()[0], np.random.default_rng(2)
    (pdu,) = reports(end, "stream", [crowd(rng, end, 3, 3)], group_ms=1000)
    sound = extensions(pdu)[0][1]
    values = {damaged(rng, sound) for _ in range(400)}
    pdus = [pdu.replace(sound, value) for value in values if len(value) == len(sound)]
    packets = dissect(tmp_path, [pdu, *pdus], "bin", lua=script())
    for packet in packets:
        assert packet["bin"] == ([] if packet["expert"] else packets[0]["bin"])
        assert "lua" not in " ".join(packet["expert"]).lower()
    assert sum(bool(packet["expert"]) for packet in packets) > 100


@pytest.mark.parametrize("options", [("--layout", "stream"), ("--audit", 5)])
def test_a_replays_capture_is_sound_with_and_without_its_script(cli, tmp_path, options):
    cli("replay", WALK, "--site", "square-100", "--batch", 16, *options, "--out", tmp_path)
    capture, script = tmp_path / "reports.pcap", tmp_path / "oai-bridge.lua"
    fields = "_ws.expert.message", "_ws.malformed"
    assert not any(any(packet.values()) for packet in tshark(capture, *fields))
    packets = tshark(capture, *fields, "oai_bridge.layout", "oai_bridge.epochs", lua=script)
    assert not any(packet[field] for packet in packets for field in fields)
    counts = Counter()
    for _, _, layout, epochs in (packet.values() for packet in packets):
        counts.update(dict(zip(layout, map(int, epochs), strict=True)))
    assert counts["stream" if "stream" in options else "packed"] == 500
    assert (counts["answer"] > 80) == ("--audit" in options)
