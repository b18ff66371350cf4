"""The geometric decoder against the listed exact support, and against brute force."""

import itertools
from collections import defaultdict

import numpy as np
import pytest

from oai_bridge.codebooks.geometric.decoder import decoder_rule
from oai_bridge.codebooks.geometric.unfolding import Unfolder
from oai_bridge.codebooks.support.geometry import exact_tuples
from oai_bridge.sites import M_PER_NS, Site
from oai_codec import verify_codebook
from oai_codec.codebook import ModularCodebook
from oai_codec.codebook.model import AMBIGUOUS, INFEASIBLE

PLACES_M = [(0, 0, 3), (31, 2, 5), (28, 22, 0), (-3, 19, 4), (14, 9, 0)]
RANGES = {"measurement": "range", "k": 0, "bins": 12, "range_m": [2, 30]}


def small_site(trps=range(4), error_ns=2.0, quantizer=None):
    return Site.from_table(
        {
            "trps": [
                {"id": i + 1, "position_m": PLACES_M[i], "clock_bias_ns": 7.0 * i} for i in trps
            ],
            "area": {"x_m": [0, 30], "y_m": [0, 20]},
            "quantizer": quantizer or {"bin_ns": 12},
            "service": {"cell_size_m": 10},
            "support": {"timing_error_ns": error_ns},
        }
    )


def codebook(site, moduli):
    site = site.with_settings(quantizer={"modulus": max(moduli)}) if site.is_tdoa else site
    return ModularCodebook.of(
        moduli,
        site.alphabet,
        site.is_tdoa,
        id=1,
        trp_ids=site.trp_ids,
        site={"digest": site.digest, "settings": site.to_table()},
        rule=decoder_rule(site.settings.support.timing_error_ns),
    )


def listed_decoder(site, bins, heard, moduli):
    """Every colour tuple, and what a decoder that lists `bins` makes of it."""
    cells = defaultdict(set)
    labels = site.decide(bins, np.broadcast_to(heard, bins.shape)).tolist()
    for shift in range(max(moduli) if site.is_tdoa else 1):
        colors = np.where(heard, (bins + shift) % moduli, moduli)
        for row, cell in zip(colors.tolist(), labels, strict=True):
            cells[tuple(row)].add(cell)
    choices = [range(m) if on else [m] for m, on in zip(moduli, heard, strict=True)]
    every = list(itertools.product(*choices))
    verdicts = [max(cells[row], default=INFEASIBLE) for row in every]
    return np.array(every), np.where([len(cells[row]) > 1 for row in every], AMBIGUOUS, verdicts)


@pytest.mark.parametrize(
    ("moduli", "heard_trps", "error_ns"),
    [
        ((9, 9, 9, 9), (0, 1, 2, 3), 2.0),
        ((6, 12, 6, 12), (0, 1, 2, 3), 0.02),
        ((4, 12, 4, 4, 12), (0, 1, 2, 3, 4), 1.0),
        ((6, 12, 6, 6, 12), (0, 2, 3, 4), 2.0),
        ((8, 16, 8, 8, 16), (0, 2, 3), 2.0),
    ],
)
def test_every_colour_tuple_is_read_as_the_listed_support_has_it(moduli, heard_trps, error_ns):
    site, heard = small_site(range(len(moduli)), error_ns), np.isin(range(len(moduli)), heard_trps)
    # Both may keep a tuple that is a thousandth of a bin from possible, so the lists bracket that.
    verdicts = []
    for slack_ns in 0.02, -0.02:
        listed = exact_tuples(small_site(heard_trps, error_ns + slack_ns), jobs=1)
        bins = np.zeros((len(listed), len(moduli)), int)
        bins[:, heard] = listed
        colors, expected = listed_decoder(site, bins, heard, moduli)
        verdicts.append(expected)
    certain = verdicts[0] == verdicts[1]
    book = codebook(site, moduli)
    found = book.resolve(colors)
    assert certain.mean() > 0.95
    assert (found == expected)[certain].all()
    assert (found == AMBIGUOUS).any()
    assert (found >= 0).any()
    assert book.covers(bins + 1000, np.broadcast_to(heard, bins.shape)).all()
    assert verify_codebook(book).conflicts == 0


