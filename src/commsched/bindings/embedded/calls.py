"""Makes the calls that the set-up library passes on, and turns exceptions into statuses."""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from mpi4py import MPI

from ...errors import ExchangeError, ExchangeTimeoutError, InputError, ScheduleError
from ...runtime.core._host import advance_all, calling_mpi, require_running_mpi
from ...runtime.core.operations import axes_of
from ...runtime.halo import Halo
from ...runtime.neighbourhood import engine_of
from ...runtime.setup.communicator import PrivateComm, likeliest_comm, private_comm
from .arguments import CONSTRUCTORS, fields_of, numbers, rows_by_part, width_by_part
from .options import Readers, keywords_of
from .structs import Call, Server, Status

# An exception gets the status of the first of these that it is an instance of.
_STATUSES: dict[type[BaseException], Status] = {
    ExchangeTimeoutError: Status.TIMED_OUT,
    ExchangeError: Status.UNUSABLE,
    InputError: Status.BAD_INPUT,
    ScheduleError: Status.BAD_INPUT,
    MemoryError: Status.OUT_OF_MEMORY,
    BaseException: Status.FAILED,
}
_FROM_ZERO = " (this message counts rows, ids and starts from 0, and has the axes in C's order)"
# The halos that have been made here and not closed, by the addresses of their handles.
_open: dict[int, Halo] = {}


class _Request(NamedTuple):
    """The arguments of a ``cs_server``. ``halo`` points to a handle, or to the place for one."""

    call: int
    is_fortran: bool
    comm: int
    lists: Any
    options: bytes | None
    overrides: bytes | None
    halo: Any
    error: int
    error_size: int


def _agreed(
    private: PrivateComm, request: _Request, geometry: Readers, read: Callable[[], list[Any]]
) -> tuple[list[Any], dict[str, Any]]:
    """The arguments and the keywords of a call that makes a halo. Collective."""
    overrides = os.fsdecode(private.broadcast(request.overrides) or b"")

    def checked() -> tuple[list[Any], dict[str, Any]]:
        if not request.halo:
            raise InputError("the place for the new halo is NULL")
        return read(), keywords_of(os.fsdecode(request.options or b""), overrides, geometry)

    return private.agree(checked)


def _construct(request: _Request) -> Halo:
    make, read, geometry = CONSTRUCTORS[request.call]
    comm = _comm_of(request.comm)
    with calling_mpi:
        arguments, keywords = _agreed(
            private_comm(comm), request, geometry, lambda: read(request.lists, request.is_fortran)
        )
    with _noting_how_messages_count(request):
        return make(comm, *arguments, **keywords)


@contextmanager
def _noting_how_messages_count(request: _Request) -> Iterator[None]:
    """A Fortran solver counts from 1, but the numbers in ``Halo``'s messages are Python's."""
    try:
        yield
    except InputError as error:
        if request.is_fortran and _has_numbers(str(error)):
            raise InputError(f"{error}{_FROM_ZERO}") from error
        raise


def _comm_of(handle: int) -> MPI.Intracomm:
    """C has widened the handle with its sign, but mpi4py takes only the handle's own bits."""
    n_bits = 8 * MPI._sizeof(MPI.Comm)
    return MPI.Intracomm(MPI.Comm.fromhandle(handle % 2**n_bits))


def _has_numbers(message: str) -> bool:
    """The number in a prefix such as "on rank 3: " does not count."""
    _, _, after_prefix = message.partition(": ")
    return any(letter.isdigit() for letter in after_prefix or message)


def _combine(request: _Request) -> Halo:
    require_running_mpi()
    handles: list[int] = []
    refusal = None
    try:
        handles = numbers(request.lists[0], "halos").tolist()
    except InputError as error:
        # It is raised in the vote below, so that the other ranks hear of it.
        refusal = error
    known = [_open[handle] for handle in handles if handle in _open]

    def checked() -> list[Halo]:
        if refusal:
            raise refusal
        if not known:
            raise InputError("none of the halos to combine is open, and made by the set-up library")
        return [_halo_at(handle) for handle in handles]

    private = likeliest_comm([engine_of(halo).setup.private for halo in known])
    if private is None:
        # There is nobody to tell, so the error is this rank's alone.
        return Halo.combine(checked())
    with calling_mpi:
        halos, keywords = _agreed(private, request, {}, checked)
    return Halo.combine(halos, **keywords)


