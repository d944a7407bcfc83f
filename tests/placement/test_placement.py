import doctest
import json
import math
import sys
from collections import Counter
from dataclasses import replace
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
from launching import output_of, run

import commsched.placement
from commsched import CostModel, InputError, Schedule, TaskGraph, place
from commsched.placement import search


def loads(sizes, nodes):
    """The busiest link and the total, from a matrix."""
    links = Counter()
    for (sender, receiver), size in np.ndenumerate(sizes):
        if nodes[sender] != nodes[receiver]:
            links.update({("out", nodes[sender]): size, ("in", nodes[receiver]): size})
    return max(links.values(), default=0), sum(links.values()) / 2


@pytest.mark.parametrize("seed", range(24))
def test_small_graphs_get_the_best_placement_there_is(seed):
    rng, n_ranks, per_node = np.random.default_rng(seed), 1 + seed % 7, 1 + seed % 4
    sizes = rng.integers(1, 50, (n_ranks, n_ranks)) * (rng.random((n_ranks, n_ranks)) < 0.5)
    sizes, in_order = sizes / 4 if seed % 5 == 0 else sizes, np.arange(n_ranks) // per_node
    placement = place(TaskGraph.from_matrix(sizes), per_node, seed)
    assert sorted(placement.nodes) == in_order.tolist()
    best = min(loads(sizes, nodes) for nodes in set(permutations(in_order)))
    assert loads(sizes, placement.nodes) == best
    assert (placement.busiest_link, placement.busiest_link_in_order) == (
        best[0],
        loads(sizes, in_order)[0],
    )


def test_a_shuffled_grid_is_cut_into_cubes_and_a_seed_repeats():
    cells = np.random.default_rng(0).permutation(128).reshape(8, 4, 4)
    a, b = (
        np.concatenate([np.delete(cells, end, axis).ravel() for axis in range(3)])
        for end in (0, -1)
    )
    graph = TaskGraph.from_edges(np.r_[a, b], np.r_[b, a], np.ones(2 * len(a)))
    first, second = place(graph, 8, 5), place(graph, 8, 5)
    assert (first.busiest_link, first.nodes.tolist()) == (16, second.nodes.tolist())


def shuffled_grid(shape, is_periodic, has_diagonals):
    cells = np.random.default_rng(1).permutation(math.prod(shape)).reshape(shape)
    padded = np.pad(cells, 1, "wrap") if is_periodic else np.pad(cells, 1, constant_values=-1)
    ends = []
    for step in product(range(3), repeat=len(shape)):
        if has_diagonals or step.count(1) == len(shape) - 1:
            others = padded[tuple(map(slice, step, np.add(step, shape)))]
            ends.append([cells[others >= 0], others[others >= 0]])
    senders, receivers = np.concatenate(ends, axis=1)
    return cells, TaskGraph.from_edges(senders, receivers, np.ones_like(senders))


@pytest.mark.parametrize("has_diagonals", [False, True])
@pytest.mark.parametrize("is_periodic", [False, True])
@pytest.mark.parametrize(
    ("shape", "block"),
    [
        ((16, 16, 32), (4, 4, 4)),
        ((48, 60), (6, 6)),
        ((4, 3, 40), (4, 3, 2)),
        ((2, 9, 9), (2, 3, 3)),
    ],
)
def test_a_shuffled_grid_is_never_worse_than_blocks(
    shape, block, is_periodic, has_diagonals, monkeypatch
):
    """With so few tries that annealing cannot have found them."""
    monkeypatch.setattr(search, "TUNING", replace(search.TUNING, most_tries=10_000))
    cells, graph = shuffled_grid(shape, is_periodic, has_diagonals)
    blocks = np.empty(cells.size, int)
    places = np.indices(shape).reshape(len(shape), -1) // np.c_[list(block)]
    blocks[cells.ravel()] = np.ravel_multi_index(places, np.floor_divide(shape, block))
    ends = blocks[graph.pairs]
    busiest = np.bincount(ends.ravel(), (graph.sizes * (ends != ends[:, ::-1])).ravel()).max()
    assert place(graph, math.prod(block)).busiest_link <= busiest


