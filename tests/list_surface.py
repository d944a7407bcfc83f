"""Prints every public name, signature, flag and JSON key; fails on a missing docstring."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import commsched
from commsched.cli import main
from commsched.runtime.setup.options import Keywords


def describe(name, thing):
    assert inspect.getdoc(thing), f"{name} has no docstring"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return f"{name} < {', '.join(base.__name__ for base in thing.__bases__)}"
    if not callable(thing):
        return name
    if thing.__module__.startswith("commsched.runtime") and not inspect.isclass(thing):
        assert "ollective" in inspect.getdoc(thing), f"{name} does not say if it is collective"
    parameters = inspect.signature(thing).parameters.values()
    return f"{name}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}"


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(arguments)
    return out.getvalue()


def keys(document):
    rows = document.get("results", [])
    return *sorted(document), *sorted({f"results.{key}" for row in rows for key in row})


for name in commsched.__all__:
    print(describe(name, thing := getattr(commsched, name)))
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        fields = thing.__annotations__ if dataclasses.is_dataclass(thing) else ()
        for member in dir(thing):
            if not member.startswith("_") and member not in fields:
                print(describe(f"{name}.{member}", getattr(thing, member)))
print("options:", *Keywords.__annotations__)
for command in ("schedule", "compare", "check", "plot", "bench"):
    print(
        f"{command}:",
        *sorted(
            set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", printed(command, "-h").split("\n\n")[0]))
        ),
    )
for command in ("schedule", "compare"):
    print(
        f"{command} --json:",
        *keys(json.loads(printed(command, "paper", "--json", "--bandwidth", "1"))),
    )
with tempfile.TemporaryDirectory() as folder:
    printed("bench", "--repeats", "1", "--per-stage", "--json", f"{folder}/bench.json")
    print("bench --json:", *keys(json.loads(Path(folder, "bench.json").read_text())))
