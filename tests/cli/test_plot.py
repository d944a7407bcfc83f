"""What the pictures of task graphs and of two schedules show."""

import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT

from commsched import TaskGraph, make_schedule, read_graph
from commsched.plot import task_graph
from commsched.plot.layout import vertex_positions

PAPER = read_graph("paper")


def texts_in(path):
    return [text.strip() for text in re.findall(r"<text[^>]*>([^<]*)<", Path(path).read_text())]


def test_each_pair_joins_its_ranks_with_its_size_and_in_its_stages_colour(monkeypatch):
    drawn, plans = [], [make_schedule(PAPER, method) for method in ("colour", "refine")]
    monkeypatch.setattr(task_graph, "save", lambda canvas, path: drawn.append(canvas))
    task_graph.draw_task_graphs([("a", plans[0]), ("b", plans[1])], "unused.png")
    places = []
    for axes, plan in zip(drawn[0].axes, plans, strict=True):
        sizes, ranks = axes.texts[: PAPER.n_pairs], axes.texts[PAPER.n_pairs :]
        rank_at = {text.get_position(): int(text.get_text()) for text in ranks}
        places.append(rank_at)
        stage_of = {
            tuple(rank_at[tuple(end)] for end in line): int(lines.get_label().split()[1][:-1])
            for lines in axes.collections
            for line in lines.get_segments()
        }
        assert [stage_of[a, b] for a, b in PAPER.pairs.tolist()] == plan.pair_stages.tolist()
        assert len({tuple(lines.get_color()[0]) for lines in axes.collections}) == plan.n_stages
        points = np.array(sorted(rank_at, key=rank_at.get))
        for text, (a, b), weight in zip(sizes, PAPER.pairs, PAPER.weights, strict=True):
            lengths = np.linalg.norm(points[[a, b]] - text.get_position(), axis=1)
            assert lengths.sum() == pytest.approx(np.linalg.norm(points[a] - points[b]))
            assert text.get_text() == str(weight)
        assert np.sort(np.linalg.norm(points[:, None] - points, axis=-1))[:, 1].min() > 0.4
    assert places[0] == places[1]


def test_no_pair_hides_behind_a_rank():
    """In a grid with long diagonals, those would pass straight through the ranks between."""
    cells = np.arange(16).reshape(4, 4)
    ends = [
        (cells[:-1], cells[1:]),
        (cells[:, :-1], cells[:, 1:]),
        (cells[:-2, :-2], cells[2:, 2:]),
    ]
    edges = np.vstack([np.c_[first.ravel(), second.ravel()] for first, second in ends])
    points = vertex_positions(edges, 16)
    for a, b in edges:
        line = np.linspace(points[a], points[b], 200)
        others = np.delete(points, [a, b], axis=0)
        assert np.linalg.norm(others[:, None] - line, axis=-1).min() > 0.2


@pytest.mark.parametrize("flags", [[], ["--graph"]])
def test_two_schedules_stand_side_by_side_under_their_files_names(flags, cli):
    names = r"$\oops$.json", "b.csv"
    for name, method in zip(names, ("colour", "refine"), strict=True):
        cli("schedule", "paper", "--method", method, "-o", name)
    assert cli("plot", *names, *flags, "-o", "both.svg")[0] == 0
    assert tuple(text.split(":")[0] for text in texts_in("both.svg") if "." in text) == names


def test_a_graph_in_pieces_with_idle_ranks_is_drawn(cli):
    make_schedule(TaskGraph.from_edges([0, 500], [1, 502], [77, 99], 1000)).save("plan.json")
    assert cli("plot", "plan.json", "--graph", "-o", "plan.svg")[0] == 0
    assert Counter(texts_in("plan.svg")) >= Counter(["0", "1", "500", "502", "77", "99"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["large.json", "--graph"], "leave out --graph"),
        (["empty.json", "--graph"], "no pairs"),
        (["large.json", "large.png"], "give: -o large.png"),
        (["large.json", "paper"], "built-in graph"),
        ([ROOT / "tests/fixtures/recording-0.4.0.rec", "--graph"], "commsched schedule"),
    ],
)
def test_refusals(arguments, cause, cli):
    make_schedule(TaskGraph.from_edges(range(70), range(1, 71), [1] * 70)).save("large.json")
    make_schedule(TaskGraph.from_sizes([{}, {}])).save("empty.json")
    code, _, errors = cli("plot", *arguments, "-o", "out.png")
    assert (code, cause in errors, Path("out.png").exists()) == (2, True, False)


def test_a_bench_whose_cores_set_the_times_says_so_on_several_nodes_too(cli, write):
    document = json.loads((ROOT / "tests/fixtures/bench-0.3.0.json").read_text())
    path = write(json.dumps(document | {"n_nodes": 4, "cores_set_times": True}), "bench.json")
    assert cli("plot", path, "-o", "bench.svg")[0] == 0
    assert any("ranks outnumber cores" in text for text in texts_in("bench.svg"))
