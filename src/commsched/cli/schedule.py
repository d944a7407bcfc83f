"""Make a schedule, and print or save it."""

import os
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from .._util.text import duration
from ..errors import InputError
from ..formats.schedules import WRITERS, read_schedule, write_schedule
from ..methods import METHODS, method_name
from ..schedule import Schedule, json_pieces
from . import arguments as shared
from .terminal import note, progress_line

# A user who gives one of these expects a picture, even where `plot` cannot write that type.
_PICTURES = (*shared.PICTURE_SUFFIXES, ".jpg", ".jpeg", ".gif", ".eps")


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
    add("--start", metavar="FILE", help="a schedule with the same pairs, for reduce or refine")
    add("--save-parts", metavar="FILE", help="save the cut: each vertex's rank, one on a line")
    add("--json", action="store_true", help="print the schedule document and nothing else")
    shared.add_search(parser, time_limit=60)
    shared.add_reading(parser)
    shared.add_model(parser)


def _check_outputs(arguments: Namespace) -> None:
    """``-o`` may name the schedule of ``--start``, which is then brought up to date."""
    output, cut = arguments.output, arguments.save_parts
    inputs = [*arguments.input, arguments.parts, arguments.model]
    if output is not None:
        shared.check_output(output, inputs, arguments.json)
    if cut is None:
        return
    if cut == shared.STANDARD_OUTPUT or os.path.realpath(cut) == os.path.realpath(output or "."):
        raise InputError("--save-parts needs a file of its own")
    if cut.endswith((".npy", ".npz")):
        raise InputError(f"--save-parts writes text, with a rank on each line, so {cut} misleads")
    shared.check_output(cut, [*inputs, arguments.start])


def _start_from(path: str | None) -> Schedule | None:
    if path is None:
        return None
    shared.require_schedule(path)
    return read_schedule(path)


def run(arguments: Namespace) -> int:
    method, predict = method_name(arguments.method), shared.predictor_from(arguments)
    _check_outputs(arguments)
    prints_file = arguments.output == shared.STANDARD_OUTPUT or (
        arguments.output_format and arguments.output is None
    )
    with progress_line() as show:
        show("reading")
        start = _start_from(arguments.start)
        graph, _, parts = shared.reading_of(arguments.input, arguments)
        if arguments.save_parts is not None and parts is None:
            raise InputError(
                "--save-parts needs vertices that are cut by --ranks N: those of a mesh, of a "
                "graph, or of a matrix with --format sparse"
            )
        show(f"scheduling {graph.n_pairs:,} pairs")
        schedule = shared.schedule_from(graph, method, arguments, start)
        if arguments.output not in (None, shared.STANDARD_OUTPUT):
            show("writing")
            write_schedule(schedule, arguments.output, arguments.output_format)
        if arguments.save_parts is not None and parts is not None:
            shared.write_output(arguments.save_parts, (f"{rank}\n" for rank in parts.tolist()))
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
