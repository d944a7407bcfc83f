"""The task graph: which ranks exchange data, and how much."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._util import _figures
from ._util.arrays import (
    MAX_PAIRS,
    Array,
    as_indices,
    as_numbers,
    canonical_sizes,
    check_rank_count,
    first_bad_size,
    frozen,
    stable_order,
)
from ._util.hints import Int, Rank, Real
from .errors import InputError


def exact_sum(values: Array) -> float:
    """A sum that does not depend on order: an int for whole values."""
    return math.fsum(values.tolist()) if values.dtype.kind == "f" else int(values.sum())


class TaskGraph:
    """An immutable graph with a vertex per rank and a pair wherever two ranks exchange data.

    Build one with a ``from_*`` method or with ``read_graph``; none is collective. Ranks count from
    0. Repeated messages add up; zero sizes and messages to oneself are left out, as they need no
    stage. Sizes are in any one unit, and figures are exact ints when all sizes are whole.

    Examples
    --------
    >>> TaskGraph.from_sizes([{1: 800}, {0: 640}]).weights.tolist()
    [800]
    """

    _n_ranks: int
    _pairs: Array
    _sizes: Array

    def __init__(self) -> None:
        raise TypeError("build a TaskGraph with one of its from_* methods, or with read_graph")

    @classmethod
    def from_edges(
        cls, senders: ArrayLike, receivers: ArrayLike, sizes: ArrayLike, n_ranks: Int | None = None
    ) -> TaskGraph:
        """Build from a list of messages.

        Parameters
        ----------
        senders, receivers, sizes : array_like
            ``senders[i]`` sends ``sizes[i]`` to ``receivers[i]``.
        n_ranks : int, optional
            By default, one more than the highest rank named.

        Returns
        -------
        TaskGraph

        Raises
        ------
        InputError
            If the lengths differ, a rank is out of range, or a size is negative or not finite.
        """
        source, target = as_indices(senders, "senders"), as_indices(receivers, "receivers")
        amounts = as_numbers(sizes, "sizes")
        if not source.shape == target.shape == amounts.shape:
            raise InputError(
                "senders, receivers and sizes must be equally long, but their shapes are "
                f"{source.shape}, {target.shape} and {amounts.shape}"
            )
        if n_ranks is None:
            n_ranks = max(int(source.max(initial=-1)), int(target.max(initial=-1))) + 1
        n_ranks = check_rank_count(n_ranks)
        _check_messages(source, target, amounts, n_ranks)
        needed = (source != target) & (amounts != 0)
        if not needed.all():
            source, target, amounts = source[needed], target[needed], amounts[needed]
        return wrap_graph(n_ranks, *_merge(source, target, canonical_sizes(amounts), n_ranks))

    @classmethod
    def from_matrix(cls, m: Any) -> TaskGraph:
        """Build from a square matrix.

        Parameters
        ----------
        m : array_like or scipy sparse matrix
            ``m[i, j]`` goes from rank i to rank j.

        Returns
        -------
        TaskGraph

        Raises
        ------
        InputError
            If it is not square, or a size is negative or not finite.
        """
        n_ranks, rows, columns, values = _entries(m, "the matrix")
        return cls.from_edges(rows, columns, values, n_ranks)

    @classmethod
    def from_sizes(cls, sizes: Iterable[Mapping[Rank, Real]]) -> TaskGraph:
        """Build from what each rank sends.

        Parameters
        ----------
        sizes : iterable of mappings
            One ``{neighbour: size}`` for each rank, in rank order.

        Returns
        -------
        TaskGraph

        Raises
        ------
        InputError
            If a neighbour is no rank, or a size is negative or not finite.
        """
        if isinstance(sizes, Mapping) or not isinstance(sizes, Iterable):
            raise InputError("sizes must be a list with one {neighbour: size} mapping per rank")
        rows: list[Mapping[Rank, Any]] = list(sizes)
        for rank, row in enumerate(rows):
            if not isinstance(row, Mapping):
                raise InputError(
                    f"rank {rank} needs a {{neighbour: size}} mapping, not a {type(row).__name__}"
                )
        return cls.from_edges(
            np.repeat(np.arange(len(rows)), [len(row) for row in rows] or 0),
            as_indices([neighbour for row in rows for neighbour in row], "neighbours"),
            [size for row in rows for size in row.values()],
            len(rows),
        )

    @classmethod
    def from_partition(cls, adjacency: Any, parts: ArrayLike) -> TaskGraph:
        """Build from a partitioned mesh.

        Rank p sends rank q one unit for each of p's vertices that has a neighbour in q.

        Parameters
        ----------
        adjacency : array_like, scipy sparse matrix or list of lists
            A square matrix, or each vertex's neighbours. An edge need be given one way only.
            A list of lists is taken for a matrix only if it is square, has three rows or more,
            and holds only zeros and ones.
        parts : array_like of int
            The rank of each vertex.

        Returns
        -------
        TaskGraph

        Raises
        ------
        InputError
            If the two differ in their number of vertices, or a part is negative.
        """
        owners = as_indices(parts, "parts")
        n_vertices, first, second = _mesh_edges(adjacency)
        if n_vertices != len(owners):
            raise InputError(f"the mesh has {n_vertices} vertices but parts has {len(owners)}")
        if owners.min(initial=0) < 0:
            raise InputError(f"vertex {owners.argmin()} has the negative part {owners.min()}")
        n_ranks = check_rank_count(int(owners.max(initial=-1)) + 1)
        cut = owners[first] != owners[second]
        first, second = first[cut].astype(np.int64), second[cut].astype(np.int64)
        # A vertex and a rank that needs it make one key, so each vertex goes to each rank once.
        sent = np.unique(
            np.concatenate([first * n_ranks + owners[second], second * n_ranks + owners[first]])
        )
        vertices, receivers = np.divmod(sent, max(n_ranks, 1))
        return cls.from_edges(owners[vertices], receivers, np.ones_like(sent), n_ranks)

    @property
    def n_ranks(self) -> int:
        """The number of ranks, idle ones included."""
        return self._n_ranks

    @property
    def n_pairs(self) -> int:
        """The number of pairs."""
        return len(self._pairs)

    @property
    def pairs(self) -> Array:
        """Rows ``(a, b)`` with a < b, in rising order. Read-only."""
        return self._pairs

    @property
    def sizes(self) -> Array:
        """Rows ``(a_to_b, b_to_a)``, one for each pair. Read-only."""
        return self._sizes

    @cached_property
    def weights(self) -> Array:
        """Each pair's larger direction, since ``Sendrecv`` moves both at once. Read-only."""
        return frozen(np.maximum(self._sizes[:, 0], self._sizes[:, 1]))

    @cached_property
    def degree(self) -> int:
        """Δ: the most partners that any rank has."""
        return int(np.bincount(self._pairs.ravel()).max(initial=0))

    @cached_property
    def lower_bound(self) -> float:
        """No schedule costs less: the sum over k of the largest k-th weight of any rank."""
        return exact_sum(self.weights[self._heaviest_first[self._bound_positions]])

    @cached_property
    def load_bound(self) -> float:
        """No schedule finishes earlier: the largest sum of weights at one rank."""
        bound: float = self._loads.max(initial=0).item()
        return bound

    @cached_property
    def _loads(self) -> Array:
        loads = np.zeros(self._n_ranks, self.weights.dtype)
        for ranks in self._pairs.T:
            np.add.at(loads, ranks, self.weights)
        return loads

    @cached_property
    def _heaviest_first(self) -> Array:
        return stable_order(-self.weights)

    @cached_property
    def _bound_positions(self) -> Array:
        return _figures.new_degree_positions(
            self._pairs.take(self._heaviest_first, 0), self._n_ranks
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TaskGraph):
            return NotImplemented
        return (
            self._n_ranks == other._n_ranks
            and np.array_equal(self._pairs, other._pairs)
            and np.array_equal(self._sizes, other._sizes)
        )

    def __hash__(self) -> int:
        return hash((self._n_ranks, self._pairs.tobytes()))

    def __repr__(self) -> str:
        return f"<TaskGraph: {self.n_ranks} ranks, {self.n_pairs} pairs, degree {self.degree}>"


