"""``Grid``: from the size of a grid to each rank's block of it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Unpack

from mpi4py import MPI

from .._util.arrays import one_of
from .._util.hints import Shape, Switch, Width
from ..runtime.halo import Halo
from ..runtime.patterns.grids import Geometry, checked_geometry
from ..runtime.setup.collectives import Group
from ..runtime.setup.options import Keywords
from .blocks import block_of, ranks_on_axes
from .problem import Problem, agreed
from .shares import Shares

_ARGUMENTS = ["width", "periodic", "dims", "corners", "walls", *Keywords.__annotations__]


class Grid(Problem):
    """This rank's block of a grid, which is cut for you. Making one is collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm
    global_shape : sequence of int
        The cells of the whole grid. Where they do not divide evenly, the first blocks along an
        axis have one cell more. A rank may have none.
    width : int or sequence
        The ghosts on each side: one number, or for each axis a number or ``(low, high)``.
    periodic : bool or sequence of bool
    dims : sequence of int, optional
        The number of blocks along each axis, with ranks in C order. By default, and where an entry
        is 0, it is chosen to give cells to as many ranks as possible, and then to send the fewest
        ghosts.
    corners, walls
        As for ``Halo.from_blocks``.
    **options
        As for ``Halo``; ``mode="auto"`` is recommended.

    Raises
    ------
    InputError
        On every rank, if any rank's arguments are wrong or two ranks disagree.

    Examples
    --------
    ::

        with commsched.Grid(comm, (300, 200), mode="auto") as grid:
            u = grid.distribute(start if comm.rank == 0 else None)
            for _ in range(100):
                u[grid.interior] = (u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]) / 4
                grid.halo.scatter_forward(u)
            end = grid.collect(u)
    """

    def __init__(
        self,
        comm: MPI.Comm,
        global_shape: Shape,
        width: Width = 1,
        periodic: Switch | Iterable[Switch] = False,
        dims: Shape | None = None,
        *,
        corners: Switch = True,
        walls: Switch = False,
        **options: Unpack[Keywords],
    ) -> None:
        def cut(group: Group) -> tuple[Geometry, tuple[slice, ...], Shares]:
            for name in options:
                one_of(name, _ARGUMENTS, "argument")
            geometry = checked_geometry(global_shape, width, periodic, corners, walls)
            whole, n_blocks = geometry.global_shape, ranks_on_axes(geometry, dims, group.size)
            group.require_same(vars(geometry) | {"dims": n_blocks})
            ranks = range(group.size) if group.rank == 0 else ()
            shares = Shares(group, whole, [block_of(rank, whole, n_blocks) for rank in ranks])
            return geometry, block_of(group.rank, whole, n_blocks), shares

        geometry, self._owned, shares = agreed(comm, cut)
        self._geometry = geometry
        start = [along.start for along in self._owned]
        how = geometry.width, geometry.periodic, geometry.corners, geometry.walls
        halo = Halo.from_blocks(comm, geometry.global_shape, start, shares.shape, *how, **options)
        self._start(halo, shares, geometry.width)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of this rank's block with its ghosts, and so of a field. Not collective."""
        return self._shape

    @property
    def interior(self) -> tuple[slice, ...]:
        """Where the owned cells lie in a field, as in ``u[grid.interior]``. Not collective."""
        return self._interior

    @property
    def owned(self) -> tuple[slice, ...]:
        """Where the block lies in the whole grid, as in ``whole[grid.owned]``. Not collective."""
        return self._owned

    @property
    def walls(self) -> tuple[tuple[bool, bool], ...]:
        """Whether the block touches an edge that is not periodic. Not collective.

        Each axis has ``(low, high)``. A block with no cells touches nothing.
        """
        has_cells, geometry = all(self._shares.shape), self._geometry
        axes = zip(self._owned, geometry.global_shape, geometry.periodic, strict=True)
        return tuple(
            (own.start == 0, own.stop == length) if has_cells and not wraps else (False, False)
            for own, length, wraps in axes
        )
