"""Groups and `packed_native` in C against Python."""

import itertools
import time
from collections import Counter

import numpy as np
import pytest

from oai_bridge.link.epochs import EpochKeys, Measured
from oai_codec import CodecError
from oai_codec.nrppa import Batch, Packed
from oai_codec.nrppa.extension import decode_extension
from oai_codec.rtoa import max_value
from tests.exports.books import damaged, ends, random_epochs
from tests.exports.messages import (
    epoch_words,
    messages_of,
    read_by_c,
    read_by_python,
    sent_by_c,
)
from tests.exports.tools import ROUNDS

CALLS = {"packed": "c", "packed_native": "b"}


def group(rng, end, ues, per_ue, trouble, spread_tc):
    """UE by UE, in the order of their first times. All batches fill within one window."""
    rtoa = random_epochs(rng, end.site, ues * per_ue, trouble, spread_tc).rtoa
    steps = np.where(rng.random((ues, per_ue)) < trouble, rng.integers(1, 9, (ues, per_ue)), 5)
    steps[:, 0] = np.sort(rng.integers(0, 3, ues))
    rnti = np.sort(rng.choice(65536, ues, replace=False))[:, None]
    key = EpochKeys.at(rnti, steps.cumsum(axis=1)).ravel()
    epochs = Measured(key=key, source_s=np.zeros(len(key)), rtoa=rtoa)
    return epochs.at_trps(end.site.gnbs[end.gnb])


def python_sends(end, layout, epochs, per_ue):
    side = end.side(layout, batch=per_ue, group_ms=1000, history=0)
    pdus = side.report(epochs[np.argsort(epochs.key)], time.time(), flush=True).pdus
    return sorted(message._replace(transaction=0) for message in messages_of(end.site, pdus))


def c_call(end, layout, epochs, per_ue):
    return [CALLS[layout], end.gnb_place, *epoch_words(epochs), per_ue, time.time()]


@pytest.mark.parametrize("layout", CALLS)
def test_groups_are_the_gnb_sides(link, layout):
    rng, seen = np.random.default_rng(0), Counter()
    for end in ends():
        sizes = [(1, 1), (1, 1), (1, 9), (2, 1), (3, 2), (7, 5), (40, 1)]
        plans = [(*size, *how) for size in sizes for how in ((0, 300), (0.2, 5000), (0, 90_000))]
        large = (4200, 1, 0, 300) if len(end.trp_ids) == 1 else (5, 70, 0.05, 900)
        groups = [(group(rng, end, *plan), plan[1]) for plan in [*plans, large] * ROUNDS]
        answers = link(c_call(end, layout, *each) for each in groups)
        for words, each in zip(answers, groups, strict=True):
            expected = python_sends(end, layout, *each)
            assert sorted(sent_by_c(end.site, words)) == expected
            batch = decode_extension(expected[0].value).batch or Batch(0, 0)
            seen.update(short=not batch.count, split=len(expected) > 1, gaps=bool(batch.gaps))
            seen.update(group=bool(batch.others), natives=bool(batch.natives))
            seen.update(window=bool(batch.window))
    assert min(seen.values()) > 1, seen


def test_a_window_that_breaks_even_goes_as_in_python(link):
    """A window 2^d times narrower than this site's 300 bins saves just its cost on 32 / d bins."""
    end, rng, cases = ends()[2], np.random.default_rng(1), []
    rtoa = np.arange(max_value(end.site.k))
    bins = end.site.bins(rtoa[:, None].repeat(len(end.site.trps), axis=1))[:, 3]
    for per_ue, radix in itertools.product((15, 16, 17, 31, 32, 33), (74, 75, 76, 149, 150, 151)):
        epochs = group(rng, end, 1, per_ue, 0, 300)
        epochs.rtoa[:] = bins.searchsorted(9)
        epochs.rtoa[0] = bins.searchsorted(9 + radix - 1)
        cases.append((epochs, per_ue))
    answers = link(c_call(end, "packed_native", *case) for case in cases)
    assert [sent_by_c(end.site, words) for words in answers] == [
        python_sends(end, "packed_native", *case) for case in cases
    ]


@pytest.mark.parametrize(("ues", "per_ue", "ue"), [(2, 3, 1), (2, 0, 1), (2, 4, 1), (1, 2, 0)])
def test_a_list_that_is_no_group_sends_nothing(link, ues, per_ue, ue):
    end = ends()[0]
    words = c_call(end, "packed", group(np.random.default_rng(0), end, ues, 2, 0, 300), per_ue)
    words[3:5] = ue, ue
    assert link([words]) == [[]]


def test_groups_are_read_and_refused_as_in_python(link, call):
    rng, results = np.random.default_rng(2), Counter()
    for end in ends():
        sound = [
            python_sends(end, layout, group(rng, end, *plan), plan[1])[0]
            for layout in [*CALLS] * ROUNDS
            for plan in ((3, 2, 0.3, 5000), (6, 1, 0, 200))
        ]
        cases = sound + [m._replace(value=damaged(rng, m.value)) for m in sound * 30]
        answers = link(["g", end.lmf_place, *message.words] for message in cases)
        for message, words in zip(cases, answers, strict=True):
            try:
                expected = 1, []
                if isinstance(decode_extension(message.value), Packed):
                    entries, refused = end.reader().read([message.pdu(end.site)])
                    result = 0 if not refused else 2 if "no gNB" in refused[0] else 3
                    expected = result, read_by_python(end.site, entries)
            except CodecError:
                pass
            assert read_by_c(end.site, words) == expected, message.value.hex()
            results[expected[0]] += 1
        # A program of the first release would take all epochs for the first UE's.
        assert call([["d", end.lmf_place, sound[0].trp_id, *sound[0].words[4:]]]) == [["1"]]
    assert min(results[result] for result in (0, 1, 3)) > 10, results
