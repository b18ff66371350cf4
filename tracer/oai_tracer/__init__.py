"""What OAI emits, turned into timed events and epochs."""

from oai_tracer.epochs import Epoch, EpochBlock
from oai_tracer.errors import InputError, InputWarning

__all__ = ["Epoch", "EpochBlock", "InputError", "InputWarning"]
