"""The examples, against serial runs in plain numpy."""

import sys

import numpy as np
import pytest
from launching import EXAMPLES, mpiexec, output_of
from test_jobs import solutions


def around(a):
    return sum(np.roll(a, step, axis) for step in (1, -1) for axis in (0, 1)) - 4 * a


def test_the_numba_solver_compiled_and_from_its_cache(tmp_path):
    x, y = np.indices((96, 96))
    v = 0.25 * ((abs(x - 44) < 8) & (abs(y - 50) < 5))
    u = 1 - 2 * v
    for _ in range(300):
        rate = u * v**2
        u, v = (
            u + 0.16 * around(u) - rate + 0.035 * (1 - u),
            v + 0.08 * around(v) + rate - 0.095 * v,
        )
    command = sys.executable, EXAMPLES / "reaction_numba.py", "--steps", 300, "--save", "v.npy"
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    for n_ranks, news in ((1, "data saved"), (4, "data loaded")):
        assert news in output_of(mpiexec(n_ranks, *command, env=env, cwd=tmp_path))
        np.testing.assert_allclose(np.load(tmp_path / "v.npy"), v, rtol=0, atol=1e-11)


def test_the_jax_solver_follows_an_adjoint_written_by_hand(tmp_path):
    def evolved(u, drift):
        for _ in range(25):
            u = u + 0.05 * around(u) + 0.5 * (np.roll(u, drift, 0) - u)
        return u

    x, y = np.indices((48, 48))
    wanted, first = np.exp(-((np.hypot(x - 28, y - 24) - 10) ** 2) / 30), np.zeros((48, 48))
    for _ in range(40):
        first -= evolved(evolved(first, 1) - wanted, -1)
    found, (left,) = solutions("adjoint_jax.py", 3, tmp_path)
    np.testing.assert_allclose(found, first, rtol=0, atol=1e-11)
    assert left < 1e-3


@pytest.mark.parametrize("language", ["fortran", "c"])
def test_the_wave_solvers(language, tmp_path):
    y, x = np.indices((64, 96))
    u, speed = np.exp(-((x - 30) ** 2 + (y - 20) ** 2) / 16), 0
    for _ in range(70):
        speed = speed + 0.25 * around(u)
        u = u + speed
    found, _ = solutions("wave_driver.py", 3, tmp_path, "--language", language)
    np.testing.assert_allclose(found, u, rtol=0, atol=1e-12)


def test_particles_deposit_what_they_do_on_one_grid(tmp_path):
    rng, right = np.random.default_rng(0), np.zeros((48, 32))
    x, charge = rng.normal((8, 16), 2, (20_000, 2)), rng.choice([-1.0, 1.0], 20_000)
    v = rng.normal((1, 0), 0.1, (20_000, 2)) + np.outer(charge, (0, 0.7))
    for step in range(1, 31):
        hats = [
            np.maximum(1 - abs((at[:, None] - np.arange(n) + n / 2) % n - n / 2), 0)
            for at, n in zip((x + step * v).T, right.shape, strict=True)
        ]
        right += (charge * hats[0].T) @ hats[1] / 30
    found, counts = solutions("particles.py", 6, tmp_path)
    np.testing.assert_allclose(found, right, rtol=0, atol=1e-9)
    assert counts == [20_000]


def test_a_vector_changes_sign_across_the_tripolar_fold(tmp_path):
    """Unfolded, the grid is a channel with the turned copy on top."""
    j, i = np.indices((24, 64))
    u = np.exp(-((j - 21) ** 2 + (i - 14) ** 2) / 12)[..., None] * (1.0, 0.5)
    u = np.concatenate([u, -u[::-1, ::-1]])
    for _ in range(60):
        u = u + 0.2 * around(np.pad(u, [(1, 1), (0, 0), (0, 0)]))[1:-1]
    found, (least,) = solutions("tripolar.py", 6, tmp_path)
    np.testing.assert_allclose(found, u[:24], rtol=0, atol=1e-13)
    assert least < 0
