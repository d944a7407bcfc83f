"""Gmsh's formats 2.2 and 4.1, with their partition and their periodic vertices."""

import re
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, first_where
from ...errors import InputError, MissingDependencyError
from ..source import Source
from . import meshio_files
from .gmsh_sections import Numbers, Sections
from .mesh import Mesh, note_one_piece, positions_of

# By dimension, the number of nodes of each type of element.
_TYPES = (
    {15: 1},
    {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    {2: 3, 3: 4, 9: 6, 10: 9, 16: 8, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 36: 16, 37: 25},
    {4: 4, 5: 8, 6: 6, 7: 5, 11: 10, 12: 27, 13: 18, 14: 14, 17: 20, 18: 15, 19: 13, 29: 20}
    | {30: 35, 31: 56, 90: 40, 91: 75, 92: 64, 93: 125},
)
_NO_PART = 0
# `_old_elements` looks at most this many entries ahead, which is wasted if their types alternate.
_MOST_AT_ONCE = 256


class _Block(NamedTuple):
    """Elements of one type. Parts count from 1."""

    dimension: int
    nodes: Array
    parts: Array


def read(source: Source) -> Mesh:
    if not re.search(r"\$MeshFormat\s+(2(\.\d)?|4\.1) ", source.head):
        return meshio_files.read(source, ".msh")
    if b"\n$ParametricNodes" in source.plain_data:
        raise InputError("parametric nodes are not read from Gmsh 2.2; save it as Gmsh 4.1")
    try:
        return _read(source, Sections(source.plain_data))
    except InputError as error:
        # meshio would drop a partition and periodic vertices without a word.
        has_either = re.search(rb"\$(PartitionedEntities|Periodic)", source.plain_data)
        if has_either or "partition" in str(error):
            raise
        # It is worth a try otherwise, as it knows elements of higher orders.
        try:
            return meshio_files.read(source, ".msh")
        except (InputError, MissingDependencyError):
            raise InputError(f"{error}; meshio cannot read it either") from None


def _read(source: Source, sections: Sections) -> Mesh:
    is_old = sections.version < 3
    tags = _old_nodes(sections) if is_old else _nodes(sections.numbers("Nodes"))
    blocks = _old_elements(sections.numbers("Elements")) if is_old else _elements(sections)
    if not blocks or not len(tags):
        raise InputError("the mesh has no cells; the file may be cut off")
    dimensions = np.concatenate([np.full(len(block.nodes), block.dimension) for block in blocks])
    parts = np.concatenate([block.parts for block in blocks])
    own = np.unique(parts[(dimensions == dimensions.max()) & (parts > _NO_PART)])
    is_named_as_piece = re.search(r"_\d+\.msh$|\.msh_\d+$", source.plain_name) is not None
    is_one_of_several = len(own) == 1 and (
        own[0] > 1 or _n_partitions(sections) > 1 or (is_old and is_named_as_piece)
    )
    if is_one_of_several:
        if source.hints.parts is None and source.hints.ranks is None:
            raise InputError(
                f"this file holds partition {own[0]} alone; save the mesh without -part_split"
            )
        note_one_piece(source, f"partition {own[0]}")
    return Mesh(
        positions_of(np.concatenate([block.nodes.ravel() for block in blocks]), tags),
        np.concatenate([np.full(*block.nodes.shape) for block in blocks]),
        dimensions,
        len(tags),
        images=positions_of(_images(sections).ravel(), tags).reshape(-1, 2),
        parts=parts - 1,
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
        # Each node has x, y and z, and perhaps a parameter for each dimension of its entity.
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
        if count:
            blocks.append(_Block(dimension, nodes, np.full(count, part)))
    return blocks


def _entity_parts(sections: Sections) -> dict[tuple[int, int], int]:
    numbers, part_of = sections.numbers("PartitionedEntities"), {}
    numbers.size()  # the number of partitions
    numbers.ints(2 * numbers.size())  # the ghost entities
    for dimension, count in enumerate(numbers.sizes(4).tolist()):
        for _ in range(count):
            entity = int(numbers.ints(3)[0])
            its_parts = numbers.ints(numbers.size()).tolist()
            part_of[dimension, entity] = its_parts[0] if its_parts else _NO_PART
            numbers.skip_reals(6 if dimension else 3)  # its bounding box, or its point
            numbers.ints(numbers.size())  # its physical tags
            numbers.ints(numbers.size() if dimension else 0)  # its boundary
    return part_of


def _old_nodes(sections: Sections) -> Array:
    numbers = sections.numbers("Nodes")
    return numbers.tags_of_points(numbers.count_line())


def _old_elements(numbers: Numbers) -> list[_Block]:
    """Read the elements of format 2.2.

    An entry begins with three numbers. In text it is one element, and in binary a run of them::

        text      number type n_tags     tags nodes
        binary    type count n_tags      number tags nodes     number tags nodes ...

    Entries that follow each other with the same type, count and n_tags are taken in one step.
    """
    n_left, values, at = numbers.count_line(), numbers.remaining_ints(), 0
    runs: list[tuple[int, int, list[Array]]] = []
    while n_left > 0:
        first, second, n_tags = numbers.checked(values[at : at + 3], 3).tolist()
        kind, count = (first, second) if numbers.is_binary else (second, 1)
        if count < 1 or n_tags < 0:
            raise InputError("the $Elements section is damaged")
        width = n_tags + _dimension_and_nodes(kind)[1]
        per_element = 1 + width if numbers.is_binary else width
        length = 3 + count * per_element
        numbers.checked(values[at : at + length], length)

        # Suppose that the next entries are as long as this one, and keep those whose heads agree.
        n_most = max(1, min(n_left // count, (len(values) - at) // length, _MOST_AT_ONCE))
        ahead = values[at : at + n_most * length].reshape(n_most, length)
        heads = ahead[:, :3] if numbers.is_binary else ahead[:, 1:3]
        alike = ahead[: first_where((heads != heads[0]).any(axis=1))]
        n_elements = len(alike) * count
        tags_and_nodes = alike[:, 3:].reshape(n_elements, per_element)[:, -width:]

        if not runs or runs[-1][:2] != (kind, n_tags):
            runs.append((kind, n_tags, []))
        runs[-1][2].append(tags_and_nodes)
        at += alike.size
        n_left -= n_elements
    blocks = []
    for kind, n_tags, pieces in runs:
        table = np.concatenate(pieces)
        # The tags are the physical group, the entity, a count of parts, and then the owning part.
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
            numbers.ints(3)  # the dimension, the entity and its master
            numbers.skip_reals(0 if is_old else numbers.size())  # the affine transform
            pairs.append(numbers.sizes(2 * numbers.size()))
    return np.concatenate(pairs).reshape(-1, 2)
