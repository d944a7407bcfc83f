"""Run every method, and compare each with the bounds."""

import json
import time
from argparse import ArgumentParser, Namespace
from typing import Any

from .._util.text import align, counted, duration, figure
from ..errors import MissingDependencyError
from ..methods import METHODS
from ..schedule import totals_of
from . import arguments as shared
from .terminal import note, progress_line


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="+", metavar="INPUT", help=shared.INPUT_HELP)
    add("--methods", type=shared.method_list, metavar="A,B", help="default: all that are installed")
    add("--json", action="store_true", help="print JSON in place of the table")
    shared.add_search(parser, time_limit=10)
    shared.add_reading(parser)
    shared.add_model(parser)


def run(arguments: Namespace) -> int:
    predict, results = shared.predictor_from(arguments), []
    with progress_line() as show:
        show("reading")
        graph = shared.graph_from(arguments.input, arguments)
        # Worked out first, so that no method's time includes them.
        bounds = {"lower_bound": graph.lower_bound, "load_bound": graph.load_bound}
        for method in arguments.methods or METHODS:
            show(method)
            start = time.perf_counter()
            try:
                schedule = shared.schedule_from(graph, method, arguments)
            except MissingDependencyError as error:
                if arguments.methods:
                    raise
                note(f"note: {error}")
                continue
            results.append({"time_s": time.perf_counter() - start} | totals_of(schedule))
            if predict:
                results[-1]["predicted_s"] = predict(schedule).makespan_s
    if arguments.json:
        print(json.dumps({"n_ranks": graph.n_ranks, **bounds, "results": results}, indent=1))
        return 0
    print(
        f"{counted(graph.n_ranks, 'rank')}, {counted(graph.n_pairs, 'pair')}, "
        f"degree {graph.degree}; "
        f"lower bound {figure(graph.lower_bound)}, load bound {figure(graph.load_bound)}"
    )
    header = ["method", "stages", "cost", "gap", "optimal", "makespan", "gap", "time"]
    if predict:
        header.append("predicted")
    print(align([header, *map(_cells, results)]))
    return 0


def _cells(result: dict[str, Any]) -> list[str]:
    def gap(key: str, bound: str) -> str:
        share = result[key] / result[bound] - 1 if result[bound] else 0
        return f"{share:.1%}"

    return [
        result["method"],
        str(result["n_stages"]),
        figure(result["cost"]),
        gap("cost", "lower_bound"),
        "yes" if result["optimal"] else "-",
        figure(result["makespan"]),
        gap("makespan", "load_bound"),
        *(duration(result[key]) for key in ("time_s", "predicted_s") if key in result),
    ]
