"""The messages are real, and the clock is scripted, so that each fit has one right answer."""

import time
import timeit
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from mpi4py import MPI
from on_ranks import assert_ring_works, ring

from commsched import CostModel, calibrate
from commsched.prediction.model import seconds_of
from commsched.runtime.measure.calibrate import between_nodes, idle_links, within_node
from commsched.runtime.measure.calibrate.trial import trial, trial_setup
from commsched.runtime.measure.predict import gathered_timeline
from commsched.runtime.setup.communicator import private_comm

pytestmark = pytest.mark.mpi(min_size=2)
TRUE = CostModel(2e-3, 4e7, duplex=0.25)


class Clocked(MPI.Intracomm):
    """Each ``Sendrecv`` moves the clock on by what the manual's formula says of it."""

    now = 0.0

    def Sendrecv(self, sent, to, tag, received, *source):
        super().Sendrecv(sent, to, tag, received, *source)
        smaller, larger = sorted((sent.nbytes, received.nbytes))
        self.now += TRUE.latency + (larger + TRUE.duplex * smaller) / TRUE.bandwidth


@pytest.fixture
def private(comm, monkeypatch):
    private = private_comm(comm)
    clocked = Clocked(private.comm)
    with monkeypatch.context() as patch:
        patch.setattr(private, "comm", clocked)
        patch.setattr(time, "perf_counter", lambda: clocked.now)
        patch.setattr(timeit, "repeat", partial(timeit.repeat, timer=lambda: clocked.now))
        yield private


def figures(model):
    return pytest.approx((model.latency, model.bandwidth, model.duplex), rel=0.01)


def on_a_machine_like(true, module, monkeypatch):
    """Each trial is run, and is said to take what the true model predicts of its plans."""

    @contextmanager
    def scripted(private, schedule, row_bytes, mode):
        timeline = gathered_timeline(trial_setup(private, schedule, 1), mode, False)
        seconds = private.broadcast(timeline and seconds_of(true, timeline, row_bytes))
        with trial(private, schedule, row_bytes, mode) as exchange:
            yield lambda: exchange() or seconds

    monkeypatch.setattr(module, "trial", scripted)
    monkeypatch.setattr(module, "time_once", lambda group, action, n_calls=1: action())


def test_the_fit_within_a_node_finds_the_true_figures(comm, monkeypatch):
    on_a_machine_like(TRUE, within_node, monkeypatch)
    model = within_node.fit_within_node(private_comm(comm))
    assert figures(model) == (TRUE.latency, TRUE.bandwidth, TRUE.duplex)
    assert model.spread < 0.01


def test_an_idle_link_has_half_the_round_trip_and_the_true_bandwidth(private):
    if private.rank == 1:
        private.comm.Recv(bytearray(), 0, 0)
    if private.rank < 2:
        model = idle_links._link(private.comm, 1 - private.rank, 2, leads=private.rank == 0)
        assert figures(model) == (TRUE.latency / 2, TRUE.bandwidth, 0)


@pytest.mark.parametrize("true", [TRUE, replace(TRUE, duplex=1, bandwidth=1e7)])
def test_the_fit_between_nodes_corrects_the_idle_links_figures(comm, monkeypatch, true):
    private = private_comm(comm)
    monkeypatch.setattr(private, "nodes", np.arange(comm.size))
    on_a_machine_like(true, between_nodes, monkeypatch)
    model = between_nodes.fit_between_nodes(private, replace(TRUE, duplex=0))
    assert figures(model) == (true.latency, true.bandwidth, true.duplex)
    assert model.spread < 0.01


def test_all_ranks_get_one_model_which_reports_then_use(comm):
    own = comm.Dup()
    with ring(own) as halo:
        assert_ring_works(own, halo)
        model, private = calibrate(own), private_comm(own)
        assert model == comm.bcast(model) == halo.report(1).model
    assert (model.local is not None) == (1 < private.n_nodes < comm.size)
    assert min(model.latency, model.packing) > 0
    own.Free()
