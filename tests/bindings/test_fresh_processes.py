"""What goes wrong only the first time in a process, or at its end."""

import sys

import pytest
from jobs import PRELUDE, RING, finishes, job
from launching import output_of, run

from commsched import get_include

PARALLEL = """
import numba, pytest
glob = ring(1)
numba.njit(lambda u: glob.scatter_forward(u))(u := np.array([comm.rank, -1]))
assert u[1] == after

@numba.njit
def forward(halo, u): halo.scatter_forward(u)
@numba.njit(parallel=True)
def fill(halos, species, lengths):
    for k in numba.prange(len(species)): forward(halos[k], species[k, : lengths[k]])
def attempt(halos, lengths):
    species = np.array([[10.0 * k + comm.rank, -1] for k in range(2)])
    fill(numba.typed.List(halos), species, np.array(lengths))
    return species[:, 1].tolist()

with ring(1) as first, ring(1) as second:
    for _ in range(3): assert attempt([first, second], [2, 2]) == [after, 10 + after]
for _ in range(20):
    with pytest.raises(commsched.ExchangeError, match='parallel loop'), ring(1) as halo:
        attempt([halo, halo], [2, 2])
first, second = ring(1), ring(1)
attempt([first, second], [2, 2 - comm.rank])
check(first, 1)
with pytest.raises(commsched.ExchangeError, match='too short' if comm.rank else 'gave up'):
    check(second, 1)
second.close()
"""
JAX = """
import jax, jax.numpy as jnp, commsched.jax
halo = ring(1000)
def step(_, u): return commsched.jax.scatter_forward(halo, jnp.sin(u).astype('f2')).astype('f4')
loop = jax.jit(lambda u: jax.lax.fori_loop(0, 3000, step, u))
"""


@pytest.mark.parametrize("layer", ["workqueue", "omp"])
def test_a_global_halo_and_errors_in_parallel_loops(layer):
    finishes(PARALLEL, env={"NUMBA_NUM_THREADS": "2", "NUMBA_THREADING_LAYER": layer})


def test_a_cache_of_release_0_3_0_can_be_unpickled():
    script = "import pickle, commsched; commsched.Halo; import commsched.bindings.numba\n"
    script += "print(pickle.loads(b'ccommsched.runtime.numba.values\\nHaloType\\n.').__name__)"
    assert output_of(run([sys.executable, "-c", script])) == "HaloType\n"


def test_finalize_waits_for_a_queued_loop_which_the_next_job_finds_in_the_cache(tmp_path):
    script = RING + JAX + "u = loop(jnp.ones(2000)); MPI.Finalize(); print('last', u[-1] > 0)"
    env = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES": "-1",
    }
    listings = []
    for first_line in ("", "other = ring(); other.handle\n"):
        text = script.replace("halo = ring(1000)", f"{first_line}halo = ring(1000)")
        assert output_of(job(text, env=env)).count("last True") == 2
        listings.append(sorted(path.name for path in tmp_path.glob("*lambda*")))
    assert listings[0] == listings[1] != []


def test_jax_warns_of_an_untested_release_and_of_thread_serialized():
    script = "import mpi4py, jax; mpi4py.rc.thread_level = 'serialized'\n"
    script += f"jax.__version_info__ = 9, 0, 0\n{RING}{JAX}loop.lower(jnp.ones(2000))"
    errors = job(script, 1).stderr
    assert ("tested with JAX up to" in errors, "under MPI_THREAD_SERIALIZED" in errors) == (
        True,
        True,
    )


@pytest.mark.parametrize(
    "taken", ["0x60000000, 2**29", "2**16, 2**31 - 2**16"], ids=["some", "all"]
)
def test_a_handle_survives_as_an_int_argument_whichever_low_addresses_are_taken(write, taken):
    source = "#include <commsched.h>\nint f(commsched_halo *h) { return commsched_is_halo(h); }"
    library = (path := write(source, "f.c")).with_suffix(".so")
    output_of(run(["cc", "-shared", "-fPIC", f"-I{get_include()}", path, "-o", library]))
    script = f"""{PRELUDE}import ctypes, mmap
start, n_bytes = map(ctypes.c_size_t, ({taken}))
flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
ctypes.CDLL(None).mmap(start, n_bytes, 0, flags, -1, ctypes.c_long(0))
halo, f = commsched.Halo(comm, {{}}, {{}}), ctypes.CDLL('{library}').f
print(f(halo.handle), f(halo), f(ctypes.c_void_p(int(halo.handle))))"""
    assert output_of(job(script, 1)) == "1 1 1\n"


def test_a_solver_loads_nothing_that_only_reports_or_files_need():
    script = """
import sys, commsched.bindings.embedded.calls
n = comm.size
grid = commsched.Halo.from_blocks(comm, (4 * n, 4), (4 * comm.rank, 0), (4, 4), 2, mode="auto")
ids = commsched.Halo.from_shared_ids(comm, [comm.rank, comm.rank + 1], mode="auto")
both = commsched.Halo.combine([grid.subset(width=1), ids.subset(rows=[0] * comm.rank)])
both.gather_scatter(np.zeros((8, 8)), np.zeros(2))
both.allreduce(1.0)
print(*sys.modules)
"""
    # numpy 1 loads its own submodules at once.
    by_numpy = output_of(run([sys.executable, "-c", "import sys, numpy; print(*sys.modules)"]))
    loaded = set(output_of(job(PRELUDE + script)).split()) - set(by_numpy.split())
    assert "commsched.runtime.halo" in loaded
    measuring = {f"commsched.runtime.measure.{name}" for name in ("calibrate", "predict", "tune")}
    assert not loaded & {*measuring, "commsched.formats", "numpy.ma", "numpy.ctypeslib"}
