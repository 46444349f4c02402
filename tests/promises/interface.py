"""What programs can call: every command's flags and every public name, with their defaults.

Run it under a release to store that release's interface:

    python tests/promises/interface.py > tests/promises/RELEASE/interface.json
"""

import dataclasses
import inspect
import json
import runpy
from unittest import mock

from typer.core import TyperGroup

import bsscli


def describe_interface():
    """One line for each promise, so that a later interface must be a superset."""
    lines = [line for name, command in _commands().items() for line in _flags(name, command)]
    lines += [line for name in bsscli.__all__ for line in _members(name, getattr(bsscli, name))]
    return sorted(lines)


def _commands():
    """Caught as the program starts, so that it does not matter which module holds them."""
    with mock.patch.object(TyperGroup, "main", autospec=True) as started:
        runpy.run_module("bsscli", run_name="__main__")
    return started.call_args.args[0].commands


def _flags(name, command):
    for parameter in command.params:
        takes = "nothing" if getattr(parameter, "is_flag", False) else "a value"
        for flag in parameter.opts:
            if flag.startswith("-"):
                yield f"bsscli {name} {flag} takes {takes}, default {parameter.default}"


def _members(name, public):
    if inspect.isfunction(public):
        for place, p in enumerate(inspect.signature(public).parameters.values()):
            where = "by keyword" if p.kind is p.KEYWORD_ONLY else f"at {place}"
            default = "required" if p.default is p.empty else f"default {p.default!r}"
            yield f"{name}({p.name}) {where}, {default}"
        return
    yield from (f"{name} is a {base.__name__}" for base in public.__mro__)
    fields = (
        [f.name for f in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
    )
    yield from (f"{name}.{member}" for member in {*fields, *vars(public)} if member[0] != "_")


if __name__ == "__main__":
    print(json.dumps(describe_interface(), indent=0))
