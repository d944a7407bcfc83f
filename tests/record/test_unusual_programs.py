"""Programs that the recorder must not harm, and whose messages it must see, or say it missed."""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from jobs import PRELUDE
from launching import COMMSCHED, IS_MPICH, mpiexec, output_of, run

from commsched.formats.recordings import read_recording
from commsched.record.launch import LIBRARY

PROGRAMS = Path(__file__).parent / "programs"
RECORD = [*COMMSCHED, "record", "-o", "run.rec"]
PRELOADED = ["env", f"LD_PRELOAD={LIBRARY}", "COMMSCHED_RECORD=run.rec"]
on_mpich = pytest.mark.skipif(not IS_MPICH, reason="Open MPI does this otherwise, or not at all")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unusual")
    compiler, program = ["mpicc", "-g", "-pthread"], PROGRAMS / "unusual.c"
    tool = "-Wl,--no-as-needed", "-L.", "-ltool", f"-Wl,-rpath,{folder}"
    for words in (
        [program, "-o", "unusual"],
        ["-shared", "-fPIC", PROGRAMS / "tool.c", "-o", "libtool.so"],
        [program, *tool, "-o", "with_tool"],
    ):
        output_of(run([*compiler, *words], cwd=folder))
    return folder


@pytest.fixture
def record(built, tmp_path):
    def recorded(*words, n_ranks=2):
        result = mpiexec(n_ranks, *PRELOADED, built / "unusual", *words, cwd=tmp_path, limit=60)
        assert (output_of(result), "commsched" in result.stderr) == ("done\n", False)
        return read_recording(tmp_path / "run.rec")

    return recorded


def assert_is_ring(recording):
    """Ten times eight bytes to the next rank, as one exchange, and nothing else."""
    n = recording.n_ranks
    traffic = rows_of(recording.traffic)
    assert traffic == [(rank, (rank + 1) % n, 10, 80) for rank in range(n)]
    assert [(each.repeats, rows_of(each.traffic)) for each in recording.exchanges] == [
        (10, traffic)
    ]
    assert not recording.ranks["n_uncounted"].any()


def rows_of(traffic):
    return sorted(zip(*(column.tolist() for column in traffic), strict=True))


def reported(cli):
    return cli("report", "run.rec")[1], json.loads(cli("report", "run.rec", "--json")[1])


def mpi_library(built):
    return re.search(r"libmpi\.so\S* => (\S+)", output_of(run(["ldd", built / "unusual"])))[1]


@pytest.mark.parametrize(
    "scene",
    [
        "callback",
        "handler",
        "jump",
        "alarm_clock",
        "in_place",
        "only_tests",
        "many_requests",
        "files",
    ],
)
def test_it_ends_as_without_the_recorder_and_is_counted(record, scene):
    assert_is_ring(record(scene))


@pytest.mark.parametrize("form", ["v", "w", "nonblocking"])
def test_a_halo_by_alltoallv_is_an_exchange(record, form):
    assert_is_ring(record("all_to_all", form, n_ranks=3))


def test_a_request_is_followed_to_another_thread(record):
    assert_is_ring(record("threads_waiter", n_ranks=3))


def test_an_idle_listener_adds_no_time(record):
    recording = record("threads_listener")
    assert (recording.ranks["point_ns"] < recording.ranks["run_ns"] - 10**9).all()


def test_a_lucky_test_does_not_split_an_exchange(record):
    (exchange,) = record("test_between", n_ranks=3).exchanges
    assert (exchange.repeats, exchange.traffic.n_messages.tolist()) == (10, [10] * 6)


def test_waiting_by_asking_for_a_status_is_timed(record):
    """Only the time within the calls counts, and a wait of 0.5 s has a great many."""
    assert record("get_status").exchanges[0].waits[1] > 0.02


def test_a_wavefronts_waits_are_not_the_exchanges_own(record):
    """Each rank waits for ten sleeps of 50 ms."""
    (exchange,) = record("wavefront").exchanges
    assert exchange.waits.min() > 0.4 > 0.25 > exchange.own_seconds.max()


def test_a_call_that_is_looked_up_in_mpis_library_is_seen(record, built):
    assert_is_ring(record("by_look_up", mpi_library(built)))


def test_a_program_that_opens_mpi_itself_is_told_the_remedy_which_works(built, tmp_path):
    script = "import ctypes, sys; mpi = ctypes.CDLL(sys.argv[1], ctypes.RTLD_GLOBAL)\n"
    script += "mpi.MPI_Init(None, None); mpi.MPI_Finalize()"
    command = *RECORD, sys.executable, "-c", script, mpi_library(built)
    assert "put MPI's library in LD_PRELOAD" in mpiexec(1, *command, cwd=tmp_path).stderr
    output_of(mpiexec(1, "env", f"LD_PRELOAD={command[-1]}", *command, cwd=tmp_path))
    assert read_recording(tmp_path / "run.rec").n_ranks == 1


