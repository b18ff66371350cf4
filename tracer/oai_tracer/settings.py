"""TOML files that people type, checked against a pydantic model, with errors they can act on."""

from __future__ import annotations

import codecs
import difflib
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from oai_tracer.errors import InputError

MAX_BYTES = 16 << 20


class Settings(BaseModel):
    """Base of every table in a settings file: unknown keys and NaN are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Model = TypeVar("Model", bound=BaseModel)


def load_settings(path: Path, model: type[Model]) -> Model:
    """Read `path` as TOML and validate it as `model`."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB, so not a settings file")
    try:
        table = tomllib.loads(_decode(data, path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    return validate_settings(table, model, str(path))


def validate_settings(table: Mapping[str, Any], model: type[Model], source: str) -> Model:
    """Validate `table` as `model`; errors start with `source`."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; its own message is the useful one.
        problems = sorted(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        causes = "; ".join(_explain(problem, model) for problem in problems[:5])
        raise InputError(f"{source}: {causes}") from None


def _decode(data: bytes, path: Path) -> str:
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def _explain(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    location = problem["loc"]
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        keys = _keys_at(model, location[:-1])
        near = difflib.get_close_matches(str(location[-1]).lower(), keys, n=1, cutoff=0.5)
        cure = f"did you mean '{near[0]}'?" if near else f"known keys: {', '.join(keys)}"
        return f"unknown key '{place}' ({cure})"
    if problem["type"] == "missing":
        return f"'{place}' is missing"
    message = str(problem["msg"]).removeprefix("Value error, ")
    if not isinstance(problem["input"], dict | list):
        message += f" (found {problem['input']!r})"
    return f"{place}: {message}" if place else message


def _keys_at(model: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    models = [model]
    for part in location:
        fields = [f for m in models for n, f in m.model_fields.items() if part in (n, f.alias)]
        if fields:
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    return sorted({f.alias or name for m in models for name, f in m.model_fields.items()})


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if arguments := typing.get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
