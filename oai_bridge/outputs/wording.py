"""Phrases that the reports of runs and of `oai-bridge bytes` share."""

from __future__ import annotations

from collections.abc import Mapping

_SPELLINGS = {"re_": "re-", "nrppa": "NRPPa", "ie_": "IE ", "trp": "TRP", "_": " "}


def spoken(key: str) -> str:
    """A JSON key as words."""
    for written, said in _SPELLINGS.items():
        key = key.replace(written, said)
    return key


def percent(part: float, whole: float, sign: str = "") -> str:
    return f"{100 * part / whole:{sign}.1f} %" if whole else "-"


def saving_clause(sizes: Mapping[str, float], saved: Mapping[str, float]) -> str:
    """How `packed` compares with `standard`, never without the codebook's own share."""
    standard, packed = sizes["standard"], sizes["packed"]
    own = saved["codebook"] + saved["native_re_reports"]
    return (
        f"packed needs {percent(abs(standard - packed), standard)} "
        f"{'fewer' if packed <= standard else 'more'} NRPPa bytes than standard, and the codebook "
        f"itself {'saves' if own >= 0 else 'costs'} {percent(abs(own), standard)} of standard's "
        f"bytes{', native re-reports included' if saved['native_re_reports'] else ''}"
    )
