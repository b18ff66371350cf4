"""The certificate. It shares no logic with the builder: it plays every tuple through the tables
and looks the colours up in a plain dictionary."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.codebook.model import Codebook
from oai_codec.codebook.modular import ModularCodebook
from oai_codec.errors import CodecError


@dataclass(frozen=True)
class Certificate:
    support_checked: int
    guard_checked: int
    wrong: int  # support tuples that do not decode to their cell
    unreachable: int  # feasible tuples that no support tuple gives
    guard_wrong: int  # faulty tuples that decode to another cell than native reports give
    ambiguous: int = 0  # support tuples that are flagged, as only a modular codebook may do
    searched: int = 0  # decoded tuples for which a tuple of another cell was looked for
    unflagged: int = 0  # those for which one was found

    @property
    def conflicts(self) -> int:
        return self.wrong + self.unreachable + self.guard_wrong + self.unflagged


def verify_codebook(
    codebook: Codebook, decide: Callable[[Ints], Ints] | None = None
) -> Certificate:
    """Check every support tuple, every feasible tuple, and every fault that the guard allows.

    `decide` is the service function. Without it the stored cells are taken on trust, and a
    guard cannot be checked. A modular codebook lists no tuples, so its decoder's package draws
    a sample of them and checks it against the site that the codebook holds.
    """
    if isinstance(codebook, ModularCodebook):
        return codebook.decoder.verify()
    support = codebook.support
    entries = dict(zip(_keys(codebook.feasible), itertools.count()))
    cells = support.cells if decide is None else decide(support.bins)
    reached = np.zeros(len(codebook.feasible), dtype=bool)
    checked = wrong = guard_checked = guard_wrong = 0
    for entry in _play(codebook, support.bins, entries):
        reached[entry[entry >= 0]] = True
        checked += len(entry)
        wrong += int(((entry < 0) | (codebook.cells[entry] != cells)).sum())
    for faulty in _faults(codebook):
        if decide is None:
            raise CodecError("checking a guard needs the service function")
        cells = decide(faulty)
        for entry in _play(codebook, faulty, entries):
            guard_checked += len(entry)
            guard_wrong += int(((entry >= 0) & (codebook.cells[entry] != cells)).sum())
    return Certificate(checked, guard_checked, wrong, int((~reached).sum()), guard_wrong)


def certify(codebook: Codebook, decide: Callable[[Ints], Ints] | None = None) -> None:
    """The last step of every build."""
    if conflicts := verify_codebook(codebook, decide).conflicts:
        raise RuntimeError(f"the verifier found {conflicts} conflicts; this is a bug in oai-bridge")


def _faults(codebook: Codebook) -> Iterator[Ints]:
    support = codebook.support
    for trp, size in itertools.product(range(len(codebook.tables)), range(support.guard_bins)):
        for error in (-size - 1, size + 1):
            faulty = support.bins.copy()
            faulty[:, trp] += error
            yield faulty if support.folded else faulty.clip(0, support.alphabet - 1)


def _play(codebook: Codebook, bins: Ints, entries: dict[bytes, int]) -> Iterator[Ints]:
    """The decoder entry that each tuple reaches, or -1; once for every transmit time."""
    alphabet = codebook.support.alphabet
    for shift in range(alphabet if codebook.support.folded else 1):
        colors = np.column_stack(
            [table[(bins[:, i] + shift) % alphabet] for i, table in enumerate(codebook.tables)]
        )
        entry = np.array(list(map(entries.get, _keys(colors), itertools.repeat(-1))))
        yield np.where((colors < 0).any(axis=1), -1, entry)


def _keys(colors: Ints) -> list[bytes]:
    packed = np.ascontiguousarray(colors, dtype=np.int32)
    return list(packed.view(f"V{4 * packed.shape[1]}").ravel().tolist())
