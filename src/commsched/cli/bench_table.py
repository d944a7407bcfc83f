"""The printed form of a benchmark's results."""

from typing import Any

from .._util.text import align, counted, duration, figure, memory
from ..bench.results import BY_HAND
from ..prediction.model import model_from_fields
from ..runtime.measure.report import OVERSUBSCRIBED, are_level, is_poor, saving, span, why_poor

_MODES = ("nonblocking", "node-staged", "node-nonblocking")
_FAR_OVER = 1.5
_LATENCIES_IN_A_LARGE_EXCHANGE = 40
_SLOW_LINKS = "Ranks outnumber cores, but the links are slow enough that they set these times."


def render(document: dict[str, Any]) -> str:
    n_nodes, model = document["n_nodes"], model_from_fields(document["model"])
    results, twins = _distinct(document)
    header = [
        "exchange",
        "stages",
        "cost",
        "predicted",
        "measured",
        "spread",
        "speed-up",
        "scratch",
    ]
    parts = [
        f"{document['input']}: {counted(document['n_ranks'], 'rank')} on "
        f"{counted(n_nodes, 'node')}, "
        f"{figure(document['bytes_per_unit'])} bytes a unit, {document['mpi']}\n"
        f"model: {model}",
        align([header, *(_cells(result, results[0]) for result in results)]),
        _on_auto({result["name"]: result for result in results}),
        "rank-order is the naive loop, and isend-irecv the all-at-once loop, both written by hand."
        f"\nMeasured: the slowest rank, median of {document['repeats']} repeats. Spread: half the "
        "range between quartiles.\nScratch: what the busiest rank needs to pack these messages. "
        "Every byte was checked."
        + f"\nLeft out, as the same plan as another row: {', '.join(twins)}."
        * bool(twins),
        *(_stage_table(result) for result in results if "stage_measured_s" in result),
    ]
    # Results from before 0.3 have no range.
    ranged = [row for row in results if "predicted_range_s" in row]
    if poor := [row for row in ranged if is_poor(row["predicted_s"], row["predicted_range_s"])]:
        ranges = [[row["name"], span(row["predicted_range_s"])] for row in poor]
        parts.append(f"{why_poor(model)}\n{align([['exchange', 'range of prediction'], *ranges])}")
    if n_nodes > 1 and (late := [row["name"] for row in results if _overflows(row, document)]):
        parts.append(
            f"Far over their prediction: {', '.join(late)}.\nThe likely cause is that switch "
            "queues overflow, so packets are dropped and sent again.\nStaging avoids that, and "
            "auto or tune() will choose it where it helps."
        )
    if document["n_ranks"] == 1:
        parts.append("One rank has nobody to exchange with; run: mpiexec -n 4 commsched bench")
    if document["oversubscribed"]:
        wire_sets_time = n_nodes > 1 and all(_is_large(row, document) for row in results)
        parts.append(_SLOW_LINKS if wire_sets_time else OVERSUBSCRIBED)
    return "\n\n".join(parts)


def _distinct(document: dict[str, Any]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows to show, and the names of those left out as the same plan as another."""

    def plan_of(row: dict[str, Any]) -> tuple[str, bool]:
        """The mode as it runs: nodes of one rank share nothing, and one node has no stages."""
        shares = row["node_aware"] and document["n_nodes"] < document["n_ranks"]
        return "nonblocking" if shares and document["n_nodes"] == 1 else row["mode"], shares

    rows = {row["name"]: row for row in document["results"]}
    shown, twins = {plan_of(rows["auto"]), ("staged", False)}, []
    for name in _MODES:
        twins += [name] * (plan_of(rows[name]) in shown)
        shown.add(plan_of(rows[name]))
    modes = [name for name in (BY_HAND, "collective", *_MODES, "auto") if name not in twins]
    methods = [name for name in rows if name not in modes + twins]
    return [rows[name] for name in methods + modes], twins


def _on_auto(rows: dict[str, dict[str, Any]]) -> str:
    auto, plain = rows["auto"], rows[BY_HAND]
    is_level = are_level(auto["quartiles_s"], plain["quartiles_s"])
    lines = [auto["reason"], saving(auto["measured_s"], plain["measured_s"], is_level=is_level)]
    if auto["shared_bytes"]:
        lines.append(f"It uses {memory(auto['shared_bytes'])} of shared memory a node, at most.")
    return "\n".join(lines)


def _is_large(result: dict[str, Any], document: dict[str, Any]) -> bool:
    return bool(
        result["predicted_s"] > _LATENCIES_IN_A_LARGE_EXCHANGE * document["model"]["latency"]
    )


def _overflows(result: dict[str, Any], document: dict[str, Any]) -> bool:
    """Whether a row ran so late that switch queues must have overflowed.

    Only large exchanges count: small messages that run late show busy cores instead.
    """
    is_late = result["quartiles_s"][1] > _FAR_OVER * result["predicted_s"]
    return result["mode"] != "staged" and is_late and _is_large(result, document)


def _cells(result: dict[str, Any], naive: dict[str, Any]) -> list[str]:
    low, high = result["quartiles_s"]
    is_level = result is not naive and are_level((low, high), naive["quartiles_s"])
    return [
        result["name"],
        *(figure(result[key]) if key in result else "-" for key in ("n_stages", "cost")),
        duration(result["predicted_s"]),
        duration(result["measured_s"]),
        f"{(high - low) / 2 / result['measured_s']:.0%}",
        "level" if is_level else f"{result['speedup']:.2f}x",
        memory(result["scratch_bytes"]),
    ]


def _stage_table(result: dict[str, Any]) -> str:
    columns = result["stage_predicted_s"], result["stage_measured_s"]
    rows = [[f"stage {n}", *map(duration, row)] for n, row in enumerate(zip(*columns, strict=True))]
    total = ["all", *(duration(sum(column)) for column in columns)]
    return align([[f"{result['name']}, with barriers", "predicted", "measured"], *rows, total])
