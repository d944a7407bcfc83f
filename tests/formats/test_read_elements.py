"""Mesh files of elements, written here, against a count made with sets."""

import gzip
import warnings
from collections import defaultdict
from itertools import combinations

import meshio
import numpy as np
import pytest

from commsched import AssumptionWarning, InputError, MissingDependencyError, read_graph

# A strip of 2 by 7 vertices, with quadrilaterals and triangles in turn.
STRIP = [[0, 1, 8, 7], [1, 2, 9], [1, 9, 8], [2, 3, 10, 9], [3, 4, 11], [3, 11, 10]]
STRIP += [[4, 5, 12, 11], [5, 6, 13, 12]]
PARTS = [0, 0, 1, 1, 2, 1, 2, 3]
TWICE = STRIP + [[vertex + 14 for vertex in cell] for cell in STRIP]
VTK_TYPES = {3: 5, 4: 9}


def shared(cells, parts):
    has = defaultdict(set)
    for cell, part in zip(cells, parts, strict=True):
        has[part].update(cell)
    return {
        (a, b): len(has[a] & has[b]) for a, b in combinations(sorted(has), 2) if has[a] & has[b]
    }


def words(values, plus=0, between=" "):
    return between.join(str(value + plus) for value in values)


def su2(n_zones=1):
    cells = "".join(f"{VTK_TYPES[len(c)]}\t{words(c)} {at}\n" for at, c in enumerate(STRIP))
    zone = f"NDIME= 2\n% a = b\nNELEM=8\n{cells}NPOIN= 14\n" + "0.5 1e0\n" * 14
    zone += "NMARK= 1\nMARKER_TAG= wall\nMARKER_ELEMS= 1\n3 0 1\n"
    return zone if n_zones == 1 else f"NZONE= 2\nIZONE= 1\n{zone}IZONE= 2\n{zone}"


def abaqus(n_instances=1, more=""):
    nodes = [f"{10 + vertex}, 0., 1.\n" for vertex in range(14)]
    text = f"*Heading\n** *Node\n*Part, name=P\n*NODE\n{''.join(nodes[:5])}"
    text += f"*node, nset=a\n{''.join(nodes[5:])}"
    for at, cell in enumerate(STRIP, 1):
        kind = "CPE4R" if len(cell) == 4 else "S3"
        text += f"*Element, type={kind}\n{at}, {cell[0] + 10},\n {words(cell[1:], 10, ', ')}\n"
    instances = "".join(
        f"*Instance, name=i{k}, part=p\n*End Instance\n" for k in range(n_instances)
    )
    text += f"*End Part\n*Assembly\n{instances}"
    return f"{text}*Node\n1, 9., 9.\n{more}*End Assembly\n*Node Output\nU\n"


def vtu(n_pieces=1, kinds=VTK_TYPES):
    def array(name, values, kind="Int64", more=""):
        tag = f'<DataArray type="{kind}" Name="{name}" {more} format="ascii">'
        return f"{tag}{words(values)}</DataArray>"

    piece = (
        '<Piece NumberOfPoints="14" NumberOfCells="8"><Points>'
        + array("Points", range(42), "Float64", 'NumberOfComponents="3"')
        + "</Points><Cells>"
        + array("connectivity", [vertex for cell in STRIP for vertex in cell])
        + array("offsets", np.cumsum([len(cell) for cell in STRIP]))
        + array("types", [kinds[len(cell)] for cell in STRIP], "UInt8")
        + "</Cells></Piece>"
    )
    head = '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>'
    return f"{head}{piece * n_pieces}</UnstructuredGrid></VTKFile>"


def legacy_vtk():
    cells = "".join(f"{len(cell)} {words(cell)}\n" for cell in STRIP)
    return (
        "# vtk DataFile Version 2.0\nstrip\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 14 float\n"
        f"{words(range(42))}\nCELLS 8 36\n{cells}CELL_TYPES "
        f"8\n{words(VTK_TYPES[len(c)] for c in STRIP)}\n"
    )


def ucd():
    nodes = "".join(f"{vertex} 0 0 0\n" for vertex in range(1, 15))
    cells = (
        f"{at} 1 {'quad' if len(c) == 4 else 'tri'} {words(c, 1)}\n"
        for at, c in enumerate(STRIP, 1)
    )
    return f"14 8 0 0 0\n{nodes}{''.join(cells)}"


def exodus(path, form, n_global=8):
    with warnings.catch_warnings(action="ignore"):
        import netCDF4

    with netCDF4.Dataset(path, "w", format=form) as file:
        sizes = {"num_dim": 2, "num_nodes": 14, "num_elem": 8, "num_elems_global": n_global}
        for name, size in (sizes | {"one": 1, "n3": 3, "n4": 4, "rest": 2, "n8": 8}).items():
            file.createDimension(name, size)
        file.createVariable("qa_records", "S1", ("n3",))[:] = np.frombuffer(b"\xe9t\xe9", "S1")
        # Block 10 comes after block 9, and block 1 is empty.
        for number, cell in zip(range(4, 10), STRIP, strict=False):
            block = file.createVariable(f"connect{number}", "i4", ("one", f"n{len(cell)}"))
            block[:], block.elem_type = np.add([cell], 1), "SHELL4" if len(cell) == 4 else "tri3"
        file.createVariable("ebepecnt10", "i4", ("rest",))[:] = 4
        block = file.createVariable("connect10", "i4", ("n8",))
        block[:], block.elem_type = np.ravel(STRIP[6:]) + 1, "nsided"
    return path.read_bytes()


