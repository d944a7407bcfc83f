"""Two checks that a benchmark's times are those of its exchanges. Both are collective."""

import math
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from ..prediction.model import CostModel
from ..runtime.exchange import Exchange
from ..runtime.measure.by_hand import all_at_once
from ..runtime.measure.calibrate.idle_links import time_idle_links
from ..runtime.measure.stopwatch import Stopwatch, Timing
from ..runtime.measure.verdicts import is_large
from ..runtime.setup.communicator import PrivateComm, private_comm
from ..runtime.setup.waiting import sleep_until
from ..schedule import Schedule

_NEAR_THE_LINKS_LIMIT = 1.5
# Longer swaps that fill a link both ways vary by a fifth, with TCP's acknowledgements.
_LONGEST_CONTROL_SECONDS, _CONTROL_REPEATS = 0.005, 25


def cores_set_times(private: PrivateComm, schedule: Schedule, fastest_seconds: float) -> bool:
    """Whether ranks spent their time waiting for cores. ``schedule`` has its sizes in bytes.

    They did if they outnumber the cores, unless the fastest exchange kept the busiest link about
    full. Only idle links can show that, since a model that is fitted with all ranks at work takes
    busy cores for slow links.
    """
    if not private.oversubscribed or private.n_nodes == 1:
        return private.oversubscribed
    idle = time_idle_links(private)
    load = private.broadcast(
        private.on_root(lambda: idle.predict(schedule, 1, private.nodes).load_s)
    )
    return not (is_large(load, idle.latency) and fastest_seconds <= _NEAR_THE_LINKS_LIMIT * load)


def control_row(
    comm: MPI.Intracomm, private: PrivateComm, schedule: Schedule, model: CostModel
) -> dict[str, Any] | None:
    """Time the same messages by commsched and by hand, where neither has an advantage.

    The nodes pair off, and their first ranks swap a message of up to the graph's mean size while
    the others sleep. With one partner each, no order can matter. On one node there is no control.
    """
    if private.n_nodes == 1:
        return None
    n_bytes = private.broadcast(private.on_root(lambda: _mean_size(schedule)))
    n_bytes = min(n_bytes, math.ceil(_LONGEST_CONTROL_SECONDS * model.bandwidth))
    is_on_this_node = private.nodes == private.nodes[private.rank]
    is_first = private.rank == np.flatnonzero(is_on_this_node)[0]
    firsts = comm.Split(0 if is_first else MPI.UNDEFINED)
    row = None
    if is_first:
        assert isinstance(firsts, MPI.Intracomm)
        ours, by_hand = _in_pairs(firsts, n_bytes)
        ratios = Timing(ours.samples / by_hand.samples)
        row = {"bytes": n_bytes, "ratio": ratios.median, "ratio_quartiles": list(ratios.quartiles)}
        firsts.Free()
    sleep_until(private.comm.Ibarrier().Test, private.comm)
    control: dict[str, Any] = private.broadcast(row)
    return control


def _mean_size(schedule: Schedule) -> int:
    sizes = schedule.graph.sizes
    n_messages = int(np.count_nonzero(sizes))
    return max(int(sizes.sum()) // n_messages, 1) if n_messages else 1


def _in_pairs(comm: MPI.Intracomm, n_bytes: int) -> list[Timing]:
    """Time commsched and then a loop by hand, as rank 0 swaps with 1, 2 with 3, and so on."""
    partner = comm.rank + 1 if comm.rank % 2 == 0 else comm.rank - 1
    partners = [partner] if partner < comm.size else []
    sent = {other: np.ones(n_bytes, np.uint8) for other in partners}
    received = {other: np.ones(n_bytes, np.uint8) for other in partners}
    private = private_comm(comm)
    with Exchange(comm, dict.fromkeys(partners, n_bytes), np.uint8, mode="nonblocking") as ours:
        actions = partial(ours.run, sent, received), partial(all_at_once, private, sent, received)
        return Stopwatch(private, actions).time(_CONTROL_REPEATS)
