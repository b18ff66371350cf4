"""What the bridge raises, and the warnings that a run keeps."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class BridgeError(ValueError):
    """A site, an input and a codebook do not fit together. The message names the cure."""


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Yield a list that ends up holding the block's warnings, which are then raised as usual."""
    noted: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield noted
    finally:
        noted += [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
        for warning in caught:
            warnings.warn(warning.message, stacklevel=3)
