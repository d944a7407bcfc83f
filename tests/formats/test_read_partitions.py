"""Sparse matrices, element meshes, Scotch and Gmsh, against sizes counted with plain sets."""

import io
import json
import struct
from collections import Counter
from itertools import permutations

import meshio
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from commsched import AssumptionWarning, InputError, TaskGraph, read_graph

# A strip of 10 triangles on 12 vertices, whose two ends are periodic images.
TRIANGLES = [[at, at + 1, at + 2] for at in range(10)]
IMAGES = [(10, 0), (11, 1)]
OF_VERTICES, OF_ELEMENTS = [0] * 4 + [1] * 5 + [2] * 3, [0] * 3 + [1] * 4 + [2] * 3
NEIGHBOURS = {pair for triangle in TRIANGLES for pair in permutations(triangle, 2)}


def graph_of(counts):
    return TaskGraph.from_edges(*zip(*((a, b, n) for (a, b), n in counts.items()), strict=True))


def by_needs(needs, parts=OF_VERTICES):
    return graph_of(Counter((parts[j], rank) for rank, j in {(parts[i], j) for i, j in needs}))


def by_shared_vertices(same=()):
    has = [set(), set(), set()]
    for part, triangle in zip(OF_ELEMENTS, TRIANGLES, strict=True):
        has[part] |= {dict(same).get(vertex, vertex) for vertex in triangle}
    return graph_of({(a, b): len(has[a] & has[b]) for a, b in permutations(range(3), 2)})


def lines(rows):
    return "".join(" ".join(map(str, np.ravel(row))) + "\n" for row in rows)


@pytest.mark.parametrize("kind", ["mtx", "complex", "pattern", "npz", "symmetric", "dense"])
def test_a_rank_needs_each_column_of_its_rows_once(kind, write):
    rng, stream = np.random.default_rng(0), io.BytesIO()
    needs = sorted({(i, j) for i, j in rng.integers(0, 12, (50, 2)).tolist()})
    if kind == "symmetric":
        needs = sorted({*needs, *(pair[::-1] for pair in needs)})
    values = np.array([(i + j) % 3 - 1.0 or kind == "dense" for i, j in needs])
    matrix = scipy.sparse.coo_array(
        (values * (1j if kind == "complex" else 1), np.transpose(needs))
    )
    if kind == "npz":
        scipy.sparse.save_npz(stream, matrix.tocsr())
    else:
        scipy.io.mmwrite(
            stream,
            matrix.toarray() if kind == "dense" else matrix,
            field=kind if kind == "pattern" else None,
            symmetry=kind if kind == "symmetric" else "general",
        )
    path = write(stream.getvalue())
    assert read_graph(path, parts=write(lines(OF_VERTICES), "parts")) == by_needs(needs)
    assert read_graph(path, "sparse", ranks=12).sizes.sum() == sum(i != j for i, j in needs)


def test_a_solvers_matrix_is_not_taken_for_sizes(write):
    with pytest.raises(InputError, match=r"line 3: .*--format sparse"):
        read_graph(write("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 -1\n"))


@pytest.mark.parametrize("value", [1.0, -1.0, 1j])
@pytest.mark.parametrize("save", [np.save, scipy.sparse.save_npz, scipy.io.mmwrite])
def test_a_matrix_that_is_to_be_cut_is_told_its_format(save, value, write):
    matrix, stream = scipy.sparse.csr_array(np.eye(12, k=1) * value), io.BytesIO()
    save(stream, matrix.toarray() if save is np.save else matrix)
    with pytest.raises(InputError, match="--format sparse --ranks N"):
        read_graph(write(stream.getvalue()), ranks=4)


