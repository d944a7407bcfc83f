import json
import os
import pty
import re
import select
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import COMMSCHED, finish, output_of, run, start

import commsched
from commsched.cli.bench_table import render

NO_MPI = {"MPI4PY_LIBMPI": "/nonexistent/libmpi.so"}


def test_version(cli):
    assert cli("--version")[:2] == (0, f"commsched {commsched.__version__}\n")


def test_schedule_prints_the_table_and_a_prediction(cli):
    code, out, errors = cli(
        "schedule", "paper", "--bandwidth", "1e3", "--latency", 0, "--bytes-per-unit", 2
    )
    assert (code, errors) == (0, "")
    assert "cost 25 (lower bound 24)" in out
    assert "46 ms without barriers, 50 ms with" in out


def test_json_is_alone_on_standard_output_and_notes_are_not(cli, write):
    code, out, errors = cli("schedule", write("0,1,5\n"), "--json", "-o", "plan.json")
    assert (code, json.loads(out)["stages"]) == (0, [[[0, 1, 5, 0]]])
    assert out == Path("plan.json").read_text()
    assert "--symmetric" in errors


def test_compare(cli):
    rows = {line.split()[0]: line.split() for line in cli("compare", "paper")[1].splitlines()}
    assert rows["colour"][1:4] == ["5", "36", "50.0%"]
    assert rows["exact"][2:5] == ["25", "4.2%", "yes"]
    assert len(json.loads(cli("compare", "paper", "--json")[1])["results"]) == 7


@pytest.mark.parametrize("name", ["plan.json", "plan.csv", "plan.txt"])
def test_check_passes_what_schedule_writes(name, cli):
    cli("schedule", "paper", "-o", name)
    assert cli("check", name)[0] == cli("check", name, "--graph", "paper")[0] == 0


def test_check_names_the_missing_pair_and_the_clash(cli, write):
    document = json.loads(cli("schedule", "paper", "--json")[1])
    a, b, *sizes = document["stages"][0].pop()
    code, _, errors = cli("check", write(json.dumps(document)), "--graph", "paper")
    assert (code, f"({a}, {b}) is missing" in errors) == (1, True)
    next(s for s in document["stages"] if any(a in pair[:2] or b in pair[:2] for pair in s)).append(
        [a, b, *sizes]
    )
    code, _, errors = cli("check", write(json.dumps(document)))
    assert (code, "is twice in stage" in errors) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("schedule absent.mtx", "absent.mtx: cannot be read"),
        ("schedule input", "input, line 2: the size -1"),
        ("schedule input -o input", "is an input too"),
        ("schedule paper -o no/plan.json", "folder does not exist"),
        ("schedule paper --method best", "unknown method"),
        ("schedule paper --seed x", "must be a whole number"),
        ("schedule paper --latency 1", "needs --bandwidth"),
        ("schedule paper --model input", "not valid JSON"),
        ("check input", "not a schedule"),
        ("plot input -o a.gif", "choose from png, svg, pdf"),
        ("plot paper", "commsched schedule paper -o plan.json"),
        ("check paper", "commsched schedule paper -o plan.json"),
        ("plot .", "is a folder, not a schedule"),
        ("report paper", "commsched record"),
        ("schedule input --parts 4", "--ranks 4"),
        ("schedule paper --rank 16", "did you mean --ranks?"),
        ("place paper --ranks_per_node=4", "did you mean --ranks-per-node?"),
        ("", "required"),
    ],
)
def test_bad_input_gets_exit_code_2_and_one_line(arguments, message, cli, write):
    write("0,1,5\n1,0,-1\n")
    code, out, errors = cli(*arguments.split())
    assert (code, out, len(errors.splitlines())) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize(
    ("suffix", "sign"), [("png", b"PNG"), ("svg", b"ends at 23"), ("pdf", b"%PDF")]
)
def test_plot_a_schedule(suffix, sign, cli):
    cli("schedule", "paper", "-o", "plan.json")
    assert cli("plot", "plan.json", "-o", f"plan.{suffix}")[0] == 0
    assert sign in Path(f"plan.{suffix}").read_bytes()


