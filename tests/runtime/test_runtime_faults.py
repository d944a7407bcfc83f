"""Jobs in which the machine, or the program, does something unusual."""

import re

import pytest
from jobs import PRELUDE, RING, finishes, job, preloaded
from launching import output_of, run


def test_a_failed_objects_messages_reach_nobody():
    finishes(
        """
leave_pages(28); warnings.simplefilter('ignore')
dead = ring(100, timeout=0.05)
for _ in range(2): check(dead, 100, 20)
if comm.rank == 0:
    try: check(dead, 100, 20, step=-5)
    except commsched.ExchangeTimeoutError: pass
comm.Barrier(); dead.close()
for _ in range(150):
    with ring(100) as halo:
        for step in range(3): check(halo, 100, 20, step)
with ring(100) as halo:
    for step in range(34_000): check(halo, 100, 20, step)"""
    )


def test_only_the_process_that_made_an_object_closes_it():
    finishes(
        """
with ring(50_000) as halo:
    for step in range(6):
        request = halo.scatter_forward_begin(u := np.full(100_000, comm.rank + 1.0))
        comm.Barrier()
        if not (child := os.fork()):
            halo.__exit__(SystemExit); halo.close()
            try: request.wait(), check(halo, 50_000)
            except commsched.ExchangeError as error: os._exit('forked' not in str(error))
            os._exit(1)
        assert os.waitpid(child, 0)[1] == 0
        comm.Barrier(); request.wait()
        assert (u[50_000:] == after + 1).all()"""
    )


@pytest.mark.parametrize("n_ranks", [2, 3])
def test_overlap_is_safe_whatever_tune_chose(n_ranks):
    finishes(
        """
from commsched.runtime.measure import tune
n, everyone = 30_000, np.arange(30_000 * comm.size)
for winner in range(4):
    tune._medians = lambda *_: np.arange(4) != winner
    with commsched.Halo.from_ghosts(comm, n, everyone, mode='auto', ready=True) as halo:
        halo.tune(u := np.r_[n * comm.rank + np.arange(n), 0 * everyone], repeats=1)
        for first in [*range(comm.size)] * 2:
            u[n:] = -1
            if comm.rank == first:
                request = halo.scatter_forward_begin(u); comm.allreduce(1); request.wait()
            else:
                halo.scatter_forward(u) if first else halo.scatter_forward_begin(u).wait()
                comm.allreduce(1)
            assert (u[n:] == everyone).all()""",
        n_ranks,
    )


def test_threads_with_objects_of_their_own_do_not_disturb_each_other():
    finishes(
        """
from concurrent.futures import ThreadPoolExecutor
def work(halo):
    for step in range(1500):
        request = halo.scatter_forward_begin(u := np.full(6, step + comm.rank))
        request.test(); request.wait()
        assert u[-1] == step + after
for mode in ('staged', 'auto'):
    with ThreadPoolExecutor() as pool:
        list(pool.map(work, [ring(comm=comm.Dup(), mode=mode) for _ in range(2)]))"""
    )


LIMITED = """
import re, resource
size = lambda: 1024 * int(re.findall(r'VmSize:\\s*(\\d+)', open('/proc/self/status').read())[0])
def limit(kind, n_bytes): resource.setrlimit(kind, (n_bytes, resource.RLIM_INFINITY))
ring(mode='staged').close()
"""


def test_address_space_and_file_size_follow_the_need():
    finishes(
        LIMITED
        + """
limit(resource.RLIMIT_AS, size() + 2**26); limit(resource.RLIMIT_FSIZE, 2**24)
with warnings.catch_warnings(action='error'), ring(100_000) as halo:
    check(halo, 100_000); np.ones(2**22)
    assert halo.node_aware"""
    )


@pytest.mark.parametrize(
    ("limit", "cause"),
    [("RLIMIT_FSIZE, 2**20", "ulimit -f"), ("RLIMIT_AS, size() + 44 * 2**20", "ulimit -v")],
)
def test_a_warning_names_the_limit_that_was_met(limit, cause):
    """Two halves of 24 MiB do not fit, but a message that goes in place and its spare do."""
    result = finishes(
        LIMITED
        + f"""
n = 3 * 2**20
halo = commsched.Halo(comm, {{after: np.arange(n)}}, {{after: n + np.arange(n)}}, mode='auto')
u = np.full(2 * n, comm.rank + 1.0)
limit(resource.{limit})
for _ in range(3): halo.scatter_forward(u)
assert u[n:].min() == u[n:].max() == after + 1"""
    )
    assert (result.stderr.count(cause), "/dev/shm" in result.stderr) == (1, False)


