"""Simulated annealing on swaps of parts between nodes."""

import math

import numpy as np

from .._arrays import Array
from ..graph import TaskGraph, exact_sum, subgraph
from ..methods.common import Random, Settings, progress
from ._swaps import Swapper
from .grids import block_placements, grid_coordinates
from .links import LinkTraffic, link_traffic

# In tries of a swap, of some tens of nanoseconds each.
_TRIES_PER_PART = 32_000
_LEAST_TRIES = 30_000_000
_MOST_TRIES = 90_000_000
_MOST_ROUNDS = 12
_N_LEVELS = 96
_COOLING = 0.965
# As shares of a typical part's traffic: enough to melt any order, or only to mend its flaws.
_MELTING_NOISE, _MENDING_NOISE = 1.5, 0.3
# The cost of a link grows ever steeper, until only the busiest count.
_SQUARINGS = (1, 1, 1, 2, 2, 3, 4, 6)
_FLAT_SHARE = 0.2
_HALVING_LEVELS, _HALVING_COOLING, _HALVING_NOISE = 24, 0.9, 0.7


def best_nodes(graph: TaskGraph, current: Array, seed: int) -> Array:
    """A placement with as many parts on each node as ``current``, and no worse than it.

    Each round tries two starts. Halving again and again finds the flat cuts of a grid, which
    annealing all nodes at once misses; that, in turn, balances the links of a mesh better.
    """
    capacities, n_parts = np.bincount(current), graph.n_ranks
    if capacities.max(initial=0) <= 1 or link_traffic(graph, current).busiest == 0:
        return current
    seeds = iter(Random(Settings(seed)).fractions(1 + _MOST_ROUNDS) * 2**53)
    swapper, noise = _swapper(graph, capacities, int(next(seeds))), _typical_traffic(graph)
    n_tries = min(max(_TRIES_PER_PART * n_parts, _LEAST_TRIES), _MOST_TRIES, 4000 * n_parts**2)
    n_rounds = max(1, min(_MOST_ROUNDS, n_tries // (300 * n_parts**2)))
    share = n_tries // (8 * n_rounds)
    # With few tries for each part, heat would undo more than the rest could mend.
    noise *= min(1, n_tries / n_parts / 5000)

    def traffic(nodes: Array) -> LinkTraffic:
        return link_traffic(graph, nodes)

    coordinates = grid_coordinates(graph)
    cuts = () if coordinates is None else block_placements(coordinates, capacities)
    blocks = min(cuts, key=traffic, default=None)
    found = [current] if blocks is None else [current, blocks]
    for _ in range(n_rounds):
        progress.debug("halving")
        halved = _halved(graph, capacities, 3 * share, int(next(seeds)))
        found.append(_annealed(swapper, halved, 2 * share, _MENDING_NOISE * noise))
        # On a large grid, melting never gets back to blocks. Its time goes to finding them.
        if blocks is None or n_rounds > 1:
            found.append(_annealed(swapper, swapper.grown(), 3 * share, _MELTING_NOISE * noise))
    best = min(found, key=traffic)
    polished = _polished(swapper, best, n_tries // 8, _MENDING_NOISE * noise)
    return min(best, polished, key=traffic)


def _halved(graph: TaskGraph, capacities: Array, n_tries: int, seed: int) -> Array:
    """Cut the parts in two with the least traffic between, and then each half likewise."""
    if len(capacities) == 1 or not graph.n_pairs:
        return np.repeat(np.arange(len(capacities)), capacities)
    groups = np.split(capacities, [len(capacities) // 2])
    swapper = _swapper(graph, np.array([group.sum() for group in groups]), seed)
    own_tries = n_tries // (len(capacities) - 1).bit_length()
    swapper.start_from(sides := swapper.grown())
    least = swapper.total()
    noise = _HALVING_NOISE * _typical_traffic(graph) * min(1, own_tries / graph.n_ranks / 500)
    for _ in range(_HALVING_LEVELS):
        swapper.anneal(own_tries // _HALVING_LEVELS, noise, 0, 0.5, math.inf)
        noise *= _HALVING_COOLING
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
    for level in range(_N_LEVELS):
        progress.debug("busiest link %.6g", least[0])
        n_squarings = _SQUARINGS[level * len(_SQUARINGS) // _N_LEVELS]
        swapper.anneal(n_tries // _N_LEVELS, noise, n_squarings, _FLAT_SHARE, math.inf)
        noise *= _COOLING
        if (reached := (swapper.busiest(), swapper.total())) < least:
            best, least = swapper.placement(), reached
    return best


def _polished(swapper: Swapper, start: Array, n_tries: int, noise: float) -> Array:
    """Lower the busiest link and then the total, never letting the busiest link rise."""
    swapper.start_from(start)
    n_levels = _N_LEVELS // 4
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
