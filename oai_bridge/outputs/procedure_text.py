"""What NRPPa's own procedure cost in a run via N2, beside what the agents sent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from oai_bridge.outputs.wording import percent, spoken

NOTE = (
    "The first rows were exchanged between the gNBs and their agents; an LMF that asked for every "
    "epoch itself would have them on its link. Ours include requests for native values, but not "
    "the tables."
)


def procedure_table(facts: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """`facts` is a scenario's summary, with a `standard_procedure`."""
    procedure, layout, epochs = facts["standard_procedure"], facts["layout"], facts["measured"]
    messages, sizes = procedure["messages"], procedure["bytes"]
    whole = sum(sizes.values())
    counts = [
        *((spoken(part), messages[part], size) for part, size in sizes.items()),
        ("whole procedure", sum(messages.values()), whole),
        (f"ours, {layout}", facts["messages"][layout], facts["bytes"][layout]),
    ]
    rows = [
        [name, f"{count:,}", f"{size:,}", f"{size / max(epochs, 1):.2f}", percent(size, whole)]
        for name, count, size in counts
    ]
    return ["on demand, by NRPPa", "messages", "NRPPa bytes", "per epoch", "of the whole"], rows