def wrap_graph(n_ranks: int, pairs: Array, sizes: Array) -> TaskGraph:
    """Make a graph, unchecked, of arrays that already meet what ``pairs`` and ``sizes`` promise."""
    graph = object.__new__(TaskGraph)
    graph._n_ranks, graph._pairs, graph._sizes = n_ranks, frozen(pairs), frozen(sizes)
    return graph


def heaviest_first(graph: TaskGraph) -> Array:
    """The numbers of the pairs, by falling weight."""
    return graph._heaviest_first


def bound_positions(graph: TaskGraph) -> Array:
    """Where in ``heaviest_first`` each term of the lower bound stands."""
    return graph._bound_positions


def rank_loads(graph: TaskGraph) -> Array:
    """The sum of the weights at each rank."""
    return graph._loads


def messages_of(graph: TaskGraph) -> tuple[Array, Array, Array]:
    """Senders, receivers and sizes of both directions of every pair."""
    return graph.pairs.ravel(), graph.pairs[:, ::-1].ravel(), graph.sizes.ravel()


def subgraph(graph: TaskGraph, chosen: Array) -> TaskGraph:
    """The pairs among the ranks of the mask ``chosen``, which are numbered anew from 0."""
    kept = chosen[graph.pairs].all(axis=1)
    numbers = np.cumsum(chosen, dtype=np.int32) - 1
    return wrap_graph(int(chosen.sum()), numbers[graph.pairs[kept]], graph.sizes[kept])


