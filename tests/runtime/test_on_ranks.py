"""Runs the tests in mpi/ under mpiexec. A job runs every case of the tests that it names."""

import re
import sys

import pytest
from launching import ROOT, TRANSPORTS, between_nodes, mpiexec, output_of

ALL, GENERATED = ["any_size", "several"], "any_size/test_generated.py"
DEFAULT, *OTHERS = TRANSPORTS
# What depends most on having many ranks, or several leaders on a node.
ON_MANY = [GENERATED, "any_size/test_reordered.py", "several/test_nodes.py"]
FAULTS = ["several/test_faults.py", "several/test_failures.py"]
# Each kind of object, without the generated cases and the waits for time-outs.
SAMPLE = [
    *(f"any_size/test_{name}.py" for name in ("halo", "cartesian", "exchange", "moving")),
    *(f"several/test_{name}.py" for name in ("combine", "transport")),
]


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def run_tests(n_ranks, names, env=None):
    paths = [ROOT / "tests" / "mpi" / name for name in names]
    pytest_mpi = [sys.executable, "-m", "pytest", "--with-mpi", "-q", "-p", "no:cacheprovider"]
    return mpiexec(n_ranks, *pytest_mpi, "--color=no", *paths, cwd=ROOT, limit=600, env=env)


def assert_passes(n_ranks, names, env=None):
    out = output_of(run_tests(n_ranks, names, env))
    assert len(re.findall(r"(?m)^\d+ passed(, \d+ warnings?)? in", out)) == n_ranks, out


def named(value):
    return (
        "+".join(re.findall(r"(\w+)(?:\.py)?(?: |$)", " ".join(value)))
        if type(value) is list
        else None
    )


@pytest.mark.parametrize(
    ("n_ranks", "names"),
    [
        (2, [*ALL, "bindings"]),
        (16, ["sixteen"]),
        long(1, ["any_size"]),
        long(3, ALL),
        long(8, ON_MANY),
    ],
    ids=named,
)
def test_on_one_node(n_ranks, names):
    assert_passes(n_ranks, names)


@pytest.mark.parametrize(
    ("transport", "n_ranks", "n_nodes", "names"),
    [
        (DEFAULT, 3, 2, SAMPLE),
        long(DEFAULT, 3, 2, ALL),
        long(DEFAULT, 3, 2, ["bindings"]),
        long(DEFAULT, 5, 3, [*ON_MANY, *FAULTS]),
        long(DEFAULT, 6, 2, ON_MANY),
        *(long(transport, 3, 2, [folder]) for transport in OTHERS for folder in ALL),
    ],
    ids=named,
)
def test_between_nodes(transport, n_ranks, n_nodes, names):
    assert_passes(n_ranks, names, between_nodes(transport, n_nodes, in_blocks=n_ranks == 6))


def test_a_skip_for_want_of_ranks_is_a_failure():
    result = run_tests(1, ["sixteen"])
    assert result.returncode != 0
    assert "requires 16 MPI processes" in result.stdout + result.stderr
