"""What a program can see of the product, as lines of text that a release's list is held against."""

import dataclasses
import importlib
import inspect
import json
from importlib.metadata import entry_points

import typer


def signature_of(function):
    """Each parameter as `name`, `name=default`, `*name` or `**name`; `*` starts the keywords."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(p[0] == "*" for p in found):
            found.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        found.append(stars + name + _default(parameter.default))
    return [parameter for parameter in found if parameter != "self"]


def _default(value):
    if value is inspect.Parameter.empty:
        return ""
    return f"={value!r}" if isinstance(value, str | int | float | None) else "=..."


def python_names(module_name):
    """Each public name and member -> its parameters, or None where it cannot be called."""
    module, found = importlib.import_module(module_name), {}
    for name in module.__all__:
        value = getattr(module, name)
        own_init = inspect.isclass(value) and "__init__" in vars(value)
        found[name] = signature_of(value) if inspect.isfunction(value) or own_init else None
        if inspect.isclass(value):
            found |= {f"{name}.{member}": item for member, item in _members(value).items()}
    return found


def _members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = [*(field.name for field in fields), *getattr(kind, "model_fields", ())]
    found = dict.fromkeys(names)
    for base in kind.__mro__:
        for name in vars(base) if base.__module__.startswith("oai_") else ():
            if not name.startswith(("_", "model_")) and name not in found:
                member = getattr(kind, name)
                found[name] = (
                    signature_of(member) if inspect.isroutine(member) and callable(member) else None
                )
    return found


def command_options():
    """Each command -> its arguments and flags, with `!` after those that it requires."""
    (script,) = entry_points(group="console_scripts", name="oai-bridge")
    app = importlib.import_module(script.module).app

    def walk(command, path):
        flags = [f + "!" * p.required for p in command.params for f in _flags(p)]
        yield " ".join(path), flags
        for name, inner in getattr(command, "commands", {}).items():
            yield from walk(inner, [*path, name])

    return dict(walk(typer.main.get_command(app), ["oai-bridge"]))


def _flags(parameter):
    return [flag if flag.startswith("-") else "ARGUMENT" for flag in parameter.opts]


def json_keys(text):
    """The paths of all keys in some lines of JSON, such as `bytes.packed` and `rows[].sizes`."""

    def walk(value, path):
        if isinstance(value, dict):
            for key, item in value.items():
                yield f"{path}.{key}".lstrip(".")
                yield from walk(item, f"{path}.{key}")
        elif isinstance(value, list):
            for item in value:
                yield from walk(item, f"{path}[]")

    return list(dict.fromkeys(k for line in text.splitlines() for k in walk(json.loads(line), "")))
