"""One object's tags, shared memory and executor. ``Exchange`` and ``Halo`` each own an engine."""

from collections.abc import Callable
from typing import TypeVar

from mpi4py import MPI

from ...errors import ExchangeError
from ..core._binding import Executor
from ..core._host import calling_mpi
from ..core.structs import NONE
from ..plan import tables
from ..plan.modes import Mode, ModeTable
from ..plan.reduction import plan_reduction
from ..plan.tables import Channels
from ..plan.traffic import plain_rows
from ..setup import strays
from .agreed import Setup
from .calls import PastCall
from .preparer import Preparer
from .shared import open_shared

T = TypeVar("T")


class Engine:
    """Holds what an object's exchanges need, until it is closed. Making one is collective.

    Until the first exchange, ``row_bytes`` is taken for the size of a row, and ``past`` for the
    latest call.
    """

    def __init__(
        self, setup: Setup, modes: ModeTable, row_bytes: int, past: PastCall | None = None
    ) -> None:
        self.setup, self._row_bytes, self._past = setup, row_bytes, past
        self._tags = setup.private.tags.take(setup.private)
        try:
            self._open(modes)
        except Exception:
            self._tags.release()
            raise

    def _open(self, modes: ModeTable) -> None:
        setup, tags, row_bytes = self.setup, self._tags, self._row_bytes
        private, options, reader = setup.private, setup.options, setup.reader
        # A plan that opts out of every path has every channel that any plan can use.
        no_rows = setup.traffic(plain_rows(setup.turns, 0))
        channels = Channels(setup.plan(no_rows, Mode("nonblocking"), modes.uses_nodes))
        self.shared, self.lacks_room = None, False
        if setup.routes is not None and modes.uses_nodes:
            reduction = plan_reduction(private.rank, private.size, private.nodes)
            self.shared = open_shared(private, tags, channels.mailboxes, reduction.n_partials)
            if self.shared is None:
                modes, self.lacks_room = modes.without_nodes(), True
        partials = self.shared.partials if self.shared else 0
        if not partials:
            reduction = plan_reduction(private.rank, private.size, nodes=None)
        self.modes = modes

        topology, checked = None, True
        if modes.choose(row_bytes).name == "collective":
            topology, checked = self._topology(), setup.checks_collective()
        self.executor = Executor(
            Preparer(setup, modes, channels, self.shared, topology is not None, checked),
            tags.drop,
            comm=tags.comm,
            topology=topology,
            first_tag=tags.first_tag,
            pairs=list(channels.pairs),
            mailboxes=self.shared.mailboxes if self.shared else [],
            n_paths=len(channels.paths),
            file=self.shared.file if self.shared else NONE,
            rounds=reduction.rounds,
            listeners=reduction.listeners,
            partials=partials,
            longest_piece=tables.LONGEST_PIECE,
            n_rows=reader.n_rows,
            n_flat_rows=reader.n_flat_rows,
            timeout=options.timeout,
            is_timed=options.timing,
            is_oversubscribed=private.oversubscribed,
            # A program cannot know that `auto` chose stages, so they must not hold up a `begin`.
            plans_begin_apart=options.mode == "auto" and modes.uses_stages,
        )

    def _topology(self) -> MPI.Distgraphcomm | None:
        private, turns = self.setup.private, self.setup.turns
        n_rows = sum(max(turn.sent, turn.received) for turn in turns)
        if private.maximum(n_rows) > tables.LONGEST_PIECE:
            return None
        return private.tags.topology(private, self._tags, [turn.partner for turn in turns])

    @property
    def row_bytes(self) -> int:
        return self.executor.row_bytes if self.executor.n_begun else self._row_bytes

    @property
    def latest_call(self) -> PastCall | None:
        """None if there has been none, or if it failed."""
        if not self.executor.n_begun:
            return self._past
        plan, gathered_by = self.executor.latest_plan, self.executor.gathered_by
        if plan is None:
            return None
        past: PastCall = plan.call
        return past._replace(call=past.call._replace(gathered_by=gathered_by))

    @property
    def mode(self) -> Mode:
        return self.modes.choose(self.row_bytes)

    def refusal_to_share(self) -> str | None:
        """Why this object can start no call, or None if it can. Not collective.

        The caller is to raise that reason inside ``Group.agree``, so that all ranks get it. If
        the other ranks may be gone or out of reach, it is raised here instead.
        """
        executor = self.executor
        # A second thread is refused alone, since the first is this rank's partner to the others.
        executor.check_not_busy()
        try:
            executor.check_idle()
        except ExchangeError as error:
            is_cut_off = executor.is_inherited or MPI.Is_finalized() or not self.setup.private.comm
            if executor.has_failed or is_cut_off:
                raise
            return str(error)
        return None

    def agree_if_idle(self, action: Callable[[], T]) -> T:
        """Run ``action`` if a call could start on every rank; all share any error. Collective."""
        refusal = self.refusal_to_share()

        def unless_refused() -> T:
            if refusal is not None:
                raise ExchangeError(refusal)
            return action()

        with calling_mpi:
            self.setup.private.require_one_thread()
            return self.setup.private.agree(unless_refused)

    def close(self, *, abandon: bool = False) -> None:
        executor = self.executor
        # A forked child shares the parent's memory, but not its part in the job.
        if executor.is_closed or executor.is_inherited:
            return
        if abandon or MPI.Is_finalized():
            executor.abandon()
        executor.close()
        if executor.has_failed or MPI.Is_finalized():
            # Messages may still be on their way, so the tags are never used again.
            self._tags.on_release()
            self._tags.retire()
        else:
            if self.shared:
                self.shared.close()
            self.setup.private.tags.free_topology(self._tags.number)
            self._tags.release()
        if not MPI.Is_finalized():
            strays.drain()
