"""Speed and memory of codebook building. Run it as `python -m tests.benchmarks.codebook_build`."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from oai_bridge.codebooks import build_codebook
from oai_bridge.codebooks.support.models import site_support
from oai_bridge.errors import BridgeError
from oai_bridge.sites import M_PER_NS, load_site
from oai_codec.codebook.build import Recipe, find_tables
from tests.codec.codebook.plain import paper_tables


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return result, time.perf_counter() - start


def range_hall(bins):
    """The hall's eight TRPs measuring ranges within a quarter of a bin, with 2 m cells."""
    return (
        load_site("eight-trp-hall")
        .with_cell_size(2)
        .with_settings(
            quantizer={"measurement": "range", "k": 0, "bins": bins, "range_m": [0, 73]},
            support={"timing_error_ns": 73 / bins / 4 / M_PER_NS},
        )
    )


def whole_build(bins):
    """Geometry, cells, tables and the certificate."""
    codebook, seconds = timed(build_codebook, range_hall(bins), "paper")
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return len(codebook.support), seconds, peak_mib / (1024 if sys.platform == "darwin" else 1)


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(whole_build, *arguments).result()


def refusal():
    try:
        site_support(range_hall(2000))
    except BridgeError as error:
        return error


def main():
    _, support, problem = site_support(load_site("three-trp"))
    ours, ours_s = timed(find_tables, problem, Recipe("paper"), jobs=1)
    plain, plain_s = timed(paper_tables, support.bins.tolist(), support.cells.tolist(), 120)
    assert [table.tolist() for table in ours] == plain
    print(f"paper's method, three-trp: {ours_s:.2f} s; dictionaries and networkx: {plain_s:.2f} s")
    print(f"  {plain_s / ours_s:.1f} times as fast, with the same tables (target: 10)")

    small, large = in_new_process(31), in_new_process(96)
    for tuples, seconds, peak_mib in (small, large):
        print(f"eight TRPs, {tuples:,} tuples: {seconds:.1f} s, {peak_mib:.0f} MiB")
    print("  (target: a million in 60 s and 2048 MiB)")
    growth = large[0] / small[0], large[1] / small[1]
    print("  {:.1f} times the tuples in {:.1f} times the time (target: 10 in 15)".format(*growth))

    error, seconds = timed(refusal)
    print(f"found too large to list in {seconds:.3f} s: {error}")

    site, rng = load_site("eight-trp-hall"), np.random.default_rng(0)
    toa_ns = site.distances_m(rng.uniform(0, (60, 40), (10**6, 2))) / M_PER_NS
    bins = site.bins(site.to_rtoa(toa_ns + rng.uniform(-200, 200, (10**6, 1))))
    seconds = sum(timed(site.decide, block)[1] for block in np.array_split(bins, 64))
    print(f"service function, a million epochs of eight-trp-hall: {seconds:.1f} s")


if __name__ == "__main__":
    main()
