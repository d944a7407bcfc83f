"""The default method: the lowest cost it can find in Δ + 1 stages."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._util.arrays import Array, stable_order
from ..graph import TaskGraph, heaviest_first
from ..schedule import Schedule, by_stage
from ._methods import CapSearch, best_order
from .common import Settings, cap_search, in_graph_order, progress
from .paper import colour, reduced
from .peel import peeled

# A restart's seed is this far from the one before, so that it is none that a user would give.
_SEED_STRIDE = 2**64
_MOST_STEPS = 2**48


@dataclass(frozen=True)
class Tuning:
    """Budgets at effort 1, in steps of a few nanoseconds, and the sizes at which they change.

    Each was chosen for its running time, and checked by `benchmarks/constants.py refine`, which
    divides and multiplies it by four. No such change gains 0.3% in cost or makespan, or loses 1%.
    A change can alter a schedule, and with it the last bits of a user's sums.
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
    # Fresh starts. Four times as many, or four times the search, gain 0.2% and take at least half
    # as long again.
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
    # From this degree, a schedule is also built matching by matching. Of all these constants, this
    # one loses most when it is multiplied by four.
    dense_degree: int = 48


TUNING = Tuning()


def refine(graph: TaskGraph, settings: Settings) -> Schedule:
    """Fit the pairs under the bound's caps; failing that, improve on that fit or on REDUCE."""
    if graph.n_pairs == 0:
        return Schedule(graph, [], "refine")
    start = settings.start
    best = _cheapest(graph, settings) if start is None else _from_start(start, settings)
    return order_stages(best, settings, "refine")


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
    """Try ever slower ways to a low cost, and stop at one that cannot be beaten."""
    least = _least_cost(graph)
    # With equal weights only the number of stages counts, and here Δ + 1 are needed.
    if least > graph.lower_bound and graph.weights.min() == graph.weights.max():
        return colour(graph, settings)

    search = cap_search(graph, settings, graph.degree + 1)
    found: list[Schedule] = []
    fitted = _fitted_under_bound(graph, search, settings)
    if fitted is not None:
        if fitted.cost <= least:
            return fitted
        found.append(fitted)
    if graph.degree >= TUNING.dense_degree:
        by_matchings = peeled(graph, settings)
        if by_matchings.cost <= least:
            return by_matchings
        found.append(by_matchings)

    best = _no_dearer_than_reduce(graph, found, settings)
    budget = _search_budget(graph)
    best = _improved(search, best, TUNING.search_steps_per_pair * graph.n_pairs + budget, settings)
    return _best_of_restarts(best, budget, settings)


def _from_start(start: Schedule, settings: Settings) -> Schedule:
    """Improve on ``start``. A search from nothing replaces that only if it does better."""
    graph = start.graph
    budget = TUNING.reduce_steps + TUNING.reduce_steps_per_pair * graph.n_pairs
    best, _ = reduced(start, heaviest_first(graph), "reduce", _steps_at_least(budget, settings))
    has_few_stages = best.n_stages <= graph.degree + 1
    if has_few_stages and not best.optimal:
        search = cap_search(graph, settings, graph.degree + 1)
        steps = TUNING.search_steps_per_pair * graph.n_pairs + _search_budget(graph)
        best = _improved(search, best, steps, settings)
    if has_few_stages and best.optimal:
        return best
    afresh = _cheapest(graph, settings)
    return _cheapest_of(best, afresh) if has_few_stages else _cheapest_of(afresh, best)


def _search_budget(graph: TaskGraph) -> int:
    return int(TUNING.search_steps * _smallness(graph) * min(1, TUNING.small_pairs / graph.n_pairs))


def _fitted_under_bound(graph: TaskGraph, search: CapSearch, settings: Settings) -> Schedule | None:
    """Fit the pairs under the bound's caps, which rise where they must. None if steps run out."""
    progress.debug("fitting pairs under the lower bound")
    patience = min(TUNING.build_patience, 8 * graph.n_pairs)
    budget = TUNING.build_steps_per_pair * graph.n_pairs + TUNING.build_steps
    colours = search.build(patience, _steps_at_least(budget, settings))
    return None if colours is None else _schedule_of(graph, colours)


