"""The printed form of a benchmark's results."""

from typing import Any

from .._layout import align, counted, duration, figure, memory
from ..cost import CostModel

_FAR_OVER = 1.5
_LATENCIES_IN_A_LARGE_EXCHANGE = 40
_SLOW_LINKS = "Ranks outnumber cores, but the links are slow enough that they set these times."


def render(document: dict[str, Any]) -> str:
    from ..runtime.measure.report import OVERSUBSCRIBED

    results, n_nodes = document["results"], document["n_nodes"]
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
        f"model: {CostModel._from_fields(document['model'])}",
        align([header, *map(_cells, results)]),
        _on_auto({result["name"]: result for result in results}),
        "rank-order is the naive loop, and isend-irecv the all-at-once loop, both written by hand."
        f"\nMeasured: the slowest rank, median of {document['repeats']} repeats. Spread: half the "
        "range between quartiles.\nScratch: what the busiest rank needs to pack these messages. "
        "Every byte was checked.",
        *(_stage_table(result) for result in results if "stage_measured_s" in result),
    ]
    if n_nodes > 1 and (late := [row["name"] for row in results if _overflows(row, document)]):
        parts.append(
            f"Far over their prediction: {', '.join(late)}.\nThe likely cause is that switch "
            "queues overflow, so packets are dropped and sent again.\nStaging avoids that, and "
            "tune() will choose it where it helps."
        )
    if document["n_ranks"] == 1:
        parts.append("One rank has nobody to exchange with; run: mpiexec -n 4 commsched bench")
    if document["oversubscribed"]:
        wire_sets_time = n_nodes > 1 and all(_is_large(row, document) for row in results)
        parts.append(_SLOW_LINKS if wire_sets_time else OVERSUBSCRIBED)
    return "\n\n".join(parts)


def _on_auto(rows: dict[str, dict[str, Any]]) -> str:
    from ..runtime.measure.report import saving

    auto = rows["auto"]
    lines = [auto["reason"], saving(auto["measured_s"], rows["isend-irecv"]["measured_s"])]
    if auto["shared_bytes"]:
        lines.append(f"It uses {memory(auto['shared_bytes'])} of shared memory a node, at most.")
    return "\n".join(lines)


def _is_large(result: dict[str, Any], document: dict[str, Any]) -> bool:
    return bool(
        result["predicted_s"] > _LATENCIES_IN_A_LARGE_EXCHANGE * document["model"]["latency"]
    )


def _overflows(result: dict[str, Any], document: dict[str, Any]) -> bool:
    """Only where the time is the wire's: small messages that run late show busy cores instead."""
    is_late = result["quartiles_s"][1] > _FAR_OVER * result["predicted_s"]
    return result["mode"] != "staged" and is_late and _is_large(result, document)


def _cells(result: dict[str, Any]) -> list[str]:
    low, high = result["quartiles_s"]
    return [
        result["name"],
        *(figure(result[key]) if key in result else "-" for key in ("n_stages", "cost")),
        duration(result["predicted_s"]),
        duration(result["measured_s"]),
        f"{(high - low) / 2 / result['measured_s']:.0%}",
        f"{result['speedup']:.2f}x",
        memory(result["scratch_bytes"]),
    ]


def _stage_table(result: dict[str, Any]) -> str:
    columns = result["stage_predicted_s"], result["stage_measured_s"]
    rows = [[f"stage {n}", *map(duration, row)] for n, row in enumerate(zip(*columns, strict=True))]
    total = ["all", *(duration(sum(column)) for column in columns)]
    return align([[f"{result['name']}, with barriers", "predicted", "measured"], *rows, total])
