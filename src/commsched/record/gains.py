"""What a port would gain: at most, and likely. Waiting for a rank that computes is no gain."""

from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..exchanges.columns import numbered
from ..exchanges.start_up import main_loop
from ..exchanges.summary import RecordedExchange
from .allreduces import RecordedAllreduce, allreduces_in
from .forecast import Forecast

# A rank that waits for a core for this share of the run holds up the others more than MPI does.
_MOST_QUEUED_SHARE = 0.1


class Gains:
    """All times are seconds over the whole run."""

    def __init__(self, forecast: Forecast) -> None:
        self.forecast, self.recording = forecast, forecast.recording
        ranks = self.recording.ranks
        self.allreduces = allreduces_in(self.recording.tables.reduces)
        self.in_mpi = ranks["point_ns"] / 1e9 + ranks["collective_ns"] / 1e9
        self.computing: Array = np.maximum(ranks["run_ns"] / 1e9 - self.in_mpi, 0)

    @cached_property
    def loop_s(self) -> float:
        """From the main loop's first repeat to its last, but at most the run; 0 with no loop."""
        exchanges = self.recording.exchanges
        loops: list[RecordedExchange | RecordedAllreduce] = [*self.allreduces]
        if exchanges:
            main = main_loop(exchanges)
            # Exchanges that alternate in the loop, or take over from each other, all belong to it.
            loops = [each for each in exchanges if each.repeats >= main.repeats / 2]
            # A few messages may only prepare a loop of allreduces.
            loops += [each for each in self.allreduces if each.repeats > main.repeats]
        elif loops:
            loops = [max(loops, key=lambda allreduce: allreduce.repeats)]
        firsts, lasts = [each.first_s for each in loops], [each.last_s for each in loops]
        return float(
            np.clip(max(lasts, default=0) - min(firsts, default=0), 0, self.recording.run_s)
        )

    @cached_property
    def in_exchanges(self) -> Array:
        """Each rank's time. Threads that wait side by side count once, as in the rank's total."""
        waits = np.zeros(self.recording.n_ranks)
        for exchange in self.recording.exchanges:
            np.add.at(waits, exchange.ranks, exchange.waits)
        return waits.clip(max=self.recording.ranks["point_ns"] / 1e9)

    @cached_property
    def in_allreduces(self) -> Array:
        waits = np.zeros(self.recording.n_ranks)
        for allreduce in self.allreduces:
            np.add.at(waits, allreduce.ranks, allreduce.waits)
        return waits.clip(max=self.recording.ranks["collective_ns"] / 1e9)

    @cached_property
    def shared_cores(self) -> dict[str, Any] | None:
        """If ranks had to share cores, the evidence: the fullest machine and the longest wait."""
        context = self.recording.tables.context
        if not len(context):
            return None
        host = numbered(context["host"])
        # Ranks that are bound alike have the same cores, and others are taken to have their own.
        _, distinct = np.unique(numbered(host, context["cores"]), return_index=True)
        n_ranks, n_cores = (
            np.bincount(host),
            np.bincount(host[distinct], context["n_cores"][distinct]),
        )
        fullest = int(np.argmax(np.where(n_cores > 0, n_ranks - n_cores, -np.inf)))
        whole_ns = self.recording.ranks["run_ns"] / 1.0 + context["paused_ns"]
        queued = float((context["queued_ns"] / np.maximum(whole_ns, 1)).max())
        if not (0 < n_cores[fullest] < n_ranks[fullest] or queued > _MOST_QUEUED_SHARE):
            return None
        counts = {"n_ranks": int(n_ranks[fullest]), "n_cores": int(n_cores[fullest])}
        return counts | {"queued_share": min(queued, 1)}

    def own_s(self, exchange: RecordedExchange) -> float:
        """Its time without waits, at the rank that computes longest. The others wait for it."""
        return float(exchange.own_seconds[self.computing[exchange.ranks].argmax()])

    def of_exchange(self, exchange: RecordedExchange) -> float:
        return self.own_s(exchange) * (1 - self.forecast.share_left_of(exchange))

    def of_allreduce(self, allreduce: RecordedAllreduce) -> float:
        share_left = self.forecast.share_left_of_allreduce(allreduce.n_ranks, allreduce.bytes)
        return allreduce.own_s * (1 - share_left) if allreduce.is_portable else 0

    @cached_property
    def waiting_s(self) -> float:
        """A rank's mean time in exchanges and allreduces that was spent waiting for later ranks."""
        own = sum(exchange.own_seconds.sum() for exchange in self.recording.exchanges)
        own += sum(allreduce.own_s * len(allreduce.ranks) for allreduce in self.allreduces)
        in_both = self.in_exchanges.sum() + self.in_allreduces.sum()
        return max(float(in_both - own), 0) / self.recording.n_ranks

    def at_most(self, exchanges_need_s: float, run_s: float) -> float:
        """The time in exchanges and allreduces, less what they would still take.

        The rank that computes longest waits for nobody, so the run cannot shrink by more than
        that rank's time in MPI. ``run_s`` is the run on the nodes that are to be predicted.
        """
        recording = self.recording
        if not recording.exchanges and not self.allreduces:
            return 0.0
        in_both = float((self.in_exchanges + self.in_allreduces).max())
        removable_as_recorded = min(in_both, recording.run_s - float(self.computing.max()))
        # On other nodes than those recorded, only the time in exchanges differs.
        removable = removable_as_recorded + run_s - recording.run_s
        allreduces_need_s = sum(each.own_s - self.of_allreduce(each) for each in self.allreduces)
        return float(np.clip(removable - exchanges_need_s - allreduces_need_s, 0, run_s))
