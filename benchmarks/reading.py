"""How the time to read each kind of input grows with its size."""

import json
import math
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from common import machine, print_header, print_row

from commsched import read_graph

# Writes about n entries into a folder, and returns the arguments of read_graph.
Writer = Callable[[Path, int], dict]


def save(path: Path, *blocks: Iterable, mark: str = " ") -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(mark.join(map(str, row)) + "\n" for block in blocks for row in block))
    return path


def with_parts(path: Path, count: int) -> dict:
    return {
        "path": path,
        "parts": save(path.with_name("parts"), ([at % 64] for at in range(count))),
    }


def triangles(n: int) -> list[list[int]]:
    return np.add.outer(range(1, n + 1), range(3)).tolist()


def matrix(folder: Path, n: int) -> dict:
    side = math.isqrt(10 * n)
    rows = ([i, *((i + j) % 3 or "" for j in range(side))] for i in range(side))
    return {"path": save(folder / "m", [["", *range(side)]], rows, mark=",")}


def records(folder: Path, n: int) -> dict:
    listed = [{"src": at, "dst": at ^ 1, "bytes": 8} for at in range(n)]
    return {"path": save(folder / "r", [[json.dumps(listed)]])}


def sparse(folder: Path, n: int) -> dict:
    head = [["%%MatrixMarket matrix coordinate real general"], [n + 2, n + 2, n]]
    return with_parts(save(folder / "a", head, ([a, b, -1.5] for a, b, _ in triangles(n))), n + 2)


def metis_mesh(folder: Path, n: int) -> dict:
    return with_parts(save(folder / "e.mesh", [[n]], triangles(n)), n)


def scotch(folder: Path, n: int) -> dict:
    rows = ([2, (at - 1) % n, (at + 1) % n] for at in range(n))
    return with_parts(save(folder / "g", [[0], [n, 2 * n], [0, "000"]], rows), n)


def gmsh(folder: Path, n: int) -> dict:
    head = [["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes"], [n + 2]]
    nodes = ([at + 1, 0, 0, 0] for at in range(n + 2))
    elements = ([t[0], 2, 4, 1, 1, 1, 1 + t[0] % 64, *t] for t in triangles(n))
    between = [["$EndNodes\n$Elements"], [n]]
    return {"path": save(folder / "c", head, nodes, between, elements, [["$EndElements"]])}


def openfoam(folder: Path, n: int) -> dict:
    n_ranks, patch = 4096 * n // 500_000, "p {{ nFaces 7; myProcNo {}; neighbProcNo {}; }}"
    for rank in range(n_ranks):
        patches = ([patch.format(rank, (rank + k) % n_ranks)] for k in range(-7, 8) if k)
        save(folder / f"processor{rank}/constant/polyMesh/boundary", ["("], patches, [")"])
    return {"path": folder}


WRITERS: dict[str, Writer] = {
    "a matrix with blanks, of 10 n cells": matrix,
    "n JSON records": records,
    "a sparse matrix of n entries": sparse,
    "a METIS mesh of n elements": metis_mesh,
    "a Scotch graph of n vertices": scotch,
    "a partitioned Gmsh mesh of n elements": gmsh,
    "an OpenFOAM case of 409 or 4,096 ranks": openfoam,
}


def seconds(writer: Writer, n: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        arguments, samples = writer(Path(folder), n), []
        for _ in range(3):
            start = time.perf_counter()
            read_graph(**arguments, symmetric=False)
            samples.append(time.perf_counter() - start)
    return min(samples)


if __name__ == "__main__":
    print(machine())
    print_header("input", "n = 50,000, s", "n = 500,000, s", "ratio")
    for name, writer in WRITERS.items():
        small, large = seconds(writer, 50_000), seconds(writer, 500_000)
        print_row(name, f"{small:.2f}", f"{large:.2f}", f"{large / small:.0f}")
