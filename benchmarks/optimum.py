"""refine against exact, on fresh cuts of meshes.

python benchmarks/optimum.py 4elt.graph copter2.graph mdual.graph
"""

import argparse
import time
from pathlib import Path

import numpy as np
from common import machine, print_header, print_row
from meshes import cut_by_metis, read_metis

from commsched import make_schedule


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meshes", nargs="+", help="METIS graph files")
    parser.add_argument("--cuts", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="of the cuts")
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for exact")
    arguments = parser.parse_args()
    meshes, rng = list(map(read_metis, arguments.meshes)), np.random.default_rng(arguments.seed)
    print(machine())
    print_header("mesh", "parts", "refine", "exact", "proved")
    n_matched = n_proved = 0
    seconds = []
    for cut in range(arguments.cuts):
        at, n_parts = cut % len(meshes), int(rng.integers(12, 201))
        graph = cut_by_metis(meshes[at], n_parts, int(rng.integers(2**31)))
        start = time.perf_counter()
        refined = make_schedule(graph)
        seconds.append(time.perf_counter() - start)
        exact = make_schedule(graph, "exact", time_limit=arguments.time_limit)
        n_matched += refined.cost == exact.cost
        n_proved += exact.optimal
        if refined.cost != exact.cost or not exact.optimal:
            name = Path(arguments.meshes[at]).stem
            print_row(name, n_parts, refined.cost, exact.cost, "yes" if exact.optimal else "no")
    print(
        f"\nrefine matches exact on {n_matched} of {arguments.cuts} cuts; exact proved {n_proved}. "
        f"refine took {np.median(seconds):.3f} s at the median and {max(seconds):.3f} s at most."
    )


if __name__ == "__main__":
    main()
