"""The three lines that open a run's report: how well, how cheap, and what is wrong."""

from __future__ import annotations

from oai_bridge.outputs.wording import percent
from oai_bridge.results.advice import cheapest_layout, wait_phrase
from oai_bridge.results.summary import Summary
from oai_codec.layouts import find_layout
from oai_codec.layouts.standard import STANDARD


def verdict_lines(summary: Summary) -> list[str]:
    return [_location(summary), _saving(summary), _problem(summary)]


def _location(summary: Summary) -> str:
    located = summary.epochs - summary.faulty
    text = f"The UE was located in {located:,} of {summary.epochs:,} epochs"
    if not (error := summary.estimate_error_m or summary.position_error_m):
        return f"{text}. How well is not known without its true positions (--truth)."
    what = "estimates" if summary.estimate_error_m else "decided cells' centres"
    return (
        f"{text}. Half of the {what} lie within {error['p50']:.1f} m of the truth, and nine in ten "
        f"within {error['p90']:.1f} m."
    )


def _saving(summary: Summary) -> str:
    standard, best = summary.bytes[STANDARD.name], find_layout(cheapest_layout(summary.bytes))
    if best is STANDARD:
        return "No layout needs fewer bytes than standard NRPPa here."
    saved = percent(standard - summary.bytes[best.name], standard)
    wait = wait_phrase(summary.wait_ms if best.batches else {"max": 0})
    return f"The cheapest layout, {best.name}, saves {saved} of standard NRPPa's bytes {wait}."


def _problem(summary: Summary) -> str:
    if summary.diagnosis:
        more = len(summary.diagnosis) - 1
        return summary.diagnosis[0] + (f" {more} more below." if more else "")
    if trouble := summary.flagged + summary.faulty:
        return f"No lasting fault was found; {trouble:,} single epochs were flagged or faulty."
    return "Nothing wrong was found."
