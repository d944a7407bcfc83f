"""The printed form of a benchmark's results."""

from collections.abc import Collection, Iterator
from typing import Any

from .._util.text import align, counted, duration, figure, memory
from ..bench.results import BY_HAND, NAIVE
from ..prediction.model import CostModel, model_from_fields
from ..runtime.measure.stopwatch import are_level
from ..runtime.measure.verdicts import (
    QUEUES_OVERFLOW,
    is_poor,
    queues_overflow,
    saving,
    span,
    why_poor,
)

DEFAULT_METHOD = "refine"
_MODES = ("nonblocking", "node-staged", "node-nonblocking")
_HEADER = ["exchange", "stages", "cost", "predicted", "measured", "spread", "speed-up", "scratch"]
# The control sends the same messages by commsched and by hand. A run is fair if the ratio of those
# two times lies between these.
_LEAST_FAIR, _MOST_FAIR = 0.9, 1.1
_SLOW_LINKS = "Ranks outnumber cores, but the links are slow enough that they set these times."
_COPIES_TWICE = (
    "Shared memory takes two copies, which a halo's packing needs anyway. These buffers need no\n"
    "packing, and MPI can move a large one in a single copy. tune() finds that out."
)
_BUSY_CORES = (
    "Ranks outnumber cores, so these times reflect the operating system, and no speed-up is "
    "claimed.\nRun one rank a core instead; or on one machine, emulate slow links with "
    "scripts/cluster from the source."
)


def render(document: dict[str, Any], methods: Collection[str] | None = None) -> str:
    """Show ``methods`` beside the hand-written loops and ``auto``; or by default, every row."""
    n_nodes, model = document["n_nodes"], model_from_fields(document["model"])
    results, left_out = (
        _distinct_rows(document) if methods is None else _chosen_rows(document, methods)
    )
    # Results from before 0.5 do not say what set their times.
    are_cores_the_limit = document.get("cores_set_times", document["oversubscribed"])
    naive = None if are_cores_the_limit else results[0]
    paragraphs = [
        f"{document['input']}: {counted(document['n_ranks'], 'rank')} on "
        f"{counted(n_nodes, 'node')}, "
        f"{figure(document['bytes_per_unit'])} bytes a unit, {document['mpi']}\n"
        f"model: {model}",
        align([_HEADER, *(_cells(result, naive) for result in results)]),
        _on_auto({result["name"]: result for result in results}, compares=not are_cores_the_limit),
        "rank-order is the naive loop, and isend-irecv the all-at-once loop, both written by hand."
        f"\nMeasured: the slowest rank, median of {document['repeats']} repeats. Spread: half the "
        "range between quartiles.\nScratch: what the busiest rank needs to pack these messages. "
        f"Every byte was checked.{left_out}",
        *(_stage_table(result) for result in results if "stage_measured_s" in result),
        *_caveats(document, results, model, are_cores_the_limit=are_cores_the_limit),
    ]
    return "\n\n".join(paragraphs)


def _caveats(
    document: dict[str, Any],
    results: list[dict[str, Any]],
    model: CostModel,
    *,
    are_cores_the_limit: bool,
) -> Iterator[str]:
    """Yield a paragraph for each thing that bears on how far the table can be trusted."""
    # Results from before 0.3 have no range.
    ranged = [row for row in results if "predicted_range_s" in row]
    poor = [row for row in ranged if is_poor(row["predicted_s"], row["predicted_range_s"])]
    if poor:
        ranges = [[row["name"], span(row["predicted_range_s"])] for row in poor]
        yield f"{why_poor(model)}\n{align([['exchange', 'range of prediction'], *ranges])}"
    late = [row["name"] for row in results if _overflows(row, model.latency)]
    if late and document["n_nodes"] > 1 and not are_cores_the_limit:
        yield f"Far over their prediction: {', '.join(late)}.\n{QUEUES_OVERFLOW}"
    if control := document.get("control"):
        yield _on_control(control)
    if document["n_ranks"] == 1:
        yield "One rank has nobody to exchange with; run: mpiexec -n 4 commsched bench"
    if document["oversubscribed"]:
        yield _BUSY_CORES if are_cores_the_limit else _SLOW_LINKS


