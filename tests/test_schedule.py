import json
import os
from pathlib import Path

import pytest
from paper_tables import TABLE_5, schedule_of
from samples import SAMPLES, graph_of

import commsched
from commsched import CostModel, InputError, Schedule, ScheduleError, TaskGraph, make_schedule

FIXTURES = Path(__file__).parent / "fixtures"
CHAIN = Schedule(TaskGraph.from_sizes([{1: 8}, {0: 6, 2: 4}, {1: 4}]), [0, 1])


def document(**changes):
    stages = [[[0, 1, 8, 6]], [[1, 2, 4, 4]]]
    return json.dumps(
        {"format": "commsched-schedule", "version": 1, "n_ranks": 3, "stages": stages} | changes
    )


def test_the_printed_form_has_partners_weights_and_stage_costs():
    lines = [line.split() for line in str(schedule_of(TABLE_5)).splitlines()]
    assert lines[1] == ["0", "11", "(2)", "-", "-", "-", "8", "(2)"]
    assert lines[17] == ["max", "4", "3", "3", "6", "10"]


@pytest.mark.parametrize("name", ["schedule-v1.json", "schedule-v1.csv", "schedule-v1.txt"])
def test_files_of_version_1_open_whole(name):
    schedule = commsched.read_schedule(FIXTURES / name)
    assert schedule.table.tolist() == [[1, 2], [0, 3], [3, 0], [2, 1]]
    assert schedule.graph.sizes.tolist() == [[8, 6], [3, 0], [2, 4], [7, 7]]
    assert schedule.cost == 12


@pytest.mark.parametrize("suffix", ["json", "csv", "txt"])
@pytest.mark.parametrize("release", ["0.2.0", "0.3.0", "0.4.0"])
def test_schedules_of_later_releases_open_whole(release, suffix):
    schedule = commsched.read_schedule(FIXTURES / f"schedule-{release}.{suffix}")
    assert schedule.graph.sizes.tolist() == [[8, 6], [3, 0], [2, 4], [7, 7]]
    assert (schedule.table.tolist(), schedule.cost) == ([[1, 2], [0, 3], [3, 0], [2, 1]], 12)


def test_a_model_of_release_0_2_0_opens_whole():
    right = CostModel(1e-4, 1e7, 0.25, CostModel(1e-6, 1e9, 1), gap=2e-6, packing=1e-10)
    assert CostModel.load(FIXTURES / "model-0.2.0.json") == right


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])
def test_models_of_later_releases_open_whole(release):
    local = CostModel(1e-6, 1e9, 1)
    right = CostModel(1e-4, 1e7, 0.25, local, gap=2e-6, packing=1e-10, spread=0.04, delay=3e-4)
    assert CostModel.load(FIXTURES / f"model-{release}.json") == right


@pytest.mark.parametrize("release", ["v1", "0.2.0", "0.3.0", "0.4.0"])
def test_saved_bench_results_give_their_model_and_their_picture(release, cli):
    saved = json.loads((path := FIXTURES / f"bench-{release}.json").read_text())
    assert CostModel.load(path).bandwidth == saved["model"]["bandwidth"]
    assert cli("plot", path, "-o", "bench.svg")[0] == 0
    assert all(f">{row['name']}<" in Path("bench.svg").read_text() for row in saved["results"])


def test_a_model_of_version_1_opens_whole():
    assert CostModel.load(FIXTURES / "model-v1.json") == CostModel(
        1e-4, 1e7, 0.25, CostModel(1e-6, 1e9, 1)
    )


@pytest.mark.parametrize("name", ["empty", "isolated ranks", "past 2**32", "float weights"])
@pytest.mark.parametrize("file", ["a.json", "a.csv", "a.txt", "a.json.gz"])
def test_round_trips(name, file, tmp_path):
    schedule, path = make_schedule(graph_of(*SAMPLES[name]), "reduce"), tmp_path / file
    if (name, file) == ("float weights", "a.txt"):
        with pytest.raises(InputError, match="whole numbers"):
            commsched.write_schedule(schedule, path)
        assert not os.listdir(tmp_path)
        return
    commsched.write_schedule(schedule, path)
    assert commsched.read_schedule(path, ranks=schedule.n_ranks) == schedule
    assert commsched.read_graph(path, ranks=schedule.n_ranks) == schedule.graph


def test_loading_recomputes_the_figures(write):
    loaded = Schedule.load(write(document(cost=1, makespan=1)))
    assert (loaded, loaded.cost, loaded.makespan) == (CHAIN, 12, 12)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        (document(version=2), InputError, "version 2, and this release reads up to version 1"),
        (document(format="other"), InputError, "not a commsched-schedule"),
        (document()[:-9], InputError, "line 1: the JSON is cut off"),
        (document(stages=[[[0, 1, 8]]]), InputError, "four numbers"),
        (document(n_ranks=10**12), InputError, "over the limit"),
        (document(stages=[[[0, 1, 8, 6], [1, 2, 4, 4]]]), ScheduleError, "rank 1 is twice in"),
        (document(stages=[[[0, 1, 8, 6]], [[0, 1, 8, 6]]]), ScheduleError, "scheduled twice"),
        ("2 1 2\n0 0 1 8 6\n1 0 0 6 7\n", ScheduleError, "line 2: .* no row to match"),
        ("2 1 2\n0 0 1 8 6\n", InputError, "cut off"),
    ],
)
def test_bad_files_are_named(text, kind, message, write):
    with pytest.raises(kind, match=message):
        commsched.read_schedule(write(text))


def test_a_failed_write_leaves_the_old_file_whole(write, monkeypatch):
    path = write("old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        CHAIN.save(path)
    assert (path.read_text(), os.listdir(path.parent)) == ("old", [path.name])


def test_predictions_with_and_without_barriers():
    graph = TaskGraph.from_edges([0, 2, 0, 2], [1, 3, 4, 5], [8, 2, 1, 6])
    prediction = CostModel(1, 2).predict(Schedule(graph, [0, 1, 0, 1]), bytes_per_unit=2)
    assert (prediction.stage_s, prediction.cost_s, prediction.makespan_s) == ((9, 7), 16, 11)


def test_predictions_allow_for_nodes_and_for_both_directions():
    model = CostModel(0, 1, duplex=0.5, local=CostModel(0, 4))
    assert model.predict(CHAIN).stage_s == (11, 6)
    assert model.predict(CHAIN, nodes=[0, 0, 1]).stage_s == (2, 6)