@pytest.fixture
def sizes_of(write):
    def sizes_of(content, parts=PARTS, name="mesh"):
        graph = read_graph(write(content, name), parts=write(words(parts, between="\n"), "epart"))
        return dict(zip(map(tuple, graph.pairs.tolist()), graph.weights.tolist(), strict=True))

    return sizes_of


@pytest.mark.parametrize("text", [su2(), abaqus(), vtu(), legacy_vtk(), ucd()], ids=range(5))
def test_mixed_elements_keep_their_order_in_any_encoding(text, sizes_of):
    for data in (
        text,
        b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
        gzip.compress(text.encode("utf-16")),
    ):
        assert sizes_of(data, name="mesh.inp") == shared(STRIP, PARTS)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_exodus(form, sizes_of, tmp_path):
    data = exodus(tmp_path / "made", form)
    assert sizes_of(data, name="mesh.g") == sizes_of(gzip.compress(data)) == shared(STRIP, PARTS)
    with pytest.raises(InputError, match="cut off"):
        sizes_of(data[:-12])
    with pytest.warns(AssumptionWarning, match="only one piece"):
        sizes_of(exodus(tmp_path / "piece", form, n_global=99))


@pytest.mark.parametrize(
    ("text", "noun"), [(su2(2), "zones"), (abaqus(2), "parts"), (vtu(2), "pieces")], ids=range(3)
)
def test_every_zone_is_read(text, noun, sizes_of):
    parts = PARTS + [part + 2 for part in PARTS]
    with pytest.warns(AssumptionWarning, match=f"its 2 {noun}"):
        assert sizes_of(text, parts) == shared(TWICE, parts)


def test_every_tecplot_zone_is_read(sizes_of):
    zone = "ZONE N=4, E=2, F=FEPOINT, ET=TRIANGLE\n" + "0 0\n" * 4 + "1 2 3\n2 3 4\n"
    with pytest.warns(AssumptionWarning, match="its 2 zones"):
        assert sizes_of(f'VARIABLES = "X", "Y"\n{zone}{zone}', [0, 1, 1, 2]) == {
            (0, 1): 2,
            (1, 2): 2,
        }


def test_a_spring_counts_if_the_partition_has_it(sizes_of):
    text = abaqus(more="*Element, type=SpringA\n1, i0.10, 1\n")
    assert sizes_of(text, [*PARTS, 3]) == shared([*STRIP, [0, 99]], [*PARTS, 3])
    with pytest.warns(AssumptionWarning, match="leaves out 1 element of lower dimension"):
        assert sizes_of(text) == shared(STRIP, PARTS)


def test_a_shell_beside_a_solid_keeps_its_rank(sizes_of, tmp_path):
    cells = [("tetra", [[0, 1, 2, 3], [1, 2, 3, 4]]), ("triangle", [[0, 1, 2], [3, 4, 5]])]
    meshio.medit.write(tmp_path / "made.mesh", meshio.Mesh(np.zeros((6, 3)), cells))
    assert sizes_of((tmp_path / "made.mesh").read_bytes(), [0, 1, 1, 2]) == {
        (0, 1): 3,
        (0, 2): 1,
        (1, 2): 2,
    }


def test_an_included_file_is_read(sizes_of, write):
    before, mark, after = abaqus().partition("*Element")
    write(mark + after, "rest.inp")
    assert sizes_of(before + "*INCLUDE, INPUT=rest.inp\n") == shared(STRIP, PARTS)


def test_without_vtk_meshio_reads_what_it_can_read_whole(sizes_of, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert sizes_of(vtu()) == shared(STRIP, PARTS)
    with pytest.raises(MissingDependencyError, match=r"commsched\[mesh\].*has 16 cells"):
        sizes_of(vtu(2), PARTS * 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (su2()[:70], "cut off"),
        (su2(2).partition("IZONE= 2")[0], "2 zones are declared, but there are 1"),
        (su2().replace("9\t", "7\t"), "unknown type 7"),
        (abaqus()[:300], "cut off"),
        (abaqus().replace("23, 0., 1.\n", ""), "the node 23 is used"),
        (abaqus(more="*ELGEN\n1, 5\n"), "ELGEN generates"),
        ("*Heading\n*Include, input=mesh\n", "includes itself"),
        (vtu()[:-300], "cut off or damaged"),
        (legacy_vtk()[:-60], "cut off or damaged"),
        (
            '<VTKFile type="PUnstructuredGrid"><Piece Source="a.vtu"/>',
            r"only lists 1 pieces \(a.vtu",
        ),
        ("OFF\n3 1 0\n0 0 0\n0 1 0\n1 0 0\n", "meshio"),
        ("*KEYWORD\n*NODE\n", "LS-DYNA"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"CDF\1" + bytes(28), "no Exodus mesh"),
    ],
    ids=range(14),
)
def test_a_refusal_names_the_cause(content, cause, sizes_of):
    with pytest.raises(InputError, match=cause):
        sizes_of(content)


def test_a_matrix_from_the_bottom_up_gets_a_note(write):
    sizes = np.add.outer(range(1, 5), range(4)) * (1 - np.eye(4, dtype=int))
    assert read_graph(write("\n".join(map(words, sizes)))).n_pairs == 6
    with pytest.warns(AssumptionWarning, match="from the last rank up"):
        read_graph(write("\n".join(map(words, sizes[::-1]))))
