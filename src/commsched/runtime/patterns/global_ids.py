"""A halo from any ids: those that a rank owns, and those of its ghosts."""

from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Array
from ...errors import InputError
from ..setup.collectives import Group
from .directory import Entries, as_ids, enter, in_batches, rank_and_row, reply, shown
from .owners import pattern_of_ghosts
from .pattern import Pattern


def from_global_ids(group: Group, owned: Any, ghosts: Any) -> Pattern:
    """Collective."""
    (own_ids, unsigned), (ghost_ids, ghosts_unsigned) = group.agree(
        lambda: (as_ids(owned, "owned"), as_ids(ghosts, "ghosts"))
    )
    unsigned = bool(group.maximum(int(unsigned or ghosts_unsigned)))
    places = np.empty_like(ghost_ids)
    for own_rows, ghost_rows in in_batches(group, own_ids, ghost_ids):
        known, wanted = enter(group, own_ids, own_rows), enter(group, ghost_ids, ghost_rows)
        found = group.agree(partial(_look_up, known, wanted, unsigned), names_rank=False)
        rows, answers = reply(group, wanted.places, found)
        places[rows] = answers
    return pattern_of_ghosts(group, len(own_ids), *rank_and_row(places))


def _look_up(known: Entries, wanted: Entries, unsigned: bool) -> Array:
    """The owner's place for each of ``wanted``."""
    order = np.argsort(known.ids)
    ids = known.ids[order]
    for at in np.flatnonzero(ids[1:] == ids[:-1])[:1]:
        first, second = sorted(rank_and_row(known.places[order[at : at + 2]])[0])
        who = f"twice by rank {first}" if first == second else f"by ranks {first} and {second}"
        raise InputError(f"the id {shown(ids[at], unsigned)} is owned {who}")
    # Searching in order keeps to the cache.
    asked = np.argsort(wanted.ids)
    found = np.empty_like(asked)
    found[asked] = np.searchsorted(ids, wanted.ids[asked])
    missing = found == len(ids)
    missing[~missing] = ids[found[~missing]] != wanted.ids[~missing]
    for at in np.flatnonzero(missing)[:1]:
        raise InputError(
            f"the ghost id {shown(wanted.ids[at], unsigned)} of rank "
            f"{rank_and_row(wanted.places[at])[0]} is owned by nobody"
        )
    places: Array = known.places[order[found]]
    return places
