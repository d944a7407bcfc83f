"""Which mode ``auto`` runs for each size of row.

The model predicts each candidate. It knows nothing of dropped packets, and is good to a few
percent. So on each communicator the candidates that it cannot tell apart are timed, once.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from ..._util.arrays import Array
from ...prediction.model import CostModel, seconds_of
from ...prediction.sampling import busiest_ranks
from ...prediction.timeline import Timeline
from ..core.operations import FORWARD
from ..execute.engine import Engine, Setup
from ..patterns.counts import Counts
from ..plan.modes import CANDIDATES, Mode, ModeTable
from .calibrate.idle_links import rough_model_of
from .predict import gathered_timeline
from .stopwatch import time_once

# A time is close to linear in the size of a row, so few sizes are played, and the rest filled in.
_PLAYED_SIZES = np.r_[0, 16 ** np.arange(6)]
_SIZES = np.unique(np.r_[0, np.round(2 ** np.arange(0, 20.1, 0.25)).astype(int)])
_MOST_PLAYED_RANKS = 256
# Stages must be this much faster, since each is one more chance to wait for a late rank. So must
# unmerged messages, since many at once overflow a queue sooner.
_MARGIN = 0.02
# Candidates are timed if the model has them within this factor of its best.
_CLOSE = 1.25
# The timed exchange lasts this long, if messages and fields of at most these bytes allow.
_TRIAL_SECONDS, _LARGEST_MESSAGE, _LARGEST_FIELD = 0.03, 2**17, 2**26
_BUDGET_SECONDS, _MOST_ROUNDS = 0.75, 9
# In one round, chance alone makes a candidate seem slower by up to this share.
_CHANCE = 0.6
# A trial says nothing of an exchange so many times shorter: that fills no queue, and MPI may send
# its messages by another protocol.
_REACH = 8


def mode_table(setup: Setup) -> ModeTable:
    """Decide which mode runs for each size of row. Collective."""
    options, private = setup.options, setup.private
    if options.mode != "auto":
        return ModeTable((Mode(options.mode, bool(options.node_aware)),))
    if private.n_nodes == 1:
        return ModeTable(
            (Mode("nonblocking", setup.routes is not None or bool(options.node_aware)),)
        )
    candidates, model = candidates_for(setup), options.model or rough_model_of(private)
    timelines = _timelines(setup, candidates)
    seconds = private.broadcast(private.on_root(lambda: predictions(timelines, model)))
    # A model that the user gives is taken at its word.
    if options.model is None and not private.slowdowns:
        private.slowdowns, private.trial_seconds = _trial(setup, candidates, seconds)
    slowdowns = {} if options.model else private.slowdowns
    return fastest(candidates, seconds, slowdowns, private.trial_seconds)


def candidates_for(setup: Setup) -> list[Mode]:
    wish = setup.options.node_aware
    kinds = [wish] if wish is not None else [False] + [True] * (setup.routes is not None)
    return [mode for mode in CANDIDATES if mode.node_aware in kinds]


def _timelines(setup: Setup, candidates: list[Mode]) -> list[Timeline]:
    private, takes_part = setup.private, True
    if private.size > _MOST_PLAYED_RANKS:
        marked = private.on_root(
            lambda: np.flatnonzero(
                busiest_ranks(setup.schedule.graph, private.nodes, _MOST_PLAYED_RANKS)
            )
        )
        takes_part = private.rank in private.broadcast(marked)
    gather = partial(gathered_timeline, setup, takes_part=takes_part)
    return [each for mode in candidates if (each := gather(mode, mode.node_aware))]


def predictions(timelines: list[Timeline], model: CostModel) -> Array:
    """The seconds of each timeline, at each size of row that a table can tell apart."""
    played = [
        [seconds_of(model, each, size) for size in _PLAYED_SIZES.tolist()] for each in timelines
    ]
    return np.array([np.interp(_SIZES, _PLAYED_SIZES, row) for row in played])


def fastest(
    candidates: list[Mode], seconds: Array, slowdowns: dict[Mode, float], trial_seconds: float = 0
) -> ModeTable:
    """The timings were of large messages, so they weigh only on the part of a time that grows."""
    worst = max(slowdowns.values(), default=1)
    factors = np.array([[slowdowns.get(mode, worst)] for mode in candidates])
    factors = np.where(seconds.min(axis=0) * _REACH >= trial_seconds, factors, 1)
    weighed = seconds[:, :1] + (seconds - seconds[:, :1]) * factors
    n_margins = np.array([[(mode.name == "staged") + (not mode.node_aware)] for mode in candidates])
    margins = 1 + _MARGIN * n_margins
    winners = (weighed * margins).argmin(axis=0)
    changes = np.flatnonzero(np.diff(winners)) + 1
    modes = tuple(candidates[winner] for winner in winners[np.r_[0, changes]])
    overruled = set(_SIZES[winners != (seconds * margins).argmin(axis=0)].tolist())
    by_timing = (min(overruled), max(overruled)) if overruled else (1, 0)
    return ModeTable(
        modes, tuple(_SIZES[changes].tolist()), weighed=tuple(candidates), by_timing=by_timing
    )


def _trial(setup: Setup, candidates: list[Mode], seconds: Array) -> tuple[dict[Mode, float], float]:
    """The close candidates' slowdowns, if a fair trial can be made; and its predicted seconds."""
    row_bytes = _trial_row_bytes(setup, seconds.min(axis=0))
    predicted = np.array([np.interp(row_bytes, _SIZES, row) for row in seconds])
    best = predicted.argmin()
    order = np.argsort(predicted, kind="stable")
    is_affordable = np.cumsum(predicted[order]) <= _BUDGET_SECONDS / 2
    close = order[is_affordable & (predicted[order] <= _CLOSE * predicted[best])].tolist()
    # Where latency sets the time, queues do not fill, and a timing would say nothing of them.
    if len(close) < 2 or predicted[best] < 2 * seconds[best, 0]:
        return {}, 0
    modes = [candidates[at] for at in close]
    ratios = beyond_chance(_timed(setup, modes, row_bytes) / predicted[close])
    return dict(zip(modes, ratios.tolist(), strict=True)), float(predicted[best])


