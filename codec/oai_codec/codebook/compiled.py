"""Numba's compiler with its cache. Importing this takes a while, so only inner loops do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(nogil=True, cache=True)(function))
    except RuntimeError:  # no folder is writable for the cache
        return cast(Function, numba.njit(nogil=True)(function))
