"""Draw a recording's traffic; one schedule or two, as timelines or graphs; or a bench file."""

import os
import shlex
from argparse import ArgumentParser, Namespace
from typing import Any

from .._util.files import naming, parse_json
from .._util.text import printable
from ..errors import InputError
from ..formats import read_schedule
from ..formats.recordings import holds_recording, read_recording
from ..formats.source import Source
from ..formats.tables.json_sizes import is_json
from ..methods import make_schedule
from ..plot.bench import draw_bench
from ..plot.canvas import picture_format
from ..plot.task_graph import draw_task_graphs
from ..plot.timelines import draw_timelines
from ..plot.traffic import draw_traffic
from . import arguments as shared
from .terminal import note, progress_line

_LONGEST_NAME = 30


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a recording, a schedule, or a file from bench --json")
    add("other", nargs="?", metavar="OTHER", help="a second schedule, to draw beside the first")
    add(
        "--graph",
        action="store_true",
        help="draw the task graph, coloured by stage and labelled by size",
    )
    add("-o", "--output", metavar="PICTURE", help=".png, .svg or .pdf (default: FILE as .png)")
    shared.add_exchange(add)


def run(arguments: Namespace) -> int:
    if (arguments.other or "").lower().endswith(shared.PICTURE_SUFFIXES):
        raise InputError(f"to write {arguments.other}, give: -o {arguments.other}")
    for path in filter(None, (arguments.file, arguments.other)):
        shared.require_schedule(path)
    is_named = arguments.output is not None
    if not is_named:
        arguments.output = f"{os.path.splitext(arguments.file.removesuffix('.gz'))[0]}.png"
    picture_format(arguments.output)
    shared.check_output(arguments.output, [arguments.file, arguments.other])
    with progress_line() as show:
        show("drawing")
        _draw(arguments)
    if not is_named:
        note(f"wrote {arguments.output}")
    return 0


def _draw_recording(path: str, number: int | None, output: str) -> None:
    recording = read_recording(path)
    if number is None and recording.exchanges:
        number = 1
        note(f"note: {path}: drawing exchange 1; --exchange N draws another")
    with naming(path):
        graph = recording.graph(recording.exchange(number) if number else None)
    command = printable(" ".join(recording.command))[:60]
    subject = f"one repeat of exchange {number}" if number else "the whole run"
    draw_traffic(graph, f"{command}\n{subject}", output)


def _draw(arguments: Namespace) -> None:
    paths = [arguments.file] if arguments.other is None else [arguments.file, arguments.other]
    if arguments.graph or len(paths) > 1:
        _require_schedules(paths, arguments)
    elif arguments.exchange or holds_recording(arguments.file):
        return _draw_recording(arguments.file, arguments.exchange, arguments.output)
    elif document := _bench_document(arguments.file):
        with naming(arguments.file):
            return draw_bench(document, arguments.output)
    schedules = [read_schedule(path) for path in paths]
    names = [printable(schedule.method)[:_LONGEST_NAME] for schedule in schedules]
    if len(paths) > 1:
        names = [printable(path)[-_LONGEST_NAME:] for path in _shortened(paths)]
    named = list(zip(names, schedules, strict=True))
    if arguments.graph:
        return draw_task_graphs(named, arguments.output)
    if len(named) == 1:
        named.insert(0, ("naive rank order", make_schedule(schedules[0].graph, "rank-order")))
    return draw_timelines(named, arguments.output)


def _require_schedules(paths: list[str], arguments: Namespace) -> None:
    for path in paths:
        if arguments.exchange or holds_recording(path):
            raise InputError(
                "--graph and a second file are for schedules; make one from a recording with: "
                f"commsched schedule {shlex.quote(path)} -o plan.json"
            )


def _bench_document(path: str) -> dict[str, Any] | None:
    with naming(path):
        source = Source(path)
        document = parse_json(source.text) if is_json(source) else None
    return document if isinstance(document, dict) and "results" in document else None


def _shortened(paths: list[str]) -> list[str]:
    """The files' names without their folders, unless those are what tells them apart."""
    names = [os.path.basename(path) for path in paths]
    return names if len(set(names)) == len(names) else paths
