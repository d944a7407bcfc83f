"""What a type checker and ``help`` make of the public calls."""

import re
import sys
from typing import get_args

import pytest
from launching import output_of, run

from commsched._util.hints import GraphFormat, MethodName, ScheduleFormat
from commsched.formats.graphs import READERS
from commsched.formats.schedules import WRITERS
from commsched.methods import METHODS, method_name

PROGRAM = """
import numpy as np
from mpi4py import MPI
import commsched
from commsched import Exchange, Halo, TaskGraph

comm, n, u = MPI.COMM_WORLD, np.int64(4), np.zeros((6, 6))
cart, shape = comm.Create_cart([1, 1]), np.array([4, 4])
halo = Halo.from_blocks(comm, shape, shape * 0, shape, shape // 4, cart.periods, mode="auto")
Halo.from_blocks(comm, u.shape, (0, 0), [n, n], [(1, n), 0], shape > 2, np.True_, shared="keep")
Halo.from_cartesian(cart, (n, 4), np.int32(1), timeout=np.float32(3), seed=n, padded=True)
Halo.from_ghosts(comm, n, shape, method="color")
Halo.from_owners(comm, n, shape, shape)
counts, rows = {n: n}, {n: [1, 2]}
Halo.combine(each for each in [halo, Halo(comm, rows, rows)])
Exchange(comm, counts).run({n: u})
halo.scatter_reverse(u, op="max", axis=n)
halo.allreduce(1, MPI.SUM)
commsched.collective_schedule(comm, counts, "makespan").partners(n)
graph = TaskGraph.from_edges([0], [1], [8], n)
commsched.place(graph, shape, n)
commsched.make_schedule(commsched.read_graph("a.csv", ranks=n), "reduce", n)
with commsched.Grid(comm, shape, n, periodic=[True, False], dims=(1, n), mode="auto") as grid:
    grid.collect(grid.distribute(u)[grid.interior]).sum()
with commsched.Subdomain.from_cells(comm, [[0, 1]], commsched.partition("a.msh", n)) as part:
    part.halo.scatter_forward(part.ids[: part.n_owned])

commsched.Grid(comm, (4, 4), mode="Auto")  # wrong
Halo.from_ghosts(comm, 4, [], mode="Auto")  # wrong
Halo.from_ghosts(comm, 4, [], mdoe="auto")  # wrong
Halo.from_ghosts(comm, 4.5, [])  # wrong
Halo.from_blocks(comm, 4, 0, 4, shared="kept")  # wrong
Halo.from_blocks(comm, 4, 0, 4, corners="false")  # wrong
Exchange(comm, counts, method="reduse")  # wrong
halo.scatter_reverse(u, op="add")  # wrong
halo.allreduce(u, "add")  # wrong
commsched.make_schedule(graph, "reduse")  # wrong
commsched.collective_schedule(comm, counts, "reduse")  # wrong
commsched.write_schedule(commsched.make_schedule(graph), "a", "jsno")  # wrong
"""
SIGNATURES = """
import inspect, commsched
for thing in (getattr(commsched, name) for name in commsched.__all__):
    members = [getattr(thing, name) for name in dir(thing) if not name.startswith("_")]
    for each in (thing, *members):
        is_made = each is commsched.Halo or each is commsched.Grid
        if inspect.isfunction(each) or inspect.ismethod(each) or is_made:
            print(each.__qualname__, inspect.signature(each))
"""


@pytest.mark.long
def test_mypy_refuses_misspelt_names_and_takes_numpys_numbers(tmp_path):
    (tmp_path / "solver.py").write_text(PROGRAM)
    out = run([sys.executable, "-m", "mypy", "--strict", "solver.py"], 300, cwd=tmp_path).stdout
    wrong = {at for at, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"solver.py:(\d+): error", out))) == wrong, out


def test_the_names_of_methods_and_formats_are_those_that_run():
    assert set(map(method_name, get_args(MethodName))) == METHODS.keys()
    assert (get_args(GraphFormat), get_args(ScheduleFormat)) == (tuple(READERS), tuple(WRITERS))


def test_help_begins_with_a_signature_that_can_be_read():
    out = output_of(run([sys.executable, "-c", SIGNATURES]))
    assert "from_global_ids" in out
    assert not [line for line in out.splitlines() if len(line) > 450 or "_Supports" in line]
