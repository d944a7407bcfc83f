"""Whole jobs under mpiexec: the benchmark, the examples, and the ways in which a job ends."""

import json
import sys

import numpy as np
import pytest
from launching import COMMSCHED, EXAMPLES, ROOT, mpiexec, output_of, run

import commsched

MODES = ["staged", "nonblocking", "collective"]
PRELUDE = "import numpy as np, commsched\nfrom mpi4py import MPI\ncomm = MPI.COMM_WORLD\n"
HALO = (
    PRELUDE
    + "u = np.zeros(2)\nhalo = commsched.Halo.from_ghosts(comm, 1, [1 - comm.rank], mode='{}')\n"
)


def test_bench_on_the_papers_graph(tmp_path, cli):
    path = tmp_path / "bench.json"
    arguments = ["bench", "paper", "--repeats", 2, "--bytes-per-unit", 64, "--json", path]
    out = output_of(mpiexec(16, *COMMSCHED, *arguments, "--per-stage"))
    document = json.loads(path.read_text())
    rows = {row["name"]: row for row in document["results"]}
    assert list(rows) == [
        "rank-order",
        "colour",
        "reduce",
        "reduce10",
        "refine",
        "makespan",
        *MODES[1:],
        "isend-irecv",
        "node-staged",
        "node-nonblocking",
        "auto",
    ]
    assert [rows[name]["cost"] for name in ("rank-order", "colour", "reduce", "refine")] == [
        53,
        36,
        26,
        25,
    ]
    assert (rows["refine"]["scratch_bytes"], rows["nonblocking"]["scratch_bytes"]) == (
        20 * 64,
        46 * 64,
    )
    assert all(row["predicted_s"] > 0 and row["measured_s"] > 0 for row in rows.values())
    assert len(rows["refine"]["stage_measured_s"]) == 5
    assert out.count("speed-up") == 1
    assert "auto chose node-nonblocking: all ranks share" in out
    assert ("operating system" in out) == document["oversubscribed"]
    assert "predicted:" in cli("schedule", "paper", "--model", path)[1]
    assert cli("plot", path, "-o", "bench.png")[0] == 0


@pytest.mark.parametrize(("n_ranks", "words"), [(1, "1 rank"), (3, "3 ranks")])
def test_bench_makes_its_own_mesh(n_ranks, words):
    assert f"mesh: {words} on 1 node," in output_of(
        mpiexec(n_ranks, *COMMSCHED, "bench", "--repeats", 1)
    )


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("paper", "mpiexec -n 16 commsched bench paper"),
        ("absent", "cannot be read"),
        ("--oops", "--oops"),
    ],
)
def test_bench_gives_one_message_for_bad_input(argument, message):
    result = mpiexec(3, *COMMSCHED, "bench", argument)
    assert (result.returncode, result.stderr.count(message)) == (2, 1)
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("race._plain_loop = lambda *_: 1 / 0", "ZeroDivisionError"),
        ("payload._noise = lambda a, b, n: np.zeros(n, np.uint8)", "delivered a wrong byte"),
    ],
)
def test_a_fault_on_one_rank_ends_bench_with_one_message(sabotage, message):
    script = (
        f"{PRELUDE}from commsched.bench import payload, race\nfrom commsched.cli import main\n"
        f"if comm.rank == 1: {sabotage}\nraise SystemExit(main(['bench']))"
    )
    result = mpiexec(2, sys.executable, "-c", script)
    assert (result.returncode != 0, result.stderr.count(message)) == (True, 1)


def test_bench_notices_a_launcher_whose_ranks_do_not_meet():
    result = run([*COMMSCHED, "bench"], env={"SLURM_STEP_NUM_TASKS": "4"})
    assert (result.returncode, "4 separate one-rank jobs" in result.stderr) == (2, True)


