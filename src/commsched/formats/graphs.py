"""``read_graph``: one entry point over a table of readers."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._util.arrays import Array, check_rank_count, one_of, whole_number
from .._util.files import PathLike, decode, naming, read_bytes
from .._util.hints import GraphFormat, Int
from ..errors import InputError
from ..graph import TaskGraph, wrap_graph
from ..schedule_json import FORMAT
from . import paper, recordings
from .detect import NOT_RECOGNISED, format_of, is_foreign
from .meshes import mesh_files, metis, metis_mesh, scotch, sparse
from .runs import openfoam_case, openfoam_log, openmpi
from .schedules import pairs, table
from .source import Hints, Source, announce
from .tables import edges, json_sizes, matrix, matrix_market, numpy_files

Reader = Callable[[Source], TaskGraph]


class Reading(NamedTuple):
    """A graph and its format; and each vertex's rank, if the graph is of partitioned vertices.

    ``format`` is a key of ``READERS``, "built-in", or "saved" for an empty schedule in JSON.
    """

    graph: TaskGraph
    format: str
    parts: Array | None = None


def _or_json(read: Reader, kind: str) -> Reader:
    """Let ``read`` take JSON too, so that ``--format`` also says what nested lists mean."""
    return lambda source: (
        json_sizes.read(source, kind) if json_sizes.is_json(source) else read(source)
    )


READERS: dict[str, Reader] = {
    "mtx": matrix_market.read,
    "npy": numpy_files.read_npy,
    "npz": numpy_files.read_npz,
    "edges": _or_json(edges.read, "edges"),
    "matrix": _or_json(matrix.read, "matrix"),
    "json": json_sizes.read,
    "metis": metis.read,
    "metis-mesh": metis_mesh.read,
    "scotch": scotch.read,
    "mesh": mesh_files.read,
    "sparse": sparse.read,
    "openfoam": openfoam_log.read,
    "openmpi": openmpi.read,
    "recording": recordings.read,
    "pairs": lambda source: pairs.read(source).graph,
    "table": lambda source: table.read(source).graph,
}
NO_MESSAGES = "no rank sends anything to another, so there is nothing to schedule"
_PARTITIONED = ("metis", "metis-mesh", "scotch", "mesh", "sparse")
_SCHEDULES = ("pairs", "table", "saved")
_APPLIES_TO = {
    "parts": _PARTITIONED,
    "index_base": ("edges", "matrix", "json", *_PARTITIONED),
    "columns": ("edges", "json"),
    "run": ("openfoam",),
    "region": ("openfoam",),
    "time": ("openfoam",),
    "exchange": ("recording",),
}


def read_graph(
    path: PathLike | Sequence[PathLike],
    format: GraphFormat | None = None,
    *,
    parts: PathLike | None = None,
    ranks: Int | None = None,
    index_base: Int | None = None,
    symmetric: bool | None = None,
    decimal: str | None = None,
    run: Int | None = None,
    region: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    time: str | float | None = None,
    exchange: Int | None = None,
) -> TaskGraph:
    """Read a task graph from a file, gzipped or not. Not collective, and needs no MPI.

    Parameters
    ----------
    path : str, path-like or a list of them
        A file, such as a recording; ``"paper"``; an OpenFOAM case; or a folder or list of
        Open MPI ``.prof`` files.
    format : str, optional
        By default it is recognised by content. ``commsched schedule --help`` lists the names.
    parts : str or path-like, optional
        The partition of a mesh, a graph or a sparse matrix.
    ranks : int, optional
        The number of ranks, idle ones included. Without ``parts``, a mesh is cut for so many.
    index_base : {0, 1}, optional
        The number of the first rank.
    symmetric : bool, optional
        Whether a pair that is listed once sends both ways.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,024.
    run : int, optional
        Which run of an OpenFOAM log, from 1.
    region : str, optional
        Which region of an OpenFOAM log or case.
    columns : str or sequence, optional
        The columns of the sender, the receiver and the size, by name or by number from 1.
    time : str or float, optional
        Which mesh of an OpenFOAM case: that of this time, or ``"constant"``. Default: the latest.
    exchange : int, optional
        One repeat of this exchange of a recording, from 1. Default: the whole run's bytes.

    Returns
    -------
    TaskGraph

    Raises
    ------
    InputError
        Naming the file, the line and the cause.

    Warns
    -----
    AssumptionWarning
        Where a file can be read two ways, naming the argument that settles it; and where it
        holds no messages.

    Examples
    --------
    >>> read_graph("paper")
    <TaskGraph: 16 ranks, 26 pairs, degree 5>
    """
    hints: Any = parts, ranks, index_base, symmetric, decimal, run, region, columns, time, exchange
    return read_with_parts(path, format, Hints(*hints)).graph


def _checked(hints: Hints) -> Hints:
    if hints.index_base not in (None, 0, 1):
        raise InputError(f"index_base must be 0 or 1, not {hints.index_base!r}")
    checks: dict[str, Callable[[Any], Any]] = {
        "ranks": lambda n: check_rank_count(whole_number(n, "the number of ranks", 1)),
        "decimal": lambda mark: one_of(mark, (".", ","), "decimal mark"),
        "run": lambda n: whole_number(n, "the run", 1),
        "columns": _checked_columns,
        "parts": _checked_parts,
        "time": str,
        "exchange": lambda n: whole_number(n, "the exchange", 1),
    }
    given = {name: value for name in checks if (value := getattr(hints, name)) is not None}
    return replace(hints, **{name: checks[name](value) for name, value in given.items()})


def read_with_parts(
    path: PathLike | Sequence[PathLike], format: str | None, hints: Hints
) -> Reading:
    hints = _checked(hints)
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(item, str | os.PathLike) for item in paths):
        raise InputError(f"read_graph needs a path or a list of paths, not {path!r:.60}")
    graph, format, parts = _read(
        paths, None if format is None else one_of(format, READERS, "format"), hints
    )
    if hints.ranks is not None:
        if hints.ranks < graph.n_ranks:
            remedy = f". {matrix_market.IF_SPARSE}" if format in ("mtx", "npy", "npz") else ""
            raise InputError(
                f"{paths[0]}: there are {graph.n_ranks} ranks, not {hints.ranks}{remedy}"
            )
        graph = wrap_graph(hints.ranks, graph.pairs, graph.sizes)
    # An empty graph suggests that the file was misread, unless it is a saved schedule.
    if not graph.n_pairs and format not in _SCHEDULES and not hints.is_for_partition:
        announce(paths[0], NO_MESSAGES)
    return Reading(edges.mirrored(graph) if hints.symmetric else graph, format, parts)


def is_profile(path: PathLike) -> bool:
    """Whether the file is Open MPI's monitoring output."""
    with naming(path):
        return openmpi.SIGNATURE.search(decode(read_bytes(path))) is not None


