"""TOML files that people type, checked against a pydantic model, with errors they can act on."""

from __future__ import annotations

import difflib
import re
import reprlib
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from oai_tracer.errors import InputError
from oai_tracer.source import encoding_of

MAX_BYTES = 16 << 20
MAX_DEPTH = 16  # of brackets, and of the parts of a key; no setting needs half of it
# Each alternative also ends with its line or the file, so that nothing is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\[^\n])*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]++){{{MAX_DEPTH}}}")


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
    text = _decode(data, path)
    _check_depth(text, path)
    try:
        table = tomllib.loads(text)
    except ValueError as error:  # also for a number of thousands of digits
        line = re.search(r"at line (\d+)", str(error))
        # Spelt out, since the fault may be a no-break space or a curly quote.
        shown = f": {text.split(chr(10))[int(line[1]) - 1][:80]!a}" if line else ""
        raise InputError(f"{path}: not valid TOML: {str(error)[:200]}{shown}") from None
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
    try:
        return data.decode(encoding_of(data)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def _check_depth(text: str, path: Path) -> None:
    """The parser recurses into brackets, and needs memory by the square of a key's parts."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)

    def refuse(at: int, cause: str) -> InputError:
        line = bare.count("\n", 0, at) + 1
        return InputError(f"{path}, line {line}: {cause}, which no setting needs")

    if key := _LONG_KEY.search(bare):
        raise refuse(key.start(), f"a key has more than {MAX_DEPTH} parts")
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        if depth > MAX_DEPTH:
            raise refuse(bracket.start(), f"brackets are nested more than {MAX_DEPTH} deep")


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
        message += f" (found {reprlib.repr(problem['input'])})"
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
