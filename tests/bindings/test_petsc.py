"""The PETSc plug-in, on Debian's PETSc, against the same programs with no plug-in.

TEST_PETSC_DIR names another PETSc, such as a conda environment's, which has its mpiexec in bin/.
"""

import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import mpi4py
import pytest
from launching import COMMSCHED, ROOT, between_nodes, output_of, run

PROGRAMS = Path(__file__).parent / "petsc"
OTHER = os.environ.get("TEST_PETSC_DIR")
PREFIX = Path(OTHER or "/usr/lib/petsc")
HAS_OWN_MPI = (PREFIX / "bin" / "mpiexec").exists()
SCENES = ["forests", "in_flight", "late_sum", "others", "remapped", "halves", "multigrid"]
pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not PREFIX.exists(), reason="needs Debian's libpetsc-real-dev"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("petsc")


@pytest.fixture(scope="module")
def plugin(folder):
    env = {"XDG_CACHE_HOME": str(folder), "PETSC_DIR": str(PREFIX)}
    return output_of(run([*COMMSCHED, "config", "--petsc"], env=env)).strip()


@pytest.fixture(scope="module")
def scenes(folder):
    compiler = ["cc", f"-Wl,-rpath,{PREFIX}/lib"] if HAS_OWN_MPI else ["mpicc.openmpi"]
    library = min((PREFIX / "lib").glob("libpetsc*.so"))
    flags = f"-I{PREFIX}/include", f"-L{PREFIX}/lib", library, "-lmpi"
    output_of(run([*compiler, PROGRAMS / "scenes.c", *flags, "-o", folder / "scenes"]))
    return folder / "scenes"


def launched(n_ranks, *command, options="", env=None, flags=()):
    mpiexec = PREFIX / "bin" / "mpiexec" if HAS_OWN_MPI else "mpiexec.openmpi"
    env = {"PETSC_OPTIONS": options, "PATH": "/usr/bin:/bin"} | (env or {})
    # MPICH's collectives through shared memory would keep a core for whole time slices.
    env["MPIR_CVAR_DEVICE_COLLECTIVES"] = "none"
    result = run([mpiexec, *flags, "-n", n_ranks, *command], env=env)
    output_of(result)
    return result


def digests(result):
    found = re.findall(r"(?m)^= .*", result.stdout)
    assert found
    return found


def counts(result):
    """For each scene, the scatters that were taken and all of them."""
    views = re.findall(r"(?m)^commsched took (\d+) of (\d+) scatters", result.stdout)
    return [(int(n_taken), int(n_all)) for n_taken, n_all in views]


def compared(plugin, options, n_ranks, *command, **settings):
    """The run with the plug-in, whose bits must be those of a run without it."""
    ours = launched(n_ranks, *command, options=f"{plugin} -commsched_view {options}", **settings)
    assert digests(ours) == digests(launched(n_ranks, *command, **settings))
    return ours


def check_scenes(result):
    *exact, (n_taken, _) = counts(result)
    assert exact == [(12, 12), (2, 2), (1, 1), (3, 4), (3, 3), (2, 2)]
    assert n_taken >= 5
    assert result.stderr == ""


@pytest.mark.parametrize(
    ("n_ranks", "options"), [(2, ""), (3, ""), (3, "mode=staged"), (4, "mode=collective")]
)
def test_every_scatter_gives_petscs_bits(plugin, scenes, n_ranks, options):
    env = {"COMMSCHED_OPTIONS": options}
    result = compared(plugin, "-commsched_after 1", n_ranks, scenes, *SCENES, env=env)
    if n_ranks == 2:
        assert "no row goes to another rank" in result.stdout
    else:
        check_scenes(result)


def test_between_nodes(plugin, scenes, folder):
    """Open MPI takes each loopback address for a node, if an agent starts its daemon here."""
    agent = folder / "agent"
    agent.write_text(f'#!/bin/sh\nexport TMPDIR=$(mktemp -dp {folder})\nshift\nexec sh -c "$*"\n')
    agent.chmod(0o755)
    settings = {"plm_rsh_agent": agent, "plm_rsh_no_tree_spawn": 1, "oob_tcp_if_include": "lo"}
    settings |= {"pml": "ob1", "btl": "tcp,self", "btl_tcp_if_include": "lo"}
    settings |= {"mpi_yield_when_idle": 1, "hwloc_base_binding_policy": "none"}
    flags = [word for name, value in settings.items() for word in ("--mca", name, value)]
    flags += "--host", "127.0.0.2:3,127.0.0.3:2", "-x", "PETSC_OPTIONS"
    where = {"env": between_nodes("ofi")} if HAS_OWN_MPI else {"flags": flags}
    check_scenes(compared(plugin, "-commsched_after 1", 5, scenes, *SCENES, **where))


def test_a_scatter_is_taken_at_the_use_that_is_asked_for(plugin, scenes):
    result = compared(plugin, "-commsched_after 200", 2, scenes, "waiting")
    assert re.search(r"(?m)^ +1  bcast +96 +1 +199 +[\d.]+ +101 +[\d.]+$", result.stdout)
    assert re.search(r"(?m)^ +1 +100 +[\d.]+  too few uses: under 200$", result.stdout)


def test_the_moment_of_taking_moves_no_bit(plugin, scenes):
    result = compared(plugin, "-commsched_after 4", 3, scenes, *SCENES)
    assert counts(result)[:2] == [(12, 12), (2, 2)]


