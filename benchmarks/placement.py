"""The busiest link of place(), beside ranks in order, METIS, Scotch's mapper and plain blocks.

Scotch needs scotch_gmap. A grid is written 16x16x32, with a p if periodic and a d for diagonals:
python benchmarks/placement.py copter2-256.mtx:32 16x16x32p:64
"""

import argparse
import math
import re
import shutil
import subprocess
import time
from itertools import product
from pathlib import Path

import numpy as np
import pymetis
import scipy.sparse
from common import machine, print_header, print_row

from commsched import TaskGraph, place, read_graph


def grid(shape: list[int], is_periodic: bool, has_diagonals: bool) -> TaskGraph:
    cells, ends = np.argwhere(np.ones(shape)), []
    for step in product((-1, 0, 1), repeat=len(shape)):
        if has_diagonals or np.count_nonzero(step) == 1:
            moved = cells + step
            kept = is_periodic | ((moved >= 0) & (moved < shape)).all(axis=1)
            ends.append([np.flatnonzero(kept), np.ravel_multi_index(moved[kept].T, shape, "wrap")])
    senders, receivers = np.concatenate(ends, axis=1)
    return TaskGraph.from_edges(senders, receivers, np.ones_like(senders), len(cells))


def renumbered(graph: TaskGraph, seed: int) -> TaskGraph:
    ends = np.random.default_rng(seed).permutation(graph.n_ranks)[graph.pairs]
    return TaskGraph.from_edges(
        ends.ravel(), ends[:, ::-1].ravel(), graph.sizes.ravel(), graph.n_ranks
    )


def busiest(graph: TaskGraph, nodes: np.ndarray) -> int:
    ends = nodes[graph.pairs]
    sizes = (graph.sizes * (ends[:, :1] != ends[:, 1:])).ravel()
    return int(max(np.bincount(side.ravel(), sizes).max() for side in (ends, ends[:, ::-1])))


def adjacency(graph: TaskGraph) -> scipy.sparse.csr_array:
    """Both directions of a pair added, and scaled to fit the partitioners' integers."""
    weights = graph.sizes.sum(axis=1)
    weights = np.ceil(weights / max(1, weights.max() / 10_000)).astype(int)
    ends = graph.pairs.ravel(), graph.pairs[:, ::-1].ravel()
    return scipy.sparse.csr_array((np.repeat(weights, 2), ends), (graph.n_ranks,) * 2)


def by_metis(graph: TaskGraph, n_nodes: int) -> np.ndarray:
    matrix = adjacency(graph)
    lists, options = pymetis.CSRAdjacency(matrix.indptr, matrix.indices), pymetis.Options(ufactor=1)
    cut = pymetis.part_graph(n_nodes, lists, eweights=matrix.data, recursive=True, options=options)
    return np.array(cut[1])


def by_scotch(graph: TaskGraph, n_nodes: int) -> np.ndarray:
    matrix = adjacency(graph)
    rows = np.split(np.c_[matrix.data, matrix.indices], matrix.indptr[1:-1])
    lines = [" ".join(map(str, [len(row), *row.ravel()])) for row in rows]
    text = "\n".join(["0", f"{graph.n_ranks} {matrix.nnz}", "0 010", *lines, f"cmplt {n_nodes}"])
    command = ["scotch_gmap", "-b0", "-cq", "-Cd"]
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    return np.array(done.stdout.split()[2::2], int)


def best_blocks(graph: TaskGraph, shape: list[int], per_node: int) -> int:
    cells = np.argwhere(np.ones(shape))
    sides = product(*([n for n in range(1, length + 1) if length % n == 0] for length in shape))
    return min(
        busiest(graph, np.ravel_multi_index((cells // block).T, np.floor_divide(shape, block)))
        for block in sides
        if math.prod(block) == per_node
    )


def peer_cell(graph: TaskGraph, nodes: np.ndarray, per_node: int) -> str:
    """A star marks a partition that puts too many ranks on a node, and so cannot be launched."""
    return f"{busiest(graph, nodes):,}" + "*" * int(np.bincount(nodes).max() > per_node)


def compare(path: str, per_node: int, n_renumberings: int) -> None:
    if of_grid := re.fullmatch(r"(\d+(?:x\d+)+)(p?)(d?)", path):
        shape = list(map(int, of_grid[1].split("x")))
        graph = grid(shape, bool(of_grid[2]), bool(of_grid[3]))
    else:
        graph = read_graph(path)
    start = time.perf_counter()
    placement = place(graph, per_node)
    seconds, n_nodes = time.perf_counter() - start, -(-graph.n_ranks // per_node)
    others = [place(renumbered(graph, seed), per_node) for seed in range(n_renumberings)]
    has_scotch = shutil.which("scotch_gmap")
    print_row(
        Path(path).name.partition(".")[0],
        per_node,
        f"{placement.busiest_link_in_order:,}",
        peer_cell(graph, by_metis(graph, n_nodes), per_node),
        peer_cell(graph, by_scotch(graph, n_nodes), per_node) if has_scotch else "-",
        f"{best_blocks(graph, shape, per_node):,}" if of_grid else "-",
        f"{placement.busiest_link:,}",
        f"{max((other.busiest_link for other in others), default=0):,}",
        f"{seconds:.1f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=["paper:4"], metavar="INPUT:RANKS_PER_NODE")
    parser.add_argument("--renumberings", type=int, default=1)
    arguments = parser.parse_args()
    print(machine())
    peers = "in order", "METIS", "Scotch", "blocks"
    print_header("graph", "ranks a node", *peers, "placed", "worst renumbered", "seconds")
    for path, _, per_node in (each.rpartition(":") for each in arguments.graphs):
        compare(path, int(per_node), arguments.renumberings)


if __name__ == "__main__":
    main()
