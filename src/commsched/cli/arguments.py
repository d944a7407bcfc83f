"""What several commands share: the parser, their flags, and the handling of inputs and outputs."""

import argparse
import difflib
import math
import os
import re
import shlex
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from .._util.files import check_writable, replacing
from .._util.hints import MethodName
from .._util.text import duration
from ..errors import InputError
from ..formats.graphs import NO_MESSAGES, READERS, Reading, is_profile, read_with_parts
from ..formats.recordings import holds_recording
from ..formats.source import Hints, announce
from ..graph import TaskGraph
from ..methods import make_schedule, method_name
from ..prediction.model import CostModel, Prediction
from ..record.forecast import Forecast
from ..schedule import Schedule
from . import launcher

INPUT_HELP = "a recording; a task graph's file; 'paper'; an OpenFOAM case; or Open MPI .prof files"
UNIT_HELP = "how many bytes one unit of the input's sizes stands for"
STANDARD_OUTPUT = "-"
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
# Below this, two flags are alike in little but their dashes.
_LIKENESS = 0.75
# The flags of `add_reading` that go to the readers, as members of `Hints`.
HINTS = (
    "parts",
    "ranks",
    "index_base",
    "symmetric",
    "decimal",
    "run",
    "region",
    "columns",
    "time",
    "exchange",
)


class Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a like flag is added.
        super().__init__(**settings, allow_abbrev=False)

    def parse_known_args(
        self, args: Iterable[str] | None = None, namespace: Any = None
    ) -> tuple[Any, list[str]]:
        """Each command's parser names its own flag that is nearest to an unknown one."""
        found, unknown = super().parse_known_args(args, namespace)
        for word in unknown:
            typed = "--" + word.partition("=")[0].lstrip("-").lower()
            flags = [flag for flag in self._option_string_actions if flag.startswith("--")]
            near = difflib.get_close_matches(typed, flags, 1, _LIKENESS)
            if word.startswith("-") and near:
                self.error(f"unrecognized arguments: {word}; did you mean {near[0]}?")
        return found, unknown

    def error(self, message: str) -> NoReturn:
        leave_unless_first_rank(2)
        self.exit(2, f"commsched: error: {message} (see {self.prog} --help)\n")

    def print_help(self, file: Any = None) -> None:
        leave_unless_first_rank(0)
        super().print_help(file)


def leave_unless_first_rank(code: int) -> None:
    """Under mpiexec, exit on all ranks but 0, which prints the message.

    The others wait a little first, or their exit would end rank 0 before it has printed.
    """
    if launcher.rank():
        time.sleep(2 if code else 0)
        raise SystemExit(code)


def number(kind: type, least: float, *, above: bool = False) -> Callable[[str], Any]:
    """An argparse type for finite numbers from ``least``, or above it."""

    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf or (above and value == least):
            noun = "whole number" if kind is int else "number"
            limit = f"above {least}" if above else f"from {least} up"
            raise argparse.ArgumentTypeError(f"{text!r} must be a {noun} {limit}")
        return value

    return parse


def method_list(text: str) -> list[str]:
    try:
        return list(dict.fromkeys(method_name(name.strip()) for name in text.split(",")))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the graph").add_argument
    add(
        "--format", choices=READERS, metavar="F", help=f"{', '.join(READERS)} (default: by content)"
    )
    add("--parts", metavar="FILE", help="the partition of a mesh, a graph or a sparse matrix")
    add("--ranks", type=number(int, 1), metavar="N", help="cut a mesh into N; else, the rank count")
    add("--index-base", type=int, choices=(0, 1), help="the number of the first rank")
    add(
        "--symmetric",
        action=argparse.BooleanOptionalAction,
        help="whether a pair listed once sends both ways",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--run", type=number(int, 1), metavar="N", help="which run of an OpenFOAM log, from 1")
    add("--region", metavar="NAME", help="which region of an OpenFOAM log or case")
    add("--time", metavar="T", help="which mesh of an OpenFOAM case (default: the latest)")
    add_exchange(add)
    add("--columns", metavar="A,B,C", help="the sender, receiver and size, by name or number")


def add_exchange(add: Callable[..., object]) -> None:
    add(
        "--exchange", type=number(int, 1), metavar="N", help="which exchange of a recording, from 1"
    )


def graph_from(paths: list[str], arguments: Namespace) -> TaskGraph:
    return reading_of(paths, arguments).graph


def reading_of(paths: list[str], arguments: Namespace) -> Reading:
    if len(paths) == 2 and (advice := _meant_by_second(paths[0], paths[1], arguments)):
        raise InputError(
            f"two inputs are given, but only Open MPI's files come in several. {advice}"
        )
    if (parts := arguments.parts or "").isdecimal() and not os.path.exists(parts):
        raise InputError(f"--parts takes a partition's file; to cut a mesh, give: --ranks {parts}")
    given = {name: getattr(arguments, name) for name in HINTS}
    reading = read_with_parts(paths, arguments.format, Hints(**given, is_for_command=True))
    if not reading.graph.n_pairs:
        announce(paths[0], NO_MESSAGES)
    return reading


def refuse_graph(path: str, wanted: str, remedy: str) -> None:
    """For a command that takes no graph, but is given the built-in one or a case's folder."""
    if (path == "paper" and not os.path.exists(path)) or os.path.isdir(path):
        what = "a folder" if os.path.isdir(path) else "the built-in graph"
        raise InputError(f"{path} is {what}, not {wanted}; make one with: {remedy}")


def require_schedule(path: str) -> None:
    refuse_graph(path, "a schedule", f"commsched schedule {shlex.quote(path)} -o plan.json")


def names_recording(paths: list[str], arguments: Namespace) -> bool:
    return len(paths) == 1 and arguments.format in (None, "recording") and holds_recording(paths[0])


def _meant_by_second(first: str, second: str, arguments: Namespace) -> str | None:
    """Advice on a second input, or None where the first may be one of Open MPI's files."""
    if first != "paper" and (not os.path.isfile(first) or is_profile(first)):
        return None
    if os.path.isfile(second) and re.search(r"part|\.map", os.path.basename(second).lower()):
        return f"If {second} is the partition, give: --parts {second}"
    if getattr(arguments, "output", "") is None:
        return f"To write {second}, give: -o {second}"
    return "Give one at a time"


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=number(int, 0), default=0, metavar="N", help="default 0")


