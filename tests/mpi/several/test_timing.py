import numpy as np
import pytest
from on_ranks import assert_all_raise, assert_ring_works, ring, signals_ready

from commsched import CostModel, Exchange, Halo
from commsched.runtime.setup.communicator import private_comm

pytestmark = pytest.mark.mpi(min_size=2)


def test_a_report_predicts_from_the_model_and_the_latest_rows(comm):
    counts = {1: 10} if comm.rank == 0 else {}
    with Exchange(comm, counts, "f4", model=CostModel(1, 8), timing=True) as exchange:
        for _ in range(3):
            exchange.run({other: np.zeros(n, "f4") for other, n in counts.items()})
        report = exchange.report()
    assert report == comm.bcast(report)
    assert (report.predicted_s, report.stage_predicted_s, report.n_live) == (6, (6,), 3)
    assert min(report.measured_s, report.live_s, *report.stage_measured_s) > 0
    assert "stage 0" in str(report)


@pytest.mark.parametrize("scattered", [True, False])
def test_scratch_is_the_largest_message_when_staged_and_none_for_contiguous_rows(
    comm, mode, scattered
):
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    rows = np.arange(10)[:: -1 if scattered else 1]
    send, recv = dict.fromkeys(others, rows), {rank: 10 * (rank + 1) + rows for rank in others}
    with Halo(comm, send, recv, mode=mode, effort=0, model=CostModel(0, 1)) as halo:
        halo.scatter_forward(np.zeros((10 * comm.size + 10, 3)))
        report = halo.report(1)
    n_held = (1 if mode == "staged" else len(others)) * (scattered or mode == "collective")
    assert (report.scratch_bytes, report.row_bytes, report.live_s) == (2 * 240 * n_held, 24, None)


def test_tune_keeps_one_winner_and_leaves_the_fields(comm):
    field = np.arange(6.0) + comm.rank
    with ring(comm) as halo:
        assert_all_raise(comm, lambda: halo.tune(field[: 6 - comm.rank]), "too short")
        seconds = halo.tune(field, repeats=2)
        winner = min(seconds, key=seconds.get)
        assert seconds.keys() == {"refine", "makespan", "nonblocking", "collective"}
        assert seconds == comm.bcast(seconds)
        assert winner == (halo.schedule.method if halo.mode == "staged" else halo.mode)
        assert field.tolist() == [comm.rank + row for row in range(6)]
        assert_ring_works(comm, halo)


def test_the_ready_signal_is_off_within_a_node(comm):
    nodes = private_comm(comm).nodes
    with Exchange(comm, {0: 10**6}) as exchange:
        partners = exchange.schedule.partners(comm.rank)
        assert signals_ready(exchange) == {r for r in partners if nodes[r] != nodes[comm.rank]}
