"""MPI's thread levels, and callers whose threads Python does not know."""

import pytest
from jobs import RING, finishes, job, preloaded
from launching import output_of, run

from commsched import get_include

# It aborts if two threads are inside MPI at once, as an MPI at that level may.
WATCH = """
#include <mpi.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
static atomic_int n_inside;
int MPI_Test(MPI_Request *request, int *flag, MPI_Status *status) {
    if (n_inside++) abort();
    sched_yield();
    int code = PMPI_Test(request, flag, status);
    return n_inside--, code;
}
"""
OPENMP = """
#include <commsched.h>
#include <omp.h>
int from_a_worker(commsched_halo *halo, double *u) {
    int status = -1;
#pragma omp parallel num_threads(2)
    if (omp_get_thread_num() == 1)
        status = commsched_forward(halo, 1, &(commsched_field){u, COMMSCHED_FLOAT64, 6, 1});
    return status;
}
"""


def at_level(level, script, **settings):
    start = f"import mpi4py; mpi4py.rc.thread_level = '{level}'\n{RING}"
    start += "from concurrent.futures import ThreadPoolExecutor as Pool\n"
    result = job(f"{start}{script}\ncomm.Barrier(); print('done')", **settings)
    assert output_of(result).count("done") == 2
    return result


def test_threads_take_turns_under_thread_serialized(tmp_path):
    script = """
def work(own, halo):
    for step in range(300):
        check(halo, step=step)
        assert halo.allreduce(1) == len(commsched.migrate(own, [0, 1], np.ones(2))) == 2
def set_up(own):
    try: ring(comm=own).close()
    except commsched.ExchangeError as error: return 'MPI_THREAD_SERIALIZED' in str(error) or error
comms = [comm.Dup() for _ in range(5)]
halos = [ring(comm=own, mode=mode) for own, mode in zip(comms, ('staged', 'auto'))]
for own in comms: commsched.sparse_exchange(own, {})
with Pool(3) as pool:
    working = list(map(pool.submit, [work] * 2, comms, halos))
    for _ in range(5): assert set_up(comms[2]) is None
    for each in working: each.result()
    outcomes = list(pool.map(set_up, comms[3:]))
assert comm.allgather(outcomes) == [outcomes] * 2 and set(outcomes) <= {True, None}"""
    at_level("serialized", script, env=preloaded(tmp_path, WATCH))


@pytest.mark.parametrize("level", ["single", "funneled"])
def test_below_that_level_only_the_main_thread_may_call(level):
    at_level(
        level,
        """
halo, u = ring(), np.zeros(6)
for call in (
    lambda: halo.scatter_forward(u), lambda: halo.allreduce(1), halo.report, halo.close, ring,
    lambda: halo.tune(u), lambda: halo.subset(rows=[]), lambda: commsched.migrate(comm, [], u[:0]),
    lambda: commsched.calibrate(comm), lambda: commsched.reordered(comm, {}),
    lambda: commsched.Exchange(comm, {}), lambda: commsched.collective_schedule(comm, {}),
):
    with Pool(1) as pool: error = pool.submit(call).exception()
    names = {MPI.THREAD_SINGLE: 'MPI_THREAD_SINGLE,', MPI.THREAD_FUNNELED: 'MPI_THREAD_FUNNELED,'}
    assert type(error) is commsched.ExchangeError and names[MPI.Query_thread()] in str(error), error
check(halo)""",
    )


def test_a_worker_whose_caller_holds_the_gil_gets_a_status(write, tmp_path):
    flags = "-fopenmp", "-shared", "-fPIC", f"-I{get_include()}"
    output_of(run(["cc", *flags, write(OPENMP, "solver.c"), "-o", tmp_path / "solver.so"]))
    finishes(
        """
import ctypes
for load, status in ((ctypes.CDLL, 0), (ctypes.PyDLL, 3)):
    halo = ring(timeout=0.3 if status else 10)
    with warnings.catch_warnings(record=True) as caught, halo:
        assert load('./solver.so').from_a_worker(halo, np.zeros(6).ctypes) == status
    assert ['held the GIL' in str(each.message) for each in caught] == [True] * bool(status)""",
        cwd=tmp_path,
    )
