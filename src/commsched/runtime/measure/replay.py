"""Makes a call again, on scratch arrays and an engine of its own, so that it can be timed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..core.arrays import at_address
from ..core.structs import Action
from ..execute.agreed import Setup
from ..execute.calls import Call, PastCall
from ..execute.engine import Engine
from ..plan.modes import Mode, ModeTable
from ..plan.steps import Plan
from ..plan.traffic import Traffic
from ..rows import expanded
from ..setup.collectives import Group
from .stopwatch import Stopwatch

ALL_AT_ONCE = ModeTable((Mode("nonblocking"),))
_PACKING_REPEATS = 5


def latest_call(engine: Engine) -> Call | None:
    """The latest call, on scratch arrays; None if some rank has none that went well. Collective."""
    setup, past = engine.setup, engine.latest_call
    # Each is true if it is so on any rank.
    is_missing, is_one_exchange = setup.private.maximum(
        [int(past is None), int(past is None or past.call.gathered_by is None)]
    )
    if past is None or is_missing:
        return None
    if is_one_exchange:
        # One rank's gather_scatter may have matched two separate calls on another.
        past = past._replace(call=past.call._replace(gathered_by=None))
    return on_scratch(setup, past)


def assumed_call(engine: Engine) -> Call:
    """A forward exchange of plain rows, to stand in for a call not yet made. Collective."""
    setup = engine.setup
    row_bytes = int(setup.private.maximum(max(engine.row_bytes if setup.turns else 1, 1)))
    return on_scratch(setup, PastCall.of(setup.reader.stand_ins(row_bytes)))


def on_scratch(setup: Setup, past: PastCall) -> Call:
    """The call on arrays of zeros, which no operation makes slow or infinite. Collective."""

    def make() -> Call:
        call = past.on_scratch()
        for exchange in call.exchanges:
            _write_sent_rows(setup, exchange)
        return call

    return setup.private.agree(make)


def _write_sent_rows(setup: Setup, call: Call) -> None:
    """Pages that were never written are all one page of zeros, which stays in the cache."""
    for segments in setup.reader.accepted(call).sent.values():
        for _, view, rows, _ in segments:
            address = call.arrays[view.array].ctypes.data + view.offset
            field = at_address(address, view.dtype, view.shape, view.strides)
            places = np.unravel_index(expanded(rows), view.shape[: view.n_axes])
            field[places] = np.zeros((), view.dtype)


def row_bytes_of(setup: Setup, call: Call) -> int:
    """The size of the call's rows, at the ranks that have partners. Collective."""
    own = setup.reader.accepted(call).row_bytes
    with_partners, anywhere = setup.private.maximum([own if setup.turns else 0, own])
    return int(with_partners or anywhere)


class Replay(NamedTuple):
    run: Callable[[], None]
    engine: Engine


@contextmanager
def replaying(setup: Setup, modes: ModeTable, call: Call) -> Iterator[Replay]:
    """Give a function that makes the call in those modes, and its engine. Collective."""
    with _own_engine(setup, modes, call) as engine:
        yield Replay(_action(engine, call), engine)


@contextmanager
def _own_engine(setup: Setup, modes: ModeTable, call: Call) -> Iterator[Engine]:
    # A time limit changes the plan, so it stays. But the user set its length for other calls.
    timeout = None if setup.options.timeout is None else math.inf
    options = replace(setup.options, timing=False, timeout=timeout)
    engine = Engine(replace(setup, options=options), modes, row_bytes_of(setup, call))
    try:
        yield engine
    finally:
        engine.close(abandon=True)


def _action(engine: Engine, call: Call) -> Callable[[], None]:
    return partial(engine.executor.replay, *call)


class _MovesAlone(Setup):
    """Its plans pack and unpack, and send nothing."""

    def plan(self, traffic: Traffic, mode: Mode, uses_nodes: bool, **how: Any) -> Plan:
        plan = super().plan(traffic, mode, uses_nodes, **how)
        plan.steps = [step for step in plan.steps if step.action == Action.MOVE]
        return plan


def packing_rate(setup: Setup, call: Call) -> float:
    """The seconds to pack or unpack a byte of the call's fields, over all ranks. Collective.

    Strides and caches change it tenfold, so no model of the machine can give it.
    """
    moves = _MovesAlone(setup.private, setup.reader, setup.options, setup.schedule)
    # No message of a borrowed call lies in the fields, so every row is moved.
    call = call._replace(is_borrowed=True)
    n_bytes = sum(
        step.n_bytes
        for exchange in call.exchanges
        for step in moves.plan(moves.traffic_of(exchange), ALL_AT_ONCE.modes[0], False).steps
    )
    with _own_engine(moves, ALL_AT_ONCE, call) as engine:
        setup.private.agree(action := _action(engine, call))
        engine.executor.scratch.fill(0)
        # Each rank has its own stopwatch, so that none counts another's wait for a core.
        seconds = Stopwatch(Group(MPI.COMM_SELF), [action]).time(_PACKING_REPEATS)[0].median
    all_seconds, all_bytes = setup.private.reduce([seconds * bool(n_bytes), n_bytes], MPI.SUM)
    # Ranks must agree to the bit, which a sum of floats need not.
    return float(setup.private.maximum(all_seconds / max(all_bytes, 1)))
