"""The earliest finish without barriers, in any number of stages.

Pairs are placed in order of priority, each in the earliest gap that its ranks share, and those
that end late gain priority for the next try ("squeaky wheel" optimisation). Where the graph is
small enough, the best order is then annealed.
"""

import numpy as np

from .._util.arrays import Array, stable_order
from ..graph import TaskGraph, rank_loads
from ..schedule import Schedule, by_stage
from ._methods import Timetable
from .anneal import annealed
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
# In a large graph, so many of the hardest pairs are placed first, in up to so many tries.
_CORE_PAIRS = 1000
_CORE_TRIES = 100


def makespan(graph: TaskGraph, settings: Settings) -> Schedule:
    """Search for an earlier finish than ``refine``'s, and fall back on that."""
    start = Schedule(graph, refine(graph, settings).pair_stages, "makespan")
    if start.makespan <= graph.load_bound:
        return start
    best = _earlier(start, _Search(graph, settings).run())
    if graph.n_pairs <= _MOST_ANNEALED_PAIRS and best.makespan > graph.load_bound:
        best = _earlier(best, annealed(graph, by_stage(best).numbers, settings))
    return best


def _earlier(schedule: Schedule, order: Array) -> Schedule:
    rival = Schedule(schedule.graph, stages_of_order(schedule.graph, order), "makespan")
    return rival if rival.makespan < schedule.makespan else schedule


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
        hard = np.zeros(graph.n_pairs, bool)
        hard[np.argsort(-priorities, kind="stable")[:_CORE_PAIRS]] = True
        while self._steps_left > 0 and (least := best.max()) > graph.load_bound:
            progress.debug("searching below makespan %.6g", least)
            if graph.n_pairs <= _MOST_ANNEALED_PAIRS:
                self._promote(priorities, finishes, least)
                finishes = self._place(whole, priorities)
            else:
                late = graph.pairs[finishes > self._target(least)]
                hard |= np.isin(graph.pairs, late[:_CORE_PAIRS]).any(axis=1)
                self._search_core(hard)
                # The core goes first, so that the other pairs cannot disturb its timetable.
                finishes = self._place(whole, priorities + hard * priorities.max())
            if finishes.max() < least:
                best = finishes
        return stable_order(best)

    def _search_core(self, hard: Array) -> None:
        """Find priorities for the ``hard`` pairs alone, since in a large graph those are few."""
        graph = self._graph
        core = np.flatnonzero(hard)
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
        before = table.steps
        finishes = table.place(stable_order((priorities * -(2**24)).astype(np.int64)))
        self._steps_left -= table.steps - before + _STEPS_PER_TRY
        return finishes

    def _promote(self, priorities: Array, finishes: Array, least: float) -> None:
        late = np.flatnonzero(finishes > self._target(least))
        priorities[late] += _PROMOTION * self._random.fractions(len(late))

    def _target(self, least: float) -> float:
        """Pairs that end after this are late: a little before the best makespan so far."""
        return least - _LATE_SHARE * (least - self._graph.load_bound)
