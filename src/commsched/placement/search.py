"""Simulated annealing on swaps of parts between nodes."""

import math
from dataclasses import dataclass

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph, exact_sum, subgraph
from ..methods.common import Random, Settings, progress
from ._placement import Swapper
from .grids import block_placements, grid_coordinates
from .links import LinkTraffic, link_traffic

# The cost of a link is squared ever more often, until only the busiest count.
_SQUARINGS = (1, 1, 1, 2, 2, 3, 4, 6)


@dataclass(frozen=True)
class Tuning:
    """Budgets in tries of a swap, of some tens of nanoseconds each, and the annealing's noise.

    The budgets were set for time, and the rest by `benchmarks/constants.py place`, which quarters
    each and makes it fourfold. No such change gains over 1%; one to the annealing loses up to 4%.
    """

    # These set the time: under a second up to a thousand ranks, and a few seconds beyond.
    tries_per_part: int = 32_000
    least_tries: int = 30_000_000
    most_tries: int = 90_000_000
    # A small graph spends its tries on several starts, since one soon settles.
    most_rounds: int = 12
    # These two are for each pair of parts: no graph needs more tries, and a round needs so many.
    most_tries_per_pair: int = 4000
    round_tries_per_pair: int = 300
    # With fewer tries for each part, the noise shrinks, lest it undo more than the rest can mend.
    # Without that, a placement of 100,000 ranks is 18% worse.
    full_noise_tries: int = 5000
    full_noise_halving_tries: int = 500
    # Noise is a share of a typical part's traffic: enough to melt any order, or only to mend it.
    melting_noise: float = 1.5
    mending_noise: float = 0.3
    # Noise falls by `cooling` at each level: to 3% in all.
    n_levels: int = 96
    cooling: float = 0.965
    # The weight of the total traffic beside the busiest links.
    flat_share: float = 0.2


TUNING = Tuning()


