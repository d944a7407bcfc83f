"""``Halo``: exchanges rows of the solver's own fields, in place."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, Unpack, cast

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .._util.arrays import Array
from .._util.hints import Axis, Int, OpName, Rank, Shape, Switch, Width
from ..errors import ExchangeError, InputError
from . import BINDINGS
from .core._binding import Request
from .core._host import calling_mpi, require_running_mpi
from .core.operations import NO_OP
from .execute.calls import Call, PastCall
from .execute.halo_reader import HaloReader
from .measure.replay import on_scratch
from .neighbourhood import Neighbourhood, engine_of
from .patterns.blocks import from_blocks, from_cartesian
from .patterns.ids import from_global_ids, from_shared_ids
from .patterns.lists import from_ghosts, from_lists, from_owners
from .patterns.part import Part
from .patterns.pattern import Pattern, combined
from .patterns.subset import subset
from .setup.communicator import PrivateComm, likeliest_comm, private_comm
from .setup.options import Keywords, agreed_options
from .setup.scheduling import agreed_schedule, gathered_graph

# A numpy array, or whatever offers host memory by the buffer protocol or DLPack.
Field: TypeAlias = Any
# Until a field has been seen, a row is taken to be one float64.
_USUAL_ROW_BYTES = 8


class _WideAddress(ctypes.c_void_p):
    """A handle at an address above 2 GiB. As a plain int, ctypes would cut it to 32 bits."""

    def __index__(self) -> int:
        return self.value or 0


class Halo(Neighbourhood):
    """Copies rows of fields between neighbouring ranks. Making one is collective.

    A field is an array of any fixed-size dtype, strides and trailing shape: numpy's, or any that
    offers host memory by the buffer protocol or DLPack. The ``from_*`` methods work out the
    lists from other descriptions.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm
    send, recv : mapping
        ``{neighbour: rows}``. The rows ``send[n]`` go, in order, into the rows that rank n lists
        for this one in its ``recv``. A neighbour ``MPI.PROC_NULL`` is ignored.
    mode : {"staged", "nonblocking", "collective", "auto"}
        ``staged``, the default, meets one partner at a time in the least memory. ``auto`` is
        recommended: it uses shared memory within a node, and between nodes sends all at once,
        merging messages where they are small or share many rows.
    node_aware : bool, optional
        Use shared memory within a node, and one message for each pair of nodes. Off by
        default, but left to ``auto`` under that mode.
    method, seed, effort
        As for ``make_schedule``.
    schedule : Schedule or path, optional
        One made offline, in place of ``method``.
    model : CostModel, optional
        ``auto`` then chooses by its predictions, and may take stages; ``report`` predicts by it,
        in place of timing the links. Other modes weigh pairs by it, as in ``collective_schedule``.
    ready : bool, optional
        Whether in ``staged`` a pair waits until both are ready. By default it does between
        nodes, for messages of 16 KiB or more.
    timeout : float, optional
        Seconds to wait for a partner before raising ``ExchangeTimeoutError``.
    timing : bool
        Whether to time every exchange, for ``report``.
    padded : bool
        Whether fields have spare rows at their end on purpose. Otherwise a field that is longer
        than its constructor described gets an ``AssumptionWarning``.

    Raises
    ------
    InputError
        On every rank, if any rank's arguments are wrong or two ranks disagree.

    Examples
    --------
    A periodic line of ten cells a rank, with a ghost at each end, on three ranks or more::

        left, right = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
        send, recv = {left: [1], right: [10]}, {left: [0], right: [11]}
        with commsched.Halo(comm, send, recv, mode="auto") as halo:
            halo.scatter_forward(u)
    """

    def __init__(
        self,
        comm: MPI.Comm,
        send: Mapping[Rank, ArrayLike],
        recv: Mapping[Rank, ArrayLike],
        **options: Unpack[Keywords],
    ) -> None:
        self._set_up(comm, options, from_lists, send, recv)

    def _set_up(
        self, comm: MPI.Comm, keywords: Keywords, make_part: Callable[..., Part], *arguments: Any
    ) -> Self:
        with calling_mpi:
            private = private_comm(comm)
            return self._set_up_on(
                private, keywords, lambda: Pattern([make_part(private, *arguments)])
            )

    def _set_up_on(
        self, private: PrivateComm, keywords: Mapping[str, Any], make_pattern: Callable[[], Pattern]
    ) -> Self:
        def set_up() -> None:
            pattern, options = make_pattern(), agreed_options(private, keywords)
            self._pattern = pattern = pattern.padded() if options.padded else pattern
            graph = gathered_graph(private, pattern.sent, pattern.received)
            schedule = agreed_schedule(private, graph, options, _USUAL_ROW_BYTES)
            self._start(private, HaloReader(pattern), options, schedule, _USUAL_ROW_BYTES)

        private.agree(set_up)
        private.n_halos += 1
        self._number = private.n_halos
        return self

    @classmethod
    def from_ghosts(
        cls, comm: MPI.Comm, n_owned: Int, ghosts: ArrayLike, **options: Unpack[Keywords]
    ) -> Self:
        """Set up where ranks own consecutive global ids, in rank order. Collective.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm
        n_owned : int
            How many ids this rank owns. Rank 0's begin at 0, and each rank's follow the last's.
        ghosts : array_like of int
            The global ids that this rank keeps copies of, in any order. They may repeat.
        **options
            As for ``Halo``; ``mode="auto"`` is recommended.

        Returns
        -------
        Halo
            For fields that have the ``n_owned`` owned rows, and then a row for each ghost.

        Raises
        ------
        InputError
            On every rank, if some ghost has no owner.

        Examples
        --------
        Each rank owns 100 rows, and needs the first row of the next rank::

            ghost = 100 * ((comm.rank + 1) % comm.size)
            u = np.zeros(100 + 1)
            with commsched.Halo.from_ghosts(comm, 100, [ghost]) as halo:
                halo.scatter_forward(u)  # fills u[100]
                halo.scatter_reverse(u)  # adds u[100] to its owner
        """
        return cls.__new__(cls)._set_up(comm, options, from_ghosts, n_owned, ghosts)

    @classmethod
    def from_global_ids(
        cls,
        comm: MPI.Comm,
        owned: ArrayLike,
        ghosts: ArrayLike,
        owned_rows: ArrayLike | None = None,
        ghost_rows: ArrayLike | None = None,
        *,
        ghosts_alone: bool | None = None,
        **options: Unpack[Keywords],
    ) -> Self:
        """Set up from any global ids. Their owners are found for you. Collective.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm
        owned, ghosts : array_like of int
            Any 64-bit ids, in any order. Ghosts may repeat.
        owned_rows, ghost_rows : array_like of int, optional
            The row of a field in which each id lies. By default the owned rows come first, and
            the ghosts follow the last of them. Rows that are in neither are left alone.
        ghosts_alone : bool, optional
            On a rank that owns nothing, a whole field may be as long as the ghosts alone. This says
            which such an array is, in a call with ``out``. Without it, that call is refused.
        **options
            As for ``Halo``.

        Returns
        -------
        Halo
            For fields that have those rows.

        Raises
        ------
        InputError
            On every rank, naming an id that nobody owns or that is owned twice, or a row that is
            given twice.
        """
        ids_and_rows = owned, ghosts, owned_rows, ghost_rows, ghosts_alone
        return cls.__new__(cls)._set_up(comm, options, from_global_ids, *ids_and_rows)

    @classmethod
    def from_owners(
        cls,
        comm: MPI.Comm,
        n_owned: Int,
        owners: ArrayLike,
        rows: ArrayLike,
        **options: Unpack[Keywords],
    ) -> Self:
        """Set up where each ghost's owner is known, as in PETSc's star forest. Collective.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm
        n_owned : int
            How many rows this rank owns.
        owners, rows : array_like of int
            Ghost k is row ``rows[k]`` of rank ``owners[k]``. A ghost whose owner is
            ``MPI.PROC_NULL`` is left alone.
        **options
            As for ``Halo``.

        Returns
        -------
        Halo
            For fields that have the owned rows, and then the ghosts.

        Raises
        ------
        InputError
            On every rank, if some ghost names a rank or an owned row that does not exist.
        """
        return cls.__new__(cls)._set_up(comm, options, from_owners, n_owned, owners, rows)

    @classmethod
    def from_shared_ids(cls, comm: MPI.Comm, ids: ArrayLike, **options: Unpack[Keywords]) -> Self:
        """Set up where rows with one id are copies of each other, as in gslib. Collective.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm
        ids : array_like of int
            Any 64-bit id for each row. It may recur, on this rank and on others. Its first row
            on its lowest rank is the owner.
        **options
            As for ``Halo``.

        Returns
        -------
        Halo
            For fields with a row for each of ``ids``.

        Raises
        ------
        InputError
            On every rank, if any rank's ids are not a flat sequence of whole numbers.

        Examples
        --------
        Add up the elements' contributions at each mesh vertex::

            ids = elements.ravel()
            with commsched.Halo.from_shared_ids(comm, ids) as halo:
                halo.gather_scatter(contributions.reshape(-1))
        """
        return cls.__new__(cls)._set_up(comm, options, from_shared_ids, ids)

    @classmethod
    def from_blocks(
        cls,
        comm: MPI.Comm,
        global_shape: Shape,
        start: ArrayLike | None = None,
        shape: Shape | None = None,
        width: Width = 1,
        periodic: Switch | Iterable[Switch] = False,
        corners: Switch = True,
        walls: Switch = False,
        *,
        starts: ArrayLike | None = None,
        shared: Literal["lowest", "keep"] = "lowest",
        masked: Switch = False,
        **options: Unpack[Keywords],
    ) -> Self:
        """Set up for this rank's blocks of a grid, however the grid is cut. Collective.

        Blocks may be of any sizes, empty, overlapping, and in any rank order. A ghost that no
        block covers is left alone.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm
        global_shape : sequence of int
            The cells of the whole grid.
        start, shape : sequence of int
            Where this rank's block begins, and its cells, ghosts not counted. On a periodic
            axis it may run past the end, and so wrap round. For any number of blocks of this
            shape, or none, ``start`` has a row for each.
        starts
            Another name for ``start``.
        width : int or sequence
            The ghosts on each side: one number, or for each axis a number or ``(low, high)``.
        periodic : bool or sequence of bool
        corners : bool
            Whether to fill the ghosts that lie outside the block along several axes.
        walls : bool
            Whether the ghosts beyond an edge that is not periodic belong to the block beside
            them, so that its neighbours along the wall receive them in their corners.
        shared : {"lowest", "keep"}
            For cells that several blocks hold, as on a staggered grid. By default the first block
            on the lowest rank owns them, and the others receive them. With ``keep`` each copy is
            left alone, and a ghost comes from where an exchange axis by axis would take it: the
            holder that lines up with this block on the most axes, and of those the nearest.
        masked : bool
            Whether parts of the grid have no block on purpose, as over land in an ocean model.
            Otherwise rank 0 gives an ``AssumptionWarning`` for a gap, or for blocks that wrap round
            onto each other.
        **options
            As for ``Halo``.

        Returns
        -------
        Halo
            For fields shaped like the block with its ghosts, or with those axes flattened. If
            ``start`` has rows, the blocks are along one more axis before those.

        Raises
        ------
        InputError
            On every rank, if a block lies outside the grid, ranks disagree about the grid, or it
            is over a limit.
        """
        grid = global_shape, start, starts, shape, width, periodic, corners, walls, shared
        return cls.__new__(cls)._set_up(comm, options, from_blocks, *grid, masked)

    @classmethod
    def from_cartesian(
        cls,
        cart: MPI.Comm,
        shape: Shape,
        width: Width = 1,
        corners: Switch = True,
        walls: Switch = False,
        **options: Unpack[Keywords],
    ) -> Self:
        """Set up for this rank's block of a Cartesian communicator's grid. Collective.

        Parameters
        ----------
        cart : mpi4py.MPI.Cartcomm
            It places the blocks, and says which axes are periodic.
        shape : sequence of int
            This rank's cells, ghosts not counted. Blocks do not overlap; for a staggered
            field, whose blocks do, use ``from_blocks``.
        width, corners, walls
            As for ``from_blocks``.
        **options
            As for ``Halo``.

        Returns
        -------
        Halo
            For fields shaped like the block with its ghosts, or with those axes flattened.

        Raises
        ------
        InputError
            On every rank, if the blocks do not line up.
        """
        grid = cart, shape, width, corners, walls
        return cls.__new__(cls)._set_up(cart, options, from_cartesian, *grid)

    @classmethod
    def combine(cls, halos: Iterable[Halo], **options: Unpack[Keywords]) -> Self:
        """Join halos, so that their fields go to each neighbour in one message. Collective.

        Its calls take a field for each of ``halos``, in order. ``None`` skips one, on all ranks
        alike. It has a schedule of its own, so a sum may round differently from a part's own sum.

        Parameters
        ----------
        halos : sequence of Halo
            On one communicator. They may repeat, and may be closed afterwards. One that is itself
            combined stands for its parts, in order.
        **options
            As for ``Halo``. The parts' own options are not used, but a ``padded`` part stays so.

        Returns
        -------
        Halo
            It has no ``send_rows`` or ``recv_rows``; use those of its parts.

        Raises
        ------
        InputError
            On every rank, if a part is closed or on another communicator, or ranks' lists differ.

        Examples
        --------
        Two fields on cells and one on faces::

            with commsched.Halo.combine([cells, cells, x_faces], mode="auto") as halo:
                halo.scatter_forward(p, e, u)
                halo.scatter_forward(p, None, u)
        """
        is_list = np.iterable(halos) and not isinstance(halos, Mapping | set | frozenset)
        parts = list(halos) if is_list else []
        comms = [engine_of(part).setup.private for part in parts if isinstance(part, Halo)]
        refusal = f"combine takes a list of open halos, not {halos!r}"
        private = likeliest_comm(comms)
        if private is None:
            raise InputError(refusal)

        def make_pattern() -> Pattern:
            if not parts:
                raise InputError(refusal)
            patterns = [cls._pattern_of(at, part, private) for at, part in enumerate(parts)]
            numbers = [part._number for part in parts]
            private.require_same({"the list of halos, numbered as they were made,": numbers})
            return combined(private, patterns)

        require_running_mpi()
        with calling_mpi:
            private.require_one_thread()
            return cls.__new__(cls)._set_up_on(private, options, make_pattern)

    @staticmethod
    def _pattern_of(at: int, halo: Any, private: PrivateComm) -> Pattern:
        if not isinstance(halo, Halo):
            raise InputError(f"part {at} must be a Halo, not a {type(halo).__name__}")
        if engine_of(halo).executor.is_closed:
            raise InputError(f"part {at} is closed")
        if engine_of(halo).setup.private is not private:
            raise InputError(f"part {at} is on another communicator than the other parts")
        return halo._pattern

    def subset(
        self,
        rows: ArrayLike | Iterable[ArrayLike | None] | None = None,
        width: Width | Iterable[Width | None] | None = None,
        **options: Unpack[Keywords],
    ) -> Self:
        """Make a halo on the same fields that fills only some of these ghosts. Collective.

        It sends only its own rows, and stays usable after this one is closed.

        On a combined halo, ``rows`` and ``width`` are lists with an entry for each part, as a call
        has a field for each. An entry ``None`` keeps a whole part, and one number is the width of
        all. A width by axis goes within its entry, as in ``width=[[(1, 0), 0], 1]``.

        Parameters
        ----------
        rows : array_like of int or bool, optional
            The ghost rows of this rank's fields that are to be filled, or a mask with an entry for
            every row of a field. A grid's rows are numbered flat, and its mask may be flat too.
        width : int or sequence, optional
            On a grid, the layers nearest the block that are to be filled, as for ``from_blocks``.
        **options
            As for ``Halo``. By default they are those that this halo was made with, except for
            ``schedule``. If you pass ``mode``, ``node_aware`` is not inherited either.

        Returns
        -------
        Halo

        Raises
        ------
        InputError
            On every rank, if a row is not a ghost, or a width is more than this halo's.

        Examples
        --------
        For an upwind stencil, one layer on the low side of the first axis::

            upwind = halo.subset(width=[(1, 0), 0])

        One layer of the cells, and all ghosts of the faces::

            thin = commsched.Halo.combine([cells, x_faces]).subset(width=[1, None])
        """
        setup, refusal = self._engine.setup, self._engine.refusal_to_share()

        def make_pattern() -> Pattern:
            if refusal is not None:
                raise ExchangeError(refusal)
            return subset(setup.private, self._pattern, rows, width)

        keywords = vars(setup.options) | {"schedule": None} | options
        if "mode" in options and "node_aware" not in options:
            keywords["node_aware"] = None
        new = type(self).__new__(type(self))
        with calling_mpi:
            setup.private.require_one_thread()
            return new._set_up_on(setup.private, keywords, make_pattern)

    @cached_property
    def _row_lists(self) -> tuple[Mapping[int, Array], Mapping[int, Array]]:
        if self._pattern.is_combined:
            raise InputError("a combined halo has no send_rows or recv_rows; use its parts")
        (part,) = self._pattern.parts
        return part.send.as_mapping(), part.recv.as_mapping()

    @property
    def send_rows(self) -> Mapping[int, Array]:
        """The rows that a forward exchange sends, as ``{neighbour: rows}``. Not collective.

        They are read-only. A grid's cells are numbered flat, in C order.
        """
        return self._row_lists[0]

    @property
    def recv_rows(self) -> Mapping[int, Array]:
        """The rows that a forward exchange fills, in the form of ``send_rows``. Not collective."""
        return self._row_lists[1]

    @property
    def handle(self) -> int:
        """The ``commsched_halo *`` of ``commsched.h``, valid until ``close``. Not collective.

        A halo whose handle has been taken stays alive until it is closed. A ctypes function takes
        this, or the halo itself.
        """
        address = self._handle.export()
        return address if address < 2**31 else cast(int, _WideAddress(address))

    @property
    def _as_parameter_(self) -> ctypes.c_void_p:
        return ctypes.c_void_p(self._handle.export())

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it first meets a halo."""
        if "numba" not in sys.modules:
            raise AttributeError("_numba_type_")
        return BINDINGS["numba"]()

    def scatter_forward(self, *fields: Field, axis: Axis = 0, out: Field = None) -> None:
        """Copy owners' rows to their ghosts. Collective.

        Parameters
        ----------
        *fields : array
            They go to each neighbour in one message, in this order. A combined halo takes one for
            each of its parts, or ``None`` to skip it.
        axis : int or sequence of int
            The axis at which the rows, or the grid, begin: 1 for the shape ``(3, nx, ny)``. One
            number serves all fields; a sequence has one for each field, and so for its ``out``.
            Below zero, it counts from the last axis.
        out : array or sequence of arrays, optional
            One for each field, to be filled in its place. The fields are then only read. Where the
            ghosts were given as a list, ``out`` may have just their rows, in that order.

        Raises
        ------
        InputError
            On this rank, before anything is sent, if a field cannot be used.
        ExchangeError
            If a partner passed other dtypes or trailing shapes, or went the other way; the object
            stays usable. Also if a partner gave up, or the object is closed or busy.
        ExchangeTimeoutError
            If a partner did not answer within ``timeout``.
        """
        self._run(fields, NO_OP, axis, out)

    def scatter_reverse(
        self, *fields: Field, op: OpName | MPI.Op = "sum", axis: Axis = 0, out: Field = None
    ) -> None:
        """Combine ghosts into their owners. Collective.

        Contributions are taken in stage order, so a schedule gives the same bits in every mode.

        Parameters
        ----------
        *fields, axis
            As for ``scatter_forward``.
        op : {"sum", "prod", "min", "max", "replace", "or", "and", "xor"} or mpi4py.MPI.Op
            The last three are bitwise. A record's members are each combined on their own.
        out : array or sequence of arrays, optional
            The ghost rows of each field are combined into the owned rows of its ``out``. The
            fields may then have just the ghosts' rows.

        Raises
        ------
        InputError, ExchangeError, ExchangeTimeoutError
            As for ``scatter_forward``. Fields that share elements cannot be summed.
        """
        self._run(fields, op, axis, out)

    def gather_scatter(self, *fields: Field, op: OpName | MPI.Op = "sum", axis: Axis = 0) -> None:
        """Reverse and then forward, so that all copies of a row have the same bits. Collective.

        Parameters
        ----------
        *fields, op, axis
            As for ``scatter_reverse``.

        Raises
        ------
        InputError, ExchangeError, ExchangeTimeoutError
            As for ``scatter_reverse``.
        """
        self._engine.executor.gather_scatter(fields, op, axis)

    def allreduce(self, x: Any, op: OpName | MPI.Op = "sum") -> Any:
        """Combine a number or an array over all ranks of the halo's communicator. Collective.

        The order depends on the ranks' numbers alone, so every rank gets the same bits on every
        run. It may be called between a ``begin`` and its ``wait``.

        Parameters
        ----------
        x : number or array
            Of one dtype and shape on all ranks. It is left as it is.
        op : {"sum", "prod", "min", "max", "or", "and", "xor"} or mpi4py.MPI.Op
            Complex numbers have only a sum. A sum of booleans is their "or".

        Returns
        -------
        number or array
            A new one, like ``x``.

        Raises
        ------
        InputError
            If ``x`` or ``op`` cannot be used. The other ranks then get an ``ExchangeError``. On
            every rank, if a sum or product of Python's ints, or a part of it, outgrows 64 bits.
        ExchangeError, ExchangeTimeoutError
            As for ``scatter_forward``. If ranks' dtypes or shapes differ, all get the error.
        """
        return self._allreduce(x, op)

    def scatter_forward_begin(self, *fields: Field, axis: Axis = 0, out: Field = None) -> Request:
        """Start ``scatter_forward`` and return at once. Collective.

        Parameters
        ----------
        *fields, axis, out
            As for ``scatter_forward``. Until the request is done, do not write the rows being
            sent, or use those being received.

        Returns
        -------
        Request

        Raises
        ------
        InputError, ExchangeError
            As for ``scatter_forward``. A partner's fault is raised by the request.

        Examples
        --------
        ::

            request = halo.scatter_forward_begin(u)
            update_interior(u)
            request.wait()
        """
        return self._begin(fields, NO_OP, axis, out)

    def scatter_reverse_begin(
        self, *fields: Field, op: OpName | MPI.Op = "sum", axis: Axis = 0, out: Field = None
    ) -> Request:
        """Start ``scatter_reverse``, on the terms of ``scatter_forward_begin``. Collective.

        Parameters
        ----------
        *fields, op, axis, out
            As for ``scatter_reverse``.

        Returns
        -------
        Request
        """
        return self._begin(fields, op, axis, out)

    def tune(
        self, *fields: Field, repeats: Int = 7, axis: Axis = 0, out: Field = None
    ) -> dict[str, float]:
        """Time the modes and orders, and keep the fastest. Collective.

        Under ``auto``, the result overrules its rule or model for this size of row alone.

        Parameters
        ----------
        *fields, axis, out
            As for ``scatter_forward``. Arrays like them are timed, so they are left as they are.
        repeats : int
            Timings of each candidate. Those close to the fastest get twice as many more.

        Returns
        -------
        dict
            Each candidate's median seconds, the same on every rank.

        Raises
        ------
        InputError
            On every rank, if any rank's fields cannot be used.
        """
        setup = self._engine.setup

        def checked() -> PastCall:
            setup.reader.accepted(call := Call.forward(fields, axis, out))
            return PastCall.of(call)

        return self._tune(lambda: on_scratch(setup, setup.private.agree(checked)), repeats)
