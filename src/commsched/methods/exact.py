"""A proof of the least cost by OR-Tools CP-SAT, or the best found within a time limit."""

import math
import time
from typing import Any

import numpy as np

from .._util.arrays import Array, stable_order
from ..errors import import_extra
from ..graph import TaskGraph, bound_positions, heaviest_first
from ..schedule import Schedule, stage_maxima, with_proof
from .common import Settings, in_graph_order, progress
from .refine import order_stages, refine

# Beyond this many pair-stage choices the model fills memory, and no proof would follow.
_MOST_CHOICES = 1_000_000
_WORKERS = 8
_WEIGHT_BITS = 50


def exact(graph: TaskGraph, settings: Settings) -> Schedule:
    """Start from ``refine``. The proof covers schedules of any number of stages."""
    cp_model = import_extra("ortools.sat.python.cp_model", "exact", "the exact method")
    deadline = time.monotonic() + settings.time_limit
    best, proved = refine(graph, settings), False
    if not best.optimal:
        weights, is_exact = _whole_weights(graph.weights)
        # More than Δ + 1 stages are taken only where they cost strictly less.
        best, proved = _improve(cp_model, best, weights, graph.degree + 1, deadline, settings)
        n_stages = _most_useful_stages(best)
        if proved and n_stages > graph.degree + 1:
            best, proved = _improve(cp_model, best, weights, n_stages, deadline, settings)
        proved = proved and is_exact
    return with_proof(Schedule(graph, best.pair_stages, "exact"), proved)


def _whole_weights(weights: Array) -> tuple[Array, bool]:
    """Weights as the integers that CP-SAT needs, and whether nothing was rounded away."""
    from fractions import Fraction

    if weights.dtype.kind == "i":
        return weights // np.gcd.reduce(weights), True
    scale = 2 ** max(0, _WEIGHT_BITS - math.frexp(weights.sum())[1])
    for candidate in (*(10**digits for digits in range(1, 10) if 10**digits < scale), scale):
        scaled = [round(Fraction(weight) * candidate) for weight in weights.tolist()]
        if [whole / candidate for whole in scaled] == weights.tolist():
            return np.array(scaled), True
    return np.maximum(scaled, 1), False


def _most_useful_stages(best: Schedule) -> int:
    """Return a number of stages that is enough for some cheapest schedule.

    Each stage after the Δ-th adds at least the least weight to the bound, and a pair beyond stage
    2Δ - 1 always fits an earlier, dearer stage.
    """
    graph = best.graph
    spare = math.ceil((best.cost - graph.lower_bound) / graph.weights.min())
    return min(graph.degree + spare, 2 * graph.degree - 1)


def _improve(
    cp_model: Any,
    best: Schedule,
    weights: Array,
    n_stages: int,
    deadline: float,
    settings: Settings,
) -> tuple[Schedule, bool]:
    """Look for a cheaper schedule in ``n_stages``; say whether none cheaper is left."""
    graph = best.graph
    if graph.n_pairs * n_stages > _MOST_CHOICES:
        return best, False
    progress.debug("CP-SAT, %d stages, below cost %s", n_stages, best.cost)
    model = cp_model.CpModel()
    chosen = _state_problem(cp_model, model, best, weights, n_stages, deadline)
    if chosen is None:
        return best, False
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = max(deadline - time.monotonic(), 0.0)
    solver.parameters.num_workers = _WORKERS
    solver.parameters.random_seed = settings.random_state() % 2**31
    solver.parameters.catch_sigint_signal = False
    status = _solve(solver, model)
    if status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        stages = [[solver.value(choice) for choice in row].index(1) for row in chosen]
        if (found := Schedule(graph, stages)).cost < best.cost:
            best = order_stages(found, settings, "exact")
    return best, status == cp_model.OPTIMAL


def _state_problem(
    cp_model: Any, model: Any, start: Schedule, weights: Array, n_stages: int, deadline: float
) -> list[list[Any]] | None:
    """Fill in ``model``, and return each pair's choices of stage; or None if time runs out.

    Stages have falling caps, each at least its term of the bound.
    """
    graph = start.graph
    start_caps = stage_maxima(start, weights)
    by_cap = stable_order(-start_caps)
    hints = in_graph_order(np.arange(start.n_stages), by_cap)[start.pair_stages].tolist()
    floors = weights[heaviest_first(graph)[bound_positions(graph)]].tolist() + [0] * n_stages
    gap = int(start_caps.sum()) - sum(floors)
    values = np.unique(np.r_[0, weights])
    caps = []
    for stage, floor in enumerate(floors[:n_stages]):
        domain = values[(values >= floor) & (values <= floor + gap)].tolist()
        caps.append(model.new_int_var_from_domain(cp_model.Domain.from_values(domain), ""))
        model.add_hint(caps[-1], int(start_caps[by_cap[stage]]) if stage < len(by_cap) else 0)
        if stage:
            model.add(caps[-2] >= caps[-1])

    chosen: list[list[Any]] = []
    at_rank: dict[int, list[list[Any]]] = {}
    for pair, weight, hint in zip(graph.pairs.tolist(), weights.tolist(), hints, strict=True):
        if time.monotonic() > deadline:
            return None
        n_open = sum(weight <= floor + gap for floor in floors[:n_stages])
        row = [model.new_bool_var("") for _ in range(n_open)]
        model.add_exactly_one(row)
        for stage, choice in enumerate(row):
            model.add_hint(choice, stage == hint)
            if weight > floors[stage]:
                model.add(caps[stage] >= weight).only_enforce_if(choice)
        chosen.append(row)
        for rank in pair:
            at_rank.setdefault(rank, []).append(row)
    for rows in at_rank.values():
        for stage in range(max(map(len, rows))):
            model.add_at_most_one(row[stage] for row in rows if stage < len(row))
    model.minimize(sum(caps))
    return chosen


def _solve(solver: Any, model: Any) -> Any:
    """Solve in a second thread, so that this one answers Ctrl-C."""
    from concurrent.futures import ThreadPoolExecutor, wait

    with ThreadPoolExecutor(1) as pool:
        solving = pool.submit(solver.solve, model)
        try:
            return solving.result()
        finally:
            while not solving.done():
                solver.stop_search()
                wait([solving], timeout=0.05)
