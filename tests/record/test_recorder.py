"""Real programs under the recorder."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from launching import COMMSCHED, mpiexec, output_of, run

from commsched import read_graph
from commsched.formats.recordings import read_recording

PROGRAMS = Path(__file__).parent / "programs"
RECORD = [*COMMSCHED, "record", "-o", "run.rec"]
needs_debians_mpi = pytest.mark.skipif(
    not shutil.which("mpifort.openmpi"), reason="needs Debian's libopenmpi-dev"
)


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    for name in ("calls", "patterns"):
        output_of(run(["mpicc", "-g", "-pthread", PROGRAMS / f"{name}.c", "-o", folder / name]))
    return folder


@pytest.fixture(scope="module")
def preloaded():
    """Quicker than `commsched record`, which starts Python on every rank."""
    library = output_of(run([*COMMSCHED, "config", "--preload"])).strip()
    return ["env", f"LD_PRELOAD={library}", "COMMSCHED_RECORD=run.rec"]


def totals(folder):
    traffic = read_recording(folder / "run.rec").traffic
    columns = traffic.senders, traffic.receivers, traffic.n_messages, traffic.bytes
    return {(a, b): (n, size) for a, b, n, size in zip(*(c.tolist() for c in columns), strict=True)}


def reported(cli):
    code, out, errors = cli("report", "run.rec", "--json")
    assert (code, errors) == (0, "")
    return json.loads(out)


def figures(document):
    return [(each["repeats"], each["n_messages"], each["bytes"]) for each in document["exchanges"]]


def test_every_kind_of_call_is_counted(programs, tmp_path, cli):
    assert output_of(mpiexec(4, *RECORD, programs / "calls", cwd=tmp_path)) == "done\n"
    forward = {(rank, rank + 1): (15, 2**14 - 1) for rank in range(3)} | {(3, 0): (14, 2**13 - 1)}
    assert totals(tmp_path) == forward | {(rank + 1, rank): (1, 2**13) for rank in range(3)}
    assert "Not seen: 4 one-sided calls" in cli("report", "run.rec")[1]
    assert sorted(os.listdir(tmp_path)) == ["run.rec", "scratch"]


@pytest.mark.parametrize(("scene", "n", "size"), [("threads", 1500, 4500), ("sites", 1100, 1100)])
def test_totals_hold_under_threads_and_when_tables_overflow(
    programs, preloaded, tmp_path, cli, scene, n, size
):
    output_of(mpiexec(2, *preloaded, programs / "calls", scene, cwd=tmp_path))
    assert totals(tmp_path) == {(0, 1): (n, size), (1, 0): (n, size)}
    assert ("tables overflowed" in cli("report", "run.rec")[1]) == (scene == "sites")


# On a grid of 2 by 3, the ranks have 14 sides with a neighbour, or 24 if it is periodic.
@pytest.mark.parametrize(
    ("scene", "rows", "is_periodic", "expected"),
    [
        ("multigrid", 2, 0, [(80, 14, 11200), (80, 14, 5600), (80, 14, 2800), (40, 14, 1400)]),
        ("axes", 2, 0, [(40, 14, 6200)]),
        ("axes", 2, 1, [(40, 24, 9600)]),
        ("two_fields", 3, 1, [(40, 24, 28800), (40, 24, 9600)]),
        ("written_out", 2, 1, [(40, 24, 9600)]),
        ("written_out", 2, 0, [(40, 14, 5600)]),
        ("ordered", 2, 0, [(40, 14, 5600)]),
        ("fft", 2, 0, [(41, 30, 27000), (40, 14, 5600)]),
        ("standing", 2, 0, [(40, 14, 5600)]),
        ("nothing", 2, 0, []),
    ],
)
def test_the_exchanges_are_those_that_the_program_has(
    programs, preloaded, tmp_path, cli, scene, rows, is_periodic, expected
):
    output_of(mpiexec(6, *preloaded, programs / "patterns", scene, rows, is_periodic, cwd=tmp_path))
    assert figures(reported(cli)) == expected


def test_drifting_sizes_are_one_exchange_and_a_longer_run_is_no_larger(
    programs, preloaded, tmp_path, cli
):
    output_of(mpiexec(4, *preloaded, programs / "patterns", "drift", 2, 0, cwd=tmp_path))
    (exchange,) = reported(cli)["exchanges"]
    assert (exchange["repeats"], exchange["n_messages"], exchange["sizes_vary"]) == (40, 8, True)
    assert exchange["bytes"] == pytest.approx(8 * (400 + 25 * 19.5 + 100), rel=0.03)
    assert (exchange["sites"][0]["function"], exchange["sites"][0]["call"]) == ("halo", "MPI_Isend")
    sizes = []
    for n_steps in (30, 300):
        output_of(
            mpiexec(2, *preloaded, programs / "patterns", "multigrid", 2, 0, n_steps, cwd=tmp_path)
        )
        sizes.append((tmp_path / "run.rec").stat().st_size - len(str(n_steps)))
    assert sizes[0] == sizes[1]


def test_a_python_programs_sites_are_its_own_lines(tmp_path, cli):
    (tmp_path / "ring.py").write_text(
        "from mpi4py import MPI\n"
        "comm, data = MPI.COMM_WORLD, bytearray(500)\n"
        "for _ in range(5):\n"
        "    comm.Sendrecv_replace(data, 1 - comm.rank)\n"
        "    comm.Sendrecv_replace(memoryview(data)[:9], 1 - comm.rank)\n"
        "try:\n"
        "    comm.Barrier_init().Free()\n"
        "except NotImplementedError:\n"
        "    pass\n"
    )
    output_of(mpiexec(2, *RECORD, sys.executable, "ring.py", cwd=tmp_path))
    document = reported(cli)
    assert figures(document) == [(5, 2, 1000), (5, 2, 18)]
    assert [each["sites"][0]["line"] for each in document["exchanges"]] == [4, 5]
    assert read_graph(tmp_path / "run.rec").sizes.tolist() == [[2545, 2545]]


def on_debians_mpi(folder, *command):
    monitoring = {"enable": "2", "enable_output": "3", "filename": str(folder / "seen")}
    env = {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in monitoring.items()}
    return output_of(run(["mpiexec.openmpi", "-n", 3, *command], cwd=folder, env=env))


@needs_debians_mpi
@pytest.mark.parametrize("binding", range(3))
def test_fortran_is_counted_as_open_mpi_itself_counts_it(preloaded, tmp_path, cli, binding):
    flags = "-g", f"-DBINDING={binding}", "-ffree-line-length-none"
    output_of(run(["mpifort.openmpi", *flags, PROGRAMS / "calls.F90"], cwd=tmp_path))
    on_debians_mpi(tmp_path, *preloaded, "./a.out")
    lines = [
        line.split() for path in tmp_path.glob("*.prof") for line in path.read_text().splitlines()
    ]
    seen = {(int(w[1]), int(w[2])): (int(w[5]), int(w[3])) for w in lines if w[:1] == ["E"]}
    assert totals(tmp_path) == seen == {(rank, (rank + 1) % 3): (20, 8240) for rank in range(3)}
    document = reported(cli)
    assert figures(document) == [(10, 3, 2400), (10, 3, 72)]
    assert Counter(Path(each["sites"][0]["file"]).name for each in document["exchanges"]) == {
        "calls.F90": 2
    }


def test_the_process_is_as_it_would_have_been(tmp_path):
    script = 'grep -E "Sig(Ign|Blk)" /proc/self/status; echo "$LC_CTYPE|$0|$1"; cat; exit 9'
    command, results = ["sh", "-c", script, "-o", "two words"], []
    for prefix in ([], RECORD):
        (tmp_path / "input").write_text("typed")
        with open(tmp_path / "input") as stdin:
            bare = ["env", "-u", "LC_ALL", "-u", "LC_CTYPE", "LANG=C"]
            results.append(run([*bare, *prefix, *command], cwd=tmp_path, stdin=stdin))
    plain, recorded = ((each.returncode, each.stdout) for each in results)
    assert plain == recorded
    assert recorded[0] == 9
    assert recorded[1].endswith("|-o|two words\ntyped")


def test_a_run_that_dies_is_not_mistaken_for_the_one_before(programs, tmp_path, cli):
    output_of(mpiexec(2, *RECORD, programs / "calls", "nothing", cwd=tmp_path))
    earlier = (tmp_path / "run.rec").read_bytes()
    assert mpiexec(2, *RECORD, programs / "calls", "dies", cwd=tmp_path).returncode
    for command in ("report", "schedule", "plot"):
        code, _, errors = cli(command, "run.rec")
        assert (code, "never reached MPI_Finalize" in errors) == (2, True)
    assert (tmp_path / "run.rec").read_bytes() == earlier


@pytest.mark.parametrize("output", ["missing/run.rec", ".", "fifo"])
def test_an_unwritable_output_is_told_at_the_start_and_the_program_runs(programs, tmp_path, output):
    os.mkfifo(tmp_path / "fifo")
    command = [*COMMSCHED, "record", "-o", output, programs / "calls"]
    result = mpiexec(2, *command, "nothing", cwd=tmp_path, stderr=subprocess.STDOUT)
    assert output_of(result).count("will not be recorded: cannot write") == 1
    assert "done" in result.stdout
    assert os.listdir(tmp_path) == ["fifo"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-L.", "-lstub", "-Wl,-rpath,$ORIGIN"], "none that the recorder knows"),
        (["stub.c"], "saw no call of MPI_Init"),
        (["stub.c", "-static"], "is linked statically"),
    ],
)
def test_a_program_that_cannot_be_recorded_runs_and_is_told_why(tmp_path, cli, flags, cause):
    (tmp_path / "stub.c").write_text("int MPI_Init(void *a, void *b) { return 0; }")
    (tmp_path / "main.c").write_text(
        "int MPI_Init(void *, void *); int main() { return MPI_Init(0, 0) + 3; }"
    )
    output_of(run(["cc", "-shared", "-fPIC", "stub.c", "-o", "libstub.so"], cwd=tmp_path))
    output_of(run(["cc", "main.c", *flags], cwd=tmp_path))
    result = run([*RECORD, "./a.out"], cwd=tmp_path)
    assert (result.returncode, result.stderr.count(cause)) == (3, 1)
    assert cause in cli("report", "run.rec")[2]


@pytest.mark.parametrize(
    ("words", "cause"),
    [([], "name the program"), (["./absent"], "was not found"), (["mpiexec", "x"], "comes first")],
)
def test_a_wrong_command_line_is_explained(cli, words, cause):
    code, _, errors = cli("record", *words)
    assert (code, cause in errors, os.listdir()) == (2, True, [])
