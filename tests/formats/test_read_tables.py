"""Matrices, edge lists and JSON, as people save them."""

import gzip
import io

import numpy as np
import pytest
import scipy.sparse

from commsched import AssumptionWarning, InputError, TaskGraph, read_graph

MATRIX = np.array([[0, 2.5, 0, 0], [6, 0, 1e6, 0], [0, 4, 0, 0], [7, 0, 0, 0]])
GRAPH = TaskGraph.from_matrix(MATRIX)
EDGES = "0,1,2.5\n1,0,6\n1,2,1e6\n2,1,4\n3,0,7\n"
DENSE = "0,2.5,0,0\n6,0,1e6,0\n0,4,0,0\n7,0,0,0\n"
BANNER = "%%MatrixMarket matrix coordinate real general\n"
TABLES = {
    "edges": EDGES,
    "header": "source,target,bytes\n" + EDGES,
    "reordered": "Bytes,note,To,From\n2.5,a,1,0\n6,b,0,1\n1e6,c,2,1\n4,d,1,2\n7,e,0,3\n",
    "indexed": ",src_rank,dst_rank,size\n"
    + "".join(f"{n},{row}\n" for n, row in enumerate(EDGES.split())),
    "commented header": "# source,target,bytes\n" + EDGES,
    "matrix": DENSE,
    "numbered matrix": ",0,1,2,3\n"
    + "".join(f"{n},{row}\n" for n, row in enumerate(DENSE.split())),
    "named matrix": "rank,w,x,y,z\n"
    + "".join(f"{n},{row}\n" for n, row in zip("wxyz", DENSE.split(), strict=True)),
}
TEXTS = TABLES | {
    "mtx": BANNER + "% note\n4 4 5\n1 2 2.5\n2 1 6\n2 3 1e6\n3 2 4\n4 1 7\n",
    "dense mtx": BANNER.replace("coordinate", "array")
    + "4 4\n"
    + "\n".join(map(str, MATRIX.T.flat)),
    "json list": '[{"1": 2.5},\n{"0": 6, "2": 1e6}, {"1": 4}, {"0": 7}]',
    "json mapping": '{"3": {"0": 7}, "0": {"1": 2.5},\n"1": {"0": 6, "2": 1e6}, "2": {"1": 4}}',
}
SAVINGS = {
    "clean": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "pasted": lambda text: f"```text\n\x1b[1m{text}\x1b[0m\n```\n".encode(),
    "comment": lambda text: f"// from run 3\n{text}".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
SPELLINGS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "padded": lambda text: text.replace(",", " , "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "title": lambda text: "Halo sizes, run 3 on 4 ranks\n\n" + text,
    "comments": lambda text: "# made today\n" + text + "# end\n",
    "empty cells": lambda text: text.replace("\n", ",,\n") + ",,,\n",
    "quotes": lambda text: "".join(
        '"' + row.replace(",", '","') + '"\n' for row in text.splitlines()
    ),
    "spaced thousands": lambda text: text.replace(",", "\t").replace("1e6", "1 000 000"),
    "thousands": lambda text: text.replace("1e6", '"1,000,000"'),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", TEXTS)
def test_any_way_of_saving_gives_one_graph(name, saving, write):
    assert read_graph(write(SAVINGS[saving](TEXTS[name]))) == GRAPH


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", TABLES)
def test_any_spelling_gives_one_graph(name, spelling, write):
    assert read_graph(write(SPELLINGS[spelling](TABLES[name]))) == GRAPH


@pytest.mark.parametrize("name", ["edges", "header", "reordered", "matrix", "numbered matrix"])
def test_spaced_text(name, write):
    assert read_graph(write(TABLES[name].replace(",", "   "))) == GRAPH


def saved(save, matrix):
    save(stream := io.BytesIO(), matrix)
    return stream.getvalue()


BINARIES = {
    "npy": saved(np.save, MATRIX),
    "npz": saved(scipy.sparse.save_npz, scipy.sparse.csr_array(MATRIX)),
    "dense npz": saved(np.savez, MATRIX),
    "gzip": gzip.compress(saved(np.save, MATRIX)),
}


@pytest.mark.parametrize("name", BINARIES)
def test_binary_files_are_read_whole_or_refused(name, write):
    assert read_graph(write(BINARIES[name])) == GRAPH
    with pytest.raises(InputError, match=r"cut off|not a whole"):
        read_graph(write(BINARIES[name][:-20]))


def test_an_integer_matrix_market_file_may_say_1e6(write):
    text = "%%MatrixMarket matrix coordinate integer symmetric\n2 2 1\n2 1 1e6\n"
    assert read_graph(write(text)).sizes.tolist() == [[10**6, 10**6]]


def test_three_by_three_is_refused_until_the_format_is_named(write):
    path = write("0 1 5\n1 0 2\n1 2 0\n")
    with pytest.raises(InputError, match="--format edges or --format matrix"):
        read_graph(path)
    assert read_graph(path, "edges").sizes.tolist() == [[5, 2]]
    assert read_graph(path, "matrix").sizes.tolist() == [[1, 1], [5, 1], [2, 2]]


@pytest.mark.parametrize(
    ("text", "flag", "assumed", "hint", "settled"),
    [
        (
            "1,2,5\n2,1,4\n",
            "--index-base 1",
            [{}, {2: 5}, {1: 4}],
            {"index_base": 1},
            [{1: 5}, {0: 4}],
        ),
        ("0,1,5\n", "--symmetric", [{1: 5}, {}], {"symmetric": True}, [{1: 5}, {0: 5}]),
        (
            "0;1;1,024\n1;0;2\n",
            "--decimal",
            [{1: 1.024}, {0: 2}],
            {"decimal": "."},
            [{1: 1024}, {0: 2}],
        ),
    ],
)
def test_an_assumption_is_announced_with_the_flag_that_settles_it(
    text, flag, assumed, hint, settled, write
):
    with pytest.warns(AssumptionWarning, match=flag):
        assert read_graph(write(text)) == TaskGraph.from_sizes(assumed)
    assert read_graph(write(text), **hint) == TaskGraph.from_sizes(settled)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EDGES + "\n3,1,-4\n", "line 7: the size -4"),
        (EDGES + "3,1,nan\n", "line 6: the size nan"),
        (EDGES + "3,1", "line 6: the size is missing; the file may be cut off"),
        (EDGES + "3,1,4,4\n", "line 6: there are 4 values"),
        (EDGES + "3,1.5,4\n", "line 6: the rank 1.5"),
        (EDGES + "3,1000000000000,4\n", "line 6: the rank 1000000000000 .* the limit"),
        ("0,1,abc\n" + EDGES, "line 1: the size 'abc' is not a number"),
        ("source,target,bytes\n0,x,y\n" + EDGES, "line 2: the receiver 'x'"),
        ("source,target,bytes\n0,1,\n" + EDGES, "line 2: the size is missing"),
        (EDGES + "#N/A,1,4\n", "line 6: the sender '#N/A'"),
        (EDGES + "#DIV/0!,1,4\n", "line 6: the sender '#DIV/0!'"),
        ("source,target,bytes\n", "line 1: no row of numbers"),
        ("n/a" + DENSE[1:], "line 1: the size 'n/a'"),
        (DENSE[:-8], "line 3: a matrix of 4 columns needs 4 rows"),
        (DENSE.replace("4", "-4"), "line 3: the size -4"),
        (BANNER + "4 4 2\n1 2 5\n", "line 3: 2 entries are declared, .* cut off"),
        (BANNER + "4 4 1\n1 5 5\n", "line 3: the index 5"),
        (BANNER + "4 4 1\n\n1 2 -5\n", "line 4: the size -5"),
        (BANNER + "4 3 0\n", "line 2: the matrix must be square"),
        (BANNER + f"{10**12} {10**12} 1\n1 2 5\n", "line 2: .* over the limit"),
        ('[{"1": 2},\n {"0": null}]', "line 2: rank 1 sends null"),
        ('[{"1": 2},\n {"0": -3}]', "line 2: rank 1 sends -3"),
        ('[{"1": 2},\n {"0"', "line 2: the JSON is cut off"),
        ('[{"1": 2, "1": 3}, {}]', "appears twice"),
        ('{"0": {"1000000000000": 1}}', "over the limit"),
        ("", "holds no data"),
        ("Dear diary\n", "no format that commsched knows"),
    ],
)
def test_faults_are_named_with_file_and_line(text, message, write):
    with pytest.raises(InputError, match=f"input.*{message}"):
        read_graph(write(text))


def test_an_npy_header_cannot_claim_a_huge_array(write):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 10**12)}
    with pytest.raises(InputError, match="cut off"):
        read_graph(write(saved(np.lib.format.write_array_header_1_0, header)))
