"""A stored codebook, and the site that it is tied to."""

from __future__ import annotations

import math
from typing import Any

from oai_bridge.codebooks.geometric.decoder import NAME, GeometricDecoder, rule_error_ns
from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site, Source
from oai_codec.codebook import (
    Certificate,
    Codebook,
    ModularCodebook,
    load_codebook,
    verify_codebook,
)
from oai_codec.codebook.labelled import TableCode
from oai_codec.codebook.model import ideal_rate_bits
from oai_codec.codebook.modular import DECODERS
from oai_codec.codebook.rates import code_rates

DECODERS[NAME] = lambda codebook: GeometricDecoder(codebook_site(codebook), codebook)


def codebook_site(codebook: Codebook, source: str = "codebook") -> Site:
    """The site as `codebook` was built for it: with its cells, biases and modulus."""
    table = codebook.site.get("settings")
    if not isinstance(table, dict):
        raise BridgeError(f"{source}: holds no site; build one with 'codebook build --site SITE'")
    site = Site.from_table(table, f"{source}: its site")
    support = codebook.support
    stated = site.digest, site.trp_ids, site.is_tdoa, site.quantizer.bins or site.modulus
    held = codebook.site.get("digest"), codebook.trp_ids, support.folded, support.alphabet
    if isinstance(codebook, ModularCodebook):
        rule_error_ns(codebook.rule, source)
        fits = site.has_coordinates
    else:
        fits = max(codebook.cells.max(), support.cells.max()) < site.cell_count
    if stated != held or not fits:
        raise BridgeError(f"{source}: its tables and its site do not match; rebuild it")
    return site


def open_codebook(source: Source | Codebook, site: Site) -> tuple[Site, Codebook]:
    """Load a codebook of `site`. The site comes back as the codebook was built for it."""
    codebook = source if isinstance(source, Codebook) else load_codebook(source)
    built = codebook_site(codebook, str(source))
    if site.digest not in (codebook.site.get("made_for"), built.digest):
        other = "another version of that site" if built.name == site.name else f"site {built.name}"
        raise BridgeError(
            f"{source}: not a codebook of site {site.name}; it was built for {other}. "
            "Name that site, or rebuild it with 'oai-bridge codebook build'"
        )
    # A codebook does not depend on these, so they may have changed since it was built.
    trps = [
        {**table, "antenna": trp.antenna, "gnb": trp.gnb}
        for table, trp in zip(built.to_table()["trps"], site.trps, strict=True)
    ]
    return built.with_settings(
        name=site.name,
        numerology=site.numerology,
        sample_rate_hz=site.sample_rate_hz,
        quantizer={"bin_ns": site.settings.quantizer.bin_ns},
        origin=site.to_table().get("origin"),
        trps=trps,
        service={"max_speed_m_per_s": site.settings.service.max_speed_m_per_s},
        support={"audit": site.settings.support.audit},
    ), codebook


def describe_codebook(codebook: Codebook, source: str = "codebook") -> dict[str, Any]:
    """The keys of `codebook show --json`."""
    listed = not isinstance(codebook, ModularCodebook)
    about = _about_table if "table" in codebook.site else _about_site
    return {
        "id": codebook.id,
        **about(codebook, source),
        "trp_ids": list(codebook.trp_ids),
        **{key: codebook.settings.get(key) for key in ("method", "objective", "effort", "seed")},
        "guard_bins": codebook.support.guard_bins,
        "support": len(codebook.support) if listed else None,
        "feasible": len(codebook.feasible) if listed else None,
        "sizes": list(codebook.sizes),
        **code_rates(codebook),
        "lower_bound_bits": codebook.settings.get("lower_bound_bits"),
        "valid_from": codebook.valid_from,
        "valid_until": codebook.valid_until,
        "sha256": codebook.sha256,
        "tables": [table.tolist() for table in codebook.tables],
    }


def check_codebook(codebook: Codebook, source: str = "codebook") -> Certificate:
    """Verify a codebook against the service function of its site, if it has one."""
    if "table" in codebook.site:
        return verify_codebook(TableCode.of(codebook, source).codebook)
    return verify_codebook(codebook, codebook_site(codebook, source).decide)


def _about_site(codebook: Codebook, source: str) -> dict[str, Any]:
    site = codebook_site(codebook, source)
    facts = {
        "site": site.name,
        "cell_size_m": site.cell_size_m,
        "cells": site.cell_count,
        "clock_bias_ns": [trp.clock_bias_ns for trp in site.trps],
        "support_model": site.settings.support.model,
        "modulus": site.modulus,
        "native_bits": math.log2(site.native_window[1]),
    }
    if not isinstance(codebook, ModularCodebook):
        return facts
    return {
        **facts,
        "moduli": list(codebook.moduli),
        "timing_error_ns": rule_error_ns(codebook.rule),
        "flag_rate": site.settings.support.flag_rate,
        "ambiguous_rate": codebook.settings.get("ambiguous_rate"),
    }


def _about_table(codebook: Codebook, source: str) -> dict[str, Any]:
    code = TableCode.of(codebook, source)
    return {
        **dict.fromkeys(("site", "cell_size_m", "clock_bias_ns", "modulus")),
        "cells": len(code.labels),
        "support_model": "table",
        "native_bits": ideal_rate_bits(tuple(map(len, code.symbols))),
        "columns": code.columns,
        "symbols": code.symbols,
        "labels": code.labels,
        "overruled": codebook.settings.get("overruled"),
    }
