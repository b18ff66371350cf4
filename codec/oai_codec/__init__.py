"""Codebooks, UL-RTOA values and NRPPa bytes. The messages are in `oai_codec.nrppa`."""

from oai_codec.codebook import Codebook, load_codebook, save_codebook, verify_codebook
from oai_codec.errors import CodecError
from oai_codec.ngap import unwrap_ngap, wrap_ngap
from oai_codec.rtoa import ns_to_rtoa, rtoa_to_ns

__all__ = [
    "Codebook",
    "CodecError",
    "load_codebook",
    "ns_to_rtoa",
    "rtoa_to_ns",
    "save_codebook",
    "unwrap_ngap",
    "verify_codebook",
    "wrap_ngap",
]
