"""``Subdomain``, against the whole matrix in scipy and the whole mesh in plain lists."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from generated import check_on_ranks
from hypothesis import strategies as st
from launching import EXAMPLES
from whole_arrays import same_error, whole_array

from commsched import InputError, ScheduleError, Subdomain, partition
from commsched.cli import main

pytestmark = pytest.mark.mpi
SEEDS = st.integers(0, 2**20)
FORMATS = ["csr", "csc", "coo", "lil", "dok", "bsr"]


def some_parts(rng, n, n_ranks):
    """Often, some ranks own nothing."""
    return rng.choice(rng.choice(n_ranks, rng.integers(1, n_ranks + 2)), n)


def faults_in_fields(comm, rng, part, owned, needed, n):
    """``owned`` and ``needed`` are sets of ids, and the whole has ``n`` rows."""
    ids = part.ids.tolist()
    if ids[: part.n_owned] != sorted(owned) or sorted(ids[part.n_owned :]) != sorted(
        needed - owned
    ):
        yield f"the ids are {ids}, of which {part.n_owned} are owned; not {owned} and {needed}"
    whole = whole_array(rng, (n,))
    x = part.distribute(whole if comm.rank == 0 else None)
    if x.dtype != whole.dtype or not np.array_equal(x, whole[ids]):
        yield "the distributed field is wrong"
    x[part.n_owned :] = np.zeros((), x.dtype)
    found = part.collect(x if comm.rank % 2 else x[: part.n_owned])
    if comm.rank and found is not None:
        yield "another rank than 0 has the whole"
    if not comm.rank and (found.dtype != whole.dtype or not np.array_equal(found, whole)):
        yield "the collected array is wrong"


def faults_in_matrix(comm, seed):
    rng = np.random.default_rng(seed)
    n, how = rng.integers(1, 25), rng.choice(["parts", "metis", "rows"])
    dense = rng.random((n, n)) * (rng.random((n, n)) < rng.choice([0, 0.1, 0.4]))
    dense = (100 * dense * (rng.random((n, 1)) < 0.8)).astype(rng.choice(["f8", "f4", "c16", "i4"]))
    kind = scipy.sparse.csr_matrix if rng.random() < 0.5 else scipy.sparse.csr_array
    matrix, parts = kind(dense).asformat(rng.choice(FORMATS)), some_parts(rng, n, comm.size)
    on_root = (lambda value: None) if comm.rank else (lambda value: value)
    if how == "rows":
        parts.sort()
        given = kind(dense[parts == comm.rank]).asformat(rng.choice(FORMATS[:3]))
        part = Subdomain.from_rows(comm, given, mode="auto")
    elif how == "metis":
        part, parts = Subdomain.from_matrix(comm, on_root(matrix)), partition(matrix, comm.size)
    else:
        part = Subdomain.from_matrix(comm, on_root(matrix), on_root(parts), mode="auto")
    with part:
        owned, entries = set(np.flatnonzero(parts == comm.rank).tolist()), matrix.tocoo()
        if how == "rows":
            entries = scipy.sparse.coo_array(dense)
        needed = {j for i, j in zip(entries.row, entries.col, strict=True) if i in owned}
        yield from faults_in_fields(comm, rng, part, owned, needed, n)
        x = rng.random(n)
        product = comm.bcast(part.collect(part.matrix @ part.distribute(x)))
    if part.matrix.dtype != dense.dtype or part.matrix.shape != (len(owned), len(part.ids)):
        yield f"the local matrix is {part.matrix!r}"
    if not np.array_equal(product, scipy.sparse.csr_array(dense) @ x):
        yield "the product has other bits than the serial one"


@pytest.mark.usefixtures("small_messages")
def test_generated_matrices(comm):
    check_on_ranks(comm, SEEDS, lambda seed: faults_in_matrix(comm, seed), 120 // comm.size)


def faults_in_mesh(comm, seed):
    rng = np.random.default_rng(seed)
    n, form = rng.integers(1, 25), rng.choice(["table", "tables", "list"])
    widths = rng.permutation([2, 3, 4, 8])[: 1 if form == "table" else 3]
    tables = [rng.integers(n, size=(rng.integers(form == "list", 6), k)) for k in widths]
    cells = [cell for table in tables for cell in table.tolist()]
    if form == "list":
        cells = [cells[at] for at in rng.permutation(len(cells))]
    given = {"table": tables[0].astype(np.int32), "tables": tables, "list": cells}[form]
    n_named = max((max(cell) + 1 for cell in cells), default=0)
    parts = some_parts(rng, n, comm.size) if n != len(cells) and rng.random() < 0.7 else None
    with Subdomain.from_cells(comm, None if comm.rank else given, parts, mode="auto") as part:
        if parts is None:
            n, pattern = n_named, np.zeros((n_named, n_named))
            for cell in cells:
                pattern[np.ix_(cell, cell)] = 1
            parts = partition(scipy.sparse.csr_array(pattern), comm.size)
        owned = set(np.flatnonzero(parts == comm.rank).tolist())
        numbers = [at for at, cell in enumerate(cells) if owned & set(cell)]
        needed = {vertex for at in numbers for vertex in cells[at]}
        yield from faults_in_fields(comm, rng, part, owned, needed, n)
    own = [cell for table in part.cells for cell in table] if form == "tables" else part.cells
    if part.cell_ids.tolist() != numbers:
        yield f"the cells are {part.cell_ids}, and not {numbers}"
    if [part.ids[cell].tolist() for cell in own] != [cells[at] for at in numbers]:
        yield "the cells have other vertices"
    found = {"table": [part.cells], "tables": part.cells}.get(form)
    if found is not None and [table.shape[1] for table in found] != widths.tolist():
        yield "the cells have lost their form"


@pytest.mark.usefixtures("small_messages")
def test_generated_meshes(comm):
    check_on_ranks(comm, SEEDS, lambda seed: faults_in_mesh(comm, seed), 120 // comm.size)


def test_the_users_matrix_is_left_as_it_is(comm):
    """Its entries are out of order and repeated, which scipy mends in place."""
    n = comm.size
    values, columns = np.tile([1.0, 2, 4], n), np.tile([n - 1, 0, 0], n)
    whole = scipy.sparse.csr_array((values, columns, 3 * np.arange(n + 1)), (n, n))
    own = scipy.sparse.csr_array((values[:3].copy(), columns[:3].copy(), [0, 3]), (1, n))
    for part in (Subdomain.from_matrix(comm, whole), Subdomain.from_rows(comm, own)):
        with part:
            part.matrix.sum_duplicates()
            assert part.matrix @ np.ones(len(part.ids)) == [7]
    assert (own.data.tolist(), own.indices.tolist()) == ([1, 2, 4], [n - 1, 0, 0])
    assert whole.data.tolist() == [1, 2, 4] * n


def test_a_mistake_on_one_rank_is_the_same_error_on_all(comm):
    n, cells = 4, np.array([[0, 1, 2], [1, 2, 3]] * 3)
    square, zeros = scipy.sparse.csr_array(np.eye(n)), np.zeros(n, int)
    damaged = square.copy()
    damaged.indices[0] = -1
    for make, *arguments, cause in [
        (Subdomain.from_matrix, square[:3], r"must be square, not of shape \(3, 4\)"),
        (Subdomain.from_matrix, None, "rank 0 that must"),
        (Subdomain.from_matrix, "A.mtx", "scipy sparse matrix, not a str"),
        (Subdomain.from_matrix, damaged, "not a valid sparse matrix"),
        (Subdomain.from_matrix, square, zeros[1:], "parts has 3 entries, but the matrix has 4"),
        (Subdomain.from_matrix, square, [0] * 5, "parts has 5 entries"),
        (Subdomain.from_matrix, square, zeros + comm.size, f"row 0 the rank {comm.size}"),
        (Subdomain.from_matrix, square, zeros - 1, "the rank -1"),
        (Subdomain.from_matrix, square, zeros + 0.5, "whole numbers"),
        (Subdomain.from_matrix, square, "a.npart", "np.loadtxt"),
        (Subdomain.from_cells, cells, 4, "a rank for each vertex"),
        (Subdomain.from_cells, None, "rank 0 that must"),
        (Subdomain.from_cells, cells, zeros[1:], "3 entries, but .* each of the 4 vertices"),
        (Subdomain.from_cells, cells, [0] * 6, "not to the 6 cells"),
        (Subdomain.from_cells, [[0, 1, 2, -1], [0, 1, 2, 3]], "cell 0 has the vertex -1"),
        (Subdomain.from_cells, [0, 1, 2], "not a flat list"),
        (Subdomain.from_cells, np.arange(3), r"not of shape \(3,\)"),
        (Subdomain.from_cells, cells / 2, "whole numbers"),
        (Subdomain.from_cells, cells * 10**12, "number the vertices from 0"),
        (Subdomain.from_cells, np.tile(cells, (9, 1)).T, "pass cells.T"),
        (Subdomain.from_cells, {"triangle": cells}, "not a dict"),
    ]:
        given = arguments if comm.rank == 0 else [None]
        same_error(comm, f"^on rank 0: .*{cause}", lambda f=make, given=given: f(comm, *given))
    is_last = comm.rank == comm.size - 1
    rows = scipy.sparse.csr_array((1, comm.size + is_last))
    same_error(comm, "must be square", lambda: Subdomain.from_rows(comm, rows))
    same_error(comm, "not a NoneType", lambda: Subdomain.from_rows(comm, None if is_last else rows))
    with Subdomain.from_matrix(comm, square) as part:
        same_error(comm, r"must begin with \(4,\)", lambda: part.distribute(np.zeros(5)))
        assert not hasattr(part, "cells")
    with Subdomain.from_cells(comm, cells + 1) as part:
        same_error(comm, "counts the vertices from 0", lambda: part.distribute(np.zeros(4)))
    with pytest.raises(InputError, match="from_matrix"):
        Subdomain(comm, square)


@pytest.mark.parametrize("name", ["disc.msh", "A.mtx"])
def test_a_plan_made_offline_fits_the_subdomain_of_its_cut(comm, shared_folder, name):
    import meshio

    path, plan, cut = (shared_folder / each for each in (name, "plan.txt", "cut.npart"))
    make, problem, parts = Subdomain.from_cells, None, None
    if name == "A.mtx":
        make = Subdomain.from_matrix
    if comm.rank == 0:
        if name == "A.mtx":
            problem = scipy.sparse.coo_array(np.random.default_rng(0).random((90, 90)) < 0.05)
            scipy.io.mmwrite(path, problem.astype(float))
        else:
            problem = meshio.read(path := EXAMPLES / name).cells_dict["triangle"]
        flags = "--ranks", comm.size, "--save-parts", cut, "-o", plan
        formats = ["--format", "sparse"] * (name == "A.mtx")
        assert main([str(word) for word in ("schedule", path, *flags, *formats)]) == 0
        parts = np.loadtxt(cut)
        assert np.array_equal(parts, partition(path, comm.size))
    comm.Barrier()
    with make(comm, problem, parts, schedule=plan) as part, make(comm, problem) as by_metis:
        assert np.array_equal(part.ids, by_metis.ids)
    if comm.size > 1:
        other = None if comm.rank else np.arange(len(parts)) % 2
        same_error(
            comm,
            "schedule|pattern",
            lambda: make(comm, problem, other, schedule=plan),
            ScheduleError,
        )