def test_an_error_handler_may_throw(tmp_path):
    (tmp_path / "throws.cpp").write_text(
        """#include <mpi.h>
        static void raise(MPI_Comm *, int *, ...) { throw 1; }
        int main() {
            int rank;
            double value = 0;
            MPI_Errhandler handler;
            MPI_Init(0, 0);
            MPI_Comm_rank(MPI_COMM_WORLD, &rank);
            MPI_Comm_create_errhandler(raise, &handler);
            MPI_Comm_set_errhandler(MPI_COMM_WORLD, handler);
            for (int step = -rank; step < 10; step++)
                try {
                    MPI_Sendrecv_replace(&value, 1, MPI_DOUBLE, step < 0 ? 9 : 1 - rank, 0,
                                         1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
                } catch (int) {}
            return MPI_Finalize();
        }"""
    )
    output_of(run(["mpicxx", "throws.cpp"], cwd=tmp_path))
    output_of(mpiexec(2, *PRELOADED, "./a.out", cwd=tmp_path))
    assert_is_ring(read_recording(tmp_path / "run.rec"))


@pytest.mark.parametrize("how", ["linked", "preloaded"])
def test_another_tool_works_and_is_not_taken_for_the_program(built, tmp_path, cli, how):
    command = [*PRELOADED, built / "with_tool"]
    if how == "preloaded":
        command = ["env", f"LD_PRELOAD={built / 'libtool.so'}", *RECORD, built / "unusual"]
    out = output_of(mpiexec(2, *command, "tool_arguments", cwd=tmp_path))
    assert out.count("got a region, 27 and 0.5") == out.count("saw 10 swaps") == 2
    assert_is_ring(read_recording(tmp_path / "run.rec"))
    assert "MPI_Sendrecv in swap (unusual.c:" in reported(cli)[0]


@pytest.mark.skipif(not shutil.which("mpicc.openmpi"), reason="needs Debian's libopenmpi-dev")
def test_the_messages_of_open_mpis_romio_are_not_the_programs(tmp_path):
    output_of(run(["mpicc.openmpi", PROGRAMS / "unusual.c"], cwd=tmp_path))
    command = ["mpiexec.openmpi", "-n", 3, *PRELOADED, "./a.out", "files"]
    output_of(run(command, cwd=tmp_path, env={"OMPI_MCA_io": "^ompio"}))
    assert_is_ring(read_recording(tmp_path / "run.rec"))


def test_sites_have_their_callers_and_allreduces_their_sites(record, cli):
    record("krylov")
    _, found = reported(cli)
    chains = [
        (
            each.get("is_portable"),
            [site["function"] for site in (each["sites"][0], *each["callers"])],
        )
        for each in (*found["exchanges"], *sorted(found["allreduces"], key=lambda e: -e["bytes"]))
    ]
    assert chains == [
        (None, ["swap", "krylov", "main"]),
        (True, ["dot", "krylov", "main"]),
        (False, ["krylov", "main"]),
    ]
    assert {(each["repeats"], each["n_ranks"]) for each in found["allreduces"]} == {(10, 2)}


def test_no_caller_of_an_allreduce_is_named_for_the_others(record, cli):
    record("two_dots")
    (allreduce,) = reported(cli)[1]["allreduces"]
    assert (allreduce["sites"][0]["function"], allreduce["callers"]) == ("dot", [])


def test_the_callers_of_different_ranks_make_no_chain(record, cli):
    record("two_sides")
    (allreduce,) = reported(cli)[1]["allreduces"]
    assert [each["function"] for each in allreduce["callers"]] == ["two_sides", "main"]


def test_a_python_wrapper_has_its_callers_and_commsched_is_noticed(tmp_path, cli):
    (tmp_path / "ring.py").write_text(
        PRELUDE + "def swap(): comm.Sendrecv_replace(np.zeros(1), 1 - comm.rank)\n"
        "for _ in range(10):\n    swap()\ncommsched.Halo"
    )
    output_of(mpiexec(2, *PRELOADED, sys.executable, "ring.py", cwd=tmp_path))
    text, found = reported(cli)
    assert found["likely_gain_s"] is None
    assert "in swap (ring.py:4), from <module> (ring.py:6)" in text
    assert text.startswith("This program uses commsched already")