def test_a_reader_with_no_address_space_for_a_buffer_still_gets_its_rows():
    finishes(
        LIMITED
        + """
n = 2**21; rows = {after: np.arange(n)}
halo = commsched.Halo(comm, *[rows, {}][:: 1 if comm.rank else -1], mode='auto')
u = np.zeros(n)
if comm.rank == 0: limit(resource.RLIMIT_AS, size() + 24 * 2**20)
for step in range(1, 4):
    u[:] = step * comm.rank
    halo.scatter_forward(u)
    assert u.min() == u.max() == step"""
    )


def test_all_is_given_back_with_the_last_object():
    finishes(
        """
def held():
    maps = open('/proc/self/maps').read()
    return len(os.listdir('/proc/self/fd')), maps.count('/shm/commsched-')
ring().close(); before = held()
for count in range(520):
    halo = ring(comm=comm.Dup())
    check(halo)
    halo.close() if count % 2 else None
ring().close()
assert held() == before == (before[0], 0), held()"""
    )


@pytest.mark.parametrize("free_pages", [0, 28], ids=["at set-up", "in an exchange"])
def test_where_warnings_are_errors_no_room_is_the_same_error_on_every_rank(free_pages):
    finishes(
        f"""
warnings.simplefilter('error'); outcome = None
if comm.rank == 0: leave_pages({free_pages})
try:
    with ring(100) as halo:
        for width in (1, 500, 500, 500): check(halo, 100, width)
except RuntimeWarning as error: outcome = str(error)
assert set(comm.allgather(outcome)) == {{outcome}} and 'no room' in outcome
with ring(mode='staged') as halo: check(halo)""",
        4,
    )


def test_where_pages_cannot_be_given_back_reused_flags_are_still_zero():
    finishes(
        """
from commsched.runtime.setup import node_memory
node_memory.discard = lambda *_: False
with ring():
    for step in range(0, 100, 10):
        with ring() as halo:
            for late in range(5):
                if comm.rank: __import__('time').sleep(0.002)
                check(halo, step=step + late)"""
    )


@pytest.mark.parametrize(
    "lack", ["node_memory.FOLDER = node_memory.Path('/no/such')", "del os.posix_fallocate"]
)
def test_a_system_with_no_affinities_and_no_shared_memory_works_by_messages(lack):
    result = finishes(
        f"""
from commsched.cli import launcher
from commsched.runtime.setup import node_memory
del os.sched_getaffinity; {lack}
launcher.yield_if_crowded()
with ring() as halo:
    check(halo); assert not halo.node_aware"""
    )
    assert result.stderr.count("falls back to MPI messages") == 1


def test_shared_memory_is_allocated_in_small_pieces():
    finishes(
        """
sizes, allocate = [], os.posix_fallocate
os.posix_fallocate = lambda file, at, n: (sizes.append(n), allocate(file, at, n))
with ring(10**6) as halo: check(halo, 10**6)
assert max(sizes) <= 2**20 and sum(sizes) >= 16 * 10**6"""
    )


PROFILER = """
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
static int n_sends, n_cancels;
int MPI_Isend(const void *data, int n, MPI_Datatype type, int to, int tag, MPI_Comm comm,
              MPI_Request *request) {
    n_sends += n == 8 * 333;
    return PMPI_Isend(data, n, type, to, tag, comm, request);
}
int MPI_Recv_init(void *data, int n, MPI_Datatype type, int from, int tag, MPI_Comm comm,
                  MPI_Request *request) { abort(); }
int MPI_Cancel(MPI_Request *request) { return n_cancels++, PMPI_Cancel(request); }
int MPI_Finalize(void) {
    printf("%d sends, %d cancels\\n", n_sends, n_cancels);
    return PMPI_Finalize();
}
"""


def test_a_profiler_sees_the_calls_and_no_receive_that_is_cancelled_is_persistent(tmp_path):
    result = finishes(
        """
with ring(333, mode='staged') as halo:
    for _ in range(50): check(halo, 333)
    check(halo, 333, 2)
    try: check(halo, 333, 2 + comm.rank)
    except commsched.ExchangeError: check(halo, 333)""",
        env=preloaded(tmp_path, PROFILER),
    )
    assert re.findall(r"(\d+) sends, [1-9]", result.stdout) == ["51", "51"]


def test_another_mpi_that_is_loaded_later_is_not_called(tmp_path):
    source = """#include <stdlib.h>
#include <string.h>
int MPI_Initialized(int *flag) { return *flag = 0; }
int MPI_Get_library_version(char *text, int *n) { return *n = 5, !strcpy(text, "Other"); }
int MPI_Isend(void) { abort(); }"""
    (path := tmp_path / "other.c").write_text(source)
    output_of(run(["cc", "-shared", "-fPIC", path, "-o", tmp_path / "other.so"]))
    script = "import ctypes\nctypes.CDLL('./other.so', ctypes.RTLD_GLOBAL)\n"
    result = job(f"{PRELUDE}{script}{RING}check(ring(mode='staged'))", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