def best_nodes(graph: TaskGraph, current: Array, seed: int, effort: float = 1) -> Array:
    """A placement with as many parts on each node as ``current``, and no worse than it.

    Each round tries two starts. Halving again and again finds the flat cuts of a grid, which
    annealing all nodes at once misses; that, in turn, balances the links of a mesh better.
    With less than full ``effort`` there is only one start, which is grown node by node.
    """
    capacities, n_parts = np.bincount(current), graph.n_ranks
    if capacities.max(initial=0) <= 1 or link_traffic(graph, current).busiest == 0:
        return current
    seeds = iter(Random(Settings(seed)).fractions(1 + TUNING.most_rounds) * 2**53)
    swapper, noise = _swapper(graph, capacities, int(next(seeds))), _typical_traffic(graph)
    n_tries = min(
        max(TUNING.tries_per_part * n_parts, TUNING.least_tries),
        TUNING.most_tries,
        TUNING.most_tries_per_pair * n_parts**2,
    )
    n_tries = int(n_tries * effort)
    n_rounds = max(
        1, min(TUNING.most_rounds, n_tries // (TUNING.round_tries_per_pair * n_parts**2))
    )
    # Of a round's eight shares, halving takes three, mending that two, and melting three.
    share = n_tries // (8 * n_rounds)
    noise *= min(1, n_tries / n_parts / TUNING.full_noise_tries)

    def traffic(nodes: Array) -> LinkTraffic:
        return link_traffic(graph, nodes)

    coordinates = grid_coordinates(graph)
    cuts = () if coordinates is None else block_placements(coordinates, capacities)
    blocks = min(cuts, key=traffic, default=None)
    found = [current] if blocks is None else [current, blocks]
    if effort < 1:
        found.append(_annealed(swapper, swapper.grow(), n_tries, TUNING.mending_noise * noise))
        return min(found, key=traffic)
    for _ in range(n_rounds):
        progress.debug("halving")
        halved = _halved(graph, capacities, 3 * share, int(next(seeds)))
        found.append(_annealed(swapper, halved, 2 * share, TUNING.mending_noise * noise))
        # On a large grid, melting never gets back to blocks. Its time goes to finding them.
        if blocks is None or n_rounds > 1:
            found.append(
                _annealed(swapper, swapper.grow(), 3 * share, TUNING.melting_noise * noise)
            )
    best = min(found, key=traffic)
    polished = _polished(swapper, best, n_tries // 8, TUNING.mending_noise * noise)
    return min(best, polished, key=traffic)


def _halved(graph: TaskGraph, capacities: Array, n_tries: int, seed: int) -> Array:
    """Cut the parts in two with the least traffic between, and then each half likewise."""
    if len(capacities) == 1 or not graph.n_pairs:
        return np.repeat(np.arange(len(capacities)), capacities)
    groups = np.split(capacities, [len(capacities) // 2])
    swapper = _swapper(graph, np.array([group.sum() for group in groups]), seed)
    own_tries = n_tries // (len(capacities) - 1).bit_length()
    swapper.start_from(sides := swapper.grow())
    least = swapper.total()
    noise = _typical_traffic(graph) * min(
        1, own_tries / graph.n_ranks / TUNING.full_noise_halving_tries
    )
    n_levels = TUNING.n_levels // 4
    for _ in range(n_levels):
        swapper.anneal(own_tries // n_levels, noise, 0, 0.5, math.inf)
        noise *= math.prod([TUNING.cooling] * 4)
        if swapper.total() < least:
            sides, least = swapper.placement(), swapper.total()
    nodes = np.empty(graph.n_ranks, np.int64)
    for side, group in enumerate(groups):
        half = subgraph(graph, sides == side)
        its_tries = (n_tries - own_tries) * half.n_ranks // graph.n_ranks
        nodes[sides == side] = side * len(groups[0]) + _halved(half, group, its_tries, seed + 1)
    return nodes


def _typical_traffic(graph: TaskGraph) -> float:
    return 2 * exact_sum(graph.sizes.ravel()) / graph.n_ranks


def _annealed(swapper: Swapper, start: Array, n_tries: int, noise: float) -> Array:
    swapper.start_from(start)
    best, least = start, (swapper.busiest(), swapper.total())
    for level in range(TUNING.n_levels):
        progress.debug("busiest link %.6g", least[0])
        n_squarings = _SQUARINGS[level * len(_SQUARINGS) // TUNING.n_levels]
        swapper.anneal(n_tries // TUNING.n_levels, noise, n_squarings, TUNING.flat_share, math.inf)
        noise *= TUNING.cooling
        if (reached := (swapper.busiest(), swapper.total())) < least:
            best, least = swapper.placement(), reached
    return best


def _polished(swapper: Swapper, start: Array, n_tries: int, noise: float) -> Array:
    """Lower the busiest link and then the total, never letting the busiest link rise."""
    swapper.start_from(start)
    n_levels = TUNING.n_levels // 4
    for n_squarings, flat_share, heat in ((7, 0.0, 0.01), (0, 1.0, 0.3)):
        for level in reversed(range(n_levels)):
            own_noise = noise * heat * level / n_levels
            cap = swapper.busiest()
            swapper.anneal(n_tries // (2 * n_levels), own_noise, n_squarings, flat_share, cap)
    return swapper.placement()


def _swapper(graph: TaskGraph, capacities: Array, seed: int) -> Swapper:
    parts, others = graph.pairs.ravel(), graph.pairs[:, ::-1].ravel()
    order, sizes = np.lexsort((others, parts)), graph.sizes.astype(np.float64)
    sent, received = (np.bincount(ends, sizes.ravel(), graph.n_ranks) for ends in (parts, others))
    return Swapper(
        np.searchsorted(parts[order], np.arange(graph.n_ranks + 1)),
        others[order].astype(np.int32),
        np.repeat(sizes[:, 0] + sizes[:, 1], 2)[order],
        sent,
        received,
        capacities,
        Settings(seed).random_state(),
    )
