"""place() on task graphs, as numbered and renumbered at random.

python benchmarks/placement.py copter2-256.mtx:32 openfoam-128.mtx:16
"""

import argparse
import time
from pathlib import Path

import numpy as np
from common import machine, print_header, print_row

from commsched import TaskGraph, place, read_graph


def renumbered(graph: TaskGraph, seed: int) -> TaskGraph:
    ends = np.random.default_rng(seed).permutation(graph.n_ranks)[graph.pairs]
    return TaskGraph.from_edges(
        ends.ravel(), ends[:, ::-1].ravel(), graph.sizes.ravel(), graph.n_ranks
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=["paper:4"], metavar="INPUT:RANKS_PER_NODE")
    parser.add_argument("--renumberings", type=int, default=5)
    arguments = parser.parse_args()
    print(machine())
    print_header("graph", "ranks a node", "in order", "placed", "worst renumbered", "seconds")
    for path, _, per_node in (each.rpartition(":") for each in arguments.graphs):
        graph, start = read_graph(path), time.perf_counter()
        placement = place(graph, int(per_node))
        seconds = time.perf_counter() - start
        others = [renumbered(graph, seed) for seed in range(arguments.renumberings)]
        worst = max((place(other, int(per_node)).busiest_link for other in others), default=0)
        links = placement.busiest_link_in_order, placement.busiest_link, worst
        name = Path(path).name.partition(".")[0]
        print_row(name, per_node, *(f"{link:,}" for link in links), f"{seconds:.2f}")


if __name__ == "__main__":
    main()
