"""A site's gNB sides wired straight to an LMF side, with decisions put back in input order."""

from __future__ import annotations

import numpy as np

from oai_bridge.runs.outcomes import Outcomes
from oai_bridge.runs.recorder import Recorder
from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.coding import GnbCode
from oai_bridge.sides.columns import Floats
from oai_bridge.sides.decisions import Decisions
from oai_bridge.sides.gnb import GnbSide
from oai_bridge.sides.lmf import LmfSide
from oai_bridge.sides.measured import Measured
from oai_codec.nrppa.wire import Wire
from oai_tracer.epochs import BLOCK_EPOCHS

# A UE that leaves never fills its batch. Beyond this backlog, all batches are sent as they are.
MAX_BACKLOG = 1 << 17


class Loopback:
    def __init__(
        self,
        catalog: Catalog,
        codes: dict[int, GnbCode],
        wire: Wire,
        batch: int,
        recorder: Recorder,
    ) -> None:
        site, history = catalog.site, MAX_BACKLOG + 2 * BLOCK_EPOCHS
        self._gnbs = {
            gnb: GnbSide(site, gnb, wire, code, batch=batch, history=history)
            for gnb, code in codes.items()
        }
        for gnb, code in codes.items():
            recorder.ledger.switch_code(gnb, code)
        self._lmf, self._recorder = LmfSide(catalog, wire), recorder
        self._backlog = self._nothing = Measured.none(len(site.trps))
        self._known = np.empty((0, 2 + len(site.trps)))  # per backlog row: truth, timing errors
        self._decided = Decisions.none()

    def feed(self, epochs: Measured, truth_m: Floats, toa_error_ns: Floats) -> None:
        self._backlog = Measured.join([self._backlog, epochs])
        self._known = np.concatenate([self._known, np.column_stack([truth_m, toa_error_ns])])
        self._exchange(epochs, flush=len(self._backlog) > MAX_BACKLOG)

    def flush(self) -> None:
        self._exchange(self._nothing, flush=True)

    def _exchange(self, epochs: Measured, flush: bool) -> None:
        ledger = self._recorder.ledger
        ledger.add_epochs(epochs, flush)
        for gnb, side in self._gnbs.items():
            reports = side.report(epochs.at_trps(side.columns), flush)
            ledger.add_packed(gnb, reports)
            self._lmf.receive(reports)
        decided = [self._decided]
        while True:
            decisions, requests = self._lmf.decide(hold_latest=not flush, give_up=flush)
            decided.append(decisions)
            if not requests:
                break
            for gnb, asked in requests.items():
                answers = self._gnbs[gnb].answer(asked)
                ledger.add_exchange(gnb, False, asked)
                ledger.add_exchange(gnb, True, answers)
                self._lmf.receive(answers)
        self._release(Decisions.join(decided))

    def _release(self, decided: Decisions) -> None:
        """Record the backlog up to its first undecided epoch."""
        keys = self._backlog.keys
        ready = int(np.argmin(np.append(np.isin(keys, decided.key), False)))
        order = np.argsort(decided.key, kind="stable")
        places = order[np.searchsorted(decided.key[order], keys[:ready])]
        if ready:
            known, catalog = self._known[:ready], self._lmf.catalog
            self._recorder.add(
                Outcomes.of(
                    catalog, self._backlog[:ready], decided[places], known[:, :2], known[:, 2:]
                )
            )
        self._backlog, self._known = self._backlog[ready:], self._known[ready:]
        self._decided = decided[np.isin(decided.key, keys[ready:])]
