"""The methods that ``Grid`` and ``Subdomain`` have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self, TypeVar

from mpi4py import MPI

from .._util.arrays import Array
from ..errors import InputError
from ..runtime.core._host import calling_mpi
from ..runtime.halo import Halo
from ..runtime.neighbourhood import engine_of
from ..runtime.setup.collectives import Group
from ..runtime.setup.communicator import private_comm
from .shares import Shares, padded, plain_array

T = TypeVar("T")


def agreed(comm: MPI.Comm, action: Callable[[Group], T]) -> T:
    """Run ``action``, so that a mistake on any rank is the same error on all. Collective."""
    with calling_mpi:
        private = private_comm(comm)
        return private.agree(lambda: action(private))


class Problem:
    """One rank's part of a problem. A field has its share, with ghosts before and after."""

    def _start(self, halo: Halo, shares: Shares, n_ghosts: list[tuple[int, int]]) -> None:
        self._halo, self._shares, self._n_ghosts = halo, shares, n_ghosts
        self._shape, self._interior = padded(shares.shape, n_ghosts)

    @property
    def halo(self) -> Halo:
        """The halo that fills the ghosts of this rank's fields. Not collective."""
        return self._halo

    def distribute(self, whole: Any) -> Array:
        """Give each rank its field of an array that rank 0 holds. Collective.

        Parameters
        ----------
        whole : array_like or None
            On rank 0; it is not looked at elsewhere. Its first axes are the whole grid, or the
            rows or vertices. It may have more axes, and any fixed-size dtype.

        Returns
        -------
        numpy.ndarray
            A new field of that dtype. Its ghosts are filled, and are zero beyond a wall.

        Raises
        ------
        InputError
            On every rank, if ``whole`` has another shape or is no plain array.
        ExchangeError
            If the halo is closed, or has an exchange in flight.
        """
        field = self._on_all_ranks(lambda: self._shares.distribute(whole, self._n_ghosts))
        self._halo.scatter_forward(field)
        return field

    def collect(self, field: Any) -> Any:
        """Put the ranks' owned values together on rank 0. Collective.

        Parameters
        ----------
        field : array_like
            This rank's field, whose ghosts are not read; or its owned values alone. Its dtype and
            trailing axes are the same on all ranks.

        Returns
        -------
        numpy.ndarray or None
            On rank 0, a new whole array. None elsewhere.

        Raises
        ------
        InputError
            On every rank, if any rank's field has another shape, or ranks' dtypes differ.
        ExchangeError
            If the halo is closed, or has an exchange in flight.
        """
        return self._on_all_ranks(lambda: self._shares.collect(self._owned_values(field)))

    def close(self) -> None:
        """Close the halo. Collective, and may be repeated."""
        self._halo.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._halo.__exit__(kind, *details)

    def _owned_values(self, given: Any) -> Array:
        field = plain_array(given, "the field")
        leading = field.shape[: len(self._shape)]
        if leading == self._shape:
            return field[self._interior]
        if leading == self._shares.shape:
            return field
        raise InputError(
            f"the field has the shape {field.shape}, which must begin with {self._shape}, or "
            f"without its ghosts with {self._shares.shape}"
        )

    def _on_all_ranks(self, action: Callable[[], T]) -> T:
        return engine_of(self._halo).agree_if_idle(action)