def beyond_chance(rounds: Array) -> Array:
    """Each column's median over the least, or 1 where so few rounds cannot tell the two apart."""
    medians = np.median(rounds, axis=0)
    ratios = medians / medians.min()
    return np.where(ratios > 1 + _CHANCE / len(rounds), ratios, 1)


def _trial_row_bytes(setup: Setup, seconds: Array) -> int:
    if isinstance(pattern := setup.reader.pattern, Counts):
        return int(pattern.dtype.itemsize)
    largest = max((max(turn.sent, turn.received) for turn in setup.turns), default=0)
    n_rows = sum(map(len, setup.reader.stand_ins(0).fields))
    largest, n_rows = setup.private.maximum([max(largest, 1), max(n_rows, 1)]).tolist()
    long_enough = np.interp(_TRIAL_SECONDS, np.maximum.accumulate(seconds), _SIZES)
    return max(int(min(long_enough, _LARGEST_MESSAGE / largest, _LARGEST_FIELD / n_rows)), 1)


def _timed(setup: Setup, modes: list[Mode], row_bytes: int) -> Array:
    """The seconds by round and mode, for as many rounds as the budget allows."""
    private, deadline = setup.private, time.monotonic() + _BUDGET_SECONDS
    plain = replace(setup, options=replace(setup.options, timing=False, timeout=None))
    fields, axis, out = private.agree(lambda: setup.reader.filled_stand_ins(row_bytes))
    engines, rounds = list[Engine](), list[Array]()
    try:
        for mode in modes:
            engines.append(Engine(plain, ModeTable((mode,)), row_bytes))
        actions = [partial(engine.executor.run, fields, FORWARD, axis, out) for engine in engines]
        while len(rounds) < _MOST_ROUNDS:
            own = [time_once(private, action) for action in actions]
            *times, is_late = private.maximum([*own, float(time.monotonic() + sum(own) > deadline)])
            rounds.append(np.array(times))
            if is_late and len(rounds) > 1:
                break
    finally:
        for engine in engines:
            engine.close(abandon=True)
    # The first round opens connections, and swaps headers.
    return np.array(rounds[1:])
