"""The first set-up on a communicator, divided by one that is given a model.

scripts/cluster -n 4 --ranks-per-host 5 python benchmarks/first_set_up.py copter2.graph
"""

import argparse

import numpy as np
from common import print_header, print_row, with_spread
from control import print_control
from mesh_halo import pieces
from timing import COMM, seconds_per_call

import commsched


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", help="a METIS graph file")
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_args()
    commsched.abort_on_error()
    owned, ghosts = COMM.scatter(None if COMM.rank else pieces(arguments.mesh, 1))
    model = commsched.calibrate(COMM)

    def seconds(**options: object) -> float:
        comm = COMM.Dup()
        taken = seconds_per_call(
            lambda: commsched.Halo.from_global_ids(comm, owned, ghosts, **options).close(), 1
        )
        comm.Free()
        return taken

    if COMM.rank == 0:
        print_header("mode", "with no model, s", "over one with a model")
    for mode in ("staged", "auto"):
        pairs = [
            [seconds(mode=mode), seconds(mode=mode, model=model)]
            for _ in range(1 + arguments.repeats)
        ]
        plain, given = np.transpose(pairs[1:])
        if COMM.rank == 0:
            print_row(mode, with_spread(plain), with_spread(plain / given))
    print_control()


if __name__ == "__main__":
    main()
