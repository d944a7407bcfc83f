# cython: boundscheck=False, wraparound=False, auto_pickle=False
"""The bodies of `sparse_exchange` and `migrate`.

They are compiled, since in Python their checks would take longer than a small exchange.
A rank with a mistake still takes part, with no messages, so that all ranks hear of it.
"""

import numpy as np

from ..._util.arrays import as_indices, real_number, true_or_false
from ...errors import InputError
from ..core.arrays import as_arrays
from ..execute.checks import check_array
from ..setup.options import by_neighbour
from .communicator import sparse_comm
from .labels import label_of, layout_of, meaning_of

cimport cython
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from ..core._host cimport enter_mpi, leave_mpi
from ..core.declarations cimport NumpyArray, data_of

include "partition.pxi"

cdef enum:
    C_CONTIGUOUS = 1

cdef object ndarray = np.ndarray, contiguous = np.ascontiguousarray
cdef tuple RANK_TYPES = (np.dtype(np.int64), np.dtype(np.int32))


def sparse_exchange(comm, send, timeout):
    private = private_of(comm)
    cdef double seconds = 0
    cdef long size = private.size
    cdef list messages = []
    mistake = own = None
    digest, layout = 0, ""
    try:
        seconds = 0 if timeout is None else real_number(timeout, "the timeout")
        if type(send) is not dict or not all([type(r) is int and 0 <= r < size for r in send]):
            send = by_neighbour(send, size, "send")
        for rank, array in (<dict>send).items():
            if type(array) is not ndarray or array.dtype.hasobject:
                array = checked(array, f"send[{rank}]")
            if not array.nbytes:
                continue
            label, its_digest, its_layout = label_of(array.dtype, array.shape[1:], array.ndim)
            if digest and digest != its_digest:
                raise InputError(f"send has both {layout} and {its_layout}; they must be alike")
            digest, layout = its_digest, its_layout
            if rank == private.rank:
                own = np.array(array, order="C")
            else:
                messages.append((rank, label, array if is_contiguous(array) else contiguous(array)))
    except Exception as error:
        mistake = error
    received = {}
    for sender, label, data in deliver(private, comm, messages, digest, layout, mistake, seconds):
        dtype, shape, row_bytes = meaning_of(label)
        whole = () if shape is None else (len(data) // row_bytes,) + shape
        received[sender] = ndarray(whole, dtype, data)
    if own is None:
        return received
    received[private.rank] = own
    return dict(sorted(received.items()))


def migrate(comm, ranks, tuple fields, timeout, drop):
    private = private_of(comm)
    cdef double seconds = 0
    mistake = partition = None
    messages, digest, layout = [], 0, ""
    try:
        seconds = 0 if timeout is None else real_number(timeout, "the timeout")
        if not (type(ranks) is ndarray and ranks.ndim == 1 and ranks.dtype in RANK_TYPES):
            ranks = as_indices(ranks, "ranks")
        if type(drop) is not bool:
            drop = true_or_false(drop, "drop")
        if not fields:
            raise InputError("no field is given to move")
        fields = tuple([rows_of(field, number, len(ranks)) for number, field in enumerate(fields)])
        digest, layout = layout_of(*[(field.dtype, field.shape[1:]) for field in fields])
        partition = Partition(contiguous(ranks), fields, private.rank, private.tally, drop)
        messages = partition.messages
    except Exception as error:
        mistake = error
    arrivals = deliver(private, comm, messages, digest, layout, mistake, seconds)
    results = partition.joined(arrivals)
    return results[0] if len(results) == 1 else tuple(results)


cdef private_of(comm):
    enter_mpi()
    try:
        return sparse_comm(comm)
    finally:
        leave_mpi()


cdef list deliver(private, comm, list messages, digest, layout, mistake, double seconds):
    """Swap the messages and return those that came, or raise any rank's mistake on every rank."""
    consensus = private.consensus or private.connect(comm, seconds)
    messages = messages if mistake is None else []
    arrivals, faulty_ranks = consensus.deliver(messages, digest, mistake is not None, seconds)
    if faulty_ranks:
        private.refuse(faulty_ranks, mistake, layout)
    return arrivals


cdef inline bint is_contiguous(array) noexcept:
    return (<NumpyArray*><void*>array).flags & C_CONTIGUOUS


cdef checked(given, str name):
    (array,) = as_arrays((given,))
    check_array(array, name, written=False)
    if isinstance(array, np.ma.MaskedArray):
        raise InputError(f"{name} is a masked array; move its data and its mask as two arrays")
    return np.asarray(array)


cdef rows_of(field, number, n_rows):
    """Check a field of `migrate`, and copy it unless each of its rows is contiguous."""
    if type(field) is not ndarray or field.dtype.hasobject:
        field = checked(field, f"field {number}")
    if field.shape[:1] != (n_rows,):
        raise InputError(
            f"field {number} has the shape {field.shape}, but ranks has {n_rows} entries"
        )
    return field if is_contiguous(field) or is_contiguous(field[:1]) else contiguous(field)
