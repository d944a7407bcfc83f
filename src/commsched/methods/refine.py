"""The default method: the lowest cost it can find in Δ + 1 stages."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._util.arrays import Array, stable_order
from ..graph import TaskGraph, heaviest_first
from ..schedule import Schedule, by_stage
from ._methods import CapSearch, best_order
from .caps import cap_search
from .colour import colour
from .common import Settings, in_graph_order, progress
from .peel import peeled
from .reduce import reduced

_SEED_STRIDE = 2**64
_MOST_STEPS = 2**48


@dataclass(frozen=True)
class Tuning:
    """Budgets at effort 1, in steps of a few nanoseconds, and the sizes at which they change.

    Each was set for time, and checked by `benchmarks/constants.py refine`, which quarters it and
    makes it fourfold. No such change gains 0.3% in cost or makespan, or loses 1%. A change can
    alter a schedule, and with it the last bits of a user's sums.
    """

    # Fitting the pairs under the bound. A patience is the evictions after which a cap rises.
    build_steps: int = 3_000_000
    build_steps_per_pair: int = 60
    build_patience: int = 1500
    # Searching over the caps. The fixed budget keeps a small graph to about a tenth of a second.
    # The one for each pair is next to nothing, but is all that `effort` can scale in a large graph.
    search_steps: int = 6_500_000
    search_steps_per_pair: int = 10
    probe_patience: int = 200
    # Fresh starts. Fourfold, they or the search gain 0.2% for half as much time again, or more.
    restarts: int = 4
    restart_patience: int = 100
    # REDUCE gets about a second. It then gets more, unless its gap to the bound is `lead` times
    # that of another schedule. Only large dense graphs meet these; docs/algorithms.md states them.
    reduce_steps: int = 100_000_000
    reduce_steps_per_pair: int = 10
    last_reduce_steps: int = 500_000_000
    last_steps_per_pair: int = 1000
    lead: int = 4
    # Ordering the stages, which changes the makespan and never the cost.
    order_steps: int = 2_000_000
    order_trials: int = 12
    # Above these sizes the bound is nearly always met, and the fixed budgets shrink.
    small_ranks: int = 256
    small_pairs: int = 1000
    # From this degree, a schedule is also built matching by matching. Fourfold, it loses most.
    dense_degree: int = 48


TUNING = Tuning()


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
        TUNING.order_trials + TUNING.order_steps * _smallness(graph) / graph.n_pairs,
        schedule.n_stages**3,
    )
    numbers, pairs, starts = by_stage(schedule)
    order = best_order(
        pairs,
        graph.weights.take(numbers).astype(np.float64),
        np.r_[starts, graph.n_pairs],
        graph.n_ranks,
        graph.load_bound,
        _steps(n_trials, settings),
        settings.random_state(),
    )
    return Schedule(graph, _renumber(schedule, order), method)


def _cheapest(graph: TaskGraph, settings: Settings) -> Schedule:
    order, n_pairs = heaviest_first(graph), graph.n_pairs
    least = _least_cost(graph)
    if least > graph.lower_bound and graph.weights.min() == graph.weights.max():
        return colour(graph, settings)
    search = cap_search(graph, settings, graph.degree + 1)
    progress.debug("fitting pairs under the lower bound")
    budget = TUNING.build_steps_per_pair * n_pairs + TUNING.build_steps
    colours = search.build(
        min(TUNING.build_patience, 8 * n_pairs), max(budget, _steps(budget, settings))
    )
    found = [] if colours is None else [Schedule(graph, in_graph_order(colours, order))]
    if graph.degree >= TUNING.dense_degree and not (found and found[0].cost <= least):
        found.append(peeled(graph, settings))
    if found and found[-1].cost <= least:
        return found[-1]

    best = _no_dearer_than_reduce(graph, found, settings)
    budget = int(TUNING.search_steps * _smallness(graph) * min(1, TUNING.small_pairs / n_pairs))
    best = _improved(search, best, TUNING.search_steps_per_pair * n_pairs + budget, settings)
    # One search can settle on the wrong caps for good, so small graphs get fresh starts.
    for restart in range(1, 1 + TUNING.restarts):
        if best.optimal or not settings.effort or budget < n_pairs:
            break
        own = replace(settings, seed=settings.seed + restart * _SEED_STRIDE)
        search = cap_search(graph, own, graph.degree + 1)
        colours = search.build(min(TUNING.restart_patience, n_pairs), _steps(budget / 8, own))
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
    """Search over the caps for a schedule cheaper than ``start``."""
    graph = start.graph
    order, n_pairs = heaviest_first(graph), graph.n_pairs
    progress.debug("searching below cost %s", start.cost)
    search.probe(min(TUNING.probe_patience, n_pairs), _steps(budget / 4, settings))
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
            start, heaviest_first(graph), "reduce", max(budget, _steps(budget, settings))
        )

    start = colour(graph, settings)
    rival, is_final = run(start, TUNING.reduce_steps + TUNING.reduce_steps_per_pair * graph.n_pairs)
    least = min((schedule.cost for schedule in found), default=math.inf)
    if not is_final and TUNING.lead * (least - graph.lower_bound) > rival.cost - graph.lower_bound:
        start = found[-1] if graph.degree >= TUNING.dense_degree else start
        found = [
            *found,
            run(start, TUNING.last_reduce_steps + TUNING.last_steps_per_pair * graph.n_pairs)[0],
        ]
    return min([*found, rival], key=lambda schedule: schedule.cost)


def _renumber(schedule: Schedule, stage_order: Array) -> Array:
    """Each pair's stage, once the stages are put in ``stage_order``."""
    places = in_graph_order(np.arange(schedule.n_stages, dtype=np.int32), stage_order)
    return places.take(schedule.pair_stages)


def _smallness(graph: TaskGraph) -> float:
    """The share of the fixed budgets that a graph gets: all if it is small, and then ever less."""
    return TUNING.small_ranks**3 / max(graph.n_ranks, TUNING.small_ranks) ** 3


def _steps(at_default_effort: float, settings: Settings) -> int:
    return int(min(at_default_effort * settings.effort, _MOST_STEPS))
