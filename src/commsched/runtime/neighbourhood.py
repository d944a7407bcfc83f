"""The methods that ``Exchange`` and ``Halo`` have in common."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NoReturn, Self
from weakref import WeakValueDictionary

from .._util.arrays import whole_number
from .._util.files import PathLike, check_writable
from .._util.hints import Int
from ..errors import NotCopyableError
from ..schedule import Schedule
from .core._binding import Handle
from .core._host import calling_mpi
from .execute.agreed import Setup
from .execute.calls import Call
from .execute.engine import Engine
from .execute.reader import Reader
from .measure.auto import mode_table
from .measure.report import Report
from .setup.communicator import PrivateComm
from .setup.options import Options


class Neighbourhood:
    """A fixed set of neighbours, with the schedule and the engine by which it exchanges."""

    def _start(
        self,
        private: PrivateComm,
        reader: Reader,
        options: Options,
        schedule: Schedule,
        row_bytes: int,
    ) -> None:
        setup = Setup(private, reader, options, schedule).with_routes()
        self._handle = Handle()
        # A shallow copy stands for the same object, so when `tune` makes a new engine, all get it.
        self._copies = WeakValueDictionary({id(self): self})
        self._use(Engine(setup, mode_table(setup), row_bytes))

    def _use(self, engine: Engine) -> None:
        self._handle.point_to(engine.executor)
        for each in self._copies.values():
            each._hold(engine)

    def _hold(self, engine: Engine) -> None:
        self._engine = engine
        self._run, self._begin = engine.executor.run, engine.executor.begin
        self._allreduce = engine.executor.allreduce

    @property
    def schedule(self) -> Schedule:
        """The schedule of the ranks, with sizes in items or rows. Not collective."""
        return self._engine.setup.schedule

    @property
    def mode(self) -> str:
        """``staged``, ``nonblocking`` or ``collective``. Not collective.

        Under ``auto``, the choice for the latest size of row, which is the same on every rank.
        """
        return self._engine.mode.name

    @property
    def node_aware(self) -> bool:
        """Whether the latest exchange went by way of the nodes' shared memory. Not collective."""
        return self._engine.mode.node_aware

    def report(self, repeats: Int = 5) -> Report:
        """Compare predicted with measured time, for each stage and in all. Collective.

        It makes the latest call again, with the same shapes, strides and operation, on arrays of
        its own. Before any call, it assumes a forward exchange of contiguous rows, and says so.

        Parameters
        ----------
        repeats : int
            How many timings to take the median of.

        Returns
        -------
        Report
            The same on every rank. Print it on one.

        Raises
        ------
        ExchangeError
            If the object is closed, or has an exchange in flight.
        """
        from .measure.reporting import report_on

        with calling_mpi:
            return report_on(self._engine, self._agreed_repeats(repeats))

    def save_graph(self, path: PathLike) -> None:
        """Write the task graph as Matrix Market, to schedule or place offline. Collective.

        Parameters
        ----------
        path : str or path-like
            Rank 0 writes it.

        Raises
        ------
        InputError
            On every rank, if the file cannot be written.
        """

        def write() -> None:
            from ..formats.tables import matrix_market

            check_writable(path)
            matrix_market.write(self.schedule.graph, path)

        self._engine.agree_if_idle(lambda: None)
        with calling_mpi:
            self._engine.setup.private.on_root(write)

    def close(self) -> None:
        """Free the buffers, requests and tags. Collective, and may be repeated.

        Raises
        ------
        ExchangeError
            If an exchange is in flight. Also if one failed in a parallel loop, but the object is
            then closed.
        """
        self._close(is_failing=False)

    def _close(self, *, is_failing: bool) -> None:
        unread = self._handle.unread_error()
        if not self._engine.executor.is_closed:
            with calling_mpi:
                self._engine.close(abandon=is_failing)
        self._handle.forget()
        if not is_failing:
            self._engine.executor.raise_dropped()
        if unread and not is_failing:
            message = f"a call from C or Fortran failed, and its message was never read: {unread}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._close(is_failing=kind is not None)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        self._copies[id(twin)] = twin
        return twin

    def __reduce__(self) -> NoReturn:
        raise NotCopyableError(
            f"this {type(self).__name__} holds MPI handles, so it cannot be pickled or "
            "deep-copied; make a new one, and pass it this one's schedule to save that work"
        )

    def _agreed_repeats(self, repeats: Int) -> int:
        count = self._engine.agree_if_idle(lambda: whole_number(repeats, "repeats", 1))
        self._engine.setup.private.require_same({"repeats": count})
        return count

    def _tune(self, make_call: Callable[[], Call], repeats: Int) -> dict[str, float]:
        from .measure.tune import tuned

        with calling_mpi:
            count, former = self._agreed_repeats(repeats), self._engine
            engine, seconds = tuned(former, make_call(), count)
            self._use(engine)
            former.close()
        return seconds


def engine_of(neighbourhood: Neighbourhood) -> Engine:
    """Give the layers above an object's engine, which is not public."""
    return neighbourhood._engine


def handle_of(neighbourhood: Neighbourhood) -> Handle:
    return neighbourhood._handle
