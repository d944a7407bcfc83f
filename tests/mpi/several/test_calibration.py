"""The messages are real, and the clock is scripted, so that each fit has one right answer."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from on_ranks import assert_ring_works, ring
from scripted_time import Clock

from commsched import CostModel, calibrate
from commsched.prediction.model import seconds_of
from commsched.runtime.measure.calibrate import between_nodes, idle_links, within_node
from commsched.runtime.measure.calibrate.trial import time_trial, trial_setup
from commsched.runtime.measure.predict import gathered_timeline
from commsched.runtime.measure.stopwatch import Timing
from commsched.runtime.setup.communicator import private_comm

pytestmark = pytest.mark.mpi(min_size=2)
TRUE = CostModel(2e-3, 4e7, duplex=0.25)


def figures(model):
    return pytest.approx((model.latency, model.bandwidth, model.duplex), rel=0.01)


def on_a_machine_like(true, module, monkeypatch):
    """Each trial is run, and is said to take what the true model predicts of its plans."""

    def scripted(private, schedule, row_bytes, mode, repeats):
        timeline = gathered_timeline(trial_setup(private, schedule, 1, mode), mode, mode.node_aware)
        seconds = private.broadcast(timeline and seconds_of(true, timeline, row_bytes))
        assert time_trial(private, schedule, row_bytes, mode, 1).median > 0
        return Timing(np.full(repeats, seconds))

    monkeypatch.setattr(module, "time_trial", scripted)


def test_the_fit_within_a_node_finds_the_true_figures(comm, monkeypatch):
    on_a_machine_like(replace(TRUE, flag=1e-4, handshake=3e-3), within_node, monkeypatch)
    model = within_node.fit_within_node(private_comm(comm))
    assert figures(model) == (TRUE.latency, TRUE.bandwidth, TRUE.duplex)
    assert model.spread < 0.01
    assert (model.flag, model.handshake) == pytest.approx((1e-4, 3e-3), rel=0.01)


def test_an_idle_link_has_half_the_round_trip_and_the_true_bandwidth(comm, monkeypatch):
    clock = Clock(monkeypatch)

    class Clocked(MPI.Intracomm):
        """Each ``Sendrecv`` moves the clock on by what the manual's formula says of it."""

        def Sendrecv(self, sent, to, tag, received, *source):
            super().Sendrecv(sent[:1], to, tag, received, *source)
            smaller, larger = sorted((sent.nbytes, received.nbytes))
            clock.now += TRUE.latency + (larger + TRUE.duplex * smaller) / TRUE.bandwidth

    private = private_comm(comm)
    if comm.rank < 2:
        pair = private.among([0, 1])
        pair.comm, pair.oversubscribed = Clocked(pair.comm), False
        assert figures(idle_links.time_link(pair)) == (TRUE.latency / 2, TRUE.bandwidth, 0)
        pair.comm.Free()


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
