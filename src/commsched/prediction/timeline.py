"""What every rank does in one exchange, in the form that is played against a clock."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph
from ..schedule import READY_BYTES, Schedule
from ._timeline import POST, WAIT

# In place of a mailbox, for messages by MPI. The number below each is for its ready signal.
COLLECTIVE, DIRECT, MERGED = -1, -3, -5


class Event(NamedTuple):
    """One step of a plan. The two ranks and the mailbox name a transfer, of a message each way.

    ``n_rows`` are those sent or copied. The event happens only for rows of ``least_bytes`` or more.
    """

    kind: int
    first: int = 0
    second: int = 0
    mailbox: int = 0
    n_rows: int = 0
    n_received: int = 0
    least_bytes: int = 0


@dataclass(frozen=True, eq=False)
class Timeline:
    """All ranks' events, as columns.

    The first five have an entry for each event, in order of rank and then of time.

    The next three have one for each transfer: its ranks, its rows each way, and whether it goes
    through shared memory. ``nodes`` has each rank's.
    """

    ranks: Array
    kinds: Array
    transfers: Array
    n_rows: Array
    least_bytes: Array
    pairs: Array
    sizes: Array
    is_shared: Array
    nodes: Array


def of_plans(events: Array, ranks: Array, nodes: Array) -> Timeline:
    """From a table of ``Event`` rows, and their ranks. A rank left out is always ready."""
    kinds, first, second, mailboxes, n_rows, n_received, least_bytes = events.T
    # The ranks that appear are numbered afresh, from 0.
    present, ends = np.unique(np.r_[first, second, ranks], return_inverse=True)
    first, second, ranks = np.split(ends, 3)

    # Events with the same ranks and mailbox are of one transfer. The lowest mailbox is MERGED - 1.
    n_mailboxes = mailboxes.max(initial=0) + 2 - MERGED
    keys = (first * len(present) + second) * n_mailboxes + mailboxes
    _, firsts, transfers = np.unique(keys, return_index=True, return_inverse=True)

    # A post gives the sizes of both directions, as its partner may be left out.
    sizes, posts = np.zeros((len(firsts), 2)), kinds == POST
    side = (ranks == second)[posts].astype(int)
    sizes[transfers[posts], 1 - side] = n_received[posts]
    sizes[transfers[posts], side] = n_rows[posts]

    own_nodes = np.unique(nodes[present], return_inverse=True)[1]
    by_transfer = np.c_[first, second][firsts], sizes, mailboxes[firsts] >= 0
    return Timeline(
        ranks, kinds.astype(np.int8), transfers, n_rows, least_bytes, *by_transfer, own_nodes
    )


def in_stages(schedule: Schedule, nodes: Array, row_bytes: float) -> Timeline:
    """The ``staged`` plans for rows of that size, with nothing to pack, made without a planner."""
    graph = schedule.graph
    is_remote = nodes[graph.pairs[:, 0]] != nodes[graph.pairs[:, 1]]
    signalled = np.flatnonzero(is_remote & (graph.weights * row_bytes >= READY_BYTES))
    # A ready signal is a transfer with no rows. It is listed first, and so is first in its stage.
    pairs = np.r_[graph.pairs[signalled], graph.pairs]
    stages = np.r_[schedule.pair_stages[signalled], schedule.pair_stages]
    by_rank_and_stage = np.lexsort((np.repeat(stages, 2), pairs.ravel()))
    # Each turn is two events: a post, and the wait for it.
    turns = np.repeat(by_rank_and_stage, 2)
    kinds = np.tile(np.array([POST, WAIT], np.int8), len(turns) // 2)
    return _of_turns(turns, kinds, pairs, np.r_[np.zeros((len(signalled), 2)), graph.sizes], nodes)


def all_at_once(graph: TaskGraph, nodes: Array) -> Timeline:
    """The ``nonblocking`` plans, with nothing to pack, made without a planner."""
    ranks = graph.pairs.ravel()
    # All turns are listed as posts and then as waits, so each rank posts all before it waits.
    by_rank = np.argsort(np.r_[ranks, ranks], kind="stable")
    is_wait, turns = np.divmod(by_rank, max(len(ranks), 1))
    kinds = np.where(is_wait, WAIT, POST).astype(np.int8)
    return _of_turns(turns, kinds, graph.pairs, graph.sizes, nodes)


def _of_turns(turns: Array, kinds: Array, pairs: Array, sizes: Array, nodes: Array) -> Timeline:
    """A turn is one end of a pair: turns 2k and 2k + 1 are those of pair k."""
    none, is_shared = np.broadcast_to(0, len(turns)), np.zeros(len(pairs), bool)
    return Timeline(
        pairs.ravel()[turns], kinds, turns // 2, none, none, pairs, sizes, is_shared, nodes
    )