@pytest.mark.parametrize("seed", range(20))
def test_graphs_that_are_nearly_grids_or_far_from_them_are_placed_whole(seed, monkeypatch):
    monkeypatch.setattr(search, "TUNING", replace(search.TUNING, most_tries=10_000))
    rng = np.random.default_rng(seed)
    graph = shuffled_grid(rng.integers(1, 6, 3) + np.array([1, 0, 0]), seed % 2, seed % 3 == 0)[1]
    ends = np.r_[graph.pairs[seed % 4 :], rng.integers(graph.n_ranks, size=(seed // 5, 2))]
    placement = place(TaskGraph.from_edges(*ends.T, np.ones(len(ends)), graph.n_ranks), 4)
    assert sorted(placement.nodes) == [rank // 4 for rank in range(graph.n_ranks)]
    assert placement.busiest_link <= placement.busiest_link_in_order


def test_nodes_may_hold_unlike_counts():
    graph = TaskGraph.from_sizes([{4: 9}, {2: 9}, {3: 9}, {0: 1}, {}])
    placement = place(graph, [3, 2, 7])
    assert (placement.nodes.tolist(), placement.busiest_link) == ([1, 0, 0, 0, 1], 1)
    with pytest.raises(InputError, match="5 ranks, but the nodes hold only 4"):
        place(graph, [3, 1])


def test_the_example_and_bad_arguments():
    assert doctest.testmod(commsched.placement) == (0, 2)
    for arguments, cause in [
        (([], 2), "needs a TaskGraph"),
        ((TaskGraph.from_sizes([]), 0), "1 or more"),
    ]:
        with pytest.raises(InputError, match=cause):
            place(*arguments)
    assert place(TaskGraph.from_sizes([]), 2**70).nodes.tolist() == []


def test_the_ranks_of_a_node_share_its_link():
    schedule = Schedule(TaskGraph.from_edges([0, 1], [2, 3], [6, 4]), [0, 0])
    apart, shared = (CostModel(1, 2, gap=0.5).predict(schedule, 1, n) for n in (None, [7, 7, 9, 9]))
    assert (apart.stage_s, apart.makespan_s, apart.load_s) == ((4,), 4, 4)
    assert (shared.stage_s, shared.makespan_s, shared.load_s) == ((6.5,), 6.5, 6.5)


@pytest.fixture
def crossed(write):
    """Ranks 0 and 3 belong together, as do 1 and 4; rank 2 is alone."""
    return write("0,3,90\n3,0,90\n1,4,70\n4,1,70\n0,2,5\n", "halo.csv")


@pytest.mark.parametrize(
    ("launcher", "hosts", "text", "line"),
    [
        (
            "openmpi",
            None,
            "rank 0=+n0 slot=0|rank 1=+n1 slot=0|rank 2=+n2 slot=0|"
            "rank 3=+n0 slot=1|rank 4=+n1 slot=1",
            "--rankfile 'my file'",
        ),
        ("slurm", "a,b.x,c-1,spare", "a|b.x|c-1|a|b.x", "SLURM_HOSTFILE='my file' srun"),
        ("cray", None, "0,3|1,4|2", "MPICH_RANK_REORDER_METHOD=3"),
        ("mpich", "a, b,c", "a:1|b:1|c:1|a:1|b:1", "-n 5 -f 'my file' -rankmap 0,1,2,0,1"),
    ],
)
def test_each_launchers_file(launcher, hosts, text, line, crossed, cli):
    flags = ["--ranks-per-node", 2, "--launcher", launcher, *["--hosts", hosts] * bool(hosts)]
    code, out, _ = cli("place", crossed, *flags, "-o", "my file", "--bandwidth", 10)
    assert (code, "|".join(Path("my file").read_text().splitlines())) == (0, text)
    assert line in out
    assert "busiest link 165 5 traffic that leaves a node 100.0% 1.5% predicted" in " ".join(
        out.split()
    )
    assert cli("place", crossed, *flags, "-o", "-")[1] == Path("my file").read_text()


def test_the_default_launcher_is_named(crossed, cli):
    assert "That line is for Open MPI" in cli("place", crossed, "--ranks-per-node", 2)[1]


def test_json_and_nothing_to_gain(crossed, cli):
    document = json.loads(cli("place", crossed, "--ranks-per-node", 2, "--json")[1])
    keys = "nodes", "busiest_link", "busiest_link_in_order"
    assert [document[key] for key in keys] == [[0, 1, 2, 0, 1], 5, 165]
    assert "nothing to gain" in cli("place", crossed, "--ranks-per-node", 5)[1]


@pytest.mark.parametrize(
    "hosts",
    [
        "a,b",
        "a,b,A",
        "a,b,c\nrank 9=x",
        "a,b,-oProxy",
        "a,b,c d",
        "a,,c",
        "n[1-2]",
        "n[3-1]",
        "n[1-999999999]",
        "absent.txt",
        None,
    ],
)
def test_hosts_that_are_too_few_or_could_add_an_option_are_refused(hosts, crossed, cli):
    flags = ["--ranks-per-node", 2, "--launcher", "mpich", *[f"--hosts={hosts}"] * bool(hosts)]
    code, out, errors = cli("place", crossed, *flags, "-o", "file")
    assert (code, out, errors.count("\n"), Path("file").exists()) == (2, "", 1, False)


@pytest.mark.parametrize("most_listed", [0, 128])
def test_this_mpis_launcher_obeys_the_file_and_the_line(most_listed, cli, write, monkeypatch):
    """Hydra can start each loopback address as a node. Open MPI gets one, and pins each rank."""
    monkeypatch.setattr("commsched.formats.launchers._MOST_LISTED_RANKS", most_listed)
    script = "import os; from mpi4py import MPI; c = MPI.COMM_WORLD\n"
    script += "s = c.Split_type(MPI.COMM_TYPE_SHARED); own = os.sched_getaffinity(0)\n"
    if "HYDRA" in run(["mpiexec", "--version"]).stdout:
        graph, right = "0,2,9\n2,0,9\n1,5,9\n3,4,9\n", "[0, 1, 0, 3, 3, 1]"
        flags = ["--launcher", "mpich", "--hosts", "127.0.0.1,127.0.0.2,127.0.0.3"]
        script += "found = c.gather(s.bcast(c.rank))"
    else:
        graph, right, flags = "0,1,5\n", "[(2, True), (2, True)]", ["--hosts", "localhost"]
        script += "found = c.gather((s.size, not own & c.allgather(own)[1 - c.rank]))"
    write(script + "\nfound and print(found)", "job.py")
    out = cli("place", write(graph), "--ranks-per-node", 2, *flags, "-o", "a file", "--json")[1]
    line = json.loads(out)["launch"].replace("PROGRAM", f"{sys.executable} job.py")
    env = {"PRTE_MCA_rmaps_default_mapping_policy": "", "HYDRA_LAUNCHER": "fork"}
    assert output_of(run(["sh", "-c", line], env=env)).strip() == right
