"""Whole jobs that end badly, start oddly or run short of room."""

import re
import sys
from pathlib import Path

import pytest
from jobs import HALO, PRELUDE, finishes, job
from launching import IS_MPICH, mpiexec, output_of, run

MODES = ["staged", "nonblocking", "collective", "auto"]


@pytest.mark.parametrize(
    "ending", ["halo.scatter_forward(u)", "halo.scatter_forward_begin(u); 1 / 0"]
)
def test_a_failure_with_messages_in_flight_is_followed_by_a_clean_exit(ending):
    script = PRELUDE + (
        "import contextlib, gc\n"
        "n, timeout = 10**6, 0.3 if '_begin' not in {ending!r} and comm.rank == 0 else None\n"
        "ghosts = n - n * comm.rank + np.arange(n)\n"
        f"for mode in {MODES}:\n"
        "    u = np.zeros(2 * n)\n"
        "    with contextlib.suppress(commsched.ExchangeError, ZeroDivisionError):\n"
        "        halo = commsched.Halo.from_ghosts(comm, n, ghosts, mode=mode, timeout=timeout)\n"
        "        with halo:\n"
        "            if comm.rank == 0: {ending}\n"
        "    if comm.rank == 0: del u, halo; gc.collect()\n"
        "comm.Barrier(); print('done')"
    ).format(ending=ending)
    assert output_of(job(script)).count("done") == 2


def test_an_exchange_that_is_never_waited_for_outlives_the_interpreter():
    script = PRELUDE + (
        "n = 10**6\n"
        "ghosts = n - n * comm.rank + np.arange(n)\n"
        "halo = commsched.Halo.from_ghosts(comm, n, ghosts, mode='nonblocking')\n"
        "for _ in range(2): halo.scatter_forward(np.zeros(2 * n))\n"
        "halo.scatter_forward_begin(np.zeros(2 * n)); del halo; comm.Barrier(); print('done')"
    )
    assert output_of(job(script)).count("done") == 2


def test_a_rank_that_ends_the_job_goes_no_further_while_its_launcher_is_slow(tmp_path):
    script = PRELUDE + (
        "import os, signal, subprocess\n"
        "from commsched.runtime.abort import end_job\n"
        "comm.Barrier()\n"
        "if comm.rank:\n"
        "    os.kill(os.getppid(), signal.SIGSTOP)\n"
        "    subprocess.Popen(f'sleep 1.5; kill -CONT {os.getppid()}', shell=True)\n"
        "    end_job(3)\n"
        f"    open({str(tmp_path / 'went on')!r}, 'w')\n"
        "comm.Barrier()"
    )
    assert (job(script).returncode != 0, list(tmp_path.iterdir())) == (True, [])


@pytest.mark.parametrize(("call", "code"), [("sys.exit(3)", 3), ("sys.exit('out of cheese')", 1)])
def test_sys_exit_under_abort_on_error_ends_the_job(call, code):
    script = HALO.format("staged") + (
        f"import sys\ncommsched.abort_on_error()\nif comm.rank: {call}\nhalo.scatter_forward(u)"
    )
    assert job(script).returncode == code


def test_a_caught_or_successful_exit_under_abort_on_error_ends_nothing():
    script = HALO.format("staged") + (
        "import sys\ncommsched.abort_on_error()\n"
        "try: sys.exit(3)\nexcept SystemExit as stop: print(stop.code)\n"
        "halo.scatter_forward(u)\nsys.exit(0)"
    )
    assert output_of(job(script)).count("3") == 2


def test_exchanges_work_in_an_exit_handler():
    script = PRELUDE + (
        "import atexit\n"
        "@atexit.register\n"
        "def last():\n"
        "    request.wait()\n"
        "    for halo in halos * 2 + [make('nonblocking')]:\n"
        "        halo.scatter_forward(v := np.array([comm.rank + 5.0, 0]))\n"
        "        assert v[1] == u[1] == 6 - comm.rank\n"
        "    print('done')\n"
        "make = lambda mode: commsched.Halo.from_ghosts(comm, 1, [1 - comm.rank], mode=mode)\n"
        f"halos, u = list(map(make, {MODES})), np.array([comm.rank + 5.0, 0])\n"
        "for halo in halos * 3: halo.scatter_forward(u)\n"
        "u[1] = 0; request = halos[0].scatter_forward_begin(u)"
    )
    result = job(script)
    assert (output_of(result).count("done"), result.stderr) == (2, "")


def test_a_communicator_from_a_session_needs_no_world():
    script = (
        "import mpi4py; mpi4py.rc.initialize = False\n"
        "import numpy as np, commsched\nfrom mpi4py import MPI\n"
        "try: session = MPI.Session.Init()\n"
        "except NotImplementedError: print('no sessions'); raise SystemExit\n"
        "group = session.Create_group('mpi://WORLD')\n"
        "comm = MPI.Intracomm.Create_from_group(group); group.Free()\n"
        "commsched.abort_on_error()\n"
        f"for mode in {MODES}:\n"
        "    with commsched.Halo.from_ghosts(comm, 1, [1 - comm.rank], mode=mode) as halo:\n"
        "        for _ in range(2): halo.scatter_forward(u := np.array([comm.rank, -1]))\n"
        "    assert u[1] == 1 - comm.rank\n"
        "print('right'); comm.Free(); session.Finalize()"
    )
    if "no sessions" in (out := output_of(job(script))):
        pytest.skip("this MPI has no sessions")
    assert out.count("right") == 2


