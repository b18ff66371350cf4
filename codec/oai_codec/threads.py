"""Work spread over threads, for NumPy and Numba code that releases the interpreter lock."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Iterator[Result]:
    """The results in the items' order. `jobs` of -1 is every core, -2 all but one, and so on."""
    if jobs == 1:
        yield from map(work, items)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(jobs if jobs > 0 else max((cores or 1) + 1 + jobs, 1)) as pool:
        yield from pool.map(work, items)
