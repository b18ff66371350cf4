"""Run a scenario and sum it up."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.runs.choice import Source, resolve_codebook
from oai_bridge.runs.outcomes import Outcomes
from oai_bridge.runs.recorder import open_recorder
from oai_bridge.runs.replay import noted_warnings
from oai_bridge.runs.summary import Summary
from oai_bridge.scenario.access import AccessSummary, run_random_access
from oai_bridge.scenario.stage import Stage
from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.decisions import Cause, Decisions, Status
from oai_bridge.sides.link import gnb_columns, site_wire
from oai_bridge.sides.measured import Measured
from oai_bridge.sites import Site, load_site
from oai_codec.nrppa.model import MAX_BATCH
from oai_scenarios import Attach, Geometry, Radio, Scenario, TrpPlace, load_scenario, open_radio


@dataclass(frozen=True, kw_only=True)
class ScenarioSummary(Summary):
    scenario: str
    radio: str
    oai_version: str | None
    toa: str
    max_toa_error_ns: float | None
    latency_ms: dict[str, float] | None
    codebooks_used: int
    unmet: list[str]


def run_scenario(
    scenario: Source,
    *,
    oai_dir: Source | None = None,
    gnb_config: Source | None = None,
    attach: Attach | None = None,
    codebook: Source | None = None,
    out_dir: Source | None = None,
    note: Callable[[str], None] = lambda text: None,
    progress: Callable[[float, float | None], None] = lambda done, total: None,
) -> ScenarioSummary | AccessSummary:
    """Run on the embedded radio, on the OAI build in `oai_dir`, or on processes already running.

    The result's `unmet` lists the expectations that failed.
    """
    plan = load_scenario(scenario if isinstance(scenario, str) else Path(scenario))
    oai, config, out = (None if p is None else Path(p) for p in (oai_dir, gnb_config, out_dir))
    if plan.random_access:
        if attach:
            raise BridgeError(f"{plan.file}: a random access needs a fresh start; use --oai DIR")
        return run_random_access(plan, oai, config, codebook, out, note)
    if plan.batch > MAX_BATCH:
        raise BridgeError(f"{plan.file}: a batch holds at most {MAX_BATCH} epochs")
    base = load_site(plan.site)
    site, book = resolve_codebook(base, codebook)
    changes = [
        (change.start, *resolve_codebook(base.with_cell_size(change.cell_size_m), None))
        for change in plan.codebook_changes
    ]
    wire, geometry = site_wire(site), _geometry(base)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    with (
        noted_warnings() as noted,
        open_radio(
            plan, geometry, oai_dir=oai, gnb_config=config, attach=attach, out_dir=out, note=note
        ) as radio,
    ):
        if radio.subcarrier_spacing_hz != 15e3 * 2**site.numerology:
            raise BridgeError(
                f"the radio's subcarriers are {radio.subcarrier_spacing_hz / 1e3:g} kHz apart, "
                f"but site {site.name} has numerology {site.numerology}; correct the site file"
            )
        stage = Stage(plan, radio, note)
        server = stage.play(site, book, changes, wire, out, progress)
        outcomes = _outcomes(plan, radio, stage, server.catalog)

    with open_recorder(server.catalog, wire, plan.batch, out) as recorder:
        for actor in stage.actors:
            for entry in actor.entries:
                entry(recorder.ledger)
        recorder.add(outcomes)
        fields = recorder.fields()
        summary = ScenarioSummary(
            **fields,
            inputs=[str(scenario)],
            warnings=noted,
            scenario=plan.name,
            radio=radio.kind,
            oai_version=radio.version,
            toa=radio.toa,
            max_toa_error_ns=(fields["toa_error_ns"] or {}).get("max"),
            latency_ms=server.summary()["latency_ms"],
            codebooks_used=len(set(outcomes.codebook_id[outcomes.status == Status.decoded])),
            unmet=[],
        )
        summary = dataclasses.replace(summary, unmet=plan.unmet(summary.to_dict()))
        recorder.finish(summary)
    return summary


def _geometry(site: Site) -> Geometry:
    places = []
    for gnb, columns in gnb_columns(site).items():
        trps = sorted((site.trps[column] for column in columns), key=lambda trp: trp.antenna)
        # As in the agent: the site's antenna numbers, unless they lie beyond the gNB's own.
        own_numbers = trps[-1].antenna < 1 << (len(trps) - 1).bit_length()
        for rank, trp in enumerate(trps):
            antenna = trp.antenna if own_numbers else rank
            x, y, z = site.anchors_m[site.trp_ids.index(trp.id)].tolist()
            position_m = x, y, z + site.ue_height_m
            places.append(TrpPlace(trp.id, position_m, gnb, antenna, trp.clock_bias_ns))
    return Geometry(tuple(places), site.area_m, site.ue_height_m)


def _outcomes(plan: Scenario, radio: Radio, stage: Stage, catalog: Catalog) -> Outcomes:
    """An epoch of which the LMF side heard nothing is a missing report."""
    site = catalog.site
    toa_ns = np.empty((plan.epochs, len(site.trps)))
    for actor in stage.actors:
        toa_ns[:, catalog.gnbs[actor.gnb]] = actor.toa_ns
    key, status, cause, nothing = np.array([[0], [Status.faulty], [Cause.missing], [-1]])
    missing = Decisions(key, status, cause, nothing, nothing, np.array([np.nan]))
    decisions = Decisions.join([stage.decisions.get(i, missing) for i in range(plan.epochs)])
    frames, slots = np.array([radio.occasion(index) for index in range(plan.epochs)]).T
    rnti = np.full(plan.epochs, decisions.rnti.max())
    times = frames * (10 << site.numerology) + slots
    epochs = Measured(rnti, times, decisions.source_s, site.to_rtoa(toa_ns))
    injected_ns = np.array([[t.delay_ns[i] for i in site.trp_ids] for t in radio.truths], float)
    truth_m = np.array([truth.position_m for truth in radio.truths])
    return Outcomes.of(catalog, epochs, decisions, truth_m, toa_ns - injected_ns)
