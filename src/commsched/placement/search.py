"""Simulated annealing on swaps of ranks between nodes."""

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
# Halving and polishing have fewer levels of noise than a full annealing, by this factor.
_LEVELS_IN_ONE = 4


@dataclass(frozen=True)
class Tuning:
    """Budgets in tries of a swap, of some tens of nanoseconds each, and the annealing's noise.

    The budgets were chosen for their running time, and the rest by `benchmarks/constants.py place`,
    which divides and multiplies each by four. No such change gains over 1%; one to the annealing
    loses up to 4%.
    """

    # These set the time: under a second up to a thousand ranks, and a few seconds beyond.
    tries_per_rank: int = 32_000
    least_tries: int = 30_000_000
    most_tries: int = 90_000_000
    # A small graph spends its tries on several starts, since one soon settles.
    most_rounds: int = 12
    # These two are for each pair of ranks: no graph needs more tries, and a round needs so many.
    most_tries_per_pair: int = 4000
    round_tries_per_pair: int = 300
    # With fewer tries for each rank, the noise shrinks, lest it undo more than the rest can mend.
    # Without that, a placement of 100,000 ranks is 18% worse.
    full_noise_tries: int = 5000
    full_noise_halving_tries: int = 500
    # Noise is a share of a typical rank's traffic: enough to melt any order, or only to mend it.
    melting_noise: float = 1.5
    mending_noise: float = 0.3
    # Noise falls by `cooling` at each level: to 3% in all.
    n_levels: int = 96
    cooling: float = 0.965
    # The weight of the total traffic beside the busiest links.
    flat_share: float = 0.2


TUNING = Tuning()


