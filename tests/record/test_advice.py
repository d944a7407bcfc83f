"""The report's verdict and figures, on recordings that are made up."""

import json
import re
from pathlib import Path

import pytest
from recordings import halo_run, packed, run_of, with_waits_apart

from commsched import CostModel
from commsched.record.names import plain_name

PAIR = {(0, 1): 8, (1, 0): 8}
# In 100 repeats that take half of a second's run, 4 ms is 40% of the loop, and a port leaves 0.3.
SLOW, QUICK = 4 * 10**6, 1000


@pytest.fixture
def report(cli, write):
    def text_and_figures(tables, *flags, version=2):
        write(packed(tables, version), "run.rec")
        (code, text, errors), as_json = (
            cli("report", "run.rec", *flags, *f) for f in ([], ["--json"])
        )
        assert (code, errors) == (0, "")
        return text, json.loads(as_json[1])

    return text_and_figures


def test_an_exchanges_own_time_is_a_likely_gain(report):
    text, found = report(with_waits_apart(halo_run(PAIR, 2), SLOW))
    assert (found["loop_s"], found["likely_gain_s"]) == pytest.approx((1, 0.28), rel=0.01)
    assert text.startswith("A port would likely gain 28% of the time loop, or 280 ms:\n")
    assert "28% from exchange 1: MPI_Isend in solver (solver.py:7)" in text
    assert re.search(r"repaid once the loop lasts 71\d ms", text)
    assert ("allreduce" in text, "the nodes that it ran on" in text) == (False, False)


def test_a_verdict_for_the_recorded_nodes_says_so_beside_others(report):
    text, _ = report(with_waits_apart(halo_run(PAIR, 2), SLOW), "--ranks-per-node", 1)
    assert "That is for the nodes that it ran on." in text


def test_a_few_messages_before_many_allreduces_are_not_the_loop(report):
    tables = with_waits_apart(halo_run(PAIR, 2, repeats=3, wait_ns=1000), 10)
    for rank in range(2):
        tables["pieces"][rank][7], tables["ranks"][rank][2] = 2000, 4 * 10**8
        tables["reduces"].append([rank, 0, 2, 1, 1000, 8000, 4 * 10**8, 2 * 10**5, 3000, 10**9])
    assert report(tables)[0].startswith("A port would likely gain 11%")


def test_waits_for_a_rank_that_computes_are_none(report):
    """Rank 0 is always late, so only its quick repeats are the exchange's own."""
    tables = with_waits_apart(halo_run(PAIR, 2), SLOW)
    tables["ranks"][0][1], tables["pieces"][0][3], tables["quick"][0] = 10**7, 10**7, [QUICK]
    tables["ranks"][1][1] = tables["pieces"][1][3] = 9 * 10**8
    text, found = report(tables)
    assert found["likely_gain_s"] == pytest.approx(0.7 * 100 * QUICK / 1e9, rel=0.01)
    assert text.startswith("Do not bother")
    assert "imbalance: rank 0 computes for 990 ms, and rank 1 for 100 ms" in text


def test_nor_are_a_wavefronts(report):
    text, found = report(with_waits_apart(halo_run(PAIR, 2), SLOW, after_peer_ns=QUICK))
    assert found["likely_gain_s"] == pytest.approx(0.7 * 100 * QUICK / 1e9, rel=0.01)
    assert found["most_gain_s"] > 0.4
    assert text.startswith("Do not bother")
    assert "50% of the loop. No port mends that imbalance: ranks compute by turns" in text


@pytest.mark.parametrize(
    ("n_cores", "queued_ns", "evidence"),
    [(1, 0, "2 ranks shared 1 core"), (2, 3 * 10**8, "waited for a core for 30%")],
)
def test_it_cannot_tell_where_ranks_share_cores(report, n_cores, queued_ns, evidence):
    tables = with_waits_apart(halo_run(PAIR, 2), SLOW, n_cores=n_cores)
    tables["context"][1][3] = queued_ns
    text, found = report(tables)
    assert found["likely_gain_s"] is None
    assert text.startswith("The report cannot tell")
    assert evidence in text.splitlines()[0]
    assert "at most" not in text


def test_ranks_that_are_each_bound_to_a_core_share_none(report):
    tables = with_waits_apart(halo_run(PAIR, 2), SLOW, n_cores=1)
    tables["context"][1][1] = 99
    assert report(tables)[1]["shared_cores"] is None


