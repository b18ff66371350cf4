"""Codebook-compressed UL-RTOA reporting for 5G positioning on OpenAirInterface.

The names load on first use, so that `oai-bridge --help` does not import NumPy. `__init__.pyi`
repeats them for type checkers.
"""

import importlib
from pathlib import Path

DATA_DIR = Path(__file__).with_name("data")  # the shipped recordings; see its README.md

_MODULE_OF = {
    "BridgeError": "errors",
    "ByteAccount": "results.byte_account",
    "ReadOptions": "inputs",
    "Site": "sites",
    "Summary": "results.summary",
    "TaCheck": "ta_check",
    "build_codebook": "codebooks",
    "calibrate_clocks": "locate.calibration",
    "check_accesses": "ta_check",
    "check_site": "sites.check",
    "check_ta": "ta_check",
    "codebook_site": "codebooks",
    "count_bytes": "accounting.account",
    "export_c": "exports.c_code",
    "load_site": "sites",
    "read_blocks": "inputs",
    "read_epochs": "inputs",
    "read_recording": "inputs.recording",
    "replay": "replays.run",
    "run_scenario": "scenario.run",
    "site_codebook": "codebooks",
    "wireshark_dissector": "exports.wireshark",
}
__all__ = ["DATA_DIR", *_MODULE_OF]


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
