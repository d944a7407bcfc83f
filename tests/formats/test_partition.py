"""``partition``, and the cut that ``schedule`` saves."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from launching import EXAMPLES

from commsched import InputError, partition, read_graph, read_schedule

DISC = EXAMPLES / "disc.msh"
# A path of 40 vertices, whose entries go one way.
PATH = scipy.sparse.csr_array(np.eye(40, k=1))


def test_a_path_is_cut_into_stretches():
    parts = partition(PATH, 4)
    assert np.count_nonzero(np.diff(parts)) == 3
    assert np.ptp(np.bincount(parts)) <= 1


@pytest.mark.parametrize("name", ["A.mtx", "A.npz", "A.npy", "A.graph"])
@pytest.mark.parametrize("n_ranks", [1, 3, 50])
def test_a_matrix_and_its_file_are_cut_alike(name, n_ranks, tmp_path):
    lines = [" ".join(str(j + 1) for j in (i - 1, i + 1) if 0 <= j < 40) for i in range(40)]
    scipy.io.mmwrite(tmp_path / "A.mtx", PATH)
    scipy.sparse.save_npz(tmp_path / "A.npz", PATH)
    np.save(tmp_path / "A.npy", PATH.toarray())
    (tmp_path / "A.graph").write_text("\n".join(["40 39", *lines]))
    parts = partition(tmp_path / name, n_ranks)
    assert parts.tolist() == partition(PATH, n_ranks).tolist()
    assert set(parts) == set(range(min(n_ranks, 40)))


def test_a_task_graph_is_not_cut(write):
    with pytest.raises(InputError, match="not a mesh"):
        partition(write("source,target,bytes\n0,1,80\n1,0,80\n"), 4)


def test_the_saved_cut_is_the_one_that_was_scheduled(cli):
    assert cli("schedule", DISC, "--ranks", 5, "--save-parts", "d.npart", "-o", "plan.txt")[0] == 0
    assert np.loadtxt("d.npart").tolist() == partition(DISC, 5).tolist()
    assert read_graph(DISC, parts="d.npart") == read_schedule("plan.txt").graph


@pytest.mark.parametrize(
    ("given", "n_ranks", "cause"),
    [
        (PATH[:5], 2, "must be square"),
        ([[0, 1]], 2, "not a list"),
        (np.zeros((5, 3), int), 2, "from_cells"),
        (PATH, 0, "1 or more"),
        ("paper", 16, "not a mesh"),
        ("nowhere.msh", 2, "cannot be read"),
    ],
)
def test_refusals(given, n_ranks, cause):
    with pytest.raises(InputError, match=cause):
        partition(given, n_ranks)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["paper", "--save-parts", "cut"], "needs vertices that are cut"),
        ([DISC, "--ranks", 2, "--save-parts", "plan.txt"], "a file of its own"),
        ([DISC, "--ranks", 2, "--save-parts", "cut.npy"], "writes text"),
        ([DISC, "--ranks", 2, "--save-parts", "-"], "a file of its own"),
        ([DISC, "--ranks", 2, "--save-parts", DISC], "is an input too"),
        ([DISC, "--ranks", 2, "--save-parts", "no/cut"], "folder does not exist"),
    ],
)
def test_nothing_is_written_if_the_cut_cannot_be_saved(arguments, cause, cli):
    code, _, errors = cli("schedule", *arguments, "-o", "plan.txt")
    assert (code, cause in errors, list(Path().iterdir())) == (2, True, [])


def test_a_task_graph_of_more_ranks_is_refused_for_what_it_is(write):
    for given in ("paper", write("source,target,bytes\n0,9,80\n9,0,80\n")):
        with pytest.raises(InputError, match="not a mesh"):
            partition(given, 4)


def test_parts_in_an_array_are_refused_with_the_remedy():
    with pytest.raises(InputError, match="savetxt"):
        read_graph(DISC, parts=partition(DISC, 4))
