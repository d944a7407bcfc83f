"""What messages that start together lose by sharing links fairly, as different ranks' do.

In a queue, the busiest link works without a pause. Under fair shares it does not: one of its
messages may be held back at the other end, and be left over when the rest are done.
"""

import numpy as np

from .._util.arrays import Array

# Shares are worked out anew when a message ends, but at most so often in the busiest link's time.
_MOST_STEPS = 100


def lost_by_sharing(links: Array, seconds: Array) -> float:
    """The seconds beyond the busiest link's own.

    For each pair, ``links`` has its two ends' links, and ``seconds`` its own time each way.
    """
    ends = np.column_stack([2 * links.ravel(), 2 * links[:, ::-1].ravel() + 1])
    left = seconds.ravel()
    load = float(np.bincount(ends.ravel(), np.repeat(left, 2)).max(initial=0))
    now = finish = 0.0
    while (is_active := left > 1e-9 * load).any():
        ends, left = ends[is_active], left[is_active]
        rates = _fair_rates(ends)
        times = left / rates
        step = max(float(times.min()), load / _MOST_STEPS)
        finish = now + min(float(times.max()), step)
        now, left = now + step, left - rates * step
    return max(finish - load, 0.0)


def _fair_rates(ends: Array) -> Array:
    """Each message's share of a link, such that none can gain but at the cost of a slower one."""
    rates, spare = np.zeros(len(ends)), np.ones(ends.max() + 1)
    waiting = np.arange(len(ends))
    while len(waiting):
        own = ends[waiting]
        shares = spare / np.maximum(np.bincount(own.ravel(), minlength=len(spare)), 1)
        offers = shares[own].min(axis=1)
        # A link is a bottleneck if none of its messages is offered less at its other end.
        is_bottleneck = np.ones(len(spare), bool)
        is_bottleneck[own[shares[own] > offers[:, None]]] = False
        is_settled = is_bottleneck[own].any(axis=1)
        rates[waiting[is_settled]] = offers[is_settled]
        np.subtract.at(spare, own[is_settled], offers[is_settled, None])
        waiting = waiting[~is_settled]
    return rates
