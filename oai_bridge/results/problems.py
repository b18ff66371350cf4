"""What is wrong with a replay or a scenario run: its TRPs' faults, and what its counts show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from oai_bridge.diagnosis.diagnose import diagnose
from oai_bridge.diagnosis.findings import Finding, listed
from oai_bridge.diagnosis.sample import Sample, Watched
from oai_bridge.results.outcomes import Outcomes
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.rtoa import is_saturated, rtoa_to_ns

_MANY = 0.2  # of the epochs
_CURES = {
    "too_few_heard": "fewer than three TRPs heard the UE. If each gNB has a recording of its own, "
    "replay them together with --join",
    "invalid": "a time lies outside UL-RTOA's ±501 µs. Check the input's unit, and whether its "
    "times count from the start of a frame",
    "doubled": "an epoch came twice. Check the input for repeated rows, or name its UE column",
    "missing": "a gNB's report did not come. Check that every gNB and its agent run",
    "no_codebook": "the codebook is not valid now. Build a new one",
    "infeasible": "their colours fit no position of the codebook. Raise the site's "
    "support.timing_error_ns, train the codebook on a recording, or use a layout without one",
    "ambiguous": "their colours fit more than one cell. Build the codebook again with --train on "
    "this input, or with a lower --flag-rate",
    "unreachable": "the UE cannot have reached their cells. Check that the maximum speed is right",
}


def watched(site: Site, sample: Sample[Outcomes]) -> Watched | None:
    if (epochs := sample.epochs) is None or sample.first is None:
        return None
    timed = (epochs.rtoa >= 0) & ~is_saturated(epochs.rtoa, site.k)
    toa_ns = rtoa_to_ns(epochs.rtoa * timed, site.k, site.rounding)
    return Watched(
        number=sample.numbers,
        time_s=epochs.time_s - sample.first.time_s,
        range_m=np.where(timed, toa_ns * M_PER_NS, np.nan),
        known=np.ones(len(epochs), np.bool_),
        truth_m=epochs.truth_m,
    )


def find_problems(site: Site, sample: Sample[Outcomes], counts: Mapping[str, Any]) -> list[Finding]:
    """`counts` are the tally's and the audits'."""
    epochs = watched(site, sample)
    findings = [] if epochs is None else diagnose(site, epochs)
    for cause, count in counts["causes"].items():
        explained = findings and cause in ("infeasible", "ambiguous", "unreachable")
        if cause in _CURES and count > _MANY * counts["epochs"] and not explained:
            text = f"{count:,} of {counts['epochs']:,} epochs were not decoded because"
            findings.append(Finding(cause, (), f"{text} {_CURES[cause]}."))
    if unnamed := sorted(
        set((counts["audit"] or {}).get("trps", ())).difference(*(f.trp_ids for f in findings))
    ):
        text = f"Audits show that the colours of TRP {listed(unnamed)} hide an offset."
        findings.append(Finding("audit", tuple(unnamed), f"{text} Run 'oai-bridge calibrate'."))
    if frozen := counts["causes"].get("frozen"):
        text = f"{frozen:,} epochs repeat a UE's earlier report exactly, so its gNB seems stuck."
        findings.append(Finding("frozen", (), f"{text} Check the gNB and its agent."))
    if wrong := counts["wrong_unflagged"]:
        text = (
            f"{wrong:,} of {counts['epochs']:,} epochs were decoded with no flag to another cell "
            "than the measured times give. Colours can hide a fault: mend it, bound its cost with "
            "--audit, or use a layout without a codebook."
        )
        findings.append(Finding("wrong", (), text))
    return findings
