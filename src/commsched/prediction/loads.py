"""Estimates an all-at-once exchange from the load on each link and core, in O(ranks).

Playing every rank's plan would tell more, but would take rank 0 far longer than scheduling does.
"""

import numpy as np

from .._util.arrays import Array
from .model import CostModel

# The rows out, the rows in and the pairs by MPI, first between nodes and then within a rank's own.
# Last come the rows that it copies.
N_LOADS = 7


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
