"""Streams, requests and answers in C against Python."""

import json
from collections import Counter, defaultdict

import numpy as np
import pytest

from oai_bridge.link.epochs import Measured
from oai_bridge.link.messages import Messages, site_wire
from oai_bridge.sites import load_site
from oai_codec import CodecError, per
from oai_codec.layouts.record import Form
from oai_codec.nrppa.extension import decode_extension
from oai_codec.nrppa.model import Payload
from tests.exports.books import RELEASED, books, damaged, ends
from tests.exports.messages import (
    Message,
    epoch_words,
    messages_of,
    read_by_c,
    read_by_python,
    sent_by_c,
)
from tests.exports.tools import ROUNDS
from tests.exports.traffic import GROUP_ID, crowd, key_frame_request, later, periods_of, request_for

READ, NOT_OURS, NEEDS_KEY_FRAME, NO_ROOM = range(4)


def python_sends(end, parts, side=None):
    side = side or end.side("stream", group_ms=1000)
    return messages_of(end.site, [p for part in parts for p in side.report(part, 0, True).pdus])


def c_sends(link, end, calls, stream_id=GROUP_ID, ues=4096):
    calls = [c if isinstance(c, list) else ["e", end.gnb_place, *epoch_words(c)] for c in calls]
    answers = link([["s", end.gnb_place, stream_id, ues], *calls])[1:]
    return sent_by_c(end.site, [word for words in answers if len(words) > 1 for word in words])


def c_reads(link, end, messages, stream_id=GROUP_ID, ues=4096, room=4096):
    """`None` among the messages restarts the receiver."""
    start = ["r", end.lmf_place, end.trp_ids[0], stream_id, ues]
    calls = [["d", end.lmf_place, *m.words, room] if m else start for m in messages]
    answers = zip(link([start, *calls])[1:], messages, strict=True)
    return [read_by_c(end.site, words) for words, message in answers if message]


def python_reads(end, messages):
    reader, found = end.reader(), []
    for message in messages:
        if message is None:
            reader = end.reader()
            continue
        rows = read_by_python(end.site, reader.read([message.pdu(end.site)])[0])
        found.append((READ if rows else NEEDS_KEY_FRAME, rows))
    return found


def request_value(pdu):
    return per.decode_body(per.decode_whole("NrppaPdu", pdu)[1]["body"])[65000]


