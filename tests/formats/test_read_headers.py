"""Tables with several likely columns, and matrices that leave things out."""

import json

import numpy as np
import pytest

from commsched import (
    AssumptionWarning,
    InputError,
    TaskGraph,
    make_schedule,
    read_graph,
    read_schedule,
    write_schedule,
)

MESSAGES = [(0, 1, 96), (1, 0, 48), (1, 3, 800), (3, 1, 64), (2, 0, 16)]
GRAPH = TaskGraph.from_edges(*zip(*MESSAGES, strict=True))
MATRIX = [[0, 96, 0, 0], [48, 0, 0, 800], [16, 0, 0, 0], [0, 64, 0, 0]]


def table(header, row, mark=","):
    """`row` has the sender a, the receiver b and the size n, and other figures as x, y and z."""
    rows = [row.format(a=a, b=b, n=n, x=a // 2, y=b // 2, z=n // 8 + 1) for a, b, n in MESSAGES]
    return "\n".join([header, *rows, ""]).replace(",", mark)


@pytest.mark.parametrize("mark", [",", "\t", " "])
@pytest.mark.parametrize(
    ("header", "row", "used"),
    [
        ("src_node,src_rank,dst_node,dst_rank,bytes", "{x},{a},{y},{b},{n}", "src_rank,dst_rank"),
        ("FromHost,From,ToHost,To,Bytes", "n{x},{a},n{y},{b},{n}", "From,To,Bytes"),
        ("srcnode,dstnode,srcpe,dstpe,nbytes", "{x},{y},{a},{b},{n}", "srcpe,dstpe,nbytes"),
        ("node,rank,peer_node,peer,size", "{x},{a},{y},{b},{n}", "rank,peer,size"),
        ("src_local_rank,src,dst_local_rank,dst,bytes", "{x},{a},{y},{b},{n}", "src,dst"),
        ("src,dst,count,total", "{a},{b},{z},{n}", "total"),
        ("src,dst,total_msgs,volume,total_time", "{a},{b},{z},{n},{z}", "volume"),
        ("src,dst,MeanBytes,max_size,SumBytes", "{a},{b},{z},{z},{n}", "SumBytes"),
        ("src,dst,bytes_per_msg,bytes", "{a},{b},{z},{n}", "dst,bytes'"),
        ("src,dst,msg_size,total_size", "{a},{b},{z},{n}", "total_size"),
        ("rank,neighbor,bytes_received,bytes_sent", "{a},{b},{z},{n}", "bytes_sent"),
        ("rank,partner,total_bytes,rx_bytes,tx_bytes", "{a},{b},{z},{z},{n}", "tx_bytes"),
        ("my_rank,nbr,recv,sent", "{a},{b},{z},{n}", "sent"),
        ("rank,neighbour,recv_bytes", "{b},{a},{n}", "neighbour,rank"),
    ],
)
def test_the_columns_plainly_meant_are_taken_and_named(header, row, used, mark, write):
    with pytest.warns(AssumptionWarning, match=f"{used}.*--columns"):
        assert read_graph(write(table(header, row, mark))) == GRAPH


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("rank,neighbour,bytes", "{a},{b},{n}"),
        ("rank,source,bytes", "{b},{a},{n}"),
        ("recv_rank,send_rank,bytes", "{b},{a},{n}"),
        ("step,src,dst,tag,bytes,seconds", "{z},{a},{b},{z},{n},{z}"),
    ],
)
def test_with_no_choice_there_is_no_note(header, row, write):
    assert read_graph(write(table(header, row))) == GRAPH


@pytest.mark.parametrize(
    "names", ["count,avg_bytes", "size,volume", "bytes_a,bytes_b", "bytes,total", "foo,bar"]
)
def test_a_guess_is_refused_until_the_columns_are_named(names, write, cli):
    path = write(table(f"src,dst,{names}", "{a},{b},{z},{n}"))
    with pytest.raises(InputError, match="--columns"):
        read_graph(path)
    assert read_graph(path, columns=f"SRC, dst,{names.split(',')[1]}") == GRAPH
    assert read_graph(path, columns=[1, 2, 4]) == GRAPH
    assert cli("schedule", path, "--columns", "1,2,4")[::2] == (0, "")
    for columns, cause in [("1,2", "must name"), ("1,2,5", "no one column"), ("1,1,4", "twice")]:
        with pytest.raises(InputError, match=cause):
            read_graph(path, columns=columns)


def matrix(zero, mark=",", labels=None, rows=MATRIX):
    cells = [[str(size or zero) for size in row] for row in rows]
    if labels:
        cells = [["", *labels], *([label, *row] for label, row in zip(labels, cells, strict=True))]
    return "".join(mark.join(row) + "\n" for row in cells)


