"""Predicts an exchange by walking every rank's plan."""

from collections.abc import Sequence

import numpy as np

from .._util.arrays import Array
from ._timeline import POST, play
from .model import CostModel, transfer_times
from .sharing import lost_by_sharing

# Where staged ranks share a link, near ties decide who queues behind whom, which can move the
# result by 5%. So the plans are also played with each time slightly longer or shorter, and the
# median is taken. Each change is made both ways, so a result that depends on no tie stays exact.
_N_CHANGES, _JITTER = 4, 0.02
# In place of a mailbox, for messages by MPI. The number below each is for its ready signal.
COLLECTIVE, DIRECT, MERGED = -1, -3, -5


def predict_events(
    events: Array,
    ranks: Array,
    nodes: Array,
    model: CostModel,
    row_sizes: Sequence[int],
    *,
    is_staged: bool = False,
) -> list[float]:
    """The seconds for each size of row. ``ranks`` has the rank of each event, in rising order.

    An event is (kind, first rank, second rank, mailbox, rows). The two ranks and the mailbox name a
    transfer. The two MPI messages of a pair are one transfer.
    """
    kinds, n_rows = events[:, 0].astype(np.int8), events[:, 4]
    mailboxes = events[:, 3] - (MERGED - 1)
    keys = (events[:, 1] * len(nodes) + events[:, 2]) * (mailboxes.max(initial=0) + 1) + mailboxes
    _, firsts, transfers = np.unique(keys, return_index=True, return_inverse=True)
    pairs, is_shared = events[firsts, 1:3], events[firsts, 3] >= 0
    sizes, posts = np.zeros(pairs.shape), kinds == POST
    sizes[transfers[posts], (ranks == events[:, 2])[posts].astype(int)] = n_rows[posts]
    starts = np.searchsorted(ranks, np.arange(len(nodes) + 1))
    factors, predicted = np.ones((1, 1, 1)), []
    is_merged = events[firsts, 3] == MERGED
    if is_staged and 0 < nodes.max() < len(nodes) - 1:
        changes = np.random.default_rng(0).uniform(-_JITTER, _JITTER, (_N_CHANGES, len(pairs), 1))
        factors = 1 + np.concatenate([changes, -changes, 0 * changes[:1]])
    for row_bytes in row_sizes:
        links, seconds = transfer_times(model, pairs, sizes * row_bytes, nodes)
        links[is_shared] = -1
        work = n_rows * (row_bytes * model.packing)
        times = [play(starts, kinds, transfers, work, links, seconds * each) for each in factors]
        lost = 0 if is_staged else lost_by_sharing(links[is_merged], seconds[is_merged, :2])
        predicted.append(float(np.median(times)) + lost)
    return predicted
