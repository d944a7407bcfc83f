"""Graph in, schedule out: one entry point over a table of methods."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.arrays import first_where, one_of, real_number, whole_number
from .._util.hints import Int, MethodName, Real
from ..errors import InputError, ScheduleError
from ..graph import TaskGraph, require_graph
from ..schedule import Schedule
from .common import Settings, stages_of_order
from .exact import exact
from .makespan import makespan
from .paper import colour, reduce, reduce10
from .refine import refine


def rank_order(graph: TaskGraph, settings: Settings) -> Schedule:
    """The naive exchange, in which every rank takes its neighbours in rising order.

    A graph's pairs are sorted, so their own order is rising order as seen from every rank.
    """
    return Schedule(graph, stages_of_order(graph, np.arange(graph.n_pairs)), "rank-order")


METHODS: dict[MethodName, Callable[[TaskGraph, Settings], Schedule]] = {
    "rank-order": rank_order,
    "colour": colour,
    "reduce": reduce,
    "reduce10": reduce10,
    "refine": refine,
    "makespan": makespan,
    "exact": exact,
}


def method_name(method: str) -> MethodName:
    """The key in ``METHODS`` for what a user wrote."""
    return one_of("colour" if method == "color" else method, METHODS, "method")


def make_schedule(
    graph: TaskGraph,
    method: MethodName = "refine",
    seed: Int = 0,
    *,
    effort: Real = 1.0,
    time_limit: Real = 60.0,
    start: Schedule | None = None,
) -> Schedule:
    """Put the pairs of a graph into stages. Not collective, and needs no MPI.

    Parameters
    ----------
    graph : TaskGraph
    method : str
        ``refine`` for the least cost that it can find quickly; ``makespan`` for the least time
        without barriers; ``exact`` for a proof; the paper's ``colour`` (or ``color``), ``reduce``
        and ``reduce10``; or the naive ``rank-order``.
    seed : int
        The same arguments give the same schedule on every machine, except under ``exact``.
    effort : float
        Scales the steps that ``refine`` and ``makespan`` spend searching.
    time_limit : float
        Seconds, for ``exact`` alone.
    start : Schedule, optional
        For ``reduce`` and ``refine``: a colouring to improve. It must have every pair of ``graph``,
        but may have other sizes. The result costs no more than its stages do at the graph's sizes.

    Returns
    -------
    Schedule

    Raises
    ------
    InputError
        For an unknown method, or an argument out of range.
    ScheduleError
        If ``start`` lacks a pair.
    MissingDependencyError
        If ``exact`` is asked for without its extra.

    Examples
    --------
    >>> make_schedule(TaskGraph.from_edges([0, 1], [1, 2], [8, 4])).cost
    12
    """
    require_graph(graph, "make_schedule")
    settings = Settings(
        whole_number(seed, "the seed"),
        real_number(effort, "the effort", may_be_zero=True),
        real_number(time_limit, "the time limit"),
        None if start is None else _adopted(start, graph, method_name(method)),
    )
    return METHODS[method_name(method)](graph, settings)


def _adopted(start: Schedule, graph: TaskGraph, method: MethodName) -> Schedule:
    """The pairs of ``graph`` in the stages that they have in ``start``."""
    if not isinstance(start, Schedule):
        raise InputError(
            f"start must be a Schedule, not a {type(start).__name__}; read_schedule opens a file"
        )
    if method not in ("reduce", "refine"):
        raise InputError(f"only reduce and refine take a start, and the method is {method}")
    # A pair's two ranks make one key. A graph's pairs are sorted, and so are their keys.
    n_ranks = max(graph.n_ranks, start.n_ranks)
    wanted, known = (each.pairs @ np.array([n_ranks, 1]) for each in (graph, start.graph))
    if (at := first_where(~np.isin(wanted, known))) is not None:
        raise ScheduleError(
            f"the pair {divmod(int(wanted[at]), n_ranks)} is missing from the start"
        )
    return Schedule(graph, start.pair_stages[np.searchsorted(known, wanted)])
