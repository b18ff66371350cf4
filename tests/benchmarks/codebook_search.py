"""The search at its default effort. Run it as `python -m tests.benchmarks.codebook_search`."""

import time

from oai_bridge.codebooks import build_codebook
from oai_bridge.sites import load_site

# support, cell size in metres, bits per TRP that must be reached, and the goal
ROWS = [
    ("grid", 2, 5.20, 5.00),
    ("grid", 20, 5.19, 5.00),
    ("grid", 100, 5.10, 4.80),
    ("grid", 250, 4.73, 4.40),
    ("grid", 500, 4.28, 4.00),
    ("exact", 100, 5.20, None),
]


def main():
    site = load_site("three-trp")
    for support, cell_size_m, must, goal in ROWS:
        start, start_cpu = time.perf_counter(), time.process_time()
        codebook = build_codebook(site, cell_size_m=cell_size_m, support=support)
        seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - start_cpu
        print(
            f"{support:5} {cell_size_m:3} m: {codebook.rate_bits:.3f} bits {codebook.sizes} "
            f"in {seconds:.0f} s ({cpu_seconds:.0f} CPU s); "
            f"target {must:.2f} in 60 s{f', goal {goal:.2f}' if goal else ''}",
            flush=True,
        )


if __name__ == "__main__":
    main()
