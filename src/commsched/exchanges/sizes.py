"""Merges the pieces of a rank that differ only by a drift in size.

The recorder keeps a shape's sizes apart where they differ by a quarter. A multigrid's levels
differ by a factor of two or more, with nothing between, while a drift leaves no such gap.
So pieces of 100, 130 and 170 bytes become one, and those of 100, 200 and 400 stay three.
"""

import numpy as np

from .._util.arrays import Array
from .columns import in_order_of, is_first_of_run, numbered, per_group
from .pieces import FEWEST_REPEATS, Follows, Pieces, Recorded

# The widest gaps that are closed, as ratios: always; between sizes that never alternate; and in a
# shape whose sizes are seen to vary.
ALIKE, _ONE_AFTER_THE_OTHER, _WHILE_VARYING = 1.5, 2.0, 3.0


def merged_by_size(recorded: Recorded) -> Recorded:
    pieces = recorded.pieces
    order = in_order_of(pieces.rank, pieces.shape, pieces.least)
    by_size = Pieces(*(column[order] for column in pieces))
    begins_anew = np.r_[True, ~_joins_the_smaller(by_size)]
    merged_into = np.empty(len(order), np.int32)
    merged_into[order] = np.cumsum(begins_anew) - 1
    return recorded._replace(
        pieces=_summed(by_size, begins_anew),
        links=recorded.links._replace(piece=merged_into[recorded.links.piece]),
        follows=_renumbered(recorded.follows, merged_into),
    )


def _joins_the_smaller(pieces: Pieces) -> Array:
    """For each piece but the first, of pieces in order of rank, shape and size."""
    begins_shape = is_first_of_run(pieces.rank, pieces.shape)
    shape = np.cumsum(begins_shape) - 1
    smaller, larger = slice(None, -1), slice(1, None)
    gap = pieces.least[larger] / np.maximum(pieces.most[smaller], 1e-9)

    are_alike = gap <= ALIKE

    # A mesh that is refined has one size and then another, while levels take turns.
    first, last = pieces.first_ns, pieces.last_ns
    take_turns = (first[smaller] < last[larger]) & (first[larger] < last[smaller])
    is_one_step = ~take_turns & (gap <= _ONE_AFTER_THE_OTHER)

    # Particles come in any numbers, none included.
    is_uneven = (pieces.most > pieces.least) | (pieces.least == 0)
    shape_varies = (np.bincount(shape, is_uneven) > 0)[shape]
    is_near = gap <= _WHILE_VARYING
    follows_empty = pieces.most[smaller] == 0
    # A size that came once or twice belongs with the others, unless it came at start-up.
    came_first = first == np.minimum.reduceat(first, np.flatnonzero(begins_shape))[shape]
    is_stray = (pieces.n_times < FEWEST_REPEATS) & ~came_first
    has_stray = is_stray[smaller] | is_stray[larger]
    is_variation = shape_varies[larger] & (is_near | follows_empty | has_stray)

    joins: Array = ~begins_shape[larger] & (are_alike | is_one_step | is_variation)
    return joins


def _summed(pieces: Pieces, begins_anew: Array) -> Pieces:
    starts = np.flatnonzero(begins_anew)
    commonest = in_order_of(np.cumsum(begins_anew), -pieces.n_times)[starts]
    return Pieces(
        rank=pieces.rank[starts],
        shape=pieces.shape[starts],
        n_times=np.add.reduceat(pieces.n_times, starts),
        ns=np.add.reduceat(pieces.ns, starts),
        own_ns=np.add.reduceat(pieces.own_ns, starts),
        least=pieces.least[starts],
        most=np.maximum.reduceat(pieces.most, starts),
        first_ns=np.minimum.reduceat(pieces.first_ns, starts),
        last_ns=np.maximum.reduceat(pieces.last_ns, starts),
        row=pieces.row[commonest],
    )


def _renumbered(follows: Follows, merged_into: Array) -> Follows:
    before, after = merged_into[follows.piece], merged_into[follows.next]
    same = numbered(before, after)
    _, firsts = np.unique(same, return_index=True)
    n_times = per_group(np.add, same, follows.n_times, 0, len(firsts))
    return Follows(before[firsts], after[firsts], n_times)
