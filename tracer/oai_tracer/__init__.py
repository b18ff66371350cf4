"""What OAI emits, turned into timed events and epochs."""

from oai_tracer.epochs import Epoch, EpochBlock
from oai_tracer.errors import InputError, InputWarning
from oai_tracer.events import Event
from oai_tracer.options import ReadOptions
from oai_tracer.reader import read_blocks, read_epochs
from oai_tracer.srs.estimator import first_path_ns
from oai_tracer.t.client import TClient, TDisconnectedError
from oai_tracer.t.records import TParser
from oai_tracer.t.writer import TWriter
from oai_tracer.truth import attach_truth

__all__ = [
    "Epoch",
    "EpochBlock",
    "Event",
    "InputError",
    "InputWarning",
    "ReadOptions",
    "TClient",
    "TDisconnectedError",
    "TParser",
    "TWriter",
    "attach_truth",
    "first_path_ns",
    "read_blocks",
    "read_epochs",
]