def _subset(request: _Request) -> Halo:
    halo = _halo_at(numbers(request.lists[0], "halo").item())
    engine = engine_of(halo)
    # A halo that has failed raises here, as its partners may be gone. `subset` shares any other
    # refusal with all ranks.
    engine.refusal_to_share()
    pattern, is_by_rows = engine.setup.reader.pattern, request.call == Call.SUBSET_BY_ROWS
    read = rows_by_part if is_by_rows else width_by_part
    with calling_mpi:
        entries, keywords = _agreed(
            engine.setup.private,
            request,
            {},
            lambda: read(request.lists, request.is_fortran, len(pattern.part_numbers)),
        )
    chosen = entries if pattern.is_combined else entries[0]
    with _noting_how_messages_count(request):
        if is_by_rows:
            return halo.subset(rows=chosen, **keywords)
        return halo.subset(width=chosen, **keywords)


def _hand_over(halo: Halo, request: _Request) -> None:
    handle = halo.handle.__index__()
    request.halo[0] = handle
    _open[handle] = halo


def _halo_at(handle: int) -> Halo:
    if handle not in _open:
        raise InputError("a halo is NULL or closed, or the set-up library did not make it")
    return _open[handle]


def _halo_of(request: _Request) -> Halo:
    return _halo_at(request.halo[0] if request.halo else 0)


def _tune(request: _Request) -> None:
    def read() -> tuple[list[Any], int | tuple[int, ...]]:
        if request.call == Call.TUNE:
            return fields_of(request.lists[0], are_arrays=request.is_fortran), 0
        fields = fields_of(request.lists[0], are_arrays=True)
        given = numbers(request.lists[1], "axis" if request.is_fortran else "axes")
        return fields, axes_of(given, len(fields), len(fields))

    halo = _halo_of(request)
    fields, axis = engine_of(halo).agree_if_idle(read)
    halo.tune(*fields, axis=axis)


def _report(request: _Request) -> None:
    halo = _halo_of(request)
    report = halo.report()
    if engine_of(halo).setup.private.rank == 0:
        os.write(1, f"{report}\n".encode())


def _close(request: _Request) -> None:
    _halo_of(request).close()
    del _open[request.halo[0]]
    request.halo[0] = 0


def _make_call(request: _Request) -> None:
    match request.call:
        case Call.ADVANCE:
            advance_all()
        case call if call in CONSTRUCTORS:
            _hand_over(_construct(request), request)
        case Call.COMBINE:
            _hand_over(_combine(request), request)
        case Call.SUBSET_BY_ROWS | Call.SUBSET_BY_WIDTH:
            _hand_over(_subset(request), request)
        case Call.TUNE | Call.TUNE_WITH_AXES:
            _tune(request)
        case Call.REPORT:
            _report(request)
        case Call.CLOSE:
            _close(request)
        case _:
            raise InputError("the solver was built with a later release of commsched than this one")


def _write_message(error: BaseException, request: _Request) -> None:
    """Copy as much of the message as fits. ``ADVANCE`` gives it no room at all."""
    message = (str(error) or repr(error)).encode(errors="replace")
    text = message[: request.error_size - 1] + b"\0"
    ctypes.memmove(request.error, text, min(len(text), request.error_size))


def _serve(*arguments: Any) -> int:
    request = _Request(*arguments)
    try:
        _make_call(request)
    except BaseException as error:
        _write_message(error, request)
        return next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    return Status.OK


# This name keeps the function alive for as long as C may call its address.
_server = Server(_serve)
SERVER = ctypes.cast(_server, ctypes.c_void_p).value
