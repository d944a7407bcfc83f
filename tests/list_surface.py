"""Prints every public name, signature, flag and JSON key; fails on a missing docstring.

Before each line come those of the record that it has outgrown, as long as it still honours them.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import commsched
import commsched.jax
from commsched.cli import main
from commsched.runtime.setup.options import Keywords

RECORD = (Path(__file__).parent / "fixtures" / "surface.txt").read_text().splitlines()


def describe(name, thing):
    assert inspect.getdoc(thing), f"{name} has no docstring"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return f"{name} < {', '.join(base.__name__ for base in thing.__bases__)}"
    if not callable(thing):
        return name
    if thing.__module__.startswith("commsched.runtime") and not inspect.isclass(thing):
        assert "ollective" in inspect.getdoc(thing), f"{name} does not say if it is collective"
    parameters = inspect.signature(thing).parameters.values()
    for argument in (p.name for p in parameters if p.name not in ("self", "options")):
        entry = rf"^(Parameters|Attributes)\n-+\n.*^[\w*, ]*\b{argument}\b"
        assert re.search(entry, inspect.getdoc(thing), re.M | re.S), f"{name} omits {argument}"
    return f"{name}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}"


def honours(line, recorded):
    """Whether a program written against the `recorded` line works with this one."""
    name, colon, words = recorded.partition(": ")
    if colon and "(" not in name:
        return line.startswith(name + colon) and set(words.split()) <= set(line.split())
    if not (recorded.endswith(")") and line.startswith(recorded.partition("(")[0] + "(")):
        return False
    old, new = (signature(text) for text in (recorded, line))
    # An argument that was needed may gain a default.
    new = [p.replace(default=p.empty) if p.replace(default=p.empty) in old else p for p in new]
    shared = [parameter for parameter in new if parameter in old]
    added = [parameter for parameter in new if parameter not in old]
    positional = [p for p in old if p.kind == p.POSITIONAL_OR_KEYWORD]
    return (
        shared == old
        and new[: len(positional)] == positional
        and all(parameter.default is not parameter.empty for parameter in added)
    )


def signature(line):
    parameters = line.partition("(")[2].removesuffix(")")
    return list(inspect.signature(eval(f"lambda {parameters}: None")).parameters.values())


def show(*words):
    line = " ".join(words)
    print(*(old for old in RECORD if old != line and honours(line, old)), line, sep="\n")


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(arguments)
    return out.getvalue()


def keys(document):
    rows = document.get("results", [])
    return *sorted(document), *sorted({f"results.{key}" for row in rows for key in row})


for name in commsched.__all__:
    show(describe(name, thing := getattr(commsched, name)))
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        fields = thing.__annotations__ if dataclasses.is_dataclass(thing) else ()
        for member in dir(thing):
            if not member.startswith("_") and member not in fields:
                show(describe(f"{name}.{member}", getattr(thing, member)))
for name in commsched.jax.__all__:
    show(describe(f"jax.{name}", getattr(commsched.jax, name)))
# A built solver holds the header's numbers and layouts, so they are on record with its names.
include = Path(commsched.get_include())
header = " ".join(path.read_text() for path in sorted(include.glob("*.h")))
header = " ".join(re.sub(r"/\*.*?\*/", "", header, flags=re.S).split())
for pattern in (
    r"COMMSCHED_(?!HANDLE_VERSION)\w+ = \w+",
    r"(?<=typedef )struct \{.*?\} \w+",
    r"(?<=static inline ).*?\)",
    r"const char \*commsched_setup_error\(void\)",
    r"\w[\w ]* \*?\(\*\w+\)\(.*?\)",
):
    for declaration in re.findall(pattern, header):
        print(f"C {declaration};")
module = " ".join(path.read_text() for path in include.glob("*.f90")).lower()
show("Fortran:", *sorted(set(re.findall(r"\bcommsched_\w+", module))))
show("options:", *Keywords.__annotations__)
petsc_options = (include.parent / "petsc" / "options.c").read_text()
show("PETSc options:", *sorted(set(re.findall(r"-commsched_\w+", petsc_options))))
for command in (
    "schedule",
    "compare",
    "check",
    "plot",
    "bench",
    "place",
    "config",
    "record",
    "report",
):
    show(
        f"{command}:",
        *sorted(
            set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", printed(command, "-h").split("\n\n")[0]))
        ),
    )
for command in ("schedule", "compare"):
    show(
        f"{command} --json:",
        *keys(json.loads(printed(command, "paper", "--json", "--bandwidth", "1"))),
    )
with tempfile.TemporaryDirectory() as folder:
    printed("bench", "--repeats", "1", "--per-stage", "--json", f"{folder}/bench.json")
    show("bench --json:", *keys(json.loads(Path(folder, "bench.json").read_text())))
recording = str(Path(__file__).parent / "fixtures" / "recording-0.4.0.rec")
found = json.loads(printed("report", recording, "--json"))
show(
    "report --json:", *sorted(found), *(f"exchanges.{key}" for key in sorted(found["exchanges"][0]))
)
show(
    "place --json:",
    *keys(
        json.loads(printed("place", "paper", "--ranks-per-node", "4", "--json", "--bandwidth", "1"))
    ),
)