def test_plot_keeps_a_users_text_as_text(cli, write):
    name = r"$\oops$ [b]"
    bench = {
        "n_ranks": 2,
        "input": name,
        "results": [{"name": name, "predicted_s": 1, "measured_s": 2}],
    }
    assert cli("plot", write(json.dumps(bench)), "-o", "bench.svg")[0] == 0
    assert Path("bench.svg").read_text().count(name) == 2


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("ortools.sat.python.cp_model", "exact", "schedule paper --method exact"),
        ("matplotlib.figure", "plot", "plot plan.json -o a.png"),
        ("pymetis", "mesh", "schedule input --ranks 2"),
    ],
)
def test_a_missing_extra_comes_with_its_command(module, extra, arguments, cli, write, monkeypatch):
    write("2 1\n2\n1\n")
    cli("schedule", "paper", "-o", "plan.json")
    monkeypatch.setitem(sys.modules, module, None)
    code, _, errors = cli(*arguments.split())
    assert (code, "pip install" in errors, f"[{extra}]" in errors) == (2, True, True)


def test_without_mpi_offline_commands_work_and_bench_says_what_to_install():
    assert "cost 25" in output_of(run([*COMMSCHED, "schedule", "paper"], env=NO_MPI))
    result = run([*COMMSCHED, "bench"], env=NO_MPI)
    assert (result.returncode, "[mpich]" in result.stderr) == (2, True)


@pytest.mark.parametrize("method", ["refine", "makespan"])
def test_a_long_run_shows_progress_and_answers_ctrl_c(method, tmp_path):
    np.save(tmp_path / "dense.npy", np.random.default_rng(0).integers(1, 1000, (41, 41)))
    screen, terminal = pty.openpty()
    command = ["schedule", "dense.npy", "--method", method, "--effort", "1e6", "-o", "plan.json"]
    process = start([*COMMSCHED, *command], stderr=terminal, cwd=tmp_path, env={"TERM": "xterm"})
    shown = b""
    try:
        while (
            b"pairs (" not in shown
            and process.poll() is None
            and select.select([screen], [], [], 30)[0]
        ):
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        assert finish(process, 30).returncode == 130
    finally:
        os.close(screen)
        os.close(terminal)
    assert b"scheduling 820 pairs" in shown
    assert os.listdir(tmp_path) == ["dense.npy"]


def test_a_dash_writes_to_standard_output(cli):
    assert json.loads(cli("schedule", "paper", "-o", "-")[1])["cost"] == 25
    assert cli("schedule", "paper", "-o", "-", "--output-format", "csv")[1].startswith("stage,a,b")
    assert not os.listdir()


def test_likely_slips_are_pointed_out(cli, write):
    assert "commsched plot" in cli("schedule", "paper", "-o", "plan.png")[2]
    halo, parts = write("0,1,5\n1,0,5\n"), write("0\n", "mesh.part.2")
    assert "-o plan.json" in cli("schedule", halo, "plan.json")[2]
    assert "--parts" in cli("schedule", halo, parts)[2]
    assert "nothing to schedule" in cli("schedule", write("0,1,0\n"), "-o", "empty.json")[2]
    assert "is empty" in cli("check", "empty.json")[1]


def test_running_out_of_memory_is_one_clear_line(cli, monkeypatch):
    monkeypatch.setattr("commsched.cli.arguments.make_schedule", lambda *_, **__: np.empty(2**55))
    code, _, errors = cli("schedule", "paper")
    assert (code, errors.count("\n"), "out of memory" in errors) == (1, 1, True)


