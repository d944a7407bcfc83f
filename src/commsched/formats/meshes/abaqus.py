"""Abaqus and CalculiX input: the nodes and elements of every instance, and of the assembly."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..._util.arrays import Array
from ..._util.files import LineError, decode, naming, read_bytes
from ...errors import InputError
from ..source import Source
from .integers import ragged
from .mesh import Mesh, note_apart, positions_of

_KEYWORD = re.compile(r"^[ \t]*\*([^*\n](?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)\n?", re.M)
_INCLUDE = re.compile(r"^[ \t]*\*[ \t]*include[ \t]*,(.*)", re.M | re.I)
_GENERATORS = ("ngen", "nfill", "ncopy", "elgen", "elcopy", "import", "symmetricmodelgeneration")
_CONSTRAINTS = ("tie", "equation", "mpc", "coupling", "contactpair", "contact")
# By dimension, the types whose names end in their number of nodes. Others count as points.
_FAMILIES = {
    3: r"(?:[A-Z]*C+3D|COH3D|GK3D|CIN3D|SC|CSS|CCL)(\d+)",
    2: r"(?:CPS|CPEG?|CG?AX|[A-Z]*C+2D|[A-Z]*CAX|COH2D|CINP[ES]|D?S|M3D|SFM3D|R3D)(\d+)|STRI(\d)",
    1: r"(?:T[23]D|R2D|RB[23]D|RAX|[A-Z]*C1D)(\d)|B\d\d|PIPE|FRAME|ELBOW|SAX|MAX",
}
_MOST_INCLUDED_FILES = 1000
# A node of an instance, as the assembly names it, becomes its label plus a multiple of this.
_INSTANCE_STEP = 2**32


@dataclass
class _Part:
    labels: list[Array] = field(default_factory=list)
    blocks: list[tuple[Array, Array, int]] = field(default_factory=list)


def read(source: Source) -> Mesh:
    budget = iter(range(_MOST_INCLUDED_FILES))
    text = _with_includes(source.text, source.path.parent, (source.path.resolve(),), budget)
    model, parts, instances = _Part(), dict[str, _Part](), dict[str, _Part]()
    current, used, constraints, unclosed = model, set[str](), Counter[str](), list[str]()
    for name, options, body, line in _keywords(text):
        if name in _GENERATORS:
            raise LineError(
                line,
                f"*{name.upper()} generates nodes or elements, which is not read; have them "
                "written out",
            )
        if name in ("node", "element") and "input" in options:
            body = _without_comments(_included(source.path.parent / options["input"]))
        if name == "node":
            current.labels.append(ragged(re.sub(r",.*", "", body).encode(), line + 1)[0])
        elif name == "element":
            kind = options.get("type", "").upper()
            current.blocks.append(_elements(_numbered(body, [*instances]), kind, line))
        elif name == "part":
            current = parts[options.get("name", "").lower()] = _Part()
        elif name == "instance":
            if (of := options.get("part", "").lower()) not in parts:
                raise LineError(
                    line, f"this is an instance of the part {of[:40]!r}, which is not defined"
                )
            current = _Part([*parts[of].labels], [*parts[of].blocks])
            instances[options.get("name", "").lower()] = current
            used.add(of)
        elif name in ("endpart", "endinstance"):
            current = model
        unclosed = [*unclosed, name] if name in ("part", "instance", "assembly") else unclosed
        unclosed = unclosed[:-1] if name in ("endpart", "endinstance", "endassembly") else unclosed
        constraints[f"*{name.upper()}"] += name in _CONSTRAINTS
    if unclosed:
        raise InputError(f"the file is cut off: its last *{unclosed[-1].upper()} has no end")
    if instances and (
        unused := [name for name, part in parts.items() if name not in used and part.blocks]
    ):
        n_elements = sum(len(block[1]) for name in unused for block in parts[name].blocks)
        source.assume(
            f"the parts {', '.join(unused)[:80]} have no instance, so their {n_elements:,} "
            "elements are left out"
        )
    if named := ", ".join(f"{count:,} {name}" for name, count in constraints.items() if count):
        source.assume(f"only elements join nodes here, so the traffic of {named} is not counted")
    return _assembled(source, [*(instances or parts).values()], model)


def _assembled(source: Source, instances: list[_Part], model: _Part) -> Mesh:
    if (n_meshed := sum(bool(each.blocks) for each in instances)) > 1:
        note_apart(source, n_meshed, "part")
    shifted = [*zip(instances, range(1, len(instances) + 1), strict=True), (model, 0)]
    none = np.empty(0, np.int64)
    labels = np.concatenate(
        [none, *(own + k * _INSTANCE_STEP for part, k in shifted for own in part.labels)]
    )
    # A node that is defined again keeps its first place.
    labels = labels[np.sort(np.unique(labels, return_index=True)[1])]
    blocks = [(block, k) for part, k in shifted for block in part.blocks]
    named = np.concatenate([none, *(nodes + k * _INSTANCE_STEP for (nodes, _, _), k in blocks)])
    for unknown in named[~np.isin(named, labels)][:1]:
        raise InputError(f"the node {unknown % _INSTANCE_STEP} is used, but is not among the nodes")
    return Mesh(
        positions_of(named, labels),
        np.concatenate([none, *(counts for (_, counts, _), _ in blocks)]),
        np.concatenate(
            [none, *(np.full(len(counts), dimension) for (_, counts, dimension), _ in blocks)]
        ),
        len(labels),
        lists_boundary=False,
    )


def _with_includes(text: str, folder: Path, outer: tuple[Path, ...], budget: Iterator[int]) -> str:
    def content(found: re.Match[str]) -> str:
        path = folder / _options(found[1]).get("input", "")
        included = _included(path)
        if path.resolve() in outer or next(budget, None) is None or len(outer) > 20:
            raise InputError(f"{path} includes itself, or there are too many *INCLUDEs")
        return _with_includes(included, folder, (*outer, path.resolve()), budget).rstrip("\n")

    return _INCLUDE.sub(content, text)


def _included(path: Path) -> str:
    with naming(path):
        if not path.is_file():
            raise InputError("the input names this file, which is missing")
        return decode(read_bytes(path))


def _without_comments(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*\*\*.*", "", text) if "**" in text else text


def _keywords(text: str) -> Iterator[tuple[str, dict[str, str], str, int]]:
    """Each keyword, without blanks or capitals, with its options, its data and its line."""
    found, line, counted_to = list(_KEYWORD.finditer(text)), 1, 0
    for keyword, end in zip(
        found, [*(each.start() for each in found[1:]), len(text)], strict=False
    ):
        line, counted_to = line + text.count("\n", counted_to, keyword.start()), keyword.start()
        name, _, options = keyword[1].partition(",")
        body = _without_comments(text[keyword.end() : end])
        yield "".join(name.lower().split()), _options(options), body, line


def _options(text: str) -> dict[str, str]:
    pairs = (option.partition("=") for option in text.split(","))
    return {"".join(name.lower().split()): value.strip().strip('"') for name, _, value in pairs}


def _numbered(body: str, instances: list[str]) -> str:
    def number(found: re.Match[str]) -> str:
        name = found[1].strip('"').lower()
        step = (instances.index(name) + 1) * _INSTANCE_STEP if name in instances else None
        return found[0] if step is None else str(step + int(found[2]))

    return re.sub(r'("[^"\n]+"|[^\s,"]+)\.(\d{1,9})\b', number, body) if "." in body else body


def _elements(body: str, kind: str, line: int) -> tuple[Array, Array, int]:
    """A row is a label and its nodes, and goes on in the next line if it ends in a comma."""
    fits = ((dimension, re.match(form, kind)) for dimension, form in _FAMILIES.items())
    dimension, fit = next(((dimension, fit) for dimension, fit in fits if fit), (0, None))
    n_nodes = int(next(filter(None, fit.groups()), 0)) if fit else 0
    numbers, lengths = ragged(body.replace(",", " ").encode(), line + 1)
    ends = np.arange(n_nodes + 1, len(numbers) + 1, n_nodes + 1)
    # Some writers end every line in a comma, and some go on without one. So try the type first.
    if n_nodes and len(numbers) % (n_nodes + 1) == 0 and np.isin(ends, np.cumsum(lengths)).all():
        lengths = np.full(len(ends), n_nodes + 1)
    elif not body.rstrip().endswith(","):
        numbers, lengths = ragged(re.sub(r",\s*\n", ",", body).replace(",", " ").encode(), line + 1)
    least = 1 if re.match(r"C3D(27|15V)", kind) else max(n_nodes, 1)
    for at in np.flatnonzero(lengths <= least)[:1]:
        raise LineError(
            line, f"element {at + 1:,} of this block lacks a node; the file may be cut off"
        )
    # A 0 stands for a node that is left out.
    is_node = numbers > 0
    is_node[starts := np.cumsum(lengths) - lengths] = False
    counts = np.add.reduceat(is_node, starts, dtype=np.int64) if len(starts) else starts
    return numbers[is_node], counts, dimension
