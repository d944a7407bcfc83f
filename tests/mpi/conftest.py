import os
import random
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from commsched import CostModel
from commsched.runtime.abort import end_job
from commsched.runtime.execute.engine import _Preparer
from commsched.runtime.measure import calibrate
from commsched.runtime.measure.calibrate import idle_links
from commsched.runtime.measure.choose import mode_table
from commsched.runtime.plan.modes import Mode, ModeTable
from commsched.runtime.setup import communicator, options

NODES = [int(node) for node in os.environ.get("TEST_NODES", "")]
MESSAGE_MODES = ["staged", "nonblocking", "collective"]
# On one node, all node-aware plans are the same.
NODE_MODES = ["node-staged", "node-nonblocking"] * bool(NODES) + ["auto", "every-choice"]
# Under `every-choice`, auto makes a different choice for rows of 8, 16, 24 and 32 bytes.
EVERY_CHOICE = ModeTable(
    (Mode("nonblocking", True), Mode("staged"), Mode("staged", True), Mode("nonblocking")),
    (9, 17, 25),
)
FEWEST_CASES = 3
SCRATCH = {"test_scratch_is_the_largest_message_when_staged_and_none_for_contiguous_rows"}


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


def pytest_collection_modifyitems(config, items):
    """TEST_SHARE=0.3 keeps that share of each test's cases, drawn anew for each size of job."""
    share, cases = float(os.environ.get("TEST_SHARE", 1)), defaultdict(list)
    for item in items:
        cases[item.function].append(item)
    rng = random.Random(MPI.COMM_WORLD.size)
    kept = {
        item
        for own in cases.values()
        for item in rng.sample(own, min(len(own), max(FEWEST_CASES, round(share * len(own)))))
    }
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


def pytest_generate_tests(metafunc):
    if "mode" in metafunc.fixturenames:
        modes = MESSAGE_MODES * (not NODES) + NODE_MODES * (
            metafunc.function.__name__ not in SCRATCH
        )
        metafunc.parametrize("mode", modes or MESSAGE_MODES, indirect=True)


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
    calls, prepare = [], _Preparer.__call__
    monkeypatch.setattr(_Preparer, "__call__", lambda *given: calls.append(1) or prepare(*given))
    return calls


@pytest.fixture
def some_mode(seed):
    return ["auto", *MESSAGE_MODES][seed // 3 % 4]


@pytest.fixture(autouse=True, scope="session")
def pretend_nodes():
    """Real ranks of one machine, told that they are on the nodes that TEST_NODES lists."""
    survey = communicator.survey

    def pretended(group):
        nodes = group.all_gather(NODES[MPI.COMM_WORLD.rank])[:, 0]
        return np.unique(nodes, return_inverse=True)[1], survey(group)[1]

    with pytest.MonkeyPatch.context() as patch:
        if NODES:
            patch.setattr(communicator, "survey", pretended)
            # Timing links that do not exist would only take time.
            patch.setattr(calibrate, "_measured", lambda _: CostModel(1e-5, 1e9, gap=1e-5))
            patch.setattr(idle_links, "time_idle_links", calibrate._measured)
        yield


@pytest.fixture
def shared_folder(comm):
    with tempfile.TemporaryDirectory() as own:
        yield Path(comm.bcast(own))
        comm.Barrier()