def _checked_parts(parts: Any) -> PathLike:
    if not isinstance(parts, str | os.PathLike):
        raise InputError(
            f"parts must be the path of a partition's file, not a {type(parts).__name__}; "
            "numpy.savetxt writes one, with fmt='%d'"
        )
    return parts


def _checked_columns(columns: Any) -> tuple[str | int, ...]:
    """Check that ``columns`` names three columns, and return them."""
    names = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple) or len(names) != 3:
        raise InputError(f"columns must name the sender, receiver and size, not {columns!r:.60}")
    return tuple(names)


def _read(paths: list[PathLike], format: str | None, hints: Hints) -> Reading:
    path = paths[0]
    if paths == ["paper"]:
        _check_hints("built-in", hints)
        return Reading(paper.graph(), "built-in")
    folders = [folder for each in paths for folder in openfoam_case.folders_in(Path(each))]
    is_case = bool(folders) and (len(paths) == 1 or len(folders) == len(paths))
    if is_case and (format == "openfoam" or not (format or any(Path(path).glob("*.prof*")))):
        _check_hints("openfoam", hints)
        if hints.run:
            raise InputError("--run applies to an OpenFOAM log, not to a case")
        return Reading(openfoam_case.read_folders(folders, hints), "openfoam")
    if len(paths) > 1 or os.path.isdir(path):
        if format not in (None, "openmpi"):
            raise InputError(f"{path}: the format {format} takes one file")
        _check_hints("openmpi", hints)
        graph = openmpi.read_files(paths) if len(paths) > 1 else openmpi.read_folder(path)
        if hints.is_for_command:
            announce(Path(path).parent if len(paths) > 1 else path, openmpi.TOTALS)
        return Reading(graph, "openmpi")
    with naming(path):
        recordings.refuse_if_unfinished(path)
        source = Source(path, hints)
        is_guessed = format is None
        format = format or format_of(source)
        _check_hints(format, hints)
        try:
            graph = READERS[format](source)
        except InputError as error:
            if is_guessed and format in ("edges", "matrix") and is_foreign(source):
                raise InputError(NOT_RECOGNISED) from None
            # METIS has no signature, and is the last guess for a file that is to be cut.
            if is_guessed and format == "metis" and not metis.is_likely(source):
                raise InputError(f"{NOT_RECOGNISED}. As a METIS graph, {error}") from None
            raise
    # The parsed table is large and refers back to its source, so it would wait for the collector.
    source.parsed = None
    source.announce_assumptions()
    is_saved = format == "json" and not graph.n_pairs and FORMAT in source.text
    return Reading(graph, "saved" if is_saved else format, source.vertex_parts)


def _check_hints(format: str, hints: Hints) -> None:
    if hints.is_for_partition and format not in _PARTITIONED:
        raise InputError(f"{format} input is not a mesh, a graph or a sparse matrix to be cut")
    for name, formats in _APPLIES_TO.items():
        if getattr(hints, name) and format not in formats:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} applies to {', '.join(formats)} input, not to {format}")
