import re

import numpy as np
import pytest
from launching import ROOT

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
    guide = (ROOT / "docs" / "solvers.md").read_text()
    order, buffers, indices = re.findall(r"```python\n(.*?)```", guide, re.DOTALL)
    for code in (order, buffers):
        names["recv"] = {other: np.full(2, -1.0) for other in others}
        exec(code, names)
        assert all((names["recv"][other] == other).all() for other in others)
    exec(indices, names)
    assert (names["u"][1], names["v"][0], names["total"]) == (after, 2, 2 * comm.size)
