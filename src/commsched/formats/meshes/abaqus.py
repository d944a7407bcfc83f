"""Abaqus and CalculiX input: the nodes and elements of every instance, and of the assembly."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, first_where
from ..._util.files import LineError
from ..._util.text import counted
from ...errors import InputError
from ..source import Source
from .includes import included_text, with_includes
from .integers import ragged
from .mesh import Mesh, distinct, note_apart, note_joints, positions_of

_KEYWORD = re.compile(r"^[ \t]*\*([^*\n](?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)\n?", re.M)
_INCLUDE = re.compile(r"^[ \t]*\*[ \t]*include[ \t]*,(.*)", re.M | re.I)
_GENERATORS = ("ngen", "nfill", "ncopy", "elgen", "elcopy", "import", "symmetricmodelgeneration")
_CONSTRAINTS = ("tie", "equation", "mpc", "coupling", "contactpair", "contact")
# By dimension, the types whose names end in their number of nodes. Others count as points.
_FAMILIES = {
    3: r"(?:[A-Z]*C+3D|CO[HD]3D|GK3D|CIN3D|SC|CSS|CCL)(\d+)",
    2: r"(?:CPS|CPEG?|CG?AX|[A-Z]*C+2D|[A-Z]*CAX|CINP[ES]|D?S|M3D|SFM3D|R3D"
    r"|CO[HD](?:2D|AX)|GK(?:P[ES]|AX))(\d+)|STRI(\d)",
    1: r"(?:T[23]D|R2D|RB[23]D|RAX|[A-Z]*C1D)(\d)|B\d\d|PIPE|FRAME|ELBOW|SAX|MAX",
}
# Cohesive elements with pore pressure have a face of nodes between their bottom and top.
_HAS_MIDDLE_FACE = re.compile(r"COD|COH.*\dP")
# A node of an instance, as the assembly names it, becomes its label plus a multiple of this.
_INSTANCE_STEP = 2**32


class _Block(NamedTuple):
    """Elements of one type: the label of each, all their nodes in turn, and how many each has."""

    labels: Array
    nodes: Array
    counts: Array
    dimension: int
    # With OFFSET, Abaqus makes the nodes that are not defined.
    made_nodes: Array


@dataclass
class _Component:
    """The nodes and elements of a *PART, of an *INSTANCE of one, or of the model outside those."""

    labels: list[Array] = field(default_factory=list)
    blocks: list[_Block] = field(default_factory=list)


def read(source: Source) -> Mesh:
    text = with_includes(
        source.text, source.path, _INCLUDE, lambda options: _options(options).get("input", "")
    )
    try:
        return _mesh_in(text, source)
    except LineError as error:
        if text == source.text:
            raise
        raise InputError(f"with the included files put in place, {error}") from None


def _mesh_in(text: str, source: Source) -> Mesh:
    model = current = _Component()
    # Each *PART and each *INSTANCE is kept by its name.
    templates: dict[str, _Component] = {}
    instances: dict[str, _Component] = {}
    used: set[str] = set()
    unclosed: list[str] = []
    constraints = Counter[str]()
    for name, options, body, line in _keywords(text):
        if name in _GENERATORS:
            raise LineError(
                line,
                f"*{name.upper()} generates nodes or elements, which is not read; have them "
                "written out",
            )
        if name in ("node", "element") and "input" in options:
            body = _without_comments(included_text(source.path.parent / options["input"]))
        if name == "node":
            current.labels.append(ragged(re.sub(r",.*", "", body).encode(), line + 1)[0])
        elif name == "element":
            current.blocks.append(_elements(_numbered(body, [*instances]), options, line))
        elif name == "part":
            current = templates[options.get("name", "").lower()] = _Component()
        elif name == "instance":
            of = options.get("part", "").lower()
            if of not in templates:
                raise LineError(
                    line, f"this is an instance of the part {of[:40]!r}, which is not defined"
                )
            current = _Component([*templates[of].labels], [*templates[of].blocks])
            instances[options.get("name", "").lower()] = current
            used.add(of)
        elif name in ("endpart", "endinstance"):
            current = model
        elif name in _CONSTRAINTS:
            constraints[f"*{name.upper()}"] += 1
        if name in ("part", "instance", "assembly"):
            unclosed.append(name)
        elif unclosed and name in ("endpart", "endinstance", "endassembly"):
            unclosed.pop()
    if unclosed:
        raise InputError(f"the file is cut off: its last *{unclosed[-1].upper()} has no end")
    unused = [name for name, template in templates.items() if name not in used and template.blocks]
    if instances and unused:
        n_elements = sum(len(block.labels) for name in unused for block in templates[name].blocks)
        source.assume(
            f"the parts {', '.join(unused)[:80]} have no instance, so their {n_elements:,} "
            "elements are left out"
        )
    note_joints(source, constraints)
    return _assembled(source, [*(instances or templates).values()], model)


def _assembled(source: Source, instances: list[_Component], model: _Component) -> Mesh:
    if (n_meshed := sum(bool(each.blocks) for each in instances)) > 1:
        note_apart(source, n_meshed, "part")
    labels, named, n_corners, dimensions = ([np.empty(0, np.int64)] for _ in range(4))
    for number, component in [*enumerate(instances, 1), (0, model)]:
        shift = number * _INSTANCE_STEP
        own = [*component.labels, *(block.made_nodes for block in component.blocks)]
        labels += [each + shift for each in own]
        are_last = _last_definitions(source, component.blocks)
        for block, is_last in zip(component.blocks, are_last, strict=True):
            named.append(block.nodes[np.repeat(is_last, block.counts)] + shift)
            n_corners.append(block.counts[is_last])
            dimensions.append(np.full(is_last.sum(), block.dimension))
    nodes, corners = distinct(np.concatenate(labels)), np.concatenate(named)
    if (at := first_where(~np.isin(corners, nodes))) is not None:
        label = corners[at] % _INSTANCE_STEP
        raise InputError(f"the node {label} is used, but is not among the nodes")
    return Mesh(
        positions_of(corners, nodes),
        np.concatenate(n_corners),
        np.concatenate(dimensions),
        len(nodes),
        lists_boundary=False,
    )


def _last_definitions(source: Source, blocks: list[_Block]) -> list[Array]:
    """For each block, which of its elements are not defined again further on."""
    if not blocks:
        return []
    sizes = [len(block.labels) for block in blocks]
    labels = np.concatenate([block.labels for block in blocks])
    # numpy finds each label's first place, so it is given them backwards. For the labels
    # [7, 8, 7], `last` is [2, 1, 2].
    _, from_the_end, which = np.unique(labels[::-1], return_index=True, return_inverse=True)
    last_of_label = len(labels) - 1 - from_the_end
    last = last_of_label[which[::-1]]
    # If a label returns in another dimension, each block was probably numbered from 1 by mistake.
    dimensions = np.repeat([block.dimension for block in blocks], sizes)
    if n_replaced := np.count_nonzero(dimensions != dimensions[last]):
        source.assume(
            "elements of another dimension reuse the numbers of "
            f"{counted(int(n_replaced), 'element')}, and replace them, as in Abaqus"
        )
    return np.split(last == np.arange(len(labels)), np.cumsum(sizes)[:-1])


def _without_comments(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*\*\*.*", "", text) if "**" in text else text


def _keywords(text: str) -> Iterator[tuple[str, dict[str, str], str, int]]:
    """Each keyword, without blanks or capitals, with its options, its data and its line."""
    found = list(_KEYWORD.finditer(text))
    ends = [following.start() for following in found[1:]] + [len(text)]
    line, counted_to = 1, 0
    for keyword, end in zip(found, ends, strict=False):
        line += text.count("\n", counted_to, keyword.start())
        counted_to = keyword.start()
        name, _, options = keyword[1].partition(",")
        body = _without_comments(text[keyword.end() : end])
        yield "".join(name.lower().split()), _options(options), body, line


def _options(text: str) -> dict[str, str]:
    pairs = (option.partition("=") for option in text.split(","))
    return {"".join(name.lower().split()): value.strip().strip('"') for name, _, value in pairs}


def _numbered(body: str, instances: list[str]) -> str:
    """Replace each name of an instance's node, such as ``Wing-1.42``, with one number."""

    def number(found: re.Match[str]) -> str:
        name = found[1].strip('"').lower()
        if name not in instances:
            return found[0]
        return str((instances.index(name) + 1) * _INSTANCE_STEP + int(found[2]))

    return re.sub(r'("[^"\n]+"|[^\s,"]+)\.(\d{1,9})\b', number, body) if "." in body else body