@pytest.mark.parametrize("labels", [None, "0123", "ABCD", [f"rank {n}" for n in range(4)]])
@pytest.mark.parametrize(("zero", "mark"), [("", ","), ("", "\t"), ("-", ";"), ("\u2013", ",")])
@pytest.mark.parametrize("idle", [None, 0, 2, 3])
def test_blanks_and_dashes_are_zeros(labels, zero, mark, idle, write):
    sizes = np.array(MATRIX)
    if idle is not None:
        sizes[idle] = sizes[:, idle] = 0
    graph = read_graph(write(matrix(zero, mark, labels, sizes)), symmetric=False)
    assert graph == TaskGraph.from_matrix(sizes)


@pytest.mark.parametrize(
    "text",
    [
        "4\n" + matrix("0", " "),
        "4 4\n" + matrix("-", "  "),
        "4\n" + matrix("0"),
        matrix("-", " "),
        "source,0,1,3\n0,,96,\n1,48,,800\n2,16,,\n3,,64,\n",
        "target,0,1,3,All\nsource,,,,\n0,,96.0,,96\n1,48,,800,848\n2,16,,,16\n3,,64,,64\n"
        "All,64,160,800,1024\n",
        ",P3,P0,P1\nP2,,16,\nP3,,,64\nP0,,,96\nP1,800,48,\n",
        matrix("", labels=[f"{n:e}" for n in range(4)]),
        "a,b,c,d\n" + matrix("0"),
        "0 1 9.6D+01\n1 0 48\n1 3 0.8d3\n3 1 640.0D-1\n2 0 1.6D1\n",
        ",96,0,0\n48,,0,800\n16,0,,0\n0,64,0,\n",
        json.dumps(MATRIX),
        json.dumps(MESSAGES),
        json.dumps({"n_ranks": 4, "matrix": [[size or None for size in row] for row in MATRIX]}),
        json.dumps([{"to": b, "from": a, "size": n, "why": "a, b"} for a, b, n in MESSAGES]),
        json.dumps({"links": [{"source": a, "target": b, "weight": n} for a, b, n in MESSAGES]}),
        json.dumps(dict(zip(("src", "dst", "bytes"), zip(*MESSAGES, strict=True), strict=True))),
    ],
)
def test_counts_pivots_exponents_and_json(text, write):
    assert read_graph(write(text)) == GRAPH


def test_labels_are_ranks_even_with_gaps_or_sorted_as_text(write):
    gaps = read_graph(write(",0,2,10\n0,0,5,0\n2,6,0,7\n10,0,8,0\n"))
    as_text = read_graph(write(",r0,r10,r2\nr0,0,0,5\nr10,0,0,8\nr2,6,7,0\n"))
    assert gaps == as_text == TaskGraph.from_edges([0, 2, 2, 10], [2, 0, 10, 2], [5, 6, 7, 8])
    with pytest.warns(AssumptionWarning, match="count from 1"):
        assert read_graph(write(matrix("", labels="1234"))) == GRAPH
    with pytest.warns(AssumptionWarning, match="may be cut off"):
        read_graph(write(matrix("0", labels="0123")[:-11]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("5\n" + matrix("0", " "), "missing"),
        (matrix("", labels="PQQS"), "'Q' appears twice"),
        ("[[0, 1, 5], [1, 0, 2], [1, 2, 0]]", "--format edges or --format matrix"),
        ("[[0, 1, 5, 0], [1, 0, 2], [1, 2, 0, 0], [0, 0, 0, 0]]", "entry 2: the size is missing"),
        (
            '[{"src": 0, "dst": 1, "bytes": 5}, {"src": 1, "dst": 0}]',
            "entry 2: the size is missing",
        ),
        ('[{"foo": 0, "bar": 1, "baz": 5}]', "--columns"),
    ],
)
def test_what_cannot_be_told_is_refused(text, cause, write):
    with pytest.raises(InputError, match=cause):
        read_graph(write(text))


BIG = 2**53 + 1


@pytest.mark.parametrize(
    "text",
    [
        f"0,1,{BIG}\n1,0,2.0\n",
        f'note,src,dst,bytes\n"a b",0,1,"{BIG:,}"\nc,1,0,2\n',
        f"0 {BIG}\n2 0\n",
        f"%%MatrixMarket matrix coordinate integer general\n2 2 2\n1 2 {BIG}\n2 1 2\n",
        f"%%MatrixMarket matrix array real general\n2 2\n0\n2\n{BIG}\n0\n",
        f'[{{"1": "{BIG}"}}, {{"0": 2.0}}]',
        f"[[0.0, {BIG}], [2, 0]]",
    ],
)
def test_whole_numbers_above_2_to_the_53_are_exact(text, write, tmp_path):
    graph = read_graph(write(text))
    assert graph.sizes.tolist() == [[BIG, 2]]
    for name in ("plan.json", "plan.csv", "plan.txt"):
        write_schedule(make_schedule(graph), tmp_path / name)
        assert read_schedule(tmp_path / name).cost == BIG


@pytest.mark.parametrize("text", ["0,0,5\n1,0,0\n", "[{}, {}]", matrix("0", rows=[[0] * 4] * 4)])
def test_an_input_with_no_messages_gets_a_note(text, write):
    with pytest.warns(AssumptionWarning, match="nothing to schedule") as caught:
        read_graph(write(text))
    assert caught[0].filename == __file__
