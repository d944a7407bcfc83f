import numpy as np
import pytest
from manual import samples

import commsched

pytestmark = pytest.mark.mpi(min_size=2)


def test_the_solver_guide_runs(comm):
    others = {(comm.rank + step) % comm.size for step in (1, -1)}
    after = (comm.rank + 1) % comm.size
    names = {
        "commsched": commsched,
        "comm": comm,
        "send": {other: np.full(2, float(comm.rank)) for other in others},
        "n_owned": 1,
        "ghosts": [after],
        "u": np.array([comm.rank, -1]),
        "v": np.ones(2),
    }
    order, buffers, indices, _ = samples("solvers.md", "python")
    for code in (order, buffers):
        names["recv"] = {other: np.full(2, -1.0) for other in others}
        exec(code, names)
        assert all((names["recv"][other] == other).all() for other in others)
    exec(indices, names)
    assert (names["u"][1], names["v"][0], names["total"]) == (after, 2, 2 * comm.size)


def test_the_guides_staggered_example_runs(comm):
    *_, example = samples("solvers.md", "python")
    p, e, u = (np.full((n_rows, 7), comm.rank) for n_rows in (7, 7, 8))
    names = {"commsched": commsched, "comm": comm, "p": p, "e": e, "u": u, "mx": 3, "my": 3}
    names |= {"nx": 3 * comm.size, "ny": 3, "start": (3 * comm.rank, 0)}
    exec(example, names)
    for name in ("halo", "cells", "x_faces"):
        names[name].close()
    assert p[0, 2] == e[0, 2] == u[0, 2] == max(comm.rank - 1, 0)
    assert u[2, 2] == comm.rank
