"""The reader and the commands, on recordings that are made up."""

import gzip
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import halo_run, packed, with_waits_apart

from commsched import InputError, TaskGraph, read_graph
from commsched.cli.verdict import verdict
from commsched.formats.recordings import Recording
from commsched.record.findings import findings
from commsched.record.forecast import Forecast

# Ranks 0 and 2 belong on one node, as do 1 and 3.
CROSSED = {(0, 2): 1000, (2, 0): 1000, (1, 3): 1000, (3, 1): 1000, (0, 1): 10, (1, 0): 10}
GOOD = packed(halo_run(CROSSED, 4))
seeded = settings(max_examples=250, derandomize=True, deadline=None, database=None)


def test_the_whole_run_and_one_repeat(write):
    for data in (GOOD, gzip.compress(GOOD)):
        path = write(data)
        one = TaskGraph.from_edges(*zip(*CROSSED, strict=True), list(CROSSED.values()))
        assert read_graph(path, exchange=1) == one
        assert (read_graph(path).sizes == 100 * one.sizes).all()
    with pytest.raises(InputError, match="no exchange 2; the recording has 1 exchange"):
        read_graph(path, exchange=2)
    with pytest.raises(InputError, match="--exchange applies to recording"):
        read_graph("paper", exchange=1)


def test_a_recording_of_release_0_4_0_opens_whole(cli):
    """Of docs/examples/jacobi.c on 2 × 2 ranks, with the program's folder cut from its path."""
    path, edge = Path(__file__).parents[1] / "fixtures" / "recording-0.4.0.rec", 64 * 16 * 8
    graph = read_graph(path, exchange=1)
    assert graph.pairs.tolist() == [[0, 1], [0, 2], [1, 3], [2, 3]]
    assert graph.sizes.tolist() == [[edge, edge]] * 4
    found = json.loads(cli("report", path, "--json")[1])
    assert (found["command"], found["total_bytes"]) == (["./jacobi"], 200 * 8 * edge)
    (exchange,) = found["exchanges"]
    assert (exchange["repeats"], round(found["run_s"], 3)) == (200, 0.816)
    assert [site["call"] for site in exchange["sites"]] == ["MPI_Sendrecv"] * 2


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in leaves(item, (*path, key)).items()}


def test_a_report_has_all_that_release_0_4_0_wrote(cli):
    fixtures = Path(__file__).parents[1] / "fixtures"
    saved = leaves(json.loads((fixtures / "report-0.4.0.json").read_text()))
    found = leaves(json.loads(cli("report", fixtures / "recording-0.4.0.rec", "--json")[1]))
    assert {path: found[path] for path in saved} == pytest.approx(saved)


def test_the_commands_take_the_first_exchange_and_say_so(write, cli):
    write(GOOD, "run.rec")
    for command in (["schedule", "-o", "s.json"], ["compare", "--methods", "colour"], ["plot"]):
        code, _, errors = cli(command[0], "run.rec", *command[1:])
        assert (code, "exchange 1" in errors) == (0, True)
    assert json.loads(Path("s.json").read_text())["cost"] == 1010
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert cli("check", "s.json", "--graph", "run.rec", "--exchange", 1)[::2] == (0, "")


def test_place_predicts_the_run(write, cli):
    """Of the second, 100 repeats of 2,010 bytes at 1 MB/s took 0.2 s; placed, 10 bytes are left."""
    write(packed(halo_run(CROSSED, 4, nodes=[0, 0, 2, 2])), "run.rec")
    flags = "--ranks-per-node", 2, "--bandwidth", 1e6
    document = json.loads(cli("place", "run.rec", *flags, "--json")[1])
    assert (document["nodes"], document["busiest_link"]) == ([0, 1, 0, 1], 1000)
    assert (document["predicted_s_in_order"], document["predicted_s"]) == pytest.approx((1, 0.801))
    text = cli("report", "run.rec", *flags)[1]
    assert "would gain 199 ms, or 20%" in text
    assert text.splitlines()[-1].startswith("Next: commsched place run.rec --ranks-per-node 2")
    assert len(text.splitlines()) <= 24


def test_place_counts_messages_as_well_as_bytes(write, cli):
    tables = halo_run(CROSSED, 4)
    tables["pairs"] += [[0, 3, 10**5, 8], [1, 2, 10**5, 8]]
    write(packed(tables), "run.rec")
    for latency, nodes in ((1e-12, [0, 1, 0, 1]), (1e-3, [0, 1, 1, 0])):
        flags = "--ranks-per-node", 2, "--bandwidth", 1e6, "--latency", latency, "--json"
        assert json.loads(cli("place", "run.rec", *flags)[1])["nodes"] == nodes


