"""What `codebook build`, `show` and `verify` print."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from oai_bridge.cli.console import print_table, print_text

if TYPE_CHECKING:
    from oai_codec.codebook import Certificate

_RATES = {
    "native_bits": "native bins",
    "fixed_bits": "fixed width",
    "rate_bits": "ideal rate",
    "lower_bound_bits": "lower bound on the ideal rate",
    "prefix_bits": "prefix code",
    "entropy_bits": "entropy",
}


def print_codebook(facts: dict[str, Any]) -> None:
    """`facts` is what `describe_codebook` gives."""
    of_table = "columns" in facts
    for line in _table_lines(facts) if of_table else _site_lines(facts):
        print_text(line)
    start, end = (
        "any time" if time is None else datetime.fromtimestamp(time, UTC).isoformat()
        for time in (facts["valid_from"], facts["valid_until"])
    )
    print_text("valid at any time" if start == end else f"valid from {start} until {end}")
    print_text(f"SHA-256 {facts['sha256']}\n")
    if of_table:
        rows = zip(facts["columns"], map(len, facts["symbols"]), facts["sizes"], strict=True)
        print_table(("column", "values", "colours"), rows)
    else:
        trps = zip(facts["trp_ids"], facts["sizes"], facts["clock_bias_ns"], strict=True)
        print_table(("TRP", "colours", "clock bias, ns"), [(i, n, f"{b:g}") for i, n, b in trps])
    print_text()
    known = [key for key in _RATES if isinstance(facts[key], float)]
    print_table(
        ("", "bits per column" if of_table else "bits per TRP"),
        [(_RATES[key], f"{facts[key]:.3f}") for key in known],
    )


def print_certificate(name: str, found: Certificate, feasible: int) -> None:
    """A codebook that lists no `feasible` tuples has been checked on a sample."""
    print_text(f"{name}: {found.conflicts} conflicts")
    if feasible:
        rows = [
            ("support", found.support_checked, found.wrong),
            ("feasible", feasible, found.unreachable),
            ("guard", found.guard_checked, found.guard_wrong),
        ]
    else:
        rows = [
            ("drawn from the support", found.support_checked, found.wrong),
            ("compared with a grid search", found.searched, found.unflagged),
        ]
    print_table(("tuples", "checked", "conflicts"), rows)


def _site_lines(facts: dict[str, Any]) -> list[str]:
    cells = f"{facts['cell_size_m']:g} m cells" if facts["cell_size_m"] else "zones"
    guard = f"; guard of {facts['guard_bins']} bins" if facts["guard_bins"] else ""
    head = f"codebook {facts['id']} of site {facts['site']}, {cells}"
    if "moduli" not in facts:
        folding = f", modulo {facts['modulus']}" if facts["modulus"] else ""
        return [
            f"{head}, method {facts['method']}",
            f"{facts['support']:,} support tuples ({facts['support_model']}{folding}), "
            f"{facts['feasible']:,} feasible{guard}",
        ]
    lines = [
        f"{head}, geometric{guard}",
        "no wrong cell for a UE in the area while every heard TRP is within "
        f"{facts['timing_error_ns']:g} ns",
    ]
    if isinstance(share := facts["ambiguous_rate"], float):
        lines.append(f"{100 * share:.2g} % of simulated healthy epochs were flagged as ambiguous")
    return lines


def _table_lines(facts: dict[str, Any]) -> list[str]:
    lines = [
        f"codebook {facts['id']} of a table with {facts['cells']:,} labels, "
        f"method {facts['method']}",
        f"{facts['support']:,} support tuples, {facts['feasible']:,} feasible",
    ]
    if facts["overruled"]:
        lines.append(f"rows whose tuple has a more frequent label: {facts['overruled']}")
    return lines
