"""The JSON document of a saved schedule."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ._util.arrays import Array, as_indices, as_numbers, stable_order
from ._util.files import check_header
from .errors import InputError, ScheduleError
from .graph import TaskGraph

FORMAT = "commsched-schedule"
VERSION = 1
_PAIRS_PER_PIECE = 50_000


def render(header: Mapping[str, Any], graph: TaskGraph, stages: Sequence[Array]) -> Iterator[str]:
    """The document in pieces, so that memory stays small. Each stage has a line."""
    # The header's closing brace is cut off, so that the stages can follow in the same object.
    yield json.dumps({"format": FORMAT, "version": VERSION, **header})[:-1] + ',\n "stages": ['
    for number, members in enumerate(stages):
        yield ",\n  [" if number else "\n  ["
        for start in range(0, len(members), _PAIRS_PER_PIECE):
            piece = members[start : start + _PAIRS_PER_PIECE]
            columns = (*graph.pairs[piece].T.tolist(), *graph.sizes[piece].T.tolist())
            separator = ", " if start else ""
            yield separator + ", ".join(map("[{}, {}, {}, {}]".format, *columns))
        yield "]"
    yield "\n ]}\n"


def parse(document: Any) -> tuple[TaskGraph, Array]:
    """The graph of a document, and the stage of each of its pairs."""
    check_header(document, FORMAT, VERSION)
    stages = document.get("stages")
    if not isinstance(stages, list) or not all(isinstance(stage, list) for stage in stages):
        raise InputError('"stages" must be a list of stages, each a list of pairs')
    if document.get("n_ranks") is None:
        raise InputError('"n_ranks" is missing')
    for number, stage in enumerate(stages):
        for pair in stage:
            if not (type(pair) is list and len(pair) == 4 and {*map(type, pair)} <= {int, float}):
                raise InputError(
                    f"stage {number} holds {json.dumps(pair)[:60]}, "
                    "but a pair is four numbers: [a, b, a_to_b, b_to_a]"
                )
    columns = [
        as_numbers([pair[column] for stage in stages for pair in stage], "pairs")
        for column in range(4)
    ]
    numbers = np.repeat(np.arange(len(stages)), [len(stage) for stage in stages] or 0)
    return assemble(document["n_ranks"], numbers, *columns)


def assemble(n_ranks: int | None, stages: Array, *columns: Array) -> tuple[TaskGraph, Array]:
    """Turn the columns a, b, a_to_b and b_to_a into a graph, and put ``stages`` in its order."""
    a, b = as_indices(columns[0], "ranks"), as_indices(columns[1], "ranks")
    graph = TaskGraph.from_edges(np.r_[a, b], np.r_[b, a], np.concatenate(columns[2:]), n_ranks)
    if (a == b).any():
        at = (a == b).argmax()
        raise ScheduleError(f"stage {stages[at]} pairs rank {a[at]} with itself")
    low, high = np.minimum(a, b), np.maximum(a, b)
    order = stable_order(low * graph.n_ranks + high)
    repeats = np.flatnonzero((np.diff(low[order]) == 0) & (np.diff(high[order]) == 0))
    if len(repeats):
        first, second = order[repeats[0] : repeats[0] + 2]
        raise ScheduleError(
            f"the pair ({low[first]}, {high[first]}) is scheduled twice, "
            f"in stages {stages[first]} and {stages[second]}"
        )
    # The graph has left out the pairs whose sizes are both zero.
    carries_data = (columns[2] != 0) | (columns[3] != 0)
    return graph, stages[order[carries_data[order]]]
