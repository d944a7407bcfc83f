"""What each tuning constant of `refine` and of `place` buys.

python benchmarks/constants.py refine
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from importlib import import_module

import meshes
import numpy as np
from cliffs import KINDS
from common import machine, print_header, print_row

from commsched import TaskGraph, make_schedule, place

# Graphs on which the bound is out of reach, so that every phase of `refine` runs.
HARD = {
    "all-to-all, uneven": (13, 25, 41, 151),
    "all-to-all, three sizes": (19, 100),
    "all-to-all, by distance": (23, 181),
    "band of 40": (63, 300),
    "pencils": (36, 121, 400),
}


def vary(module_name: str, figures: Callable[[], list[list[float]]], *names: str) -> None:
    """Each cell has the mean change of each figure, the graphs that changed, and the time's."""
    module = import_module(module_name)
    usual = module.TUNING

    def measured(**changed: float) -> tuple[np.ndarray, float]:
        module.TUNING, start = replace(usual, **changed), time.process_time()
        return np.array(figures(), float), time.process_time() - start

    base, seconds = measured()
    columns = (f"{how}: {', '.join(names)}, of {len(base)} graphs, time" for how in ("÷ 4", "× 4"))
    print_header(module_name, *columns)
    for name, value in asdict(usual).items():
        cells = []
        for factor in (0.25, 4):
            scaled = value**factor if "cooling" in name else type(value)(value * factor)
            found, its_seconds = measured(**{name: scaled})
            changes = [f"{change:+.2%}" for change in np.mean(found / base - 1, axis=0)]
            n_changed = (found != base).any(axis=1).sum()
            cells.append(f"{', '.join(changes)}, {n_changed}, {its_seconds / seconds - 1:+.0%}")
        print_row(name, *cells)
    module.TUNING = usual


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=["refine", "place"])
    print(machine())
    if parser.parse_args().which == "place":
        cases = [
            (meshes.mesh_like(n), per_node) for n, per_node in ((24, 4), (128, 16), (4096, 32))
        ]
        vary(
            "commsched.placement.search",
            lambda: [[place(*case).busiest_link] for case in cases],
            "busiest link",
        )
        return
    rng = np.random.default_rng(0)
    graphs = [meshes.mesh_like(n_ranks) for n_ranks in (16, 24, 32, 48, 64, 128, 512, 4096)]
    graphs += [TaskGraph.from_matrix(KINDS[kind](rng, n)) for kind in HARD for n in HARD[kind]]
    vary(
        "commsched.methods.refine",
        lambda: [[each.cost, each.makespan] for each in map(make_schedule, graphs)],
        "cost",
        "makespan",
    )


if __name__ == "__main__":
    main()
