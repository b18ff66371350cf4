"""What an input is and what it holds, from one pass over it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from oai_tracer.epochs import GnbTrps
from oai_tracer.errors import InputError
from oai_tracer.formats import Format
from oai_tracer.options import ReadOptions
from oai_tracer.reader import FORMATS, blocks_of, find_format
from oai_tracer.source import Location, open_source
from oai_tracer.truth import attach_truth
from oai_tracer.versions import OAI_VERSIONS


@dataclass(frozen=True, slots=True)
class Survey:
    file: str
    format: str
    description: str
    compression: str | None
    oai_versions: tuple[str, ...]  # the values of --oai-version that fit; empty if nothing shows
    oai_generation: str | None
    events: dict[str, int]
    epochs: int
    ues: dict[int, int]  # epochs by RNTI
    antennas: int
    trp_ids: tuple[int, ...]
    not_heard: int  # times of arrival that are absent from the epochs
    duration_s: float | None
    has_truth: bool
    details: dict[str, str]
    problem: str | None  # why there are no epochs, or no more of them
    ue_names: dict[int, str] = field(default_factory=dict)  # by the number that stands in
    gnb_trps: GnbTrps = ()  # where gNBs give their TRPs the same numbers
    decisions: dict[str, str] = field(default_factory=dict)  # by topic: what was taken, and why


def survey(
    source: Location,
    options: ReadOptions | None = None,
    formats: Sequence[Format] = FORMATS,
    truth: Location | None = None,
) -> Survey:
    """Read all of `source`. An input of a known format without epochs is described too."""
    options = options or ReadOptions()
    with open_source(source) as opened:
        form, findings = find_format(opened, options.format, formats), opened.findings
        ues: Counter[int] = Counter()
        trp_ids: set[int] = set()
        span_s: list[float] = []
        antennas, not_heard, has_truth, problem = 0, 0, False, None
        ue_names: dict[int, str] = {}
        gnb_trps: GnbTrps = ()
        blocks = blocks_of(opened, form, options)
        if truth is not None:
            blocks = attach_truth(blocks, truth, options=options, decisions=findings.decisions)
        try:
            for block in blocks:
                ue_names.update(block.ue_names or {})
                gnb_trps = block.gnb_trps or gnb_trps
                ues.update(block.rnti.tolist())
                trp_ids.update(block.trp_ids or ())
                antennas = max(antennas, block.toa_ns.shape[1])
                not_heard += int(np.isnan(block.toa_ns).sum())
                has_truth |= block.truth_m is not None
                if block.time_s is not None and not np.isnan(block.time_s).all():
                    times = np.append(block.time_s, span_s)
                    span_s = [float(np.nanmin(times)), float(np.nanmax(times))]
        except InputError as error:
            if not (findings.events.total() or findings.details):
                raise
            problem = str(error).removeprefix(f"{opened.name}: ")
    versions = findings.versions or ()
    generation = " or ".join(OAI_VERSIONS[version].description for version in versions)
    return Survey(
        opened.name,
        form.name,
        form.description,
        opened.compression,
        versions,
        findings.details.pop("generation", generation) or None,
        dict(findings.events.most_common()),
        ues.total(),
        {rnti: ues[rnti] for rnti in sorted(ues.keys() | findings.rntis)},
        antennas or findings.antennas,
        tuple(sorted(trp_ids)),
        not_heard,
        span_s[1] - span_s[0] if span_s else None,
        has_truth,
        findings.details,
        problem,
        ue_names,
        gnb_trps,
        findings.decisions,
    )
