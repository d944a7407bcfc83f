"""A halo from any 64-bit ids, whose owners are found through the directory."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._util.arrays import Array, as_rows
from ...errors import InputError
from ..rows import expanded
from ..setup.collectives import Group
from ..setup.options import switch
from .directory import Entries, as_ids, enter, in_batches, rank_and_row, reply, shown
from .lists import ask_owners
from .part import Part, listed_part


def from_global_ids(
    group: Group, owned: Any, ghosts: Any, owned_rows: Any, ghost_rows: Any, ghosts_alone: Any
) -> Part:
    """Check the arguments of ``Halo.from_global_ids``, and make its part. Collective."""
    own_ids, unsigned = as_ids(owned, "owned")
    ghost_ids, ghosts_unsigned = as_ids(ghosts, "ghosts")
    own_rows, filled, n_rows = _rows(owned_rows, ghost_rows, len(own_ids), len(ghost_ids))
    unsigned = bool(group.maximum(int(unsigned or ghosts_unsigned)))
    places = np.empty_like(ghost_ids)
    for own_batch, ghost_batch in in_batches(group, own_ids, ghost_ids):
        known, wanted = enter(group, own_ids, own_batch), enter(group, ghost_ids, ghost_batch)
        found = group.agree(partial(_look_up, known, wanted, unsigned), names_rank=False)
        rows, answers = reply(group, wanted.places, found)
        places[rows] = answers
    wanted_by, recv = ask_owners(group, *rank_and_row(places), expanded(filled))
    send = {rank: at if own_rows is None else own_rows[at] for rank, at in wanted_by.items()}
    end = len(own_ids) if own_rows is None else int(own_rows.max(initial=-1)) + 1
    return replace(
        listed_part(send, recv, n_rows, filled, end),
        ghosts_alone=switch(ghosts_alone, "ghosts_alone"),
        has_placed_rows=owned_rows is not None or ghost_rows is not None,
    )


def _rows(
    owned_rows: Any, ghost_rows: Any, n_owned: int, n_ghosts: int
) -> tuple[Array | None, Array | range, int]:
    """The rows of the owned ids, if they are given; those of the ghosts; and a field's length."""
    own = None if owned_rows is None else _listed(owned_rows, "owned", n_owned)
    end = n_owned if own is None else int(own.max(initial=-1)) + 1
    ghosts = (
        range(end, end + n_ghosts) if ghost_rows is None else _listed(ghost_rows, "ghost", n_ghosts)
    )
    if own is None and ghost_rows is None:
        return None, ghosts, end + n_ghosts
    rows = np.sort(np.concatenate([np.arange(n_owned) if own is None else own, expanded(ghosts)]))
    repeated = rows[1:][rows[1:] == rows[:-1]]
    if len(repeated):
        raise InputError(f"row {repeated[0]} is given twice, among the owned rows and the ghosts'")
    return own, ghosts, int(rows.max(initial=-1)) + 1


def _listed(given: Any, kind: str, n_ids: int) -> Array:
    rows = as_rows(given, f"{kind}_rows").copy()
    if len(rows) != n_ids:
        raise InputError(f"{kind}_rows has {len(rows)} entries for {n_ids} {kind} ids")
    if rows.min(initial=0) < 0:
        raise InputError(f"{kind}_rows has the negative row {rows.min()}")
    return rows


def _look_up(known: Entries, wanted: Entries, unsigned: bool) -> Array:
    """Find the owner's rank and row of each ``wanted`` id. An id must have exactly one."""
    order = np.argsort(known.ids)
    ids = known.ids[order]
    is_repeated = ids[1:] == ids[:-1]
    if is_repeated.any():
        at = is_repeated.argmax()
        first, second = sorted(rank_and_row(known.places[order[at : at + 2]])[0])
        who = f"twice by rank {first}" if first == second else f"by ranks {first} and {second}"
        raise InputError(f"the id {shown(ids[at], unsigned)} is owned {who}")
    # Searching for the ids in sorted order misses the cache less often.
    asked = np.argsort(wanted.ids)
    found = np.empty_like(asked)
    found[asked] = np.searchsorted(ids, wanted.ids[asked])
    missing = found == len(ids)
    missing[~missing] = ids[found[~missing]] != wanted.ids[~missing]
    if missing.any():
        at = missing.argmax()
        raise InputError(
            f"the ghost id {shown(wanted.ids[at], unsigned)} of rank "
            f"{rank_and_row(wanted.places[at])[0]} is owned by nobody"
        )
    places: Array = known.places[order[found]]
    return places


def from_shared_ids(group: Group, ids: Any) -> Part:
    """Check the arguments of ``Halo.from_shared_ids``, and make its part. Collective.

    An id's first row on its lowest rank owns all other copies. That is the least of its places.
    """
    own_ids, _ = as_ids(ids, "ids")
    rows = np.arange(len(own_ids))
    owners, their_rows = np.full(len(rows), group.rank), rows.copy()
    for (batch,) in in_batches(group, own_ids):
        # Only a rank's first copy is entered, so a frequent id cannot swamp its directory rank.
        firsts = _least_of_each_id(own_ids[batch], batch)
        entries = enter(group, own_ids, batch[firsts == batch])
        least = _least_of_each_id(*entries)
        copies = least != entries.places
        answered, places = reply(group, entries.places[copies], least[copies])
        owners[answered], their_rows[answered] = rank_and_row(places)
        # Every later copy takes the owner of this rank's first.
        owners[batch], their_rows[batch] = owners[firsts], their_rows[firsts]
    ghosts = np.flatnonzero((owners != group.rank) | (their_rows != rows))
    send, recv = ask_owners(group, owners[ghosts], their_rows[ghosts], ghosts)
    return listed_part(send, recv, len(rows))


def _least_of_each_id(ids: Array, values: Array) -> Array:
    """For each entry, the least of the ``values`` that have its id.

    The ids (7, 3, 7) with the values (5, 6, 4) give (4, 6, 4).
    """
    order = np.argsort(ids)
    in_order, is_new = ids[order], np.ones(len(ids), bool)
    is_new[1:] = in_order[1:] != in_order[:-1]
    least_by_id = np.minimum.reduceat(values[order], np.flatnonzero(is_new))
    least = np.empty_like(values)
    least[order] = least_by_id[np.cumsum(is_new) - 1]
    return least