@pytest.mark.parametrize("name", ["strip.mesh", "input"])
@pytest.mark.parametrize("n_weights", [0, 2])
def test_a_metis_mesh_takes_a_partition_of_either_kind(name, n_weights, write):
    rows = [[7] * n_weights + [vertex + 1 for vertex in triangle] for triangle in TRIANGLES]
    path = write(f"% strip\n10 {n_weights or ''}\n" + lines(rows), name)
    assert read_graph(path, parts=write(lines(OF_VERTICES), "a")) == by_needs(NEIGHBOURS)
    assert read_graph(path, parts=write(lines(OF_ELEMENTS), "b")) == by_shared_vertices()
    assert read_graph(path, ranks=2).sizes.tolist() == [[2, 2]]
    with pytest.raises(InputError, match="--parts FILE"):
        read_graph(path)
    with pytest.raises(InputError, match="9 parts for the mesh's 12 vertices and 10 elements"):
        read_graph(path, parts=write(lines(OF_ELEMENTS[1:]), "c"))


def test_with_as_many_elements_as_vertices_the_files_name_tells(write):
    ring, parts = write("3\n1 2\n2 3\n3 1\n", "ring.mesh"), "0\n0\n1\n"
    assert read_graph(ring, parts=write(parts, "ring.epart.2")).sizes.tolist() == [[2, 2]]
    assert read_graph(ring, parts=write(parts, "ring.npart.2")).sizes.tolist() == [[2, 1]]
    with pytest.warns(AssumptionWarning, match="npart or epart"):
        read_graph(ring, parts=write(parts, "parts"))


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("flags", ["000", "001", "010", "111", "100"])
def test_scotch_graphs_and_maps(flags, base, write):
    has_labels, has_arc_weights, has_weights = map(int, flags)
    labels = [500 - 7 * vertex if has_labels else base + vertex for vertex in range(12)]
    rows = []
    for vertex in range(12):
        arcs = [[9] * has_arc_weights + [labels[j]] for i, j in sorted(NEIGHBOURS) if i == vertex]
        rows.append(
            [labels[vertex]] * has_labels + [3] * has_weights + [len(arcs), *np.ravel(arcs)]
        )
    text = f"0\n12\t{len(NEIGHBOURS)}\n{base}\t{flags}\n" + lines(rows)
    pairs = list(zip(labels, OF_VERTICES, strict=True))[::-1]
    mapping = write(lines([12, *pairs]), "map")
    assert read_graph(write(text), parts=mapping) == by_needs(NEIGHBOURS)
    with pytest.raises(InputError, match="cut off"):
        read_graph(write(text[:-12]), parts=mapping)
    with pytest.raises(InputError, match="no row for the vertex"):
        read_graph(write(text), parts=write(lines([12, pairs[1], *pairs[1:]]), "map"))