def _dimension_and_nodes(kind: str) -> tuple[int, int]:
    """An element type's dimension, and its number of nodes or 0 if its name does not tell."""
    for dimension, form in _FAMILIES.items():
        if fit := re.match(form, kind):
            digits = next(filter(None, fit.groups()), "0")
            return dimension, int(digits)
    return 0, 0


def _elements(body: str, options: dict[str, str], line: int) -> _Block:
    """A row is a label and its nodes, and goes on in the next line if it ends in a comma."""
    kind = options.get("type", "").upper()
    dimension, n_nodes = _dimension_and_nodes(kind)
    offset = options.get("offset", "0")
    if not re.fullmatch(r"[0-9]{1,9}", offset):
        raise LineError(line, f"OFFSET must be a whole number, not {offset[:40]!r}")
    # With an offset a row may stop after the bottom face, so the type does not give its length.
    per_face, n_nodes = (n_nodes // 2, 0) if int(offset) else (0, n_nodes)
    numbers, lengths = ragged(body.replace(",", " ").encode(), line + 1)
    ends = np.arange(n_nodes + 1, len(numbers) + 1, n_nodes + 1)
    # Some writers end every line in a comma, and some go on without one. So try the type first.
    if n_nodes and len(numbers) % (n_nodes + 1) == 0 and np.isin(ends, np.cumsum(lengths)).all():
        lengths = np.full(len(ends), n_nodes + 1)
    elif not body.rstrip().endswith(","):
        numbers, lengths = ragged(re.sub(r",\s*\n", ",", body).replace(",", " ").encode(), line + 1)
    # These two types may have fewer nodes than their names say.
    least = 1 if re.match(r"C3D(27|15V)", kind) else max(n_nodes, per_face, 1)
    if (at := first_where(lengths <= least)) is not None:
        raise LineError(
            line, f"element {at + 1:,} of this block lacks a node; the file may be cut off"
        )
    # A 0 stands for a node that is left out.
    is_node = numbers > 0
    starts = np.cumsum(lengths) - lengths
    is_node[starts] = False
    counts = np.add.reduceat(is_node, starts, dtype=np.int64) if len(starts) else starts
    block = _Block(numbers[starts], numbers[is_node], counts, dimension, np.empty(0, np.int64))
    n_faces = 3 if _HAS_MIDDLE_FACE.match(kind) else 2
    return _with_all_faces(block, per_face, n_faces, int(offset)) if per_face else block


def _with_all_faces(block: _Block, per_face: int, n_faces: int, offset: int) -> _Block:
    """Each face that a row leaves out has the nodes of the face before it, plus the offset.

    With faces of two nodes and an offset of 100, the row 1 2 becomes 1 2 101 102.
    """
    places = np.arange(per_face * n_faces)
    # For each row and place, how many faces back the nearest node is that the row gives.
    n_steps = np.maximum((places - block.counts[:, None]) // per_face + 1, 0)
    given_places = places - n_steps * per_face
    starts = np.cumsum(block.counts) - block.counts
    nodes = block.nodes[starts[:, None] + given_places] + n_steps * offset
    return block._replace(
        nodes=nodes.ravel(),
        counts=np.full(len(nodes), len(places)),
        made_nodes=np.unique(nodes[n_steps > 0]),
    )