def test_the_environment_chooses_the_mode(plugin, scenes):
    """Only `auto` maps shared memory here, and none of the fixed modes does unless it is asked."""
    for options, has_shared_memory in [("", True), ("mode=staged", False)]:
        env = {"COMMSCHED_OPTIONS": options}
        result = launched(2, scenes, "halves", options=f"{plugin} -commsched_after 1", env=env)
        assert ("/dev/shm/commsched" in result.stdout) == has_shared_memory


def test_a_short_program_never_starts_python(plugin, scenes):
    """The start is said to be slow, so that no machine is slow enough to make this run long."""
    result = compared(plugin, "-commsched_start_time 100 -delay 0.002", 2, scenes, "waiting")
    assert counts(result) == [(0, 2)]
    assert "/libpython" not in result.stdout
    assert re.search(
        r" 300 .* set-up would have added over 3% .*: it needed about \d{4,} s", result.stdout
    )
    assert re.search(r" 100 .* too few uses: under 128 in each direction", result.stdout)


def test_a_long_program_takes_the_scatter_that_has_repaid_its_set_up(plugin, scenes):
    options = f"{plugin} -commsched_view -commsched_start_time 0 -pause 2 -delay 0.002"
    result = launched(2, scenes, "waiting", options=options)
    assert counts(result) == [(1, 2)]
    assert "/libpython" in result.stdout


def test_ranks_that_begin_scatters_in_unlike_orders_keep_petscs(plugin, scenes):
    result = compared(plugin, "-commsched_after 2", 2, scenes, "out_of_step")
    assert counts(result) == [(0, 2)]
    assert "began it in different orders" in result.stdout


def test_one_rank_has_nothing_to_take(plugin, scenes):
    result = compared(plugin, "-commsched_after 1", 1, scenes, "forests")
    assert (counts(result), "/libpython" in result.stdout) == ([(0, 0)], False)


@pytest.mark.parametrize(
    ("on_last_rank", "env", "words"),
    [
        ([], {"COMMSCHED_OPTIONS": "mode=fast"}, "unknown mode 'fast'"),
        (["env", "COMMSCHED_PYTHON=/bin/false"], {}, "on rank 1: COMMSCHED_PYTHON must name"),
    ],
)
def test_a_failed_set_up_leaves_all_to_petsc(plugin, scenes, on_last_rank, env, words):
    command = scenes, "forests", ":", "-n", 1, *on_last_rank, scenes, "forests"
    result = compared(plugin, "-commsched_after 1", 1, *command, env=env)
    (line,) = result.stderr.splitlines()
    assert line.startswith("commsched: PETSc keeps its scatters, as set-up failed")
    assert (words in line, counts(result)) == (True, [(0, 12)])


def test_another_build_of_petsc_runs_without_the_plugin(plugin, scenes, folder):
    (needed,) = re.findall(r"libpetsc\S+ => (\S+)", output_of(run(["ldd", scenes])))
    copy = shutil.copy(needed, folder)
    variables = f"LD_PRELOAD={copy}", f"LD_LIBRARY_PATH={PREFIX}/lib"
    result = compared(plugin, "", 2, "env", *variables, scenes, "late_sum")
    (line,) = result.stderr.splitlines()
    assert (f"{copy}, is not the one" in line, counts(result)) == (True, [])


def test_nothing_is_leaked_and_no_option_is_left_unused(plugin, scenes):
    options = f"{plugin} -commsched_after 2 -commsched_view -malloc_dump -options_left"
    result = launched(2, scenes, "forests", "remapped", options=options)
    assert " bytes " not in result.stdout
    assert result.stdout.count("no unused options") == 2


@pytest.mark.parametrize("option", ["-commsched_after 0", "-commsched_after"])
def test_a_use_that_cannot_come_is_refused(plugin, scenes, option):
    with pytest.raises(AssertionError, match="-commsched_after needs the number of a use"):
        launched(1, scenes, "late_sum", options=f"{plugin} {option}")


def test_the_view_may_go_to_a_file_and_the_help_lists_it(plugin, scenes, tmp_path):
    options = f"{plugin} -help -commsched_view :{tmp_path}/view.txt"
    out = launched(2, scenes, "late_sum", options=options).stdout
    assert (out.count("-commsched_view [:file]"), "commsched took" in out) == (1, False)
    assert (tmp_path / "view.txt").read_text().startswith("commsched took 0 of 1 scatters")


def test_petsc4py(plugin, folder):
    """petsc4py ends PETSc after Python has ended. Debian's needs Debian's Python and numpy."""
    python = PREFIX / "bin" / "python" if OTHER else Path("/usr/bin/python3")
    petsc4py = PREFIX / "lib" / "python3" / "dist-packages"
    script = "import petsc4py, sysconfig; print(sysconfig.get_config_var('EXT_SUFFIX'))"
    found = python.exists() and run([python, "-c", script], env={"PYTHONPATH": str(petsc4py)})
    if not found or found.stdout.strip() != sysconfig.get_config_var("EXT_SUFFIX"):
        pytest.skip("needs python3-petsc4py-real, for Python {}.{}".format(*sys.version_info))
    (folder / "mpi4py").symlink_to(Path(mpi4py.__file__).parent)
    env = {"PYTHONPATH": os.pathsep.join(map(str, [ROOT / "src", folder, petsc4py]))}
    result = compared(plugin, "-commsched_after 1", 3, python, PROGRAMS / "scatters.py", env=env)
    assert (counts(result), result.stderr) == ([(3, 3)], "")
    env["PYTHONPATH"] = os.pathsep.join(map(str, [folder, petsc4py]))
    result = compared(plugin, "-commsched_after 1", 2, python, PROGRAMS / "scatters.py", env=env)
    assert result.stderr.endswith("install it for that Python\n")
