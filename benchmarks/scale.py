"""Time and memory on very large and very lopsided graphs, and rank 0's part of set-up.

Each case runs in a new process, whose peak memory includes its graph.
"""

import multiprocessing
import pickle
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import meshes
import numpy as np
from common import machine, print_header, print_row

from commsched import TaskGraph, make_schedule, read_graph


def with_hub(graph: TaskGraph) -> TaskGraph:
    leaves = np.arange(1, graph.n_ranks)
    sizes = np.random.default_rng(0).integers(1, 1000, len(leaves))
    a, b = graph.pairs.T
    return TaskGraph.from_edges(np.r_[a, 0 * leaves], np.r_[b, leaves], np.r_[graph.weights, sizes])


CASES: dict[str, Callable[[], TaskGraph]] = {
    "mesh-like, 100,000": lambda: meshes.mesh_like(100_000),
    "mesh-like, 1,000,000": lambda: meshes.mesh_like(1_000_000),
    "star, 100,000": lambda: with_hub(TaskGraph.from_edges([], [], [], 100_000)),
    "mesh-like with a hub, 16,384": lambda: with_hub(meshes.mesh_like(16_384)),
    "all-to-all, 1,024, equal sizes": lambda: TaskGraph.from_matrix(np.ones((1024, 1024))),
    "all-to-all, 1,024, random sizes": lambda: TaskGraph.from_matrix(
        np.random.default_rng(0).integers(1, 1000, (1024, 1024))
    ),
}


def peak_gigabytes() -> str:
    kilobytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return f"{int(kilobytes) * 1024 / 1e9:.2f}"


def schedule_and_save(name: str) -> None:
    graph = CASES[name]()
    start = time.perf_counter()
    schedule = make_schedule(graph)
    made = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        schedule.save(Path(folder, "plan.json"))
        saved = time.perf_counter()
    print_row(
        name,
        f"{graph.n_pairs:,}",
        f"{schedule.cost / graph.lower_bound:.4f}",
        f"{made - start:.2f}",
        f"{(made - start) / graph.n_pairs * 1e6:.2f}",
        f"{saved - made:.2f}",
        peak_gigabytes(),
    )


def set_up_as_rank_0(n_ranks: int) -> None:
    """Runs the functions that rank 0 runs between the gather and the broadcast."""
    from commsched.runtime.setup.partial import announcement, row_table
    from commsched.runtime.setup.scheduling import graph_of_rows

    graph = meshes.mesh_like(n_ranks)
    ranks = graph.pairs.ravel().astype(np.int64)
    table = np.c_[graph.pairs[:, ::-1].ravel(), graph.sizes.ravel(), graph.sizes[:, ::-1].ravel()]
    order = np.argsort(ranks, kind="stable")
    table, ranks = table[order].astype(float), ranks[order]
    del graph, order
    start = time.perf_counter()
    schedule = make_schedule(graph_of_rows(table, ranks, n_ranks, has_expected=True))
    announced = announcement(schedule)
    n_broadcast = len(pickle.dumps(announced))
    n_scattered = 0 if "pairs" in announced else row_table(schedule)[0].nbytes
    sizes = (f"{n_bytes / 1e3:,.1f}" for n_bytes in (table.nbytes, n_broadcast, n_scattered))
    print_row(f"{n_ranks:,}", f"{time.perf_counter() - start:.3f}", peak_gigabytes(), *sizes)


def read_a_million_rows() -> None:
    rows = np.random.default_rng(0).integers(0, [1000, 100_000, 10**6], (10**6, 3))
    rows[::2, :2] = rows[1::2, 1::-1]
    with tempfile.TemporaryDirectory() as folder:
        for name, form in (
            ("plain", "%d,%d,%d"),
            ("decimal commas", "%d;%d;%d,5"),
            ("quoted", '"%d","%d","%d"'),
        ):
            np.savetxt(path := Path(folder, "edges.csv"), rows, form)
            start = time.perf_counter()
            read_graph(path)
            print_row(name, f"{time.perf_counter() - start:.2f}")


def main() -> None:
    print(machine())
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        print_header(
            "graph, ranks", "pairs", "cost / bound", "refine s", "µs a pair", "save s", "peak GB"
        )
        list(pool.map(schedule_and_save, CASES))
        print_header("ranks", "rank 0 s", "peak GB", "gathered kB", "broadcast kB", "scattered kB")
        list(pool.map(set_up_as_rank_0, (1000, 100_000, 1_000_000)))
    print_header("edge list of a million rows", "read s")
    read_a_million_rows()


if __name__ == "__main__":
    main()
