"""``collective_schedule``: the order of partners, for a solver that sends its own messages."""

from __future__ import annotations

from collections.abc import Mapping

from mpi4py import MPI

from .._util.hints import Int, MethodName, Rank, Real
from ..prediction.model import CostModel
from ..schedule import Schedule
from .core._host import calling_mpi
from .setup.communicator import private_comm
from .setup.options import agreed_options, checked_sizes
from .setup.scheduling import agreed_schedule, gathered_graph


def collective_schedule(
    comm: MPI.Comm,
    sizes: Mapping[Rank, Real],
    method: MethodName = "refine",
    seed: Int = 0,
    *,
    effort: Real = 1.0,
    model: CostModel | None = None,
) -> Schedule:
    """Order the messages of a loop that you run yourself. Collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm
    sizes : mapping
        ``{neighbour: n_bytes}`` that this rank sends.
    method, seed, effort
        As for ``make_schedule``.
    model : CostModel, optional
        Where some pairs share a node and others do not, pairs are weighed by the time that
        this predicts. By default it is a fixed model of a typical cluster.

    Returns
    -------
    Schedule
        Its ``partners(comm.rank)`` include ranks that only send to this one, and never this
        rank itself.

    Raises
    ------
    InputError
        On every rank, if any rank's arguments are wrong.

    Examples
    --------
    ::

        sizes = {other: send[other].nbytes for other in send}
        plan = commsched.collective_schedule(comm, sizes)
        for other in plan.partners(comm.rank):
            comm.Sendrecv(send[other], other, recvbuf=recv[other], source=other)
    """

    def scheduled() -> Schedule:
        options = agreed_options(
            private, {"method": method, "seed": seed, "effort": effort, "model": model}
        )
        graph = gathered_graph(private, checked_sizes(sizes, private.size))
        return agreed_schedule(private, graph, options, unit=1)

    with calling_mpi:
        private = private_comm(comm)
        return private.agree(scheduled)
