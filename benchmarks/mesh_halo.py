"""The halo of a real mesh, in every mode, against persistent requests written by hand.

scripts/cluster -n 4 --ranks-per-host 8 python benchmarks/mesh_halo.py copter2.graph 8 200
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from common import print_header, print_row, with_spread
from meshes import metis_parts, read_metis
from mpi4py import MPI
from timing import COMM, interleaved

import commsched

CONTENDERS = {
    "staged": {"mode": "staged"},
    "nonblocking": {"mode": "nonblocking"},
    "node-staged": {"mode": "staged", "node_aware": True},
    "node-nonblocking": {"mode": "nonblocking", "node_aware": True},
    "auto": {"mode": "auto"},
    "tuned": {"mode": "auto"},
}


def pieces(path: str, layers: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each part's owned vertices, and its ghosts in the order of their owners."""
    mesh = read_metis(path)
    parts, cut = metis_parts(mesh, COMM.size), []
    for part in range(COMM.size):
        near = owned = parts == part
        for _ in range(layers):
            near = near | (mesh @ near > 0)
        ghosts = np.flatnonzero(near & ~owned)
        cut.append((np.flatnonzero(owned), ghosts[np.argsort(parts[ghosts], kind="stable")]))
    return cut


@contextmanager
def by_hand(halo: commsched.Halo, field: np.ndarray) -> Iterator[Callable[[], None]]:
    """Requests and buffers are made once, one call packs, and ghosts are received in place."""
    rows = np.concatenate(list(halo.send_rows.values()))
    packed, ends = field[rows], np.cumsum(list(map(len, halo.send_rows.values())))
    requests = [
        COMM.Recv_init(field[own[0] : own[-1] + 1], other) for other, own in halo.recv_rows.items()
    ]
    requests += map(COMM.Send_init, np.split(packed, ends[:-1]), halo.send_rows)

    def exchange() -> None:
        field.take(rows, 0, packed, "clip")
        MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)

    yield exchange
    for request in requests:
        request.Free()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", help="a METIS graph file")
    parser.add_argument("row_bytes", type=int, nargs="+", help="multiples of 8")
    parser.add_argument("--layers", type=int, default=1)
    parser.add_argument("--modes", nargs="+", choices=CONTENDERS, default=list(CONTENDERS)[:-1])
    parser.add_argument("--repeats", type=int, default=11)
    arguments = parser.parse_args()
    commsched.abort_on_error()
    owned, ghosts = COMM.scatter(None if COMM.rank else pieces(arguments.mesh, arguments.layers))
    halos = {
        name: commsched.Halo.from_global_ids(COMM, owned, ghosts, **CONTENDERS[name])
        for name in arguments.modes
    }
    if COMM.rank == 0:
        print_header("bytes a row", "by hand, ms", *halos, "the last chose")
    for row_bytes in arguments.row_bytes:
        right = np.add.outer(np.r_[owned, ghosts], np.arange(row_bytes // 8) / row_bytes)
        field = right.copy()
        if "tuned" in halos:
            halos["tuned"].tune(field, repeats=3)
        last = halos[arguments.modes[-1]]
        with by_hand(last, field) as peer:
            actions = [peer, *(partial(halo.scatter_forward, field) for halo in halos.values())]
            for action in actions:
                field[len(owned) :] = -1
                action()
                assert np.array_equal(field, right), "a contender's ghosts are wrong"
            plain, *ours = interleaved(actions, arguments.repeats, 0.1).T
        if COMM.rank == 0:
            speed_ups = (with_spread(plain / seconds) for seconds in ours)
            choice = "node-" * last.node_aware + last.mode
            print_row(row_bytes, f"{np.median(plain) * 1e3:.3g}", *speed_ups, choice)


if __name__ == "__main__":
    main()
