"""Codebook-compressed UL-RTOA reporting for 5G positioning on OpenAirInterface.

The names load on first use, so that `oai-bridge --help` does not import NumPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
