"""How epochs end."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from oai_bridge.sides.columns import Columns, Floats, Ints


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


NO_CAUSE = -1


@dataclass(frozen=True, eq=False)
class Decisions(Columns):
    key: Ints  # see epoch_keys
    status: Ints
    cause: Ints
    cell: Ints  # -1 exactly where the epoch is faulty
    codebook_id: Ints  # whose service function gave the cell; -1 for the site's own
    source_s: Floats

    @classmethod
    def none(cls) -> Decisions:
        ints = np.empty(0, np.int64)
        return cls(ints, ints, ints, ints, ints, np.empty(0))

    @property
    def rnti(self) -> Ints:
        return self.key & 0xFFFF

    @property
    def time_slots(self) -> Ints:
        return self.key >> 16
