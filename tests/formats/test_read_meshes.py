import gzip

import meshio
import numpy as np
import pytest

from commsched import InputError, TaskGraph, read_graph

NEIGHBOURS = [[2, 4], [1], [], [1, 5], [4]]
PARTS = "0\n1\n1\n1\n2\n"
GRAPH = TaskGraph.from_sizes([{1: 1}, {0: 2, 2: 1}, {1: 1}])


def metis_text(fmt=""):
    flags, _, n_weights = fmt.partition(" ")
    has_size, has_weights, has_edge_weights = map(int, flags.zfill(3))
    leading = ["3"] * (has_size + has_weights * int(n_weights or 1))
    rows = [leading + [f"{n} 7" if has_edge_weights else str(n) for n in row] for row in NEIGHBOURS]
    lines = ["% a comment", f"5 3 {fmt}", *map(" ".join, rows)]
    return "\n".join([*lines[:4], "% another", *lines[4:], ""])


@pytest.mark.parametrize(
    "fmt", ["", "0", "1", "10", "011", "100", "101", "110", "111", "010 2", "111 3"]
)
def test_every_metis_fmt(fmt, write):
    size = 3 if fmt.partition(" ")[0].zfill(3).startswith("1") else 1
    graph = read_graph(write(metis_text(fmt)), parts=write(PARTS, "parts"))
    assert (graph.n_ranks, graph.pairs.tolist()) == (3, GRAPH.pairs.tolist())
    assert graph.sizes.tolist() == (size * GRAPH.sizes).tolist()


@pytest.mark.parametrize(
    ("graph", "parts", "message"),
    [
        (metis_text()[:-8], PARTS, "cut off"),
        (metis_text().replace("1 5", "1 6"), PARTS, "line 7: the neighbour 6"),
        (metis_text().replace("1 5", "2 5"), PARTS, "does not list this vertex"),
        (metis_text(), PARTS[:-2], "parts, line 4: there are 4 parts for the mesh's 5"),
        (metis_text(), PARTS.replace("2", "-2"), "parts, line 5: the part -2"),
        (f"{10**12} 1\n2\n1\n", PARTS, "cut off"),
    ],
)
def test_metis_faults(graph, parts, message, write):
    with pytest.raises(InputError, match=message):
        read_graph(write(graph), parts=write(parts, "parts"))


def test_a_mesh_needs_a_cut(write):
    with pytest.raises(InputError, match=r"--parts FILE.*--ranks N"):
        read_graph(write(metis_text()))


def test_a_metis_ring_is_cut_in_arcs(write):
    ring = "60 60\n" + "".join(f"{(v - 1) % 60 + 1} {(v + 1) % 60 + 1}\n" for v in range(60))
    assert read_graph(write(ring), ranks=2).sizes.tolist() == [[2, 2]]


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "msh", "ply", "off", "obj", "mesh", "inp"])
def test_meshes_are_recognised_by_content(suffix, tmp_path, write):
    points = np.array([[at // 2, at % 2, 0] for at in range(40)], float)
    strip = np.array([[at, at + 1, at + 2] for at in range(38)], np.int32)
    path = tmp_path / f"strip.{suffix}"
    meshio.Mesh(points, [("triangle", strip)]).write(path, "gmsh" if suffix == "msh" else None)
    nameless = write(gzip.compress(path.read_bytes()))
    parts = write("0\n" * 20 + "1\n" * 20, "parts")
    assert read_graph(nameless, parts=parts).sizes.tolist() == [[2, 2]]
    assert read_graph(path, ranks=2).sizes.tolist() == [[2, 2]]


def test_a_damaged_mesh_is_an_input_error(write):
    with pytest.raises(InputError, match="meshio cannot read"):
        read_graph(write("$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 2"), ranks=2)