def test_there_is_nothing_to_gain_if_one_rank_never_waits(write, cli):
    tables = halo_run(CROSSED, 4)
    write(packed(tables), "run.rec")
    text = cli("report", "run.rec")[1]
    assert ("at most 500 ms, or 50%" in text, "Assumed: 2 us" in text) == (True, True)
    tables["ranks"][3][1] = tables["pieces"][3][3] = 0
    write(packed(tables), "run.rec")
    assert "nothing to gain" in cli("report", "run.rec")[1]


def test_names_stay_text(write, cli):
    name = "$x^$ <b>\x1b[2J\n"
    write(packed(halo_run(CROSSED, 4, name=name.encode() + b"\xff")), "run.rec")
    text = cli("report", "run.rec")[1]
    assert ("\x1b" in text, text.count("$x^$ <b>\\x1b[2J\\n")) == (False, 3)
    assert json.loads(cli("report", "run.rec", "--json")[1])["command"][0].startswith(name)
    assert cli("plot", "run.rec", "-o", "run.svg")[0] == 0
    assert "$x^$ &lt;b&gt;" in Path("run.svg").read_text()


def test_a_profile_is_said_to_be_totals(write, cli):
    write("E\t0\t1\t8 bytes\t1 msgs sent\nE\t1\t0\t8 bytes\t1 msgs sent\n", "all.prof")
    assert "a whole run's totals" in cli("place", "all.prof", "--ranks-per-node", 1)[2]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"0,1,5\n", "not a recording"),
        (packed(halo_run(CROSSED, 4), version=3), "upgrade commsched"),
        (GOOD + GOOD, "follow its end"),
        (GOOD[:40] + (2**60).to_bytes(8, "little") + GOOD[48:], "cut short"),
        (packed(halo_run(CROSSED, 3)), "but there are 3 ranks"),
        (packed(halo_run(dict.fromkeys(CROSSED, 2**55), 4)), "absurdly large"),
    ],
    ids=range(7),
)
def test_bad_files_are_refused_with_the_cause(write, cli, data, cause):
    code, out, errors = cli("report", write(data))
    assert (code, out, cause in errors) == (2, "", True)


def test_any_cut_and_any_changed_byte_is_refused():
    for at in range(1, len(GOOD)):
        with pytest.raises(InputError, match="cut short"):
            Recording(GOOD[:at])
        with pytest.raises(InputError):
            Recording(GOOD[:at] + bytes([GOOD[at] ^ 16]) + GOOD[at + 1 :])


@seeded
@given(st.data())
def test_absurd_figures_under_a_good_checksum_are_refused_or_reported(data):
    tables, version = halo_run(CROSSED, 4, nodes=[0, 0, 2, 2]), data.draw(st.integers(1, 2))
    if version == 2:
        tables = with_waits_apart(tables, 1000)
        tables["reduces"] = [[rank, 0, 4, 1, 9, 72, 900, 50, 1, 99] for rank in range(4)]
        tables["callers"] = [[0, 0, 0, 0], [1, -1, 0, 0]]
    for _ in range(data.draw(st.integers(1, 4))):
        rows = tables[data.draw(st.sampled_from(list(tables)[2:]))]
        if not rows or not data.draw(st.integers(0, 5)):
            del rows[data.draw(st.integers(0, 3)) :]
            continue
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(
            st.sampled_from([-1, 0, 1, 2, 3, 2**31 - 1])
        )
    try:
        recording = Recording(packed(tables, version))
    except InputError:
        return
    document = findings(Forecast(recording, None), recording.nodes)
    assert 0 <= document["most_gain_s"] <= document["predicted_run_s"]
    assert 0 <= (document["likely_gain_s"] or 0) <= document["most_gain_s"]
    assert verdict(document)
    assert json.dumps(document, allow_nan=False)


@seeded
@given(
    st.dictionaries(
        st.tuples(*[st.integers(0, 6)] * 2).filter(lambda p: p[0] != p[1]),
        st.integers(1, 10**9),
        min_size=1,
    ),
    st.integers(3, 10**6),
)
def test_any_halo_is_read_back(pairs, repeats):
    recording = Recording(packed(halo_run(pairs, 7, repeats)))
    (exchange,) = recording.exchanges
    assert exchange.repeats == repeats
    assert recording.graph(exchange) == TaskGraph.from_edges(
        *zip(*pairs, strict=True), list(pairs.values()), 7
    )
