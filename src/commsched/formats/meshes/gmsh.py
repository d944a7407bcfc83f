"""Gmsh's formats 2.2 and 4.1, for what meshio drops: the partition and the periodic vertices."""

import re
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from .gmsh_sections import Numbers, Sections
from .partition import require_cut
from .sizes import element_graph

# By dimension, the number of nodes of each type of element.
_TYPES = (
    {15: 1},
    {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    {2: 3, 3: 4, 9: 6, 10: 9, 16: 8, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 36: 16, 37: 25},
    {4: 4, 5: 8, 6: 6, 7: 5, 11: 10, 12: 27, 13: 18, 14: 14, 17: 20, 18: 15, 19: 13, 29: 20}
    | {30: 35, 31: 56, 90: 40, 91: 75, 92: 64, 93: 125},
)
_NO_PART = 0
# Elements are compared so many at a time, which bounds the waste where their types alternate.
_MOST_AT_ONCE = 256
# In 2.2, an element's third tag counts its partitions.
_HAS_MANY_TAGS = re.compile(rb"^\d+ \d+ (?:[4-9]|\d\d) ", re.M)


class _Block(NamedTuple):
    """Elements of one type. Parts count from 1."""

    dimension: int
    nodes: Array
    parts: Array


def needs_this_reader(source: Source) -> bool:
    version = re.search(rb"\$MeshFormat\s+(2\.\d|4\.1) +([01])", source.data[:4096])
    if version is None:
        return False
    if b"$PartitionedEntities" in source.data or b"$Periodic" in source.data:
        return True
    elements = max(source.data.find(b"$Elements"), 0)
    return version[1] < b"3" and (
        version[2] == b"1" or _HAS_MANY_TAGS.search(source.data, elements) is not None
    )


def read(source: Source) -> TaskGraph:
    sections = Sections(source.data)
    is_old = sections.version < 3
    tags = _old_nodes(sections) if is_old else _nodes(sections.numbers("Nodes"))
    blocks = _old_elements(sections.numbers("Elements")) if is_old else _elements(sections)
    if not blocks or not len(tags):
        raise InputError("the mesh has no cells; the file may be cut off")
    order = np.argsort(tags)

    def numbered(named: Array) -> Array:
        found: Array = order.take(np.searchsorted(tags, named, sorter=order), mode="clip")
        for unknown in named[tags[found] != named][:1]:
            raise InputError(f"the node {unknown} is used, but is not among the nodes")
        return found

    top = max(block.dimension for block in blocks)
    is_solid = np.concatenate([np.full(len(b.nodes), b.dimension == top) for b in blocks])
    parts = np.concatenate([block.parts for block in blocks])[is_solid]
    if source.hints.parts is None and source.hints.ranks is None:
        if (parts <= _NO_PART).any():
            require_cut(source)
        if len(np.unique(parts)) == 1 < max(parts[0], _n_partitions(sections)):
            raise InputError(
                f"this file holds partition {parts[0]} alone; save the mesh without -part_split"
            )
    return element_graph(
        source,
        numbered(np.concatenate([block.nodes.ravel() for block in blocks])),
        np.concatenate([np.full(*block.nodes.shape) for block in blocks]),
        len(tags),
        images=numbered(_images(sections).ravel()).reshape(-1, 2),
        is_solid=is_solid,
        own_parts=parts - 1,
    )


def _dimension_and_nodes(kind: int) -> tuple[int, int]:
    for dimension, sizes in enumerate(_TYPES):
        if kind in sizes:
            return dimension, sizes[kind]
    raise InputError(f"Gmsh's element type {kind} is not known; save the mesh at a lower order")


def _n_partitions(sections: Sections) -> int:
    has_any = "PartitionedEntities" in sections
    return sections.numbers("PartitionedEntities").size() if has_any else 0


def _nodes(numbers: Numbers) -> Array:
    tags = [np.empty(0, np.int64)]
    for _ in range(numbers.sizes(4)[0]):
        dimension, _, is_parametric = numbers.ints(3).tolist()
        tags.append(numbers.sizes(numbers.size()))
        numbers.skip_reals(len(tags[-1]) * (3 + dimension * is_parametric))
    return np.concatenate(tags)


def _elements(sections: Sections) -> list[_Block]:
    numbers, blocks = sections.numbers("Elements"), []
    part_of = _entity_parts(sections) if "PartitionedEntities" in sections else {}
    for _ in range(numbers.sizes(4)[0]):
        dimension, entity, kind = numbers.ints(3).tolist()
        count, width = numbers.size(), 1 + _dimension_and_nodes(kind)[1]
        nodes = numbers.sizes(count * width).reshape(count, width)[:, 1:]
        part = part_of.get((dimension, entity), _NO_PART)
        blocks += [_Block(dimension, nodes, np.full(count, part))] if count else []
    return blocks


def _entity_parts(sections: Sections) -> dict[tuple[int, int], int]:
    numbers, part_of = sections.numbers("PartitionedEntities"), {}
    numbers.size()
    numbers.ints(2 * numbers.size())  # the ghost entities
    for dimension, count in enumerate(numbers.sizes(4).tolist()):
        for _ in range(count):
            entity = int(numbers.ints(3)[0])
            part_of[dimension, entity] = [*numbers.ints(numbers.size()).tolist(), _NO_PART][0]
            numbers.skip_reals(6 if dimension else 3)
            numbers.ints(numbers.size())  # its physical tags
            numbers.ints(numbers.size() if dimension else 0)  # its boundary
    return part_of


def _old_nodes(sections: Sections) -> Array:
    numbers = sections.numbers("Nodes")
    return numbers.tags_of_points(numbers.count_line())


def _old_elements(numbers: Numbers) -> list[_Block]:
    """Read the elements of format 2.2.

    In text, each element gives its type and its count of tags. In binary, each run of elements
    does.
    """
    n_left, values, at = numbers.count_line(), numbers.remaining_ints(), 0
    runs: list[tuple[int, int, list[Array]]] = []
    while n_left > 0:
        first, second, n_tags = numbers.checked(values[at : at + 3], 3).tolist()
        kind, count = (first, second) if numbers.is_binary else (second, 1)
        if count < 1 or n_tags < 0:
            raise InputError("the $Elements section is damaged")
        width = n_tags + _dimension_and_nodes(kind)[1]
        # In binary, an element's own number stands before its tags.
        length = 3 + count * (numbers.is_binary + width)
        numbers.checked(values[at : at + length], length)
        n_most = max(1, min(n_left // count, (len(values) - at) // length, _MOST_AT_ONCE))
        ahead = values[at : at + n_most * length].reshape(n_most, length)
        heads = ahead[:, 0 if numbers.is_binary else 1 : 3]
        alike = ahead[: (heads != heads[0]).any(axis=1).argmax() or n_most]
        if not runs or runs[-1][:2] != (kind, n_tags):
            runs.append((kind, n_tags, []))
        runs[-1][2].append(alike[:, 3:].reshape(len(alike) * count, -1)[:, -width:])
        at, n_left = at + alike.size, n_left - len(alike) * count
    blocks = []
    for kind, n_tags, pieces in runs:
        table = np.concatenate(pieces)
        parts = table[:, 3] if n_tags > 3 else np.full(len(table), _NO_PART)
        blocks.append(_Block(_dimension_and_nodes(kind)[0], table[:, n_tags:], parts))
    return blocks


def _images(sections: Sections) -> Array:
    """Pairs of a node and its periodic master."""
    pairs = [np.empty(0, np.int64)]
    if "Periodic" in sections:
        is_old = sections.version < 3
        numbers = sections.old_periodic_numbers() if is_old else sections.numbers("Periodic")
        for _ in range(numbers.size()):
            numbers.ints(3)
            numbers.skip_reals(0 if is_old else numbers.size())
            pairs.append(numbers.sizes(2 * numbers.size()))
    return np.concatenate(pairs).reshape(-1, 2)