@pytest.mark.parametrize(
    ("is_portable", "n_bytes", "gain"), [(1, 8, 0.11), (0, 8, 0), (1, 10**5, 0)]
)
def test_allreduces_count_with_their_sites(report, is_portable, n_bytes, gain):
    tables = with_waits_apart(halo_run(PAIR, 2, wait_ns=1000), 10)
    tables["sites"] += [[20, 0, 0, 1, b"MPI_Allreduce", b"dot", b"cg.py"]]
    tables["sites"] += [[31, 0, 0, 1, b"", b"solve", b"cg.py"]]
    tables["callers"] = [[rank, -1, 1, 2] for rank in range(2)]
    for rank, quick_ns in enumerate([2 * 10**5, 3 * 10**5]):
        tables["ranks"][rank][2] = 4 * 10**8
        row = rank, 1, 2, is_portable, 1000, 1000 * n_bytes, 4 * 10**8, quick_ns, 1, 10**9
        tables["reduces"].append(row)
    text, found = report(tables)
    assert found["likely_gain_s"] == pytest.approx(gain, abs=1e-4)
    assert found["most_gain_s"] == pytest.approx(0.2 + gain, abs=1e-3)
    site = "MPI_Allreduce in dot (cg.py:20), from solve (cg.py:31)"
    assert text.count(site) == 1 + bool(gain)


def test_a_short_loop_after_a_long_start_is_judged_by_itself(report):
    tables = with_waits_apart(halo_run(PAIR, 2, wait_ns=9 * 10**6), 8 * 10**4)
    for piece in tables["pieces"]:
        piece[6] = 99 * 10**7
    text, _ = report(tables)
    assert text.startswith("A port would likely gain 56%")
    assert "The time loop is only 1% of the run, or 10 ms. Exchanges take 90% of it." in text
    assert "nothing to gain" not in text


@pytest.mark.parametrize(
    ("table", "column", "words"),
    [
        ("context", 4, "paused the recorder"),
        ("context", 6, "uses commsched already"),
        ("ranks", 5, "one-sided"),
        ("ranks", 0, "dlsym"),
    ],
)
def test_it_concludes_nothing_from_what_it_did_not_see(report, table, column, words):
    tables = with_waits_apart(halo_run({}, 2), 0)
    tables[table][0][column] = 10**9
    text, _ = report(tables)
    assert words in text
    assert ("nothing to gain" in text, "Do not bother" in text) == (False, False)


def test_a_file_of_version_1_has_a_loop_and_no_likely_gain(cli):
    path = Path(__file__).parents[1] / "fixtures" / "recording-0.4.0.rec"
    found = json.loads(cli("report", path, "--json")[1])
    assert (found["likely_gain_s"], 0.5 < found["loop_s"] < found["run_s"]) == (None, True)
    assert "Record again" in cli("report", path)[1].splitlines()[0]


def test_the_predicted_times_are_the_models(report):
    """One pair on links of 1 ms and 1 MB/s."""
    flags = "--ranks-per-node", 1, "--latency", 1e-3, "--bandwidth", 1e6
    _, found = report(halo_run({(0, 1): 4000, (1, 0): 4000}, 2), *flags, version=1)
    (exchange,) = found["exchanges"]
    assert [exchange[key] for key in ("scheduled_s", "auto_s")] == pytest.approx(
        [5e-3] * 2, rel=0.1
    )


def test_a_gather_and_a_scatter_take_two_exchanges(report):
    down, up = [(1, 0, 0, 1, 4000), (0, 1, 1, 0, 4000)], [(0, 2, 1, 1, 4000), (1, 3, 0, 0, 4000)]
    flags = "--ranks-per-node", 1, "--latency", 1e-3, "--bandwidth", 1e6
    text, found = report(run_of([down, up] * 10, 2), *flags, version=1)
    assert found["exchanges"][0]["auto_s"] == pytest.approx(10e-3, rel=0.1)
    assert "one way and then the other" in text


def test_a_log_message_gets_no_row_and_a_given_model_is_not_asked_for(report):
    halo = [(rank, 0, rank ^ 1, is_send, 10**5) for rank in range(4) for is_send in (0, 1)]
    log = [(2, 1, 0, 1, 80), (0, 2, 2, 0, 80)]
    CostModel(1e-6, 1e9).save("model.json")
    tables, flags = run_of([halo, None, log, None] * 20, 4), ("--ranks-per-node", 2)
    text, found = report(tables, *flags, "--model", "model.json", version=1)
    assert (len(found["exchanges"]), "80 B" in text, "lists 1 more" in text) == (2, False, True)
    assert "commsched bench" not in text
    assert "commsched bench" in report(tables, *flags, version=1)[0]


@pytest.mark.parametrize(
    ("symbol", "source", "name"),
    [
        ("__tea_module_MOD_tea_exchange", "", "tea_exchange"),
        ("halo_mp_swap_", "", "swap"),
        ("_QMhaloPswap", "", "swap"),
        ("swap_", "halo.F90", "swap"),
        ("swap_", "halo.c", "swap_"),
        ("MAIN__", "", "the main program"),
        ("_ZN9LAMMPS_NS9CommBrick12forward_commEi", "", "LAMMPS_NS::CommBrick::forward_comm"),
        ("_Z4swapP4Mesh", "", "swap"),
        (
            "void Mesh::gather<Vec<double, (int)2> >(Vec<double, 2> const*) const",
            "",
            "Mesh::gather",
        ),
        ("(anonymous namespace)::Halo::operator()(int)", "", "Halo::operator"),
        ("<module>", "", "<module>"),
    ],
)
def test_names_are_those_of_the_source(symbol, source, name):
    assert plain_name(symbol, source) == name
