"""All that is needed of a mesh: each element's vertices, in the file's order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._util.arrays import Array, looked_up
from ...errors import InputError
from ..source import Source

SAVE_IT = "save it as Exodus, Gmsh 4.1 or VTK"


@dataclass(frozen=True, eq=False)
class Mesh:
    """``corners`` lists each element's vertices in turn, from 0, and ``n_corners`` counts them."""

    corners: Array
    n_corners: Array
    dimensions: Array
    n_vertices: int
    # Whether the format lists the boundary's faces as elements, though no solver computes on them.
    lists_boundary: bool = True
    # False where elements of several types may have been regrouped.
    is_in_order: bool = True
    # Pairs of periodic vertices; and each element's part, or -1, if the file has a partition.
    images: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    parts: Array | None = None

    def __post_init__(self) -> None:
        if len(self.corners) and (self.corners.min() < 0 or self.corners.max() >= self.n_vertices):
            raise InputError(f"a cell names a vertex outside the mesh's {self.n_vertices:,}")


def side_by_side(source: Source, meshes: Sequence[Mesh], noun: str) -> Mesh:
    """The zones or pieces of one file, each with vertices of its own."""
    if len(meshes) == 1:
        return meshes[0]
    note_apart(source, len(meshes), noun)
    firsts = np.cumsum([0, *(mesh.n_vertices for mesh in meshes)]).tolist()
    return Mesh(
        np.concatenate([mesh.corners + first for mesh, first in zip(meshes, firsts, strict=False)]),
        np.concatenate([mesh.n_corners for mesh in meshes]),
        np.concatenate([mesh.dimensions for mesh in meshes]),
        firsts[-1],
        meshes[0].lists_boundary,
        all(mesh.is_in_order for mesh in meshes),
    )


def note_apart(source: Source, count: int, noun: str) -> None:
    source.assume(
        f"its {count:,} {noun}s are numbered in turn and share no vertex, so traffic across "
        "their interfaces is not counted"
    )


def note_one_piece(source: Source, which: str = "one piece") -> None:
    source.assume(f"this file holds only {which} of a mesh that is already partitioned")


def note_joints(source: Source, counts: Mapping[str, int]) -> None:
    """Name what joins nodes and is not read, such as ties, with the count of each."""
    if named := ", ".join(f"{count:,} {name}" for name, count in counts.items() if count):
        source.assume(f"only elements join nodes here, so the traffic of {named} is not counted")


def distinct(labels: Array) -> Array:
    """The labels without repeats. A node that is defined again keeps its first place."""
    _, first_places = np.unique(labels, return_index=True)
    firsts: Array = labels[np.sort(first_places)]
    return firsts


def positions_of(named: Array, labels: Array) -> Array:
    """Where each of the ``named`` nodes is among the ``labels``."""
    if len(named) and not len(labels):
        raise InputError("the mesh has elements but no nodes; the file may be cut off")
    found, unknown = looked_up(named, labels)
    if unknown is not None:
        raise InputError(f"the node {unknown} is used, but is not among the nodes")
    return found
