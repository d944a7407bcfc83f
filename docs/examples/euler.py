"""Sod's shock tube: the Euler equations on tetrahedra cut by METIS.

An explicit, vertex-centred, first-order scheme with Rusanov fluxes. Needs the `mesh` extra.

    mpiexec -n 4 python euler.py --exchange naive isend-irecv auto
"""

import argparse
import time
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pymetis
import scipy.sparse
import scipy.spatial
from mpi4py import MPI

import commsched

GAMMA, END_TIME = 1.4, 0.2


@dataclass
class Piece:
    """A rank's vertices, owned ones first, and the edges that touch those."""

    owned: np.ndarray
    x: np.ndarray
    volumes: np.ndarray
    edges: np.ndarray
    normals: np.ndarray
    send: dict
    recv: dict


def make_mesh(n):
    """Jittered points in a 1 x 0.5 x 0.5 box, with the volumes and faces of their dual cells."""
    box = np.array([n, n // 2, n // 2])
    lattice = np.indices(box + 1).reshape(3, -1).T
    inside = (lattice > 0) & (lattice < box)
    points = (lattice + inside * np.random.default_rng(0).uniform(-0.3, 0.3, lattice.shape)) / n
    cells = scipy.spatial.Delaunay(points).simplices
    spans = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.abs(np.linalg.det(spans)) / 6
    cells, spans, volumes = (array[volumes > 1e-9 / n**3] for array in (cells, spans, volumes))
    gradients = np.linalg.inv(spans).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    i, j = np.array(list(combinations(range(4), 2))).T
    first, second = cells[:, i].ravel().astype(np.int64), cells[:, j].ravel().astype(np.int64)
    faces = ((gradients[:, j] - gradients[:, i]) * volumes[:, None, None] / 4).reshape(-1, 3)
    faces *= np.sign(second - first)[:, None]
    keys = np.minimum(first, second) * len(points) + np.maximum(first, second)
    keys, edge_of = np.unique(keys, return_inverse=True)
    normals = np.stack([np.bincount(edge_of, column) for column in faces.T], axis=1)
    dual_volumes = np.bincount(cells.ravel(), np.repeat(volumes / 4, 4))
    return points[:, 0], dual_volumes, np.stack(np.divmod(keys, len(points)), axis=1), normals


def cut(x, volumes, edges, normals, n_ranks):
    both_ways = edges.ravel(), edges[:, ::-1].ravel()
    graph = scipy.sparse.csr_array((np.ones(edges.size), both_ways))
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    part = np.array(pymetis.part_graph(n_ranks, adjacency, recursive=False).vertex_part)
    pieces = []
    for rank in range(n_ranks):
        mine = (part[edges] == rank).any(axis=1)
        owned = np.flatnonzero(part == rank)
        ghosts = np.setdiff1d(edges[mine], owned)
        vertices = np.r_[owned, ghosts]
        local = np.zeros(len(x), int)
        local[vertices] = np.arange(len(vertices))
        send, recv = {}, {}
        for other in np.unique(part[ghosts]).tolist():
            shared = edges[mine][(part[edges[mine]] == other).any(axis=1)]
            send[other] = local[np.unique(shared[part[shared] == rank])]
            recv[other] = local[ghosts[part[ghosts] == other]]
        pieces.append(
            Piece(owned, x[vertices], volumes[owned], local[edges[mine]], normals[mine], send, recv)
        )
    return pieces


def naive_exchange(comm, piece, state):
    for other in sorted(piece.send):
        ghosts = np.empty((len(piece.recv[other]), 5))
        comm.Sendrecv(state[piece.send[other]], other, recvbuf=ghosts, source=other)
        state[piece.recv[other]] = ghosts


def all_at_once_exchange(comm, piece, state):
    ghosts = {other: np.empty((len(rows), 5)) for other, rows in piece.recv.items()}
    requests = [comm.Irecv(rows, other) for other, rows in ghosts.items()]
    requests += [comm.Isend(state[rows], other) for other, rows in piece.send.items()]
    MPI.Request.Waitall(requests)
    for other, rows in ghosts.items():
        state[piece.recv[other]] = rows


BY_HAND = {"naive": naive_exchange, "isend-irecv": all_at_once_exchange}


def solve(comm, piece, exchange, most_steps):
    """The owned density, the time reached, and the seconds spent in ``exchange``."""
    n_owned, (a, b), normals = len(piece.owned), piece.edges.T, piece.normals
    signs, edge_numbers = np.tile([1.0, -1.0], len(a)), np.repeat(np.arange(len(a)), 2)
    outflow = scipy.sparse.csr_array((signs, (piece.edges.ravel(), edge_numbers)))[:n_owned]
    walls, areas = -(outflow @ normals), np.linalg.norm(normals, axis=1)
    state = np.where(piece.x[:, None] < 0.5, [1, 0, 0, 0, 2.5], [0.125, 0, 0, 0, 0.25])
    now = exchange_seconds = 0.0
    for _ in range(most_steps):
        density, velocity = state[:, 0], state[:, 1:4] / state[:, :1]
        pressure = (GAMMA - 1) * (state[:, 4] - density * (velocity**2).sum(axis=1) / 2)
        sound = np.sqrt(GAMMA * pressure / density)
        flux, speed = np.zeros((len(a), 5)), 0
        for end in (a, b):
            through = np.einsum("ij,ij->i", velocity[end], normals)
            flux += (
                state[end] * through[:, None] + pressure[end, None] * np.c_[0 * a, normals, through]
            )
            speed = np.maximum(speed, abs(through) + sound[end] * areas)
        residual = outflow @ (flux - speed[:, None] * (state[b] - state[a])) / 2
        residual[:, 1:4] += pressure[:n_owned, None] * walls
        stable = 1.6 * (piece.volumes / (abs(outflow) @ speed)).min()
        step = min(comm.allreduce(stable, MPI.MIN), END_TIME - now)
        state[:n_owned] -= step * residual / piece.volumes[:, None]

        start = time.perf_counter()
        exchange(state)
        exchange_seconds += time.perf_counter() - start
        now += step
        if now >= END_TIME:
            break
    return state[:n_owned, 0], now, exchange_seconds


def exact_density(x, now):
    """Sod's solution: a rarefaction fan, a contact and a shock."""
    speed, sound = (x - 0.5) / now, np.sqrt(GAMMA)
    fan = ((2 - (GAMMA - 1) * speed / sound) / (GAMMA + 1)) ** 5
    fronts = [speed < front for front in (-sound, -0.07027, 0.92745, 1.75216)]
    return np.select(fronts, [1, fan, 0.42632, 0.26557], 0.125)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    modes = [*BY_HAND, "auto", "staged", "nonblocking", "collective"]
    parser.add_argument("--exchange", nargs="+", choices=modes, default=modes[:3])
    parser.add_argument("--method", default="refine")
    parser.add_argument("--cells", type=int, default=24, help="along the tube")
    parser.add_argument("--steps", type=int, default=10**6, help="stop after so many")
    parser.add_argument("--save", help="an .npy file for the densities, a row for each exchange")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    mesh = make_mesh(arguments.cells) if comm.rank == 0 else None
    meshed = comm.Ibarrier()
    while not meshed.Test():
        time.sleep(0.01)  # MPI would spin, and slow rank 0 where cores are shared
    piece = comm.scatter(cut(*mesh, comm.size) if comm.rank == 0 else None)
    densities = []
    for name in arguments.exchange:
        if name in BY_HAND:
            exchange = partial(BY_HAND[name], comm, piece)
        else:
            halo = commsched.Halo(comm, piece.send, piece.recv, mode=name, method=arguments.method)
            exchange = halo.scatter_forward
        exchange(np.zeros((len(piece.x), 5)))  # opens the connections before the clock starts
        comm.Barrier()
        start = time.perf_counter()
        density, now, seconds = solve(comm, piece, exchange, arguments.steps)
        results = comm.gather((piece.owned, density, seconds, time.perf_counter() - start))
        if name not in BY_HAND:
            halo.close()
        if comm.rank == 0:
            owned, density, seconds, totals = zip(*results, strict=True)
            densities.append(np.concatenate(density)[np.argsort(np.concatenate(owned))])
            error = np.average(abs(densities[-1] - exact_density(mesh[0], now)), weights=mesh[1])
            print(
                f"{name:12} communication {max(seconds):.4f} s, total {max(totals):.3f} s, "
                f"density error {error:.4f}"
            )
    if arguments.save and comm.rank == 0:
        np.save(arguments.save, densities)


if __name__ == "__main__":
    main()
