"""The stream code against the plain decoder, interpreted and compiled, and on damaged input."""

import numpy as np
import pytest

from oai_codec.layouts import stream_state
from oai_codec.layouts.stream_code import SILENT
from oai_codec.layouts.stream_state import GROUP_ID, Engine, StreamState
from oai_codec.layouts.wire import Wire
from tests.codec.plain_stream import PlainStream

WIRE = Wire()


@pytest.fixture(autouse=True)
def engine(monkeypatch):
    monkeypatch.setattr(stream_state, "ENGINE", engine := Engine())
    return engine


def dirty(seed, trps, ues, count, noise=1.0):
    """Epochs with silence, saturation, outliers, steps and pauses, and when they are due."""
    rng = np.random.default_rng(seed)
    ue = rng.choice(rng.choice(65536, ues, replace=False) + 1, count)
    steps = rng.choice([160, 320, 0, 1, 100_000, 2**35], count, p=[0.7, 0.1, 0.1, 0.07, 0.02, 0.01])
    time = steps.cumsum() - 5000
    values = rng.normal(0, noise, (count, trps)).cumsum(0) + ue[:, None] % 97 * np.arange(trps)
    values += ((rng.random(count) < 0.03) * rng.normal(0, 60, count)).cumsum()[:, None]
    values += (rng.random(values.shape) < 0.1) * rng.uniform(-900_000, 900_000, values.shape) / 2
    values = np.clip(values, 1 - SILENT, SILENT - 1).astype(np.int64)
    absent = rng.random(values.shape) < rng.choice([0, 0.3, 1], (count, 1), p=[0.7, 0.28, 0.02])
    values[absent] = SILENT + rng.choice([0, 0, 0, 1, 2], absent.sum())
    stops = np.append(np.flatnonzero(rng.random(count - 1) < min(0.2, 30 / count)) + 1, count)
    now = time[stops - 1]
    before = now[np.searchsorted(stops, np.arange(count), "right")] - time
    return np.column_stack([ue, before, values]), np.column_stack([now, stops])


def encoded(epochs, due, stream_id=GROUP_ID):
    sent = StreamState(WIRE, epochs.shape[1] - 2, stream_id).encode(epochs.copy(), due)
    stamps = due[sent.due, 0] % WIRE.cycle_slots
    return sent.data, np.column_stack([stamps, sent.transaction, sent.key, sent.start, sent.end])


@pytest.mark.parametrize(
    ("trps", "ues", "count", "noise"),
    [(1, 1, 700, 0.2), (2, 3, 300, 1), (5, 40, 900, 0.3), (18, 2, 80, 40), (3, 1, 60, 3000)],
)
def test_the_page_and_the_code_agree(trps, ues, count, noise):
    epochs, due = dirty(trps, trps, ues, count, noise)
    stream_id = GROUP_ID if ues > 1 else int(epochs[0, 0])
    data, heads = encoded(epochs, due, stream_id)
    plain, seen = PlainStream(trps, WIRE.cycle_slots, stream_id), []
    for stamp, _, key, start, end in heads.tolist():
        seen += plain.message(data[start:end].tobytes(), stamp, key)
    assert seen == epochs.tolist()
    assert np.array_equal(StreamState(WIRE, trps, stream_id).decode(data, heads)[1], epochs)
    assert 0 < heads[:, 2].sum() < len(heads)


def test_compiled_code_gives_the_same_octets(engine):
    epochs, due = dirty(0, 7, 30, 1500)
    data, heads = encoded(epochs, due)
    engine.compiled = True
    assert encoded(epochs, due)[0].tobytes() == data.tobytes()
    assert np.array_equal(StreamState(WIRE, 7, GROUP_ID).decode(data, heads)[1], epochs)


def test_more_ues_than_slots_and_more_epochs_than_a_message_holds(engine):
    engine.compiled = True
    ue = np.tile(np.arange(1, 5001), 3)
    epochs = np.column_stack([ue, 0 * ue, ue % 50])
    data, heads = encoded(epochs, np.array([[0, 5000], [160, 10_000], [320, 15_000]]))
    counts, seen = StreamState(WIRE, 1, GROUP_ID).decode(data, heads)
    assert np.array_equal(seen, epochs)
    assert counts.max() <= 4096
    assert (heads[:, 4] - heads[:, 3]).max() <= 2552


def test_the_worst_values_fit_the_extension(engine):
    engine.compiled = True
    rng = np.random.default_rng(0)
    values = np.vstack([np.zeros((3000, 64), int), rng.integers(1 - SILENT, SILENT, (100, 64))])
    epochs = np.column_stack([np.ones(3100, int), np.arange(3100)[::-1], values])
    data, heads = encoded(epochs, np.array([[5000, 3100]]), 1)
    assert np.array_equal(StreamState(WIRE, 64, 1).decode(data, heads)[1], epochs)
    assert 1500 < (heads[:, 4] - heads[:, 3]).max() <= 2552


def test_only_bulk_work_starts_the_compiler(engine):
    for _ in range(1000):
        engine.expect(200 * 18)
    assert not engine.compiled
    engine.expect(1 << 17)
    assert engine.compiled


def test_damaged_octets_give_a_fault_or_the_right_values():
    """The interpreter checks every index, which the compiled code does not."""
    epochs, due = dirty(1, 3, 4, 12)
    data, heads = encoded(epochs, due[-1:])
    rng, faults = np.random.default_rng(0), 0
    for trial in range(600):
        bad = data.copy()
        bad[rng.integers(len(bad))] ^= 1 << trial % 8
        if trial % 3 == 0:
            bad = rng.choice([0, 255, rng.integers(256)], rng.integers(30)).astype(np.uint8)
        heads[0, 4] = len(bad)
        counts, seen = StreamState(WIRE, 3, GROUP_ID).decode(bad, heads)
        assert not counts[0] or np.array_equal(seen, epochs)
        faults += not counts[0]
    assert faults > 590
