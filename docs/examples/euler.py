"""Sod's shock tube: the Euler equations on tetrahedra cut by METIS.

An explicit, vertex-centred, first-order scheme with Rusanov fluxes. Needs the `mesh` extra.

    mpiexec -n 4 python euler.py --exchange naive isend-irecv auto
"""

import argparse
import time
from functools import partial
from itertools import combinations

import numpy as np
import scipy.sparse
import scipy.spatial
from mpi4py import MPI

import commsched

GAMMA, END_TIME = 1.4, 0.2


def make_mesh(n):
    """Jittered points in a 1 x 0.5 x 0.5 box, and their tetrahedra."""
    box = np.array([n, n // 2, n // 2])
    lattice = np.indices(box + 1).reshape(3, -1).T
    inside = (lattice > 0) & (lattice < box)
    points = (lattice + inside * np.random.default_rng(0).uniform(-0.3, 0.3, lattice.shape)) / n
    cells = scipy.spatial.Delaunay(points).simplices
    spans = points[cells[:, 1:]] - points[cells[:, :1]]
    return points, cells[np.abs(np.linalg.det(spans)) / 6 > 1e-9 / n**3]


def dual_cells(points, cells, n_owned):
    """The volume around each owned vertex; the edges that touch those; and the edges' faces."""
    spans = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.abs(np.linalg.det(spans)) / 6
    gradients = np.linalg.inv(spans).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    i, j = np.array(list(combinations(range(4), 2))).T
    first, second = cells[:, i].ravel(), cells[:, j].ravel()
    faces = ((gradients[:, j] - gradients[:, i]) * volumes[:, None, None] / 4).reshape(-1, 3)
    faces *= np.sign(second - first)[:, None]
    keys = np.minimum(first, second) * len(points) + np.maximum(first, second)
    keys, edge_of = np.unique(keys, return_inverse=True)
    normals = np.stack([np.bincount(edge_of, column) for column in faces.T], axis=1)
    edges = np.stack(np.divmod(keys, len(points)), axis=1)
    dual_volumes = np.bincount(cells.ravel(), np.repeat(volumes / 4, 4))
    is_needed = edges[:, 0] < n_owned
    return dual_volumes[:n_owned], edges[is_needed], normals[is_needed]


def naive_exchange(comm, send, recv, state):
    for other in sorted(send):
        ghosts = np.empty((len(recv[other]), 5))
        comm.Sendrecv(state[send[other]], other, recvbuf=ghosts, source=other)
        state[recv[other]] = ghosts


def all_at_once_exchange(comm, send, recv, state):
    ghosts = {other: np.empty((len(rows), 5)) for other, rows in recv.items()}
    requests = [comm.Irecv(rows, other) for other, rows in ghosts.items()]
    requests += [comm.Isend(state[rows], other) for other, rows in send.items()]
    MPI.Request.Waitall(requests)
    for other, rows in ghosts.items():
        state[recv[other]] = rows


BY_HAND = {"naive": naive_exchange, "isend-irecv": all_at_once_exchange}


def solve(comm, x, volumes, edges, normals, exchange, most_steps):
    """The owned density, the time reached, and the seconds spent in ``exchange``."""
    n_owned, (a, b) = len(volumes), edges.T
    signs, edge_numbers = np.tile([1.0, -1.0], len(a)), np.repeat(np.arange(len(a)), 2)
    outflow = scipy.sparse.csr_array((signs, (edges.ravel(), edge_numbers)))[:n_owned]
    walls, areas = -(outflow @ normals), np.linalg.norm(normals, axis=1)
    state = np.where(x[:, None] < 0.5, [1, 0, 0, 0, 2.5], [0.125, 0, 0, 0, 0.25])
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
        stable = 1.6 * (volumes / (abs(outflow) @ speed)).min()
        step = min(comm.allreduce(stable, MPI.MIN), END_TIME - now)
        state[:n_owned] -= step * residual / volumes[:, None]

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

    points, cells = make_mesh(arguments.cells) if comm.rank == 0 else (None, None)
    densities = []
    for name in arguments.exchange:
        mode = "staged" if name in BY_HAND else name
        with commsched.Subdomain.from_cells(
            comm, cells, mode=mode, method=arguments.method
        ) as part:
            own_points, halo = part.distribute(points), part.halo
            dual = dual_cells(own_points, part.cells, part.n_owned)
            exchange = halo.scatter_forward
            if name in BY_HAND:
                exchange = partial(BY_HAND[name], comm, halo.send_rows, halo.recv_rows)
            exchange(np.zeros((len(part.ids), 5)))  # opens the connections before the clock starts
            comm.Barrier()
            start = time.perf_counter()
            density, now, seconds = solve(comm, own_points[:, 0], *dual, exchange, arguments.steps)
            seconds, total = halo.allreduce([seconds, time.perf_counter() - start], "max")
            densities.append(part.collect(density))
            volumes = part.collect(dual[0])
        if comm.rank == 0:
            error = np.average(
                abs(densities[-1] - exact_density(points[:, 0], now)), weights=volumes
            )
            print(
                f"{name:12} communication {seconds:.4f} s, total {total:.3f} s, "
                f"density error {error:.4f}"
            )
    if arguments.save and comm.rank == 0:
        np.save(arguments.save, densities)


if __name__ == "__main__":
    main()
