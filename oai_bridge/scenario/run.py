"""Run a scenario and sum it up."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oai_bridge.codebooks import resolve_codebook
from oai_bridge.errors import BridgeError, noted_warnings
from oai_bridge.inputs.antennas import antennas_of
from oai_bridge.link.epochs import EpochKeys
from oai_bridge.link.messages import site_wire
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Cause, Decisions, Status
from oai_bridge.outputs.run_folder import open_run_folder
from oai_bridge.results.outcomes import KnownEpochs, Outcomes
from oai_bridge.results.recorder import Recorder
from oai_bridge.results.summary import Summary
from oai_bridge.scenario.access import AccessSummary, run_random_access
from oai_bridge.scenario.testbed import Testbed
from oai_bridge.scenario.via_n2 import N2Run
from oai_bridge.sites import Site, Source, load_site
from oai_codec.layouts import DEFAULT_LAYOUT
from oai_codec.nrppa.model import MAX_BATCH
from oai_scenarios import Attach, Geometry, Radio, Scenario, TrpPlace, load_scenario, open_radio
from oai_scenarios.faults import describe_fault


@dataclass(frozen=True, kw_only=True)
class ScenarioSummary(Summary):
    scenario: str
    radio: str
    oai_version: str | None
    toa: str
    max_toa_error_ns: float | None
    latency_ms: dict[str, float] | None
    codebooks_used: int
    faults: list[dict[str, Any]]
    unmet: list[str]
    via: str = "t"
    measured: int = 0  # the epochs of which every gNB gave its results
    standard_procedure: dict[str, Any] | None = None  # via N2: what the gNBs were asked and said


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
    via: str = "t",
    sctp_shim: Source | None = None,
) -> ScenarioSummary | AccessSummary:
    """Run on the embedded radio, on the OAI build in `oai_dir`, or on processes already running.

    `via` is "t" for the gNBs' T sockets, or "n2" for NRPPa. The result's `unmet` lists the
    expectations that failed.
    """
    plan = load_scenario(scenario if isinstance(scenario, str) else Path(scenario))
    oai, config, out = (None if p is None else Path(p) for p in (oai_dir, gnb_config, out_dir))
    if via not in ("t", "n2"):
        raise BridgeError(f"a scenario runs via 't' or 'n2', not '{via}'")
    if sctp_shim and not (oai and via == "n2"):
        raise BridgeError("--sctp-shim is for real OAI; add --oai DIR and --via n2")
    if plan.random_access:
        if via == "n2":
            raise BridgeError(f"{plan.file}: NRPPa does not show a random access; leave out --via")
        if attach:
            raise BridgeError(f"{plan.file}: a random access needs a fresh start; use --oai DIR")
        return run_random_access(plan, oai, config, codebook, out, note)
    if plan.batch > MAX_BATCH:
        raise BridgeError(f"{plan.file}: a batch holds at most {MAX_BATCH} epochs")
    base = load_site(plan.site)
    if plan.max_speed_m_per_s:
        base = base.with_settings(service={"max_speed_m_per_s": plan.max_speed_m_per_s})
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
        N2Run(base, Path(sctp_shim) if sctp_shim else None, note) as n2,
        open_radio(
            plan,
            geometry,
            oai_dir=oai,
            gnb_config=config,
            attach=attach,
            out_dir=out,
            note=note,
            n2=n2 if via == "n2" else None,
        ) as radio,
    ):
        if radio.subcarrier_spacing_hz != 15e3 * 2**site.numerology:
            raise BridgeError(
                f"the radio's subcarriers are {radio.subcarrier_spacing_hz / 1e3:g} kHz apart, "
                f"but site {site.name} has numerology {site.numerology}; correct the site file"
            )
        testbed = Testbed(plan, radio, note, n2.sources)
        server = testbed.play(site, book, changes, wire, out, progress)
        outcomes = _outcomes(plan, radio, testbed, server.catalog)

    with open_run_folder(out, server.catalog, wire, DEFAULT_LAYOUT) as files:
        recorder = Recorder(server.catalog, wire, plan.batch, [DEFAULT_LAYOUT], files)
        for agent in testbed.agents:
            for entry in agent.entries:
                entry(recorder.counter)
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
            faults=_injected(plan),
            unmet=[],
            via=via,
            measured=int(np.isfinite([agent.source_s for agent in testbed.agents]).all(0).sum()),
            standard_procedure=n2.costs({a.gnb: a.source_s for a in testbed.agents}),
        )
        summary = dataclasses.replace(summary, unmet=plan.unmet(summary.to_dict()))
        recorder.finish(summary)
    return summary


def _injected(plan: Scenario) -> list[dict[str, Any]]:
    return [
        {
            "number": number,
            "kind": fault.kind,
            "start": fault.start,
            "stop": min(getattr(fault, "stop", fault.start + 1) or plan.epochs, plan.epochs),
            "trp": getattr(fault, "trp", None),
            "text": describe_fault(fault),
        }
        for number, fault in enumerate(plan.faults, 1)
    ]


def _geometry(site: Site) -> Geometry:
    places = []
    for gnb, columns in site.gnbs.items():
        width = 1 << (len(columns) - 1).bit_length()  # OAI takes 1, 2, 4 or 8 antennas
        antennas = antennas_of(site, gnb, width)
        for column in sorted(columns, key=lambda column: site.trps[column].antenna):
            trp, (x, y, z) = site.trps[column], site.anchors_m[column].tolist()
            position_m = x, y, z + site.ue_height_m
            places.append(TrpPlace(trp.id, position_m, gnb, antennas[trp.id], trp.clock_bias_ns))
    return Geometry(tuple(places), site.area_m, site.ue_height_m)


def _outcomes(plan: Scenario, radio: Radio, testbed: Testbed, catalog: Catalog) -> Outcomes:
    """An epoch of which the LMF side heard nothing is a missing report."""
    site = catalog.site
    toa_ns = np.empty((plan.epochs, len(site.trps)))
    for agent in testbed.agents:
        toa_ns[:, catalog.site.gnbs[agent.gnb]] = agent.toa_ns
    missing = Decisions.faults(np.zeros(1, np.int64), Cause.missing)
    decisions = Decisions.join([testbed.decisions.get(i, missing) for i in range(plan.epochs)])
    frames, slots = np.array([radio.occasion(index) for index in range(plan.epochs)]).T
    injected_ns = np.array([[t.delay_ns[i] for i in site.trp_ids] for t in radio.truths], float)
    wire = site_wire(site)
    stamps = frames * wire.slots_per_frame + slots
    times = stamps[0] + (np.diff(stamps, prepend=stamps[0]) % wire.cycle_slots).cumsum()
    epochs = KnownEpochs(
        key=EpochKeys.at(decisions.rnti.max(), times),
        time_s=times / wire.slots_per_s,
        source_s=decisions.source_s,
        rtoa=site.to_rtoa(toa_ns),
        truth_m=np.array([truth.position_m for truth in radio.truths]),
        toa_error_ns=toa_ns - injected_ns,
    )
    return Outcomes.of(catalog, epochs, decisions)
