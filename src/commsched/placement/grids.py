"""Finds the grid that a graph's ranks form, however they are numbered, and cuts it into blocks.

A grid is a product of lines and rings, with or without the diagonal neighbours.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph
from ._placement import common_neighbours, components, diagonals

# Three axes with their diagonals, and four without.
_MOST_NEIGHBOURS, _MOST_ALONG_AXES = 26, 8


def grid_coordinates(graph: TaskGraph) -> Array | None:
    """Return each rank's coordinates, or None if the graph is no grid.

    A ring of four comes out as two axes of two, which have the same blocks.
    """
    pairs = graph.pairs.astype(np.int64)
    if not 0 < graph.degree <= _MOST_NEIGHBOURS:
        return None
    # With diagonals, all ranks along an axis of two, or a ring of three, have the same neighbours.
    near = _neighbour_table(graph.n_ranks, pairs)
    masks = common_neighbours(near)
    ranks, places = np.nonzero(masks == masks[:, :1])
    twins = np.column_stack([ranks, near[ranks, places]])
    degrees = (near >= 0).sum(axis=1)
    sets = components(graph.n_ranks, twins[degrees[twins[:, 0]] == degrees[twins[:, 1]]])
    counts = np.bincount(sets)
    if counts.min() != counts.max():
        return None
    if counts[0] > 1:
        pairs = np.unique(np.sort(sets[pairs]), axis=0)
        near = _neighbour_table(len(counts), pairs[pairs[:, 0] != pairs[:, 1]])
        masks = common_neighbours(near)
    vertices, places = np.nonzero((near > near[:, :1]) & ~diagonals(near, masks))
    along = _factors(len(counts), np.column_stack([vertices, near[vertices, places]]))
    if along is None:
        return None
    within = np.argsort(np.argsort(sets, kind="stable")) % counts[0]
    return np.column_stack([along[sets], within])


def _neighbour_table(n_vertices: int, pairs: Array, values: Array | None = None) -> Array:
    """Return a row for each vertex: itself, its neighbours, and then -1s.

    With ``values``, each neighbour's place holds the value of its pair instead.
    """
    ends, counts = pairs.ravel(), np.bincount(pairs.ravel(), minlength=n_vertices)
    order = np.argsort(ends, kind="stable")
    table = np.full((n_vertices, 1 + counts.max()), -1)
    table[:, 0] = np.arange(n_vertices)
    places = 1 + np.arange(len(ends)) - (np.cumsum(counts) - counts)[ends[order]]
    entries = pairs[:, ::-1].ravel() if values is None else np.repeat(values, 2)
    table[ends[order], places] = entries[order]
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
        places = _in_line(np.unique(np.sort(layers[pairs[axes == axis]]), axis=0), layers.max() + 1)
        if places is None:
            return None
        columns.append(places[layers])
    lengths = [int(column.max()) + 1 for column in columns]
    if math.prod(lengths) != n_vertices:
        return None
    is_whole = np.bincount(np.ravel_multi_index(columns, lengths)).max() == 1
    return np.column_stack(columns) if is_whole else None


def _axes_of_pairs(n_vertices: int, pairs: Array) -> Array:
    """Number the axis along which each pair lies.

    Opposite sides of a square lie along one axis, as do two pairs that meet and make no square.
    """
    near, numbers = (
        _neighbour_table(n_vertices, pairs, values)[:, 1:]
        for values in (None, np.arange(len(pairs)))
    )
    alike = [np.empty((0, 2), np.int64)]
    for i, j in combinations(range(near.shape[1]), 2):
        corner = np.flatnonzero(near[:, j] >= 0)
        a, b = near[corner, i], near[corner, j]
        beyond = np.where((near[a] >= 0) & (near[a] != corner[:, None]), near[a], -2)
        meets = (beyond[:, :, None] == near[b][:, None, :]).reshape(len(corner), -1)
        from_a, from_b = np.divmod(meets.argmax(axis=1), near.shape[1])
        is_square = meets.any(axis=1)
        first, second = numbers[corner, i], numbers[corner, j]
        alike.append(np.column_stack([first, np.where(is_square, numbers[b, from_b], second)]))
        alike.append(np.column_stack([second, np.where(is_square, numbers[a, from_a], first)]))
    return components(len(pairs), np.concatenate(alike))


def _in_line(pairs: Array, n_layers: int) -> Array | None:
    """Each layer's place in a line or a ring, if they make one."""
    near = _neighbour_table(n_layers, pairs)
    if near.shape[1] > 3 or (pairs[:, 0] == pairs[:, 1]).any():
        return None
    rows, places = near.tolist(), [-1] * n_layers
    layer = int((near >= 0).sum(axis=1).argmin())
    for place in range(n_layers):
        if layer < 0:
            return None
        places[layer] = place
        layer = next((other for other in rows[layer][1:] if other >= 0 and places[other] < 0), -1)
    return np.array(places)


def block_placements(coordinates: Array, capacities: Array) -> Iterator[Array]:
    """Yield each way to cut the grid into equal blocks, as a node for each rank.

    Where the last nodes hold fewer ranks, they split what is left.
    """
    lengths = (coordinates.max(axis=0) + 1).tolist()
    in_turn = np.repeat(np.arange(len(capacities)), capacities)
    for shape in _block_shapes(lengths, int(capacities[0])):
        blocks = np.ravel_multi_index(
            tuple((coordinates // shape).T), np.floor_divide(lengths, shape)
        )
        nodes = np.empty_like(in_turn)
        nodes[np.argsort(blocks, kind="stable")] = in_turn
        yield nodes


def _block_shapes(lengths: list[int], volume: int) -> Iterator[tuple[int, ...]]:
    if not lengths:
        yield from [()] * (volume == 1)
        return
    common = math.gcd(lengths[0], volume)
    for side in (side for side in range(1, common + 1) if common % side == 0):
        yield from ((side, *rest) for rest in _block_shapes(lengths[1:], volume // side))
