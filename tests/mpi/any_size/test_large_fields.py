"""The kernels' paths for fields beyond a cache, and for rows beyond 2**31."""

import numpy as np
import pytest
from mpi4py import MPI

from commsched import Halo

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("width", [1, 3, 9])
def test_scattered_rows_of_a_large_field(comm, width):
    n, rng = 300_000, np.random.default_rng(0)
    after, before = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    sent, filled = rng.permutation(n), n + rng.permutation(n)
    start = np.arange(2.0 * n * width).reshape(-1, width)
    field = start + comm.rank / 8
    with Halo(comm, {after: sent}, {before: filled}) as halo:
        halo.scatter_forward(field)
        assert np.array_equal(field[filled], start[sent] + before / 8)
        halo.scatter_reverse(field)
        assert np.array_equal(field[:n], 2 * (start[:n] + comm.rank / 8))


@pytest.mark.parametrize("width", [1, 2, 3])
def test_a_large_grid(comm, width):
    shape, cart = (66, 70, 74), MPI.COMM_SELF.Create_cart([1] * 3, [True] * 3)
    inner = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    with Halo.from_cartesian(cart, shape, width) as halo:
        halo.scatter_forward(field := np.pad(inner, width))
    cart.Free()
    assert np.array_equal(field, np.pad(inner, width, "wrap"))


def test_rows_beyond_2_to_the_31(comm, mode):
    """Only the pages of those rows are ever touched."""
    after, before = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    sent, filled = np.array([2**31 + 5, 3, 2**31 - 1]), np.array([7, 2**31 + 9, 2**31])
    field, values = np.zeros(2**31 + 10, "u1"), np.array([10, 20, 30])
    field[sent] = values + comm.rank
    with Halo(comm, {after: sent}, {before: filled}, mode=mode) as halo:
        halo.scatter_forward(field)
        assert np.array_equal(field[filled], values + before)
        halo.scatter_reverse(field)
        assert np.array_equal(field[sent], 2 * (values + comm.rank))
