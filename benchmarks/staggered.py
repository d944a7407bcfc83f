"""A combined halo, called from C, against C that packs all its fields into one message a side.

mpiexec -n 2 python benchmarks/staggered.py 64 960
"""

import argparse
from contextlib import ExitStack

import numpy as np
from by_hand import HERE, library, timed
from common import machine, print_header, print_row, with_spread
from control import print_control
from mpi4py import MPI
from timing import COMM, interleaved_loops

import commsched

# Three fields on cells, two on corners, and one on each kind of face.
FACES = np.array([(0, 0)] * 3 + [(1, 1)] * 2 + [(1, 0), (0, 1)], np.int32)
DEPTH = 2


def race(n: int, dims: list[int], modes: list[str], repeats: int) -> np.ndarray:
    """Seconds by repeat: the peer's, and then each mode's."""
    peer = library("mpicc", f"-I{commsched.get_include()}", HERE / "staggered.c")
    cart = COMM.Create_cart(dims)
    beside = np.array([cart.Shift(axis, 1) for axis in range(2)], np.int32)
    start = n * np.array(cart.coords)
    cart.Free()
    fields = [np.empty(n + 2 * DEPTH + faces) for faces in FACES]
    block = np.array([field.ctypes.data for field in fields]), FACES, n
    room = len(FACES) * DEPTH * (n + 2 * DEPTH + 1)
    loops = [timed(peer, "by_hand", *block, beside, np.zeros(4 * room), room)]
    with ExitStack() as stack:
        parts = {
            faces: commsched.Halo.from_blocks(
                COMM,
                n * np.array(dims) + faces,
                start,
                np.add(n, faces),
                DEPTH,
                walls=True,
                shared="keep",
            )
            for faces in dict.fromkeys(map(tuple, FACES))
        }
        for mode in modes:
            halo = commsched.Halo.combine([parts[tuple(faces)] for faces in FACES], mode=mode)
            loops.append(timed(peer, "by_commsched", *block, stack.enter_context(halo)))
        for part in parts.values():
            part.close()
        results = set()
        for loop in loops:
            for number, field in enumerate(fields):
                np.random.default_rng([COMM.rank, number]).random(out=field)
            loop(1)
            results.add(hash(b"".join(field.tobytes() for field in fields)))
        assert len(results) == 1, "the ghosts differ from the peer's"
        return interleaved_loops(loops, repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sides", type=int, nargs="+", help="of a rank's block")
    parser.add_argument("--modes", nargs="+", default=["staged", "nonblocking", "auto"])
    parser.add_argument("--repeats", type=int, default=25)
    arguments, dims = parser.parse_args(), MPI.Compute_dims(COMM.size, 2)
    commsched.abort_on_error()
    if COMM.rank == 0:
        print(f"{machine()}; {MPI.get_vendor()}; commsched's time ÷ the peer's")
        print_header("blocks", "a block", "its µs", *arguments.modes)
    for cut in sorted({tuple(dims), tuple(dims[::-1])}, reverse=True):
        for n in arguments.sides:
            theirs, *ours = race(n, list(cut), arguments.modes, arguments.repeats).T
            if COMM.rank == 0:
                ratios = (with_spread(own / theirs) for own in ours)
                print_row(
                    "{} × {}".format(*cut), f"{n}²", f"{np.median(theirs) * 1e6:,.1f}", *ratios
                )
    print_control()


if __name__ == "__main__":
    main()
