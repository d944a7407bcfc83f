import math

import numpy as np
import pytest
import serial
from generated import check_on_ranks
from generated_fields import IN_C, STRIDES, differ, has_op, laid_out, values
from hypothesis import strategies as st
from mpi4py import MPI
from on_ranks import assert_all_raise, assert_ring_works, ring

from commsched import CommschedError, ExchangeError, ExchangeTimeoutError, InputError

pytestmark = pytest.mark.mpi


@pytest.fixture(params=["staged", "auto"])
def way(request):
    """Under `auto`, the ranks of a node use shared memory."""
    return request.param


def test_generated_values_give_the_serial_bits(comm, way):
    def faults_in(case):
        (name, op), shape, strides, seed = case
        arrays = values(np.random.default_rng(seed), name, [shape] * comm.size, op)
        own = laid_out(arrays[comm.rank], strides)[0]
        found = halo.allreduce(own, op)
        if differ(found, serial.allreduce(arrays, op)) or differ(own, arrays[comm.rank]):
            yield f"{found} should be {serial.allreduce(arrays, op)}"

    kinds = [
        (name, op)
        for name in (*IN_C, ">f8")
        for op in serial.UFUNCS
        if has_op(name, op) and (op == "sum" or name[0] != "c")
    ]
    shapes = st.sampled_from([(1,), (0,), (2, 3), (256,), (257,), (3000, 2), (35_001,)])
    cases = st.tuples(st.sampled_from(kinds), shapes, st.sampled_from(STRIDES), st.integers(0, 99))
    with ring(comm, mode=way) as halo:
        check_on_ranks(comm, cases, faults_in, 80)


def test_generated_python_ints_give_the_exact_result_or_an_error_on_every_rank(comm, way):
    def faults_in(case):
        numbers, op, length, has_numpy_rank = case
        own = numbers[comm.rank] if length is None else [1] * length + [numbers[comm.rank]]
        if has_numpy_rank and comm.rank and numbers[comm.rank] < 2**63:
            own = np.int64(own)
        exact = {"sum": sum, "prod": math.prod, "max": max}[op]
        try:
            found = int(np.ravel(halo.allreduce(own, op))[-1])
        except CommschedError:
            found = None
        # No order of combining can overflow if this does not.
        must_fit = exact(max(abs(number), 1) for number in numbers) < 2**63
        if found != exact(numbers) and (must_fit or found is not None):
            yield f"the {op} of {numbers} is not {found}"
        if len(set(comm.allgather(found))) > 1:
            yield "only some ranks got an error"

    edges = [0, 3, -3, 10**10, 2**31, 2**62, -(2**62), 2**63 - 1, -(2**63), 2**63, 2**64 - 1, 2**64]
    number = st.sampled_from(edges)
    numbers = number.map(lambda each: [each] * comm.size) | st.tuples(*[number] * comm.size)
    ops, lengths = st.sampled_from(["sum", "prod", "max"]), st.sampled_from([None, 0, 1, 300])
    with ring(comm, mode=way) as halo:
        check_on_ranks(comm, st.tuples(numbers, ops, lengths, st.booleans()), faults_in, 200)
        assert halo.allreduce(np.uint64(2**63)) == 2**63 * (comm.size % 2)


@pytest.mark.parametrize(
    "kind", [float, int, complex, np.float64, np.float32, np.float16, np.uint8]
)
def test_a_number_keeps_its_type(comm, kind):
    with ring(comm) as halo:
        total = halo.allreduce(kind(comm.rank + 1), op=MPI.SUM)
        assert halo.allreduce(comm.rank == 0, "and") is (comm.size == 1)
        assert halo.allreduce([comm.rank, 1], "max").tolist() == [comm.size - 1, 1]
    assert (type(total), total) == (kind, comm.size * (comm.size + 1) // 2)


def test_it_may_come_between_begin_and_wait_on_some_ranks(comm, mode, monkeypatch):
    monkeypatch.setattr("commsched.runtime.plan.tables.LONGEST_PIECE", 100_001)
    with ring(comm, 50_000, mode=mode, ready=True) as halo:
        for _ in range(3):
            request = halo.scatter_forward_begin(field := np.full(100_000, comm.rank))
            if comm.rank % 2:
                request.wait()
            assert np.array_equal(halo.allreduce(np.arange(40_000)), comm.size * np.arange(40_000))
            request.wait()
            assert field[-1] == (comm.rank + 1) % comm.size


def test_a_mistake_on_one_rank_is_an_error_on_all(comm, way):
    is_last, usual = comm.rank == comm.size - 1, np.zeros((2, 3))
    with ring(comm, mode=way) as halo:
        for odd, op in [(usual, "max"), (usual.T, "sum"), (np.zeros(9999), "sum"), (1, "sum")]:
            if comm.size > 1:
                action = lambda: halo.allreduce(*(odd, op) if is_last else (usual,))  # noqa: B023, E731
                assert_all_raise(
                    comm, action, f"ranks 0 and {comm.size - 1} pass unlike", ExchangeError
                )
        for odd, op in [
            (usual, "mean"),
            (usual, "xor"),
            (usual, "replace"),
            (1j, "min"),
            ("a", "sum"),
            (None, "sum"),
            ([[1], []], "sum"),
        ]:
            with pytest.raises(InputError if is_last else ExchangeError):
                halo.allreduce(*(odd, op) if is_last else (usual,))
        assert halo.allreduce(1) == comm.size
        assert_ring_works(comm, halo)
    with pytest.raises(ExchangeError, match="closed"):
        halo.allreduce(1.0)


def test_a_wait_in_shared_memory_moves_the_programs_own_messages_on(comm):
    """Rank 1 joins only when it has a large message, which needs rank 0 to be in MPI."""
    message, has_partner = np.zeros(2**19), comm.size > 1
    with ring(comm, mode="auto", timeout=30) as halo:
        request = MPI.REQUEST_NULL
        if comm.rank == 0 and has_partner:
            request = comm.Irecv(message, 1)
        if comm.rank == 1:
            comm.Ssend(message, 0)
        assert halo.allreduce(1) == comm.size
        request.Wait()


def test_a_time_out_reaches_ranks_that_are_no_neighbours(comm, way):
    with ring(comm, 0, mode=way, timeout=0.05 if comm.rank == 0 else None) as halo:
        if comm.rank == 0 and comm.size > 1:
            with pytest.raises(ExchangeTimeoutError, match="in an allreduce"):
                halo.allreduce(np.ones(9999))
        comm.Barrier()
        if comm.rank:
            with pytest.raises(ExchangeError, match="gave up"):
                halo.allreduce(np.ones(9999))


def test_a_value_that_cannot_be_read_on_one_rank_is_an_error_on_all(comm, way):
    class Unreadable:
        def __array__(self, *arguments, **keywords):
            raise RuntimeError("it is on a device")

    too_large = np.broadcast_to(0.0, 2**56)
    with ring(comm, mode=way, timeout=20) as halo:
        for odd, kind in [(Unreadable(), RuntimeError), (too_large, MemoryError)]:
            with pytest.raises(ExchangeError if comm.rank else kind):
                halo.allreduce(1.0 if comm.rank else odd)
        assert halo.allreduce(1) == comm.size
