"""The flags that say how to read an input, shared by every command that takes one."""

from __future__ import annotations

import contextlib
import functools
import inspect
import typing
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from oai_tracer import ReadOptions

FormatOption = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="raw, textlog, t-csv, log, mqtt, pcap, fapi, nrppa, table, parquet, xlsx or hdf5. "
        "Found from the content by default.",
    ),
]
NumerologyOption = Annotated[
    int | None,
    typer.Option(
        "--numerology", "--mu", metavar="MU", help="0 is 15 kHz, 1 is 30 kHz (the usual)."
    ),
]


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


ForceFlag = Annotated[
    bool, typer.Option("--force", help="Let the output replace an input or another kind of file.")
]
DecimalOption = Annotated[
    str | None, _option("--decimal", ".|,", "A table's decimal mark, where it is in doubt.")
]
SheetOption = Annotated[
    str | None, _option("--sheet", "NAME", "Of a workbook. Default: the first that is not empty.")
]


def column_roles(mappings: list[str] | None) -> dict[str, str]:
    from oai_tracer import InputError

    columns: dict[str, str] = {}
    for mapping in mappings or []:
        role, _, names = mapping.partition("=")
        if not names:
            raise InputError(f"--column {mapping}: write ROLE=COLUMNS, such as toa=range_m")
        role = role.strip().lower()
        columns[role] = f"{columns[role]},{names}" if role in columns else names
    return columns


def _gnb_id(mapping: str) -> tuple[str, int]:
    from oai_tracer import InputError

    name, _, number = mapping.rpartition("=")
    with contextlib.suppress(ValueError):
        if name.strip():
            return name.strip(), int(number, 0)
    raise InputError(f"--gnb-id {mapping}: write NAME=ID, such as 192.0.2.1=2")


def _read_options(
    input_format: FormatOption = None,
    toa: Annotated[
        str, _option("--toa", "oai|refined", "OAI's own value, or the first path in its estimates.")
    ] = "oai",
    sample_rate: Annotated[
        float | None, _option("--sample-rate", "HZ", "Such as 61.44e6, where the input lacks it.")
    ] = None,
    numerology: NumerologyOption = None,
    oai_version: Annotated[
        str | None,
        _option("--oai-version", "NAME", "The sender of a capture: 2025, nrppa, mqtt or 2026."),
    ] = None,
    rnti: Annotated[str | None, _option("--rnti", "N", "Only this UE, such as 0x1234.")] = None,
    ue: Annotated[str | None, _option("--ue", "NAME", "Only the UE of this name.")] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "--column",
            "ROLE=COLUMNS",
            "A table's columns, by name or number (toa=a,b,c or toa=2-9). Roles: toa, trp, "
            "gnb, epoch, frame, slot, rnti, time, x, y. May be repeated.",
        ),
    ] = None,
    unit: Annotated[
        str | None,
        _option("--unit", "UNIT", "Of a table's values: s, us, ns, samples, tc, m, k0..k5, ..."),
    ] = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    not_heard: Annotated[
        list[float] | None,
        _option("--not-heard", "VALUE", "A value that means not heard, such as -1. Repeatable."),
    ] = None,
    time_unit: Annotated[
        str | None, _option("--time-unit", "UNIT", "Of a table's time stamps: s, ms, us, ns, days.")
    ] = None,
    date_order: Annotated[
        str | None, _option("--date-order", "dmy|mdy", "For dates such as 03/04/2025.")
    ] = None,
    ue_ids: Annotated[
        str | None, _option("--ue-ids", "hex|decimal|names", "How a table writes its UEs.")
    ] = None,
    gnb_id: Annotated[
        list[str] | None,
        _option("--gnb-id", "NAME=ID", "The site's id of a gNB's address or name. Repeatable."),
    ] = None,
) -> ReadOptions:
    from oai_tracer import InputError, ReadOptions

    try:
        number = None if rnti is None else int(rnti, 0)
    except ValueError:
        raise InputError(
            f"--rnti {rnti}: write it as 4660 or 0x1234, or a name with --ue"
        ) from None
    return ReadOptions(
        format=input_format and input_format.lower(),
        toa=toa.lower(),
        sample_rate_hz=sample_rate,
        numerology=numerology,
        oai_version=oai_version and oai_version.lower(),
        rnti=number,
        ue=ue,
        columns=column_roles(column),
        unit=unit and unit.lower(),
        decimal=decimal,
        sheet=sheet,
        not_heard=tuple(not_heard or ()),
        time_unit=time_unit and time_unit.lower(),
        date_order=date_order and date_order.lower(),
        ue_ids=ue_ids and ue_ids.lower(),
        gnb_ids=dict(map(_gnb_id, gnb_id or ())),
    )


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the input flags; it receives them as its parameter `read_options`."""
    flags = _parameters(_read_options)

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        options = _read_options(**{flag.name: arguments.pop(flag.name) for flag in flags})
        command(**arguments, read_options=options)

    parameters = [*_parameters(command), *flags]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del run.__wrapped__  # or Typer would look through to the command's own annotations
    return run


def _parameters(function: Callable[..., object]) -> list[inspect.Parameter]:
    """Those that Typer should see. ReadOptions is not imported yet, so it is not evaluated."""
    kept = [p for p in inspect.signature(function).parameters.values() if p.name != "read_options"]
    holder = SimpleNamespace(__annotations__={p.name: p.annotation for p in kept})
    hints = typing.get_type_hints(holder, function.__globals__, include_extras=True)
    return [p.replace(annotation=hints[p.name], kind=p.KEYWORD_ONLY) for p in kept]
