"""Finds the grid that a graph's ranks form, however they are numbered, and cuts it into blocks.

A grid is a product of lines and rings, with or without the diagonal neighbours. It is found by
dropping the diagonals, sorting the other pairs into axes, and counting along each axis::

    4 - 0 - 5     The squares show that 4-0, 0-5, 2-3 and 3-1 lie along one axis. Without those
    |   |   |     pairs the graph falls into the layers {4, 2}, {0, 3} and {5, 1}, which the same
    2 - 3 - 1     pairs join in a line. A rank's coordinate is its layer's place in that line.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph
from ._placement import common_neighbours, components, diagonals

# A rank has 26 neighbours in three axes with their diagonals, and 8 in four axes without.
_MOST_NEIGHBOURS, _MOST_ALONG_AXES = 26, 8
# _NOBODY pads the rows of a table of neighbours. _NO_MATCH differs from every entry of one.
_NOBODY, _NO_MATCH = -1, -2


def grid_coordinates(graph: TaskGraph) -> Array | None:
    """Return each rank's coordinates, or None if the graph is no grid.

    A ring of four comes out as two axes of two, which have the same blocks.
    """
    pairs = graph.pairs.astype(np.int64)
    if not 0 < graph.degree <= _MOST_NEIGHBOURS:
        return None
    near = _neighbour_table(graph.n_ranks, pairs)
    masks = common_neighbours(near)

    # With diagonals, all ranks along an axis of two, or a ring of three, have the same neighbours.
    # Each set of such twins becomes one vertex, and a rank's place in it is a last coordinate.
    vertex_of_rank = _sets_of_twins(near, masks)
    counts = np.bincount(vertex_of_rank)
    if counts.min() != counts.max():
        return None
    n_vertices, n_twins = len(counts), counts[0]
    if n_twins > 1:
        pairs = np.unique(np.sort(vertex_of_rank[pairs]), axis=0)
        near = _neighbour_table(n_vertices, pairs[pairs[:, 0] != pairs[:, 1]])
        masks = common_neighbours(near)

    # Each pair is listed once, from its lower end.
    is_higher = near > near[:, :1]
    vertices, places = np.nonzero(is_higher & ~diagonals(near, masks))
    coordinates = _factors(n_vertices, np.column_stack([vertices, near[vertices, places]]))
    if coordinates is None:
        return None
    by_vertex = np.argsort(vertex_of_rank, kind="stable")
    place_among_twins = np.argsort(by_vertex) % n_twins
    return np.column_stack([coordinates[vertex_of_rank], place_among_twins])


def _sets_of_twins(near: Array, masks: Array) -> Array:
    """Number the ranks, alike for neighbours that have all their other neighbours in common."""
    shares_all = masks == masks[:, :1]
    ranks, places = np.nonzero(shares_all)
    twins = np.column_stack([ranks, near[ranks, places]])
    # A neighbour that has all of a rank's neighbours may have others too.
    degrees = (near != _NOBODY).sum(axis=1)
    has_no_others = degrees[twins[:, 0]] == degrees[twins[:, 1]]
    return components(len(near), twins[has_no_others])


def _neighbour_table(n_vertices: int, pairs: Array, values: Array | None = None) -> Array:
    """Return a row for each vertex: itself, its neighbours, and then ``_NOBODY``.

    With ``values``, each neighbour's place holds the value of its pair instead.
    """
    ends = pairs.ravel()
    entries = pairs[:, ::-1].ravel() if values is None else np.repeat(values, 2)
    degrees = np.bincount(ends, minlength=n_vertices)
    table = np.full((n_vertices, 1 + degrees.max()), _NOBODY)
    table[:, 0] = np.arange(n_vertices)

    order = np.argsort(ends, kind="stable")
    rows = ends[order]
    row_starts = np.cumsum(degrees) - degrees
    columns = 1 + np.arange(len(ends)) - row_starts[rows]
    table[rows, columns] = entries[order]
    return table


def _factors(n_vertices: int, pairs: Array) -> Array | None:
    """Each vertex's place along each axis, where no pair is diagonal."""
    if not len(pairs) or np.bincount(pairs.ravel()).max() > _MOST_ALONG_AXES:
        return None
    axes = _axes_of_pairs(n_vertices, pairs)
    if axes.max() >= _MOST_ALONG_AXES:
        return None
    columns = []
    for axis in range(axes.max() + 1):
        layers = components(n_vertices, pairs[axes != axis])
        joined_layers = np.unique(np.sort(layers[pairs[axes == axis]]), axis=0)
        places = _in_line(joined_layers, layers.max() + 1)
        if places is None:
            return None
        columns.append(places[layers])
    lengths = [int(column.max()) + 1 for column in columns]
    if math.prod(lengths) != n_vertices:
        return None
    vertices_at_point = np.bincount(np.ravel_multi_index(columns, lengths))
    return np.column_stack(columns) if vertices_at_point.max() == 1 else None


