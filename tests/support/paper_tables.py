"""The pairs in each stage of Hu and Blake's Tables 4 and 5, with ranks counted from 0."""

import commsched

TABLE_4 = [
    "0-8 1-2 3-6 4-9 5-10 7-14 11-15 12-13",
    "0-11 1-9 2-10 3-13 4-8 5-15 6-12",
    "1-10 2-9 3-14 5-11 6-13 7-15",
    "1-12 2-11 6-9",
    "9-12 10-11",
]
TABLE_5 = [
    "0-11 1-2 4-9 5-15 6-12",
    "1-10 2-11 6-9 12-13",
    "1-9 3-6 10-11",
    "1-12 2-9 3-13 4-8 5-10 7-14 11-15",
    "0-8 2-10 3-14 5-11 6-13 7-15 9-12",
]


def schedule_of(table):
    graph = commsched.read_graph("paper")
    stage_of = {pair: stage for stage, pairs in enumerate(table) for pair in pairs.split()}
    assert len(stage_of) == graph.n_pairs
    return commsched.Schedule(graph, [stage_of[f"{a}-{b}"] for a, b in graph.pairs])
