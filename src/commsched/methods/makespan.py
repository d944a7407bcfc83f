"""The earliest finish without barriers, in any number of stages.

Pairs are placed in order of priority, each in the earliest gap that its ranks share, and those
that end late gain priority for the next try ("squeaky wheel" optimisation). Where the graph is
small enough, the best order is then annealed.
"""

import numpy as np

from .._util.arrays import Array, stable_order
from ..graph import TaskGraph, rank_loads
from ..schedule import Schedule, by_stage
from ._methods import TIMED_PAIR, Timetable, longest_chain, reinsert
from .common import Random, Settings, progress, stages_of_order
from .refine import refine

# A move of the annealing visits every pair, so larger graphs could afford too few.
_MOST_ANNEALED_PAIRS = 4000
# A pair's first priority is its ranks' loads, plus its own weight so many times.
_WEIGHT_SHARE = 6.0
# A late pair's priority rises by up to this. Priorities are in units of the load bound.
_PROMOTION = 0.1
# A pair is late if it ends in this last share of the time from the bound to the best makespan.
_LATE_SHARE = 0.1
# Budgets at effort 1, in steps of a few nanoseconds each.
_STEPS = 80_000_000
_STEPS_BEFORE_ANNEALING = 20_000_000
_STEPS_PER_PAIR = 100
_STEPS_PER_TRY = 10_000
# In a large graph, the hardest pairs are a core that is placed first. These are how many it starts
# with, and how many tries it gets between two placings of the whole graph.
_CORE_PAIRS = 1000
_CORE_TRIES = 100
# Priorities are multiplied by this and sorted as whole numbers, which is faster.
_PRIORITY_STEPS = 2**24

# The annealing's budget at effort 1, and a batch's fixed share of it, in visits to a pair.
_ANNEALING_VISITS = 45_000_000
_VISITS_PER_BATCH = 3000
_MOVES_PER_BATCH = 40
# The noise starts at this share of the heaviest weight, and falls evenly to 0.
_FIRST_NOISE = 0.12
# The margin that `reinsert` takes, as a share of the load bound.
_MARGIN = 0.5


def makespan(graph: TaskGraph, settings: Settings) -> Schedule:
    """Search for an earlier finish than ``refine``'s, and fall back on that."""
    start = Schedule(graph, refine(graph, settings).pair_stages, "makespan")
    if start.makespan <= graph.load_bound:
        return start
    best = _earlier(start, _Search(graph, settings).run())
    if graph.n_pairs <= _MOST_ANNEALED_PAIRS and best.makespan > graph.load_bound:
        best = _earlier(best, _annealed(graph, by_stage(best).numbers, settings))
    return best


def _earlier(schedule: Schedule, order: Array) -> Schedule:
    """The schedule that takes the pairs in ``order``, if that finishes before ``schedule``."""
    rival = Schedule(schedule.graph, stages_of_order(schedule.graph, order), "makespan")
    return rival if rival.makespan < schedule.makespan else schedule


def _annealed(graph: TaskGraph, order: Array, settings: Settings) -> Array:
    """Anneal the order of the pairs, and return the one with the smallest makespan that was met."""
    # The kernel sees only the ranks that have pairs, numbered afresh.
    busy_ranks, ends = np.unique(graph.pairs[order].ravel(), return_inverse=True)
    n_ranks = len(busy_ranks)
    items = np.zeros(graph.n_pairs, TIMED_PAIR)
    items["a"], items["b"] = ends.reshape(-1, 2).T
    items["weight"], items["pair"] = graph.weights[order], order

    random, bound = Random(settings), graph.load_bound
    least = longest_chain(items, n_ranks)
    n_affordable = _ANNEALING_VISITS / (_VISITS_PER_BATCH + _MOVES_PER_BATCH * graph.n_pairs)
    n_batches = int(settings.effort * min(n_affordable, graph.n_pairs**2))
    for batch in range(n_batches):
        if least <= bound:
            break
        progress.debug("searching below makespan %.6g", least)
        noise = _FIRST_NOISE * graph.weights.max() * (1 - batch / n_batches)
        reinsert(items, n_ranks, _MOVES_PER_BATCH, noise, _MARGIN * bound, random.seed())
        reached = longest_chain(items, n_ranks)
        if reached < least:
            least, order = reached, items["pair"].copy()
        # Sorting by any time from a pair's earliest start to its latest keeps each rank's
        # sequence, and opens other places to the next moves.
        (earliness,) = random.fractions(1)
        times = earliness * items["start"] - (1 - earliness) * items["rest"]
        items = items.take(np.argsort(times, kind="stable"))
    return order


