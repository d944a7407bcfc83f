"""The examples, against serial runs in plain numpy."""

import sys

import numpy as np
import pytest
import scipy.linalg
from launching import EXAMPLES, ROOT, mpiexec, output_of, run

import commsched

MODES = ["staged", "nonblocking", "collective"]


def solutions(example, n_ranks, folder, *arguments):
    path = folder / f"{n_ranks}.npy"
    out = output_of(
        mpiexec(n_ranks, sys.executable, EXAMPLES / example, "--save", path, *arguments)
    )
    return np.load(path), [float(line.split()[-1]) for line in out.splitlines()]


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


@pytest.mark.parametrize(
    ("example", "arguments", "tolerance"),
    [
        ("euler.py", ["--cells", 16, "--exchange", "naive", *MODES], 0.06),
        ("poisson.py", ["--exchange", *MODES], 1e-11),
    ],
)
def test_solvers_give_the_one_rank_answer_in_every_mode(example, arguments, tolerance, tmp_path):
    alone, errors = solutions(example, 1, tmp_path, *arguments)
    assert 0 < max(errors) < tolerance
    for n_ranks in (2, 3, 8):
        together, _ = solutions(example, n_ranks, tmp_path, *arguments)
        np.testing.assert_allclose(together, alone, rtol=0, atol=1e-11)


def test_the_shock_tube_converges(tmp_path):
    coarse, fine = (
        solutions("euler.py", 1, tmp_path, "--cells", n, "--exchange", "staged")[1][0]
        for n in (8, 24)
    )
    assert fine < 0.75 * coarse


@pytest.mark.parametrize("n_ranks", [1, 3])
def test_the_readmes_solver_gives_the_serial_answer(n_ranks):
    assert (EXAMPLES / "heat.py").read_text() in (ROOT / "README.md").read_text()
    x, y = np.indices((128, 128))
    u = 1.0 * ((x - 50) ** 2 + (y - 60) ** 2 < 400)
    for _ in range(100):
        u = u + around(u) / 4
    out = output_of(mpiexec(n_ranks, sys.executable, EXAMPLES / "heat.py"))
    assert out == f"the hottest cell has {u.max():.6f}\n"


def test_the_c_example_runs_a_plain_table(tmp_path):
    graph = commsched.TaskGraph.from_sizes([{1: 5, 2: 70000}, {0: 3}, {1: 2}, {}])
    commsched.write_schedule(commsched.make_schedule(graph), tmp_path / "plan.txt")
    output_of(run(["mpicc", "-Wall", "-Werror", EXAMPLES / "run_table.c", "-o", tmp_path / "run"]))
    assert "70010 values arrived in 3 stages" in output_of(
        mpiexec(4, tmp_path / "run", tmp_path / "plan.txt")
    )


@pytest.mark.parametrize(
    ("example", "tolerance"), [("shallow_water.py", 1e-10), ("assembly.py", 0.02)]
)
def test_staggered_and_assembled_examples_give_the_one_rank_answer(example, tolerance, tmp_path):
    alone, errors = solutions(example, 1, tmp_path)
    assert max(errors) < tolerance < alone.max() < 2
    for n_ranks in (3, 6):
        np.testing.assert_allclose(
            solutions(example, n_ranks, tmp_path)[0], alone, rtol=0, atol=1e-11
        )


@pytest.mark.parametrize("example", ["cg_numba.py", "cg_jax.py"])
def test_conjugate_gradients_give_the_direct_solution(example, tmp_path):
    line = 2.05 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)
    x, y = np.indices((40, 40))
    right = scipy.linalg.solve_sylvester(line, line, np.exp(-((x - 12) ** 2 + (y - 25) ** 2) / 20))
    found, (n_steps,) = solutions(example, 2 + ("jax" in example), tmp_path)
    np.testing.assert_allclose(found, right, rtol=0, atol=1e-10)
    assert 50 < n_steps < 200