def test_a_pause_and_shared_cores_are_told(record, built, tmp_path, cli):
    record("paused")
    assert "paused the recorder" in reported(cli)[0]
    one_core = "taskset", "-c", min(os.sched_getaffinity(0))
    output_of(mpiexec(2, *one_core, *PRELOADED, built / "unusual", "ring", cwd=tmp_path))
    assert "2 ranks shared 1 core" in reported(cli)[0]


def test_a_job_of_several_programs_is_recorded_if_all_are(built, tmp_path):
    program = *PRELOADED, built / "unusual", "ring"
    output_of(mpiexec(1, *program, ":", "-n", 2, *program, ":", "-n", 1, *program, cwd=tmp_path))
    assert_is_ring(read_recording(tmp_path / "run.rec"))
    assert os.listdir(tmp_path) == ["run.rec"]


@pytest.mark.parametrize("which", ["last", pytest.param("first", marks=pytest.mark.long)])
def test_a_job_that_is_recorded_in_part_runs_and_is_told_once(built, tmp_path, cli, which):
    plain = [built / "unusual", "ring"]
    commands = {
        "first": [2, *PRELOADED, *plain, ":", "-n", 1, *plain],
        "last": [2, *plain, ":", "-n", 1, *PRELOADED, *plain],
    }
    result = mpiexec(*commands[which], cwd=tmp_path, limit=60)
    assert ("done" in output_of(result), result.stderr.count("commsched: ")) == (True, 1)
    assert "some ranks have no recorder" in cli("report", "run.rec")[2]
    assert os.listdir(tmp_path) == ["run.rec.partial"]


def test_a_limit_on_files_costs_only_the_recording(built, tmp_path, cli):
    result = mpiexec(2, *PRELOADED, built / "unusual", "small_files", cwd=tmp_path)
    assert (output_of(result), result.stderr.count("could not be written")) == ("done\n", 1)
    assert cli("report", "run.rec")[0] == 2


def test_a_full_disk_does_not_let_an_earlier_run_pass(record, tmp_path, cli):
    record("ring")
    (tmp_path / "run.rec.partial").touch()
    code, _, errors = cli("report", "run.rec")
    assert (code, "full disk" in errors, "from an earlier run" in errors) == (2, True, True)


@on_mpich
def test_a_childs_mpi_job_is_not_taken_for_this_one(built, tmp_path):
    # A launcher's own variables would make the child join its parent's job.
    kept = "PATH LD_PRELOAD COMMSCHED_RECORD"
    bare = "env -i " + " ".join(f'{name}="${name}"' for name in kept.split())
    child = f"{bare} mpiexec -n 1 {shlex.quote(str(built / 'unusual'))} ring; ls >listing"
    result = mpiexec(2, *PRELOADED, built / "unusual", "child", child, cwd=tmp_path)
    assert (output_of(result).count("done"), result.stderr.count("still going")) == (2, 1)
    assert "run.rec" not in (tmp_path / "listing").read_text().split()
    assert_is_ring(read_recording(tmp_path / "run.rec"))


def test_a_script_needs_no_first_line(built, tmp_path):
    (script := tmp_path / "wrapper").write_text(f'exec {shlex.quote(str(built / "unusual"))} "$1"')
    script.chmod(0o755)
    assert output_of(mpiexec(2, *RECORD, script, "ring", cwd=tmp_path)) == "done\n"
    assert_is_ring(read_recording(tmp_path / "run.rec"))


@on_mpich
def test_a_program_with_a_session_alone_is_told_so(tmp_path, cli):
    (tmp_path / "session.c").write_text(
        "#include <mpi.h>\nint main(void) { MPI_Session session;\n"
        "MPI_Session_init(MPI_INFO_NULL, MPI_ERRORS_RETURN, &session);\n"
        "return MPI_Session_finalize(&session); }"
    )
    output_of(run(["mpicc", "session.c"], cwd=tmp_path))
    result = mpiexec(2, *RECORD, "./a.out", cwd=tmp_path)
    assert (result.returncode, result.stderr.count("by a session")) == (0, 1)
    assert "by a session" in cli("report", "run.rec")[2]


def test_a_second_run_leaves_no_mark_beside_a_recording_that_is_still_held(record, tmp_path, cli):
    record("ring")
    with (tmp_path / "run.rec").open("r+b") as held:
        os.lockf(held.fileno(), os.F_LOCK, 0)
        run([*COMMSCHED, "record", "-o", "run.rec", "true"], cwd=tmp_path)
    assert cli("report", "run.rec")[0] == 0
