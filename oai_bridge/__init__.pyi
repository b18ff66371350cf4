from pathlib import Path

from .accounting.account import count_bytes as count_bytes
from .codebooks import build_codebook as build_codebook
from .codebooks import codebook_site as codebook_site
from .codebooks import site_codebook as site_codebook
from .errors import BridgeError as BridgeError
from .exports.c_code import export_c as export_c
from .exports.wireshark import wireshark_dissector as wireshark_dissector
from .inputs import ReadOptions as ReadOptions
from .inputs import read_blocks as read_blocks
from .inputs import read_epochs as read_epochs
from .inputs.recording import read_recording as read_recording
from .locate.calibration import calibrate_clocks as calibrate_clocks
from .replays.run import replay as replay
from .results.byte_account import ByteAccount as ByteAccount
from .results.summary import Summary as Summary
from .scenario.run import run_scenario as run_scenario
from .sites import Site as Site
from .sites import load_site as load_site
from .sites.check import check_site as check_site
from .ta_check import TaCheck as TaCheck
from .ta_check import check_accesses as check_accesses
from .ta_check import check_ta as check_ta

DATA_DIR: Path