def _chosen_rows(
    document: dict[str, Any], methods: Collection[str]
) -> tuple[list[dict[str, Any]], str]:
    """Return the rows to show, and a line on the others."""
    rows = {row["name"]: row for row in document["results"]}
    names = dict.fromkeys([NAIVE, *methods, BY_HAND, "auto"])
    return [rows[name] for name in names], "\nFor the other methods and modes, add --all."


def _distinct_rows(document: dict[str, Any]) -> tuple[list[dict[str, Any]], str]:
    """Return the rows to show, and a line on those left out as the same plan as another."""

    def plan_of(row: dict[str, Any]) -> tuple[str, bool]:
        """The mode as it runs: nodes of one rank share nothing, and one node has no stages."""
        shares = row["node_aware"] and document["n_nodes"] < document["n_ranks"]
        mode = "nonblocking" if shares and document["n_nodes"] == 1 else row["mode"]
        return mode, shares

    rows = {row["name"]: row for row in document["results"]}
    # The methods' rows already show the staged plan without shared memory.
    shown = {plan_of(rows["auto"]), ("staged", False)}
    twins = []
    for name in _MODES:
        if plan_of(rows[name]) in shown:
            twins.append(name)
        shown.add(plan_of(rows[name]))
    modes = [name for name in (BY_HAND, "collective", *_MODES, "auto") if name not in twins]
    methods = [name for name in rows if name not in modes + twins]
    left_out = f"\nLeft out, as the same plan as another row: {', '.join(twins)}." if twins else ""
    return [rows[name] for name in methods + modes], left_out


def _on_auto(rows: dict[str, dict[str, Any]], *, compares: bool) -> str:
    auto, plain = rows["auto"], rows[BY_HAND]
    is_level = are_level(auto["quartiles_s"], plain["quartiles_s"])
    lines = [auto["reason"]]
    if compares:
        lines.append(saving(auto["measured_s"], plain["measured_s"], is_level=is_level))
        if auto["shared_bytes"] and not is_level and auto["measured_s"] > plain["measured_s"]:
            lines.append(_COPIES_TWICE)
    if auto["shared_bytes"]:
        lines.append(f"It uses {memory(auto['shared_bytes'])} of shared memory a node, at most.")
    return "\n".join(lines)


def _on_control(control: dict[str, Any]) -> str:
    low, high = control["ratio_quartiles"]
    text = (
        f"Control: with one rank a node, commsched sends the same messages as a loop by hand\nin "
        f"{control['ratio']:.2f} ({low:.2f} to {high:.2f}) of its time."
    )
    if _LEAST_FAIR <= control["ratio"] <= _MOST_FAIR:
        return text
    return f"{text} That should be {_LEAST_FAIR} to {_MOST_FAIR}, so this run is not to be trusted."


def _overflows(result: dict[str, Any], latency: float) -> bool:
    is_late = queues_overflow(result["predicted_s"], result["quartiles_s"], latency)
    return is_late and result["mode"] != "staged"


def _cells(result: dict[str, Any], naive: dict[str, Any] | None) -> list[str]:
    """With no ``naive`` row to compare with, there is no speed-up."""
    low, high = result["quartiles_s"]
    if naive is None:
        speed_up = "-"
    elif result is not naive and are_level((low, high), naive["quartiles_s"]):
        speed_up = "level"
    else:
        speed_up = f"{result['speedup']:.2f}x"
    return [
        result["name"],
        *(figure(result[key]) if key in result else "-" for key in ("n_stages", "cost")),
        duration(result["predicted_s"]),
        duration(result["measured_s"]),
        f"{(high - low) / 2 / result['measured_s']:.0%}",
        speed_up,
        memory(result["scratch_bytes"]),
    ]


def _stage_table(result: dict[str, Any]) -> str:
    columns = result["stage_predicted_s"], result["stage_measured_s"]
    rows = [[f"stage {n}", *map(duration, row)] for n, row in enumerate(zip(*columns, strict=True))]
    total = ["all", *(duration(sum(column)) for column in columns)]
    return align([[f"{result['name']}, with barriers", "predicted", "measured"], *rows, total])