def best_nodes(graph: TaskGraph, current: Array, seed: int, effort: float = 1) -> Array:
    """A placement with as many ranks on each node as ``current``, and no worse than it.

    Each round tries two starts. Halving again and again finds the flat cuts of a grid, which
    annealing all nodes at once misses; that, in turn, balances the links of a mesh better.
    With less than full ``effort`` there is only one start, which is grown node by node.
    """
    capacities = np.bincount(current)
    if capacities.max(initial=0) <= 1 or link_traffic(graph, current).busiest == 0:
        return current
    random = Random(Settings(seed))
    swapper = _swapper(graph, capacities, random.seed())
    n_tries, n_rounds = _budget(graph.n_ranks, effort)
    noise = _typical_traffic(graph) * min(1, n_tries / graph.n_ranks / TUNING.full_noise_tries)
    mending, melting = TUNING.mending_noise * noise, TUNING.melting_noise * noise

    def traffic(nodes: Array) -> LinkTraffic:
        return link_traffic(graph, nodes)

    coordinates = grid_coordinates(graph)
    cuts = () if coordinates is None else block_placements(coordinates, capacities)
    blocks = min(cuts, key=traffic, default=None)
    found = [current] if blocks is None else [current, blocks]
    if effort < 1:
        found.append(_annealed(swapper, swapper.grow(), n_tries, mending))
        return min(found, key=traffic)

    # Of a round's eight shares, halving takes three, mending that two, and melting three.
    share = n_tries // (8 * n_rounds)
    for _ in range(n_rounds):
        progress.debug("halving")
        halved = _halved(graph, capacities, 3 * share, random.seed())
        found.append(_annealed(swapper, halved, 2 * share, mending))
        # On a large grid, melting never does as well as blocks. Leaving it out pays for the time
        # that was spent finding them.
        if blocks is None or n_rounds > 1:
            found.append(_annealed(swapper, swapper.grow(), 3 * share, melting))
    best = min(found, key=traffic)
    polished = _polished(swapper, best, n_tries // 8, mending)
    return min(best, polished, key=traffic)


def _budget(n_ranks: int, effort: float) -> tuple[int, int]:
    """How many swaps are tried in all, and over how many rounds they are spread."""
    wanted = max(TUNING.tries_per_rank * n_ranks, TUNING.least_tries)
    useful = TUNING.most_tries_per_pair * n_ranks**2
    n_tries = int(min(wanted, useful, TUNING.most_tries) * effort)
    tries_for_a_round = TUNING.round_tries_per_pair * n_ranks**2
    return n_tries, max(1, min(TUNING.most_rounds, n_tries // tries_for_a_round))


def _halved(graph: TaskGraph, capacities: Array, n_tries: int, seed: int) -> Array:
    """Cut the ranks in two with the least traffic between, and then each half likewise."""
    if len(capacities) == 1 or not graph.n_pairs:
        return np.repeat(np.arange(len(capacities)), capacities)
    middle = len(capacities) // 2
    low, high = capacities[:middle], capacities[middle:]
    # Each depth of the recursion gets an equal share of the tries.
    depth = (len(capacities) - 1).bit_length()
    own_tries = n_tries // depth
    sides = _cut_in_two(graph, np.array([low.sum(), high.sum()]), own_tries, seed)

    nodes = np.empty(graph.n_ranks, np.int64)
    for side, first_node, its_capacities in ((0, 0, low), (1, middle, high)):
        half = subgraph(graph, sides == side)
        its_tries = (n_tries - own_tries) * half.n_ranks // graph.n_ranks
        nodes[sides == side] = first_node + _halved(half, its_capacities, its_tries, seed + 1)
    return nodes


def _cut_in_two(graph: TaskGraph, capacities: Array, n_tries: int, seed: int) -> Array:
    """Each rank's side, 0 or 1. The two sides are annealed as if they were nodes."""
    swapper = _swapper(graph, capacities, seed)
    sides = swapper.grow()
    swapper.start_from(sides)
    least = swapper.total()
    share_of_noise = min(1, n_tries / graph.n_ranks / TUNING.full_noise_halving_tries)
    noise = _typical_traffic(graph) * share_of_noise
    n_levels = TUNING.n_levels // _LEVELS_IN_ONE
    # A product has the same bits on every machine, which a power may not.
    cooling = math.prod([TUNING.cooling] * _LEVELS_IN_ONE)
    for _ in range(n_levels):
        swapper.anneal(n_tries // n_levels, noise, 0, 0.5, math.inf)
        noise *= cooling
        if swapper.total() < least:
            sides, least = swapper.placement(), swapper.total()
    return sides


def _typical_traffic(graph: TaskGraph) -> float:
    """What a rank sends and receives, on average."""
    return 2 * exact_sum(graph.sizes.ravel()) / graph.n_ranks


def _annealed(swapper: Swapper, start: Array, n_tries: int, noise: float) -> Array:
    """The best placement that is met while the noise falls, level by level."""
    swapper.start_from(start)
    best, least = start, (swapper.busiest(), swapper.total())
    for level in range(TUNING.n_levels):
        progress.debug("busiest link %.6g", least[0])
        n_squarings = _SQUARINGS[level * len(_SQUARINGS) // TUNING.n_levels]
        swapper.anneal(n_tries // TUNING.n_levels, noise, n_squarings, TUNING.flat_share, math.inf)
        noise *= TUNING.cooling
        reached = swapper.busiest(), swapper.total()
        if reached < least:
            best, least = swapper.placement(), reached
    return best


def _polished(swapper: Swapper, start: Array, n_tries: int, noise: float) -> Array:
    """Lower the busiest link and then the total, never letting the busiest link rise."""
    swapper.start_from(start)
    n_levels = TUNING.n_levels // _LEVELS_IN_ONE

    def cool(*, n_squarings: int, flat_share: float, heat: float) -> None:
        for level in reversed(range(n_levels)):
            own_noise = noise * heat * level / n_levels
            cap = swapper.busiest()
            swapper.anneal(n_tries // (2 * n_levels), own_noise, n_squarings, flat_share, cap)

    # First only the busiest links count, and then only the total.
    cool(n_squarings=7, flat_share=0.0, heat=0.01)
    cool(n_squarings=0, flat_share=1.0, heat=0.3)
    return swapper.placement()


def _swapper(graph: TaskGraph, capacities: Array, seed: int) -> Swapper:
    """Give the kernel each rank's neighbours in rising order, with the traffic both ways."""
    senders, receivers = graph.pairs.ravel(), graph.pairs[:, ::-1].ravel()
    sizes = graph.sizes.astype(np.float64)
    order = np.lexsort((receivers, senders))
    starts = np.searchsorted(senders[order], np.arange(graph.n_ranks + 1))
    neighbours = receivers[order].astype(np.int32)
    both_ways = np.repeat(sizes[:, 0] + sizes[:, 1], 2)[order]
    sent = np.bincount(senders, sizes.ravel(), graph.n_ranks)
    received = np.bincount(receivers, sizes.ravel(), graph.n_ranks)
    random_state = Settings(seed).random_state()
    return Swapper(starts, neighbours, both_ways, sent, received, capacities, random_state)
