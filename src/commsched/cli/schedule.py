"""Make a schedule, and print or save it."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from .._util.text import duration
from ..formats.schedules import WRITERS, write_schedule
from ..methods import METHODS, method_name
from ..schedule import json_pieces
from . import arguments as shared
from .terminal import note, progress_line

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".gif", ".eps")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="+", metavar="INPUT", help=shared.INPUT_HELP)
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="save as .json, .csv, or a plain table in .txt; - is standard output",
    )
    add("--output-format", choices=WRITERS, help="default: by the name of FILE")
    add("--method", default="refine", metavar="M", help=f"{', '.join(METHODS)} (default refine)")
    add("--json", action="store_true", help="print the schedule document and nothing else")
    shared.add_search(parser, time_limit=60)
    shared.add_reading(parser)
    shared.add_model(parser)


def run(arguments: Namespace) -> int:
    method, predict = method_name(arguments.method), shared.predictor_from(arguments)
    if arguments.output is not None:
        shared.check_output(
            arguments.output, [*arguments.input, arguments.parts, arguments.model], arguments.json
        )
    prints_file = arguments.output == shared.STANDARD_OUTPUT or (
        arguments.output_format and arguments.output is None
    )
    with progress_line() as show:
        show("reading")
        graph = shared.graph_from(arguments.input, arguments)
        show(f"scheduling {graph.n_pairs:,} pairs")
        schedule = shared.schedule_from(graph, method, arguments)
        if arguments.output not in (None, shared.STANDARD_OUTPUT):
            show("writing")
            write_schedule(schedule, arguments.output, arguments.output_format)
    if (arguments.output or "").lower().endswith(_PICTURES):
        note(
            f"note: {arguments.output} holds the schedule as text, not a picture; for one, save "
            "it as plan.json and run: commsched plot plan.json -o plan.png"
        )
    prediction = predict(schedule) if predict else None
    if arguments.json:
        sys.stdout.writelines(
            json_pieces(schedule, **({"prediction": asdict(prediction)} if prediction else {}))
        )
    elif prints_file:
        sys.stdout.writelines(WRITERS[arguments.output_format or "json"](schedule))
    else:
        print(schedule)
        if prediction:
            print(
                f"predicted: {duration(prediction.makespan_s)} without barriers, "
                f"{duration(prediction.cost_s)} with one after each stage"
            )
    return 0
