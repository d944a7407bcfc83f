"""``tune``: times the modes and the orders on the user's own fields."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from ..._util.arrays import Array
from ..core.operations import FORWARD
from ..execute.engine import Engine, Setup
from ..execute.fields import ForwardCall
from ..plan.modes import Mode, ModeTable
from ..setup.communicator import PrivateComm
from ..setup.scheduling import agreed_schedule
from .auto import candidates_for
from .calibrate.idle_links import rough_model_of
from .stopwatch import time_interleaved, warm_up

# A sample of quick exchanges is made this long, so that the clock's jitter does not decide.
_SAMPLE_SECONDS = 0.002
_MOST_CALLS = 200
_CLOSE = 1.25


def tuned(current: Engine, call: ForwardCall, repeats: int) -> tuple[Engine, dict[str, float]]:
    """A new engine for the winner, and every candidate's median seconds. Collective."""
    setup, private = current.setup, current.setup.private
    own_bytes = private.agree(lambda: setup.reader.row_bytes_of(setup.reader.read_call(call)))
    row_bytes = int(private.maximum(own_bytes if setup.turns else 1))
    candidates = (_for_auto if setup.options.mode == "auto" else _for_one_mode)(current, row_bytes)
    with ExitStack() as stack:
        actions = []
        for its_setup, modes in candidates.values():
            untimed = replace(its_setup, options=replace(its_setup.options, timing=False))
            engine = Engine(untimed, modes, row_bytes)
            stack.callback(engine.close, abandon=True)
            actions.append(partial(engine.executor.run, call.fields, FORWARD, call.axis, call.out))
        for action in actions:
            private.agree(action)
        n_calls = int(np.clip(_SAMPLE_SECONDS / warm_up(private, actions).min(), 1, _MOST_CALLS))
        medians = _medians(private, actions, repeats, n_calls)
    winner = Engine(*list(candidates.values())[medians.argmin()], row_bytes)
    return winner, dict(zip(candidates, medians.tolist(), strict=True))


def _for_auto(current: Engine, row_bytes: int) -> dict[str, tuple[Setup, ModeTable]]:
    """All keep the schedule, since it sets how sums round, and the choices for other sizes."""
    setup, table = current.setup, current.modes
    return {
        str(mode): (setup, replace(table, tuned={**table.tuned, row_bytes: mode}))
        for mode in reversed(candidates_for(setup))
    }


def _for_one_mode(current: Engine, row_bytes: int) -> dict[str, tuple[Setup, ModeTable]]:
    setup, private = current.setup, current.setup.private
    graph = setup.schedule.graph if private.rank == 0 else None
    candidates = {setup.schedule.method: (setup, Mode("staged"))}
    for method in sorted({"refine", "makespan"} - candidates.keys()):
        options = replace(setup.options, schedule=None, method=method)
        schedule = agreed_schedule(private, graph, options, row_bytes, rough_model_of)
        candidates[method] = replace(setup, schedule=schedule), Mode("staged")
    others = [Mode("nonblocking"), Mode("collective")]
    if setup.options.node_aware:
        others += [Mode("staged", True), Mode("nonblocking", True)]
    candidates |= {str(mode): (setup, mode) for mode in others}
    return {name: (own, ModeTable((mode,))) for name, (own, mode) in candidates.items()}


def _medians(
    private: PrivateComm, actions: Sequence[Callable[[], None]], repeats: int, n_calls: int
) -> Array:
    """Candidates close to the fastest get a run-off, since noise could have ordered them."""
    samples = time_interleaved(private, actions, repeats, n_calls)
    medians: Array = np.median(samples, axis=0)
    if len(close := np.flatnonzero(medians < _CLOSE * medians.min())) > 1:
        more = time_interleaved(private, [actions[int(at)] for at in close], 2 * repeats, n_calls)
        medians[close] = np.median(np.r_[samples[:, close], more], axis=0)
    return medians