@pytest.mark.parametrize("late_rank", [0, 3])
def test_a_set_up_that_waits_long_warns_once(late_rank):
    script = PRELUDE + (
        "import time\nfrom commsched.runtime.setup import waiting\nwaiting.PATIENCE_SECONDS = 0.3\n"
        f"commsched.Exchange; comm.Barrier(); time.sleep(1.5 * (comm.rank == {late_rank}))\n"
        "commsched.Exchange(comm, {})"
    )
    assert job(script, 4).stderr.count("in a collective call") == 1


def test_a_crash_leaves_nothing_in_shared_memory():
    script = HALO.format("auto") + (
        "import os\nhalo.scatter_forward(u); assert halo.node_aware\n"
        "print('exchanged', flush=True); comm.Barrier(); os.kill(os.getpid(), 9)"
    )
    result = job(script)
    assert result.returncode != 0
    assert "Error" not in result.stderr
    assert not list(Path("/dev/shm").glob("commsched*"))


def test_set_up_talks_to_few_ranks_and_a_node_to_none(tmp_path):
    """Counted by Open MPI's monitoring, where there is one that has it."""
    if IS_MPICH or "monitoring" not in run(["sh", "-c", "ompi_info --parsable"]).stdout:
        pytest.skip("needs an Open MPI with its monitoring component")
    script = PRELUDE + (
        "after = (comm.rank + 1) % comm.size\n"
        "commsched.Halo.from_global_ids(comm, 999 * comm.rank + np.arange(999), [999 * after])\n"
        "halo = commsched.Halo.from_ghosts(comm, 1, [after], mode='auto')\n"
        "for _ in range(2000): halo.scatter_forward(np.zeros(2))"
    )
    flags = {"enable": "1", "enable_output": "3", "filename": f"{tmp_path}/run"}
    output_of(job(script, 16, env={f"OMPI_MCA_pml_monitoring_{k}": v for k, v in flags.items()}))
    for rank in range(1, 16):
        text = (tmp_path / f"run.{rank}.prof").read_text()
        counts = [int(n) for n in re.findall(r"^E\t\d+\t\d+\t\d+ bytes\t(\d+) msgs", text, re.M)]
        assert 0 < len(counts) <= 10
        assert sum(counts) < 1000


def test_abort_on_error_ends_ranks_that_would_wait_for_ever():
    script = (
        HALO.format("staged") + "commsched.abort_on_error()\n1 / comm.rank\nhalo.scatter_forward(u)"
    )
    result = mpiexec(2, sys.executable, "-c", script)
    assert (result.returncode != 0, "ZeroDivisionError" in result.stderr) == (True, True)


@pytest.mark.parametrize("mode", MODES[:3])
def test_objects_may_outlive_mpi(mode):
    script = HALO.format(mode) + (
        "unclosed = commsched.Exchange(comm, {0: 1})\nhalo.scatter_forward(u)\nMPI.Finalize()\n"
        "try: halo.scatter_forward(u)\nexcept commsched.ExchangeError as error: print(error)\n"
        "halo.close()"
    )
    assert output_of(mpiexec(2, sys.executable, "-c", script)).count("has been finalized") == 2


@pytest.mark.long
def test_a_message_of_over_2_to_the_31_bytes_arrives_whole():
    script = PRELUDE + (
        "n = 2**31 + 9\ndata, marks = np.zeros(n, np.uint8), [0, 2**30, 2**31 - 1, n - 1]\n"
        f"for mode in {MODES[:3]}:\n"
        "    counts = {} if comm.rank else {1: n}\n"
        "    data[marks] = 0 if comm.rank else [1, 2, 3, 4]\n"
        "    with commsched.Exchange(comm, counts, 'u1', mode=mode) as exchange:\n"
        "        exchange.run(*([{}, {0: data}] if comm.rank else [{1: data}]))\n"
        "    if comm.rank: print(data[marks])"
    )
    assert output_of(mpiexec(2, sys.executable, "-c", script)).count("[1 2 3 4]") == 3


@pytest.mark.long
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


def test_a_halo_that_outlives_the_packages_globals_goes_quietly():
    script = "import sys\nsys.kept = ring(), [*sys.modules.values()]"
    assert not finishes(script).stderr


def test_abort_on_error_may_come_before_mpi_starts():
    script = (
        "import sys, mpi4py; mpi4py.rc(initialize=False, finalize=True)\n"
        "import commsched; from mpi4py import MPI\n"
        "commsched.abort_on_error(); MPI.Init()\n"
        "if MPI.COMM_WORLD.rank: sys.exit(3)\n"
        "MPI.COMM_WORLD.recv()"
    )
    assert job(script).returncode == 3
