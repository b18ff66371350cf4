"""Audits: every Nth epoch that colours decide is asked for natively, and the two are compared.

The epochs after an audit wait for its verdict. After a mismatch they are all asked for natively,
until several audits in a row agree.
"""

from __future__ import annotations

from collections import Counter, OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.errors import BridgeError
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import NO_CAUSE, Cause, Decisions, Status
from oai_bridge.lmf.join import Pending
from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Ints, Mask
from oai_codec.layouts.record import Form

AGREEING_AUDITS = 3  # that restore the trust in colours
_REMEMBERED_UES = 4096


class Auditor:
    """`every` is N, or 0 for no audits. `blamed` counts mismatches by the TRP that they name."""

    def __init__(self, catalog: Catalog, every: int) -> None:
        if every < 0:
            raise BridgeError(
                f"an audit comes every N epochs, with N from 0 (none) up, not {every}"
            )
        self.every, self.audits, self.mismatches = every, 0, 0
        self.blamed: Counter[int] = Counter()
        self._catalog, self._numbered = catalog, 0
        self._open: dict[int, tuple[int, int]] = {}  # by key: the audit's number, the colours' cell
        self._verdicts: dict[int, tuple[bool | None, int]] = {}  # by number: agreed, and when
        self._judged = self._owed = 0  # audits whose verdict is in force; agreements still needed
        self._failed_slots = 0
        self._held, self._held_for = Decisions.none(), np.empty(0, np.int64)
        self._sound: OrderedDict[int, Floats] = OrderedDict()  # by UE: its last agreeing ranges

    @property
    def trusts_colors(self) -> bool:
        return not self._owed

    def review(self, epochs: Pending, decisions: Decisions) -> Decisions:
        """Keeps back the decisions that await a verdict, and adds those whose verdict has come.

        As in the other stages, an epoch with no cell and no fault needs its native values.
        """
        self._compare(epochs, decisions)
        colored = at_any_trp(epochs.coded) & (decisions.status == Status.decoded)
        rows = np.flatnonzero(colored & (decisions.cell >= 0))
        number, place = np.divmod(self._numbered + np.arange(len(rows)), self.every)
        self._numbered += len(rows)
        audited, rest = rows[place == 0], np.ones(len(decisions), np.bool_)
        opened = zip(number[place == 0].tolist(), decisions.cell[audited].tolist(), strict=True)
        self._open.update(zip(decisions.key[audited].tolist(), opened, strict=True))
        decisions.cell[audited], rest[rows[place > 0]] = -1, False
        self._held = Decisions.join([self._held, decisions[~rest]])
        self._held_for = np.append(self._held_for, number[place > 0])
        passed = Decisions.join([decisions[rest], self._release()])
        return passed[np.argsort(passed.key)]

    def _release(self) -> Decisions:
        first, trusted = self._judged - 1, [self.trusts_colors]
        while self._judged in self._verdicts:
            agreed, time_slots = self._verdicts.pop(self._judged)
            if agreed is False:
                self._owed, self._failed_slots = AGREEING_AUDITS, time_slots
            elif agreed and time_slots >= self._failed_slots:  # a batch may be older than the fault
                self._owed = max(self._owed - 1, 0)
            self._judged += 1
            trusted.append(self.trusts_colors)
        free = self._held_for < self._judged
        freed, doubted = self._held[free], ~np.array(trusted)[self._held_for[free] - first]
        freed.status[doubted], freed.cause[doubted] = Status.flagged, Cause.distrusted
        freed.cell[doubted] = -1
        self._held, self._held_for = self._held[~free], self._held_for[~free]
        return freed

    def _compare(self, epochs: Pending, decisions: Decisions) -> None:
        """Judge the audits that have ended. One without native values says nothing."""
        places = np.flatnonzero(np.isin(decisions.key, list(self._open)))
        # An audit may come by again before its request has left.
        decisions.cell[places[~epochs.asked[places]]] = -1
        places = places[epochs.asked[places]]
        for site, own in self._catalog.by_site(decisions.codebook_id[places]):
            rows = places[own]
            audits, native = epochs[rows], decisions.cell[rows]
            number, cell = np.array([self._open.pop(key) for key in audits.key.tolist()]).T
            bins, heard = audits.bins(site), audits.form != Form.SILENT
            ranges_m = np.where(heard, site.quantizer.center_m(bins), np.nan)
            from_cell_m = ranges_m * np.nan
            if site.has_coordinates:
                from_cell_m = site.distances_m(site.cell_center_m(cell)) + site.bias_m
            known = (native >= 0) | (decisions.cause[rows] == Cause.invalid)
            failed = known & (native != cell)
            if (same := native == cell).any():
                excess_m = _deviations(site, ranges_m[same], from_cell_m[same]).max(axis=1)
                book = int(decisions.codebook_id[rows[0]])
                failed[same] = self._is_folded(site, book, bins[same], heard[same], excess_m)
            decisions.cause[rows[native >= 0]] = NO_CAUSE
            decisions.status[rows[failed & (native >= 0)]] = Status.flagged
            decisions.cause[rows[failed & (native >= 0)]] = Cause.audit_mismatch
            self.audits += int(known.sum())
            self.mismatches += int(failed.sum())
            for at, (ue, when) in enumerate(np.c_[audits.rnti, audits.time_slots].tolist()):
                self._verdicts[int(number[at])] = not failed[at] if known[at] else None, when
                if failed[at]:
                    self._blame(site, ranges_m[at], from_cell_m[at], self._sound.get(ue))
                elif known[at]:
                    self._remember(ue, ranges_m[at])

    def _is_folded(self, site: Site, book: int, bins: Ints, heard: Mask, excess_m: Floats) -> Mask:
        """Whether a TRP lies a fold away from the colours' cell, though the cells agree."""
        if not (site.is_tdoa and site.cell_size_m):
            return np.zeros(len(bins), np.bool_)
        folded = excess_m > site.alphabet / 2 * site.quantizer.width_m[0] + 1.5 * site.cell_size_m
        if (whole := folded & heard.all(axis=1)).any():
            folded[whole] = ~self._catalog.codebook(book).covers(bins[whole])
        return np.asarray(folded)

    def _blame(self, site: Site, ranges_m: Floats, *references_m: Floats | None) -> None:
        """Name the TRP that alone sets the ranges apart from a reference, if there is one."""
        known = np.array([each for each in references_m if each is not None])
        deviations = np.append(_deviations(site, ranges_m, known), np.zeros((len(known), 1)), 1)
        second, first = np.sort(deviations)[:, -2:].T
        clarity = first / (second + site.quantizer.width_m.max())
        if clarity.max() > 2:
            self.blamed[site.trp_ids[deviations[clarity.argmax()].argmax()]] += 1

    def _remember(self, ue: int, ranges_m: Floats) -> None:
        self._sound[ue] = ranges_m.copy()
        self._sound.move_to_end(ue)
        if len(self._sound) > _REMEMBERED_UES:
            self._sound.popitem(last=False)


def audit_summary(auditors: Sequence[Auditor]) -> dict[str, Any] | None:
    """None without audits. `trps` has the ids that mismatches keep naming; echoes hit any TRP."""
    if not any(auditor.every for auditor in auditors):
        return None
    blamed: Counter[int] = sum((auditor.blamed for auditor in auditors), Counter())
    return {
        "every": auditors[0].every,
        "audits": sum(auditor.audits for auditor in auditors),
        "mismatches": sum(auditor.mismatches for auditor in auditors),
        "trps": [trp_id for trp_id, count in blamed.most_common() if 4 * count >= blamed.total()],
    }


def _deviations(site: Site, ranges_m: Floats, references_m: Floats) -> Floats:
    """Per TRP, without a common term; 0 where either side is unknown."""
    errors = ranges_m - references_m
    if site.is_tdoa:
        errors[np.isnan(errors).all(axis=1)] = 0
        errors -= np.nanmedian(errors, axis=1, keepdims=True)
    return np.asarray(np.abs(np.nan_to_num(errors)))
