import gc
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from commsched import CostModel
from commsched.runtime.abort import end_job
from commsched.runtime.execute.preparer import Preparer
from commsched.runtime.measure import calibrate
from commsched.runtime.measure.auto import mode_table
from commsched.runtime.plan import merge_rule
from commsched.runtime.plan.modes import UNMERGED, Mode, ModeTable
from commsched.runtime.setup import communicator, options

TRANSPORT = os.environ.get("TEST_TRANSPORT")
MESSAGE_MODES = ["staged", "nonblocking", "collective"]
# On one node, all node-aware plans are the same.
NODE_MODES = ["node-staged", "node-nonblocking"] * bool(TRANSPORT) + ["auto", "every-choice"]
# Under `every-choice`, auto makes a different choice for rows of 8, 16, 24, 32 and 40 bytes.
EVERY_CHOICE = ModeTable(
    (
        Mode("nonblocking", True),
        Mode("staged"),
        Mode("staged", True),
        Mode("nonblocking"),
        UNMERGED,
    ),
    (9, 17, 25, 33),
)
SCRATCH = {"test_scratch_is_the_largest_message_when_staged_and_none_for_contiguous_rows"}


def pytest_collection_finish():
    """Spare the garbage collector all that the imports have made."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A skip is a failure; and a failure ends the job, or the other ranks would hang."""
    report = yield
    if not report.passed:
        report.outcome = "failed"
        with item.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
            os.write(2, f"rank {MPI.COMM_WORLD.rank}, {item.nodeid}\n{report.longrepr}\n".encode())
            end_job(1)
    return report


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


def pytest_generate_tests(metafunc):
    if "mode" in metafunc.fixturenames:
        modes = MESSAGE_MODES + NODE_MODES * (metafunc.function.__name__ not in SCRATCH)
        metafunc.parametrize("mode", modes, indirect=True)


@pytest.fixture
def mode(request, monkeypatch):
    """What to pass as `mode`. For the node-aware modes, `node_aware=True` is added to the call."""
    name, checked = request.param.removeprefix("node-"), options._checked
    if request.param.startswith("node-"):
        monkeypatch.setattr(
            options,
            "_checked",
            lambda given: checked({"node_aware": given.get("mode") == name, **given}),
        )
    if name == "auto":
        # Tests have short messages, of which some should be too long to merge.
        monkeypatch.setattr(merge_rule, "SMALL_BYTES", 100)
    if name == "every-choice":
        monkeypatch.setattr(
            "commsched.runtime.neighbourhood.mode_table",
            lambda setup: EVERY_CHOICE if setup.options.mode == "auto" else mode_table(setup),
        )
        return "auto"
    return name


@pytest.fixture
def preparations(monkeypatch):
    """Grows by one for each call that enters Python to be planned."""
    calls, prepare = [], Preparer.__call__
    monkeypatch.setattr(Preparer, "__call__", lambda *given: calls.append(1) or prepare(*given))
    return calls


@pytest.fixture(autouse=True, scope="session")
def nodes_under_open_mpi():
    """Its messages all go by TCP, but it takes the machine for one node. See between_nodes."""
    survey, world = communicator.survey, MPI.COMM_WORLD

    def as_mpich_splits(group):
        n_nodes = int(os.environ["MPIR_CVAR_NUM_CLIQUES"])
        in_blocks = int(os.environ["MPIR_CVAR_CLIQUES_BY_BLOCK"])
        node = world.rank * n_nodes // world.size if in_blocks else world.rank % n_nodes
        return np.unique(group.all_gather(node)[:, 0], return_inverse=True)[1], survey(group)[1]

    with pytest.MonkeyPatch.context() as patch:
        if TRANSPORT == "tcp":
            patch.setattr(communicator, "survey", as_mpich_splits)
        yield


@pytest.fixture(autouse=True)
def untimed_links(request, monkeypatch):
    """Each new communicator would time the links again. Only the tests of that need it."""
    if TRANSPORT and request.path.name != "test_calibration.py":
        monkeypatch.setattr(calibrate, "_measured", lambda _: CostModel(1e-5, 1e9, gap=1e-5))


@pytest.fixture
def small_messages(monkeypatch):
    """A share of a whole array then goes in several slabs, and a slab in several messages."""
    monkeypatch.setattr("commsched.problems.shares._SLAB_BYTES", 100)
    monkeypatch.setattr("commsched.runtime.setup.collectives._LONGEST_MESSAGE", 70)


@pytest.fixture
def shared_folder(comm):
    with tempfile.TemporaryDirectory() as own:
        yield Path(comm.bcast(own))
        comm.Barrier()
