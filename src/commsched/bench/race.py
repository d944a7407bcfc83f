"""The benchmark: every contender moves the same bytes, in turns."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from .. import __version__
from .._util.text import memory
from ..errors import InputError
from ..graph import TaskGraph, wrap_graph
from ..methods import make_schedule, method_name
from ..prediction.model import model_document
from ..runtime.exchange import Exchange
from ..runtime.measure.by_hand import NOTHING, all_at_once, swap
from ..runtime.measure.calibrate import calibrate
from ..runtime.measure.stages import time_stages
from ..runtime.measure.stopwatch import Stopwatch, Timing
from ..runtime.neighbourhood import engine_of
from ..runtime.setup.communicator import PrivateComm, private_comm
from ..runtime.setup.partial import shared
from ..schedule import turn_columns
from .fairness import control_row, cores_set_times
from .payload import Payload
from .results import BY_HAND, NAIVE, result_of

# The hand-written loops send each message whole, and MPI 3.1 counts are C ints.
_LARGEST_MESSAGE = 2**31 - 1
_LARGEST_DEFAULT_MESSAGE = 2**19
_DEFAULT_SECONDS = 2.0
_DEFAULT_REPEATS = (7, 101)
_MOST_STAGE_REPEATS = 15


@dataclass(frozen=True)
class BenchOptions:
    """The flags of ``bench``. The hand-written loops and the unstaged modes always take part."""

    methods: Sequence[str] = ("colour", "reduce", "reduce10", "refine", "makespan")
    bytes_per_unit: float | None = None
    repeats: int | None = None
    seed: int = 0
    ready: bool | None = None
    per_stage: bool = False


def benchmark(
    comm: MPI.Intracomm,
    graph: TaskGraph | None,
    wanted: BenchOptions,
    progress: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Run rank 0's ``graph``; on rank 0, return the document of ``bench --json``. Collective."""
    private = private_comm(comm)
    # Only rank 0 has the graph, and so only it knows the unit.
    in_bytes, unit = private.on_root(lambda: _in_bytes(graph, wanted, private)) or (None, None)
    naive = None if in_bytes is None else make_schedule(in_bytes, method_name(NAIVE))
    naive = shared(private, naive)
    payload = private.agree(lambda: Payload(private.rank, turn_columns(naive, private.rank)))
    counts = {partner: len(message) for partner, message in payload.send.items()}
    progress("timing the links")
    model = calibrate(comm)

    with ExitStack() as stack:

        def contender(**options: Any) -> Exchange:
            return stack.enter_context(
                Exchange(comm, counts, np.uint8, seed=wanted.seed, **options)
            )

        progress("scheduling")
        # NAIVE and BY_HAND are timed as hand-written loops. Their objects serve to predict them.
        exchanges = {NAIVE: contender(method=NAIVE, ready=False)}
        exchanges |= {
            m: contender(method=m, ready=wanted.ready) for m in wanted.methods if m != NAIVE
        }
        exchanges |= {mode: contender(mode=mode) for mode in ("nonblocking", "collective")}
        exchanges[BY_HAND] = exchanges["nonblocking"]
        for mode in ("staged", "nonblocking"):
            exchanges[f"node-{mode}"] = contender(mode=mode, node_aware=True, ready=wanted.ready)
        exchanges["auto"] = contender(mode="auto")
        actions: dict[str, Callable[[], object]] = {
            name: partial(exchange.run, payload.send, payload.recv)
            for name, exchange in exchanges.items()
        }
        actions[NAIVE] = partial(_plain_loop, private, payload)
        actions[BY_HAND] = partial(all_at_once, private, payload.send, payload.recv)
        timings = _time_all(private, actions, payload, wanted.repeats, progress)
        n_repeats = len(timings[0].samples)

        results = []
        for (name, exchange), timing in zip(exchanges.items(), timings, strict=True):
            engine = engine_of(exchange)
            result = result_of(name, engine, timing, model, graph)
            if wanted.per_stage and "stage_predicted_s" in result:
                progress(f"{name}, stage by stage")
                repeats = min(n_repeats, _MOST_STAGE_REPEATS)
                stages = time_stages(engine.setup, 1, payload.send, payload.recv, repeats)
                private.agree(partial(payload.check_and_spoil, name))
                result |= {"stage_measured_s": list(stages)}
            results.append(result)
    progress("checking that the times are fair")
    fastest = min(timing.median for timing in timings)
    are_cores_the_limit = cores_set_times(private, naive, fastest)
    control = control_row(comm, private, naive, model)
    for result in results:
        result["speedup"] = results[0]["measured_s"] / result["measured_s"]
    return {
        "format": "commsched-bench",
        "version": 1,
        "commsched": __version__,
        "mpi": _mpi_name(),
        "n_ranks": private.size,
        "n_nodes": private.n_nodes,
        "oversubscribed": private.oversubscribed,
        "cores_set_times": are_cores_the_limit,
        "control": control,
        "bytes_per_unit": unit,
        "repeats": n_repeats,
        "model": model_document(model),
        "results": results,
    }


def _mpi_name() -> str:
    """The library's name and version, without the details that follow them."""
    first_line = MPI.Get_library_version().strip("\0").splitlines()[0]
    name, _, _ = first_line.partition(",")
    return " ".join(name.split())


def _in_bytes(
    graph: TaskGraph | None, wanted: BenchOptions, private: PrivateComm
) -> tuple[TaskGraph, float]:
    """The graph with its sizes in bytes, and the bytes of a unit: by default a power of 2."""
    assert graph is not None
    largest = float(graph.weights.max()) if graph.n_pairs else 1.0
    unit = wanted.bytes_per_unit or 2 ** math.floor(math.log2(_LARGEST_DEFAULT_MESSAGE / largest))
    sizes = np.ceil(graph.sizes * float(unit))
    # Each message is held three times: sent, received and expected.
    needed = 3 * sizes.sum() / private.n_nodes
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if sizes.max(initial=0) > _LARGEST_MESSAGE or needed > installed:
        raise InputError(
            f"messages of up to {memory(sizes.max())}, and {memory(needed)} of buffers a node, "
            "are too much; lower --bytes-per-unit, which may be a fraction"
        )
    in_bytes = wrap_graph(graph.n_ranks, graph.pairs, sizes.astype(np.int64))
    return in_bytes, int(unit) if unit == int(unit) else unit


def _plain_loop(private: PrivateComm, payload: Payload) -> None:
    for other in payload.partners:
        swap(private, other, payload.send.get(other, NOTHING), payload.recv.get(other, NOTHING))


def _time_all(
    private: PrivateComm,
    actions: dict[str, Callable[[], object]],
    payload: Payload,
    repeats: int | None,
    progress: Callable[[str], None],
) -> list[Timing]:
    names = list(actions)

    def check(number: int) -> None:
        # Checking waits for all, so that it takes no core from a rank still being timed.
        private.barrier()
        private.agree(partial(payload.check_and_spoil, names[number]))

    progress("warming up")
    stopwatch = Stopwatch(private, list(actions.values()), after=check)
    count = repeats or int(np.clip(_DEFAULT_SECONDS / stopwatch.round_seconds, *_DEFAULT_REPEATS))
    return stopwatch.time(count, progress=lambda done: progress(f"repeat {done + 1} of {count}"))
