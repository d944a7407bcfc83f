import sys

import oracle
import pytest
from paper_tables import TABLE_4, TABLE_5, schedule_of
from samples import SAMPLES, graph_of

from commsched import InputError, Schedule, TaskGraph, make_schedule, read_graph
from commsched.bench.mesh import generated_graph
from commsched.graph import heaviest_first
from commsched.methods.paper import reduced

REFINE = "commsched.methods.refine"
HEURISTICS = ["rank-order", "colour", "reduce", "reduce10", "refine", "makespan"]
PAPER = read_graph("paper")


def test_the_papers_tables_cost_36_and_26():
    assert (schedule_of(TABLE_4).cost, schedule_of(TABLE_5).cost) == (36, 26)


def test_reduce_takes_table_4_to_26():
    assert reduced(schedule_of(TABLE_4), heaviest_first(PAPER), "reduce")[0].cost == 26


def test_reduce10_reaches_25_for_most_seeds():
    costs = [make_schedule(PAPER, "reduce10", seed).cost for seed in range(40)]
    assert min(costs) == 25
    assert costs.count(25) > 20


def test_the_default_is_refine_and_reaches_25():
    schedule = make_schedule(PAPER)
    assert (schedule.method, schedule.cost, schedule.lower_bound) == ("refine", 25, 24)
    assert not schedule.optimal


def check_promises(n_ranks, weights, seed, effort):
    graph = graph_of(n_ranks, weights)
    made = {name: make_schedule(graph, name, seed, effort=effort) for name in HEURISTICS}
    for schedule in made.values():
        oracle.assert_valid(schedule, weights)
    for name in ("colour", "reduce", "reduce10", "refine"):
        assert made[name].n_stages <= oracle.degree(weights) + 1
    assert made["refine"].cost <= made["reduce"].cost <= made["colour"].cost
    assert made["makespan"].makespan <= made["refine"].makespan
    for rank in range(n_ranks):
        assert made["rank-order"].partners(rank) == sorted(made["refine"].partners(rank))


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("effort", [0, 0.2])
def test_every_method_keeps_its_promises(name, effort):
    check_promises(*SAMPLES[name], 0, effort)


@pytest.mark.parametrize("seed", range(40))
def test_promises_hold_on_random_graphs(seed):
    n_ranks = 3 + seed
    check_promises(n_ranks, oracle.random_weights(seed, n_ranks, (seed % 5 + 1) / 5), seed, 0.01)


@pytest.mark.parametrize("seed", range(40))
def test_refine_exact_and_the_bound_against_brute_force(seed):
    n_ranks = 4 + seed % 4
    weights = oracle.random_weights(seed, n_ranks, 0.6)
    graph, least = graph_of(n_ranks, weights), oracle.least_cost(weights)
    refined, exact = make_schedule(graph), make_schedule(graph, "exact")
    oracle.assert_valid(exact, weights)
    assert graph.lower_bound <= least == exact.cost
    assert exact.optimal
    assert refined.cost == oracle.least_cost(weights, oracle.degree(weights) + 1)
    assert refined.optimal == (refined.cost == oracle.lower_bound(weights))


@pytest.mark.parametrize("name", ["petersen", "float weights", "past 2**32", "empty"])
def test_exact_improves_on_a_poor_start(name):
    n_ranks, weights = SAMPLES[name]
    exact = make_schedule(graph_of(n_ranks, weights), "exact", effort=0, time_limit=30)
    oracle.assert_valid(exact, weights)
    assert exact.cost <= make_schedule(exact.graph).cost


def test_exact_proves_25_and_the_proof_is_saved(tmp_path):
    make_schedule(PAPER, "exact").save(tmp_path / "plan.json")
    loaded = Schedule.load(tmp_path / "plan.json")
    assert (loaded.cost, loaded.optimal) == (25, True)


def test_exact_claims_no_proof_when_time_runs_out():
    schedule = make_schedule(PAPER, "exact", time_limit=1e-9)
    assert (schedule.cost, schedule.optimal) == (25, False)


@pytest.mark.parametrize("method", HEURISTICS)
def test_a_seed_gives_one_schedule(method):
    first, second = (
        make_schedule(graph_of(*SAMPLES["random 1"]), method, 3, effort=0.1) for _ in "12"
    )
    assert first == second


def test_a_large_star_needs_no_table_of_ranks_by_stages(tmp_path):
    n_ranks = 100_000
    schedule = make_schedule(graph_of(n_ranks, {(0, r): 1 + r % 97 for r in range(1, n_ranks)}))
    schedule.save(tmp_path / "star.json")
    assert (schedule.n_stages, schedule.optimal, schedule.partners(5)) == (n_ranks - 1, True, [0])
    with pytest.raises(InputError, match="use partners"):
        _ = schedule.table


@pytest.mark.parametrize(("n_ranks", "density"), [(50, 1), (51, 1), (90, 0.6)])
def test_refine_beats_reduce_on_dense_graphs_even_where_it_gives_reduce_up(
    n_ranks, density, monkeypatch
):
    monkeypatch.setattr(refine := sys.modules[REFINE], "TUNING", refine.Tuning(reduce_steps=0))
    weights = oracle.random_weights(0, n_ranks, density, lambda rng: rng.randint(1, 1000))
    graph = graph_of(n_ranks, weights)
    oracle.assert_valid(refined := make_schedule(graph), weights)
    assert refined.n_stages <= graph.degree + 1
    assert refined.cost <= make_schedule(graph, "reduce").cost


@pytest.mark.parametrize("n_ranks", [64, 500])
def test_makespan_closes_in_on_the_load_bound_where_refine_does_not(n_ranks):
    graph = generated_graph(n_ranks)
    bound = 1.02 * graph.load_bound
    assert make_schedule(graph, "makespan").makespan <= bound < make_schedule(graph).makespan


def test_color_is_colour():
    assert make_schedule(PAPER, "color").method == "colour"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "best"}, "unknown method 'best'; choose from rank-order"),
        ({"seed": -1}, "seed must be 0 or more"),
        ({"effort": float("nan")}, "effort must be finite"),
        ({"time_limit": 0}, "time limit must be finite and above 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make_schedule(PAPER, **arguments)


def test_all_to_all_on_an_odd_count_needs_no_long_run_of_reduce(monkeypatch):
    budgets = dict.fromkeys(("reduce_steps", "last_reduce_steps", "last_steps_per_pair"), 0)
    monkeypatch.setattr(refine := sys.modules[REFINE], "TUNING", refine.Tuning(**budgets))
    weights = oracle.random_weights(0, 201, 1, lambda rng: rng.randint(1, 1000))
    oracle.assert_valid(refined := make_schedule(graph_of(201, weights)), weights)
    assert refined.n_stages == 201
    assert refined.cost < 1.025 * oracle.lower_bound(weights)


def test_a_search_with_next_to_no_steps_still_gives_a_schedule():
    """Many idle ranks leave a small graph few steps, as does a small effort."""
    idle = TaskGraph.from_edges([0, 1, 2, 3], [1, 2, 0, 4], [3, 3, 3, 1], 26_000)
    assert make_schedule(idle).cost == 9
    assert make_schedule(PAPER, effort=1e-7).cost <= make_schedule(PAPER, "reduce").cost