@pytest.mark.parametrize("end", ends(), ids=lambda end: f"{len(end.trp_ids)}-trps")
def test_both_ends_of_a_group_are_pythons(link, end):
    """With UEs that leave, whose slots others take, a pause, and messages that are too full."""
    rng, trps = np.random.default_rng(0), len(end.trp_ids)
    minute = 60 * site_wire(end.site).slots_per_s
    parts = periods_of(crowd(rng, end, 6, ROUNDS * 1500 // (trps + 4)))
    for slots in np.array([0.7, 1.4, 2.1, 1]) * minute + 160 * len(parts):
        parts += periods_of(later(crowd(rng, end, 4, 3), int(slots)))
    parts += periods_of(later(crowd(rng, end, {1: 4500, 64: 60}.get(trps, 9), 2), 9 * minute))
    expected = python_sends(end, parts)
    assert c_sends(link, end, parts) == expected
    assert len(expected) > len(parts) or trps not in (1, 64)
    assert c_reads(link, end, expected) == python_reads(end, expected)


@pytest.mark.parametrize("batch", [1, 64])
def test_both_ends_of_a_ues_own_stream_are_pythons(link, batch):
    end = ends()[0]
    epochs = crowd(np.random.default_rng(1), end, 1, 700 * ROUNDS)
    epochs = Measured(key=epochs.key - 9, source_s=epochs.source_s, rtoa=epochs.rtoa)
    own = int(epochs.measurement_id[0])
    expected = python_sends(end, [epochs], end.side("stream", batch=batch))
    parts = [epochs[at : at + batch] for at in range(0, len(epochs), batch)]
    assert c_sends(link, end, parts, own, ues=1) == expected
    assert c_reads(link, end, expected, own, ues=1) == python_reads(end, expected)
    assert c_sends(link, end, parts, own + 1, ues=1) == []
    assert c_reads(link, end, expected[:1], own + 1, ues=1) == [(NOT_OURS, [])]


def test_the_released_vectors_are_read(link):
    stored = json.loads((RELEASED / "v2/stream.json").read_text())
    site, lmf = load_site(RELEASED / "v1/site.toml"), len(books()) + 1
    expected = {
        (epoch["id"], epoch["slots"] % site_wire(site).cycle_slots, trp_id): bin_
        for epoch in stored["epochs"]
        for trp_id, bin_ in zip(site.trp_ids, epoch["bins"], strict=True)
    }
    runs = [run for run in stored["reports"] if run["layout"] == "stream"]
    for run in runs:
        pdus = [bytes.fromhex(pdu) for own in run["pdus"].values() for pdu in own]
        streams, found = defaultdict(list), {}
        for message in messages_of(site, pdus):
            streams[message.trp_id, message.measurement_id].append(message)
        for name, own in streams.items():
            calls = [["r", lmf, *name, 9], *(["d", lmf, *m.words, 99] for m in own)]
            rows = [row for words in link(calls)[1:] for row in read_by_c(site, words)[1]]
            found |= {tuple(row[:3]): row[4] if row[3] == Form.BIN else None for row in rows}
        assert found == expected
    assert len(runs) > 1


def test_a_faulty_link_gives_faults_and_never_a_wrong_value(link):
    rng, results = np.random.default_rng(2), Counter()
    for end in ends()[:4] * ROUNDS:
        parts = periods_of(crowd(rng, end, 3, 120))
        # The gNB restarts every 6 messages, so that transaction ids recur with other states.
        sound = [m for at in range(0, len(parts), 6) for m in python_sends(end, parts[at : at + 6])]
        truth, arrived = dict(zip(sound, python_reads(end, sound), strict=True)), []
        for message in sound:
            match rng.integers(16):
                case 0:
                    arrived += message, message
                case 1:
                    arrived.insert(max(len(arrived) - 1, 0), message)
                case 2:
                    arrived += None, message
                case 3:
                    arrived.append(sound[(sound.index(message) + 6) % len(sound)])
                case fate if fate > 4:
                    arrived.append(message)
        found = c_reads(link, end, arrived)
        assert found == python_reads(end, arrived)
        for message, (result, rows) in zip(filter(None, arrived), found, strict=True):
            assert (result, rows) in (truth[message], (NEEDS_KEY_FRAME, []))
            results[result] += 1
    assert min(results.values()) > 100, results


def test_damaged_streams_are_judged_as_in_python(link):
    rng, end, cases, others = np.random.default_rng(3), ends()[0], [], []
    key, second = python_sends(end, periods_of(crowd(rng, end, 3, 2)))
    for _ in range(200 * ROUNDS):
        *before, last = [key, second][: rng.integers(1, 3)]
        last = last._replace(value=damaged(rng, last.value))
        try:
            value = decode_extension(last.value)
        except CodecError:
            value = None
        if isinstance(value, Payload) and value.alternative != "nativeAnswer":
            cases += *before, last
        else:
            others.append(last)
    assert c_reads(link, end, cases) == python_reads(end, cases)
    assert c_reads(link, end, others) == [(NOT_OURS, [])] * len(others)
    assert min(len(cases), len(others)) > 50


def test_too_little_memory_costs_a_sender_bytes_and_a_receiver_its_values(link):
    end = ends()[0]
    parts = periods_of(crowd(np.random.default_rng(4), end, 9, 8))
    roomy, tight = c_sends(link, end, parts), c_sends(link, end, parts, ues=4)
    assert tight != roomy
    assert c_reads(link, end, tight, ues=4) == python_reads(end, tight) == python_reads(end, roomy)
    for lack in {"ues": 4}, {"room": 4}:
        assert c_reads(link, end, roomy[:2], **lack) == [(NO_ROOM, []), (NEEDS_KEY_FRAME, [])]


def test_a_key_frame_follows_a_request_once(link):
    end, calls, expected = ends()[0], [], []
    side = end.side("stream", group_ms=1000)
    for place, part in enumerate(periods_of(crowd(np.random.default_rng(5), end, 3, 12))):
        if (unread := {3: 1, 4: 2, 6: 3, 9: 20_000}.get(place)) is not None:
            pdu = key_frame_request(end, unread)
            side.answer(Messages([pdu]))
            value = request_value(pdu)
            calls.append(["q", end.gnb_place, *Message(GROUP_ID, 7, 0, 0, value).words])
            assert link([["w", end.lmf_place, 0, GROUP_ID, unread, 0]]) == [[value.hex()]]
        calls.append(part)
        expected += python_sends(end, [part], side)
    assert c_sends(link, end, calls) == expected
    kinds = [decode_extension(message.value).alternative for message in expected]
    assert [place for place, kind in enumerate(kinds) if kind == "streamKey"] == [0, 3, 6]


@pytest.mark.parametrize("end", ends(), ids=lambda end: f"{len(end.trp_ids)}-trps")
def test_shared_requests_and_their_answers_are_pythons(link, end):
    rng, most = np.random.default_rng(6), min(512, 2048 // len(end.trp_ids))
    for ues, count in [(2, 2), (5, 20), (most, most)] * ROUNDS:
        epochs = later(crowd(rng, end, ues, 9)[:count], int(rng.integers(1 << 20)))
        now = int(epochs.time_slots[-1] + rng.integers(1 << 19))
        pdu, ue = request_for(end, epochs, now), int(epochs.measurement_id[0])
        kept, side = epochs[np.arange(len(epochs)) != 0], end.side("standard")
        side.report(kept, 0)
        (answer,) = side.answer(Messages([pdu], np.array([now]))).pdus
        results = messages_of(end.site, [answer])
        named = np.column_stack([epochs.measurement_id, epochs.time_slots]).ravel().tolist()
        written, read, answered, *rest = link(
            [
                ["w", end.lmf_place, now, ue, 0, len(epochs), *named],
                ["q", end.gnb_place, *Message(ue, 77, 0, now, request_value(pdu)).words],
                ["a", end.gnb_place, *epoch_words(kept), ues],
                *(["n", end.lmf_place, *result.words, count, ues] for result in results),
            ]
        )
        assert (written, list(map(int, read))) == ([request_value(pdu).hex()], named)
        assert sent_by_c(end.site, answered) == results
        rows = [row for words in rest for row in read_by_c(end.site, words)[1]]
        assert rows == read_by_python(end.site, end.reader().read([answer])[0])


def test_the_first_releases_call_reads_the_first_epoch_of_a_shared_request(call):
    end = ends()[0]
    epochs = crowd(np.random.default_rng(7), end, 4, 1)
    pdus = request_for(end, epochs, epochs.time_slots[-1]), key_frame_request(end, 3)
    shared, key = call(["q", 0, len(value), *value] for value in map(request_value, pdus))
    assert (shared[:3], key) == ([*map(str, divmod(epochs.time_slots[0], 20)), "0"], [])


@pytest.mark.parametrize(
    "named", [(5, 100, 6, 99), (5, 100, 6, 65636), (5, 100, 0, 100), (6, 100), (5, 2_000_000)]
)
def test_a_request_that_cannot_be_is_not_written(link, named):
    assert link([["w", 0, 1_000_000, 5, 0, len(named) // 2, *named]]) == [[]]
