"""What each tuning constant of `refine` and of `place` buys.

python benchmarks/constants.py
"""

import time
from collections.abc import Callable
from dataclasses import asdict, replace
from importlib import import_module

import meshes
import numpy as np
from common import machine, print_header, print_row

from commsched import make_schedule, place


def vary(module_name: str, figures: Callable[[], list[list[float]]], *names: str) -> None:
    """Each cell is the mean change over the graphs, and then the change in time."""
    module = import_module(module_name)
    usual = module.TUNING

    def measured(**changed: float) -> tuple[np.ndarray, float]:
        module.TUNING, start = replace(usual, **changed), time.process_time()
        return np.array(figures(), float), time.process_time() - start

    base, seconds = measured()
    print_header(module_name, *(f"{how}: {', '.join(names)}, time" for how in ("÷ 4", "× 4")))
    for name, value in asdict(usual).items():
        cells = []
        for factor in (0.25, 4):
            scaled = value**factor if "cooling" in name else type(value)(value * factor)
            found, its_seconds = measured(**{name: scaled})
            changes = [f"{change:+.2%}" for change in np.mean(found / base - 1, axis=0)]
            cells.append(f"{', '.join(changes)}, {its_seconds / seconds - 1:+.0%}")
        print_row(name, *cells)
    module.TUNING = usual


if __name__ == "__main__":
    print(machine())
    graphs = [meshes.mesh_like(n_ranks) for n_ranks in (16, 24, 32, 48, 64, 128, 512)]
    vary(
        "commsched.methods.refine",
        lambda: [[each.cost, each.makespan] for each in map(make_schedule, graphs)],
        "cost",
        "makespan",
    )
    vary(
        "commsched.placement.search",
        lambda: [[place(graph, 16).busiest_link] for graph in graphs[-2:]],
        "busiest link",
    )
