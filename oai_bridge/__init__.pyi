from .accounting.account import ByteAccount, count_bytes
from .codebooks import build_codebook, codebook_site, site_codebook
from .errors import BridgeError
from .exports.c_code import export_c
from .exports.wireshark import wireshark_dissector
from .inputs import ReadOptions, read_blocks, read_epochs
from .runs.replay import replay
from .runs.summary import Summary
from .scenario.run import run_scenario
from .shipped import DATA_DIR
from .sites import Site, load_site
from .support.recording import read_recording
from .ta_check import TaCheck, check_accesses, check_ta

__all__ = [
    "DATA_DIR",
    "BridgeError",
    "ByteAccount",
    "ReadOptions",
    "Site",
    "Summary",
    "TaCheck",
    "build_codebook",
    "check_accesses",
    "check_ta",
    "codebook_site",
    "count_bytes",
    "export_c",
    "load_site",
    "read_blocks",
    "read_epochs",
    "read_recording",
    "replay",
    "run_scenario",
    "site_codebook",
    "wireshark_dissector",
]
