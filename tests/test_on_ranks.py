"""Runs the pytest-mpi tests under mpiexec."""

import os
import re
import sys

import pytest
from launching import ROOT, mpiexec, output_of

FOLDERS = {
    1: ["any_size"],
    2: ["any_size", "several"],
    3: ["any_size", "several"],
    8: ["any_size", "several"],
    16: ["sixteen"],
}


# A case costs in proportion to its ranks. So every case runs on two ranks, and larger jobs run a
# seeded share of each test's cases, unless TEST_SHARE is set.
SHARES = {1: 0.3, 3: 0.4, 5: 0.3, 6: 0.3, 8: 0.12}


def run_tests(n_ranks, folders, *arguments, env=None):
    share = os.environ.get("TEST_SHARE", str(SHARES.get(n_ranks, 1)))
    settings = {"env": {"TEST_SHARE": share} | (env or {})}
    paths = [ROOT / "tests" / "mpi" / folder for folder in folders]
    pytest_mpi = [sys.executable, "-m", "pytest", "--with-mpi", "-q", "-p", "no:cacheprovider"]
    return mpiexec(n_ranks, *pytest_mpi, *paths, *arguments, cwd=ROOT, limit=400, **settings)


@pytest.mark.parametrize("n_ranks", FOLDERS)
def test_on_ranks(n_ranks):
    out = output_of(run_tests(n_ranks, FOLDERS[n_ranks]))
    assert len(re.findall(r"\d+ passed", out)) == n_ranks, out


@pytest.mark.parametrize("nodes", ["01012", "000111"], ids=["round-robin and uneven", "in order"])
def test_on_ranks_of_several_nodes(nodes):
    """The second layout runs only what depends most on the leaders."""
    chosen = "not within_a_node" if nodes == "01012" else "faults or nodes or serial_model"
    result = run_tests(len(nodes), ["any_size", "several"], "-k", chosen, env={"TEST_NODES": nodes})
    assert len(re.findall(r"\d+ passed", output_of(result))) == len(nodes)


@pytest.mark.parametrize(
    ("n_ranks", "nodes"), [(2, "00"), (3, "010")], ids=["one node", "two nodes"]
)
def test_compiled_loops(n_ranks, nodes):
    """Compiling is slow, so the second layout only checks bits and errors, and leaves out JAX."""
    chosen = ["-k", "(bits or errors_are) and not jax"] * (n_ranks > 2)
    env = {"TEST_NODES": nodes} if n_ranks > 2 else {}
    out = output_of(run_tests(n_ranks, ["compiled"], *chosen, env=env))
    assert len(re.findall(r"\d+ passed", out)) == n_ranks, out


def test_a_skip_for_want_of_ranks_is_a_failure():
    result = run_tests(1, ["sixteen"])
    assert result.returncode != 0
    assert "requires 16 MPI processes" in result.stdout + result.stderr
