"""The default method: the lowest cost it can find in Δ + 1 stages."""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Array, stable_order
from ..graph import TaskGraph
from ..schedule import Schedule
from ._refine import CapSearch
from ._stage_order import best_order
from .caps import cap_search
from .colour import colour
from .common import Settings, in_graph_order, progress
from .peel import peeled
from .reduce import reduced

# Budgets at effort 1, in steps of a few nanoseconds each.
_BUILD_STEPS_PER_PAIR = 60
_BUILD_STEPS = 3_000_000
_BUILD_PATIENCE = 1500
_PROBE_PATIENCE = 200
_SEARCH_STEPS_PER_PAIR = 10
_SEARCH_STEPS = 6_500_000
_RESTARTS = 4
_RESTART_STEPS_PER_PAIR = 1000
_RESTART_PATIENCE = 100
_SEED_STRIDE = 2**64
_REDUCE_STEPS = 100_000_000
_REDUCE_STEPS_PER_PAIR = 10
_LAST_REDUCE_STEPS = 500_000_000
_LAST_STEPS_PER_PAIR = 1000
_ORDER_STEPS = 2_000_000
_ORDER_TRIALS = 12
# Above this many ranks the bound is nearly always met, and fixed budgets give way.
_SMALL_RANKS = 256
_SMALL_PAIRS = 1000
_DENSE_DEGREE = 48
_LEAD = 4
_MOST_STEPS = 2**48


def refine(graph: TaskGraph, settings: Settings) -> Schedule:
    """Fit the pairs under the bound's caps; failing that, improve on that fit or on REDUCE."""
    if graph.n_pairs == 0:
        return Schedule(graph, [], "refine")
    return order_stages(_cheapest(graph, settings), settings, "refine")


def order_stages(schedule: Schedule, settings: Settings, method: str) -> Schedule:
    """The same stages, in the order with the smallest makespan found."""
    graph = schedule.graph
    progress.debug("ordering the stages")
    n_trials = min(
        _ORDER_TRIALS + _ORDER_STEPS * _smallness(graph) / graph.n_pairs, schedule.n_stages**3
    )
    order = best_order(
        schedule._ordered_pairs,
        graph.weights.take(schedule._order).astype(np.float64),
        np.r_[schedule._stage_starts, graph.n_pairs],
        graph.n_ranks,
        graph.load_bound,
        _steps(n_trials, settings),
        settings.random_state(),
    )
    return Schedule(graph, _renumber(schedule, order), method)


def _cheapest(graph: TaskGraph, settings: Settings) -> Schedule:
    order, n_pairs = graph._heaviest_first, graph.n_pairs
    least = _least_cost(graph)
    if least > graph.lower_bound and graph.weights.min() == graph.weights.max():
        return colour(graph, settings)
    search = cap_search(graph, settings, graph.degree + 1)
    progress.debug("fitting pairs under the lower bound")
    budget = _BUILD_STEPS_PER_PAIR * n_pairs + _BUILD_STEPS
    colours = search.build(min(_BUILD_PATIENCE, 8 * n_pairs), max(budget, _steps(budget, settings)))
    found = [] if colours is None else [Schedule(graph, in_graph_order(colours, order))]
    if graph.degree >= _DENSE_DEGREE and not (found and found[0].cost <= least):
        found.append(peeled(graph, settings))
    if found and found[-1].cost <= least:
        return found[-1]

    best = _no_dearer_than_reduce(graph, found, settings)
    budget = int(_SEARCH_STEPS * _smallness(graph) * min(1, _SMALL_PAIRS / n_pairs))
    best = _improved(search, best, _SEARCH_STEPS_PER_PAIR * n_pairs + budget, settings)
    # One search can settle on the wrong caps for good, so small graphs get fresh starts.
    for restart in range(1, 1 + _RESTARTS * (budget > _RESTART_STEPS_PER_PAIR * n_pairs)):
        if best.optimal or not settings.effort:
            break
        own = replace(settings, seed=settings.seed + restart * _SEED_STRIDE)
        search = cap_search(graph, own, graph.degree + 1)
        colours = search.build(min(_RESTART_PATIENCE, n_pairs), _steps(budget / 8, own))
        start = best if colours is None else Schedule(graph, in_graph_order(colours, order))
        best = min(best, _improved(search, start, budget // 4, own), key=lambda s: s.cost)
    return best


def _least_cost(graph: TaskGraph) -> float:
    """The lower bound, and a stage more where Δ stages cannot hold all pairs."""
    n_busy = np.count_nonzero(np.bincount(graph.pairs.ravel()))
    is_overfull = graph.n_pairs > graph.degree * (int(n_busy) // 2)
    least: float = graph.lower_bound + is_overfull * graph.weights.min().item()
    return least


def _improved(search: CapSearch, start: Schedule, budget: int, settings: Settings) -> Schedule:
    graph = start.graph
    order, n_pairs = graph._heaviest_first, graph.n_pairs
    progress.debug("searching below cost %s", start.cost)
    search.probe(min(_PROBE_PATIENCE, n_pairs), _steps(budget / 4, settings))
    colours = search.improve(
        _renumber(start, stable_order(-start.stage_costs)).take(order),
        _steps(2 * n_pairs**2, settings),
        _steps(budget, settings),
    )
    # The search adds in floating point; the exact figures have the last word.
    return min(start, Schedule(graph, in_graph_order(colours, order)), key=lambda s: s.cost)


def _no_dearer_than_reduce(graph: TaskGraph, found: list[Schedule], settings: Settings) -> Schedule:
    """The cheapest of ``found`` and REDUCE, which on large dense graphs would crawl for hours.

    Past one budget it is given up if it is still several times further from the bound than a
    schedule in hand. Otherwise it gets a larger one, and on a dense graph the better start.
    """

    def run(start: Schedule, budget: int) -> tuple[Schedule, bool]:
        return reduced(
            start, graph._heaviest_first, "reduce", max(budget, _steps(budget, settings))
        )

    start = colour(graph, settings)
    rival, is_final = run(start, _REDUCE_STEPS + _REDUCE_STEPS_PER_PAIR * graph.n_pairs)
    least = min((schedule.cost for schedule in found), default=math.inf)
    if not is_final and _LEAD * (least - graph.lower_bound) > rival.cost - graph.lower_bound:
        start = found[-1] if graph.degree >= _DENSE_DEGREE else start
        found = [*found, run(start, _LAST_REDUCE_STEPS + _LAST_STEPS_PER_PAIR * graph.n_pairs)[0]]
    return min([*found, rival], key=lambda schedule: schedule.cost)


def _renumber(schedule: Schedule, stage_order: Array) -> Array:
    """Each pair's stage, once the stages are put in ``stage_order``."""
    places = in_graph_order(np.arange(schedule.n_stages, dtype=np.int32), stage_order)
    return places.take(schedule.pair_stages)


def _smallness(graph: TaskGraph) -> float:
    return _SMALL_RANKS**3 / max(graph.n_ranks, _SMALL_RANKS) ** 3


def _steps(at_default_effort: float, settings: Settings) -> int:
    return int(min(at_default_effort * settings.effort, _MOST_STEPS))