def test_bench_notices_open_mpis_launcher_before_mpich_aborts():
    # Open MPI itself takes this for its own launcher, and runs on one rank.
    vendor = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI\n"
    is_mpich = "MPICH" in output_of(run([sys.executable, "-c", vendor + "print(MPI.get_vendor())"]))
    result = run([*COMMSCHED, "bench", "--repeats", 1], env={"OMPI_COMM_WORLD_SIZE": "1"})
    assert (result.returncode, "is Open MPI's" in result.stderr) == (2 * is_mpich, is_mpich)


def test_abort_on_error_ends_ranks_that_would_wait_for_ever():
    script = (
        HALO.format("staged") + "commsched.abort_on_error()\n1 / comm.rank\nhalo.scatter_forward(u)"
    )
    result = mpiexec(2, sys.executable, "-c", script)
    assert (result.returncode != 0, "ZeroDivisionError" in result.stderr) == (True, True)


@pytest.mark.parametrize("mode", MODES)
def test_objects_may_outlive_mpi(mode):
    script = HALO.format(mode) + (
        "unclosed = commsched.Exchange(comm, {0: 1})\nhalo.scatter_forward(u)\nMPI.Finalize()\n"
        "try: halo.scatter_forward(u)\nexcept commsched.ExchangeError as error: print(error)\n"
        "halo.close()"
    )
    assert output_of(mpiexec(2, sys.executable, "-c", script)).count("has been finalized") == 2


def test_a_message_of_over_2_to_the_31_bytes_arrives_whole():
    script = PRELUDE + (
        "n = 2**31 + 9\ndata, marks = np.zeros(n, np.uint8), [0, 2**30, 2**31 - 1, n - 1]\n"
        f"for mode in {MODES}:\n"
        "    counts = {} if comm.rank else {1: n}\n"
        "    data[marks] = 0 if comm.rank else [1, 2, 3, 4]\n"
        "    with commsched.Exchange(comm, counts, 'u1', mode=mode) as exchange:\n"
        "        exchange.run(*([{}, {0: data}] if comm.rank else [{1: data}]))\n"
        "    if comm.rank: print(data[marks])"
    )
    assert output_of(mpiexec(2, sys.executable, "-c", script)).count("[1 2 3 4]") == 3


def solutions(example, n_ranks, folder, *arguments):
    path = folder / f"{n_ranks}.npy"
    out = output_of(
        mpiexec(n_ranks, sys.executable, EXAMPLES / example, "--save", path, *arguments)
    )
    return np.load(path), [float(line.split()[-1]) for line in out.splitlines()]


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


def test_the_readmes_solver_conserves_heat():
    assert (EXAMPLES / "heat.py").read_text() in (ROOT / "README.md").read_text()
    lines = output_of(mpiexec(2, sys.executable, EXAMPLES / "heat.py")).splitlines()
    cold, warm = sorted(float(line.split()[1]) for line in lines)
    assert 0 < cold < warm < 1
    assert cold + warm == pytest.approx(1)


def test_the_c_example_runs_a_plain_table(tmp_path):
    graph = commsched.TaskGraph.from_sizes([{1: 5, 2: 70000}, {0: 3}, {1: 2}, {}])
    commsched.write_schedule(commsched.make_schedule(graph), tmp_path / "plan.txt")
    output_of(run(["mpicc", "-Wall", "-Werror", EXAMPLES / "run_table.c", "-o", tmp_path / "run"]))
    assert "70010 values arrived in 3 stages" in output_of(
        mpiexec(4, tmp_path / "run", tmp_path / "plan.txt")
    )


def test_rows_of_over_2_to_the_31_bytes_move_whole():
    script = PRELUDE + (
        "n = 2**31 + 9\ndata, marks = np.zeros(n, np.uint8), [0, 2**30, 2**31 - 1, n - 1]\n"
        "data[marks] = 1, 2, 3, 4\n"
        "for came in commsched.sparse_exchange(comm, {} if comm.rank else {1: data}).values():\n"
        "    print(came[marks]); del came\n"
        "came = commsched.migrate(comm, [1][comm.rank :], data[None][comm.rank :])\n"
        "if comm.rank: print(came[0, marks])"
    )
    assert output_of(mpiexec(2, sys.executable, "-c", script)).count("[1 2 3 4]") == 2
