"""Joins a rank's pieces into rounds, each of which is its part in one repeat of an exchange.

Pieces that nearly always follow each other form a chain, as the axes of a blocking exchange do.
A chain is cut where it turns to a peer for the second time.
"""

import numpy as np

from ..._util.arrays import Array
from .pieces import ALIKE, FEWEST_REPEATS, Follows, Links, Pieces

_NEARLY_ALWAYS = 0.9
_NONE = -1


def rounds_of(pieces: Pieces, links: Links, follows: Follows) -> tuple[Array, Array]:
    """Each piece's round, and each round's repeats."""
    order, is_head = _chains(pieces, follows)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    site = np.full(len(order), np.iinfo(np.int32).max, np.int32)
    np.minimum.at(site, links.piece, links.site)
    site, chain = site[order].astype(np.int64), np.cumsum(is_head)
    is_chained = np.bincount(chain)[chain] > 1
    chained = links.where(is_chained[place][links.piece] & (links.peer >= 0))
    clash = _clashes(chained, place, chain, site, pieces.size[order], pieces.visits[order])

    # Where one rank shows that two sites belong to different exchanges, they do on all.
    is_new_site = np.r_[True, site[1:] != site[:-1]]
    turns = np.roll(site, 1) << 32 | site
    is_cut = _cuts(is_head, is_new_site, clash)
    vetoed = np.isin(turns, turns[is_cut & ~is_head & is_new_site])
    is_cut = _cuts(is_head | (vetoed & is_new_site), is_new_site, clash)

    starts = np.flatnonzero(is_cut)
    is_alone = np.diff(starts, append=len(order)) == 1
    visits = np.maximum.reduceat(pieces.visits[order], starts)
    return (np.cumsum(is_cut) - 1)[place], np.where(is_alone, pieces.count[order][starts], visits)


def _chains(pieces: Pieces, follows: Follows) -> tuple[Array, Array]:
    """The pieces in order of chain and turn; and which of those begin a chain."""
    one, other = follows.piece, follows.next
    visits, run = pieces.visits, pieces.count / pieces.visits
    # With two ranks on a periodic axis, one piece serves both sides, and so runs twice.
    runs_fit = (np.maximum(run[one], run[other]) < 2.1) | np.isclose(run[one], run[other], 0.05)
    is_firm = follows.count >= np.maximum(
        _NEARLY_ALWAYS * np.maximum(visits[one], visits[other]), FEWEST_REPEATS
    )
    kept = is_firm & runs_fit & (pieces.first_ns[one] < pieces.first_ns[other])
    head = np.arange(len(visits))
    head[other[kept]] = one[kept]
    while (head != head[head]).any():
        head = head[head]
    order = np.lexsort((pieces.first_ns, head))
    return order, np.diff(head[order], prepend=_NONE) != 0


def _clashes(
    links: Links, place: Array, chain: Array, site: Array, size: Array, visits: Array
) -> Array:
    """For each place in the chains, the latest before it with a peer of its, the same way."""
    at = place[links.piece]
    keys = (chain[at] << 32 | links.peer) * 2 + links.is_send
    order = np.lexsort((at, keys))
    keys, at = keys[order], at[order]
    is_distinct = (np.diff(keys, prepend=_NONE) != 0) | (np.diff(at, prepend=_NONE) != 0)
    keys, at = keys[is_distinct], at[is_distinct]
    before = np.where(np.diff(keys, prepend=_NONE) == 0, np.roll(at, 1), _NONE)
    # Those two sides may be written out as well: two lone messages of one size, from two sites.
    is_lone = np.bincount(place[links.piece], links.count * links.is_send, len(place)) <= visits
    sizes = size[at], size[before]
    is_other_side = (before != _NONE) & is_lone[at] & is_lone[before] & (site[at] != site[before])
    is_other_side &= (at - before <= 2) & (np.maximum(*sizes) <= ALIKE * np.minimum(*sizes))
    clash = np.full(len(place), _NONE)
    np.maximum.at(clash, at, np.where(is_other_side, np.roll(before, 1), before))
    return clash


def _cuts(is_head: Array, is_new_site: Array, clash: Array) -> Array:
    """Where rounds begin. A cut moves back to the first of the pieces from its site, if it can."""
    places = np.arange(len(clash))
    site_start = np.maximum.accumulate(np.where(is_new_site | is_head, places, 0))
    is_cut = is_head.copy()
    at = start = np.flatnonzero(is_head)
    continues = np.r_[~is_head[1:], False]
    # All chains advance together, a piece at a time.
    while (goes_on := continues[at]).any():
        at, start = at[goes_on] + 1, start[goes_on]
        cut = np.where(site_start[at] > clash[at], site_start[at], at)
        start = np.where(clash[at] >= start, cut, start)
        is_cut[start] = True
    return is_cut