@pytest.mark.parametrize("quantizer", [None, RANGES])
def test_the_search_finds_what_brute_force_finds_and_little_more(quantizer):
    site, moduli = small_site(quantizer=quantizer), (4, 8, 4, 8)
    grid = np.stack(np.meshgrid(np.linspace(0, 30, 151), np.linspace(0, 20, 101)), -1)
    ranges_m = site.distances_m(grid.reshape(-1, 2)) + site.bias_m
    shifts_m = np.linspace(0, site.quantizer.width_m[0], 12) if site.is_tdoa else [0]
    seen = []
    for signs, shift_m in itertools.product(itertools.product((-2, 2), repeat=4), shifts_m):
        bins = site.quantizer.cut_distance(ranges_m + np.multiply(signs, M_PER_NS) + shift_m)
        seen.append(np.unique((bins - site.is_tdoa * bins[:, :1] + 50) @ 100 ** np.arange(4)))
    brute = set(np.concatenate(seen).tolist())

    colors = np.array(list(itertools.product(*map(range, moduli))))
    found = Unfolder(site, moduli, 2.0).unfold(colors)
    assert not found.too_many.any()
    assert (found.bins % moduli == colors[found.epoch]).all()
    bins = found.bins - site.is_tdoa * found.bins[:, :1]
    searched = set(((bins + 50) @ 100 ** np.arange(4)).tolist())
    assert brute <= searched
    assert len(searched) < 1.15 * len(brute)


def test_saturated_ranges_are_read_as_the_listed_support_has_them():
    site, moduli = small_site(quantizer=RANGES), (5, 7, 6, 5)
    listed = exact_tuples(site, jobs=1)
    assert listed.min() == 0
    assert listed.max() == 11
    colors, expected = listed_decoder(site, listed, np.ones(4, bool), moduli)
    book = codebook(site, moduli)
    found = book.resolve(colors)
    assert book.covers(listed).all()
    assert (found == expected).mean() > 0.9
    assert ((found == expected) | (found == AMBIGUOUS) | (expected == INFEASIBLE)).all()
    assert verify_codebook(book).conflicts == 0


def test_a_modulus_far_too_small_flags_and_never_errs():
    site = small_site(error_ns=30)
    book = codebook(site, (2, 2, 2, 2))
    assert (book.resolve(list(itertools.product((0, 1), repeat=4))) == AMBIGUOUS).all()


def test_colours_that_no_gnb_sends_are_flagged():
    book = codebook(small_site(), (9, 9, 9, 9))
    rows = [[-1, 0, 0, 0], [10, 0, 0, 0], [2**62, 0, 0, 0], [9, 9, 0, 0], [9, 9, 9, 9]]
    assert book.decode(rows).tolist() == [-1] * 5
    assert book.decode(np.zeros((0, 4))).shape == book.covers(np.zeros((0, 4))).shape == (0,)


def test_the_verifier_notices_a_search_that_misses_tuples(monkeypatch):
    site, unfold = small_site(), Unfolder.unfold
    narrow = codebook(site, (9, 9, 9, 9))
    narrow.decoder._unfolder = Unfolder(site, 9, 0.0)
    assert verify_codebook(narrow).wrong

    def only_the_first(self, colors):
        found = unfold(self, colors)
        first = np.diff(found.epoch, prepend=-1) > 0
        return type(found)(found.epoch[first], found.bins[first], found.too_many)

    monkeypatch.setattr(Unfolder, "unfold", only_the_first)
    hasty = verify_codebook(codebook(site, (6, 6, 6, 6)))
    assert hasty.wrong
    assert hasty.unflagged
