"""A user's table of tuples and labels, for `codebook build --from-table`."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

from oai_bridge.inputs.recording import MAX_VALUES
from oai_codec.codebook.labelled import Value
from oai_tracer import InputWarning
from oai_tracer.source import Location, open_source
from oai_tracer.tables.cells import Table


@dataclass(frozen=True)
class LabelledTable:
    columns: list[str]
    tuples: list[list[Value]]
    labels: list[Value]


def read_labelled_table(
    location: Location,
    label: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> LabelledTable:
    """The labels are in the column named `label`, else in one called "label", else in the last."""
    tuples: list[list[Value]] = []
    labels: list[str] = []
    with open_source(location) as source:
        table = Table(source, decimal, sheet)
        if table.width < 2:
            raise source.error("needs a column of values for each sender, and one of labels")
        names = table.header or [str(number + 1) for number in range(table.width)]
        folded, wanted = [name.casefold() for name in names], (label or "label").casefold()
        if folded.count(wanted) > 1 or (label and wanted not in folded):
            raise source.error(f"needs one column named '{wanted}'; it has {', '.join(names)}")
        at = folded.index(wanted) if wanted in folded else len(names) - 1
        for row in table.rows(table.width - 1):
            if not tuples and table.line > 1 + bool(table.header):
                text = f"{source.losses.name}: the tuples start at line {table.line}"
                warnings.warn(f"{text}; all above is taken as a heading", InputWarning, 2)
            values = [_value(table, cell) for cell in row[: table.width]]
            del values[at]
            if not row[at]:
                raise source.error(f"line {table.line} has no label in column '{names[at]}'")
            tuples.append(values)
            labels.append(row[at])
            if len(tuples) * table.width > MAX_VALUES:
                raise source.error(f"more than {MAX_VALUES:,} values; list each tuple once")
        # A tuple that is left out could later decode to a wrong label.
        if lost := [text for text in source.losses.messages() if "line end" not in text]:
            raise source.error(f"every row must be whole, but: {lost[0]}")
        if not tuples:
            raise source.error("holds no tuples")
    return LabelledTable(names[:at] + names[at + 1 :], tuples, _as_numbers(labels))


def _value(table: Table, cell: str) -> Value:
    try:
        number = table.number(cell)
    except ValueError as error:
        if type(error) is not ValueError:  # the decimal mark is in doubt
            raise
        return cell
    if math.isnan(number) or abs(number) >= 2**53:  # as a float, it might equal another value
        return cell or None
    return number


def _as_numbers(labels: list[str]) -> list[Value]:
    """Labels stay as they were typed, unless all are plain whole numbers."""
    plain = all(t.isascii() and t.isdigit() and len(t) < 16 and t == str(int(t)) for t in labels)
    return [int(text) if plain else text for text in labels]
