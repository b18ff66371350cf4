"""The first release's C calls against Python, bit for bit, under sanitizers."""

import dataclasses
import time
from collections import Counter

import numpy as np
import pytest

from oai_bridge.link.messages import site_wire
from oai_bridge.lmf.catalog import Catalog
from oai_codec import CodecError, per
from oai_codec.layouts.reading import read_reports
from oai_codec.layouts.record import Form
from oai_codec.nrppa import Batch, Color, NativeEpoch, Packed, decode_pdu
from oai_codec.nrppa.extension import decode_extension, encode_extension
from oai_codec.rtoa import TC_NS
from tests.exports.books import (
    NAME,
    ZONES,
    all_gnbs,
    books,
    damaged,
    extensions,
    random_epochs,
    report_of,
    send,
)
from tests.exports.tools import ROUNDS

OK, MALFORMED, UNKNOWN_GNB, BAD_BATCH = range(4)


def encode_call(letter, place, site, gnb, epochs):
    rtoa = epochs.rtoa[:, site.gnbs[gnb]].ravel()
    return [letter, place, time.time(), len(epochs), *epochs.time_slots, *rtoa]


def test_times_become_the_same_rtoa_values(call):
    rng = np.random.default_rng(0)
    for place, (_, site, _, _) in enumerate(all_gnbs()[:3]):
        edges = rng.integers(-4000, 4000, 3000) / 2 + rng.choice([0, 5e-7, -5e-7, 1.5e-6], 3000)
        ends = np.add.outer([-985024 >> site.k, 985024 >> site.k], np.arange(-3, 3, 0.25)).ravel()
        steps = np.concatenate([edges, ends, rng.normal(0, 1e5, 1000), np.arange(-2, 2, 0.25)])
        toa_ns = [*steps * TC_NS * 2**site.k, np.nan, np.inf, -np.inf, 1e300, -0.0, -1e-9]
        answers = call(["r", place, float(value).hex()] for value in toa_ns)
        assert [int(value) for (value,) in answers] == site.to_rtoa(toa_ns).tolist()


def test_per_trp_values_are_the_gnb_sides(call):
    rng = np.random.default_rng(1)
    for place, (_, site, book, gnb) in enumerate(all_gnbs()):
        epochs = random_epochs(rng, site, 60 * ROUNDS, 0.2)
        pdus = send(site, book, gnb, epochs, "per_trp")
        expected = [value.hex() for pdu in pdus for _, value in extensions(pdu)]
        assert call([encode_call("t", place, site, gnb, epochs)]) == [expected]


def test_packed_values_are_the_gnb_sides(call):
    rng, calls, expected, seen = np.random.default_rng(2), [], [], Counter()
    plans = [(n, trouble) for n in (1, 1, 1, 2, 3, 4, 17, 64) for trouble in (0, 0.1, 0.6)]
    plans += [(n, 0.05, spread) for n in (6, 12, 40, 64) for spread in (1, 200, 500, 700)]
    for place, (_, site, book, gnb) in enumerate(all_gnbs()):
        for plan in [*plans, (301, 0.02), (4096 if place < 2 else 700, 0)] * ROUNDS:
            epochs, first, words = random_epochs(rng, site, *plan), 0, []
            for pdu in send(site, book, gnb, epochs, "packed"):
                value = decode_pdu(pdu).items[0].results[0].value
                batch = value.batch or Batch(1, 0)
                words += epochs.time_slots[first], batch.count, encode_extension(value).hex()
                seen.update(short=not value.batch, gaps=bool(batch.gaps), split=first > 0)
                seen.update(natives=bool(batch.natives), long=len(value.number) > 127)
                seen.update(window=bool(batch.window))
                first += batch.count
            calls.append(encode_call("p", place, site, gnb, epochs))
            expected.append(list(map(str, words)))
    assert call(calls) == expected
    assert min(seen.values()) > 5, seen


def test_a_batch_is_halved_at_the_same_epoch(call):
    _, site, book, gnb = all_gnbs()[0]
    edge = int((2560 - 18) * 8 / (book.rate_bits * len(site.trps)))
    runs = [random_epochs(np.random.default_rng(3), site, n, 0) for n in (edge, edge + 1)]
    answers = call(encode_call("p", 0, site, gnb, epochs) for epochs in runs)
    sent = [
        [extensions(pdu)[0][1].hex() for pdu in send(site, book, gnb, e, "packed")] for e in runs
    ]
    assert [words[2::3] for words in answers] == sent
    assert list(map(len, sent)) == [1, 2]


@pytest.mark.parametrize("count", [0, 4097])
def test_a_batch_of_an_impossible_size_sends_nothing(call, count):
    _, site, _, gnb = all_gnbs()[0]
    epochs = random_epochs(np.random.default_rng(0), site, count, 0)
    assert call([encode_call("p", 0, site, gnb, epochs)]) == [[]]


def python_reads(site, book, trp_id, data):
    """What the driver prints for a 'd' call."""
    try:
        value = decode_extension(data)
    except CodecError:
        return [MALFORMED]
    pdus = [report_of(trp_id, value)]
    found, refused = read_reports(site_wire(site), pdus, Catalog.of(site, book))
    if refused:
        return [UNKNOWN_GNB if "no gNB" in refused[0] else BAD_BATCH]
    values = np.where(found.form == Form.SILENT, -1, found.value * (found.form < Form.SILENT))
    after = found.before_slots.max() - found.before_slots
    rows = after, found.trp_id, found.form, values, found.codebook_id, found.reason
    return [OK, *np.column_stack(rows).ravel().tolist()]


