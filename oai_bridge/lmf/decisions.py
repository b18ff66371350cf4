"""How epochs end."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from oai_bridge.link.epochs import EpochKeys
from oai_codec.arrays import Floats, Ints, Mask
from oai_codec.layouts.record import NO_CODEBOOK


class Status(IntEnum):
    decoded = 0
    fallback = 1
    flagged = 2
    faulty = 3


class Cause(IntEnum):
    """Why an epoch was not decoded. The first four are the gNB's, in the wire's order."""

    no_codebook = 0
    outside_alphabet = 1
    outside_support = 2
    not_heard = 3
    native_layout = 4
    unknown_codebook = 5
    stale_codebook = 6
    mixed_codebooks = 7
    infeasible = 8
    missing = 9
    doubled = 10
    invalid = 11
    too_few_heard = 12
    unanswered = 13
    out_of_step = 14
    unreachable = 15
    frozen = 16
    ambiguous = 17
    no_key_frame = 18
    audit_mismatch = 19
    distrusted = 20


NO_CAUSE = -1
SCREEN_CAUSES = Cause.unreachable, Cause.frozen


def left_out_ids(trp_ids: tuple[int, ...], left_out: int) -> list[int]:
    return [trp_id for column, trp_id in enumerate(trp_ids) if left_out >> column & 1]


def first_cause(**causes: Mask) -> Ints:
    """For each epoch, the first of these causes that applies."""
    return np.select(list(causes.values()), [Cause[name].value for name in causes], NO_CAUSE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Decisions(EpochKeys):
    """The LMF side's stages fill the arrays in place."""

    status: Ints
    cause: Ints
    cell: Ints  # in the end, -1 exactly where the epoch is faulty
    codebook_id: Ints  # whose service function gave the cell; NO_CODEBOOK for the site's own
    source_s: Floats
    position_m: Floats  # (epochs, 2): the estimate itself; NaN where no native values came
    left_out: Ints  # a bit for each TRP of the site that heard the UE but was not used
    report: Ints  # a hash of the reported values

    @staticmethod
    def faults(key: Ints, cause: Ints | Cause) -> Decisions:
        return Decisions(
            key=key,
            status=np.full(len(key), Status.faulty),
            cause=np.full(len(key), cause),
            cell=np.full(len(key), -1),
            codebook_id=np.full(len(key), NO_CODEBOOK),
            source_s=np.full(len(key), np.nan),
            position_m=np.full((len(key), 2), np.nan),
            left_out=np.zeros_like(key),
            report=np.zeros_like(key),
        )

    @staticmethod
    def none() -> Decisions:
        return Decisions.faults(np.empty(0, np.int64), Cause.missing)

    def fail(self, cause: Ints) -> None:
        """Make the epochs faulty that have a cause here."""
        rows = np.flatnonzero(cause != NO_CAUSE)
        self.status[rows], self.cause[rows], self.cell[rows] = Status.faulty, cause[rows], -1
