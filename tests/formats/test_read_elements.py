"""Mesh files of elements, written here, against a count made with sets."""

import gzip

import meshio
import numpy as np
import pytest
from mesh_samples import (
    PARTS,
    STRIP,
    TWICE,
    abaqus,
    exodus,
    legacy_vtk,
    shared,
    su2,
    ucd,
    vtu,
    words,
)

from commsched import AssumptionWarning, InputError, MissingDependencyError, read_graph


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


def flat_abaqus(*blocks, n_nodes=14):
    text = "*Node\n" + "".join(f"{node}, 0., 0.\n" for node in range(1, n_nodes + 1))
    for options, rows in blocks:
        text += f"*Element, {options}\n" + "".join(words(row, between=", ") + "\n" for row in rows)
    return text


@pytest.mark.parametrize(
    ("kind", "rows", "cells"),
    [
        ("COH2D4", [[1, 2], [2, 3]], [[1, 2, 11, 12], [2, 3, 12, 13]]),
        ("COHAX4P", [[1, 2], [2, 3]], [[1, 2, 11, 12, 21, 22], [2, 3, 12, 13, 22, 23]]),
        ("COD2D4P", [[1, 2, 5, 4], [2, 3, 6, 5]], [[1, 2, 5, 4, 15, 14], [2, 3, 6, 5, 16, 15]]),
        ("GK3D6", [[1, 2, 3], [2, 3, 4]], [[1, 2, 3, 11, 12, 13], [2, 3, 4, 12, 13, 14]]),
    ],
)
def test_an_offset_gives_an_element_its_other_faces(kind, rows, cells, sizes_of):
    block = f"type={kind}, offset=10", [[at, *row] for at, row in enumerate(rows, 1)]
    assert sizes_of(flat_abaqus(block, n_nodes=11), [0, 1]) == shared(cells, [0, 1])


def test_the_last_definition_of_an_element_counts(sizes_of):
    first = "type=CPS3", [[7, 1, 2, 3], [8, 2, 3, 4], [9, 3, 4, 5]]
    text = flat_abaqus(first, ("type=CPS4", [[7, 3, 4, 5, 6]]))
    assert sizes_of(text, [0, 1, 2]) == shared([[2, 3, 4], [3, 4, 5], [3, 4, 5, 6]], [0, 1, 2])
    with pytest.warns(AssumptionWarning, match="reuse the numbers of 1 element"):
        assert sizes_of(flat_abaqus(first, ("type=T2D2", [[7, 1, 5]])), [0, 1, 0]) == {(0, 1): 3}


def test_su2_that_lacks_a_marker_gets_a_note(sizes_of):
    with pytest.warns(AssumptionWarning, match="fewer markers"):
        sizes_of(su2().partition("MARKER_TAG")[0])


def test_vtk_is_asked_nothing_that_is_deprecated(sizes_of, monkeypatch):
    monkeypatch.setenv("PYTHONWARNINGS", "error:Call to deprecated:DeprecationWarning")
    assert sizes_of(vtu()) == shared(STRIP, PARTS)


def test_a_vtk_that_does_not_work_is_not_blamed_on_the_file(sizes_of, write, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(write("", "vtkmodules.py").parent))
    with pytest.raises(MissingDependencyError, match="installed vtk does not work"):
        sizes_of(vtu())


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


def test_a_line_after_an_abaqus_include_says_how_it_is_counted(write):
    write("*NODE\n1, 0, 0\n2, 1, 0\n", "nodes.inp")
    path = write("*INCLUDE, INPUT=nodes.inp\n*NGEN\n1, 2\n", "main.inp")
    with pytest.raises(InputError, match="with the included files put in place, line 4"):
        read_graph(path, ranks=2)