def saved_bench(**changes):
    document = json.loads((Path(__file__).parents[1] / "fixtures" / "bench-0.2.0.json").read_text())
    for row in document["results"]:
        row |= {"predicted_s": 1, "predicted_range_s": [0.95, 1.05], "measured_s": 1}
        row |= {"quartiles_s": [0.9, 1.1]} | changes.get(row["name"], {})
    return document


def table_rows(text):
    return {line.split()[0]: line for line in text.split("\n\n")[1].splitlines()[1:]}


def test_bench_calls_a_difference_inside_the_spread_level():
    faster = {"measured_s": 0.5, "quartiles_s": [0.4, 0.89], "speedup": 2}
    near = {"measured_s": 0.8, "quartiles_s": [0.7, 0.91], "speedup": 1.25}
    text = render(saved_bench(refine=faster, auto=near))
    assert " 2.00x " in table_rows(text)["refine"]
    assert " level " in table_rows(text)["auto"]
    assert "It is level" in text
    assert "It saves 50%" in render(saved_bench(auto=faster))


@pytest.mark.parametrize(("seconds", "is_explained"), [(2, True), (1, False), (0.5, False)])
def test_bench_says_why_shared_memory_lost(seconds, is_explained):
    auto = {"measured_s": seconds, "quartiles_s": [seconds] * 2, "shared_bytes": 4096}
    assert ("two copies" in render(saved_bench(auto=auto))) == is_explained


def test_bench_leaves_out_rows_that_are_one_plan():
    document = saved_bench(auto={"mode": "nonblocking", "node_aware": False})
    rows = list(table_rows(render(document | {"n_nodes": document["n_ranks"]})))
    assert (rows[0], rows[-3:]) == ("rank-order", ["isend-irecv", "collective", "auto"])


def test_bench_gives_the_range_of_a_poor_fit():
    assert "fit is poor" not in render(saved_bench())
    document = saved_bench(refine={"predicted_range_s": [0.7, 1.4]})
    document["model"]["spread"] = 0.4
    assert re.search(r"varied by 40%.*\n.*\nrefine +700 ms to 1.40? s", render(document))


@pytest.mark.parametrize(("lateness", "is_named"), [(1.2, False), (3, True)])
def test_bench_names_overflowing_queues_where_all_at_once_runs_far_over(lateness, is_named):
    document = json.loads((Path(__file__).parents[1] / "fixtures" / "bench-0.2.0.json").read_text())
    for row in document["results"]:
        measured = lateness if row["name"] in ("isend-irecv", "refine") else 1
        row |= {"predicted_s": 1, "measured_s": measured, "quartiles_s": [measured] * 2}
    text = render(document | {"n_nodes": 2})
    assert ("prediction: isend-irecv.\nThe likely cause is that switch queues" in text) == is_named


def test_standard_output_that_is_appended_to_a_file_keeps_the_file(write):
    log = write("earlier\n")
    with log.open("a") as stream:
        command = [*COMMSCHED, "schedule", "paper", "-o", "/dev/stdout", "--output-format", "json"]
        assert run(command, stdout=stream).returncode == 0
    assert re.match(r"earlier\n.*commsched-schedule", log.read_text(), re.DOTALL)


def test_a_file_in_a_folder_that_cannot_be_written_is_refused_before_the_work(
    cli, write, monkeypatch
):
    """Root may write anywhere, so the system's answer is replaced."""
    path = write("earlier", "plan.txt")
    monkeypatch.setattr("os.access", lambda place, mode: place != path.parent)
    code, _, errors = cli("schedule", "paper", "-o", path)
    assert (code, "permission denied" in errors, path.read_text()) == (2, True, "earlier")


def test_bench_prints_its_json_for_a_dash(tmp_path):
    result = run([*COMMSCHED, "bench", "--repeats", 1, "--json", "-"], cwd=tmp_path)
    assert ('"commsched-bench"' in result.stdout, list(tmp_path.iterdir())) == (True, [])