def require_graph(graph: Any, caller: str) -> None:
    if not isinstance(graph, TaskGraph):
        raise InputError(
            f"{caller} needs a TaskGraph, not a {type(graph).__name__}; "
            "build one with read_graph or a TaskGraph.from_* method"
        )


def _check_messages(source: Array, target: Array, sizes: Array, n_ranks: int) -> None:
    outside = (source < 0) | (source >= n_ranks) | (target < 0) | (target >= n_ranks)
    if outside.any():
        at = outside.argmax()
        raise InputError(
            f"rank {source[at]} sends to rank {target[at]}, "
            f"but ranks run from 0 to {max(n_ranks - 1, 0)}"
        )
    if (bad := first_bad_size(sizes)) is not None:
        raise InputError(
            f"rank {source[bad]} sends {sizes[bad]} to rank {target[bad]}, "
            "but a size must be finite and not negative"
        )


def _merge(source: Array, target: Array, amounts: Array, n_ranks: int) -> tuple[Array, Array]:
    """Sum messages into the sorted pairs and their sizes."""
    keys = np.minimum(source, target) * n_ranks + np.maximum(source, target)
    # A sum of floats depends on their order, which only a stable sort makes the same everywhere.
    order = stable_order(keys) if amounts.dtype.kind == "f" else np.argsort(keys)
    keys = keys[order]
    is_new = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    keys = keys[is_new]
    if len(keys) > MAX_PAIRS:
        raise InputError(f"{len(keys):,} pairs is over the limit of {MAX_PAIRS:,}")
    pairs = np.empty((len(keys), 2), np.int32)
    pairs[:, 0], pairs[:, 1] = np.divmod(keys, max(n_ranks, 1))
    # Pair p has two cells: 2p for what its lower rank sends, and 2p + 1 for what comes back.
    goes_back = (source > target)[order]
    cells = 2 * (np.cumsum(is_new) - 1) + goes_back
    sizes = np.zeros(2 * len(keys), amounts.dtype)
    np.add.at(sizes, cells, amounts[order])
    return pairs, canonical_sizes(sizes).reshape(-1, 2)


def _entries(matrix: Any, what: str) -> tuple[int, Array, Array, Array]:
    """The side, rows, columns and values of a square matrix's entries other than zero."""
    sparse = hasattr(matrix, "tocoo")
    if not sparse:
        matrix = as_numbers(matrix, what)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{what} must be square, not of shape {matrix.shape}")
    if sparse:
        entries = matrix.tocoo()
        stored = entries.data != 0
        return matrix.shape[0], entries.row[stored], entries.col[stored], entries.data[stored]
    rows, columns = np.nonzero(matrix)
    return matrix.shape[0], rows, columns, matrix[rows, columns]


def _mesh_edges(adjacency: Any) -> tuple[int, Array, Array]:
    """The number of vertices, and the two ends of each edge."""
    if not isinstance(adjacency, list | tuple):
        return _entries(adjacency, "the adjacency matrix")[:3]
    lists = [as_indices(row, "a vertex's neighbours") for row in adjacency]
    if len(lists) > 2 and all(len(row) == len(lists) and row.max() <= 1 for row in lists):
        # Rows of n zeros and ones cannot be neighbour lists: this is a matrix.
        return _entries(lists, "the adjacency matrix")[:3]
    first = np.repeat(np.arange(len(lists)), [len(row) for row in lists] or 0)
    second = np.concatenate([np.empty(0, np.int64), *lists])
    outside = (second < 0) | (second >= len(lists))
    if outside.any():
        raise InputError(
            f"vertex {first[outside][0]} lists the neighbour {second[outside][0]}, "
            f"but vertices run from 0 to {len(lists) - 1}"
        )
    return len(lists), first, second
