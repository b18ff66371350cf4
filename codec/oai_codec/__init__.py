"""Codebooks, UL-RTOA values and NRPPa bytes. The messages are in `oai_codec.nrppa`."""

from oai_codec.codebook import Codebook, load_codebook, save_codebook, verify_codebook
from oai_codec.codebook.labelled import TableCode, build_from_table
from oai_codec.errors import CodecError
from oai_codec.ngap import unwrap_ngap, wrap_ngap
from oai_codec.rtoa import ns_to_rtoa, rtoa_to_ns

__all__ = [
    "Codebook",
    "CodecError",
    "TableCode",
    "build_from_table",
    "load_codebook",
    "ns_to_rtoa",
    "rtoa_to_ns",
    "save_codebook",
    "unwrap_ngap",
    "verify_codebook",
    "wrap_ngap",
]
