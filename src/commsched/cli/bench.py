"""Under mpiexec, time the naive exchange against the scheduled ones."""

import argparse
import json
import math
import shlex
import sys
import time
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from ..bench.mesh import generated_graph
from ..errors import InputError, MissingDependencyError
from ..graph import TaskGraph
from . import arguments as shared
from . import launcher
from .terminal import exit_code, progress_line, report_failure
from .world import start_world

if TYPE_CHECKING:
    from mpi4py import MPI

_MEETING_SECONDS = 2.0


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input", nargs="*", metavar="INPUT", help=f"{shared.INPUT_HELP} (default: a generated mesh)"
    )
    add(
        "--bytes-per-unit",
        type=shared.number(float, 0, above=True),
        metavar="N",
        help=f"{shared.UNIT_HELP} (default: 1 for a recording, else such that the "
        "largest message is 256 to 512 KiB)",
    )
    add("--repeats", type=shared.number(int, 1), metavar="N", help="default: 7 to 101, by speed")
    add(
        "--methods",
        type=shared.method_list,
        metavar="A,B",
        help="the schedules to time and show; by default all but exact are timed, and refine shown",
    )
    add("--all", action="store_true", help="show every row that is timed, and not just four")
    add("--ready", action=argparse.BooleanOptionalAction, help="force the ready signal on or off")
    add("--per-stage", action="store_true", help="also time each stage, with barriers")
    add("--json", metavar="FILE", help="write all figures, and the fitted model")
    shared.add_seed(parser)
    shared.add_reading(parser)


def run(arguments: Namespace) -> int:
    try:
        comm = start_world()
    except (MissingDependencyError, InputError):
        if not launcher.speaks_for_all():
            shared.leave_unless_first_rank(2)
        raise
    try:
        _bench(comm, arguments)
    except (Exception, KeyboardInterrupt) as error:
        if comm.size == 1 or isinstance(error, BrokenPipeError):
            raise
        return _fail_together(comm, error)
    return 0


def _bench(comm: "MPI.Intracomm", arguments: Namespace) -> None:
    from ..bench.race import BenchOptions, benchmark
    from ..runtime.setup.communicator import private_comm
    from .bench_table import DEFAULT_METHOD, render

    private = private_comm(comm)
    options = BenchOptions(
        arguments.methods or BenchOptions.methods,
        arguments.bytes_per_unit or private.on_root(lambda: _own_unit(arguments)),
        arguments.repeats,
        arguments.seed,
        arguments.ready,
        arguments.per_stage,
    )
    on_terminal = comm.rank == 0 and (sys.stderr.isatty() or launcher.has_terminal())
    with progress_line(on_terminal, ticks=False) as show:
        show("reading")
        graph = private.on_root(lambda: _graph(arguments, comm.size))
        document = benchmark(comm, graph, options, show)
    document["input"] = (arguments.input or ["a generated mesh"])[0]

    def publish() -> None:
        shown = None if arguments.all else arguments.methods or [DEFAULT_METHOD]
        print(render(document, shown), flush=True)
        if arguments.json is not None:
            shared.write_output(arguments.json, [json.dumps(document, indent=1), "\n"])

    private.on_root(publish)


def _own_unit(arguments: Namespace) -> int | None:
    """A recording's sizes are in bytes. For any other input, the benchmark chooses a unit."""
    return 1 if shared.names_recording(arguments.input, arguments) else None


def _graph(arguments: Namespace, n_ranks: int) -> TaskGraph:
    if arguments.json is not None:
        shared.check_output(arguments.json, [*arguments.input, arguments.parts])
    if not arguments.input:
        return generated_graph(n_ranks, arguments.seed)
    graph = shared.graph_from(arguments.input, arguments)
    if graph.n_ranks != n_ranks:
        raise InputError(
            f"{arguments.input[0]} has {graph.n_ranks} ranks, but this job has {n_ranks}; "
            f"run: mpiexec -n {graph.n_ranks} commsched {shlex.join(sys.argv[1:])}"
        )
    return graph


def _fail_together(comm: "MPI.Intracomm", error: BaseException) -> int:
    """End the job with one message, whether every rank has failed or only some."""
    from ..runtime.abort import end_job

    # Higher ranks wait longer, so that the first to speak ends the others before they do.
    deadline = time.monotonic() + _MEETING_SECONDS + math.log2(comm.rank + 1)
    meeting = comm.Ibarrier()
    while not meeting.Test():
        if time.monotonic() > deadline:
            end_job(report_failure(error))
        time.sleep(0.001)
    if comm.rank == 0:
        report_failure(error)
    comm.Barrier()
    return exit_code(error)
