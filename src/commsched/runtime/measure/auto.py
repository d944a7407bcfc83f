"""Which mode ``auto`` runs for each size of row. Nothing here is timed.

It follows a rule, unless the user gives a model. Then it takes what that predicts to be fastest.
"""

from functools import partial

import numpy as np

from ..._util.arrays import Array
from ...prediction.model import CostModel, seconds_of
from ...prediction.sampling import busiest_ranks
from ...prediction.timeline import Timeline
from ..execute.agreed import Setup
from ..plan.modes import BY_RULE, CANDIDATES, UNMERGED, Merging, Mode, ModeTable

# A time is close to linear in the size of a row, so few sizes are played, and the rest filled in.
_PLAYED_SIZES = np.r_[0, 16 ** np.arange(6)]
# A table tells apart four sizes in each doubling, up to 1 MiB.
_SIZES = np.array(sorted({0, *(round(2 ** (quarters / 4)) for quarters in range(81))}))
_MOST_PLAYED_RANKS = 256
# Stages must be this much faster, since each is one more chance to wait for a late rank. So must
# unmerged messages, since many at once overflow a queue sooner.
_MARGIN = 0.02


def mode_table(setup: Setup) -> ModeTable:
    """Decide which mode runs for each size of row. Collective."""
    options, private, model = setup.options, setup.private, setup.options.model
    if options.mode != "auto":
        return ModeTable((Mode(options.mode, bool(options.node_aware)),))
    if model is None or private.n_nodes == 1:
        has_choice = setup.routes is not None and private.n_nodes > 1
        is_node_aware = setup.routes is not None or bool(options.node_aware)
        return ModeTable((BY_RULE if has_choice else Mode("nonblocking", is_node_aware),))
    candidates = candidates_for(setup)
    timelines = _timelines(setup, candidates)
    seconds = private.broadcast(private.on_root(lambda: predictions(timelines, model)))
    return fastest(candidates, seconds)


def candidates_for(setup: Setup) -> list[Mode]:
    """The modes that a model or ``tune`` chooses among."""
    wish = setup.options.node_aware
    possible = [False] if setup.routes is None else [False, True]
    kinds = possible if wish is None else [wish]
    candidates = [mode for mode in CANDIDATES if mode.node_aware in kinds]
    can_merge = setup.routes is not None and setup.private.n_nodes > 1
    return [*candidates, UNMERGED] if can_merge else candidates


def _timelines(setup: Setup, candidates: list[Mode]) -> list[Timeline]:
    from .predict import gathered_timeline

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


def fastest(candidates: list[Mode], seconds: Array) -> ModeTable:
    """Choose for each size of row, from the candidates' ``predictions``."""
    n_margins = [
        (mode.name == "staged") + (not mode.node_aware or mode.merging == Merging.NONE)
        for mode in candidates
    ]
    handicaps = 1 + _MARGIN * np.array(n_margins)[:, np.newaxis]
    winners = (seconds * handicaps).argmin(axis=0)
    # The table keeps only the sizes at which another mode takes the lead.
    changes = np.flatnonzero(np.diff(winners)) + 1
    modes = tuple(candidates[winner] for winner in winners[np.r_[0, changes]])
    return ModeTable(modes, tuple(_SIZES[changes].tolist()), weighed=tuple(candidates))