def made_up_values(book):
    """Values that are sound PER, but that no gNB side sends."""
    natives = [NativeEpoch(epoch, "outside_support", 1, (5,) * 4) for epoch in (0, 1, 1, 2)]
    batches = [
        *(Batch(2, 9, gaps) for gaps in ([(0, 1)], [(1, 1)], [(2, 1)], [(1, 1), (1, 2)])),
        *(Batch(2, 9, (), natives[i : i + 2]) for i in range(3)),
        Batch(2, 9, (), [natives[0], dataclasses.replace(natives[1], values=(5,) * 3)]),
        *(Batch(2, 9, window=(lowest, 31)) for lowest in (-1, 0, 29, 32767)),
        Batch(4096, 65535),
    ]
    numbers = [(np.prod(book.sizes[:4]).item() + by).to_bytes(3) for by in (-1, 0)]
    return [
        *(
            Packed(book.id, "colors", number, batch)
            for batch in batches
            for number in (b"", bytes(5))
        ),
        *(Packed(book.id, "colors", number) for number in (*numbers, bytes(2), bytes(4))),
        Packed(book.id, "colors", bytes(2550), Batch(1, 0)),
        Color(book.id, 65535),
    ]


def test_the_decoder_accepts_and_refuses_what_python_does(call):
    rng, cases = np.random.default_rng(4), []
    for index, site, book, gnb in all_gnbs()[:-1]:
        for layout in ("per_trp", "packed", "packed_native") * ROUNDS:
            for count, trouble in (1, 0), (1, 1), (2, 0.5), (5, 0.4), (40, 0.05):
                epochs = random_epochs(rng, site, count, trouble, rng.choice([5000, 200]))
                trp_id, data = extensions(send(site, book, gnb, epochs, layout)[0])[-1]
                cases += (index, trp_id, data), (index, trp_id + 1, data)
                cases += [(index, trp_id, damaged(rng, data)) for _ in range(40)]
    made_up = [encode_extension(value) for value in made_up_values(books()[0][1])]
    too_long = made_up[-2][:7] + (0x8000 + 2552).to_bytes(2) + bytes(2552)
    padded_length = made_up[1][:-6] + b"\x80" + made_up[1][-6:]
    cases += [(0, 1, data) for data in (*made_up, too_long, padded_length, b"")]
    cases += [(0, 1, rng.bytes(rng.integers(1, 12))) for _ in range(500 * ROUNDS)]

    answers = call(["d", index, trp_id, len(data), *data] for index, trp_id, data in cases)
    results, forms = Counter(), set()
    for (index, trp_id, data), words in zip(cases, answers, strict=True):
        expected = python_reads(*books()[index], trp_id, data)
        assert list(map(int, words)) == expected, (index, trp_id, data.hex())
        results[expected[0]] += 1
        forms.update(expected[3::6])
    assert min(results[result] for result in range(4)) > 20, results
    assert forms == set(Form) - {Form.LOST}


def test_colors_give_the_same_cells(call):
    rng = np.random.default_rng(5)
    for index, (_, book) in enumerate(books()[:3]):
        rows = np.append(rng.integers(len(book.feasible), size=500), [0, -1])
        near = book.feasible[rows] + (rng.random((len(rows), len(book.sizes))) < 0.15)
        colors = np.concatenate([book.feasible[rows], near, -near[:5] - 1, [book.sizes]])
        possible = ((colors >= 0) & (colors < book.sizes)).all(axis=1)
        expected = np.where(possible, book.decode(colors), -2)
        answers = call(["c", index, 2e9, book.id, *row] for row in colors)
        assert [int(cell) for (cell,) in answers] == expected.tolist()
        assert (expected == -1).any()


def test_a_stale_codebook_gives_no_cell(call):
    book = books()[2][1]
    labels = [(1e9, book.id), (1e9 - 1, book.id), (book.valid_until, book.id), (2e9, book.id - 1)]
    answers = call(["c", 2, now_s, id_, *book.feasible[0]] for now_s, id_ in labels)
    assert answers == [[str(book.cells[0])], ["-3"], ["-3"], ["-3"]]


def test_native_requests_match(call):
    rng, values, expected = np.random.default_rng(6), [], []
    for frame, slot, cycles in rng.integers(0, [1024, 80, 65536], (300, 3)).tolist():
        sound = per.encode("NativeRequest", {"frame": frame, "slot": slot, "cyclesBack": cycles})
        values += [data for data in (sound, damaged(rng, sound)) if data[:1] < b"\x80"]
    for data in values:
        try:
            tree = per.decode("NativeRequest", data)
            expected.append([*map(str, tree.values()), per.encode("NativeRequest", tree).hex()])
        except CodecError:
            expected.append([])
    assert call(["q", 0, len(data), *data] for data in values) == expected
    assert expected.count([]) > 20


def test_names_and_cells_arrive_unchanged(call):
    names = [bytes.fromhex(word).decode() for (word,) in call(["n", 2, i] for i in range(-1, 4))]
    assert names == [NAME, *ZONES, "(no zone)"]
    assert call([["g", 0], ["g", 2]]) == [["100", "10"], ["4", "0"]]