def add_search(parser: ArgumentParser, time_limit: float) -> None:
    add_seed(parser)
    add = parser.add_argument
    add(
        "--effort",
        type=number(float, 0),
        default=1.0,
        metavar="X",
        help="scales the search of refine and makespan (default 1)",
    )
    add(
        "--time-limit",
        type=number(float, 0, above=True),
        default=time_limit,
        metavar="S",
        help=f"seconds for exact (default {time_limit:g})",
    )


def schedule_from(
    graph: TaskGraph, method: MethodName, arguments: Namespace, start: Schedule | None = None
) -> Schedule:
    effort, limit = arguments.effort, arguments.time_limit
    return make_schedule(
        graph, method, arguments.seed, effort=effort, time_limit=limit, start=start
    )


def add_model(
    parser: ArgumentParser, *, per_node_default: str | None = "1", with_unit: bool = True
) -> None:
    add = parser.add_argument_group("predicting seconds").add_argument
    positive = number(float, 0, above=True)
    add("--latency", type=number(float, 0), metavar="S", help="seconds a message, such as 2e-6")
    add("--bandwidth", type=positive, metavar="B", help="bytes a second, such as 1.25e9")
    add("--model", metavar="FILE", help="a model saved by bench --json, in place of those two")
    if with_unit:
        add("--bytes-per-unit", type=positive, metavar="N", help=f"{UNIT_HELP} (default 1)")
    if per_node_default:
        add(
            "--ranks-per-node",
            type=number(int, 1),
            metavar="N",
            help=f"ranks that share a node and its link (default {per_node_default})",
        )


def model_from(arguments: Namespace, *, needs_one: bool) -> CostModel | None:
    if arguments.model is not None:
        if arguments.latency is not None or arguments.bandwidth:
            raise InputError("give --model, or --latency and --bandwidth, but not both")
        return CostModel.load(arguments.model)
    if arguments.bandwidth:
        return CostModel(arguments.latency or 0.0, arguments.bandwidth)
    if arguments.latency is not None or needs_one:
        raise InputError("a prediction needs --bandwidth or --model")
    return None


def assumptions_of(forecast: Forecast) -> list[str]:
    """Say which of the machine's figures were not given."""

    def link(model: CostModel) -> str:
        return f"{duration(model.latency)} and {model.bandwidth / 1e9:g} GB/s"

    within = f"{link(forecast.model.local or forecast.model)} within a node"
    if forecast.is_assumed:
        between = f"{link(forecast.model)} between nodes"
        return [f"Assumed: {between}, {within}. See --model."]
    return [f"Assumed: {within}."] if forecast.lacks_local else []


def predictor_from(arguments: Namespace) -> Callable[[Schedule], Prediction] | None:
    unit, per_node = arguments.bytes_per_unit, arguments.ranks_per_node
    if (model := model_from(arguments, needs_one=bool(unit or per_node))) is None:
        return None
    return lambda schedule: model.predict(
        schedule, unit or 1, np.arange(schedule.n_ranks) // (per_node or 1)
    )


def check_output(output: str, inputs: list[str | None], prints_json: bool = False) -> None:
    if output == STANDARD_OUTPUT:
        if prints_json:
            raise InputError("-o - and --json both write to standard output; give one of them")
        return
    check_writable(output)
    for path in filter(None, inputs):
        if os.path.isfile(output) and os.path.isfile(path) and os.path.samefile(path, output):
            raise InputError(f"{output} is an input too; writing it would lose it")


def write_output(output: str, pieces: Iterable[str]) -> None:
    if output == STANDARD_OUTPUT:
        sys.stdout.writelines(pieces)
        return
    with replacing(output) as stream:
        stream.writelines(piece.encode() for piece in pieces)
