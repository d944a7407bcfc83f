"""Partitions: read from a file, or cut by METIS."""

import ctypes
import heapq
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._util.arrays import MAX_RANKS, Array, looked_up
from ..._util.files import naming
from ...errors import InputError, import_extra
from ..source import Hints, Source
from ..tables.cells import Table, read_table
from .integers import plain_whole_numbers


def require_cut(source: Source, what: str = "a mesh") -> None:
    if source.hints.parts is None and source.hints.ranks is None:
        raise InputError(
            f"this is {what}, which has no ranks yet; give its partition with --parts FILE, "
            "or cut it with --ranks N"
        )


def read_parts(mesh: Source, counts: dict[str, int], labels: Array | None = None) -> Array:
    """Read the file of ``--parts``. Its length must be one of ``counts``, such as the vertices'.

    A Scotch map names each vertex by its label in ``labels``, or else by number from 0 or 1.
    """
    path, hints = mesh.hints.parts, mesh.hints
    assert path is not None
    with naming(path):
        source = Source(path)
        parts = _plain_parts(source.plain_data, hints, counts)
        if parts is None:
            parts = _parts_in(read_table(source), hints, counts, labels)
    if hints.index_base is None and len(parts) and parts.min() == 1:
        mesh.assume(
            f"part 0 never appears in {path}, so rank 0 is idle. "
            "Use --index-base 1 if parts count from 1, or --index-base 0 to confirm"
        )
    return parts


def _plain_parts(data: bytes, hints: Hints, counts: dict[str, int]) -> Array | None:
    """The parts of a faultless file with a number on each line, read quickly; otherwise None."""
    numbers = None if b" " in data or b"\t" in data else plain_whole_numbers(data)
    if numbers is None or len(numbers) not in counts.values():
        return None
    numbers -= hints.index_base or 0
    return numbers if 0 <= numbers.min() <= numbers.max() < (hints.ranks or MAX_RANKS) else None


def _parts_in(table: Table, hints: Hints, counts: dict[str, int], labels: Array | None) -> Array:
    """Read a part on each line; or a Scotch map, which has a count and then vertices with parts."""
    is_map = len(table.rows) > 1 and (len(table.cells(0)), len(table.cells(1))) == (1, 2)
    if is_map:
        table = _body_of_map(table)
    names = ["vertex", "part"] if is_map else ["part"]
    values = table.numbers(dict(enumerate(names)), len(names))
    parts = table.indices(values[:, -1], "part", hints.index_base or 0, hints.ranks)
    if len(parts) not in counts.values():
        known = " and ".join(f"{count:,} {name}" for name, count in counts.items())
        cause = f"there are {len(parts):,} parts for the mesh's {known}"
        last = min(max(counts.values()), len(parts) - 1)
        raise table.fault(last, cause) if len(parts) else InputError(cause)
    if is_map:
        parts = parts[_rows_of_map(table, table.indices(values[:, 0], "vertex", 0, 2**53), labels)]
    return parts


def _body_of_map(table: Table) -> Table:
    if table.cells(0) != [str(len(table.rows) - 1)]:
        raise table.fault(
            -1, f"the map declares {table.cells(0)[0]} vertices, but has {len(table.rows) - 1}"
        )
    return table.after(1)


def _rows_of_map(table: Table, listed: Array, labels: Array | None) -> Array:
    """The row that holds each vertex."""
    if labels is None:
        base = 0 if listed.min() == 0 else 1
        labels = base + np.arange(len(listed))
    rows, missing = looked_up(labels, listed)
    if missing is not None:
        raise InputError(f"the map has no row for the vertex {missing}")
    return rows


def vertex_parts(
    source: Source, adjacency: Any, weights: Array | None = None, labels: Array | None = None
) -> Array:
    """Each vertex's part, from ``--parts`` or else from a cut for ``--ranks``.

    ``adjacency`` is a symmetric scipy CSR matrix with nothing on its diagonal.
    """
    if source.hints.parts is not None:
        return read_parts(source, {"vertices": adjacency.shape[0]}, labels)
    n_vertices, n_ranks = adjacency.shape[0], source.hints.ranks or 1
    if n_ranks > n_vertices and not source.hints.is_for_partition:
        raise InputError(f"{n_vertices:,} vertices cannot be cut for {n_ranks:,} ranks")
    return cut(adjacency, n_ranks, weights)


def cut(adjacency: Any, n_ranks: int, weights: Array | None = None) -> Array:
    """Partition a graph with METIS, so that every rank gets a vertex if there are enough."""
    if n_ranks == 1 or n_ranks > adjacency.shape[0]:
        return np.arange(adjacency.shape[0]) % n_ranks
    pymetis = import_extra("pymetis", "mesh", "cutting a mesh or a matrix")
    # The k-way method cuts less, but with few vertices a rank it leaves many ranks empty.
    for recursive in (False, True):
        with _standard_output_silenced():
            found = pymetis.part_graph(
                n_ranks,
                pymetis.CSRAdjacency(adjacency.indptr, adjacency.indices),
                vweights=weights,
                eweights=adjacency.data if adjacency.nnz and adjacency.data.max() > 1 else None,
                options=pymetis.Options(seed=0),
                recursive=recursive,
            )
        parts = np.array(found.vertex_part, np.int64)
        counts = np.bincount(parts, minlength=n_ranks)
        if counts.all():
            return parts
    _fill_empty_parts(parts, counts)
    return parts


def _fill_empty_parts(parts: Array, counts: Array) -> None:
    """Move to each empty part the last vertex of whichever part is then the largest."""
    members, ends = np.argsort(parts, kind="stable"), np.cumsum(counts)
    # A sorted list is a heap. It keeps the least on top, so the counts are negated.
    largest = sorted((-count, part) for part, count in enumerate(counts.tolist()))
    for empty in np.flatnonzero(counts == 0):
        negated_count, part = largest[0]
        heapq.heapreplace(largest, (negated_count + 1, part))
        ends[part] -= 1
        parts[members[ends[part]]] = empty


@contextmanager
def _standard_output_silenced() -> Iterator[None]:
    """Hide what METIS prints from C, which would spoil the JSON of ``--json``."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