def _axes_of_pairs(n_vertices: int, pairs: Array) -> Array:
    """Number the axis along which each pair lies.

    Opposite sides of a square lie along one axis, as do two pairs that meet and make no square.
    So for every two neighbours a and b of a corner, this looks for a far corner::

        corner - a
          |      |          or else          a - corner - b
          b  -  far
    """
    near = _neighbour_table(n_vertices, pairs)[:, 1:]
    pair_numbers = _neighbour_table(n_vertices, pairs, np.arange(len(pairs)))[:, 1:]
    degree = near.shape[1]
    same_axis = [np.empty((0, 2), np.int64)]
    for place_of_a, place_of_b in combinations(range(degree), 2):
        corners = np.flatnonzero(near[:, place_of_b] != _NOBODY)
        a, b = near[corners, place_of_a], near[corners, place_of_b]
        may_be_far = (near[a] != _NOBODY) & (near[a] != corners[:, None])
        beyond_a = np.where(may_be_far, near[a], _NO_MATCH)
        # Each of a's neighbours is compared with each of b's.
        meets = (beyond_a[:, :, None] == near[b][:, None, :]).reshape(len(corners), -1)
        is_square = meets.any(axis=1)
        far_from_a, far_from_b = np.divmod(meets.argmax(axis=1), degree)

        to_a, to_b = pair_numbers[corners, place_of_a], pair_numbers[corners, place_of_b]
        a_to_far, b_to_far = pair_numbers[a, far_from_a], pair_numbers[b, far_from_b]
        same_axis.append(np.column_stack([to_a, np.where(is_square, b_to_far, to_b)]))
        same_axis.append(np.column_stack([to_b, np.where(is_square, a_to_far, to_a)]))
    return components(len(pairs), np.concatenate(same_axis))


def _in_line(pairs: Array, n_layers: int) -> Array | None:
    """Each layer's place in a line or a ring, if they make one."""
    near = _neighbour_table(n_layers, pairs)[:, 1:]
    if near.shape[1] > 2 or (pairs[:, 0] == pairs[:, 1]).any():
        return None
    neighbours = near.tolist()
    places: dict[int, int] = {}
    # The walk starts at a layer with fewest neighbours, which in a line is an end.
    layer = int((near != _NOBODY).sum(axis=1).argmin())
    for place in range(n_layers):
        if layer == _NOBODY:
            return None
        places[layer] = place
        onward = (other for other in neighbours[layer] if other != _NOBODY and other not in places)
        layer = next(onward, _NOBODY)
    return np.array([places[layer] for layer in range(n_layers)])


def block_placements(coordinates: Array, capacities: Array) -> Iterator[Array]:
    """Yield each way to cut the grid into equal blocks, as a node for each rank.

    Where the last nodes hold fewer ranks, they split what is left.
    """
    lengths = (coordinates.max(axis=0) + 1).tolist()
    in_turn = np.repeat(np.arange(len(capacities)), capacities)
    for shape in _block_shapes(lengths, int(capacities[0])):
        n_blocks_along = np.floor_divide(lengths, shape)
        block_coordinates = coordinates // shape
        blocks = np.ravel_multi_index(tuple(block_coordinates.T), n_blocks_along)
        nodes = np.empty_like(in_turn)
        nodes[np.argsort(blocks, kind="stable")] = in_turn
        yield nodes


def _block_shapes(lengths: list[int], volume: int) -> Iterator[tuple[int, ...]]:
    """Yield each shape of that volume whose sides divide the lengths.

    For the lengths [4, 6] and a volume of 4, those are (2, 2) and (4, 1).
    """
    if not lengths:
        if volume == 1:
            yield ()
        return
    common = math.gcd(lengths[0], volume)
    for side in range(1, common + 1):
        if common % side == 0:
            for other_sides in _block_shapes(lengths[1:], volume // side):
                yield (side, *other_sides)