def _best_of_restarts(best: Schedule, budget: int, settings: Settings) -> Schedule:
    """One search can settle on the wrong caps for good, so small graphs get fresh starts."""
    graph = best.graph
    if not settings.effort or budget < graph.n_pairs:
        return best
    patience = min(TUNING.restart_patience, graph.n_pairs)
    for restart in range(1, 1 + TUNING.restarts):
        if best.optimal:
            break
        reseeded = replace(settings, seed=settings.seed + restart * _SEED_STRIDE)
        search = cap_search(graph, reseeded, graph.degree + 1)
        colours = search.build(patience, _steps(budget / 8, reseeded))
        start = best if colours is None else _schedule_of(graph, colours)
        best = _cheapest_of(best, _improved(search, start, budget // 4, reseeded))
    return best


def _least_cost(graph: TaskGraph) -> float:
    """The lower bound, and a stage more where Δ stages cannot hold all pairs."""
    n_busy_ranks = int(np.count_nonzero(np.bincount(graph.pairs.ravel())))
    most_pairs_in_a_stage = n_busy_ranks // 2
    least = graph.lower_bound
    if graph.n_pairs > graph.degree * most_pairs_in_a_stage:
        least += graph.weights.min().item()
    return least


def _improved(search: CapSearch, start: Schedule, budget: int, settings: Settings) -> Schedule:
    """Search over the caps for a schedule cheaper than ``start``."""
    graph = start.graph
    progress.debug("searching below cost %s", start.cost)
    search.probe(min(TUNING.probe_patience, graph.n_pairs), _steps(budget / 4, settings))
    # The search has the dearest stage first, and the heaviest pair first.
    stages = _renumber(start, stable_order(-start.stage_costs))
    n_rounds = _steps(2 * graph.n_pairs**2, settings)
    colours = search.improve(stages.take(heaviest_first(graph)), n_rounds, _steps(budget, settings))
    # The search adds in floating point; the exact figures have the last word.
    return _cheapest_of(start, _schedule_of(graph, colours))


def _no_dearer_than_reduce(graph: TaskGraph, found: list[Schedule], settings: Settings) -> Schedule:
    """The cheapest of ``found`` and REDUCE, which on large dense graphs would crawl for hours.

    Past one budget it is given up if it is still several times further from the bound than a
    schedule in hand. Otherwise it gets a larger one, and on a dense graph the better start.
    """

    def run(start: Schedule, budget: int) -> tuple[Schedule, bool]:
        return reduced(start, heaviest_first(graph), "reduce", _steps_at_least(budget, settings))

    start = colour(graph, settings)
    rival, is_final = run(start, TUNING.reduce_steps + TUNING.reduce_steps_per_pair * graph.n_pairs)
    gap_in_hand = min((schedule.cost for schedule in found), default=math.inf) - graph.lower_bound
    may_catch_up = TUNING.lead * gap_in_hand > rival.cost - graph.lower_bound
    if is_final or not may_catch_up:
        return _cheapest_of(*found, rival)
    if graph.degree >= TUNING.dense_degree:
        # The last that was found is the peeled one.
        start = found[-1]
    longer, _ = run(start, TUNING.last_reduce_steps + TUNING.last_steps_per_pair * graph.n_pairs)
    return _cheapest_of(*found, longer, rival)


def _cheapest_of(*schedules: Schedule) -> Schedule:
    """Of equally cheap schedules, the first is taken."""
    return min(schedules, key=lambda schedule: schedule.cost)


def _schedule_of(graph: TaskGraph, colours: Array) -> Schedule:
    """The schedule for a search's result, which has the heaviest pair first."""
    return Schedule(graph, in_graph_order(colours, heaviest_first(graph)))


def _renumber(schedule: Schedule, stage_order: Array) -> Array:
    """Each pair's stage, once the stages are put in ``stage_order``."""
    places = in_graph_order(np.arange(schedule.n_stages, dtype=np.int32), stage_order)
    return places.take(schedule.pair_stages)


def _smallness(graph: TaskGraph) -> float:
    """The share of the fixed budgets that a graph gets: all if it is small, and then ever less."""
    return TUNING.small_ranks**3 / max(graph.n_ranks, TUNING.small_ranks) ** 3


def _steps(at_default_effort: float, settings: Settings) -> int:
    return int(min(at_default_effort * settings.effort, _MOST_STEPS))


def _steps_at_least(at_default_effort: int, settings: Settings) -> int:
    """A budget that more effort raises, but that less effort does not lower."""
    return max(at_default_effort, _steps(at_default_effort, settings))
