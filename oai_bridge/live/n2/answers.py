"""A gNB's measurement responses as epochs, without the results that only look like measurements."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence

from oai_bridge.inputs.antennas import antennas_of
from oai_bridge.live.n2.settings import N2Settings
from oai_bridge.live.transport import Note
from oai_bridge.sites import Site
from oai_codec.nrppa.model import Report, Result, Rtoa
from oai_codec.procedures.srs import Srs
from oai_codec.procedures.trps import Triple
from oai_codec.rtoa import max_value, rtoa_to_ns
from oai_tracer import Epoch

_TOLERANCE_M = 0.5


class RefusedAnswerError(Exception):
    """The argument names the count that the answer goes into."""


class Answers:
    """An epoch has a column for each of the site's TRPs at this gNB, in the order of antennas."""

    def __init__(
        self, site: Site, gnb: int, settings: N2Settings, counts: Counter[str], note: Note
    ) -> None:
        self._site, self._gnb, self._settings = site, gnb, settings
        self._counts, self._note = counts, note
        self._trps = sorted((t for t in site.trps if t.gnb == gnb), key=lambda trp: trp.antenna)
        self.restart()

    @property
    def trp_ids(self) -> tuple[int, ...]:
        """What a request names: the gNB's own ids, as far as they are known."""
        return self._listed or tuple(trp.id for trp in self._trps)

    def restart(self) -> None:
        self._listed: tuple[int, ...] = ()
        self._stamps: dict[int, tuple[int, int]] = {}
        self._latest: tuple[int, list[float | None]] = -1, []
        if self._settings.places:
            self.know(self._settings.places)

    def know(self, places_m: Mapping[int, Triple | None]) -> None:
        """Take the gNB's list of its TRPs, and say if it stands otherwise than the site's."""
        self._listed = tuple(places_m)
        theirs = [places_m[self._listed[column]] for column in self._columns(self._listed)]
        placed = [(t, place) for t, place in zip(self._trps, theirs, strict=False) if place]
        if not self._site.has_coordinates:
            return None
        # Distances are compared, since the two need not share an origin.
        for (a, at_a), (b, at_b) in itertools.combinations(placed, 2):
            ours_m = math.dist((a.position_m or ())[:2], (b.position_m or ())[:2])
            if abs(ours_m - (stated_m := math.dist(at_a[:2], at_b[:2]))) > _TOLERANCE_M:
                return self._note(
                    f"TRPs {a.id} and {b.id} are {ours_m:.1f} m apart in site {self._site.name}, "
                    f"but {stated_m:.1f} m by the gNB; the site's places are used"
                )

    def epoch(self, report: Report, ue: int, srs: Srs, unix_s: float) -> Epoch:
        results = [
            next((r for r in item.results if isinstance(r.value, Rtoa)), None)
            for item in report.items
        ]
        frame, slot = self._stamp([result for result in results if result], ue, srs)
        ids = [item.trp_id for item in report.items]
        if self._settings.kind.needs_trp_information:  # such a gNB may leave out a silent TRP
            by_id = dict(zip(ids, results, strict=True))
            ids, results = list(self._listed), [by_id.get(trp_id) for trp_id in self._listed]
        if not (columns := self._columns(ids)):
            raise RefusedAnswerError("too_few_trps")
        toa_ns = [self._toa_ns(results[column]) for column in columns]
        if toa_ns.count(None) < len(toa_ns):
            self._refuse_stale(ue, toa_ns)
        elif len(self._site.gnbs) == 1:  # among several, the others' TRPs may still give a fix
            raise RefusedAnswerError("nothing_heard")
        return Epoch(frame, slot, ue, tuple(toa_ns), unix_s)

    def _stamp(self, results: Sequence[Result], ue: int, srs: Srs) -> tuple[int, int]:
        if not results:
            raise RefusedAnswerError("nothing_heard")
        first = results[0]
        if first.numerology != self._site.numerology:
            self._note(
                f"the gNB stamps its answers with numerology {first.numerology}, but site "
                f"{self._site.name} has {self._site.numerology}; correct the site file"
            )
            raise RefusedAnswerError("other_occasion")
        stamp, before = (first.frame, first.slot), self._stamps.get(ue)
        slots = first.frame * (10 << first.numerology) + first.slot
        # A request that comes while another UE's SRS is being received gets that one's results.
        if self._settings.kind.stamps_occasion and slots % srs.period != srs.offset:
            raise RefusedAnswerError("other_occasion")
        self._stamps[ue] = stamp
        if stamp == before:
            raise RefusedAnswerError("stale_repeats")
        return stamp

    def _refuse_stale(self, ue: int, toa_ns: list[float | None]) -> None:
        """For a slot without any signal, OAI repeats its last results under a new stamp.

        A UE at rest can repeat its own just so, and is therefore believed unless the user objects.
        """
        last_ue, last_ns = self._latest
        if toa_ns == last_ns and (ue != last_ue or self._settings.refuse_repeats):
            raise RefusedAnswerError("stale_repeats")
        self._latest = ue, toa_ns

    def _columns(self, ids: Sequence[int]) -> list[int]:
        """Where each of our TRPs is in the gNB's list: by id, or else by antenna."""
        if all(ids.count(trp.id) == 1 for trp in self._trps):
            return [ids.index(trp.id) for trp in self._trps]
        if len(ids) < len(self._trps):
            self._note(
                f"the gNB has {len(ids)} TRPs, but gNB {self._gnb} of site {self._site.name} has "
                f"{len(self._trps)}; check --site, --gnb and nb_rx"
            )
            return []
        antennas = antennas_of(self._site, self._gnb, len(ids))
        return [antennas[trp.id] for trp in self._trps]

    def _toa_ns(self, result: Result | None) -> float | None:
        kind = self._settings.kind
        if not (result and isinstance(rtoa := result.value, Rtoa)):
            return None
        if not 0 < rtoa.value < max_value(rtoa.k) or (rtoa.k, rtoa.value) == (1, kind.failed_k1):
            self._counts["failure_values"] += 1
            return None
        return float(rtoa_to_ns(rtoa.value, rtoa.k, kind.rounding))
