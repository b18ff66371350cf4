import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config

from oai_codec import CodecError
from oai_codec.codebook import Support, verify_codebook
from oai_codec.codebook.build import Recipe, find_tables, make_codebook
from oai_codec.codebook.coloring import dsatur
from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import table_sizes
from oai_codec.codebook.objectives import cost
from oai_codec.codebook.paper import trp_orders
from oai_codec.codebook.rates import code_rates, entropy_bits, huffman_bits, lower_bound_bits
from oai_codec.codebook.rows import RowIndex, group_rows
from tests.codec.codebook import plain


def random_support(seed, trps, alphabet, tuples, cells):
    rng = np.random.default_rng(seed)
    bins = np.unique(rng.integers(alphabet, size=(tuples, trps)), axis=0)
    return Support(bins, rng.integers(cells, size=len(bins)), alphabet)


def partitions(count):
    tables = [[]]
    for _ in range(count):
        tables = [[*t, color] for t in tables for color in range(max(t, default=-1) + 2)]
    return tables


supports = st.builds(
    random_support,
    st.integers(0, 999),
    st.integers(1, 4),
    st.integers(2, 7),
    st.integers(1, 40),
    st.integers(1, 6),
)


def test_two_point_counter_example():
    """Each ordinary characteristic graph is empty, yet one colour each cannot be decoded."""
    support = Support(np.array([[0, 0], [1, 1]]), np.array([0, 1]), 2)
    problem = Problem.of(support)
    alone = tuple(dsatur(problem.conflict_graph(problem.identity(), trp)) for trp in (0, 1))
    assert table_sizes(alone) == (1, 1)
    assert not problem.is_zero_error(alone)
    assert verify_codebook(make_codebook(support, alone, (1, 2))).wrong == 1
    for method in ("paper", "interval", "search"):
        assert sorted(table_sizes(find_tables(problem, Recipe(method, effort=0)))) == [1, 2]


@given(supports, st.integers(0, 99))
def test_graph_and_check_follow_their_definitions(support, seed):
    problem, rng = Problem.of(support), np.random.default_rng(seed)
    tables = tuple(rng.integers(support.alphabet, size=(problem.trps, support.alphabet)))
    arguments = support.bins.tolist(), support.cells.tolist(), [t.tolist() for t in tables]
    assert problem.is_zero_error(tables) == plain.zero_error(*arguments)
    for trp in range(problem.trps):
        expected = nx.to_numpy_array(plain.conflict_graph(*arguments, trp)) > 0
        assert (problem.conflict_graph(tables, trp) == expected).all()


@settings(max_examples=25)
@given(supports)
def test_paper_method_equals_the_plain_version(support):
    tables = find_tables(Problem.of(support), Recipe("paper"))
    expected = plain.paper_tables(support.bins.tolist(), support.cells.tolist(), support.alphabet)
    assert [table.tolist() for table in tables] == expected


@settings(max_examples=20)
@given(supports, st.sampled_from(["ideal", "fixed", "max"]))
def test_search_is_certified_and_never_worse_than_the_paper(support, objective):
    problem = Problem.of(support)
    found, paper = (find_tables(problem, Recipe(m, objective, 0)) for m in ("search", "paper"))
    assert cost(objective, table_sizes(found)) <= cost(objective, table_sizes(paper))
    assert not verify_codebook(make_codebook(support, found, range(problem.trps))).conflicts


@pytest.mark.parametrize("seed", range(4))
def test_search_finds_the_optimum_of_small_cases(seed):
    support = random_support(seed, *((3, 4, 14, 3) if seed % 2 else (2, 6, 12, 4)))
    problem, tuples, cells = Problem.of(support), support.bins.tolist(), support.cells.tolist()
    valid = {
        tuple(max(table) + 1 for table in tables)
        for tables in itertools.product(partitions(support.alphabet), repeat=problem.trps)
        if plain.zero_error(tuples, cells, tables)
    }
    for objective in ("ideal", "fixed", "max"):
        tables = find_tables(problem, Recipe("search", objective, effort=1), jobs=1)
        assert plain.zero_error(tuples, cells, tables)
        assert cost(objective, table_sizes(tables))[0] == min(cost(objective, s)[0] for s in valid)
    assert lower_bound_bits(problem) <= math.log2(min(map(math.prod, valid))) / problem.trps