def gmsh(version, binary, is_cut, is_periodic):
    """Node tags have gaps, and one boundary line comes before the triangles."""
    tags = [3 * vertex + 2 for vertex in range(12)]

    def put(kinds, *values):
        return struct.pack("<" + kinds, *values) if binary else lines([values]).encode()

    def corners(part):
        own = [t for t, p in zip(TRIANGLES, OF_ELEMENTS, strict=True) if p == part]
        return [[tags[vertex] for vertex in triangle] for triangle in own]

    body = {"MeshFormat": f"{version} {int(binary)} 8\n".encode() + put("i", 1) * binary}
    images = [(tags[a], tags[b]) for a, b in IMAGES]
    if version == 2.2:
        body["Nodes"] = b"12\n" + b"".join(put("iddd", tag, 0, 0, 0) for tag in tags)
        elements = [(1, [1, 1], tags[:2])]
        elements += [(2, [1, 1] + [2, p + 1, -9] * is_cut, t) for p in range(3) for t in corners(p)]
        body["Elements"] = b"11\n"
        for number, (kind, own, nodes) in enumerate(elements, 1):
            head = (kind, 1, len(own), number) if binary else (number, kind, len(own))
            body["Elements"] += put(f"{len(head) + len(own) + len(nodes)}i", *head, *own, *nodes)
        periodic = ("1\n1 2 4\nAffine" + " 0" * 16 + "\n2\n" + lines(images)).encode()
    else:
        if is_cut:
            body["PartitionedEntities"] = put("QQiiQQQQ", 3, 1, 9, 1, 0, 0, 3, 0) + b"".join(
                put("iiiQi6dQiQ", 5 + p, 2, 1, 1, p + 1, *[0] * 6, 1, 1, 0) for p in range(3)
            )
        body["Nodes"] = put("QQQQiiiQ12Q36d", 1, 12, 2, 35, 2, 1, 0, 12, *tags, *[0] * 36)
        body["Elements"] = put("QQQQiiiQQQQ", 4, 11, 1, 11, 1, 1, 1, 1, 1, *tags[:2])
        for part in range(3):
            body["Elements"] += put("iiiQ", 2, 5 + part, 2, len(corners(part)))
            body["Elements"] += b"".join(put("QQQQ", 7, *nodes) for nodes in corners(part))
        periodic = put("QiiiQ16dQ4Q", 1, 1, 2, 4, 16, *[0] * 16, 2, *images[0], *images[1])
    body |= {"Periodic": periodic} if is_periodic else {}
    return b"".join(f"${k}\n".encode() + v + f"\n$End{k}\n".encode() for k, v in body.items())


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_partitions_and_periodic_vertices(version, binary, write):
    assert read_graph(write(gmsh(version, binary, True, False))) == by_shared_vertices()
    assert read_graph(write(gmsh(version, binary, True, True))) == by_shared_vertices(IMAGES)
    uncut = write(gmsh(version, binary, False, True))
    needs = NEIGHBOURS | {*IMAGES, *(pair[::-1] for pair in IMAGES)}
    assert read_graph(uncut, parts=write(lines(OF_VERTICES), "a")) == by_needs(needs)
    assert read_graph(uncut, parts=write(lines(OF_ELEMENTS), "b")) == by_shared_vertices(IMAGES)
    with pytest.raises(InputError, match="--parts FILE"):
        read_graph(uncut)
    whole = gmsh(version, binary, True, True)
    for length in range(whole.index(b"$Nodes"), len(whole) - 2, 11):
        if not whole.index(b"$EndElements") < length < whole.index(b"$Periodic") + 9:
            with pytest.raises(InputError):
                read_graph(write(whole[:length]))


@pytest.mark.parametrize("name", ["strip.msh", "input"])
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(
    ("newline", "encoding"), [("\r\n", "utf-16"), ("\n", "utf-8-sig"), ("\r", "ascii")]
)
def test_gmsh_text_that_an_editor_has_saved(newline, encoding, version, name, write):
    def saved(data):
        return write(data.decode().replace("\n", newline).encode(encoding), name)

    assert read_graph(saved(gmsh(version, False, True, True))) == by_shared_vertices(IMAGES)
    # With no partition and no periodic vertices, meshio reads it.
    points = np.array([[at // 2, at % 2, 0] for at in range(12)], float)
    meshio.gmsh.write(
        plain := write(""),
        meshio.Mesh(points, [("triangle", TRIANGLES)]),
        str(version),
        binary=False,
    )
    parts = write(lines(OF_VERTICES), "parts")
    assert read_graph(saved(plain.read_bytes()), parts=parts) == by_needs(NEIGHBOURS)


@pytest.mark.parametrize("n_ranks", [4, 150, 399, 400])
def test_a_cut_gives_every_rank_a_vertex_and_prints_nothing_else(n_ranks, write, capfd):
    from commsched.cli import main

    path = write("400 399\n2\n" + lines([v, v + 2] for v in range(1, 399)) + "399\n")
    assert main(["schedule", str(path), "--ranks", str(n_ranks), "--json"]) == 0
    stages = json.loads(capfd.readouterr().out)["stages"]
    assert {rank for stage in stages for pair in stage for rank in pair[:2]} == {*range(n_ranks)}


def test_a_solvers_matrix_may_have_more_rows_than_a_job_has_ranks(tmp_path, monkeypatch):
    monkeypatch.setattr("commsched._util.arrays.MAX_RANKS", 30)
    scipy.sparse.save_npz(tmp_path / "A.npz", scipy.sparse.csr_array(np.eye(40, k=1)))
    assert read_graph(tmp_path / "A.npz", format="sparse", ranks=2).n_pairs == 1
