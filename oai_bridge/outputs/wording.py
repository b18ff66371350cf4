"""Phrases that the reports of runs and of `oai-bridge bytes` share."""

from __future__ import annotations

from collections.abc import Mapping

from oai_bridge.results.advice import Wait, codebook_gain, duration
from oai_bridge.results.saving import saving_layout
from oai_codec.layouts import find_layout
from oai_codec.layouts.standard import STANDARD

_SPELLINGS = {"re_": "re-", "nrppa": "NRPPa", "ie_": "IE ", "trp": "TRP", "_": " "}


def spoken(key: str) -> str:
    """A JSON key as words."""
    for written, said in _SPELLINGS.items():
        key = key.replace(written, said)
    return key


def percent(part: float, whole: float, sign: str = "") -> str:
    return f"{100 * part / whole:{sign}.1f} %" if whole else "-"


def longest_wait(layout: str, wait_ms: Wait) -> str:
    if not find_layout(layout).batches:
        return duration(0)
    return "not known" if wait_ms is None else duration(wait_ms["max"])


def codebook_sentence(per_epoch: Mapping[str, float]) -> str:
    gains = (
        f"{'saves' if gain >= 0 else 'costs'} {abs(gain):,.2f} bytes an epoch against {rival}"
        for rival, gain in codebook_gain(per_epoch).items()
    )
    return f"The codebook itself {', and '.join(gains)}."


def saving_clause(sizes: Mapping[str, float], saved: Mapping[str, float]) -> str:
    """How the saving compares with `standard`, never without a codebook's own share."""
    name = saving_layout(saved)
    standard, size = sizes[STANDARD.name], sizes[name]
    clause = (
        f"{name} needs {percent(abs(standard - size), standard)} "
        f"{'fewer' if size <= standard else 'more'} NRPPa bytes than standard"
    )
    if "codebook" not in saved:
        return clause
    own = saved["codebook"] + saved["native_re_reports"]
    return (
        f"{clause}, and the codebook itself {'saves' if own >= 0 else 'costs'} "
        f"{percent(abs(own), standard)} of standard's bytes"
        f"{', native re-reports included' if saved['native_re_reports'] else ''}"
    )