def test_search_repeats_on_any_backend_and_reports_progress():
    problem, recipe, steps = Problem.of(random_support(1, 3, 16, 150, 40)), Recipe(effort=1), []
    alone = find_tables(problem, recipe, 1, lambda *step: steps.append(step))
    assert np.array_equal(alone, find_tables(problem, recipe, 2))
    with parallel_config("loky"):  # tasks travel by pickle, as they do to a cluster
        assert np.array_equal(alone, find_tables(problem, recipe, 2))
    assert steps == [(done + 1, len(steps)) for done in range(len(steps))]
    start = find_tables(problem, Recipe(effort=0))
    assert math.prod(table_sizes(alone)) < math.prod(table_sizes(start))


def test_guards_may_collide_with_each_other_but_not_with_the_support():
    support = Support(np.array([[0, 0]]), np.array([0]), 3)
    problem = Problem.of(support, (np.array([[1, 0], [2, 0]]), np.array([1, 2])))
    zeros = np.zeros(3, dtype=np.int64)
    assert problem.is_zero_error((np.array([0, 1, 1]), zeros))
    assert not problem.is_zero_error((np.array([0, 0, 1]), zeros))
    assert np.argwhere(np.triu(problem.conflict_graph((zeros, zeros), 0))).tolist() == [
        [0, 1],
        [0, 2],
    ]


def test_intervals_are_runs_and_unused_symbols_get_no_color():
    bins = np.array([(a, b) for a in range(1, 9) for b in range(9)])
    problem = Problem.of(Support(bins, bins[:, 0] // 3 % 2, 9))
    assert find_tables(problem, Recipe("interval"))[0].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    table = find_tables(problem, Recipe(effort=0))[0]
    assert (table[0], table[1], table.max()) == (-1, table[8], 1)


def test_sizes_whose_product_passes_64_bits():
    support = random_support(0, 24, 300, 200, 50)
    problem = Problem.of(support)
    assert problem.is_zero_error(problem.identity())
    codebook = make_codebook(support, problem.identity(), range(24))
    assert (codebook.decode(support.bins) == support.cells).all()
    assert (codebook.decode(support.bins[:, ::-1]) == -1).all()
    tables = find_tables(problem, Recipe("paper"))
    assert not verify_codebook(make_codebook(support, tables, range(24))).conflicts


def test_orders_are_all_or_a_seeded_sample():
    assert len(set(trp_orders(4, 0))) == 24
    assert len(set(trp_orders(5, 0))) == 8
    assert trp_orders(9, 1) == trp_orders(9, 1) != trp_orders(9, 2)


@given(st.lists(st.tuples(*[st.integers(-(2**30), 2**30) | st.integers(0, 1)] * 3), min_size=1))
def test_rows_are_grouped_as_numpy_groups_them(rows):
    distinct, group = group_rows(np.array(rows))
    assert np.array_equal(distinct, np.unique(rows, axis=0))
    assert np.array_equal(distinct[group], rows)
    assert np.array_equal(RowIndex(distinct).find(np.array(rows)), group)


def test_rates(codebook):
    assert entropy_bits([1, 1, 2, 0]) == huffman_bits([1, 1, 2]) == 1.5
    assert huffman_bits([5]) == 0
    rates = code_rates(codebook)
    assert rates["entropy_bits"] <= rates["prefix_bits"] <= rates["fixed_bits"]
    assert rates["entropy_bits"] <= rates["rate_bits"] <= rates["fixed_bits"]


@pytest.mark.parametrize("settings", [{"method": "best"}, {"objective": "x"}, {"effort": -1}])
def test_bad_recipe(settings):
    with pytest.raises(CodecError):
        Recipe(**settings)
