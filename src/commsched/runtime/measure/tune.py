"""``tune``: times the modes and the orders on arrays like the user's own fields."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.hints import MethodName
from ..execute.agreed import Setup
from ..execute.calls import Call, PastCall
from ..execute.engine import Engine
from ..plan.modes import BY_RULE, UNMERGED, Mode, ModeTable
from ..setup.communicator import PrivateComm
from ..setup.scheduling import agreed_schedule
from .auto import candidates_for
from .replay import replaying, row_bytes_of
from .stopwatch import Stopwatch

# Candidates within this factor of the fastest are timed again.
_CLOSE = 1.25
_METHODS: tuple[MethodName, ...] = "makespan", "refine"


class _Candidate(NamedTuple):
    name: str
    setup: Setup
    modes: ModeTable


def tuned(current: Engine, call: Call, repeats: int) -> tuple[Engine, dict[str, float]]:
    """A new engine for the winner, and the median seconds by name. Collective.

    ``call`` is on scratch arrays. Of candidates that have one name, the fastest is given.
    """
    setup, private = current.setup, current.setup.private
    row_bytes = row_bytes_of(setup, call)
    candidates = (_for_auto if setup.options.mode == "auto" else _for_one_mode)(current, row_bytes)
    with ExitStack() as stack:
        actions = [stack.enter_context(replaying(c.setup, c.modes, call)).run for c in candidates]
        for action in actions:
            private.agree(action)
        medians = _medians(private, actions, repeats)
    seconds: dict[str, float] = {}
    for candidate, median in zip(candidates, medians.tolist(), strict=True):
        seconds[candidate.name] = min(median, seconds.get(candidate.name, median))
    winner = candidates[medians.argmin()]
    return Engine(winner.setup, winner.modes, row_bytes, PastCall.of(call)), seconds


def _for_auto(current: Engine, row_bytes: int) -> list[_Candidate]:
    """All keep the schedule, since it sets how sums round, and the choices for other sizes."""
    setup, table = current.setup, current.modes
    modes = candidates_for(setup)[::-1]
    if UNMERGED in modes:
        modes.append(BY_RULE)
    return [
        _Candidate(str(mode), setup, replace(table, tuned={**table.tuned, row_bytes: mode}))
        for mode in modes
    ]


def _for_one_mode(current: Engine, row_bytes: int) -> list[_Candidate]:
    setup, private, staged = current.setup, current.setup.private, ModeTable((Mode("staged"),))
    graph = setup.schedule.graph if private.rank == 0 else None
    candidates = [_Candidate(setup.schedule.method, setup, staged)]
    for method in (method for method in _METHODS if method != setup.schedule.method):
        options = replace(setup.options, schedule=None, method=method)
        schedule = agreed_schedule(private, graph, options, row_bytes)
        candidates.append(_Candidate(method, replace(setup, schedule=schedule), staged))
    others = [Mode("nonblocking"), Mode("collective")]
    if setup.options.node_aware:
        others += [Mode("staged", True), Mode("nonblocking", True)]
    return candidates + [_Candidate(str(mode), setup, ModeTable((mode,))) for mode in others]


def _medians(private: PrivateComm, actions: Sequence[Callable[[], None]], repeats: int) -> Array:
    """Candidates close to the fastest get a run-off, since noise could have ordered them."""
    stopwatch = Stopwatch(private, actions)
    timings = stopwatch.time(repeats)
    medians = np.array([timing.median for timing in timings])
    if len(close := np.flatnonzero(medians < _CLOSE * medians.min()).tolist()) > 1:
        for at, more in zip(close, stopwatch.time(2 * repeats, close), strict=True):
            medians[at] = np.median(np.r_[timings[at].samples, more.samples])
    return medians