class _Search:
    """Places the pairs again and again, each time with the late ones given more priority."""

    def __init__(self, graph: TaskGraph, settings: Settings) -> None:
        self._graph = graph
        self._weights = graph.weights.astype(np.float64)
        self._random = Random(settings)
        steps = _STEPS + _STEPS_PER_PAIR * graph.n_pairs
        if graph.n_pairs <= _MOST_ANNEALED_PAIRS:
            steps = min(_STEPS_BEFORE_ANNEALING, _STEPS_PER_TRY * graph.n_pairs**2)
        self._steps_left = settings.effort * steps
        loads = rank_loads(graph)[graph.pairs]
        busier, other = np.maximum(*loads.T), np.minimum(*loads.T)
        self._priorities = (busier + other / 2 + _WEIGHT_SHARE * self._weights) / graph.load_bound

    def run(self) -> Array:
        """The pairs in order of finishing, in the best timetable found."""
        graph, priorities = self._graph, self._priorities
        whole = Timetable(graph.pairs, self._weights, graph.n_ranks)
        best = finishes = self._place(whole, priorities)
        is_hard = np.zeros(graph.n_pairs, bool)
        is_hard[np.argsort(-priorities, kind="stable")[:_CORE_PAIRS]] = True
        least = best.max()
        while self._steps_left > 0 and least > graph.load_bound:
            progress.debug("searching below makespan %.6g", least)
            if graph.n_pairs <= _MOST_ANNEALED_PAIRS:
                self._promote(priorities, finishes, least)
                finishes = self._place(whole, priorities)
            else:
                # Every pair that shares a rank with a late one joins the core.
                late_pairs = graph.pairs[finishes > self._target(least)]
                is_hard |= np.isin(graph.pairs, late_pairs[:_CORE_PAIRS]).any(axis=1)
                self._search_core(is_hard)
                # The core goes first, so that the other pairs cannot disturb its timetable.
                head_start = is_hard * priorities.max()
                finishes = self._place(whole, priorities + head_start)
            if finishes.max() < least:
                best, least = finishes, finishes.max()
        return stable_order(best)

    def _search_core(self, is_hard: Array) -> None:
        """Find priorities for the hard pairs alone, since in a large graph those are few."""
        graph = self._graph
        core = np.flatnonzero(is_hard)
        ranks, pairs = np.unique(graph.pairs[core].ravel(), return_inverse=True)
        table = Timetable(pairs.reshape(-1, 2).astype(np.int32), self._weights[core], len(ranks))
        priorities = self._priorities[core]
        least, best = np.inf, priorities
        for _ in range(_CORE_TRIES):
            finishes = self._place(table, priorities)
            if finishes.max() < least:
                least, best = finishes.max(), priorities.copy()
            if least <= graph.load_bound or self._steps_left <= 0:
                break
            self._promote(priorities, finishes, least)
        self._priorities[core] = best

    def _place(self, table: Timetable, priorities: Array) -> Array:
        """Place the pairs by falling priority, pay for the steps, and return when each ends."""
        order = stable_order((priorities * -_PRIORITY_STEPS).astype(np.int64))
        steps_before = table.steps
        finishes = table.place(order)
        self._steps_left -= table.steps - steps_before + _STEPS_PER_TRY
        return finishes

    def _promote(self, priorities: Array, finishes: Array, least: float) -> None:
        late = np.flatnonzero(finishes > self._target(least))
        priorities[late] += _PROMOTION * self._random.fractions(len(late))

    def _target(self, least: float) -> float:
        """Pairs that end after this are late: a little before the best makespan so far."""
        return least - _LATE_SHARE * (least - self._graph.load_bound)
