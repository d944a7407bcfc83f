"""The commands and the C of the README and the manual, run as they are printed."""

import re
import shlex
import sys

import pytest
from jobs import PRELUDE, job
from launching import EXAMPLES, ROOT, mpiexec, output_of, run
from manual import samples
from paper_tables import TABLE_4, TABLE_5, schedule_of

from commsched import read_schedule

README = "../README.md"
# Rank r starts with r, and at each step takes its ghost plus one.
UPDATE = "static void update(double *u) { u[0] = u[1] + 1; }"
AROUND_THE_SAMPLE = """
#include <stdio.h>
#define fail(message) (puts(message), MPI_Abort(MPI_COMM_WORLD, 1))
%s
%s
int main(void) {
    int rank;
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    int64_t n_owned = 1, n_ghosts = 1, ghosts[] = {1 - rank};
    double u[] = {rank, -1};
    %s
    printf("rank %%d has %%g\\n", rank, u[0]);
    return MPI_Finalize();
}
"""


def shell(script, folder, limit=120):
    env = {"XDG_CACHE_HOME": str(folder)}
    return output_of(run(["bash", "-euc", script], limit, cwd=folder, env=env))


def test_the_offline_guide_runs(cli, write):
    write(samples("offline.md", "csv")[0], "halo.csv")
    for line in "".join(samples("offline.md", "sh")).splitlines():
        assert cli(*shlex.split(line, comments=True)[1:])[0] == 0, line
    for code in samples("offline.md", "python"):
        exec(code, {})


def test_the_python_tutorial(tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    (tmp_path / "disc.py").write_text("".join(samples("python-tutorial.md", "python")))
    (command,), (shown,) = (samples("python-tutorial.md", kind) for kind in ("sh", "text"))
    out = shell(command, tmp_path)
    # All that is no time must be as shown, and the answer is the exact one's 1/4.
    assert out.splitlines()[:2] == shown.splitlines()[:2]
    assert re.match(r"u is 0\.2(49|50)\d at most, and its largest error is \de-04", out)
    assert "predicted  measured" in out
    assert (tmp_path / "disc.png").read_bytes().startswith(b"\x89PNG")
    for other in ("-n 1", "-n 3"):
        assert shell(command.replace("-n 2", other), tmp_path).startswith(shown.splitlines()[0])


def test_the_samples_of_grids_matrices_and_saved_cuts(tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    shell(samples("problems.md", "sh")[0], tmp_path)
    grid, matrix, saved = samples("problems.md", "python")
    script = [
        PRELUDE + "import meshio, scipy.sparse",
        "nx, ny = 9, 7; right = whole = np.random.default_rng(0).random((nx, ny))",
        grid,
        "for _ in range(50):",
        "    u = np.r_[np.ones((1, ny)), right, np.zeros((1, ny))]",
        "    right = (u[:-2] + u[2:] + np.roll(right, 1, 1) + np.roll(right, -1, 1)) / 4",
        "assert comm.rank or np.array_equal(result, right)",
        "A = scipy.sparse.csr_array(np.tri(nx))",
        matrix,
        "assert comm.rank or np.array_equal(result, A @ whole)",
        "cells = meshio.read('docs/examples/disc.msh', 'gmsh').cells_dict['triangle']",
        saved,
        "assert part.halo.schedule == commsched.read_schedule('plan.txt')",
    ]
    output_of(job("\n".join(script), cwd=tmp_path))


def test_the_papers_page(tmp_path):
    out = shell("".join(samples("paper.md", "sh")), tmp_path)
    assert out == "".join(samples("paper.md", "text"))
    assert read_schedule(tmp_path / "table4.json") == schedule_of(TABLE_4)
    assert read_schedule(tmp_path / "table5.json") == schedule_of(TABLE_5)
    assert {path.name for path in tmp_path.glob("*.png")} == {"stages.png", "timelines.png"}


def test_the_manuals_c_solver_is_built_as_the_readme_says(tmp_path):
    include, body = samples("compiled.md", "c")[0].split("\n", 1)
    (tmp_path / "solver.c").write_text(AROUND_THE_SAMPLE % (include, UPDATE, body))
    (build,) = re.findall(r"`(mpicc .*?)`", (ROOT / "README.md").read_text())
    out = shell(f"{build}; mpiexec -n 2 ./a.out", tmp_path)
    assert all(text in out for text in ("rank 0 has 1000", "rank 1 has 1001", "predicted"))


def test_the_drivers_sample(tmp_path):
    (tmp_path / "solver.c").write_text(UPDATE + "\n" + samples("compiled.md", "c")[-1])
    shell("cc -shared -fPIC $(commsched config --cflags) solver.c -o solver.so", tmp_path)
    script = [
        "import ctypes, sys, commsched, numpy; from mpi4py.MPI import COMM_WORLD as comm",
        "n, ghosts, u = 1, [1 - comm.rank], numpy.array([comm.rank, -1.0])",
        samples("compiled.md", "python")[0],
        "print(u[0])",
    ]
    out = output_of(mpiexec(2, sys.executable, "-c", "\n".join(script), cwd=tmp_path))
    assert sorted(out.split()) == ["1000.0", "1001.0"]


@pytest.mark.long
@pytest.mark.parametrize(("page", "at"), [(README, 2), ("recording.md", 0)])
def test_the_path_from_a_recording(page, at, tmp_path):
    shell(f"mpicc -O2 {shlex.quote(str(EXAMPLES / 'jacobi.c'))} -o solver", tmp_path)
    out = shell(samples(page, "sh")[at], tmp_path)
    assert "75.0 MiB in 9,600 messages" in out
    assert {path.name for path in tmp_path.iterdir()} & {"rankfile", "run.png"}


@pytest.mark.long
def test_the_tutorial(namespaces, tmp_path):
    for name in ("docs", "scripts"):
        (tmp_path / name).symlink_to(ROOT / name)
    assert samples("tutorial.md", "diff") == [(EXAMPLES / "jacobi.diff").read_text()]
    out = shell("".join(samples("tutorial.md", "sh")), tmp_path, limit=600)
    shown = "".join(samples("tutorial.md", "text"))
    # All that is no time must be as shown.
    for pattern in (
        r"corner \S+",
        r"\S+ MiB in \S+ messages",
        r"MPI_Sendrecv in .*",
        r"Next: .*",
        r"busiest link.*",
        r"rows of \d+ bytes",
    ):
        assert re.findall(pattern, out) == re.findall(pattern, shown) != [], out
    assert len(set(re.findall(r"corner (\S+)", out))) == 1
