"""Estimates an all-at-once exchange from the load on each link and core, in O(ranks).

Playing every rank's plan would tell more, but would take rank 0 far longer than scheduling does.
"""

import numpy as np

from ..._arrays import Array
from ...cost import CostModel
from ..plan.steps import Action, Plan, Transport
from ..plan.traffic import Traffic
from .prediction import n_moved

N_LOADS = 7


def loads_of(plan: Plan, traffic: Traffic) -> list[int]:
    """Count a plan's ``N_LOADS`` loads.

    They are the rows out, the rows in and the pairs by MPI, first between nodes and then within
    this one. Last come the rows that this rank copies.
    """
    loads = [0] * N_LOADS
    for message in plan.messages:
        if message.transport in (Transport.DIRECT, Transport.RELAY):
            is_remote = message.transport == Transport.RELAY or message.peer in traffic.remote
            first = 0 if is_remote else 3
            loads[first + (not message.outgoing)] += message.n_rows
            loads[first + 2] += message.outgoing
    loads[-1] = sum(n_moved(step, traffic) for step in plan.steps if step.action == Action.MOVE)
    return loads


def estimate(loads: Array, nodes: Array, model: CostModel, row_sizes: Array) -> Array:
    """The seconds at the slowest node, for each size of row. ``loads`` has a row for each rank."""
    between = np.stack([np.bincount(nodes, column) for column in loads.T[:3]])
    fixed, per_byte = _line(model, *between)
    own_fixed, own_per_byte = _line(model.local or model, *loads.T[3:6])
    for total, own in ((fixed, own_fixed), (per_byte, own_per_byte + loads[:, 6] * model.packing)):
        slowest = np.zeros(len(total))
        np.maximum.at(slowest, nodes, own)
        total += slowest
    seconds: Array = (fixed + np.multiply.outer(row_sizes, per_byte)).max(axis=1)
    return seconds


def _line(model: CostModel, out: Array, back: Array, n_pairs: Array) -> tuple[Array, Array]:
    """A link's time as a straight line: its seconds for empty rows, and for each byte of a row."""
    fixed = (n_pairs > 0) * (model.latency + model.gap * (n_pairs - 1.0))
    return fixed, (np.maximum(out, back) + model.duplex * np.minimum(out, back)) / model.bandwidth
