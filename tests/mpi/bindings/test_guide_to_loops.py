"""The manual's samples for Numba and JAX, on a ring with one ghost a rank."""

import jax
import jax.numpy as jnp
import numba
import numpy as np
import pytest
from manual import samples

import commsched.jax

pytestmark = pytest.mark.mpi
_, IN_NUMBA, IN_JAX = samples("compiled.md", "python")


@pytest.fixture
def halo(comm):
    with commsched.Halo.from_ghosts(comm, 4, [4 * (comm.rank + 1) % (4 * comm.size)]) as ring:
        yield ring


@numba.njit
def count_on_from_the_ghost(u):
    u[0] = u[4] + 1


def test_numba(comm, halo, tmp_path):
    # Numba caches only a function that has a file.
    (path := tmp_path / "sample.py").write_text(IN_NUMBA)
    names = {"numba": numba, "update": count_on_from_the_ghost, "__name__": __name__}
    exec(compile(IN_NUMBA, str(path), "exec"), names)
    names["run"](halo, u := np.full(5, float(comm.rank)), 7)
    assert u[0] == 7 + (comm.rank + 7) % comm.size


def test_jax(comm, halo):
    names = {"jax": jax, "halo": halo, "u": jnp.full(5, float(comm.rank))}
    names["update"] = lambda u: u.at[0].set(u[4] + 1)
    exec(IN_JAX, names)
    assert names["u"][0] == 100 + (comm.rank + 100) % comm.size


def test_the_sharp_edges(comm, halo):
    sources, share = samples("jax.md", "python")
    names = {"commsched": commsched, "halo": halo, "comm": comm}
    exec(share, names)

    def loss(strength):
        own = {"u": jnp.zeros(5), "strength": strength}
        exec(sources.splitlines()[1], names, own)
        return names["share"](commsched.jax.scatter_forward(halo, own["u"]))

    assert jax.grad(loss)(3.0) == pytest.approx(6 * (comm.rank == 0))
