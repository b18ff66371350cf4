"""Geometric codebooks on simulated sites: rate, flags, and the CPU time to build and to decode.

Run it as `python -m tests.benchmarks.codebook_geometric`.
"""

import time
import warnings

from oai_bridge import build_codebook, codebook_site
from oai_bridge.cli.console import print_table
from tests.bridge.geometric_sites import factory12, factory18, hall, recorded, yard

EPOCHS = 20_000


def measure(name, site, silent=0.0, trained=False, late=0.0):
    training = recorded(site, 2000, silent, seed=1) if trained else None
    start = time.process_time()
    book = build_codebook(site, training=training)
    build_s = time.process_time() - start
    site, walk = codebook_site(book), recorded(site, EPOCHS, silent, seed=2, late=late)
    bins, heard = walk.bins(site), walk.heard
    colors = book.encode(site.symbols(bins), heard)
    start = time.process_time()
    cells = book.decode(colors)
    per_s = EPOCHS / (time.process_time() - start)
    wrong = (cells >= 0) & (cells != site.decide(bins, heard))
    sizes = "/".join(map(str, sorted(set(book.moduli))))
    shares = f"{100 * (cells >= 0).mean():.2f}", int(wrong.sum())
    return name, sizes, f"{book.rate_bits:.2f}", *shares, f"{build_s:.1f}", f"{per_s:,.0f}"


def main():
    warnings.simplefilter("ignore")  # each build says that it is geometric
    build_codebook(yard())  # compiles the search, once for an installation
    rows = [
        measure("6 TRPs", yard()),
        measure("12 TRPs", factory12()),
        measure("18 TRPs", factory18()),
        measure("18 TRPs, 25 % silent", factory18(), 0.25),
        measure("18 TRPs, 25 % silent, trained", factory18(), 0.25, trained=True),
        measure("18 TRPs, 15 % late", factory18(), late=0.15),
        measure("64 TRPs", hall(range(10, 160, 20), range(10, 160, 20), (160, 160))),
    ]
    header = "site", "moduli", "bits", "decoded, %", f"wrong of {EPOCHS:,}", "build, s", "epochs/s"
    print_table(header, rows)


if __name__ == "__main__":
    main()
