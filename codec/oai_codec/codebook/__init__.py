"""Zero-error codebooks: build, verify and store. Nothing here knows of geometry."""

from oai_codec.codebook.model import Codebook, Support
from oai_codec.codebook.modular import ModularCodebook
from oai_codec.codebook.storage import dump_codebook, load_codebook, parse_codebook, save_codebook
from oai_codec.codebook.verify import Certificate, verify_codebook

__all__ = [
    "Certificate",
    "Codebook",
    "ModularCodebook",
    "Support",
    "dump_codebook",
    "load_codebook",
    "parse_codebook",
    "save_codebook",
    "verify_codebook",
]
