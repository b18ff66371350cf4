"""The live LMF side's diagnosis: its latest epochs are examined beside its work."""

from __future__ import annotations

import threading
from collections import deque

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.diagnosis.diagnose import diagnose
from oai_bridge.diagnosis.findings import Finding, finding_fields
from oai_bridge.diagnosis.sample import Watched
from oai_bridge.live.transport import Note
from oai_bridge.lmf.join import Pending
from oai_bridge.sites import Site
from oai_codec.arrays import Mask
from oai_codec.layouts.record import Form

_KEPT_EPOCHS = 1000
_FEWEST_EPOCHS = 30
_EVERY_S = 5.0
_MOST_FINDINGS = 256


class Watch:
    """Each finding is noted once. An epoch decoded from colours counts as one that fits."""

    def __init__(self, site: Site, note: Note) -> None:
        self._site, self._note = site, note
        self._recent: deque[Watched] = deque()
        self._kept = self._seen = 0
        self._start_s: float | None = None
        self._next_s = 0.0
        self._found: dict[tuple[str, tuple[int, ...]], Finding] = {}
        self._thread: threading.Thread | None = None

    def observe(self, epochs: Pending) -> None:
        if not len(epochs):
            return
        self._start_s = float(epochs.since_s[0]) if self._start_s is None else self._start_s
        native: Mask = (epochs.form == Form.RTOA) | (epochs.form == Form.BIN)
        ranges_m = self._site.quantizer.center_m(epochs.bins(self._site))
        watched = Watched(
            number=self._seen + np.arange(len(epochs)),
            time_s=np.maximum(epochs.since_s - self._start_s, 0),
            range_m=np.where(native, ranges_m, np.nan),
            known=~at_any_trp(epochs.coded),
            truth_m=np.full((len(epochs), 2), np.nan),
        )
        self._seen += len(epochs)
        self._recent.append(watched)
        self._kept += len(watched)
        while len(self._recent) > _KEPT_EPOCHS or self._kept - len(self._recent[0]) >= _KEPT_EPOCHS:
            self._kept -= len(self._recent.popleft())
        now_s = float(epochs.since_s.max()) - self._start_s
        if now_s >= self._next_s + _EVERY_S and not (self._thread and self._thread.is_alive()):
            self._next_s = now_s
            self._thread = threading.Thread(
                target=self._examine, args=[[*self._recent]], daemon=True
            )
            self._thread.start()

    def finish(self) -> dict[str, object]:
        """The summary's keys, after a last look."""
        if self._thread:
            self._thread.join()
        self._examine([*self._recent])
        return finding_fields(list(self._found.values()))

    def _examine(self, parts: list[Watched]) -> None:
        if sum(map(len, parts)) < _FEWEST_EPOCHS:
            return
        epochs = Watched.join(parts)[-_KEPT_EPOCHS:]
        for finding in diagnose(self._site, epochs, float(self._site.quantizer.width_m.max())):
            key = finding.kind, finding.trp_ids
            if key not in self._found and len(self._found) < _MOST_FINDINGS:
                self._found[key] = finding
                self._note(finding.text)
