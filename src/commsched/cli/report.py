"""Say where a recorded run's time goes, and what it could gain."""

import json
import shlex
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from .._util.text import align, counted, duration, memory, printable
from ..formats.recordings import read_recording
from ..placement import nodes_in_order
from ..record.findings import N_PREDICTED, findings
from ..record.forecast import Forecast
from ..record.sites import call_at
from . import arguments as shared
from .terminal import progress_line
from .verdict import NOTHING, unseen, verdict

# An exchange with under this share of both the bytes and the time gets no row.
_SLIGHT = 0.01
# The time loop gets a line if it is under this share of the run.
_MOSTLY = 0.8
_LONGEST_COMMAND, _MOST_ALLREDUCES = 40, 3
_HEADER = ["exchange", "repeats", "neighbours", "a message", "measured"]
_PREDICTIONS = ("scheduled", "auto", "placed")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", help="from commsched record")
    parser.add_argument("--json", action="store_true", help="print all figures as JSON")
    shared.add_model(parser, per_node_default="as recorded", with_unit=False)


def run(arguments: Namespace) -> int:
    shared.refuse_graph(arguments.recording, "a recording", "commsched record")
    model = shared.model_from(arguments, needs_one=False)
    with progress_line() as show:
        show("reading")
        recording = read_recording(arguments.recording)
        forecast = Forecast(recording, model)
        per_node = arguments.ranks_per_node
        nodes = nodes_in_order(recording.n_ranks, per_node) if per_node else recording.nodes
        show("finding the exchanges")
        found = findings(forecast, nodes)
    if arguments.json:
        print(json.dumps(found, indent=1))
        return 0
    per_node = int(np.bincount(nodes).max())
    remarks = [*unseen(found), *shared.assumptions_of(forecast)]
    if found["predicted_n_nodes"] == 1 and found["n_ranks"] > 1 and found["exchanges"]:
        remarks.append(
            "All ranks are on one node. For a cluster's figures, add --ranks-per-node K."
        )
    paragraphs = (
        verdict(found),
        _summary(found),
        _table(found),
        _allreduces(found),
        _bounds(found),
        remarks,
        [_next(found, arguments, per_node)],
    )
    print("\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines))
    return 0


def _summary(found: dict[str, Any]) -> list[str]:
    def share(seconds: float, of: float = found["run_s"]) -> str:
        return f"{min(max(seconds, 0) / (of or 1), 1):.0%}"

    command, in_exchanges = " ".join(found["command"]), found["exchanges_s"]
    if len(command) > _LONGEST_COMMAND:
        command = command[: _LONGEST_COMMAND - len("...")] + "..."
    lines = [
        f"{command}: {counted(found['n_ranks'], 'rank')} on "
        f"{counted(found['n_nodes'], 'node')}, {duration(found['run_s'])}, "
        f"{memory(found['total_bytes'])} in {found['total_messages']:,} messages",
        f"A rank spends on average {share(in_exchanges)} of the run in exchanges, "
        f"{share(found['point_to_point_s'] - in_exchanges)} in other messages "
        f"and {share(found['collectives_s'])} in collectives.",
    ]
    if 0 < found["loop_s"] < _MOSTLY * found["run_s"]:
        lines.append(
            f"The time loop is only {share(found['loop_s'])} of the run, or "
            f"{duration(found['loop_s'])}. "
            f"Exchanges take {share(in_exchanges, found['loop_s'])} of it."
        )
    return lines


def _table(found: dict[str, Any]) -> list[str]:
    """A row for each of the first exchanges, and below each a line on where it is called."""
    exchanges = found["exchanges"]
    if not exchanges:
        return ["No exchange was seen: no pattern of messages repeats."]
    most_bytes = exchanges[0]["bytes"] * exchanges[0]["repeats"]
    most_wait = max(each["wait_s"] for each in exchanges)
    shown = [
        each
        for each in exchanges[:N_PREDICTED]
        if each["bytes"] * each["repeats"] >= _SLIGHT * most_bytes
        or (each["wait_s"] >= _SLIGHT * most_wait and each["n_messages"] > 1)
    ]
    heading, *rows = align([[*_HEADER, *_PREDICTIONS], *map(_cells, shown)]).splitlines()
    lines = [heading]
    for row, exchange in zip(rows, shown, strict=True):
        lines += [row, f"   {_where_called(exchange)}"]
    footer = "Times are of one repeat; the last three are predicted, and placed is with auto."
    n_more = len(found["exchanges"]) - len(shown)
    if n_more:
        footer += f" --json lists {n_more} more."
    return [*lines, footer]


def _cells(exchange: dict[str, Any]) -> list[str]:
    return [
        str(exchange["exchange"]),
        f"{exchange['repeats']:,}",
        _range(*map(str, exchange["neighbours"])),
        _range(*map(memory, exchange["message_bytes"])),
        duration(exchange["wait_s"] / exchange["repeats"]),
        *(duration(exchange[f"{name}_s"]) for name in _PREDICTIONS),
    ]


def _range(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"


def _where_called(exchange: dict[str, Any]) -> str:
    text = call_at(exchange)
    if n_others := len(exchange["sites"]) - 1:
        text += f", and {counted(n_others, 'other site')}"
    if exchange["takes_turns"]:
        text += "; one way and then the other"
    if exchange["sizes_vary"]:
        text += "; sizes vary"
    return text


def _allreduces(found: dict[str, Any]) -> list[str]:
    lines = []
    for each in found["allreduces"][:_MOST_ALLREDUCES]:
        if each["wait_s"] >= _SLIGHT * found["loop_s"]:
            remark = "" if each["is_portable"] else "; no gain is counted for their operation"
            lines.append(
                f"{each['repeats']:,} allreduces of {memory(each['bytes'])} take "
                f"{duration(each['wait_s'] / each['repeats'])} each: {call_at(each)}{remark}"
            )
    return lines


def _bounds(found: dict[str, Any]) -> list[str]:
    """The most that could be gained, and how much of that placing alone would gain."""
    run_s, gain, lines = found["predicted_run_s"], found["most_gain_s"], []
    if found["predicted_n_nodes"] != found["n_nodes"]:
        lines.append(
            f"On {counted(found['predicted_n_nodes'], 'node')}, it would take {duration(run_s)}."
        )
    if not found["loop_s"]:
        return lines
    # Where ranks share cores, their time in MPI bounds nothing.
    if found["shared_cores"] is None and gain > NOTHING * found["loop_s"]:
        lines.append(
            f"If no rank ever waited, the run's time in MPI could fall by at most "
            f"{duration(gain)}, or {gain / run_s:.0%} of the run."
        )
    elif found["shared_cores"] is None and not (unseen(found) or found["uses_commsched"]):
        return [*lines, "Even at best, this run has nothing to gain."]
    placing = run_s - found["placed_run_s"]
    if placing > NOTHING * run_s:
        lines.append(
            f"Placing alone, with no change to the program, would gain {duration(placing)}, "
            f"or {placing / run_s:.0%}."
        )
    elif found["predicted_n_nodes"] > 1:
        lines.append("Placing alone would gain nothing.")
    return lines


def _next(found: dict[str, Any], arguments: Namespace, per_node: int) -> str:
    path, run_s = shlex.quote(arguments.recording), found["predicted_run_s"]
    if run_s - found["placed_run_s"] > NOTHING * run_s:
        given = [
            (f"--{name}", getattr(arguments, name)) for name in ("model", "latency", "bandwidth")
        ]
        flags = "".join(f" {flag} {shlex.quote(str(value))}" for flag, value in given if value)
        return f"Next: commsched place {path} --ranks-per-node {per_node}{flags} -o rankfile"
    # Within a node, the likely gain hardly depends on the model.
    if found["model_is_assumed"] and found["predicted_n_nodes"] > 1 and found["exchanges"]:
        return f"Next: mpiexec -n {found['n_ranks']} commsched bench {path} --json model.json"
    return f"Next: commsched plot {path}"
