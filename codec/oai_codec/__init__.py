"""Codebooks, UL-RTOA values and NRPPa bytes."""

from oai_codec.errors import CodecError
from oai_codec.rtoa import ns_to_rtoa, rtoa_to_ns

__all__ = ["CodecError", "ns_to_rtoa", "rtoa_to_ns"]
