"""What a program can rely on: public names with their parameters, and commands with their flags.

`python -m tests.released.surface` adds today's to files/surface.json. Run it for each release.
"""

import inspect
import json
from pathlib import Path

import typer

import recsys_dpmcpm as rd
from recsys_dpmcpm.cli import app
from recsys_dpmcpm.integrations import surprise

RECORD = Path(__file__).parent / "files" / "surface.json"


def _parameters(function):
    found = {}
    for place, part in enumerate(inspect.signature(function).parameters.values()):
        position = f"position {place}" if part.kind is part.POSITIONAL_OR_KEYWORD else "keyword"
        found[part.name] = f"{position}, " + (
            "required" if part.default is part.empty else f"default {part.default!r}"
        )
    return found


def _is_ours(value):
    value = getattr(value, "fget", value)
    return str(getattr(value, "__module__", "")).startswith("recsys_dpmcpm")


def _python(name, value):
    if not inspect.isclass(value):
        yield name, _parameters(value)
        return
    yield name, _parameters(value) if _is_ours(value.__init__) else {}
    if issubclass(value, Exception):
        yield f"{name} is a", {kind.__name__: "" for kind in value.__mro__}
    for member, part in inspect.getmembers(value, _is_ours):
        if not member.startswith("_"):
            yield f"{name}.{member}", _parameters(part) if callable(part) else {}


def _commands(name, command):
    arguments = [part for part in command.params if part.param_type_name == "argument"]
    flags = {}
    for part in command.params:
        names = [*part.opts, *part.secondary_opts]
        names = [f"argument {arguments.index(part)}"] if part in arguments else names
        flags |= dict.fromkeys(names, "required" if part.required else f"default {part.default!r}")
    yield name, flags
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", inner)


def surface():
    found = dict(_commands("recsys-dpmcpm", typer.main.get_command(app)))
    for module in (rd, surprise):
        for name in module.__all__:
            found |= _python(name, getattr(module, name))
    return found


if __name__ == "__main__":
    known = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted((known | surface()).items())]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
