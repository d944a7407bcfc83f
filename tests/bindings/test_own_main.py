"""Executables that make their own halos, built as the manual says."""

import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import COMMSCHED, EXAMPLES, ROOT, mpiexec, output_of, run

SOLVERS, HEAT = Path(__file__).parent / "own_main", EXAMPLES / "own_main"
FAILED, BAD_INPUT = 4, 1
# PyPI's MPIs have no Fortran bindings.
needs_debians_mpi = pytest.mark.skipif(
    not shutil.which("mpifort.openmpi"), reason="needs Debian's libopenmpi-dev"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("own_main")


def config(folder, *flags, command=COMMSCHED, env=None):
    env = {"XDG_CACHE_HOME": str(folder)} | (env or {})
    return output_of(run([*command, "config", *flags], env=env)).split()


def built(folder, name, *command):
    output_of(run([*command, "-o", folder / name], cwd=folder))
    return folder / name


@pytest.fixture(scope="module")
def solver(folder):
    return built(
        folder, "solver", "mpicc", SOLVERS / "solver.c", *config(folder, "--cflags", "--libs")
    )


def printed(*command, n_ranks=2, env=None):
    return output_of(mpiexec(n_ranks, *command, env=env, limit=60, cwd="/"))


def outcomes(text):
    """Each call's status and message, which must be the same on both ranks."""
    first, second = (re.findall(rf"(?m)^{rank}: (\d) (.*)", text) for rank in (0, 1))
    assert first == second
    return [(int(status), message) for status, message in first]


@pytest.mark.parametrize(
    "scene", ["process", "steady", "threads", "forks", "constructors", "fields"]
)
def test_scenes(solver, scene):
    """No environment is active, and the stray variables would end or mislead a plain Python."""
    stray = ["PYTHONHOME=/nowhere", "PYTHONPATH=/nowhere", "LANG=C.UTF-8", "PATH=/usr/bin:/bin"]
    command, n_ranks = (
        ["env", "-u", "OMP_NUM_THREADS", *stray, solver, scene],
        2 + (scene == "threads"),
    )
    assert printed(*command, n_ranks=n_ranks).count("done") == n_ranks


def test_a_solver_with_the_headers_of_release_0_4_0(folder):
    flags = f"-I{ROOT}/tests/fixtures/include-0.4.0", *config(folder, "--libs")
    text = printed(built(folder, "released", "mpicc", SOLVERS / "released.c", *flags), n_ranks=3)
    assert (text.count("done"), text.count("predicted  measured")) == (3, 1)


def test_mistakes_have_one_message_on_all_ranks(solver):
    wanted = [
        "rank 1: in the options, 'mdoe=auto': unknown option 'mdoe'",
        "unknown mode 'fast'",
        "'timeout=soon'",
        "not of the form name=value",
        "unknown option 'walls'",
        "all ranks must pass the same",
        "ghosts is NULL",
        "the number of ghosts is -1",
        "the place for the new halo is NULL",
        "listed twice",
        "send_counts has -1",
        "rank 1: a halo is NULL or closed",
        "rank 1: none of the halos to combine is open",
        "rank 1: halos is NULL",
        "fields is NULL",
        *["a halo is NULL or closed"] * 2,
    ]
    for (status, message), words in zip(outcomes(printed(solver, "mistakes")), wanted, strict=True):
        assert (status, words in message) == (BAD_INPUT, True), message


def test_huge_counts_are_refused_on_all_ranks_before_a_list_is_read(solver):
    found = outcomes(printed(solver, "huge"))
    assert len(found) == 18
    for status, message in found:
        assert status == BAD_INPUT
        assert re.search("rank 1: .*(must be from 0 to 2147483647|memory ends before)", message)


def test_a_warning_is_one_plain_line(solver):
    result = mpiexec(2, solver, "warning", limit=60)
    assert output_of(result).count("done") == 2
    lines = result.stderr.splitlines()
    starts = "the fields of one call have", "a field has 4 rows", "no block covers cell 4"
    counts = [sum(line.startswith(f"commsched: {start}") for line in lines) for start in starts]
    assert counts == [2, 2, 1]
    assert not re.search(r"\.py|Warning", result.stderr)


@pytest.mark.parametrize(
    ("scene", "statuses"),
    [("exit", "6 6 6 0 0 6 6 6 6, close 0"), ("closed", "6 6 6 6 6 0 1 1 1, close 1")],
)
def test_calls_after_mpi_finalize_or_after_close_give_statuses(solver, scene, statuses):
    assert printed(solver, scene).count(f"late: {statuses}") == 2


def test_address_sanitizer_finds_none_of_pythons_memory_leaked(folder):
    flags = "-fsanitize=address", *config(folder, "--cflags", "--libs")
    checked = built(folder, "checked", "mpicc", SOLVERS / "solver.c", *flags)
    # An MPI may have leaks of its own.
    result = mpiexec(2, checked, "constructors", env={"LSAN_OPTIONS": "exitcode=0"}, limit=60)
    assert output_of(result).count("done") == 2
    assert "python" not in result.stderr.lower()


def test_rank_0s_environment_overrides_the_options_but_not_the_geometry(solver):
    def with_options(text):
        return printed(
            "env",
            f"COMMSCHED_OPTIONS={text}",
            solver,
            "one",
            ":",
            "-n",
            1,
            solver,
            "one",
            n_ranks=1,
        )

    assert "colour schedule, nonblocking" in with_options("mode=nonblocking")
    ((status, message),) = outcomes(with_options("corners=false"))
    assert (status, "in COMMSCHED_OPTIONS" in message) == (BAD_INPUT, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [(0, "which is not there"), (1, "libpython cannot be loaded"), (2, "cannot import commsched")],
)
def test_what_is_missing_on_one_rank_is_told_to_all(folder, solver, line, message):
    lines = [os.fsencode(each) for each in config(folder, "--record")]
    whole = b"\n".join(lines)
    for at in range(line, len(lines)) if line == 2 else [line]:
        lines[at] = lines[at][:-1] + b"~"
    moved = Path(shutil.copy(solver, folder / "moved"))
    moved.write_bytes(solver.read_bytes().replace(whole, b"\n".join(lines)))
    ((status, text),) = outcomes(printed(solver, "one", ":", "-n", 1, moved, "one", n_ranks=1))
    assert status == FAILED
    assert re.match(f"on rank 1: .*{message}.*set COMMSCHED_PYTHON", text)
    if line == 0:
        assert outcomes(printed(moved, "one", env={"COMMSCHED_PYTHON": sys.executable})) == [
            (0, "")
        ]
        ((_, text),) = outcomes(printed(moved, "one", env={"COMMSCHED_PYTHON": "/nowhere"}))
        assert "must name a Python that has commsched" in text


def test_another_interpreter_may_print_warnings(folder, solver):
    noise = 'echo "/lib/site.py:3: UserWarning: old" >&2; echo "Welcome"; echo /tmp'
    (noisy := folder / "noisy").write_text(f'#!/bin/sh\n{noise}\n{sys.executable} "$@"\n{noise}\n')
    noisy.chmod(0o755)
    assert outcomes(printed(solver, "one", env={"COMMSCHED_PYTHON": str(noisy)})) == [(0, "")]


@pytest.fixture(scope="module")
def library(folder):
    flags = "-shared", "-fPIC", *config(folder, "--cflags", "--libs")
    return built(folder, "solver.so", "mpicc", SOLVERS / "solver.c", *flags)


def test_a_driver_keeps_its_way_of_showing_warnings(library):
    script = (
        "import ctypes, warnings\n"
        "warnings.showwarning = lambda message, *_: print('mine:', message, flush=True)\n"
        "arguments = (ctypes.c_char_p * 3)(b'solver', b'warning')\n"
        f"ctypes.CDLL('{library}', ctypes.RTLD_GLOBAL).main(2, arguments)"
    )
    assert printed(sys.executable, "-c", script).count("mine: the fields of one call") == 2


def test_calls_after_python_has_ended_give_statuses(library):
    script = (
        "import ctypes, mpi4py\n"
        "mpi4py.rc.finalize = False\n"
        "from mpi4py import MPI\n"
        f"ctypes.CDLL('{library}', ctypes.RTLD_GLOBAL).outlive_python()"
    )
    statuses = "late: 6 6 6 6 6 6 6 6 6, close 6: Python has ended"
    assert printed(sys.executable, "-c", script).count(statuses) == 2


def test_a_running_interpreter_is_used_as_it_is(library):
    script = (
        "import ctypes, sys\n"
        "arguments = (ctypes.c_char_p * 3)(b'solver', b'constructors')\n"
        f"assert ctypes.CDLL('{library}', ctypes.RTLD_GLOBAL).main(2, arguments) == 0\n"
        "assert 'commsched' in sys.modules"
    )
    assert printed(sys.executable, "-c", script).count("done") == 2


def first_cell():
    u = np.outer(np.arange(1.0, 49), np.arange(1.0, 33))
    for _ in range(100):
        u = (u + sum(np.roll(u, shift, axis) for shift in (1, -1) for axis in (0, 1))) / 5
    return f"first cell {u[0, 0]:.9f}"


def cmake(folder, build, *settings, **how):
    (found,) = config(folder, "--cmake-dir", **how)
    output_of(run(["cmake", "-S", HEAT, "-B", build, f"-Dcommsched_DIR={found}", *settings]))
    output_of(run(["cmake", "--build", build]))


def test_the_c_solver_builds_as_cpp_by_pkg_config(folder):
    env = {"PKG_CONFIG_PATH": config(folder, "--pkgconfig-dir")[0]}
    flags = output_of(run(["pkg-config", "--cflags", "--libs", "commsched"], env=env)).split()
    as_cpp = built(folder, "as_cpp", "mpicxx", "-xc++", SOLVERS / "solver.c", *flags)
    assert printed(as_cpp, "constructors").count("done") == 2


def test_the_c_example_is_staged_and_reports(folder):
    cmake(folder, folder / "build")
    text = printed(folder / "build" / "heat", n_ranks=3)
    assert first_cell() in text
    assert re.search(r"refine schedule, staged.*\n.*predicted +measured", text)


@pytest.fixture(scope="module")
def without_mpi(folder):
    """How to run `config` in a bare environment that finds its packages by PYTHONPATH."""
    output_of(run([sys.executable, "-m", "venv", "--without-pip", folder / "bare"]))
    path = os.pathsep.join(filter(None, sys.path))
    return {"command": [folder / "bare/bin/python", "-m", "commsched"], "env": {"PYTHONPATH": path}}


def on_debians_mpi(*command):
    return output_of(run(["mpiexec.openmpi", "-n", 2, *command], env={"PATH": "/usr/bin:/bin"}))


@needs_debians_mpi
@pytest.mark.parametrize("binding", range(3), ids=["mpif.h", "use mpi", "use mpi_f08"])
def test_fortran(folder, without_mpi, binding):
    sources, libraries = (config(folder, flag, **without_mpi) for flag in ("--fortran", "--libs"))
    flags = f"-DBINDING={binding}", "-ffpe-trap=invalid,zero,overflow", "-fcheck=all"
    text = on_debians_mpi(
        built(folder, "f", "mpifort.openmpi", *flags, *sources, SOLVERS / "solver.F90", *libraries)
    )
    assert text.count("predicted  measured") == 1
    for words in ("counts rows, ids and starts from 0", "ghosts must be integers", "comm%MPI_VAL"):
        assert text.count(words) == 2


@needs_debians_mpi
def test_the_fortran_example(folder, without_mpi):
    compilers = "-DCMAKE_C_COMPILER=mpicc.openmpi", "-DCMAKE_Fortran_COMPILER=mpifort.openmpi"
    cmake(folder, folder / "both", "-DWITH_FORTRAN=ON", *compilers, **without_mpi)
    assert first_cell() in on_debians_mpi(folder / "both" / "heat_fortran")


@pytest.mark.long
@needs_debians_mpi
def test_the_solvers_mpi_serves_in_place_of_the_environments(folder):
    flags = config(folder, "--cflags", "--libs")
    other = built(folder, "other", "mpicc.openmpi", HEAT / "heat.c", *flags)
    assert first_cell() in on_debians_mpi(other)


@pytest.mark.long
@needs_debians_mpi
def test_an_mpi4py_for_another_mpi_is_refused_with_both_names(folder):
    flags = config(folder, "--cflags", "--libs")
    other = built(folder, "other", "mpicc.openmpi", SOLVERS / "solver.c", *flags)
    ((status, message),) = outcomes(on_debians_mpi("env", "MPI4PY_MPIABI=mpich", other, "one"))
    assert status == FAILED
    assert re.search(r"the solver's MPI is .*libmpi.so.40, but .*libmpi.so.12", message)
